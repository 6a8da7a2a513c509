//! Sorted runs in a file, and their merge.

use std::{mem::swap, ops::Range, rc::Rc, sync::Arc};

use kakera_model::{Result, memory};

use super::{
    Holding, KeyOrder, Row, SpillFolder,
    codec::Codec,
    file::{Reader, SpillFile},
    order::compare_keys,
};

/// More runs than this are merged in several passes, so that their buffers stay small.
const MOST_MERGED: usize = 64;

pub(super) struct Runs {
    folder: Arc<SpillFolder>,
    file: SpillFile,
    codec: Codec,
    runs: Vec<Range<u64>>,
}

pub(super) struct Merge {
    source: Rc<Runs>,
    orders: Vec<KeyOrder>,
    cursors: Vec<Cursor>,
    /// The cursors that have a row, with the next one last.
    queue: Vec<usize>,
}

struct Cursor {
    reader: Reader,
    row: Row,
}

impl Runs {
    pub fn new(folder: Arc<SpillFolder>) -> Result<Self> {
        let file = SpillFile::new(&folder)?;
        Ok(Self { folder, file, codec: Codec::default(), runs: Vec::new() })
    }

    /// Writes one more run, of the rows that `next` gives until it says false.
    pub fn add(&mut self, next: &mut dyn FnMut(&mut Row) -> Result<bool>) -> Result<()> {
        let start = self.file.position();
        let mut row = Row::default();
        while next(&mut row)? {
            self.file.append(|out| self.codec.write_row(&row, out))?;
        }
        self.runs.push(start..self.file.position());
        Ok(())
    }

    pub fn merge(mut self, orders: Vec<KeyOrder>) -> Result<Merge> {
        self.file.flush()?;
        let source = Rc::new(self);
        let mut merge = Merge::new(&source, &source.runs, orders.clone())?;
        let mut rest = &source.runs[merge.cursors.len()..];
        if rest.is_empty() {
            return Ok(merge);
        }
        let mut longer = Self::new(source.folder.clone())?;
        while !merge.cursors.is_empty() {
            longer.add(&mut |row| memory::tick().and_then(|()| merge.next(row)))?;
            merge = Merge::new(&source, rest, orders.clone())?;
            rest = &rest[merge.cursors.len()..];
        }
        drop(merge);
        drop(source);
        longer.merge(orders)
    }
}

impl Merge {
    /// Merges as many of the first runs as there is room for a row of.
    fn new(source: &Rc<Runs>, runs: &[Range<u64>], orders: Vec<KeyOrder>) -> Result<Self> {
        let mut merge =
            Self { source: source.clone(), orders, cursors: Vec::new(), queue: Vec::new() };
        let mut holding = Holding::default();
        for (number, run) in runs.iter().enumerate().take(MOST_MERGED) {
            if number >= 2 && holding.is_short() {
                break;
            }
            merge.cursors.push(Cursor { reader: Reader::new(run.clone()), row: Row::default() });
            merge.advance(number)?;
        }
        Ok(merge)
    }

    pub fn next(&mut self, row: &mut Row) -> Result<bool> {
        let Some(run) = self.queue.pop() else { return Ok(false) };
        // A run that has ended must not keep the caller's old row alive.
        row.clear();
        swap(row, &mut self.cursors[run].row);
        self.advance(run).map(|()| true)
    }

    fn advance(&mut self, run: usize) -> Result<()> {
        let cursor = &mut self.cursors[run];
        let Some(record) = cursor.reader.next(&self.source.file)? else { return Ok(()) };
        self.source.codec.read_row(record, &mut cursor.row)?;
        // Of equal rows the earlier run's goes first, which keeps the sort stable.
        let place = self.queue.partition_point(|&other| {
            compare_keys(&self.orders, &self.cursors[other].row.keys, &self.cursors[run].row.keys)
                .then(other.cmp(&run))
                .is_gt()
        });
        self.queue.insert(place, run);
        Ok(())
    }
}
