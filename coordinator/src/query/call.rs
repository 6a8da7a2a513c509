//! One site's subquery, on whichever of its nodes answers. If that one fails or hangs, another runs
//! the subquery again, and what the first has already given is skipped.

use std::{
    future::poll_fn,
    pin::Pin,
    sync::Arc,
    task::{Context, Poll, ready},
};

use futures::{FutureExt, StreamExt, future::BoxFuture};
use kakera_engine::{Chunk, Resume};
use kakera_fragment_node::driver::engine_status;
use kakera_plan::OpId;
use kakera_proto::node::{
    ExecuteRequest, ExecuteResponse, Measurement, Output, Start, Table,
    execute_request::Kind as Request, execute_response::Kind as Message,
    subquery_service_client::SubqueryServiceClient,
};
use prost::Message as _;
use tokio::{
    sync::mpsc,
    time::{Sleep, sleep},
};
use tokio_stream::wrappers::UnboundedReceiverStream;
use tonic::{Code, Status, Streaming};
use tracing::{Instrument, Span};

use super::prepare::Share;
use crate::{
    Shared,
    catalog::Snapshot,
    placement::{nodes::NodeHandle, replicas::Choice},
};

pub(super) struct Call {
    shared: Arc<Shared>,
    snapshot: Arc<Snapshot>,
    start: Start,
    choice: Choice,
    attempt: Attempt,
    /// What another node would have to be sent, and must not give again.
    relayed: Vec<Table>,
    exported: Vec<OpId>,
    resume: Resume,
    /// When to look whether the node has gone silent.
    glance: Option<Pin<Box<Sleep>>>,
    /// Tables that it has yet to give.
    pub exports: usize,
    pub node_bytes: u64,
    pub read_bytes: u64,
    pub measured: Vec<Measurement>,
}

pub(super) enum Reply {
    Table(Table),
    Output(Chunk),
}

struct Attempt {
    node: u64,
    requests: mpsc::UnboundedSender<ExecuteRequest>,
    line: Line,
    _span: Span,
}

type Opened = (NodeHandle, Streaming<ExecuteResponse>);

enum Line {
    Opening(BoxFuture<'static, Result<Box<Opened>, Status>>),
    Open(Box<Opened>),
    Ended,
}

impl Call {
    /// `turn` chooses among the share's nodes.
    pub async fn open(
        shared: &Arc<Shared>,
        snapshot: &Arc<Snapshot>,
        share: &Share,
        start: &Start,
        turn: usize,
    ) -> Result<Self, Status> {
        let choice = Choice::new(&share.nodes, turn);
        let start = Start { subquery: share.encoded.clone(), ..start.clone() };
        let attempt = Attempt::new(shared, snapshot, choice.next(&shared.nodes)?, &start);
        let mut call = Self {
            shared: shared.clone(),
            snapshot: snapshot.clone(),
            start,
            choice,
            attempt,
            relayed: Vec::new(),
            exported: Vec::new(),
            resume: Resume::new(share.is_keyed),
            glance: None,
            exports: share.exports,
            node_bytes: share.encoded.len() as u64,
            read_bytes: 0,
            measured: Vec::new(),
        };
        poll_fn(|context| call.poll_open(context)).await.map(|()| call)
    }

    pub fn relay(&mut self, table: &Table) {
        self.relayed.extend(self.choice.has_several().then(|| table.clone()));
        self.send(Request::Table(table.clone()));
    }

    /// The next table or output, or `None` once the subquery has ended well.
    pub fn poll_reply(&mut self, context: &mut Context<'_>) -> Poll<Result<Option<Reply>, Status>> {
        loop {
            ready!(self.poll_open(context))?;
            let Line::Open(opened) = &mut self.attempt.line else { return Poll::Ready(Ok(None)) };
            match opened.1.poll_next_unpin(context) {
                Poll::Ready(Some(Ok(response))) => {
                    if let Some(reply) = self.accept(response)? {
                        return Poll::Ready(Ok(Some(reply)));
                    }
                }
                Poll::Ready(Some(Err(status))) => {
                    let status = self.shared.nodes.failure(&opened.0, status);
                    self.fail_over(status)?;
                }
                Poll::Ready(None) if self.resume.has_caught_up() => self.attempt.line = Line::Ended,
                Poll::Ready(None) => return Poll::Ready(Err(self.out_of_turn())),
                Poll::Pending => ready!(self.poll_silence(context))?,
            }
        }
    }

    pub fn out_of_turn(&self) -> Status {
        let url = self.shared.nodes.url(self.attempt.node);
        Status::internal(format!("fragment node {url} answered out of turn"))
    }

    fn poll_open(&mut self, context: &mut Context<'_>) -> Poll<Result<(), Status>> {
        while let Line::Opening(opening) = &mut self.attempt.line {
            match opening.poll_unpin(context) {
                Poll::Ready(Ok(opened)) => self.attempt.line = Line::Open(opened),
                Poll::Ready(Err(status)) => self.fail_over(status)?,
                Poll::Pending => ready!(self.poll_silence(context))?,
            }
        }
        Poll::Ready(Ok(()))
    }

    /// Is ready once it has left a node that hangs.
    fn poll_silence(&mut self, context: &mut Context<'_>) -> Poll<Result<(), Status>> {
        while self.choice.has_several() {
            let glance = self.glance.get_or_insert_with(|| Box::pin(sleep(Choice::GLANCE)));
            ready!(glance.poll_unpin(context));
            self.glance = None;
            if self.choice.should_leave(self.attempt.node, &self.shared.nodes) {
                self.choice.leave(self.attempt.node);
                return Poll::Ready(self.start_again());
            }
        }
        Poll::Pending
    }

    fn fail_over(&mut self, status: Status) -> Result<(), Status> {
        let status = node_failure(&self.shared, &self.snapshot, status)?;
        self.choice.fail(self.attempt.node, status)?;
        self.start_again()
    }

    fn start_again(&mut self) -> Result<(), Status> {
        let node = self.choice.next(&self.shared.nodes)?;
        self.shared.metrics.failover();
        self.attempt = Attempt::new(&self.shared, &self.snapshot, node, &self.start);
        self.relayed.clone().into_iter().for_each(|table| self.send(Request::Table(table)));
        self.resume.start_again().map_err(engine_status)
    }

    /// What is new in a message, and is for the caller.
    fn accept(&mut self, response: ExecuteResponse) -> Result<Option<Reply>, Status> {
        self.node_bytes += response.encoded_len() as u64;
        self.read_bytes += response.read_bytes;
        match response.kind {
            Some(Message::Table(table)) if self.exported.contains(&table.operator) => {}
            Some(Message::Table(table)) => {
                self.exported.extend(self.choice.has_several().then_some(table.operator));
                self.exports = self.exports.checked_sub(1).ok_or_else(|| self.out_of_turn())?;
                return Ok(Some(Reply::Table(table)));
            }
            Some(Message::Output(Output { data, marks })) => {
                let chunk = self.resume.pass(Chunk { data, marks }).map_err(engine_status)?;
                if chunk != Chunk::default() {
                    self.choice.forgive();
                    return Ok(Some(Reply::Output(chunk)));
                }
            }
            Some(Message::NeedLayout(_)) => {
                self.send(Request::Layout(self.snapshot.layout.encode().into()));
            }
            Some(Message::Measurements(all)) => self.measured = all.operators,
            None => return Err(self.out_of_turn()),
        }
        Ok(None)
    }

    fn send(&mut self, request: Request) {
        let request = ExecuteRequest { kind: Some(request) };
        self.node_bytes += request.encoded_len() as u64;
        // A call that has failed says so in its replies.
        let _ = self.attempt.requests.send(request);
    }
}

/// A node's failure, if it is the node's. Blocks that were collected meanwhile are on no replica.
pub(super) fn node_failure(
    shared: &Shared,
    snapshot: &Snapshot,
    status: Status,
) -> Result<Status, Status> {
    if status.code() == Code::DataLoss && shared.catalog.may_have_lost(snapshot) {
        return Err(Status::unavailable(format!(
            "the coordinator lost touch with etcd, and the version that it read may be gone: {}",
            status.message()
        )));
    }
    Ok(status)
}

impl Attempt {
    fn new(shared: &Arc<Shared>, snapshot: &Snapshot, node: u64, start: &Start) -> Self {
        let mut start = Start { node, ..start.clone() };
        // The first query of a version saves the node from asking.
        if snapshot.tell(node) {
            start.layout = snapshot.layout.encode().into();
        }
        let (requests, queue) = mpsc::unbounded_channel();
        let _ = requests.send(ExecuteRequest { kind: Some(Request::Start(start)) });
        let (span, shared) =
            (tracing::info_span!("subquery", node = shared.nodes.url(node)), shared.clone());
        let opening = async move {
            let node = shared.nodes.get(node).await?;
            // The query's memory limit bounds a table, and so a message.
            let client = SubqueryServiceClient::new(node.transport.clone());
            let mut client = client.max_decoding_message_size(usize::MAX);
            match client.execute(UnboundedReceiverStream::new(queue)).await {
                Ok(replies) => Ok(Box::new((node, replies.into_inner()))),
                Err(status) => Err(shared.nodes.failure(&node, status)),
            }
        };
        let line = Line::Opening(opening.instrument(span.clone()).boxed());
        Self { node, requests, line, _span: span }
    }
}

impl Drop for Attempt {
    /// An exported span ends when it was last left.
    fn drop(&mut self) {
        self._span.in_scope(|| ());
    }
}
