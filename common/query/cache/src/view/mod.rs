//! A region's elements as a small collection in memory, which the evaluator reads like stored
//! blocks. Empty stand-ins for their ancestors keep every path as it is in the collection. It
//! names no stored segment, so it outlives writes elsewhere.

mod parse;

use std::sync::Arc;

use foldhash::HashMap;
use kakera_block::{BlockId, Layout, Node, Position, cut, page::Page, position};
use kakera_engine::{Error, Source};
use kakera_guide::{Guide, PathId, PathSet, ROOT};
use rayon::prelude::*;

use self::parse::parse;
use crate::{Answer, Ledger, Region, answer::Charge};

const PATH_WEIGHT: usize = 256;
const LEAST_WEIGHT: usize = 2048;

pub struct View {
    pub layout: Arc<Layout>,
    /// By block, which is the segment's rank, and by number.
    pages: Vec<Vec<Page>>,
    /// For each of its paths, the collection's.
    originals: Vec<PathId>,
    /// Where each of the region's outermost elements starts.
    tops: Vec<Position>,
    charge: Charge,
}

impl Source for View {
    fn page(&self, block: BlockId, number: u32) -> kakera_engine::Result<Page> {
        let page = self.pages.get(block as usize).and_then(|pages| pages.get(number as usize));
        page.cloned().ok_or(Error::Protocol("a cached view has no such page"))
    }
}

impl View {
    /// The region's view, which is built from its answer unless it exists. May block. `None` if
    /// the answer does not parse back to the same nodes.
    pub fn of(
        region: &Region,
        answer: &Answer,
        guide: &Guide,
        ledger: &Ledger,
    ) -> Option<Arc<Self>> {
        let mut slot = region.view.lock();
        if let Some(view) = slot.upgrade() {
            return Some(view);
        }
        // The spool, and then the pages beside it.
        let _building = ledger.charge(2 * region.view_weight);
        let view = Arc::new(Self::build(region, answer, guide, ledger)?);
        *slot = Arc::downgrade(&view);
        Some(view)
    }

    /// Roughly the weight of a view of so many bytes of the nodes on some paths.
    pub(crate) fn estimate(paths: &PathSet, bytes: usize, guide: &Guide) -> usize {
        let (all, nodes) = (guide.bytes(paths), guide.count(paths));
        let share = (bytes as f64 / all.max(1) as f64).min(1.0);
        Self::weight_for((all as f64 * share) as u64, (nodes as f64 * share) as u64, paths.len())
    }

    pub(crate) fn weight_for(bytes: u64, nodes: u64, paths: usize) -> usize {
        const NODE_WEIGHT: u64 = 12;
        LEAST_WEIGHT
            + paths.min(nodes as usize) * PATH_WEIGHT
            + with_slack((bytes + nodes * NODE_WEIGHT) as usize)
    }

    pub fn weight(&self) -> usize {
        self.charge.bytes
    }

    /// Its own paths for some of the collection's.
    pub fn own_paths(&self, originals: &PathSet) -> PathSet {
        (0..)
            .zip(&self.originals)
            .filter(|(_, path)| originals.has(**path))
            .map(|it| it.0)
            .collect()
    }

    /// For each of its nodes, a number that sorts like the node's order ID against any node that
    /// is outside the region. `starts` are the order IDs of the outermost elements.
    pub fn keys(&self, nodes: &[Node], starts: &[Position]) -> Option<Vec<Position>> {
        let (mut top, mut last) = (0, None);
        let key = |node: &Node| {
            top += self.tops[top..].partition_point(|&start| start <= node.start).checked_sub(1)?;
            let start = *starts.get(top)?;
            last = Some(last.map_or(start, |last: Position| start.max(last + 1)));
            last
        };
        nodes.iter().map(key).collect()
    }

    fn build(region: &Region, answer: &Answer, guide: &Guide, ledger: &Ledger) -> Option<Self> {
        let (mut own, spool, item_bytes) = parse(region, answer, guide)?;
        (0..own.size() as PathId).for_each(|path| own.assign(path, 0));
        let originals = originals(&own, guide)?;
        let is_top: Vec<_> = originals.iter().map(|&path| region.tops.has(path)).collect();
        let top_paths = (0..own.size() as PathId).filter(|&path| is_top[path as usize]).collect();
        // Parsing can only shorten a value, apart from the carriage returns that `parse` refuses.
        if own.bytes(&own.subtrees(&top_paths)) != item_bytes {
            return None;
        }

        let decode = |rank: usize| {
            let segment = spool.read(rank).ok()?;
            let tops = segment.nodes().iter().filter(|node| is_top[node.path as usize]);
            let tops: Vec<_> = tops.map(|node| position(rank, node.start)).collect();
            let cut = cut(&segment, &own, || rank as BlockId).ok()?;
            let pages = (0..).zip(&cut.blocks.first()?.pages);
            let pages =
                pages.map(|(number, page)| Page::decode(rank as BlockId, number, page).ok());
            Some((pages.collect::<Option<Vec<_>>>()?, tops, cut.record, cut.values))
        };
        let decoded: Option<Vec<_>> = match spool.len() {
            1 => decode(0).map(|only| vec![only]),
            segments => (0..segments).into_par_iter().map(decode).collect(),
        };
        let (mut pages, mut tops, mut records) = (Vec::new(), Vec::new(), Vec::new());
        for (block, starts, record, values) in decoded? {
            values.iter().for_each(|(path, stats)| own.stats_mut(*path).values.merge(stats));
            tops.extend(starts.into_iter().filter(|_| region.listing.is_some()));
            pages.push(block);
            records.push(record);
        }
        let documents: usize = records.iter().map(|it| size_of_val(&*it.documents)).sum();
        let layout = Arc::new(Layout::new(own, records).ok()?);
        let page_weights = with_slack(pages.iter().flatten().map(Page::weight).sum());
        let weight =
            LEAST_WEIGHT + layout.weight() + documents + page_weights + size_of_val(&*tops);
        Some(Self { layout, pages, originals, tops, charge: ledger.charge(weight) })
    }
}

/// The allocator rounds the sizes of pages up, by an eighth on average.
fn with_slack(bytes: usize) -> usize {
    bytes + bytes / 8
}

/// For each path of `own`, the same path in `guide`.
fn originals(own: &Guide, guide: &Guide) -> Option<Vec<PathId>> {
    fn name(guide: &Guide, path: PathId) -> (kakera_guide::Kind, &str, &str) {
        (guide.kind(path), guide.label(path).uri, guide.label(path).local)
    }
    let mut originals = vec![ROOT; own.size()];
    for parent in 0..own.size() as PathId {
        let children = guide.children(originals[parent as usize]);
        let by_name: HashMap<_, _> = children.map(|child| (name(guide, child), child)).collect();
        for child in own.children(parent) {
            originals[child as usize] = *by_name.get(&name(own, child))?;
        }
    }
    Some(originals)
}
