//! The journal's records. Their tags are part of the stored format.

use bytes::Bytes;
use prost::Message;

/// One atomic change, applied in the order of its fields. A journal's first record starts from
/// nothing, and so describes the whole store.
#[derive(Message)]
pub(crate) struct Edit {
    #[prost(message, repeated, tag = "1")]
    pub packs: Vec<PackRecord>,
    #[prost(message, repeated, tag = "2")]
    pub deletions: Vec<Deletion>,
    /// The keys of values that leave the journal.
    #[prost(bytes = "vec", repeated, tag = "3")]
    pub removals: Vec<Vec<u8>>,
    #[prost(message, repeated, tag = "4")]
    pub puts: Vec<Put>,
}

/// A sealed pack.
#[derive(Clone, Message)]
pub(crate) struct PackRecord {
    #[prost(fixed64, tag = "1")]
    pub id: u64,
    #[prost(uint32, tag = "2")]
    pub copies: u32,
    #[prost(bytes = "vec", tag = "3")]
    pub first_key: Vec<u8>,
    #[prost(bytes = "vec", tag = "4")]
    pub last_key: Vec<u8>,
    #[prost(uint32, tag = "5")]
    pub entries: u32,
    /// The sum of the entries' weights.
    #[prost(uint64, tag = "6")]
    pub weight: u64,
    #[prost(uint64, tag = "7")]
    pub disk_bytes: u64,
    #[prost(fixed64, tag = "8")]
    pub index_hash: u64,
}

/// Entries of a pack that no longer count. A pack goes with its last entry.
#[derive(Message)]
pub(crate) struct Deletion {
    #[prost(fixed64, tag = "1")]
    pub pack: u64,
    /// The start and the end of each run of ranks in the pack's index.
    #[prost(uint32, repeated, tag = "2")]
    pub runs: Vec<u32>,
    #[prost(uint64, tag = "3")]
    pub weight: u64,
}

#[derive(Message)]
pub(crate) struct Put {
    #[prost(bytes = "vec", tag = "1")]
    pub key: Vec<u8>,
    #[prost(bytes = "bytes", tag = "2")]
    pub value: Bytes,
}

impl Edit {
    /// Is most compact if the entries of a pack come together, and in order.
    pub fn delete(&mut self, pack: u64, rank: u32, weight: u64) {
        if self.deletions.last().is_none_or(|last| last.pack != pack) {
            self.deletions.push(Deletion::of(pack));
        }
        if let Some(deletion) = self.deletions.last_mut() {
            deletion.add(rank, weight);
        }
    }

    pub fn deletes(&self) -> bool {
        !self.deletions.is_empty() || !self.removals.is_empty()
    }
}

impl Deletion {
    pub fn of(pack: u64) -> Self {
        Self { pack, runs: Vec::new(), weight: 0 }
    }

    pub fn add(&mut self, rank: u32, weight: u64) {
        match self.runs.last_mut() {
            Some(end) if *end == rank => *end += 1,
            _ => self.runs.extend([rank, rank + 1]),
        }
        self.weight += weight;
    }

    pub fn ranks(&self) -> impl Iterator<Item = u32> {
        self.runs.as_chunks().0.iter().flat_map(|&[start, end]| start..end)
    }
}

/// About what an entry takes on the disk.
pub(crate) fn weight(key: &[u8], value_bytes: usize) -> u64 {
    const OVERHEAD: usize = 128;
    (key.len() + value_bytes + OVERHEAD) as u64
}
