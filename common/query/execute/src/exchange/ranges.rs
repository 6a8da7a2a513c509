//! Cuts a scan into ranges of segments, and lists the nodes of one range.

use std::{ops::Range, rc::Rc};

use foldhash::HashMap;
use kakera_block::{Layout, Position, position, rank_of};
use kakera_compile::ir::{Expr, Gather, Op};
use kakera_guide::{FragmentId, PathId, ROOT};
use kakera_model::{Error, Flow, Item, NodeId, Result, Sequence, SequenceBuilder, TreeRef, memory};
use serde::{Deserialize, Serialize};

use crate::{
    evaluator::proceed,
    stored::{Probe, Scan, StoredTree, paths_below},
};

/// A scan is cut into about so many ranges, if they are within the sizes below. More would cost
/// calls, and fewer would leave cores idle at the end.
const RANGES: usize = 8;
const FEWEST_SEGMENTS: usize = 2;
const MOST_SEGMENTS: usize = 16;
/// An index passes over a segment in microseconds.
const MOST_INDEXED_SEGMENTS: usize = 128;
/// The most nodes that a body is given at once.
const BATCH: usize = 1 << 16;

/// The nodes that a scan starts from.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(super) enum Origins {
    EveryDocument,
    /// In document order, and none inside another.
    These(Vec<NodeId>),
}

/// One unit of parallel work: the scan's nodes that start in these segments.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(super) struct SegmentRange {
    ranks: Range<usize>,
    origins: Origins,
}

/// A `Gather`'s scan on one tree.
pub(super) struct Scanner<'a> {
    tree: &'a TreeRef,
    stored: &'a StoredTree,
    gather: &'a Gather,
    probe: Option<&'a Probe>,
    scans: HashMap<PathId, Rc<Scan>>,
}

impl<'a> Scanner<'a> {
    pub fn new(tree: &'a TreeRef, gather: &'a Gather, probe: Option<&'a Probe>) -> Result<Self> {
        let stored = tree.downcast().ok_or_else(|| Error::bug("a scan of a constructed tree"))?;
        Ok(Self { tree, stored, gather, probe, scans: HashMap::default() })
    }

    fn scan_from(&mut self, origin: PathId) -> Rc<Scan> {
        let new = || Rc::new(self.stored.plan_scan(origin, &self.gather.path, self.probe));
        self.scans.entry(origin).or_insert_with(new).clone()
    }

    /// The ranges in order, and the paths that the scan's nodes lie on.
    pub fn cut(&mut self, origins: &Origins) -> Result<(Vec<SegmentRange>, Vec<PathId>)> {
        let layout = self.stored.layout();
        let mut spans = Vec::new();
        match origins {
            Origins::EveryDocument => drop(self.scan_from(ROOT)),
            Origins::These(nodes) => {
                for &node in nodes {
                    self.scan_from(node.path);
                    spans.push((rank_of(node.order), rank_of(self.stored.end(node)? - 1)));
                }
            }
        }
        let mut paths: Vec<_> =
            self.scans.values().flat_map(|scan| scan.paths()).copied().collect();
        paths.sort_unstable();
        paths.dedup();
        let mut ranks = extent(layout, &paths);
        if let Some((first, last)) = spans.first().zip(spans.last()) {
            ranks = ranks.start.max(first.0)..ranks.end.min(last.1 + 1);
        }
        let is_indexed = self.scans.values().all(|scan| scan.uses_index());
        let size = match is_indexed {
            true => ranks.len().div_ceil(2).clamp(MOST_SEGMENTS, MOST_INDEXED_SEGMENTS),
            false => ranks.len().div_ceil(RANGES).clamp(FEWEST_SEGMENTS, MOST_SEGMENTS),
        };
        let range = |start: usize| {
            let ranks = start..ranks.end.min(start + size);
            let origins = match origins {
                Origins::EveryDocument => Origins::EveryDocument,
                Origins::These(nodes) => {
                    let first = spans.partition_point(|span| span.1 < ranks.start);
                    let after = spans.partition_point(|span| span.0 < ranks.end);
                    Origins::These(nodes.get(first..after).filter(|it| !it.is_empty())?.to_vec())
                }
            };
            Some(SegmentRange { ranks, origins })
        };
        Ok((ranks.clone().step_by(size).filter_map(range).collect(), paths))
    }

    /// Gives the range's nodes in batches.
    pub fn for_each_batch(
        &mut self,
        range: &SegmentRange,
        each: &mut dyn FnMut(Sequence) -> Result<Flow>,
    ) -> Result<Flow> {
        let (stored, tree, keeps_nested) = (self.stored, self.tree, self.gather.keeps_nested);
        let (mut batch, mut size, mut reach) = (SequenceBuilder::default(), 0_usize, 0);
        let mut add = |node: NodeId| {
            let is_full = size >= BATCH || size % 64 == 1 && memory::is_short(size * 128);
            if is_full && node.order >= reach {
                size = 0;
                proceed!(each(std::mem::take(&mut batch).finish()));
            }
            if keeps_nested {
                reach = stored.end(node)?.max(reach);
            }
            size += 1;
            batch.push(Item::Node(tree.node(node))).map(|()| Flow::Continue)
        };
        let mut scan_within = |origin: PathId, within: Range<Position>| {
            let scan = self.scan_from(origin);
            let edge =
                |rank| if keeps_nested { stored.boundary(&scan, rank) } else { position(rank, 0) };
            let (start, end) = (edge(range.ranks.start), edge(range.ranks.end));
            stored.scan(&scan, within.start.max(start)..within.end.min(end), &mut add)
        };
        match &range.origins {
            Origins::EveryDocument => proceed!(scan_within(ROOT, 0..Position::MAX)),
            Origins::These(nodes) => {
                for &node in nodes {
                    proceed!(scan_within(node.path, node.order..stored.end(node)?));
                }
            }
        }
        if size == 0 { Ok(Flow::Continue) } else { each(batch.finish()) }
    }
}

impl SegmentRange {
    pub fn segments(&self) -> usize {
        self.ranks.len()
    }
}

/// The segments outside which no node on the paths starts. The layout knows that of a path whose
/// nodes all span segments, such as `/site/people`, and so of the paths below it.
fn extent(layout: &Layout, paths: &[PathId]) -> Range<usize> {
    let (guide, all) = (layout.guide(), 0..layout.segments().len());
    let mut spanning = HashMap::<PathId, (u64, Range<usize>)>::default();
    for node in layout.spanning() {
        let (count, ranks) = spanning.entry(node.path).or_insert((0, rank_of(node.start)..0));
        (*count, ranks.end) = (*count + 1, all.end.min(rank_of(node.end) + 1));
    }
    let known = |path: PathId| spanning.get(&path).filter(|it| it.0 == guide.stats(path).count);
    let mut extent = all.end..0;
    for &path in paths {
        let nearest = [path].into_iter().chain(guide.ancestors(path)).find_map(known);
        let own = nearest.map_or(&all, |(_, ranks)| ranks);
        extent = extent.start.min(own.start)..extent.end.max(own.end);
        if extent == all {
            break;
        }
    }
    extent
}

/// The fragment with the most bytes of what the body is likely to read. It takes every downward
/// step to start at the scan's nodes, which most do. A wrong guess only costs time.
pub(super) fn busiest_fragment(layout: &Layout, scanned: &[PathId], body: &Expr) -> FragmentId {
    /// More paths would take longer to weigh than a good choice saves.
    const MOST_PATHS: usize = 256;
    let guide = layout.guide();
    let mut scanned = scanned.to_vec();
    scanned.sort_by_key(|&path| std::cmp::Reverse(guide.stats(path).count));
    scanned.truncate(MOST_PATHS);
    let mut bytes = std::collections::BTreeMap::<FragmentId, u64>::new();
    let mut add = |path: PathId| {
        *bytes.entry(guide.fragment(path)).or_default() += guide.stats(path).bytes;
    };
    scanned.iter().copied().for_each(&mut add);
    body.visit(&mut |expr| {
        if let Op::Select(_, path) = &expr.op
            && path.is_downward()
        {
            let reached = paths_below(guide, &scanned[..scanned.len().min(8)], path.steps());
            let below = reached.into_iter().flat_map(|top| guide.preorder(top));
            below.take(MOST_PATHS).for_each(&mut add);
        }
    });
    bytes.into_iter().max_by_key(|&(_, bytes)| bytes).map_or(0, |(fragment, _)| fragment)
}
