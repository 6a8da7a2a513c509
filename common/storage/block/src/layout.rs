//! One snapshot of a collection: its guide, and its segments in order.

use std::{
    ops::Range,
    sync::atomic::{AtomicU64, Ordering},
};

use kakera_guide::{FragmentId, Guide, Outline, PathId, ROOT};
use prost::Message;

use crate::{
    Damaged, DocumentRecord, Node, Position, offset_of, position,
    position::{MAX_SEGMENT_BYTES, MAX_SEGMENTS},
    rank_of,
};

/// Never used twice in a cluster.
pub type BlockId = u64;

/// What the catalog keeps for a segment. The tags of these records are part of the stored format.
#[derive(Clone, PartialEq, prost::Message)]
pub struct SegmentRecord {
    /// The size of the uncut text.
    #[prost(uint32, tag = "1")]
    pub length: u32,
    /// The path of the innermost node that is open at the start.
    #[prost(uint32, optional, tag = "2")]
    pub inherited: Option<PathId>,
    /// The ends of the inherited nodes that close here, innermost first.
    #[prost(uint32, repeated, tag = "3")]
    pub closes: Vec<u32>,
    /// The nodes that start here and are still open at the end, outermost first.
    #[prost(uint32, repeated, tag = "4")]
    pub open_starts: Vec<u32>,
    #[prost(uint32, repeated, tag = "5")]
    pub open_paths: Vec<PathId>,
    /// By fragment. Never empty.
    #[prost(message, repeated, tag = "6")]
    pub blocks: Vec<BlockRecord>,
    /// The documents that start here. Each ends where the next starts.
    #[prost(message, repeated, tag = "7")]
    pub documents: Vec<DocumentRecord>,
}

impl SegmentRecord {
    /// Its first block's ID. A segment that is rewritten never gets the same one.
    pub fn id(&self) -> BlockId {
        self.blocks.first().map_or(0, |block| block.id)
    }

    /// Whether each list of offsets is in order and lies within the text.
    fn has_sound_offsets(&self) -> bool {
        let documents = self.documents.iter().map(|document| &document.start);
        self.open_starts.len() == self.open_paths.len()
            && self.closes.iter().chain([&self.length]).is_sorted()
            && self.open_starts.iter().chain([&self.length]).is_sorted_by(|a, b| a < b)
            && documents.chain([&self.length]).is_sorted_by(|a, b| a < b)
    }
}

#[derive(Clone, Copy, PartialEq, prost::Message)]
pub struct BlockRecord {
    #[prost(uint32, tag = "1")]
    pub fragment: FragmentId,
    #[prost(uint64, tag = "2")]
    pub id: BlockId,
    /// The number of pages, the head included.
    #[prost(uint32, tag = "3")]
    pub pages: u32,
}

#[derive(Debug, Default)]
pub struct Layout {
    guide: Guide,
    segments: Vec<SegmentRecord>,
    /// For each rank, what comes before that segment.
    before: Vec<Before>,
    /// The nodes that span segments, in order, each with the index of its parent here.
    spanning: Vec<(Node, Option<u32>)>,
    /// For each path, the first rank that has it and one past the last, once a reader has found
    /// them in the blocks' heads. Zero until then.
    extents: Vec<AtomicU64>,
}

#[derive(Debug, Clone, Copy, Default)]
struct Before {
    bytes: u64,
    documents: usize,
    /// The innermost open node, as an index into `spanning`.
    open: Option<u32>,
}

impl Layout {
    /// Fails if the segments do not fit together.
    pub fn new(guide: Guide, segments: Vec<SegmentRecord>) -> Result<Self, Damaged> {
        if segments.len() >= MAX_SEGMENTS {
            return Err(Damaged(format!("a collection holds fewer than {MAX_SEGMENTS} segments")));
        }
        let (mut before, mut spanning) = (Vec::new(), Vec::<(Node, Option<u32>)>::new());
        let mut next = Before::default();
        for (rank, segment) in segments.iter().enumerate() {
            let misfit = || Damaged(format!("segment {rank} does not fit the one before it"));
            before.push(next);
            if segment.inherited != next.open.map(|open| spanning[open as usize].0.path)
                || segment.length as usize > MAX_SEGMENT_BYTES
                || !segment.has_sound_offsets()
                || segment.open_paths.iter().any(|&path| path as usize >= guide.size())
            {
                return Err(misfit());
            }
            for &end in &segment.closes {
                let (node, parent) = &mut spanning[next.open.ok_or_else(misfit)? as usize];
                (node.end, next.open) = (position(rank, end), *parent);
            }
            for (&start, &path) in segment.open_starts.iter().zip(&segment.open_paths) {
                let node = Node { start: position(rank, start), path, ..Node::default() };
                spanning.push((node, next.open.replace(spanning.len() as u32)));
            }
            next.bytes += u64::from(segment.length);
            next.documents += segment.documents.len();
        }
        if next.open.is_some() {
            return Err("the last segment leaves a node open".into());
        }
        let extents = (0..guide.size()).map(|_| AtomicU64::new(0)).collect();
        Ok(Self { guide, segments, before, spanning, extents })
    }

    #[inline]
    pub fn guide(&self) -> &Guide {
        &self.guide
    }

    #[inline]
    pub fn segments(&self) -> &[SegmentRecord] {
        &self.segments
    }

    #[inline]
    pub fn block(&self, rank: usize, fragment: FragmentId) -> Option<BlockId> {
        let blocks = &self.segments.get(rank)?.blocks;
        blocks.iter().find(|block| block.fragment == fragment).map(|block| block.id)
    }

    /// The segments outside which no node on the path starts, if they are known.
    pub fn extent(&self, path: PathId) -> Option<Range<usize>> {
        let packed = self.extents.get(path as usize)?.load(Ordering::Relaxed);
        (packed != 0).then_some((packed >> 32) as usize..packed as u32 as usize)
    }

    pub fn remember_extent(&self, path: PathId, ranks: Range<usize>) {
        if let Some(extent) = self.extents.get(path as usize) {
            extent.store((ranks.start as u64) << 32 | ranks.end as u64, Ordering::Relaxed);
        }
    }

    /// The nodes that span segments, in document order.
    pub fn spanning(&self) -> impl ExactSizeIterator<Item = Node> + '_ {
        self.spanning.iter().map(|(node, _)| *node)
    }

    /// The end of a node that spans segments.
    pub fn end_of(&self, start: Position) -> Result<Position, Damaged> {
        let index = self.spanning.binary_search_by_key(&start, |(node, _)| node.start);
        index.map(|index| self.spanning[index].0.end).map_err(|_| "an open node has no end".into())
    }

    /// The nodes that began before the segment and reach into it, innermost first.
    pub fn open_at(&self, rank: usize) -> impl Iterator<Item = Node> + '_ {
        let innermost = self.before.get(rank).and_then(|before| before.open);
        std::iter::successors(innermost, |&index| self.spanning[index as usize].1)
            .map(|index| self.spanning[index as usize].0)
    }

    /// The number of bytes of text before a position.
    #[inline]
    pub fn bytes_before(&self, position: Position) -> u64 {
        let before = self.before.get(rank_of(position)).map_or(0, |before| before.bytes);
        before + u64::from(offset_of(position))
    }

    /// Each document's name and its size as XML, in order.
    pub fn documents(&self) -> impl Iterator<Item = (&str, u64)> + '_ {
        self.records().enumerate().map(|(ordinal, record)| {
            let size = |node: Node| self.bytes_before(node.end) - self.bytes_before(node.start) - 1;
            (record.name.as_str(), self.document(ordinal).map_or(0, size))
        })
    }

    /// A document node, by its place in load order.
    pub fn document(&self, ordinal: usize) -> Option<Node> {
        let rank =
            self.before.partition_point(|before| before.documents <= ordinal).checked_sub(1)?;
        let (segment, index) = (&self.segments[rank], ordinal - self.before[rank].documents);
        let start = position(rank, segment.documents.get(index)?.start);
        let end = segment.documents.get(index + 1).map_or(segment.length, |next| next.start);
        let end = self.end_of(start).unwrap_or(position(rank, end));
        Some(Node { start, end, path: ROOT, row: index as u32 })
    }

    /// The name and the start of the document that a position lies in.
    pub fn document_at(&self, at: Position) -> Option<(&str, Position)> {
        self.record_at(at).map(|(record, start)| (record.name.as_str(), start))
    }

    /// The record and the start of the document that a position lies in.
    pub fn record_at(&self, at: Position) -> Option<(&DocumentRecord, Position)> {
        let (rank, offset) = (rank_of(at), offset_of(at));
        let here = self.segments.get(rank)?.documents.partition_point(|each| each.start <= offset);
        let node = self.document((self.before[rank].documents + here).checked_sub(1)?)?;
        let record = &self.segments[rank_of(node.start)].documents[node.row as usize];
        Some((record, node.start))
    }

    /// The rank of the segment with this byte of all the text, or of the last.
    pub fn rank_at(&self, byte: u64) -> usize {
        self.before.partition_point(|before| before.bytes <= byte).saturating_sub(1)
    }

    /// What a fragment node needs, which leaves the documents' names out: the guide's outline, and
    /// then each segment's record, each with its length.
    pub fn encode(&self) -> Vec<u8> {
        let mut out = self.guide.outline().encode_length_delimited_to_vec();
        for segment in &self.segments {
            let unnamed = SegmentRecord {
                closes: segment.closes.clone(),
                open_starts: segment.open_starts.clone(),
                open_paths: segment.open_paths.clone(),
                blocks: segment.blocks.clone(),
                documents: Vec::new(),
                ..*segment
            };
            out.extend(unnamed.encode_length_delimited_to_vec());
        }
        out
    }

    pub fn decode(mut rest: &[u8]) -> Result<Self, Damaged> {
        let outline = Outline::decode_length_delimited(&mut rest)?;
        let guide = Guide::from_outline(&outline).map_err(|error| Damaged(error.to_string()))?;
        let mut segments = Vec::new();
        while !rest.is_empty() {
            segments.push(SegmentRecord::decode_length_delimited(&mut rest)?);
        }
        Self::new(guide, segments)
    }

    /// Roughly the memory that it takes.
    pub fn weight(&self) -> usize {
        (self.guide.size() + self.segments.len()) * 256 + size_of_val(&*self.spanning)
    }
}
