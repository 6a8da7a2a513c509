//! Atomic values, with their casts, comparisons and arithmetic. The implicit timezone is always
//! UTC, so that an answer never depends on the process that computes it.

mod arithmetic;
mod binary;
mod calendar;
mod cast;
mod compare;
mod date_time;
mod decimal;
mod duration;
mod float;
mod hash;
mod integer;
#[cfg(test)]
mod tests;
mod types;

use std::{fmt, sync::Arc};

use serde::{Deserialize, Serialize};

pub use self::{
    arithmetic::{Arithmetic, calculate, negate},
    calendar::Date,
    cast::{collapse_space, is_space, is_xml_character},
    compare::{Comparison, compare_general, compare_values, is_same_key, is_same_value, order},
    date_time::DateTime,
    decimal::{Decimal, Rounding},
    duration::Duration,
    float::{text_to_double, untyped_to_double},
    hash::{key_hash, value_hash},
    integer::Integer,
    types::AtomicType,
};
use crate::{Error, QName, Result};

/// A string that is cheap to clone. Up to 15 bytes are held inline.
pub type Text = ecow::EcoString;

/// A variant that serves several types carries the value's own. `==` compares representations:
/// the language's comparisons are [`compare_values`] and its neighbours.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub enum Atomic {
    Untyped(Text),
    String(Text, AtomicType),
    AnyUri(Text),
    Boolean(bool),
    Integer(Integer, AtomicType),
    Decimal(Decimal),
    Float(f32),
    Double(f64),
    Duration(Duration, AtomicType),
    /// Dates, times and the Gregorian fragments too.
    DateTime(DateTime, AtomicType),
    QName(QName),
    Binary(Arc<[u8]>, AtomicType),
}

const _: () = assert!(size_of::<Atomic>() <= 24);

impl Atomic {
    #[inline]
    pub fn kind(&self) -> AtomicType {
        match self {
            Self::Untyped(_) => AtomicType::Untyped,
            Self::AnyUri(_) => AtomicType::AnyUri,
            Self::Boolean(_) => AtomicType::Boolean,
            Self::Decimal(_) => AtomicType::Decimal,
            Self::Float(_) => AtomicType::Float,
            Self::Double(_) => AtomicType::Double,
            Self::QName(_) => AtomicType::QName,
            Self::String(_, kind)
            | Self::Integer(_, kind)
            | Self::Duration(_, kind)
            | Self::DateTime(_, kind)
            | Self::Binary(_, kind) => *kind,
        }
    }

    /// The value cast to `xs:string`.
    #[inline]
    pub fn to_text(&self) -> Text {
        match self.as_text() {
            Some(text) => text.clone(),
            None => ecow::eco_format!("{self}"),
        }
    }

    /// The text of an untyped value, a string or a URI.
    #[inline]
    pub fn as_text(&self) -> Option<&Text> {
        match self {
            Self::Untyped(text) | Self::String(text, _) | Self::AnyUri(text) => Some(text),
            _ => None,
        }
    }

    #[inline]
    pub fn as_str(&self) -> Option<&str> {
        self.as_text().map(Text::as_str)
    }

    /// An integer that fits.
    #[inline]
    pub fn as_i64(&self) -> Option<i64> {
        if let Self::Integer(value, _) = self { value.as_i64() } else { None }
    }

    /// A number's nearest double.
    #[inline]
    pub fn to_f64(&self) -> Option<f64> {
        match self {
            Self::Double(value) => Some(*value),
            Self::Integer(value, _) => Some(value.to_f64()),
            Self::Decimal(value) => Some(value.to_f64()),
            Self::Float(value) => Some(f64::from(*value)),
            _ => None,
        }
    }

    /// A number's nearest float.
    pub fn to_f32(&self) -> Option<f32> {
        match self {
            Self::Float(value) => Some(*value),
            Self::Double(value) => Some(*value as f32),
            _ => self.to_decimal().map(|value| value.to_f32()),
        }
    }

    /// An integer or a decimal.
    #[inline]
    pub fn to_decimal(&self) -> Option<Decimal> {
        match self {
            Self::Integer(value, _) => Some(value.into()),
            Self::Decimal(value) => Some(value.clone()),
            _ => None,
        }
    }

    #[inline]
    pub fn is_numeric(&self) -> bool {
        matches!(self, Self::Integer(..) | Self::Decimal(_) | Self::Float(_) | Self::Double(_))
    }

    #[inline]
    pub fn is_nan(&self) -> bool {
        match self {
            Self::Double(value) => value.is_nan(),
            Self::Float(value) => value.is_nan(),
            _ => false,
        }
    }

    #[inline]
    pub fn effective_boolean(&self) -> Result<bool> {
        Ok(match self {
            Self::Boolean(truth) => *truth,
            Self::Untyped(text) | Self::String(text, _) | Self::AnyUri(text) => !text.is_empty(),
            Self::Integer(value, _) => !value.is_zero(),
            Self::Decimal(value) => !value.is_zero(),
            Self::Float(value) => value.abs() > 0.0,
            Self::Double(value) => value.abs() > 0.0,
            _ => {
                let kind = self.kind();
                return Err(Error::new("FORG0006", format_args!("{kind} is not true or false")));
            }
        })
    }

    /// About how many bytes the value holds on the heap.
    #[inline]
    pub fn weight(&self) -> usize {
        const HEADER: usize = 16;
        match self {
            Self::Untyped(text) | Self::String(text, _) | Self::AnyUri(text)
                if text.len() > Text::INLINE_LIMIT =>
            {
                HEADER + text.len()
            }
            Self::Integer(value, _) => value.weight(),
            Self::Decimal(value) => value.weight(),
            Self::QName(name) => 4 * HEADER + name.uri().len() + name.local().len(),
            Self::Binary(bytes, _) => HEADER + bytes.len(),
            _ => 0,
        }
    }
}

impl fmt::Display for Atomic {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Untyped(text) | Self::String(text, _) | Self::AnyUri(text) => out.write_str(text),
            Self::Boolean(truth) => truth.fmt(out),
            Self::Integer(value, _) => value.fmt(out),
            Self::Decimal(value) => value.fmt(out),
            Self::Float(value) => float::write(*value, (1e-6..1e6).contains(&value.abs()), out),
            Self::Double(value) => float::write(*value, (1e-6..1e6).contains(&value.abs()), out),
            Self::Duration(value, kind) => value.write(*kind, out),
            Self::DateTime(value, kind) => value.write(*kind, out),
            Self::QName(name) => name.fmt(out),
            Self::Binary(bytes, kind) => binary::write(bytes, *kind, out),
        }
    }
}

macro_rules! atomics_from {
    ($($value:ident: $from:ty => $atomic:expr,)*) => {$(
        impl From<$from> for Atomic {
            #[inline]
            fn from($value: $from) -> Self {
                $atomic
            }
        }
    )*};
}

atomics_from! {
    truth: bool => Self::Boolean(truth),
    value: i64 => Self::Integer(value.into(), AtomicType::Integer),
    count: usize => Self::Integer(Integer::from_i128(count as i128), AtomicType::Integer),
    value: Integer => Self::Integer(value, AtomicType::Integer),
    value: Decimal => Self::Decimal(value),
    value: f64 => Self::Double(value),
    text: &str => Self::String(text.into(), AtomicType::String),
    text: String => Self::String(text.into(), AtomicType::String),
    text: Text => Self::String(text, AtomicType::String),
    name: QName => Self::QName(name),
}
