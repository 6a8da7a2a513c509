//! Lists and reads a 7z archive.
//!
//! Its files are compressed in blocks, which can be decoded only from the start. A file that has a
//! block to itself, as a large dump does, is streamed. A block of several files is unpacked to a
//! temporary file when the first of them is wanted.

use std::{
    cell::{OnceCell, RefCell},
    collections::HashMap,
    io::{self, BufWriter, Read},
    rc::Rc,
};

use sevenz_rust2::{ArchiveEntry, BlockDecoder, Error, Password};

use super::{Listed, Member, Window, seven_z_header};
use crate::{
    names::shown,
    ratio::{Budget, Meter, damaged, explained, uncopied},
};

const FORMAT: &str = "7z";
/// The most memory for one decoder, in KiB: 7-Zip's largest usual dictionary, and a little more.
/// It is taken only as the output grows.
const MOST_DECODER_KIB: usize = (1536 + 1) << 10;
/// A byte of the list of files counts as this many bytes of output, because of the memory that it
/// takes once it is parsed.
const HEADER_WEIGHT: u64 = 32;

pub struct SevenZ {
    file: Window,
    archive: sevenz_rust2::Archive,
    /// For each file, where it starts in its block's output.
    offsets: Vec<u64>,
    unpacked: RefCell<HashMap<usize, Rc<Unpacked>>>,
    /// The unpacked blocks, end to end.
    spill: OnceCell<Window>,
}

/// A block in the temporary file.
struct Unpacked {
    start: u64,
    /// The size of the files that came out whole, and why the rest did not.
    sound: u64,
    failure: Option<String>,
}

impl SevenZ {
    pub(super) fn open(mut file: Window, budget: &Budget) -> io::Result<(Self, Vec<Listed>)> {
        let header = seven_z_header::size(file.clone()).map_err(|error| damaged(FORMAT, error))?;
        budget.foresee(FORMAT, file.end(), header.saturating_mul(HEADER_WEIGHT))?;
        let password = Password::empty();
        let archive =
            sevenz_rust2::Archive::read_with_memory_limit(&mut file, &password, MOST_DECODER_KIB)
                .map_err(failure)?;
        let mut sizes = vec![0_u64; archive.blocks.len()];
        let (mut offsets, mut listing) = (Vec::new(), Vec::new());
        for (index, entry) in archive.files.iter().enumerate() {
            let block = archive.stream_map.file_block_index.get(index).copied().flatten();
            offsets.push(
                block
                    .and_then(|block| sizes.get_mut(block))
                    .map_or(0, |size| std::mem::replace(size, size.saturating_add(entry.size))),
            );
            listing.extend(listed(index, entry));
        }
        let (unpacked, spill) = Default::default();
        Ok((Self { file, archive, offsets, unpacked, spill }, listing))
    }

    pub fn read<T>(
        &self,
        index: usize,
        budget: &Rc<Budget>,
        take: impl FnOnce(&mut dyn Read) -> T,
    ) -> io::Result<T> {
        let size = self.archive.files[index].size;
        let block = self.archive.stream_map.file_block_index.get(index).copied().flatten();
        let Some(block) = block.filter(|_| size > 0) else { return Ok(take(&mut io::empty())) };
        if size == self.archive.blocks[block].get_unpack_size() {
            return self.stream(block, budget, take);
        }
        let known = self.unpacked.borrow().get(&block).cloned();
        let unpacked = known.map_or_else(|| self.unpack(block, budget), Ok)?;
        let offset = self.offsets[index];
        match &unpacked.failure {
            Some(reason) if offset.saturating_add(size) > unpacked.sound => {
                Err(explained(reason.clone()))
            }
            _ => Ok(take(&mut self.spilled()?.part(unpacked.start + offset, size))),
        }
    }

    /// Lends a block's one file to `take`, which need not read it to the end.
    fn stream<T>(
        &self,
        block: usize,
        budget: &Rc<Budget>,
        take: impl FnOnce(&mut dyn Read) -> T,
    ) -> io::Result<T> {
        let (mut take, mut outcome) = (Some(take), None);
        self.decode(block, budget, &mut |entry, content| {
            if entry.size > 0 {
                outcome = take.take().map(|take| take(content));
            }
            Ok(outcome.is_none())
        })?;
        outcome.ok_or_else(|| damaged(FORMAT, io::Error::other("a block lacks its file")))
    }

    fn unpack(&self, block: usize, budget: &Rc<Budget>) -> io::Result<Rc<Unpacked>> {
        let (appender, start) = self.spilled()?.appender()?;
        let (mut copy, mut sound) = (BufWriter::with_capacity(128 << 10, appender), 0);
        let outcome = self.decode(block, budget, &mut |_, content| {
            sound += io::copy(content, &mut copy)?;
            Ok(true)
        });
        let failure = match copy.into_inner() {
            Ok(_) => outcome.err().map(|error| error.to_string()),
            Err(error) => {
                sound = 0;
                Some(uncopied(error.into_error()).to_string())
            }
        };
        let unpacked = Rc::new(Unpacked { start, sound, failure });
        self.unpacked.borrow_mut().insert(block, Rc::clone(&unpacked));
        Ok(unpacked)
    }

    fn spilled(&self) -> io::Result<&Window> {
        if let Some(spill) = self.spill.get() {
            return Ok(spill);
        }
        let new = Window::new(tempfile::tempfile().map_err(uncopied)?)?;
        Ok(self.spill.get_or_init(|| new))
    }

    /// Hands a block's files to `each`, until it returns false.
    fn decode(
        &self,
        block: usize,
        budget: &Rc<Budget>,
        each: &mut dyn FnMut(&ArchiveEntry, &mut dyn Read) -> io::Result<bool>,
    ) -> io::Result<()> {
        self.check_ratio(block, budget)?;
        let (mut source, password) = (self.file.clone(), Password::empty());
        // More threads would decode ahead without bound, and gain only on archives cut for them.
        let decoder = BlockDecoder::new_with_memory_limit(
            1,
            MOST_DECODER_KIB,
            block,
            &self.archive,
            &password,
            &mut source,
        );
        self.file.metered(|taken| {
            let mut meter = Meter::new(FORMAT, taken, budget);
            let mut each = |entry: &ArchiveEntry, content: &mut dyn Read| {
                Ok(each(entry, &mut meter.lend(content))?)
            };
            decoder.for_each_entries(&mut each).map(drop).map_err(failure)
        })
    }

    /// The archive states its sizes, so a bomb is refused before any of it is decoded.
    fn check_ratio(&self, index: usize, budget: &Budget) -> io::Result<()> {
        let (block, sizes) = (&self.archive.blocks[index], self.archive.pack_sizes());
        let firsts = self.archive.stream_map.block_first_pack_stream_index();
        let streams = firsts[index]..firsts.get(index + 1).copied().unwrap_or(sizes.len());
        let sizes = sizes.get(streams).unwrap_or_default();
        let packed = sizes.iter().fold(0_u64, |sum, &size| sum.saturating_add(size));
        let outputs = (0..block.coders.len()).map(|coder| block.get_unpack_size_at_index(coder));
        budget.foresee(FORMAT, packed.min(self.file.end()), outputs.max().unwrap_or(0))
    }
}

fn listed(index: usize, entry: &ArchiveEntry) -> Option<Listed> {
    /// Archives from Unix have the file's mode above its Windows attributes.
    const UNIX_LINK: u32 = 0o120_000 << 16 | 0x8000;
    const UNIX_TYPE: u32 = 0o170_000 << 16 | 0x8000;
    let is_link = entry.windows_attributes & UNIX_TYPE == UNIX_LINK;
    let member = if is_link { Member::UnreadLink(index) } else { Member::Indexed(index) };
    let name = entry.name.replace('\\', "/").into_bytes();
    (!entry.is_directory && !entry.is_anti_item).then_some(Listed { name, decoded: None, member })
}

fn failure(error: Error) -> io::Error {
    let unsupported = |what: &str| {
        explained(format!("this kind of 7z data cannot be read ({}); unpack it first", shown(what)))
    };
    match error {
        Error::Io(error, _) => damaged(FORMAT, error),
        Error::UnsupportedCompressionMethod(method) if method.starts_with("AES") => {
            unsupported("it is encrypted")
        }
        Error::UnsupportedCompressionMethod(method) => unsupported(&format!("method {method}")),
        Error::Unsupported(what) => unsupported(&what),
        Error::MaxMemLimited { actaul_kb: wanted, .. } => unsupported(&format!(
            "it needs {} MiB of memory, and the limit is {} MiB",
            wanted >> 10,
            MOST_DECODER_KIB >> 10
        )),
        Error::Other(cause) => damaged(FORMAT, io::Error::other(cause)),
        error => damaged(FORMAT, io::Error::other(error)),
    }
}
