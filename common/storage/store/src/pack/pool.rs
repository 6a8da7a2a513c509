//! Bounds the memory of a store's open databases and loaded indexes.

use std::{
    collections::VecDeque,
    path::{Path, PathBuf},
    sync::{Arc, Weak},
};

use parking_lot::{Mutex, RwLock, RwLockUpgradableReadGuard, RwLockWriteGuard};

use super::{Database, Pack};
use crate::Error;

/// Each takes up to 7 MB before anything is read.
const OPEN_DATABASES: usize = 16;
/// sled evicts only after some 16,000 reads, which is most of a pack. So a database is taken to
/// hold all that was read from it, and is closed to free that.
const READ_BYTES: u64 = 96 << 20;
/// A read brings in whole leaves, so about this much more than its value.
const LEAF_BYTES: u64 = 32 << 10;
const INDEX_BYTES: usize = 64 << 20;

/// A database that may be open.
pub(super) struct Handle {
    pub path: PathBuf,
    database: RwLock<Option<Database>>,
}

#[derive(Default)]
pub(super) struct Pool {
    /// With the bytes read from each, the one used last at the back.
    databases: Mutex<VecDeque<(Weak<Handle>, u64)>>,
    /// With the memory of each, the one loaded last at the back.
    indexes: Mutex<VecDeque<(Weak<Pack>, usize)>>,
}

impl Handle {
    pub fn new(path: PathBuf) -> Arc<Self> {
        Arc::new(Self { path, database: RwLock::default() })
    }

    pub fn with<T>(
        &self,
        open: fn(&Path) -> Result<Database, Error>,
        work: impl FnOnce(&Database) -> Result<T, Error>,
    ) -> Result<T, Error> {
        let mut slot = self.database.read();
        loop {
            if let Some(database) = &*slot {
                return work(database);
            }
            drop(slot);
            let closed = self.database.upgradable_read();
            slot = if closed.is_some() {
                RwLockUpgradableReadGuard::downgrade(closed)
            } else {
                let mut opened = RwLockUpgradableReadGuard::upgrade(closed);
                *opened = Some(open(&self.path)?);
                RwLockWriteGuard::downgrade(opened)
            };
        }
    }

    pub fn keep_open(&self, database: Database) {
        *self.database.write() = Some(database);
    }

    /// Waits for its readers.
    pub fn close(&self) {
        *self.database.write() = None;
    }
}

impl Pool {
    /// May close a database, so the caller must be reading none.
    pub fn note_read(&self, handle: &Arc<Handle>, bytes: u64) {
        let mut open = self.databases.lock();
        open.retain(|(each, _)| each.strong_count() > 0);
        let known = open.iter().position(|(each, _)| each.as_ptr() == Arc::as_ptr(handle));
        let before = known.and_then(|place| open.remove(place)).map_or(0, |(_, read)| read);
        open.push_back((Arc::downgrade(handle), before + bytes + LEAF_BYTES));
        // Closing the fullest means that much is read for each time that one is opened again.
        let victim = if open.iter().map(|(_, read)| read).sum::<u64>() > READ_BYTES {
            (0..open.len()).max_by_key(|&place| open[place].1)
        } else {
            (open.len() > OPEN_DATABASES).then_some(0)
        };
        let victim = victim.and_then(|place| open.remove(place)?.0.upgrade());
        drop(open);
        victim.inspect(|victim| victim.close());
    }

    pub fn note_index(&self, pack: &Arc<Pack>, memory: usize) {
        let mut loaded = self.indexes.lock();
        loaded.retain(|(each, _)| each.strong_count() > 0);
        let mut total = memory + loaded.iter().map(|(_, memory)| memory).sum::<usize>();
        let mut victims = Vec::new();
        while total > INDEX_BYTES
            && let Some((oldest, memory)) = loaded.pop_front()
        {
            total -= memory;
            victims.extend(oldest.upgrade());
        }
        loaded.push_back((Arc::downgrade(pack), memory));
        drop(loaded);
        victims.iter().for_each(|victim| *victim.index.lock() = None);
    }
}
