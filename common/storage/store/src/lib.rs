//! Durable byte strings in sled, in a directory that carries our own format marker.
//!
//! A value is kept in chunks, under its key followed by the chunk's number. Larger values would
//! make sled spill leaves into `blobs/`, which it neither syncs, evicts nor reliably deletes.
//! The first chunk starts with the value's length.

mod directory;
mod error;
mod ledger;
#[cfg(test)]
mod tests;

use std::{
    fs::File,
    hash::{BuildHasher, RandomState},
    io,
    ops::Range,
    path::Path,
    time::SystemTime,
};

use parking_lot::{Mutex, RwLock};

use directory::Directory;
pub use directory::Role;
pub use error::Error;
use ledger::Ledger;

/// Part of the stored format, as is `SEGMENT_BYTES`.
const CHUNK_BYTES: usize = 8 << 10;
/// A leaf has about twenty chunks at most, and spills when it passes a quarter of this.
const SEGMENT_BYTES: usize = 1 << 20;
/// Small, because the nodes cache decoded pages themselves.
const CACHE_BYTES: u64 = 16 << 20;
const NUMBER_BYTES: usize = size_of::<u32>();
const LENGTH_BYTES: usize = size_of::<u64>();

/// An ordered map of byte strings. Every call may block on the disk. A write is safe from a crash
/// only after [`Store::sync`].
pub struct Store {
    tree: sled::Db,
    /// sled's file, if the store is durable.
    file: Option<File>,
    /// Keeps a reader from mixing the chunks of two versions of a value.
    replacing: RwLock<()>,
    ledger: Option<Ledger>,
    /// Why a sync failed. The system may have dropped what it could not write, and would then
    /// report the next sync as a success.
    failure: Mutex<Option<(io::ErrorKind, String)>>,
    /// Last, so that the lock outlives the database.
    directory: Directory,
}

/// Changes that happen together, and only if every expectation holds.
#[derive(Debug, Default)]
pub struct Batch {
    expected: Vec<(Vec<u8>, Option<Vec<u8>>)>,
    changes: Vec<(Vec<u8>, Option<Vec<u8>>)>,
}

impl Batch {
    /// `None` expects the key to be absent.
    pub fn expect(&mut self, key: Vec<u8>, value: Option<Vec<u8>>) {
        self.expected.push((key, value));
    }

    /// `None` removes the key. A batch changes each key at most once.
    pub fn set(&mut self, key: Vec<u8>, value: Option<Vec<u8>>) {
        self.changes.push((key, value));
    }
}

impl Store {
    /// Opens the store in `path`, or creates one if `path` is absent or empty. A store that is not
    /// `durable` never waits for the disk, and is emptied when it closes.
    pub fn open(path: &Path, role: Role, durable: bool) -> Result<Self, Error> {
        let directory = Directory::claim(path, role, durable)?;
        let config = sled::Config::new()
            .segment_size(SEGMENT_BYTES)
            .cache_capacity(CACHE_BYTES)
            .flush_every_ms(None)
            .temporary(!durable);
        let tree = directory.open_database(config)?;
        let file = durable.then(|| directory.database_file(!tree.was_recovered())).transpose()?;
        let (replacing, failure) = Default::default();
        Ok(Self { tree, file, replacing, ledger: None, failure, directory })
    }

    /// Whether `path` has been made a store, of any role or version.
    pub fn exists(path: &Path) -> bool {
        path.join(directory::MARKER).exists()
    }

    pub fn get(&self, key: &[u8]) -> Result<Option<Vec<u8>>, Error> {
        let _whole = self.replacing.read();
        self.read(key)
    }

    /// The entries whose keys start with `prefix`.
    pub fn scan(&self, prefix: &[u8]) -> Result<Vec<Entry>, Error> {
        let _whole = self.replacing.read();
        let mut entries = Vec::new();
        for chunk in self.tree.scan_prefix(prefix).keys() {
            let chunk = self.check(chunk)?;
            if let Some(key) = chunk.strip_suffix(&[0; NUMBER_BYTES])
                && key.starts_with(prefix)
            {
                entries.extend(self.read(key)?.map(|value| (key.to_vec(), value)));
            }
        }
        Ok(entries)
    }

    /// The fast way to add many values, best given in key order. It is not atomic: after a crash
    /// or an error, the keys must be deleted. A key that exists is an error, and keeps its value.
    pub fn insert_new(
        &self,
        entries: &[(impl AsRef<[u8]>, impl AsRef<[u8]>)],
    ) -> Result<(), Error> {
        // sled writes a leaf out again whenever it splits. Adding the keys first lets the splits
        // happen while the leaves are empty, so that the values are written once, not three times.
        for (key, value) in entries {
            for number in 0..chunk_count(value.as_ref().len()) {
                let key = chunk_key(key.as_ref(), number);
                let claim = self.tree.compare_and_swap(key, None::<&[u8]>, Some(&[][..]));
                self.check(claim)?.map_err(|_| Error::Exists(self.directory.path()))?;
            }
        }
        for (key, value) in entries {
            for (number, chunk) in chunks(value.as_ref()) {
                self.check(self.tree.insert(chunk_key(key.as_ref(), number), chunk))?;
            }
        }
        Ok(())
    }

    /// Compare-and-swap. Returns false, with nothing changed, if an expectation does not hold.
    pub fn apply(&self, mut batch: Batch) -> Result<bool, Error> {
        let _alone = self.replacing.write();
        self.check_disk()?;
        for (key, value) in &batch.expected {
            if self.read(key)? != *value {
                return Ok(false);
            }
        }
        let tally =
            self.ledger.as_ref().map(|ledger| ledger.enter(self, &mut batch)).transpose()?;
        let mut changes = sled::Batch::default();
        for (key, value) in &batch.changes {
            for stale in (0..).map(|number| chunk_key(key, number)) {
                if !self.check(self.tree.contains_key(&stale))? {
                    break;
                }
                changes.remove(stale);
            }
            for (number, chunk) in value.iter().flat_map(|value| chunks(value)) {
                changes.insert(chunk_key(key, number), chunk);
            }
        }
        self.check(self.tree.apply_batch(changes))?;
        if let Some((ledger, tally)) = self.ledger.as_ref().zip(tally) {
            ledger.applied(tally);
        }
        Ok(true)
    }

    /// Removes the keys in a range, one by one. No key may be shorter than a bound that it starts.
    pub fn delete_range(&self, range: Range<&[u8]>) -> Result<(), Error> {
        if range.start >= range.end {
            return Ok(());
        }
        for chunk in self.tree.range(range).keys() {
            self.check(self.tree.remove(self.check(chunk)?))?;
        }
        Ok(())
    }

    /// Returns once every earlier write is on the disk. sled's own flush stops short of an fsync.
    pub fn sync(&self) -> Result<(), Error> {
        let Some(file) = &self.file else { return Ok(()) };
        let ledger = self.ledger.as_ref().map(|ledger| (ledger, ledger.batches()));
        let synced = match self.tree.flush() {
            Ok(_) => file.sync_data(),
            Err(sled::Error::Io(cause)) => Err(cause),
            Err(error) => return Err(self.directory.sled_failed(error)),
        };
        if let Err(cause) = synced {
            self.failure.lock().get_or_insert((cause.kind(), cause.to_string()));
        }
        self.check_disk()?;
        // The changes are safe even if this fails, and the next sync tries again.
        let _ = ledger.map(|(ledger, batches)| ledger.synced(batches));
        Ok(())
    }

    /// The size of the database's file, if the store is durable.
    pub fn disk_bytes(&self) -> u64 {
        self.file.as_ref().and_then(|file| file.metadata().ok()).map_or(0, |file| file.len())
    }

    fn check_disk(&self) -> Result<(), Error> {
        let failure = self.failure.lock().clone();
        failure
            .map_or(Ok(()), |(kind, text)| Err(self.directory.failed(io::Error::new(kind, text))))
    }

    fn read(&self, key: &[u8]) -> Result<Option<Vec<u8>>, Error> {
        let chunk = |number| {
            let chunk = self.check(self.tree.get(chunk_key(key, number)))?;
            Ok::<_, Error>(chunk.filter(|chunk| !chunk.is_empty()))
        };
        let incomplete = || Error::Damaged {
            path: self.directory.path(),
            cause: "part of a value is missing".to_owned(),
        };
        let Some(first) = chunk(0)? else { return Ok(None) };
        let (length, start) = first.split_first_chunk::<LENGTH_BYTES>().ok_or_else(incomplete)?;
        let length = u64::from_le_bytes(*length) as usize;
        let mut value = Vec::with_capacity(length.min(SEGMENT_BYTES));
        value.extend_from_slice(start);
        for number in 1..chunk_count(length) {
            value.extend_from_slice(&chunk(number)?.ok_or_else(incomplete)?);
        }
        if value.len() == length { Ok(Some(value)) } else { Err(incomplete()) }
    }

    fn check<T>(&self, result: sled::Result<T>) -> Result<T, Error> {
        result.map_err(|error| self.directory.sled_failed(error))
    }
}

/// A key and its value.
pub type Entry = (Vec<u8>, Vec<u8>);

fn chunk_key(key: &[u8], number: u32) -> Vec<u8> {
    [key, &number.to_be_bytes()].concat()
}

fn chunk_count(length: usize) -> u32 {
    length.div_ceil(CHUNK_BYTES).max(1) as u32
}

/// None is empty: an empty chunk is a key that waits for its value.
fn chunks(value: &[u8]) -> impl Iterator<Item = (u32, sled::IVec)> {
    let (start, rest) = value.split_at(value.len().min(CHUNK_BYTES));
    let first = [&(value.len() as u64).to_le_bytes(), start].concat();
    (0..).zip([first.into()].into_iter().chain(rest.chunks(CHUNK_BYTES).map(Into::into)))
}

/// A name for a node, a cluster or a snapshot. Never zero.
pub fn random_id() -> u64 {
    // The standard hasher's keys come from the operating system, and differ for each one made.
    RandomState::new().hash_one(SystemTime::now()).max(1)
}
