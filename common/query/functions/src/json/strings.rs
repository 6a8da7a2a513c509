//! The strings of JSON, with the options `escape` and `fallback`.

use kakera_model::{Error, Item, Result, Text, is_xml_character, memory};
use kakera_serialize::json_escape;

use super::reader::escape_length;
use crate::{Context, options::Options};

pub struct Strings {
    /// Special characters stay escaped.
    pub keeps_escapes: bool,
    /// Gives the text for an escape that XML has no character for.
    fallback: Option<Item>,
}

/// A character, or half of a surrogate pair that lacks the other half.
pub type Unit = std::result::Result<char, u16>;

impl Strings {
    pub fn new(options: Options<'_>) -> Result<Self> {
        options.flag("liberal")?;
        let keeps_escapes = options.flag("escape")?.unwrap_or(false);
        let fallback = options.get("fallback", "function(*)")?.and_then(|value| value.first());
        if fallback.as_ref().is_some_and(|function| function.arity() != Some(1)) {
            return Err(Error::new("XPTY0004", "the option fallback must take one argument"));
        }
        if keeps_escapes && fallback.is_some() {
            return Err(Error::new(
                "FOJS0005",
                "the options escape and fallback exclude each other",
            ));
        }
        Ok(Self { keeps_escapes, fallback })
    }

    pub fn read(&self, context: &mut dyn Context, written: &str) -> Result<Text> {
        if written.bytes().all(|byte| byte < 0x7f && byte != b'\\') {
            return Ok(written.into());
        }
        let mut text = String::with_capacity(written.len());
        for (unit, spelling) in units(written) {
            match unit {
                Ok(it) if self.keeps_escapes && (it.is_control() || it == '\\') => {
                    json_escape(it, &mut text);
                }
                Ok(character) if is_xml_character(character) => text.push(character),
                _ if self.keeps_escapes => text.push_str(&escaped(unit)),
                _ if spelling.starts_with('\\') => self.replace(context, spelling, &mut text)?,
                _ => self.replace(context, &escaped(unit), &mut text)?,
            }
        }
        Ok(text.into())
    }

    fn replace(&self, context: &mut dyn Context, escape: &str, text: &mut String) -> Result<()> {
        let Some(function) = &self.fallback else {
            text.push(char::REPLACEMENT_CHARACTER);
            return Ok(());
        };
        let value = context.call(function, &[escape.into()])?.atomized()?;
        let replacement = value.single().and_then(Item::as_atomic).and_then(|it| it.as_str());
        let replacement = replacement.ok_or_else(|| {
            let got = value.type_name();
            Error::new("XPTY0004", format!("the option fallback must give xs:string, not {got}"))
        })?;
        memory::check(text.len() + replacement.len())?;
        text.push_str(replacement);
        Ok(())
    }
}

fn escaped(unit: Unit) -> String {
    format!("\\u{:04X}", unit.map_or_else(u32::from, u32::from))
}

/// Each character with its spelling. A backslash that starts no valid escape is itself.
pub fn units(mut written: &str) -> impl Iterator<Item = (Unit, &str)> {
    std::iter::from_fn(move || {
        let first = written.chars().next()?;
        let (unit, length) = match escape_length(written.as_bytes()) {
            None => (Ok(first), first.len_utf8()),
            Some(2) => (Ok(short_escape(written.as_bytes()[1])), 2),
            Some(_) => {
                let halves = [written, &written[6..]].into_iter().map_while(code_unit);
                let unit = char::decode_utf16(halves).next()?.map_err(|it| it.unpaired_surrogate());
                (unit, 6 * unit.map_or(1, char::len_utf16))
            }
        };
        let spelling;
        (spelling, written) = written.split_at(length);
        Some((unit, spelling))
    })
}

fn code_unit(text: &str) -> Option<u16> {
    escape_length(text.as_bytes()).filter(|&length| length == 6)?;
    u16::from_str_radix(&text[2..6], 16).ok()
}

fn short_escape(letter: u8) -> char {
    match letter {
        b'b' => '\u{8}',
        b'f' => '\u{c}',
        b'n' => '\n',
        b'r' => '\r',
        b't' => '\t',
        other => other.into(),
    }
}
