//! The public cluster service.

use std::{collections::BTreeSet, sync::Arc};

use kakera_proto::v1::{
    cluster_service_server::{ClusterService, ClusterServiceServer, SERVICE_NAME},
    *,
};
use tonic::{Code, Request, Response, Status, service::Routes};

use super::wanted;
use crate::{Shared, api::convert::printable, blocking, catalog::fragment_bytes};

pub(crate) const SERVICES: &[&str] = &[SERVICE_NAME];

pub(crate) fn add_to(routes: Routes, shared: &Arc<Shared>) -> Routes {
    routes.add_service(ClusterServiceServer::new(Service(shared.clone())))
}

struct Service(Arc<Shared>);

#[tonic::async_trait]
impl ClusterService for Service {
    async fn describe(
        &self,
        _: Request<DescribeClusterRequest>,
    ) -> Result<Response<DescribeClusterResponse>, Status> {
        describe(&self.0).await.map(Response::new)
    }

    async fn undrain(
        &self,
        request: Request<UndrainRequest>,
    ) -> Result<Response<UndrainResponse>, Status> {
        let was_drained = self.0.nodes.undrain(&request.get_ref().url).await?;
        Ok(Response::new(UndrainResponse { was_drained }))
    }
}

/// Asks every node.
pub(crate) async fn describe(shared: &Arc<Shared>) -> Result<DescribeClusterResponse, Status> {
    let (answers, names) = tokio::join!(shared.nodes.survey(), shared.catalog.coordinators());
    shared.nodes.read_drains().await?;
    let up: BTreeSet<_> = answers.iter().flat_map(|(_, answer)| answer).map(|it| it.node).collect();
    let (owned, answering) = (shared.clone(), up.clone());
    let fragments = blocking(move || fragments(&owned, &answering)).await?;

    let copies = fragments.iter().flat_map(|fragment| &fragment.copies);
    let absent = copies.filter(|copy| up.iter().all(|&node| hex(node) != copy.node));
    let mut absent: BTreeSet<_> =
        absent.map(|copy| (copy.url.clone(), copy.node.clone())).collect();
    let mut nodes = Vec::new();
    for (url, answer) in answers {
        let drained = shared.nodes.is_drained_at(url);
        let node = NodeStatus { url: url.to_owned(), drained, ..NodeStatus::default() };
        nodes.push(match answer {
            Ok(report) => NodeStatus {
                id: hex(report.node),
                up: true,
                disk_bytes: report.disk_bytes,
                damaged_reads: report.damaged_reads,
                ..node
            },
            Err(status) => {
                let last =
                    absent.extract_if(.., |(last, _)| last == url).next().unwrap_or_default();
                NodeStatus { id: last.1, problem: printable(status.message()), ..node }
            }
        });
    }
    nodes.extend(absent.into_iter().map(|(url, id)| {
        let problem = "it answers at none of the coordinator's --node addresses".to_owned();
        NodeStatus { id, url, problem, ..NodeStatus::default() }
    }));
    let coordinator = |(place, name)| CoordinatorStatus { name, leader: place == 0 };
    Ok(DescribeClusterResponse {
        cluster: hex(shared.catalog.cluster()),
        coordinators: names?.into_iter().enumerate().map(coordinator).collect(),
        nodes,
        missing_copies: fragments.iter().map(|fragment| fragment.missing).sum(),
        fragments,
    })
}

/// Blocks.
fn fragments(shared: &Shared, up: &BTreeSet<u64>) -> Result<Vec<FragmentStatus>, Status> {
    let mut all = Vec::new();
    for (collection, placement, partial) in shared.catalog.placements() {
        // A damaged manifest hides only the sizes.
        let sizes = match shared.catalog.snapshot(&collection) {
            Ok(snapshot) => fragment_bytes(snapshot.layout.guide(), placement.len()),
            Err(status) if matches!(status.code(), Code::NotFound | Code::DataLoss) => Vec::new(),
            Err(status) => return Err(status),
        };
        for (id, holders) in (0..).zip(&placement) {
            let whole = holders.iter().map(|&node| {
                (node, if up.contains(&node) { CopyState::Whole } else { CopyState::Unreachable })
            });
            let others = partial.iter().filter(|copy| copy.fragment == id).map(|copy| {
                (copy.node, if copy.is_behind { CopyState::Behind } else { CopyState::Partial })
            });
            let copy = |(node, state): (u64, CopyState)| FragmentCopy {
                node: hex(node),
                url: shared.nodes.url(node),
                state: state.into(),
            };
            let readable = holders.iter().filter(|node| up.contains(node)).count();
            all.push(FragmentStatus {
                collection: collection.clone(),
                id,
                bytes: sizes.get(id as usize).copied().unwrap_or(0),
                copies: whole.chain(others).map(copy).collect(),
                missing: (wanted(shared, id, holders, &partial) - readable) as u32,
            });
        }
    }
    Ok(all)
}

fn hex(id: u64) -> String {
    format!("{id:016x}")
}
