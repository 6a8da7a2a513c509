//! The query service: plans a query, runs its subqueries on the nodes, and streams the answer.

mod explain;
mod hints;
mod prepare;
mod respond;
mod run;
mod select;

use std::{sync::Arc, time::Instant};

use futures::{StreamExt, stream, stream::BoxStream};
use kakera_plan::{Format, Prefix};
use kakera_proto::transport::with_direct_route;
use kakera_proto::v1::{
    CacheOutcome, ExplainRequest, ExplainResponse, GetRequest, QueryRequest, QueryResponse,
    QueryStats,
    query_service_server::{QueryService, QueryServiceServer, SERVICE_NAME},
};
use tonic::{Request, Response, Status, Streaming, service::Routes};

pub(crate) use self::select::{parse, select, strings};
use self::{
    prepare::{Plans, Prepared, Question},
    respond::Responder,
    run::Run,
};
use crate::{Shared, catalog::Snapshot};

pub(crate) type ResponseStream = BoxStream<'static, Result<QueryResponse, Status>>;

#[derive(Clone)]
pub(crate) struct Service {
    shared: Arc<Shared>,
    plans: Arc<Plans>,
}

impl Service {
    pub fn new(shared: Arc<Shared>) -> Self {
        Self { shared, plans: Arc::default() }
    }

    pub fn add_to(self, routes: Routes, request_bytes: usize) -> Routes {
        let server = QueryServiceServer::new(self.clone()).max_decoding_message_size(request_bytes);
        let query = move |mut requests: Streaming<QueryRequest>| {
            let service = self.clone();
            async move {
                let request = requests.message().await?;
                let request =
                    request.ok_or_else(|| Status::invalid_argument("the call has no request"))?;
                service.answer(request).await
            }
        };
        let path = format!("/{SERVICE_NAME}/Query");
        with_direct_route(routes.add_service(server), &path, request_bytes, query)
    }

    pub async fn get(&self, request: GetRequest) -> Result<ResponseStream, Status> {
        let GetRequest { collection, document, packed } = request;
        let query = "/".to_owned();
        self.answer(QueryRequest { collection, document, packed, query, ..Default::default() })
            .await
    }

    /// The request's plan. If it is slow and wants few items, counts on ever longer prefixes of
    /// the data look for one that has them. At worst that adds a seventh to the work.
    async fn plan(
        &self,
        snapshot: &Arc<Snapshot>,
        request: QueryRequest,
    ) -> Result<Arc<Prepared>, Status> {
        const FIRST_PREFIX: u64 = 64;
        const GROWTH: u64 = 8;
        let mut question = Question::new(snapshot, request)?;
        let whole = self.plans.prepare(&self.shared, snapshot, &question).await?;
        let Some(Prefix { nodes, enough }) = whole.plan.prefix else { return Ok(whole) };
        let mut probe = question.clone();
        (probe.options.format, probe.options.limit) = (Format::Count, Some(enough));
        let mut length = FIRST_PREFIX.max(enough);
        while length <= nodes / GROWTH {
            probe.options.prefix = Some(length);
            let counting = self.plans.prepare(&self.shared, snapshot, &probe).await?;
            let mut run =
                Run::start(self.shared.clone(), snapshot.clone(), counting, false).await?;
            if run.next().await?.is_some_and(|count| count.data == format!("{enough}\n")) {
                question.options.prefix = Some(length);
                return self.plans.prepare(&self.shared, snapshot, &question).await;
            }
            length *= GROWTH;
        }
        Ok(whole)
    }

    async fn answer(&self, request: QueryRequest) -> Result<ResponseStream, Status> {
        let started = Instant::now();
        let responder = Responder::new(request.packed, request.limit);
        let snapshot = self.shared.catalog.snapshot(&request.collection)?;
        let prepared = self.plan(&snapshot, request).await?;
        self.shared.traffic.record(&snapshot, &prepared.query, !prepared.shares.is_empty());
        let run = Run::start(self.shared.clone(), snapshot, prepared, false).await?;
        // Chunks are fetched as the client reads, and dropping the stream cancels the calls.
        let responses =
            stream::try_unfold(Some(Box::new((run, responder))), move |state| async move {
                let Some(mut state) = state else { return Ok(None) };
                let (run, responder) = &mut *state;
                loop {
                    if let Some(response) = responder.next()? {
                        return Ok(Some((response, Some(state))));
                    }
                    let chunk = if responder.is_satisfied() { None } else { run.next().await? };
                    match chunk {
                        Some(chunk) => responder.accept(chunk),
                        None => return Ok(Some((last_response(run, responder, started), None))),
                    }
                }
            });
        Ok(responses.boxed())
    }
}

fn last_response(run: &Run, responder: &Responder, started: Instant) -> QueryResponse {
    let stats = QueryStats {
        items: responder.items,
        micros: started.elapsed().as_micros() as u64,
        cache: CacheOutcome::Off.into(),
        fragments: run.prepared.plan.fragments.clone(),
        result_bytes: responder.bytes,
        node_bytes: run.node_bytes,
        node_calls: run.prepared.shares.len() as u32,
        version: run.snapshot.version,
        read_bytes: run.read_bytes,
    };
    QueryResponse { stats: Some(stats), hints: run.prepared.hints.clone(), ..Default::default() }
}

#[tonic::async_trait]
impl QueryService for Service {
    type QueryStream = ResponseStream;

    /// The trait needs this, but `add_to` routes the call past it.
    async fn query(
        &self,
        request: Request<QueryRequest>,
    ) -> Result<Response<ResponseStream>, Status> {
        self.answer(request.into_inner()).await.map(Response::new)
    }

    async fn explain(
        &self,
        request: Request<ExplainRequest>,
    ) -> Result<Response<ExplainResponse>, Status> {
        explain::explain(self, request.into_inner()).await.map(Response::new)
    }
}
