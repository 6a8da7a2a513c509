//! One cached answer or view, and what it is worth.

use std::sync::Arc;

use kakera_guide::{PathId, PathSet};

use crate::{Key, Material, NodeId, Region, Standing, reads::Reads};

/// Counts are halved in this many steps, which are called epochs.
pub(super) const EPOCHS_PER_HALVING: f64 = 4.0;
/// The entry itself, its slots in the tables, and its allocations' headers.
const OVERHEAD: usize = 352;

pub(super) struct Entry {
    pub lineage: u64,
    /// The version of the collection that it was read from.
    pub born: u64,
    /// The start of its query, for people.
    pub text: Arc<str>,
    pub reads: Reads,
    pub homes: PathSet,
    /// The first and last path of its result, which stand for all, and its nodes if they are few.
    pub result: [PathId; 2],
    pub nodes: Option<Arc<[NodeId]>>,
    pub material: Material,
    pub region: Option<Arc<Region>>,
    /// The accesses that it served or would have served, as of `epoch`.
    pub uses: f32,
    pub epoch: u32,
    /// The semantic access count of its nodes when it was last used.
    pub sac: f32,
    /// The estimated time to get it again, in milliseconds.
    pub cost: f32,
    pub weight: usize,
}

/// Orders entries by what a byte of them is worth. It is a logarithm that grows with the epoch,
/// so that ageing needs to touch no entry.
pub(super) type Rank = i64;

impl Entry {
    pub fn weigh(&mut self) {
        self.weight = OVERHEAD
            + self.text.len()
            + self.reads.weight()
            + size_of_val(&*self.homes)
            + self.nodes.as_deref().map_or(0, size_of_val)
            + self.material_weight()
            + self.region.as_ref().map_or(0, |region| region.weight());
    }

    pub fn material_weight(&self) -> usize {
        match &self.material {
            Material::Answer(answer) => answer.weight(),
            Material::View(view) => view.weight(),
        }
    }

    pub fn uses_at(&self, epoch: u32) -> f32 {
        self.uses
            * (f64::from(self.epoch.wrapping_sub(epoch) as i32) / EPOCHS_PER_HALVING).exp2() as f32
    }

    pub fn sac_in(&self, standing: &Standing) -> f32 {
        standing.of_result(&self.result, self.nodes.as_deref().unwrap_or_default()) as f32
    }

    pub fn rank(&self) -> Rank {
        rank(worth(self.uses, self.sac, self.cost), self.weight, self.epoch)
    }

    /// Its region, if that has every element on its paths.
    pub fn whole_region(&self) -> Option<&Region> {
        self.region.as_deref().filter(|region| region.patterns.is_empty())
    }

    pub fn is_view(&self) -> bool {
        matches!(self.material, Material::View(_))
    }
}

/// The semantic access count also has accesses that the entry cannot answer, which is how the
/// paper's policy loses when predicates lie near the root. So the entry's own accesses count in
/// full, and all the others for at most a quarter of one. The cost is damped because it is only an
/// estimate, and every miss has a round trip in it.
pub(super) fn worth(uses: f32, sac: f32, cost: f32) -> f32 {
    (uses + sac / (sac + 8.0) / 4.0) * cost.max(0.1).powf(0.25)
}

pub(super) fn rank(worth: f32, weight: usize, epoch: u32) -> Rank {
    let density = f64::from(worth).max(1e-12) / weight.max(1) as f64;
    ((density.log2() + f64::from(epoch) / EPOCHS_PER_HALVING) * RANK_UNIT) as Rank
}

/// The worth of a byte at some rank.
pub(super) fn density(rank: Rank, epoch: u32) -> f64 {
    (rank as f64 / RANK_UNIT - f64::from(epoch) / EPOCHS_PER_HALVING).exp2()
}

const RANK_UNIT: f64 = 65_536.0;

/// The key of the view that is made of an answer, and the other way round.
pub(super) fn twin(key: Key) -> Key {
    Key(key.0.map(|half| !half))
}
