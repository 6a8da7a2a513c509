//! Each limit refuses by its own name, and its flag moves it.

use crate::support::Sandbox;

#[test]
fn each_limit_on_documents_is_named_and_can_be_lowered() {
    let sandbox = Sandbox::new();
    let entities =
        format!("<!DOCTYPE a [<!ENTITY e '{}'>]><a>{}</a>", "x".repeat(1000), "&e;".repeat(500));
    let comment = format!("<a><!--{}--></a>", "x".repeat(5000));
    for (flag, value, document) in [
        ("--max-depth", "2", "<a><b><c/></b></a>"),
        ("--max-name-length", "4", "<abcde/>"),
        ("--max-attributes", "2", "<a b='' c='' d=''/>"),
        ("--max-entity-ratio", "2", &entities),
        ("--max-markup", "1KiB", &comment),
        ("--max-paths", "3", "<a><b/><c/><d/><e/></a>"),
    ] {
        assert_eq!(sandbox.pipe(&["query", "-", "count(/*)"], document).ok(), "1\n");
        sandbox
            .pipe(&["load", "c", "-", flag, value], document)
            .says(1, &["ResourceExhausted", flag]);
    }
    assert_eq!(sandbox.run(&["list"]).ok(), "");
}

#[test]
fn each_limit_on_queries_is_named_and_can_be_lowered() {
    let sandbox = Sandbox::new();
    sandbox.write("many.xml", format!("<r>{}</r>", "<a>some text</a>".repeat(20_000)));
    sandbox.run(&["load", "c", "many.xml"]).ok();
    for (flag, value, query, answer) in [
        ("--max-query-length", "8", "count(//a)", "20000\n"),
        ("--max-query-nesting", "3", "((((1))))", "1\n"),
        ("--max-query-memory", "16KiB", "string-length(string-join(//a, '--'))", "219998\n"),
    ] {
        assert_eq!(sandbox.run(&["query", "c", query]).ok(), answer);
        sandbox.run(&["query", "c", query, flag, value]).says(1, &[flag]);
    }
}

#[test]
fn the_deepest_query_that_can_be_allowed_does_not_overflow_the_stack() {
    let sandbox = Sandbox::new();
    let query = format!("count(/shop{}{})", "[self::*".repeat(500), "]".repeat(500));
    sandbox.run(&["query", "shop.xml", &query]).says(1, &["--max-query-nesting"]);
    assert_eq!(
        sandbox.run(&["query", "shop.xml", &query, "--max-query-nesting", "512"]).ok(),
        "1\n"
    );
    sandbox.run(&["query", "shop.xml", "1", "--max-query-nesting", "513"]).says(2, &["512"]);
}

#[test]
fn a_server_applies_its_own_limits() {
    let sandbox = Sandbox::new();
    let server = sandbox.start(&["serve", "--max-depth", "2", "--page-cache", "1MiB"]);
    sandbox.ask(&server, &["load", "shop", "shop.xml"]).says(1, &["shop.xml:1:", "--max-depth"]);
}

#[test]
fn a_decompression_bomb_is_refused() {
    let sandbox = Sandbox::new();
    let frame = zstd::encode_all(&vec![0; 8 << 20][..], 1).unwrap();
    let mut header = tar::Header::new_ustar();
    header.set_size(8 << 30);
    header.set_cksum();
    let start = zstd::encode_all(&header.as_bytes()[..], 1).unwrap();
    sandbox.write("bomb.tar.zst", [start, frame.repeat(1024)].concat());
    sandbox
        .run(&["load", "c", "bomb.tar.zst"])
        .says(1, &["bomb.tar.zst", "--max-decompression-ratio"]);
}
