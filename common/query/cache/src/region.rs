//! Which elements an answer holds, exactly.

use std::sync::{Weak, atomic::AtomicUsize};

use foldhash::HashMap;
use kakera_block::{BlockId, Layout, Node, Position, position, rank_of};
use kakera_guide::{Guide, PathId, PathSet, ROOT};
use parking_lot::Mutex;

use crate::{
    Analysis, Answer, View,
    analysis::outermost,
    pattern::{Atom, Pattern, sorted},
};

pub struct Region {
    /// The paths of the outermost elements. All that is inside those is there too.
    pub(crate) tops: PathSet,
    /// What the elements had to pass. Empty if they are all on their paths.
    pub(crate) patterns: Vec<Pattern>,
    /// Whether it is known which of the elements are siblings, and none is missing.
    pub(crate) has_families: bool,
    /// Whether it has a good part of the elements on its paths.
    pub(crate) is_broad: bool,
    pub(crate) listing: Option<Listing>,
    /// Roughly the memory that its view takes.
    pub(crate) view_weight: usize,
    /// The misses that must pay for the last building of its view, before it is built again.
    pub(crate) debt: AtomicUsize,
    /// Locked while the view is built, so that it is built once.
    pub(crate) view: Mutex<Weak<View>>,
}

/// Where the answer's items were stored.
pub(crate) struct Listing {
    /// Each item's path, unless they all have the same.
    pub paths: Box<[PathId]>,
    /// The order ID of each outermost item.
    starts: Box<[Position]>,
    /// The outermost items that are the first of their documents.
    pub firsts: Box<[usize]>,
    /// The ranks that those order IDs have, each with what names its segment in any snapshot.
    segments: Box<[(usize, BlockId)]>,
}

impl Region {
    /// `nodes` are the answer's, if they were listed. `None` if no view can be made of it.
    pub fn new(
        analysis: &Analysis,
        layout: &Layout,
        answer: &Answer,
        nodes: Option<&[Node]>,
    ) -> Option<Self> {
        let (guide, items) = (layout.guide(), answer.items());
        let nodes = nodes.filter(|nodes| nodes.len() as u64 == items);
        if !analysis.has_region || nodes.is_none() && analysis.result.len() > 1 {
            return None;
        }
        let tops = outermost(&analysis.result, guide);
        let mut documents = HashMap::default();
        let listing = nodes.map(|nodes| Listing::new(nodes, &tops, layout, &mut documents));
        // As many parents as documents with children: each document has one, and no other.
        let has_known_parents = |top: PathId| {
            let parents = guide.stats(guide.parent(top).unwrap_or(ROOT)).count;
            parents == 1 || documents.get(&top).is_some_and(|&(count, _)| count == parents)
        };
        let conditional = analysis.is_conditional();
        Some(Self {
            patterns: if conditional { analysis.patterns.clone() } else { Vec::new() },
            has_families: !conditional && tops.paths().all(has_known_parents),
            is_broad: items * 4 >= guide.count(&analysis.result),
            listing,
            view_weight: View::estimate(&guide.subtrees(&tops), answer.weight(), guide),
            debt: AtomicUsize::new(0),
            view: Mutex::default(),
            tops,
        })
    }

    /// The top that is the path, or is above it.
    pub(crate) fn top_of(&self, path: PathId, guide: &Guide) -> Option<PathId> {
        [path].into_iter().chain(guide.ancestors(path)).find(|&path| self.tops.has(path))
    }

    /// An element on this top is in the region if it passes all of any one of these.
    pub(crate) fn alternatives(&self, top: PathId) -> Vec<Vec<(u32, &Atom)>> {
        if self.patterns.is_empty() {
            return vec![Vec::new()];
        }
        let mut alternatives = Vec::new();
        for pattern in &self.patterns {
            let first = pattern.branches.partition_point(|branch| branch.path < top);
            let branches = pattern.branches[first..].iter().take_while(|branch| branch.path == top);
            alternatives.extend(branches.map(|branch| pattern.conditions(branch).collect()));
        }
        alternatives
    }

    /// What it is filed under, for each of its tops. Every query probes 0.
    pub(crate) fn anchors(&self) -> Vec<u64> {
        let anchor = |pattern: &Pattern| {
            let atoms = pattern.atoms.iter().filter(|atom| atom.anchor().is_some());
            atoms.max_by_key(|atom| atom.is_distinctive()).and_then(|atom| atom.anchor())
        };
        match self.is_broad || self.patterns.is_empty() {
            true => vec![0],
            false => sorted(self.patterns.iter().map(|it| anchor(it).unwrap_or(0)).collect()),
        }
    }

    /// Whether [`Region::starts_in`] would succeed.
    pub(crate) fn can_be_merged(&self, layout: &Layout) -> bool {
        self.listing.as_ref().is_some_and(|listing| listing.ranks_in(layout).is_some())
    }

    /// The outermost items' order IDs in a later snapshot, unless one of their segments was
    /// rewritten.
    pub fn starts_in(&self, layout: &Layout) -> Option<Vec<Position>> {
        let listing = self.listing.as_ref()?;
        let (ranks, mut segment) = (listing.ranks_in(layout)?, 0);
        let moved = |&start: &Position| {
            segment += usize::from(listing.segments[segment].0 != rank_of(start));
            start - position(rank_of(start), 0) + position(ranks[segment], 0)
        };
        Some(listing.starts.iter().map(moved).collect())
    }

    pub(crate) fn weight(&self) -> usize {
        const INDEX_ROW: usize = 56;
        let listing = self.listing.as_ref().map_or(0, |it| {
            size_of_val(&*it.paths)
                + size_of_val(&*it.starts)
                + size_of_val(&*it.firsts)
                + size_of_val(&*it.segments)
        });
        size_of::<Self>()
            + listing
            + self.tops.len() * self.patterns.len().max(1) * INDEX_ROW
            + self.patterns.iter().map(Pattern::weight).sum::<usize>()
    }
}

impl Listing {
    /// Counts in `documents`, for each top, the documents that have it and the last of those.
    fn new(
        nodes: &[Node],
        tops: &PathSet,
        layout: &Layout,
        documents: &mut HashMap<PathId, (u64, usize)>,
    ) -> Self {
        let (mut starts, mut firsts, mut segments) = (Vec::new(), Vec::new(), Vec::new());
        let (mut document_end, mut last_path) = (0, None);
        for node in nodes.iter().filter(|node| tops.has(node.path)) {
            if node.start >= document_end {
                (document_end, last_path) = (end_of_document(node.start, layout), None);
                firsts.push(starts.len());
            }
            if last_path.replace(node.path) != Some(node.path) {
                let (count, last) = documents.entry(node.path).or_default();
                *count += u64::from(std::mem::replace(last, firsts.len()) != firsts.len());
            }
            let rank = rank_of(node.start);
            if segments.last().is_none_or(|&(last, _)| last != rank) {
                segments.push((rank, segment_id(rank, layout).unwrap_or_default()));
            }
            starts.push(node.start);
        }
        let mixed = tops.len() > 1 || starts.len() < nodes.len();
        let paths = nodes.iter().take_while(|_| mixed).map(|node| node.path).collect();
        Self { paths, starts: starts.into(), firsts: firsts.into(), segments: segments.into() }
    }

    fn ranks_in(&self, layout: &Layout) -> Option<Vec<usize>> {
        // Segments keep their order, so each is looked for after the one before.
        let mut ranks = 0..layout.segments().len();
        let find = |&(rank, id): &(usize, BlockId)| {
            if ranks.contains(&rank) && segment_id(rank, layout) == Some(id) {
                ranks.start = rank;
            }
            ranks.find(|&rank| segment_id(rank, layout) == Some(id))
        };
        self.segments.iter().map(find).collect()
    }
}

/// A block is never changed, and never part of two segments.
pub(crate) fn segment_id(rank: usize, layout: &Layout) -> Option<BlockId> {
    Some(layout.segments().get(rank)?.id())
}

fn end_of_document(inside: Position, layout: &Layout) -> Position {
    let (mut low, mut high) = (0, layout.guide().stats(ROOT).count as usize);
    while low < high {
        let middle = low + (high - low) / 2;
        match layout.document(middle) {
            Some(document) if document.end <= inside => low = middle + 1,
            _ => high = middle,
        }
    }
    layout.document(low).map_or(Position::MAX, |document| document.end)
}
