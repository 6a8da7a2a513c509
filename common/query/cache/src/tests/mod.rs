//! The cache over a collection in memory, with the real planner and evaluator.

mod routes;
mod sac;
mod store;

use std::{io::Cursor, sync::Arc};

use kakera_block::{BlockId, BuildOptions, Builder, Layout, Node, cut, page::Page};
use kakera_engine::{Evaluation, Limits, Source};
use kakera_guide::{Guide, PathId};
use kakera_plan::{COORDINATOR, Extras, Format, Options};
use kakera_xpath::{Bindings, Expr};

use crate::*;

const PEOPLE: &str = "<site><people>\
    <person id='1'><name>Ann</name><age>25</age><home><city>Oslo</city></home></person>\
    <person id='2'><name>Bo</name><age>35</age></person>\
    <robot><name>R</name></robot>\
    <person id='3'><name>Cy</name><age>45</age><home><city>Rome</city></home></person>\
    </people><regions><asia><item><name>tea</name></item></asia>\
    <europe><item><name>oil</name></item><item><name>wine</name></item></europe></regions></site>";

struct Collection {
    layout: Arc<Layout>,
    pages: Arc<Pages>,
    number: u64,
    stamps: Vec<u64>,
    ledger: Ledger,
}

struct Pages(Vec<Vec<Vec<u8>>>);

impl Source for Pages {
    fn page(&self, block: BlockId, number: u32) -> kakera_engine::Result<Page> {
        Ok(Page::decode(block, number, &self.0[block as usize][number as usize])?)
    }
}

fn parse(query: &str) -> Expr {
    let namespaces = [("n".to_owned(), "urn:n".to_owned())].into();
    let bindings = Bindings { namespaces, ..Bindings::default() };
    kakera_xpath::parse(query, &bindings, &Default::default()).unwrap()
}

impl Collection {
    fn new(documents: &[&str]) -> Self {
        let options = BuildOptions { segment_bytes: 4096, max_paths: 1000 };
        let mut builder = Builder::new(Guide::default(), options, Cursor::new(Vec::new()));
        let mut parser = kakera_xml::Parser::new(Default::default(), None).unwrap();
        for document in documents {
            builder.start_document("").unwrap();
            parser.parse("", document.as_bytes(), &mut builder).unwrap();
            builder.end_document();
        }
        let (mut guide, spool) = builder.finish().unwrap();
        (0..guide.size() as PathId).for_each(|path| guide.assign(path, 0));
        let cut = |rank| cut(&spool.read(rank).unwrap(), &guide, || rank as u64).unwrap();
        let cuts = (0..spool.len()).map(cut);
        let (records, pages) = cuts.map(|mut cut| (cut.record, cut.blocks.remove(0).pages)).unzip();
        let (stamps, ledger) = (vec![1; guide.size()], Ledger::default());
        let layout = Arc::new(Layout::new(guide, records).unwrap());
        Self { layout, pages: Arc::new(Pages(pages)), number: 1, stamps, ledger }
    }

    fn guide(&self) -> &Guide {
        self.layout.guide()
    }

    fn version(&self) -> Version<'_> {
        Version {
            name: "c",
            lineage: 7,
            number: self.number,
            guide: self.guide(),
            stamps: &self.stamps,
        }
    }

    fn path(&self, text: &str) -> PathId {
        self.guide().live().find(|&path| self.guide().path_text(path) == text).unwrap()
    }

    fn analyse(&self, query: &str) -> Analysis {
        Analysis::new(Arc::new(parse(query)), self.guide(), Format::Xml, (), false).unwrap()
    }

    fn answer(&self, query: &Expr) -> (Answer, Vec<Node>) {
        evaluate(query, self.layout.clone(), self.pages.clone(), &self.ledger)
    }

    /// Asks the store as the coordinator does, except that a contained hit is not worked out.
    fn ask(&self, store: &mut Store, query: &str) -> Outcome {
        let (at, analysis) = (self.version(), self.analyse(query));
        let Found::Candidates(candidates) = store.look_up(&at, &analysis, None, true) else {
            return Outcome::Exact;
        };
        if let Some(Route { shares, remainder: None }) = route(&analysis, &candidates, &self.layout)
        {
            store.conclude(at.lineage, &analysis, Outcome::Contained, [&shares[0].candidate]);
            store.offer_view(&shares[0].candidate, Some(self.view(&shares[0].candidate)));
            return Outcome::Contained;
        }
        store.conclude(at.lineage, &analysis, Outcome::Miss, []);
        let (answer, nodes) = self.answer(&analysis.query);
        let region = Region::new(&analysis, &self.layout, &answer, Some(&nodes));
        store.offer(Fill { region, ..Fill::new(&at, &analysis, 1.0) }, Arc::new(answer), false);
        Outcome::Miss
    }

    fn view(&self, candidate: &Candidate) -> Arc<View> {
        match &candidate.material {
            Material::View(view) => view.clone(),
            Material::Answer(answer) => {
                View::of(&candidate.region, answer, self.guide(), &self.ledger).unwrap()
            }
        }
    }
}

fn evaluate(
    query: &Expr,
    layout: Arc<Layout>,
    source: Arc<dyn Source>,
    ledger: &Ledger,
) -> (Answer, Vec<Node>) {
    let options = Options { listed: Some(u64::MAX), ..Options::default() };
    let plan =
        kakera_plan::plan(query, layout.guide(), &[COORDINATOR], options, &Extras::default());
    let (mut plan, (limits, _cancel)) = (plan.unwrap(), Limits::new(1 << 30));
    let (subquery, table) = (Arc::new(plan.subqueries.remove(0).1), plan.answer.table());
    let mut evaluation = Evaluation::new(subquery, table.or(plan.listed), layout, source, limits);
    evaluation.advance().unwrap();
    let nodes = plan.listed.map(|table| evaluation.nodes(table).unwrap()).unwrap_or_default();
    let mut answer = Answer::new(ledger);
    if let Some(table) = table {
        evaluation.into_rows(table).unwrap().for_each(|chunk| _ = answer.push(&chunk));
    } else if let Some(mut emitter) = evaluation.into_emitter().unwrap() {
        while !emitter.is_done() {
            answer.push(&emitter.next_chunk().unwrap());
        }
    }
    (answer, nodes)
}

fn text(answer: &Answer) -> String {
    answer.chunks().iter().map(|chunk| str::from_utf8(&chunk.data).unwrap()).collect()
}
