//! Arithmetic: on numbers in the wider of the operands' types, and on dates and durations.

use std::fmt;

use serde::{Deserialize, Serialize};

use super::{
    Atomic, AtomicType, DateTime, Decimal, Duration, Integer, Rounding, untyped_to_double,
};
use crate::{Error, Result};

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Arithmetic {
    Add,
    Subtract,
    Multiply,
    Divide,
    IntegerDivide,
    Modulo,
}

impl fmt::Display for Arithmetic {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(["+", "-", "*", "div", "idiv", "mod"][*self as usize])
    }
}

/// An untyped operand is cast to a double.
#[inline]
pub fn calculate(operator: Arithmetic, left: &Atomic, right: &Atomic) -> Result<Atomic> {
    match (left, right) {
        (Atomic::Integer(left, _), Atomic::Integer(right, _)) => integers(operator, left, right),
        (Atomic::Double(left), Atomic::Double(right)) => doubles(operator, *left, *right),
        _ => mixed(operator, left, right),
    }
}

/// An untyped operand is cast to a double.
pub fn negate(value: &Atomic) -> Result<Atomic> {
    Ok(match value {
        Atomic::Integer(value, _) => value.negated().into(),
        Atomic::Decimal(value) => value.negated().into(),
        Atomic::Float(value) => Atomic::Float(-value),
        Atomic::Double(value) => Atomic::Double(-value),
        Atomic::Untyped(text) => Atomic::Double(-untyped_to_double(text)?),
        _ => return Err(not_a_number(value)),
    })
}

fn mixed(operator: Arithmetic, left: &Atomic, right: &Atomic) -> Result<Atomic> {
    use Atomic::{Double, Float, Untyped};
    match (left, right) {
        (Untyped(text), _) => calculate(operator, &Double(untyped_to_double(text)?), right),
        (_, Untyped(text)) => calculate(operator, left, &Double(untyped_to_double(text)?)),
        (Double(left), _) if let Some(right) = right.to_f64() => doubles(operator, *left, right),
        (_, Double(right)) if let Some(left) = left.to_f64() => doubles(operator, left, *right),
        (Float(left), _) if let Some(right) = right.to_f32() => floats(operator, *left, right),
        (_, Float(right)) if let Some(left) = left.to_f32() => floats(operator, left, *right),
        _ => match left.to_decimal().zip(right.to_decimal()) {
            Some((left, right)) => decimals(operator, &left, &right),
            None => temporal(operator, left, right),
        },
    }
}

#[inline]
fn integers(operator: Arithmetic, left: &Integer, right: &Integer) -> Result<Atomic> {
    let result = match operator {
        Arithmetic::Add => left.checked_add(right),
        Arithmetic::Subtract => left.checked_sub(right),
        Arithmetic::Multiply => left.checked_mul(right),
        Arithmetic::Divide => return decimals(operator, &left.into(), &right.into()),
        Arithmetic::IntegerDivide => left.checked_div(right),
        Arithmetic::Modulo => left.checked_rem(right),
    };
    result.map(Atomic::from).ok_or_else(|| if right.is_zero() { by_zero() } else { overflow() })
}

fn decimals(operator: Arithmetic, left: &Decimal, right: &Decimal) -> Result<Atomic> {
    let result = match operator {
        Arithmetic::Add => left.checked_add(right).map(Atomic::from),
        Arithmetic::Subtract => left.checked_sub(right).map(Atomic::from),
        Arithmetic::Multiply => left.checked_mul(right).map(Atomic::from),
        Arithmetic::Divide => left.checked_div(right).map(Atomic::from),
        Arithmetic::Modulo => left.checked_rem(right).map(Atomic::from),
        Arithmetic::IntegerDivide => {
            left.quotient(right, 0, Rounding::TowardZero).map(|whole| whole.truncated().into())
        }
    };
    result.ok_or_else(|| if right.is_zero() { by_zero() } else { overflow() })
}

#[inline]
fn doubles(operator: Arithmetic, left: f64, right: f64) -> Result<Atomic> {
    Ok(Atomic::Double(match operator {
        Arithmetic::Add => left + right,
        Arithmetic::Subtract => left - right,
        Arithmetic::Multiply => left * right,
        Arithmetic::Divide => left / right,
        Arithmetic::Modulo => left % right,
        Arithmetic::IntegerDivide => return whole_part(left / right, right),
    }))
}

fn floats(operator: Arithmetic, left: f32, right: f32) -> Result<Atomic> {
    Ok(Atomic::Float(match operator {
        Arithmetic::Add => left + right,
        Arithmetic::Subtract => left - right,
        Arithmetic::Multiply => left * right,
        Arithmetic::Divide => left / right,
        Arithmetic::Modulo => left % right,
        Arithmetic::IntegerDivide => return whole_part((left / right).into(), right.into()),
    }))
}

fn whole_part(quotient: f64, divisor: f64) -> Result<Atomic> {
    let whole = Integer::from_f64(quotient).map(Atomic::from);
    whole.ok_or_else(|| if divisor == 0.0 { by_zero() } else { overflow() })
}

fn temporal(operator: Arithmetic, left: &Atomic, right: &Atomic) -> Result<Atomic> {
    use Arithmetic::{Add, Divide, Multiply, Subtract};
    let sign = if operator == Subtract { -1 } else { 1 };
    let is_moment = |kind: AtomicType| {
        matches!(kind.primitive(), AtomicType::DateTime | AtomicType::Date | AtomicType::Time)
    };
    match (left, operator, right) {
        (Atomic::DateTime(left, kind), Subtract, Atomic::DateTime(right, other))
            if is_moment(*kind) && kind.primitive() == other.primitive() =>
        {
            duration_of(left.instant() - right.instant(), AtomicType::DayTimeDuration)
        }
        (Atomic::DateTime(moment, kind), Add | Subtract, span)
        | (span, Add, Atomic::DateTime(moment, kind))
            if is_moment(*kind)
                && let Some((units, unit)) = units_of(span)
                && (*kind, unit) != (AtomicType::Time, AtomicType::YearMonthDuration) =>
        {
            shift(*moment, kind.primitive(), sign * units, unit)
        }
        (span, Multiply | Divide, number) | (number, Multiply, span)
            if let Some(((units, unit), factor)) = units_of(span).zip(number.to_f64()) =>
        {
            duration_of(scale(units, operator, factor)?, unit)
        }
        (_, Add | Subtract | Divide, _)
            if let Some(((left, unit), (right, other))) = units_of(left).zip(units_of(right))
                && unit == other =>
        {
            if operator == Divide {
                return decimals(Divide, &Decimal::new(left, 0), &Decimal::new(right, 0));
            }
            duration_of(left + sign * right, unit)
        }
        (Atomic::DateTime(..) | Atomic::Duration(..), ..)
        | (.., Atomic::DateTime(..) | Atomic::Duration(..)) => {
            let (left, right) = (left.kind(), right.kind());
            Err(Error::new("XPTY0004", format_args!("{left} {operator} {right} is not defined")))
        }
        _ => Err(not_a_number(if left.is_numeric() { right } else { left })),
    }
}

/// The months or the nanoseconds of a duration that has only those, with its type.
fn units_of(value: &Atomic) -> Option<(i128, AtomicType)> {
    match value {
        Atomic::Duration(span, kind @ AtomicType::YearMonthDuration) => {
            Some((span.months().into(), *kind))
        }
        Atomic::Duration(span, kind @ AtomicType::DayTimeDuration) => Some((span.nanos(), *kind)),
        _ => None,
    }
}

fn duration_of(units: i128, kind: AtomicType) -> Result<Atomic> {
    let (months, nanos) =
        if kind == AtomicType::YearMonthDuration { (units, 0) } else { (0, units) };
    Duration::new(months, nanos).map(|span| Atomic::Duration(span, kind)).ok_or_else(too_long)
}

fn shift(moment: DateTime, kind: AtomicType, units: i128, unit: AtomicType) -> Result<Atomic> {
    const DAY_NANOS: i128 = 86_400_000_000_000;
    let shifted = match (kind, unit) {
        (_, AtomicType::YearMonthDuration) => moment.plus_months(units as i64),
        (AtomicType::Time, _) => moment.plus_nanos(units % DAY_NANOS),
        _ => moment.plus_nanos(units),
    };
    let shifted = shifted.ok_or_else(|| Error::new("FODT0001", "the date is out of range"))?;
    Ok(Atomic::DateTime(shifted.reduced_to(kind), kind))
}

/// Multiplies or divides, to the nearest unit.
fn scale(units: i128, operator: Arithmetic, factor: f64) -> Result<i128> {
    if factor.is_nan() {
        return Err(Error::new("FOCA0005", "a duration cannot be scaled by NaN"));
    } else if factor.is_infinite() && operator == Arithmetic::Divide {
        return Ok(0);
    }
    let units = Decimal::new(units, 0);
    let scaled = Decimal::from_shortest(factor).and_then(|factor| match operator {
        Arithmetic::Divide => units.quotient(&factor, 0, Rounding::HalfUp),
        _ => Some(units.checked_mul(&factor)?.round(0, Rounding::HalfUp)),
    });
    Ok(scaled.ok_or_else(too_long)?.truncated().saturating_i128())
}

#[cold]
fn not_a_number(value: &Atomic) -> Error {
    Error::new("XPTY0004", format_args!("arithmetic takes numbers, and got {}", value.kind()))
}

#[cold]
fn by_zero() -> Error {
    Error::new("FOAR0001", "division by zero")
}

#[cold]
fn overflow() -> Error {
    Error::new("FOAR0002", "the result is out of its type's range")
}

#[cold]
fn too_long() -> Error {
    Error::new("FODT0002", "the duration is out of range")
}
