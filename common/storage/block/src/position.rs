//! Order IDs.

use kakera_guide::PathId;

/// A place in a snapshot's serialised text: 24 bits of segment rank, 24 of byte offset, and 16
/// that order an element's namespace nodes, which have no bytes of their own.
pub type Position = u64;

pub(crate) const MAX_SEGMENTS: usize = 1 << 24;
pub(crate) const MAX_SEGMENT_BYTES: usize = 1 << 23;

#[inline]
pub fn position(rank: usize, offset: u32) -> Position {
    (rank as u64) << 40 | u64::from(offset) << 16
}

#[inline]
pub fn rank_of(position: Position) -> usize {
    (position >> 40) as usize
}

#[inline]
pub fn offset_of(position: Position) -> u32 {
    (position >> 16) as u32 & 0xff_ffff
}

/// An XML node. `start` is its order ID, and its descendants start before `end`.
#[derive(Debug, Clone, Copy, Default)]
pub struct Node {
    pub start: Position,
    pub end: Position,
    pub path: PathId,
    /// A guess at its row in its block's column, which saves a search when it is right.
    pub row: u32,
}

impl Node {
    /// Whether `other` is this node or lies inside it.
    #[inline]
    pub fn covers(&self, other: &Node) -> bool {
        self.start <= other.start && other.start < self.end
    }
}
