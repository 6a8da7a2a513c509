//! How values are written in stored text. Each value has one escaped form, so stored values can
//! be compared and hashed as they are.

use std::borrow::Cow;

use kakera_guide::Kind;
use memchr::memchr;

/// The longest escape, `&quot;`.
pub const LONGEST: usize = 6;

const ESCAPES: [(u8, &str); 7] = [
    (b'&', "&amp;"),
    (b'<', "&lt;"),
    (b'>', "&gt;"),
    (b'"', "&quot;"),
    (b'\t', "&#9;"),
    (b'\n', "&#10;"),
    (b'\r', "&#13;"),
];

#[inline]
pub fn text(value: &[u8], out: &mut Vec<u8>) {
    escape(value, out, |byte| (byte == b'&') | (byte == b'<') | (byte == b'>') | (byte == b'\r'));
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
    // No early exit, so that the common case compiles to vector instructions.
    if !value.iter().fold(false, |found, &byte| found | special(byte)) {
        out.extend_from_slice(value);
        return;
    }
    for run in value.split_inclusive(|&byte| special(byte)) {
        let Some((&last, plain)) = run.split_last() else { continue };
        out.extend_from_slice(plain);
        match ESCAPES.iter().find(|escape| escape.0 == last && special(last)) {
            Some((_, escape)) => out.extend_from_slice(escape.as_bytes()),
            None => out.push(last),
        }
    }
}

#[inline]
pub fn unescape(mut stored: &[u8], out: &mut Vec<u8>) {
    while let Some(at) = memchr(b'&', stored) {
        out.extend_from_slice(&stored[..at]);
        stored = &stored[at..];
        let known = ESCAPES.iter().find(|escape| stored.starts_with(escape.1.as_bytes()));
        let (byte, length) = known.map_or((b'&', 1), |&(byte, escape)| (byte, escape.len()));
        out.push(byte);
        stored = &stored[length..];
    }
    out.extend_from_slice(stored);
}

#[inline]
pub fn unescaped(stored: &[u8]) -> Cow<'_, [u8]> {
    if memchr(b'&', stored).is_none() {
        return Cow::Borrowed(stored);
    }
    let mut out = Vec::with_capacity(stored.len());
    unescape(stored, &mut out);
    Cow::Owned(out)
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
