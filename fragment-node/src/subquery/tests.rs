//! What the cache keeps, and that extracts give the answers that pages give.

use std::{collections::HashMap, sync::Arc};

use kakera_block::{BlockId, BuildOptions, Builder, Layout, cut, page::Page};
use kakera_engine::{Evaluation, Limits, Merger, Progress, Source};
use kakera_guide::{Guide, PathId};
use kakera_plan::{COORDINATOR, Format, Options, plan};
use kakera_xml::Parser;
use kakera_xpath::{Bindings, parse};

use super::pages::{PageCache, Pages};

struct Fixture {
    layout: Arc<Layout>,
    pages: Arc<HashMap<(BlockId, u32), Vec<u8>>>,
}

/// Keeps no extracts.
struct Plain(Pages);

impl Source for Plain {
    fn page(&self, block: BlockId, number: u32) -> kakera_engine::Result<Page> {
        self.0.page(block, number)
    }
}

/// A shop of items, each with `filler` bytes of text and a few small values.
fn shop(items: usize, filler: usize) -> String {
    let filler = "x".repeat(filler);
    let item = |number| {
        let note = format!("<note>a &amp; <b>{number}<b>!</b></b></note>").repeat(number % 3);
        format!("<item n='{number}'><about>{filler}</about>{note}<p:day>{number}</p:day></item>")
    };
    format!("<shop xmlns:p='urn:p'>{}</shop>", (0..items).map(item).collect::<String>())
}

impl Fixture {
    /// Each document is loaded by itself, so it starts a segment.
    fn new(documents: &[&str], segment_bytes: usize, fragments: u32) -> Self {
        let (mut guide, mut segments, mut pages) = (Guide::default(), Vec::new(), HashMap::new());
        let mut ids = 1..;
        for document in documents {
            let options = BuildOptions { segment_bytes, max_paths: 100 };
            let mut builder = Builder::new(guide, options, tempfile::tempfile().unwrap());
            let mut parser = Parser::new(kakera_xml::Limits::default(), None).unwrap();
            assert!(builder.start_document("shop").is_ok());
            parser.parse("shop", document.as_bytes(), &mut builder).unwrap();
            builder.end_document();
            let spool;
            (guide, spool) = builder.finish().unwrap();
            (0..guide.size() as PathId).for_each(|path| guide.assign(path, path / 3 % fragments));
            for index in 0..spool.len() {
                let cut = cut(&spool.read(index).unwrap(), &guide, || ids.next().unwrap()).unwrap();
                for block in cut.blocks {
                    pages.extend((0..).map(|number| (block.id, number)).zip(block.pages));
                }
                segments.push(cut.record);
            }
        }
        Self { layout: Arc::new(Layout::new(guide, segments).unwrap()), pages: Arc::new(pages) }
    }

    fn cache(&self, bytes: u64) -> Arc<PageCache> {
        let pages = self.pages.clone();
        let stored = move |block, number| Ok(pages.get(&(block, number)).cloned());
        Arc::new(PageCache::new(bytes, Box::new(stored)))
    }
}

fn answer(layout: &Arc<Layout>, source: Arc<dyn Source>, query: &str, options: Options) -> Vec<u8> {
    let query = parse(query, &Bindings::default(), &Default::default()).unwrap();
    let mut plan =
        plan(&query, layout.guide(), &[COORDINATOR; 3], options, &Default::default()).unwrap();
    let (subquery, (limits, _cancel)) = (plan.subqueries.remove(0).1, Limits::new(u64::MAX));
    let mut evaluation = Evaluation::new(Arc::new(subquery), None, layout.clone(), source, limits);
    assert!(matches!(evaluation.advance(), Ok(Progress::Done)));
    let mut emitter = evaluation.into_emitter().unwrap().unwrap();
    let mut emitted =
        std::iter::from_fn(|| (!emitter.is_done()).then(|| emitter.next_chunk().unwrap()));
    let (mut merger, mut chunks) = (Merger::new(1), Vec::new());
    while options.keyed && !merger.is_done() {
        match merger.hungry() {
            Some(input) => merger.feed(input, emitted.next()).unwrap(),
            None => chunks.extend(merger.merge()),
        }
    }
    // A zero follows each item, so that a wrong mark shows.
    let mut out = Vec::new();
    for chunk in chunks.into_iter().chain(emitted) {
        let first = out.len();
        out.extend_from_slice(&chunk.data);
        chunk.ends().for_each(|end| out[first + end - 1] -= b'\n');
    }
    out
}

#[test]
fn extracts_give_the_answers_that_pages_give() {
    let queries = [
        "//item/*[last()]",
        "//b",
        "//@n",
        "//item[@n mod 5 > 1]",
        "//item[contains(note, '& 1')]/about/text()",
        "//item[note/b = '22!' or sum(.//@n) > sum(//@n) div 100]//node()",
    ];
    for (items, segment_bytes, fragments) in [(60, 50, 3), (200, 700, 3), (2500, 1 << 20, 1)] {
        let fixture = Fixture::new(&[&shop(items, 40)], segment_bytes, fragments);
        let cache = fixture.cache(64 << 20);
        for query in queries {
            for (format, keyed) in [(Format::Xml, false), (Format::Xml, true), (Format::Text, true)]
            {
                let options = Options { format, keyed, ..Options::default() };
                let pages = || Pages::new(cache.clone());
                let expected = answer(&fixture.layout, Arc::new(Plain(pages())), query, options);
                let found = answer(&fixture.layout, Arc::new(pages()), query, options);
                assert!(!found.is_empty() && found == expected, "{query} {options:?} {items}");
            }
        }
    }
}

#[test]
fn a_scan_stays_cached_though_its_pages_do_not_fit() {
    let fixture = Fixture::new(&[&shop(1000, 4000)], 64 << 10, 1);
    let pages = Arc::new(Pages::new(fixture.cache(1 << 20)));
    let run = || {
        let found = answer(&fixture.layout, pages.clone(), "//note", Options::default());
        (found, pages.take_read_bytes())
    };
    let ((first, cold), (second, warm)) = (run(), run());
    assert_eq!(first, second);
    assert!(cold > 0 && cold <= fixture.pages.values().map(|page| page.len() as u64).sum());
    assert_eq!(warm, 0);
}

#[test]
fn an_extract_serves_a_snapshot_in_which_its_segment_has_moved() {
    let fixture = Fixture::new(&[&shop(30, 10), &shop(100, 20)], 500, 2);
    let segments = fixture.layout.segments();
    let second = segments.iter().rposition(|each| !each.documents.is_empty()).unwrap();
    let guide = fixture.layout.guide().clone();
    let moved = Arc::new(Layout::new(guide, segments[second..].to_vec()).unwrap());
    let (cache, options) = (fixture.cache(64 << 20), Options { keyed: true, ..Options::default() });
    let pages = || Pages::new(cache.clone());
    answer(&fixture.layout, Arc::new(pages()), "//note", options);
    assert_eq!(
        answer(&moved, Arc::new(pages()), "//note", options),
        answer(&moved, Arc::new(Plain(pages())), "//note", options),
    );
}

#[test]
fn with_no_cache_only_the_columns_of_leaves_are_kept() {
    let plain = shop(1000, 4000).replace(" xmlns:p='urn:p'", "").replace("p:day", "day");
    let fixture = Fixture::new(&[&plain], 64 << 10, 1);
    let is_kept = |query| {
        let pages = Arc::new(Pages::new(fixture.cache(1 << 20)));
        let run = |no_cache| {
            answer(
                &fixture.layout,
                pages.clone(),
                query,
                Options { no_cache, ..Options::default() },
            )
        };
        let first = run(true);
        pages.take_read_bytes();
        assert_eq!(first, run(true));
        let is_kept = pages.take_read_bytes() == 0;
        assert_eq!(first, run(false));
        is_kept
    };
    assert_eq!(["//day | //b/b", "//note"].map(is_kept), [true, false]);
}
