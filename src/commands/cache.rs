//! `cache`: the counters and entries of the cache of results.

use std::fmt::Write;

use anyhow::Result;
use indicatif::{HumanBytes, HumanCount};
use kakera_proto::v1::{
    CacheEntry, CacheSummary, ClearCacheRequest, DescribeCacheRequest,
    cache_service_client::CacheServiceClient,
};
use serde_json::json;

use super::Store;
use crate::{
    output::Output,
    report::{self, printable},
};

/// People get this many entries.
const SHOWN: u32 = 20;

pub async fn run(store: &Store, out: &mut Output, json: bool, clear: bool) -> Result<()> {
    let mut client = CacheServiceClient::new(store.0.clone());
    if clear {
        let dropped = client.clear(ClearCacheRequest {}).await?.into_inner();
        report::line(format_args!(
            "cleared {}, {}",
            entries(dropped.entries),
            HumanBytes(dropped.bytes)
        ));
        if !json {
            return Ok(());
        }
    }
    let limit = (!json).then_some(SHOWN);
    let mut stream = client.describe(DescribeCacheRequest { limit }).await?.into_inner();
    let (mut summary, mut listed) = (CacheSummary::default(), Vec::new());
    while let Some(message) = stream.message().await? {
        summary = message.summary.unwrap_or(summary);
        listed.extend(message.entries);
    }
    out.write(if json { as_json(&summary, &listed) } else { as_text(&summary, &listed)? }).await
}

fn entries(count: u64) -> String {
    format!("{} {}", HumanCount(count), if count == 1 { "entry" } else { "entries" })
}

fn kind(entry: &CacheEntry) -> &'static str {
    if entry.view { "view" } else { "answer" }
}

fn as_json(summary: &CacheSummary, listed: &[CacheEntry]) -> String {
    let entry = |entry: &CacheEntry| {
        let CacheEntry { collection, query, bytes, uses, sac, .. } = entry;
        json!({
            "collection": collection, "query": query, "kind": kind(entry),
            "bytes": bytes, "uses": uses, "sac": sac,
        })
    };
    let all = json!({
        "bytes": summary.bytes, "capacity": summary.capacity,
        "exact": summary.exact, "contained": summary.contained,
        "partial": summary.partial, "misses": summary.misses,
        "evicted": summary.evicted, "invalidated": summary.invalidated,
        "duplicates": summary.duplicates, "narrowed": summary.narrowed, "merged": summary.merged,
        "entries": listed.iter().map(entry).collect::<Vec<_>>(),
    });
    format!("{all}\n")
}

fn as_text(summary: &CacheSummary, listed: &[CacheEntry]) -> Result<String> {
    let CacheSummary { exact, contained, partial, misses, .. } = *summary;
    let (queries, mut text) = (exact + contained + partial + misses, String::new());
    let counts = |all: &[(u64, &str)]| {
        let all = all.iter().map(|&(count, what)| format!("{} {what}", HumanCount(count)));
        all.collect::<Vec<_>>().join(", ")
    };
    let (bytes, capacity) = (HumanBytes(summary.bytes), HumanBytes(summary.capacity));
    writeln!(text, "Size:     {bytes} of {capacity}, in {}", entries(summary.entries))?;
    let outcomes =
        [(exact, "exact"), (contained, "contained"), (partial, "partial"), (misses, "missed")];
    let rate = (100 * (exact + contained)).checked_div(queries);
    let rate = rate.map(|rate| format!("; {rate}% needed no node")).unwrap_or_default();
    writeln!(text, "Queries:  {}{rate}", counts(&outcomes))?;
    let changes = [
        (summary.evicted, "evicted"),
        (summary.invalidated, "outdated by writes"),
        (summary.duplicates, "dropped as duplicates"),
        (summary.narrowed, "narrowed"),
        (summary.merged, "merged"),
    ];
    writeln!(text, "Entries:  {}", counts(&changes))?;
    if listed.is_empty() {
        return Ok(text);
    }
    let width = listed.iter().map(|entry| entry.collection.chars().count()).fold(10, usize::max);
    writeln!(
        text,
        "\n{:>11} {:>9} {:>9}  KIND    {:width$}  QUERY",
        "SIZE", "USES", "SAC", "COLLECTION"
    )?;
    for entry @ CacheEntry { collection, query, bytes, uses, sac, .. } in listed {
        let (bytes, kind, query) = (HumanBytes(*bytes).to_string(), kind(entry), printable(query));
        writeln!(
            text,
            "{bytes:>11} {uses:>9.1} {sac:>9.2}  {kind:6}  {collection:width$}  {query}"
        )?;
    }
    if let more @ 1.. = summary.entries.saturating_sub(listed.len() as u64) {
        writeln!(text, "and {} more, which --json lists", HumanCount(more))?;
    }
    Ok(text)
}
