//! One version of a collection, in memory.

use std::{
    collections::HashMap,
    sync::{Arc, OnceLock, Weak},
};

use kakera_block::{BlockRecord, Layout};
use kakera_guide::{FragmentId, Guide, PathId, PathSet, ROOT};
use kakera_proto::v1::{Schema, WorkloadQuery};
use parking_lot::Mutex;
use tokio::sync::Notify;
use tonic::Status;

use super::records::{PartialCopy, Totals};

/// Its blocks are not deleted while it lives. So a query holds it to the end, and a cache must not.
pub(crate) struct Snapshot {
    /// Random, so that it is not used again for another version or after a restart.
    pub id: u64,
    pub name: String,
    /// The same for every version of a collection, and for no other collection.
    pub lineage: u64,
    pub version: u64,
    /// For each path, a version since which its nodes have not changed.
    pub stamps: Vec<u64>,
    pub layout: Arc<Layout>,
    /// By fragment, the IDs of the nodes that hold all its blocks.
    pub placement: Vec<Vec<u64>>,
    pub partial: Vec<PartialCopy>,
    /// What the collection was cut for.
    pub workload: Vec<WorkloadQuery>,
    pub schemas: Vec<Schema>,
    /// The nodes that have been sent the layout.
    told: Mutex<Vec<u64>>,
    /// Shared with the versions that have the same documents.
    ordinals: Arc<OnceLock<HashMap<String, usize>>>,
    /// The older versions that were still in use when this one was made.
    older: Vec<Weak<Snapshot>>,
    /// Wakes the garbage collector.
    released: Arc<Notify>,
}

/// What a commit makes a collection hold.
pub(crate) struct Contents {
    pub layout: Layout,
    pub placement: Vec<Vec<u64>>,
    pub partial: Vec<PartialCopy>,
    pub workload: Vec<WorkloadQuery>,
    pub schemas: Vec<Schema>,
    /// Every path on which a node was added or removed, or changed its value, its prefix or the
    /// namespaces in its scope. The cache keeps the answers that read none of them.
    pub changed: PathSet,
}

impl Snapshot {
    /// `base` is the version before, if it is in memory.
    pub(super) fn new(
        name: &str,
        (lineage, version): (u64, u64),
        Contents { layout, placement, partial, workload, schemas, changed }: Contents,
        base: Option<&Arc<Snapshot>>,
        released: Arc<Notify>,
    ) -> Arc<Self> {
        let mut stamps = base.map(|base| base.stamps.clone()).unwrap_or_default();
        stamps.resize(layout.guide().size(), version);
        for path in changed.paths() {
            stamps[path as usize] = version;
        }
        let alike = base.filter(|_| !changed.has(ROOT));
        Arc::new(Self {
            id: kakera_store::random_id(),
            name: name.to_owned(),
            lineage,
            version,
            stamps,
            layout: Arc::new(layout),
            placement,
            partial,
            workload,
            schemas,
            told: Mutex::default(),
            ordinals: alike.map(|base| base.ordinals.clone()).unwrap_or_default(),
            older: base.map(Snapshot::readers).unwrap_or_default(),
            released,
        })
    }

    /// What it holds, for a commit that leaves the documents as they are.
    pub fn contents(&self) -> Result<Contents, Status> {
        let layout = Layout::new(self.layout.guide().clone(), self.layout.segments().to_vec());
        Ok(Contents {
            layout: layout.map_err(|error| Status::data_loss(error.to_string()))?,
            placement: self.placement.clone(),
            partial: self.partial.clone(),
            workload: self.workload.clone(),
            schemas: self.schemas.clone(),
            changed: PathSet::default(),
        })
    }

    /// The nodes that hold all of a fragment's blocks.
    pub fn holders(&self, fragment: FragmentId) -> &[u64] {
        self.placement.get(fragment as usize).map_or(&[], Vec::as_slice)
    }

    /// Those, and then the nodes that hold some.
    pub fn keepers(&self, fragment: FragmentId) -> impl Iterator<Item = u64> {
        let partial = self.partial.iter().filter(move |copy| copy.fragment == fragment);
        self.holders(fragment).iter().copied().chain(partial.map(|copy| copy.node))
    }

    pub fn blocks(&self) -> impl Iterator<Item = &BlockRecord> {
        self.layout.segments().iter().flat_map(|segment| &segment.blocks)
    }

    /// Whether the node has yet to be sent the layout. From now on it has been.
    pub fn tell(&self, node: u64) -> bool {
        let mut told = self.told.lock();
        let is_new = !told.contains(&node);
        told.extend(is_new.then_some(node));
        is_new
    }

    /// A document's place in load order.
    pub fn document(&self, name: &str) -> Result<usize, Status> {
        self.ordinal(name).ok_or_else(|| self.no_document(name))
    }

    /// The places of the documents that a name, a folder or a glob stands for. There is at least one.
    pub fn select(&self, pattern: &str) -> Result<Vec<usize>, Status> {
        if let Some(ordinal) = self.ordinal(pattern) {
            return Ok(vec![ordinal]);
        }
        match self.layout.select(pattern) {
            Ok(ordinals) if ordinals.is_empty() => Err(self.no_document(pattern)),
            Ok(ordinals) => Ok(ordinals),
            Err(bad) => {
                Err(Status::not_found(format!("{} ({bad})", self.no_document(pattern).message())))
            }
        }
    }

    /// As `select`, but an empty pattern stands for every document.
    pub fn select_or_all(&self, pattern: &str) -> Result<Vec<usize>, Status> {
        if pattern.is_empty() {
            return Ok((0..self.layout.records().count()).collect());
        }
        self.select(pattern)
    }

    /// The start and end of each of these documents.
    pub fn spans(&self, ordinals: &[usize]) -> Arc<[(u64, u64)]> {
        let nodes = ordinals.iter().filter_map(|&ordinal| self.layout.document(ordinal));
        nodes.map(|node| (node.start, node.end)).collect()
    }

    fn no_document(&self, name: &str) -> Status {
        let collection = &self.name;
        Status::not_found(format!(
            "the collection {collection} has no document {name:?}; `kakera list {collection}` \
             shows those that it has"
        ))
    }

    pub fn ordinal(&self, name: &str) -> Option<usize> {
        let ordinals = self.ordinals.get_or_init(|| {
            self.layout.records().map(|document| document.name.clone()).zip(0..).collect()
        });
        ordinals.get(name).copied()
    }

    /// Every version in memory that may read this one's blocks.
    pub(super) fn readers(self: &Arc<Self>) -> Vec<Weak<Snapshot>> {
        let older = self.older.iter().filter(|older| older.strong_count() > 0).cloned();
        older.chain([Arc::downgrade(self)]).collect()
    }
}

impl Drop for Snapshot {
    fn drop(&mut self) {
        self.released.notify_one();
    }
}

impl Totals {
    pub fn of(guide: &Guide) -> Self {
        Self {
            documents: guide.stats(ROOT).count,
            nodes: guide.live().map(|path| guide.stats(path).count).sum(),
            bytes: guide.live().map(|path| xml_bytes(guide, path)).sum(),
            paths: guide.live().count() as u64,
        }
    }
}

/// The size of the XML on a path. A document node is stored as one byte, which is not XML.
pub(crate) fn xml_bytes(guide: &Guide, path: PathId) -> u64 {
    if path == ROOT { 0 } else { guide.stats(path).bytes }
}

/// The size of each fragment's share of the XML.
pub(crate) fn fragment_bytes(guide: &Guide, fragments: usize) -> Vec<u64> {
    let mut sizes = vec![0; fragments];
    for path in guide.live() {
        if let Some(size) = sizes.get_mut(guide.fragment(path) as usize) {
            *size += xml_bytes(guide, path);
        }
    }
    sizes
}
