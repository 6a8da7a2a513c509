//! Functions that make one value of many.

use std::cmp::Ordering;

use super::{Builtin, Reads, function, one, streamed};
use crate::{
    error::{Result, error},
    eval::Machine,
    value::{Atomic, Item, Operator, Sequence, calculate, order},
};

pub const ALL: &[Builtin] = &[
    function("count", 1..=1, streamed).reading(Reads::Nothing),
    function("sum", 1..=2, |it, args| match (sum(it, &args[0])?, args.get(1)) {
        (None, Some(zero)) => it.optional_atom(zero).map(Sequence::from),
        (sum, _) => one(sum.unwrap_or(Item::Integer(0))),
    }),
    function("avg", 1..=1, |it, args| {
        let mean = |sum| calculate(Operator::Divide, sum, args[0].len().into());
        Ok(sum(it, &args[0])?.map(mean).transpose()?.into())
    }),
    function("min", 1..=1, |it, args| extreme(it, &args[0], Ordering::Less)),
    function("max", 1..=1, |it, args| extreme(it, &args[0], Ordering::Greater)),
];

fn sum(it: &mut Machine<'_>, items: &Sequence) -> Result<Option<Item>> {
    items
        .iter()
        .try_fold(None, |total, item| it.tick().and_then(|()| add(it, total, item)).map(Some))
}

/// Adds an item to the sum of those before it.
#[inline]
pub fn add(it: &mut Machine<'_>, total: Option<Item>, item: Item) -> Result<Item> {
    match (total, it.atom(item)?.untyped_as_double()?) {
        (Some(Item::Double(total)), Item::Double(value)) => Ok(Item::Double(total + value)),
        (_, value) if !value.is_number() => {
            Err(error("FORG0006", format!("{} cannot be added up", value.type_name())))
        }
        (Some(total), value) => calculate(Operator::Add, total, value),
        (None, value) => Ok(value),
    }
}

fn extreme(it: &mut Machine<'_>, items: &Sequence, wanted: Ordering) -> Result<Sequence> {
    let (mut best, mut has_double) = (None::<Item>, false);
    for item in items.iter() {
        it.tick()?;
        let value = it.atom(item)?.untyped_as_double()?;
        has_double |= matches!(value, Item::Double(_));
        let so_far = best.as_ref().unwrap_or(&value);
        let unordered = |_| {
            error(
                "FORG0006",
                format!("{} and {} have no order", so_far.type_name(), value.type_name()),
            )
        };
        if order(&value, so_far).map_err(unordered)? == Some(wanted)
            || value.is_nan()
            || best.is_none()
        {
            best = Some(value);
        }
    }
    let widest = if has_double { Atomic::Double } else { Atomic::Any };
    Ok(best.map(|best| best.cast(widest)).transpose()?.into())
}
