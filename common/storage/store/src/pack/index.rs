//! The keys of a pack in order, with each value's length and hash. It finds and deletes entries
//! without opening sled, and tells a value that sled has lost from one that never was.

use std::{collections::BTreeMap, ops::Range};

use prost::Message;
use xxhash_rust::xxh3::xxh3_64;

use crate::{
    edit::{PackRecord, weight},
    keys::KeyRange,
};

/// The tags are part of the stored format. An entry's place in it is its rank.
#[derive(Message)]
pub(crate) struct Index {
    /// One after another.
    #[prost(bytes = "vec", tag = "1")]
    keys: Vec<u8>,
    #[prost(uint64, repeated, tag = "2")]
    key_ends: Vec<u64>,
    #[prost(uint64, repeated, tag = "3")]
    lengths: Vec<u64>,
    #[prost(fixed64, repeated, tag = "4")]
    hashes: Vec<u64>,
}

/// An index in the making.
#[derive(Default)]
pub(crate) struct Draft(BTreeMap<Vec<u8>, (u64, u64)>);

impl Draft {
    pub fn add(&mut self, key: &[u8], value: &[u8]) {
        self.0.insert(key.to_vec(), (value.len() as u64, xxh3_64(value)));
    }

    /// `None` if the key is new, and otherwise whether it has this value.
    pub fn matches(&self, key: &[u8], value: &[u8]) -> Option<bool> {
        self.0.get(key).map(|&known| known == (value.len() as u64, xxh3_64(value)))
    }

    pub fn finish(self) -> Index {
        let mut index = Index::default();
        for (key, (length, hash)) in self.0 {
            index.keys.extend(key);
            index.key_ends.push(index.keys.len() as u64);
            index.lengths.push(length);
            index.hashes.push(hash);
        }
        index
    }
}

impl Index {
    /// `None` unless these are the bytes that the pack was sealed with.
    pub fn verified(bytes: &[u8], record: &PackRecord) -> Option<Self> {
        (xxh3_64(bytes) == record.index_hash).then(|| Self::decode(bytes).ok())?
    }

    /// Its bytes, and what it tells of the pack.
    pub fn describe(&self) -> (Vec<u8>, PackRecord) {
        let bytes = self.encode_to_vec();
        let key = |rank: Option<u32>| rank.map_or(Vec::new(), |rank| self.key(rank).to_vec());
        let record = PackRecord {
            first_key: key(self.all().next()),
            last_key: key(self.all().next_back()),
            entries: self.all().end,
            weight: self.all().map(|rank| self.weight(rank)).sum(),
            index_hash: xxh3_64(&bytes),
            ..PackRecord::default()
        };
        (bytes, record)
    }

    pub fn all(&self) -> Range<u32> {
        0..self.key_ends.len() as u32
    }

    pub fn ranks(&self, range: &KeyRange) -> Range<u32> {
        self.rank(&range.start)..range.end.as_ref().map_or(self.all().end, |end| self.rank(end))
    }

    /// The number of keys before `key`.
    pub fn rank(&self, key: &[u8]) -> u32 {
        let Range { mut start, mut end } = self.all();
        while start < end {
            let middle = start.midpoint(end);
            if self.key(middle) < key { start = middle + 1 } else { end = middle }
        }
        start
    }

    pub fn key(&self, rank: u32) -> &[u8] {
        let start = rank.checked_sub(1).map_or(0, |before| self.key_ends[before as usize]);
        &self.keys[start as usize..self.key_ends[rank as usize] as usize]
    }

    pub fn weight(&self, rank: u32) -> u64 {
        weight(self.key(rank), self.lengths[rank as usize] as usize)
    }

    pub fn holds(&self, rank: u32, value: &[u8]) -> bool {
        self.hashes[rank as usize] == xxh3_64(value)
    }

    pub fn memory(&self) -> usize {
        self.keys.len() + 3 * size_of_val(&self.hashes[..])
    }
}
