//! Streams stored segments through an audit, and says where a violation lies.

use std::{
    collections::{BTreeSet, HashSet},
    sync::Arc,
};

use futures::{StreamExt, stream};
use kakera_block::{Node, Position, RawSegment};
use kakera_guide::ROOT;
use kakera_plan::Format;
use kakera_proto::v1;
use kakera_schema::{Audit, Findings, Violation, nodes_on};
use kakera_xpath::Expr;
use tonic::{Code, Status};
use tracing::Instrument;

use crate::{Shared, api::convert::printable, blocking, catalog::Snapshot, query, write::rewrite};

const SEGMENTS_AHEAD: usize = 4;

pub(super) enum Failure {
    Invalid(Box<Violation<Node>>),
    /// No verdict was reached.
    Other(Status),
}

impl From<Box<Violation<Node>>> for Failure {
    fn from(violation: Box<Violation<Node>>) -> Self {
        Self::Invalid(violation)
    }
}

impl From<Status> for Failure {
    fn from(status: Status) -> Self {
        Self::Other(status)
    }
}

/// Fails unless the stored documents, the `skipped` ones aside, follow those of the schemas that
/// are new to them.
#[tracing::instrument(name = "validate", skip_all)]
pub(crate) async fn check_stored(
    shared: &Arc<Shared>,
    snapshot: &Arc<Snapshot>,
    schemas: &[v1::Schema],
    skipped: HashSet<String>,
) -> Result<(), Status> {
    let layout = &snapshot.layout;
    let new: Vec<_> = schemas.iter().filter(|it| !snapshot.schemas.contains(it)).cloned().collect();
    let mut new = super::compile(&new)?;
    new.retain(|schema| schema.applies_to(layout.guide()));
    if new.is_empty() || skipped.len() as u64 == layout.guide().stats(ROOT).count {
        return Ok(());
    }
    let everything =
        (Audit::whole(layout.clone(), &new, skipped), (0..layout.segments().len()).collect());
    let Err(failure) = run(shared, snapshot, everything).await else { return Ok(()) };
    let verdict = (Code::FailedPrecondition, "the stored data does not follow the new schema");
    Err(failure.into_status(shared, snapshot, verdict).await)
}

/// Gives the audit these segments, and any others that it turns out to need.
pub(super) async fn run(
    shared: &Arc<Shared>,
    snapshot: &Arc<Snapshot>,
    (mut audit, ranks): (Audit, BTreeSet<usize>),
) -> Result<Findings, Failure> {
    let source = (shared.clone(), snapshot.clone());
    // Tasks of their own, so that they go on while a segment is judged.
    let start = move |rank| {
        let read = read(source.0.clone(), source.1.clone(), rank).in_current_span();
        let task = tokio::spawn(read);
        async move { Ok::<_, Status>((rank, task.await.map_err(crate::api::convert::task_status)??)) }
    };
    let mut segments = stream::iter(ranks.clone()).map(start).buffered(SEGMENTS_AHEAD).boxed();
    while let Some((mut rank, mut segment)) = segments.next().await.transpose()? {
        loop {
            audit = blocking(move || Ok(audit.read(rank, &segment).map(|()| audit))).await??;
            rank += 1;
            let is_last = rank == snapshot.layout.segments().len();
            if is_last || ranks.contains(&rank) || !audit.needs_more() {
                break;
            }
            segment = read(shared.clone(), snapshot.clone(), rank).await?;
        }
    }
    Ok(audit.finish())
}

async fn read(
    shared: Arc<Shared>,
    snapshot: Arc<Snapshot>,
    rank: usize,
) -> Result<RawSegment, Status> {
    let pages = rewrite::fetch(&shared, &snapshot, rank).await?;
    blocking(move || rewrite::join(&snapshot, rank, &pages)).await
}

impl Failure {
    /// A violation gets the code, and its place and cause after the verdict.
    pub async fn into_status(
        self,
        shared: &Arc<Shared>,
        snapshot: &Arc<Snapshot>,
        (code, verdict): (Code, &str),
    ) -> Status {
        let violation = match self {
            Self::Invalid(violation) => violation,
            Self::Other(status) => return status,
        };
        let (node, layout) = (violation.place, &snapshot.layout);
        let ordinal = ordinal_at(snapshot, node.start);
        let name = layout.documents().nth(ordinal).map_or("", |(name, _)| name);
        let place = locate(shared, snapshot, &node, ordinal).await;
        let place = place.unwrap_or_else(|| layout.guide().path_text(node.path));
        Status::new(code, printable(format_args!("{verdict}: {name}, at {place}: {violation}")))
    }
}

/// The ordinal of the document that holds a position.
pub(super) fn ordinal_at(snapshot: &Snapshot, position: Position) -> usize {
    let (mut low, mut high) = (0, snapshot.layout.guide().stats(ROOT).count as usize);
    while high - low > 1 {
        let middle = low.midpoint(high);
        match snapshot.layout.document(middle) {
            Some(document) if document.start <= position => low = middle,
            _ => high = middle,
        }
    }
    low
}

/// The node's location path, unless the queries for it fail.
async fn locate(
    shared: &Arc<Shared>,
    snapshot: &Arc<Snapshot>,
    node: &Node,
    document: usize,
) -> Option<String> {
    let alike = nodes_on(snapshot.layout.guide(), node.path);
    let nodes = query::select(shared, snapshot, alike.clone(), Some(document)).await.ok()?;
    let index = nodes.binary_search_by_key(&node.start, |each| each.start).ok()?;
    let only = Expr::Filter(Box::new(alike), vec![Expr::Number(index as f64 + 1.0)]);
    query::strings(shared, snapshot, only, Some(document), Format::Place).await.ok()?.pop()
}
