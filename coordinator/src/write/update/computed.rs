//! Transactions whose changes an updating query computes.

use std::sync::Arc;

use kakera_execute::update::{Counts, Transaction, query_error};
use kakera_proto::v1::{QueryRequest, UpdateCounts};
use tonic::Status;

use super::{Mode, Plan, carry_out, request};
use crate::{
    Shared, api::convert::printable, blocking, catalog::Snapshot, placement::replicas::check_reach,
    write::ingest::check_document_name,
};

/// Takes the collection's turn to write, has `evaluate` compute the changes to its latest version,
/// and makes them. `fingerprint` is a hash of all that the request says of them. Gives the counts,
/// and the version after the update.
pub(crate) async fn update<F: Future<Output = Result<Transaction, Status>>>(
    shared: &Arc<Shared>,
    asked: &QueryRequest,
    fingerprint: u64,
    evaluate: impl FnOnce(Arc<Snapshot>) -> F,
) -> Result<(UpdateCounts, u64), Status> {
    let id = &asked.request_id;
    let ticket = request::has_id(id)?.then(|| (id.clone(), fingerprint));
    check_reach(shared).await?;
    let writer = shared.catalog.writer(&asked.collection).await?;
    let begin = blocking(move || {
        let base = writer.existing()?;
        let earlier = request::replay(&writer, ticket.as_ref())?;
        Ok((writer, base, ticket, earlier))
    });
    let (writer, base, ticket, earlier) = begin.await?;
    if let Some(earlier) = earlier {
        return Ok((UpdateCounts { replayed: true, ..counts(&earlier.nodes) }, earlier.version));
    }
    request::check_version(&base, asked.expected_version)?;

    let Transaction { changes, counts: made, new_documents } = evaluate(base.clone()).await?;
    new_documents.iter().try_for_each(|name| check_document_name(name))?;
    let nodes = listed(made);
    let counts = counts(&nodes);
    let mode = if asked.dry_run { Mode::DryRun } else { Mode::Commit };
    let plan = Plan { changes, nodes, is_listed: false, ticket, mode };
    Ok((counts, carry_out(shared, writer, base, plan).await?))
}

/// The counts as a receipt keeps them.
fn listed(counts: Counts) -> Vec<u64> {
    vec![
        counts.inserts,
        counts.deletions,
        counts.replacements,
        counts.values,
        counts.renamings,
        counts.stored_documents,
        counts.removed_documents,
    ]
}

fn counts(listed: &[u64]) -> UpdateCounts {
    let count = |index: usize| listed.get(index).copied().unwrap_or_default();
    UpdateCounts {
        inserts: count(0),
        deletions: count(1),
        replacements: count(2),
        new_values: count(3),
        renamings: count(4),
        stored_documents: count(5),
        removed_documents: count(6),
        replayed: false,
    }
}

/// The editor's error, with its code first, as any error of a query has it.
pub(super) fn status(error: kakera_edit::Error) -> Status {
    match error {
        kakera_edit::Error::Invalid(_) => Status::invalid_argument(printable(query_error(error))),
        kakera_edit::Error::Limit(_) => Status::resource_exhausted(printable(query_error(error))),
        _ => request::status(error),
    }
}
