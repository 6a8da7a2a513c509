//! What a workload costs in our engine under a map, in nanoseconds a query.
//!
//! The paper's engine parses every fragment that it asks. Ours reads only the pages that hold a
//! query's paths, but pays for each node that it calls and for whatever crosses between nodes.
//! The rates are rough: they have to rank maps, and no more.

use std::{cmp::Reverse, collections::HashMap};

use kakera_guide::{FragmentId, Guide, PathId, ROOT};

use crate::{
    Map,
    balance::trunk,
    complete,
    footprint::{Footprint, Need},
};

const CALL: f64 = 500_000.0;
/// For each byte of a fragment that is asked, since they all compete for one page cache.
const FRAGMENT_BYTE: f64 = 0.05;
/// For each byte that shares pages with text that is read.
const PAGE_BYTE: f64 = 0.25;
/// For each byte of the result, whatever the map.
const RESULT_BYTE: f64 = 2.0;
/// For each node that is joined with one on another fragment node.
const JOINED_ROW: f64 = 20.0;
/// For a result that the coordinator merges.
const MERGED_BYTE: f64 = 1.0;
const MERGED_ITEM: f64 = 30.0;
/// The share of that which remains if one node holds all the result's fragments.
const LOCAL_MERGE: f64 = 0.3;
/// The share of its paths that a result with predicates is taken to hold.
const SELECTIVITY: f64 = 0.25;

/// A region is a list of records with all below it. Paths of different regions mostly lie in
/// different segments, and then share no pages. The smallest regions count as one.
pub const REGIONS: usize = 32;

pub struct Model {
    /// By path. A path with no nodes has none.
    atom_of: Vec<Option<usize>>,
    pub atoms: Vec<Atom>,
    /// Most frequent first.
    pub queries: Vec<Query>,
}

/// Paths that the model cannot tell apart, and so keeps together.
pub struct Atom {
    first: PathId,
    bytes: f64,
    pub region: usize,
}

pub struct Query {
    /// Of all that are asked.
    share: f64,
    pub atoms: Vec<(u32, Need)>,
    transfer: f64,
    /// Paid if it asks several nodes.
    join: f64,
    /// Paid if its result lies on several nodes.
    merge: f64,
}

impl Model {
    /// No atom straddles a border of one of `maps`.
    pub fn new(guide: &Guide, queries: &[(f64, Footprint)], maps: &[&Map]) -> Self {
        // A collision would only keep two paths together.
        let mix = |mark: &mut u64, value: u64| {
            *mark = (mark.rotate_left(26) ^ (value + 1)).wrapping_mul(0x9e37_79b9_7f4a_7c15);
        };
        let mut marks = vec![0; guide.size()];
        for &map in maps {
            marks.iter_mut().zip(map).for_each(|(mark, &fragment)| mix(mark, fragment.into()));
        }
        for (number, (_, footprint)) in (0..).zip(queries) {
            for &(path, need) in &footprint.reads {
                mix(&mut marks[path as usize], 4 * number + need as u64);
            }
        }

        let (regions, mut known) = (regions(guide), HashMap::new());
        let (mut atom_of, mut atoms) = (vec![None; guide.size()], Vec::new());
        for path in guide.live() {
            let region = regions[path as usize];
            let atom = *known.entry((marks[path as usize], region)).or_insert_with(|| {
                atoms.push(Atom { first: path, bytes: 0.0, region });
                atoms.len() - 1
            });
            atoms[atom].bytes += guide.stats(path).bytes as f64;
            atom_of[path as usize] = Some(atom);
        }

        let total: f64 = queries.iter().map(|(frequency, _)| frequency).sum();
        let query = |(frequency, footprint): &(f64, Footprint)| {
            let leading = footprint.reads.iter().filter_map(|&(path, need)| {
                let atom = atom_of[path as usize].filter(|&atom| atoms[atom].first == path)?;
                Some((atom as u32, need))
            });
            let share = if total > 0.0 { frequency / total } else { 1.0 / queries.len() as f64 };
            Query::new(guide, footprint, share, leading.collect())
        };
        let queries = queries.iter().map(query).collect();
        Self { atom_of, atoms, queries }
    }

    /// The fragment of each atom.
    pub fn owners(&self, map: &Map) -> Vec<FragmentId> {
        self.atoms.iter().map(|atom| map[atom.first as usize]).collect()
    }

    pub fn map(&self, guide: &Guide, owners: &[FragmentId]) -> Map {
        complete(guide, self.atom_of.iter().map(|atom| atom.map(|atom| owners[atom])))
    }

    /// About how many steps `cost` takes.
    pub fn effort(&self, fragments: usize) -> usize {
        let reads: usize = self.queries.iter().map(|query| query.atoms.len() + 1).sum();
        reads + self.atoms.len() + fragments * REGIONS
    }

    /// `homes` gives each fragment's node.
    pub fn cost(&self, owners: &[FragmentId], homes: &[usize]) -> f64 {
        let mut nodes = vec![Fee::new(CALL); homes.iter().max().map_or(0, |last| last + 1)];
        let mut fragments = vec![Fee::new(0.0); homes.len()];
        let mut pages = vec![Fee::new(0.0); homes.len() * REGIONS];
        for (atom, &fragment) in self.atoms.iter().zip(owners) {
            fragments[fragment as usize].amount += FRAGMENT_BYTE * atom.bytes;
            pages[fragment as usize * REGIONS + atom.region].amount += PAGE_BYTE * atom.bytes;
        }
        let cost = |(number, query): (usize, &Query)| {
            let (mut cost, mut calls) = (query.transfer, 0.0);
            let (mut emitter, mut merged) = (None, 0.0_f64);
            for &(atom, need) in &query.atoms {
                let fragment = owners[atom as usize] as usize;
                calls += nodes[homes[fragment]].charge(number);
                cost += fragments[fragment].charge(number);
                if need >= Need::Value {
                    let region = self.atoms[atom as usize].region;
                    cost += pages[fragment * REGIONS + region].charge(number);
                }
                if need == Need::Result {
                    let first = *emitter.get_or_insert(fragment);
                    if first != fragment {
                        let is_local = homes[first] == homes[fragment];
                        merged = merged.max(if is_local { LOCAL_MERGE } else { 1.0 });
                    }
                }
            }
            let join = if calls > CALL { query.join } else { 0.0 };
            query.share * (cost + calls + join + merged * query.merge)
        };
        self.queries.iter().enumerate().map(cost).sum()
    }
}

impl Query {
    fn new(guide: &Guide, footprint: &Footprint, share: f64, atoms: Vec<(u32, Need)>) -> Self {
        let (mut bytes, mut rows) = (0.0, 0.0);
        for &(path, need) in &footprint.reads {
            match need {
                Need::Bare => rows += guide.stats(path).count as f64,
                Need::Value => {}
                Need::Result => bytes += guide.stats(path).bytes as f64,
            }
        }
        let selected = if footprint.is_whole { 1.0 } else { SELECTIVITY };
        let items = footprint.items as f64;
        Self {
            share,
            atoms,
            transfer: selected * bytes * RESULT_BYTE,
            // The stages of a join run one after another, which costs a further round trip.
            join: if footprint.is_whole { 0.0 } else { CALL + rows.max(items) * JOINED_ROW },
            merge: selected * (bytes * MERGED_BYTE + items * MERGED_ITEM),
        }
    }
}

/// What a query pays once, however many of its atoms ask for it.
#[derive(Clone, Copy)]
struct Fee {
    amount: f64,
    last_payer: usize,
}

impl Fee {
    fn new(amount: f64) -> Self {
        Self { amount, last_payer: usize::MAX }
    }

    fn charge(&mut self, payer: usize) -> f64 {
        if std::mem::replace(&mut self.last_payer, payer) == payer { 0.0 } else { self.amount }
    }
}

/// The region of each path.
fn regions(guide: &Guide) -> Vec<usize> {
    let trunk = trunk(guide);
    let (mut tops, mut bytes) = (Vec::with_capacity(guide.size()), vec![0; guide.size()]);
    for path in 0..guide.size() {
        let parent = guide.parent(path as PathId).unwrap_or(ROOT) as usize;
        tops.push(if trunk[parent] { path } else { tops[parent] });
        bytes[tops[path]] += guide.stats(path as PathId).bytes;
    }
    let mut largest: Vec<_> = (0..guide.size()).filter(|&top| bytes[top] > 0).collect();
    largest.sort_by_key(|&top| Reverse(bytes[top]));
    let mut numbers = vec![0; guide.size()];
    (1..REGIONS).zip(largest).for_each(|(number, top)| numbers[top] = number);
    tops.into_iter().map(|top| numbers[top]).collect()
}
