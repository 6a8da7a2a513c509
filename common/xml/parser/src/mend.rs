//! What a faulty reference is read as, in text and in attribute values alike.

use std::{borrow::Cow, sync::LazyLock};

use foldhash::HashMap;

use crate::{cursor::Cursor, repair::Flaw};

pub(crate) struct Mended<'a> {
    pub flaw: Flaw,
    /// How much of the input it stands for.
    pub length: usize,
    pub text: Cow<'a, str>,
}

/// By their references, from `&` to `;`.
static HTML_ENTITIES: LazyLock<HashMap<&str, &str>> = LazyLock::new(|| {
    entities::ENTITIES.iter().map(|entity| (entity.entity, entity.characters)).collect()
});

/// Mends the reference that `text` begins with, which was refused for `flaw`.
pub(crate) fn reference(text: &str, flaw: Flaw) -> Option<Mended<'_>> {
    match flaw {
        Flaw::BareAmpersand => Some(Mended { flaw, length: 1, text: "&".into() }),
        Flaw::UndefinedEntity => {
            let written = &text[..=text.find(';')?];
            let length = written.len();
            Some(match HTML_ENTITIES.get(written) {
                Some(&text) => Mended { flaw: Flaw::HtmlEntity, length, text: text.into() },
                None => Mended { flaw, length, text: written.into() },
            })
        }
        Flaw::ForbiddenReference => forbidden_reference(text),
        _ => None,
    }
}

/// Whether `text` is the first half of a surrogate pair, and what may grow into the second.
pub(crate) fn may_become_pair(text: &str) -> bool {
    let Some((0xD800..=0xDBFF, length)) = code(text) else { return false };
    let rest = &text[length..];
    let is_digit = |byte: u8| byte.is_ascii_hexdigit() || byte == b'x';
    "&#".starts_with(rest) || rest.strip_prefix("&#").is_some_and(|rest| rest.bytes().all(is_digit))
}

fn forbidden_reference(text: &str) -> Option<Mended<'_>> {
    let (first, length) = code(text)?;
    if let (0xD800..=0xDBFF, Some((second @ 0xDC00..=0xDFFF, more))) =
        (first, code(&text[length..]))
    {
        let character = char::from_u32(0x10000 + ((first - 0xD800) << 10) + (second - 0xDC00))?;
        let text = character.to_string().into();
        return Some(Mended { flaw: Flaw::SurrogatePair, length: length + more, text });
    }
    // Half of a pair stood for something that could be read, unlike a control character.
    let text = if char::from_u32(first).is_some() { "" } else { "\u{FFFD}" };
    Some(Mended { flaw: Flaw::ForbiddenReference, length, text: text.into() })
}

/// The number in the character reference that `text` begins with, and the reference's length.
fn code(text: &str) -> Option<(u32, usize)> {
    let mut cursor = Cursor::new(text, 0, 0);
    let code = cursor.eat("&#").then(|| cursor.character_code().ok())??;
    Some((code, cursor.at))
}
