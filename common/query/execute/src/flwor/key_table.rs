//! Numbers distinct keys in the order first seen.

use hashbrown::HashTable;
use kakera_model::{Atomic, Collation, Error, Result, is_same_value, value_hash};

use crate::spill::Holding;

/// A key has one part for each collation.
pub(crate) struct KeyTable {
    collations: Vec<Collation>,
    /// Half of each key's hash, so that growing reads no key, and the key's number.
    table: HashTable<(u32, u32)>,
    parts: Vec<Option<Atomic>>,
}

impl KeyTable {
    pub fn new(collations: Vec<Collation>) -> Self {
        Self { collations, table: HashTable::new(), parts: Vec::new() }
    }

    pub fn len(&self) -> usize {
        self.table.len()
    }

    pub fn collations(&self) -> &[Collation] {
        &self.collations
    }

    #[inline]
    pub fn hash(&self, key: &[Option<Atomic>]) -> u64 {
        key.iter().zip(&self.collations).fold(0, |hash: u64, (part, collation)| {
            let part = part.as_ref().map_or(1, |part| value_hash(part, collation));
            hash.rotate_left(23).wrapping_mul(0x9E37_79B9_7F4A_7C15) ^ part
        })
    }

    #[inline]
    pub fn find(&self, hash: u64, key: &[Option<Atomic>]) -> Option<usize> {
        let is_same = |((left, right), collation): ((&Option<Atomic>, &Option<Atomic>), _)| match (
            left, right,
        ) {
            (Some(left), Some(right)) => is_same_value(left, right, collation),
            _ => left.is_none() && right.is_none(),
        };
        let found = self.table.find(spread(hash as u32), |&(half, number)| {
            half == hash as u32
                && self.key(number as usize).iter().zip(key).zip(&self.collations).all(is_same)
        });
        found.map(|entry| entry.1 as usize)
    }

    /// Adds a key that was not found, and gives its number.
    pub fn insert(
        &mut self,
        hash: u64,
        key: &[Option<Atomic>],
        holding: &mut Holding,
    ) -> Result<usize> {
        // An entry takes nine bytes, in a table that is half empty and is copied as it grows.
        const ENTRY_BYTES: usize = 24;
        let number =
            u32::try_from(self.len()).map_err(|_| Error::limit("there are too many keys"))?;
        let weight: usize = key.iter().flatten().map(Atomic::weight).sum();
        holding.add(ENTRY_BYTES + size_of_val(key) + weight)?;
        self.table
            .insert_unique(spread(hash as u32), (hash as u32, number), |entry| spread(entry.0));
        self.parts.extend_from_slice(key);
        Ok(number as usize)
    }

    #[inline]
    pub fn key(&self, number: usize) -> &[Option<Atomic>] {
        &self.parts[number * self.collations.len()..][..self.collations.len()]
    }

    pub fn clear(&mut self) {
        self.table.clear();
        self.parts.clear();
    }
}

/// The table reads both ends of a hash.
#[inline]
fn spread(half: u32) -> u64 {
    u64::from(half) << 32 | u64::from(half)
}
