//! Carries out a change: cuts segments on every core, streams their blocks to the nodes, commits.

use std::{
    collections::{HashMap, HashSet},
    num::NonZero,
    sync::Arc,
    thread,
};

use futures::{StreamExt, stream};
use kakera_block::{BlockId, Cut, Layout, RawSegment, SegmentRecord, Spool};
use kakera_guide::{Guide, PathId, PathSet, ROOT, ValueStats};
use kakera_proto::v1::{CollectionInfo, Schema, WorkloadQuery};
use tonic::Status;

use super::{rewrite, upload::Upload};
use crate::{
    Shared, blocking,
    catalog::{Contents, Snapshot, Writer},
    convert::io_status,
};

/// Each segment in the pipeline takes several times its size in memory.
const MOST_AT_ONCE: usize = 32;

pub(super) struct Edit {
    pub writer: Writer,
    pub base: Option<Arc<Snapshot>>,
    /// Counts the base and the appended segments, and gives every path a fragment.
    pub guide: Guide,
    pub placement: Vec<Vec<u64>>,
    pub workload: Vec<WorkloadQuery>,
    pub schemas: Vec<Schema>,
    /// Names of documents in the base.
    pub removed: HashSet<String>,
    pub appended: Option<Spool>,
}

/// Where a new segment comes from.
enum Source {
    Stored { base: Arc<Snapshot>, rank: usize, keep_inherited: bool },
    Spooled(Arc<Spool>, usize),
}

/// What is the same for every segment of an edit.
struct Cutter {
    guide: Arc<Guide>,
    removed: HashSet<String>,
}

struct Outcome {
    /// Absent if nothing is left of a stored segment.
    cut: Option<Cut>,
    /// A stored segment's rank, and the segment before and after.
    replaced: Option<(usize, RawSegment, RawSegment)>,
}

impl Edit {
    /// `progress` hears the appended bytes that are stored, and their total.
    #[tracing::instrument(name = "store", skip_all)]
    pub async fn apply(
        self,
        shared: &Arc<Shared>,
        mut progress: impl FnMut(u64, u64),
    ) -> Result<CollectionInfo, Status> {
        let Self { mut writer, base, mut guide, placement, workload, schemas, removed, appended } =
            self;
        // Appending only raises counts and removing only lowers them, so each shows in the guide.
        let with_appended = counts(&guide);
        let before = base.as_ref().map(|base| counts(base.layout.guide())).unwrap_or_default();
        let (mut kept, mut sources) = (Vec::new(), Vec::new());
        match base {
            Some(base) if removed.len() as u64 == base.layout.guide().stats(ROOT).count => {
                subtract_all(&mut guide, base.layout.guide());
            }
            Some(base) => {
                kept = base.layout.segments().iter().cloned().map(Some).collect();
                let touched = rewrite::touched(base.layout.segments(), &removed);
                sources.extend(touched.map(|(rank, keep_inherited)| Source::Stored {
                    base: base.clone(),
                    rank,
                    keep_inherited,
                }));
            }
            None => {}
        }
        let (mut stored, total) = (0, appended.as_ref().map_or(0, Spool::bytes));
        if let Some(spool) = appended.map(Arc::new) {
            sources.extend((0..spool.len()).map(|index| Source::Spooled(spool.clone(), index)));
        }

        let nodes = placement.clone();
        let (ids, writer) = blocking(move || Ok((writer.intend(&nodes)?, writer))).await?;
        // IDs rise with the segments, which lets the nodes append.
        let stride = placement.len() as u64;
        if sources.len() as u64 * stride > ids.end - ids.start {
            return Err(Status::resource_exhausted(
                "one write cannot make this many blocks; load less at once, or use fewer fragments",
            ));
        }

        let mut guide = Arc::new(guide);
        let cutter = Arc::new(Cutter { guide: guide.clone(), removed });
        let cores = thread::available_parallelism().map_or(1, NonZero::get);
        let mut outcomes = stream::iter(sources.into_iter().zip(0..))
            .map(move |(source, index): (Source, u64)| {
                cutter.clone().cut(shared.clone(), source, ids.start + index * stride)
            })
            .buffered((2 * cores).min(MOST_AT_ONCE))
            .boxed();
        let mut upload = Upload::new(shared.clone());
        let mut values = HashMap::<PathId, ValueStats>::new();
        while let Some(Outcome { cut, replaced }) = outcomes.next().await.transpose()? {
            let mut record = None;
            if let Some(cut) = cut {
                for (path, stats) in &cut.values {
                    values.entry(*path).or_default().merge(stats);
                }
                for block in cut.blocks {
                    upload.send(&placement[block.fragment as usize], block).await?;
                }
                record = Some(cut.record);
            }
            if let Some((rank, before, after)) = replaced {
                before.subtract_from(Arc::make_mut(&mut guide));
                after.add_to(Arc::make_mut(&mut guide));
                kept[rank] = record;
            } else {
                stored += record.as_ref().map_or(0, |record| u64::from(record.length));
                progress(stored, total);
                kept.push(record);
            }
        }
        drop(outcomes);
        upload.finish().await?;

        // The writer goes along, so a commit that has begun is finished even if the client leaves.
        blocking(move || {
            let layout = lay_out(Arc::unwrap_or_clone(guide), values, kept)?;
            let after = counts(layout.guide());
            let differs = |&path: &usize| {
                before.get(path) != with_appended.get(path)
                    || with_appended.get(path) != after.get(path)
            };
            let changed: PathSet =
                (0..after.len()).filter(differs).map(|path| path as PathId).collect();
            writer.commit(Contents { layout, placement, workload, schemas, changed })
        })
        .await
    }
}

impl Cutter {
    async fn cut(
        self: Arc<Self>,
        shared: Arc<Shared>,
        source: Source,
        first_id: BlockId,
    ) -> Result<Outcome, Status> {
        match source {
            Source::Spooled(spool, index) => {
                let work = move || {
                    let failed = |error| io_status("cannot read the load's temporary file", &error);
                    let segment = spool.read(index).map_err(failed)?;
                    Ok(Outcome { cut: self.blocks(&segment, first_id)?, replaced: None })
                };
                blocking(work).await
            }
            Source::Stored { base, rank, keep_inherited } => {
                let pages = rewrite::fetch(&shared, &base, rank).await?;
                let work = move || {
                    let before = rewrite::join(&base, rank, &pages)?;
                    let keep = |name: &String| !self.removed.contains(name);
                    let after = before.retain_documents(keep_inherited, |each| keep(&each.name));
                    let cut = self.blocks(&after, first_id)?;
                    Ok(Outcome { cut, replaced: Some((rank, before, after)) })
                };
                blocking(work).await
            }
        }
    }

    fn blocks(&self, segment: &RawSegment, mut id: BlockId) -> Result<Option<Cut>, Status> {
        if segment.is_empty() {
            return Ok(None);
        }
        let next_id = || {
            id += 1;
            id - 1
        };
        let cut = kakera_block::cut(segment, &self.guide, next_id);
        cut.map(Some).map_err(|error| io_status("cannot compress a block", &error))
    }
}

fn counts(guide: &Guide) -> Vec<u64> {
    (0..guide.size() as PathId).map(|path| guide.stats(path).count).collect()
}

/// When every stored document goes, the old guide says what they held, and no block is read.
fn subtract_all(guide: &mut Guide, old: &Guide) {
    for path in old.live() {
        let (stats, old) = (guide.stats_mut(path), old.stats(path));
        stats.count -= old.count;
        stats.bytes -= old.bytes;
        stats.tagged -= old.tagged;
        stats.values = ValueStats::default();
    }
}

fn lay_out(
    mut guide: Guide,
    values: HashMap<PathId, ValueStats>,
    segments: Vec<Option<SegmentRecord>>,
) -> Result<Layout, Status> {
    for (path, stats) in &values {
        guide.stats_mut(*path).values.merge(stats);
    }
    let layout = Layout::new(guide, segments.into_iter().flatten().collect());
    layout.map_err(|error| Status::internal(format!("cannot commit the write: {error}")))
}
