//! Plays each workload's trace to the baselines and to Kakera, at each size of cache.

use std::time::Duration;

use anyhow::Result;
use kakera_proto::v1::CacheOutcome;

use super::{
    Bench, ask,
    bare::Bare,
    baselines::{self, Baseline},
    time,
    workload::{Pool, Query, Trace, Workload},
};
use crate::{report::megabytes, timing};

/// Sizes of cache, in percent of the data.
pub const SIZES: [f64; 4] = [1.5, 3.5, 6.5, 10.0];
/// A trace's length for each second of `--budget`.
const REQUESTS_PER_SECOND: f64 = 24_000.0;
const SHORTEST_TRACE: usize = 100;
/// Fewer have no hot fifth.
const FEWEST_QUERIES: usize = 5;

/// One workload's results.
pub struct Results {
    pub name: &'static str,
    pub facts: Vec<String>,
    /// One for each of `SIZES`.
    pub runs: Vec<Run>,
    pub uncached: Tally,
}

pub struct Run {
    pub capacity: u64,
    /// For each baseline, a tally of each reading.
    pub baselines: Vec<Vec<Tally>>,
    pub kakera: Tally,
    /// Kakera's hits that were contained, and its misses that were partial hits.
    pub contained: usize,
    pub partial: usize,
    /// All that the nodes sent, which includes what the cache fetched in the background.
    pub sent_bytes: u64,
}

/// Sums over the requests after the warm-up.
#[derive(Clone, Copy, Default)]
pub struct Tally {
    pub requests: usize,
    pub hits: usize,
    pub node_bytes: u64,
    pub time: Duration,
}

impl Tally {
    fn add(&mut self, hit: bool, node_bytes: u64, time: Duration) {
        self.requests += 1;
        self.hits += usize::from(hit);
        self.node_bytes += node_bytes;
        self.time += time;
    }

    /// In percent.
    pub fn share(&self, count: usize) -> f64 {
        100.0 * count as f64 / self.requests as f64
    }

    pub fn hit_rate(&self) -> f64 {
        self.share(self.hits)
    }
}

pub fn capacity(data_bytes: u64, percent: f64) -> u64 {
    (data_bytes as f64 * percent / 100.0) as u64
}

pub fn trace_length(budget: Duration) -> usize {
    ((budget.as_secs_f64() * REQUESTS_PER_SECOND) as usize).max(SHORTEST_TRACE)
}

pub fn measure(bench: &mut Bench, workloads: &[(&'static str, Workload)]) -> Result<Vec<Results>> {
    let (length, seed) = (trace_length(bench.options.budget), bench.options.seed);
    let capacities = SIZES.map(|percent| capacity(bench.tree.bytes, percent));
    let mut all = Vec::new();
    for group in workloads.chunk_by(|(_, one), (_, next)| one.source() == next.source()) {
        let (name, source) = group[0];
        eprintln!("drawing the queries of {name}");
        let selected = source.select(&bench.tree, length, capacities[0], seed);
        if selected.len() < FEWEST_QUERIES {
            let note =
                |(name, _): &(_, _)| format!("{name} is skipped: the data has no such paths");
            bench.report.list(group.iter().map(note));
            continue;
        }
        eprintln!("measuring {} queries with no cache", selected.len());
        let mut client = bench.cluster.client()?;
        let pool = Pool::measure(selected, &bench.tree, &mut client, &mut bench.faults)?;
        // The coordinator would wait for this connection when it stops.
        drop(client);
        let hit_times = hit_times(bench, &pool.queries)?;

        for &(name, workload) in group {
            let trace = workload.trace(pool.queries.len(), length, seed);
            let model = |hits: Vec<bool>| {
                let mut tally = Tally::default();
                for (&index, hit) in trace.requests.iter().zip(hits).skip(trace.warm_up) {
                    match hit {
                        true => tally.add(hit, 0, hit_times[index]),
                        false => {
                            let Query { node_bytes, time, .. } = pool.queries[index];
                            tally.add(hit, node_bytes, time);
                        }
                    }
                }
                tally
            };
            let mut runs = Vec::new();
            for capacity in capacities {
                eprintln!("playing {name} with {} MB", megabytes(capacity));
                let simulate = |Baseline { readings, .. }| {
                    readings
                        .iter()
                        .map(|one| model(one.simulate(&pool, &trace, capacity)))
                        .collect()
                };
                let baselines = baselines::all().map(simulate).into();
                runs.push(Run { baselines, ..play(bench, &pool, &trace, capacity)? });
            }
            let uncached = model(vec![false; length]);
            all.push(Results { name, facts: describe(&pool, &trace), runs, uncached });
        }
    }
    Ok(all)
}

/// Kakera's part of a run. Every answer is compared with the uncached one.
fn play(bench: &mut Bench, pool: &Pool, trace: &Trace, capacity: u64) -> Result<Run> {
    let mut client = bench.fresh_cache(capacity)?;
    let (mut kakera, mut contained, mut partial) = (Tally::default(), 0, 0);
    let mut sent_before = 0;
    for (now, &index) in trace.requests.iter().enumerate() {
        if now == trace.warm_up {
            sent_before = bench.cluster.written_by_nodes();
        }
        let query = &pool.queries[index];
        let (time, digest) = ask(&mut client, &query.text)?;
        let outcome = client.stats.cache();
        bench.check(&query.text, outcome, digest, query.digest);
        if now >= trace.warm_up {
            let hit = matches!(outcome, CacheOutcome::Exact | CacheOutcome::Contained);
            kakera.add(hit, client.stats.node_bytes, time);
            contained += usize::from(outcome == CacheOutcome::Contained);
            partial += usize::from(outcome == CacheOutcome::Partial);
        }
    }
    let sent_bytes = bench.cluster.written_by_nodes().saturating_sub(sent_before);
    Ok(Run { capacity, baselines: Vec::new(), kakera, contained, partial, sent_bytes })
}

/// What a baseline pays for a hit of any kind on each query: the bare server's time for a result
/// of that size, on the line through the smallest result and the largest.
fn hit_times(bench: &Bench, queries: &[Query]) -> Result<Vec<Duration>> {
    let mut bare = Bare::start(&bench.cluster)?;
    let mut by_size: Vec<&Query> = queries.iter().collect();
    by_size.sort_by_key(|query| query.result_bytes);
    let (small, large) = (by_size[0], by_size[queries.len() - 1]);
    let mut median = |query: &Query| {
        let samples =
            timing::measure(bench.options.budget / 2, || time(&mut bare.client, &query.text));
        samples.map(|samples| samples.median())
    };
    let (least, most) = (median(small)?, median(large)?);
    let span = (large.result_bytes - small.result_bytes).max(1) as f64;
    let share = |query: &Query| (query.result_bytes - small.result_bytes) as f64 / span;
    Ok(queries.iter().map(|one| least + most.saturating_sub(least).mul_f64(share(one))).collect())
}

fn describe(pool: &Pool, trace: &Trace) -> Vec<String> {
    let queries = &pool.queries;
    let descending = queries.iter().filter(|one| one.pattern.descends()).count();
    let branching =
        queries.iter().filter(|one| one.pattern.branches() && !one.pattern.descends()).count();
    let mut seen = vec![false; queries.len()];
    let repeats = trace.requests.iter().map(|&index| std::mem::replace(&mut seen[index], true));
    let mut repeated = Tally::default();
    repeats.skip(trace.warm_up).for_each(|repeat| repeated.add(repeat, 0, Duration::ZERO));
    vec![
        format!(
            "{} queries: {} simple, {branching} branching and {descending} with //. Their results \
             add up to {} MB, and {} are answerable from another by the paper's test.",
            queries.len(),
            queries.len() - branching - descending,
            megabytes(queries.iter().map(|query| query.result_bytes).sum()),
            pool.containers.iter().filter(|views| !views.is_empty()).count(),
        ),
        format!(
            "{} requests are counted, after {} of warm-up; {:.1}% repeat an earlier one.",
            repeated.requests,
            trace.warm_up,
            repeated.hit_rate(),
        ),
    ]
}
