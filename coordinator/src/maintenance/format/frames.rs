//! A backup's bytes: a header, and then entries in compressed, checksummed frames.
//!
//! The header is [`MAGIC`] and the version (4 bytes). A frame is its content's size (4), the size
//! compressed (4), the content as a zstd frame, and an XXH3 checksum (8) of all that. The checksum
//! is seeded with the one before, or with the header's, so that a frame which is missing, moved or
//! from another backup fails too. Integers are little-endian.

use std::mem;

use bytes::Bytes;
use prost::Message;
use tonic::Status;
use xxhash_rust::xxh3::{xxh3_64, xxh3_64_with_seed};

use super::{Entry, Record, damaged};
use crate::api::convert::io_status;

/// Its first and last bytes do not survive a copy as text.
const MAGIC: &[u8; 8] = b"\x89KAKERA\n";
const VERSION: u32 = 1;
const LEVEL: i32 = 1;
/// Far above a segment or a schema: a guard on what a false size may allocate.
const MOST_BYTES: usize = 256 << 20;

/// Gathers entries.
#[derive(Default)]
pub(crate) struct Frame(Vec<u8>);

/// A frame that lacks only its checksum.
pub(crate) struct Packed(Vec<u8>);

impl Frame {
    pub fn push(&mut self, entry: Entry) {
        self.0.extend(Record { entry: Some(entry) }.encode_length_delimited_to_vec());
    }

    pub fn size(&self) -> usize {
        self.0.len()
    }

    /// Frames can be packed side by side, and then written in order.
    pub fn pack(self) -> Result<Packed, Status> {
        let failed = |error| io_status("cannot compress the backup", &error);
        let compressed = zstd::bulk::compress(&self.0, LEVEL).map_err(failed)?;
        let sizes = [self.0.len(), compressed.len()];
        if sizes.iter().any(|&size| size > MOST_BYTES) {
            return Err(Status::resource_exhausted("a name or a schema is too large for a backup"));
        }
        let sizes = sizes.map(|size| (size as u32).to_le_bytes());
        Ok(Packed([sizes.as_flattened(), &compressed].concat()))
    }
}

pub(crate) struct Writer {
    checksum: u64,
}

impl Writer {
    /// Also gives the backup's first bytes.
    pub fn start() -> (Self, Bytes) {
        let header = [&MAGIC[..], &VERSION.to_le_bytes()].concat();
        (Self { checksum: xxh3_64(&header) }, header.into())
    }

    pub fn write(&mut self, Packed(mut bytes): Packed) -> Bytes {
        self.checksum = xxh3_64_with_seed(&bytes, self.checksum);
        bytes.extend(self.checksum.to_le_bytes());
        bytes.into()
    }
}

/// Gives out no entry before its frame has passed its checksum.
pub(crate) struct Reader {
    pieces: Box<dyn Iterator<Item = Bytes> + Send>,
    piece: Bytes,
    offset: u64,
    checksum: u64,
    /// What is left of the current frame's content.
    content: Bytes,
    put_back: Option<Entry>,
}

impl Reader {
    pub fn open(pieces: impl Iterator<Item = Bytes> + Send + 'static) -> Result<Self, Status> {
        let (pieces, piece, content) = (Box::new(pieces), Bytes::new(), Bytes::new());
        let mut this = Self { pieces, piece, offset: 0, checksum: 0, content, put_back: None };
        let mut header = Vec::new();
        let magic = this.read(MAGIC.len(), &mut header);
        if header.is_empty() || !MAGIC.starts_with(&header) {
            let what = if header.is_empty() { "is empty" } else { "is not a Kakera backup" };
            return Err(Status::invalid_argument(format!("the input {what}")));
        }
        magic?;
        let version = u32::from_le_bytes(this.array(&mut header)?);
        if version != VERSION {
            return Err(Status::invalid_argument(format!(
                "the backup has format version {version}, and this release reads only {VERSION}"
            )));
        }
        this.checksum = xxh3_64(&header);
        Ok(this)
    }

    pub fn entry(&mut self) -> Result<Entry, Status> {
        if let Some(entry) = self.put_back.take() {
            return Ok(entry);
        }
        while self.content.is_empty() {
            self.content = self.frame()?;
        }
        let record = Record::decode_length_delimited(&mut self.content).map_err(damaged)?;
        record.entry.ok_or_else(|| damaged("an entry is of no known kind"))
    }

    pub fn put_back(&mut self, entry: Entry) {
        self.put_back = Some(entry);
    }

    /// Fails if anything follows the end mark, such as a second backup.
    pub fn finish(&mut self) -> Result<(), Status> {
        let offset = self.offset;
        if self.content.is_empty() && self.read(1, &mut Vec::new()).is_err() {
            return Ok(());
        }
        Err(damaged(format_args!("more follows its end mark at byte {offset}")))
    }

    fn frame(&mut self) -> Result<Bytes, Status> {
        let (offset, mut bytes) = (self.offset, Vec::new());
        let bad = |cause| damaged(format_args!("the frame at byte {offset} {cause}"));
        let size = u32::from_le_bytes(self.array(&mut bytes)?) as usize;
        let compressed = u32::from_le_bytes(self.array(&mut bytes)?) as usize;
        if size.max(compressed) > MOST_BYTES {
            return Err(bad("is too large"));
        }
        let start = bytes.len();
        self.read(compressed, &mut bytes)?;
        let stored = u64::from_le_bytes(self.array(&mut Vec::new())?);
        if xxh3_64_with_seed(&bytes, mem::replace(&mut self.checksum, stored)) != stored {
            return Err(bad("fails its checksum"));
        }
        let content = zstd::bulk::decompress(&bytes[start..], size).ok();
        let content = content.filter(|content| content.len() == size);
        content.map(Bytes::from).ok_or_else(|| bad("does not decompress"))
    }

    /// Also appends the bytes to `out`.
    fn array<const N: usize>(&mut self, out: &mut Vec<u8>) -> Result<[u8; N], Status> {
        self.read(N, out)?;
        Ok(std::array::from_fn(|index| out[out.len() - N + index]))
    }

    fn read(&mut self, mut length: usize, out: &mut Vec<u8>) -> Result<(), Status> {
        while length > 0 {
            if self.piece.is_empty() {
                self.piece = self.pieces.next().ok_or_else(|| {
                    Status::invalid_argument(format!(
                        "the backup is cut short: it stops at byte {}, with no end mark; nothing \
                         was changed",
                        self.offset
                    ))
                })?;
            }
            let part = self.piece.split_to(length.min(self.piece.len()));
            out.extend_from_slice(&part);
            self.offset += part.len() as u64;
            length -= part.len();
        }
        Ok(())
    }
}
