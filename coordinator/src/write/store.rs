//! The last steps of any write that makes segments: cut them, store their blocks, lay them out.

use std::{collections::HashMap, num::NonZero, ops::Range, sync::Arc, thread};

use futures::{StreamExt, stream};
use kakera_block::{BlockId, Cut, Layout, RawSegment, SegmentRecord, Spool};
use kakera_guide::{Guide, PathId, ValueStats};
use tonic::Status;

use super::upload::Upload;
use crate::{Shared, api::convert::io_status, blocking, placement::replicas::Spread};

/// The block IDs of a write. They rise with its segments, which lets the nodes append.
#[derive(Clone, Copy)]
pub(crate) struct BlockIds {
    first: BlockId,
    fragments: u64,
}

impl BlockIds {
    pub fn new(ids: Range<BlockId>, segments: usize, fragments: usize) -> Result<Self, Status> {
        if (segments * fragments) as u64 > ids.end - ids.start {
            return Err(Status::resource_exhausted(
                "one write cannot make this many blocks; write less at once, or use fewer fragments",
            ));
        }
        Ok(Self { first: ids.start, fragments: fragments as u64 })
    }

    /// `index` is the segment's place among those of the write. Blocks.
    pub fn cut(self, index: usize, segment: &RawSegment, guide: &Guide) -> Result<Cut, Status> {
        let mut next = self.first + index as u64 * self.fragments;
        let next_id = || {
            next += 1;
            next - 1
        };
        let cut = kakera_block::cut(segment, guide, next_id);
        cut.map_err(|error| io_status("cannot compress a block", &error))
    }
}

/// How many segments to cut at once. Each takes several times its size in memory.
pub(crate) fn at_once(segments: usize) -> usize {
    const MOST: usize = 32;
    // Counting the cores reads files, which a small update would notice.
    let cores = || thread::available_parallelism().map_or(1, NonZero::get);
    if segments <= 4 { 4 } else { (2 * cores()).min(MOST) }
}

/// Sends cut segments to their nodes.
pub(crate) struct Storing<'a> {
    pub upload: Upload,
    targets: &'a [Vec<u64>],
    values: Values,
}

/// What the stored segments add to the guide's estimates.
#[derive(Default)]
pub(crate) struct Values(HashMap<PathId, ValueStats>);

impl<'a> Storing<'a> {
    pub fn new(shared: &Arc<Shared>, spread: &'a Spread) -> Self {
        let mut upload = Upload::new(shared.clone());
        upload.outcomes = spread.outcomes.clone();
        Self { upload, targets: &spread.targets, values: Values::default() }
    }

    pub async fn add(&mut self, cut: Cut) -> Result<SegmentRecord, Status> {
        for (path, stats) in &cut.values {
            self.values.0.entry(*path).or_default().merge(stats);
        }
        for block in cut.blocks {
            let nodes = &self.targets[block.fragment as usize];
            if nodes.is_empty() {
                return Err(Status::unavailable(
                    "too few fragment nodes are up to hold a majority of the write's copies",
                ));
            }
            self.upload.outcomes.lock().written.insert(block.fragment);
            self.upload.send(nodes, block).await?;
        }
        Ok(cut.record)
    }

    /// Cuts and stores all of a spool's segments. Each is then handed to `keep`, on another thread.
    pub async fn spool(
        mut self,
        spool: Arc<Spool>,
        guide: Arc<Guide>,
        ids: BlockIds,
        keep: impl Fn(&SegmentRecord, RawSegment) + Clone + Send + 'static,
    ) -> Result<(Vec<SegmentRecord>, Values), Status> {
        let count = spool.len();
        let cut = move |index| {
            let (spool, guide, keep) = (spool.clone(), guide.clone(), keep.clone());
            blocking(move || {
                let failed = |error| io_status("cannot read the write's temporary file", &error);
                let segment = spool.read(index).map_err(failed)?;
                ids.cut(index, &segment, &guide).inspect(|cut| keep(&cut.record, segment))
            })
        };
        let (mut cuts, mut records) =
            (stream::iter(0..count).map(cut).buffered(at_once(count)).boxed(), Vec::new());
        while let Some(cut) = cuts.next().await.transpose()? {
            records.push(self.add(cut).await?);
        }
        Ok((records, self.finish().await?))
    }

    /// Returns once every block is on disk.
    pub async fn finish(self) -> Result<Values, Status> {
        self.upload.finish().await.map(|()| self.values)
    }
}

impl Values {
    pub fn lay_out(self, mut guide: Guide, segments: Vec<SegmentRecord>) -> Result<Layout, Status> {
        for path in 0..guide.size() as PathId {
            let stats = guide.stats_mut(path);
            if stats.count == 0 {
                stats.values = ValueStats::default();
            }
        }
        for (path, stats) in &self.0 {
            guide.stats_mut(*path).values.merge(stats);
        }
        let layout = Layout::new(guide, segments);
        layout.map_err(|error| Status::internal(format!("cannot commit the write: {error}")))
    }
}
