//! The DataGuide as one self-contained SVG: an icicle, and a legend of fragments and shades.

use std::{
    cmp::Reverse,
    fmt::{self, Write},
    iter::successors,
};

use indicatif::HumanBytes;
use kakera_proto::v1::FragmentInfo;
use unicode_width::UnicodeWidthChar;

use super::{
    figure,
    icicle::{self, Cell},
    paths::Paths,
};
use crate::report::{counted, printable};

const WIDTH: f64 = 1100.0;
const MARGIN: f64 = 20.0;
const INNER_WIDTH: f64 = WIDTH - 2.0 * MARGIN;
const HEIGHTS: (f64, f64) = (160.0, 760.0);
const ROW: f64 = 20.0;
const FONT: f64 = 11.0;
const PADDING: f64 = 4.0;
const FONTS: &str =
    "'Helvetica Neue', Arial, 'Hiragino Sans', 'Yu Gothic', 'Noto Sans CJK JP', sans-serif";
const INK: &str = "#1c2128";
const FAINT: &str = "#57606a";

/// The darkest shade of each of the largest fragments, and then that of all the others.
const COLOURS: [[u8; 3]; 8] = [
    [0xb8, 0x40, 0x00],
    [0x00, 0x70, 0x50],
    [0x14, 0x50, 0xa0],
    [0x80, 0x28, 0x98],
    [0x88, 0x70, 0x00],
    [0xb0, 0x10, 0x50],
    [0x00, 0x70, 0x88],
    [0x48, 0x70, 0x00],
];
const GREY: [u8; 3] = [0x48, 0x4c, 0x54];
/// How much of the colour each shade has. The first is for paths that no query has read.
const SHADES: [f64; 5] = [0.17, 0.33, 0.52, 0.8, 1.0];
/// From this one on, white is easier to read than ink.
const DARK_SHADE: usize = 3;
/// Each shade reaches this many times the SAC of the one before.
const SHADE_RATIO: f64 = 3.0;

struct Picture<'a> {
    guide: &'a Paths,
    /// The fragments with a colour of their own, by ID.
    coloured: Vec<&'a FragmentInfo>,
    /// The highest SAC in each shade.
    bounds: [f64; SHADES.len()],
    body: String,
}

pub fn draw(name: &str, guide: &Paths) -> Result<String, fmt::Error> {
    let height = (guide.paths.len() as f64 * ROW).clamp(HEIGHTS.0, HEIGHTS.1);
    let cells = icicle::cells(guide, height);
    let mut coloured: Vec<_> = guide.fragments.iter().collect();
    coloured.sort_by_key(|fragment| Reverse(fragment.bytes));
    coloured.truncate(COLOURS.len());
    coloured.sort_by_key(|fragment| fragment.id);
    let highest = cells.iter().map(|cell| cell.sac).fold(0.0, f64::max);
    let bounds = std::array::from_fn(|shade| match shade {
        0 => 0.0,
        _ => highest / SHADE_RATIO.powi((SHADES.len() - 1 - shade) as i32),
    });

    let mut picture = Picture { guide, coloured, bounds, body: String::new() };
    let top = picture.heading(name)?;
    let top = picture.legend(top)?;
    picture.icicle(&cells, top)?;
    let height = top + MARGIN + if cells.is_empty() { 0.0 } else { height };
    let (title, body) = (escape(name), picture.body);
    Ok(format!(
        "<svg xmlns=\"http://www.w3.org/2000/svg\" width=\"{WIDTH}\" height=\"{height}\" \
         viewBox=\"0 0 {WIDTH} {height}\" role=\"img\" font-family=\"{FONTS}\" font-size=\"{FONT}\" \
         fill=\"{INK}\">\n<title>The DataGuide of {title}</title>\n\
         <rect width=\"100%\" height=\"100%\" fill=\"#fff\"/>\n{body}</svg>\n"
    ))
}

impl Picture<'_> {
    /// Gives where the next part starts, as `legend` does.
    fn heading(&mut self, name: &str) -> Result<f64, fmt::Error> {
        let root = self.guide.paths.first();
        let (documents, bytes) = root.map_or((0, 0), |root| (root.info.count, root.total));
        let paths = if documents == 0 { 0 } else { self.guide.paths.len() as u64 };
        let summary = format!(
            "{}, {} of XML, {}. Each column is one step down a path, and a cell is as tall as the \
             bytes in its subtree.",
            counted(documents, "document"),
            HumanBytes(bytes),
            counted(paths, "path"),
        );
        let large = " font-size=\"18\" font-weight=\"bold\"";
        self.text((MARGIN, MARGIN + 12.0), large, &shorten(name, INNER_WIDTH / 2.0))?;
        self.text((MARGIN, MARGIN + 32.0), &format!(" fill=\"{FAINT}\""), &summary)?;
        Ok(MARGIN + 56.0)
    }

    /// A row for each fragment, with its colour in every shade.
    fn legend(&mut self, mut top: f64) -> Result<f64, fmt::Error> {
        const SWATCH: f64 = 62.0;
        let (swatches, faint) = (MARGIN + 200.0, format!(" fill=\"{FAINT}\""));
        let shades = if self.bounds[1] > 0.0 { SHADES.len() } else { 1 };
        let nodes_at = swatches + shades as f64 * SWATCH + 24.0;
        self.text((MARGIN, top), &faint, "Semantic access count (SAC)")?;
        self.text((nodes_at, top), &faint, "Stored on")?;
        for shade in 0..shades {
            let bound =
                format!("{}{}", if shade == 0 { "" } else { "≤ " }, figure(self.bounds[shade]));
            let middle = swatches + (shade as f64 + 0.5) * SWATCH;
            self.text((middle, top), &format!("{faint} text-anchor=\"middle\""), &bound)?;
        }

        let describe = |(each, colour): (&&FragmentInfo, [u8; 3])| {
            (format!("Fragment {}", each.id), each.bytes, colour, each.nodes.join(", "))
        };
        let mut rows: Vec<_> = self.coloured.iter().zip(COLOURS).map(describe).collect();
        let others = (self.guide.fragments.len() - rows.len()) as u64;
        if others > 0 {
            let all: u64 = self.guide.fragments.iter().map(|fragment| fragment.bytes).sum();
            let bytes = all - rows.iter().map(|row| row.1).sum::<u64>();
            rows.push((counted(others, "other"), bytes, GREY, String::new()));
        }
        for (name, bytes, colour, nodes) in rows {
            top += 17.0;
            self.text((MARGIN, top), " font-weight=\"bold\"", &name)?;
            let size = HumanBytes(bytes).to_string();
            self.text((swatches - 24.0, top), " text-anchor=\"end\"", &size)?;
            for shade in 0..shades {
                let corner = (swatches + shade as f64 * SWATCH, top - 11.0);
                self.rectangle(corner, (SWATCH - 2.0, 15.0), colour, shade)?;
            }
            self.text((nodes_at, top), "", &shorten(&nodes, WIDTH - MARGIN - nodes_at))?;
        }
        Ok(top + 22.0)
    }

    fn icicle(&mut self, cells: &[Cell], top: f64) -> fmt::Result {
        let edges = self.edges(cells);
        for cell in cells {
            let (left, width) = (edges[cell.column], edges[cell.column + 1] - edges[cell.column]);
            let fragment = self.guide.paths[cell.path].info.fragment;
            let place = self.coloured.iter().position(|each| each.id == fragment);
            let shade = self.bounds.iter().position(|&bound| cell.sac <= bound).unwrap_or(0);
            let tip = escape(&self.tip(cell));
            write!(self.body, "<g><title>{tip}</title>")?;
            let (top, height) = (top + cell.top, cell.height - (cell.height / 5.0).min(1.0));
            let colour = place.map_or(GREY, |place| COLOURS[place]);
            self.rectangle((left, top), (width - 1.0, height), colour, shade)?;

            let (label, size) = (self.label(cell), HumanBytes(cell.bytes).to_string());
            let lines = if cell.height >= 3.0 * FONT { 2 } else { usize::from(has_label(cell)) };
            let first = top + height / 2.0 + 0.35 * FONT - (lines as f64 - 1.0) * 0.6 * FONT;
            let ink = if shade >= DARK_SHADE { " fill=\"#fff\"" } else { "" };
            let styles = [ink.to_owned(), format!("{ink} opacity=\".7\" font-size=\"10\"")];
            for (line, (text, style)) in [label, size].iter().zip(styles).take(lines).enumerate() {
                let place = (left + PADDING, first + line as f64 * 1.2 * FONT);
                self.text(place, &style, &shorten(text, width - 1.5 * PADDING))?;
            }
            self.body.push_str("</g>\n");
        }
        Ok(())
    }

    /// Each column's left edge, and then the last one's right. A column's share follows its names.
    fn edges(&self, cells: &[Cell]) -> Vec<f64> {
        let mut needs = vec![0.0; cells.iter().map(|cell| cell.column + 1).max().unwrap_or(0)];
        for cell in cells {
            let name = has_label(cell).then(|| self.label(cell).chars().map(advance).sum::<f64>());
            let need = name.map_or(24.0, |name| name.clamp(60.0, 200.0) + 2.0 * PADDING);
            needs[cell.column] = need.max(needs[cell.column]);
        }
        let (scale, mut edge) = (INNER_WIDTH / needs.iter().sum::<f64>(), MARGIN);
        let rights = needs.iter().map(|need| {
            edge += need * scale;
            edge
        });
        [MARGIN].into_iter().chain(rights).collect()
    }

    fn label(&self, cell: &Cell) -> String {
        let step = &self.guide.paths[cell.path].info.step;
        match cell.siblings {
            1 if cell.is_cut_off => format!("{step}/…"),
            1 => step.clone(),
            _ => counted(cell.siblings, "path"),
        }
    }

    /// What a viewer shows when the pointer rests on the cell.
    fn tip(&self, cell: &Cell) -> String {
        let paths = &self.guide.paths;
        let line = successors(Some(cell.path), |&index| paths[index].parent);
        let mut steps: Vec<_> = line.map(|index| shorten(&paths[index].info.step, 300.0)).collect();
        steps.reverse();
        let (path, info) = (steps.join("/"), &paths[cell.path].info);
        let (what, most) = match cell.siblings {
            1 => (format!("{path}: {}", counted(info.count, "node")), ""),
            all => (format!("{path} and {}", counted(all - 1, "small sibling")), "up to "),
        };
        let (bytes, sac) = (HumanBytes(cell.bytes), figure(cell.sac));
        format!("{what}, {bytes} in all, fragment {}, SAC {most}{sac}", info.fragment)
    }

    fn rectangle(
        &mut self,
        (x, y): (f64, f64),
        (width, height): (f64, f64),
        colour: [u8; 3],
        shade: usize,
    ) -> fmt::Result {
        let [red, green, blue] =
            colour.map(|part| (255.0 - (255.0 - f64::from(part)) * SHADES[shade]).round() as u8);
        write!(
            self.body,
            "<rect x=\"{x:.1}\" y=\"{y:.1}\" width=\"{width:.1}\" height=\"{height:.1}\" \
             fill=\"#{red:02x}{green:02x}{blue:02x}\"/>"
        )
    }

    fn text(&mut self, (x, y): (f64, f64), style: &str, text: &str) -> fmt::Result {
        write!(self.body, "<text x=\"{x:.1}\" y=\"{y:.1}\"{style}>{}</text>", escape(text))
    }
}

fn has_label(cell: &Cell) -> bool {
    cell.height >= FONT
}

/// A generous guess at a letter's width in pixels, since the viewer chooses the font.
fn advance(letter: char) -> f64 {
    FONT * match letter {
        'i' | 'j' | 'l' | 'I' | '.' | ',' | ':' | '\'' | ' ' => 0.32,
        'f' | 'r' | 't' | '(' | ')' | '-' | '/' => 0.41,
        'm' | 'w' | 'M' | 'W' | '@' | '…' => 1.0,
        _ if letter.is_uppercase() => 0.76,
        _ => [0.0, 0.64, 1.0][letter.width().unwrap_or(1).min(2)],
    }
}

/// As much as fits in `room` pixels.
fn shorten(text: &str, room: f64) -> String {
    let (mut width, mut kept) = (0.0, 0);
    // The count bounds letters that have no width.
    for (count, (at, letter)) in text.char_indices().enumerate() {
        if width + advance('…') <= room {
            kept = at;
        }
        width += advance(letter);
        if width > room || count as f64 > room {
            return format!("{}…", &text[..kept]);
        }
    }
    text.to_owned()
}

fn escape(text: &str) -> String {
    let legal = printable(text).replace(['\u{fffe}', '\u{ffff}'], "\u{fffd}");
    legal.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;")
}
