//! The commit protocol: record the intent, let the caller write and sync blocks, swap the root,
//! and list the blocks that the swap retired.

use std::sync::{Arc, Weak};

use kakera_proto::v1::CollectionInfo;
use tokio::sync::OwnedMutexGuard;
use tonic::Status;

use super::{
    Catalog, Collection, Contents, Entries, Intent, Snapshot,
    intent::Spare,
    records::{DROPPED, ROOTS, decode},
    swap::Swap,
};
use crate::{api::convert::check_collection_name, catalog::etcd::Turn};

/// The sole right to change one collection. Its methods block. If it is dropped before it commits,
/// whatever was written under its intent becomes garbage.
pub(crate) struct Writer {
    pub(super) catalog: Arc<Catalog>,
    pub(super) name: String,
    pub(super) base: Option<Arc<Collection>>,
    pub(super) intent: Intent,
    pub(super) spare: Option<Spare>,
    /// Changes to the collection's notes, which the commit makes too.
    pub(super) notes: Entries,
    /// Among the coordinators, and within this one.
    _turn: (Option<Turn>, OwnedMutexGuard<()>),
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
        let mut _turn = (None, turn.lock_owned().await);
        if let Some(peers) = &self.peers {
            _turn.0 = Some(peers.membership.turn(name).await?);
            self.refresh().await?;
        }
        Ok(Writer {
            catalog: self.clone(),
            name: name.to_owned(),
            base: self.collections.read().get(name).cloned(),
            intent: Intent { catalog: self.clone(), records: Vec::new() },
            spare: None,
            notes: Vec::new(),
            _turn,
        })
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

    /// Makes `contents` the collection's next version. Its new blocks must be on disk.
    pub fn commit(self, contents: Contents) -> Result<CollectionInfo, Status> {
        let next = self.propose(contents)?;
        self.publish(next)
    }

    /// The first half of a commit: the next version, which only the caller can see so far.
    pub fn propose(&self, contents: Contents) -> Result<Arc<Snapshot>, Status> {
        self.snapshot(contents, self.base()?.as_ref())
    }

    /// The second half.
    pub fn publish(self, next: Arc<Snapshot>) -> Result<CollectionInfo, Status> {
        let (catalog, mut swap) = (self.catalog.clone(), Swap::default());
        let base = self.base()?;
        if let Some(base) = &base {
            swap.retire(base, Some(&next));
        }
        let info = swap.replace(self, base.as_deref(), next);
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
                swap.clear(&writer)?;
            }
            let next = writer.snapshot(contents, None)?;
            infos.push(swap.replace(writer, None, next));
        }
        swap.apply(&catalog).map(|()| infos)
    }

    /// Removes the collection, and returns the number of documents that it had.
    pub fn remove(self) -> Result<u64, Status> {
        let (catalog, mut swap) = (self.catalog.clone(), Swap::default());
        swap.clear(&self)?;
        let documents = self.base.as_ref().map_or(0, |base| base.root.totals.documents);
        swap.remove(self);
        swap.apply(&catalog).map(|()| documents)
    }

    /// With no `base`, a lineage starts.
    fn snapshot(
        &self,
        contents: Contents,
        base: Option<&Arc<Snapshot>>,
    ) -> Result<Arc<Snapshot>, Status> {
        let lineage = base.map_or_else(kakera_store::random_id, |base| base.lineage);
        let version = self.last_version()? + 1;
        let released = self.catalog.garbage_changed.clone();
        Ok(Snapshot::new(&self.name, (lineage, version), contents, base, released))
    }

    fn last_version(&self) -> Result<u64, Status> {
        if let Some(base) = &self.base {
            return Ok(base.root.version);
        }
        let key = format!("{DROPPED}{}", self.name);
        let stored = self.catalog.with_backend(|backend| backend.get(&key))?;
        stored.map_or(Ok(0), |bytes| decode(&key, &bytes))
    }

    pub(super) fn chunks(&self) -> impl Iterator<Item = &String> {
        self.base.iter().flat_map(|base| &base.root.chunks)
    }

    /// That the stored root is the one that this write began with.
    pub(super) fn expectation(&self) -> (String, Option<Vec<u8>>) {
        (format!("{ROOTS}{}", self.name), self.base.as_ref().map(|base| base.stored.clone()))
    }
}
