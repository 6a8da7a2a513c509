//! Notices that a store has lost changes.
//!
//! sled takes a damaged byte in its log for a torn write, and opens with what came before it. For a
//! catalog, that would be an older version served as the newest. So the store counts its batches
//! and sums its vital entries, and a file outside sled has the count that reached the disk.

use std::{
    fs::File,
    io::{self, Read, Seek, Write},
};

use parking_lot::Mutex;
use xxhash_rust::xxh3::{xxh3_64, xxh3_64_with_seed};

use crate::{Batch, Error, Store};

/// Holds a [`Tally`].
const KEY: &[u8] = b"\0ledger";
/// Holds a count, and a hash of it. It is written after each sync and needs none of its own, since
/// a count that is too low does no harm.
const WITNESS: &str = "COMMITS";

pub(crate) struct Ledger {
    prefix: Vec<u8>,
    tally: Mutex<Tally>,
    /// With the count that it has.
    witness: Mutex<(File, u64)>,
}

#[derive(Clone, Copy, Default)]
pub(crate) struct Tally {
    batches: u64,
    /// The hashes of the entries under the prefix, combined by exclusive or.
    sum: u64,
}

impl Store {
    /// Refuses a store that has lost a synced batch, or an entry under `prefix`. A store that
    /// takes this once must take it whenever it is opened.
    pub fn with_ledger(mut self, prefix: &[u8]) -> Result<Self, Error> {
        let path = self.directory.path().join(WITNESS);
        let mut bytes = Vec::new();
        let file = File::options().read(true).write(true).create(true).truncate(false).open(&path);
        let file = file.and_then(|mut file| file.read_to_end(&mut bytes).map(|_| file));
        let file = file.map_err(|cause| self.directory.failed(cause))?;

        let (batches, stored_sum) = self.get(KEY)?.as_deref().and_then(unpack).unwrap_or_default();
        let sum = self.scan(prefix)?.iter().fold(0, |sum, (key, value)| sum ^ hash(key, value));
        let witnessed = unpack(&bytes).filter(|&(count, check)| check == check_of(count));
        if witnessed.is_some_and(|(count, _)| count > batches || sum != stored_sum) {
            let cause = format!(
                "its last changes cannot be read; restore a backup into a new directory, or remove \
                 {path:?} to go on with what is left"
            );
            return Err(Error::Damaged { path: self.directory.path(), cause });
        }
        let (tally, witness) = (Mutex::new(Tally { batches, sum }), Mutex::new((file, 0)));
        self.ledger = Some(Ledger { prefix: prefix.to_vec(), tally, witness });
        Ok(self)
    }
}

impl Ledger {
    /// Adds the tally to a batch, and gives it for `applied`.
    pub fn enter(&self, store: &Store, batch: &mut Batch) -> Result<Tally, Error> {
        let Tally { batches, mut sum } = *self.tally.lock();
        for (key, new) in batch.changes.iter().filter(|(key, _)| key.starts_with(&self.prefix)) {
            sum = store.read(key)?.iter().chain(new).fold(sum, |sum, value| sum ^ hash(key, value));
        }
        batch.set(KEY.to_vec(), Some(pack(batches + 1, sum)));
        Ok(Tally { batches: batches + 1, sum })
    }

    pub fn applied(&self, tally: Tally) {
        *self.tally.lock() = tally;
    }

    pub fn batches(&self) -> u64 {
        self.tally.lock().batches
    }

    pub fn synced(&self, batches: u64) -> io::Result<()> {
        let (file, known) = &mut *self.witness.lock();
        if batches > *known {
            file.rewind()?;
            file.write_all(&pack(batches, check_of(batches)))?;
            *known = batches;
        }
        Ok(())
    }
}

fn hash(key: &[u8], value: &[u8]) -> u64 {
    xxh3_64_with_seed(value, xxh3_64(key))
}

fn check_of(count: u64) -> u64 {
    xxh3_64(&count.to_le_bytes())
}

fn pack(first: u64, second: u64) -> Vec<u8> {
    [first.to_le_bytes(), second.to_le_bytes()].concat()
}

fn unpack(bytes: &[u8]) -> Option<(u64, u64)> {
    let (&[first, second], []) = bytes.as_chunks() else { return None };
    Some((u64::from_le_bytes(first), u64::from_le_bytes(second)))
}
