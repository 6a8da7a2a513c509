//! The XML declaration of a document, and the text declaration of an external entity.

use crate::{
    cursor::Cursor,
    error::{Fault, Quoted},
};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum FileKind {
    Document,
    Entity,
}

/// What a declaration says, besides the encoding.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct Properties {
    pub standalone: bool,
    /// References may name control characters, and prefixes may be undeclared.
    pub version_1_1: bool,
}

/// A declaration's fields. A file that has no declaration has none of them.
#[derive(Clone, Copy, Default)]
pub(crate) struct Fields<'a> {
    pub version: Option<&'a str>,
    pub encoding: Option<&'a str>,
    pub standalone: Option<bool>,
}

/// Reads a whole declaration, or the empty text that stands for none.
pub(crate) fn parse(text: &str, kind: FileKind) -> Result<Fields<'_>, Fault> {
    if text.is_empty() {
        return Ok(Fields::default());
    }
    let mut cursor = Cursor::new(text, "<?xml".len(), usize::MAX);
    let version = field(&mut cursor, "version", is_version)?;
    if version.is_none() && kind == FileKind::Document {
        cursor.space();
        return Err(cursor.expected("'version' first in the XML declaration"));
    }
    let encoding = field(&mut cursor, "encoding", is_encoding_name)?;
    if encoding.is_none() && kind == FileKind::Entity {
        cursor.space();
        return Err(cursor.expected("'encoding' in the text declaration"));
    }
    let standalone = match kind {
        FileKind::Document => {
            field(&mut cursor, "standalone", |value| matches!(value, "yes" | "no"))?
        }
        FileKind::Entity => None,
    };
    cursor.space();
    if !cursor.eat("?>") {
        return Err(cursor.expected("'?>' to end the XML declaration"));
    }
    Ok(Fields { version, encoding, standalone: standalone.map(|value| value == "yes") })
}

fn field<'a>(
    cursor: &mut Cursor<'a>,
    name: &str,
    is_valid: fn(&str) -> bool,
) -> Result<Option<&'a str>, Fault> {
    let start = cursor.at;
    if !(cursor.space() && cursor.eat(name)) {
        cursor.at = start;
        return Ok(None);
    }
    cursor.equals()?;
    let value_start = cursor.at;
    let value = cursor.quoted()?;
    if !is_valid(value) {
        return Err(Fault::malformed(format!(
            "{} is not a legal value of '{name}'",
            Quoted(value)
        ))
        .at(value_start));
    }
    Ok(Some(value))
}

fn is_version(value: &str) -> bool {
    value
        .strip_prefix("1.")
        .is_some_and(|minor| !minor.is_empty() && minor.bytes().all(|byte| byte.is_ascii_digit()))
}

fn is_encoding_name(value: &str) -> bool {
    value.starts_with(|first: char| first.is_ascii_alphabetic())
        && value
            .bytes()
            .all(|byte| byte.is_ascii_alphanumeric() || matches!(byte, b'.' | b'_' | b'-'))
}
