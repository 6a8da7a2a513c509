//! Exact decimals: 28 digits inline, and on the heap up to 100,000 digits with 2,000 places.

use std::{cmp::Ordering, fmt, sync::Arc};

use num_bigint::BigInt;
use num_traits::{Signed, ToPrimitive, Zero};
use serde::{Deserialize, Serialize};

use super::{Integer, integer::MAX_BITS, integer::MAX_DIGITS};

/// A result with more places is rounded. Any double fits exactly.
const MAX_PLACES: u32 = 2_000;
const INLINE_DIGITS: u32 = 28;
/// A quotient has this many places, unless an operand has more.
const QUOTIENT_PLACES: u32 = 18;

const POWERS_OF_TEN: [i128; 39] = {
    let mut powers = [1; 39];
    let mut index = 1;
    while index < powers.len() {
        powers[index] = powers[index - 1] * 10;
        index += 1;
    }
    powers
};

/// Digits, of which `places` follow the point. There is no zero at the end of those, so equal values
/// have one form. An operation gives `None` if its result is too large, or if it divides by zero.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Decimal(Form);

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
enum Form {
    /// The digits have 96 bits.
    Small {
        low: u64,
        high: i32,
        places: u8,
    },
    Big(Arc<BigInt>, u32),
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Rounding {
    Floor,
    Ceiling,
    TowardZero,
    /// To the nearest, with halves going toward positive infinity.
    HalfUp,
    HalfEven,
}

impl Decimal {
    /// `digits` divided by ten to the power of `places`.
    #[inline]
    pub fn new(mut digits: i128, mut places: u32) -> Self {
        // Division is far cheaper on 64 bits.
        if let Ok(mut narrow) = i64::try_from(digits) {
            while places > 0 && narrow % 10 == 0 {
                narrow /= 10;
                places -= 1;
            }
            digits = narrow.into();
        } else {
            while places > 0 && digits & 1 == 0 && digits % 10 == 0 {
                digits /= 10;
                places -= 1;
            }
        }
        match i32::try_from(digits >> 64) {
            Ok(high) if places <= INLINE_DIGITS => {
                Self(Form::Small { low: digits as u64, high, places: places as u8 })
            }
            _ => Self(Form::Big(Arc::new(digits.into()), places)),
        }
    }

    fn from_big(mut digits: BigInt, mut places: u32) -> Option<Self> {
        if places > MAX_PLACES {
            digits = divide(digits, big_power(places - MAX_PLACES), Rounding::HalfEven);
            places = MAX_PLACES;
        }
        (digits.bits() <= MAX_BITS).then(|| Self::from_bounded(digits, places))
    }

    fn from_bounded(mut digits: BigInt, mut places: u32) -> Self {
        loop {
            if let Some(narrow) = digits.to_i128() {
                return Self::new(narrow, places);
            } else if places == 0 || !(&digits % 10_u32).is_zero() {
                return Self(Form::Big(Arc::new(digits), places));
            }
            digits /= 10_u32;
            places -= 1;
        }
    }

    /// Reads the ASCII digits before and after the point.
    #[inline]
    pub(super) fn from_digits(whole: &str, fraction: &str, is_negative: bool) -> Option<Self> {
        if whole.len() + fraction.len() <= 18 {
            let append = |value: i64, digit: u8| value * 10 + i64::from(digit - b'0');
            let digits = fraction.bytes().fold(whole.bytes().fold(0, append), append);
            let digits = if is_negative { -digits } else { digits };
            return Some(Self::new(digits.into(), fraction.len() as u32));
        }
        let fraction = &fraction[..fraction.len().min(2 * MAX_PLACES as usize)];
        let digits = Integer::from_digits(&[whole, fraction].concat(), is_negative)?;
        Self::from_big(digits.to_big(), fraction.len() as u32)
    }

    /// The shortest decimal that reads back as this float or double. `None` if it is not finite.
    pub fn from_shortest(value: impl fmt::Display + Into<f64> + Copy) -> Option<Self> {
        let wide: f64 = value.into();
        // No shorter decimal reads back as so small a whole number, even as a float.
        if wide.abs() < 1e7 && f64::from(wide as i32) == wide {
            return Some((wide as i64).into());
        }
        let text = wide.is_finite().then(|| value.to_string())?;
        let digits = text.trim_start_matches('-');
        let (whole, fraction) = digits.split_once('.').unwrap_or((digits, ""));
        Self::from_digits(whole, fraction, digits.len() < text.len())
    }

    /// The exact value of a double. `None` if it is not finite.
    pub fn from_exact(value: f64) -> Option<Self> {
        let (mantissa, exponent, sign) = num_traits::float::FloatCore::integer_decode(value);
        let digits = BigInt::from(mantissa as i64 * i64::from(sign));
        let power = u32::from(exponent.unsigned_abs());
        match exponent {
            _ if !value.is_finite() => None,
            _ if value == 0.0 => Some(Self::new(0, 0)),
            0.. => Self::from_big(digits << power, 0),
            _ => Self::from_big(digits * BigInt::from(5).pow(power), power),
        }
    }

    /// The number of digits after the point.
    #[inline]
    pub fn places(&self) -> u32 {
        match self.0 {
            Form::Small { places, .. } => places.into(),
            Form::Big(_, places) => places,
        }
    }

    /// The digits with `places` of them after the point, if that is no fewer and they fit.
    #[inline]
    pub fn scaled(&self, places: u32) -> Option<i128> {
        let Form::Small { low, high, places: own } = self.0 else { return None };
        let digits = i128::from(high) << 64 | i128::from(low);
        match places.checked_sub(own.into())? {
            0 => Some(digits),
            more => digits.checked_mul(*POWERS_OF_TEN.get(more as usize)?),
        }
    }

    /// `places` is no fewer than the value's own.
    fn scaled_big(&self, places: u32) -> BigInt {
        let digits = match &self.0 {
            Form::Small { .. } => self.scaled(self.places()).unwrap_or_default().into(),
            Form::Big(digits, _) => BigInt::clone(digits),
        };
        digits * big_power(places - self.places())
    }

    /// Applies an operation to both values' digits, with their points aligned.
    #[inline]
    fn aligned(
        &self,
        other: &Self,
        narrow: impl Fn(i128, i128) -> Option<i128>,
        wide: fn(BigInt, BigInt) -> BigInt,
    ) -> Option<Self> {
        let places = self.places().max(other.places());
        match self.scaled(places).zip(other.scaled(places)).and_then(|(a, b)| narrow(a, b)) {
            Some(digits) => Some(Self::new(digits, places)),
            None => Self::from_big(wide(self.scaled_big(places), other.scaled_big(places)), places),
        }
    }

    pub fn checked_add(&self, other: &Self) -> Option<Self> {
        self.aligned(other, i128::checked_add, |left, right| left + right)
    }

    pub fn checked_sub(&self, other: &Self) -> Option<Self> {
        self.aligned(other, i128::checked_sub, |left, right| left - right)
    }

    pub fn checked_rem(&self, other: &Self) -> Option<Self> {
        if other.is_zero() {
            return None;
        }
        self.aligned(other, i128::checked_rem, |left, right| left % right)
    }

    pub fn checked_mul(&self, other: &Self) -> Option<Self> {
        let (left, right) = (self.places(), other.places());
        match self.scaled(left).zip(other.scaled(right)).and_then(|(a, b)| a.checked_mul(b)) {
            Some(digits) => Some(Self::new(digits, left + right)),
            None => Self::from_big(self.scaled_big(left) * other.scaled_big(right), left + right),
        }
    }

    pub fn checked_div(&self, other: &Self) -> Option<Self> {
        let places = QUOTIENT_PLACES.max(self.places()).max(other.places());
        self.quotient(other, places, Rounding::HalfEven)
    }

    /// The quotient, rounded once to `places`.
    pub fn quotient(&self, other: &Self, places: u32, rounding: Rounding) -> Option<Self> {
        if other.is_zero() {
            return None;
        }
        let below = other.places().max(self.places().saturating_sub(places));
        match self.scaled(below + places).zip(other.scaled(below)) {
            Some((left, right)) => Some(Self::new(divide(left, right, rounding), places)),
            None => {
                let (left, right) = (self.scaled_big(below + places), other.scaled_big(below));
                Self::from_big(divide(left, right, rounding), places)
            }
        }
    }

    /// Rounds to `places` after the point, or before it if that is negative.
    pub fn round(&self, places: i64, rounding: Rounding) -> Self {
        let own = self.places();
        if places >= own.into() {
            return self.clone();
        }
        // Beyond the largest value's digits, every place gives the same.
        let zeros = places.min(0).unsigned_abs().min(MAX_DIGITS as u64 + 2) as u32;
        let places = places.max(0) as u32;
        let dropped = own - places + zeros;
        match self.scaled(own).filter(|_| dropped <= INLINE_DIGITS) {
            Some(digits) => {
                let kept = divide(digits, POWERS_OF_TEN[dropped as usize], rounding);
                Self::new(kept * POWERS_OF_TEN[zeros as usize], places)
            }
            None => {
                let kept = divide(self.scaled_big(own), big_power(dropped), rounding);
                Self::from_bounded(kept * big_power(zeros), places)
            }
        }
    }

    /// The value times a power of ten.
    pub fn shifted(&self, power: i64) -> Option<Self> {
        let zeros = u32::try_from(power.unsigned_abs())
            .ok()
            .filter(|zeros| u64::from(*zeros) < MAX_BITS)?;
        match power {
            0 => Some(self.clone()),
            ..0 => self.checked_mul(&Self::new(1, zeros)),
            _ => Self::from_big(self.scaled_big(self.places() + zeros), self.places()),
        }
    }

    /// The whole part.
    pub fn truncated(&self) -> Integer {
        let whole = self.round(0, Rounding::TowardZero);
        whole
            .scaled(0)
            .map_or_else(|| Integer::from_bounded(whole.scaled_big(0)), Integer::from_i128)
    }

    /// The nearest double.
    #[inline]
    pub fn to_f64(&self) -> f64 {
        let places = self.places();
        match self.scaled(places) {
            // With both operands exact, the division's one rounding is the right one.
            Some(digits) if digits.unsigned_abs() <= 1 << 53 && places <= 18 => {
                digits as i64 as f64 / POWERS_OF_TEN[places as usize] as i64 as f64
            }
            _ => self.to_string().parse().unwrap_or(f64::NAN),
        }
    }

    /// The nearest float.
    pub fn to_f32(&self) -> f32 {
        let places = self.places();
        match self.scaled(places) {
            Some(digits) if digits.unsigned_abs() <= 1 << 24 && places <= 10 => {
                digits as f32 / POWERS_OF_TEN[places as usize] as f32
            }
            _ => self.to_string().parse().unwrap_or(f32::NAN),
        }
    }

    #[inline]
    pub fn is_zero(&self) -> bool {
        matches!(self.0, Form::Small { low: 0, high: 0, .. })
    }

    pub fn is_negative(&self) -> bool {
        match &self.0 {
            Form::Small { high, .. } => *high < 0,
            Form::Big(digits, _) => digits.is_negative(),
        }
    }

    pub fn negated(&self) -> Self {
        let places = self.places();
        match self.scaled(places) {
            Some(digits) => Self::new(-digits, places),
            None => Self::from_bounded(-self.scaled_big(places), places),
        }
    }

    #[inline]
    pub(super) fn weight(&self) -> usize {
        if let Form::Big(digits, _) = &self.0 { 48 + digits.bits() as usize / 8 } else { 0 }
    }
}

fn big_power(zeros: u32) -> BigInt {
    BigInt::from(10).pow(zeros)
}

/// The divisor is not zero.
fn divide<N: Signed + Ord + Clone>(dividend: N, divisor: N, rounding: Rounding) -> N {
    let is_negative = dividend.is_negative() != divisor.is_negative();
    let quotient = dividend.clone() / divisor.clone();
    let rest = (dividend - quotient.clone() * divisor.clone()).abs();
    if rest.is_zero() {
        return quotient;
    }
    let goes_outward = match (rounding, rest.cmp(&(divisor.abs() - rest.clone()))) {
        (Rounding::TowardZero, _) => false,
        (Rounding::Floor, _) => is_negative,
        (Rounding::Ceiling, _) | (Rounding::HalfUp, Ordering::Equal) => !is_negative,
        (Rounding::HalfEven, Ordering::Equal) => {
            !(quotient.clone() % (N::one() + N::one())).is_zero()
        }
        (_, side) => side == Ordering::Greater,
    };
    match (goes_outward, is_negative) {
        (false, _) => quotient,
        (true, false) => quotient + N::one(),
        (true, true) => quotient - N::one(),
    }
}

impl From<i64> for Decimal {
    #[inline]
    fn from(value: i64) -> Self {
        Self::new(value.into(), 0)
    }
}

impl From<&Integer> for Decimal {
    #[inline]
    fn from(value: &Integer) -> Self {
        value.as_i64().map_or_else(|| Self::from_bounded(value.to_big(), 0), Self::from)
    }
}

impl Ord for Decimal {
    fn cmp(&self, other: &Self) -> Ordering {
        let places = self.places().max(other.places());
        match self.scaled(places).zip(other.scaled(places)) {
            Some((left, right)) => left.cmp(&right),
            None => self.scaled_big(places).cmp(&other.scaled_big(places)),
        }
    }
}

impl PartialOrd for Decimal {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl fmt::Display for Decimal {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let places = self.places() as usize;
        let width = places + 1;
        let digits = match self.scaled(self.places()) {
            Some(digits) => ecow::eco_format!("{:0width$}", digits.unsigned_abs()),
            None => ecow::eco_format!("{:0width$}", self.scaled_big(self.places()).magnitude()),
        };
        let (whole, fraction) = digits.split_at(digits.len() - places);
        let sign = if self.is_negative() { "-" } else { "" };
        write!(out, "{sign}{whole}{}{fraction}", if places > 0 { "." } else { "" })
    }
}
