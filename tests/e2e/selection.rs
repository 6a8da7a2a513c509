//! Choosing documents by a folder or a glob.

use crate::support::Sandbox;

#[test]
fn every_command_takes_a_folder_or_a_glob() {
    let sandbox = Sandbox::new();
    for (number, name) in (1..).zip(["a/1.xml", "a/2.svg", "b/3.xml", "c/a/4.xml"]) {
        sandbox.write(&format!("in/{name}"), format!("<r><n xml:id='i'>{number}</n><m/></r>"));
    }
    let server = sandbox.start(&["serve"]);
    let ask = |words: &[&str]| sandbox.ask(&server, words);
    ask(&["load", "c", "in"]).ok();
    assert_eq!(ask(&["list", "c", "a"]).names(), ["a/1.xml", "a/2.svg"]);
    assert_eq!(ask(&["list", "c", "*.xml"]).names(), ["a/1.xml", "b/3.xml", "c/a/4.xml"]);
    assert_eq!(ask(&["get", "c", "[bc]/"]).ok().lines().count(), 2);
    for (query, expected) in [
        ("sum(//n)", "8\n"),
        ("//n[. > 1]", "3\n4\n"),
        ("id('i')", "1\n3\n4\n"),
        ("//m[/r/n = 3]/../n", "3\n"),
        ("count(/)", "3\n"),
    ] {
        // The whole answer is in the cache by then.
        ask(&["query", "c", query, "--format", "text"]).ok();
        assert_eq!(
            ask(&["query", "c", query, "--format", "text", "--doc", "*.xml"]).ok(),
            expected
        );
    }
    assert_eq!(ask(&["delete", "c", "//m", "--doc", "a/"]).ok(), "2\n");
    let places = ask(&["query", "c", "//m", "--format", "doc-path"]);
    assert_eq!(places.ok(), "b/3.xml#/r[1]/m[1]\nc/a/4.xml#/r[1]/m[1]\n");
    for command in ["list", "get", "drop"] {
        ask(&[command, "c", "*.json"]).says(1, &["NotFound", "*.json"]);
    }
    ask(&["drop", "c", "a"]).says(0, &["2 documents"]);
    assert_eq!(ask(&["list", "c"]).names(), ["b/3.xml", "c/a/4.xml"]);
}

#[test]
fn a_name_wins_over_a_folder_until_its_document_is_dropped() {
    let sandbox = Sandbox::new();
    let server = sandbox.start(&["serve"]);
    let ask = |words: &[&str]| sandbox.ask(&server, words);
    sandbox.write("other.xml", "<other/>");
    ask(&["load", "c", "other.xml", "--name", "x"]).ok();
    ask(&["load", "c", "shop.xml", "--prefix", "x"]).ok();
    let books = || ask(&["query", "c", "count(//book)", "--doc", "x"]).stdout;
    assert_eq!([books(), books()], ["0\n", "0\n"]);
    ask(&["drop", "c", "x"]).ok();
    assert_eq!(books(), "2\n");
}
