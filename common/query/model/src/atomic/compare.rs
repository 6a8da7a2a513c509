//! Comparisons of atomic values.

use std::cmp::Ordering;

use serde::{Deserialize, Serialize};

use super::{Atomic, AtomicType, Decimal, untyped_to_double};
use crate::{Binding, Collation, Error, Result};

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Comparison {
    Equal,
    NotEqual,
    Less,
    LessOrEqual,
    Greater,
    GreaterOrEqual,
}

impl Comparison {
    /// The comparison that says the same of swapped operands.
    pub fn flipped(self) -> Self {
        match self {
            Self::Less => Self::Greater,
            Self::LessOrEqual => Self::GreaterOrEqual,
            Self::Greater => Self::Less,
            Self::GreaterOrEqual => Self::LessOrEqual,
            equality => equality,
        }
    }

    #[inline]
    pub fn holds(self, ordering: Ordering) -> bool {
        match self {
            Self::Equal => ordering.is_eq(),
            Self::NotEqual => ordering.is_ne(),
            Self::Less => ordering.is_lt(),
            Self::LessOrEqual => ordering.is_le(),
            Self::Greater => ordering.is_gt(),
            Self::GreaterOrEqual => ordering.is_ge(),
        }
    }

    #[inline]
    pub fn is_equality(self) -> bool {
        matches!(self, Self::Equal | Self::NotEqual)
    }

    /// Compares as IEEE 754 does.
    #[inline]
    pub fn holds_for_doubles(self, left: f64, right: f64) -> bool {
        left.partial_cmp(&right).map_or(self == Self::NotEqual, |ordering| self.holds(ordering))
    }
}

enum Relation {
    Ordered(Ordering),
    /// Two numbers, of which one at least is NaN.
    Unordered,
    /// Values that are equal or not, but have no order.
    Equal(bool),
    Incomparable,
}

/// An untyped value counts as a string.
#[inline]
fn relate(left: &Atomic, right: &Atomic, collation: &Collation) -> Relation {
    match (left, right) {
        (Atomic::Integer(left, _), Atomic::Integer(right, _)) => Relation::Ordered(left.cmp(right)),
        (Atomic::Double(left), Atomic::Double(right)) => relate_doubles(*left, *right),
        _ => match left.as_str().zip(right.as_str()) {
            Some((left, right)) => Relation::Ordered(collation.compare(left, right)),
            None => relate_others(left, right),
        },
    }
}

#[inline]
fn relate_doubles(left: f64, right: f64) -> Relation {
    left.partial_cmp(&right).map_or(Relation::Unordered, Relation::Ordered)
}

fn relate_others(left: &Atomic, right: &Atomic) -> Relation {
    use Relation::{Equal, Incomparable, Ordered};
    match (left, right) {
        (Atomic::Double(_), _) | (_, Atomic::Double(_)) => {
            left.to_f64().zip(right.to_f64()).map_or(Incomparable, |(a, b)| relate_doubles(a, b))
        }
        (Atomic::Float(_), _) | (_, Atomic::Float(_)) => {
            let floats = left.to_f32().zip(right.to_f32());
            floats.map_or(Incomparable, |(a, b)| relate_doubles(a.into(), b.into()))
        }
        (Atomic::Boolean(left), Atomic::Boolean(right)) => Ordered(left.cmp(right)),
        (Atomic::DateTime(left, kind), Atomic::DateTime(right, other))
            if kind.primitive() == other.primitive() =>
        {
            use AtomicType::{Date, DateTime, Time};
            match kind.primitive() {
                DateTime | Date | Time => Ordered(left.instant().cmp(&right.instant())),
                _ => Equal(left.instant() == right.instant()),
            }
        }
        (Atomic::Duration(left, kind), Atomic::Duration(right, other)) => {
            if kind != other || *kind == AtomicType::Duration {
                return Equal(left == right);
            }
            Ordered((left.months(), left.nanos()).cmp(&(right.months(), right.nanos())))
        }
        (Atomic::QName(left), Atomic::QName(right)) => Equal(left == right),
        (Atomic::Binary(left, kind), Atomic::Binary(right, other)) if kind == other => {
            Ordered(left.cmp(right))
        }
        _ => left
            .to_decimal()
            .zip(right.to_decimal())
            .map_or(Incomparable, |(a, b)| Ordered(a.cmp(&b))),
    }
}

#[cold]
fn incomparable(left: &Atomic, right: &Atomic) -> Error {
    let (left, right) = (left.kind(), right.kind());
    if left == right {
        return Error::new("XPTY0004", format_args!("values of {left} have no order"));
    }
    Error::new("XPTY0004", format_args!("{left} cannot be compared with {right}"))
}

/// `eq` and its kin. An untyped value counts as a string.
#[inline]
pub fn compare_values(
    comparison: Comparison,
    left: &Atomic,
    right: &Atomic,
    collation: &Collation,
) -> Result<bool> {
    if comparison.is_equality()
        && let Some((left, right)) = left.as_str().zip(right.as_str())
    {
        return Ok(collation.equals(left, right) == (comparison == Comparison::Equal));
    }
    match relate(left, right, collation) {
        Relation::Ordered(ordering) => Ok(comparison.holds(ordering)),
        Relation::Unordered => Ok(comparison == Comparison::NotEqual),
        Relation::Equal(is_equal) if comparison.is_equality() => {
            Ok(is_equal == (comparison == Comparison::Equal))
        }
        _ => Err(incomparable(left, right)),
    }
}

/// `=` and its kin, for one pair. An untyped value takes the other's type, with `bindings` if that
/// is a name.
#[inline]
pub fn compare_general(
    comparison: Comparison,
    left: &Atomic,
    right: &Atomic,
    collation: &Collation,
    bindings: &[Binding],
) -> Result<bool> {
    match (left, right) {
        (Atomic::Untyped(_) | Atomic::String(..), Atomic::Untyped(_) | Atomic::String(..)) => {
            compare_values(comparison, left, right, collation)
        }
        (Atomic::Untyped(text), _) => match right.to_f64() {
            Some(right) => Ok(comparison.holds_for_doubles(untyped_to_double(text)?, right)),
            None => compare_values(comparison, &like(text, right, bindings)?, right, collation),
        },
        (_, Atomic::Untyped(text)) => match left.to_f64() {
            Some(left) => Ok(comparison.holds_for_doubles(left, untyped_to_double(text)?)),
            None => compare_values(comparison, left, &like(text, left, bindings)?, collation),
        },
        _ => compare_values(comparison, left, right, collation),
    }
}

fn like(text: &str, other: &Atomic, bindings: &[Binding]) -> Result<Atomic> {
    match other {
        Atomic::Duration(_, kind) => Atomic::from_text(text, *kind, bindings),
        _ => Atomic::from_text(text, other.kind().primitive(), bindings),
    }
}

/// The order of a sort, in which NaN is least. An untyped value counts as a string.
#[inline]
pub fn order(left: &Atomic, right: &Atomic, collation: &Collation) -> Result<Ordering> {
    match relate(left, right, collation) {
        Relation::Ordered(ordering) => Ok(ordering),
        Relation::Unordered => Ok(right.is_nan().cmp(&left.is_nan())),
        _ => Err(incomparable(left, right)),
    }
}

/// Equality as grouping has it: NaN is itself, and values that cannot be compared differ.
#[inline]
pub fn is_same_value(left: &Atomic, right: &Atomic, collation: &Collation) -> bool {
    if let Some((left, right)) = left.as_str().zip(right.as_str()) {
        return collation.equals(left, right);
    }
    match relate(left, right, collation) {
        Relation::Ordered(ordering) => ordering.is_eq(),
        Relation::Unordered => left.is_nan() && right.is_nan(),
        Relation::Equal(is_equal) => is_equal,
        Relation::Incomparable => false,
    }
}

/// Equality of a map's keys. Numbers are compared exactly, and no timezone is implied.
#[inline]
pub fn is_same_key(left: &Atomic, right: &Atomic) -> bool {
    match (left, right) {
        (Atomic::DateTime(left, _), Atomic::DateTime(right, _))
            if left.timezone().is_some() != right.timezone().is_some() =>
        {
            false
        }
        (inexact @ (Atomic::Double(_) | Atomic::Float(_)), other)
        | (other, inexact @ (Atomic::Double(_) | Atomic::Float(_)))
            if let Some(exact) = other.to_decimal() =>
        {
            let value = inexact.to_f64().filter(|value| *value == exact.to_f64());
            value.is_some_and(|value| match other.as_i64() {
                Some(whole) => value as i128 == whole.into(),
                None => Decimal::from_exact(value) == Some(exact),
            })
        }
        _ => is_same_value(left, right, &Collation::CODEPOINT),
    }
}
