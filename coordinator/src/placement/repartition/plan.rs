//! Chooses where a collection should go, and for which workload.

use std::sync::Arc;

use kakera_block::Layout;
use kakera_guide::{FragmentId, PathId, ROOT};
use kakera_partition::{Demand, Proposal, propose};
use kakera_proto::v1::{self, Basis, Cut, FragmentInfo, RepartitionPlan};
use tonic::Status;

use crate::{
    Shared,
    api::convert::{stored_workload, workload_query},
    catalog::{Snapshot, xml_bytes},
    placement::replicas::ring,
};

/// Every commit writes the collection's workload again, so only the top of the traffic is kept.
const KEPT_SHAPES: usize = 64;

/// It holds no snapshot, so it keeps no block from being collected.
pub(crate) struct Plan {
    pub collection: String,
    pub lineage: u64,
    /// The version that it was made for.
    pub layout: Arc<Layout>,
    pub old_placement: Vec<Vec<u64>>,
    pub proposal: Proposal,
    pub placement: Vec<Vec<u64>>,
    pub basis: Basis,
    /// What the collection is to be noted as cut for.
    pub workload: Vec<v1::WorkloadQuery>,
    /// The sum of the basis's frequencies.
    pub queries: f64,
}

impl Plan {
    /// `nodes` are those to use, for so many `copies`. With no number of `fragments`, the map stays. Blocks.
    pub fn new(
        shared: &Shared,
        base: &Snapshot,
        given: Vec<v1::WorkloadQuery>,
        (nodes, copies): (&[u64], usize),
        fragments: Option<u32>,
    ) -> Result<Self, Status> {
        let _span = tracing::info_span!("partition").entered();
        let (basis, mut workload, demand) = choose_basis(shared, base, given)?;
        let queries = workload.iter().map(|query| query.frequency).sum();
        match basis {
            _ if fragments.is_none() => workload.clone_from(&base.workload),
            Basis::Size => workload.clone_from(&base.workload),
            Basis::Traffic => workload.truncate(KEPT_SHAPES),
            Basis::Request | Basis::LastWorkload => {}
        }

        let mut all = nodes.to_vec();
        let home = |holders: &Vec<u64>| {
            let node = holders.first().copied().unwrap_or_default();
            all.iter().position(|&known| known == node).unwrap_or_else(|| {
                all.push(node);
                all.len() - 1
            })
        };
        let homes: Vec<_> = base.placement.iter().map(home).collect();
        let proposal = propose(base.layout.guide(), &homes, &demand, nodes.len(), fragments);
        // A home keeps the partners that it has, or all its fragments would be written again.
        let copies = copies.min(nodes.len());
        let holders = |&home: &usize| {
            let fits = |old: &&Vec<u64>| {
                old.len() == copies
                    && old[0] == all[home]
                    && old.iter().all(|it| nodes.contains(it))
            };
            base.placement.iter().find(fits).cloned().unwrap_or_else(|| ring(nodes, home, copies))
        };
        Ok(Self {
            collection: base.name.clone(),
            lineage: base.lineage,
            layout: base.layout.clone(),
            old_placement: base.placement.clone(),
            placement: proposal.homes.iter().map(holders).collect(),
            proposal,
            basis,
            workload,
            queries,
        })
    }

    pub fn changes_nothing(&self) -> bool {
        let guide = self.layout.guide();
        self.placement == self.old_placement
            && guide.live().all(|path| guide.fragment(path) == self.fragment(path))
    }

    pub fn describe(&self, shared: &Shared) -> RepartitionPlan {
        let describe = |(id, nodes): (u32, &Vec<u64>)| {
            let nodes = nodes.iter().map(|&node| shared.nodes.url(node)).collect();
            FragmentInfo { id, bytes: 0, nodes }
        };
        let mut fragments: Vec<_> = (0..).zip(&self.placement).map(describe).collect();
        let guide = self.layout.guide();
        for path in guide.live() {
            fragments[self.fragment(path) as usize].bytes += xml_bytes(guide, path);
        }
        RepartitionPlan {
            fragments,
            basis: self.basis.into(),
            cost_before: self.proposal.cost_before / 1e3,
            cost_after: self.proposal.cost_after / 1e3,
            moved_bytes: self.proposal.moved_bytes,
        }
    }

    /// The new map, as the paths that leave their parents.
    pub fn cuts(self) -> impl Iterator<Item = Cut> {
        let guide = self.layout.guide();
        let is_cut = |&path: &PathId| {
            guide.parent(path).is_none_or(|parent| self.fragment(parent) != self.fragment(path))
        };
        let tops: Vec<_> = guide.preorder(ROOT).filter(is_cut).collect();
        tops.into_iter().map(move |path| Cut {
            path: self.layout.guide().path_text(path),
            fragment: self.fragment(path),
        })
    }

    fn fragment(&self, path: PathId) -> FragmentId {
        self.proposal.map[path as usize]
    }
}

/// The fragments of a collection on so many nodes, unless it is told otherwise.
pub(super) fn default_fragments(shared: &Shared, nodes: usize) -> u32 {
    shared.config.default_fragments.unwrap_or(nodes as u32)
}

fn choose_basis(
    shared: &Shared,
    base: &Snapshot,
    given: Vec<v1::WorkloadQuery>,
) -> Result<(Basis, Vec<v1::WorkloadQuery>, Demand), Status> {
    let guide = base.layout.guide();
    if !given.is_empty() {
        let parse = |(index, query)| workload_query(index, query, &shared.config.limits.query);
        let queries = given.iter().enumerate().map(parse).collect::<Result<Vec<_>, _>>()?;
        let demand = Demand::new(guide, &queries);
        if demand.is_empty() {
            return Err(Status::invalid_argument(format!(
                "no query of the workload selects anything in {0}; `kakera guide {0}` shows its \
                 paths, and --ns binds prefixes",
                base.name
            )));
        }
        return Ok((Basis::Request, given, demand));
    }
    let shapes = shared.traffic.shapes(&shared.catalog, base)?;
    let traffic = shapes.into_iter().filter_map(|shape| shape.query).collect::<Vec<_>>();
    let known = [(Basis::Traffic, traffic), (Basis::LastWorkload, base.workload.clone())];
    for (basis, workload) in known {
        let demand = Demand::new(guide, &stored_workload(&shared.config, &workload));
        if !demand.is_empty() {
            return Ok((basis, workload, demand));
        }
    }
    Ok((Basis::Size, Vec::new(), Demand::new(guide, &[])))
}
