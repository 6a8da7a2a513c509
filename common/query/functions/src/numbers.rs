//! Functions on single numbers.

use kakera_model::{Atomic, Decimal, Error, Result, Rounding, Sequence, negate, text_to_double};

use crate::{Arguments, Builtin, Context, Focus};

const NUMBER: &str = "(xs:numeric?) as xs:numeric?";
const NUMBER_AND_PLACES: &str = "(xs:numeric?, xs:integer) as xs:numeric?";
const DOUBLE: &str = "(xs:double?) as xs:double?";

pub const FUNCTIONS: &[Builtin] = &[
    Builtin::new("fn:number", "() as xs:double", number_of_focus).focus(Focus::Item),
    Builtin::new("fn:number", "(xs:anyAtomicType?) as xs:double", |_, args| Ok(number(args))),
    Builtin::new("fn:abs", NUMBER, |_, args| Ok(args.atomic(0).map(absolute).transpose()?.into())),
    Builtin::new("fn:floor", NUMBER, |_, args| round(args, Rounding::Floor)),
    Builtin::new("fn:ceiling", NUMBER, |_, args| round(args, Rounding::Ceiling)),
    Builtin::new("fn:round", NUMBER, |_, args| round(args, Rounding::HalfUp)),
    Builtin::new("fn:round", NUMBER_AND_PLACES, |_, args| round(args, Rounding::HalfUp)),
    Builtin::new("fn:round-half-to-even", NUMBER, |_, args| round(args, Rounding::HalfEven)),
    Builtin::new("fn:round-half-to-even", NUMBER_AND_PLACES, |_, args| {
        round(args, Rounding::HalfEven)
    }),
    Builtin::new("math:pi", "() as xs:double", |_, _| Ok(std::f64::consts::PI.into())),
    Builtin::new("math:sqrt", DOUBLE, |_, args| on_double(args, f64::sqrt)),
    Builtin::new("math:exp", DOUBLE, |_, args| on_double(args, f64::exp)),
    Builtin::new("math:exp10", DOUBLE, |_, args| on_double(args, |power| 10_f64.powf(power))),
    Builtin::new("math:log", DOUBLE, |_, args| on_double(args, f64::ln)),
    Builtin::new("math:log10", DOUBLE, |_, args| on_double(args, f64::log10)),
    Builtin::new("math:sin", DOUBLE, |_, args| on_double(args, f64::sin)),
    Builtin::new("math:cos", DOUBLE, |_, args| on_double(args, f64::cos)),
    Builtin::new("math:tan", DOUBLE, |_, args| on_double(args, f64::tan)),
    Builtin::new("math:asin", DOUBLE, |_, args| on_double(args, f64::asin)),
    Builtin::new("math:acos", DOUBLE, |_, args| on_double(args, f64::acos)),
    Builtin::new("math:atan", DOUBLE, |_, args| on_double(args, f64::atan)),
    Builtin::new("math:atan2", "(xs:double, xs:double) as xs:double", |_, args| {
        Ok(args.double(0).atan2(args.double(1)).into())
    }),
    Builtin::new("math:pow", "(xs:double?, xs:numeric) as xs:double?", |_, args| {
        Ok(args.atomic(0).map(|_| args.double(0).powf(args.double(1))).into())
    }),
];

fn number(args: &[Sequence]) -> Sequence {
    let value = args.atomic(0).and_then(|value| match value {
        Atomic::Untyped(text) | Atomic::String(text, _) => text_to_double(text),
        Atomic::Boolean(truth) => Some(f64::from(*truth)),
        _ => value.to_f64(),
    });
    value.unwrap_or(f64::NAN).into()
}

fn number_of_focus(_: &mut dyn Context, args: &[Sequence]) -> Result<Sequence> {
    let values = args[0].atomized()?;
    if values.len() > 1 {
        return Err(Error::new("XPTY0004", "number() takes one value, and the array has more"));
    }
    Ok(number(&[values]))
}

fn on_double(args: &[Sequence], work: fn(f64) -> f64) -> Result<Sequence> {
    Ok(args.atomic(0).and_then(Atomic::to_f64).map(work).into())
}

fn absolute(value: &Atomic) -> Result<Atomic> {
    match value {
        _ if value.to_f64().is_some_and(f64::is_sign_negative) => negate(value),
        Atomic::Integer(whole, _) => Ok(whole.clone().into()),
        _ => Ok(value.clone()),
    }
}

fn round(args: &[Sequence], rounding: Rounding) -> Result<Sequence> {
    let places = args.integer(1);
    let rounded = args.atomic(0).map(|value| match value {
        Atomic::Double(value) => round_double(*value, places, rounding).into(),
        Atomic::Float(value) => {
            Atomic::Float(round_double((*value).into(), places, rounding) as f32)
        }
        Atomic::Decimal(value) => value.round(places, rounding).into(),
        Atomic::Integer(whole, _) if places >= 0 => whole.clone().into(),
        Atomic::Integer(whole, _) => {
            Decimal::from(whole).round(places, rounding).truncated().into()
        }
        _ => value.clone(),
    });
    Ok(rounded.into())
}

fn round_double(value: f64, places: i64, rounding: Rounding) -> f64 {
    match (rounding, places) {
        (Rounding::Floor, 0) => value.floor(),
        (Rounding::Ceiling, 0) => value.ceil(),
        (Rounding::HalfUp, 0) => kakera_values::round(value),
        (Rounding::HalfEven, 0) => value.round_ties_even(),
        (Rounding::HalfUp | Rounding::HalfEven, 1..=15)
            if let Some(rounded) = round_clear_case(value, 10_i64.pow(places as u32) as f64) =>
        {
            rounded
        }
        // What is rounded is the double's exact value, so 2.675e0 goes down.
        _ => Decimal::from_exact(value)
            .map_or(value, |exact| exact.round(places, rounding).to_f64().copysign(value)),
    }
}

/// Rounds in doubles, if the value is so far from a half that their error cannot matter.
fn round_clear_case(value: f64, unit: f64) -> Option<f64> {
    let scaled = value * unit;
    (scaled.abs() < 1e12 && (scaled - scaled.round()).abs() < 0.499).then(|| scaled.round() / unit)
}
