//! The record of the queries that each collection is asked.
//!
//! A query only adds one to a count in memory. Folding, ageing and saving happen later, off its
//! path. The record itself lives in the catalog, and each save adds the new counts to it.

mod record;

use std::{
    collections::BTreeSet,
    hash::{BuildHasher, Hasher},
    mem,
    sync::Arc,
    time::SystemTime,
};

use foldhash::{HashMap, quality::RandomState};
use kakera_partition::{Shape, hash_shape};
use kakera_proto::v1::QueryShape;
use kakera_xpath::Expr;
use parking_lot::Mutex;
use prost::Message;
use tokio::sync::Notify;
use tonic::Status;

use crate::catalog::{Catalog, Snapshot};
use record::{Count, Record};

const TOPIC: &str = "workload";
/// The memory for queries that wait to be saved. Past it, further shapes go uncounted until then.
const PENDING_BYTES: usize = 16 << 20;

#[derive(Default)]
pub(crate) struct Traffic {
    hasher: RandomState,
    pending: Mutex<Pending>,
    /// Held from reading a record to writing it.
    saving: Mutex<()>,
    /// The collections whose records have grown since `take_active`.
    active: Mutex<BTreeSet<String>>,
    /// Signalled when a save should not wait for its time.
    pub filling: Notify,
}

#[derive(Default)]
struct Pending {
    /// By lineage.
    batches: HashMap<u64, Batch>,
    bytes: usize,
}

#[derive(Default)]
struct Batch {
    collection: String,
    /// By the hash of the shape, with the first query that had it.
    counts: HashMap<u64, (Arc<Expr>, Count)>,
    bytes: usize,
}

impl Traffic {
    /// Called once for every query of a client that was answered, on the query's own thread.
    pub fn record(&self, snapshot: &Snapshot, query: &Arc<Expr>, reached_nodes: bool) {
        let mut hasher = self.hasher.build_hasher();
        let bytes = hash_shape(query, &mut hasher);
        let (hash, count) = (hasher.finish(), Count { asked: 1, reached: reached_nodes.into() });
        let pending = &mut *self.pending.lock();
        let batch = pending
            .batches
            .entry(snapshot.lineage)
            .or_insert_with(|| Batch { collection: snapshot.name.clone(), ..Batch::default() });
        if let Some((_, known)) = batch.counts.get_mut(&hash) {
            known.add(count);
        } else if pending.bytes < PENDING_BYTES {
            batch.counts.insert(hash, (query.clone(), count));
            batch.bytes += bytes;
            pending.bytes += bytes;
            if pending.bytes > PENDING_BYTES / 4 {
                self.filling.notify_one();
            }
        }
    }

    pub fn has_news(&self) -> bool {
        !self.pending.lock().batches.is_empty()
    }

    /// Writes the records that have changed. Blocks.
    pub fn save(&self, catalog: &Catalog) {
        let _saving = self.saving.lock();
        let Pending { batches, .. } = mem::take(&mut *self.pending.lock());
        for (lineage, batch) in batches {
            if let Err(status) = self.add(catalog, lineage, batch) {
                tracing::warn!(cause = status.message(), "cannot record a collection's queries");
            }
        }
    }

    /// Most frequent first, with every query so far. Blocks.
    pub fn shapes(&self, catalog: &Catalog, base: &Snapshot) -> Result<Vec<QueryShape>, Status> {
        let _saving = self.saving.lock();
        let record = match self.take(base.lineage) {
            Some(batch) => self.add(catalog, base.lineage, batch)?,
            None => decode(&base.name, catalog.note(&base.name, TOPIC)?.as_deref()),
        };
        Ok(record.by_frequency())
    }

    /// Blocks.
    pub fn clear(&self, catalog: &Catalog, base: &Snapshot) -> Result<(), Status> {
        let _saving = self.saving.lock();
        self.take(base.lineage);
        catalog.set_note(&base.name, base.lineage, TOPIC, None)
    }

    pub fn mark_active(&self, collection: &str) {
        self.active.lock().insert(collection.to_owned());
    }

    pub fn take_active(&self) -> BTreeSet<String> {
        mem::take(&mut *self.active.lock())
    }

    fn take(&self, lineage: u64) -> Option<Batch> {
        let mut pending = self.pending.lock();
        pending.batches.remove(&lineage).inspect(|batch| pending.bytes -= batch.bytes)
    }

    fn add(&self, catalog: &Catalog, lineage: u64, batch: Batch) -> Result<Record, Status> {
        let counts = batch.counts.into_values();
        let news = counts.filter_map(|(query, count)| Some((Shape::of(&query)?, count)));
        let (name, news, mut record) = (batch.collection, Vec::from_iter(news), Record::default());
        catalog.change_note(&name, lineage, TOPIC, |stored| {
            record = decode(&name, stored);
            match record.add(news.iter().cloned(), now()) {
                true => Some(record.encode_to_vec()),
                false => stored.map(Vec::from),
            }
        })?;
        if !news.is_empty() {
            self.mark_active(&name);
        }
        Ok(record)
    }
}

/// The record is only advice, so one that is damaged starts again.
fn decode(collection: &str, stored: Option<&[u8]>) -> Record {
    Record::decode(stored.unwrap_or_default()).unwrap_or_else(|error| {
        tracing::warn!(collection, %error, "the record of queries is damaged, and starts again");
        Record::default()
    })
}

/// In seconds since 1970.
pub(crate) fn now() -> f64 {
    SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_secs_f64()
}
