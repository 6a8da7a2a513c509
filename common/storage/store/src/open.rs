//! Opens a store, or makes one.
//!
//! A store is made in this order: the journal, the marker's version if it had format 1, and the
//! folder of packs. Nothing is written to it before that folder exists, so until then it can be
//! made again.

use std::{fs, path::Path, sync::Arc};

use parking_lot::{Mutex, RwLock};
use prost::Message;

use crate::{
    Error, Log, Options, Role, Sizes, Store,
    directory::{self, Directory, VERSION},
    edit::Edit,
    error::At,
    journal::Journal,
    pack::{self, Pack, Packs},
    state::State,
    tidy::Occasion,
    upgrade,
};

impl Store {
    /// Opens the store in `path`, or creates one if `path` is absent or empty.
    pub fn open(path: &Path, options: Options) -> Result<Self, Error> {
        // Every command of an embedded store reads the catalog's journal, while a node empties its
        // own when it closes.
        let journal = if options.role == Role::Catalog { 2 << 20 } else { 16 << 20 };
        Self::open_with(path, options, Sizes { pack: 64 << 20, direct: 2 << 20, journal })
    }

    pub(crate) fn open_with(path: &Path, options: Options, sizes: Sizes) -> Result<Self, Error> {
        let Options { role, durable, vital } = options;
        let directory = Directory::claim(path, role, durable)?;
        // One lost record of a catalog would cost a whole collection.
        let copies = if role == Role::Catalog && durable { 2 } else { 1 };
        let packs = Packs::new(directory.path.clone(), durable, copies);
        let (state, log) = match durable {
            true => recover(&directory, &packs, vital)?,
            false => (State::default(), Log::Nowhere),
        };
        let (state, log) = (RwLock::new(state), Mutex::new(log));
        let store = Self { state, log, tidying: Mutex::default(), packs, vital, sizes, directory };
        store.tidy(Occasion::Open);
        Ok(store)
    }
}

fn recover(directory: &Directory, packs: &Arc<Packs>, vital: &[u8]) -> Result<(State, Log), Error> {
    let path = &directory.path;
    let is_made = fs::exists(path.join(pack::FOLDER)).at(path)?;
    let replayed = if is_made || directory.version == VERSION { replay(packs)? } else { None };
    let (state, journal) = match replayed {
        Some(replayed) => replayed,
        None if is_made => return Err(Error::damaged(path, "both copies of its journal are lost")),
        None => {
            let old = upgrade::read(directory, packs, vital)?;
            let Some(journal) = old.adopt(path)? else { return Ok((old.state, Log::Refused)) };
            (old.state, journal)
        }
    };
    if directory.version != VERSION {
        directory.mark_upgraded()?;
    }
    if !is_made {
        upgrade::finish(path);
        fs::create_dir(path.join(pack::FOLDER)).and_then(|()| directory::sync(path)).at(path)?;
    }
    packs.sweep(state.packs.values().map(|listed| &listed.pack))?;
    Ok((state, Log::Journal(journal)))
}

fn replay(packs: &Arc<Packs>) -> Result<Option<(State, Journal)>, Error> {
    let mut state = State::default();
    let journal = Journal::open(&packs.path, |record| {
        let edit = Edit::decode(record).map_err(|error| Error::damaged(&packs.path, error))?;
        let added = edit.packs.iter().map(|record| Pack::listed(packs, record.clone()));
        let added = added.collect();
        state.apply(edit, added);
        Ok(())
    })?;
    Ok(journal.map(|journal| (state, journal)))
}
