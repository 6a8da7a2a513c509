//! How values are written in stored text. Each value has one escaped form, so stored values can
//! be compared and hashed as they are.

use std::borrow::Cow;

use kakera_guide::Kind;
use memchr::{memchr, memchr2, memmem};

/// The longest escape, `&quot;`.
pub const LONGEST: usize = 6;

/// Control characters are written by number instead, as in `&#13;`.
const ESCAPES: [(u8, &str); 4] =
    [(b'&', "&amp;"), (b'<', "&lt;"), (b'>', "&gt;"), (b'"', "&quot;")];

#[inline]
pub fn text(value: &[u8], out: &mut Vec<u8>) {
    let is_control = |byte| (byte < b' ') & (byte != b'\t') & (byte != b'\n');
    // `<` and `>` differ in one bit.
    escape(value, out, |byte| (byte == b'&') | (byte | 2 == b'>') | is_control(byte));
}

#[inline]
pub fn attribute(value: &[u8], out: &mut Vec<u8>) {
    escape(value, out, |byte| (byte == b'&') | (byte == b'<') | (byte == b'"') | (byte < b' '));
}

/// The stored form of a value of this kind of node.
pub fn value(kind: Kind, value: &[u8]) -> Vec<u8> {
    let mut out = Vec::with_capacity(value.len());
    match kind {
        Kind::Text => text(value, &mut out),
        Kind::Attribute => attribute(value, &mut out),
        _ => out.extend_from_slice(value),
    }
    out
}

/// Writes `xmlns:prefix="uri"`.
pub fn declaration(prefix: &str, uri: &str, out: &mut Vec<u8>) {
    out.extend_from_slice(if prefix.is_empty() { b"xmlns" } else { b"xmlns:" });
    out.extend_from_slice(prefix.as_bytes());
    out.extend_from_slice(b"=\"");
    attribute(uri.as_bytes(), out);
    out.push(b'"');
}

#[inline]
fn escape(value: &[u8], out: &mut Vec<u8>, special: impl Fn(u8) -> bool) {
    // Whole chunks with no early exit compile to vector instructions. The last may overlap.
    let any = |chunk: &[u8; 16]| {
        chunk.iter().fold(0, |found, &byte| found | u8::from(special(byte))) != 0
    };
    match (value, value.last_chunk()) {
        (&[byte], _) if !special(byte) => out.push(byte),
        (_, Some(last)) if !any(last) && !value.as_chunks().0.iter().any(any) => {
            out.extend_from_slice(value)
        }
        (_, None) if !value.iter().any(|&byte| special(byte)) => out.extend_from_slice(value),
        _ => escape_slowly(value, out, special),
    }
}

#[cold]
fn escape_slowly(value: &[u8], out: &mut Vec<u8>, special: impl Fn(u8) -> bool) {
    for run in value.split_inclusive(|&byte| special(byte)) {
        let Some((&last, plain)) = run.split_last() else { continue };
        out.extend_from_slice(plain);
        match ESCAPES.iter().find(|escape| escape.0 == last && special(last)) {
            Some((_, escape)) => out.extend_from_slice(escape.as_bytes()),
            None if special(last) => {
                out.extend_from_slice(b"&#");
                out.extend((last >= 10).then_some(b'0' + last / 10));
                out.extend([b'0' + last % 10, b';']);
            }
            None => out.push(last),
        }
    }
}

#[inline]
pub fn unescape(mut stored: &[u8], out: &mut Vec<u8>) {
    while let Some(at) = first_escape(stored) {
        out.extend_from_slice(&stored[..at]);
        stored = unescape_one(&stored[at..], out);
    }
    out.extend_from_slice(stored);
}

/// A vector search costs more than it saves on a short value.
#[inline]
fn first_escape(stored: &[u8]) -> Option<usize> {
    if stored.len() < 16 {
        stored.iter().position(|&byte| byte == b'&')
    } else {
        memchr(b'&', stored)
    }
}

/// Writes the character that `stored` starts with the escape of, and gives the rest.
fn unescape_one<'a>(stored: &'a [u8], out: &mut Vec<u8>) -> &'a [u8] {
    let (byte, length) = match *stored {
        [_, b'#', units @ b'1'..=b'9', b';', ..] => (units - b'0', 4),
        [_, b'#', tens @ b'1'..=b'3', units @ b'0'..=b'9', b';', ..] => {
            ((tens - b'0') * 10 + (units - b'0'), 5)
        }
        _ => {
            let known = ESCAPES.iter().find(|escape| stored.starts_with(escape.1.as_bytes()));
            known.map_or((b'&', 1), |&(byte, escape)| (byte, escape.len()))
        }
    };
    out.push(byte);
    &stored[length..]
}

/// Appends the string value of an element, given all of its stored bytes.
pub fn strip_markup(mut stored: &[u8], out: &mut Vec<u8>) {
    // Fetching every cache line at once beats waiting for each in turn.
    std::hint::black_box(stored.iter().step_by(64).take(256).fold(0, |bits, byte| bits | byte));
    out.reserve(stored.len());
    loop {
        let after =
            |end: &[u8], from| memmem::find(&stored[from..], end).map(|at| from + at + end.len());
        let length = match *stored {
            [] => return,
            [b'<', b'!', b'-', b'-', ..] => after(b"-->", 4),
            [b'<', b'?', ..] => after(b"?>", 2),
            [b'<', ..] => tag_length(stored),
            [b'&', ..] => Some(stored.len() - unescape_one(stored, out).len()),
            // A lone line feed between tags is too common to pay for a search.
            [byte, b'<', ..] => {
                out.push(byte);
                Some(1)
            }
            _ => {
                let length = memchr2(b'<', b'&', stored).unwrap_or(stored.len());
                out.extend_from_slice(&stored[..length]);
                Some(length)
            }
        };
        stored = &stored[length.unwrap_or(stored.len())..];
    }
}

/// The length of the tag that `stored` starts with.
#[inline]
pub fn tag_length(stored: &[u8]) -> Option<usize> {
    // Most tags have no attribute and fit one wide word, where `>` is found with no loop.
    if let Some(word) = stored.first_chunk().map(|&bytes| u128::from_le_bytes(bytes)) {
        const ONES: u128 = u128::MAX / 255;
        let first = |wanted: u8| {
            let differences = word ^ (ONES * u128::from(wanted));
            (differences.wrapping_sub(ONES) & !differences & ONES << 7).trailing_zeros() as usize
                / 8
        };
        if first(b'>') < first(b'"') {
            return Some(first(b'>') + 1);
        }
    }
    let mut quoted = false;
    let closes = |&byte: &u8| {
        quoted ^= byte == b'"';
        byte == b'>' && !quoted
    };
    stored.iter().position(closes).map(|at| at + 1)
}

#[inline]
fn unescaped(stored: &[u8]) -> Cow<'_, [u8]> {
    if first_escape(stored).is_none() {
        return Cow::Borrowed(stored);
    }
    let mut out = Vec::with_capacity(stored.len());
    unescape(stored, &mut out);
    Cow::Owned(out)
}

/// An escaped value as a number. The index and a scan of the text must agree, so both use this.
#[inline]
pub fn number(stored: &[u8]) -> f64 {
    match stored.first() {
        Some(byte) if *byte > b'9' => f64::NAN,
        // White space around a number may be escaped.
        _ => kakera_values::parse_number(&unescaped(stored)),
    }
}

/// Whether values of this kind are stored escaped.
#[inline]
pub fn is_escaped(kind: Kind) -> bool {
    matches!(kind, Kind::Text | Kind::Attribute)
}

/// The value, as stored, inside all the bytes of a node that is not a container.
#[inline]
pub fn value_in(kind: Kind, node: &[u8]) -> &[u8] {
    let after = |mark| node.iter().position(|&byte| byte == mark).map_or(usize::MAX, |at| at + 1);
    let (from, tail) = match kind {
        Kind::Attribute => (after(b'"'), "\"".len()),
        Kind::Comment => ("<!--".len(), "-->".len()),
        Kind::Instruction => (after(b' '), "?>".len()),
        _ => return node,
    };
    node.get(from..node.len().saturating_sub(tail)).unwrap_or_default()
}
