//! A random XQuery must give the same items on stored documents, under random cuts, tiny ranges and
//! little memory, as on copies that the query itself parses.

mod generator;

use fastrand::Rng;
use kakera_coordinator::Config;
use kakera_proto::v1::{Format, Language, LoadOptions, QueryRequest};

use self::generator::Generator;
use crate::{
    clipped,
    cluster::{Cluster, Outcome},
    forest::Forest,
    pick,
    query::Spelling,
    round::{MOST_SEGMENTS, workload},
    setting,
    source::{Document, Style},
};

const ROUNDS: u64 = 12;
const QUERIES: usize = 30;
const PROLOG: &str =
    "declare function local:depth($n) { if ($n/..) then 1 + local:depth($n/..) else 0 };";

#[derive(Debug, Default)]
struct Tally {
    compared: usize,
    non_empty: usize,
    /// Those that were cut into several ranges.
    spread: usize,
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn programs_agree_on_stored_and_constructed_documents() {
    let (first, mut tally) = (setting("KAKERA_TEST_SEED", 1), Tally::default());
    let rounds = setting("KAKERA_TEST_ROUNDS", ROUNDS);
    for seed in (0..rounds).map(|round| first.wrapping_add(round)) {
        if let Err(failure) = round(&mut Rng::with_seed(seed), &mut tally).await {
            let report: Vec<_> = failure.to_string().lines().map(clipped).collect();
            panic!("KAKERA_TEST_SEED={seed} KAKERA_TEST_ROUNDS=1\n{}", report.join("\n"));
        }
    }
    println!("{tally:?}");
    if rounds >= ROUNDS {
        assert!(tally.compared * 2 > rounds as usize * QUERIES, "too many queries raise errors");
        assert!(tally.non_empty * 2 > tally.compared && tally.spread * 3 > tally.compared);
    }
}

async fn round(random: &mut Rng, tally: &mut Tally) -> Outcome<()> {
    let style = Style::random(random).with_short_texts();
    let count = pick(random, &[1, 1, 2, 3]);
    let documents: Vec<_> =
        (0..count).map(|it| style.document(random, format!("{it}.xml"))).collect();
    let bytes: usize = documents.iter().map(|document| document.text.len()).sum();
    let segment_bytes = pick(random, &[8, 13, 32, 64, 150]).max(4 * bytes / MOST_SEGMENTS);
    let nodes = random.usize(1..=3);
    let mut config =
        Config { segment_bytes, replicas: random.usize(1..=nodes), ..Config::default() };
    config.limits.spill_after = pick(random, &[0, 256, config.limits.spill_after]);
    let mut cluster = Cluster::start_with(nodes, config).await?;
    let workload = workload(random, &Forest::new(&documents));
    let options = LoadOptions { workload, fragments: random.u32(1..=4), ..Default::default() };
    cluster.load(options, &documents, 1 << 20).await?;

    for _ in 0..QUERIES {
        let query = Generator::new(random).query();
        // A stored element keeps its declarations where they were written, and a copy need not.
        let format = pick(random, &[Format::Xml, Format::Xml, Format::Text, Format::Count]);
        let format = if style.namespaces && format == Format::Xml { Format::Text } else { format };
        let how = QueryRequest {
            language: Language::Xquery.into(),
            format: format.into(),
            limit: (random.u8(..6) == 0).then(|| random.u64(..5)),
            no_index: random.u8(..4) == 0,
            no_cache: true,
            ..Default::default()
        };
        let copies = format!("declare variable $all := {}; {PROLOG}", parsed(&documents));
        let Ok(expected) = ask(&mut cluster, copies + &query.replace('§', "$all"), &how).await
        else {
            continue;
        };
        let stored = query
            .replace("§/", pick(random, &["collection()/", "$all/"]))
            .replace('§', "collection()");
        let stored = match documents.len() == 1 && random.bool() {
            true => stored.replace("collection()/", "/").replace("[/", "[$all/"),
            false => stored,
        };
        let text = format!("declare variable $all := collection(); {PROLOG} {stored}");
        let answer = ask(&mut cluster, text, &how).await.map_err(|error| error.to_string());
        // A cast that fails may be met in one order of evaluation, and not in another.
        if answer.as_ref().is_err_and(|error| error.contains("FORG0001")) {
            continue;
        } else if answer.as_ref() != Ok(&expected) {
            let texts: Vec<_> = documents.iter().map(|document| &document.text).collect();
            return Err(format!(
                "{nodes} nodes, segments of {segment_bytes} bytes, {format:?}, limit {:?}\n\
                 {texts:?}\n{stored}\nexpected {expected:?}\ngot {answer:?}",
                how.limit
            )
            .into());
        }
        tally.compared += 1;
        tally.non_empty += usize::from(!expected.is_empty());
        tally.spread += usize::from(cluster.stats.node_calls > 1);
    }
    cluster.stop().await;
    Ok(())
}

async fn ask(cluster: &mut Cluster, text: String, how: &QueryRequest) -> Outcome<Vec<String>> {
    cluster.ask(&Spelling::of_text(text), how).await
}

/// An expression that parses the documents.
fn parsed(documents: &[Document]) -> String {
    let literal = |document: &Document| {
        let escaped = document.text.replace('&', "&amp;").replace('"', "&quot;");
        format!("parse-xml(\"{}\")", escaped.replace('\r', "&#13;"))
    };
    format!("({})", documents.iter().map(literal).collect::<Vec<_>>().join(", "))
}
