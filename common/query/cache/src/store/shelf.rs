//! What the store knows about one collection.

use std::{collections::BTreeSet, sync::Arc};

use foldhash::{HashMap, HashSet};
use kakera_guide::{Guide, PathId, PathSet};

use crate::{Analysis, Key, Region, Standing, reads::Stamps};

/// Regions under one anchor that a look-up tries.
const MOST_PER_ANCHOR: usize = 16;

/// One version of a collection.
#[derive(Clone, Copy)]
pub struct Version<'a> {
    pub name: &'a str,
    /// The same for every version of the collection, and for no other collection.
    pub lineage: u64,
    pub number: u64,
    pub guide: &'a Guide,
    /// For each path, a version since which its nodes have not changed.
    pub stamps: &'a [u64],
}

#[derive(Default)]
pub(super) struct Shelf {
    pub name: String,
    /// The latest that was seen. Every entry holds for it.
    pub version: u64,
    pub stamps: Stamps,
    /// By path: whether it has nodes.
    live: Vec<bool>,
    /// The last version at which a path was seen to get its first node. A predicate can read such
    /// a path without its entry knowing.
    pub last_birth: u64,
    /// The entries that have regions, by top and anchor, and then the least first.
    regions: BTreeSet<(PathId, u64, usize, Key)>,
    /// By the queries' homes.
    pub demand: HashMap<PathId, Demand>,
    /// Paths that were fetched whole in this epoch.
    pub tried: HashSet<PathId>,
    pub standing: Arc<Standing>,
}

/// Aged counts of queries.
#[derive(Clone, Copy, Default)]
pub(super) struct Demand {
    pub asked: f32,
    pub missed: f32,
}

impl Shelf {
    pub fn advance(&mut self, to: &Version<'_>) {
        let live = (0..to.guide.size() as PathId).map(|path| to.guide.stats(path).count > 0);
        let live: Vec<_> = live.collect();
        if (0..live.len()).any(|path| live[path] && self.live.get(path) != Some(&true)) {
            self.last_birth = to.number;
        }
        to.name.clone_into(&mut self.name);
        (self.version, self.live, self.stamps) =
            (to.number, live, Stamps::new(to.stamps, to.guide));
    }

    pub fn file(&mut self, key: Key, region: &Region) {
        self.regions.extend(rows(key, region));
    }

    pub fn unfile(&mut self, key: Key, region: &Region) {
        rows(key, region).iter().for_each(|row| _ = self.regions.remove(row));
    }

    /// The entries whose regions may help with a query. Some come more than once.
    pub fn probe<'a>(&'a self, analysis: &'a Analysis) -> impl Iterator<Item = Key> + 'a {
        let (paths, anchors) = &analysis.probes;
        let from = |path, anchor| self.regions.range((path, anchor, 0, Key::default())..);
        let used = paths
            .iter()
            .filter(move |&&path| from(path, 0).next().is_some_and(|row| row.0 == path));
        used.flat_map(move |&path| {
            anchors.iter().flat_map(move |&anchor| {
                let rows =
                    from(path, anchor).take_while(move |row| (row.0, row.1) == (path, anchor));
                rows.take(MOST_PER_ANCHOR).map(|row| row.3)
            })
        })
    }

    pub fn note_demand(&mut self, homes: &PathSet, missed: bool) {
        let share = 1.0 / homes.len() as f32;
        for home in homes.paths() {
            let demand = self.demand.entry(home).or_default();
            demand.asked += share;
            demand.missed += if missed { share } else { 0.0 };
        }
    }

    pub fn age(&mut self, factor: f32) {
        self.tried.clear();
        self.demand.retain(|_, demand| {
            *demand = Demand { asked: demand.asked * factor, missed: demand.missed * factor };
            demand.asked > 0.01
        });
    }

    pub fn clear(&mut self) {
        (self.regions, self.demand, self.tried) = Default::default();
    }
}

/// Regions with fewer conditions answer more, so they come first.
fn rows(key: Key, region: &Region) -> Vec<(PathId, u64, usize, Key)> {
    let atoms = region.patterns.iter().map(|pattern| pattern.atoms.len()).sum();
    let anchors = region.anchors();
    let row = |top| anchors.iter().map(move |&anchor| (top, anchor, atoms, key));
    region.tops.paths().flat_map(row).collect()
}
