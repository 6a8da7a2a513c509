//! The clauses of a FLWOR expression. Tuples stream through them, but for sorts and groupings.

use std::cmp::Ordering;

use foldhash::HashMap;

use super::{Machine, every};
use crate::{
    ast::{Expr, Op, Order, Slot},
    budget::Charge,
    error::Result,
    value::{Distinct, Item, Items, Sequence, order},
};

/// Is called with each tuple bound, and says whether it wants another.
type Next<'s, 'a> = &'s mut dyn FnMut(&mut Machine<'a>) -> Result<bool>;

impl<'a> Machine<'a> {
    pub(super) fn tuples(&mut self, clauses: &'a [Expr], next: Next<'_, 'a>) -> Result<bool> {
        let gathers = |clause: &Expr| matches!(clause.op, Op::OrderBy { .. } | Op::GroupBy { .. });
        let (before, after) =
            clauses.split_at(clauses.iter().rposition(gathers).map_or(0, |at| at + 1));
        for clause in after {
            if let Op::Count(slot) = clause.op {
                self.bind(slot, Sequence::one(0_i64));
            }
        }
        let Some((last, before)) = before.split_last() else { return self.stream(after, next) };
        self.check()?;
        let next =
            &mut |machine: &mut Self| machine.tick().and_then(|()| machine.stream(after, next));
        match &last.op {
            Op::OrderBy { orders, saved } => self.sorted(before, (&last.args, orders), saved, next),
            Op::GroupBy { keys, slots } => self.grouped(before, (&last.args, slots), *keys, next),
            _ => Ok(true),
        }
    }

    fn stream(&mut self, mut clauses: &'a [Expr], next: Next<'_, 'a>) -> Result<bool> {
        while let [clause, rest @ ..] = clauses {
            clauses = rest;
            match clause.op {
                Op::Let(slot) => self.eval(&clause.args[0]).map(|value| self.bind(slot, value))?,
                Op::Where if !self.truth(&clause.args[0])? => return Ok(true),
                Op::Count(slot) => {
                    if let Sequence::One(Item::Integer(count)) = *self.variable(slot) {
                        self.bind(slot, Sequence::one(count + 1));
                    }
                }
                Op::For { slot, position, allows_empty } => {
                    let mut count = 0_i64;
                    let mut one = |machine: &mut Self, value, count: i64| {
                        machine.bind(slot, value);
                        if let Some(position) = position {
                            machine.bind(position, Sequence::one(count));
                        }
                        machine.stream(rest, next)
                    };
                    let goes_on = self.each(&clause.args[0], &mut |machine, item| {
                        count += 1;
                        one(machine, Sequence::One(item), count)
                    })?;
                    let stands_in = allows_empty && count == 0;
                    return if stands_in { one(self, Sequence::Empty, 0) } else { Ok(goes_on) };
                }
                _ => {}
            }
        }
        next(self)
    }

    fn key(&mut self, key: &'a Expr) -> Result<Option<Item>> {
        let item = self.eval(key)?.optional("a key").map_err(|error| error.at(key.at))?;
        Ok(match item.map(|item| self.atom(item)).transpose()? {
            Some(Item::Untyped(text)) => Some(Item::String(text)),
            other => other,
        })
    }

    #[inline(never)]
    fn sorted(
        &mut self,
        before: &'a [Expr],
        (exprs, orders): (&'a [Expr], &[Order]),
        saved: &[Slot],
        next: Next<'_, 'a>,
    ) -> Result<bool> {
        let (mut keys, mut values) = (vec![Vec::new(); exprs.len()], Vec::new());
        let mut charge = Charge::default();
        self.tuples(before, &mut |machine| {
            for (column, key) in keys.iter_mut().zip(exprs) {
                column.push(machine.key(key)?);
            }
            values.extend(saved.iter().map(|&slot| machine.variable(slot).clone()));
            charge.add(2 * (exprs.len() + saved.len()) * size_of::<Sequence>()).map(|()| true)
        })?;
        let mut rows: Vec<usize> = (0..keys[0].len()).collect();
        // The sorts are stable, so the first key goes last.
        for ((column, order), key) in keys.iter().zip(orders).zip(exprs).rev() {
            self.check()?;
            sort(&mut rows, column, *order).map_err(|error| error.at(key.at))?;
        }
        drop(keys);
        every(rows, |row| {
            for (slot, value) in saved.iter().zip(&mut values[row * saved.len()..]) {
                self.bind(*slot, std::mem::take(value));
            }
            next(self)
        })
    }

    /// Groups come in the order of their first tuples.
    #[inline(never)]
    fn grouped(
        &mut self,
        before: &'a [Expr],
        (exprs, slots): (&'a [Expr], &[Slot]),
        keys: usize,
        next: Next<'_, 'a>,
    ) -> Result<bool> {
        let (mut distinct, mut numbers) = (Distinct::default(), HashMap::default());
        let (mut groups, mut charge) = (Vec::<Vec<Items>>::new(), Charge::default());
        let (mut own, mut name) = (Vec::new(), Vec::new());
        self.tuples(before, &mut |machine| {
            own.clear();
            name.clear();
            for key in &exprs[..keys] {
                let key = machine.key(key)?;
                name.push(key.as_ref().map(|key| distinct.number(key)).transpose()?.map(|it| it.0));
                own.push(key);
            }
            let number = numbers.get(&name).copied().unwrap_or(groups.len());
            if number == groups.len() {
                charge.add(96 + slots.len() * size_of::<Items>())?;
                numbers.insert(name.clone(), number);
                groups.push(slots.iter().map(|_| Items::default()).collect());
                groups[number]
                    .iter_mut()
                    .zip(own.drain(..))
                    .try_for_each(|(it, key)| it.extend(key))?;
            }
            for (items, value) in groups[number].iter_mut().zip(exprs).skip(keys) {
                items.extend(machine.eval(value)?.iter())?;
            }
            Ok(true)
        })?;
        every(groups, |group| {
            slots.iter().zip(group).for_each(|(slot, items)| self.bind(*slot, items.finish()));
            next(self)
        })
    }
}

/// Sorts rows by their keys, stably. NaN lies next to the empty sequence.
pub fn sort(rows: &mut [usize], keys: &[Option<Item>], how: Order) -> Result<()> {
    let values = || keys.iter().flatten();
    if let Some(first) = values().next() {
        values().try_for_each(|key| order(first, key).map(drop))?;
    }
    let rank = |row: usize| {
        let rank = keys[row].as_ref().map_or(2, |key| i8::from(key.is_nan()));
        if how.is_empty_greatest { rank } else { -rank }
    };
    if values().all(|key| key.as_str().is_some()) {
        // The first bytes settle most comparisons, without a look at the strings.
        let start = |text: &str| {
            let (mut bytes, length) = ([0; 8], text.len().min(8));
            bytes[..length].copy_from_slice(&text.as_bytes()[..length]);
            u64::from_be_bytes(bytes)
        };
        let text = |row: usize| keys[row].as_ref().and_then(Item::as_str).unwrap_or_default();
        sort_by_key(rows, how, |row| (rank(row), start(text(row)), text(row)));
    } else if values().any(|key| matches!(key, Item::Double(_))) {
        let number = |row: usize| keys[row].as_ref().and_then(Item::as_double);
        sort_by_key(rows, how, |row| (rank(row), number(row).filter(|it| !it.is_nan())));
    } else {
        let number = |key: &Item| match key {
            Item::Boolean(truth) => Some(u8::from(*truth).into()),
            _ => key.as_decimal(),
        };
        sort_by_key(rows, how, |row| (rank(row), keys[row].as_ref().and_then(number)));
    }
    Ok(())
}

fn sort_by_key<K: PartialOrd>(rows: &mut [usize], how: Order, key: impl Fn(usize) -> K) {
    let mut keyed: Vec<_> = rows.iter().map(|&row| (key(row), row)).collect();
    keyed.sort_by(|(left, _), (right, _)| {
        let ordering = left.partial_cmp(right).unwrap_or(Ordering::Equal);
        if how.is_descending { ordering.reverse() } else { ordering }
    });
    rows.iter_mut().zip(keyed).for_each(|(place, (_, row))| *place = row);
}
