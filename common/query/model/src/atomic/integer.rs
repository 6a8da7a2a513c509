//! Integers: 64 bits inline, and up to 100,000 digits on the heap.

use std::{cmp::Ordering, fmt, sync::Arc};

use num_bigint::{BigInt, Sign};
use num_traits::{FromPrimitive, ToPrimitive};
use serde::{Deserialize, Serialize};

/// Bounds the time that one operation can take.
pub(super) const MAX_DIGITS: usize = 100_000;
/// Enough for `MAX_DIGITS`.
pub(super) const MAX_BITS: u64 = 332_193;

/// An operation gives `None` if its result is too large, or if it divides by zero.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Integer(Form);

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
enum Form {
    Small(i64),
    /// Never a value that fits `Small`.
    Big(Arc<BigInt>),
}

macro_rules! operations {
    ($($name:ident $operator:tt $is_division:literal,)*) => {$(
        #[inline]
        pub fn $name(&self, other: &Self) -> Option<Self> {
            if let (Form::Small(left), Form::Small(right)) = (&self.0, &other.0)
                && let Some(result) = left.$name(*right)
            {
                return Some(result.into());
            }
            if $is_division && other.is_zero() {
                return None;
            }
            self.slowly(other, |left, right| left $operator right)
        }
    )*};
}

impl Integer {
    operations! {
        checked_add + false,
        checked_sub - false,
        checked_mul * false,
        checked_div / true,
        checked_rem % true,
    }

    #[cold]
    fn slowly(&self, other: &Self, operation: fn(BigInt, BigInt) -> BigInt) -> Option<Self> {
        Self::from_big(operation(self.to_big(), other.to_big()))
    }

    #[inline]
    pub fn from_i128(value: i128) -> Self {
        i64::try_from(value).map_or_else(|_| Self(Form::Big(Arc::new(value.into()))), Self::from)
    }

    pub(super) fn from_big(value: BigInt) -> Option<Self> {
        (value.bits() <= MAX_BITS).then(|| Self::from_bounded(value))
    }

    pub(super) fn from_bounded(value: BigInt) -> Self {
        value.to_i64().map_or_else(|| Self(Form::Big(Arc::new(value))), Self::from)
    }

    /// The whole part of a finite double.
    pub fn from_f64(value: f64) -> Option<Self> {
        value.to_i64().map(Self::from).or_else(|| Self::from_big(BigInt::from_f64(value)?))
    }

    /// Reads ASCII digits with no sign.
    pub(super) fn from_digits(digits: &str, is_negative: bool) -> Option<Self> {
        let digits = digits.trim_start_matches('0');
        if digits.len() > MAX_DIGITS {
            return None;
        }
        let value = if digits.is_empty() { BigInt::ZERO } else { digits.parse().ok()? };
        Self::from_big(if is_negative { -value } else { value })
    }

    pub(super) fn to_big(&self) -> BigInt {
        match &self.0 {
            Form::Small(value) => (*value).into(),
            Form::Big(value) => BigInt::clone(value),
        }
    }

    #[inline]
    pub fn as_i64(&self) -> Option<i64> {
        if let Form::Small(value) = self.0 { Some(value) } else { None }
    }

    /// The nearest value that fits.
    pub fn saturating_i64(&self) -> i64 {
        self.as_i64().unwrap_or(if self.is_negative() { i64::MIN } else { i64::MAX })
    }

    /// The nearest value that fits.
    pub fn saturating_i128(&self) -> i128 {
        match &self.0 {
            Form::Small(value) => (*value).into(),
            Form::Big(value) => {
                value.to_i128().unwrap_or(if self.is_negative() { i128::MIN } else { i128::MAX })
            }
        }
    }

    #[inline]
    pub fn to_f64(&self) -> f64 {
        match &self.0 {
            Form::Small(value) => *value as f64,
            Form::Big(value) => value.to_f64().unwrap_or(f64::NAN),
        }
    }

    #[inline]
    pub fn is_zero(&self) -> bool {
        matches!(self.0, Form::Small(0))
    }

    pub fn is_negative(&self) -> bool {
        match &self.0 {
            Form::Small(value) => *value < 0,
            Form::Big(value) => value.sign() == Sign::Minus,
        }
    }

    pub fn negated(&self) -> Self {
        match &self.0 {
            Form::Small(value) => Self::from_i128(-i128::from(*value)),
            Form::Big(value) => Self::from_bounded(-&**value),
        }
    }

    #[inline]
    pub(super) fn weight(&self) -> usize {
        if let Form::Big(value) = &self.0 { 48 + value.bits() as usize / 8 } else { 0 }
    }
}

impl From<i64> for Integer {
    #[inline]
    fn from(value: i64) -> Self {
        Self(Form::Small(value))
    }
}

impl Ord for Integer {
    #[inline]
    fn cmp(&self, other: &Self) -> Ordering {
        match (&self.0, &other.0) {
            (Form::Small(left), Form::Small(right)) => left.cmp(right),
            _ => self.to_big().cmp(&other.to_big()),
        }
    }
}

impl PartialOrd for Integer {
    #[inline]
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl fmt::Display for Integer {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.0 {
            Form::Small(value) => value.fmt(out),
            Form::Big(value) => value.fmt(out),
        }
    }
}
