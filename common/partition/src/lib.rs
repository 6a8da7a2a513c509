//! The fragment map: which fragment owns each path of a DataGuide.
//!
//! With a workload this is the scheme of Nakao, Amagasa, Matono and Uemura, "A Scheme for
//! Partitioning XML Documents Based on Access Frequency". Without one, it balances sizes.

mod balance;
mod footprint;
mod merge;
#[cfg(test)]
mod tests;

use std::{cmp::Reverse, collections::BTreeMap};

use kakera_guide::{FragmentId, Guide, Kind, PathId, ROOT, UNASSIGNED};
use kakera_syntax::Expr;

pub use footprint::footprint;
use merge::Reader;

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
    let owners = match most {
        1 => vec![None; guide.size()],
        _ => match Candidates::new(guide, workload) {
            Some(candidates) => candidates.merged(most),
            None => balance::balance(guide, most),
        },
    };
    let mut count = 1;
    for (path, owner) in (0..).zip(owners) {
        let fragment = owner.unwrap_or_else(|| parent_fragment(guide, path));
        guide.assign(path, fragment);
        count = count.max(fragment + 1);
    }
    count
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
        let wanted = footprint(guide, query);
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
        let home = homes.get(&path).copied().unwrap_or_else(|| parent_fragment(guide, path));
        guide.assign(path, home);
    }
}

/// A fragment for each path. `None` leaves the path with its parent.
type Owners = Vec<Option<FragmentId>>;

/// The paper's candidate fragments, most frequent query first.
struct Candidates {
    /// The candidate of each path.
    owners: Vec<Option<usize>>,
    /// The events in each candidate.
    sizes: Vec<f64>,
    /// The candidate that holds what no query reads, if there is any.
    remainder: Option<usize>,
    readers: Vec<Reader>,
}

impl Candidates {
    /// `None` if the workload reads nothing.
    fn new(guide: &Guide, workload: &[WorkloadQuery]) -> Option<Self> {
        let owners = vec![None; guide.size()];
        let mut this = Self { owners, sizes: Vec::new(), remainder: None, readers: Vec::new() };
        for (frequency, query) in by_frequency(workload) {
            let wanted = footprint(guide, query);
            this.claim(guide, &wanted);
            let mut fragments: Vec<_> =
                wanted.paths().filter_map(|path| this.owners[path as usize]).collect();
            fragments.sort_unstable();
            fragments.dedup();
            fragments.shrink_to_fit();
            let result = wanted.paths().map(|path| events(guide, path) as f64).sum();
            this.readers.push(Reader { frequency, fragments, result });
        }
        if this.sizes.is_empty() {
            return None;
        }
        this.remainder = this.claim(guide, &guide.live().collect::<Vec<_>>());
        Some(this)
    }

    /// Makes a candidate of the paths that have none yet, unless that is only the document node.
    fn claim(&mut self, guide: &Guide, paths: &[PathId]) -> Option<usize> {
        let free: Vec<_> =
            paths.iter().filter(|&&path| self.owners[path as usize].is_none()).collect();
        if matches!(free[..], [] | [&ROOT]) {
            return None;
        }
        let candidate = self.sizes.len();
        self.sizes.push(free.iter().map(|&&path| events(guide, path) as f64).sum());
        free.into_iter().for_each(|&path| self.owners[path as usize] = Some(candidate));
        Some(candidate)
    }

    fn merged(self, most: usize) -> Owners {
        let groups = merge::merge(self.sizes, self.readers, most);
        let last = self.remainder.map(|remainder| groups[remainder]);
        let mut kept: Vec<_> = (0..groups.len()).filter(|&first| groups[first] == first).collect();
        kept.sort_by_key(|&group| Some(group) == last);
        let mut numbers = vec![0; groups.len()];
        (0..).zip(kept).for_each(|(number, group)| numbers[group] = number);
        self.owners.iter().map(|owner| owner.map(|owner| numbers[groups[owner]])).collect()
    }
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

/// The paper's measure of work: the SAX events that the path's nodes raise. SAX has no event for
/// an attribute, but reading one is not free, so it counts as one.
fn events(guide: &Guide, path: PathId) -> u64 {
    let each = match guide.kind(path) {
        Kind::Document => 0,
        Kind::Element => 2,
        _ => 1,
    };
    guide.stats(path).count * each
}

fn parent_fragment(guide: &Guide, path: PathId) -> FragmentId {
    guide.parent(path).map_or(0, |parent| guide.fragment(parent))
}
