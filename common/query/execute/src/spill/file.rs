//! Temporary files of records. They have no name, so they go with the query or the process.

use std::{
    fs::File,
    io::{self, Read, Seek, SeekFrom, Write},
    ops::Range,
    path::PathBuf,
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering},
    },
};

use kakera_model::{Error, Result};

const BUFFER_BYTES: usize = 32 << 10;

/// Where the queries of a process spill, and how many bytes they may have there in all.
#[derive(Debug)]
pub struct SpillFolder {
    path: PathBuf,
    limit: u64,
    used: AtomicU64,
    written: AtomicU64,
}

impl SpillFolder {
    /// The folder is made when it is first needed.
    pub fn new(path: PathBuf, limit: u64) -> Self {
        Self { path, limit, used: AtomicU64::new(0), written: AtomicU64::new(0) }
    }

    /// The bytes that are spilled now.
    pub fn used(&self) -> u64 {
        self.used.load(Ordering::Relaxed)
    }

    /// The bytes that have ever been spilled.
    pub fn written(&self) -> u64 {
        self.written.load(Ordering::Relaxed)
    }

    fn reserve(&self, bytes: u64) -> Result<()> {
        let grown = |used: u64| used.checked_add(bytes).filter(|total| *total <= self.limit);
        if self.used.fetch_update(Ordering::Relaxed, Ordering::Relaxed, grown).is_err() {
            return Err(Error::limit(format_args!(
                "queries need more than {} bytes of temporary files (limit: --max-spill)",
                self.limit
            )));
        }
        self.written.fetch_add(bytes, Ordering::Relaxed);
        Ok(())
    }

    fn failure(&self, cause: io::Error) -> Error {
        let path = self.path.display();
        Error::limit(format_args!("the query cannot use a temporary file in {path}: {cause}"))
    }
}

/// Records, each after its length.
pub(super) struct SpillFile {
    file: File,
    folder: Arc<SpillFolder>,
    /// The bytes in the file, which the buffer follows.
    length: u64,
    buffer: Vec<u8>,
    /// A record is written apart, since the encoder holds all of its output to the query's budget.
    record: Vec<u8>,
}

impl SpillFile {
    pub fn new(folder: &Arc<SpillFolder>) -> Result<Self> {
        let file = std::fs::create_dir_all(&folder.path)
            .and_then(|()| tempfile::tempfile_in(&folder.path))
            .map_err(|cause| folder.failure(cause))?;
        Ok(Self { file, folder: folder.clone(), length: 0, buffer: Vec::new(), record: Vec::new() })
    }

    /// Where the next record will start.
    pub fn position(&self) -> u64 {
        self.length + self.buffer.len() as u64
    }

    pub fn append(&mut self, write: impl FnOnce(&mut Vec<u8>) -> Result<()>) -> Result<()> {
        self.record.clear();
        write(&mut self.record)?;
        let length = u32::try_from(self.record.len())
            .map_err(|_| Error::limit("a tuple of over 4 GiB cannot be spilled"))?;
        self.buffer.extend_from_slice(&length.to_le_bytes());
        self.buffer.extend_from_slice(&self.record);
        if self.buffer.len() >= 4 * BUFFER_BYTES { self.flush() } else { Ok(()) }
    }

    /// Makes all the records readable.
    pub fn flush(&mut self) -> Result<()> {
        self.folder.reserve(self.buffer.len() as u64)?;
        let start = self.length;
        self.length += self.buffer.len() as u64;
        let written = self.file.seek(SeekFrom::Start(start));
        let written = written.and_then(|_| self.file.write_all(&self.buffer));
        self.buffer.clear();
        written.map_err(|cause| self.folder.failure(cause))
    }

    fn read_at(&self, position: u64, into: &mut [u8]) -> Result<()> {
        let mut file = &self.file;
        let read = file.seek(SeekFrom::Start(position)).and_then(|_| file.read_exact(into));
        read.map_err(|cause| self.folder.failure(cause))
    }
}

impl Drop for SpillFile {
    fn drop(&mut self) {
        self.folder.used.fetch_sub(self.length, Ordering::Relaxed);
    }
}

/// Reads the records in a part of a file.
pub(super) struct Reader {
    unread: Range<u64>,
    buffer: Vec<u8>,
    start: usize,
}

impl Reader {
    pub fn new(part: Range<u64>) -> Self {
        Self { unread: part, buffer: Vec::new(), start: 0 }
    }

    pub fn next(&mut self, file: &SpillFile) -> Result<Option<&[u8]>> {
        if self.start == self.buffer.len() && self.unread.is_empty() {
            return Ok(None);
        }
        let header = self.take(4, file)?.try_into().map_err(|_| damaged())?;
        self.take(u32::from_le_bytes(header) as usize, file).map(Some)
    }

    #[inline]
    fn take(&mut self, length: usize, file: &SpillFile) -> Result<&[u8]> {
        if self.buffer.len() - self.start < length {
            self.fill(length, file)?;
        }
        self.start += length;
        self.buffer.get(self.start - length..self.start).ok_or_else(damaged)
    }

    fn fill(&mut self, length: usize, file: &SpillFile) -> Result<()> {
        self.buffer.drain(..self.start);
        self.start = 0;
        let more = (self.unread.end - self.unread.start).min(length.max(BUFFER_BYTES) as u64);
        let kept = self.buffer.len();
        self.buffer.resize(kept + more as usize, 0);
        file.read_at(self.unread.start, &mut self.buffer[kept..])?;
        self.unread.start += more;
        Ok(())
    }
}

#[cold]
pub(super) fn damaged() -> Error {
    Error::damaged("a query's temporary file does not hold what was written to it")
}
