//! The list of blocks to delete, and when each may go.
//!
//! The list grows with every write for as long as a node is down. So it is only ever read and
//! changed a page at a time, and other calls get their turn in between.

mod sweep;

use std::{
    collections::BTreeSet,
    ops::Bound::{Excluded, Unbounded},
    sync::Weak,
};

use kakera_block::BlockId;
use tonic::Status;

use super::{
    Catalog, Snapshot, Transaction,
    etcd::Member,
    intent::{BLOCK_BITS, Records, first_key_of, stored},
    records::GarbageRecord,
};
use sweep::Cursor;
pub(crate) use sweep::Sweep;

const PAGE_RECORDS: usize = if cfg!(test) { 100 } else { 1000 };

/// In a shared catalog, these are only the intents that this coordinator has given up.
pub(super) struct Garbage {
    pub record: GarbageRecord,
    /// The snapshots that must go first.
    pub readers: Vec<Weak<Snapshot>>,
}

impl Garbage {
    fn is_unread(&self) -> bool {
        self.readers.iter().all(|reader| reader.strong_count() == 0)
    }
}

/// The progress of one pass through the list.
#[derive(Default)]
pub(crate) struct Pass {
    /// The nodes whose garbage is left for a later pass.
    pub failed: BTreeSet<u64>,
    /// The last key that was looked at in memory.
    after: String,
    /// The coordinators that shared the catalog when the pass began.
    members: Option<Vec<Member>>,
}

impl Catalog {
    /// The garbage in memory that no snapshot here can read.
    #[cfg(test)]
    pub fn collectable(&self) -> Records {
        let mut after = String::new();
        std::iter::from_fn(|| self.page_in_memory(&mut after, Garbage::is_unread))
            .flatten()
            .collect()
    }

    /// The next page of what this coordinator is to delete now. A page may be empty, and `None` ends
    /// the pass. Each record must then be [collected](Self::collected), or [put off](Sweep::put_off).
    /// Blocks.
    pub fn gather(&self, sweep: &mut Sweep, pass: &mut Pass) -> Result<Option<Records>, Status> {
        let Pass { failed, after, .. } = pass;
        let Some(peers) = &self.peers else {
            let is_due = |each: &Garbage| !failed.contains(&each.record.node) && each.is_unread();
            return Ok(self.page_in_memory(after, is_due));
        };
        while let Some(intents) = self.page_in_memory(after, Garbage::is_unread) {
            for intent in intents {
                self.disown(&intent)?;
                self.garbage.lock().remove(&intent.0);
            }
        }
        if self.is_leader() { sweep.next_page(self, peers, pass) } else { Ok(None) }
    }

    /// Forgets a page of garbage whose blocks are gone. Blocks.
    pub fn collected(&self, keys: &[String]) -> Result<(), Status> {
        if let Some(peers) = &self.peers {
            return peers.records.0.block_on(peers.records.discard(keys));
        }
        self.change(keys.iter().map(|key| (key.clone(), None)).collect())?;
        let mut garbage = self.garbage.lock();
        keys.iter().for_each(|key| drop(garbage.remove(key)));
        Ok(())
    }

    /// Snapshots that are taken from now on have every write before this one. Blocks.
    pub fn next_write(&self) -> u64 {
        let last = self.last_write.lock();
        1 + if self.is_shared() { last.followed } else { last.stored }
    }

    /// Whether the write `since`, or a later one, has listed one of these blocks to be deleted from a
    /// node. The blocks are in order. Blocks.
    pub fn is_condemned(&self, node: u64, blocks: &[BlockId], since: u64) -> Result<bool, Status> {
        let condemns = |record: &GarbageRecord| {
            record.node == node
                && record.ranges.iter().any(|range| {
                    let first = blocks.partition_point(|&block| block < range.start);
                    blocks.get(first).is_some_and(|&block| block < range.end)
                })
        };
        // No write lists a block that a later one made.
        let Some(since) = blocks.first().map(|oldest| since.max(oldest >> BLOCK_BITS)) else {
            return Ok(false);
        };
        let until = self.last_write.lock().stored + 1;
        let (mut after, mut cursor) = (first_key_of(since), Cursor::at(since));
        loop {
            let page = match &self.peers {
                Some(peers) => cursor.next_page(peers, until)?,
                None => self.page_in_memory(&mut after, |each| condemns(&each.record)),
            };
            match page {
                Some(page) if page.iter().any(|(_, record)| condemns(record)) => return Ok(true),
                Some(_) => {}
                None => return Ok(false),
            }
        }
    }

    /// Lists the block 0 for a node, as so many writes would have. Blocks.
    #[cfg(test)]
    pub fn pile_up_garbage(&self, node: u64, count: u64) {
        use super::{intent::garbage, records::IdRange};
        let mut last = self.last_write.lock();
        let record = |number: u64| {
            // Writes come in bursts, and now and then one has a record too large for one value.
            let write = last.stored + number + number / 250 * 100_000;
            let ranges = if number % 330 == 99 { 20_000 } else { 1 };
            garbage(write, 0, [(node, vec![IdRange { start: 0, end: 1 }; ranges])])
        };
        let records: Records = (1..=count).flat_map(record).collect();
        for run in records.chunks(25) {
            self.change(run.iter().map(stored).collect()).unwrap();
        }
        last.stored += count * 401;
        self.change(vec![self.cluster_entry(last.stored)]).unwrap();
        if !self.is_shared() {
            self.add_garbage(records, &[]);
        }
    }

    pub(super) fn add_garbage(&self, records: Records, readers: &[Weak<Snapshot>]) {
        if records.is_empty() {
            return;
        }
        let garbage = |(key, record)| (key, Garbage { record, readers: readers.to_vec() });
        self.garbage.lock().extend(records.into_iter().map(garbage));
        self.garbage_changed.notify_one();
    }

    /// Those of the page after a key that are wanted. The key becomes the page's last.
    fn page_in_memory(
        &self,
        after: &mut String,
        is_wanted: impl Fn(&Garbage) -> bool,
    ) -> Option<Records> {
        let garbage = self.garbage.lock();
        let rest = garbage.range::<str, _>((Excluded(after.as_str()), Unbounded));
        let page: Vec<_> = rest.take(PAGE_RECORDS).collect();
        after.clone_from(page.last()?.0);
        let wanted = page.into_iter().filter(|(_, each)| is_wanted(each));
        Some(wanted.map(|(key, each)| (key.clone(), each.record.clone())).collect())
    }

    /// Turns an intent into plain garbage, unless it was committed first. A commit expects the
    /// record as it was, so none can follow.
    fn disown(&self, intent: &(String, GarbageRecord)) -> Result<(), Status> {
        let garbage = (intent.0.clone(), GarbageRecord { owner: 0, ..intent.1.clone() });
        let (expected, changes) = (vec![stored(intent)], vec![stored(&garbage)]);
        self.with_backend(|backend| backend.apply(Transaction { expected, changes })).map(drop)
    }
}
