//! Parses a query, shows it or its error, and plans it over a small guide on three sites.
//!
//! The input is a byte of options and then the query.

#![no_main]

use std::sync::LazyLock;

use kakera_block::{BuildOptions, Builder, Layout, cut};
use kakera_guide::{Guide, PathId};
use kakera_plan::{Format, Options, Order, Subquery, plan, query_graph};
use kakera_xml::Parser;
use kakera_xpath::{Bindings, ErrorKind, Expr, Limits, Value, parse};

const DOCUMENTS: [&str; 2] = [
    "<?go now?><r xml:lang='en'><a xml:id='x' n='1'>one<b n='2.5'>2</b><a><b>3</b><c/></a></a>\
     <!--note--><c k='x'><d>4</d><d>four</d></c><p:e xmlns:p='urn:p' p:k='y'><b/></p:e></r>",
    "<r><a n='-7'><c><d>5</d></c></a><e xmlns='urn:p'>text</e></r>",
];

static LAYOUT: LazyLock<Layout> = LazyLock::new(|| layout().expect("sound documents"));

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let [settings, text @ ..] = input else { return };
    let Ok(text) = str::from_utf8(text) else { return };
    let query = match parse(text, &bindings(), &Limits::default()) {
        Ok(query) => query,
        Err(error) => {
            let message = error.to_string();
            assert!(text.is_char_boundary(error.offset()));
            // Only the line ends before the query and before the caret.
            assert_eq!(message.matches(char::is_control).count(), 2, "{message:?}");
            return;
        }
    };
    check_display(text, &query);

    let guide = LAYOUT.guide();
    query_graph(&query, guide);
    let notation = kakera_plan::Notation::Path(vec![("p".to_owned(), "urn:p".to_owned())]);
    let extras = kakera_plan::Extras { notation, ..Default::default() };
    let Ok(plan) = plan(&query, guide, &[0, 1, 2], options(*settings), &extras) else { return };
    plan.describe(guide, |site| format!("site {site}"), &[]);
    let exports: Vec<_> = plan.subqueries.iter().flat_map(|(_, each)| &each.exports).collect();
    for (_, subquery) in &plan.subqueries {
        assert!(subquery.imports().iter().all(|table| exports.contains(&table)));
        // Compared as bytes, since a NaN equals nothing.
        let sent = subquery.encode();
        assert_eq!(Subquery::decode(&sent).expect("a sound subquery").encode(), sent);
    }
});

/// The tree is shown on one line, as a query that parses to the same tree.
fn check_display(text: &str, query: &Expr) {
    let shown = query.to_string();
    assert!(!shown.contains(char::is_control), "{shown:?}");
    // What XPath 1.0 has no literal for is shown as an expression, or in a later version's syntax.
    let respelled = ["Q{", "codepoints-to-string(", "1 div 0"];
    if text.contains('$') || respelled.iter().any(|sign| shown.contains(sign)) {
        return;
    }
    match parse(&shown, &Bindings::default(), &Limits::default()) {
        Ok(again) => assert_eq!(&again, query, "{shown}"),
        Err(error) => assert_eq!(error.kind(), ErrorKind::Limit, "{error}"),
    }
}

fn bindings() -> Bindings {
    let variables = [
        ("s", Value::String("it's \"x\"\n".to_owned())),
        ("n", Value::Number(-2.5)),
        ("nan", Value::Number(f64::NAN)),
        ("b", Value::Boolean(true)),
    ];
    Bindings {
        namespaces: [("p".to_owned(), "urn:p".to_owned())].into(),
        variables: variables.map(|(name, value)| (name.to_owned(), value)).into(),
        ..Bindings::default()
    }
}

fn options(settings: u8) -> Options {
    let bits = |shift: u8, mask: u8| usize::from(settings >> shift & mask);
    Options {
        format: [Format::Xml, Format::Text, Format::Count, Format::Place][bits(0, 3)],
        order: [Order::Auto, Order::Forward, Order::Backward, Order::Auto][bits(2, 3)],
        limit: [None, Some(2)][bits(4, 1)],
        document: [None, LAYOUT.document(0).map(|node| (node.start, node.end))][bits(5, 1)],
        no_index: bits(6, 1) == 1,
        prefix: [None, Some(1)][bits(7, 1)],
        ..Options::default()
    }
}

fn layout() -> Result<Layout, Box<dyn std::error::Error>> {
    let options = BuildOptions { segment_bytes: 64, max_paths: 100 };
    let mut builder = Builder::new(Guide::default(), options, tempfile::tempfile()?);
    let mut parser = Parser::new(kakera_xml::Limits::default(), None)?;
    for document in DOCUMENTS {
        builder.start_document(document).map_err(|refusal| refusal.0)?;
        parser.parse("fixture", document.as_bytes(), &mut builder)?;
        builder.end_document();
    }
    let (mut guide, spool) = builder.finish()?;
    // Runs of four, so that some steps stay in a fragment and others cross a border.
    (0..guide.size() as PathId).for_each(|path| guide.assign(path, path / 4 % 3));
    let mut segments = Vec::new();
    for index in 0..spool.len() {
        let cut = cut(&spool.read(index)?, &guide, || 0)?;
        cut.values.iter().for_each(|(path, values)| guide.stats_mut(*path).values.merge(values));
        segments.push(cut.record);
    }
    Ok(Layout::new(guide, segments)?)
}
