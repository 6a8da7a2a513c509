//! Changes inside documents. The writers of a collection take turns, so each chooses its targets
//! on the very version that it replaces.

pub(crate) mod computed;
mod containers;
mod recent;
mod request;
mod segments;

use std::{
    collections::{BTreeSet, HashSet},
    sync::Arc,
};

use futures::{StreamExt, stream};
use kakera_edit::{Change, Rewritten};
use kakera_proto::v1::{
    UpdateRequest, UpdateResponse,
    update_service_server::{SERVICE_NAME, UpdateService, UpdateServiceServer},
};
use tonic::{Request, Response, Status, service::Routes};

pub(crate) use self::recent::Recent;
use self::request::{Asked, Ticket};
use crate::{
    MESSAGE_BYTES, Shared, blocking,
    catalog::{Contents, Receipt, Snapshot, Writer},
    placement::replicas::{Spread, check_reach},
    query,
    write::{schema, schema::Touched},
};

/// The gRPC services that `add_to` adds, for the health service.
pub(crate) const SERVICES: &[&str] = &[SERVICE_NAME];

/// The changes whose targets are being selected at one time.
const SELECTIONS: usize = 8;

pub(crate) fn add_to(routes: Routes, shared: &Arc<Shared>) -> Routes {
    let server = UpdateServiceServer::new(Service { shared: shared.clone() });
    routes.add_service(server.max_decoding_message_size(MESSAGE_BYTES))
}

struct Service {
    shared: Arc<Shared>,
}

#[derive(Clone, Copy, PartialEq)]
enum Mode {
    Commit,
    DryRun,
}

#[tonic::async_trait]
impl UpdateService for Service {
    async fn update(
        &self,
        request: Request<UpdateRequest>,
    ) -> Result<Response<UpdateResponse>, Status> {
        update(&self.shared, request.into_inner(), Mode::Commit).await.map(Response::new)
    }

    async fn dry_run(
        &self,
        request: Request<UpdateRequest>,
    ) -> Result<Response<UpdateResponse>, Status> {
        update(&self.shared, request.into_inner(), Mode::DryRun).await.map(Response::new)
    }
}

#[tracing::instrument(skip_all)]
async fn update(
    shared: &Arc<Shared>,
    request: UpdateRequest,
    mode: Mode,
) -> Result<UpdateResponse, Status> {
    check_reach(shared).await?;
    let (writer, owned) = (shared.catalog.writer(&request.collection).await?, shared.clone());
    let begin = blocking(move || {
        let base = writer.existing()?;
        let ticket = request::ticket(&request)?;
        if let Some(response) = request::replay(&writer, ticket.as_ref())? {
            return Ok(Err(response));
        }
        let asked = request::read(request, &base, &owned.config.limits)?;
        Ok(Ok((writer, base, ticket, asked)))
    });
    let (writer, base, ticket, asked) = match begin.await? {
        Ok(begun) => begun,
        Err(earlier) => return Ok(earlier),
    };

    let (changes, hints) = select(shared, &base, asked).await?;
    let nodes: Vec<_> = changes.iter().map(|change| change.targets.len() as u64).collect();
    let plan = Plan { changes, nodes: nodes.clone(), is_listed: true, ticket, mode };
    let version = carry_out(shared, writer, base, plan).await?;
    Ok(UpdateResponse { nodes, version, replayed: false, hints })
}

/// A transaction whose targets have been chosen.
struct Plan {
    changes: Vec<Change>,
    /// The counts that its reply gives.
    nodes: Vec<u64>,
    /// The changes are the caller's own list, and not a query's.
    is_listed: bool,
    ticket: Option<Ticket>,
    mode: Mode,
}

/// Makes the changes, and gives the collection's version after them.
async fn carry_out(
    shared: &Arc<Shared>,
    mut writer: Writer,
    base: Arc<Snapshot>,
    Plan { changes, nodes, is_listed, ticket, mode }: Plan,
) -> Result<u64, Status> {
    let mut next = None;
    if nodes.iter().any(|&count| count > 0) {
        let proposed;
        (writer, proposed) = propose(shared, writer, &base, changes, is_listed).await?;
        next = Some(proposed);
    }
    // As when a schema refuses the new version, dropping the writer gives up its blocks.
    if mode == Mode::DryRun {
        return Ok(base.version);
    }

    // The writer goes along, so a commit that has begun is finished even if the client leaves.
    blocking(move || {
        let version = next.as_ref().map_or(base.version, |next| next.version);
        if let Some((id, fingerprint)) = ticket {
            writer.add_receipt(&id, &Receipt { fingerprint, version, nodes })?;
        }
        let _span = tracing::info_span!("commit").entered();
        match next {
            Some(next) => drop(writer.publish(next)?),
            None => writer.commit_notes()?,
        }
        Ok(version)
    })
    .await
}

/// Also gives hints on why the first few changes that select nothing may do so.
async fn select(
    shared: &Arc<Shared>,
    base: &Arc<Snapshot>,
    asked: Vec<Asked>,
) -> Result<(Vec<Change>, Vec<String>), Status> {
    /// What one target takes, through to its edit.
    const TARGET_BYTES: u64 = 96;
    const MOST_EXPLAINED: usize = 8;
    let count = asked.len();
    let select = |(index, Asked { action, target, documents })| async move {
        let targets = match documents.is_none().then(|| containers::select(&base.layout, &target)) {
            Some(Some(targets)) => Ok(targets),
            _ => query::select_among(shared, base, target.clone(), documents.as_deref()).await,
        };
        let targets = targets.map_err(|status| request::at(index, count, status));
        targets.map(|targets| (Change { action, targets }, target))
    };
    let selections = stream::iter(asked.into_iter().enumerate()).map(select);
    let mut selections = selections.buffered(SELECTIONS).boxed();
    let (mut changes, mut bytes) = (Vec::<Change>::new(), 0);
    let (mut hints, mut explained) = (BTreeSet::new(), 0);
    while let Some((change, target)) = selections.next().await.transpose()? {
        if change.targets.is_empty() && explained < MOST_EXPLAINED {
            explained += 1;
            hints.extend(query::hints::for_query(&target, base.layout.guide()));
        }
        bytes += change.targets.len() as u64 * TARGET_BYTES;
        if bytes > shared.config.limits.query_memory {
            return Err(Status::resource_exhausted(
                "the update has too many targets for its memory (--max-query-memory)",
            ));
        }
        changes.push(change);
    }
    Ok((changes, hints.into_iter().collect()))
}

/// Stores the new blocks, and gives the version that they make, which the schemas allow.
async fn propose(
    shared: &Arc<Shared>,
    writer: Writer,
    base: &Arc<Snapshot>,
    changes: Vec<Change>,
    is_listed: bool,
) -> Result<(Writer, Arc<Snapshot>), Status> {
    let mut spread = Spread::new(shared, base.placement.clone(), base.partial.clone());
    let targets = spread.targets.clone();
    let stale = fingerprints(base, &changes);
    let (writer, rewritten, ids) =
        segments::rewrite(shared, writer, base, changes, is_listed, targets).await?;
    let Rewritten { guide, spool, changed, splice } = rewritten;
    let guide = Arc::new(guide);
    let (writer, records, values) =
        segments::store(shared, (writer, ids), &mut spread, &guide, spool).await?;
    let (placement, partial) = spread.settle();

    let base = base.clone();
    let propose = blocking(move || {
        let mut segments = splice.apply(base.layout.segments(), records);
        kakera_block::forget_fingerprints(&mut segments, &stale);
        let layout = values.lay_out(Arc::unwrap_or_clone(guide), segments)?;
        let (parents, subtrees) = (splice.parents(&layout), splice.subtrees(&layout));
        let touched = Touched { parents, subtrees, paths: changed.clone() };
        let (workload, schemas) = (base.workload.clone(), base.schemas.clone());
        let next =
            writer.propose(Contents { layout, placement, partial, workload, schemas, changed })?;
        Ok((writer, next, touched))
    });
    let (writer, next, touched) = propose.await?;
    if !next.schemas.is_empty() {
        schema::check_update(shared, &next, &touched).await?;
    }
    Ok((writer, next))
}

/// The fingerprints of the documents that the changes are in.
fn fingerprints(base: &Snapshot, changes: &[Change]) -> HashSet<u64> {
    let targets = changes.iter().flat_map(|change| &change.targets);
    let records = targets.filter_map(|target| base.layout.record_at(target.start));
    records.map(|(record, _)| record.fingerprint).collect()
}
