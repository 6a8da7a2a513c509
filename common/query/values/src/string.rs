//! String functions. Positions and lengths count Unicode characters.

use crate::{is_space, round};

/// The characters from position `round(start)`, counted from 1, for `round(length)` positions.
pub fn substring(text: &str, start: f64, length: Option<f64>) -> &str {
    let first = round(start);
    let end = length.map_or(f64::INFINITY, |length| first + round(length));
    if first.is_nan() || end.is_nan() {
        return "";
    }
    let first = first.max(1.0);
    // The casts saturate, and take what is negative or NaN to zero.
    let rest = &text[offset_of(text, (first - 1.0) as usize)..];
    &rest[..offset_of(rest, (end - first) as usize)]
}

/// The bytes that the first `characters` take.
fn offset_of(text: &str, characters: usize) -> usize {
    if characters >= text.len() {
        return text.len();
    }
    if text.as_bytes()[..characters].is_ascii() {
        return characters;
    }
    let mut rest = text.chars();
    rest.nth(characters - 1);
    text.len() - rest.as_str().len()
}

#[inline]
pub fn length(text: &str) -> usize {
    // The standard library counts a word at a time.
    text.chars().count()
}

/// Trims whitespace, and turns each run of it into one space.
pub fn normalize_space(text: &str, out: &mut String) {
    let trailing = text.bytes().rev().take_while(|&byte| is_space(byte)).count();
    let mut rest = skip_space(&text[..text.len() - trailing]);
    out.reserve(rest.len());
    while let Some(at) = first_irregular_space(rest.as_bytes()) {
        out.push_str(&rest[..at]);
        out.push(' ');
        rest = skip_space(&rest[at..]);
    }
    out.push_str(rest);
}

fn skip_space(text: &str) -> &str {
    &text[text.bytes().take_while(|&byte| is_space(byte)).count()..]
}

/// The first whitespace, before the last byte, that is not a lone space. Prose has little of it,
/// so eight bytes are tested at once, and long runs are copied as they are.
fn first_irregular_space(bytes: &[u8]) -> Option<usize> {
    let irregular = |byte: u8, next: u8| is_space(byte) & ((byte != b' ') | is_space(next));
    let word = |at: usize| bytes[at..].first_chunk().copied().map(u64::from_le_bytes);
    let mut start = 0;
    while let Some((here, next)) = word(start).and_then(|here| Some((here, word(start + 1)?))) {
        // Cheaper than `irregular`, and true wherever that is.
        let flags = bytes_below(here, b' ') | (bytes_below(here, b'!') & bytes_below(next, b'!'));
        if flags == 0 {
            start += 8;
            continue;
        }
        start += flags.trailing_zeros() as usize / 8;
        if irregular(bytes[start], bytes[start + 1]) {
            return Some(start);
        }
        start += 1;
    }
    bytes[start..].windows(2).position(|pair| irregular(pair[0], pair[1])).map(|at| start + at)
}

/// Sets the top bit of each byte that is less than `bound`, which is ASCII, and clears the rest.
#[inline]
fn bytes_below(word: u64, bound: u8) -> u64 {
    const TOPS: u64 = u64::from_le_bytes([0x80; 8]);
    !(((word & !TOPS) + u64::from_le_bytes([0x80 - bound; 8])) | word) & TOPS
}

/// The words between whitespace, as `id()` reads them.
pub fn tokens(text: &str) -> impl Iterator<Item = &str> {
    text.split([' ', '\t', '\n', '\r']).filter(|token| !token.is_empty())
}

/// Whether an `xml:lang` value names the wanted language or a sublanguage of it, in any case.
pub fn lang_matches(value: &str, wanted: &str) -> bool {
    let mut value = value.chars().flat_map(char::to_lowercase);
    wanted.chars().flat_map(char::to_lowercase).all(|letter| value.next() == Some(letter))
        && matches!(value.next(), None | Some('-'))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn substring_selects_by_position() {
        let bounds =
            [f64::NAN, f64::NEG_INFINITY, -42.0, 0.0, 1.0, 1.5, 2.6, 5.0, 9.0, 1e30, f64::INFINITY];
        for text in ["", "12345", "aé日𝄞bcdefg"] {
            for start in bounds {
                for length in bounds.map(Some).into_iter().chain([None]) {
                    let wanted = |position: f64| {
                        position >= round(start)
                            && length.is_none_or(|length| position < round(start) + round(length))
                    };
                    let kept = text.chars().zip(1..).filter(|&(_, at)| wanted(f64::from(at)));
                    let expected: String = kept.map(|(character, _)| character).collect();
                    assert_eq!(substring(text, start, length), expected, "{start} {length:?}");
                }
            }
        }
        assert_eq!(length("aé日𝄞"), 4);
    }

    #[test]
    fn normalize_space_joins_the_tokens() {
        let pieces = ["a", "some words", "é", " ", " ", "\n", "\t", "\r", "\u{c}", "\u{a0}"];
        let mut random = fastrand::Rng::with_seed(3);
        for _ in 0..5_000 {
            let text: String =
                (0..random.usize(..30)).map(|_| random.choice(pieces).unwrap()).collect();
            let mut out = String::from("> ");
            normalize_space(&text, &mut out);
            assert_eq!(out, format!("> {}", tokens(&text).collect::<Vec<_>>().join(" ")));
        }
    }

    #[test]
    fn a_language_includes_its_sublanguages() {
        assert!(lang_matches("EN-us", "en") && lang_matches("en", "EN") && lang_matches("", ""));
        assert!(!lang_matches("eng", "en") && !lang_matches("en", "en-us"));
        assert!(!lang_matches("en", ""));
    }
}
