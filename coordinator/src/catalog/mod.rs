//! The catalog: which collections there are, where their blocks lie, and which blocks are garbage.
//!
//! Readers get snapshots from memory. Each change is one transaction in the [`Backend`], made
//! through a [`Writer`], and blocks until it is durable.

mod backend;
mod intent;
mod manifest;
mod notes;
mod receipts;
mod records;
mod snapshot;
mod swap;
mod writer;

use std::{
    collections::{BTreeMap, HashMap},
    sync::{Arc, Weak},
    time::{Duration, SystemTime},
};

use kakera_proto::v1::CollectionInfo;
use parking_lot::{Mutex, RwLock};
use prost::Message;
use tokio::sync::Notify;
use tonic::Status;

use crate::convert::check_collection_name;
use backend::Entries;
pub(crate) use backend::{Backend, Transaction, open_store};
pub(crate) use intent::Intent;
#[cfg(test)]
pub(crate) use receipts::RECEIPTS;
pub(crate) use receipts::Receipt;
pub(crate) use records::Totals;
use records::{ClusterRecord, GarbageRecord, NodeRecord, Root, decode};
pub(crate) use snapshot::{Contents, Snapshot, fragment_bytes, xml_bytes};
pub(crate) use writer::Writer;

pub(crate) struct Catalog {
    /// `None` once closed.
    backend: RwLock<Option<Box<dyn Backend>>>,
    cluster: u64,
    /// Locked until a new ID is stored.
    last_write: Mutex<u64>,
    collections: RwLock<BTreeMap<String, Arc<Collection>>>,
    /// The turns of writers, by collection.
    turns: Mutex<HashMap<String, Weak<tokio::sync::Mutex<()>>>>,
    /// By key. The intents of writes in progress are not here.
    garbage: Mutex<BTreeMap<String, Garbage>>,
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

struct Garbage {
    record: GarbageRecord,
    /// The snapshots that must go first.
    readers: Vec<Weak<Snapshot>>,
}

impl Catalog {
    pub fn open(backend: Box<dyn Backend>) -> Result<Self, Status> {
        let cluster = match backend.get(records::CLUSTER)? {
            Some(bytes) => decode(records::CLUSTER, &bytes)?,
            None => {
                let cluster = ClusterRecord { id: kakera_store::random_id(), last_write: 0 };
                let expected = vec![(records::CLUSTER.into(), None)];
                let changes = vec![(records::CLUSTER.into(), Some(cluster.encode_to_vec()))];
                swap(&*backend, Transaction { expected, changes })?;
                cluster
            }
        };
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
        Ok(Self {
            backend: RwLock::new(Some(backend)),
            cluster: cluster.id,
            last_write: Mutex::new(cluster.last_write),
            collections: RwLock::new(collections),
            turns: Mutex::default(),
            garbage: Mutex::new(garbage),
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

    /// Each node's ID and the URL where it last answered.
    pub fn nodes(&self) -> Result<Vec<(u64, String)>, Status> {
        let entries = self.with_backend(|backend| backend.scan(records::NODES))?;
        let nodes = entries.iter().map(|(key, bytes)| decode::<NodeRecord>(key, bytes));
        nodes.map(|node| node.map(|node| (node.id, node.url))).collect()
    }

    pub fn remember_node(&self, id: u64, url: String) -> Result<(), Status> {
        let record = NodeRecord { id, url }.encode_to_vec();
        self.change(vec![(format!("{}{id:016x}", records::NODES), Some(record))])
    }

    /// The garbage that no snapshot can read, with its keys.
    pub fn collectable(&self) -> Vec<(String, GarbageRecord)> {
        let garbage = self.garbage.lock();
        let unread = |each: &Garbage| each.readers.iter().all(|reader| reader.strong_count() == 0);
        let ready = garbage.iter().filter(|(_, each)| unread(each));
        ready.map(|(key, each)| (key.clone(), each.record.clone())).collect()
    }

    /// Forgets garbage whose blocks are gone.
    pub fn collected(&self, keys: Vec<String>) -> Result<(), Status> {
        self.change(keys.iter().map(|key| (key.clone(), None)).collect())?;
        let mut garbage = self.garbage.lock();
        keys.iter().for_each(|key| drop(garbage.remove(key)));
        Ok(())
    }

    fn load(&self, name: &str, collection: &Collection) -> Result<Arc<Snapshot>, Status> {
        let mut slot = collection.snapshot.lock();
        if let Some(snapshot) = &*slot {
            return Ok(snapshot.clone());
        }
        let Root { chunks, placement, workload, schemas, lineage, version, .. } = &collection.root;
        let contents = Contents {
            layout: self.with_backend(|backend| manifest::read(backend, name, chunks))?,
            placement: placement.iter().map(|replicas| replicas.nodes.clone()).collect(),
            workload: workload.clone(),
            schemas: schemas.clone(),
            changed: Default::default(),
        };
        let released = self.garbage_changed.clone();
        let snapshot = Snapshot::new(name, (*lineage, *version), contents, None, released);
        Ok(slot.insert(snapshot).clone())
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
    fn transact<T>(&self, build: impl FnOnce(u64) -> (Transaction, T)) -> Result<T, Status> {
        const YEAR_2020: Duration = Duration::from_secs(1_577_836_800);
        let elapsed = (SystemTime::UNIX_EPOCH + YEAR_2020).elapsed().unwrap_or_default();
        let clock = (elapsed.as_millis() / 10).min(u128::from(intent::WRITE_IDS / 2)) as u64;
        let mut last_write = self.last_write.lock();
        *last_write = clock.max(*last_write + 1);
        let (mut transaction, result) = build(*last_write);
        let cluster = ClusterRecord { id: self.cluster, last_write: *last_write };
        transaction.changes.push((records::CLUSTER.into(), Some(cluster.encode_to_vec())));
        self.with_backend(|backend| swap(backend, transaction)).map(|()| result)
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

    fn add_garbage(&self, records: Vec<(String, GarbageRecord)>, readers: &[Weak<Snapshot>]) {
        if records.is_empty() {
            return;
        }
        let garbage = |(key, record)| (key, Garbage { record, readers: readers.to_vec() });
        self.garbage.lock().extend(records.into_iter().map(garbage));
        self.garbage_changed.notify_one();
    }
}

fn swap(backend: &dyn Backend, transaction: Transaction) -> Result<(), Status> {
    if backend.apply(transaction)? {
        return Ok(());
    }
    Err(Status::aborted("the catalog changed during this write, so nothing was written"))
}

fn info(name: &str, root: &Root) -> CollectionInfo {
    let Totals { documents, nodes, bytes, paths } = root.totals;
    let (version, fragments) = (root.version, root.placement.len() as u32);
    CollectionInfo { name: name.to_owned(), version, documents, nodes, bytes, paths, fragments }
}
