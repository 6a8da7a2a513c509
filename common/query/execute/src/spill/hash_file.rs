//! A hash table in a file, for a join whose input does not fit in memory.
//!
//! Its rows are sorted by hash, which partitions them into small blocks. Memory holds only each
//! block's first hash. A search reads the one block that can match, so the loop that searches
//! keeps its order, and is itself never held.

use std::sync::Arc;

use kakera_model::{Atomic, Result, memory::Charge};

use super::{
    Row, Sorter, SpillFolder,
    codec::Codec,
    file::{Reader, SpillFile, damaged},
    hash_key,
};

const BLOCK_BYTES: u64 = 2048;

pub(crate) struct HashFileBuilder {
    folder: Arc<SpillFolder>,
    sorter: Sorter,
}

pub(crate) struct HashFile {
    file: SpillFile,
    codec: Codec,
    /// The first hash of each block, and where the block starts. No hash is in two blocks.
    blocks: Vec<(i64, u64)>,
    charge: Charge,
}

impl HashFileBuilder {
    pub fn new(folder: Arc<SpillFolder>) -> Self {
        Self { sorter: Sorter::by_number(Some(folder.clone())), folder }
    }

    /// Takes the values of a row that has no keys.
    pub fn push(&mut self, hash: u64, row: &mut Row) -> Result<()> {
        row.keys.push(Some(hash_key(hash).into()));
        self.sorter.push(row)
    }

    pub fn finish(self) -> Result<HashFile> {
        let file = SpillFile::new(&self.folder)?;
        let mut table = HashFile {
            file,
            codec: Codec::default(),
            blocks: Vec::new(),
            charge: Charge::default(),
        };
        let mut sorted = self.sorter.finish()?;
        let mut row = Row::default();
        let mut previous = None;
        while sorted.next(&mut row)? {
            let hash = row.keys.pop().flatten().as_ref().and_then(Atomic::as_i64);
            let hash = hash.ok_or_else(damaged)?;
            let position = table.file.position();
            let is_full = table.blocks.last().is_none_or(|last| position - last.1 >= BLOCK_BYTES);
            if previous.replace(hash) != Some(hash) && is_full {
                table.charge.grow(size_of::<(i64, u64)>())?;
                table.blocks.push((hash, position));
            }
            table.file.append(|out| {
                out.extend_from_slice(&hash.to_le_bytes());
                table.codec.write_row(&row, out)
            })?;
        }
        table.file.flush()?;
        Ok(table)
    }
}

impl HashFile {
    /// Visits the rows that may have this hash, in the order in which they were pushed.
    pub fn search(&self, hash: u64, visit: &mut dyn FnMut(&mut Row) -> Result<()>) -> Result<()> {
        let hash = hash_key(hash);
        let after = self.blocks.partition_point(|block| block.0 <= hash);
        let Some(block) = after.checked_sub(1) else { return Ok(()) };
        let end = self.blocks.get(after).map_or(self.file.position(), |next| next.1);
        let mut reader = Reader::new(self.blocks[block].1..end);
        let mut row = Row::default();
        while let Some(record) = reader.next(&self.file)? {
            if let Some(contents) = record.strip_prefix(&hash.to_le_bytes()) {
                self.codec.read_row(contents, &mut row)?;
                visit(&mut row)?;
            }
        }
        Ok(())
    }
}
