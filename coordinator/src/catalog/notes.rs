//! Records that are kept beside a collection and outside its versions, such as access counts.

use prost::Message;
use tonic::Status;

use super::{
    Catalog, Entries, Transaction, Writer,
    etcd::all_under,
    records::{NOTES, ROOTS, decode},
    swap,
};

impl Catalog {
    /// Blocks.
    pub fn note(&self, collection: &str, topic: &str) -> Result<Option<Vec<u8>>, Status> {
        self.with_backend(|backend| backend.get(&key(collection, topic)))
    }

    /// Blocks.
    pub fn decoded_note<M: Message + Default>(
        &self,
        collection: &str,
        topic: &str,
    ) -> Result<Option<M>, Status> {
        self.note(collection, topic)?
            .map(|bytes| decode(&key(collection, topic), &bytes))
            .transpose()
    }

    /// Those whose topics start with `prefix`. Blocks.
    pub fn notes<M: Message + Default>(
        &self,
        collection: &str,
        prefix: &str,
    ) -> Result<Vec<M>, Status> {
        let notes = self.with_backend(|backend| backend.scan(&key(collection, prefix)))?;
        notes.iter().map(|(key, bytes)| decode(key, bytes)).collect()
    }

    /// Blocks until it is durable. Does nothing if the collection of that lineage is gone.
    pub fn set_note(
        &self,
        collection: &str,
        lineage: u64,
        topic: &str,
        note: Option<Vec<u8>>,
    ) -> Result<(), Status> {
        self.change_note(collection, lineage, topic, |_| note.clone())
    }

    /// As `set_note`, with what `change` makes of the stored note. It is called again if another
    /// coordinator comes in between.
    pub fn change_note(
        &self,
        collection: &str,
        lineage: u64,
        topic: &str,
        mut change: impl FnMut(Option<&[u8]>) -> Option<Vec<u8>>,
    ) -> Result<(), Status> {
        // A commit in between fails the transaction too, which is then tried on the new root.
        for _ in 0..100 {
            let current = self.collections.read().get(collection).cloned();
            let Some(current) = current.filter(|each| each.root.lineage == lineage) else {
                return Ok(());
            };
            let (key, old) = (key(collection, topic), self.note(collection, topic)?);
            let new = change(old.as_deref());
            if new == old {
                return Ok(());
            }
            let root = (format!("{ROOTS}{collection}"), Some(current.stored.clone()));
            let (expected, changes) = (vec![root, (key.clone(), old)], vec![(key, new)]);
            if self.with_backend(|backend| backend.apply(Transaction { expected, changes }))? {
                return Ok(());
            }
            self.catch_up()?;
        }
        Err(Status::aborted(format!("{collection} kept changing, so its {topic} was not saved")))
    }

    /// The changes that remove a collection's notes.
    pub(super) fn without_notes(&self, collection: &str) -> Result<Entries, Status> {
        if self.is_shared() {
            // Receipts are many, and one change for each would hold up every read of etcd.
            return Ok(vec![all_under(&key(collection, ""))]);
        }
        let notes = self.with_backend(|backend| backend.scan(&key(collection, "")))?;
        Ok(notes.into_iter().map(|(key, _)| (key, None)).collect())
    }
}

impl Writer {
    /// The commit makes the change.
    pub fn set_note(&mut self, topic: &str, note: Option<Vec<u8>>) {
        self.notes.push((key(&self.name, topic), note));
    }

    /// Ends a write that changes nothing but notes, if it has any.
    pub fn commit_notes(self) -> Result<(), Status> {
        if self.notes.is_empty() {
            return Ok(());
        }
        let transaction = Transaction { expected: vec![self.expectation()], changes: self.notes };
        self.catalog.with_backend(|backend| swap(backend, transaction))
    }
}

fn key(collection: &str, topic: &str) -> String {
    format!("{NOTES}{collection}/{topic}")
}
