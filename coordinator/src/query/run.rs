//! One run of a plan. Every node gets its subquery at once, on one call. The coordinator relays
//! the tables that they need of each other, and then passes on or merges what they emit.

use std::{
    future::poll_fn,
    sync::Arc,
    task::{Context, Poll},
};

use futures::future::try_join_all;
use kakera_block::Node;
use kakera_engine::{Cancel, Chunk, Evaluation, Limits, Merger, NoBlocks, Progress, Rows};
use kakera_fragment_node::driver::{advance, engine_status};
use kakera_plan::{COORDINATOR, Measured, Site};
use kakera_proto::node::{Measurement, Start, Table};
use tonic::Status;
use tracing::Instrument;

use super::{
    call::{Call, Reply},
    local::Local,
    prepare::Prepared,
};
use crate::{Shared, catalog::Snapshot};

pub(super) struct Run {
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
    pub measured: Vec<(Site, Measured)>,
    merging: Option<tracing::Span>,
    _cancel: Cancel,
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
        // The same turn for every share puts them on different nodes.
        let turn = fastrand::usize(..);
        let open = |share| Call::open(&shared, &snapshot, share, &start, turn);
        let calls = try_join_all(prepared.shares.iter().map(open)).await?;
        let (limits, _cancel) = Limits::new(memory_limit);
        let (source, measured) = (Source::Nothing, Vec::new());
        let mut run = Self {
            snapshot,
            prepared,
            calls,
            source,
            cached: Vec::new(),
            listed: None,
            measured,
            merging: None,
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
        for (call, share) in self.calls.iter_mut().zip(&self.prepared.shares) {
            if share.imports.binary_search(&table.operator).is_ok() {
                call.relay(table);
            }
        }
    }

    /// The next table from any node. A node sends all its tables before any output, so none is
    /// held up by output that is not yet wanted.
    fn poll_table(&mut self, context: &mut Context<'_>) -> Poll<Result<Table, Status>> {
        for call in self.calls.iter_mut().filter(|call| call.exports > 0) {
            match call.poll_reply(context)? {
                Poll::Ready(Some(Reply::Table(table))) => return Poll::Ready(Ok(table)),
                Poll::Ready(_) => return Poll::Ready(Err(call.out_of_turn())),
                Poll::Pending => {}
            }
        }
        Poll::Pending
    }

    async fn output(&mut self, index: usize) -> Result<Option<Chunk>, Status> {
        let call = &mut self.calls[index];
        match poll_fn(|context| call.poll_reply(context)).await? {
            None => Ok(None),
            Some(Reply::Output(chunk)) => Ok(Some(chunk)),
            Some(Reply::Table(_)) => Err(call.out_of_turn()),
        }
    }

    /// Bytes that have passed between the coordinator and the nodes.
    pub fn node_bytes(&self) -> u64 {
        self.calls.iter().map(|call| call.node_bytes).sum()
    }

    pub fn read_bytes(&self) -> u64 {
        self.calls.iter().map(|call| call.read_bytes).sum()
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
                    None => match self
                        .merging
                        .get_or_insert_with(|| tracing::info_span!("merge"))
                        .in_scope(|| merger.merge())
                    {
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
            let site = self.prepared.shares[index].site;
            let own = |Measurement { operator, rows, bytes, nanos }| {
                (site, Measured { operator, rows, bytes, nanos })
            };
            self.measured.extend(self.calls[index].measured.drain(..).map(own));
        }
        Ok(())
    }
}
