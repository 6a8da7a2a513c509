//! Runs a `Gather`'s ranges on the nodes, several at a time, and gives their replies in order.
//!
//! A lane is one call to one node, which evaluates one range after another. If a node fails or
//! hangs, its range goes on with another replica from where it stopped.

use std::{collections::VecDeque, sync::Arc};

use bytes::Bytes;
use kakera_execute::exchange::{Chunk, Reply, Scatter, SourceId};
use kakera_proto::node::{
    self, Begin, Need, NextRange, RunRequest, RunResponse, need,
    range_service_client::RangeServiceClient, run_request::Kind as Request,
    run_response::Kind as Response,
};
use parking_lot::Mutex;
use prost::Message;
use tokio::{sync::mpsc, task::JoinSet};
use tokio_stream::wrappers::UnboundedReceiverStream;
use tonic::{Status, Streaming};
use tracing::Instrument;

use super::{pages, session::Session};
use crate::{
    placement::{nodes::NodeHandle, replicas::Choice},
    query::call::node_failure,
};

/// The replies that a range may give before its turn. With chunks of up to 384 KiB, this bounds
/// what a query has waiting at 6 MiB a lane.
const WAITING_REPLIES: usize = 16;
const MOST_LANES: usize = 32;

type Replies = mpsc::Sender<Result<Reply, Status>>;

/// Dropping it cancels the calls.
pub(super) struct Scattered {
    work: Arc<Work>,
    ranges: std::iter::Enumerate<std::vec::IntoIter<Bytes>>,
    running: VecDeque<mpsc::Receiver<Result<Reply, Status>>>,
    lanes: usize,
    tasks: JoinSet<()>,
}

struct Work {
    session: Arc<Session>,
    source: SourceId,
    /// The nodes that can run it near its data.
    nodes: Vec<u64>,
    task: Bytes,
    idle: Mutex<Vec<Lane>>,
}

struct Lane {
    node: u64,
    handle: NodeHandle,
    requests: mpsc::UnboundedSender<RunRequest>,
    responses: Streaming<RunResponse>,
}

impl Scattered {
    pub fn new(session: &Arc<Session>, scatter: Scatter) -> Result<Self, Status> {
        let Scatter { source, fragment, task, ranges } = scatter;
        let nodes = session.source(source)?.holders(fragment).to_vec();
        session.note_fragment(source, fragment);
        // The nodes are taken to have as many cores as this machine. One more lane keeps those
        // busy while another waits for a page or for its turn.
        let lanes = ((session.programs.cores + 1) * nodes.len().max(1)).min(MOST_LANES);
        let work = Work { session: session.clone(), source, nodes, task, idle: Mutex::default() };
        Ok(Self {
            work: Arc::new(work),
            ranges: ranges.into_iter().enumerate(),
            running: VecDeque::new(),
            lanes,
            tasks: JoinSet::new(),
        })
    }

    pub async fn next(&mut self) -> Result<Reply, Status> {
        while self.running.len() < self.lanes
            && let Some((turn, range)) = self.ranges.next()
        {
            let ((replies, queue), work) = (mpsc::channel(WAITING_REPLIES), self.work.clone());
            let run = async move {
                let ending = work.run(turn, range, &replies).await;
                let _ = replies.send(ending).await;
            };
            while self.tasks.try_join_next().is_some() {}
            self.tasks.spawn(run.in_current_span());
            self.running.push_back(queue);
        }
        let first = self.running.front_mut().ok_or_else(out_of_turn)?;
        let reply = first.recv().await.ok_or_else(out_of_turn)??;
        if matches!(reply, Reply::Done | Reply::Declined) {
            self.running.pop_front();
        }
        Ok(reply)
    }
}

fn out_of_turn() -> Status {
    Status::internal("a bug in Kakera: a range ended out of turn")
}

impl Work {
    /// Sends the range's results, and gives its ending. `turn` spreads the ranges over the replicas.
    async fn run(&self, turn: usize, range: Bytes, replies: &Replies) -> Result<Reply, Status> {
        let (shared, snapshot) = (&self.session.shared, self.session.source(self.source)?);
        let mut choice = Choice::new(&self.nodes, turn);
        let mut next = NextRange { range, skip: 0 };
        loop {
            let (node, before) = (choice.next(&shared.nodes)?, next.skip);
            let span = tracing::info_span!("subquery", node = shared.nodes.url(node));
            let attempt = self.attempt(node, &mut next, replies).instrument(span);
            let outcome = choice.unless_silent(node, &shared.nodes, attempt).await;
            if next.skip > before {
                choice.forgive();
            }
            match outcome {
                Some(Ok(Ok(ending))) => return Ok(ending),
                Some(Ok(Err(elsewhere))) => return Err(elsewhere),
                Some(Err(status)) => choice.fail(node, node_failure(shared, &snapshot, status)?)?,
                None => choice.leave(node),
            }
            shared.metrics.failover();
        }
    }

    /// The outer error is the node's own. The inner one is not, so no replica would do better.
    async fn attempt(
        &self,
        node: u64,
        next: &mut NextRange,
        replies: &Replies,
    ) -> Result<Result<Reply, Status>, Status> {
        let mut lane = self.lane(node, next).await?;
        loop {
            let response = lane.responses.message().await;
            let response =
                response.map_err(|it| self.session.shared.nodes.failure(&lane.handle, it))?;
            let response = response.ok_or_else(out_of_turn)?;
            self.session.count(|stats| {
                stats.node_bytes += response.encoded_len() as u64;
                stats.read_bytes += response.read_bytes;
            });
            let reply = match response.kind.ok_or_else(out_of_turn)? {
                Response::Need(need) => {
                    match self.supply(need).await {
                        Ok(supply) => self.send(&lane.requests, supply),
                        Err(status) => return Ok(Err(status)),
                    }
                    continue;
                }
                Response::Items(items) => Reply::Items(items.count, items.data),
                Response::Answer(it) => Reply::Answer(Chunk { data: it.data, ends: it.ends }),
                Response::End(end) => {
                    self.idle.lock().push(lane);
                    return Ok(Ok(if end.declined { Reply::Declined } else { Reply::Done }));
                }
            };
            let progress = reply.progress();
            if replies.send(Ok(reply)).await.is_err() {
                return Ok(Err(Status::cancelled("the query was cancelled")));
            }
            next.skip += progress;
        }
    }

    /// A lane to the node that has been sent the range: an idle one, or else a new one.
    async fn lane(&self, node: u64, next: &NextRange) -> Result<Lane, Status> {
        let idle = self.idle.lock().extract_if(.., |lane| lane.node == node).next();
        if let Some(lane) = idle {
            self.send(&lane.requests, Request::Range(next.clone()));
            return Ok(lane);
        }
        let (shared, (requests, queue)) = (&self.session.shared, mpsc::unbounded_channel());
        let handle = shared.nodes.get(node).await?;
        let begin = Begin {
            cluster: shared.nodes.cluster(),
            node,
            task: self.task.clone(),
            memory_limit: shared.config.limits.query_memory,
            sources: self.session.sources_for(node),
        };
        self.send(&requests, Request::Begin(begin));
        self.send(&requests, Request::Range(next.clone()));
        self.session.count(|stats| stats.node_calls += 1);
        // The query's memory limit bounds an item, and so a message.
        let client = RangeServiceClient::new(handle.transport.clone());
        let mut client = client.max_decoding_message_size(usize::MAX);
        match client.run(UnboundedReceiverStream::new(queue)).await {
            Ok(responses) => Ok(Lane { node, handle, requests, responses: responses.into_inner() }),
            Err(status) => Err(shared.nodes.failure(&handle, status)),
        }
    }

    fn send(&self, requests: &mpsc::UnboundedSender<RunRequest>, request: Request) {
        let request = RunRequest { kind: Some(request) };
        self.session.count(|stats| stats.node_bytes += request.encoded_len() as u64);
        // A call that has failed says so in its responses.
        let _ = requests.send(request);
    }

    async fn supply(&self, Need { source, kind }: Need) -> Result<Request, Status> {
        Ok(match kind.ok_or_else(out_of_turn)? {
            need::Kind::Layout(_) => {
                let layout = self.session.source(source)?.layout.encode().into();
                Request::Snapshot(node::Snapshot { layout, ..Default::default() })
            }
            need::Kind::Page(address) => {
                Request::Page(pages::fetch(&self.session, source, address).await?)
            }
            need::Kind::Documents(rank) => {
                Request::Documents(self.session.document_uris(source, rank as usize)?)
            }
        })
    }
}
