//! Copies of fragments: where they go, which one to read, and making good those that are lost.
//!
//! A fragment's placement lists the nodes that hold every one of its blocks, and only those serve
//! it. A write that cannot reach one of them takes it off that list in the same commit.

mod isolation;
mod mend;
mod read;
mod readiness;
mod repair;
mod spread;
mod status;

use std::cmp::Reverse;

use tonic::Status;

pub(crate) use self::{
    isolation::check_reach,
    read::{Choice, read_any},
    readiness::report_readiness,
    repair::Repairer,
    spread::{Outcomes, Spread},
    status::{SERVICES, add_to, describe},
};
use crate::{Shared, catalog::PartialCopy};

/// The copies that a write needs, if a fragment should have so many.
fn majority(copies: usize) -> usize {
    copies / 2 + 1
}

/// How many copies a fragment should have. A coordinator that is told fewer sheds none.
fn wanted(shared: &Shared, fragment: u32, holders: &[u64], partial: &[PartialCopy]) -> usize {
    let behind = partial.iter().filter(|copy| copy.fragment == fragment && copy.is_behind);
    shared.config.replicas.max(holders.len() + behind.count())
}

pub(crate) fn is_same_set(one: &[u64], other: &[u64]) -> bool {
    one.len() == other.len() && one.iter().all(|node| other.contains(node))
}

/// Whether there is anything to fail over to, or to repair from.
pub(crate) fn are_in_use(shared: &Shared) -> bool {
    shared.config.replicas > 1 || shared.catalog.has_replicas()
}

/// The nodes for a new collection.
pub(crate) async fn nodes_for(shared: &Shared, fragments: u32) -> Result<Vec<u64>, Status> {
    match shared.config.replicas {
        1 => shared.nodes.first(fragments as usize).await,
        copies => shared.nodes.answering(majority(copies)).await,
    }
}

/// Fragment `i` has node `i` for its home. Any others go, largest first, to the home that has least.
pub(crate) fn place(sizes: &[u64], nodes: &[u64], copies: usize) -> Vec<Vec<u64>> {
    let mut loads: Vec<_> = sizes.iter().take(nodes.len()).copied().collect();
    let mut homes: Vec<_> = (0..sizes.len()).collect();
    let mut others: Vec<_> = (loads.len()..sizes.len()).collect();
    others.sort_by_key(|&fragment| Reverse(sizes[fragment]));
    for fragment in others {
        if let Some((home, load)) = loads.iter_mut().enumerate().min_by_key(|(_, load)| **load) {
            *load += sizes[fragment];
            homes[fragment] = home;
        }
    }
    homes.into_iter().map(|home| ring(nodes, home, copies)).collect()
}

/// A home and the nodes after it. Fragments that share a home so share every node, and nothing has
/// to cross a border between them.
pub(crate) fn ring(nodes: &[u64], home: usize, copies: usize) -> Vec<u64> {
    nodes.iter().cycle().skip(home).take(copies.min(nodes.len())).copied().collect()
}

#[test]
fn extra_fragments_go_to_the_least_loaded_node() {
    assert_eq!(place(&[5, 1], &[70, 80, 90], 1), [[70], [80]]);
    assert_eq!(place(&[50, 10, 5, 45, 1], &[70, 80], 1), [[70], [80], [70], [80], [70]]);
    assert_eq!(place(&[3, 2, 1], &[70, 80, 90], 2), [[70, 80], [80, 90], [90, 70]]);
    assert_eq!(place(&[3], &[70, 80], 3), [[70, 80]]);
}
