//! Which segments an update rewrites, and how large it makes the new ones.
//!
//! Rewriting costs by the byte, and reading by the segment. So a place that is changed again and
//! again gets a small segment of its own, and whoever pays for a large segment anyway takes its
//! small neighbours along.

use std::ops::Range;

use kakera_block::{Layout, Position, SegmentRecord};
use kakera_guide::Kind;

use crate::{
    Place,
    action::Verb,
    pending::{Edit, Pending},
};

/// A segment is busy if fewer than this many were written after it.
const RECENT: usize = 6;
/// A segment below this share of the usual size is small.
const SMALL: u64 = 16;
/// A busy place's own segment starts with this share of the usual size on each side of it.
const MARGIN: u64 = 128;

pub(crate) struct Region {
    pub ranks: Range<usize>,
    /// The size to give each new segment.
    pub room: usize,
    /// Where else to start new segments, in bytes of the old text.
    pub breaks: Vec<u64>,
}

/// Bytes of the old text that must be replayed, both ends included, and how much they grow.
#[derive(Clone, Copy)]
struct Span {
    first: u64,
    last: u64,
    growth: i64,
}

/// In order, and not overlapping.
pub(crate) fn regions(pending: &Pending, segment_bytes: usize) -> Vec<Region> {
    let layout = pending.layout;
    let ranks_of = |span: &Span| layout.rank_at(span.first)..layout.rank_at(span.last) + 1;
    let mut removed_to = 0;
    let join = |next: &mut Span, span: &mut Span| {
        let shares = next.first >= span.first && ranks_of(next).start < ranks_of(span).end;
        if shares {
            (span.last, span.growth) = (span.last.max(next.last), span.growth + next.growth);
        }
        shares
    };
    // Most spans join the one before, so that millions of edits leave few to sort.
    let mut spans = Vec::<Span>::new();
    let edited = pending.edits.iter().map(|edit| span(layout, edit, &mut removed_to));
    for mut next in edited.chain(appended(pending)) {
        if !spans.last_mut().is_some_and(|span| join(&mut next, span)) {
            spans.push(next);
        }
    }
    spans.sort_by_key(|span| span.first);
    spans.dedup_by(join);
    let mut regions = Vec::<Region>::new();
    for (index, span) in spans.iter().enumerate() {
        let floor = regions.last().map_or(0, |region| region.ranks.end);
        let ceiling = spans.get(index + 1).map_or(usize::MAX, |next| ranks_of(next).start);
        regions.push(region(layout, span, ranks_of(span), floor..ceiling, segment_bytes as u64));
    }
    regions
}

/// New documents follow the last stored byte.
fn appended(Pending { layout, added, .. }: &Pending) -> Option<Span> {
    let rank = layout.segments().len().checked_sub(1).filter(|_| !added.is_empty())?;
    let length = u64::from(layout.segments()[rank].length);
    let last = layout.bytes_before(kakera_block::position(rank, 0)) + length.saturating_sub(1);
    let growth = added.iter().map(|(_, content)| content.bytes as i64).sum();
    Some(Span { first: last, last, growth })
}

/// A byte on each side of an edit is included, since what is there may join it.
fn span(layout: &Layout, edit: &Edit, removed_to: &mut Position) -> Span {
    let Edit { node, verb, .. } = edit;
    let (start, end) = (layout.bytes_before(node.start), layout.bytes_before(node.end));
    let (first, last, added) = match verb {
        Verb::Insert(Place::Before, content) => (start.saturating_sub(1), start, content.bytes),
        Verb::Insert(Place::First, content) => (start, start + 1, content.bytes),
        Verb::Insert(Place::Last, content) => (end - 1, end - 1, content.bytes),
        Verb::Insert(Place::After, content) => (end - 1, end, content.bytes),
        Verb::InsertAttributes(_) => (start, start, 0),
        Verb::Replace(Ok(content), _) => (start.saturating_sub(1), end, content.bytes),
        _ => (start.saturating_sub(1), end, edit.value().map_or(0, str::len)),
    };
    let is_nested = node.start < *removed_to;
    let mut growth = if is_nested { 0 } else { added as i64 };
    let empties = matches!(verb, Verb::Set(_)) && layout.guide().kind(node.path) != Kind::Attribute;
    if !is_nested
        && (empties || matches!(verb, Verb::Delete | Verb::Replace(..) | Verb::DropDocument))
    {
        (growth, *removed_to) = (growth - (end - start) as i64, node.end);
    }
    Span { first, last, growth }
}

fn region(
    layout: &Layout,
    span: &Span,
    mut ranks: Range<usize>,
    within: Range<usize>,
    usual: u64,
) -> Region {
    let segments = layout.segments();
    let newness = SegmentRecord::id;
    let stored: u64 = segments[ranks.clone()].iter().map(|each| u64::from(each.length)).sum();
    let (small, margin) = (usual / SMALL, usual / MARGIN);
    let is_busy = || {
        let touched = newness(&segments[layout.rank_at(span.last)]);
        segments.iter().filter(|each| newness(each) > touched).nth(RECENT - 1).is_none()
    };
    let is_narrow = span.last - span.first + span.growth.max(0) as u64 <= 2 * margin;
    let isolates = stored > small && is_narrow && is_busy();

    let most = if stored <= small { small } else { usual + usual / 4 };
    let bytes =
        absorb(segments, &mut ranks, within, stored.saturating_add_signed(span.growth), most);
    let parts = ((bytes + usual / 2) / usual.max(1)).max(1);
    let room = (bytes.div_ceil(parts) + small).max(usual) as usize;

    let mut breaks = Vec::new();
    if isolates {
        let start = layout.bytes_before(kakera_block::position(ranks.start, 0));
        let length: u64 = segments[ranks.clone()].iter().map(|each| u64::from(each.length)).sum();
        breaks.extend((span.first > start + 2 * margin).then(|| span.first - margin));
        breaks.extend((span.last + 2 * margin < start + length).then(|| span.last + margin));
    }
    Region { ranks, room, breaks }
}

/// Widens `ranks`, which will come to `bytes`, over the neighbours `within` that are not much
/// larger, up to `most` bytes. Gives the new size. As in a binary counter, a byte is rewritten a
/// logarithmic number of times before its segment is full.
pub fn absorb(
    segments: &[SegmentRecord],
    ranks: &mut Range<usize>,
    within: Range<usize>,
    mut bytes: u64,
    most: u64,
) -> u64 {
    loop {
        let fitting = |rank: usize| {
            let length = u64::from(segments.get(rank).filter(|_| within.contains(&rank))?.length);
            (length <= (2 * bytes).max(most / (2 * SMALL)) && bytes + length <= most)
                .then_some(length)
        };
        if let Some(length) = ranks.start.checked_sub(1).and_then(fitting) {
            (ranks.start, bytes) = (ranks.start - 1, bytes + length);
        } else if let Some(length) = fitting(ranks.end) {
            (ranks.end, bytes) = (ranks.end + 1, bytes + length);
        } else {
            return bytes;
        }
    }
}
