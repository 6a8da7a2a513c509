//! Reads XML in the one form that the store and the writer give it: well-formed, with double
//! quotes and single spaces in tags, and with no CDATA sections.

use std::ops::Range;

use kakera_block::escape;

/// The length of the tag, comment, instruction or text that `xml` starts with.
pub fn markup_length(xml: &[u8]) -> usize {
    let past = |end: &[u8], from: usize| {
        xml[from..].windows(end.len()).position(|here| here == end).map(|at| from + at + end.len())
    };
    let mut is_quoted = false;
    let closes = |&byte: &u8| {
        is_quoted ^= byte == b'"';
        byte == b'>' && !is_quoted
    };
    let length = match xml {
        [b'<', b'!', b'-', b'-', ..] => past(b"-->", 4),
        [b'<', b'?', ..] => past(b"?>", 2),
        [b'<', ..] => xml.iter().position(closes).map(|at| at + 1),
        _ => xml.iter().position(|&byte| byte == b'<'),
    };
    length.unwrap_or(xml.len())
}

pub fn unescaped(text: &str) -> String {
    let mut bytes = Vec::with_capacity(text.len());
    escape::unescape(text.as_bytes(), &mut bytes);
    String::from_utf8_lossy(&bytes).into_owned()
}

/// A start tag.
pub struct Tag<'a> {
    pub name: &'a str,
    text: &'a str,
    /// Each name, and where its value is.
    pairs: Vec<(&'a str, Range<usize>)>,
}

impl<'a> Tag<'a> {
    pub fn read(text: &'a str) -> Self {
        let mut at = text.find([' ', '/', '>']).unwrap_or(text.len());
        let (name, mut pairs) = (text.get(1..at).unwrap_or_default(), Vec::new());
        while let Some((name, rest)) = text[at..].split_once("=\"")
            && let Some(length) = rest.find('"')
        {
            let start = text.len() - rest.len();
            pairs.push((name.trim_start(), start..start + length));
            at = start + length + 1;
        }
        Self { name, text, pairs }
    }

    pub fn attributes(&self) -> impl Iterator<Item = (&'a str, Range<usize>)> + '_ {
        self.pairs.iter().filter(|(name, _)| declared_prefix(name).is_none()).cloned()
    }

    pub fn declarations(&self) -> Vec<(String, String)> {
        let declaration = |(name, value): &(&str, Range<usize>)| {
            Some((declared_prefix(name)?.to_owned(), unescaped(&self.text[value.clone()])))
        };
        self.pairs.iter().filter_map(declaration).collect()
    }
}

/// The prefix that an attribute of this name declares.
pub fn declared_prefix(name: &str) -> Option<&str> {
    name.strip_prefix("xmlns:").or((name == "xmlns").then_some(""))
}
