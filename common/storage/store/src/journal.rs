//! The write-ahead log: records that are appended one at a time, each of them whole or not at all.
//!
//! It is kept in two files with the same bytes, and a record is read from whichever has it intact.
//! So a record that neither has is a torn write, and never a flipped byte. A commit waits only for
//! the first file. Both are filled with zeros ahead of the records, so that a full disk is met
//! before a record is begun, and leaves room for the records that free space.
//!
//! | Part | Little-endian words of 8 bytes |
//! |---|---|
//! | Head | The generation, a random salt, and a hash of the two |
//! | Record | The body's length, a hash of that and the record's offset, a hash of the body; then the body, padded to a whole word |
//!
//! A new generation is written over the old one, a file at a time. The salt seeds its hashes, so
//! that nothing left of an older one can pass for a record.

use std::{
    fs::File,
    io::{self, Read, Seek, SeekFrom, Write},
    path::{Path, PathBuf},
};

use xxhash_rust::xxh3::xxh3_64_with_seed;

use crate::{Error, directory, error::At, random_id};

pub(crate) const FILES: [&str; 2] = ["journal-0", "journal-1"];

const WORD: usize = size_of::<u64>();
const HEAD_BYTES: usize = 3 * WORD;
/// The files grow by at least this much, since a sync that adds to a file is slower.
const STEP_BYTES: u64 = 64 << 10;

pub(crate) struct Journal {
    folder: PathBuf,
    files: [File; 2],
    generation: u64,
    salt: u64,
    /// Where the first record ends.
    base: u64,
    /// Where the last record ends.
    end: u64,
    /// The file that is whole and on the disk, and so must be the last to be written over.
    sound: usize,
    /// Whether the files may differ from each other, or from what the store holds in memory.
    is_stale: bool,
}

impl Journal {
    /// A journal that is stale until its first [`Journal::rewrite`].
    pub fn create(folder: &Path) -> Result<Self, Error> {
        let journal = Self::attach(folder)?;
        journal.files.iter().try_for_each(|file| file.set_len(0)).at(folder)?;
        directory::sync(folder).at(folder)?;
        Ok(journal)
    }

    /// Hands each record to `replay`. `None` means that there is not even a first one.
    pub fn open(
        folder: &Path,
        replay: impl FnMut(&[u8]) -> Result<(), Error>,
    ) -> Result<Option<Self>, Error> {
        let mut journal = Self::attach(folder)?;
        let copies = journal.files.each_ref().map(|mut file| {
            let mut bytes = Vec::new();
            file.read_to_end(&mut bytes).map(|_| bytes)
        });
        // The first file may hold a commit that the second lacks, so it must be readable.
        let [first, second] = copies;
        let copies = [first.at(folder)?, second.unwrap_or_default()];
        let mut heads: Vec<_> = copies.iter().filter_map(|bytes| head(bytes)).collect();
        heads.sort_unstable_by(|a, b| b.cmp(a));
        let has_record = |&&(_, salt): &&(u64, u64)| {
            copies.iter().any(|bytes| record_at(bytes, HEAD_BYTES, salt).is_some())
        };
        let Some(&(_, salt)) = heads.iter().find(has_record) else { return Ok(None) };
        (journal.generation, journal.salt) = (heads[0].0, salt);
        journal.recover(&copies, replay)?;
        // A killed process may have left its last record in memory, and we are about to rely on it.
        journal.files[journal.sound].sync_data().at(folder)?;
        if copies.iter().any(Vec::is_empty) {
            directory::sync(folder).at(folder)?;
        }
        Ok(Some(journal))
    }

    /// If so, it must be rewritten before it takes another record.
    pub fn is_stale(&self) -> bool {
        self.is_stale
    }

    /// The size of its records.
    pub fn bytes(&self) -> u64 {
        self.end
    }

    /// The size of the records after the first.
    pub fn appended_bytes(&self) -> u64 {
        self.end - self.base
    }

    /// Makes sure that a record will fit, with `spare` bytes left after it.
    pub fn make_room(&mut self, record: &[u8], spare: u64) -> Result<(), Error> {
        self.allocate(self.end + framed_length(record.len()) as u64 + spare).at(&self.folder)
    }

    /// Returns once the record is on the disk. After an error, it may be there or not.
    pub fn append(&mut self, record: &[u8]) -> Result<(), Error> {
        let bytes = frame(record, self.end as usize, self.salt);
        // A failed sync may drop what it could not write, and report the next one as a success.
        self.is_stale = true;
        let written = self.files.iter().try_for_each(|file| write_at(file, self.end, &bytes));
        written.and_then(|()| self.files[0].sync_data()).at(&self.folder)?;
        (self.sound, self.is_stale) = (0, false);
        self.end += bytes.len() as u64;
        Ok(())
    }

    /// Replaces all records with one, and keeps `spare` bytes after it if the disk has them.
    pub fn rewrite(&mut self, record: &[u8], spare: u64) -> Result<(), Error> {
        let (generation, salt) = (self.generation + 1, random_id());
        let mut bytes = words(&[generation, salt, hash(&[generation], salt)]);
        bytes.extend(frame(record, HEAD_BYTES, salt));
        let end = bytes.len() as u64;
        self.allocate(end).at(&self.folder)?;
        let _ = self.allocate(end + spare);
        (self.generation, self.is_stale) = (generation, true);
        let first = 1 - self.sound;
        let replace = |file: &File| {
            write_at(file, 0, &bytes)?;
            file.set_len(file.metadata()?.len().min(end + spare + STEP_BYTES))?;
            file.sync_data()
        };
        replace(&self.files[first]).at(&self.folder)?;
        self.sound = first;
        replace(&self.files[1 - first]).at(&self.folder)?;
        (self.salt, self.base, self.end, self.is_stale) = (salt, end, end, false);
        Ok(())
    }

    fn attach(folder: &Path) -> Result<Self, Error> {
        let mut options = File::options();
        options.read(true).write(true).create(true).truncate(false);
        let [first, second] = FILES.map(|name| options.open(folder.join(name)).at(folder));
        Ok(Self {
            folder: folder.to_owned(),
            files: [first?, second?],
            generation: 0,
            salt: 0,
            base: 0,
            end: 0,
            sound: 0,
            is_stale: true,
        })
    }

    fn recover(
        &mut self,
        copies: &[Vec<u8>; 2],
        mut replay: impl FnMut(&[u8]) -> Result<(), Error>,
    ) -> Result<(), Error> {
        let ours = |bytes: &Vec<u8>| head(bytes).is_some_and(|(_, salt)| salt == self.salt);
        let mut is_whole = copies.each_ref().map(ours);
        let mut offset = HEAD_BYTES;
        loop {
            let found = copies.each_ref().map(|bytes| record_at(bytes, offset, self.salt));
            let Some(record) = found[0].or(found[1]) else { break };
            is_whole = [0, 1].map(|copy| is_whole[copy] && found[copy].is_some());
            replay(record)?;
            offset += framed_length(record.len());
            if self.base == 0 {
                self.base = offset as u64;
            }
        }
        // A record is begun only once the one before it is on the disk.
        if copies.iter().any(|bytes| has_record_after(bytes, offset, self.salt)) {
            return Err(Error::damaged(&self.folder, "both copies of its journal have a gap"));
        }
        self.end = offset as u64;
        self.sound = usize::from(is_whole == [false, true]);
        self.is_stale = is_whole != [true, true];
        Ok(())
    }

    fn allocate(&self, length: u64) -> io::Result<()> {
        for file in &self.files {
            let start = file.metadata()?.len();
            if start < length {
                write_at(file, start, &vec![0; (length + STEP_BYTES - start) as usize])?;
            }
        }
        Ok(())
    }
}

/// The generation and its salt.
fn head(bytes: &[u8]) -> Option<(u64, u64)> {
    let [generation, salt, check] = words_at(bytes, 0)?;
    (check == hash(&[generation], salt)).then_some((generation, salt))
}

fn frame(record: &[u8], offset: usize, salt: u64) -> Vec<u8> {
    let length = record.len() as u64;
    let check = hash(&[length, offset as u64], salt);
    let mut bytes = words(&[length, check, xxh3_64_with_seed(record, check)]);
    bytes.extend_from_slice(record);
    bytes.resize(framed_length(record.len()), 0);
    bytes
}

fn framed_length(length: usize) -> usize {
    HEAD_BYTES + length.next_multiple_of(WORD)
}

fn record_at(bytes: &[u8], offset: usize, salt: u64) -> Option<&[u8]> {
    let [length, check, body_hash] = words_at(bytes, offset)?;
    let record = bytes[offset + HEAD_BYTES..].get(..usize::try_from(length).ok()?)?;
    let is_sound = check == hash(&[length, offset as u64], salt)
        && body_hash == xxh3_64_with_seed(record, check);
    is_sound.then_some(record)
}

fn has_record_after(bytes: &[u8], end: usize, salt: u64) -> bool {
    const ZEROS: [u8; 1024] = [0; _];
    let pieces =
        (end..).step_by(ZEROS.len()).zip(bytes[end.min(bytes.len())..].chunks(ZEROS.len()));
    pieces.filter(|(_, piece)| **piece != ZEROS[..piece.len()]).any(|(start, piece)| {
        (start..start + piece.len()).step_by(WORD).any(|at| record_at(bytes, at, salt).is_some())
    })
}

fn words_at(bytes: &[u8], offset: usize) -> Option<[u64; 3]> {
    let (words, _) = bytes.get(offset..)?.as_chunks();
    Some(words.first_chunk()?.map(u64::from_le_bytes))
}

fn words(words: &[u64]) -> Vec<u8> {
    words.iter().flat_map(|word| word.to_le_bytes()).collect()
}

fn hash(numbers: &[u64], salt: u64) -> u64 {
    xxh3_64_with_seed(&words(numbers), salt)
}

fn write_at(mut file: &File, offset: u64, bytes: &[u8]) -> io::Result<()> {
    file.seek(SeekFrom::Start(offset))?;
    file.write_all(bytes)
}
