//! What is wrong with a query, shown with a caret under the place.

use std::fmt;

use unicode_width::UnicodeWidthStr;

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Error(Box<Detail>);

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum ErrorKind {
    Invalid,
    /// The query is longer or deeper than `Limits` allow.
    Limit,
}

/// Boxed, to keep the parser's stack frames small.
#[derive(Debug, Clone, PartialEq, Eq)]
struct Detail {
    kind: ErrorKind,
    cause: String,
    offset: usize,
    position: String,
    /// The line's text on either side of the place.
    before: String,
    after: String,
}

/// The most characters shown on each side of the place, and of a name.
const CONTEXT: usize = 48;

impl Error {
    /// `offset` is the place, in bytes.
    pub fn new(kind: ErrorKind, query: &str, offset: usize, cause: &str) -> Self {
        let (before, after) = query.split_at(offset);
        let line = before.matches('\n').count() + 1;
        let before = before.rsplit('\n').next().unwrap_or_default();
        let column = before.chars().count() + 1;
        let position = match query.trim_end().contains('\n') || line > 1 {
            true => format!("line {line}, column {column}"),
            false => format!("column {column}"),
        };
        let before = match before.char_indices().nth_back(CONTEXT - 1) {
            Some((start, _)) if start > 0 => format!("...{}", &before[start..]),
            _ => before.to_owned(),
        };
        let after = shortened(after.lines().next().unwrap_or_default());
        let (cause, before, after) = (printable(cause), printable(&before), printable(&after));
        Self(Box::new(Detail { kind, cause, offset, position, before, after }))
    }

    pub fn kind(&self) -> ErrorKind {
        self.0.kind
    }

    /// The message without the place.
    pub fn cause(&self) -> &str {
        &self.0.cause
    }

    /// The place, in bytes from the start of the query.
    pub fn offset(&self) -> usize {
        self.0.offset
    }
}

impl fmt::Display for Error {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Detail { cause, position, before, after, .. } = &*self.0;
        let indent = " ".repeat(before.width());
        write!(out, "{cause} (at {position})\n  {before}{after}\n  {indent}^")
    }
}

impl std::error::Error for Error {}

pub fn shortened(text: &str) -> String {
    match text.char_indices().nth(CONTEXT) {
        Some((end, _)) => format!("{}...", &text[..end]),
        None => text.to_owned(),
    }
}

/// Whether a terminal would obey the character instead of showing it.
pub fn is_unprintable(character: char) -> bool {
    character.is_control() || matches!(character, '\u{2028}'..='\u{202E}' | '\u{2066}'..='\u{2069}')
}

fn printable(text: &str) -> String {
    let mut shown = String::new();
    for character in text.chars() {
        match character {
            '\t' => shown.push(' '),
            _ if is_unprintable(character) => shown.extend(character.escape_default()),
            _ => shown.push(character),
        }
    }
    shown
}
