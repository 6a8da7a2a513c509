//! The map for no workload: fragments of similar size, cut as high as possible.
//!
//! An element always keeps its attributes, text, comments and instructions. Above the repeated
//! records lies the trunk, whose elements occur once in a document; cuts there cost little, and
//! are made as balance needs. A cut inside a record costs most queries a round trip, so it is made
//! only in a record path far larger than a fragment's share, and only if the largest fragment is
//! then much smaller.

use std::{
    cmp::Reverse,
    collections::{BTreeSet, BinaryHeap},
};

use kakera_guide::{FragmentId, Guide, Kind, PathId, ROOT};

use crate::{Map, complete};

// Sizes, in percent of an even share.
const EVEN: u64 = 100;
/// A subtree stays with its parent while their fragment is no larger than this.
const COMFORTABLE: u64 = 110;
/// A subtree of the trunk is split rather than make a fragment larger than this.
const FULL: u64 = 125;
/// A subtree of records is cut if it is larger than this.
const OVERSIZED: u64 = 150;
/// The least that each side of a cut inside records must hold.
const WORTH_A_CUT: u64 = 25;
/// A smaller subtree stays with its parent if it can, and a smaller fragment is not kept.
const SMALL: u64 = 5;

/// In percent of the largest fragment with whole records.
const MUCH_SMALLER: u64 = 80;

/// With more documents than this, each document is a record.
const FEW_DOCUMENTS: u64 = 16;

/// For each path, whether it is on the trunk.
pub fn trunk(guide: &Guide) -> Vec<bool> {
    let mut trunk = vec![true; guide.size()];
    let singular = guide.stats(ROOT).count.min(FEW_DOCUMENTS);
    for path in 1..guide.size() as PathId {
        let parent = guide.parent(path).unwrap_or(ROOT);
        trunk[path as usize] = trunk[parent as usize] && guide.stats(path).count <= singular;
    }
    trunk
}

/// Only the paths that `counts` accepts have any weight.
pub fn balance(guide: &Guide, most: usize, counts: &dyn Fn(PathId) -> bool) -> Map {
    let size = |path| if counts(path) { guide.stats(path).bytes } else { 0 };
    let sizes: Vec<_> = (0..guide.size() as PathId).map(size).collect();
    let arrange = |cuts_records| {
        let mut balancer = Balancer {
            guide,
            total: sizes.iter().sum(),
            trunk: trunk(guide),
            weights: sizes.clone(),
            bins: vec![None; guide.size()],
            loads: vec![0; most],
            by_load: (0..most).map(|bin| (0, bin)).collect(),
        };
        let tops = balancer.weigh(cuts_records);
        balancer.pack(tops);
        balancer
    };
    let (whole, cut) = (arrange(false), arrange(true));
    let largest = |balancer: &Balancer| balancer.loads.iter().copied().max().unwrap_or(0);
    if largest(&cut) * 100 <= largest(&whole) * MUCH_SMALLER { cut.map() } else { whole.map() }
}

struct Balancer<'a> {
    guide: &'a Guide,
    total: u64,
    trunk: Vec<bool>,
    /// The bytes of each path, and once it is weighed, of all that is still attached below it.
    weights: Vec<u64>,
    /// Set for the top of each placed subtree.
    bins: Vec<Option<usize>>,
    loads: Vec<u64>,
    by_load: BTreeSet<(u64, usize)>,
}

impl Balancer<'_> {
    fn share(&self, percent: u64) -> u64 {
        self.total.saturating_mul(percent) / (100 * self.loads.len() as u64)
    }

    fn weight(&self, path: PathId) -> u64 {
        self.weights[path as usize]
    }

    /// The child elements, heaviest first.
    fn children_by_weight(&self, path: PathId) -> Vec<PathId> {
        let is_element = |&child: &PathId| self.guide.kind(child) == Kind::Element;
        let mut children: Vec<_> = self.guide.children(path).filter(is_element).collect();
        children.sort_by_key(|&child| Reverse(self.weight(child)));
        children
    }

    /// Weighs every path, and returns the subtrees detached from oversized records. Going upwards
    /// and detaching the heaviest children first takes the fewest cuts.
    fn weigh(&mut self, cuts_records: bool) -> Vec<PathId> {
        let (guide, least, most) = (self.guide, self.share(WORTH_A_CUT), self.share(OVERSIZED));
        let mut detached = Vec::new();
        for path in guide.live().rev() {
            let below: u64 = guide.children(path).map(|child| self.weight(child)).sum();
            let mut weight = self.weight(path) + below;
            if cuts_records && weight > most && !self.trunk[path as usize] {
                for child in self.children_by_weight(path) {
                    let moved = self.weight(child);
                    if weight > most && moved.min(weight - moved) >= least {
                        weight -= moved;
                        detached.push(child);
                    }
                }
            }
            self.weights[path as usize] = weight;
        }
        detached
    }

    /// Places subtrees, heaviest first, and splits those of the trunk that fit nowhere.
    fn pack(&mut self, detached: Vec<PathId>) {
        let tops = detached.into_iter().chain([ROOT]);
        let mut pending: BinaryHeap<_> = tops.map(|top| (self.weight(top), Reverse(top))).collect();
        while let Some((mut weight, Reverse(top))) = pending.pop() {
            let (least, lightest) = self.by_load.first().copied().unwrap_or_default();
            if self.trunk[top as usize] && least + weight > self.share(FULL) {
                for child in self.children_by_weight(top) {
                    let moved = self.weight(child);
                    if moved < self.share(SMALL) && weight <= self.share(EVEN) {
                        break;
                    }
                    weight -= moved;
                    pending.push((moved, Reverse(child)));
                }
            }
            let beside_parent = self.guide.parent(top).and_then(|above| self.bins[above as usize]);
            let has_room = |&bin: &usize| {
                let load = self.loads[bin];
                load < self.share(SMALL) || load + weight <= self.share(COMFORTABLE)
            };
            let bin = beside_parent.filter(has_room).unwrap_or(lightest);
            self.bins[top as usize] = Some(bin);
            self.by_load.remove(&(self.loads[bin], bin));
            self.loads[bin] += weight;
            self.by_load.insert((self.loads[bin], bin));
        }
    }

    /// Numbers the fragments in the order of their first paths.
    fn map(&self) -> Map {
        let mut numbers = vec![None; self.loads.len()];
        let mut unused = 0 as FragmentId..;
        let owners = (0..).zip(&self.bins).map(|(path, bin)| {
            let worthwhile = |&bin: &usize| self.loads[bin] >= self.share(SMALL);
            let number = &mut numbers[bin.filter(|bin| path == ROOT || worthwhile(bin))?];
            *number = number.or_else(|| unused.next());
            *number
        });
        complete(self.guide, owners)
    }
}
