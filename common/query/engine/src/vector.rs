//! Evaluates an expression that has no strings a column at a time, in loops with no branches.

use std::borrow::Cow;

use kakera_plan::Scalar;
use kakera_xpath::{Arithmetic, Function, Type};

use crate::{
    Result,
    context::Context,
    scalar::MISTYPED,
    table::{Table, Tables, at, common_rows},
};

/// A value for each row, or one for all. A boolean is 0 or 1.
type Column<'a> = Cow<'a, [f64]>;

/// `None` if the expression has a string in it.
pub(crate) fn evaluate(
    scalar: &Scalar,
    rows: usize,
    tables: &Tables,
    context: &Context,
) -> Result<Option<Table>> {
    fn is_numeric(scalar: &Scalar) -> bool {
        scalar.value_type() != Type::String && scalar.operands().into_iter().all(is_numeric)
    }
    if !is_numeric(scalar) {
        return Ok(None);
    }
    let mut values = column(scalar, tables, context)?.into_owned();
    if let [only] = values[..] {
        values = vec![only; rows];
    }
    Ok(Some(match scalar.value_type() {
        Type::Boolean => Table::Booleans(values.iter().map(|&value| value != 0.0).collect()),
        _ => Table::Numbers(values),
    }))
}

fn column<'a>(scalar: &Scalar, tables: &'a Tables, context: &Context) -> Result<Column<'a>> {
    context.check(0)?;
    let of = |scalar| column(scalar, tables, context);
    let truth = |holds: bool| f64::from(u8::from(holds));
    Ok(match scalar {
        Scalar::Boolean(value) => vec![truth(*value)].into(),
        Scalar::Number(value) => vec![value.0].into(),
        Scalar::Column(column, Type::Number) => tables.numbers(*column)?.into(),
        Scalar::Column(column, _) => {
            tables.booleans(*column)?.iter().map(|&value| truth(value)).collect()
        }
        Scalar::Exists(groups) => {
            tables.groups(*groups)?.map_firsts(|first| truth(first.is_some())).into()
        }
        Scalar::First(groups, value) => {
            let absent = if value.value_type() == Type::Number { f64::NAN } else { 0.0 };
            let values = of(value)?;
            tables
                .groups(*groups)?
                .map_firsts(|first| first.map_or(absent, |item| at(&values, item)))
                .into()
        }
        Scalar::And(operands) | Scalar::Or(operands) => {
            let all = matches!(scalar, Scalar::And(_));
            let mut so_far = Column::from(vec![truth(all)]);
            for operand in operands {
                let next = of(operand)?;
                so_far = if all {
                    zip(&so_far, &next, |one, two| one * two)?
                } else {
                    zip(&so_far, &next, |one, two| truth(one + two > 0.0))?
                };
            }
            so_far
        }
        Scalar::Compare(comparison, left, right) => {
            zip(&of(left)?, &of(right)?, |one, two| truth(comparison.holds(one, two)))?
        }
        Scalar::Arithmetic(Arithmetic::Modulo, left, right) => {
            zip(&of(left)?, &of(right)?, remainder)?
        }
        Scalar::Arithmetic(operator, left, right) => {
            zip(&of(left)?, &of(right)?, |one, two| operator.apply(one, two))?
        }
        Scalar::Negate(value) => of(value)?.iter().map(|value| -value).collect(),
        Scalar::Call(function, arguments) => {
            let values = of(arguments.first().ok_or(MISTYPED)?)?;
            match function {
                Function::Number => values,
                Function::Not => values.iter().map(|value| 1.0 - value).collect(),
                Function::Boolean => values.iter().map(|&value| truth(is_true(value))).collect(),
                _ => values.iter().copied().map(rounding(*function)?).collect(),
            }
        }
        Scalar::String(_) | Scalar::Read(_) => return Err(MISTYPED),
    })
}

#[inline]
pub(crate) fn is_true(number: f64) -> bool {
    number != 0.0 && !number.is_nan()
}

pub(crate) fn rounding(function: Function) -> Result<fn(f64) -> f64> {
    match function {
        Function::Floor => Ok(f64::floor),
        Function::Ceiling => Ok(f64::ceil),
        Function::Round => Ok(kakera_values::round),
        _ => Err(MISTYPED),
    }
}

#[inline]
fn zip(left: &[f64], right: &[f64], apply: impl Fn(f64, f64) -> f64) -> Result<Column<'static>> {
    common_rows([left.len(), right.len()])?;
    Ok(match (left, right) {
        (&[one], _) => right.iter().map(|&two| apply(one, two)).collect(),
        (_, &[two]) => left.iter().map(|&one| apply(one, two)).collect(),
        _ => left.iter().zip(right).map(|(&one, &two)| apply(one, two)).collect(),
    })
}

/// Counts and positions divide much faster as integers.
#[inline]
fn remainder(left: f64, right: f64) -> f64 {
    let (whole, divisor) = (left as u32, right as u32);
    let exact =
        f64::from(whole).to_bits() == left.to_bits() && f64::from(divisor) == right && divisor != 0;
    if exact { (whole % divisor).into() } else { Arithmetic::Modulo.apply(left, right) }
}
