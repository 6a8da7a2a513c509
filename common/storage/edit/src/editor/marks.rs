//! Where changed nodes lie among the new segments, which have no ranks yet.

use kakera_block::{Layout, Node, position};
use kakera_guide::PathId;

#[derive(Default)]
pub(crate) struct Marks {
    pub parents: Vec<Mark>,
    pub subtrees: Vec<Mark>,
}

#[derive(Clone, Copy)]
pub(crate) struct Mark {
    /// The number of a new segment.
    pub segment: usize,
    /// `None` for a node that is open at that segment's start.
    pub start: Option<u32>,
    /// Its end, if that is in the same segment.
    pub end: u32,
    pub path: PathId,
}

impl Mark {
    /// `ranks` has each new segment's rank in `layout`.
    pub fn node(&self, ranks: &[usize], layout: &Layout) -> Option<Node> {
        let rank = *ranks.get(self.segment)?;
        let Some(start) = self.start.map(|offset| position(rank, offset)) else {
            return layout.open_at(rank).find(|node| node.path == self.path);
        };
        let end = layout.end_of(start).unwrap_or(position(rank, self.end));
        Some(Node { start, end, path: self.path, row: 0 })
    }
}
