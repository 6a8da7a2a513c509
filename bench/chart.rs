//! Draws times as a self-contained SVG: a row for each query, on a logarithmic scale.

use std::time::Duration;

use quick_xml::escape::escape;

use crate::report::printable;

const WIDTH: f64 = 980.0;
const PLOT_LEFT: f64 = 460.0;
const PLOT_RIGHT: f64 = WIDTH - 36.0;
const TOP: f64 = 88.0;
const ROW_HEIGHT: f64 = 20.0;

/// Each series has its own shape as well as its own colour.
const MARKERS: [(&str, &str); 3] = [
    ("#0072b2", "m-5 0a5 5 0 1 0 10 0a5 5 0 1 0-10 0"),
    ("#d55e00", "m-4-4h8v8h-8z"),
    ("#009e73", "m0-5.5 5.5 10h-11z"),
];

pub struct Row<'a> {
    pub label: &'a str,
    pub detail: &'a str,
    /// One for each series.
    pub points: Vec<Option<Point>>,
}

#[derive(Clone, Copy)]
pub struct Point {
    pub time: Duration,
    /// The work was stopped at `time`.
    pub stopped: bool,
}

pub fn draw(title: &str, series: &[&str], rows: &[Row]) -> String {
    let points = || rows.iter().flat_map(|row| row.points.iter().flatten());
    let exponent = |point: &Point| (point.time.as_secs_f64() * 1e3).max(1e-3).log10();
    let low = points().map(exponent).reduce(f64::min).unwrap_or(0.0).floor();
    let high = points().map(exponent).fold(low + 1.0, f64::max).ceil();
    let x = |exponent: f64| PLOT_LEFT + (exponent - low) / (high - low) * (PLOT_RIGHT - PLOT_LEFT);
    let bottom = TOP + ROW_HEIGHT * rows.len() as f64;
    let height = bottom + 32.0;

    let mut svg = vec![
        format!(
            r##"<svg xmlns="http://www.w3.org/2000/svg" width="{WIDTH}" height="{height}" viewBox="0 0 {WIDTH} {height}" role="img" font-family="Helvetica, Arial, DejaVu Sans, sans-serif" font-size="12" fill="#222">"##
        ),
        format!("<title>{}</title>", plain(title, 200)),
        format!(r##"<rect width="{WIDTH}" height="{height}" fill="#fff"/>"##),
        text(16.0, 26.0, r#"font-size="15" font-weight="bold""#, &plain(title, 105)),
        text(16.0, 52.0, "", "Median time on a logarithmic scale. Further left is faster."),
    ];
    let mut legend_x = PLOT_LEFT;
    for (index, name) in series.iter().enumerate() {
        svg.push(marker(index, legend_x, 48.0, false));
        svg.push(text(legend_x + 12.0, 52.0, "", &plain(name, 12)));
        legend_x += 100.0;
    }
    if points().any(|point| point.stopped) {
        svg.push(text(legend_x, 52.0, "", "Hollow: stopped at the limit"));
    }
    for index in (0..rows.len()).step_by(2) {
        let (y, width) = (TOP + ROW_HEIGHT * index as f64, WIDTH - 16.0);
        svg.push(format!(
            r##"<rect x="8" y="{y}" width="{width}" height="{ROW_HEIGHT}" fill="#f3f4f6"/>"##
        ));
    }
    for power in low as i32..=high as i32 {
        let x = x(power.into());
        svg.push(format!(r##"<path d="M{x:.1} {TOP}V{bottom}" stroke="#c8ccd2"/>"##));
        let label = match power {
            ..0 => format!("{} µs", 10_f64.powi(power + 3)),
            0..3 => format!("{} ms", 10_f64.powi(power)),
            3.. => format!("{} s", 10_f64.powi(power - 3)),
        };
        svg.extend(
            [TOP - 8.0, bottom + 18.0].map(|y| text(x, y, r#"text-anchor="middle""#, &label)),
        );
    }
    for (index, row) in rows.iter().enumerate() {
        let y = TOP + ROW_HEIGHT * (index as f64 + 0.5);
        svg.push(text(16.0, y + 4.0, r#"font-weight="bold""#, &plain(row.label, 9)));
        let style =
            r##"font-family="Menlo, DejaVu Sans Mono, monospace" font-size="10" fill="#555""##;
        svg.push(text(92.0, y + 3.5, style, &plain(row.detail, 58)));
        // Backwards, so that the first series lies on top.
        for (series, point) in row.points.iter().enumerate().rev() {
            svg.extend(point.map(|point| marker(series, x(exponent(&point)), y, point.stopped)));
        }
    }
    svg.join("\n") + "\n</svg>\n"
}

fn marker(series: usize, x: f64, y: f64, hollow: bool) -> String {
    let (colour, shape) = MARKERS[series % MARKERS.len()];
    let fill = if hollow { "none" } else { colour };
    format!(r#"<path d="M{x:.1} {y}{shape}" fill="{fill}" stroke="{colour}" stroke-width="1.2"/>"#)
}

fn text(x: f64, y: f64, style: &str, content: &str) -> String {
    format!(r#"<text x="{x:.1}" y="{y}" {style}>{content}</text>"#)
}

/// Escapes text, after cutting out its middle if it is longer than `length` characters.
fn plain(text: &str, length: usize) -> String {
    let mut characters: Vec<char> = printable(text).chars().collect();
    if characters.len() > length {
        let head = length / 4;
        characters.splice(head..=characters.len() - (length - head), ['…']);
    }
    escape(String::from_iter(characters)).into_owned()
}
