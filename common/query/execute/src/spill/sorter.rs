//! A stable sort of any number of rows. When memory is short, the rows so far become a sorted run
//! in a file, and at the end the runs are merged.

use std::{mem::take, sync::Arc, vec};

use kakera_model::{Atomic, Result, Sequence, memory};

use super::{
    Holding, KeyOrder, Row, SpillFolder,
    merge::{Merge, Runs},
    order::{Entry, compare_keys, sort},
};

pub(crate) struct Sorter {
    orders: Vec<KeyOrder>,
    rows: Rows,
    folder: Option<Arc<SpillFolder>>,
    runs: Option<Runs>,
    /// How many rows from the start will be read.
    wanted: usize,
    /// The keys of a row that has enough rows before it. Nothing from there on is needed.
    cutoff: Option<Vec<Option<Atomic>>>,
}

/// Rows in memory, one after another in two flat lists.
#[derive(Default)]
pub(crate) struct Rows {
    keys: Vec<Option<Atomic>>,
    values: Vec<Sequence>,
    length: usize,
    holding: Holding,
}

/// The rows of a sorter, in order.
pub(crate) struct Sorted(Source);

enum Source {
    Memory(Rows, vec::IntoIter<Entry>),
    Runs(Box<Merge>),
}

impl Sorter {
    /// There must be at least one key.
    pub fn new(orders: Vec<KeyOrder>, folder: Option<Arc<SpillFolder>>) -> Self {
        Self { orders, rows: Rows::default(), folder, runs: None, wanted: usize::MAX, cutoff: None }
    }

    /// A sorter whose one key is an integer.
    pub fn by_number(folder: Option<Arc<SpillFolder>>) -> Self {
        Self::new(vec![KeyOrder::default()], folder)
    }

    /// Promises that no more than so many rows will be read, so that it can drop the others.
    pub fn keep_first(&mut self, wanted: usize) {
        self.wanted = wanted.max(1);
    }

    /// Fails unless the value can be ordered among this key's others. Each key of a row must pass
    /// here before the row is pushed, unless it is a small integer.
    #[inline]
    pub fn admit(&mut self, column: usize, key: &Atomic) -> Result<()> {
        self.orders[column].admit(key)
    }

    /// Whether a row with these keys can still be among those that are read.
    #[inline]
    pub fn is_wanted(&self, keys: &[Option<Atomic>]) -> bool {
        self.cutoff.as_ref().is_none_or(|last| compare_keys(&self.orders, keys, last).is_lt())
    }

    /// Takes the row's contents, and leaves it empty.
    pub fn push(&mut self, row: &mut Row) -> Result<()> {
        const LEAST_DROPPED: usize = 32;
        self.rows.push(row)?;
        if self.rows.length >= self.wanted.saturating_mul(2).saturating_add(LEAST_DROPPED) {
            self.drop_unwanted()?;
        }
        let is_full = self.rows.length == u32::MAX as usize;
        if is_full || self.rows.holding.is_short() { self.spill() } else { Ok(()) }
    }

    fn drop_unwanted(&mut self) -> Result<()> {
        let mut sorted = self.sort_rows()?;
        let mut row = Row::default();
        while sorted.next(&mut row)? {
            if self.rows.length + 1 == self.wanted {
                self.cutoff = Some(row.keys.clone());
            }
            self.rows.push(&mut row)?;
        }
        Ok(())
    }

    fn sort_rows(&mut self) -> Result<Sorted> {
        let mut entries = sort(&self.orders, &self.rows.keys)?;
        entries.truncate(self.wanted);
        Ok(Sorted(Source::Memory(take(&mut self.rows), entries.into_iter())))
    }

    fn spill(&mut self) -> Result<()> {
        let Some(folder) = self.folder.clone() else { return Ok(()) };
        let mut sorted = self.sort_rows()?;
        let runs = match &mut self.runs {
            Some(runs) => runs,
            none => none.insert(Runs::new(folder)?),
        };
        runs.add(&mut |row| sorted.next(row))
    }

    pub fn finish(mut self) -> Result<Sorted> {
        if self.runs.is_some() {
            self.spill()?;
        }
        match self.runs.take() {
            Some(runs) => Ok(Sorted(Source::Runs(Box::new(runs.merge(self.orders)?)))),
            None => self.sort_rows(),
        }
    }
}

impl Rows {
    #[inline]
    fn push(&mut self, row: &mut Row) -> Result<()> {
        let places = size_of::<Entry>() + size_of_val(&*row.keys) + size_of_val(&*row.values);
        let values = row.values.iter().filter_map(|value| value.single()?.as_atomic());
        let contents: usize = row.keys.iter().flatten().chain(values).map(Atomic::weight).sum();
        self.holding.add(places + contents)?;
        self.keys.append(&mut row.keys);
        self.values.append(&mut row.values);
        self.length += 1;
        Ok(())
    }

    #[inline]
    fn take(&mut self, number: usize, row: &mut Row) {
        let keys = self.keys.len() / self.length;
        let values = self.values.len() / self.length;
        row.keys.extend(self.keys[number * keys..][..keys].iter_mut().map(take));
        row.values.extend(self.values[number * values..][..values].iter_mut().map(take));
    }
}

impl Sorted {
    /// Replaces the row's contents with the next row's. False at the end.
    #[inline]
    pub fn next(&mut self, row: &mut Row) -> Result<bool> {
        memory::tick()?;
        row.clear();
        match &mut self.0 {
            Source::Memory(rows, order) => {
                Ok(order.next().map(|entry| rows.take(entry.row as usize, row)).is_some())
            }
            Source::Runs(merge) => merge.next(row),
        }
    }
}
