//! One seed's collection, cluster and queries.

use fastrand::Rng;
use kakera_proto::v1::{Format, LoadOptions, Plan, QueryRequest, WorkloadQuery};

use crate::{
    cluster::{Cluster, Outcome, workload_query},
    evaluator::{Context, Evaluator, answer},
    forest::Forest,
    generator::Generator,
    pick,
    query::{Query, Spelling, Value},
    shrink::smaller,
    source::{Document, Style},
};

const QUERIES: usize = 50;

/// Tiny segments are for small documents: many thousands would only make the test slow.
pub const MOST_SEGMENTS: usize = 200;

#[derive(Debug, Default)]
pub struct Tally {
    pub rounds: usize,
    /// Rounds whose collection had more than one fragment.
    pub cut: usize,
    /// Queries for node-sets, and how many of them selected something.
    pub selections: usize,
    pub non_empty: usize,
    pub scalars: usize,
}

pub struct Round {
    random: Rng,
    style: Style,
    /// What the collection should hold.
    documents: Vec<Document>,
    /// What was done, for the report of a failure.
    pub history: Vec<String>,
}

impl Round {
    pub fn new(seed: u64) -> Self {
        let mut random = Rng::with_seed(seed);
        let style = Style::random(&mut random);
        let documents = (0..pick(&mut random, &[1, 1, 2, 3, 4]))
            .map(|number| style.document(&mut random, format!("{}.xml", number * 3 % 4)))
            .collect();
        Self { random, style, documents, history: Vec::new() }
    }

    pub async fn run(&mut self, tally: &mut Tally) -> Outcome<()> {
        let bytes: usize = self.documents.iter().map(|document| document.text.len()).sum();
        let segment_bytes = pick(&mut self.random, &[8, 13, 32, 64, 150, 400, 2_000, 1 << 20]);
        let segment_bytes = segment_bytes.max(bytes / MOST_SEGMENTS);
        let nodes = self.random.usize(1..=4);
        self.history.push(format!("{nodes} nodes, segments of {segment_bytes} bytes"));
        let mut cluster = Cluster::start(nodes, segment_bytes).await?;
        self.fill(&mut cluster).await?;
        let cut = cluster.cut().await?;
        self.history.push(format!("cut: {}", cut.join(" ")));
        tally.rounds += 1;
        tally.cut += usize::from(cut.len() > 1);
        let whole = Forest::new(&self.documents);
        for _ in 0..QUERIES {
            let mut how = self.options();
            let mut single = None;
            if self.random.u8(..8) == 0 {
                let index = self.random.usize(..self.documents.len());
                how.document = self.documents[index].name.clone();
                single = Some(Forest::new(&self.documents[index..=index]));
            }
            let forest = single.as_ref().unwrap_or(&whole);
            let query = Generator { random: &mut self.random, forest }.query();
            let Some(value) = answer(forest, &query) else { continue };
            match &value {
                Value::Nodes(nodes) => {
                    tally.selections += 1;
                    tally.non_empty += usize::from(!nodes.is_empty());
                }
                _ => tally.scalars += 1,
            }
            let abbreviate = self.random.u8(..5) > 0;
            Trial { cluster: &mut cluster, forest, how, abbreviate }.check(query, value).await?;
        }
        cluster.stop().await;
        Ok(())
    }

    /// Loads the documents in one go or two, and may then drop or replace one.
    async fn fill(&mut self, cluster: &mut Cluster) -> Outcome<()> {
        let documents = self.documents.clone();
        let (first, second) = documents.split_at(self.random.usize(1..=documents.len()));
        let fragments = pick(&mut self.random, &[0, 1, 2, 2, 3, 3, 4, 5, 8, 20]);
        let (workload, text_index) =
            (workload(&mut self.random, &Forest::new(&documents)), self.random.bool());
        let options = LoadOptions { workload, fragments, text_index, ..Default::default() };
        self.load(cluster, options, first).await?;
        if !second.is_empty() {
            self.load(cluster, LoadOptions::default(), second).await?;
        }
        let index = self.random.usize(..documents.len());
        let name = &documents[index].name;
        match self.random.u8(..5) {
            0 if documents.len() > 1 => {
                self.history.push(format!("drop {name}"));
                self.documents.remove(index);
                cluster.remove(name).await?;
            }
            1 => {
                let new = self.style.document(&mut self.random, name.clone());
                let options = LoadOptions { replace: true, ..Default::default() };
                self.load(cluster, options, std::slice::from_ref(&new)).await?;
                // The API does not say whether a replacement keeps its place, so the list decides.
                let listed = cluster.document_names().await?;
                self.documents.remove(index);
                let place = listed.iter().position(|other| other == name);
                self.documents.insert(place.ok_or("the replacement is not listed")?, new);
            }
            _ => {}
        }
        let listed = cluster.document_names().await?;
        self.history.push(format!("listed: {listed:?}"));
        match listed.iter().eq(self.documents.iter().map(|document| &document.name)) {
            true => Ok(()),
            false => Err("the list of documents is wrong".into()),
        }
    }

    async fn load(
        &mut self,
        cluster: &mut Cluster,
        options: LoadOptions,
        documents: &[Document],
    ) -> Outcome<()> {
        let LoadOptions { fragments, replace, .. } = options;
        self.history.push(format!("load, with fragments {fragments} and replace {replace}:"));
        self.history.extend(documents.iter().map(|it| format!("  {}: {}", it.name, it.text)));
        cluster.load(options, documents, pick(&mut self.random, &[61, 1 << 16])).await
    }

    fn options(&mut self) -> QueryRequest {
        let formats = [Format::Xml, Format::Xml, Format::Text, Format::Count, Format::Path];
        let usable = formats.len() - usize::from(self.style.namespaces);
        let format = pick(&mut self.random, &formats[..usable]);
        let limited = format != Format::Count && self.random.u8(..6) == 0;
        QueryRequest {
            format: format.into(),
            limit: limited.then(|| self.random.u64(..6)),
            plan: pick(&mut self.random, &[Plan::Auto, Plan::Forward, Plan::Backward]).into(),
            packed: self.random.bool(),
            no_index: self.random.bool(),
            ..Default::default()
        }
    }
}

/// Simple paths claim small pieces, such as one attribute or only text, and so cut oddly.
pub fn workload(random: &mut Rng, forest: &Forest) -> Vec<WorkloadQuery> {
    let count = pick(random, &[0, 1, 3, 6, 6, 12, 25]);
    let mut generator = Generator { random, forest };
    let entries = (0..count).map(|_| {
        let mut query = generator.nodes(&Context::top(forest), 0);
        match generator.random.u8(..8) {
            0 => query = generator.query(),
            1..6 => query = Query::Call("count", vec![query]),
            _ => {}
        }
        workload_query(&Spelling::new(&query, true), 0.01 + generator.random.f64())
    });
    entries.collect()
}

/// One way of asking, and the documents that are asked.
pub struct Trial<'a> {
    pub cluster: &'a mut Cluster,
    pub forest: &'a Forest,
    pub how: QueryRequest,
    pub abbreviate: bool,
}

impl Trial<'_> {
    /// The error describes the smallest part of the query that is still answered wrongly.
    pub async fn check(&mut self, mut query: Query, value: Value) -> Outcome<()> {
        let Some(mut report) = self.difference(&query, value).await else { return Ok(()) };
        let original = Spelling::new(&query, self.abbreviate).text;
        'shrinking: loop {
            for candidate in smaller(&query) {
                let Some(value) = answer(self.forest, &candidate) else { continue };
                if let Some(found) = self.difference(&candidate, value).await {
                    (query, report) = (candidate, found);
                    continue 'shrinking;
                }
            }
            return Err(format!("{report}\nshrunk from: {original}\n{:?}", self.how).into());
        }
    }

    async fn difference(&mut self, query: &Query, value: Value) -> Option<String> {
        let spelling = Spelling::new(query, self.abbreviate);
        let expected = self.items(value);
        let found = self.cluster.ask(&spelling, &self.how).await.map_err(|it| it.to_string());
        let Spelling { text, variables, default_namespace, .. } = spelling;
        (found.as_ref() != Ok(&expected)).then(|| {
            format!(
                "query: {text}\nvariables: {variables:?}; default namespace: {default_namespace:?}\n\
                 expected: {expected:?}\nfound: {found:?}"
            )
        })
    }

    fn items(&self, value: Value) -> Vec<String> {
        let forest = self.forest;
        let mut items = match (self.how.format(), value) {
            (Format::Count, Value::Nodes(nodes)) => vec![nodes.len().to_string()],
            (Format::Count, _) => vec!["1".to_owned()],
            (format, Value::Nodes(nodes)) => {
                let item = |node: usize| match format {
                    Format::Text => forest.nodes[node].value.clone(),
                    Format::Path => forest.path(node),
                    _ => forest.xml(node),
                };
                nodes.into_iter().map(item).collect()
            }
            (_, scalar) => vec![Evaluator::new(forest).string(&scalar)],
        };
        items.truncate(self.how.limit.map_or(usize::MAX, |limit| limit as usize));
        items
    }
}
