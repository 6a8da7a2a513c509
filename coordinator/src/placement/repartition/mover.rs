//! The online move. It works in rounds: each cuts again the segments that have changed since the
//! one before, and the last does so in the writer's turn, and commits.
//!
//! Nothing is visible before that commit, and an intent covers every block that was written. So a
//! move that is dropped, or whose process is killed, leaves only garbage.

use std::{collections::HashMap, mem, ops::Range, sync::Arc};

use futures::{StreamExt, future::try_join, stream};
use kakera_block::{BlockId, BlockRecord, Layout, SegmentRecord};
use kakera_guide::{FragmentId, PathId, PathSet, UNASSIGNED};
use kakera_proto::v1::{RepartitionProgress, RepartitionSummary};
use tonic::Status;

use super::{
    blocks::{Cutter, Recut},
    pace::Pace,
    plan::Plan,
};
use crate::{
    Shared,
    api::convert::stored_workload,
    blocking,
    catalog::{Contents, Intent, Snapshot, Writer},
    write::{
        store::{BlockIds, at_once},
        upload::Upload,
    },
};

pub(crate) struct Move {
    shared: Arc<Shared>,
    plan: Arc<Plan>,
    /// The plan's map, and the paths that writers have added since.
    map: Vec<FragmentId>,
    /// By the source's ID.
    copies: HashMap<BlockId, Moved>,
    intents: Vec<Intent>,
    /// The unused IDs of the last intent.
    ids: Range<BlockId>,
    pace: Pace,
    progress: RepartitionProgress,
    written_bytes: u64,
}

/// A segment whose new blocks are on disk.
struct Moved {
    source: SegmentRecord,
    kept: Vec<BlockRecord>,
    new: Vec<BlockRecord>,
}

impl Move {
    pub fn new(shared: Arc<Shared>, plan: Plan) -> Self {
        Self {
            shared,
            map: plan.proposal.map.clone(),
            plan: Arc::new(plan),
            copies: HashMap::new(),
            intents: Vec::new(),
            ids: 0..0,
            pace: Pace::default(),
            progress: RepartitionProgress::default(),
            written_bytes: 0,
        }
    }

    #[tracing::instrument(name = "move", skip_all)]
    pub async fn run(
        mut self,
        report: impl Fn(RepartitionProgress),
    ) -> Result<RepartitionSummary, Status> {
        if self.plan.changes_nothing() {
            return Ok(RepartitionSummary::default());
        }
        loop {
            if let Some(summary) = self.round(&report).await? {
                return Ok(summary);
            }
        }
    }

    /// Gives the summary if this round committed.
    pub async fn round(
        &mut self,
        report: &impl Fn(RepartitionProgress),
    ) -> Result<Option<RepartitionSummary>, Status> {
        // The turn comes first, since a long write that it waits for may leave much to do.
        let writer = self.shared.catalog.writer(&self.plan.collection).await?;
        let base = writer.existing()?;
        let (mut ranks, stale) = self.compare(&base);
        let length = |&rank: &usize| u64::from(base.layout.segments()[rank].length);
        self.progress.total_bytes =
            self.progress.done_bytes + ranks.iter().map(length).sum::<u64>();
        let slice = self.pace.next(ranks.len());
        let is_last = slice.is_some_and(|slice| ranks.len() <= slice);
        let writer = slice.map(|_| writer);
        ranks.truncate(slice.unwrap_or(usize::MAX));

        let cutter = self.cutter(base).await?;
        try_join(cutter.discard(stale), self.copy(&cutter, &ranks, report)).await?;
        match writer.filter(|_| is_last) {
            Some(writer) => self.commit(writer, cutter).await.map(Some),
            None => Ok(None),
        }
    }

    /// The node and ID of each block that it has made and not discarded.
    #[cfg(test)]
    pub fn written(&self) -> Vec<(u64, BlockId)> {
        let blocks = self.copies.values().flat_map(|moved| &moved.new);
        blocks.map(|block| (self.plan.placement[block.fragment as usize][0], block.id)).collect()
    }

    /// The ranks of the segments with no copy yet, and the blocks of the copies that writers have
    /// made useless.
    fn compare(&mut self, base: &Snapshot) -> (Vec<usize>, Vec<BlockRecord>) {
        let (mut unclaimed, mut ranks) = (mem::take(&mut self.copies), Vec::new());
        for (rank, segment) in base.layout.segments().iter().enumerate() {
            if unclaimed.get(&segment.id()).is_some_and(|moved| moved.source == *segment) {
                self.copies.extend(unclaimed.remove_entry(&segment.id()));
            } else {
                ranks.push(rank);
            }
        }
        (ranks, unclaimed.into_values().flat_map(|moved| moved.new).collect())
    }

    /// Also gives new paths their places in the map.
    async fn cutter(&mut self, base: Arc<Snapshot>) -> Result<Arc<Cutter>, Status> {
        let (shared, plan, map) = (self.shared.clone(), self.plan.clone(), self.map.clone());
        let prepare = blocking(move || {
            check(&plan, &base)?;
            let mut guide = base.layout.guide().clone();
            for path in 0..guide.size() {
                guide.assign(path as PathId, map.get(path).copied().unwrap_or(UNASSIGNED));
            }
            if guide.size() > map.len() {
                kakera_partition::adopt(
                    &mut guide,
                    &stored_workload(&shared.config, &plan.workload),
                );
            }
            Ok(Arc::new(Cutter::new(shared, base, guide, plan.placement.clone())))
        });
        let cutter = prepare.await?;
        let added = self.map.len() as PathId..cutter.guide.size() as PathId;
        self.map.extend(added.map(|path| cutter.guide.fragment(path)));
        Ok(cutter)
    }

    async fn copy(
        &mut self,
        cutter: &Arc<Cutter>,
        ranks: &[usize],
        report: &impl Fn(RepartitionProgress),
    ) -> Result<(), Status> {
        let mut recuts = Vec::new();
        for &rank in ranks {
            recuts.push((cutter.clone(), rank, self.reserve().await?));
        }
        let mut recuts = stream::iter(recuts)
            .map(|(cutter, rank, ids): (Arc<Cutter>, usize, BlockIds)| cutter.recut(rank, ids))
            .buffered(at_once(ranks.len()))
            .boxed();
        let mut upload = Upload::new(self.shared.clone());
        for &rank in ranks {
            let Some(Recut { kept, new }) = recuts.next().await.transpose()? else { break };
            let source = cutter.base.layout.segments()[rank].clone();
            let mut moved = Moved { source, kept, new: Vec::new() };
            for block in new {
                let (fragment, id, pages) = (block.fragment, block.id, block.pages.len() as u32);
                moved.new.push(BlockRecord { fragment, id, pages });
                self.written_bytes += block.pages.iter().map(Vec::len).sum::<usize>() as u64;
                upload.send(&cutter.placement[fragment as usize], block).await?;
            }
            self.progress.done_bytes += u64::from(moved.source.length);
            report(self.progress);
            self.copies.insert(moved.source.id(), moved);
        }
        upload.finish().await
    }

    /// The IDs for one segment's blocks.
    async fn reserve(&mut self) -> Result<BlockIds, Status> {
        let fragments = self.plan.placement.len();
        if self.ids.end - self.ids.start < fragments as u64 {
            let (catalog, plan) = (self.shared.catalog.clone(), self.plan.clone());
            let (intent, ids) = blocking(move || catalog.intend(&plan.placement)).await?;
            self.intents.push(intent);
            self.ids = ids;
        }
        let ids = BlockIds::new(self.ids.clone(), 1, fragments)?;
        self.ids.start += fragments as u64;
        Ok(ids)
    }

    /// The writer goes along, so a commit that has begun is finished even if the client leaves.
    async fn commit(
        &mut self,
        mut writer: Writer,
        cutter: Arc<Cutter>,
    ) -> Result<RepartitionSummary, Status> {
        self.intents.drain(..).for_each(|intent| writer.adopt(intent));
        let (mut copies, workload) = (mem::take(&mut self.copies), self.plan.workload.clone());
        let written_bytes = self.written_bytes;
        let mut summary = RepartitionSummary { moved: true, written_bytes, ..Default::default() };
        blocking(move || {
            let failed = |cause| Status::internal(format!("cannot commit the move: {cause}"));
            let mut segments = Vec::new();
            for segment in cutter.base.layout.segments() {
                let moved = copies.remove(&segment.id());
                let Moved { source, kept, new } =
                    moved.ok_or_else(|| failed("a segment is missing".to_owned()))?;
                summary.kept_blocks += kept.len() as u64;
                summary.new_blocks += new.len() as u64;
                let mut blocks = [kept, new].concat();
                blocks.sort_by_key(|block| block.fragment);
                // An update elsewhere in a document changes its record, and not this segment.
                let documents = segment.documents.clone();
                segments.push(SegmentRecord { blocks, documents, ..source });
            }
            let layout = Layout::new(cutter.guide.clone(), segments);
            writer.commit(Contents {
                layout: layout.map_err(|error| failed(error.to_string()))?,
                placement: cutter.placement.clone(),
                partial: Vec::new(),
                workload,
                schemas: cutter.base.schemas.clone(),
                changed: PathSet::default(),
            })?;
            Ok(summary)
        })
        .await
    }
}

/// The plan must not undo a later move, such as one that drained a node.
fn check(plan: &Plan, base: &Snapshot) -> Result<(), Status> {
    let (then, now) = (plan.layout.guide(), base.layout.guide());
    let stayed = |path| now.stats(path).count == 0 || now.fragment(path) == then.fragment(path);
    let event = if base.lineage != plan.lineage || now.size() < then.size() {
        "was dropped and loaded again"
    } else if base.placement != plan.old_placement || !then.live().all(stayed) {
        "was repartitioned by another call, or gained or lost a copy,"
    } else {
        return Ok(());
    };
    Err(Status::aborted(format!("{} {event} during this move, which changed nothing", base.name)))
}
