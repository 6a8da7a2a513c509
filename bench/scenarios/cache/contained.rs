//! A contained hit against a miss of the same query, on XMark data.

use std::time::Duration;

use anyhow::Result;
use kakera_proto::v1::CacheOutcome;

use super::{
    Bench, ask,
    costs::{Comparison, Pair, fill},
    time, uncached,
};

/// Cached queries, each with queries inside it, of which the first is the first to use it. No query
/// lies inside another, and `{n}` becomes a new number each time.
const VIEWS: [(&str, &[&str]); 3] = [
    (
        "/site/people/person",
        &[
            "/site/people/person/emailaddress",
            "/site/people/person/address/street",
            "/site/people/person[@id = 'person{n}']/name",
            "//person[profile/age > 40.{n}]/phone",
            "/site/people/person[{n}]//city",
            "count(/site/people/person[profile/@income > 50000.{n}])",
        ],
    ),
    (
        "/site/closed_auctions/closed_auction",
        &[
            "/site/closed_auctions/closed_auction/seller",
            "//closed_auction//keyword",
            "/site/closed_auctions/closed_auction[price > 350.{n}]/date",
            "//closed_auction[buyer/@person = 'person{n}']/itemref",
        ],
    ),
    (
        "/site/regions/asia/item",
        &[
            "/site/regions/asia/item/location",
            "/site/regions/asia/item//mail",
            "/site/regions/asia/item[contains(description, 'a{n}')]/name",
            "/site/regions/asia/item[quantity > 1.{n}]/description",
        ],
    ),
];

/// How many times a query with `{n}` is asked between two clearings.
const REPEATS: usize = 4;
const ROUNDS_PER_SECOND: f64 = 14.0;

/// The times of one query, and the size of its last result.
#[derive(Clone, Default)]
struct Timings {
    hits: Vec<Duration>,
    misses: Vec<Duration>,
    bytes: u64,
}

pub fn measure(bench: &mut Bench) -> Result<()> {
    eprintln!("timing contained hits");
    let mut client = bench.large_cache()?;
    let rounds = (bench.options.budget.as_secs_f64() * ROUNDS_PER_SECOND).ceil() as usize;
    let (mut first, mut later) = (Comparison::default(), Comparison::default());
    let mut views = Vec::new();
    for (view, templates) in VIEWS {
        uncached(&mut client, |client| time(client, view))?;
        if client.stats.items == 0 {
            continue;
        }
        views.push(format!("{view} ({} bytes)", client.stats.result_bytes));
        let mut timings = vec![Timings::default(); templates.len()];
        let mut number = 100;
        for cached in [true, false].repeat(rounds) {
            bench.clear()?;
            // Either way the view's query comes first, so that both start from the same work.
            if cached {
                fill(&mut client, view)?;
            } else {
                uncached(&mut client, |client| time(client, view))?;
            }
            let mut asked = Vec::new();
            for repeat in 0..REPEATS {
                number += 1;
                for (template, timings) in templates.iter().zip(&mut timings) {
                    if repeat > 0 && !template.contains("{n}") {
                        continue;
                    }
                    let query = template.replace("{n}", &number.to_string());
                    let (time, digest) = ask(&mut client, &query)?;
                    let outcome = client.stats.cache();
                    match (cached, outcome) {
                        (true, CacheOutcome::Contained) => timings.hits.push(time),
                        (false, CacheOutcome::Miss) => timings.misses.push(time),
                        _ => {}
                    }
                    timings.bytes = client.stats.result_bytes;
                    asked.push((query, outcome, digest));
                }
            }
            for (query, outcome, digest) in asked {
                let (_, expected) = uncached(&mut client, |client| ask(client, &query))?;
                bench.check(&query, outcome, digest, expected);
            }
        }
        for (index, (template, timings)) in templates.iter().zip(timings).enumerate() {
            let comparison = if index == 0 { &mut first } else { &mut later };
            comparison.add(template, timings.bytes, Pair::of(timings.hits, timings.misses));
        }
    }
    let report = &mut bench.report;
    report.heading("A contained hit, against a miss");
    if views.is_empty() {
        report.list(["Skipped: its queries need XMark data.".to_owned()]);
        return Ok(());
    }
    report.list([format!("Cached, one at a time: {}", views.join(", "))]);
    later.write(report, ["Contained hit", "Miss"], 1.0);
    report.heading("An entry's first contained hit, against a miss");
    first.write(report, ["First hit", "Miss"], 1.0);
    Ok(())
}
