//! Carries out a change: cuts segments on every core, streams their blocks to the nodes, commits.

use std::{collections::HashSet, ops::Range, sync::Arc};

use futures::{StreamExt, future::try_join_all, stream};
use kakera_block::{Cut, RawSegment, SegmentRecord, Spool};
use kakera_guide::{Guide, PathId, PathSet, ROOT, ValueStats};
use kakera_proto::v1::{CollectionInfo, Schema, WorkloadQuery};
use tonic::Status;

use super::{
    rewrite,
    store::{BlockIds, Storing, Values, at_once},
};
use crate::{
    Shared,
    api::convert::io_status,
    blocking,
    catalog::{Contents, Snapshot, Writer},
    placement::replicas::Spread,
};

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

/// What one new segment is made of: neighbours among the stored ones, and then an appended one.
#[derive(Clone)]
struct Source {
    ranks: Range<usize>,
    spooled: Option<usize>,
}

/// What is the same for every segment of an edit.
struct Cutter {
    shared: Arc<Shared>,
    base: Option<Arc<Snapshot>>,
    spool: Option<Spool>,
    guide: Arc<Guide>,
    removed: HashSet<String>,
    /// The ranks of the segments that begin inside a removed document, in order.
    inside_removed: Vec<usize>,
}

struct Outcome {
    ranks: Range<usize>,
    /// Absent if nothing is left.
    cut: Option<Cut>,
    /// The stored segments that lost documents, before and after.
    shrunk: Vec<(RawSegment, RawSegment)>,
    appended_bytes: u64,
}

impl Edit {
    /// `progress` hears the appended bytes that are stored, and their total.
    #[tracing::instrument(name = "store", skip_all)]
    pub async fn apply(
        self,
        shared: &Arc<Shared>,
        mut progress: impl FnMut(u64, u64),
    ) -> Result<CollectionInfo, Status> {
        let Self {
            mut writer,
            mut base,
            mut guide,
            placement,
            workload,
            schemas,
            removed,
            mut appended,
        } = self;
        let stale = stale_fingerprints(base.as_deref(), &removed, appended.as_mut());
        // Appending only raises counts and removing only lowers them, so each shows in the guide.
        let with_appended = counts(&guide);
        let before = base.as_ref().map(|base| counts(base.layout.guide())).unwrap_or_default();
        let partial = base.as_ref().map(|base| base.partial.clone()).unwrap_or_default();
        let mut spread = Spread::new(shared, placement, partial);
        let goes_whole = |base: &mut Arc<Snapshot>| {
            removed.len() as u64 == base.layout.guide().stats(ROOT).count
        };
        if let Some(base) = base.take_if(goes_whole) {
            subtract_all(&mut guide, base.layout.guide());
        }
        let segments = base.as_ref().map_or(&[][..], |base| base.layout.segments());
        let touched: Vec<_> = rewrite::touched(segments, &removed).collect();
        let sources = sources(segments, &touched, appended.as_ref(), shared.config.segment_bytes);
        let cutter = Arc::new(Cutter {
            shared: shared.clone(),
            base,
            spool: appended,
            guide: Arc::new(guide),
            removed,
            inside_removed: touched.iter().filter(|each| !each.1).map(|each| each.0).collect(),
        });
        let (guide, mut segments, values) = loop {
            let targets = spread.targets.clone();
            let ids;
            (ids, writer) = blocking(move || Ok((writer.intend(&targets)?, writer))).await?;
            let ids = BlockIds::new(ids, sources.len(), spread.targets.len())?;
            let work = cutter.store(sources.clone(), ids, &spread, &mut progress);
            match spread.attempt(work).await? {
                Ok(stored) => break stored,
                Err(retry) => spread.retry(retry),
            }
            writer.abandon();
        };
        drop(cutter);
        let (placement, partial) = spread.settle();

        // The writer goes along, so a commit that has begun is finished even if the client leaves.
        blocking(move || {
            kakera_block::forget_fingerprints(&mut segments, &stale);
            let layout = values.lay_out(Arc::unwrap_or_clone(guide), segments)?;
            let after = counts(layout.guide());
            let differs = |&path: &usize| {
                before.get(path) != with_appended.get(path)
                    || with_appended.get(path) != after.get(path)
            };
            let changed: PathSet =
                (0..after.len()).filter(differs).map(|path| path as PathId).collect();
            writer.commit(Contents { layout, placement, partial, workload, schemas, changed })
        })
        .await
    }
}

/// The fingerprints of the files that lose a document, and are not loaded again.
fn stale_fingerprints(
    base: Option<&Snapshot>,
    removed: &HashSet<String>,
    appended: Option<&mut Spool>,
) -> HashSet<u64> {
    let records =
        base.filter(|_| !removed.is_empty()).into_iter().flat_map(|it| it.layout.records());
    let gone = records.filter(|record| removed.contains(&record.name));
    let mut stale: HashSet<_> = gone.map(|record| record.fingerprint).collect();
    for record in appended.into_iter().flat_map(Spool::documents_mut) {
        stale.remove(&record.fingerprint);
    }
    stale
}

/// Each segment that is written takes its small neighbours along, so that many small loads and
/// drops do not leave many small segments.
fn sources(
    segments: &[SegmentRecord],
    touched: &[(usize, bool)],
    appended: Option<&Spool>,
    segment_bytes: usize,
) -> Vec<Source> {
    let (mut sources, end, most) = (Vec::<Source>::new(), segments.len(), segment_bytes as u64);
    let floor = |sources: &[Source]| sources.last().map_or(0, |source| source.ranks.end);
    for &(rank, _) in touched {
        let (mut ranks, floor) = (rank..rank + 1, floor(&sources));
        if rank >= floor {
            let bytes = segments[rank].length.into();
            kakera_edit::absorb(segments, &mut ranks, floor..end, bytes, most);
            sources.push(Source { ranks, spooled: None });
        }
    }
    let Some(spool) = appended else { return sources };
    let mut ranks = end..end;
    kakera_edit::absorb(segments, &mut ranks, floor(&sources)..end, spool.bytes(), most);
    for index in 0..spool.len() {
        sources
            .push(Source { ranks: std::mem::replace(&mut ranks, end..end), spooled: Some(index) });
    }
    sources
}

impl Cutter {
    /// Gives the next version's guide and segments, once the new blocks are on disk.
    async fn store(
        self: &Arc<Self>,
        sources: Vec<Source>,
        ids: BlockIds,
        spread: &Spread,
        mut progress: impl FnMut(u64, u64),
    ) -> Result<(Arc<Guide>, Vec<SegmentRecord>, Values), Status> {
        let segments = self.base.as_ref().map_or(&[][..], |base| base.layout.segments());
        let mut kept: Vec<_> = segments.iter().cloned().map(Some).collect();
        let (mut stored, total) = (0, self.spool.as_ref().map_or(0, Spool::bytes));
        let (mut guide, cutter, at_once) =
            (self.guide.clone(), self.clone(), at_once(sources.len()));
        let mut outcomes = stream::iter(sources.into_iter().enumerate())
            .map(move |(index, source): (usize, Source)| cutter.clone().cut(ids, index, source))
            .buffered(at_once)
            .boxed();
        let mut storing = Storing::new(&self.shared, spread);
        while let Some(outcome) = outcomes.next().await.transpose()? {
            for (before, after) in outcome.shrunk {
                before.subtract_from(Arc::make_mut(&mut guide));
                after.add_to(Arc::make_mut(&mut guide));
            }
            let record = match outcome.cut {
                Some(cut) => Some(storing.add(cut).await?),
                None => None,
            };
            kept[outcome.ranks.clone()].fill(None);
            match kept[outcome.ranks].first_mut() {
                Some(place) => *place = record,
                None => kept.push(record),
            }
            if outcome.appended_bytes > 0 {
                stored += outcome.appended_bytes;
                progress(stored, total);
            }
        }
        Ok((guide, kept.into_iter().flatten().collect(), storing.finish().await?))
    }

    async fn cut(
        self: Arc<Self>,
        ids: BlockIds,
        index: usize,
        source: Source,
    ) -> Result<Outcome, Status> {
        let Source { ranks, spooled } = source;
        let mut pages = Vec::new();
        if let Some(base) = &self.base {
            let fetches = ranks.clone().map(|rank| rewrite::fetch(&self.shared, base, rank));
            pages = try_join_all(fetches).await?;
        }
        blocking(move || {
            let (mut segment, mut shrunk, mut appended_bytes) = (RawSegment::default(), vec![], 0);
            for ((rank, pages), base) in ranks.clone().zip(pages).zip(self.base.iter().cycle()) {
                let before = rewrite::join(base, rank, &pages)?;
                let keep_inherited = self.inside_removed.binary_search(&rank).is_err();
                let after = before
                    .retain_documents(keep_inherited, |each| !self.removed.contains(&each.name));
                if after.len() < before.len() {
                    shrunk.push((before, after.clone()));
                }
                segment.extend(after, &self.guide);
            }
            if let Some((spool, index)) = self.spool.as_ref().zip(spooled) {
                let failed = |error| io_status("cannot read the load's temporary file", &error);
                let appended = spool.read(index).map_err(failed)?;
                appended_bytes = appended.len() as u64;
                segment.extend(appended, &self.guide);
            }
            let cut = (!segment.is_empty()).then(|| ids.cut(index, &segment, &self.guide));
            Ok(Outcome { ranks, cut: cut.transpose()?, shrunk, appended_bytes })
        })
        .await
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
