//! Tells each node whether it has caught up, so that a rolling update can wait for that.
//!
//! Only the leader tells, so that a node gets one opinion. No coordinator waits for a node to be
//! ready before it calls it, so a whole cluster can start at once.

use std::{sync::Arc, time::Duration};

use futures::future::join_all;
use kakera_proto::node::Standing;
use tokio::time::sleep;
use tonic::Status;

use crate::Shared;

const PAUSE: Duration = Duration::from_secs(1);

/// Never ends. Each address has a loop of its own, so a node that hangs delays no other.
pub(crate) async fn report_readiness(shared: Arc<Shared>) {
    let shared = &*shared;
    let inform = |address| async move {
        loop {
            sleep(PAUSE).await;
            if shared.catalog.is_leader() {
                // A node that cannot be told stays as it is, and `status` says why.
                let _ = tell(shared, address).await;
            }
        }
    };
    let follow_drains = async {
        while shared.catalog.is_shared() {
            sleep(PAUSE).await;
            let _ = shared.nodes.read_drains().await;
        }
    };
    tokio::join!(join_all(shared.nodes.addresses().map(inform)), follow_drains);
}

async fn tell(shared: &Shared, address: usize) -> Result<(), Status> {
    let report = shared.nodes.probe(address).await?;
    // After the answer, so that every write that was committed while the node was down counts.
    shared.catalog.refresh().await?;
    let is_caught_up = is_caught_up(shared, report.node);
    if is_caught_up != report.is_caught_up {
        shared.nodes.tell(address, Standing { run: report.run, is_caught_up }).await?;
    }
    Ok(())
}

/// Whether the node has missed no write, and has the copies of any node whose place it has taken.
fn is_caught_up(shared: &Shared, node: u64) -> bool {
    shared.catalog.placements().iter().all(|(_, placement, partial)| {
        (0..).zip(placement).all(|(fragment, holders)| {
            let behind = partial.iter().filter(|copy| copy.fragment == fragment && copy.is_behind);
            let behind: Vec<_> = behind.map(|copy| copy.node).collect();
            let is_heir = || {
                let mut owners = holders.iter().chain(&behind);
                owners.any(|&owner| shared.nodes.successor(owner) == Some(node))
            };
            // An only copy that was lost cannot be made again, so there is nothing to wait for.
            let has_source = holders.len() + behind.len() > 1;
            holders.contains(&node) || !(behind.contains(&node) || has_source && is_heir())
        })
    })
}
