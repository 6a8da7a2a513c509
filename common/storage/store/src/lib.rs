//! Durable byte strings in sled, in a directory that carries our own format marker.
//!
//! Values live in [packs](pack): sled databases of bounded size that are written once. A
//! [journal] lists the packs and what was deleted from them, and holds small writes until they
//! are [moved to a pack](tidy). Each change is one record of the journal. Opening a store reads
//! the journal alone.

mod directory;
mod edit;
mod error;
mod journal;
mod keys;
mod load;
mod open;
mod pack;
mod state;
#[cfg(test)]
mod tests;
mod tidy;
mod upgrade;

use std::{
    fs,
    hash::{BuildHasher, RandomState},
    ops::Range,
    path::Path,
    sync::{Arc, atomic::Ordering::Relaxed},
    time::{Instant, SystemTime},
};

use parking_lot::{Mutex, RwLock};
use prost::Message;

use directory::Directory;
pub use directory::Role;
use edit::{Edit, Put};
pub use error::Error;
use journal::Journal;
use keys::Keys;
use load::Loaded;
pub use load::{Existing, Load};
use pack::{Pack, Packs};
use state::{Place, State};
use tidy::Occasion;

const LEAST_RESERVE: u64 = 256 << 10;

/// An ordered map of byte strings. Every call may block on the disk, and a change is safe from a
/// crash when its call returns. A change that fails may still be found after the next opening.
pub struct Store {
    state: RwLock<State>,
    /// Locked from when a change reads the state until it is applied.
    log: Mutex<Log>,
    /// Locked while values are moved. After a failure, it has the time to try again.
    tidying: Mutex<Option<Instant>>,
    packs: Arc<Packs>,
    vital: &'static [u8],
    sizes: Sizes,
    /// Last, so that the lock outlives the rest.
    directory: Directory,
}

#[derive(Debug, Clone, Copy)]
pub struct Options {
    pub role: Role,
    /// A store that is not durable never waits for the disk, and is emptied when it closes.
    pub durable: bool,
    /// The prefix of the few keys that every start needs. They never leave the journal, which is
    /// read at once and kept twice.
    pub vital: &'static [u8],
}

/// In bytes. None is part of the stored format.
#[derive(Clone, Copy)]
struct Sizes {
    pack: u64,
    /// A load of this much makes a pack of its own.
    direct: u64,
    /// The journal is emptied once it has grown by this much.
    journal: u64,
}

/// Where changes are recorded.
enum Log {
    Journal(Journal),
    /// The store is not durable.
    Nowhere,
    /// The store has format 1, and there was no room to upgrade it.
    Refused,
}

/// Whether a record may use the room that the journal keeps for a full disk.
#[derive(Debug, Default, Clone, Copy, PartialEq, Eq)]
enum Room {
    #[default]
    Ordinary,
    Reserve,
}

/// Changes that happen together, and only if every expectation holds.
#[derive(Debug, Default)]
pub struct Batch {
    expected: Vec<(Vec<u8>, Option<Vec<u8>>)>,
    changes: Vec<(Vec<u8>, Option<Vec<u8>>)>,
    room: Room,
}

/// A key and its value.
pub type Entry = (Vec<u8>, Vec<u8>);

impl Batch {
    /// `None` expects the key to be absent.
    pub fn expect(&mut self, key: Vec<u8>, value: Option<Vec<u8>>) {
        self.expected.push((key, value));
    }

    /// `None` removes the key. A batch changes each key at most once.
    pub fn set(&mut self, key: Vec<u8>, value: Option<Vec<u8>>) {
        self.changes.push((key, value));
    }

    /// Lets the batch through on a full disk. It is for those that lead to space being freed.
    pub fn use_reserve(&mut self) {
        self.room = Room::Reserve;
    }
}

impl Store {
    /// Whether `path` has been made a store, of any role or version.
    pub fn exists(path: &Path) -> bool {
        path.join(directory::MARKER).exists()
    }

    pub fn get(&self, key: &[u8]) -> Result<Option<Vec<u8>>, Error> {
        let state = self.state.read();
        let place = match state.recent.get(key) {
            Some(value) => Some(Place::Journal(value.clone())),
            None => state.find(&Keys::exactly([key]))?.pop().map(|(_, place)| place),
        };
        drop(state);
        place.map(|place| place.read()).transpose()
    }

    /// The entries whose keys start with `prefix`, in order, as they were at one moment.
    pub fn scan(&self, prefix: &[u8]) -> Result<Vec<Entry>, Error> {
        let places = self.state.read().find(&Keys::starting_with(prefix))?;
        let read = |(key, place): (_, Place)| Ok((key, place.read()?));
        let mut entries = places.into_iter().map(read).collect::<Result<Vec<Entry>, Error>>()?;
        entries.sort_unstable();
        Ok(entries)
    }

    /// Starts the fast way to add many values.
    pub fn load(&self) -> Load {
        Load::new(self.packs.clone(), self.sizes)
    }

    /// Adds all the values of a load at once.
    pub fn commit(&self, load: Load, existing: Existing) -> Result<(), Error> {
        let (keys, puts, pack) = match load.finish()? {
            Loaded::Few(values) => {
                let keys = Keys::exactly(values.keys().map(Vec::as_slice));
                (keys, values.into_iter().map(|(key, value)| Put { key, value }).collect(), None)
            }
            Loaded::Sealed(pack) => {
                let index = pack.index()?;
                (Keys::exactly(index.all().map(|rank| index.key(rank))), Vec::new(), Some(pack))
            }
        };
        self.change(pack, Room::Ordinary, || {
            let edit = self.state.read().deleting(&keys)?;
            if existing == Existing::Refuse && edit.deletes() {
                return Err(Error::Exists(self.directory.path.clone()));
            }
            Ok(Edit { puts, ..edit })
        })?;
        self.tidy(Occasion::Write);
        Ok(())
    }

    /// Compare-and-swap. Returns false, with nothing changed, if an expectation does not hold.
    pub fn apply(&self, Batch { expected, changes, room }: Batch) -> Result<bool, Error> {
        let keys = Keys::exactly(changes.iter().map(|(key, _)| key.as_slice()));
        let mut holds = true;
        self.change(None, room, || {
            for (key, value) in &expected {
                holds = self.get(key)? == *value;
                if !holds {
                    return Ok(Edit::default());
                }
            }
            let put = |(key, value): (_, Option<Vec<u8>>)| Some(Put { key, value: value?.into() });
            let puts = changes.into_iter().filter_map(put).collect();
            Ok(Edit { puts, ..self.state.read().deleting(&keys)? })
        })?;
        self.tidy(Occasion::Write);
        Ok(holds)
    }

    /// Removes the keys in some ranges, even on a full disk, and gives their space back.
    pub fn delete(&self, ranges: Vec<Range<Vec<u8>>>) -> Result<(), Error> {
        let keys = Keys::within(ranges);
        self.change(None, Room::Reserve, || {
            let state = self.state.read();
            state.deleting(&keys).inspect(|edit| tidy::note_deletions(&state, edit))
        })?;
        self.tidy(Occasion::Delete);
        Ok(())
    }

    /// The size of the store's files, if it is durable.
    pub fn disk_bytes(&self) -> u64 {
        let size = |name| fs::metadata(self.directory.path.join(name)).map_or(0, |file| file.len());
        let journal: u64 = journal::FILES.into_iter().map(size).sum();
        let state = self.state.read();
        journal + state.packs.values().map(|each| each.pack.record.disk_bytes).sum::<u64>()
    }

    /// Records and applies the edit that `make` gives, together with a new pack. No other change
    /// comes in between.
    fn change(
        &self,
        pack: Option<Arc<Pack>>,
        room: Room,
        make: impl FnOnce() -> Result<Edit, Error>,
    ) -> Result<(), Error> {
        let mut log = self.log.lock();
        let mut edit = make()?;
        edit.packs.extend(pack.as_ref().map(|pack| pack.record.clone()));
        let record = edit.encode_to_vec();
        if record.is_empty() {
            return Ok(());
        }
        match &mut *log {
            Log::Journal(journal) => {
                if journal.is_stale() {
                    self.restart(journal)?;
                }
                journal
                    .make_room(&record, if room == Room::Reserve { 0 } else { self.reserve() })?;
                pack.iter().for_each(|pack| pack.is_listed.store(true, Relaxed));
                journal.append(&record)?;
            }
            Log::Nowhere => {}
            Log::Refused => return Err(upgrade::no_room(&self.directory.path)),
        }
        let emptied = self.state.write().apply(edit, pack.into_iter().collect());
        drop(log);
        emptied.into_iter().for_each(|pack| pack.is_listed.store(false, Relaxed));
        Ok(())
    }

    /// Replaces the journal's records with their sum.
    fn restart(&self, journal: &mut Journal) -> Result<(), Error> {
        let description = self.state.read().describe();
        journal.rewrite(&description.encode_to_vec(), self.reserve())
    }

    /// The room that the journal keeps for deleting. In a catalog, a drop lists the collection's
    /// blocks, which takes less than its manifest does.
    fn reserve(&self) -> u64 {
        const MOST: u64 = 8 << 20;
        match self.directory.role {
            Role::Node => LEAST_RESERVE,
            Role::Catalog => MOST.min(LEAST_RESERVE + self.state.read().live_weight() / 4),
        }
    }
}

impl Drop for Store {
    fn drop(&mut self) {
        self.tidy(Occasion::Close);
    }
}

/// A name for a node, a cluster or a snapshot. Never zero.
pub fn random_id() -> u64 {
    // The standard hasher's keys come from the operating system, and differ for each one made.
    RandomState::new().hash_one(SystemTime::now()).max(1)
}
