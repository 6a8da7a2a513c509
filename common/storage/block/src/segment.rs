//! A run of document order, before it is cut.

use std::ops::Range;

use kakera_guide::{Guide, Kind, PathId};
use kakera_xml::Declaration;

use crate::{DocumentRecord, Scopes};

/// The end of a node that goes on into a later segment.
pub const OPEN: u32 = u32::MAX;

/// A segment may begin and end at any byte, so any kind of node may span several. Each node has
/// at least its first byte in the segment that lists it.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct RawSegment {
    /// Serialised XML. A document starts with one byte of its own, to give it an order ID.
    pub(crate) text: Vec<u8>,
    /// The nodes that start here, in order.
    pub(crate) nodes: Vec<RawNode>,
    /// The path of the innermost node that is open at the start. Its ancestors are open too.
    pub(crate) inherited: Option<PathId>,
    /// The ends of the inherited nodes that close here, innermost first.
    pub(crate) closes: Vec<u32>,
    pub(crate) scopes: Scopes,
    pub(crate) documents: Vec<DocumentRecord>,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub struct RawNode {
    pub path: PathId,
    pub start: u32,
    pub end: u32,
    /// An element's namespace scope, or 1 for an attribute of type ID.
    pub tag: u32,
}

impl RawSegment {
    /// The size of its text.
    pub fn len(&self) -> usize {
        self.text.len()
    }

    pub fn is_empty(&self) -> bool {
        self.text.is_empty()
    }

    pub fn text(&self) -> &[u8] {
        &self.text
    }

    /// The nodes that start here, in order.
    pub fn nodes(&self) -> &[RawNode] {
        &self.nodes
    }

    /// False if it begins with an end tag, or inside any tag.
    pub fn starts_between_tags(&self, guide: &Guide) -> bool {
        let is_child = |node: &RawNode| node.start == 0 && guide.kind(node.path).is_child();
        match self.inherited.map(|path| guide.kind(path)) {
            Some(Kind::Element) => self.nodes.first().is_some_and(is_child),
            kind => kind != Some(Kind::Attribute),
        }
    }

    /// The namespaces declared on and above the element at an offset, outermost first.
    pub fn scope_at(&self, start: u32) -> Vec<Vec<Declaration>> {
        let index = self.nodes.binary_search_by_key(&start, |node| node.start);
        self.scopes.chain(index.map_or(0, |index| self.nodes[index].tag))
    }

    /// Joins the segment that follows onto this one.
    pub fn extend(&mut self, next: RawSegment, guide: &Guide) {
        if self.is_empty() {
            *self = next;
            return;
        }
        let (shift, retag) = (self.text.len() as u32, self.scopes.extend(&next.scopes));
        let mut closes = next.closes.iter().map(|end| end + shift);
        let open = self.nodes.iter_mut().rev().filter(|node| node.end == OPEN);
        open.zip(&mut closes).for_each(|(node, end)| node.end = end);
        self.closes.extend(closes);
        self.nodes.extend(next.nodes.iter().map(|node| {
            let is_scoped = node.tag != 0 && guide.kind(node.path) == Kind::Element;
            RawNode {
                path: node.path,
                start: node.start + shift,
                end: node.end.saturating_add(shift),
                tag: if is_scoped { node.tag + retag } else { node.tag },
            }
        }));
        let moved = |each: DocumentRecord| DocumentRecord { start: each.start + shift, ..each };
        self.documents.extend(next.documents.into_iter().map(moved));
        self.text.extend_from_slice(&next.text);
    }

    /// Adds this segment's nodes and bytes to the guide.
    pub fn add_to(&self, guide: &mut Guide) {
        self.tally(guide, u64::saturating_add);
    }

    /// Takes this segment's nodes and bytes out of the guide.
    pub fn subtract_from(&self, guide: &mut Guide) {
        self.tally(guide, u64::saturating_sub);
    }

    fn tally(&self, guide: &mut Guide, apply: impl Fn(u64, u64) -> u64) {
        for node in &self.nodes {
            let stats = guide.stats_mut(node.path);
            stats.count = apply(stats.count, 1);
            stats.tagged = apply(stats.tagged, u64::from(node.tag != 0));
        }
        self.for_each_run(self.open_at_start(guide), |path, run| {
            let stats = guide.stats_mut(path);
            stats.bytes = apply(stats.bytes, run.len() as u64);
        });
    }

    /// The path and end of each inherited node, outermost first.
    pub(crate) fn open_at_start(&self, guide: &Guide) -> Vec<(PathId, u32)> {
        let paths = std::iter::successors(self.inherited, |&path| guide.parent(path));
        let ends = self.closes.iter().copied().chain(std::iter::repeat(OPEN));
        let mut open: Vec<_> = paths.zip(ends).collect();
        open.reverse();
        open
    }

    /// Visits all the text in order, in runs that each belong to one node.
    #[inline]
    pub(crate) fn for_each_run(
        &self,
        mut open: Vec<(PathId, u32)>,
        mut visit: impl FnMut(PathId, Range<usize>),
    ) {
        let mut done = 0;
        let mut advance = |open: &mut Vec<(PathId, u32)>, to: u32| {
            while let Some(&(path, end)) = open.last() {
                let stop = end.min(to);
                if done < stop {
                    visit(path, done as usize..stop as usize);
                    done = stop;
                }
                if end > to {
                    break;
                }
                open.pop();
            }
        };
        for index in 0..=self.nodes.len() {
            let node = self.nodes.get(index);
            advance(&mut open, node.map_or(self.text.len() as u32, |node| node.start));
            open.extend(node.map(|node| (node.path, node.end)));
        }
    }

    /// The segment without some documents. `keep_inherited` decides for the one that began in an
    /// earlier segment. The result may be empty, and is then not to be stored.
    pub fn retain_documents(
        &self,
        keep_inherited: bool,
        mut keep: impl FnMut(&DocumentRecord) -> bool,
    ) -> RawSegment {
        let mut kept = RawSegment { scopes: self.scopes.clone(), ..RawSegment::default() };
        let start_of = |index: usize| {
            self.documents.get(index).map_or(self.text.len() as u32, |document| document.start)
        };
        if keep_inherited {
            (kept.inherited, kept.closes) = (self.inherited, self.closes.clone());
            kept.append(self, 0..start_of(0));
        }
        for (index, document) in self.documents.iter().enumerate() {
            if keep(document) {
                let start = kept.text.len() as u32;
                kept.documents.push(DocumentRecord { start, ..document.clone() });
                kept.append(self, document.start..start_of(index + 1));
            }
        }
        kept
    }

    fn append(&mut self, from: &RawSegment, range: Range<u32>) {
        let shift = range.start - self.text.len() as u32;
        let first = from.nodes.partition_point(|node| node.start < range.start);
        let nodes = from.nodes[first..].iter().take_while(|node| node.start < range.end);
        self.nodes.extend(nodes.map(|node| RawNode {
            start: node.start - shift,
            end: if node.end == OPEN { OPEN } else { node.end - shift },
            ..*node
        }));
        self.text.extend_from_slice(&from.text[range.start as usize..range.end as usize]);
    }
}
