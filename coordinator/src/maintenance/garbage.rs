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

use crate::{Shared, blocking, placement::replicas};

const FIRST_RETRY: Duration = Duration::from_millis(250);
const LAST_RETRY: Duration = Duration::from_secs(15);
/// Garbage gathers for this long, since each pass makes every disk sync.
const GATHERING: Duration = Duration::from_millis(250);
/// Nothing tells the leader of the other coordinators' garbage.
const SHARED_PAUSE: Duration = Duration::from_secs(1);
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
                let clean = collect(&shared).await;
                // The list grows for as long as a node is down, and each pass goes through it all.
                let rest =
                    if clean { Duration::ZERO } else { (started.elapsed() * 10).min(LAST_RETRY) };
                let more = async {
                    shared.catalog.garbage_changed.notified().await;
                    sleep(GATHERING.max(rest)).await;
                };
                tokio::select! {
                    () = more => {}
                    () = sleep(pause.max(rest)), if !clean => {}
                    () = sleep(SHARED_PAUSE.max(rest)), if shared.catalog.is_shared() => {}
                    order = &mut finishing => {
                        if order.is_ok() {
                            shared.catalog.release_spares();
                            collect(&shared).await;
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

/// Deletes all that no snapshot can read. Returns false if some of it must be tried again.
pub(crate) async fn collect(shared: &Shared) -> bool {
    let mut by_node = BTreeMap::<u64, (Vec<String>, Vec<BlockRange>)>::new();
    let catalog = shared.catalog.clone();
    let Ok(garbage) = blocking(move || catalog.gather()).await else { return false };
    for (key, record) in garbage {
        let (keys, ranges) = by_node.entry(record.node).or_default();
        keys.push(key);
        ranges
            .extend(record.ranges.iter().map(|ids| BlockRange { start: ids.start, end: ids.end }));
    }
    let passes = by_node.into_iter().map(|(node, (keys, ranges))| async move {
        // A node that hangs must not hold up the others' next pass.
        if replicas::are_in_use(shared) && !shared.nodes.is_up(node) {
            return Err(Status::unavailable("a fragment node is down"));
        }
        delete(shared, node, &ranges).await?;
        let catalog = shared.catalog.clone();
        blocking(move || catalog.collected(keys)).await
    });
    let mut clean = true;
    for status in join_all(passes).await.into_iter().filter_map(Result::err) {
        tracing::debug!(cause = status.message(), "some garbage is left for later");
        clean = false;
    }
    clean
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
