//! The cache, as the command line shows it.

use serde_json::{Value, json};

use crate::support::{Sandbox, Server};

const SITE: &str = "<site><people>\
    <person><name>Ann</name><address><street>Elm</street></address><profile><age>50</age></profile></person>\
    <person><name>Bo</name><profile><age>35</age></profile></person>\
    <person><name>Cy</name><address><city>Rome</city></address></person>\
    </people><items><item>tea</item><item>oil</item></items></site>";

fn sandbox() -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.write("site.xml", SITE);
    sandbox
}

/// Each query's cache outcome and items, or its error's code.
fn batch(sandbox: &Sandbox, store: &[&str], queries: &[&str]) -> Vec<Value> {
    let arguments = [store, &["query", "site", "--batch", "-"]].concat();
    let brief = |line: &str| {
        let reply: Value = serde_json::from_str(line).unwrap();
        match reply.get("error") {
            Some(error) => error["code"].clone(),
            None => json!([reply["stats"]["cache"], reply["items"]]),
        }
    };
    sandbox.pipe(&arguments, queries.join("\n")).stdout.lines().map(brief).collect()
}

fn serve(sandbox: &Sandbox, options: &[&str]) -> Server {
    let server = sandbox.start(&[&["serve", "--data", "store"], options].concat());
    sandbox.ask(&server, &["load", "site", "site.xml", "--replace"]).ok();
    server
}

#[test]
fn cached_elements_answer_queries_while_every_node_is_down() {
    let sandbox = sandbox();
    let nodes = ["one", "two"].map(|name| sandbox.start(&["node", "--data", name]));
    let urls = format!("--node={},{}", nodes[0].url, nodes[1].url);
    let coordinator = sandbox.start(&["coordinator", "--data", "catalog", &urls]);
    sandbox.ask(&coordinator, &["load", "site", "site.xml"]).ok();
    sandbox.ask(&coordinator, &["query", "site", "/site/people/person"]).ok();
    drop(nodes);
    let queries = [
        "/site/people/person/address/street",
        "//person[profile/age > 40]/name",
        "/site/people/person[3]//city",
        "/site/people/person/../../items",
    ];
    let expected = [
        json!(["contained", ["<street>Elm</street>"]]),
        json!(["contained", ["<name>Ann</name>"]]),
        json!(["contained", ["<city>Rome</city>"]]),
        json!("Unavailable"),
    ];
    assert_eq!(batch(&sandbox, &["--server", &coordinator.url], &queries), expected);
}

#[test]
fn outcomes_show_in_stats_explain_and_the_cache_command() {
    let sandbox = sandbox();
    let server = serve(&sandbox, &["--cache-size", "1MiB"]);
    let ask = |arguments: &[&str]| sandbox.ask(&server, arguments);
    let (older, old) = ("//person[profile/age > 40]", "//person[profile/age > 30]/name");
    ask(&["query", "site", older, "--stats"]).says(0, &["cache miss"]);
    ask(&["query", "site", older, "--stats"]).says(0, &["cache exact", "0 node calls"]);
    ask(&["query", "site", older, "--stats", "--no-cache"]).says(0, &["cache off"]);
    let explained = ask(&["explain", "site", old]);
    assert!(explained.ok().contains("Cache: partial hit"), "{explained:?}");
    assert!(explained.ok().contains("[not(profile/age > 40)]/name"), "{explained:?}");
    let partial = ask(&["query", "site", old, "--stats", "--format", "text"]);
    assert_eq!(partial.says(0, &["cache partial"]).ok(), "Ann\nBo\n");

    let cache = ask(&["cache", "--json"]).json();
    assert_eq!([&cache["capacity"], &cache["exact"], &cache["partial"]], [1 << 20, 1, 1]);
    let sizes = cache["entries"].as_array().unwrap().iter().map(|it| it["bytes"].as_u64().unwrap());
    assert_eq!(cache["bytes"], sizes.sum::<u64>());
    assert!(ask(&["cache"]).ok().contains(older));
    let cleared = ask(&["cache", "--clear", "--json"]).json();
    assert_eq!((&cleared["bytes"], &cleared["entries"]), (&json!(0), &json!([])));
    ask(&["query", "site", older, "--stats"]).says(0, &["cache miss"]);
}

#[test]
fn a_write_outdates_only_what_it_can_change() {
    let sandbox = sandbox();
    let server = serve(&sandbox, &[]);
    let ask = |queries: &[&str]| batch(&sandbox, &["--server", &server.url], queries);
    ask(&["//person", "//item"]);
    sandbox.write("more.xml", "<site><items><item>rum</item></items></site>");
    sandbox.ask(&server, &["load", "site", "more.xml"]).ok();
    let replies = ask(&["//person", "string(//person[2]/name)", "//item"]);
    assert_eq!(replies[0][0], "exact");
    assert_eq!(replies[1], json!(["contained", ["Bo"]]));
    assert_eq!(
        replies[2],
        json!(["miss", ["<item>tea</item>", "<item>oil</item>", "<item>rum</item>"]])
    );

    sandbox.ask(&server, &["drop", "site"]).ok();
    assert_eq!(sandbox.ask(&server, &["cache", "--json"]).json()["bytes"], 0);
    sandbox.ask(&server, &["load", "site", "more.xml"]).ok();
    assert_eq!(ask(&["//item"]), [json!(["miss", ["<item>rum</item>"]])]);
}

#[test]
fn a_result_that_is_too_large_streams_past() {
    let sandbox = Sandbox::new();
    sandbox.write("site.xml", format!("<a>{}</a>", "<b>some text</b>".repeat(40_000)));
    let server = serve(&sandbox, &["--cache-size", "64KiB"]);
    let replies = batch(
        &sandbox,
        &["--server", &server.url],
        &["//b[text()]", "//b[text()]", "//b[7]", "//b[7]"],
    );
    assert!(replies.iter().map(|reply| &reply[0]).eq(["miss", "miss", "miss", "exact"].iter()));
    assert_eq!(replies[1][1].as_array().unwrap().len(), 40_000);
}

#[test]
fn access_counts_include_the_last_query_and_outlive_the_process() {
    let sandbox = sandbox();
    sandbox.run(&["load", "site", "site.xml"]).ok();
    let counts = |guide: Value| {
        let paths = guide["paths"].as_array().unwrap();
        let of =
            |path| paths.iter().find(|it| it["path"] == path).unwrap()["sac"].as_f64().unwrap();
        ["/site/items/item", "/site/items", "/site", "/site/people"].map(of)
    };
    batch(&sandbox, &[], &["//item", "//item"]);
    sandbox.run(&["query", "site", "//item[1]", "--no-cache"]).ok();
    assert_eq!(counts(sandbox.run(&["guide", "site", "--json"]).json()), [2.5, 2.5, 1.25, 0.0]);
    let server = sandbox.start(&["serve"]);
    sandbox.ask(&server, &["query", "site", "/site/people"]).ok();
    assert_eq!(
        counts(sandbox.ask(&server, &["guide", "site", "--json"]).json()),
        [2.5, 2.5, 1.75, 1.0]
    );
}
