//! Streams blocks to the nodes: one call to each node that gets any, all at once.

use std::{collections::HashMap, sync::Arc};

use bytes::Bytes;
use futures::{StreamExt, TryFutureExt};
use kakera_block::Block;
use kakera_proto::node::{Page, WriteRequest};
use kakera_transport::pages::Packer;
use parking_lot::Mutex;
use tokio::{sync::mpsc, task::JoinSet};
use tokio_stream::wrappers::ReceiverStream;
use tonic::Status;
use tracing::Instrument;

use crate::{Shared, api::convert::task_status, placement::replicas::Outcomes};

const QUEUED_MESSAGES: usize = 4;

/// Each call ends with the number of pages that its node stored.
type Calls = JoinSet<Result<u64, Status>>;

/// Dropping it cancels the calls.
pub(crate) struct Upload {
    shared: Arc<Shared>,
    lanes: HashMap<u64, (Packer, mpsc::Sender<Vec<Page>>)>,
    calls: Calls,
    sent: u64,
    /// Whether to call a node where it last answered, without first asking if it is still there.
    /// That saves a round trip, and is for writes that cost little to make again.
    pub is_hasty: bool,
    /// Whether the blocks are copies, to replace any that the node has.
    pub is_repair: bool,
    /// Where to note the nodes that fail.
    pub outcomes: Arc<Mutex<Outcomes>>,
}

impl Upload {
    pub fn new(shared: Arc<Shared>) -> Self {
        let (lanes, calls, outcomes) = Default::default();
        Self { shared, lanes, calls, sent: 0, is_hasty: false, is_repair: false, outcomes }
    }

    /// Waits while one of `nodes` is behind.
    pub async fn send(&mut self, nodes: &[u64], block: Block) -> Result<(), Status> {
        let pages: Vec<_> = block.pages.into_iter().map(Bytes::from).collect();
        for &node in nodes {
            let (packer, queue) = self.lanes.entry(node).or_insert_with(|| {
                let (queue, runs) = mpsc::channel(QUEUED_MESSAGES);
                let outcomes = self.outcomes.clone();
                let call = write(self.shared.clone(), node, (self.is_hasty, self.is_repair), runs);
                let call = call.inspect_err(move |_| _ = outcomes.lock().failed.insert(node));
                self.calls.spawn(call.in_current_span());
                (Packer::default(), queue)
            });
            for (number, page) in (0..).zip(&pages) {
                for run in packer.push(block.id, number, page.clone()) {
                    enqueue(queue, run, &mut self.calls).await?;
                }
            }
            self.sent += pages.len() as u64;
        }
        Ok(())
    }

    /// Returns once every block is on its nodes' disks.
    pub async fn finish(mut self) -> Result<(), Status> {
        for (packer, queue) in self.lanes.values_mut() {
            if let Some(run) = packer.take() {
                enqueue(queue, run, &mut self.calls).await?;
            }
        }
        self.lanes.clear();
        let mut stored = 0;
        while let Some(call) = self.calls.join_next().await {
            stored += call.map_err(task_status)??;
        }
        if stored == self.sent { Ok(()) } else { Err(cut_short()) }
    }
}

/// Every queue is still open here, so a call that ends has failed, and its status says why.
async fn enqueue(
    queue: &mpsc::Sender<Vec<Page>>,
    run: Vec<Page>,
    calls: &mut Calls,
) -> Result<(), Status> {
    tokio::select! {
        Ok(()) = queue.send(run) => Ok(()),
        Some(call) = calls.join_next() => call.map_err(task_status)?.and(Err(cut_short())),
        else => Err(cut_short()),
    }
}

async fn write(
    shared: Arc<Shared>,
    node: u64,
    (is_hasty, repair): (bool, bool),
    runs: mpsc::Receiver<Vec<Page>>,
) -> Result<u64, Status> {
    let node = match is_hasty {
        true => shared.nodes.get(node).or_else(|_| shared.nodes.reach(node)).await?,
        false => shared.nodes.reach(node).await?,
    };
    let (mut client, target) = shared.nodes.storage(&node);
    let messages =
        ReceiverStream::new(runs).map(move |pages| WriteRequest { target, pages, repair });
    match client.write(messages).await {
        Ok(reply) => Ok(reply.into_inner().pages),
        Err(status) => Err(shared.nodes.failure(&node, status)),
    }
}

fn cut_short() -> Status {
    Status::unavailable("a fragment node stored only part of what it was sent; nothing was changed")
}
