//! The commit protocol: record the intent, let the caller write and sync blocks, swap the root,
//! and list the blocks that the swap retired.

use std::{
    collections::{BTreeMap, BTreeSet, HashSet},
    mem,
    ops::Range,
    sync::{Arc, Weak},
};

use kakera_block::{BlockId, Layout};
use kakera_proto::v1::CollectionInfo;
use parking_lot::Mutex;
use prost::Message;
use tokio::sync::OwnedMutexGuard;
use tonic::{Code, Status};

use super::{
    Catalog, Collection, Contents, Snapshot, Totals, Transaction, info, manifest,
    records::{GARBAGE, GarbageRecord, IdRange, ROOTS, Replicas, Root},
};
use crate::convert::check_collection_name;

/// A block's ID is its write's ID, followed by this many bits.
const BLOCK_BITS: u32 = 24;
pub(super) const WRITE_IDS: u64 = 1 << (BlockId::BITS - BLOCK_BITS);

/// The sole right to change one collection. Its methods block. If it is dropped before it commits,
/// whatever was written under its intent becomes garbage.
pub(crate) struct Writer {
    catalog: Arc<Catalog>,
    name: String,
    base: Option<Arc<Collection>>,
    intent: Intent,
    _turn: OwnedMutexGuard<()>,
}

/// The record that some blocks may be written. If it is dropped before a [`Writer`] commits it,
/// they become garbage.
pub(crate) struct Intent {
    catalog: Arc<Catalog>,
    records: Vec<(String, GarbageRecord)>,
}

impl Catalog {
    /// Waits for the collection's earlier writers. The collection need not exist.
    pub async fn writer(self: &Arc<Self>, name: &str) -> Result<Writer, Status> {
        check_collection_name(name)?;
        let turn = {
            let mut turns = self.turns.lock();
            turns.retain(|_, turn| turn.strong_count() > 0);
            let turn = turns.get(name).and_then(Weak::upgrade).unwrap_or_default();
            turns.insert(name.to_owned(), Arc::downgrade(&turn));
            turn
        };
        let _turn = turn.lock_owned().await;
        let base = self.collections.read().get(name).cloned();
        let intent = Intent { catalog: self.clone(), records: Vec::new() };
        Ok(Writer { catalog: self.clone(), name: name.to_owned(), base, intent, _turn })
    }

    /// Records that blocks may be written to these nodes, and returns the IDs to give them. It
    /// needs no turn, so long work can go on beside other writers. Blocks.
    pub fn intend(
        self: &Arc<Self>,
        placement: &[Vec<u64>],
    ) -> Result<(Intent, Range<BlockId>), Status> {
        let nodes: BTreeSet<_> = placement.iter().flatten().copied().collect();
        let (records, ids) = self.transact(|write| {
            let (start, end) = (write << BLOCK_BITS, (write + 1) << BLOCK_BITS);
            let ranges = nodes.into_iter().map(|node| (node, vec![IdRange { start, end }]));
            let (mut transaction, intent) = (Transaction::default(), garbage(write, ranges));
            transaction.changes.extend(intent.iter().map(stored));
            (transaction, (intent, start..end))
        })?;
        Ok((Intent { catalog: self.clone(), records }, ids))
    }
}

impl Writer {
    pub fn is_new(&self) -> bool {
        self.base.is_none()
    }

    /// The version that this write replaces, unless the collection is new.
    pub fn base(&self) -> Result<Option<Arc<Snapshot>>, Status> {
        self.base.as_ref().map(|base| self.catalog.load(&self.name, base)).transpose()
    }

    pub fn existing(&self) -> Result<Arc<Snapshot>, Status> {
        self.base()?.ok_or_else(|| self.catalog.no_such(&self.name))
    }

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

    /// Makes `contents` the collection's next version. Its new blocks must be on disk.
    pub fn commit(self, contents: Contents) -> Result<CollectionInfo, Status> {
        let (base, mut swap) = (self.base()?, Swap::default());
        if let Some(base) = &base {
            swap.retire(base, Some(&contents));
        }
        let catalog = self.catalog.clone();
        let info = self.stage(contents, base, &mut swap);
        swap.apply(&catalog).map(|()| info)
    }

    /// Makes several collections in one transaction. One that exists, even damaged, gives way to a
    /// new lineage, since its path IDs mean nothing in the new contents.
    pub fn create_all(all: Vec<(Self, Contents)>) -> Result<Vec<CollectionInfo>, Status> {
        let Some(catalog) = all.first().map(|(writer, _)| writer.catalog.clone()) else {
            return Ok(Vec::new());
        };
        let (mut swap, mut infos) = (Swap::default(), Vec::new());
        for (writer, contents) in all {
            if !writer.is_new() {
                writer.clear(&mut swap)?;
            }
            infos.push(writer.stage(contents, None, &mut swap));
        }
        swap.apply(&catalog).map(|()| infos)
    }

    /// Removes the collection, and returns the number of documents that it had.
    pub fn remove(self) -> Result<u64, Status> {
        let (catalog, mut swap) = (self.catalog.clone(), Swap::default());
        self.clear(&mut swap)?;
        let documents = self.base.as_ref().map_or(0, |base| base.root.totals.documents);
        swap.changes.extend(self.chunks().map(|hash| (manifest::key(&self.name, hash), None)));
        swap.roots.push((self, None));
        swap.apply(&catalog).map(|()| documents)
    }

    /// Gives up the collection's blocks and notes.
    fn clear(&self, swap: &mut Swap) -> Result<(), Status> {
        match self.existing() {
            Ok(base) => swap.retire(&base, None),
            Err(status) if status.code() == Code::DataLoss => {
                tracing::warn!(cause = status.message(), "a dropped collection's blocks will stay");
            }
            Err(status) => return Err(status),
        }
        swap.changes.extend(self.catalog.without_notes(&self.name)?);
        Ok(())
    }

    /// With no `base`, a lineage starts, and no stored chunk is relied on.
    fn stage(
        self,
        contents: Contents,
        base: Option<Arc<Snapshot>>,
        swap: &mut Swap,
    ) -> CollectionInfo {
        let mut obsolete: HashSet<_> = self.chunks().collect();
        let (changes, mut chunks) = (&mut swap.changes, Vec::new());
        for (hash, bytes) in manifest::encode(&contents.layout) {
            if !obsolete.remove(&hash) || base.is_none() {
                changes.push((manifest::key(&self.name, &hash), Some(bytes)));
            }
            chunks.push(hash);
        }
        changes.extend(obsolete.into_iter().map(|hash| (manifest::key(&self.name, hash), None)));
        let root = Root {
            version: self.base.as_ref().map_or(0, |base| base.root.version) + 1,
            placement: contents.placement.iter().cloned().map(|nodes| Replicas { nodes }).collect(),
            workload: contents.workload.clone(),
            schemas: contents.schemas.clone(),
            lineage: base.as_ref().map_or_else(kakera_store::random_id, |base| base.lineage),
            chunks,
            totals: Totals::of(contents.layout.guide()),
        };
        let info = info(&self.name, &root);
        let released = self.catalog.garbage_changed.clone();
        let identity = (root.lineage, root.version);
        let snapshot = Snapshot::new(&self.name, identity, contents, base.as_ref(), released);
        let (stored, snapshot) = (root.encode_to_vec(), Mutex::new(Some(snapshot)));
        swap.roots.push((self, Some(Collection { root, stored, snapshot })));
        info
    }

    fn chunks(&self) -> impl Iterator<Item = &String> {
        self.base.iter().flat_map(|base| &base.root.chunks)
    }
}

/// One transaction, which replaces the roots of one or more collections.
#[derive(Default)]
struct Swap {
    roots: Vec<(Writer, Option<Collection>)>,
    changes: Vec<(String, Option<Vec<u8>>)>,
    retired: BTreeMap<u64, Vec<IdRange>>,
    /// The snapshots that may read the retired blocks.
    readers: Vec<Weak<Snapshot>>,
}

impl Swap {
    fn retire(&mut self, base: &Arc<Snapshot>, next: Option<&Contents>) {
        for (node, ranges) in retired(base, next) {
            self.retired.entry(node).or_default().extend(ranges);
        }
        self.readers.extend(base.readers());
    }

    fn apply(self, catalog: &Catalog) -> Result<(), Status> {
        let Self { mut roots, mut changes, retired, readers } = self;
        let mut expected = Vec::new();
        for (writer, next) in &mut roots {
            // A swap that reports an error may still have happened. So the intent is no longer ours
            // to collect: if its record is there at the next start, it is garbage then.
            let intent = mem::take(&mut writer.intent.records);
            let key = format!("{ROOTS}{}", writer.name);
            expected.push((key.clone(), writer.base.as_ref().map(|base| base.stored.clone())));
            changes.push((key, next.as_ref().map(|next| next.stored.clone())));
            expected.extend(intent.iter().map(stored));
            changes.extend(intent.into_iter().map(|(key, _)| (key, None)));
        }
        let retired = catalog.transact(|write| {
            let retired = garbage(write, retired);
            changes.extend(retired.iter().map(stored));
            (Transaction { expected, changes }, retired)
        })?;
        let mut collections = catalog.collections.write();
        for (writer, next) in &mut roots {
            match next.take() {
                Some(next) => collections.insert(writer.name.clone(), next.into()),
                None => collections.remove(&writer.name),
            };
        }
        drop(collections);
        catalog.add_garbage(retired, &readers);
        Ok(())
    }
}

impl Drop for Intent {
    fn drop(&mut self) {
        self.catalog.add_garbage(mem::take(&mut self.records), &[]);
    }
}

/// The blocks that `base` has and `next` does not, by node.
fn retired(base: &Snapshot, next: Option<&Contents>) -> BTreeMap<u64, Vec<IdRange>> {
    let kept = next.map(|next| copies(&next.layout, &next.placement)).unwrap_or_default();
    let mut retired = BTreeMap::<_, Vec<IdRange>>::new();
    for &(node, block) in copies(&base.layout, &base.placement).difference(&kept) {
        let ranges = retired.entry(node).or_default();
        match ranges.last_mut() {
            Some(range) if range.end == block => range.end += 1,
            _ => ranges.push(IdRange { start: block, end: block + 1 }),
        }
    }
    retired
}

/// Each block with each node that holds it.
fn copies(layout: &Layout, placement: &[Vec<u64>]) -> BTreeSet<(u64, BlockId)> {
    let blocks = layout.segments().iter().flat_map(|segment| &segment.blocks);
    let nodes = |fragment| placement.get(fragment as usize).into_iter().flatten();
    blocks.flat_map(|block| nodes(block.fragment).map(|&node| (node, block.id))).collect()
}

fn garbage(
    write: u64,
    ranges: impl IntoIterator<Item = (u64, Vec<IdRange>)>,
) -> Vec<(String, GarbageRecord)> {
    let key = |node| format!("{GARBAGE}{write:010x}/{node:016x}");
    ranges.into_iter().map(|(node, ranges)| (key(node), GarbageRecord { node, ranges })).collect()
}

fn stored((key, record): &(String, GarbageRecord)) -> (String, Option<Vec<u8>>) {
    (key.clone(), Some(record.encode_to_vec()))
}
