//! Floats and doubles to and from text.

use std::{fmt, str::FromStr};

use super::{AtomicType, cast::invalid, is_space};
use crate::Result;

/// `None` if the text is not an `xs:double`.
#[inline]
pub fn text_to_double(text: &str) -> Option<f64> {
    let plain = kakera_values::parse_number(text.as_bytes());
    if plain.is_nan() { parse(text) } else { Some(plain) }
}

/// The cast that arithmetic and comparisons apply to a node's text.
#[inline]
pub fn untyped_to_double(text: &str) -> Result<f64> {
    text_to_double(text).ok_or_else(|| invalid(text, AtomicType::Double))
}

pub(super) fn parse<F: FromStr>(text: &str) -> Option<F> {
    let text = text.trim_matches(is_space);
    // Rust would also read `infinity` and `nan`, in any case.
    let is_number =
        || text.bytes().all(|byte| matches!(byte, b'0'..=b'9' | b'+' | b'-' | b'.' | b'e' | b'E'));
    (matches!(text, "INF" | "+INF" | "-INF" | "NaN") || is_number()).then(|| text.parse().ok())?
}

/// `is_plain` says that the value is in the range that is written with no exponent.
pub(super) fn write<F>(value: F, is_plain: bool, out: &mut fmt::Formatter<'_>) -> fmt::Result
where
    F: Copy + Into<f64> + fmt::Display + fmt::UpperExp,
{
    let wide: f64 = value.into();
    if is_plain && f64::from(wide as i32) == wide {
        write!(out, "{}", wide as i32)
    } else if is_plain || wide.is_nan() || wide == 0.0 {
        write!(out, "{value}")
    } else if wide.is_infinite() {
        out.write_str(if wide > 0.0 { "INF" } else { "-INF" })
    } else {
        let text = ecow::eco_format!("{value:E}");
        match text.split_once('E') {
            Some((digit, exponent)) if !digit.contains('.') => write!(out, "{digit}.0E{exponent}"),
            _ => out.write_str(&text),
        }
    }
}
