//! Writes a new pack. Until the journal lists it, a crash or an error only leaves files to remove.

use std::{
    collections::BTreeMap,
    io,
    path::PathBuf,
    sync::{Arc, atomic::Ordering::Relaxed},
};

use bytes::Bytes;

use super::{Database, Draft, FOLDER, Pack, Packs, remove, seal};
use crate::{Error, directory, edit::PackRecord, error::At, random_id};

pub(crate) struct Builder {
    home: Arc<Packs>,
    id: u64,
    draft: Draft,
    database: Database,
    /// After the database, which must be closed before its files go.
    folders: Unfinished,
}

/// Folders that are removed when this is dropped.
struct Unfinished(Vec<PathBuf>);

impl Builder {
    pub fn new(home: &Arc<Packs>) -> Result<Self, Error> {
        let id = random_id();
        let folders = Unfinished((0..home.copies).map(|copy| home.folder(id, copy)).collect());
        let database = Database::create(&folders.0[0], home.durable)?;
        Ok(Self { home: home.clone(), id, draft: Draft::default(), database, folders })
    }

    /// As [`Draft::matches`].
    pub fn matches(&self, key: &[u8], value: &[u8]) -> Option<bool> {
        self.draft.matches(key, value)
    }

    /// The keys must be new to it.
    pub fn add(&mut self, entries: &BTreeMap<Vec<u8>, Bytes>) -> Result<(), Error> {
        entries.iter().for_each(|(key, value)| self.draft.add(key, value));
        self.database.insert(entries.iter().map(|(key, value)| (&key[..], &value[..])))
    }

    /// Returns once the pack is on the disk.
    pub fn finish(self) -> Result<Arc<Pack>, Error> {
        let Self { home, id, draft, mut folders, database } = self;
        let index = draft.finish();
        let (index_bytes, record) = index.describe();
        let mut record = PackRecord { id, copies: home.copies, ..record };
        let pack = if home.durable {
            database.finish()?;
            drop(database);
            // sled writes its snapshot when it opens, and later there may be no room for one.
            drop(Database::open(&folders.0[0])?);
            record.disk_bytes = seal_all(&home, &folders.0, &index_bytes).at(&home.path)?;
            Pack::listed(&home, record)
        } else {
            Pack::resident(&home, record, index, database)
        };
        pack.is_listed.store(false, Relaxed);
        folders.0.clear();
        Ok(pack)
    }
}

impl Drop for Unfinished {
    fn drop(&mut self) {
        self.0.iter().for_each(|folder| remove(folder));
    }
}

/// Makes the other copies from the first. Returns the size of them all.
fn seal_all(home: &Packs, folders: &[PathBuf], index: &[u8]) -> io::Result<u64> {
    folders[1..].iter().try_for_each(|other| directory::copy(&folders[0], other))?;
    let bytes = folders.iter().map(|folder| seal(folder, index)).sum::<io::Result<u64>>()?;
    directory::sync(&home.path.join(FOLDER))?;
    Ok(bytes)
}
