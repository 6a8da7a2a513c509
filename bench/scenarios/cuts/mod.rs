//! Four ways to cut the same XMark data, under two workloads, with a large and a small page cache.

mod partitioner;
mod play;

use std::{
    ffi::OsStr,
    fs,
    path::Path,
    process::Stdio,
    time::{Duration, Instant},
};

use anyhow::{Context, Result};
use serde_json::Value;

use self::play::{Deck, Tally};
use super::KAKERA_LIMIT;
use crate::{
    input::Input,
    options::Options,
    process::Process,
    queries::keep_only,
    report::{Report, figure, megabytes, seconds, times},
    systems::{Client, Cluster, Session, System},
};

const WORKLOADS: [(&str, &str); 2] = [
    ("paper", include_str!("../../queries/paper-workload.tsv")),
    ("predicates", include_str!("../../queries/predicate-workload.tsv")),
];
/// The learned cut is last, and those from the second on have three fragments.
const LAYOUTS: [&str; 4] = ["One fragment", "By size", "Greedy", "Learned"];
/// The times that the cluster is restarted for each layout, to measure it with a small cache.
const SMALL_CACHE_ROUNDS: usize = 3;

struct Bench<'a> {
    options: &'a Options,
    cluster: Cluster,
    input: Input,
    bytes: u64,
    faults: Vec<String>,
}

pub fn run(options: &Options, scratch: &Path) -> Result<()> {
    let mut parts: Vec<_> =
        WORKLOADS.iter().map(|&(name, _)| name).chain(["partitioner"]).collect();
    keep_only(&mut parts, &options.only, |name| name)?;
    let input =
        Input::prepare(&Options { no_workload: true, workload: None, ..options.clone() }, scratch)?;
    let bytes = input.files.iter().map(|file| Ok(file.metadata()?.len())).sum::<Result<u64>>()?;
    let cluster = Cluster::new(options, scratch)?;
    let facts = [
        format!("Data: {}", input.description.trim_end_matches("; no workload")),
        cluster.describe(),
        format!("With the small cache, each node has {} MB for pages", megabytes(bytes / 10)),
        "Figures are for the mean query, weighted by the workload's frequencies".to_owned(),
    ];
    let mut report = Report::new("Cuts", facts);
    let mut bench = Bench { options, cluster, input, bytes, faults: Vec::new() };

    let workloads: Vec<_> = WORKLOADS.iter().filter(|(name, _)| parts.contains(name)).collect();
    if !workloads.is_empty() {
        bench.load("one", &["--fragments=1".as_ref()])?;
        bench.load("size", &[])?;
    }
    for (name, text) in workloads {
        let file = scratch.join(format!("{name}.tsv"));
        fs::write(&file, text)?;
        report.heading(&format!("Workload: {name}"));
        bench.compare(name, &file, &Deck::parse(text)?, &mut report)?;
    }
    if parts.contains(&"partitioner") {
        partitioner::run(&bench.cluster, scratch, &mut report)?;
    }
    report.finish(bench.faults)
}

/// Runs a client of the cluster, and gives what it printed and how long it took.
fn command(cluster: &Cluster, arguments: &[&OsStr]) -> Result<(String, Duration)> {
    let (mut command, start) = (cluster.client_command(), Instant::now());
    command.args(arguments);
    let finished = Process::spawn("kakera", command, Stdio::null())?.finish()?;
    Ok((finished.output, start.elapsed()))
}

impl Bench<'_> {
    fn compare(&mut self, name: &str, file: &Path, deck: &Deck, report: &mut Report) -> Result<()> {
        let collections =
            ["one".into(), "size".into(), format!("greedy-{name}"), format!("learned-{name}")];
        let [.., greedy, learned] = &collections;
        self.load(greedy, &["--workload".as_ref(), file.as_ref()])?;
        self.load(learned, &[])?;
        // It sees only the traffic, and never the workload's file.
        deck.play(&mut [self.client(learned)?], self.options.seed, &mut [Tally::default()])?;
        let (_, moving) = command(&self.cluster, &["repartition".as_ref(), learned.as_ref()])?;

        let warm = self.measure_warm(&collections, deck)?;
        let small = self.measure_small(&collections, deck)?;
        let mut rows = Vec::new();
        for (index, layout) in LAYOUTS.into_iter().enumerate() {
            let (warm, small) = (&warm[index], &small[index]);
            rows.push(vec![
                layout.to_owned(),
                self.shares(&collections[index])?,
                figure(warm.mean_milliseconds(deck)),
                figure(small.mean_milliseconds(deck)),
                figure(small.read_bytes() / 1e3),
                figure(warm.node_bytes() / 1e3),
                figure(warm.node_calls()),
            ]);
        }
        let header =
            ["Cut", "Fragments, %", "Warm ms", "Small cache ms", "Read kB", "Sent kB", "Calls"];
        report.table(&header, &rows);

        let verdict = |(cache, tallies): (&str, &Vec<Tally>)| {
            let means: Vec<_> = tallies.iter().map(|each| each.mean_milliseconds(deck)).collect();
            format!(
                "{cache}, the learned cut takes {} the time of the best other three-fragment cut, \
                 and {} that of one fragment",
                times(means[3] / means[1].min(means[2])),
                times(means[3] / means[0]),
            )
        };
        let verdicts = [("Warm", &warm), ("With the small cache", &small)].map(verdict);
        let moved = format!("The move from the cut by size took {} s", seconds(moving));
        let differing = self.map(greedy)?.into_iter().zip(self.map(learned)?);
        let differing = differing.filter(|(one, other)| one != other).count();
        let differing = format!("The greedy and the learned cut differ on {differing} paths");
        report.list(verdicts.into_iter().chain([moved, differing]));

        let header = ["Query, ms warm / small cache"].into_iter().chain(LAYOUTS);
        let row = |(query, text): (usize, &String)| {
            let cell = |(warm, small): (&Tally, &Tally)| {
                format!(
                    "{} / {}",
                    figure(warm.milliseconds(query)),
                    figure(small.milliseconds(query))
                )
            };
            [text.clone()].into_iter().chain(warm.iter().zip(&small).map(cell)).collect()
        };
        let rows: Vec<_> = deck.queries.iter().enumerate().map(row).collect();
        report.table(&header.collect::<Vec<_>>(), &rows);
        Ok(())
    }

    /// The layouts take turns at every query, so that drift hits them alike.
    fn measure_warm(&mut self, collections: &[String; 4], deck: &Deck) -> Result<Vec<Tally>> {
        eprintln!("timing with a warm cache");
        self.restart(8 * self.bytes + (256 << 20))?;
        let mut clients =
            collections.iter().map(|name| self.client(name)).collect::<Result<Vec<_>>>()?;
        for query in &deck.queries {
            let expected = clients[0].answer(query, KAKERA_LIMIT)?;
            for (client, layout) in clients.iter_mut().zip(LAYOUTS).skip(1) {
                let answer = client.answer(query, KAKERA_LIMIT)?;
                let difference = expected.difference(LAYOUTS[0], &answer, layout);
                self.faults.extend(difference.map(|text| format!("{query}: {text}")));
            }
        }
        let mut tallies = vec![Tally::default(); LAYOUTS.len()];
        deck.play_for(self.options.budget * 24, &mut clients, self.options.seed, &mut tallies)?;
        Ok(tallies)
    }

    /// Each layout has the caches to itself.
    fn measure_small(&mut self, collections: &[String; 4], deck: &Deck) -> Result<Vec<Tally>> {
        eprintln!("timing with a small cache");
        let mut tallies = vec![Tally::default(); LAYOUTS.len()];
        for round in 0..SMALL_CACHE_ROUNDS as u64 {
            for (name, tally) in collections.iter().zip(tallies.chunks_mut(1)) {
                self.restart(self.bytes / 10)?;
                let mut client = self.client(name)?;
                // The page cache takes a few passes to learn what to keep.
                let started = Instant::now();
                while started.elapsed() < self.options.budget {
                    for query in deck.queries.iter().rev() {
                        client.time(query, KAKERA_LIMIT)?;
                    }
                }
                let seed = self.options.seed.wrapping_add(round << 32);
                deck.play_for(self.options.budget * 3, &mut [client], seed, tally)?;
            }
        }
        Ok(tallies)
    }

    fn load(&self, name: &str, more: &[&OsStr]) -> Result<()> {
        eprintln!("loading {name}");
        let mut arguments = vec!["load".as_ref(), name.as_ref(), self.input.path.as_os_str()];
        arguments.extend(more);
        arguments.extend(self.cluster.load_options.iter().map(|option| option.as_os_str()));
        command(&self.cluster, &arguments).map(drop)
    }

    fn client(&self, collection: &str) -> Result<Client> {
        Client::new(&self.cluster.url(), collection)
    }

    fn restart(&mut self, page_cache: u64) -> Result<()> {
        self.cluster.node_options = vec![format!("--page-cache={page_cache}")];
        self.cluster.stop()?;
        self.cluster.start()
    }

    fn guide(&self, name: &str) -> Result<Value> {
        let (json, _) = command(&self.cluster, &["guide", name, "--json"].map(OsStr::new))?;
        Ok(serde_json::from_str(&json)?)
    }

    /// For each path, the rank of its fragment by size, since fragments may be numbered otherwise.
    fn map(&self, name: &str) -> Result<Vec<usize>> {
        let guide = self.guide(name)?;
        let list = |key: &str| guide[key].as_array().context("the guide lacks a list");
        let mut fragments: Vec<_> = list("fragments")?.iter().collect();
        fragments.sort_by_key(|fragment| fragment["bytes"].as_u64());
        let rank = |path: &Value| fragments.iter().position(|it| it["id"] == path["fragment"]);
        Ok(list("paths")?.iter().filter_map(rank).collect())
    }

    /// Each fragment's share of the bytes, smallest first.
    fn shares(&self, name: &str) -> Result<String> {
        let guide = self.guide(name)?;
        let fragments = guide["fragments"].as_array().context("the guide lists no fragments")?;
        let mut sizes: Vec<_> =
            fragments.iter().filter_map(|each| each["bytes"].as_u64()).collect();
        sizes.sort_unstable();
        let total = sizes.iter().sum::<u64>() as f64;
        let share = |&size: &u64| format!("{:.0}", 100.0 * size as f64 / total);
        Ok(sizes.iter().map(share).collect::<Vec<_>>().join(", "))
    }
}
