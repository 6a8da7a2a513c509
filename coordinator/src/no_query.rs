//! Stands in for `query/` until it exists. Delete this file and its `#[path]` line in lib.rs.
use kakera_proto::v1::{query_service_server::QueryService, *};
use tonic::{Request, Response, Status};
pub type ResponseStream = futures::stream::BoxStream<'static, Result<QueryResponse, Status>>;
#[derive(Clone)]
pub struct Service;
impl Service {
    pub fn new(_: std::sync::Arc<crate::Shared>) -> Self {
        Self
    }
    pub async fn get(&self, _: GetRequest) -> Result<ResponseStream, Status> {
        Err(Status::unimplemented("the query path is not built yet"))
    }
}
#[tonic::async_trait]
impl QueryService for Service {
    type QueryStream = ResponseStream;
    async fn query(&self, _: Request<QueryRequest>) -> Result<Response<ResponseStream>, Status> {
        Err(Status::unimplemented("the query path is not built yet"))
    }
    async fn explain(
        &self,
        _: Request<ExplainRequest>,
    ) -> Result<Response<ExplainResponse>, Status> {
        Err(Status::unimplemented("the query path is not built yet"))
    }
}
