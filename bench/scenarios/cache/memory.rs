//! The coordinator's resident memory, after traffic that overflows its cache.

use anyhow::{Context, Result};

use super::{
    Bench,
    generate::Type,
    rates::{SIZES, capacity, trace_length},
    time,
    workload::Workload,
};
use crate::report::{figure, megabytes};

/// Sizes of cache, in percent of the data. With the first, the traffic has `no_cache` set.
const BUDGETS: [f64; 5] = [0.0, 1.5, 10.0, 40.0, 160.0];

pub fn measure(bench: &mut Bench) -> Result<()> {
    eprintln!("measuring memory");
    let (tree, options) = (&bench.tree, bench.options);
    let data_bytes = tree.bytes;
    // Results up to the largest cache of the hit rates, so that few queries overflow any budget.
    let most_bytes = capacity(data_bytes, SIZES[SIZES.len() - 1]);
    let length = trace_length(options.budget) / 2;
    let selected = Workload::Skewed(Type::Three).select(tree, length, most_bytes, options.seed);
    let queries: Vec<String> = selected.iter().map(|(pattern, _)| pattern.text(tree)).collect();
    bench.report.heading("The coordinator's memory");
    if queries.is_empty() {
        bench.report.list(["Skipped: the data has no paths for its queries.".to_owned()]);
        return Ok(());
    }

    let (mut rows, mut uncached, mut traffic) = (Vec::new(), None, 0);
    for percent in BUDGETS {
        let budget = capacity(data_bytes, percent);
        let mut client = bench.fresh_cache(budget)?;
        client.request.no_cache = uncached.is_none();
        traffic = 0;
        for query in &queries {
            // Twice, for a cache that admits only what is repeated.
            time(&mut client, query)?;
            time(&mut client, query)?;
            traffic += client.stats.result_bytes;
        }
        let (resident, peak) = bench.cluster.coordinator_memory();
        let state: serde_json::Value = serde_json::from_str(&bench.cache_command("--json")?)?;
        let held = state["bytes"].as_u64().context("kakera cache --json gave no bytes")?;
        let (base_resident, base_peak) = *uncached.get_or_insert((resident, peak));
        let excess = |ours: u64, base: u64| figure((ours as f64 - (base + budget) as f64) / 1e6);
        let label = if percent == 0.0 { "no_cache".to_owned() } else { megabytes(budget) };
        let mut row = vec![label, megabytes(held), megabytes(resident), megabytes(peak)];
        row.extend([excess(resident, base_resident), excess(peak, base_peak)]);
        rows.push(row);
    }
    let header = ["Budget MB", "Held MB", "Resident MB", "Peak MB", "Excess MB", "At the peak"];
    bench.report.table(&header, &rows);
    bench.report.list([
        format!(
            "A new coordinator answers {} queries of type 3 twice each. Their results add up to {} MB.",
            queries.len(),
            megabytes(traffic),
        ),
        "Held is the cache's own count. The excess is what lies above the budget plus the no_cache \
         row."
            .to_owned(),
    ]);
    Ok(())
}
