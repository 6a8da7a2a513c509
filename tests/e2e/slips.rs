//! Slips get a hint on standard error, and standard output stays as it was.

use crate::support::Sandbox;

#[test]
fn a_query_file_is_recognised() {
    let sandbox = Sandbox::with_shop();
    sandbox.write("q.xq", "for $b in //book return 1");
    let named = sandbox.run(&["query", "shop", "q.xq"]);
    assert_eq!(named.says(0, &["--file q.xq --lang xquery"]).stdout, "");
    sandbox.run(&["query", "shop", "--file", "q.xq"]).says(1, &["hint: q.xq is read as XPath"]);
    sandbox.run(&["stored", "save", "shop", "q", "q.xq"]).says(0, &["--file q.xq"]);
    for right in [&["--file", "q.xq", "--lang", "xquery"][..], &["//config.xq"], &["tmp"]] {
        assert_eq!(sandbox.run(&[&["query", "shop"], right].concat()).stderr, "");
    }
}

#[test]
fn an_update_that_misses_a_namespace_says_so() {
    let sandbox = Sandbox::new();
    sandbox.pipe(&["load", "c", "-"], "<a xmlns='urn:a'><b/></a>").ok();
    for change in [&["delete", "c", "//b"][..], &["set", "c", "//b", "1"]] {
        assert_eq!(sandbox.run(change).says(0, &["hint: `b`", "--default-ns"]).stdout, "0\n");
    }
}

#[test]
fn paths_and_skipped_files_of_a_folder_are_explained() {
    let sandbox = Sandbox::new();
    ["a.xml", "b.xml", "c.html"].iter().for_each(|it| sandbox.write(&format!("in/{it}"), "<a/>"));
    let paths = sandbox.run(&["query", "in/", "/a", "--format", "path"]);
    paths.says(0, &["--format doc-path", "skipped 1 file", "in/c.html"]);
    assert_eq!(paths.stdout, "/a[1]\n/a[1]\n");
    assert_eq!(sandbox.run(&["query", "in/a.xml", "/a", "--format", "path"]).stderr, "");
}

#[test]
fn the_guide_starts_at_a_path_and_stops_at_a_depth() {
    let sandbox = Sandbox::with_shop();
    let paths = |more: &[&str]| {
        let guide = sandbox.run(&[&["guide", "shop", "--json"], more].concat()).json();
        let paths = guide["paths"].as_array().unwrap().iter();
        paths.map(|path| path["path"].as_str().unwrap()).collect::<Vec<_>>().join(" ")
    };
    assert_eq!(paths(&["--depth", "1"]), "/ /shop");
    assert_eq!(paths(&["/shop/staff", "--depth", "1"]), "/ /shop /shop/staff /shop/staff/person");
    let tree = sandbox.run(&["guide", "shop", "--at", "*/staff", "--depth", "0"]);
    assert!(tree.ok().contains("└─ staff … 2 paths below\n"), "{tree:?}");
    assert!(sandbox.run(&["guide", "shop", "/shop/staff", "--svg"]).ok().contains("person"));
    sandbox.run(&["guide", "shop", "/shop/book"]).says(1, &["it has books, comment(), staff"]);

    let wide: String = (0..300).map(|number| format!("<e{number}/>")).collect();
    sandbox.pipe(&["load", "wide", "-"], format!("<a>{wide}</a>")).ok();
    sandbox.run(&["guide", "wide"]).says(0, &["302 paths", "--depth"]);
}

#[test]
fn a_stored_query_runs_in_any_format() {
    let sandbox = Sandbox::with_shop();
    sandbox.run(&["stored", "save", "shop", "q", "//person"]).ok();
    let run = sandbox.run(&["stored", "run", "shop", "q", "--format", "text", "--limit", "1"]);
    assert_eq!(run.ok(), "Ann\n");
}
