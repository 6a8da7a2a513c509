//! The chunks that results travel in.

use bytes::Bytes;
use kakera_block::{Node, Position, append_start, put_varint};

use crate::{Error, Result, table::Strings};

/// A run of output, in one of two shapes.
///
/// **Packed**: `data` has a line feed after each item, and `marks` the offset past each line feed,
/// in four bytes, little-endian.
///
/// **Keyed**: `data` has pieces of items, and `marks` three varints for each: how far its item's
/// order ID is past the last piece's, how far the piece's edge ID is past that, and its length.
/// Both distances are rotated right by 16 bits, since those are nearly always zero.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Chunk {
    pub data: Bytes,
    pub marks: Bytes,
}

impl Chunk {
    /// For a packed chunk, the offset past each item that ends in it.
    pub fn ends(&self) -> impl DoubleEndedIterator<Item = usize> + ExactSizeIterator + '_ {
        self.marks.as_chunks().0.iter().map(|&bytes| u32::from_le_bytes(bytes) as usize)
    }

    /// A packed chunk in the keyed shape. `keys` stand for its items' order IDs, and must rise.
    pub fn with_keys(&self, keys: &[Position]) -> Result<Chunk> {
        let (mut out, mut from, mut keys) = (Output::new(true), 0, keys.iter());
        let unfinished = self.ends().next_back().unwrap_or(0) < self.data.len();
        let stops = self.ends().map(|end| end - 1).chain(unfinished.then_some(self.data.len()));
        for stop in stops {
            let &start = keys.next().ok_or(Error::Protocol("an item has no order ID"))?;
            let item = Node { start, ..Node::default() };
            out.piece(&item, start, start).extend_from_slice(&self.data[from..stop]);
            from = stop + 1;
        }
        Ok(out.take())
    }
}

/// Early chunks are small, so that the next hop has work while this one goes on. Later ones are
/// large, since each message has its price.
const FIRST_CHUNK_BYTES: usize = 96 << 10;
const MOST_CHUNK_BYTES: usize = 384 << 10;
const FIRST_CAPACITY: usize = 16 << 10;

#[derive(Default)]
pub(crate) struct Output {
    keyed: bool,
    /// The size at which the chunk is full.
    target: usize,
    data: Vec<u8>,
    marks: Vec<u8>,
    /// The piece being written: its item, its edge ID, and its offset in `data`.
    piece: Option<(Position, Position, usize)>,
    /// Where the stored bytes of that piece end so far.
    pub reached: Position,
    last_item: Position,
}

impl Output {
    pub fn new(keyed: bool) -> Self {
        Self {
            keyed,
            target: FIRST_CHUNK_BYTES,
            data: Vec::with_capacity(FIRST_CAPACITY),
            ..Self::default()
        }
    }

    /// One that is never full, with room for so many bytes.
    pub fn endless(keyed: bool, bytes: usize) -> Self {
        Self { keyed, target: usize::MAX, data: Vec::with_capacity(bytes), ..Self::default() }
    }

    #[inline]
    pub fn is_full(&self) -> bool {
        self.data.len() + self.marks.len() >= self.target
    }

    #[inline]
    pub fn room(&self) -> usize {
        self.target.saturating_sub(self.data.len() + self.marks.len())
    }

    /// The data and the marks so far. Call it between items.
    pub fn written(&mut self) -> (&[u8], &[u8]) {
        self.end_piece();
        (&self.data, &self.marks)
    }

    /// Marks the items that were just pushed with their line feeds. `bounds` has where each one
    /// started, wherever they came from, and where the last one ended.
    #[inline]
    pub fn mark_packed(&mut self, bounds: &[u32]) {
        let shift = (self.data.len() as u32).wrapping_sub(bounds[bounds.len() - 1]);
        self.marks.extend(bounds[1..].iter().flat_map(|end| end.wrapping_add(shift).to_le_bytes()));
    }

    /// Marks the items that were just pushed, with the first `length` bytes of the marks that they
    /// had in another keyed output. Only the first item's distance differs here.
    #[inline]
    pub fn mark_keyed(&mut self, items: &[Node], marks: &[u8], length: usize) {
        let (Some(first), Some(last)) = (items.first(), items.last()) else { return };
        put_varint(&mut self.marks, (first.start - self.last_item).rotate_right(16));
        let distance = marks.iter().take_while(|&&byte| byte >= 0x80).count() + 1;
        append_start(&marks[distance..], length - distance, &mut self.marks);
        self.last_item = last.start;
    }

    /// The buffer for bytes of `item` that stand for the stored ones at `from..to`.
    #[inline(always)]
    pub fn piece(&mut self, item: &Node, from: Position, to: Position) -> &mut Vec<u8> {
        if self.keyed
            && !(self.reached == from && self.piece.is_some_and(|piece| piece.0 == item.start))
        {
            self.end_piece();
            self.piece = Some((item.start, from, self.data.len()));
        }
        self.reached = to;
        &mut self.data
    }

    #[inline]
    pub fn end_piece(&mut self) {
        if let Some((item, edge, offset)) = self.piece.take() {
            put_varint(&mut self.marks, (item - self.last_item).rotate_right(16));
            put_varint(&mut self.marks, (edge - item).rotate_right(16));
            put_varint(&mut self.marks, (self.data.len() - offset) as u64);
            self.last_item = item;
        }
    }

    #[inline]
    pub fn push_start(&mut self, bytes: &[u8], length: usize) {
        append_start(bytes, length, &mut self.data);
    }

    #[inline]
    pub fn end_item(&mut self) {
        if !self.keyed {
            self.data.push(b'\n');
            self.marks.extend((self.data.len() as u32).to_le_bytes());
        }
    }

    pub fn take(&mut self) -> Chunk {
        self.end_piece();
        // A result that has filled one chunk is likely to fill the next.
        let (keyed, target) = (self.keyed, MOST_CHUNK_BYTES.min(self.target * 3 / 2));
        let room = |buffer: &Vec<u8>| {
            let share = buffer.len().min(self.target) * target / self.target;
            Vec::with_capacity(if self.is_full() { share * 9 / 8 } else { 0 })
        };
        let next = Self {
            keyed,
            target,
            data: room(&self.data),
            marks: room(&self.marks),
            ..Self::default()
        };
        let Self { data, marks, .. } = std::mem::replace(self, next);
        Chunk { data: data.into(), marks: marks.into() }
    }
}

/// A table of strings as packed chunks, an item a row.
pub struct Rows {
    pub(crate) strings: Strings,
    pub(crate) next: usize,
}

impl Iterator for Rows {
    type Item = Chunk;

    fn next(&mut self) -> Option<Chunk> {
        let mut out = Output::new(false);
        while !out.is_full()
            && let Some(row) = self.strings.get(self.next)
        {
            out.push_start(row.as_bytes(), row.len());
            out.end_item();
            self.next += 1;
        }
        Some(out.take()).filter(|chunk| !chunk.data.is_empty())
    }
}
