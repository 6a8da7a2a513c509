//! Whether a snapshot's parts agree: the catalog with itself, each segment with its record and its
//! neighbours, and the DataGuide with the segments.

use std::collections::{BTreeSet, HashSet};

use kakera_block::{Layout, OPEN, RawNode, RawSegment};
use kakera_guide::{Guide, PathId, ROOT, Stats};

/// The faults that show without reading a block.
pub(super) fn catalog_faults(layout: &Layout, placement: &[Vec<u64>]) -> Vec<String> {
    let (guide, segments) = (layout.guide(), layout.segments());
    let blocks = || segments.iter().flat_map(|segment| &segment.blocks);
    let used = guide.live().map(|path| guide.fragment(path));
    let used: BTreeSet<_> = used.chain(blocks().map(|block| block.fragment)).collect();
    let mut faults: Vec<_> = (used.into_iter())
        .filter(|&fragment| placement.get(fragment as usize).is_none_or(Vec::is_empty))
        .map(|fragment| format!("the catalog puts fragment {fragment} on no node"))
        .collect();
    let mut ids = HashSet::new();
    let repeats = blocks().filter(|block| !ids.insert(block.id));
    faults.extend(repeats.map(|block| format!("the catalog lists block {:#x} twice", block.id)));
    let mut names = HashSet::new();
    let documents = segments.iter().flat_map(|segment| &segment.documents);
    let repeats = documents.filter(|document| !names.insert(&document.name));
    faults.extend(repeats.map(|document| format!("two documents are named {:?}", document.name)));
    faults
}

/// Fails unless the nodes form a tree that carries on from the segments before, and leaves open
/// what the record says.
pub(super) fn check_segment(
    layout: &Layout,
    rank: usize,
    segment: &RawSegment,
) -> Result<(), String> {
    let (guide, record) = (layout.guide(), &layout.segments()[rank]);
    let ends = record.closes.iter().copied().chain(std::iter::repeat(OPEN));
    let mut open: Vec<_> = layout.open_at(rank).map(|node| node.path).zip(ends).collect();
    open.reverse();
    // Where the last document that has begun ends.
    let mut covered = open.first().map_or(0, |&(_, end)| end);
    let mut last_start = None;
    for &RawNode { path, start, end, .. } in segment.nodes() {
        while open.pop_if(|(_, end)| *end <= start).is_some() {}
        let bad = |cause| Err(format!("the {} at offset {start} {cause}", guide.path_text(path)));
        if last_start.replace(start) == Some(start) {
            return bad("starts where another node does");
        }
        if open.last().map(|&(parent, _)| parent) != guide.parent(path) {
            return bad("is not inside its parent");
        }
        if open.last().is_some_and(|&(_, parent_end)| end > parent_end) {
            return bad("ends after its parent");
        }
        if layout.block(rank, guide.fragment(path)).is_none() {
            return bad("belongs to a fragment that has no block here");
        }
        if path == ROOT && std::mem::replace(&mut covered, end) != start {
            return bad("does not follow the document before it");
        }
        open.push((path, end));
    }
    if covered < record.length {
        return Err(format!("the text from offset {covered} on is in no document"));
    }
    let left_open = segment.nodes().iter().filter(|node| node.end == OPEN);
    let recorded = record.open_starts.iter().copied().zip(record.open_paths.iter().copied());
    if !left_open.map(|node| (node.start, node.path)).eq(recorded) {
        return Err("the nodes that it leaves open are not those that the catalog lists".into());
    }
    let documents = segment.nodes().iter().filter(|node| node.path == ROOT);
    if !documents.map(|node| node.start).eq(record.documents.iter().map(|each| each.start)) {
        return Err("its documents are not those that the catalog lists".into());
    }
    Ok(())
}

/// The same paths, with no nodes.
pub(super) fn uncounted(guide: &Guide) -> Guide {
    let mut empty = guide.clone();
    (0..guide.size() as PathId).for_each(|path| *empty.stats_mut(path) = Stats::default());
    empty
}

pub(super) fn miscounted(guide: &Guide, found: &Guide) -> Vec<PathId> {
    (0..guide.size() as PathId).filter(|&path| exact(guide, path) != exact(found, path)).collect()
}

pub(super) fn miscount(guide: &Guide, found: &Guide, path: PathId) -> String {
    let describe = |guide| {
        let (count, bytes, tagged) = exact(guide, path);
        format!("count {count}, bytes {bytes}, IDs or namespace scopes {tagged}")
    };
    let (said, held) = (describe(guide), describe(found));
    format!("the DataGuide gives {} {said}; the blocks give {held}", guide.path_text(path))
}

fn exact(guide: &Guide, path: PathId) -> (u64, u64, u64) {
    let stats = guide.stats(path);
    (stats.count, stats.bytes, stats.tagged)
}
