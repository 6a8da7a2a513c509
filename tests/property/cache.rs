//! Related queries, writes, evictions and reorganisations in a random order. Every answer must be
//! the one that the nodes give with no cache.

mod related;

use fastrand::Rng;
use kakera_coordinator::{CacheSettings, Config};
use kakera_proto::v1::{
    CacheSummary, DescribeCacheRequest, Format, LoadOptions, QueryRequest,
    cache_service_client::CacheServiceClient,
};
use kakera_transport::in_process;

use self::related::Related;
use crate::{
    clipped,
    cluster::{Cluster, Outcome},
    forest::Forest,
    pick,
    query::Spelling,
    setting,
    source::{Document, Style},
};

const ROUNDS: u64 = 16;
const STEPS: usize = 220;

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn cached_answers_equal_uncached_ones() {
    let (first, rounds) = (setting("KAKERA_TEST_SEED", 1), setting("KAKERA_TEST_ROUNDS", ROUNDS));
    let mut totals = [0; 8];
    for seed in (0..rounds).map(|round| first.wrapping_add(round)) {
        let mut history = Vec::new();
        let summary = round(seed, &mut history).await.unwrap_or_else(|failure| {
            let lines: Vec<_> = history.iter().map(|line| clipped(line)).collect();
            let failure = clipped(&failure.to_string());
            panic!("{}\nKAKERA_TEST_SEED={seed} KAKERA_TEST_ROUNDS=1\n{failure}", lines.join("\n"))
        });
        let CacheSummary { exact, contained, partial, misses, .. } = summary;
        let CacheSummary { evicted, invalidated, duplicates, merged, .. } = summary;
        let counts = [exact, contained, partial, misses, evicted, invalidated, duplicates, merged];
        totals.iter_mut().zip(counts).for_each(|(total, count)| *total += count);
    }
    let names = "exact, contained, partial, misses, evicted, invalidated, duplicates, merged";
    println!("{names}: {totals:?}");
    assert!(rounds < ROUNDS || totals.iter().all(|&total| total > 0), "{names}: {totals:?}");
}

async fn round(seed: u64, history: &mut Vec<String>) -> Outcome<CacheSummary> {
    let random = &mut Rng::with_seed(seed);
    let style = Style::random(random);
    let mut documents: Vec<Document> = Vec::new();
    let cache =
        CacheSettings { capacity: pick(random, &[24 << 10, 64 << 10, 8 << 20]), locality: 0.75 };
    let mut next = Some(style.document(random, "0".to_owned()));
    let size = next.as_ref().map_or(0, |document| document.text.len());
    let segment_bytes = pick(random, &[32, 150, 1 << 20]).max(size / 20);
    let config = Config { durable: false, segment_bytes, cache, ..Config::default() };
    let mut cluster = Cluster::start_with(random.usize(1..=3), config).await?;
    let (mut related, mut forest) = (Related::default(), Forest::default());
    for step in 0..STEPS {
        if let Some(document) = next.take() {
            history.push(format!("load {}: {}", document.name, document.text));
            let options = LoadOptions { replace: true, ..Default::default() };
            cluster.load(options, std::slice::from_ref(&document), 1 << 16).await?;
            documents.retain(|other| other.name != document.name);
            documents.push(document);
            forest = Forest::new(&documents);
        }
        match random.u8(..90) {
            0 => next = Some(style.document(random, (step % 3).to_string())),
            // It shares few paths with the others, so most entries outlive it.
            1 => next = Some(Style::random(random).document(random, "other".to_owned())),
            2 if documents.len() > 1 => {
                let name = documents.remove(random.usize(..documents.len())).name;
                history.push(format!("drop {name}"));
                cluster.remove(&name).await?;
                forest = Forest::new(&documents);
            }
            3..9 => cluster.coordinator.tend_cache().await?,
            _ => {
                let spelling = Spelling::new(&related.next(random, &forest), random.bool());
                let how = options(random, &documents);
                let found = cluster.ask(&spelling, &how).await.map_err(|it| it.to_string());
                let asked = (how.format(), how.limit, &how.document, cluster.stats.cache());
                history.push(format!("{} {asked:?} {:?}", spelling.text, spelling.variables));
                let uncached = QueryRequest { no_cache: true, ..how };
                let expected = cluster.ask(&spelling, &uncached).await.map_err(|it| it.to_string());
                if found != expected {
                    return Err(format!("expected: {expected:?}\nfound: {found:?}").into());
                }
            }
        }
    }
    let mut client = CacheServiceClient::new(in_process(cluster.coordinator.routes()));
    let mut replies = client.describe(DescribeCacheRequest { limit: Some(0) }).await?.into_inner();
    let summary = replies.message().await?.and_then(|reply| reply.summary).ok_or("no summary")?;
    assert!(summary.bytes <= summary.capacity);
    cluster.stop().await;
    Ok(summary)
}

fn options(random: &mut Rng, documents: &[Document]) -> QueryRequest {
    let format = match random.u8(..14) {
        0 | 1 => Format::Text,
        2 => Format::Count,
        3 => Format::Path,
        _ => Format::Xml,
    };
    let document = (random.u8(..20) == 0).then(|| &documents[random.usize(..documents.len())].name);
    QueryRequest {
        format: format.into(),
        limit: (random.u8(..12) == 0).then(|| random.u64(..4)),
        document: document.cloned().unwrap_or_default(),
        packed: random.bool(),
        ..Default::default()
    }
}
