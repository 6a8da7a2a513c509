//! SVG's shapes and text. Whatever a name holds, it stays text and keeps to its room.

use std::fmt::{self, Write};

use unicode_width::UnicodeWidthChar;

use crate::report::printable;

pub const FONT: f64 = 11.0;
const FONTS: &str =
    "'Helvetica Neue', Arial, 'Hiragino Sans', 'Yu Gothic', 'Noto Sans CJK JP', sans-serif";

pub type Point = (f64, f64);

#[derive(Clone, Copy)]
pub struct Colour(pub u32);

impl Colour {
    /// With white, which is all there is at a strength of 0.
    pub fn thinned(self, strength: f64) -> Self {
        let thin = |part| (255.0 - (255.0 - f64::from(part)) * strength).round() as u8;
        Self(u32::from_be_bytes(self.0.to_be_bytes().map(thin)) & 0xff_ffff)
    }
}

impl fmt::Display for Colour {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "#{:06x}", self.0)
    }
}

#[derive(Default)]
pub struct Canvas(String);

impl Canvas {
    pub fn rectangle(
        &mut self,
        (x, y): Point,
        (width, height): Point,
        fill: Colour,
    ) -> fmt::Result {
        let size = format!("width=\"{width:.1}\" height=\"{height:.1}\"");
        write!(self.0, "<rect x=\"{x:.1}\" y=\"{y:.1}\" {size} fill=\"{fill}\"/>")
    }

    /// `style` is more attributes, each after a space.
    pub fn text(&mut self, (x, y): Point, fill: Colour, style: &str, text: &str) -> fmt::Result {
        let text = escape(text);
        write!(self.0, "<text x=\"{x:.1}\" y=\"{y:.1}\" fill=\"{fill}\"{style}>{text}</text>")
    }

    pub fn leader(&mut self, (x, y): Point, to: f64, stroke: Colour) -> fmt::Result {
        let style = "stroke-width=\".7\" stroke-dasharray=\"1.5 2\"";
        write!(self.0, "<path d=\"M{x:.1} {y:.1}H{to:.1}\" stroke=\"{stroke}\" {style}/>")
    }

    /// A viewer shows `tip` when the pointer rests on what `draw` adds.
    pub fn group(&mut self, tip: &str, draw: impl FnOnce(&mut Self) -> fmt::Result) -> fmt::Result {
        write!(self.0, "\n<g><title>{}</title>", escape(tip))?;
        draw(self)?;
        self.0.write_str("</g>")
    }

    pub fn finish(self, title: &str, (width, height): Point) -> String {
        format!(
            "<svg xmlns=\"http://www.w3.org/2000/svg\" width=\"{width}\" height=\"{height}\" \
             viewBox=\"0 0 {width} {height}\" font-family=\"{FONTS}\" font-size=\"{FONT}\">\n\
             <title>{}</title>\n<rect width=\"100%\" height=\"100%\" fill=\"#fff\"/>\n{}\n</svg>\n",
            escape(title),
            self.0
        )
    }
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

pub fn width(text: &str) -> f64 {
    text.chars().map(advance).sum()
}

/// As much as fits in `room` pixels.
pub fn shorten(text: &str, room: f64) -> String {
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

#[test]
fn text_stays_text() {
    assert_eq!(escape("<b>&]]>\u{1b}\u{ffff}欠"), "&lt;b&gt;&amp;]]&gt;\\u{1b}\u{fffd}欠");
    assert_eq!(shorten("欠片欠片", 4.0 * FONT), "欠片欠片");
    assert_eq!(shorten("欠片欠片", 3.5 * FONT), "欠片…");
    assert!(shorten(&"\u{301}".repeat(9999), 50.0).len() < 200);
}
