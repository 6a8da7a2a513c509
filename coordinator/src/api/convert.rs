//! The boundary with the wire: requests to checked values, and failures to statuses.

use std::{collections::HashMap, fmt::Display, io};

use kakera_partition::WorkloadQuery;
use kakera_proto::v1;
use kakera_xpath::{Bindings, Value};
use tonic::Status;

use crate::Config;

const NAME_BYTES: usize = 255;

pub(crate) fn bindings(
    namespaces: impl IntoIterator<Item = (String, String)>,
    default_namespace: String,
    variables: HashMap<String, v1::Value>,
) -> Result<Bindings, Status> {
    let variables = variables.into_iter().map(|(name, value)| match value.kind {
        Some(v1::value::Kind::String(text)) => Ok((name, Value::String(text))),
        Some(v1::value::Kind::Number(number)) => Ok((name, Value::Number(number))),
        Some(v1::value::Kind::Boolean(truth)) => Ok((name, Value::Boolean(truth))),
        None => Err(Status::invalid_argument(format!("the variable {name:?} has no value"))),
    });
    Ok(Bindings {
        namespaces: namespaces.into_iter().collect(),
        default_namespace,
        variables: variables.collect::<Result<_, _>>()?,
    })
}

pub(crate) fn language(number: i32) -> Result<v1::Language, Status> {
    let unknown = |_| Status::invalid_argument(format!("the language {number} is unknown"));
    v1::Language::try_from(number).map_err(unknown)
}

/// `index` is the query's place in its workload.
pub(crate) fn workload_query(
    index: usize,
    query: &v1::WorkloadQuery,
    limits: &kakera_xpath::Limits,
) -> Result<WorkloadQuery, Status> {
    let bad = |cause: &dyn Display| {
        Status::invalid_argument(format!("query {} of the workload: {cause}", index + 1))
    };
    let v1::WorkloadQuery { frequency, query, namespaces, default_namespace, variables } =
        query.clone();
    if !(frequency.is_finite() && frequency >= 0.0) {
        return Err(bad(&format!("its frequency must be zero or more, not {frequency}")));
    }
    let bindings = bindings(namespaces, default_namespace, variables)
        .map_err(|status| bad(&status.message()))?;
    let query = kakera_xpath::parse(&query, &bindings, limits).map_err(|error| bad(&error))?;
    Ok(WorkloadQuery { frequency, query })
}

/// A stored query that today's limits refuse only loses its say.
pub(crate) fn stored_workload(
    config: &Config,
    workload: &[v1::WorkloadQuery],
) -> Vec<WorkloadQuery> {
    workload.iter().flat_map(|query| workload_query(0, query, &config.limits.query)).collect()
}

pub(crate) fn check_collection_name(name: &str) -> Result<(), Status> {
    check_name(name, "a collection")
}

pub(crate) fn check_name(name: &str, of: &str) -> Result<(), Status> {
    let allowed = |letter: char| letter.is_alphanumeric() || matches!(letter, '_' | '-');
    if (1..=NAME_BYTES).contains(&name.len()) && name.chars().all(allowed) {
        return Ok(());
    }
    Err(Status::invalid_argument(format!(
        "{name:?} cannot name {of}: use letters, digits, `_` and `-`, from 1 to \
         {NAME_BYTES} bytes"
    )))
}

/// A message that may hold users' text, with its control characters escaped.
pub(crate) fn printable(message: impl Display) -> String {
    let mut text = String::new();
    for letter in message.to_string().chars() {
        if letter.is_control() { text.extend(letter.escape_debug()) } else { text.push(letter) }
    }
    text
}

pub(crate) fn io_status(what: impl Display, error: &io::Error) -> Status {
    let message = format!("{what}: {error}");
    match error.kind() {
        io::ErrorKind::StorageFull | io::ErrorKind::QuotaExceeded => {
            Status::resource_exhausted(message)
        }
        _ => Status::internal(message),
    }
}

pub(crate) fn task_status(error: tokio::task::JoinError) -> Status {
    if error.is_panic() {
        Status::internal(format!("a bug in Kakera: {error}"))
    } else {
        Status::unavailable("the coordinator is stopping")
    }
}
