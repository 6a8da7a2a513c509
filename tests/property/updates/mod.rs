//! Random transactions, loads and queries, with the cache on and tiny segments, must agree with a
//! plain tree. In the end, the DataGuide must be that of a fresh load.

mod changes;
mod tree;

use fastrand::Rng;
use kakera_proto::v1::{CacheOutcome, Format, LoadOptions, QueryRequest};
use tonic::Code;

use self::changes::Changes;
use crate::{
    clipped,
    cluster::{Cluster, Outcome},
    evaluator::answer,
    forest::Forest,
    generator::Generator,
    pick,
    query::{Origin, Query},
    round::{MOST_SEGMENTS, Trial, workload},
    setting,
    source::{Document, Style},
};

const ROUNDS: u64 = 10;
const STEPS: usize = 25;

#[derive(Debug, Default)]
struct Tally {
    committed: usize,
    refused: usize,
    /// Repeated queries that the cache answered.
    kept: usize,
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn updates_agree_with_a_plain_tree() {
    let (first, rounds) = (setting("KAKERA_TEST_SEED", 1), setting("KAKERA_TEST_ROUNDS", ROUNDS));
    let mut tally = Tally::default();
    for seed in (0..rounds).map(|round| first.wrapping_add(round)) {
        println!("seed {seed}");
        let mut random = Rng::with_seed(seed);
        let mut style = Style::random(&mut random);
        style.namespaces |= random.u8(..4) == 0;
        let (documents, queries, history) = Default::default();
        let mut round = Round { random, style, documents, queries, history };
        if let Err(failure) = round.run(&mut tally).await {
            let (failure, last) = (failure.to_string(), round.history.len().saturating_sub(4));
            let lines = round.history[last..].iter().flat_map(|step| step.lines());
            let report: Vec<_> = lines.chain(failure.lines()).map(clipped).collect();
            panic!("KAKERA_TEST_SEED={seed} KAKERA_TEST_ROUNDS=1\n{}", report.join("\n"));
        }
    }
    println!("{tally:?}");
    if rounds >= ROUNDS {
        assert!(
            tally.committed > tally.refused && tally.refused > 0 && tally.kept > 0,
            "{tally:?}"
        );
    }
}

struct Round {
    random: Rng,
    style: Style,
    documents: Vec<Document>,
    /// Asked again after every step, so that a stale answer would show.
    queries: Vec<(Query, Format)>,
    history: Vec<String>,
}

impl Round {
    async fn run(&mut self, tally: &mut Tally) -> Outcome<()> {
        for number in 0..pick(&mut self.random, &[1, 1, 2, 3]) {
            let document = self.document(number);
            self.documents.push(document);
        }
        let bytes: usize = self.documents.iter().map(|document| document.text.len()).sum();
        let segment_bytes = pick(&mut self.random, &[4, 8, 13, 32, 64, 150, 400, 2_000]);
        let segment_bytes = segment_bytes.max(2 * bytes / MOST_SEGMENTS);
        let mut cluster = Cluster::start(self.random.usize(1..=3), segment_bytes).await?;
        let options = LoadOptions {
            workload: workload(&mut self.random, &Forest::new(&self.documents)),
            fragments: pick(&mut self.random, &[1, 2, 3, 5]),
            text_index: self.random.u8(..4) == 0,
            ..Default::default()
        };
        cluster.load(options, &self.documents, 1 << 16).await?;
        for step in 0..STEPS {
            let forest = Forest::new(&self.documents);
            let texts: Vec<_> = forest.roots.iter().map(|&root| forest.xml(root)).collect();
            self.history.push(format!("step {step}, segments of {segment_bytes}: {texts:?}"));
            match self.random.u8(..12) {
                0 => self.load_or_drop(&mut cluster, 10 + step).await?,
                _ => self.update(&mut cluster, &forest, tally).await?,
            }
            self.ask(&mut cluster, tally).await?;
        }

        let (forest, mut fresh) = (Forest::new(&self.documents), Cluster::start(1, 1 << 20).await?);
        for (document, &root) in self.documents.iter_mut().zip(&forest.roots) {
            document.text = forest.xml(root);
        }
        fresh.load(LoadOptions::default(), &self.documents, 1 << 16).await?;
        let (found, expected) = (cluster.paths().await?, fresh.paths().await?);
        if found != expected {
            return Err(format!("the guide is {found:?}\nand not {expected:?}").into());
        }
        cluster.check().await?;
        cluster.stop().await;
        fresh.stop().await;
        Ok(())
    }

    /// With no DTD, since what it declares is not stored, and so is not known to updates.
    fn document(&mut self, number: usize) -> Document {
        let mut document = self.style.document(&mut self.random, format!("{number}.xml"));
        document.identified.clear();
        document.text = Forest::new(std::slice::from_ref(&document)).xml(0);
        document
    }

    async fn load_or_drop(&mut self, cluster: &mut Cluster, number: usize) -> Outcome<()> {
        if self.documents.len() > 2 {
            let gone = self.documents.remove(self.random.usize(..self.documents.len()));
            self.history.push(format!("drop {}", gone.name));
            return cluster.remove(&gone.name).await;
        }
        let new = self.document(number);
        self.history.push(format!("load {}", new.text));
        cluster.load(LoadOptions::default(), std::slice::from_ref(&new), 1 << 16).await?;
        self.documents.push(new);
        Ok(())
    }

    async fn update(
        &mut self,
        cluster: &mut Cluster,
        forest: &Forest,
        tally: &mut Tally,
    ) -> Outcome<()> {
        let (donor, namespaces) = (Forest::new(&[self.document(0)]), self.style.namespaces);
        let (count, focus) =
            (pick(&mut self.random, &[1, 1, 1, 2, 3, 5]), self.random.usize(..999));
        let mut maker =
            Changes { random: &mut self.random, forest, donor: &donor, namespaces, focus };
        let changes = (0..count).map(|_| maker.change());
        let (changes, requests): (Vec<_>, Vec<_>) =
            changes.map(|change| ((change.action, change.targets), change.request)).unzip();
        self.history.push(requests.iter().map(|request| format!("{request:?}\n")).collect());

        let counts: Vec<_> = changes.iter().map(|(_, targets)| targets.len() as u64).collect();
        match (tree::apply(&self.documents, forest, &changes), cluster.update(requests).await) {
            (Ok(documents), Ok(response)) if response.nodes == counts => {
                self.documents = documents;
                tally.committed += 1;
            }
            (Err(_), Err(status)) if status.code() == Code::InvalidArgument => tally.refused += 1,
            (expected, found) => {
                let expected = expected.map(|_| counts);
                return Err(format!("expected {expected:?}, and found {found:?}").into());
            }
        }
        Ok(())
    }

    async fn ask(&mut self, cluster: &mut Cluster, tally: &mut Tally) -> Outcome<()> {
        const REMEMBERED: usize = 5;
        let forest = &Forest::new(&self.documents);
        if self.queries.len() == REMEMBERED {
            self.queries.remove(self.random.usize(..REMEMBERED));
        }
        let remembered = self.queries.len();
        let new = Generator { random: &mut self.random, forest }.query();
        self.queries.push((new, pick(&mut self.random, &[Format::Xml, Format::Xml, Format::Text])));
        let whole = (Query::Path(Origin::Root, Vec::new()), Format::Xml);
        for (index, (query, format)) in [&whole].into_iter().chain(&self.queries).enumerate() {
            let Some(value) = answer(forest, query) else { continue };
            let how = QueryRequest { format: (*format).into(), ..Default::default() };
            Trial { cluster, forest, how, abbreviate: true }.check(query.clone(), value).await?;
            let is_hit = !matches!(cluster.stats.cache(), CacheOutcome::Off | CacheOutcome::Miss);
            tally.kept += usize::from(is_hit && (1..=remembered).contains(&index));
        }
        Ok(())
    }
}
