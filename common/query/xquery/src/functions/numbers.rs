//! Functions on single numbers.

use rust_decimal::{Decimal, RoundingStrategy};

use super::{Builtin, function, one};
use crate::{
    error::{Result, error},
    eval::{Machine, signed},
    value::{Atomic, Item, Sequence},
};

pub const ALL: &[Builtin] = &[
    function("number", 1..=1, |it, args| {
        let number = it.optional_atom(&args[0])?.and_then(|value| value.cast(Atomic::Double).ok());
        one(number.unwrap_or(Item::Double(f64::NAN)))
    }),
    function("abs", 1..=1, |it, args| {
        let Some(number) = it.optional_number(&args[0])? else { return Ok(Sequence::Empty) };
        let is_negative = number.as_double().is_some_and(f64::is_sign_negative);
        one(signed(number, is_negative)?)
    }),
    function("floor", 1..=1, |it, args| round(it, args, Rounding::Down)),
    function("ceiling", 1..=1, |it, args| round(it, args, Rounding::Up)),
    function("round", 1..=2, |it, args| round(it, args, Rounding::HalfUp)),
    function("round-half-to-even", 1..=2, |it, args| round(it, args, Rounding::HalfToEven)),
    function("math:pi", 0..=0, |_, _| one(std::f64::consts::PI)),
    function("math:sqrt", 1..=1, |it, args| on_double(it, args, f64::sqrt)),
    function("math:exp", 1..=1, |it, args| on_double(it, args, f64::exp)),
    function("math:exp10", 1..=1, |it, args| on_double(it, args, |power| 10_f64.powf(power))),
    function("math:log", 1..=1, |it, args| on_double(it, args, f64::ln)),
    function("math:log10", 1..=1, |it, args| on_double(it, args, f64::log10)),
    function("math:sin", 1..=1, |it, args| on_double(it, args, f64::sin)),
    function("math:cos", 1..=1, |it, args| on_double(it, args, f64::cos)),
    function("math:tan", 1..=1, |it, args| on_double(it, args, f64::tan)),
    function("math:asin", 1..=1, |it, args| on_double(it, args, f64::asin)),
    function("math:acos", 1..=1, |it, args| on_double(it, args, f64::acos)),
    function("math:atan", 1..=1, |it, args| on_double(it, args, f64::atan)),
    function("math:atan2", 2..=2, |it, args| one(it.double(&args[0])?.atan2(it.double(&args[1])?))),
    function("math:pow", 2..=2, |it, args| {
        let power = it.double(&args[1])?;
        on_double(it, args, |base| base.powf(power))
    }),
];

#[derive(Clone, Copy, PartialEq)]
enum Rounding {
    Down,
    Up,
    HalfUp,
    HalfToEven,
}

fn on_double(
    it: &mut Machine<'_>,
    args: &[Sequence],
    work: impl Fn(f64) -> f64,
) -> Result<Sequence> {
    Ok(it.optional_number(&args[0])?.and_then(|number| number.as_double()).map(work).into())
}

fn round(it: &mut Machine<'_>, args: &[Sequence], how: Rounding) -> Result<Sequence> {
    let places = args.get(1).map_or(Ok(0), |arg| it.integer(arg))?.clamp(-400, 400);
    let too_large = || error("FOAR0002", "the rounded number is out of its type's range");
    match it.optional_number(&args[0])? {
        None => Ok(Sequence::Empty),
        Some(Item::Double(value)) => one(round_double(value, places, how)),
        Some(number) => {
            let rounded = number.as_decimal().and_then(|value| round_decimal(value, places, how));
            let own = Atomic::of(&number).unwrap_or(Atomic::Decimal);
            one(Item::Decimal(rounded.ok_or_else(too_large)?).cast(own).map_err(|_| too_large())?)
        }
    }
}

fn round_double(value: f64, places: i64, how: Rounding) -> f64 {
    match how {
        Rounding::Down => value.floor(),
        Rounding::Up => value.ceil(),
        Rounding::HalfUp if places == 0 => kakera_values::round(value),
        _ if places == 0 => value.round_ties_even(),
        // What is rounded is the double's exact value, so 2.675e0 goes down.
        _ => {
            let rounded = Decimal::from_f64_retain(value).filter(|_| places < 28);
            let rounded = rounded.and_then(|exact| round_decimal(exact, places, how));
            let rounded = rounded.and_then(|rounded| Item::Decimal(rounded).as_double());
            rounded.map_or(value, |rounded| rounded.copysign(value))
        }
    }
}

fn round_decimal(value: Decimal, places: i64, how: Rounding) -> Option<Decimal> {
    let strategy = match how {
        Rounding::Down => RoundingStrategy::ToNegativeInfinity,
        Rounding::Up => RoundingStrategy::ToPositiveInfinity,
        Rounding::HalfToEven => RoundingStrategy::MidpointNearestEven,
        Rounding::HalfUp if value.is_sign_negative() => RoundingStrategy::MidpointTowardZero,
        Rounding::HalfUp => RoundingStrategy::MidpointAwayFromZero,
    };
    match places {
        0.. => Some(value.round_dp_with_strategy(places as u32, strategy)),
        ..-28 => Some(Decimal::ZERO),
        _ => {
            let unit = Decimal::from_i128_with_scale(10_i128.pow(-places as u32), 0);
            value.checked_div(unit)?.round_dp_with_strategy(0, strategy).checked_mul(unit)
        }
    }
}
