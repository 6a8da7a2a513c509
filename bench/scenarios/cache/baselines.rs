//! Simulations of the five policies that Kakera's cache is compared with.
//!
//! Where the paper leaves a choice open, a baseline has several readings, and its best one counts.

use std::{
    cmp::Reverse,
    collections::BinaryHeap,
    hash::{BuildHasherDefault, DefaultHasher},
};

use moka::{policy::EvictionPolicy, sync::Cache};

use super::workload::{Pool, Query, Trace};

/// What an entry is charged beside its result and its query's text.
pub const ENTRY_OVERHEAD: u64 = 128;
/// The paper's p.
const LOCALITY: f64 = 0.75;

pub const CONTAINMENT_LFU: &str = "Containment LFU";

pub struct Baseline {
    pub name: &'static str,
    /// The plainest comes first.
    pub readings: Vec<Policy>,
}

#[derive(Clone, Copy)]
pub enum Policy {
    Moka,
    Paper(Rules),
}

#[derive(Clone, Copy)]
pub struct Rules {
    rank: Rank,
    reuse: Reuse,
    reorganise: Reorganise,
}

#[derive(Clone, Copy, PartialEq)]
enum Rank {
    /// Hits since the entry came in (Figure 6). Every result comes in.
    Hits,
    /// Counts that outlive eviction. A result must outrank what it replaces, as in Figure 15.
    History,
    /// Figure 15.
    Sac,
}

#[derive(Clone, Copy, PartialEq)]
enum Reuse {
    Exact,
    Contained,
    /// The result of a contained hit is stored as well (section 3.5.1).
    Copied,
}

#[derive(Clone, Copy, PartialEq)]
enum Reorganise {
    Never,
    /// Half way through, as in the paper's experiment.
    Once,
    /// After each tenth of the trace.
    Often,
}

pub fn all() -> [Baseline; 5] {
    let baseline = |name, ranks: &[Rank], reuses: &[Reuse], schedules: &[Reorganise]| {
        let mut readings = Vec::new();
        for &rank in ranks {
            for &reuse in reuses {
                let rules = |&reorganise| Policy::Paper(Rules { rank, reuse, reorganise });
                readings.extend(schedules.iter().map(rules));
            }
        }
        Baseline { name, readings }
    };
    let (lfu, answerable) = ([Rank::Hits, Rank::History], [Reuse::Contained, Reuse::Copied]);
    [
        baseline("Exact LFU", &lfu, &[Reuse::Exact], &[Reorganise::Never]),
        baseline(CONTAINMENT_LFU, &lfu, &answerable, &[Reorganise::Never]),
        Baseline { name: "Exact TinyLFU (moka)", readings: vec![Policy::Moka] },
        baseline("SAC", &[Rank::Sac], &answerable, &[Reorganise::Never]),
        baseline(
            "SAC, reorganised",
            &[Rank::Sac],
            &answerable,
            &[Reorganise::Once, Reorganise::Often],
        ),
    ]
}

impl Policy {
    /// Whether each request is a hit, in a cache of `capacity` bytes.
    pub fn simulate(self, pool: &Pool, trace: &Trace, capacity: u64) -> Vec<bool> {
        let Policy::Paper(rules) = self else { return moka(pool, trace, capacity) };
        let count = pool.queries.len();
        let mut table = Table {
            pool,
            rules,
            sizes: pool.queries.iter().map(charge).collect(),
            ranks: vec![0.0; count],
            last_use: vec![0; count],
            places: vec![None; count],
            entries: Vec::new(),
            free: capacity,
            capacity,
        };
        let length = trace.requests.len();
        let request = |(now, &query): (usize, &usize)| {
            match rules.reorganise {
                Reorganise::Once if now == length / 2 => table.reorganise(),
                Reorganise::Often if now % length.div_ceil(10) == 0 => table.reorganise(),
                _ => {}
            }
            table.request(query, now)
        };
        trace.requests.iter().enumerate().map(request).collect()
    }
}

fn charge(query: &Query) -> u64 {
    query.result_bytes + query.text.len() as u64 + ENTRY_OVERHEAD
}

fn moka(pool: &Pool, trace: &Trace, capacity: u64) -> Vec<bool> {
    let cache = Cache::builder()
        .max_capacity(capacity)
        .eviction_policy(EvictionPolicy::tiny_lfu())
        .weigher(|_: &usize, &size: &u64| u32::try_from(size).unwrap_or(u32::MAX))
        .build_with_hasher(BuildHasherDefault::<DefaultHasher>::default());
    let request = |&query: &usize| {
        let hit = cache.get(&query).is_some();
        if !hit {
            cache.insert(query, charge(&pool.queries[query]));
        }
        // Until this runs, moka holds more than its capacity.
        cache.run_pending_tasks();
        hit
    };
    trace.requests.iter().map(request).collect()
}

/// The paper's CACHE table. All lists but `entries` have an item for each query.
struct Table<'a> {
    pool: &'a Pool,
    rules: Rules,
    sizes: Vec<u64>,
    ranks: Vec<f64>,
    /// Of two entries with one rank, the one that was used earlier leaves first.
    last_use: Vec<usize>,
    /// Where in `entries` a cached query is.
    places: Vec<Option<usize>>,
    entries: Vec<usize>,
    free: u64,
    capacity: u64,
}

impl Table<'_> {
    fn request(&mut self, query: usize, now: usize) -> bool {
        let Rules { rank, reuse, .. } = self.rules;
        let containers = if reuse == Reuse::Exact { &[][..] } else { &self.pool.containers[query] };
        let source = [&query].into_iter().chain(containers).copied().find(|&one| self.holds(one));
        let counts_itself = source.is_none() || (reuse == Reuse::Copied && source != Some(query));
        for used in source.into_iter().chain(counts_itself.then_some(query)) {
            self.last_use[used] = now;
            match rank {
                Rank::Hits if !self.holds(used) => self.ranks[used] = 1.0,
                Rank::Hits | Rank::History => self.ranks[used] += 1.0,
                Rank::Sac => {}
            }
        }
        if rank == Rank::Sac {
            self.pool.credits.credit(query, &mut self.ranks);
        }
        if counts_itself && self.make_room(query) {
            self.places[query] = Some(self.entries.len());
            self.entries.push(query);
            self.free -= self.sizes[query];
        }
        source.is_some()
    }

    /// Figure 15: takes entries from the lowest rank up, until one alone or all so far make room.
    fn make_room(&mut self, query: usize) -> bool {
        let size = self.sizes[query];
        if size <= self.free || size > self.capacity {
            return size <= self.free;
        }
        let admits_all = self.rules.rank == Rank::Hits;
        let lower = |entry: &&usize| admits_all || self.ranks[**entry] < self.ranks[query];
        // Floats that are not negative sort as their bits do.
        let key = |&one: &usize| Reverse((self.ranks[one].to_bits(), self.last_use[one], one));
        let mut queue: BinaryHeap<_> = self.entries.iter().filter(lower).map(key).collect();
        let (mut victims, mut room) = (Vec::new(), self.free);
        while room < size {
            let Some(Reverse((_, _, entry))) = queue.pop() else { return false };
            if size <= self.sizes[entry] {
                victims.clear();
            }
            victims.push(entry);
            room += self.sizes[entry];
        }
        victims.into_iter().for_each(|victim| self.remove(victim));
        true
    }

    /// Figure 16: of two entries of which one is answerable from the other, one stays (section
    /// 3.4). It is the inner one if most of the outer one's SAC comes from it.
    fn reorganise(&mut self) {
        let mut order = self.entries.clone();
        order.sort_by(|&a, &b| self.ranks[b].total_cmp(&self.ranks[a]).then(a.cmp(&b)));
        let mut turns = vec![0; self.sizes.len()];
        order.iter().enumerate().for_each(|(turn, &entry)| turns[entry] = turn);
        let mut pairs = Vec::new();
        for &inner in &order {
            let outers = self.pool.containers[inner].iter().filter(|&&outer| self.holds(outer));
            pairs.extend(outers.map(|&outer| (inner, outer)));
        }
        // The order of the figure's two loops.
        pairs.sort_by_key(|&(a, b)| (turns[a].min(turns[b]), turns[a].max(turns[b])));
        for (inner, outer) in pairs {
            if self.holds(inner) && self.holds(outer) {
                let lambda = self.pool.credits.lambda(inner, outer);
                let local = self.ranks[inner] > LOCALITY * self.ranks[outer] / lambda;
                self.remove(if local { outer } else { inner });
            }
        }
    }

    fn holds(&self, query: usize) -> bool {
        self.places[query].is_some()
    }

    fn remove(&mut self, query: usize) {
        let Some(place) = self.places[query].take() else { return };
        self.entries.swap_remove(place);
        if let Some(&moved) = self.entries.get(place) {
            self.places[moved] = Some(place);
        }
        self.free += self.sizes[query];
    }
}
