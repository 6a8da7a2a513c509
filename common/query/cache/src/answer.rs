//! Answers as they were sent, and the account of the memory that they take.

use std::sync::{
    Arc,
    atomic::{AtomicUsize, Ordering::Relaxed},
};

use bytes::Bytes;
use kakera_engine::Chunk;
use memmap2::MmapOptions;

/// The bytes of all answers and views that are alive: those in the store, those still being
/// filled, and evicted ones that a slow client still reads.
#[derive(Clone, Default)]
pub struct Ledger(Arc<AtomicUsize>);

impl Ledger {
    pub(crate) fn total(&self) -> usize {
        self.0.load(Relaxed)
    }

    pub(crate) fn charge(&self, bytes: usize) -> Charge {
        let mut charge = Charge { ledger: self.clone(), bytes: 0 };
        charge.add(bytes);
        charge
    }
}

/// Bytes on a [`Ledger`], until it is dropped.
pub(crate) struct Charge {
    ledger: Ledger,
    pub bytes: usize,
}

impl Charge {
    fn add(&mut self, bytes: usize) {
        self.ledger.0.fetch_add(bytes, Relaxed);
        self.bytes += bytes;
    }
}

impl Drop for Charge {
    fn drop(&mut self) {
        self.ledger.0.fetch_sub(self.bytes, Relaxed);
    }
}

pub struct Answer {
    chunks: Vec<Chunk>,
    items: u64,
    charge: Charge,
}

impl Answer {
    pub fn new(ledger: &Ledger) -> Self {
        Self { chunks: Vec::new(), items: 0, charge: ledger.charge(0) }
    }

    /// Copies a packed chunk, because it may be a slice of a much larger buffer. Gives the copy.
    pub fn push(&mut self, chunk: &Chunk) -> Chunk {
        let heap = || Bytes::from([&chunk.data[..], &chunk.marks[..]].concat());
        let mut data = self.mapped(chunk).unwrap_or_else(heap);
        self.charge.add(data.len() + size_of::<Chunk>() + 32);
        self.items += chunk.ends().len() as u64;
        let marks = data.split_off(chunk.data.len());
        if self.chunks.is_empty() {
            // Most answers have one chunk, and a vector would start with room for four.
            self.chunks.reserve_exact(1);
        }
        let copy = Chunk { data, marks };
        self.chunks.push(copy.clone());
        copy
    }

    /// A copy of a large chunk in pages of its own. In the heap it would pin the short-lived
    /// buffers around it, which doubles what the cache takes, and fault its pages in one by one.
    fn mapped(&mut self, chunk: &Chunk) -> Option<Bytes> {
        const LEAST: usize = 64 << 10;
        const PAGE: usize = 4096;
        /// Keeps well within the number of mappings that a process may have.
        const MOST_MAPPED: u64 = 2 << 30;
        let length = chunk.data.len() + chunk.marks.len();
        if length < LEAST || self.charge.ledger.total() as u64 > MOST_MAPPED {
            return None;
        }
        let mut pages = MmapOptions::new().len(length).populate().map_anon().ok()?;
        let (data, marks) = pages.split_at_mut(chunk.data.len());
        data.copy_from_slice(&chunk.data);
        marks.copy_from_slice(&chunk.marks);
        self.charge.add(length.next_multiple_of(PAGE) - length);
        Some(Bytes::from_owner(pages))
    }

    pub fn chunks(&self) -> &[Chunk] {
        &self.chunks
    }

    pub fn items(&self) -> u64 {
        self.items
    }

    pub fn weight(&self) -> usize {
        self.charge.bytes
    }
}
