//! What an operator does when its input outgrows its memory.
//!
//! There is one mechanism, an external merge sort of rows. `order by` uses it as it is. A grouping
//! sorts the rows that it has no room for by the hash of their keys, and the finished groups back
//! into the order first seen. A join sorts its input by hash into a file that it then searches.

mod codec;
mod file;
mod hash_file;
mod merge;
mod order;
mod sorter;

use kakera_model::{
    Atomic, Result, Sequence,
    memory::{self, Charge},
};

pub use self::file::SpillFolder;
pub(crate) use self::{
    hash_file::{HashFile, HashFileBuilder},
    order::KeyOrder,
    sorter::{Sorted, Sorter},
};

/// A tuple: what it is sorted by, and what it carries.
#[derive(Default)]
pub(crate) struct Row {
    pub keys: Vec<Option<Atomic>>,
    pub values: Vec<Sequence>,
}

impl Row {
    pub fn clear(&mut self) {
        self.keys.clear();
        self.values.clear();
    }
}

/// The memory that an operator holds. Lists, maps and trees are charged for by themselves, so this
/// is taken to be all that the query has gained since the operator began to hold anything.
pub(crate) struct Holding {
    charge: Charge,
    baseline: usize,
}

impl Default for Holding {
    fn default() -> Self {
        Self { charge: Charge::default(), baseline: memory::held() }
    }
}

impl Holding {
    #[inline]
    pub fn add(&mut self, bytes: usize) -> Result<()> {
        self.charge.grow(bytes)
    }

    #[inline]
    pub fn is_short(&mut self) -> bool {
        let held = memory::held();
        self.baseline = self.baseline.min(held);
        memory::is_short(held - self.baseline)
    }
}

/// A hash as a sort key. It keeps the bits that a double can hold, which sort the quickest.
#[inline]
pub(crate) fn hash_key(hash: u64) -> i64 {
    (hash >> 12) as i64
}
