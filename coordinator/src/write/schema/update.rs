//! Validates an update before it is committed, reading little more than it changed.

use std::sync::Arc;

use futures::future::try_join;
use kakera_block::Node;
use kakera_guide::{PathSet, ROOT};
use kakera_plan::Format;
use kakera_schema::{Changes, Inquiry, Review, Violation, WideParent};
use kakera_xpath::Expr;
use tonic::{Code, Status};

use super::audit::{self, Failure, ordinal_at};
use crate::{Shared, blocking, catalog::Snapshot, query};

/// What a transaction changed, as nodes of the snapshot that it is about to commit.
#[derive(Default)]
pub(crate) struct Touched {
    /// Elements and documents whose own name, attributes or list of children changed.
    pub parents: Vec<Node>,
    /// The tops of the subtrees that are new, or whose paths changed.
    pub subtrees: Vec<Node>,
    /// Every path on which a node was added, removed or changed.
    pub paths: PathSet,
}

/// Refuses a transaction that breaks a schema. The blocks of `next` are on the nodes, so it can be
/// queried, but it is not committed. The caller is the collection's writer.
pub(crate) async fn check_update(
    shared: &Arc<Shared>,
    next: &Arc<Snapshot>,
    touched: &Touched,
) -> Result<(), Status> {
    if next.schemas.is_empty() {
        return Ok(());
    }
    let Err(failure) = review(shared, next, touched).await else { return Ok(()) };
    let verdict = (Code::InvalidArgument, "the update would break the schema");
    Err(failure.into_status(shared, next, verdict).await)
}

#[tracing::instrument(name = "validate", skip_all)]
async fn review(
    shared: &Arc<Shared>,
    next: &Arc<Snapshot>,
    touched: &Touched,
) -> Result<(), Failure> {
    let base = shared.catalog.snapshot(&next.name)?;
    let plan = {
        let (layouts, next) = ((base.layout.clone(), next.layout.clone()), next.clone());
        let changes = Changes::new(&touched.parents, &touched.subtrees);
        let paths = touched.paths.clone();
        move || Ok(Review::plan(&super::compile(&next.schemas)?, layouts, changes, &paths))
    };
    let Some(review) = blocking(plan).await? else { return Ok(()) };
    let before = audit::run(shared, &base, review.audit_of_base());
    let (before, after) = try_join(before, audit::run(shared, next, review.audit())).await?;
    for wide in &review.wide {
        check_children(shared, next, wide).await?;
    }
    for inquiry in review.inquiries(before, after) {
        inquire(shared, next, inquiry).await?;
    }
    Ok(())
}

async fn check_children(
    shared: &Arc<Shared>,
    next: &Arc<Snapshot>,
    wide: &WideParent,
) -> Result<(), Failure> {
    let ordinal = |parent: &Node| ordinal_at(next, parent.start);
    let (first, last) = (wide.parents.first().map(ordinal), wide.parents.last().map(ordinal));
    let document = first.filter(|_| first == last && has_several_documents(next));
    Ok(wide.check(&query::select(shared, next, wide.query(), document).await?)?)
}

async fn inquire(
    shared: &Arc<Shared>,
    next: &Arc<Snapshot>,
    mut inquiry: Inquiry,
) -> Result<(), Failure> {
    let guide = next.layout.guide();
    let document =
        has_several_documents(next).then(|| next.document(&inquiry.document)).transpose()?;
    let ids = values(shared, next, inquiry.ids(guide), document).await?;
    inquiry.check_ids(&ids)?;
    let references = values(shared, next, inquiry.references(guide), document).await?;
    let Err(dangling) = inquiry.check_references(guide, &references) else { return Ok(()) };
    let Violation { rule, cause, place, schema } = *dangling;
    let places = match place {
        Some(referrers) => query::select(shared, next, referrers, document).await?,
        None => Vec::new(),
    };
    let place = places.first().copied().unwrap_or_default();
    Err(Box::new(Violation { rule, cause, place, schema }).into())
}

async fn values(
    shared: &Arc<Shared>,
    next: &Arc<Snapshot>,
    nodes: Option<Expr>,
    document: Option<usize>,
) -> Result<Vec<String>, Status> {
    let Some(nodes) = nodes else { return Ok(Vec::new()) };
    query::strings(shared, next, nodes, document, Format::Text).await
}

/// If not, a query is planned better without being kept to a document.
fn has_several_documents(snapshot: &Snapshot) -> bool {
    snapshot.layout.guide().stats(ROOT).count > 1
}
