//! Deletes the blocks on the catalog's garbage list, in the background.
//!
//! A block is deleted only because a record lists it, never because no record does: a lost or
//! mismatched catalog must not cost the nodes their data.

use std::{collections::BTreeMap, sync::Arc, time::Duration};

use futures::future::join_all;
use kakera_proto::node::{BlockRange, DeleteRequest};
use tokio::{
    sync::oneshot,
    task::JoinHandle,
    time::{Instant, sleep},
};
use tonic::Status;

use crate::{
    Shared, blocking,
    catalog::{GarbageRecord, Pass},
    placement::replicas,
};

const FIRST_RETRY: Duration = Duration::from_millis(250);
const LAST_RETRY: Duration = Duration::from_secs(15);
/// Garbage gathers for this long, since each pass makes every disk sync.
const GATHERING: Duration = Duration::from_millis(250);
/// Nothing tells the leader of the other coordinators' garbage.
const SHARED_PAUSE: Duration = Duration::from_secs(1);
/// A pass ends after this long, so that new garbage and an exit do not wait for a node's backlog.
const LONGEST_PASS: Duration = Duration::from_secs(2);
const RANGES_PER_CALL: usize = 50_000;

/// Stops when dropped.
pub(crate) struct Collector {
    finish: oneshot::Sender<()>,
    task: JoinHandle<()>,
}

impl Collector {
    pub fn start(shared: Arc<Shared>) -> Self {
        let (finish, mut finishing) = oneshot::channel();
        let task = tokio::spawn(async move {
            let mut pause = FIRST_RETRY;
            loop {
                let started = Instant::now();
                let outcome = pass(&shared).await;
                let clean = outcome != Outcome::Failed;
                // The list grows for as long as a node is down, and a pass may go through it all.
                let rest =
                    if clean { Duration::ZERO } else { (started.elapsed() * 10).min(LAST_RETRY) };
                let more = async {
                    shared.catalog.garbage_changed.notified().await;
                    sleep(GATHERING.max(rest)).await;
                };
                tokio::select! {
                    () = more => {}
                    () = async {}, if outcome == Outcome::Unfinished => {}
                    () = sleep(pause.max(rest)), if !clean => {}
                    () = sleep(SHARED_PAUSE.max(rest)), if shared.catalog.is_shared() => {}
                    order = &mut finishing => {
                        if order.is_ok() {
                            shared.catalog.release_spares();
                            pass(&shared).await;
                        }
                        return;
                    }
                }
                pause = if clean { FIRST_RETRY } else { (pause * 2).min(LAST_RETRY) };
            }
        });
        Self { finish, task }
    }

    /// Makes one last pass. What it leaves is collected after the next start.
    pub async fn finish(self) {
        let _ = self.finish.send(());
        if let Err(error) = self.task.await {
            tracing::warn!(%error, "the garbage collector failed");
        }
    }
}

#[derive(Clone, Copy, PartialEq)]
enum Outcome {
    Clean,
    /// Some garbage must be tried again later.
    Failed,
    /// There is more that can be deleted now.
    Unfinished,
}

/// Deletes all that no snapshot can read. Returns false if some of it must be tried again.
#[cfg(test)]
pub(crate) async fn collect(shared: &Shared) -> bool {
    loop {
        match pass(shared).await {
            Outcome::Unfinished => {}
            outcome => return outcome == Outcome::Clean,
        }
    }
}

async fn pass(shared: &Shared) -> Outcome {
    let mut sweep = shared.catalog.sweep.clone().lock_owned().await;
    let (mut pass, started) = (Pass::default(), Instant::now());
    loop {
        let catalog = shared.catalog.clone();
        let next = blocking(move || Ok((catalog.gather(&mut sweep, &mut pass)?, sweep, pass)));
        let Ok(gathered) = next.await else { return Outcome::Failed };
        let page;
        (page, sweep, pass) = gathered;
        let Some(page) = page else {
            return if pass.failed.is_empty() { Outcome::Clean } else { Outcome::Failed };
        };
        let mut by_node = BTreeMap::<u64, Vec<_>>::new();
        page.into_iter().for_each(|each| by_node.entry(each.1.node).or_default().push(each));
        let outcomes = join_all(by_node.iter().map(|(&node, all)| clear(shared, node, all))).await;
        let has_cleared = outcomes.iter().any(Result::is_ok);
        for ((node, records), outcome) in by_node.into_iter().zip(outcomes) {
            if let Err(status) = outcome {
                tracing::debug!(cause = status.message(), "some garbage is left for later");
                sweep.put_off(&mut pass, node, &records[0].0);
            }
        }
        // Only after progress, or every pass might end before it gets past a node that is down.
        if has_cleared && started.elapsed() > LONGEST_PASS {
            return Outcome::Unfinished;
        }
    }
}

/// Deletes some of a node's garbage, and then its records.
async fn clear(
    shared: &Shared,
    node: u64,
    records: &[(String, GarbageRecord)],
) -> Result<(), Status> {
    let ranges = records.iter().flat_map(|(_, record)| &record.ranges);
    let ranges: Vec<_> = ranges.map(|ids| BlockRange { start: ids.start, end: ids.end }).collect();
    // A node that hangs must not hold up the others.
    let deleted = match replicas::are_in_use(shared) && !shared.nodes.is_up(node) {
        true => Err(Status::unavailable("a fragment node is down")),
        false => delete(shared, node, &ranges).await,
    };
    let (catalog, keys) =
        (shared.catalog.clone(), Vec::from_iter(records.iter().map(|(key, _)| key.clone())));
    blocking(move || {
        // The garbage of a node that has been forgotten can never be deleted.
        if deleted.is_err() && catalog.nodes()?.iter().any(|known| known.id == node) {
            return deleted;
        }
        catalog.collected(&keys)
    })
    .await
}

pub(crate) async fn delete(
    shared: &Shared,
    node: u64,
    ranges: &[BlockRange],
) -> Result<(), Status> {
    let node = shared.nodes.get(node).await?;
    let (mut client, target) = shared.nodes.storage(&node);
    for ranges in ranges.chunks(RANGES_PER_CALL) {
        let reply = client.delete(DeleteRequest { target, ranges: ranges.to_vec() }).await;
        reply.map_err(|status| shared.nodes.failure(&node, status))?;
    }
    Ok(())
}
