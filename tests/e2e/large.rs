//! Queries on a document large enough for the paths that small ones never take: early stops,
//! parallel slices, several chunks, and joins that would not finish if they were quadratic.

use std::fmt::Write;

use serde_json::{Value, json};

use crate::support::Sandbox;

const BOOKS: usize = 30_000;

fn note(book: usize) -> &'static str {
    match book {
        _ if book % 1_000 == 7 => "mended with gol<b>d</b> lacquer, 金<i>継</i>ぎ",
        29_999 => "the very last &amp; only",
        _ => "an ordinary <b>plain</b> binding, with nothing at all to remark on",
    }
}

/// Asks one loaded library all the queries, with some options.
fn library(options: &[&str]) -> impl Fn(&[&str], &[&str]) -> Vec<Value> + use<> {
    let sandbox = Sandbox::new();
    let mut xml = String::from("<library>");
    for book in 0..BOOKS {
        let (cites, note) = (book * 7 % BOOKS, note(book));
        write!(xml, "<book id='b{book}'><cites>b{cites}</cites><note>{note}</note></book>")
            .unwrap();
    }
    sandbox.write("library.xml", xml + "</library>");
    sandbox.run(&[&["load", "library", "library.xml", "--fragments", "1"], options].concat()).ok();
    move |queries, options| {
        let arguments =
            [&["query", "library", "--batch", "-", "--format", "text"], options].concat();
        let outcome = sandbox.pipe(&arguments, queries.join("\n"));
        let items = |line| {
            serde_json::from_str::<Value>(line)
                .map(|answer| answer.get("items").unwrap_or(&answer["error"]["code"]).clone())
        };
        outcome.ok().lines().map(|line| items(line).unwrap()).collect()
    }
}

#[test]
fn text_searches_agree_with_and_without_the_index_and_an_early_stop() {
    let ask = library(&["--text-index"]);
    let queries = [
        "//book[contains(note, 'gold')]/@id",
        "//book[contains(., '金継')]/@id",
        "//note[starts-with(., 'the very last & ')]/../@id",
        "//book[contains(note, 'golden')]/@id",
        "(//book[contains(note, 'gold')])[3]/@id",
    ];
    let gold: Vec<_> = (7..BOOKS).step_by(1_000).map(|book| format!("b{book}")).collect();
    for (options, count) in
        [(&[][..], 30), (&["--no-index"], 30), (&["--no-index", "--limit", "2"], 2)]
    {
        let gold = json!(gold[..count]);
        let expected = [gold.clone(), gold, json!(["b29999"]), json!([]), json!(["b2007"])];
        assert_eq!(ask(&queries, options), expected, "{options:?}");
    }
}

#[test]
fn sideways_axes_and_value_joins_finish_and_runaway_queries_are_refused() {
    let ask = library(&[]);
    let forward = (0..BOOKS).filter(|&book| book * 7 % BOOKS > book).count();
    let nested = (0..4).fold("'aaaa'".to_owned(), |text, _| {
        format!("replace({text}, 'a', '{}')", "a".repeat(200))
    });
    let cases = [
        ("count(//book[cites = following::book/@id])", json!([forward.to_string()])),
        ("count(//book[cites = following::*/../@id])", json!([forward.to_string()])),
        ("count(//book[@id = //cites])", json!([BOOKS.to_string()])),
        ("count(//note[count(preceding::cites) > 29990])", json!(["10"])),
        ("count(//book[following-sibling::book[29000]])", json!(["1000"])),
        ("count(//book[@id != preceding::book/@id])", json!([(BOOKS - 1).to_string()])),
        ("count(//book/following::book[position() mod 2 = 0])", json!("ResourceExhausted")),
        ("string-join(//book, /)", json!("ResourceExhausted")),
        (&nested, json!("InvalidArgument")),
    ];
    let (queries, expected): (Vec<_>, Vec<_>) = cases.into_iter().unzip();
    assert_eq!(ask(&queries, &[]), expected);
}
