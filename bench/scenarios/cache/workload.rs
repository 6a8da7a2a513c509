//! The five workloads: sets of measured queries, and the order in which they are asked.

use std::{collections::HashMap, time::Duration};

use anyhow::Result;
use fastrand::Rng;

use super::{
    ask,
    generate::{self, MOST_QUERIES, Type},
    pattern::{Access, Pattern},
    sac::Credits,
    tree::Tree,
};
use crate::systems::Client;

/// A trace has this many requests for each distinct query, up to the paper's 10,000 queries.
const REQUESTS_PER_QUERY: usize = 4;
const ASIA_QUERIES: usize = 1000;
/// The first of these is the warm-up. A drifting workload has another hot set in each.
const PHASES: usize = 3;

#[derive(Clone, Copy, PartialEq)]
pub enum Workload {
    Skewed(Type),
    /// Type 3, with four queries in five under `asia`, and all equally likely.
    Asia,
    /// Type 1, with a hot set that moves.
    Drift,
}

pub const WORKLOADS: [(&str, Workload); 5] = [
    ("type1", Workload::Skewed(Type::One)),
    ("drift", Workload::Drift),
    ("type2", Workload::Skewed(Type::Two)),
    ("type3", Workload::Skewed(Type::Three)),
    ("asia", Workload::Asia),
];

/// A query, and what it did with `no_cache`.
pub struct Query {
    pub pattern: Pattern,
    pub text: String,
    pub result_bytes: u64,
    pub node_bytes: u64,
    pub time: Duration,
    pub digest: u64,
}

/// A workload's distinct queries, in random order. They are named by their places here.
pub struct Pool {
    pub queries: Vec<Query>,
    /// For each query, the others that it is answerable from, smallest first.
    pub containers: Vec<Vec<usize>>,
    pub credits: Credits,
}

pub struct Trace {
    pub requests: Vec<usize>,
    /// How many of the first requests are not counted.
    pub warm_up: usize,
}

impl Workload {
    /// The workload whose queries this one asks.
    pub fn source(self) -> Workload {
        if self == Workload::Drift { Workload::Skewed(Type::One) } else { self }
    }

    /// The queries for a trace of `length`, none with a result over `most_bytes`.
    pub fn select(
        self,
        tree: &Tree,
        length: usize,
        most_bytes: u64,
        seed: u64,
    ) -> Vec<(Pattern, Access)> {
        let mut random = Rng::with_seed(seed);
        let count = (length / REQUESTS_PER_QUERY).min(MOST_QUERIES);
        let first_that_fit = |patterns: Vec<Pattern>, count: usize| -> Vec<_> {
            let fits = |pattern: Pattern| {
                let access = pattern.evaluate(tree);
                let sizes = access.result.iter().map(|&node| tree.element_bytes(node) + 1);
                (sizes.sum::<u64>() <= most_bytes).then_some((pattern, access))
            };
            patterns.into_iter().filter_map(fits).take(count).collect()
        };
        if let Workload::Skewed(kind) = self.source() {
            return first_that_fit(generate::candidates(tree, kind, &mut random), count);
        }
        let (inside, outside) = generate::candidates(tree, Type::Three, &mut random)
            .into_iter()
            .partition(|one| one.0.iter().any(|step| tree.spelling(step.name) == "asia"));
        let mut selected = first_that_fit(inside, count.min(ASIA_QUERIES) * 4 / 5);
        selected.extend(first_that_fit(outside, selected.len() / 4));
        random.shuffle(&mut selected);
        selected
    }

    /// Draws requests independently. With skew, a fifth of the queries get four fifths of them.
    pub fn trace(self, queries: usize, length: usize, seed: u64) -> Trace {
        let mut random = Rng::with_seed(!seed);
        let hot = queries / 5;
        let request = |index: usize| {
            let phase = match self {
                Workload::Asia => return random.usize(..queries),
                Workload::Skewed(_) => 0,
                Workload::Drift => index * PHASES / length,
            };
            let range = if random.usize(..5) < 4 { 0..hot } else { hot..queries };
            (random.usize(range) + phase * hot) % queries
        };
        Trace { requests: (0..length).map(request).collect(), warm_up: length / PHASES }
    }
}

impl Pool {
    /// Asks each query once, with `no_cache`.
    pub fn measure(
        selected: Vec<(Pattern, Access)>,
        tree: &Tree,
        client: &mut Client,
        faults: &mut Vec<String>,
    ) -> Result<Pool> {
        let (patterns, accesses): (Vec<_>, Vec<_>) = selected.into_iter().unzip();
        let mut queries = Vec::new();
        client.request.no_cache = true;
        for (pattern, access) in patterns.into_iter().zip(&accesses) {
            let text = pattern.text(tree);
            let (time, digest) = ask(client, &text)?;
            let (items, expected) = (client.stats.items, access.result.len() as u64);
            if items != expected {
                faults.push(format!("{text}: {items} items, but the data has {expected}"));
            }
            let (result_bytes, node_bytes) = (client.stats.result_bytes, client.stats.node_bytes);
            queries.push(Query { pattern, text, result_bytes, node_bytes, time, digest });
        }
        let (containers, credits) = (containers(&queries), Credits::new(tree, &accesses));
        Ok(Pool { queries, containers, credits })
    }
}

/// Applies the paper's answerability test to every pair.
fn containers(queries: &[Query]) -> Vec<Vec<usize>> {
    let mut by_prefix = HashMap::<Pattern, Vec<usize>>::new();
    for (index, Query { pattern, .. }) in queries.iter().enumerate() {
        by_prefix.entry(pattern.prefix(pattern.0.len())).or_default().push(index);
    }
    let of_one = |(index, Query { pattern, .. }): (usize, &Query)| {
        let mut views: Vec<usize> = (1..=pattern.0.len())
            .filter_map(|depth| by_prefix.get(&pattern.prefix(depth)))
            .flatten()
            .copied()
            .filter(|&view| view != index && pattern.implies_predicates_of(&queries[view].pattern))
            .collect();
        views.sort_by_key(|&view| queries[view].result_bytes);
        views
    };
    queries.iter().enumerate().map(of_one).collect()
}
