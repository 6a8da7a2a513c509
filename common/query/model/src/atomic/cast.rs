//! Casts between atomic types.

use std::ops::RangeInclusive;

use super::{Atomic, AtomicType, DateTime, Decimal, Duration, Integer, Text, binary, float};
use crate::{Binding, Error, QName, Result, bound_uri, is_ncname, quoted, split_qname};

/// Why a text is not a value of a type.
pub(super) enum Refusal {
    Invalid,
    /// With the error's code.
    TooLarge(&'static str),
}

impl Atomic {
    /// `bindings` resolve a name's prefix, and the empty prefix among them is the default.
    #[inline]
    pub fn cast(&self, to: AtomicType, bindings: &[Binding]) -> Result<Self> {
        match (self, to) {
            (Self::Untyped(text), AtomicType::Double) => {
                float::untyped_to_double(text).map(Self::Double)
            }
            (_, AtomicType::String) => Ok(self.to_text().into()),
            (_, AtomicType::Untyped) => Ok(Self::Untyped(self.to_text())),
            (_, AtomicType::AnyAtomic) => Ok(self.clone()),
            (Self::Untyped(text) | Self::String(text, _), _) => Self::from_text(text, to, bindings),
            _ => self.cast_typed(to),
        }
    }

    /// Casts a string that need not be held as a value.
    pub fn from_text(text: &str, to: AtomicType, bindings: &[Binding]) -> Result<Self> {
        if to == AtomicType::QName {
            let (prefix, local) = split_qname(trim(text)).ok_or_else(|| invalid(text, to))?;
            let unbound = || Error::new("FONS0004", format!("the prefix {prefix} is not declared"));
            let uri = bound_uri(prefix, bindings).ok_or_else(unbound)?;
            return Ok(QName::new(uri, prefix, local).into());
        }
        read(text, to).map_err(|refusal| match refusal {
            Refusal::Invalid => invalid(text, to),
            Refusal::TooLarge(code) => {
                Error::new(code, format_args!("{} is too large for {to}", quoted(text)))
            }
        })
    }

    /// Reads an integer literal.
    pub fn parse_integer(text: &str) -> Result<Self> {
        Self::literal(text, AtomicType::Integer)
    }

    /// Reads a decimal literal.
    pub fn parse_decimal(text: &str) -> Result<Self> {
        Self::literal(text, AtomicType::Decimal)
    }

    /// Reads a double literal.
    pub fn parse_double(text: &str) -> Result<Self> {
        Self::literal(text, AtomicType::Double)
    }

    fn literal(text: &str, kind: AtomicType) -> Result<Self> {
        Self::from_text(text, kind, &[]).map_err(|error| {
            if error.is("FORG0001") { error } else { Error::new("FOAR0002", error.message()) }
        })
    }

    fn cast_typed(&self, to: AtomicType) -> Result<Self> {
        use AtomicType as Type;
        let from = self.kind();
        match (self, to.primitive()) {
            _ if from == to || to == Type::Numeric && self.is_numeric() => Ok(self.clone()),
            (_, Type::String | Type::Error) => Self::from_text(&self.to_text(), to, &[]),
            (Self::Boolean(truth), Type::Numeric) => Ok(f64::from(*truth).into()),
            (Self::Boolean(truth), Type::Decimal | Type::Float | Type::Double) => {
                Self::from(i64::from(*truth)).cast_typed(to)
            }
            (_, Type::Boolean) if self.is_numeric() => self.effective_boolean().map(Self::Boolean),
            (_, Type::Double) if let Some(value) = self.to_f64() => Ok(Self::Double(value)),
            (_, Type::Float) if let Some(value) = self.to_f32() => Ok(Self::Float(value)),
            (_, Type::Decimal) if self.is_numeric() => self.cast_to_exact(to),
            (Self::Duration(value, _), Type::Duration) => {
                Ok(Self::Duration(value.reduced_to(to), to))
            }
            (Self::DateTime(value, _), _) if is_calendar_cast(from, to) => {
                if to == Type::DateTimeStamp && value.timezone().is_none() {
                    return Err(invalid(&self.to_text(), to));
                }
                Ok(Self::DateTime(value.reduced_to(to), to))
            }
            (Self::Binary(bytes, _), Type::HexBinary | Type::Base64Binary) => {
                Ok(Self::Binary(bytes.clone(), to))
            }
            _ => Err(Error::new("XPTY0004", format_args!("{from} cannot become {to}"))),
        }
    }

    /// Casts a number to a decimal or to an integer type.
    fn cast_to_exact(&self, to: AtomicType) -> Result<Self> {
        let infinite = || Error::new("FOCA0002", format_args!("{self} cannot become {to}"));
        if to == AtomicType::Decimal {
            let value = match self {
                Self::Double(value) => Decimal::from_shortest(*value),
                Self::Float(value) => Decimal::from_shortest(*value),
                _ => self.to_decimal(),
            };
            return value.map(Self::Decimal).ok_or_else(infinite);
        }
        let value = match self {
            Self::Integer(value, _) => value.clone(),
            Self::Decimal(value) => value.truncated(),
            _ => self.to_f64().and_then(Integer::from_f64).ok_or_else(infinite)?,
        };
        restrict(value, to).map_err(|_| invalid(&self.to_text(), to))
    }
}

fn is_calendar_cast(from: AtomicType, to: AtomicType) -> bool {
    use AtomicType::*;
    match to.primitive() {
        Time => from.derives_from(DateTime),
        DateTime | Date | GYearMonth | GYear | GMonthDay | GDay | GMonth => {
            from.derives_from(DateTime) || from == Date
        }
        _ => false,
    }
}

#[cold]
pub(super) fn invalid(text: &str, to: AtomicType) -> Error {
    let to = if to == AtomicType::Numeric { AtomicType::Double } else { to };
    Error::new("FORG0001", format_args!("{} is not a valid {to}", quoted(text)))
}

#[inline]
fn read(whole: &str, to: AtomicType) -> std::result::Result<Atomic, Refusal> {
    use AtomicType as Type;
    let text = trim(whole);
    let value = match to.primitive() {
        Type::Double | Type::Numeric => float::text_to_double(text).map(Atomic::Double),
        Type::Float => float::parse(text).map(Atomic::Float),
        Type::Decimal if to == Type::Decimal => Some(Atomic::Decimal(read_decimal(text)?)),
        Type::Decimal => Some(restrict(read_integer(text)?, to)?),
        Type::String => read_string(whole, to).map(|text| Atomic::String(text, to)),
        Type::Untyped | Type::AnyAtomic => Some(Atomic::Untyped(whole.into())),
        Type::AnyUri => Some(Atomic::AnyUri(collapse_space(text))),
        Type::Boolean => match text {
            "true" | "1" => Some(true.into()),
            "false" | "0" => Some(false.into()),
            _ => None,
        },
        Type::Duration => Some(Atomic::Duration(Duration::parse(text, to)?, to)),
        Type::HexBinary | Type::Base64Binary => {
            binary::parse(text, to).map(|bytes| Atomic::Binary(bytes.into(), to))
        }
        Type::QName | Type::Notation | Type::Error => None,
        _ => Some(Atomic::DateTime(DateTime::parse(text, to)?, to)),
    };
    value.ok_or(Refusal::Invalid)
}

#[inline]
fn split_sign(text: &str) -> (bool, &str) {
    match text.as_bytes().first() {
        Some(sign @ (b'+' | b'-')) => (*sign == b'-', &text[1..]),
        _ => (false, text),
    }
}

#[inline]
fn is_digits(text: &str) -> bool {
    text.bytes().all(|byte| byte.is_ascii_digit())
}

#[inline]
fn read_integer(text: &str) -> std::result::Result<Integer, Refusal> {
    if let Ok(value) = text.parse::<i64>() {
        return Ok(value.into());
    }
    let (is_negative, digits) = split_sign(text);
    if digits.is_empty() || !is_digits(digits) {
        return Err(Refusal::Invalid);
    }
    Integer::from_digits(digits, is_negative).ok_or(Refusal::TooLarge("FOCA0003"))
}

#[inline]
fn read_decimal(text: &str) -> std::result::Result<Decimal, Refusal> {
    let (is_negative, digits) = split_sign(text);
    let (whole, rest) = digits.split_at(digits.bytes().take_while(u8::is_ascii_digit).count());
    let fraction = rest.strip_prefix('.').unwrap_or(rest);
    if whole.len() + fraction.len() == 0 || !is_digits(fraction) {
        return Err(Refusal::Invalid);
    }
    Decimal::from_digits(whole, fraction, is_negative).ok_or(Refusal::TooLarge("FOCA0001"))
}

#[inline]
fn restrict(value: Integer, to: AtomicType) -> std::result::Result<Atomic, Refusal> {
    if to == AtomicType::Integer || range(to).contains(&value.saturating_i128()) {
        return Ok(Atomic::Integer(value, to));
    }
    Err(Refusal::Invalid)
}

fn range(kind: AtomicType) -> RangeInclusive<i128> {
    use AtomicType::*;
    let signed = |bits: u32| -(1 << (bits - 1))..=(1 << (bits - 1)) - 1;
    let unsigned = |bits: u32| 0..=(1 << bits) - 1;
    match kind {
        Long => signed(64),
        Int => signed(32),
        Short => signed(16),
        Byte => signed(8),
        UnsignedLong => unsigned(64),
        UnsignedInt => unsigned(32),
        UnsignedShort => unsigned(16),
        UnsignedByte => unsigned(8),
        NonPositiveInteger => i128::MIN..=0,
        NegativeInteger => i128::MIN..=-1,
        NonNegativeInteger => 0..=i128::MAX,
        PositiveInteger => 1..=i128::MAX,
        _ => i128::MIN..=i128::MAX,
    }
}

fn read_string(text: &str, to: AtomicType) -> Option<Text> {
    let token = trim(text);
    let is_valid = match to {
        AtomicType::String => return Some(text.into()),
        AtomicType::NormalizedString => return Some(text.replace(is_space, " ").into()),
        AtomicType::Token => return Some(collapse_space(text)),
        AtomicType::Language => is_language(token),
        AtomicType::NmToken => kakera_xml::is_name_token(token),
        AtomicType::Name => kakera_xml::is_name(token),
        _ => is_ncname(token),
    };
    is_valid.then(|| token.into())
}

fn is_language(text: &str) -> bool {
    text.split('-').enumerate().all(|(index, part)| {
        (1..=8).contains(&part.len())
            && part
                .bytes()
                .all(|byte| byte.is_ascii_alphabetic() || index > 0 && byte.is_ascii_digit())
    })
}

#[inline]
fn trim(text: &str) -> &str {
    match text.as_bytes() {
        [first, .., last] if *first > b' ' && *last > b' ' => text,
        _ => text.trim_matches(is_space),
    }
}

/// Whether it is one of XML's four whitespace characters.
#[inline]
pub fn is_space(letter: char) -> bool {
    matches!(letter, ' ' | '\t' | '\n' | '\r')
}

/// Whether XML 1.0 allows the character.
#[inline]
pub fn is_xml_character(letter: char) -> bool {
    matches!(letter, '\t' | '\n' | '\r' | ' '..='\u{FFFD}' | '\u{10000}'..)
}

/// Drops the whitespace at the ends, and makes each other run of it one space.
pub fn collapse_space(text: &str) -> Text {
    let text = trim(text);
    if !text.contains(is_space) {
        return text.into();
    }
    let mut collapsed = String::with_capacity(text.len());
    kakera_values::normalize_space(text, &mut collapsed);
    collapsed.into()
}
