//! What `query` sends and says for a query that uses XQuery Update.

use kakera_proto::v1::{QueryRequest, UpdateCounts};

use crate::{args::Query, report::counted};

/// Adds the options of an update to a request. A file is only ever read, so an update of one is a
/// dry run.
pub fn with_options(request: QueryRequest, arguments: &Query) -> QueryRequest {
    let Query { updating, question, .. } = arguments;
    QueryRequest {
        request_id: updating.request_id.clone().unwrap_or_default(),
        expected_version: updating.expect_version,
        dry_run: updating.dry_run || question.is_about_file(),
        ..request
    }
}

/// Each count, with its name in JSON and its noun.
pub fn named(counts: &UpdateCounts) -> [(u64, &'static str, &'static str); 7] {
    [
        (counts.inserts, "inserts", "insert"),
        (counts.deletions, "deletions", "deletion"),
        (counts.replacements, "replacements", "replacement"),
        (counts.new_values, "new_values", "new value"),
        (counts.renamings, "renamings", "renaming"),
        (counts.stored_documents, "stored_documents", "stored document"),
        (counts.removed_documents, "removed_documents", "removed document"),
    ]
}

pub fn sentence(counts: &UpdateCounts, version: u64, arguments: &Query) -> String {
    let made = named(counts).into_iter().filter(|(count, ..)| *count > 0);
    let made: Vec<_> = made.map(|(count, _, noun)| counted(count, noun)).collect();
    let changes = if made.is_empty() { "nothing".to_owned() } else { made.join(", ") };
    let name = arguments.question.collection();
    if arguments.question.is_about_file() {
        format!("would change: {changes}; a query never changes a file, so load it first")
    } else if counts.replayed {
        format!("this request already changed: {changes}; {name} was then at version {version}")
    } else if arguments.updating.dry_run {
        format!("would change: {changes}; {name} stays at version {version}")
    } else {
        format!("changed: {changes}; {name} is at version {version}")
    }
}
