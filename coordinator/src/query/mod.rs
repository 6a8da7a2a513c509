//! The query service: looks a query up in the cache, plans it, runs its subqueries on the nodes,
//! and streams the answer.

pub mod cache;
mod cached;
mod call;
mod explain;
mod feed;
mod flight;
pub mod hints;
mod indent;
pub mod label;
mod local;
mod prepare;
mod program;
mod question;
mod respond;
mod run;
mod select;

use std::{sync::Arc, time::Instant};

use futures::{StreamExt, TryStreamExt, stream, stream::BoxStream};
use kakera_plan::Format;
use kakera_proto::v1::{
    ExplainRequest, ExplainResponse, GetRequest, QueryRequest, QueryResponse, QueryStats,
    query_service_server::{QueryService, QueryServiceServer, SERVICE_NAME},
};
use kakera_transport::{Access, with_direct_route};
use tonic::{Request, Response, Status, Streaming, service::Routes};

pub(crate) use self::{
    cached::fetch,
    select::{parameters, parse, select, select_among, strings},
};
use self::{
    feed::{Ending, Feed, Piece},
    flight::Flights,
    prepare::Plans,
    question::{Question, Questions},
    respond::Responder,
};
use crate::{
    Shared,
    api::{convert, stored},
    blocking,
    catalog::Snapshot,
};

pub(crate) type ResponseStream = BoxStream<'static, Result<QueryResponse, Status>>;

#[derive(Clone)]
pub(crate) struct Service {
    shared: Arc<Shared>,
    questions: Arc<Questions>,
    plans: Arc<Plans>,
    flights: Arc<Flights>,
    programs: Arc<program::Programs>,
}

/// A question on its way to an answer.
#[derive(Clone)]
struct Asking {
    service: Service,
    snapshot: Arc<Snapshot>,
    question: Arc<Question>,
}

enum Asked {
    Path(Asking),
    Program(Box<program::Execution>),
    Update(Box<program::Execution>, Box<QueryRequest>),
}

/// An answer on its way to the client.
struct Reply {
    shared: Arc<Shared>,
    snapshot: Arc<Snapshot>,
    /// Absent for a program, which counts its own paths.
    question: Option<Arc<Question>>,
    hints: Vec<String>,
    feed: Feed,
    responder: Responder,
    started: Instant,
    /// Whether it counts as traffic and as an access.
    counts: bool,
}

impl Service {
    pub fn new(shared: Arc<Shared>) -> Self {
        let (questions, plans, flights) = Default::default();
        let programs = Arc::new(program::Programs::new(&shared.config.limits, &shared.directory));
        Self { shared, questions, plans, flights, programs }
    }

    pub fn add_to(self, routes: Routes, request_bytes: usize) -> Routes {
        let server = QueryServiceServer::new(self.clone()).max_decoding_message_size(request_bytes);
        let query = move |call: Request<Streaming<QueryRequest>>| {
            let service = self.clone();
            async move {
                let access = Access::of(&call);
                let request = call.into_inner().message().await?;
                let request =
                    request.ok_or_else(|| Status::invalid_argument("the call has no request"))?;
                service.answer(request, true, access).await
            }
        };
        let path = format!("/{SERVICE_NAME}/Query");
        with_direct_route(routes.add_service(server), &path, request_bytes, query)
    }

    /// An export says nothing about how the collection is used, so it is not counted or cached.
    pub async fn get(&self, request: GetRequest) -> Result<ResponseStream, Status> {
        let GetRequest { collection, document, packed } = request;
        let (query, no_cache) = ("/".to_owned(), true);
        let request =
            QueryRequest { collection, document, packed, query, no_cache, ..Default::default() };
        self.answer(request, false, Access::Read).await
    }

    async fn ask(&self, request: QueryRequest) -> Result<Asked, Status> {
        let request = stored::resolve(&self.shared, request).await?;
        let snapshot = self.shared.catalog.snapshot(&request.collection)?;
        if let Some(language) = program::language(convert::language(request.language)?) {
            return Box::pin(program::ask(self, snapshot, language, request)).await;
        }
        let question = self.questions.get(&self.shared, &snapshot, request, None).await?;
        Ok(Asked::Path(Asking { service: self.clone(), snapshot, question }))
    }

    async fn answer(
        &self,
        request: QueryRequest,
        counts: bool,
        access: Access,
    ) -> Result<ResponseStream, Status> {
        let (started, responder) = (Instant::now(), Responder::new(request.packed));
        let mut indents = request.indent && request.format() == kakera_proto::v1::Format::Xml;
        let mut encoding = String::new();
        let (snapshot, hints, question, mut feed) = match self.ask(request).await? {
            Asked::Path(asking) => {
                let feed = asking.feed().await?;
                (asking.snapshot, asking.question.hints.clone(), Some(asking.question), feed)
            }
            Asked::Update(execution, request) => {
                let response = Box::pin(execution.update(&request, access)).await?;
                return Ok(stream::iter([Ok(response)]).boxed());
            }
            Asked::Program(execution) => {
                if let Some(output) = execution.serialization() {
                    indents = false;
                    encoding = output.encoding.clone().unwrap_or_default();
                }
                (execution.snapshot().clone(), execution.hints(), None, execution.feed()?)
            }
        };
        // A query that fails before it has any output is refused, with no stream.
        let first = feed.try_next().await?;
        let feed = stream::iter(first.map(Ok)).chain(feed).boxed();
        let feed = if indents { indent::indented(feed) } else { feed };
        // Chunks are fetched as the client reads, and dropping the stream cancels the calls.
        let shared = self.shared.clone();
        let reply =
            Box::new(Reply { shared, snapshot, question, hints, feed, responder, started, counts });
        let responses = stream::try_unfold(Some(reply), async |reply| {
            let Some(mut reply) = reply else { return Ok(None) };
            loop {
                if let Some(response) = reply.responder.next()? {
                    return Ok(Some((response, Some(reply))));
                }
                match feed::next(&mut reply.feed).await? {
                    Piece::Chunk(chunk) => reply.responder.accept(chunk),
                    Piece::End(ending) => return Ok(Some((reply.finish(&ending), None))),
                }
            }
        });
        let name_encoding =
            move |response| QueryResponse { encoding: std::mem::take(&mut encoding), ..response };
        Ok(responses.map_ok(name_encoding).boxed())
    }
}

impl Reply {
    fn finish(&self, ending: &Ending) -> QueryResponse {
        let Self { shared, snapshot, question, .. } = self;
        let Responder { items, bytes, .. } = self.responder;
        if let Some(question) = question.as_ref().filter(|_| self.counts) {
            let nodes = (question.options.format != Format::Count).then_some(items);
            shared.cache.note(snapshot, &question.query, question.weight, nodes, &ending.nodes);
            shared.traffic.record(snapshot, &question.query, ending.stats.node_calls > 0);
        }
        let stats = QueryStats {
            items,
            micros: self.started.elapsed().as_micros() as u64,
            result_bytes: bytes,
            version: snapshot.version,
            ..ending.stats.clone()
        };
        shared.metrics.query(&snapshot.name, &stats);
        QueryResponse { stats: Some(stats), hints: self.hints.clone(), ..Default::default() }
    }
}

/// Brief work runs here, since a hand-over to another thread would double its time.
async fn inline_if<T: Send + 'static>(
    is_brief: bool,
    work: impl FnOnce() -> Result<T, Status> + Send + 'static,
) -> Result<T, Status> {
    if is_brief { work() } else { blocking(work).await }
}

#[tonic::async_trait]
impl QueryService for Service {
    type QueryStream = ResponseStream;

    /// The trait needs this, but `add_to` routes the call past it.
    async fn query(
        &self,
        request: Request<QueryRequest>,
    ) -> Result<Response<ResponseStream>, Status> {
        let access = Access::of(&request);
        self.answer(request.into_inner(), true, access).await.map(Response::new)
    }

    async fn explain(
        &self,
        request: Request<ExplainRequest>,
    ) -> Result<Response<ExplainResponse>, Status> {
        let ExplainRequest { query, analyze } = request.into_inner();
        let response = match self.ask(query.unwrap_or_default()).await? {
            Asked::Path(asking) => asking.explain(analyze).await,
            Asked::Program(execution) | Asked::Update(execution, _) => {
                execution.explain(analyze).await
            }
        };
        response.map(Response::new)
    }
}
