//! A coordinator that reaches etcd but no node must not keep the others from writing or repairing.

use std::time::Duration;

use tokio::time::sleep;
use tonic::Status;

use super::are_in_use;
use crate::Shared;

const PAUSE: Duration = Duration::from_secs(1);

/// Fails if a write that needs nodes would only hold up the queue.
pub(crate) async fn check_reach(shared: &Shared) -> Result<(), Status> {
    if !(shared.catalog.is_shared() && shared.nodes.up().is_empty()) {
        return Ok(());
    }
    shared.nodes.any().await
}

/// Gives up the lease, and with it the lead and any turn, when the last node is lost. Never ends.
pub(super) async fn step_aside(shared: &Shared) {
    let mut had_nodes = true;
    loop {
        sleep(PAUSE).await;
        let has_nodes = !are_in_use(shared) || check_reach(shared).await.is_ok();
        if had_nodes && !has_nodes {
            tracing::warn!("no fragment node answers, so this coordinator gives up its lease");
            shared.catalog.leave().await;
        }
        had_nodes = has_nodes;
    }
}
