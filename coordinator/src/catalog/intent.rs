//! Intents: the durable records that reserve block IDs before any block is written.

use std::{collections::BTreeSet, mem, ops::Range, sync::Arc};

use kakera_block::BlockId;
use prost::Message;
use tonic::Status;

use super::{
    Catalog, Transaction, Writer,
    records::{GARBAGE, GarbageRecord, IdRange},
};

/// A block's ID is its write's ID, followed by this many bits.
pub(super) const BLOCK_BITS: u32 = 24;
pub(super) const WRITE_IDS: u64 = 1 << (BlockId::BITS - BLOCK_BITS);

/// With their keys.
pub(super) type Records = Vec<(String, GarbageRecord)>;

/// The record that some blocks may be written. If it is dropped before a [`Writer`] commits it,
/// they become garbage.
pub(crate) struct Intent {
    pub(super) catalog: Arc<Catalog>,
    pub(super) records: Records,
}

/// What an update did not use of its intent. Its commit leaves that recorded, which saves the
/// collection's next update a wait for the disk.
pub(super) struct Spare {
    pub records: Records,
    ids: Range<BlockId>,
}

impl Catalog {
    /// Records that blocks may be written to these nodes, and returns the IDs to give them. It
    /// needs no turn, so long work can go on beside other writers. Blocks.
    pub fn intend(
        self: &Arc<Self>,
        placement: &[Vec<u64>],
    ) -> Result<(Intent, Range<BlockId>), Status> {
        let (records, ids) = self.transact(&mut self.last_write.lock(), |write| {
            let (start, end) = (write << BLOCK_BITS, (write + 1) << BLOCK_BITS);
            let ranges = nodes(placement).map(|node| (node, vec![IdRange { start, end }]));
            let (mut transaction, intent) =
                (Transaction::default(), garbage(write, self.owner(), ranges));
            transaction.changes.extend(intent.iter().map(stored));
            (transaction, (intent, start..end))
        })?;
        Ok((Intent { catalog: self.clone(), records }, ids))
    }

    /// Makes garbage of every spare intent.
    pub fn release_spares(&self) {
        let spares = mem::take(&mut *self.spares.lock());
        self.add_garbage(spares.into_values().flat_map(|spare| spare.records).collect(), &[]);
    }

    /// Called at each commit. An older spare goes, since the placement may have changed.
    pub(super) fn keep_spare(&self, collection: &str, spare: Option<Spare>) {
        let older = match spare {
            Some(spare) => self.spares.lock().insert(collection.to_owned(), spare),
            None => self.spares.lock().remove(collection),
        };
        self.add_garbage(older.map(|spare| spare.records).unwrap_or_default(), &[]);
    }
}

impl Writer {
    /// As [`Catalog::intend`], for this write.
    pub fn intend(&mut self, placement: &[Vec<u64>]) -> Result<Range<BlockId>, Status> {
        let (intent, ids) = self.catalog.intend(placement)?;
        self.adopt(intent);
        Ok(ids)
    }

    /// Makes an intent part of this write.
    pub fn adopt(&mut self, mut intent: Intent) {
        self.intent.records.append(&mut intent.records);
    }

    /// Makes garbage of all that was written so far.
    pub fn abandon(&mut self) {
        self.catalog.add_garbage(mem::take(&mut self.intent.records), &[]);
        self.spare = None;
    }

    /// Gives `count` IDs, or all that one write can have, for a write that is likely to be followed
    /// by others to the same nodes.
    pub fn reserve(
        &mut self,
        placement: &[Vec<u64>],
        count: u64,
    ) -> Result<Range<BlockId>, Status> {
        let spare = self.catalog.spares.lock().remove(&self.name);
        let fits = |records: &Records| {
            let wanted = nodes(placement).map(|node| (node, self.catalog.owner()));
            records.iter().map(|(_, record)| (record.node, record.owner)).eq(wanted)
        };
        let (intent, ids) = match spare {
            Some(Spare { records, ids }) if ids.end - ids.start >= count && fits(&records) => {
                (Intent { catalog: self.catalog.clone(), records }, ids)
            }
            spare => {
                self.catalog.add_garbage(spare.map(|each| each.records).unwrap_or_default(), &[]);
                self.catalog.intend(placement)?
            }
        };
        let (start, end) = (ids.end.min(ids.start.saturating_add(count)), ids.end);
        let mut records = intent.records.clone();
        records.iter_mut().for_each(|(_, record)| record.ranges = vec![IdRange { start, end }]);
        self.spare = Some(Spare { records, ids: start..end });
        self.adopt(intent);
        Ok(ids.start..start)
    }
}

impl Drop for Intent {
    fn drop(&mut self) {
        self.catalog.add_garbage(mem::take(&mut self.records), &[]);
    }
}

fn nodes(placement: &[Vec<u64>]) -> impl Iterator<Item = u64> {
    placement.iter().flatten().copied().collect::<BTreeSet<_>>().into_iter()
}

pub(super) fn garbage(
    write: u64,
    owner: i64,
    ranges: impl IntoIterator<Item = (u64, Vec<IdRange>)>,
) -> Records {
    let key = |node| format!("{}{node:016x}", first_key_of(write));
    ranges
        .into_iter()
        .map(|(node, ranges)| (key(node), GarbageRecord { node, ranges, owner }))
        .collect()
}

/// What the keys of a write's garbage records start with.
pub(super) fn first_key_of(write: u64) -> String {
    format!("{GARBAGE}{write:010x}/")
}

/// The ID of the write that made a garbage record.
pub(super) fn write_of(key: &str) -> Option<u64> {
    u64::from_str_radix(key.strip_prefix(GARBAGE)?.split('/').next()?, 16).ok()
}

pub(super) fn stored((key, record): &(String, GarbageRecord)) -> (String, Option<Vec<u8>>) {
    (key.clone(), Some(record.encode_to_vec()))
}
