//! `fn:sort` and `array:sort`. Both are stable.

use std::{cmp::Ordering, slice};

use kakera_model::{
    Array, Collation, Item, Result, Sequence,
    memory::{self, Charge},
    order,
};

use crate::{Arguments, Builtin, Context};

pub const FUNCTIONS: &[Builtin] = &[
    Builtin::new("fn:sort", "(item()*) as item()*", sort_items),
    Builtin::new("fn:sort", "(item()*, xs:string?) as item()*", sort_items),
    Builtin::new(
        "fn:sort",
        "(item()*, xs:string?, function(item()) as xs:anyAtomicType*) as item()*",
        sort_items,
    ),
    Builtin::new("array:sort", "(array(*)) as array(*)", sort_members),
    Builtin::new("array:sort", "(array(*), xs:string?) as array(*)", sort_members),
    Builtin::new(
        "array:sort",
        "(array(*), xs:string?, function(item()*) as xs:anyAtomicType*) as array(*)",
        sort_members,
    ),
];

fn sort_items(context: &mut dyn Context, args: &[Sequence]) -> Result<Sequence> {
    let positions = sorted(context, args, &mut args[0].iter().map(Sequence::from))?;
    Ok(positions.into_iter().filter_map(|at| args[0].get(at)).collect())
}

fn sort_members(context: &mut dyn Context, args: &[Sequence]) -> Result<Sequence> {
    let array = args.array(0)?;
    let positions = sorted(context, args, &mut array.iter().cloned())?;
    Ok(positions.into_iter().filter_map(|at| array.get(at).cloned()).collect::<Array>().into())
}

/// The positions of the values, in the order of their keys.
fn sorted(
    context: &mut dyn Context,
    args: &[Sequence],
    values: &mut dyn Iterator<Item = Sequence>,
) -> Result<Vec<usize>> {
    let collation = args.collation(1, context)?;
    let mut keys = Vec::new();
    let mut charge = Charge::default();
    for value in values {
        let key = match args.item(2) {
            Some(function) => context.call(function, slice::from_ref(&value))?,
            None => value,
        };
        let key = key.atomized()?;
        charge.grow(key.weight() + 2 * size_of::<usize>())?;
        keys.push(key);
    }
    let mut positions: Vec<_> = (0..keys.len()).collect();
    let mut is_after = |left: usize, right: usize| {
        memory::tick()?;
        Ok(compare(&keys[left], &keys[right], &collation)?.is_gt())
    };
    merge_sort(&mut positions, &mut Vec::new(), &mut is_after)?;
    Ok(positions)
}

/// Compares keys value by value.
#[inline]
fn compare(left: &Sequence, right: &Sequence, collation: &Collation) -> Result<Ordering> {
    let values = |left: &Item, right: &Item| match (left, right) {
        (Item::Atomic(left), Item::Atomic(right)) => order(left, right, collation),
        _ => Ok(Ordering::Equal),
    };
    if let (Some(left), Some(right)) = (left.single(), right.single()) {
        return values(left, right);
    }
    for (left, right) in left.iter().zip(right) {
        let ordering = values(&left, &right)?;
        if ordering.is_ne() {
            return Ok(ordering);
        }
    }
    Ok(left.len().cmp(&right.len()))
}

/// The standard library's sorts cannot stop at an error, and may panic on mixed types of numbers,
/// whose order is not total.
fn merge_sort(
    values: &mut [usize],
    spare: &mut Vec<usize>,
    is_after: &mut impl FnMut(usize, usize) -> Result<bool>,
) -> Result<()> {
    let middle = values.len() / 2;
    if middle == 0 {
        return Ok(());
    }
    merge_sort(&mut values[..middle], spare, is_after)?;
    merge_sort(&mut values[middle..], spare, is_after)?;
    if !is_after(values[middle - 1], values[middle])? {
        return Ok(());
    }
    values[..middle].clone_into(spare);
    let mut right = middle;
    for (taken, &left) in spare.iter().enumerate() {
        while right < values.len() && is_after(left, values[right])? {
            values[taken + right - middle] = values[right];
            right += 1;
        }
        values[taken + right - middle] = left;
    }
    Ok(())
}
