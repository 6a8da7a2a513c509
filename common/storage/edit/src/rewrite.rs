//! Makes a transaction's new segments, holding one stored segment at a time.

use std::{collections::HashMap, ops::Range};

use kakera_block::{
    BuildOptions, Builder, Layout, Medium, Node, RawSegment, Replay, SegmentRecord, Spool,
};
use kakera_guide::{Guide, PathSet};
use kakera_xml::Limits;

use crate::{
    Change, Result,
    editor::{Editor, Mark, Marks},
    pending::Pending,
    regions::regions,
};

/// Reads the stored segment of a rank.
pub(crate) type Source<'a> = dyn FnMut(usize) -> Result<RawSegment> + 'a;

pub struct Options<'a> {
    pub sizes: BuildOptions,
    pub limits: &'a Limits,
    /// Whether to note what [`Splice::parents`] and [`Splice::subtrees`] give.
    pub marks: bool,
    /// Whether the changes are the user's own list, so that a message can say which one is wrong.
    pub numbers_changes: bool,
}

pub struct Rewritten {
    /// Exact for the new contents. New paths have no fragment yet.
    pub guide: Guide,
    /// The new segments, in order.
    pub spool: Spool,
    /// The paths on which a node came, went or changed.
    pub changed: PathSet,
    pub splice: Splice,
}

/// Where the new segments go among the old.
pub struct Splice {
    /// The ranks of each run of old segments, and the new ones that take its place.
    runs: Vec<(Range<usize>, Range<usize>)>,
    marks: Marks,
}

pub fn rewrite(
    layout: &Layout,
    mut changes: Vec<Change>,
    options: &Options,
    spool: impl Medium,
    mut source: impl FnMut(usize) -> Result<RawSegment>,
) -> Result<Rewritten> {
    let pending = Pending::new(layout, &mut changes, options)?;
    let builder = Builder::new(layout.guide().clone(), options.sizes, spool);
    let mut editor = Editor::new(&pending, builder, &mut source, options.marks);
    let runs = replay_runs(&pending, &mut editor, options.sizes.segment_bytes);
    let (builder, changed, marks) = editor.finish();
    // A failing disk stops the builder too, and is the truer cause.
    let (guide, spool) = match runs {
        Ok(_) => builder.finish()?,
        Err(error) => return Err({ builder }.check_spool().map_or_else(Into::into, |()| error)),
    };
    Ok(Rewritten { guide, spool, changed, splice: Splice { runs: runs?, marks } })
}

/// A run is a region, widened to start and end between tags, and over every node whose path or
/// namespaces turn out to change.
fn replay_runs(
    pending: &Pending,
    editor: &mut Editor,
    segment_bytes: usize,
) -> Result<Vec<(Range<usize>, Range<usize>)>> {
    let (guide, count) = (pending.layout.guide(), pending.layout.segments().len());
    let start_within = |editor: &mut Editor, ranks: Range<usize>| -> Result<_> {
        for rank in ranks.rev() {
            let segment = editor.read(rank)?;
            if segment.starts_between_tags(guide) {
                return Ok(Some((rank, segment)));
            }
        }
        Ok(None)
    };
    let mut regions = regions(pending, segment_bytes).into_iter().peekable();
    let mut runs = Vec::new();
    if count == 0 {
        editor.add_documents()?;
        runs.push((0..0, 0..editor.suspend()?));
    }
    let mut next_run = match regions.peek() {
        Some(region) => start_within(editor, 0..region.ranks.start + 1)?,
        None => None,
    };
    while let Some((first, mut segment)) = next_run.take() {
        let (mut replay, first_new) = (Replay::new(guide), editor.resume(first, &segment));
        let (mut rank, mut end) = (first, regions.peek().map_or(0, |next| next.ranks.end));
        loop {
            if let Some(region) = regions.next_if(|region| region.ranks.start <= rank) {
                end = end.max(region.ranks.end);
                editor.aim(region);
            }
            editor.retire(&segment);
            replay.feed(rank, &segment, &mut |event| editor.accept(event))?;
            rank += 1;
            if rank == count {
                editor.add_documents()?;
                break;
            }
            if rank >= end && replay.is_between_tags() && editor.is_settled() {
                let Some(next) = regions.peek() else { break };
                next_run = start_within(editor, rank..next.ranks.start + 1)?;
                if next_run.is_some() {
                    break;
                }
                end = next.ranks.end;
            }
            segment = editor.read(rank)?;
        }
        runs.push((first..rank, first_new..editor.suspend()?));
    }
    Ok(runs)
}

impl Splice {
    /// `new` has a record for each segment of the spool.
    pub fn apply(&self, old: &[SegmentRecord], new: Vec<SegmentRecord>) -> Vec<SegmentRecord> {
        let (mut all, mut new, mut done) = (Vec::new(), new.into_iter(), 0);
        for (ranks, made) in &self.runs {
            all.extend_from_slice(&old[done..ranks.start]);
            let first = all.len();
            all.extend(new.by_ref().take(made.len()));
            keep_origins(&old[ranks.clone()], &mut all[first..]);
            done = ranks.end;
        }
        all.extend_from_slice(&old[done..]);
        all
    }

    /// In the new layout, the elements and documents whose name, attributes or children changed.
    pub fn parents(&self, layout: &Layout) -> Vec<Node> {
        self.nodes(&self.marks.parents, layout)
    }

    /// In the new layout, the outermost elements that are new or have a new path.
    pub fn subtrees(&self, layout: &Layout) -> Vec<Node> {
        self.nodes(&self.marks.subtrees, layout)
    }

    fn nodes(&self, marks: &[Mark], layout: &Layout) -> Vec<Node> {
        let (mut ranks, mut rank, mut done) = (Vec::new(), 0, 0);
        for (old, new) in &self.runs {
            rank += old.start - done;
            ranks.extend(rank..rank + new.len());
            (rank, done) = (rank + new.len(), old.end);
        }
        let mut nodes: Vec<_> = marks.iter().filter_map(|mark| mark.node(&ranks, layout)).collect();
        nodes.sort_unstable_by_key(|node| node.start);
        nodes.dedup_by_key(|node| node.start);
        nodes
    }
}

/// A replay gives the builder only a document's name, so the rest of its record is copied over.
fn keep_origins(old: &[SegmentRecord], new: &mut [SegmentRecord]) {
    let old = old.iter().flat_map(|segment| &segment.documents);
    let old: HashMap<_, _> = old.map(|record| (record.name.as_str(), record)).collect();
    for record in new.iter_mut().flat_map(|segment| &mut segment.documents) {
        if let Some(before) = old.get(record.name.as_str()) {
            record.prolog = before.prolog.clone();
            record.fingerprint = before.fingerprint;
        }
    }
}
