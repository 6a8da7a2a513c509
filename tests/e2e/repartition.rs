//! `workload` and `repartition`.

mod crashes;

use crate::support::{SHOP, Sandbox};

/// An auction site, most of whose bytes are descriptions.
fn site(records: usize) -> String {
    let list = |name: &str, record: &dyn Fn(usize) -> String| {
        format!("<{name}>{}</{name}>", (0..records).map(record).collect::<String>())
    };
    let about = format!("<about>{}</about>", "many words ".repeat(30));
    let people =
        list("people", &|n| format!("<p id=\"p{n}\"><name>n{n}</name><age>{n}</age>{about}</p>"));
    let items = list("items", &|n| format!("<i id=\"i{n}\"><date>{n}</date><at>x</at>{about}</i>"));
    let sales = list("sales", &|n| format!("<s><date>{n}</date><price>{n}</price>{about}</s>"));
    format!("<site>{people}{items}{sales}</site>")
}

#[test]
fn an_embedded_store_learns_from_separate_commands() {
    let sandbox = Sandbox::new();
    sandbox.write("site.xml", site(100));
    sandbox.write("first.tsv", "3\t//date\n2\t//s\n1\t//p/name\n");
    sandbox.run(&["load", "site", "site.xml", "--workload", "first.tsv"]).ok();
    let queries =
        |n| [format!("//p[age > {n}]/name"), format!("//i[@id = 'i{n}']/at"), "//price".into()];
    for query in (0..3).flat_map(queries) {
        sandbox.run(&["query", "site", &query, "--repeat", "10"]).ok();
    }
    let record = sandbox.run(&["workload", "site"]);
    let lines = record.ok().lines().map(|line| line.split_once('\t').unwrap());
    let (counts, mut shapes): (Vec<_>, Vec<_>) = lines.unzip();
    shapes.sort_unstable();
    assert_eq!(shapes, ["//i[@id = 'x']/at", "//p[age > 1]/name", "//price"]);
    // On a slow machine the first counts have begun to age.
    assert!(counts.iter().all(|count| ["28", "29", "30"].contains(count)), "{counts:?}");

    let before = sandbox.run(&["guide", "site", "--json"]).json();
    let dry_run = sandbox.run(&["repartition", "site", "--dry-run"]);
    for phrase in ["/site/sales/s/price", "recorded traffic", "ms before", "bytes to move"] {
        assert!(dry_run.ok().contains(phrase), "{dry_run:?}");
    }
    assert_eq!(sandbox.run(&["guide", "site", "--json"]).json()["fragments"], before["fragments"]);
    sandbox.run(&["repartition", "site"]).says(0, &["repartitioned site into 3 fragments"]);
    sandbox.run(&["repartition", "site"]).says(0, &["site keeps its 3 fragments"]);

    let guide = sandbox.run(&["guide", "site", "--json"]).json();
    for query in queries(7) {
        let answer = sandbox.pipe(&["query", "site", "--batch", "-", "--no-cache"], &query).json();
        let asked = answer["stats"]["fragments"].as_array().unwrap();
        let fragments = guide["fragments"].as_array().unwrap().iter();
        let fragments = fragments.filter(|fragment| asked.contains(&fragment["id"]));
        let bytes: u64 = fragments.map(|fragment| fragment["bytes"].as_u64().unwrap()).sum();
        assert!(bytes > 0 && bytes * 100 <= 15 * site(100).len() as u64, "{query}: {bytes}");
    }
    assert_eq!(sandbox.run(&["get", "site"]).ok().trim_end(), site(100));
}

#[test]
fn the_record_reads_back_as_a_workload_with_its_namespaces() {
    let sandbox = Sandbox::new();
    sandbox.write("feed.xml", "<feed xmlns='urn:\"a'><entry><id>1</id></entry><more/></feed>");
    sandbox.run(&["load", "feed", "feed.xml"]).ok();
    let query =
        ["query", "feed", "//entry[id = $id]", "--var", "id=1\t", "--default-ns", "urn:\"a"];
    sandbox.run(&query).ok();
    let record = sandbox.run(&["workload", "feed", "--reached"]);
    let object = r#"{"query":"//n1:entry[n1:id = 'x']","ns":{"n1":"urn:\"a"}}"#;
    assert_eq!(record.ok(), format!("1\t{object}\n"));
    let dry_run = ["repartition", "feed", "--workload", "-", "--fragments", "2", "--dry-run"];
    assert!(sandbox.pipe(&dry_run, record.ok()).ok().contains("  /feed/entry\n"));

    sandbox.run(&["workload", "feed", "--clear"]).ok();
    assert_eq!(sandbox.run(&["workload", "feed"]).ok(), "");
}

#[test]
fn the_automatic_mode_is_stored() {
    let sandbox = Sandbox::with_shop();
    for (switch, is_on) in [("on", true), ("off", false)] {
        sandbox.run(&["repartition", "shop", "--auto", switch]).ok();
        assert_eq!(sandbox.run(&["workload", "shop"]).stderr.contains("automatic"), is_on);
    }
}

#[test]
fn mistakes_are_named_and_change_nothing() {
    let sandbox = Sandbox::with_shop();
    sandbox.write("bad.tsv", "1\t//book\nmany\t//person\n");
    sandbox.run(&["repartition", "shop", "--workload", "bad.tsv"]).says(1, &["bad.tsv:2"]);
    sandbox.run(&["repartition", "shop", "--fragments", "0"]).says(2, &["--fragments"]);
    sandbox.run(&["repartition", "shop", "--auto", "on", "--dry-run"]).says(2, &["--auto"]);
    sandbox.run(&["repartition", "shop", "--drain", "elsewhere"]).says(1, &["not a fragment node"]);
    for command in ["repartition", "workload"] {
        sandbox.run(&[command, "shops"]).says(1, &["NotFound", "shop"]);
    }
    assert_eq!(sandbox.run(&["get", "shop"]).ok().trim_end(), SHOP);
}
