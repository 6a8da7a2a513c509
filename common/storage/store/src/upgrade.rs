//! Takes over a store of format 1, which is one sled database of any size.
//!
//! The database gets an index and becomes a pack where it lies, so an upgrade needs little room
//! and changes no value. Its entries then move to packs of the usual size, as those of any pack
//! may, once the disk has room for them all.

use std::{fs, io, path::Path, sync::Arc};

use prost::Message;
use tempfile::TempDir;
use xxhash_rust::xxh3::{xxh3_64, xxh3_64_with_seed};

use crate::{
    Error, LEAST_RESERVE,
    directory::{self, Directory},
    edit::{Edit, PackRecord, Put},
    error::At,
    journal::Journal,
    pack::{self, Database, Draft, LEGACY, LEGACY_FOLDER, Pack, Packs},
    state::State,
};

/// A catalog counted its commits, and summed the hashes of its vital entries, under this key.
const LEDGER: &[u8] = b"\0ledger";
/// This file has the count of commits that reached the disk, and a hash of it.
const WITNESS: &str = "COMMITS";
/// A larger store says why it is slow to open.
const QUICK_BYTES: u64 = 256 << 20;

/// A directory's old database, read and not yet changed.
pub(crate) struct Old {
    pub state: State,
    /// `None` if the directory is new.
    index: Option<Vec<u8>>,
    is_copy: bool,
}

pub(crate) fn read(directory: &Directory, packs: &Arc<Packs>, vital: &[u8]) -> Result<Old, Error> {
    let (mut state, folder) = (State::default(), directory.path.join(LEGACY_FOLDER));
    if !fs::exists(folder.join("db")).at(&folder)? {
        check_ledger(&directory.path, None, &[])?;
        return Ok(Old { state, index: None, is_copy: false });
    }
    let disk_bytes = fs::metadata(folder.join("db")).at(&folder)?.len();
    if disk_bytes > QUICK_BYTES {
        tracing::warn!(path = ?directory.path, "upgrading the store, which reads all of it once");
    }
    let (database, is_copy) = match Database::open(&folder) {
        Err(error) if error.is_full() => (open_copy(&folder, disk_bytes)?, true),
        database => (database?, false),
    };
    let (mut draft, mut edit) = (Draft::default(), Edit::default());
    let is_whole = database.salvage(|key, value| {
        draft.add(key, value);
        if key.starts_with(vital) {
            edit.puts.push(Put { key: key.to_vec(), value: value.to_vec().into() });
        }
    })?;
    check_ledger(&directory.path, database.get(LEDGER)?, &edit.puts)?;
    if !is_whole {
        keep_damaged(&folder, &edit.puts)?;
    }

    let index = draft.finish();
    for rank in index.all() {
        if index.key(rank).starts_with(vital) || index.key(rank) == LEDGER {
            edit.delete(LEGACY, rank, index.weight(rank));
        }
    }
    let (index_bytes, record) = index.describe();
    let record = PackRecord { id: LEGACY, copies: 1, disk_bytes, ..record };
    if record.entries > 0 {
        state.apply(edit, vec![Pack::resident(packs, record, index, database)]);
    }
    Ok(Old { state, index: Some(index_bytes), is_copy })
}

impl Old {
    /// Writes the index and the first journal. `None` means that the disk has no room for them.
    pub fn adopt(&self, path: &Path) -> Result<Option<Journal>, Error> {
        if self.is_copy {
            return Ok(None);
        }
        let write = || {
            if let Some(index) = &self.index {
                pack::seal(&path.join(LEGACY_FOLDER), index).at(path)?;
            }
            let mut journal = Journal::create(path)?;
            journal.rewrite(&self.state.describe().encode_to_vec(), LEAST_RESERVE)?;
            Ok::<_, Error>(journal)
        };
        match write() {
            Err(error) if error.is_full() && self.index.is_some() => Ok(None),
            journal => journal.map(Some),
        }
    }
}

pub(crate) fn no_room(path: &Path) -> Error {
    let cause = "it has format 1, and there is no room on its disk to upgrade it; free some space \
                 (a few megabytes will do), and start again";
    Error::Io { path: path.to_owned(), cause: io::Error::new(io::ErrorKind::StorageFull, cause) }
}

/// sled must write to open a database that was last written to. So on a full disk, this reads a
/// temporary copy, whose file has no name once it is open.
fn open_copy(folder: &Path, bytes: u64) -> Result<Database, Error> {
    let mut builder = tempfile::Builder::new();
    #[cfg(unix)]
    builder.permissions(std::os::unix::fs::PermissionsExt::from_mode(0o700));
    let has_room = |scratch: &TempDir| {
        fs2::available_space(scratch.path()).is_ok_and(|available| available / 2 > bytes)
    };
    let scratch = builder.prefix("kakera-").tempdir().ok().filter(has_room);
    let scratch = scratch.ok_or_else(|| no_room(folder))?;
    let copy = scratch.path().join(LEGACY_FOLDER);
    directory::copy(folder, &copy).at(&copy)?;
    Database::open(&copy)
}

/// Removes what only format 1 had a use for.
pub(crate) fn finish(path: &Path) {
    let _ = fs::remove_file(path.join(WITNESS));
}

/// What can be read is taken over, and the rest stays for whoever wants to dig it out.
fn keep_damaged(folder: &Path, vital: &[Put]) -> Result<(), Error> {
    if vital.is_empty() {
        return Err(Error::damaged(folder, "sled cannot read it"));
    }
    tracing::warn!(?folder, "part of the store cannot be read; `kakera check` says what is lost");
    fs::write(folder.join(pack::KEEP), []).at(folder)
}

/// sled takes a damaged byte in its log for a torn write, and opens with what came before it. For a
/// catalog, that would be an older version served as the newest.
fn check_ledger(path: &Path, ledger: Option<Vec<u8>>, vital: &[Put]) -> Result<(), Error> {
    let witness = path.join(WITNESS);
    if !fs::exists(&witness).at(path)? {
        return Ok(());
    }
    let witnessed = unpack(&fs::read(&witness).at(path)?);
    let witnessed = witnessed.filter(|(count, check)| *check == xxh3_64(&count.to_le_bytes()));
    let (commits, stored_sum) = ledger.as_deref().and_then(unpack).unwrap_or_default();
    let hashes = vital.iter().map(|put| xxh3_64_with_seed(&put.value, xxh3_64(&put.key)));
    let sum = hashes.fold(0, |sum, hash| sum ^ hash);
    if witnessed.is_some_and(|(count, _)| count > commits || sum != stored_sum) {
        let cause = format!(
            "its last changes cannot be read (remove {witness:?} to go on with what is left)"
        );
        return Err(Error::damaged(path, cause));
    }
    Ok(())
}

fn unpack(bytes: &[u8]) -> Option<(u64, u64)> {
    let (&[first, second], []) = bytes.as_chunks() else { return None };
    Some((u64::from_le_bytes(first), u64::from_le_bytes(second)))
}
