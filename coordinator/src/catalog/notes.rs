//! Records that are kept beside a collection and outside its versions, such as access counts.

use tonic::Status;

use super::{
    Catalog, Entries, Transaction,
    records::{NOTES, ROOTS},
};

impl Catalog {
    /// Blocks.
    pub fn note(&self, collection: &str, topic: &str) -> Result<Option<Vec<u8>>, Status> {
        self.with_backend(|backend| backend.get(&key(collection, topic)))
    }

    /// Blocks until it is durable. Does nothing if the collection of that lineage is gone.
    pub fn set_note(
        &self,
        collection: &str,
        lineage: u64,
        topic: &str,
        note: Option<Vec<u8>>,
    ) -> Result<(), Status> {
        // A commit in between fails the transaction, which is then tried on the new root.
        for _ in 0..100 {
            let current = self.collections.read().get(collection).cloned();
            let Some(current) = current.filter(|each| each.root.lineage == lineage) else {
                return Ok(());
            };
            let expected = vec![(format!("{ROOTS}{collection}"), Some(current.stored.clone()))];
            let changes = vec![(key(collection, topic), note.clone())];
            if self.with_backend(|backend| backend.apply(Transaction { expected, changes }))? {
                return Ok(());
            }
        }
        Err(Status::aborted(format!("{collection} kept changing, so its {topic} was not saved")))
    }

    /// The changes that remove a collection's notes.
    pub(super) fn without_notes(&self, collection: &str) -> Result<Entries, Status> {
        let notes = self.with_backend(|backend| backend.scan(&key(collection, "")))?;
        Ok(notes.into_iter().map(|(key, _)| (key, None)).collect())
    }
}

pub(super) fn key(collection: &str, topic: &str) -> String {
    format!("{NOTES}{collection}/{topic}")
}
