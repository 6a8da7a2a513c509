//! The coordinator's cache: its hit rate beside other policies, and what it costs.
//!
//! "The paper" is Park and Toyama, "XML Semantic Cache Management Based on Node-wise Access
//! Statistics".

pub mod bare;
mod baselines;
mod contained;
mod costs;
mod generate;
mod memory;
mod pattern;
mod rates;
mod sac;
mod summary;
mod tree;
mod workload;

use std::{
    fs,
    path::Path,
    process::Stdio,
    time::{Duration, Instant},
};

use anyhow::{Context, Result};
use kakera_proto::v1::CacheOutcome;
use xxhash_rust::xxh3::Xxh3Default;

use self::{tree::Tree, workload::WORKLOADS};
use super::KAKERA_LIMIT;
use crate::{
    input::Input,
    options::Options,
    process::Process,
    queries,
    report::{Report, printable},
    systems::{Client, Cluster, Session, System},
};

/// The parts that `--only costs` stands for.
const COSTS: [&str; 4] = ["exact", "miss", "contained", "memory"];

/// What the parts of a run share.
struct Bench<'a> {
    options: &'a Options,
    cluster: Cluster,
    tree: Tree,
    report: Report,
    faults: Vec<String>,
}

pub fn run(options: &Options, scratch: &Path) -> Result<()> {
    let workloads = WORKLOADS.iter().map(|&(name, _)| name);
    let mut parts: Vec<&str> = workloads.chain(["costs"]).chain(COSTS).collect();
    queries::keep_only(&mut parts, &options.only, |part| part)?;
    let wanted =
        |part| parts.contains(&part) || (COSTS.contains(&part) && parts.contains(&"costs"));
    let queries = queries::selected(&Options { only: Vec::new(), ..options.clone() })?;

    let mut cluster = Cluster::new(options, scratch)?;
    let input = Input::prepare(options, scratch)?;
    eprintln!("loading Kakera");
    cluster.load(&input)?;
    // Access counts outlive a restart and a clearing, and would tell a run what its trace holds.
    cluster.reset_coordinator()?;
    let tree = Tree::parse(&cluster.client()?.answer("/*", KAKERA_LIMIT)?.items)?;
    let facts = [format!("Data: {}", input.description), cluster.describe_with("its cache on")];
    let report = Report::new("The cache", facts);
    let mut bench = Bench { options, cluster, tree, report, faults: Vec::new() };

    let workloads: Vec<_> = WORKLOADS.into_iter().filter(|&(name, _)| wanted(name)).collect();
    let results = rates::measure(&mut bench, &workloads)?;
    summary::write(&mut bench.report, &results);
    if let Some(path) = options.chart.as_ref().filter(|_| !results.is_empty()) {
        // A run takes minutes, so its report is printed all the same.
        let written = fs::write(path, summary::chart(&input.description, &results));
        bench.faults.extend(written.err().map(|error| format!("cannot write {path:?}: {error}")));
    }
    if wanted("exact") {
        costs::exact_hits(&mut bench, &queries)?;
    }
    if wanted("contained") {
        contained::measure(&mut bench)?;
    }
    if wanted("miss") {
        costs::misses(&mut bench, &queries)?;
    }
    if wanted("memory") {
        memory::measure(&mut bench)?;
    }
    // A wrong entry is wrong on each of its hits.
    bench.faults.sort();
    bench.faults.dedup();
    bench.report.finish(bench.faults)
}

impl Bench<'_> {
    /// Starts the coordinator again as it was after the load, with a cache of `bytes`.
    fn fresh_cache(&mut self, bytes: u64) -> Result<Client> {
        self.cluster.coordinator_options = vec![format!("--cache-size={bytes}")];
        self.cluster.reset_coordinator()?;
        let mut client = self.cluster.client()?;
        // Connects, outside any timing.
        ask(&mut client, "0")?;
        client.request.no_cache = false;
        Ok(client)
    }

    /// A cache that holds the result of any query.
    fn large_cache(&mut self) -> Result<Client> {
        self.fresh_cache((self.tree.bytes * 4).max(64 << 20))
    }

    /// Drops every entry.
    fn clear(&self) -> Result<()> {
        self.cache_command("--clear").map(drop)
    }

    fn cache_command(&self, option: &str) -> Result<String> {
        let mut command = self.cluster.client_command();
        command.args(["cache", option]);
        Ok(Process::spawn("kakera cache", command, Stdio::null())?.finish()?.output)
    }

    /// Notes a fault unless an answer has the uncached one's digest.
    fn check(&mut self, query: &str, outcome: CacheOutcome, digest: u64, expected: u64) {
        if digest != expected {
            self.faults.push(format!("{query}: the answer ({outcome:?}) is not the uncached one"));
        }
    }
}

/// Times a query, and then takes a digest of its result.
fn ask(client: &mut Client, query: &str) -> Result<(Duration, u64)> {
    let mut buffers = Vec::new();
    let start = Instant::now();
    let outcome = client.stream(query, KAKERA_LIMIT, |packed| buffers.push(packed.data));
    let time = start.elapsed();
    outcome.with_context(|| printable(query))?;
    let mut digest = Xxh3Default::new();
    buffers.iter().for_each(|buffer| digest.update(buffer));
    digest.update(&client.stats.items.to_le_bytes());
    Ok((time, digest.digest()))
}

/// Times a query whose result is not kept.
fn time(client: &mut Client, query: &str) -> Result<Duration> {
    client.time(query, KAKERA_LIMIT).with_context(|| printable(query))
}

/// Does `work` with `no_cache` set.
fn uncached<T>(client: &mut Client, work: impl FnOnce(&mut Client) -> T) -> T {
    client.request.no_cache = true;
    let result = work(client);
    client.request.no_cache = false;
    result
}
