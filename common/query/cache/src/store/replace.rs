//! Admission and eviction. As in the paper's Figure 15, an entry comes in only if entries that are
//! each worth less can make its room. Worth is counted by the byte.

use std::sync::{Arc, atomic::Ordering::Relaxed};

use super::{
    BYTES_PER_MISS, Store, Version,
    entry::{Entry, Rank, density, rank, twin, worth},
};
use crate::{Analysis, Answer, Candidate, Key, Material, NodeId, Region, View};

/// Answers in the making and views being built may take this much beside the capacity.
const WORKING_ROOM: usize = 16 << 20;

/// An answer that is offered to the store.
pub struct Fill<'a> {
    pub lineage: u64,
    pub version: u64,
    pub analysis: &'a Analysis,
    /// Absent if the answer is whole.
    pub limit: Option<u64>,
    pub region: Option<Region>,
    pub nodes: Option<Arc<[NodeId]>>,
    /// The estimated time to get it again, in milliseconds.
    pub cost: f32,
}

impl<'a> Fill<'a> {
    pub fn new(at: &Version<'_>, analysis: &'a Analysis, cost: f32) -> Self {
        let (lineage, version) = (at.lineage, at.number);
        Self { lineage, version, analysis, limit: None, region: None, nodes: None, cost }
    }
}

impl Store {
    /// An answer larger than this will not be admitted, and need not be kept while it streams.
    pub fn most_bytes(&self, key: Key) -> usize {
        const HIGH_COST: f32 = 16.0;
        let best = f64::from(worth(self.sketch.count(key) + 1.0, 0.0, HIGH_COST));
        let displaced = (best / self.lowest_density()).min(self.budget as f64) as usize;
        self.room().saturating_sub(self.weight).max(displaced).min(self.budget / 2)
    }

    /// Makes room for an answer in the making that has this weight so far, if it is worth it.
    pub fn make_working_room(&mut self, key: Key, weight: usize) -> bool {
        let rank = rank(worth(self.sketch.count(key), 0.0, 1.0), weight, self.epoch);
        self.make_room(rank, 0, 0)
    }

    /// `is_derived` says that the cache can work the answer out again by itself.
    pub fn offer(&mut self, fill: Fill<'_>, answer: Arc<Answer>, is_derived: bool) {
        let (key, crowded) = (fill.analysis.key(fill.limit), self.is_crowded());
        let weight = answer.weight();
        let Some(mut entry) = self.entry(fill, Material::Answer(answer)) else { return };
        // When room is short, a description much larger than its elements does not pay.
        entry.region.take_if(|region| crowded && region.weight() * 2 > weight);
        entry.uses = self.sketch.count(key);
        entry.weigh();
        if !is_derived || !crowded && self.weight + entry.weight <= self.room() {
            self.admit(key, entry);
        }
    }

    /// Offers the view that was built from a candidate's answer.
    pub fn offer_view(&mut self, candidate: &Candidate, view: Option<Arc<View>>) {
        let is_same = |region: &Arc<Region>| Arc::ptr_eq(region, &candidate.region);
        let source = self.entries.get(&candidate.key).filter(|entry| !entry.is_view());
        let Some(source) = source.filter(|entry| entry.region.as_ref().is_some_and(is_same)) else {
            return;
        };
        // A view that is refused or soon evicted would otherwise be built for query after query.
        candidate.region.debt.store(source.weight / BYTES_PER_MISS, Relaxed);
        let (key, material) = match view {
            Some(view) => (twin(candidate.key), Material::View(view)),
            // It is good for exact hits only.
            None => (candidate.key, source.material.clone()),
        };
        let is_view = key != candidate.key;
        let mut entry = Entry {
            text: source.text.clone(),
            reads: source.reads.clone(),
            homes: source.homes.clone(),
            nodes: source.nodes.clone(),
            region: source.region.clone().filter(|_| is_view),
            uses: if is_view { self.sketch.count(key) } else { source.uses_at(self.epoch) },
            epoch: self.epoch,
            material,
            ..*source
        };
        entry.weigh();
        if !(is_view && self.entries.contains_key(&key)) {
            self.admit(key, entry);
        }
    }

    /// `None` if a write has overtaken the answer.
    pub(super) fn entry(&self, fill: Fill<'_>, material: Material) -> Option<Entry> {
        let Fill { lineage, version, analysis, region, nodes, cost, .. } = fill;
        let shelf = self.shelves.get(&lineage)?;
        if !analysis.reads.unchanged_since(version, &shelf.stamps) {
            return None;
        }
        let paths = if analysis.result.is_empty() { &analysis.homes } else { &analysis.result };
        let mut entry = Entry {
            result: [paths.first(), paths.last()].map(|path| path.copied().unwrap_or_default()),
            lineage,
            born: version,
            text: analysis.text.clone(),
            reads: analysis.reads.clone(),
            homes: analysis.homes.clone(),
            nodes,
            material,
            region: region.map(Arc::new),
            uses: 0.0,
            epoch: self.epoch,
            sac: 0.0,
            cost,
            weight: 0,
        };
        entry.sac = entry.sac_in(&shelf.standing);
        Some(entry)
    }

    pub(super) fn admit(&mut self, key: Key, mut entry: Entry) -> bool {
        if let Some(old) = self.entries.get(&key) {
            entry.uses = entry.uses.max(old.uses_at(self.epoch));
            self.remove(key);
        }
        if !self.make_room(entry.rank(), entry.weight, entry.material_weight()) {
            return false;
        }
        if let Some((shelf, region)) =
            self.shelves.get_mut(&entry.lineage).zip(entry.region.as_ref())
        {
            shelf.file(key, region);
        }
        (self.weight, self.charged) =
            (self.weight + entry.weight, self.charged + entry.material_weight());
        self.order.insert((entry.rank(), key));
        self.entries.insert(key, entry);
        true
    }

    pub(super) fn would_admit(&self, worth: f32, weight: usize) -> bool {
        self.victims(rank(worth, weight, self.epoch), weight, 0).is_some()
    }

    /// `charged` is the part of `weight` that is on the ledger already.
    fn make_room(&mut self, rank: Rank, weight: usize, charged: usize) -> bool {
        let victims = self.victims(rank, weight, charged);
        if weight <= self.budget && victims.as_ref().is_none_or(|victims| !victims.is_empty()) {
            self.crowded_in = Some(self.epoch);
        }
        let Some(victims) = victims else { return false };
        self.counters.evicted += victims.len() as u64;
        victims.into_iter().for_each(|key| self.remove(key));
        true
    }

    fn victims(&self, rank: Rank, weight: usize, charged: usize) -> Option<Vec<Key>> {
        let room = self.room_without(charged).checked_sub(weight)?;
        let (mut excess, mut victims) = (self.weight.saturating_sub(room), Vec::new());
        let mut lesser = self.order.iter().take_while(|(other, _)| *other <= rank);
        while excess > 0 {
            let (_, key) = lesser.next()?;
            excess = excess.saturating_sub(self.entries[key].weight);
            victims.push(*key);
        }
        Some(victims)
    }

    /// Its count goes to the sketch, in case it comes back.
    pub(super) fn remove(&mut self, key: Key) {
        let Some(entry) = self.entries.remove(&key) else { return };
        self.order.remove(&(entry.rank(), key));
        if let Some((shelf, region)) =
            self.shelves.get_mut(&entry.lineage).zip(entry.region.as_ref())
        {
            shelf.unfile(key, region);
        }
        (self.weight, self.charged) =
            (self.weight - entry.weight, self.charged - entry.material_weight());
        self.sketch.raise_to(key, entry.uses_at(self.epoch));
        if self.entries.capacity() > 64 + 4 * self.entries.len() {
            self.entries.shrink_to_fit();
        }
    }

    /// What the entries may weigh now.
    pub(super) fn room(&self) -> usize {
        self.room_without(0)
    }

    fn room_without(&self, charged: usize) -> usize {
        let outside = self.ledger.total().saturating_sub(self.charged + charged);
        self.budget.saturating_sub(outside.saturating_sub(WORKING_ROOM))
    }

    pub(super) fn is_crowded(&self) -> bool {
        self.crowded_in.is_some_and(|epoch| self.epoch.wrapping_sub(epoch) <= 2)
    }

    /// The worth of a byte of the entry that would be evicted first.
    pub(super) fn lowest_density(&self) -> f64 {
        self.order.first().map_or(0.0, |(rank, _)| density(*rank, self.epoch))
    }
}
