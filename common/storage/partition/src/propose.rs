//! The next map for a collection that already has one.

use std::collections::HashMap;

use kakera_guide::{FragmentId, Guide, PathId, ROOT};

use crate::{
    Map, WorkloadQuery, arrange::arrange, balance::balance, candidates::Candidates, complete,
    cost::Model, footprint::Footprint, footprints, fragment_count, search::Search,
};

/// The search must beat the paper's map by more than the model's own error is likely to be.
const CLEARLY_CHEAPER: f64 = 0.95;
/// Equal costs may be summed in different orders.
const ROUNDING: f64 = 1.0 - 1e-9;
/// Rarer queries are left out once the others read this many paths between them.
const MOST_READS: usize = 16 << 20;

/// What a workload reads of one guide.
pub struct Demand(Vec<(f64, Footprint)>);

impl Demand {
    pub fn new(guide: &Guide, workload: &[WorkloadQuery]) -> Self {
        let mut reads = 0;
        let queries = footprints(guide, workload).take_while(|(_, footprint)| {
            let before = reads;
            reads += footprint.reads.len();
            before < MOST_READS
        });
        Self(queries.filter(|(_, footprint)| footprint.paths().any(|path| path != ROOT)).collect())
    }

    /// Whether it reads nothing that a map could help with.
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }
}

#[derive(Debug, Clone, Default)]
pub struct Proposal {
    /// The fragment of each path.
    pub map: Vec<FragmentId>,
    /// The node of each fragment.
    pub homes: Vec<usize>,
    /// The predicted time of the mean query, in nanoseconds. Zero with no demand.
    pub cost_before: f64,
    pub cost_after: f64,
    /// The XML that goes to another fragment or node.
    pub moved_bytes: u64,
    /// The XML in the fragments that change at all: the most that a move rewrites.
    pub touched_bytes: u64,
}

/// `guide` has the present map, and `homes` each fragment's node. The nodes below `nodes` are to
/// be used, and any others are leaving. With no number of `fragments` the map stays, and only its
/// fragments' nodes may change.
pub fn propose(
    guide: &Guide,
    homes: &[usize],
    demand: &Demand,
    nodes: usize,
    fragments: Option<u32>,
) -> Proposal {
    let present: Map = (0..guide.size() as PathId).map(|path| guide.fragment(path)).collect();
    let most = fragments.map(|most| (most as usize).clamp(1, guide.size()));
    let only = |map: &Map| Contenders { found: vec![compact(guide, map)], ..Contenders::default() };
    let Contenders { found, greedy, kept } = match most {
        None => only(&present),
        Some(1) => only(&vec![0; guide.size()]),
        Some(most) if demand.is_empty() => only(&balance(guide, most, &|_| true)),
        Some(most) => Contenders::new(guide, &present, demand, nodes, most),
    };

    let maps: Vec<_> = found.iter().chain(&greedy).chain(&kept).chain([&present]).collect();
    let model = Model::new(guide, &demand.0, &maps);
    let cost_before = model.cost(&model.owners(&present), homes);
    let priced = |map: Map| {
        let proposal = arrange(guide, homes, nodes.max(1), &map);
        let cost_after = model.cost(&model.owners(&proposal.map), &proposal.homes);
        Proposal { cost_before, cost_after, ..proposal }
    };
    let best = found.into_iter().map(priced).min_by(|a, b| a.cost_after.total_cmp(&b.cost_after));
    let mut best = best.unwrap_or_default();
    for (rival, margin) in [(greedy, CLEARLY_CHEAPER), (kept, ROUNDING)] {
        let rival = rival.map(priced).filter(|rival| rival.cost_after * margin <= best.cost_after);
        best = rival.unwrap_or(best);
    }
    best
}

#[derive(Default)]
struct Contenders {
    found: Vec<Map>,
    /// The paper's map.
    greedy: Option<Map>,
    /// The present map, unless it has too many fragments.
    kept: Option<Map>,
}

impl Contenders {
    fn new(guide: &Guide, present: &Map, demand: &Demand, nodes: usize, most: usize) -> Self {
        let greedy = Candidates::new(guide, demand.0.iter()).map(|all| all.merged(guide, most));
        let kept = Some(compact(guide, present)).filter(|map| fragment_count(map) <= most);
        let balanced = balance(guide, most, &|_| true);
        let starts: Vec<_> = greedy.iter().chain(&kept).chain([&balanced]).collect();

        // Fragments are placed later, so any two are taken to be apart, unless they cannot be.
        let homes = (0..most).map(|fragment| if nodes > 1 { fragment } else { 0 }).collect();
        let model = Model::new(guide, &demand.0, &starts);
        let search = Search::new(&model, homes);
        let improved = |start| model.map(guide, &search.improve(model.owners(start)));
        let filled = |map: Map| fill(guide, demand, &map, most);
        let found = starts.into_iter().map(improved).map(filled).collect();
        Self { found, greedy: greedy.map(filled), kept: kept.map(filled) }
    }
}

/// A few queries need few fragments, but every node should have one. So the largest fragment that
/// no query reads is split by size, or the largest of all if that one is small.
fn fill(guide: &Guide, demand: &Demand, map: &Map, most: usize) -> Map {
    let mut map = compact(guide, map);
    let count = fragment_count(&map);
    if count >= most {
        return map;
    }
    let (mut sizes, mut is_read) = (vec![0; count], vec![false; count]);
    guide.live().for_each(|path| sizes[map[path as usize] as usize] += guide.stats(path).bytes);
    for path in demand.0.iter().flat_map(|(_, footprint)| footprint.paths()) {
        is_read[map[path as usize] as usize] = true;
    }
    let small = sizes.iter().sum::<u64>() / (2 * most as u64);
    let rank = |&each: &usize| (!is_read[each] && sizes[each] > small, sizes[each]);
    let split = (0..count).max_by_key(rank).unwrap_or(0) as FragmentId;
    let pieces = balance(guide, most - count + 1, &|path| map[path as usize] == split);
    for (fragment, piece) in map.iter_mut().zip(pieces).filter(|(fragment, _)| **fragment == split)
    {
        *fragment = count as FragmentId + piece;
    }
    compact(guide, &map)
}

/// The same map, without the fragments that hold no nodes.
fn compact(guide: &Guide, map: &Map) -> Map {
    let mut numbers = HashMap::new();
    let owners = (0..).zip(map).map(|(path, &fragment)| {
        let next = numbers.len() as FragmentId;
        (guide.stats(path).count > 0).then(|| *numbers.entry(fragment).or_insert(next))
    });
    complete(guide, owners)
}
