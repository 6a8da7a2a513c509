//! Stored queries: their service, and the request that runs one. They are notes of their collection.

use std::sync::Arc;

use futures::{StreamExt, stream, stream::BoxStream};
use kakera_proto::v1::{
    stored_query_service_server::{SERVICE_NAME, StoredQueryService, StoredQueryServiceServer},
    *,
};
use prost::Message;
use tonic::{Request, Response, Status, service::Routes};

use crate::{
    MESSAGE_BYTES, Shared,
    api::{collection::runs, convert, convert::check_name, inputs},
    blocking,
    catalog::{Catalog, Writer},
    query,
};

pub(crate) const SERVICES: &[&str] = &[SERVICE_NAME];

/// Before a query's name. The note is its `StoredQuery`.
const TOPIC: &str = "query/";
/// So that a listing's messages fit a client's default limit.
const MOST_BYTES: usize = 2 << 20;

pub(crate) fn add_to(routes: Routes, shared: &Arc<Shared>) -> Routes {
    let server = StoredQueryServiceServer::new(Service(shared.clone()));
    routes.add_service(server.max_decoding_message_size(MESSAGE_BYTES))
}

/// The request with its stored query written out, if it names one.
pub(crate) async fn resolve(
    shared: &Shared,
    request: QueryRequest,
) -> Result<QueryRequest, Status> {
    if request.stored.is_empty() {
        return Ok(request);
    } else if !request.query.is_empty() {
        return Err(Status::invalid_argument("give a query or a stored query's name, not both"));
    }
    let catalog = shared.catalog.clone();
    blocking(move || {
        let stored = find(&catalog, &request.collection, &request.stored)?;
        // A misspelt name would otherwise leave the default in force, with no word.
        check_parameters(request.variables.keys(), &stored.parameters)?;
        let StoredQuery {
            language,
            query,
            namespaces,
            default_namespace,
            mut variables,
            inputs,
            ..
        } = stored;
        variables.extend(request.variables.clone());
        let inputs = inputs::merged(inputs, request.inputs.clone());
        Ok(QueryRequest {
            language,
            query,
            namespaces,
            default_namespace,
            variables,
            inputs,
            ..request
        })
    })
    .await
}

/// In the order of their names. Blocks.
pub(crate) fn all(catalog: &Catalog, collection: &str) -> Result<Vec<StoredQuery>, Status> {
    let mut all = catalog.notes::<StoredQuery>(collection, TOPIC)?;
    all.sort_by(|one, other| one.name.cmp(&other.name));
    Ok(all)
}

/// Makes a query part of a write.
pub(crate) fn add(writer: &mut Writer, query: &StoredQuery) {
    writer.set_note(&topic(&query.name), Some(query.encode_to_vec()));
}

pub(crate) fn check(query: &StoredQuery) -> Result<(), Status> {
    check_name(&query.name, "a stored query")?;
    if query.encoded_len() > MOST_BYTES {
        return Err(Status::resource_exhausted(
            "a stored query may take 2 MiB, with its bindings and files",
        ));
    }
    Ok(())
}

/// Blocks.
fn find(catalog: &Catalog, collection: &str, name: &str) -> Result<StoredQuery, Status> {
    catalog.snapshot(collection)?;
    check_name(name, "a stored query")?;
    catalog.decoded_note(collection, &topic(name))?.ok_or_else(|| {
        Status::not_found(format!(
            "{collection} has no stored query {name}; `kakera stored list {collection}` shows \
             those that it has"
        ))
    })
}

fn topic(name: &str) -> String {
    format!("{TOPIC}{name}")
}

struct Service(Arc<Shared>);

#[tonic::async_trait]
impl StoredQueryService for Service {
    type ListStream = BoxStream<'static, Result<ListQueriesResponse, Status>>;

    async fn save(
        &self,
        request: Request<SaveQueryRequest>,
    ) -> Result<Response<SaveQueryResponse>, Status> {
        let SaveQueryRequest { collection, query, replace } = request.into_inner();
        let (mut writer, shared) = (self.0.catalog.writer(&collection).await?, self.0.clone());
        let save = blocking(move || {
            let mut stored = query.unwrap_or_default();
            writer.existing()?;
            check(&stored)?;
            stored.parameters = parameters(&shared, stored.clone())?;
            if !replace && shared.catalog.note(&collection, &topic(&stored.name))?.is_some() {
                return Err(Status::already_exists(format!(
                    "{collection} already has a stored query {}; --replace replaces it",
                    stored.name
                )));
            }
            add(&mut writer, &stored);
            writer.commit_notes().map(|()| SaveQueryResponse { query: Some(stored) })
        });
        save.await.map(Response::new)
    }

    async fn list(
        &self,
        request: Request<ListQueriesRequest>,
    ) -> Result<Response<Self::ListStream>, Status> {
        let (ListQueriesRequest { collection, name }, shared) =
            (request.into_inner(), self.0.clone());
        let queries = blocking(move || match name.as_str() {
            "" => {
                shared.catalog.snapshot(&collection).and_then(|_| all(&shared.catalog, &collection))
            }
            name => Ok(vec![find(&shared.catalog, &collection, name)?]),
        });
        let replies = runs(queries.await?).map(|queries| Ok(ListQueriesResponse { queries }));
        Ok(Response::new(stream::iter(replies).boxed()))
    }

    async fn remove(
        &self,
        request: Request<RemoveQueryRequest>,
    ) -> Result<Response<RemoveQueryResponse>, Status> {
        let RemoveQueryRequest { collection, name } = request.into_inner();
        let (mut writer, shared) = (self.0.catalog.writer(&collection).await?, self.0.clone());
        let remove = blocking(move || {
            find(&shared.catalog, &collection, &name)?;
            writer.set_note(&topic(&name), None);
            writer.commit_notes()
        });
        remove.await.map(|()| Response::new(RemoveQueryResponse {}))
    }
}

/// Fails if the query could not run, whatever values they had.
fn parameters(shared: &Shared, stored: StoredQuery) -> Result<Vec<String>, Status> {
    let StoredQuery { language, query, namespaces, default_namespace, variables, inputs, .. } =
        stored;
    let bindings = convert::bindings(namespaces, default_namespace, variables)?;
    let (language, inputs) = (convert::language(language)?, inputs::convert(inputs)?);
    let names = query::parameters(language, &query, &bindings, inputs, &shared.config.limits)?;
    check_parameters(bindings.variables.keys(), &names).map(|()| names)
}

fn check_parameters<'a>(
    mut given: impl Iterator<Item = &'a String>,
    known: &[String],
) -> Result<(), Status> {
    let Some(name) = given.find(|name| !known.contains(name)) else { return Ok(()) };
    let known = if known.is_empty() { "none".into() } else { format!("${}", known.join(", $")) };
    Err(Status::invalid_argument(format!("the query has no parameter {name:?}; it has {known}")))
}
