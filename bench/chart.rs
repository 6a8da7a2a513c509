//! Draws self-contained SVG: times, with a row for each query, and panels of percentages.

use std::time::Duration;

use quick_xml::escape::escape;

use crate::report::printable;

const WIDTH: f64 = 980.0;
const PLOT_LEFT: f64 = 460.0;
const PLOT_RIGHT: f64 = WIDTH - 36.0;
const TOP: f64 = 88.0;
const ROW_HEIGHT: f64 = 20.0;

/// Each series has its own shape as well as its own colour.
const MARKERS: [(&str, &str); 6] = [
    ("#0072b2", "m-5 0a5 5 0 1 0 10 0a5 5 0 1 0-10 0"),
    ("#d55e00", "m-4-4h8v8h-8z"),
    ("#009e73", "m0-5.5 5.5 10h-11z"),
    ("#cc79a7", "m0-5.5 5.5 5.5-5.5 5.5-5.5-5.5z"),
    ("#e69f00", "m0 5.5 5.5-10h-11z"),
    ("#555555", "m-4-4 8 8m0-8-8 8"),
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

    let mut svg =
        begin(height, title, "Median time on a logarithmic scale. Further left is faster.");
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

/// Lines over one axis.
pub struct Panel<'a> {
    pub title: &'a str,
    /// Each line's name, and its percentages. Every panel has the same names.
    pub series: Vec<(&'a str, Vec<f64>)>,
}

/// Draws percentages over `xs`, which are percentages too, in rising order. The panels share their
/// scales, and the legend takes the place after the last.
pub fn draw_percentages(title: &str, axes: &str, xs: &[f64], panels: &[Panel]) -> String {
    const COLUMNS: usize = 3;
    const CELL: (f64, f64) = (320.0, 270.0);
    const PLOT: (f64, f64) = (256.0, 210.0);
    let corner = |index: usize| {
        (56.0 + CELL.0 * (index % COLUMNS) as f64, TOP + 8.0 + CELL.1 * (index / COLUMNS) as f64)
    };
    let values = panels.iter().flat_map(|panel| &panel.series).flat_map(|(_, values)| values);
    let low = (values.copied().fold(90.0, f64::min) / 10.0).floor() * 10.0;
    let (first, last) = (xs[0], xs[xs.len() - 1]);
    let mut svg = begin(corner(panels.len()).1 + PLOT.1 + 36.0, title, axes);
    for (index, panel) in panels.iter().enumerate() {
        let (left, top) = corner(index);
        let x = |value: f64| left + 10.0 + (value - first) / (last - first) * (PLOT.0 - 20.0);
        let y = |value: f64| top + (100.0 - value) / (100.0 - low) * PLOT.1;
        svg.push(text(left, top - 12.0, r#"font-weight="bold""#, &plain(panel.title, 36)));
        for percent in (low as u8..=100).step_by(10) {
            let y = y(percent.into()).round();
            svg.push(format!(r##"<path d="M{left} {y}h{}" stroke="#dde0e4"/>"##, PLOT.0));
            svg.push(text(left - 6.0, y + 4.0, r#"text-anchor="end""#, &format!("{percent}%")));
        }
        let (style, bottom) = (r#"text-anchor="middle""#, top + PLOT.1 + 18.0);
        svg.extend(xs.iter().map(|&value| text(x(value), bottom, style, &format!("{value}%"))));
        // Backwards, so that the first series lies on top.
        for (series, (_, values)) in panel.series.iter().enumerate().rev() {
            let points = || xs.iter().zip(values).map(|(&a, &b)| (x(a), y(b).round()));
            let line: Vec<String> = points().map(|(x, y)| format!("{x:.1},{y}")).collect();
            let (line, colour) = (line.join(" "), MARKERS[series % MARKERS.len()].0);
            let width = if series == 0 { 2.5 } else { 1.2 };
            svg.push(format!(
                r#"<polyline points="{line}" fill="none" stroke="{colour}" stroke-width="{width}"/>"#
            ));
            svg.extend(points().map(|(x, y)| marker(series, x, y, series > 0)));
        }
    }
    let (left, top) = corner(panels.len());
    for (series, (name, _)) in panels.iter().take(1).flat_map(|one| &one.series).enumerate() {
        let y = top + 8.0 + 24.0 * series as f64;
        svg.push(marker(series, left + 10.0, y, series > 0));
        svg.push(text(left + 24.0, y + 4.0, "", &plain(name, 36)));
    }
    svg.join("\n") + "\n</svg>\n"
}

/// The opening tag, the background and two lines of heading.
fn begin(height: f64, title: &str, subtitle: &str) -> Vec<String> {
    vec![
        format!(
            r##"<svg xmlns="http://www.w3.org/2000/svg" width="{WIDTH}" height="{height}" viewBox="0 0 {WIDTH} {height}" role="img" font-family="Helvetica, Arial, DejaVu Sans, sans-serif" font-size="12" fill="#222">"##
        ),
        format!("<title>{}</title>", plain(title, 200)),
        format!(r##"<rect width="{WIDTH}" height="{height}" fill="#fff"/>"##),
        text(16.0, 26.0, r#"font-size="15" font-weight="bold""#, &plain(title, 105)),
        text(16.0, 52.0, "", &plain(subtitle, 140)),
    ]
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
