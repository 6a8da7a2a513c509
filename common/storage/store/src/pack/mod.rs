//! Packs: sled databases of bounded size, each written once, sealed, and opened on demand.
//!
//! sled cannot be trusted to keep old data through a power cut while it writes new. So nothing
//! depends on a pack until all its files are synced, and nothing is added to it afterwards.

mod builder;
mod database;
mod index;
mod pool;

use std::{
    collections::HashSet,
    fs, io,
    path::{Path, PathBuf},
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
};

use parking_lot::Mutex;

use crate::{Error, directory, edit::PackRecord, error::At};
pub(crate) use builder::Builder;
#[cfg(test)]
pub(crate) use database::CHUNK_BYTES;
pub(crate) use database::{Database, unless_damaged};
pub(crate) use index::{Draft, Index};
use pool::{Handle, Pool};

pub(crate) const FOLDER: &str = "packs";
/// The ID of the one database of format 1, which is a pack until its entries have moved.
pub(crate) const LEGACY: u64 = 0;
pub(crate) const LEGACY_FOLDER: &str = "sled";
/// A pack's folder that has this file is never removed.
pub(crate) const KEEP: &str = "DAMAGED";
const INDEX: &str = "index";

/// What a store's packs have in common.
pub(crate) struct Packs {
    /// The store's directory.
    pub path: PathBuf,
    pub durable: bool,
    /// Of each new pack.
    pub copies: u32,
    pool: Pool,
}

pub(crate) struct Pack {
    pub record: PackRecord,
    home: Arc<Packs>,
    /// One for each copy.
    handles: Vec<Arc<Handle>>,
    index: Mutex<Option<Arc<Index>>>,
    /// Whether the journal may list it. If not, its files are removed when it is dropped.
    pub is_listed: AtomicBool,
    /// Whether it is to be rewritten, however little that saves.
    pub is_due: AtomicBool,
    /// Whether a rewrite has left entries that cannot be read.
    pub is_stuck: AtomicBool,
}

impl Packs {
    pub fn new(path: PathBuf, durable: bool, copies: u32) -> Arc<Self> {
        Arc::new(Self { path, durable, copies, pool: Pool::default() })
    }

    /// Removes the packs that a crash left unfinished, or emptied but still there.
    pub fn sweep<'a>(&self, listed: impl Iterator<Item = &'a Arc<Pack>>) -> Result<(), Error> {
        let wanted: HashSet<_> = listed.flat_map(|pack| pack.folders()).collect();
        let mut present = vec![self.folder(LEGACY, 0)];
        for entry in fs::read_dir(self.path.join(FOLDER)).at(&self.path)? {
            present.push(entry.at(&self.path)?.path());
        }
        present
            .iter()
            .filter(|path| !wanted.contains(path.as_path()))
            .for_each(|path| remove(path));
        Ok(())
    }

    fn folder(&self, id: u64, copy: u32) -> PathBuf {
        match id {
            LEGACY => self.path.join(LEGACY_FOLDER),
            _ => self.path.join(FOLDER).join(format!("{id:016x}-{copy}")),
        }
    }
}

impl Pack {
    /// One that the journal lists. It touches no file.
    pub fn listed(home: &Arc<Packs>, record: PackRecord) -> Arc<Self> {
        let handle = |copy| Handle::new(home.folder(record.id, copy));
        Arc::new(Self {
            handles: (0..record.copies).map(handle).collect(),
            record,
            home: home.clone(),
            index: Mutex::default(),
            is_listed: true.into(),
            is_due: false.into(),
            is_stuck: false.into(),
        })
    }

    /// One whose database and index stay in memory, since it could not be opened again cheaply.
    pub fn resident(
        home: &Arc<Packs>,
        record: PackRecord,
        index: Index,
        database: Database,
    ) -> Arc<Self> {
        let pack = Self::listed(home, record);
        *pack.index.lock() = Some(Arc::new(index));
        pack.handles[0].keep_open(database);
        pack
    }

    pub fn index(self: &Arc<Self>) -> Result<Arc<Index>, Error> {
        let mut slot = self.index.lock();
        if let Some(index) = &*slot {
            return Ok(index.clone());
        }
        let index = slot.insert(Arc::new(self.load_index()?)).clone();
        drop(slot);
        if self.record.id != LEGACY {
            self.home.pool.note_index(self, index.memory());
        }
        Ok(index)
    }

    /// Reads from the first copy that has the value whole.
    pub fn read(&self, index: &Index, rank: u32) -> Result<Vec<u8>, Error> {
        let read = |handle: &Arc<Handle>| {
            let get = |database: &Database| database.get(index.key(rank));
            let value = self.with_database(handle, index.weight(rank), get)?;
            let value = value.filter(|value| index.holds(rank, value));
            value.ok_or_else(|| Error::damaged(&handle.path, "a value in it is lost"))
        };
        self.handles[1..].iter().fold(read(&self.handles[0]), |outcome, other| {
            outcome.or_else(|_| read(other).inspect(|_| self.is_due.store(true, Relaxed)))
        })
    }

    fn load_index(&self) -> Result<Index, Error> {
        let mut failure = None;
        for handle in &self.handles {
            let stored = fs::read(handle.path.join(INDEX)).unwrap_or_default();
            if let Some(index) = Index::verified(&stored, &self.record) {
                return Ok(index);
            }
            self.is_due.store(true, Relaxed);
            match unless_damaged(self.rebuild_index(handle)) {
                Ok(Some(index)) => return Ok(index),
                Ok(None) => {}
                Err(error) => failure = Some(error),
            }
        }
        match failure {
            Some(error) => Err(error),
            // A node's lost pages are known by their absence, and must not stop their own repair.
            None if self.home.copies == 1 => {
                tracing::warn!(path = ?self.handles[0].path, "a pack is lost");
                Ok(Index::default())
            }
            None => Err(Error::damaged(&self.handles[0].path, "every copy of it is lost")),
        }
    }

    fn rebuild_index(&self, handle: &Arc<Handle>) -> Result<Index, Error> {
        let mut draft = Draft::default();
        let salvage = |database: &Database| database.salvage(|key, value| draft.add(key, value));
        self.with_database(handle, self.record.weight, salvage)?;
        let index = Index::verified(&draft.finish().describe().0, &self.record);
        index.ok_or_else(|| Error::damaged(&handle.path, "its index is lost"))
    }

    fn with_database<T>(
        &self,
        handle: &Arc<Handle>,
        bytes: u64,
        work: impl FnOnce(&Database) -> Result<T, Error>,
    ) -> Result<T, Error> {
        match self.record.id {
            LEGACY => handle.with(Database::open, work),
            _ if !self.home.durable => handle.with(Database::open, work),
            _ => {
                let outcome = handle.with(Database::open_sealed, work);
                self.home.pool.note_read(handle, bytes);
                outcome
            }
        }
    }

    fn folders(&self) -> impl Iterator<Item = &Path> {
        self.handles.iter().map(|handle| handle.path.as_path())
    }
}

impl Drop for Pack {
    fn drop(&mut self) {
        self.handles.iter().for_each(|handle| handle.close());
        if !*self.is_listed.get_mut() {
            self.folders().for_each(remove);
        }
    }
}

/// Adds the index to a database's folder and syncs it all. Returns the size of its files.
pub(crate) fn seal(folder: &Path, index: &[u8]) -> io::Result<u64> {
    fs::write(folder.join(INDEX), index)?;
    let mut bytes = 0;
    directory::walk(folder, &mut |path, metadata| {
        bytes += if metadata.is_file() { metadata.len() } else { 0 };
        directory::sync(path)
    })?;
    Ok(bytes)
}

/// What stays is found by the next sweep.
fn remove(folder: &Path) {
    if !folder.join(KEEP).exists() {
        let _ = fs::remove_dir_all(folder);
    }
}
