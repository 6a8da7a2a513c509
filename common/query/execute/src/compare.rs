//! General comparisons and `index-of`. One side is held, and the other streams past it. A long side
//! that is searched again and again gets an index.

use std::{
    cell::{Cell, OnceCell, RefCell},
    rc::Rc,
};

use kakera_compile::ir::{Expr, Op};
use kakera_model::{
    Atomic, AtomicType, Collation, Comparison, Flow, Integer, Item, Result, Sequence,
    compare_general, untyped_to_double,
};

use crate::{
    Evaluator, Frame,
    control::unless_raised,
    evaluator::{is_at_hand, stop_if},
    join::{Hits, ValueIndex, as_value_operand},
    spill::Holding,
};

/// A shorter sequence is quicker to scan.
const LEAST_INDEXED: usize = 12;
/// Making an index costs about as much as this many scans.
const SCANS_BEFORE_INDEX: u32 = 2;

/// A sequence that one expression has been searching.
struct Searched {
    items: Sequence,
    comparison: Comparison,
    scans: Cell<u32>,
    index: OnceCell<Option<ValueIndex>>,
}

impl<'a> Evaluator<'a> {
    pub(crate) fn general_compare(
        &self,
        comparison: Comparison,
        left: &'a Expr,
        right: &'a Expr,
        whole: &'a Expr,
        frame: &Frame,
    ) -> Result<bool> {
        let statics = self.statics(whole.at);
        let (collation, bindings) = (&statics.default_collation, &statics.bindings[..]);
        let holds_left = self.is_better_held(left, right, frame)?;
        let (held, streamed) = if holds_left { (left, right) } else { (right, left) };
        let holds = |held: &Atomic, other: &Atomic| {
            let (left, right) = if holds_left { (held, other) } else { (other, held) };
            compare_general(comparison, left, right, collation, bindings)
        };
        let any = |test: &mut dyn FnMut(&Atomic) -> Result<bool>| {
            let flow = self.each_atomic(streamed, frame, &mut |other| test(&other).map(stop_if));
            flow.map(|flow| flow == Flow::Stop)
        };
        if let Op::Literal(only) = &held.op {
            return any(&mut |other| holds(only, other));
        }
        let seen_from_held = if holds_left { comparison } else { comparison.flipped() };
        if let Op::Range(first, last) = &held.op {
            // Its ends may be too large for a sequence that is not listed.
            let Some(ends) = self.range_ends(first, last, frame)? else {
                return self.exists(streamed, frame).map(|_| false);
            };
            return any(&mut |other| match compare_range(&ends, seen_from_held, other)? {
                Some(truth) => Ok(truth),
                None => any_value(&self.value(held, frame)?, |held| holds(held, other)),
            });
        }
        let items = self.value(held, frame)?;
        if items.is_empty() {
            // The other side's error is raised whichever side is held.
            return self.exists(streamed, frame).map(|_| false);
        }
        if let Some((first, last)) = items.as_range() {
            let ends = (first.into(), last.into());
            return any(&mut |other| match compare_range(&ends, seen_from_held, other)? {
                Some(truth) => Ok(truth),
                None => any_value(&items, |held| holds(held, other)),
            });
        }
        if items.len() < LEAST_INDEXED || comparison == Comparison::NotEqual {
            let values = items.atomized()?;
            return any(&mut |other| any_value(&values, |held| holds(held, other)));
        }
        let searched = self.searched(whole, items, seen_from_held);
        any(&mut |other| match searched.find(other, collation, |key| key)? {
            Some(hits) => Ok(!hits.is_empty()),
            None => any_value(&searched.items, |held| holds(held, other)),
        })
    }

    /// Whether to hold the left side: a value that is at hand, and of two such the longer.
    #[inline]
    fn is_better_held(&self, left: &'a Expr, right: &'a Expr, frame: &Frame) -> Result<bool> {
        let is_kept = |op: &Op| is_at_hand(op) || matches!(op, Op::Memo(_));
        let is_range = |expr: &Expr| matches!(expr.op, Op::Range(..));
        if is_range(left) != is_range(right) {
            return Ok(is_range(left));
        } else if matches!(right.op, Op::Literal(_)) || !is_kept(&left.op) {
            return Ok(false);
        }
        let Some(left) = self.at_hand(left, frame)? else { return Ok(false) };
        let right = if is_kept(&right.op) { self.at_hand(right, frame)? } else { None };
        Ok(right.is_none_or(|right| left.len() > right.len()))
    }

    /// The result of `index-of`, if an index gives it.
    pub(crate) fn indexed_positions(
        &self,
        items: &Sequence,
        wanted: &Atomic,
        whole: &'a Expr,
    ) -> Result<Option<Sequence>> {
        if items.len() < LEAST_INDEXED {
            return Ok(None);
        }
        let searched = self.searched(whole, items.clone(), Comparison::Equal);
        let wanted = as_value_operand(wanted.clone());
        // An array would shift the positions after it.
        let is_flat = |items: &Sequence| items.all(|item| Ok(!matches!(item, Item::Array(_))));
        if searched.index.get().is_none() && !is_flat(items)? {
            return Ok(None);
        }
        let hits = searched.find(&wanted, self.collation(whole.at), as_value_operand)?;
        let position = |place: u32| Item::from(i64::from(place) + 1);
        Ok(hits.map(|hits| hits.places(|_| true).into_iter().map(position).collect()))
    }

    fn searched(&self, whole: &'a Expr, items: Sequence, comparison: Comparison) -> Rc<Searched> {
        let last = self.remembered(whole, RefCell::<Option<Rc<Searched>>>::default);
        let mut last = last.borrow_mut();
        last.take_if(|last| !last.items.is_same(&items) || last.comparison != comparison);
        let new = || Searched { items, comparison, scans: Cell::new(0), index: OnceCell::new() };
        last.get_or_insert_with(|| Rc::new(new())).clone()
    }
}

impl Searched {
    /// `None` if the caller must scan.
    fn find(
        &self,
        probe: &Atomic,
        collation: &Collation,
        prepare: fn(Atomic) -> Atomic,
    ) -> Result<Option<Hits>> {
        if self.scans.get() < SCANS_BEFORE_INDEX {
            self.scans.set(self.scans.get() + 1);
            return Ok(None);
        }
        if self.index.get().is_none() {
            let _ = self.index.set(unless_raised(self.make_index(collation, prepare))?.flatten());
        }
        let Some(Some(index)) = self.index.get() else { return Ok(None) };
        let mut hits = Hits::default();
        Ok(index.find(probe, &mut hits)?.then_some(hits))
    }

    fn make_index(
        &self,
        collation: &Collation,
        prepare: fn(Atomic) -> Atomic,
    ) -> Result<Option<ValueIndex>> {
        let Ok(length) = u32::try_from(self.items.len()) else { return Ok(None) };
        let mut index = ValueIndex::new(self.comparison, collation.clone());
        let mut holding = Holding::default();
        for (place, item) in (0..length).zip(&self.items) {
            let _ = item
                .atomize_into(&mut |key| index.add(prepare(key), place).map(|()| Flow::Continue))?;
            if holding.is_short() {
                return Ok(None);
            }
        }
        Ok(Some(index))
    }
}

#[inline]
fn any_value(items: &Sequence, mut test: impl FnMut(&Atomic) -> Result<bool>) -> Result<bool> {
    let has_none = items.all(|item| match item {
        Item::Atomic(value) => Ok(!test(value)?),
        other => Ok(other.atomize_into(&mut |value| test(&value).map(stop_if))? == Flow::Continue),
    });
    Ok(!has_none?)
}

/// Compares a range with a number by its ends, unless rounding could tell otherwise.
fn compare_range(
    (first, last): &(Integer, Integer),
    comparison: Comparison,
    other: &Atomic,
) -> Result<Option<bool>> {
    let number = match other {
        Atomic::Untyped(text) => untyped_to_double(text)?.into(),
        Atomic::Integer(..) | Atomic::Decimal(_) | Atomic::Double(_) => other.clone(),
        _ => return Ok(None),
    };
    let holds = |comparison, member: &Integer| {
        compare_general(comparison, &member.clone().into(), &number, &Collation::CODEPOINT, &[])
    };
    Ok(Some(match comparison {
        Comparison::Equal => match number.cast(AtomicType::Integer, &[]) {
            Ok(Atomic::Integer(whole, _)) => holds(comparison, (&whole).clamp(first, last))?,
            _ => false,
        },
        _ => holds(comparison, first)? || holds(comparison, last)?,
    }))
}
