//! One run of a plan. Every node gets its subquery at once, on one call. The coordinator relays
//! the tables that they need of each other, and then passes on or merges what they emit.

use std::{
    future::poll_fn,
    sync::Arc,
    task::{Context, Poll, ready},
};

use futures::{StreamExt, future::try_join_all};
use kakera_block::Node;
use kakera_engine::{Cancel, Chunk, Evaluation, Limits, Merger, NoBlocks, Progress, Rows};
use kakera_fragment_node::driver::{advance, engine_status};
use kakera_plan::{COORDINATOR, Measured, Site};
use kakera_proto::node::{
    ExecuteRequest, ExecuteResponse, Measurement, Output, Start, Table,
    execute_request::Kind as Request, execute_response::Kind as Reply,
    subquery_service_client::SubqueryServiceClient,
};
use prost::Message;
use tokio::sync::mpsc;
use tokio_stream::wrappers::UnboundedReceiverStream;
use tonic::{Status, Streaming};
use tracing::Instrument;

use super::{
    local::Local,
    prepare::{Prepared, Share},
};
use crate::{Shared, catalog::Snapshot, nodes::NodeHandle};

pub(super) struct Run {
    shared: Arc<Shared>,
    /// Held to the end, so that its blocks are not collected.
    pub snapshot: Arc<Snapshot>,
    pub prepared: Arc<Prepared>,
    /// One for each of the plan's shares.
    calls: Vec<Call>,
    source: Source,
    /// Answers from cached views, which are merged with what the nodes emit.
    cached: Vec<Local>,
    /// The result's nodes, if the plan lists them.
    pub listed: Option<Vec<Node>>,
    pub node_bytes: u64,
    pub read_bytes: u64,
    pub measured: Vec<(Site, Measured)>,
    _cancel: Cancel,
}

struct Call {
    node: NodeHandle,
    requests: mpsc::UnboundedSender<ExecuteRequest>,
    replies: Streaming<ExecuteResponse>,
    /// Tables that it has yet to send.
    exports: usize,
    ended: bool,
}

/// Where the answer's chunks come from.
enum Source {
    Nothing,
    Rows(Rows),
    One(usize),
    /// These calls, and then the cached parts.
    Merged(Vec<usize>, Merger),
}

impl Run {
    /// Returns once all the tables are exchanged, and only the answer is left to stream.
    pub async fn start(
        shared: Arc<Shared>,
        snapshot: Arc<Snapshot>,
        prepared: Arc<Prepared>,
        analyze: bool,
    ) -> Result<Self, Status> {
        let memory_limit = shared.config.limits.query_memory;
        let start = Start {
            cluster: shared.nodes.cluster(),
            snapshot: snapshot.id,
            memory_limit,
            analyze,
            ..Start::default()
        };
        let calls =
            try_join_all(prepared.shares.iter().map(|share| open(&shared, share, &start))).await?;
        let node_bytes = prepared.shares.iter().map(|share| share.encoded.len() as u64).sum();
        let (limits, _cancel) = Limits::new(memory_limit);
        let (source, measured) = (Source::Nothing, Vec::new());
        let mut run = Self {
            shared,
            snapshot,
            prepared,
            calls,
            source,
            cached: Vec::new(),
            listed: None,
            node_bytes,
            read_bytes: 0,
            measured,
            _cancel,
        };
        run.source = run.exchange(limits).instrument(tracing::info_span!("exchange")).await?;
        Ok(run)
    }

    async fn exchange(&mut self, limits: Limits) -> Result<Source, Status> {
        let (answer, listed) = (self.prepared.plan.answer.table(), self.prepared.plan.listed);
        let kept = answer.or(listed);
        let (subquery, layout) = (self.prepared.local.clone(), self.snapshot.layout.clone());
        let mut local =
            Box::new(Evaluation::new(subquery, kept, layout, Arc::new(NoBlocks), limits));
        loop {
            let progress;
            (local, progress) = advance(local).await?;
            if let Progress::Export(operator, data) = progress {
                self.relay(&Table { operator, data: data.into() });
            } else if self.calls.iter().any(|call| call.exports > 0) {
                let table = poll_fn(|context| self.poll_table(context)).await?;
                self.relay(&table);
                if local.needs(table.operator) {
                    local.receive(table.operator, &table.data).map_err(engine_status)?;
                }
            } else {
                break;
            }
        }
        self.measured.extend(local.take_measured().into_iter().map(|each| (COORDINATOR, each)));
        self.listed = listed.map(|table| local.nodes(table)).transpose().map_err(engine_status)?;
        if let Some(table) = answer {
            return Ok(Source::Rows(local.into_rows(table).map_err(engine_status)?));
        }
        let emitting = self.emitting();
        Ok(match emitting[..] {
            [] => Source::Nothing,
            [only] => Source::One(only),
            _ => Source::Merged(emitting.clone(), Merger::new(emitting.len())),
        })
    }

    fn emitting(&self) -> Vec<usize> {
        (0..self.calls.len()).filter(|&index| self.prepared.shares[index].emits).collect()
    }

    /// The plan and the parts must be keyed.
    pub fn merged_with(self, cached: Vec<Local>) -> Self {
        let emitting = self.emitting();
        let merger = Merger::new(emitting.len() + cached.len());
        Self { source: Source::Merged(emitting, merger), cached, ..self }
    }

    fn relay(&mut self, table: &Table) {
        for index in 0..self.calls.len() {
            if self.prepared.shares[index].imports.binary_search(&table.operator).is_ok() {
                self.send(index, Request::Table(table.clone()));
            }
        }
    }

    fn send(&mut self, index: usize, request: Request) {
        let request = ExecuteRequest { kind: Some(request) };
        self.node_bytes += request.encoded_len() as u64;
        // A call that has failed says so in its replies.
        let _ = self.calls[index].requests.send(request);
    }

    /// The next table from any node. A node sends all its tables before any output, so none is
    /// held up by output that is not yet wanted.
    fn poll_table(&mut self, context: &mut Context<'_>) -> Poll<Result<Table, Status>> {
        for index in 0..self.calls.len() {
            if self.calls[index].exports > 0
                && let Poll::Ready(reply) = self.poll_reply(index, context)?
            {
                self.calls[index].exports -= 1;
                return Poll::Ready(match reply {
                    Some(Reply::Table(table)) => Ok(table),
                    _ => Err(self.out_of_turn(index)),
                });
            }
        }
        Poll::Pending
    }

    /// The node's next table or output, or `None` once its call has ended well.
    fn poll_reply(
        &mut self,
        index: usize,
        context: &mut Context<'_>,
    ) -> Poll<Result<Option<Reply>, Status>> {
        while !self.calls[index].ended {
            let call = &mut self.calls[index];
            let reply = ready!(call.replies.poll_next_unpin(context)).transpose();
            let reply = reply.map_err(|status| self.shared.nodes.failure(&call.node, status))?;
            self.node_bytes += reply.as_ref().map_or(0, |reply| reply.encoded_len() as u64);
            self.read_bytes += reply.as_ref().map_or(0, |reply| reply.read_bytes);
            match reply.and_then(|reply| reply.kind) {
                None => call.ended = true,
                Some(Reply::NeedLayout(_)) => {
                    self.send(index, Request::Layout(self.snapshot.layout.encode().into()))
                }
                Some(Reply::Measurements(all)) => {
                    let site = self.prepared.shares[index].site;
                    let own = |Measurement { operator, rows, bytes, nanos }| {
                        (site, Measured { operator, rows, bytes, nanos })
                    };
                    self.measured.extend(all.operators.into_iter().map(own));
                }
                reply => return Poll::Ready(Ok(reply)),
            }
        }
        Poll::Ready(Ok(None))
    }

    async fn output(&mut self, index: usize) -> Result<Option<Chunk>, Status> {
        match poll_fn(|context| self.poll_reply(index, context)).await? {
            None => Ok(None),
            Some(Reply::Output(Output { data, marks })) => Ok(Some(Chunk { data, marks })),
            Some(_) => Err(self.out_of_turn(index)),
        }
    }

    fn out_of_turn(&self, index: usize) -> Status {
        Status::internal(format!(
            "fragment node {} answered out of turn",
            self.calls[index].node.url
        ))
    }

    /// The next packed chunk of the answer.
    pub async fn next(&mut self) -> Result<Option<Chunk>, Status> {
        loop {
            let (input, origin) = match &mut self.source {
                Source::Nothing => return Ok(None),
                Source::Rows(rows) => return Ok(rows.next()),
                &mut Source::One(index) => return self.output(index).await,
                Source::Merged(_, merger) if merger.is_done() => return Ok(None),
                Source::Merged(indexes, merger) => match merger.hungry() {
                    Some(input) => {
                        (input, indexes.get(input).copied().ok_or_else(|| input - indexes.len()))
                    }
                    None => match merger.merge() {
                        Some(chunk) => return Ok(Some(chunk)),
                        None => continue,
                    },
                },
            };
            let chunk = match origin {
                Ok(call) => self.output(call).await?,
                Err(part) => self.cached[part].next().await?,
            };
            if let Source::Merged(_, merger) = &mut self.source {
                merger.feed(input, chunk).map_err(engine_status)?;
            }
        }
    }

    /// Reads every call to its end, for the measurements.
    pub async fn finish(&mut self) -> Result<(), Status> {
        for index in 0..self.calls.len() {
            while self.output(index).await?.is_some() {}
        }
        Ok(())
    }
}

async fn open(shared: &Shared, share: &Share, start: &Start) -> Result<Call, Status> {
    let node = shared.nodes.get(share.node).await?;
    let (requests, queue) = mpsc::unbounded_channel();
    let start = Start { node: node.id, subquery: share.encoded.clone(), ..start.clone() };
    let _ = requests.send(ExecuteRequest { kind: Some(Request::Start(start)) });
    // The query's memory limit bounds a table, and so a message.
    let mut client =
        SubqueryServiceClient::new(node.transport.clone()).max_decoding_message_size(usize::MAX);
    let span = tracing::info_span!("subquery", node = node.url);
    match client.execute(UnboundedReceiverStream::new(queue)).instrument(span).await {
        Ok(replies) => Ok(Call {
            node,
            requests,
            replies: replies.into_inner(),
            exports: share.exports,
            ended: false,
        }),
        Err(status) => Err(shared.nodes.failure(&node, status)),
    }
}
