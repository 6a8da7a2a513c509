//! Evaluates parts of programs range by range, and gives single pages to the coordinator.

use std::{
    cell::{Cell, RefCell},
    rc::Rc,
    sync::Arc,
};

use bytes::Bytes;
use futures::{StreamExt, stream, stream::BoxStream};
use kakera_block::{BlockId, Layout, Position, page::Page, rank_of};
use kakera_engine::Source;
use kakera_execute::exchange::{Cluster, Host, Link, Reply, SourceId, serve};
use kakera_guide::FragmentId;
use kakera_model::{
    Error, Result, Text,
    memory::{self, Pool},
};
use kakera_proto::node::{
    AnswerChunk, DocumentUris, FetchRequest, FetchResponse, Items, Need, NextRange, PageAddress,
    RangeEnd, RunRequest, RunResponse, Snapshot, need, range_service_server::RangeService,
    run_request::Kind as Request, run_response::Kind as Response,
};
use tokio::{runtime::Handle, sync::mpsc};
use tonic::{Status, Streaming};

use super::{
    Service, State,
    pages::Pages,
    threads::{self, Cancel},
};
use crate::store_status;

/// The messages that wait for the connection.
const QUEUE: usize = 2;

type Responses = mpsc::Sender<std::result::Result<RunResponse, Status>>;

/// One call, as its thread sees it.
struct Lane {
    state: Arc<State>,
    pages: Pages,
    runtime: Handle,
    requests: RefCell<Streaming<RunRequest>>,
    responses: Responses,
    sources: Vec<Snapshot>,
    /// The first range follows the task at once, so it may come before a layout that was asked for.
    early_range: Cell<Option<NextRange>>,
    /// The URIs that were asked for last, and their collection.
    documents: RefCell<(SourceId, DocumentUris)>,
}

#[tonic::async_trait]
impl RangeService for Service {
    type RunStream = BoxStream<'static, std::result::Result<RunResponse, Status>>;

    async fn run(
        &self,
        request: tonic::Request<Streaming<RunRequest>>,
    ) -> std::result::Result<tonic::Response<Self::RunStream>, Status> {
        let mut requests = request.into_inner();
        let Some(Request::Begin(begin)) = requests.message().await?.and_then(|it| it.kind) else {
            return Err(super::out_of_turn());
        };
        self.0.shared.check_identity(begin.cluster, begin.node)?;
        let (state, runtime, cancel) = (self.0.clone(), Handle::current(), Cancel::default());
        let ((responses, queue), is_cancelled) = (mpsc::channel(QUEUE), cancel.flag());
        threads::start(move || {
            let pool = state.pool(begin.memory_limit);
            let lane = Rc::new(Lane {
                pages: Pages::new(state.cache.clone()),
                state,
                runtime,
                requests: RefCell::new(requests),
                responses,
                sources: begin.sources,
                early_range: Cell::default(),
                documents: RefCell::default(),
            });
            lane.count_as_active(1);
            let work = || serve(&begin.task, lane.clone());
            if let Err(error) = memory::within(&pool, pool.limit(), is_cancelled, work) {
                let status = threads::status(&error, error.to_string());
                lane.state.shared.notice(&status);
                let _ = lane.responses.blocking_send(Err(status));
            }
            lane.count_as_active(-1);
        })?;
        // Dropping the response ends the work.
        let responses = stream::unfold((queue, cancel), async |(mut queue, cancel)| {
            Some((queue.recv().await?, (queue, cancel)))
        });
        Ok(tonic::Response::new(responses.boxed()))
    }

    async fn fetch(
        &self,
        request: tonic::Request<FetchRequest>,
    ) -> std::result::Result<tonic::Response<FetchResponse>, Status> {
        let FetchRequest { cluster, node, page } = request.into_inner();
        let (shared, PageAddress { block, number, .. }) =
            (self.0.shared.clone(), page.unwrap_or_default());
        shared.check_identity(cluster, node)?;
        let read = move || {
            let stored = shared.page(block, number).map_err(store_status).and_then(|stored| {
                stored.filter(|stored| Page::is_intact(block, number, stored)).ok_or_else(|| {
                    let page = format!("page {number} of block {block:#x}");
                    Status::data_loss(format!("{page} is damaged or missing"))
                })
            });
            stored.inspect_err(|status| shared.notice(status))
        };
        let data = tokio::task::spawn_blocking(read).await.map_err(|_| threads::lost())??;
        Ok(tonic::Response::new(FetchResponse { data: data.into() }))
    }
}

impl State {
    /// The memory that all evaluations here share. The coordinator sets its size.
    fn pool(&self, bytes: u64) -> Pool {
        let (mut pool, bytes) = (self.pool.lock(), usize::try_from(bytes).unwrap_or(usize::MAX));
        if pool.limit() != bytes {
            *pool = Pool::new(bytes);
        }
        pool.clone()
    }
}

fn out_of_turn() -> Error {
    Error::bug("a message of the task came out of turn")
}

impl Lane {
    fn count_as_active(&self, change: i64) {
        self.state.metrics.iter().for_each(|metrics| metrics.active.add(change, &[]));
    }

    fn tell(&self, response: Response) -> Result<()> {
        let read_bytes = self.pages.take_read_bytes();
        if let Some(metrics) = self.state.metrics.as_ref().filter(|_| read_bytes > 0) {
            metrics.read_bytes.add(read_bytes, &[]);
        }
        let response = RunResponse { kind: Some(response), read_bytes };
        self.responses.blocking_send(Ok(response)).map_err(|_| Error::stopped())
    }

    /// `None` once the coordinator has nothing more to say.
    fn listen(&self) -> Option<Request> {
        let mut requests = self.requests.borrow_mut();
        self.runtime.block_on(async {
            tokio::select! {
                request = requests.message() => request.ok()??.kind,
                () = self.responses.closed() => None,
            }
        })
    }

    fn ask(&self, source: SourceId, what: need::Kind) -> Result<Request> {
        self.tell(Response::Need(Need { source, kind: Some(what) }))?;
        loop {
            match self.listen().ok_or_else(Error::stopped)? {
                Request::Range(next) => self.early_range.set(Some(next)),
                answer => return Ok(answer),
            }
        }
    }

    fn source(&self, source: SourceId) -> Result<&Snapshot> {
        self.sources.get(source as usize).ok_or_else(|| Error::bug("a task has no such collection"))
    }
}

impl Host for Lane {
    fn layout(&self, source: SourceId) -> Result<Arc<Layout>> {
        let Snapshot { id, layout, .. } = self.source(source)?;
        if let Some(known) = self.state.layouts.lock().get(*id) {
            return Ok(known);
        }
        let encoded = match layout.is_empty() {
            false => layout.clone(),
            true => match self.ask(source, need::Kind::Layout(true))? {
                Request::Snapshot(snapshot) => snapshot.layout,
                _ => return Err(out_of_turn()),
            },
        };
        let layout = Arc::new(Layout::decode(&encoded).map_err(Error::bug)?);
        self.state.layouts.lock().insert(*id, layout.clone());
        Ok(layout)
    }

    fn page(
        &self,
        source: SourceId,
        fragment: FragmentId,
        block: BlockId,
        number: u32,
    ) -> Result<Page> {
        if self.source(source)?.fragments.contains(&fragment) {
            return self.pages.page(block, number).map_err(Error::damaged);
        }
        self.state.cache.borrowed_page((block, number), || {
            match self.ask(source, need::Kind::Page(PageAddress { fragment, block, number }))? {
                Request::Page(stored) => {
                    Page::decode(block, number, &stored).map_err(Error::damaged)
                }
                _ => Err(out_of_turn()),
            }
        })
    }

    fn document_uri(&self, source: SourceId, start: Position) -> Result<Option<Text>> {
        let find = |(of, known): &(SourceId, DocumentUris)| {
            let index = known.starts.binary_search(&start).ok().filter(|_| *of == source)?;
            known.uris.get(index).map(Text::from)
        };
        if let Some(uri) = find(&self.documents.borrow()) {
            return Ok(Some(uri));
        }
        let rank = rank_of(start) as u64;
        let Request::Documents(uris) = self.ask(source, need::Kind::Documents(rank))? else {
            return Err(out_of_turn());
        };
        self.documents.replace((source, uris));
        Ok(find(&self.documents.borrow()))
    }

    fn cluster(&self) -> Option<&dyn Cluster> {
        None
    }
}

impl Link for Lane {
    fn next_range(&self) -> Result<Option<(Bytes, u64)>> {
        match self.early_range.take().map(Request::Range).or_else(|| self.listen()) {
            Some(Request::Range(next)) => Ok(Some((next.range, next.skip))),
            Some(_) => Err(out_of_turn()),
            None => Ok(None),
        }
    }

    fn send(&self, reply: Reply) -> Result<()> {
        self.tell(match reply {
            Reply::Items(count, data) => Response::Items(Items { count, data }),
            Reply::Answer(chunk) => {
                Response::Answer(AnswerChunk { data: chunk.data, ends: chunk.ends })
            }
            Reply::Done => Response::End(RangeEnd { declined: false }),
            Reply::Declined => Response::End(RangeEnd { declined: true }),
        })
    }
}
