//! The fragment map: which fragment owns each path of a DataGuide, and when to change that.
//!
//! A first map for a workload is the scheme of Nakao, Amagasa, Matono and Uemura, "A Scheme for
//! Partitioning XML Documents Based on Access Frequency". Without a workload, it balances sizes.
//! A later map is searched for with a model of our own engine, starting from both of those.

mod arrange;
mod balance;
mod candidates;
mod cost;
mod footprint;
mod governor;
mod merge;
mod propose;
mod search;
mod shape;
mod steps;
#[cfg(test)]
mod tests;

use std::{cmp::Reverse, collections::BTreeMap, num::NonZero, thread};

use kakera_guide::{FragmentId, Guide, PathId, UNASSIGNED};
use kakera_xpath::Expr;

use candidates::{Candidates, events};
use footprint::Footprint;
pub use governor::{Governor, Verdict};
pub use propose::{Demand, Proposal, propose};
pub use shape::{Shape, hash_shape};

#[derive(Debug, Clone)]
pub struct WorkloadQuery {
    /// Relative to the other queries'. What is negative or NaN counts as zero.
    pub frequency: f64,
    pub query: Expr,
}

/// Assigns every path to one of at most `fragments` fragments, and returns how many there are.
///
/// They are numbered from 0 by the most frequent query that each was made for, and the one with
/// the paths that no query reads is last. A workload that reads nothing counts as none.
pub fn partition(guide: &mut Guide, workload: &[WorkloadQuery], fragments: u32) -> u32 {
    let most = (fragments as usize).clamp(1, guide.size());
    let map = match most {
        1 => vec![0; guide.size()],
        _ => match Candidates::new(guide, footprints(guide, workload)) {
            Some(candidates) => candidates.merged(guide, most),
            None => balance::balance(guide, most, &|_| true),
        },
    };
    (0..).zip(&map).for_each(|(path, &fragment)| guide.assign(path, fragment));
    fragment_count(&map) as u32
}

/// Gives each unassigned path a home among the existing fragments: where the most frequent query
/// that wants the path does most of its reading, or else with its parent.
pub fn adopt(guide: &mut Guide, workload: &[WorkloadQuery]) {
    let paths = 0..guide.size() as PathId;
    let orphans: Vec<_> = paths.filter(|&path| guide.fragment(path) == UNASSIGNED).collect();
    let mut homes = BTreeMap::new();
    for (_, query) in by_frequency(workload) {
        if homes.len() == orphans.len() {
            break;
        }
        let wanted = Footprint::of(guide, query);
        let mut reads = BTreeMap::<FragmentId, u64>::new();
        for path in wanted.paths().filter(|&path| guide.fragment(path) != UNASSIGNED) {
            *reads.entry(guide.fragment(path)).or_default() += events(guide, path);
        }
        if let Some((home, _)) = reads.into_iter().min_by_key(|&(_, events)| Reverse(events)) {
            for path in wanted.paths().filter(|&path| guide.fragment(path) == UNASSIGNED) {
                homes.entry(path).or_insert(home);
            }
        }
    }
    for path in orphans {
        let beside_parent = guide.parent(path).map_or(0, |parent| guide.fragment(parent));
        guide.assign(path, homes.get(&path).copied().unwrap_or(beside_parent));
    }
}

/// A fragment for each path.
type Map = Vec<FragmentId>;

/// `None` leaves a path with its parent.
fn complete(guide: &Guide, owners: impl IntoIterator<Item = Option<FragmentId>>) -> Map {
    let mut map = Map::with_capacity(guide.size());
    for (path, owner) in (0..).zip(owners) {
        map.push(owner.or(guide.parent(path).map(|parent| map[parent as usize])).unwrap_or(0));
    }
    map
}

fn fragment_count(map: &[FragmentId]) -> usize {
    map.iter().max().map_or(1, |&last| last as usize + 1)
}

/// Each query's frequency and footprint, most frequent first.
fn footprints(guide: &Guide, workload: &[WorkloadQuery]) -> impl Iterator<Item = (f64, Footprint)> {
    const AT_ONCE: usize = 64;
    let batches: Vec<_> = by_frequency(workload).chunks(AT_ONCE).map(<[_]>::to_vec).collect();
    batches.into_iter().flat_map(move |batch| on_every_core(guide, &batch))
}

fn on_every_core(guide: &Guide, queries: &[(f64, &Expr)]) -> Vec<(f64, Footprint)> {
    /// The walk recurses on a query's nesting.
    const STACK_BYTES: usize = 16 << 20;
    let walk = |share: &[(f64, &Expr)]| -> Vec<_> {
        share.iter().map(|&(frequency, query)| (frequency, Footprint::of(guide, query))).collect()
    };
    let cores = thread::available_parallelism().map_or(1, NonZero::get);
    thread::scope(|scope| {
        let mut workers = Vec::new();
        for share in queries.chunks(queries.len().div_ceil(cores)) {
            let builder = thread::Builder::new().stack_size(STACK_BYTES);
            workers.push((share, builder.spawn_scoped(scope, move || walk(share)).ok()));
        }
        // A share that got no thread is done here.
        let shares = workers.into_iter().flat_map(|(share, worker)| {
            worker.and_then(|worker| worker.join().ok()).unwrap_or_else(|| walk(share))
        });
        shares.collect()
    })
}

/// Equal frequencies keep their order.
fn by_frequency(workload: &[WorkloadQuery]) -> Vec<(f64, &Expr)> {
    // The ceiling keeps every cost finite.
    let usable = |frequency: f64| if frequency > 0.0 { frequency.min(1e200) } else { 0.0 };
    let mut queries: Vec<_> =
        workload.iter().map(|entry| (usable(entry.frequency), &entry.query)).collect();
    queries.sort_by(|left, right| right.0.total_cmp(&left.0));
    queries
}
