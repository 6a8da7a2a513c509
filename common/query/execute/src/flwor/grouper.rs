//! Gathers rows into groups, which it gives back in the order first seen.
//!
//! Groups live in memory until it is short. From then on no group is added there. The rows of other
//! groups are sorted by the hash of their keys, which brings each group together, and those groups
//! are then sorted by their first rows. They were all first seen after the groups in memory.

use std::{mem::take, sync::Arc};

use kakera_model::{Atomic, Collation, Flow, Item, Result, Sequence, SequenceBuilder, memory};

use super::{
    KeyTable,
    aggregate::{Aggregates, Running},
    integer_in,
};
use crate::{
    SpillFolder,
    evaluator::proceed,
    spill::{Holding, Row, Sorter, hash_key},
};

/// A row that comes in has its keys, a value for each member, and then what [`Aggregates`] takes.
/// A group that goes out has its keys, each member's values, and then each aggregate's result.
pub(crate) struct Grouper<'g> {
    groups: Groups<'g>,
    folder: Option<Arc<SpillFolder>>,
    overflow: Option<Overflow>,
    /// How many rows there have been.
    count: i64,
}

struct Groups<'g> {
    keys: KeyTable,
    member_count: usize,
    members: Vec<SequenceBuilder>,
    aggregates: &'g Aggregates<'g>,
    running: Vec<Running>,
    holding: Holding,
}

struct Overflow {
    /// More members of the groups in memory, by group.
    members: Sorter,
    /// The rows of other groups, by hash. Each ends with its keys and its number.
    rows: Sorter,
}

type Visit<'v> = &'v mut dyn FnMut(&mut Row) -> Result<Flow>;

impl<'g> Grouper<'g> {
    pub fn new(
        collations: Vec<Collation>,
        member_count: usize,
        aggregates: &'g Aggregates<'g>,
        folder: Option<Arc<SpillFolder>>,
    ) -> Self {
        let groups = Groups::new(collations, member_count, aggregates);
        Self { groups, folder, overflow: None, count: 0 }
    }

    /// Takes the row's values, and says whether it starts a group in memory. The row then keeps its
    /// keys.
    pub fn push(&mut self, row: &mut Row) -> Result<bool> {
        self.count += 1;
        let hash = self.groups.keys.hash(&row.keys);
        let Some(overflow) = &mut self.overflow else {
            let is_new = self.groups.push(hash, row)?;
            if (is_new || self.groups.member_count > 0) && self.groups.holding.is_short() {
                self.overflow = self.folder.as_ref().map(|folder| Overflow {
                    members: Sorter::by_number(Some(folder.clone())),
                    rows: Sorter::by_number(Some(folder.clone())),
                });
            }
            return Ok(is_new);
        };
        if let Some(group) = self.groups.keys.find(hash, &row.keys) {
            self.groups.aggregate(group, row)?;
            if !row.values.is_empty() {
                row.keys.clear();
                row.keys.push(Some(group.into()));
                overflow.members.push(row)?;
            }
        } else {
            carry_keys(row, hash_key(hash));
            row.values.push(self.count.into());
            overflow.rows.push(row)?;
        }
        Ok(false)
    }

    pub fn finish(mut self, visit: Visit<'_>) -> Result<Flow> {
        let mut group = Row::default();
        let mut more = Row::default();
        let mut sorted = match &mut self.overflow {
            Some(overflow) => {
                Some(std::mem::replace(&mut overflow.members, Sorter::by_number(None)).finish()?)
            }
            None => None,
        };
        let mut advance = |row: &mut Row| sorted.as_mut().map_or(Ok(false), |it| it.next(row));
        let mut has_more = advance(&mut more)?;
        for number in 0..self.groups.keys.len() {
            while has_more && number_in_key(&more) == Some(number as i64) {
                self.groups.add_members(number, &mut more)?;
                has_more = advance(&mut more)?;
            }
            self.groups.take(number, &mut group)?;
            proceed!(visit(&mut group));
        }
        drop(sorted);
        self.finish_spilled(visit)
    }

    /// Visits only the groups that did not fit in memory.
    pub fn finish_spilled(self, visit: Visit<'_>) -> Result<Flow> {
        let Self { groups, folder, overflow, .. } = self;
        let Some(overflow) = overflow else { return Ok(Flow::Continue) };
        let key_count = groups.keys.collations().len();
        let fresh =
            Groups::new(groups.keys.collations().to_vec(), groups.member_count, groups.aggregates);
        drop(groups);
        let mut by_first_row = Sorter::by_number(folder);
        fresh.regroup(overflow.rows, &mut by_first_row)?;
        let mut sorted = by_first_row.finish()?;
        let mut group = Row::default();
        while sorted.next(&mut group)? {
            restore_keys(&mut group, key_count);
            proceed!(visit(&mut group));
        }
        Ok(Flow::Continue)
    }
}

impl<'g> Groups<'g> {
    fn new(
        collations: Vec<Collation>,
        member_count: usize,
        aggregates: &'g Aggregates<'g>,
    ) -> Self {
        Self {
            keys: KeyTable::new(collations),
            member_count,
            members: Vec::new(),
            aggregates,
            running: Vec::new(),
            holding: Holding::default(),
        }
    }

    /// Says whether the row starts a group.
    #[inline]
    fn push(&mut self, hash: u64, row: &mut Row) -> Result<bool> {
        let found = self.keys.find(hash, &row.keys);
        let group = found.map_or_else(|| self.start(hash, &row.keys), Ok)?;
        self.aggregate(group, row)?;
        self.add_members(group, row)?;
        Ok(found.is_none())
    }

    fn start(&mut self, hash: u64, key: &[Option<Atomic>]) -> Result<usize> {
        let members = self.member_count * size_of::<SequenceBuilder>();
        self.holding.add(members + self.aggregates.bytes_per_group())?;
        self.members.resize_with(self.members.len() + self.member_count, SequenceBuilder::default);
        self.aggregates.start(&mut self.running)?;
        self.keys.insert(hash, key, &mut self.holding)
    }

    /// Leaves the row with its members alone.
    #[inline]
    fn aggregate(&mut self, group: usize, row: &mut Row) -> Result<()> {
        let count = self.aggregates.len();
        let running = &mut self.running[group * count..][..count];
        self.aggregates.add(running, &row.values[self.member_count..])?;
        row.values.truncate(self.member_count);
        Ok(())
    }

    #[inline]
    fn add_members(&mut self, group: usize, row: &mut Row) -> Result<()> {
        let members = &mut self.members[group * self.member_count..];
        for (members, value) in members.iter_mut().zip(row.values.drain(..)) {
            members.extend(value)?;
        }
        Ok(())
    }

    fn take(&mut self, group: usize, row: &mut Row) -> Result<()> {
        memory::tick()?;
        row.clear();
        row.keys.extend_from_slice(self.keys.key(group));
        let members = &mut self.members[group * self.member_count..][..self.member_count];
        row.values.extend(members.iter_mut().map(|members| take(members).finish()));
        let count = self.aggregates.len();
        for running in &mut self.running[group * count..][..count] {
            row.values.push(take(running).finish()?);
        }
        Ok(())
    }

    /// Makes groups of rows that come sorted by hash, and gives each the number of its first row.
    fn regroup(mut self, rows: Sorter, finished: &mut Sorter) -> Result<()> {
        let mut sorted = rows.finish()?;
        let (mut row, mut group) = (Row::default(), Row::default());
        let mut first_rows = Vec::new();
        let mut has_more = sorted.next(&mut row)?;
        while has_more {
            let hash = number_in_key(&row);
            while has_more && number_in_key(&row) == hash {
                let number = row.values.pop().as_ref().map_or(0, integer_in);
                restore_keys(&mut row, self.keys.collations().len());
                if self.push(0, &mut row)? {
                    first_rows.push(number);
                }
                has_more = sorted.next(&mut row)?;
            }
            for (number, first_row) in first_rows.drain(..).enumerate() {
                self.take(number, &mut group)?;
                carry_keys(&mut group, first_row);
                finished.push(&mut group)?;
            }
            self.keys.clear();
            self.members.clear();
            self.running.clear();
            self.holding = Holding::default();
        }
        Ok(())
    }
}

/// Moves the keys among the values, so that the row can be sorted by a number.
fn carry_keys(row: &mut Row, number: i64) {
    row.values.extend(row.keys.drain(..).map(Sequence::from));
    row.keys.push(Some(number.into()));
}

fn restore_keys(row: &mut Row, count: usize) {
    let start = row.values.len().saturating_sub(count);
    row.keys.clear();
    row.keys.extend(row.values.drain(start..).map(|key| match key.first() {
        Some(Item::Atomic(key)) => Some(key),
        _ => None,
    }));
}

fn number_in_key(row: &Row) -> Option<i64> {
    row.keys.first()?.as_ref()?.as_i64()
}
