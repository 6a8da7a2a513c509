//! What an exact hit costs over bare streaming, and a miss over `no_cache`.

use std::time::{Duration, Instant};

use anyhow::Result;
use kakera_proto::v1::CacheOutcome;

use super::{Bench, ask, bare::Bare, time, uncached};
use crate::{
    queries::Query,
    report::{Report, milliseconds, printable, times},
    systems::Client,
    timing::{Samples, geometric_mean, ratio},
};

const EXACT_TARGET: f64 = 1.5;
const MISS_TARGET: f64 = 1.1;
const FEWEST_ROUNDS: usize = 7;

/// The median times of something, and of what it is compared with.
#[derive(Clone, Copy)]
pub struct Pair {
    pub ours: Duration,
    pub reference: Duration,
}

/// A table of pairs.
#[derive(Default)]
pub struct Comparison {
    rows: Vec<Vec<String>>,
    ratios: Vec<(String, f64)>,
}

pub fn exact_hits(bench: &mut Bench, queries: &[Query]) -> Result<()> {
    eprintln!("timing exact hits");
    let mut client = bench.large_cache()?;
    let mut bare = Bare::start(&bench.cluster)?;
    bare.client.request.no_cache = false;
    let mut comparison = Comparison::default();
    for Query { id, text } in queries {
        bench.clear()?;
        let (_, expected) = uncached(&mut client, |client| ask(client, text))?;
        let mut pair = None;
        if fill(&mut client, text)? {
            let (_, digest) = ask(&mut client, text)?;
            bench.check(text, client.stats.cache(), digest, expected);
            // The bare server records the messages of an exact hit.
            time(&mut bare.client, text)?;
            pair = rounds(bench.options.budget / 4, EXACT_TARGET, || {
                let (ours, reference) = (time(&mut client, text)?, time(&mut bare.client, text)?);
                Ok((client.stats.cache() == CacheOutcome::Exact)
                    .then_some(Pair { ours, reference }))
            })?;
        }
        comparison.add(id, client.stats.result_bytes, pair);
    }
    bench.report.heading("An exact hit, against a bare tonic server");
    comparison.write(&mut bench.report, ["Exact hit", "Bare"], EXACT_TARGET);
    Ok(())
}

pub fn misses(bench: &mut Bench, queries: &[Query]) -> Result<()> {
    let mut client = bench.large_cache()?;
    let mut comparison = Comparison::default();
    for Query { id, text } in queries {
        eprintln!("timing misses of {}", printable(id));
        let pair = rounds(bench.options.budget / 2, MISS_TARGET, || {
            // The miss comes last, so that what it leaves to do cannot slow its reference. The
            // untimed run takes the blow of the command that clears.
            bench.clear()?;
            let reference =
                uncached(&mut client, |client| time(client, text).and(time(client, text)))?;
            let ours = time(&mut client, text)?;
            Ok((client.stats.cache() == CacheOutcome::Miss).then_some(Pair { ours, reference }))
        })?;
        comparison.add(id, client.stats.result_bytes, pair);
    }
    bench.report.heading("A miss, against no_cache");
    comparison.write(&mut bench.report, ["Miss", "no_cache"], MISS_TARGET);
    Ok(())
}

/// Asks a query until it is an exact hit, and says whether it became one.
pub fn fill(client: &mut Client, query: &str) -> Result<bool> {
    for _ in 0..10 {
        time(client, query)?;
        if client.stats.cache() == CacheOutcome::Exact {
            return Ok(true);
        }
    }
    Ok(false)
}

/// Repeats `round` for the budget. Noise can cross a target, so a pair that is over it gets twice
/// as many rounds again, and all of them count.
fn rounds(
    budget: Duration,
    target: f64,
    mut round: impl FnMut() -> Result<Option<Pair>>,
) -> Result<Option<Pair>> {
    let (start, mut count, mut pairs) = (Instant::now(), 0, Vec::new());
    while count < FEWEST_ROUNDS || start.elapsed() < budget {
        pairs.extend(round()?);
        count += 1;
    }
    if Pair::medians(&pairs).is_some_and(|pair| pair.ratio() > target) {
        for _ in 0..count * 2 {
            pairs.extend(round()?);
        }
    }
    Ok(Pair::medians(&pairs))
}

impl Pair {
    fn medians(pairs: &[Pair]) -> Option<Pair> {
        Pair::of(
            pairs.iter().map(|pair| pair.ours).collect(),
            pairs.iter().map(|pair| pair.reference).collect(),
        )
    }

    pub fn of(ours: Vec<Duration>, reference: Vec<Duration>) -> Option<Pair> {
        let (ours, reference) = (Samples::new(ours)?.median(), Samples::new(reference)?.median());
        Some(Pair { ours, reference })
    }

    fn ratio(self) -> f64 {
        ratio(self.ours, self.reference)
    }
}

impl Comparison {
    /// `pair` is `None` if the query never had the outcome that is being timed.
    pub fn add(&mut self, label: &str, bytes: u64, pair: Option<Pair>) {
        let mut row = vec![label.to_owned(), bytes.to_string()];
        match pair {
            Some(pair) => {
                row.extend([pair.ours, pair.reference].map(milliseconds));
                row.push(times(pair.ratio()));
                self.ratios.push((label.to_owned(), pair.ratio()));
            }
            None => row.push("never".to_owned()),
        }
        self.rows.push(row);
    }

    pub fn write(&self, report: &mut Report, names: [&str; 2], target: f64) {
        let [ours, reference] = names.map(|name| format!("{name} ms"));
        report.table(&["Query", "Bytes", &ours, &reference, "Ratio"], &self.rows);
        let Some((label, worst)) = self.ratios.iter().max_by(|a, b| a.1.total_cmp(&b.1)) else {
            return;
        };
        let ratios: Vec<f64> = self.ratios.iter().map(|&(_, ratio)| ratio).collect();
        report.list([format!(
            "Of {} queries, {} are over {target}x and {} never had this outcome. The geometric mean \
             is {}, and the worst {} ({label}).",
            self.rows.len(),
            ratios.iter().filter(|&&ratio| ratio > target).count(),
            self.rows.len() - ratios.len(),
            times(geometric_mean(&ratios)),
            times(*worst),
        )]);
    }
}
