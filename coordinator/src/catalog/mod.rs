//! The catalog: which collections there are, where their blocks lie, and which blocks are garbage.
//!
//! Readers get snapshots from memory. Each change is one transaction in the [`Backend`], made
//! through a [`Writer`], and blocks until it is durable. If other coordinators share the catalog,
//! [`Catalog::refresh`] brings the memory up to date.

mod backend;
pub mod etcd;
mod garbage;
mod intent;
mod manifest;
mod nodes;
mod notes;
mod peers;
mod protocol;
mod receipts;
mod records;
mod snapshot;
mod swap;
mod transfer;
mod writer;

use std::{
    collections::{BTreeMap, HashMap},
    sync::{Arc, Weak},
    time::{Duration, SystemTime},
};

use kakera_block::Layout;
use kakera_guide::PathSet;
use kakera_proto::v1::CollectionInfo;
use kakera_transport::PROTOCOL;
use parking_lot::{Mutex, RwLock};
use prost::Message;
use tokio::sync::Notify;
use tonic::Status;

use crate::api::convert::check_collection_name;
use backend::Entries;
pub(crate) use backend::{Backend, Transaction};
use garbage::Garbage;
pub(crate) use garbage::{Pass, Sweep};
pub(crate) use intent::Intent;
use peers::Peers;
#[cfg(test)]
pub(crate) use receipts::RECEIPTS;
pub(crate) use receipts::Receipt;
use records::{ClusterRecord, Root, decode};
pub(crate) use records::{GarbageRecord, NodeRecord, PartialCopy, Totals};
pub(crate) use snapshot::{Contents, Snapshot, fragment_bytes, xml_bytes};
pub(crate) use transfer::{check_unused, open_sled, transfer};
pub(crate) use writer::Writer;

pub(crate) struct Catalog {
    /// `None` once closed.
    backend: RwLock<Option<Box<dyn Backend>>>,
    cluster: u64,
    /// Set if the catalog is in etcd.
    peers: Option<Peers>,
    /// Locked until a new ID is stored, and while roots are replaced.
    last_write: Mutex<LastWrite>,
    collections: RwLock<BTreeMap<String, Arc<Collection>>>,
    /// The turns of writers, by collection.
    turns: Mutex<HashMap<String, Weak<tokio::sync::Mutex<()>>>>,
    /// By key. The intents of writes in progress are not here.
    garbage: Mutex<BTreeMap<String, Garbage>>,
    /// Locked for a pass through the garbage.
    pub sweep: Arc<tokio::sync::Mutex<Sweep>>,
    /// By collection.
    spares: Mutex<HashMap<String, intent::Spare>>,
    /// Signalled when garbage may have become collectable.
    pub garbage_changed: Arc<Notify>,
}

/// One version of a collection.
struct Collection {
    root: Root,
    /// The root as stored, to compare when swapping.
    stored: Vec<u8>,
    /// Read on first use, so that a large or damaged collection does not hold up the others.
    snapshot: Mutex<Option<Arc<Snapshot>>>,
}

/// IDs of writes.
struct LastWrite {
    /// The last that is known to be stored.
    stored: u64,
    /// The last up to which the collections in memory have every change.
    followed: u64,
}

impl Catalog {
    /// A catalog that this coordinator has to itself.
    pub fn open(backend: Box<dyn Backend>) -> Result<Self, Status> {
        let (mut collections, mut garbage) = (BTreeMap::new(), BTreeMap::new());
        for (key, stored) in backend.scan(records::ROOTS)? {
            let root = decode(&key, &stored)?;
            let collection = Collection { root, stored, snapshot: Mutex::default() };
            collections.insert(key[records::ROOTS.len()..].to_owned(), Arc::new(collection));
        }
        for (key, bytes) in backend.scan(records::GARBAGE)? {
            let record = decode(&key, &bytes)?;
            garbage.insert(key, Garbage { record, readers: Vec::new() });
        }
        let (collections, garbage) = (RwLock::new(collections), Mutex::new(garbage));
        Ok(Self { collections, garbage, ..Self::empty(backend)? })
    }

    /// Founds the cluster if it is new, and reads no collection.
    fn empty(backend: Box<dyn Backend>) -> Result<Self, Status> {
        let cluster: ClusterRecord = loop {
            if let Some(bytes) = backend.get(records::CLUSTER)? {
                break decode(records::CLUSTER, &bytes)?;
            }
            let (id, format) = (kakera_store::random_id(), records::FORMAT);
            let cluster = ClusterRecord { id, last_write: 0, format, protocol: 0 }.encode_to_vec();
            let expected = vec![(records::CLUSTER.into(), None)];
            let changes = vec![(records::CLUSTER.into(), Some(cluster))];
            backend.apply(Transaction { expected, changes })?;
        };
        if !(records::FORMAT..=records::SHARED_FORMAT).contains(&cluster.format) {
            return Err(Status::failed_precondition(format!(
                "the catalog has format version {}, and this Kakera knows versions up to {}; \
                 upgrade this coordinator",
                cluster.format,
                records::SHARED_FORMAT
            )));
        }
        Ok(Self {
            backend: RwLock::new(Some(backend)),
            cluster: cluster.id,
            peers: None,
            last_write: Mutex::new(LastWrite { stored: cluster.last_write, followed: 0 }),
            collections: RwLock::default(),
            turns: Mutex::default(),
            garbage: Mutex::default(),
            sweep: Arc::default(),
            spares: Mutex::default(),
            garbage_changed: Arc::default(),
        })
    }

    /// Waits for transactions in progress, and drops the backend.
    pub fn close(&self) {
        self.backend.write().take();
    }

    /// Lets a test make the backend fail.
    #[cfg(test)]
    pub fn wrap_backend(&self, wrap: impl FnOnce(Box<dyn Backend>) -> Box<dyn Backend>) {
        let mut backend = self.backend.write();
        *backend = backend.take().map(wrap);
    }

    pub fn cluster(&self) -> u64 {
        self.cluster
    }

    /// A collection's current version.
    pub fn snapshot(&self, name: &str) -> Result<Arc<Snapshot>, Status> {
        let collection = self.collections.read().get(name).cloned();
        self.load(name, &*collection.ok_or_else(|| self.no_such(name))?)
    }

    pub fn list(&self) -> Vec<CollectionInfo> {
        self.collections.read().iter().map(|(name, each)| info(name, &each.root)).collect()
    }

    /// Each collection's name, placement and partial copies.
    pub fn placements(&self) -> Vec<(String, Vec<Vec<u64>>, Vec<PartialCopy>)> {
        let collections = self.collections.read();
        let roots = collections.iter().map(|(name, each)| (name.clone(), &each.root));
        roots.map(|(name, root)| (name, root.holders(), root.partial.clone())).collect()
    }

    /// Whether any fragment is on more than one node.
    pub fn has_replicas(&self) -> bool {
        let is_replicated = |Root { placement, partial, .. }: &Root| {
            !partial.is_empty() || placement.iter().any(|replicas| replicas.nodes.len() > 1)
        };
        self.collections.read().values().any(|each| is_replicated(&each.root))
    }

    fn load(&self, name: &str, collection: &Collection) -> Result<Arc<Snapshot>, Status> {
        let mut slot = collection.snapshot.lock();
        if let Some(snapshot) = &*slot {
            return Ok(snapshot.clone());
        }
        let chunks = &collection.root.chunks;
        let layout = self
            .with_backend(|backend| manifest::read(|key| backend.get(key), name, chunks, None))?;
        let snapshot = self.snapshot_of(name, &collection.root, layout, None);
        Ok(slot.insert(snapshot).clone())
    }

    /// `base` is an earlier version, with the paths that have changed since.
    fn snapshot_of(
        &self,
        name: &str,
        root: &Root,
        layout: Layout,
        base: Option<(&Arc<Snapshot>, PathSet)>,
    ) -> Arc<Snapshot> {
        let (base, changed) = base.unzip();
        let contents = Contents {
            layout,
            placement: root.holders(),
            partial: root.partial.clone(),
            workload: root.workload.clone(),
            schemas: root.schemas.clone(),
            changed: changed.unwrap_or_default(),
        };
        let released = self.garbage_changed.clone();
        Snapshot::new(name, (root.lineage, root.version), contents, base, released)
    }

    fn no_such(&self, name: &str) -> Status {
        const SHOWN: usize = 8;
        if let Err(status) = check_collection_name(name) {
            return status;
        }
        let collections = self.collections.read();
        let names: Vec<_> = collections.keys().take(SHOWN).map(String::as_str).collect();
        let hint = match collections.len() {
            0 => format!("`kakera load {name} FILE` makes it"),
            1..=SHOWN => format!("the collections are: {}", names.join(", ")),
            _ => "`kakera list` shows the collections".to_owned(),
        };
        Status::not_found(format!("there is no collection {name}; {hint}"))
    }

    /// Applies the transaction that `build` makes for a new write ID.
    ///
    /// IDs follow the clock where they can, so that a catalog restored from a backup does not
    /// hand out IDs whose blocks the nodes already hold.
    fn transact<T>(
        &self,
        last: &mut LastWrite,
        build: impl Fn(u64) -> (Transaction, T),
    ) -> Result<T, Status> {
        const YEAR_2020: Duration = Duration::from_secs(1_577_836_800);
        let elapsed = (SystemTime::UNIX_EPOCH + YEAR_2020).elapsed().unwrap_or_default();
        let clock = (elapsed.as_millis() / 10).min(u128::from(intent::WRITE_IDS / 2)) as u64;
        loop {
            let (before, write) = (last.stored, clock.max(last.stored + 1));
            let (mut transaction, result) = build(write);
            transaction.changes.push(self.cluster_entry(write));
            if self.peers.is_none() {
                last.stored = write;
                return self.with_backend(|backend| swap(backend, transaction)).map(|()| result);
            }
            transaction.expected.push(self.cluster_entry(before));
            if self.with_backend(|backend| backend.apply(transaction))? {
                last.stored = write;
                last.followed = if last.followed == before { write } else { last.followed };
                return Ok(result);
            }
            last.stored = self.last_write_in(self.with_backend(|it| it.get(records::CLUSTER))?)?;
            if last.stored == before {
                return Err(conflict());
            }
        }
    }

    /// The cluster's record as this coordinator writes it.
    fn cluster_entry(&self, last_write: u64) -> (String, Option<Vec<u8>>) {
        let (format, protocol) = match self.peers {
            Some(_) => (records::SHARED_FORMAT, PROTOCOL),
            None => (records::FORMAT, 0),
        };
        let cluster = ClusterRecord { id: self.cluster, last_write, format, protocol };
        (records::CLUSTER.to_owned(), Some(cluster.encode_to_vec()))
    }

    fn last_write_in(&self, record: Option<Vec<u8>>) -> Result<u64, Status> {
        let cluster: ClusterRecord = decode(records::CLUSTER, &record.unwrap_or_default())?;
        if cluster.id != self.cluster {
            return Err(Status::failed_precondition(
                "etcd no longer holds this cluster's catalog; restore it, and restart the coordinators",
            ));
        }
        protocol::check(&cluster).map(|()| cluster.last_write)
    }

    fn change(&self, changes: Entries) -> Result<(), Status> {
        self.with_backend(|backend| swap(backend, Transaction { expected: Vec::new(), changes }))
    }

    fn with_backend<T>(
        &self,
        work: impl FnOnce(&dyn Backend) -> Result<T, Status>,
    ) -> Result<T, Status> {
        let backend = self.backend.read();
        work(backend.as_deref().ok_or_else(|| Status::unavailable("the coordinator is stopping"))?)
    }
}

fn swap(backend: &dyn Backend, transaction: Transaction) -> Result<(), Status> {
    if backend.apply(transaction)? { Ok(()) } else { Err(conflict()) }
}

fn conflict() -> Status {
    Status::unavailable("the catalog changed during this write, so nothing was written")
}

fn info(name: &str, root: &Root) -> CollectionInfo {
    let Totals { documents, nodes, bytes, paths } = root.totals;
    let (version, fragments) = (root.version, root.placement.len() as u32);
    CollectionInfo { name: name.to_owned(), version, documents, nodes, bytes, paths, fragments }
}
