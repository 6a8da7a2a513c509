//! The two textual forms of binary values.

use std::fmt;

use base64::{Engine, display::Base64Display, engine::general_purpose::STANDARD};

use super::{AtomicType, is_space};

/// The text has no whitespace at its ends.
pub(super) fn parse(text: &str, kind: AtomicType) -> Option<Vec<u8>> {
    if kind == AtomicType::Base64Binary {
        return STANDARD.decode(text.replace(is_space, "")).ok();
    }
    let (pairs, []) = text.as_bytes().as_chunks::<2>() else { return None };
    let digit = |byte: u8| char::from(byte).to_digit(16);
    pairs.iter().map(|&[high, low]| Some((digit(high)? * 16 + digit(low)?) as u8)).collect()
}

pub(super) fn write(bytes: &[u8], kind: AtomicType, out: &mut fmt::Formatter<'_>) -> fmt::Result {
    if kind == AtomicType::Base64Binary {
        return write!(out, "{}", Base64Display::new(bytes, &STANDARD));
    }
    bytes.iter().try_for_each(|byte| write!(out, "{byte:02X}"))
}
