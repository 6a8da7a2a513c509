//! One sled database of byte strings, whose every failure is an error.
//!
//! A value is kept in chunks, under its key followed by the chunk's number. Larger values would
//! make sled spill leaves into `blobs/`, which it never evicts. The first chunk starts with the
//! value's length.

use std::{
    cell::Cell,
    fs, io,
    ops::Bound,
    panic::{self, AssertUnwindSafe},
    path::{Path, PathBuf},
    sync::Once,
    thread,
};

use sled::IVec;

use crate::{
    Error,
    directory::{LOCK_PAUSE, LOCK_TRIES},
    error::At,
};

/// Part of the stored format, as is `SEGMENT_BYTES`.
pub(crate) const CHUNK_BYTES: usize = 8 << 10;
/// A leaf has about twenty chunks at most, and spills when it passes a quarter of this.
const SEGMENT_BYTES: usize = 1 << 20;
/// Small, because the nodes cache decoded pages themselves.
const CACHE_BYTES: u64 = 4 << 20;
const NUMBER_BYTES: usize = size_of::<u32>();
const LENGTH_BYTES: usize = size_of::<u64>();

pub(crate) struct Database {
    /// `None` only while it is dropped.
    tree: Option<sled::Db>,
    path: PathBuf,
}

impl Database {
    /// One that is not `durable` never waits for the disk, and is removed when it is dropped.
    pub fn create(path: &Path, durable: bool) -> Result<Self, Error> {
        let config = sled::Config::new()
            .path(path)
            .segment_size(SEGMENT_BYTES)
            .cache_capacity(CACHE_BYTES)
            .flush_every_ms(None)
            .temporary(!durable);
        for _ in 0..LOCK_TRIES {
            match guarded(path, || config.open()) {
                Err(Error::Io { cause, .. }) if cause.to_string().contains("acquire lock") => {
                    thread::sleep(LOCK_PAUSE);
                }
                tree => return Ok(Self { tree: Some(tree?), path: path.to_owned() }),
            }
        }
        Err(Error::InUse(path.to_owned()))
    }

    pub fn open(path: &Path) -> Result<Self, Error> {
        if !fs::exists(path.join("db")).at(path)? {
            return Err(Error::damaged(path, "its file is missing"));
        }
        // sled would take a snapshot that it never finished for the newest.
        let remove_unfinished = || remove_files(path, |name| name.ends_with(".generating"));
        remove_unfinished()?;
        Self::create(path, true).inspect_err(|_| drop(remove_unfinished()))
    }

    /// Opens a sealed database, if need be without the files that sled can make again.
    pub fn open_sealed(path: &Path) -> Result<Self, Error> {
        Self::open(path).or_else(|error| match error {
            Error::Damaged { .. } if path.join("db").exists() => {
                remove_files(path, |name| name == "conf" || name.starts_with("snap."))?;
                Self::open(path)
            }
            other => Err(other),
        })
    }

    /// Adds values under keys that it does not have yet, fastest if they follow all that it has.
    pub fn insert<'a>(
        &self,
        entries: impl Iterator<Item = (&'a [u8], &'a [u8])> + Clone,
    ) -> Result<(), Error> {
        self.run(|tree| {
            // sled writes a leaf out again whenever it splits. Adding the keys first lets the splits
            // happen while the leaves are empty, so that values are written once, not three times.
            for (key, value) in entries.clone() {
                for number in 0..chunk_count(value.len()) {
                    tree.insert(chunk_key(key, number), &[][..])?;
                }
            }
            for (key, value) in entries {
                for (number, chunk) in chunks(value) {
                    tree.insert(chunk_key(key, number), chunk)?;
                }
            }
            Ok(())
        })
    }

    /// Hands all writes to the operating system, and fills the last segment of sled's log.
    ///
    /// Whenever sled opens, it writes over the unused rest of that segment and syncs it. With no
    /// rest, an opening only reads. If the filling misses its mark, that gain is all that is lost.
    pub fn finish(&self) -> Result<(), Error> {
        /// sled counts a segment as full if it has no more room than this.
        const SLACK: usize = 32;
        /// About what a filler takes besides its value, so that the last leaves half the slack.
        const OVERHEAD: usize = 32;
        /// More would spill.
        const MOST: usize = 240 << 10;
        self.run(|tree| {
            // A split that the last write left undone would fall to a reader.
            tree.last()?;
            let padding = tree.open_tree("padding")?;
            for number in 0..8_u8 {
                tree.flush()?;
                let length = fs::metadata(self.path.join("db"))?.len() as usize;
                let rest = length.next_multiple_of(SEGMENT_BYTES) - length;
                if rest <= SLACK {
                    break;
                }
                padding.insert([number], vec![0; MOST.min(rest - OVERHEAD)])?;
            }
            tree.flush().map(drop)
        })
    }

    /// `None` if the value is absent, or only part of it is there.
    pub fn get(&self, key: &[u8]) -> Result<Option<Vec<u8>>, Error> {
        self.run(|tree| {
            let Some(first) = tree.get(chunk_key(key, 0))? else { return Ok(None) };
            let Some((length, start)) = first.split_first_chunk::<LENGTH_BYTES>() else {
                return Ok(None);
            };
            let length = u64::from_le_bytes(*length) as usize;
            let mut value = Vec::with_capacity(length.min(SEGMENT_BYTES));
            value.extend_from_slice(start);
            for number in 1..chunk_count(length) {
                let Some(chunk) = tree.get(chunk_key(key, number))? else { return Ok(None) };
                value.extend_from_slice(&chunk);
            }
            Ok((value.len() == length).then_some(value))
        })
    }

    /// Hands `visit` every value that is whole, and goes on past damage. Returns whether it met none.
    pub fn salvage(&self, mut visit: impl FnMut(&[u8], &[u8])) -> Result<bool, Error> {
        let mut take = |chunk: &IVec| {
            let Some(key) = chunk.strip_suffix(&[0; NUMBER_BYTES]) else { return Ok(true) };
            let value = unless_damaged(self.get(key))?;
            value.iter().flatten().for_each(|value| visit(key, value));
            Ok::<_, Error>(value.is_some())
        };
        let (mut last, mut is_whole) = (IVec::default(), true);
        loop {
            let next = match unless_damaged(self.key_after(&last))? {
                Some(next) => next,
                None => {
                    is_whole = false;
                    self.key_past_damage(&last)?
                }
            };
            let Some(next) = next else { return Ok(is_whole) };
            is_whole &= take(&next)?;
            last = next;
        }
    }

    fn key_after(&self, key: &[u8]) -> Result<Option<IVec>, Error> {
        let range = (Bound::Excluded(key), Bound::Unbounded);
        self.run(|tree| tree.range::<&[u8], _>(range).keys().next().transpose())
    }

    /// The first key beyond the unreadable leaf that follows `last`. sled cannot skip a leaf, so
    /// this jumps ever further until it lands on a sound one, and then walks back.
    fn key_past_damage(&self, last: &[u8]) -> Result<Option<IVec>, Error> {
        let stems = (0..last.len().max(1)).rev();
        let jumps = stems.flat_map(|stem| {
            let bytes = last.get(stem).copied().unwrap_or(0)..u8::MAX;
            bytes.map(move |byte| [&last[..stem], &[byte + 1]].concat())
        });
        for jump in jumps {
            let Some(mut first) = unless_damaged(self.key_after(&jump))? else { continue };
            let before = |key: &[u8]| self.run(|tree| tree.get_lt(key));
            while let Some(Some((key, _))) =
                unless_damaged(before(first.as_deref().unwrap_or(&jump)))?
                && *key > *last
            {
                first = Some(key);
            }
            return Ok(first);
        }
        Ok(None)
    }

    fn run<T>(&self, work: impl FnOnce(&sled::Db) -> sled::Result<T>) -> Result<T, Error> {
        let tree = self.tree.as_ref().ok_or_else(|| Error::damaged(&self.path, "it is closed"))?;
        guarded(&self.path, || work(tree))
    }
}

impl Drop for Database {
    fn drop(&mut self) {
        // sled panics if its last sync fails. Whoever needs that sync makes one of their own.
        let tree = self.tree.take();
        let _ = guarded(&self.path, || {
            drop(tree);
            Ok(())
        });
    }
}

/// Turns damage, and no other failure, into `None`.
pub(crate) fn unless_damaged<T>(result: Result<T, Error>) -> Result<Option<T>, Error> {
    match result {
        Err(Error::Damaged { .. }) => Ok(None),
        other => other.map(Some),
    }
}

thread_local! {
    static IS_IN_SLED: Cell<bool> = const { Cell::new(false) };
}

/// sled asserts where it should report. Its panics become errors, and are not printed.
fn guarded<T>(path: &Path, work: impl FnOnce() -> sled::Result<T>) -> Result<T, Error> {
    static HOOK: Once = Once::new();
    if !thread::panicking() {
        HOOK.call_once(|| {
            let print = panic::take_hook();
            panic::set_hook(Box::new(move |panic| {
                if !IS_IN_SLED.get() {
                    print(panic);
                }
            }));
        });
    }
    IS_IN_SLED.set(true);
    let outcome = panic::catch_unwind(AssertUnwindSafe(work));
    IS_IN_SLED.set(false);
    match outcome {
        Ok(Ok(value)) => Ok(value),
        Ok(Err(sled::Error::Io(cause))) if cause.kind() != io::ErrorKind::UnexpectedEof => {
            Err(Error::io(path, cause))
        }
        Ok(Err(_)) | Err(_) => Err(Error::damaged(path, "sled cannot read it")),
    }
}

fn remove_files(folder: &Path, is_unwanted: impl Fn(&str) -> bool) -> Result<(), Error> {
    for entry in fs::read_dir(folder).at(folder)? {
        let entry = entry.at(folder)?;
        if is_unwanted(&entry.file_name().to_string_lossy()) {
            fs::remove_file(entry.path()).at(folder)?;
        }
    }
    Ok(())
}

fn chunk_key(key: &[u8], number: u32) -> Vec<u8> {
    [key, &number.to_be_bytes()].concat()
}

fn chunk_count(length: usize) -> u32 {
    length.div_ceil(CHUNK_BYTES).max(1) as u32
}

/// None is empty: an empty chunk is a key that waits for its value.
fn chunks(value: &[u8]) -> impl Iterator<Item = (u32, IVec)> {
    let (start, rest) = value.split_at(value.len().min(CHUNK_BYTES));
    let first = [&(value.len() as u64).to_le_bytes(), start].concat();
    (0..).zip([first.into()].into_iter().chain(rest.chunks(CHUNK_BYTES).map(Into::into)))
}
