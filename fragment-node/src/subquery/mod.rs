//! Runs this node's share of queries.

pub mod driver;
mod metrics;
mod pages;
mod ranges;
#[cfg(test)]
mod tests;
pub mod threads;

use std::{collections::VecDeque, sync::Arc, time::Instant};

use futures::{StreamExt, stream, stream::BoxStream};
use kakera_block::Layout;
use kakera_engine::{Cancel, Chunk, Emitter, Evaluation, Limits, Progress};
use kakera_model::memory::Pool;
use kakera_plan::{Measured, Subquery};
use kakera_proto::node::{
    ExecuteRequest, ExecuteResponse, Measurement, Measurements, NeedLayout, Output, Start, Table,
    execute_request::Kind as Request, execute_response::Kind as Reply,
    range_service_server::RangeServiceServer, subquery_service_server::SERVICE_NAME,
};
use kakera_transport::with_direct_route;
use parking_lot::Mutex;
use tonic::{Status, Streaming, service::Routes};

pub use self::pages::LocalPages;
use self::{
    driver::{advance, engine_status},
    metrics::Metrics,
    pages::{PageCache, Pages},
};
use crate::Shared;

#[derive(Clone)]
pub(crate) struct Service(Arc<State>);

struct State {
    shared: Arc<Shared>,
    cache: Arc<PageCache>,
    layouts: Mutex<Layouts>,
    pool: Mutex<Pool>,
    metrics: Option<Metrics>,
}

/// The layouts of the snapshots that were queried last, the latest first.
#[derive(Default)]
struct Layouts(VecDeque<(u64, Arc<Layout>)>);

impl Layouts {
    fn get(&mut self, snapshot: u64) -> Option<Arc<Layout>> {
        let found = self.0.remove(self.0.iter().position(|entry| entry.0 == snapshot)?)?;
        self.0.push_front(found.clone());
        Some(found.1)
    }

    fn insert(&mut self, snapshot: u64, layout: Arc<Layout>) {
        const MOST: usize = 256;
        const MOST_BYTES: usize = 64 << 20;
        let mut bytes = 0;
        self.0.truncate(MOST);
        self.0.retain(|(id, layout)| {
            bytes += layout.weight();
            *id != snapshot && bytes <= MOST_BYTES
        });
        self.0.push_front((snapshot, layout));
    }
}

impl Service {
    pub fn new(shared: Arc<Shared>) -> Self {
        let store = shared.clone();
        let stored = Box::new(move |block, number| store.page(block, number));
        let cache = Arc::new(PageCache::new(shared.config.page_cache_bytes, stored));
        let metrics = Metrics::new(&cache);
        let (layouts, pool) = (Mutex::default(), Mutex::new(Pool::new(0)));
        Self(Arc::new(State { shared, cache, layouts, pool, metrics }))
    }

    pub fn local_pages(&self) -> LocalPages {
        LocalPages(self.0.cache.clone())
    }

    pub fn add_to(self, routes: Routes) -> Routes {
        let path = format!("/{SERVICE_NAME}/Execute");
        // The query's memory limit bounds a table, and so a message.
        let ranges = RangeServiceServer::new(self.clone()).max_decoding_message_size(usize::MAX);
        let routes = routes.add_service(ranges);
        with_direct_route(routes, &path, usize::MAX, move |call| {
            self.clone().execute(call.into_inner())
        })
    }

    async fn execute(
        self,
        mut requests: Streaming<ExecuteRequest>,
    ) -> Result<BoxStream<'static, Result<ExecuteResponse, Status>>, Status> {
        let Request::Start(start) = next(&mut requests).await? else { return Err(out_of_turn()) };
        self.0.shared.check_identity(start.cluster, start.node)?;
        let (limits, cancel) = Limits::new(start.memory_limit);
        self.0.metrics.iter().for_each(|metrics| metrics.active.add(1, &[]));
        let call = Call {
            state: self.0.clone(),
            pages: Arc::new(Pages::new(self.0.cache.clone())),
            requests,
            start,
            limits,
            measured: Vec::new(),
            _cancel: cancel,
        };
        // The work runs as the response is read, so a slow reader holds it back, and dropping
        // the response ends it.
        let replies =
            stream::try_unfold((Box::new(call), Stage::Starting), async |(mut call, stage)| {
                let step = call.step(stage).await;
                let step = step.inspect_err(|status| call.state.shared.notice(status))?;
                let read_bytes = call.pages.take_read_bytes();
                if let Some(metrics) = call.state.metrics.as_ref().filter(|_| read_bytes > 0) {
                    metrics.read_bytes.add(read_bytes, &[]);
                }
                // A last search that found nothing to emit may still have read pages.
                let empty = || (Reply::Output(Output::default()), Stage::Ended);
                Ok(step.or((read_bytes > 0).then(empty)).map(|(reply, stage)| {
                    (ExecuteResponse { kind: Some(reply), read_bytes }, (call, stage))
                }))
            });
        Ok(replies.boxed())
    }
}

struct Call {
    state: Arc<State>,
    pages: Arc<Pages>,
    requests: Streaming<ExecuteRequest>,
    start: Start,
    limits: Limits,
    measured: Vec<Measured>,
    _cancel: Cancel,
}

impl Drop for Call {
    fn drop(&mut self) {
        self.state.metrics.iter().for_each(|metrics| metrics.active.add(-1, &[]));
    }
}

enum Stage {
    Starting,
    AwaitingLayout,
    Evaluating(Box<Evaluation>),
    Emitting(Box<Emitter>, Measured),
    Reporting,
    Ended,
}

impl Call {
    /// Works up to the next reply.
    async fn step(&mut self, mut stage: Stage) -> Result<Option<(Reply, Stage)>, Status> {
        loop {
            stage = match stage {
                Stage::Starting if !self.start.layout.is_empty() => {
                    Stage::Evaluating(self.evaluation(self.learn(&self.start.layout)?)?)
                }
                Stage::Starting => match self.state.layouts.lock().get(self.start.snapshot) {
                    Some(layout) => Stage::Evaluating(self.evaluation(layout)?),
                    None => {
                        return Ok(Some((Reply::NeedLayout(NeedLayout {}), Stage::AwaitingLayout)));
                    }
                },
                Stage::AwaitingLayout => Stage::Evaluating(self.await_layout().await?),
                Stage::Evaluating(evaluation) => match advance(evaluation).await? {
                    (evaluation, Progress::Export(operator, data)) => {
                        let table = Table { operator, data: data.into() };
                        return Ok(Some((Reply::Table(table), Stage::Evaluating(evaluation))));
                    }
                    (mut evaluation, Progress::Done) => {
                        self.measured = evaluation.take_measured();
                        let measured = Measured { operator: Measured::EMIT, ..Measured::default() };
                        let emitter = evaluation.into_emitter().map_err(engine_status)?;
                        emitter.map_or(Stage::Reporting, |emitter| {
                            Stage::Emitting(Box::new(emitter), measured)
                        })
                    }
                    (mut evaluation, _) => {
                        let Request::Table(table) = next(&mut self.requests).await? else {
                            return Err(out_of_turn());
                        };
                        evaluation.receive(table.operator, &table.data).map_err(engine_status)?;
                        Stage::Evaluating(evaluation)
                    }
                },
                Stage::Emitting(emitter, measured) if emitter.is_done() => {
                    self.measured.push(Measured { rows: emitter.emitted(), ..measured });
                    Stage::Reporting
                }
                Stage::Emitting(mut emitter, mut measured) => {
                    if measured.nanos > 0 {
                        tokio::task::yield_now().await;
                    }
                    let started = Instant::now();
                    let Chunk { data, marks } = emitter.next_chunk().map_err(engine_status)?;
                    measured.nanos += started.elapsed().as_nanos() as u64;
                    measured.bytes += (data.len() + marks.len()) as u64;
                    if !(data.is_empty() && marks.is_empty()) {
                        return Ok(Some((
                            Reply::Output(Output { data, marks }),
                            Stage::Emitting(emitter, measured),
                        )));
                    }
                    Stage::Emitting(emitter, measured)
                }
                Stage::Reporting if self.start.analyze => {
                    let wire = |&Measured { operator, rows, bytes, nanos }| Measurement {
                        operator,
                        rows,
                        bytes,
                        nanos,
                    };
                    let operators = self.measured.iter().map(wire).collect();
                    return Ok(Some((
                        Reply::Measurements(Measurements { operators }),
                        Stage::Ended,
                    )));
                }
                Stage::Reporting | Stage::Ended => return Ok(None),
            };
        }
    }

    fn evaluation(&self, layout: Arc<Layout>) -> Result<Box<Evaluation>, Status> {
        let subquery = Subquery::decode(&self.start.subquery).ok_or_else(|| {
            Status::internal("the subquery cannot be read; run one version of Kakera everywhere")
        })?;
        let pages = self.pages.clone();
        Ok(Box::new(Evaluation::new(Arc::new(subquery), None, layout, pages, self.limits.clone())))
    }

    fn learn(&self, encoded: &[u8]) -> Result<Arc<Layout>, Status> {
        let layout =
            Layout::decode(encoded).map_err(|error| Status::internal(error.to_string()))?;
        let layout = Arc::new(layout);
        self.state.layouts.lock().insert(self.start.snapshot, layout.clone());
        Ok(layout)
    }

    /// Tables may arrive before the layout does.
    async fn await_layout(&mut self) -> Result<Box<Evaluation>, Status> {
        let mut early = Vec::new();
        let encoded = loop {
            match next(&mut self.requests).await? {
                Request::Layout(encoded) => break encoded,
                Request::Table(table) => early.push(table),
                Request::Start(_) => return Err(out_of_turn()),
            }
        };
        let mut evaluation = self.evaluation(self.learn(&encoded)?)?;
        for table in early {
            evaluation.receive(table.operator, &table.data).map_err(engine_status)?;
        }
        Ok(evaluation)
    }
}

async fn next(requests: &mut Streaming<ExecuteRequest>) -> Result<Request, Status> {
    let request = requests.message().await?.and_then(|request| request.kind);
    request.ok_or_else(|| Status::cancelled("the coordinator gave the query up"))
}

fn out_of_turn() -> Status {
    Status::internal("a message of the subquery came out of turn")
}
