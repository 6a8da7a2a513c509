//! What happens to each character: character maps, Unicode normalization, and escapes.

use std::borrow::Cow;

use encoding_rs::Encoding;
use kakera_model::{Error, Result, quoted};
use unicode_normalization::{UnicodeNormalization, char::is_combining_mark};

use crate::{
    Parameters,
    answer::{is_special_in_attribute, is_special_in_text},
    json_escape,
    output::Output,
};

/// Where characters are written, which decides how they are escaped.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Place {
    Text,
    Attribute,
    HtmlAttribute,
    Json,
    /// Where nothing can be escaped, as in a script.
    Raw,
}

pub struct Characters {
    /// Sorted by character.
    map: Vec<(char, String)>,
    form: Option<Form>,
    repertoire: Repertoire,
    /// HTML 4 has no characters from U+007F to U+009F.
    pub forbids_controls: bool,
}

#[derive(Clone, Copy, PartialEq)]
enum Form {
    Nfc,
    Nfd,
    Nfkc,
    Nfkd,
    /// NFC, and no text starts with a combining mark.
    Full,
}

/// The characters that the encoding has.
#[derive(Clone, Copy, PartialEq)]
enum Repertoire {
    UpTo(char),
    Of(&'static Encoding),
}

impl Characters {
    pub fn new(parameters: &Parameters) -> Result<Self> {
        let mut map = parameters.character_map.clone();
        map.sort();
        let form = match parameters.normalization_form.as_deref() {
            None | Some("none") => None,
            Some("NFC") => Some(Form::Nfc),
            Some("NFD") => Some(Form::Nfd),
            Some("NFKC") => Some(Form::Nfkc),
            Some("NFKD") => Some(Form::Nfkd),
            Some("fully-normalized") => Some(Form::Full),
            Some(other) => return Err(unsupported("SESU0011", "normalization form", other)),
        };
        let label = parameters.encoding.as_deref().unwrap_or("utf-8");
        let repertoire = match label.to_ascii_lowercase().as_str() {
            "utf-8" | "utf8" | "utf-16" | "utf-16le" | "utf-16be" => Repertoire::UpTo(char::MAX),
            "us-ascii" | "ascii" => Repertoire::UpTo('\x7f'),
            "iso-8859-1" | "latin1" => Repertoire::UpTo('\u{ff}'),
            _ => Encoding::for_label_no_replacement(label.as_bytes())
                .map(Repertoire::Of)
                .ok_or_else(|| unsupported("SESU0007", "encoding", label))?,
        };
        Ok(Self { map, form, repertoire, forbids_controls: false })
    }

    /// Whether it changes only what XML itself needs escaped.
    pub fn is_plain(&self) -> bool {
        self.map.is_empty() && self.form.is_none() && self.repertoire == Repertoire::UpTo(char::MAX)
    }

    pub fn can_encode(&self, character: char) -> bool {
        match self.repertoire {
            Repertoire::UpTo(last) => character <= last,
            Repertoire::Of(encoding) => !encoding.encode(character.encode_utf8(&mut [0; 4])).2,
        }
    }

    /// Maps, normalizes and escapes. What a map gives is written as it is.
    pub fn write(&self, text: &str, place: Place, output: &mut Output<'_>) -> Result<()> {
        let mut start = 0;
        if !self.map.is_empty() {
            for (at, character) in text.char_indices() {
                if let Ok(found) = self.map.binary_search_by_key(&character, |entry| entry.0) {
                    self.write_unmapped(&text[start..at], place, output)?;
                    self.escape(&self.map[found].1, Place::Raw, output)?;
                    start = at + character.len_utf8();
                }
            }
        }
        self.write_unmapped(&text[start..], place, output)
    }

    pub fn write_unmapped(&self, text: &str, place: Place, output: &mut Output<'_>) -> Result<()> {
        self.escape(&self.normalized(text)?, place, output)
    }

    pub fn normalized<'t>(&self, text: &'t str) -> Result<Cow<'t, str>> {
        Ok(match self.form.filter(|_| !text.is_ascii()) {
            None => text.into(),
            Some(Form::Full) if text.starts_with(is_combining_mark) => {
                let cause = format!("{} starts with a combining character", quoted(text));
                return Err(Error::new("SERE0012", cause));
            }
            Some(Form::Nfc | Form::Full) => text.nfc().collect(),
            Some(Form::Nfd) => text.nfd().collect(),
            Some(Form::Nfkc) => text.nfkc().collect(),
            Some(Form::Nfkd) => text.nfkd().collect(),
        })
    }

    fn escape(&self, text: &str, place: Place, output: &mut Output<'_>) -> Result<()> {
        let is_ascii = text.bytes().fold(true, |all, byte| all & (byte < 0x7f));
        match place {
            Place::Text if is_ascii => output.push_escaped(text, is_special_in_text),
            Place::Attribute if is_ascii => output.push_escaped(text, is_special_in_attribute),
            Place::Raw if is_ascii => output.push(text),
            _ => {
                for (at, character) in text.char_indices() {
                    let is_macro = place == Place::HtmlAttribute && text[at..].starts_with("&{");
                    self.character(character, if is_macro { Place::Raw } else { place }, output)?;
                }
            }
        }
        output.flush_if_full()
    }

    #[inline]
    fn character(&self, character: char, place: Place, output: &mut Output<'_>) -> Result<()> {
        let is_c1 = matches!(character, '\x7f'..='\u{9f}');
        if is_c1 && self.forbids_controls {
            return Err(Error::new("SERE0014", format!("HTML 4 has no character {character:?}")));
        }
        let is_special = match (place, u8::try_from(character)) {
            (Place::Raw, _) => false,
            (Place::Json, _) => character.is_control() || matches!(character, '"' | '\\' | '/'),
            (_, Err(_)) => character == '\u{2028}',
            (Place::Text, Ok(byte)) => is_c1 || is_special_in_text(byte),
            (Place::HtmlAttribute, Ok(b'<')) => false,
            (_, Ok(byte)) => is_c1 || is_special_in_attribute(byte),
        };
        match place {
            _ if !is_special && self.can_encode(character) => output.push_char(character),
            Place::Raw => {
                let cause =
                    format!("the encoding lacks {character:?}, which cannot be escaped here");
                return Err(Error::new("SERE0008", cause));
            }
            Place::Json => {
                let mut escape = String::new();
                json_escape(character, &mut escape);
                output.push(&escape);
            }
            _ => output.push_reference(character),
        }
        Ok(())
    }
}

pub fn unsupported(code: &str, what: &str, value: &str) -> Error {
    Error::new(code, format!("the {what} {} is not supported", quoted(value)))
}
