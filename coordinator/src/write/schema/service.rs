//! The public schema service.

use std::{collections::HashSet, sync::Arc};

use kakera_proto::v1::{schema_service_server::SchemaService, *};
use tonic::{Code, Request, Response, Status};

use crate::{
    Shared, blocking,
    catalog::{Contents, Snapshot, Writer},
};

pub(super) struct Service(pub Arc<Shared>);

#[tonic::async_trait]
impl SchemaService for Service {
    async fn list_schemas(
        &self,
        request: Request<ListSchemasRequest>,
    ) -> Result<Response<ListSchemasResponse>, Status> {
        let snapshot = self.0.catalog.snapshot(&request.get_ref().collection)?;
        Ok(Response::new(ListSchemasResponse { schemas: snapshot.schemas.clone() }))
    }

    async fn set_schema(
        &self,
        request: Request<SetSchemaRequest>,
    ) -> Result<Response<SetSchemaResponse>, Status> {
        let SetSchemaRequest { collection, schema } = request.into_inner();
        let schema = schema.ok_or_else(|| Status::invalid_argument("the request has no schema"))?;
        let schema = blocking(move || super::checked(schema)).await?;
        let (writer, base) = self.begin(&collection).await.map_err(|status| {
            let hint = "; `load --schema` makes a collection that has one";
            match status.code() {
                Code::NotFound => Status::not_found(format!("{}{hint}", status.message())),
                _ => status,
            }
        })?;
        let schemas = super::with(&base.schemas, schema)?;
        super::check_stored(&self.0, &base, &schemas, HashSet::new()).await?;
        let collection = Some(commit(writer, base, schemas).await?);
        Ok(Response::new(SetSchemaResponse { collection }))
    }

    async fn remove_schema(
        &self,
        request: Request<RemoveSchemaRequest>,
    ) -> Result<Response<RemoveSchemaResponse>, Status> {
        let RemoveSchemaRequest { collection, path } = request.into_inner();
        let (writer, base) = self.begin(&collection).await?;
        let kept: Vec<_> = base.schemas.iter().filter(|each| each.path != path).cloned().collect();
        if kept.len() == base.schemas.len() {
            let place = if path.is_empty() { "for whole documents" } else { "on that path" };
            return Err(Status::not_found(format!(
                "{collection} has no schema {place}; `kakera schema {collection}` shows those that \
                 it has"
            )));
        }
        let collection = Some(commit(writer, base, kept).await?);
        Ok(Response::new(RemoveSchemaResponse { collection }))
    }
}

impl Service {
    async fn begin(&self, collection: &str) -> Result<(Writer, Arc<Snapshot>), Status> {
        let writer = self.0.catalog.writer(collection).await?;
        blocking(move || writer.existing().map(|base| (writer, base))).await
    }
}

/// Commits a version that differs in its schemas alone.
async fn commit(
    writer: Writer,
    base: Arc<Snapshot>,
    schemas: Vec<Schema>,
) -> Result<CollectionInfo, Status> {
    blocking(move || writer.commit(Contents { schemas, ..base.contents()? })).await
}
