//! One run of a program: the snapshots that it reads, and what it has cost.

use std::sync::Arc;

use bytes::Bytes;
use kakera_block::position;
use kakera_execute::exchange::SourceId;
use kakera_guide::FragmentId;
use kakera_proto::{
    node::{self, DocumentUris},
    v1::QueryStats,
};
use parking_lot::Mutex;
use tonic::{Code, Status};

use super::Programs;
use crate::{Shared, catalog::Snapshot};

/// The other collections that a query has asked for, in order, with their snapshots' IDs. One that
/// does not exist has none, and the answer may depend on that too.
pub(super) type Others = Vec<(String, Option<u64>)>;

pub(super) struct Session {
    pub shared: Arc<Shared>,
    pub programs: Arc<Programs>,
    /// The collection that is asked.
    pub snapshot: Arc<Snapshot>,
    opened: Mutex<Opened>,
    stats: Mutex<QueryStats>,
}

#[derive(Default)]
struct Opened {
    /// Held to the end, so that their blocks are not collected. They are sources 1, 2 and so on.
    snapshots: Vec<Arc<Snapshot>>,
    others: Others,
}

impl Session {
    pub fn new(shared: Arc<Shared>, programs: Arc<Programs>, snapshot: Arc<Snapshot>) -> Arc<Self> {
        let (opened, stats) = Default::default();
        Arc::new(Self { shared, programs, snapshot, opened, stats })
    }

    pub fn source(&self, source: SourceId) -> Result<Arc<Snapshot>, Status> {
        let Some(index) = (source as usize).checked_sub(1) else {
            return Ok(self.snapshot.clone());
        };
        let found = self.opened.lock().snapshots.get(index).cloned();
        found.ok_or_else(|| Status::internal("a bug in Kakera: a query has no such collection"))
    }

    /// A collection by its name. The query sees the version that it first asked for.
    pub fn open(&self, name: &str) -> Result<Option<(SourceId, Arc<Snapshot>)>, Status> {
        if name == self.snapshot.name {
            return Ok(Some((0, self.snapshot.clone())));
        }
        let mut opened = self.opened.lock();
        if opened.others.iter().all(|(other, _)| other != name) {
            let snapshot = current(&self.shared, name)?;
            opened.others.push((name.to_owned(), snapshot.as_ref().map(|it| it.id)));
            opened.snapshots.extend(snapshot);
        }
        let mut numbered = (1..).zip(&opened.snapshots);
        Ok(numbered.find(|(_, it)| it.name == name).map(|(source, it)| (source, it.clone())))
    }

    pub fn others(&self) -> Others {
        self.opened.lock().others.clone()
    }

    /// What a node needs to know of each collection that is open.
    pub fn sources_for(&self, node: u64) -> Vec<node::Snapshot> {
        let opened = self.opened.lock();
        let describe = |snapshot: &Arc<Snapshot>| {
            let fragments = 0..snapshot.placement.len() as FragmentId;
            node::Snapshot {
                id: snapshot.id,
                // The first query of a version saves the node from asking.
                layout: if snapshot.tell(node) {
                    snapshot.layout.encode().into()
                } else {
                    Bytes::new()
                },
                fragments: fragments.filter(|&it| snapshot.holders(it).contains(&node)).collect(),
            }
        };
        [&self.snapshot].into_iter().chain(&opened.snapshots).map(describe).collect()
    }

    /// The URIs of the documents that start in one segment.
    pub fn document_uris(&self, source: SourceId, rank: usize) -> Result<DocumentUris, Status> {
        let snapshot = self.source(source)?;
        let documents = snapshot.layout.segments().get(rank).map_or(&[][..], |it| &it.documents);
        Ok(DocumentUris {
            starts: documents.iter().map(|it| position(rank, it.start)).collect(),
            uris: documents.iter().map(|it| document_uri(source, &snapshot, &it.name)).collect(),
        })
    }

    pub fn count(&self, change: impl FnOnce(&mut QueryStats)) {
        change(&mut self.stats.lock());
    }

    pub fn note_fragment(&self, source: SourceId, fragment: FragmentId) {
        let fragments = &mut self.stats.lock().fragments;
        if let (0, Err(place)) = (source, fragments.binary_search(&fragment)) {
            fragments.insert(place, fragment);
        }
    }

    pub fn stats(&self) -> QueryStats {
        self.stats.lock().clone()
    }
}

/// A collection's latest version, if there is a collection of that name.
pub(super) fn current(shared: &Shared, name: &str) -> Result<Option<Arc<Snapshot>>, Status> {
    match shared.catalog.snapshot(name) {
        Err(status) if matches!(status.code(), Code::NotFound | Code::InvalidArgument) => Ok(None),
        outcome => outcome.map(Some),
    }
}

/// What `document-uri()` gives, and `doc()` takes.
pub(super) fn document_uri(source: SourceId, snapshot: &Snapshot, name: &str) -> String {
    if source == 0 { name.to_owned() } else { format!("{}/{name}", snapshot.name) }
}
