//! Comparisons of atomic values.

use std::cmp::Ordering;

use foldhash::HashMap;
use kakera_xpath::Comparison;

use super::{Atomic, Item, Text};
use crate::{
    budget::Charge,
    error::{Error, Result, error},
};

/// An untyped value counts as a string. `None` if one is NaN.
#[inline]
pub fn order(left: &Item, right: &Item) -> Result<Option<Ordering>> {
    Ok(match (left, right) {
        (Item::Integer(left), Item::Integer(right)) => Some(left.cmp(right)),
        (Item::String(left) | Item::Untyped(left), Item::String(right) | Item::Untyped(right)) => {
            Some(str::cmp(left, right))
        }
        (Item::Boolean(left), Item::Boolean(right)) => Some(left.cmp(right)),
        _ if !left.is_number() || !right.is_number() => return Err(incomparable(left, right)),
        (Item::Double(_), _) | (_, Item::Double(_)) => {
            left.as_double().partial_cmp(&right.as_double())
        }
        _ => Some(left.as_decimal().cmp(&right.as_decimal())),
    })
}

#[cold]
fn incomparable(left: &Item, right: &Item) -> Error {
    error("XPTY0004", format!("{} cannot be compared with {}", left.type_name(), right.type_name()))
}

#[inline]
pub fn compare_values(comparison: Comparison, left: &Item, right: &Item) -> Result<bool> {
    if let (Item::Name(left), Item::Name(right), true) = (left, right, comparison.is_equality()) {
        return Ok((left == right) == (comparison == Comparison::Equal));
    }
    let holds = |ordering| comparison.holds(ordering, Ordering::Equal);
    Ok(order(left, right)?.map_or(comparison == Comparison::NotEqual, holds))
}

/// An untyped value takes the other's type.
#[inline]
pub fn compare_general(comparison: Comparison, left: &Item, right: &Item) -> Result<bool> {
    let like = |untyped: &Item, other: &Item| match other {
        Item::Boolean(_) => untyped.clone().cast(Atomic::Boolean),
        _ if other.is_number() => untyped.clone().untyped_as_double(),
        _ => Err(incomparable(untyped, other)),
    };
    match (left, right) {
        (Item::String(_) | Item::Untyped(_), Item::String(_) | Item::Untyped(_)) => {
            compare_values(comparison, left, right)
        }
        (Item::Untyped(_), _) => compare_values(comparison, &like(left, right)?, right),
        (_, Item::Untyped(_)) => compare_values(comparison, left, &like(right, left)?),
        _ => compare_values(comparison, left, right),
    }
}

/// As grouping has it: NaN is itself, and values that cannot be compared differ.
pub fn is_same_value(left: &Item, right: &Item) -> bool {
    compare_values(Comparison::Equal, left, right).unwrap_or(false)
        || left.is_nan() && right.is_nan()
}

/// Numbers values from 0, in the order first seen. Equal values have one number.
#[derive(Default)]
pub struct Distinct {
    texts: HashMap<Text, usize>,
    /// By what equal values have in common, such as the nearest double.
    others: HashMap<u64, Vec<(Item, usize)>>,
    count: usize,
    charge: Charge,
}

impl Distinct {
    /// The value's number, and whether it is new.
    pub fn number(&mut self, value: &Item) -> Result<(usize, bool)> {
        use std::hash::BuildHasher;
        const ENTRY_BYTES: usize = 96;
        let next = self.count;
        let number = if let Item::String(text) | Item::Untyped(text) = value {
            *self.texts.entry(text.clone()).or_insert(next)
        } else {
            let common = match value {
                Item::Name(name) => self.texts.hasher().hash_one(&name.local),
                _ if value.is_nan() => 1,
                _ => value.as_double().map_or(0, |value| (value + 0.0).to_bits()),
            };
            let alike = self.others.entry(common).or_default();
            let known = alike.iter().find(|(other, _)| is_same_value(other, value));
            let known = known.map(|(_, number)| *number);
            alike.extend(known.is_none().then(|| (value.clone(), next)));
            known.unwrap_or(next)
        };
        if number == next {
            self.count += 1;
            self.charge.add(ENTRY_BYTES)?;
        }
        Ok((number, number == next))
    }
}
