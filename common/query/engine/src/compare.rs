//! General comparisons: whether any value of one group and any of another compare so.
//!
//! Small groups are compared pair by pair. Otherwise equality is a hash join, and the other
//! comparisons need only each group's extremes.

use std::{cell::OnceCell, hash::Hash};

use foldhash::HashMap;
use kakera_xpath::Comparison;

use crate::{
    Error, Result,
    context::{Context, Pace},
    groups::{Groups, Run},
    table::{Table, at, common_rows},
};

/// Work up to this many times the size of the input counts as linear.
const LINEAR: usize = 4;

pub(crate) fn any_pair(
    comparison: Comparison,
    (left, left_values): (Option<&Groups>, &Table),
    (right, right_values): (Option<&Groups>, &Table),
    context: &Context,
) -> Result<Vec<bool>> {
    let singles = |values: &Table, groups: Option<&Groups>| -> Groups {
        (0..if groups.is_none() { values.rows() } else { 0 }).map(Run::one).collect()
    };
    let own = (singles(left_values, left), singles(right_values, right));
    let (left, right) = (left.unwrap_or(&own.0), right.unwrap_or(&own.1));
    let sides = Sides { left, right, rows: common_rows([left.rows(), right.rows()])?, context };
    let product =
        (0..sides.rows).map(|row| left.size(row) * right.size(row)).fold(0, usize::saturating_add);
    let small = product <= LINEAR * (left_values.rows() + right_values.rows());
    match (left_values, right_values) {
        (Table::Numbers(left), Table::Numbers(right)) => match comparison {
            _ if small => sides.each_pair(|one, two| comparison.holds(left[one], right[two])),
            Comparison::Equal => {
                let key = |value: &f64| (!value.is_nan()).then(|| (value + 0.0).to_bits());
                let (left, right) = intern(left.iter().map(key), right.iter().map(key));
                sides.hash_join(&left, &right)
            }
            _ => sides.by_extremes(comparison, left, right),
        },
        (Table::Strings(left), Table::Strings(right)) if small => {
            let wanted = comparison == Comparison::Equal;
            sides.each_pair(|one, two| (left.bytes_at(one) == right.bytes_at(two)) == wanted)
        }
        (Table::Strings(left), Table::Strings(right)) => {
            let [left, right] =
                [left, right].map(|side| (0..side.len()).map(move |row| side.get(row)));
            let (left, right) = intern(left, right);
            if comparison == Comparison::Equal {
                return sides.hash_join(&left, &right);
            }
            let [left, right] =
                [left, right].map(|keys| keys.into_iter().map(f64::from).collect::<Vec<_>>());
            sides.by_extremes(comparison, &left, &right)
        }
        _ => Err(Error::Protocol("a comparison's operands differ in type")),
    }
}

/// Numbers the values, so that equal ones have equal keys. `None` is equal to nothing.
fn intern<T: Hash + Eq>(
    left: impl ExactSizeIterator<Item = Option<T>>,
    right: impl ExactSizeIterator<Item = Option<T>>,
) -> (Vec<u32>, Vec<u32>) {
    let mut keys = HashMap::with_capacity_and_hasher(left.len() + right.len(), Default::default());
    let mut count = 0;
    let mut key = |value: Option<T>| {
        let key = value.map_or(count, |value| *keys.entry(value).or_insert(count));
        count += u32::from(key == count);
        key
    };
    (left.map(&mut key).collect(), right.map(&mut key).collect())
}

struct Sides<'a> {
    left: &'a Groups,
    right: &'a Groups,
    rows: usize,
    context: &'a Context,
}

impl Sides<'_> {
    /// `decide` also says how much work it did. A repeated row is not decided again.
    fn each_row(&self, mut decide: impl FnMut(usize) -> (bool, usize)) -> Result<Vec<bool>> {
        let (mut out, mut pace, mut holds) =
            (Vec::with_capacity(self.rows), Pace::default(), false);
        for row in 0..self.rows {
            if !(self.left.repeats(row) && self.right.repeats(row)) {
                let work;
                (holds, work) = decide(row);
                pace.step(self.context, work, 0)?;
            }
            out.push(holds);
        }
        Ok(out)
    }

    fn each_pair(&self, holds: impl Fn(usize, usize) -> bool) -> Result<Vec<bool>> {
        if let (Some(left), Some(right)) = (self.left.plain(), self.right.plain()) {
            let any = |row| {
                at(left, row).places().any(|one| at(right, row).places().any(|two| holds(one, two)))
            };
            return Ok((0..self.rows).map(any).collect());
        }
        self.each_row(|row| {
            (
                self.left
                    .members(row)
                    .any(|one| self.right.members(row).any(|two| holds(one, two))),
                0,
            )
        })
    }

    /// Each row's smaller group looks its keys up in an index of the other side.
    fn hash_join(&self, left_keys: &[u32], right_keys: &[u32]) -> Result<Vec<bool>> {
        let count = left_keys.iter().chain(right_keys).max().map_or(0, |&key| key as usize + 1);
        let sides =
            [(self.left, left_keys, OnceCell::new()), (self.right, right_keys, OnceCell::new())];
        self.each_row(|row| {
            let larger = usize::from(self.left.size(row) <= self.right.size(row));
            let ((small, small_keys, _), (large, large_keys, index)) =
                (&sides[1 - larger], &sides[larger]);
            let index = index.get_or_init(|| Places::new(large, large_keys, count));
            let runs = large.row(row);
            (small.members(row).any(|item| index.any_in(small_keys[item], runs)), small.size(row))
        })
    }

    fn by_extremes(
        &self,
        comparison: Comparison,
        left: &[f64],
        right: &[f64],
    ) -> Result<Vec<bool>> {
        let (left, right) = (extremes(self.left, left), extremes(self.right, right));
        self.each_row(|row| {
            let (one, two) = (at(&left, row), at(&right, row));
            let numbers = one.low <= one.high && two.low <= two.high;
            let holds = match comparison {
                Comparison::Less | Comparison::LessOrEqual => {
                    numbers && comparison.holds(one.low, two.high)
                }
                Comparison::Greater | Comparison::GreaterOrEqual => {
                    numbers && comparison.holds(one.high, two.low)
                }
                _ => {
                    let both = self.left.size(row) > 0 && self.right.size(row) > 0;
                    both && (one.nan || two.nan || one.low != two.high || one.high != two.low)
                }
            };
            (holds, 0)
        })
    }
}

/// For each key, the places that have it, in order.
struct Places {
    starts: Vec<u32>,
    places: Vec<u32>,
}

impl Places {
    fn new(groups: &Groups, keys: &[u32], count: usize) -> Self {
        let key_at = |place| keys[groups.item(place)] as usize;
        let mut starts = vec![0; count + 1];
        (0..groups.extent()).for_each(|place| starts[key_at(place)] += 1);
        (0..count).for_each(|key| starts[key + 1] += starts[key]);
        let mut places = vec![0; starts[count] as usize];
        for place in (0..places.len()).rev() {
            starts[key_at(place)] -= 1;
            places[starts[key_at(place)] as usize] = place as u32;
        }
        Self { starts, places }
    }

    fn any_in(&self, key: u32, runs: &[Run]) -> bool {
        let places = &self.places
            [self.starts[key as usize] as usize..self.starts[key as usize + 1] as usize];
        !places.is_empty()
            && runs.iter().any(|run| {
                places
                    .get(places.partition_point(|&place| place < run.from))
                    .is_some_and(|&place| place < run.to)
            })
    }
}

#[derive(Clone, Copy)]
struct Extremes {
    low: f64,
    high: f64,
    nan: bool,
}

impl Extremes {
    const NONE: Self = Self { low: f64::INFINITY, high: f64::NEG_INFINITY, nan: false };

    fn of(value: f64) -> Self {
        if value.is_nan() {
            Self { nan: true, ..Self::NONE }
        } else {
            Self { low: value, high: value, nan: false }
        }
    }

    fn and(self, other: Self) -> Self {
        Self {
            low: self.low.min(other.low),
            high: self.high.max(other.high),
            nan: self.nan | other.nan,
        }
    }
}

/// Each row's extremes, from a segment tree if the groups overlap much.
fn extremes(groups: &Groups, values: &[f64]) -> Vec<Extremes> {
    let (rows, size) = (0..groups.rows(), groups.extent());
    if groups.pairs() <= LINEAR * size {
        let of_row = |row| {
            groups
                .members(row)
                .map(|item| Extremes::of(values[item]))
                .fold(Extremes::NONE, Extremes::and)
        };
        return rows.map(of_row).collect();
    }
    let mut tree = vec![Extremes::NONE; size];
    tree.extend((0..size).map(|place| Extremes::of(values[groups.item(place)])));
    (1..size).rev().for_each(|index| tree[index] = tree[2 * index].and(tree[2 * index + 1]));
    let of_run = |mut found: Extremes, run: &Run| {
        let (mut from, mut to) = (size + run.from as usize, size + run.to as usize);
        while from < to {
            if from & 1 == 1 {
                found = found.and(tree[from]);
            }
            if to & 1 == 1 {
                found = found.and(tree[to - 1]);
            }
            (from, to) = (from.div_ceil(2), to / 2);
        }
        found
    };
    rows.map(|row| groups.row(row).iter().fold(Extremes::NONE, of_run)).collect()
}
