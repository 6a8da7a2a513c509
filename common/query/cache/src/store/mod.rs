//! The entries, and their look-up. [`replace`] keeps them within the budget, and [`reorganise`]
//! reshapes them.

mod entry;
mod reorganise;
mod replace;
mod shelf;
mod sketch;

use std::{
    collections::BTreeSet,
    sync::{Arc, atomic::Ordering::Relaxed},
};

use foldhash::HashMap;
use kakera_plan::Format;

use self::{
    entry::{EPOCHS_PER_HALVING, Entry, Rank, twin},
    shelf::Shelf,
    sketch::Sketch,
};
pub use self::{reorganise::Job, replace::Fill, shelf::Version};
use crate::{
    Analysis, Answer, Candidate, Key, Ledger, Material, NodeId, Region, Standing, pattern::sorted,
};

/// A view of an answer up to this size is built faster than the nodes are asked, so it is built
/// even if it cannot be kept.
const SMALL_ANSWER: usize = 48 << 10;
/// Fetching and parsing this much takes about as long as a miss.
const BYTES_PER_MISS: usize = 24_000;
const MOST_CANDIDATES: usize = 48;

#[derive(Debug, Clone, Copy)]
pub struct Settings {
    /// In bytes. With none, nothing is cached.
    pub capacity: usize,
    /// The papers' p: the share of an entry's use, in one part of it, that makes that use local.
    pub locality: f64,
}

impl Default for Settings {
    fn default() -> Self {
        Self { capacity: 256 << 20, locality: 0.75 }
    }
}

pub struct Store {
    settings: Settings,
    /// The capacity, less the sketch.
    budget: usize,
    entries: HashMap<Key, Entry>,
    order: BTreeSet<(Rank, Key)>,
    /// By lineage.
    shelves: HashMap<u64, Shelf>,
    sketch: Sketch,
    ledger: Ledger,
    /// The weight of all entries, and the part of it that is on the ledger.
    weight: usize,
    charged: usize,
    epoch: u32,
    /// Queries since the epoch began, and since the last reorganisation.
    in_epoch: usize,
    unorganised: usize,
    /// The last epoch in which something did not fit.
    crowded_in: Option<u32>,
    pub counters: Counters,
}

#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Counters {
    pub exact: u64,
    pub contained: u64,
    pub partial: u64,
    pub misses: u64,
    pub evicted: u64,
    pub invalidated: u64,
    pub duplicates: u64,
    pub narrowed: u64,
    pub merged: u64,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Outcome {
    Exact,
    Contained,
    Partial,
    Miss,
}

impl Outcome {
    pub fn name(self) -> &'static str {
        match self {
            Self::Exact => "exact",
            Self::Contained => "contained",
            Self::Partial => "partial",
            Self::Miss => "miss",
        }
    }
}

pub enum Found {
    /// With the names of its nodes, if they are few.
    Exact(Arc<Answer>, Option<Arc<[NodeId]>>),
    /// Entries that may help, the most convenient first.
    Candidates(Vec<Candidate>),
    /// The store has moved on to a later version than the query's.
    Outdated,
}

/// An entry, for people.
pub struct Listed {
    pub collection: String,
    pub query: String,
    pub is_view: bool,
    pub bytes: usize,
    pub uses: f32,
    pub sac: f64,
}

impl Store {
    pub fn new(settings: Settings, ledger: Ledger) -> Self {
        let sketch = (settings.capacity / 48).min(4 << 20);
        Self {
            settings,
            budget: settings.capacity - sketch,
            entries: HashMap::default(),
            order: BTreeSet::new(),
            shelves: HashMap::default(),
            sketch: Sketch::new(sketch),
            ledger,
            weight: 0,
            charged: 0,
            epoch: 0,
            in_epoch: 0,
            unorganised: 0,
            crowded_in: None,
            counters: Counters::default(),
        }
    }

    /// Moves on to a version, and drops the entries that the writes up to it can have changed.
    /// False if it is already past it.
    pub fn advance(&mut self, to: &Version<'_>) -> bool {
        let shelf = self.shelves.entry(to.lineage).or_default();
        if shelf.version >= to.number {
            return shelf.version == to.number;
        }
        shelf.advance(to);
        let is_stale = |entry: &Entry| {
            entry.lineage == to.lineage && !entry.reads.unchanged_since(entry.born, &shelf.stamps)
        };
        let stale: Vec<_> =
            self.entries.iter().filter(|(_, entry)| is_stale(entry)).map(|(key, _)| *key).collect();
        self.counters.invalidated += stale.len() as u64;
        stale.into_iter().for_each(|key| self.remove(key));
        true
    }

    /// The name and lineage of each collection that it knows.
    pub fn collections(&self) -> Vec<(String, u64)> {
        self.shelves.iter().map(|(&lineage, shelf)| (shelf.name.clone(), lineage)).collect()
    }

    /// Forgets a collection that was dropped.
    pub fn forget(&mut self, lineage: u64) {
        let theirs = self.entries.iter().filter(|(_, entry)| entry.lineage == lineage);
        let keys: Vec<_> = theirs.map(|(key, _)| *key).collect();
        self.counters.invalidated += keys.len() as u64;
        keys.into_iter().for_each(|key| self.remove(key));
        self.shelves.remove(&lineage);
    }

    /// Drops every entry, and starts the counters afresh.
    pub fn clear(&mut self) {
        let mut shelves = std::mem::take(&mut self.shelves);
        shelves.values_mut().for_each(Shelf::clear);
        *self = Self { shelves, ..Self::new(self.settings, self.ledger.clone()) };
    }

    pub fn set_standing(&mut self, at: &Version<'_>, standing: Arc<Standing>) {
        self.advance(at);
        if let Some(shelf) = self.shelves.get_mut(&at.lineage) {
            shelf.standing = standing;
        }
    }

    /// With `counts`, this is an access; [`Store::conclude`] must follow unless it is exact.
    pub fn look_up(
        &mut self,
        at: &Version<'_>,
        analysis: &Analysis,
        limit: Option<u64>,
        counts: bool,
    ) -> Found {
        if !self.advance(at) {
            return Found::Outdated;
        }
        let key = analysis.key(limit);
        // The first items of a whole answer are the limited one.
        let whole =
            (limit.is_some() && analysis.format != Format::Count).then(|| analysis.key(None));
        for key in whole.into_iter().chain([key]) {
            let Some(entry) = self.entries.get(&key) else { continue };
            // The entry's own reads do not have the paths that are newer than it.
            let stamps = &self.shelves[&at.lineage].stamps;
            match &entry.material {
                Material::Answer(answer)
                    if entry.born == at.number
                        || analysis.reads.unchanged_since(entry.born, stamps) =>
                {
                    let found = Found::Exact(answer.clone(), entry.nodes.clone());
                    if counts {
                        self.credit(key);
                        self.conclude(at.lineage, analysis, Outcome::Exact, []);
                    }
                    return found;
                }
                _ => {
                    self.counters.invalidated += 1;
                    self.remove(key);
                }
            }
        }
        if counts {
            self.credit(key);
        }
        Found::Candidates(self.candidates(at.lineage, analysis))
    }

    fn candidates(&self, lineage: u64, analysis: &Analysis) -> Vec<Candidate> {
        let shelf = &self.shelves[&lineage];
        let mut found = Vec::new();
        for key in sorted(shelf.probe(analysis).collect()) {
            let Some(entry @ Entry { region: Some(region), .. }) = self.entries.get(&key) else {
                continue;
            };
            let is_outdated = !region.patterns.is_empty() && entry.born < shelf.last_birth;
            let has_view = !entry.is_view() && self.entries.contains_key(&twin(key));
            if !is_outdated && !has_view {
                found.push(((!entry.is_view(), entry.weight), key, entry, region));
            }
        }
        found.sort_unstable_by_key(|found| found.0);
        let candidate = |(_, key, entry, region): (_, Key, &Entry, &Arc<Region>)| Candidate {
            key,
            region: region.clone(),
            material: entry.material.clone(),
        };
        found.into_iter().take(MOST_CANDIDATES).map(candidate).collect()
    }

    /// Whether to use a candidate that would help. A large answer is not parsed just to be thrown
    /// away; with `counts` the wish is noted, so that a view which is wanted often gets its room.
    pub fn approves(&mut self, candidate: &Candidate, is_partial: bool, counts: bool) -> bool {
        let Material::Answer(answer) = &candidate.material else { return true };
        if is_partial && self.is_crowded() {
            return false;
        }
        let key = twin(candidate.key);
        let uses = self.sketch.count(key) + 1.0;
        let debt = candidate.region.debt.load(Relaxed);
        let approved = answer.weight() <= SMALL_ANSWER
            || debt == 0
                && self.would_admit(entry::worth(uses, 0.0, 1.0), candidate.region.view_weight);
        if counts && !approved {
            candidate.region.debt.store(debt.saturating_sub(1), Relaxed);
            self.sketch.raise_to(key, uses);
        }
        approved
    }

    /// Counts how a query was answered, and credits the entries that helped.
    pub fn conclude<'a>(
        &mut self,
        lineage: u64,
        analysis: &Analysis,
        outcome: Outcome,
        used: impl IntoIterator<Item = &'a Candidate>,
    ) {
        *match outcome {
            Outcome::Exact => &mut self.counters.exact,
            Outcome::Contained => &mut self.counters.contained,
            Outcome::Partial => &mut self.counters.partial,
            Outcome::Miss => &mut self.counters.misses,
        } += 1;
        // A partial hit saves no round trip, and so is no reason to keep a view.
        for candidate in used.into_iter().filter(|_| outcome == Outcome::Contained) {
            self.credit(candidate.key);
            if matches!(candidate.material, Material::Answer(_)) {
                self.credit(twin(candidate.key));
            }
        }
        if let Some(shelf) = self.shelves.get_mut(&lineage) {
            shelf.note_demand(&analysis.homes, matches!(outcome, Outcome::Partial | Outcome::Miss));
        }
        self.tick();
    }

    fn credit(&mut self, key: Key) {
        let Some(entry) = self.entries.get_mut(&key) else {
            return self.sketch.raise_to(key, self.sketch.count(key) + 1.0);
        };
        self.order.remove(&(entry.rank(), key));
        (entry.uses, entry.epoch) = (entry.uses_at(self.epoch) + 1.0, self.epoch);
        entry.sac =
            self.shelves.get(&entry.lineage).map_or(0.0, |shelf| entry.sac_in(&shelf.standing));
        self.order.insert((entry.rank(), key));
    }

    /// Counts halve after several queries for each entry, so a large cache remembers longer.
    fn tick(&mut self) {
        const LEAST_EPOCH: usize = 1024;
        (self.in_epoch, self.unorganised) = (self.in_epoch + 1, self.unorganised + 1);
        if self.in_epoch >= LEAST_EPOCH.max(self.entries.len()) {
            let factor = (-1.0 / EPOCHS_PER_HALVING).exp2() as f32;
            (self.in_epoch, self.epoch) = (0, self.epoch.wrapping_add(1));
            self.sketch.scale(factor);
            self.shelves.values_mut().for_each(|shelf| shelf.age(factor));
        }
    }

    /// The weight of all entries.
    pub fn bytes(&self) -> usize {
        self.weight
    }

    pub fn len(&self) -> usize {
        self.entries.len()
    }

    pub fn is_empty(&self) -> bool {
        self.entries.is_empty()
    }

    /// The start of the query that brought a candidate in.
    pub fn text_of(&self, candidate: &Candidate) -> Arc<str> {
        self.entries.get(&candidate.key).map(|entry| entry.text.clone()).unwrap_or_default()
    }

    /// The entries, from the one that would be evicted last.
    pub fn list(&self) -> impl Iterator<Item = Listed> + '_ {
        self.order.iter().rev().filter_map(|(_, key)| {
            let entry = self.entries.get(key)?;
            let shelf = self.shelves.get(&entry.lineage)?;
            Some(Listed {
                collection: shelf.name.clone(),
                query: entry.text.to_string(),
                is_view: entry.is_view(),
                bytes: entry.weight,
                uses: entry.uses_at(self.epoch),
                sac: entry.sac_in(&shelf.standing).into(),
            })
        })
    }
}
