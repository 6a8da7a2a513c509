//! Casts between atomic types, and values as text.

use std::fmt::Write;

use rust_decimal::{Decimal, prelude::ToPrimitive};

use super::{Atomic, Item, Text};
use crate::{
    error::{Error, Result, error, quoted},
    name::is_space,
};

impl Item {
    /// A number's nearest double.
    #[inline]
    pub fn as_double(&self) -> Option<f64> {
        match self {
            Self::Double(value) => Some(*value),
            Self::Integer(value) => Some(*value as f64),
            Self::Decimal(value) => Some(nearest_double(*value)),
            _ => None,
        }
    }

    /// A number's double, if no other number that has one has the same. Those compare as the
    /// numbers do.
    pub fn as_faithful_double(&self) -> Option<f64> {
        const DIGITS_15: u128 = 1_000_000_000_000_000;
        match self {
            Self::Integer(value) if u128::from(value.unsigned_abs()) >= DIGITS_15 => None,
            Self::Decimal(value) if value.mantissa().unsigned_abs() >= DIGITS_15 => None,
            _ => self.as_double(),
        }
    }

    pub fn as_decimal(&self) -> Option<Decimal> {
        match self {
            Self::Integer(value) => Some(Decimal::from(*value)),
            Self::Decimal(value) => Some(*value),
            _ => None,
        }
    }

    /// Appends an atomic value's string.
    pub fn write(&self, out: &mut String) {
        // Writing to a string cannot fail.
        let _ = match self {
            Self::String(text) | Self::Untyped(text) => out.write_str(text),
            Self::Boolean(value) => write!(out, "{value}"),
            Self::Integer(value) => write!(out, "{value}"),
            Self::Decimal(value) => write!(out, "{}", value.normalize()),
            Self::Double(value) => write_double(*value, out),
            Self::Name(name) => write!(out, "{name}"),
            Self::Stored(_) | Self::Built(_) => Ok(()),
        };
    }

    /// An atomic value's string.
    pub fn into_text(self) -> Text {
        if let Self::String(text) | Self::Untyped(text) = self {
            return text;
        }
        let mut text = String::new();
        self.write(&mut text);
        text.into()
    }

    /// An untyped value as a double, as arithmetic takes it. Others stay.
    #[inline]
    pub fn untyped_as_double(self) -> Result<Self> {
        match &self {
            Self::Untyped(text) => from_text(text, Atomic::Double),
            _ => Ok(self),
        }
    }

    /// Casts an atomic value. A name is cast to where prefixes are known.
    pub fn cast(self, to: Atomic) -> Result<Self> {
        use Atomic::*;
        let too_large = |code| error(code, format!("the number is too large for {to}"));
        Ok(match (&self, to) {
            (_, Any) => self,
            _ if Atomic::of(&self) == Some(to) || to == Numeric && self.is_number() => self,
            (_, String) => Self::String(self.into_text()),
            (_, Untyped) => Self::Untyped(self.into_text()),
            (Self::Name(_), _) | (_, Name) => {
                return Err(error("XPTY0004", format!("{} cannot become {to}", self.type_name())));
            }
            (Self::String(text) | Self::Untyped(text), _) => from_text(text, to)?,
            (Self::Boolean(truth), Numeric) => Self::Double(f64::from(*truth)),
            (Self::Boolean(truth), _) => Self::Integer(i64::from(*truth)).cast(to)?,
            (_, Boolean) => Self::Boolean(self.as_double().is_some_and(|value| value.abs() > 0.0)),
            (_, Double) => Self::Double(self.as_double().unwrap_or(f64::NAN)),
            (Self::Double(value), _) if !value.is_finite() => {
                return Err(error(
                    "FOCA0002",
                    format!("{} cannot become {to}", &*self.into_text()),
                ));
            }
            (Self::Double(value), Integer) => {
                Self::Integer(value.to_i64().ok_or_else(|| too_large("FOCA0003"))?)
            }
            (Self::Double(value), _) => {
                Self::Decimal(value.to_string().parse().map_err(|_| too_large("FOCA0001"))?)
            }
            (Self::Decimal(value), _) => {
                Self::Integer(value.trunc().to_i64().ok_or_else(|| too_large("FOCA0003"))?)
            }
            _ => Self::Decimal(self.as_decimal().unwrap_or_default()),
        })
    }
}

#[cold]
fn invalid(text: &str, to: Atomic) -> Error {
    error("FORG0001", format!("{} is not a valid {to}", quoted(text)))
}

fn from_text(whole: &str, to: Atomic) -> Result<Item> {
    let text = whole.trim_matches(is_space);
    let digits = text.strip_prefix(['+', '-']).unwrap_or(text);
    let points = || digits.bytes().filter(|&byte| byte == b'.').count();
    let is_plain = |most_points: usize| {
        digits.bytes().all(|byte| byte.is_ascii_digit() || byte == b'.')
            && points() <= most_points
            && digits.len() > points()
    };
    let too_large = |code| error(code, format!("{} is too large for {to}", quoted(text)));
    match (to, text) {
        (Atomic::Double | Atomic::Numeric, _) => {
            parse_double(text).map(Item::Double).ok_or_else(|| invalid(whole, Atomic::Double))
        }
        (Atomic::Boolean, "true" | "1") => Ok(true.into()),
        (Atomic::Boolean, "false" | "0") => Ok(false.into()),
        (Atomic::Integer, _) if is_plain(0) => {
            text.parse().map(Item::Integer).map_err(|_| too_large("FOCA0003"))
        }
        (Atomic::Decimal, _) if is_plain(1) => {
            text.parse().map(Item::Decimal).map_err(|_| too_large("FOCA0001"))
        }
        _ => Err(invalid(whole, to)),
    }
}

#[inline]
pub fn parse_double(text: &str) -> Option<f64> {
    let plain = kakera_values::parse_number(text.as_bytes());
    if !plain.is_nan() {
        return Some(plain);
    }
    match text.trim_matches(is_space) {
        "INF" | "+INF" => Some(f64::INFINITY),
        "-INF" => Some(f64::NEG_INFINITY),
        "NaN" => Some(f64::NAN),
        // Rust would also read `inf` and `nan`.
        text if text.bytes().all(|byte| b"0123456789+-.eE".contains(&byte)) => text.parse().ok(),
        _ => None,
    }
}

fn nearest_double(value: Decimal) -> f64 {
    // With both operands exact, the division's one rounding is the right one.
    match (i64::try_from(value.mantissa()), 10_i64.checked_pow(value.scale())) {
        (Ok(digits), Some(power)) if digits.unsigned_abs() <= 1 << 53 => {
            digits as f64 / power as f64
        }
        _ => value.to_string().parse().unwrap_or(f64::NAN),
    }
}

fn write_double(value: f64, out: &mut String) -> std::fmt::Result {
    if value.is_infinite() {
        out.write_str(if value > 0.0 { "INF" } else { "-INF" })
    } else if value.is_nan() || value == 0.0 || (1e-6..1e6).contains(&value.abs()) {
        write!(out, "{value}")
    } else {
        let text = format!("{value:E}");
        out.write_str(&if text.contains('.') { text } else { text.replace('E', ".0E") })
    }
}
