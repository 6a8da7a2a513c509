//! The hit rates as tables and as a chart.

use super::{
    baselines::{self, CONTAINMENT_LFU, ENTRY_OVERHEAD},
    rates::{Results, Run, SIZES, Tally},
};
use crate::{
    chart::{self, Panel},
    report::{Report, figure, megabytes},
};

pub fn write(report: &mut Report, all: &[Results]) {
    if all.is_empty() {
        return;
    }
    let sizes = SIZES.map(|size| format!("{size}%"));
    report.heading("Hit rates");
    report.list([
        "The baselines are simulated, and each is shown at its best reading.".to_owned(),
        format!("A baseline's entry costs its result, its query and {ENTRY_OVERHEAD} bytes."),
        "Node MB is what the queries moved, both ways. All that nodes sent is the kernel's count, \
         one way, and includes what Kakera's cache fetched in the background."
            .to_owned(),
        "Kakera's times are measured. The others are modelled: a miss takes the query's measured \
         uncached time, and any hit the time of a bare tonic server."
            .to_owned(),
    ]);
    let header: Vec<&str> =
        ["Kakera's lead, points"].into_iter().chain(sizes.iter().map(String::as_str)).collect();
    let lead_row = |results: &Results| {
        let leads = results.runs.iter().map(|run| format!("{:+.1}", lead(run)));
        [format!("{}, over the best other", results.name)].into_iter().chain(leads).collect()
    };
    report.table(&header, &all.iter().map(lead_row).collect::<Vec<_>>());
    report.list(verdicts(all));

    for results in all {
        report.heading(results.name);
        report.list(results.facts.iter().cloned());
        let measures = ["Hit %", "Node MB", "Mean ms"];
        let columns = measures.iter().flat_map(|name| {
            sizes.iter().enumerate().map(move |(index, size)| match index {
                0 => format!("{name} at {size}"),
                _ => size.clone(),
            })
        });
        let header: Vec<String> = ["Policy".to_owned()].into_iter().chain(columns).collect();
        report.table(&header, &rows(results));
    }
}

fn rows(results: &Results) -> Vec<Vec<String>> {
    let row = |name: &str, tallies: &[Tally]| {
        let mean = |tally: &Tally| figure(tally.time.as_secs_f64() * 1e3 / tally.requests as f64);
        let mut row = vec![name.to_owned()];
        row.extend(tallies.iter().map(|tally| format!("{:.1}", tally.hit_rate())));
        row.extend(tallies.iter().map(|tally| megabytes(tally.node_bytes)));
        row.extend(tallies.iter().map(mean));
        row
    };
    let share = |name: &str, count: fn(&Run) -> usize| {
        let shares = results.runs.iter().map(|run| format!("{:.1}", run.kakera.share(count(run))));
        [name.to_owned()].into_iter().chain(shares).collect()
    };
    let mut rows: Vec<_> = series(results).iter().map(|(name, one)| row(name, one)).collect();
    rows.insert(1, share("- contained hits", |run| run.contained));
    rows.insert(2, share("- partial, as misses", |run| run.partial));
    let mut sent = vec![String::new(); 1 + SIZES.len()];
    sent[0] += "- all that nodes sent";
    sent.extend(results.runs.iter().map(|run| megabytes(run.sent_bytes)));
    rows.insert(3, sent);
    rows.push(row("No cache", &[results.uncached; SIZES.len()]));
    rows
}

/// Kakera, then each baseline, at each size.
fn series(results: &Results) -> Vec<(&'static str, Vec<Tally>)> {
    let mut series = vec![("Kakera", results.runs.iter().map(|run| run.kakera).collect())];
    for (index, baseline) in baselines::all().iter().enumerate() {
        let tallies = results.runs.iter().map(|run| best(&run.baselines[index]));
        series.push((baseline.name, tallies.collect()));
    }
    series
}

fn best<'a>(tallies: impl IntoIterator<Item = &'a Tally>) -> Tally {
    tallies.into_iter().copied().max_by_key(|tally| tally.hits).unwrap_or_default()
}

/// Kakera's hit rate less the best of the others.
fn lead(run: &Run) -> f64 {
    run.kakera.hit_rate() - best(run.baselines.iter().flatten()).hit_rate()
}

fn verdicts(all: &[Results]) -> Vec<String> {
    let mut lines = Vec::new();
    let runs = all.iter().flat_map(|results| results.runs.iter().map(|run| (results.name, run)));
    if let Some((name, run)) = runs.min_by(|(_, a), (_, b)| lead(a).total_cmp(&lead(b))) {
        lines.push(format!(
            "Kakera's worst gap to the best other policy is {:+.1} points, on {name} with {} MB.",
            lead(run),
            megabytes(run.capacity),
        ));
    }
    let third = all.iter().find(|results| results.name == "type3");
    let lfu = baselines::all().iter().position(|baseline| baseline.name == CONTAINMENT_LFU);
    let (Some(third), Some(lfu)) = (third, lfu) else { return lines };
    let readings = [("at its best reading", usize::MAX), ("at its plainest reading", 1)];
    for (reading, count) in readings {
        let lead = |run: &Run| {
            run.kakera.hit_rate() - best(run.baselines[lfu].iter().take(count)).hit_rate()
        };
        let run = third.runs.iter().max_by(|a, b| lead(a).total_cmp(&lead(b)));
        lines.extend(run.map(|run| {
            format!(
                "On type3, its best lead over containment LFU {reading} is {:+.1} points, with {} MB.",
                lead(run),
                megabytes(run.capacity),
            )
        }));
    }
    lines
}

pub fn chart(data: &str, all: &[Results]) -> String {
    let panel = |results: &Results| {
        let rates = |(name, tallies): (_, Vec<Tally>)| {
            (name, tallies.iter().map(Tally::hit_rate).collect())
        };
        Panel { title: results.name, series: series(results).into_iter().map(rates).collect() }
    };
    let panels: Vec<Panel> = all.iter().map(panel).collect();
    let axes = "Hit rate by the cache's size, as a share of the data. Higher is better.";
    chart::draw_percentages(data, axes, &SIZES, &panels)
}
