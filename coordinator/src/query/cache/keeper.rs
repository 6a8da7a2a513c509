//! The cache's background work: counting accesses, following writes, and reorganising.

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use kakera_cache::{Fill, Job, View};
use kakera_plan::{Format, Notation};
use tokio::{task::JoinHandle, time::timeout};
use tonic::Status;

use super::{accesses, analyse, version};
use crate::{Shared, blocking, catalog::Snapshot, query};

/// A pause of this length between queries makes the coordinator idle.
const LULL: Duration = Duration::from_millis(300);
/// With no queries, this is how soon the entries that a write has outdated are freed.
const REST: Duration = Duration::from_secs(5);
const BETWEEN_SAVES: Duration = Duration::from_secs(10);

/// Stops when dropped.
pub(crate) struct Keeper {
    shared: Arc<Shared>,
    task: JoinHandle<()>,
}

impl Keeper {
    pub fn start(shared: Arc<Shared>) -> Self {
        Self { task: tokio::spawn(keep(shared.clone())), shared }
    }

    /// Saves the access counts. The catalog is still open.
    pub async fn finish(self) {
        self.task.abort();
        let shared = self.shared.clone();
        let _ = blocking(move || {
            accesses::settle(&shared);
            accesses::save(&shared);
            Ok(())
        })
        .await;
    }
}

impl Drop for Keeper {
    fn drop(&mut self) {
        self.task.abort();
    }
}

async fn keep(shared: Arc<Shared>) {
    let (cache, mut saved) = (&shared.cache, Instant::now());
    loop {
        cache.pending.lock().is_awaited = true;
        let _ = timeout(REST, cache.activity.notified()).await;
        let mut is_idle = false;
        while !is_idle {
            let before = cache.pending.lock().notes;
            let _ = timeout(LULL, cache.activity.notified()).await;
            is_idle = cache.pending.lock().notes == before;
            if let Err(status) = tend(&shared, is_idle).await {
                tracing::debug!(cause = status.message(), "the cache is not reorganised");
            }
            if saved.elapsed() > BETWEEN_SAVES {
                let shared = shared.clone();
                let _ = tokio::task::spawn_blocking(move || accesses::save(&shared)).await;
                saved = Instant::now();
            }
        }
    }
}

/// One round of the work.
pub(crate) async fn tend(shared: &Arc<Shared>, is_idle: bool) -> Result<(), Status> {
    let keeper = shared.clone();
    let decide = move || {
        accesses::settle(&keeper);
        let is_due = keeper.cache.store().is_due_for_reorganising(is_idle);
        let mut jobs = Vec::new();
        for snapshot in follow_writes(&keeper) {
            if is_due {
                let new = keeper.cache.store().reorganise(&version(&snapshot));
                jobs.extend(new.into_iter().map(|job| (snapshot.clone(), job)));
            }
            let unparsed = is_idle.then(|| keeper.cache.store().unparsed(snapshot.lineage));
            if let Some(candidate) = unparsed.flatten() {
                keeper.cache.build_view(&candidate, &snapshot);
            }
        }
        Ok(jobs)
    };
    for (snapshot, job) in blocking(decide).await? {
        carry_out(shared.clone(), snapshot, job).await?;
    }
    Ok(())
}

/// Brings the store up to each collection's current version, and gives those.
pub(super) fn follow_writes(shared: &Shared) -> Vec<Arc<Snapshot>> {
    let collections = shared.cache.store().collections();
    let follow = |(name, lineage): (String, u64)| {
        let snapshot = accesses::current(shared, &name, lineage).ok()?;
        match &snapshot {
            Some(snapshot) => _ = shared.cache.store().advance(&version(snapshot)),
            None => shared.cache.store().forget(lineage),
        }
        snapshot
    };
    collections.into_iter().filter_map(follow).collect()
}

async fn carry_out(shared: Arc<Shared>, snapshot: Arc<Snapshot>, job: Job) -> Result<(), Status> {
    let query = Arc::new(job.query.clone());
    let Some(analysis) = analyse(query, &snapshot, Format::Xml, "", &Notation::default()) else {
        return Ok(());
    };
    let Some((region, answer, cost)) = query::fetch(&shared, &snapshot, &analysis).await? else {
        return Ok(());
    };
    blocking(move || {
        let (cache, at) = (&shared.cache, version(&snapshot));
        let view = View::of(&region, &answer, at.guide, &cache.ledger);
        drop(answer);
        let fill = Fill { region: Some(region), ..Fill::new(&at, &analysis, cost) };
        if let Some(view) = view {
            cache.store().complete(&job, &at, fill, view);
        }
        Ok(())
    })
    .await
}
