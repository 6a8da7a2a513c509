//! Arithmetic, in the wider of the operands' types.

use rust_decimal::Decimal;

use super::{Atomic, Item};
use crate::error::{Error, Result, error};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Operator {
    Add,
    Subtract,
    Multiply,
    Divide,
    IntegerDivide,
    Modulo,
}

/// A quotient has this many decimal places, unless an operand has more.
const QUOTIENT_PLACES: u32 = 18;

pub fn calculate(operator: Operator, left: Item, right: Item) -> Result<Item> {
    let (left, right) = (left.untyped_as_double()?, right.untyped_as_double()?);
    if let (&Item::Integer(left), &Item::Integer(right)) = (&left, &right) {
        return integers(operator, left, right);
    } else if let Some((left, right)) = left.as_decimal().zip(right.as_decimal()) {
        return decimals(operator, left, right);
    }
    let number = |item: &Item| {
        let wrong = || format!("arithmetic takes numbers, and got {}", item.type_name());
        item.as_double().ok_or_else(|| error("XPTY0004", wrong()))
    };
    let (left, right) = (number(&left)?, number(&right)?);
    Ok(Item::Double(match operator {
        Operator::Add => left + right,
        Operator::Subtract => left - right,
        Operator::Multiply => left * right,
        Operator::Divide => left / right,
        Operator::Modulo => left % right,
        Operator::IntegerDivide if right == 0.0 => return Err(by_zero()),
        Operator::IntegerDivide => {
            return Item::Double(left / right).cast(Atomic::Integer).map_err(|_| overflow());
        }
    }))
}

fn integers(operator: Operator, left: i64, right: i64) -> Result<Item> {
    let result = match operator {
        Operator::Add => left.checked_add(right),
        Operator::Subtract => left.checked_sub(right),
        Operator::Multiply => left.checked_mul(right),
        Operator::Divide => return decimals(operator, left.into(), right.into()),
        _ if right == 0 => return Err(by_zero()),
        Operator::IntegerDivide => left.checked_div(right),
        Operator::Modulo => Some(left.wrapping_rem(right)),
    };
    result.map(Item::Integer).ok_or_else(overflow)
}

fn decimals(operator: Operator, left: Decimal, right: Decimal) -> Result<Item> {
    let result = match operator {
        Operator::Add => left.checked_add(right),
        Operator::Subtract => left.checked_sub(right),
        Operator::Multiply => left.checked_mul(right),
        _ if right.is_zero() => return Err(by_zero()),
        Operator::Divide => {
            let places = QUOTIENT_PLACES.max(left.scale()).max(right.scale());
            left.checked_div(right).map(|quotient| quotient.round_dp(places))
        }
        Operator::Modulo => left.checked_rem(right),
        Operator::IntegerDivide => {
            let whole = left.checked_rem(right).and_then(|rest| (left - rest).checked_div(right));
            let whole = Item::Decimal(whole.ok_or_else(overflow)?);
            return whole.cast(Atomic::Integer).map_err(|_| overflow());
        }
    };
    result.map(Item::Decimal).ok_or_else(overflow)
}

fn by_zero() -> Error {
    error("FOAR0001", "division by zero")
}

fn overflow() -> Error {
    error("FOAR0002", "the result is out of its type's range")
}
