//! What a load says beside its documents: their files' fingerprints, and the stored documents that
//! are to go. With these a client keeps a collection in step with a folder.

use std::collections::{HashMap, HashSet};

use kakera_block::Spool;
use kakera_proto::v1::{Fingerprint, LoadPart, LoadRequest};
use tonic::Status;

use crate::catalog::Snapshot;

#[derive(Default)]
pub(super) struct Ledger {
    fingerprints: HashMap<String, u64>,
    removals: HashSet<String>,
}

impl Ledger {
    /// Keeps what a message has for the ledger, and gives its parts.
    pub fn note(&mut self, request: LoadRequest) -> Vec<LoadPart> {
        let LoadRequest { parts, fingerprints, remove } = request;
        let pairs = fingerprints.into_iter().map(|Fingerprint { name, value }| (name, value));
        self.fingerprints.extend(pairs);
        self.removals.extend(remove);
        parts
    }

    pub fn has_removals(&self) -> bool {
        !self.removals.is_empty()
    }

    /// Gives each new document its file's fingerprint. A file's later documents are `NAME#2` and on.
    pub fn stamp(&self, spool: &mut Spool) {
        for record in spool.documents_mut() {
            let of_file = || self.fingerprints.get(record.name.rsplit_once('#')?.0);
            let fingerprint = self.fingerprints.get(&record.name).or_else(of_file);
            record.fingerprint = fingerprint.copied().unwrap_or(0);
        }
    }

    /// Fails unless each of the names is a stored document's.
    pub fn into_removals(self, base: Option<&Snapshot>) -> Result<HashSet<String>, Status> {
        for name in &self.removals {
            let base =
                base.ok_or_else(|| Status::not_found("a new collection has nothing to remove"));
            base?.document(name)?;
        }
        Ok(self.removals)
    }
}
