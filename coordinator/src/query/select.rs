//! Queries that the coordinator asks for itself. They pass the cache by, and are not counted.

use std::sync::Arc;

use kakera_block::Node;
use kakera_plan::{Extras, Format, Options};
use kakera_proto::v1::Language;
use kakera_schema::label::Address;
use kakera_xpath::{Bindings, Expr, Limits, Type};
use tonic::Status;

use super::{prepare, program, respond::Responder, run::Run};
use crate::{Shared, api::convert::printable, blocking, catalog::Snapshot, query::label};

pub(crate) fn parse(
    snapshot: &Snapshot,
    language: Language,
    text: &str,
    bindings: &Bindings,
    limits: &Limits,
) -> Result<Expr, Status> {
    match language {
        Language::Xpath => kakera_xpath::parse(text, bindings, limits)
            .map_err(|error| Status::invalid_argument(error.to_string())),
        Language::Label => label::parse(snapshot, text),
        Language::Xquery | Language::Kfql => {
            Err(Status::invalid_argument("nodes are selected here by XPath or by label"))
        }
    }
}

/// The names of the variables that a caller may bind. Fails if the query could not run, whatever
/// values they had.
pub(crate) fn parameters(
    language: Language,
    text: &str,
    bindings: &Bindings,
    inputs: kakera_compile::Inputs,
    limits: &crate::Limits,
) -> Result<Vec<String>, Status> {
    let invalid = |error: &dyn std::fmt::Display| Status::invalid_argument(error.to_string());
    match program::language(language) {
        Some(language) => program::parameters(language, text, bindings, inputs, &limits.query),
        None if language == Language::Label => {
            Address::parse(text).map(|_| Vec::new()).map_err(|error| invalid(&printable(error.0)))
        }
        None => kakera_xpath::parameters(text, bindings, &limits.query).map_err(|it| invalid(&it)),
    }
}

/// The nodes that an expression selects, in document order. `document` is an ordinal.
pub(crate) async fn select(
    shared: &Arc<Shared>,
    snapshot: &Arc<Snapshot>,
    query: Expr,
    document: Option<usize>,
) -> Result<Vec<Node>, Status> {
    let ordinals = document.as_ref().map(std::slice::from_ref);
    select_among(shared, snapshot, query, ordinals).await
}

/// As [`select`], in the documents with these ordinals, or else in all.
pub(crate) async fn select_among(
    shared: &Arc<Shared>,
    snapshot: &Arc<Snapshot>,
    query: Expr,
    ordinals: Option<&[usize]>,
) -> Result<Vec<Node>, Status> {
    if query.value_type() != Type::Nodes {
        return Err(Status::invalid_argument("the expression gives a value, and not nodes"));
    }
    let run = start(shared, snapshot, query, ordinals, Format::Nodes).await?;
    Ok(run.listed.unwrap_or_default())
}

/// The items of an answer that is known to be small.
pub(crate) async fn strings(
    shared: &Arc<Shared>,
    snapshot: &Arc<Snapshot>,
    query: Expr,
    document: Option<usize>,
    format: Format,
) -> Result<Vec<String>, Status> {
    let ordinals = document.as_ref().map(std::slice::from_ref);
    let mut run = start(shared, snapshot, query, ordinals, format).await?;
    let (mut responder, mut items) = (Responder::new(false), Vec::<String>::new());
    let mut continued = false;
    while let Some(chunk) = run.next().await? {
        responder.accept(chunk);
        while let Some(response) = responder.next()? {
            let mut rest = response.items.into_iter();
            if let Some(last) = items.last_mut().filter(|_| continued) {
                last.extend(rest.next());
            }
            items.extend(rest);
            continued = response.continued;
        }
    }
    Ok(items)
}

async fn start(
    shared: &Arc<Shared>,
    snapshot: &Arc<Snapshot>,
    query: Expr,
    ordinals: Option<&[usize]>,
    format: Format,
) -> Result<Run, Status> {
    let (document, documents) = match ordinals.map(|ordinals| snapshot.spans(ordinals)) {
        Some(spans) if spans.len() == 1 => (Some(spans[0]), None),
        spans => (None, spans),
    };
    let (options, bound) = (Options { format, document, ..Options::default() }, snapshot.clone());
    let extras = Extras { documents, ..Extras::default() };
    let prepared = blocking(move || prepare::plan(&query, &bound, options, &extras));
    Run::start(shared.clone(), snapshot.clone(), Arc::new(prepared.await?), false).await
}
