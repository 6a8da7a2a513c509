//! `query` and `explain`: options, formats, batches and temporary stores.

use std::io::{BufRead, BufReader, Read, Write};

use serde_json::{Value, json};

use crate::support::{Outcome, SHOP, Sandbox, signal};

#[test]
fn a_file_and_a_collection_answer_alike() {
    let sandbox = Sandbox::with_shop();
    sandbox.write("q.xpath", "\u{feff}count(\r\n//person)\r\n");
    let cases: &[(&[&str], &str)] = &[
        (&["//title"], "<title>Emma</title>\n<title>Q &amp; A</title>\n"),
        (&["--format", "count", "//title"], "2\n"),
        (&["-sum(//price) div 2"], "-9.5\n"),
        (&["--1"], "1\n"),
        (&["count(//book)", "--repeat", "3"], "2\n2\n2\n"),
        (&["--file", "q.xpath"], "2\n"),
    ];
    for (arguments, expected) in cases {
        for target in ["shop", "shop.xml"] {
            let outcome = sandbox.run(&[&["query", target], *arguments].concat());
            assert_eq!(
                (outcome.ok(), &outcome.stderr[..]),
                (*expected, ""),
                "{target} {arguments:?}"
            );
        }
    }
    assert_eq!(sandbox.pipe(&["query", "-", "count(//book)"], SHOP).ok(), "2\n");
    assert_eq!(sandbox.temporary_files(), 0);
}

#[test]
fn statistics_and_explanations_are_printed() {
    let sandbox = Sandbox::with_shop();
    let outcome = sandbox.run(&["query", "shop", "//person/text()", "--stats"]);
    assert_eq!(
        outcome.says(0, &["2 items", " ms", "cache miss", "fragments ["]).stdout,
        "Ann\nBo\n"
    );
    for arguments in
        [&["explain", "shop", "//person"][..], &["explain", "shop.xml", "//person", "--analyze"]]
    {
        assert!(sandbox.run(arguments).ok().contains("person"));
    }
}

#[test]
fn a_bad_query_is_pointed_at() {
    let sandbox = Sandbox::new();
    sandbox
        .run(&["query", "shop.xml", "//book[price >]"])
        .says(1, &["InvalidArgument", "//book[price >]", "^"]);
    sandbox
        .run(&["query", "shop.xml", "/", "--doc", "other.xml"])
        .says(1, &["NotFound", "other.xml"]);
    assert_eq!(sandbox.temporary_files(), 0);
}

#[test]
fn a_default_namespace_gets_a_hint() {
    let sandbox = Sandbox::new();
    sandbox.write("n.xml", r#"<r xmlns="urn:n"><a>1</a></r>"#);
    assert_eq!(sandbox.run(&["query", "n.xml", "//a"]).says(0, &["hint: ", "urn:n"]).stdout, "");
}

#[test]
fn a_batch_answers_each_line_before_the_next_is_sent() {
    let sandbox = Sandbox::new();
    let arguments = ["query", "shop.xml", "--batch", "-", "--format", "text", "--var", "who=Ann"];
    let mut child = sandbox.command(&arguments).spawn().unwrap();
    let mut stdin = child.stdin.take().unwrap();
    let mut answers = BufReader::new(child.stdout.take().unwrap()).lines();
    let mut ask = move |line: &[u8]| -> Value {
        stdin.write_all(&[line, b"\n"].concat()).unwrap();
        serde_json::from_str(&answers.next().unwrap().unwrap()).unwrap()
    };
    let answer = ask(b"//title\r");
    assert_eq!(answer["items"], json!(["Emma", "Q & A"]));
    assert_eq!(answer["stats"]["cache"], "miss");
    assert!(answer["stats"]["fragments"].is_array() && answer["stats"]["micros"].is_u64());
    for bad in
        [&b"//["[..], b"", b"{", b"\xff", br#"{"query": "1", "vars": {"a": []}}"#, br#"{"q": "1"}"#]
    {
        assert_eq!(ask(bad)["error"]["code"], "InvalidArgument");
    }
    assert_eq!(ask(b"//nothing")["items"], json!([]));
    let typed = br#"{"query": "concat($who, //person[$n], $s, not($b))", "vars": {"n": 2, "s": "\"\n", "b": false}}"#;
    assert_eq!(ask(typed)["items"], json!(["AnnBo\"\ntrue"]));
    drop(ask);
    assert_eq!(Outcome::of(child).says(0, &[]).stderr, "");
}

#[test]
fn a_closed_pipe_is_no_failure() {
    let sandbox = Sandbox::new();
    sandbox.write("big.xml", format!("<r>{}</r>", "<a>some text</a>".repeat(50_000)));
    let mut child = sandbox.command(&["query", "big.xml", "//a"]).spawn().unwrap();
    child.stdout.take().unwrap().read_exact(&mut [0; 10]).unwrap();
    assert_eq!(Outcome::of(child).says(0, &[]).stderr, "");
    assert_eq!(sandbox.temporary_files(), 0);
}

#[test]
fn an_interrupt_removes_the_temporary_store() {
    let sandbox = Sandbox::new();
    let mut child = sandbox.command(&["query", "shop.xml", "--batch", "-"]).spawn().unwrap();
    let mut stdin = child.stdin.take().unwrap();
    stdin.write_all(b"1\n").unwrap();
    child.stdout.as_mut().unwrap().read_exact(&mut [0]).unwrap();
    assert_eq!(sandbox.temporary_files(), 1);
    signal(&child, "INT");
    Outcome::of(child).says(130, &[]);
    assert_eq!(sandbox.temporary_files(), 0);
}

#[test]
fn a_name_that_nearly_matches_gets_a_hint() {
    let sandbox = Sandbox::with_shop();
    sandbox.run(&["query", "shop", "//Person"]).says(0, &["some are named `person`"]);
    sandbox.run(&["query", "shop", "//book/id"]).says(0, &["the attribute is `@id`"]);
}
