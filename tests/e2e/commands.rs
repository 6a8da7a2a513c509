//! Loading, listing, describing and dropping, and the rules of the command line.

use serde_json::json;

use crate::support::{ReservedPort, SHOP, Sandbox, finish};

#[test]
fn a_collection_is_loaded_extended_listed_and_dropped() {
    let sandbox = Sandbox::new();
    sandbox.write("more.xml", "<shop><toys/></shop>");
    assert_eq!(sandbox.run(&["list"]).ok(), "");
    let load = sandbox.run(&["load", "shop", "shop.xml"]);
    assert_eq!(load.says(0, &["loaded 1 document ", "into shop"]).stderr.lines().count(), 1);
    assert_eq!(load.stdout, "");
    sandbox.run(&["load", "shop", "more.xml"]).ok();
    assert!(sandbox.run(&["list"]).ok().starts_with("shop\t2\t"));
    assert_eq!(sandbox.run(&["list", "shop"]).names(), ["shop.xml", "more.xml"]);
    assert_eq!(sandbox.run(&["get", "shop"]).ok(), format!("{SHOP}\n<shop><toys/></shop>\n"));
    assert_eq!(sandbox.run(&["get", "shop", "more.xml"]).ok(), "<shop><toys/></shop>\n");

    sandbox.run(&["drop", "shop", "shop.xml"]).says(0, &["dropped shop.xml"]);
    assert_eq!(sandbox.run(&["get", "shop"]).ok(), "<shop><toys/></shop>\n");
    sandbox.run(&["get", "shop", "shop.xml"]).says(1, &["NotFound", "shop.xml"]);
    sandbox.run(&["drop", "shop"]).says(0, &["dropped shop"]);
    assert_eq!(sandbox.run(&["list"]).ok(), "");
    for command in ["get", "list", "drop", "guide", "check", "backup"] {
        sandbox.run(&[command, "shop"]).says(1, &["NotFound", "shop"]);
    }
}

#[test]
fn a_name_is_reused_only_with_replace() {
    let sandbox = Sandbox::with_shop();
    sandbox.write("shop.xml", "<shop/>");
    sandbox.run(&["load", "shop", "shop.xml"]).says(1, &["AlreadyExists", "--replace"]);
    assert_eq!(sandbox.run(&["get", "shop"]).ok().trim_end(), SHOP);
    sandbox.run(&["load", "shop", "shop.xml", "--replace"]).ok();
    assert_eq!(sandbox.run(&["get", "shop"]).ok(), "<shop/>\n");
}

#[test]
fn malformed_xml_is_located_and_changes_nothing() {
    let sandbox = Sandbox::with_shop();
    sandbox.write("good.xml", "<shop/>");
    sandbox.write("in/bad.xml", "<shop>\n  <a>&nope;</a></shop>");
    let before = sandbox.run(&["list"]).stdout;
    for name in ["shop", "fresh"] {
        sandbox
            .run(&["load", name, "good.xml", "in/bad.xml"])
            .says(1, &["in/bad.xml:2:6:", "nope"]);
    }
    assert_eq!(sandbox.run(&["list"]).ok(), before);
    assert_eq!(sandbox.run(&["get", "shop"]).ok().trim_end(), SHOP);
}

#[test]
fn the_guide_shows_paths_and_their_fragments() {
    let sandbox = Sandbox::with_shop();
    let guide = sandbox.run(&["guide", "shop", "--json"]).json();
    let paths = guide["paths"].as_array().unwrap();
    let entry = |path: &str| paths.iter().find(|entry| entry["path"] == path).expect(path);
    for (path, count) in [("/", 1), ("/shop/books/book/@id", 2), ("/shop/staff/person/text()", 2)] {
        assert_eq!(entry(path)["count"], json!(count), "{path}");
    }
    assert_eq!(entry("/shop/books")["fragment"], entry("/shop/books/book/price")["fragment"]);
    assert_ne!(entry("/shop/books")["fragment"], entry("/shop/staff")["fragment"]);
    assert_eq!(guide["fragments"].as_array().unwrap().len(), 3);

    let tree = sandbox.run(&["guide", "shop"]);
    let row = tree.ok().lines().find(|row| row.ends_with("     └─ person")).unwrap();
    let fragment = entry("/shop/staff/person")["fragment"].to_string();
    let cells: Vec<_> = row.split_whitespace().collect();
    assert_eq!(cells[..7], ["2", "34", "B", "39", "B", &fragment, "0"]);
    assert!(tree.ok().contains("   │     ├─ @id\n"), "{}", tree.stdout);
}

#[test]
fn a_deep_document_has_a_whole_guide() {
    let sandbox = Sandbox::new();
    sandbox.write("deep.xml", format!("{}x{}", "<a>".repeat(2000), "</a>".repeat(2000)));
    sandbox.run(&["load", "deep", "deep.xml"]).ok();
    let guide = sandbox.run(&["guide", "deep", "--json"]).json();
    assert_eq!(guide["paths"][2001]["path"], "/a".repeat(2000) + "/text()");
    assert!(sandbox.run(&["guide", "deep"]).ok().contains("(2001) text()"));
}

#[test]
fn a_workload_is_read_as_editors_save_it() {
    let sandbox = Sandbox::new();
    sandbox.write("n.xml", r#"<r xmlns="urn:n"><a><x/></a><b><x/></b><c/></r>"#);
    let plain = "3\t/p:r/p:a\n2\t/p:r/p:b[$v]\n";
    let fancy = "\u{feff}# busiest first\r\n\r\n3 \t\"/p:r/p:a\"\r\n\
                 2.0  {\"query\": \"/q:r/q:b[$w]\", \"ns\": {\"q\": \"urn:n\"}, \"vars\": {\"w\": true}}\r\n";
    let wide: Vec<u8> = fancy.encode_utf16().flat_map(u16::to_le_bytes).collect();
    let guides =
        [("a", plain.as_bytes()), ("b", fancy.as_bytes()), ("c", &wide)].map(|(name, text)| {
            sandbox.write("w.tsv", text);
            sandbox
                .run(&[
                    "load",
                    name,
                    "n.xml",
                    "--workload",
                    "w.tsv",
                    "--ns",
                    "p=urn:n",
                    "--var",
                    "v=1",
                ])
                .ok();
            sandbox.run(&["guide", name, "--json"]).json()
        });
    assert_eq!(guides[0]["fragments"].as_array().unwrap().len(), 3);
    assert_eq!([&guides[1], &guides[2]], [&guides[0]; 2]);
}

#[test]
fn a_bad_workload_line_is_named() {
    let sandbox = Sandbox::new();
    for line in [
        &b"0,5\t//a"[..],
        b"-1\t//a",
        b"#N/A\t//a",
        b"//a",
        b"1\t//a[",
        b"1\t//p:a",
        b"1\t{}",
        b"1\t//\xe9",
    ] {
        sandbox.write("w.tsv", [b"# first\n1\t//a\n", line].concat());
        sandbox.run(&["load", "shop", "shop.xml", "--workload", "w.tsv"]).says(1, &["w.tsv:3: "]);
    }
    assert_eq!(sandbox.run(&["list"]).ok(), "");
}

#[test]
fn the_store_is_chosen_before_or_after_the_command_or_by_a_variable() {
    let sandbox = Sandbox::new();
    sandbox.run(&["--data", "one", "load", "first", "shop.xml"]).ok();
    sandbox.run(&["load", "second", "shop.xml", "--data", "two"]).ok();
    let with =
        |variable, value, arguments| finish(sandbox.command(arguments).env(variable, value), b"");
    assert_eq!(with("KAKERA_DATA", "one", &["list"]).names(), ["first"]);
    assert_eq!(with("KAKERA_DATA", "one", &["list", "--data", "two"]).names(), ["second"]);
    assert_eq!(with("KAKERA_DATA", "one", &["--data", "two", "list"]).names(), ["second"]);
    assert_eq!(with("KAKERA_SERVER", "not a URL", &["--data", "one", "list"]).names(), ["first"]);
    assert_eq!(with("KAKERA_SERVER", "", &["list"]).ok(), "");
    with("KAKERA_REPLACE", "1", &["--data", "one", "load", "first", "shop.xml"]).ok();
}

#[test]
fn wrong_usage_exits_with_2() {
    let (sandbox, port) = (Sandbox::new(), ReservedPort::new());
    let server = port.address.as_str();
    let cases: &[(&[&str], &str)] = &[
        (&[], "Usage"),
        (&["frobnicate"], "frobnicate"),
        (&["load", "shop"], "PATH"),
        (&["load", "shop", "shop.xml", "--fragments", "0"], "--fragments"),
        (&["load", "shop", "-", "--workload", "-"], "only once"),
        (&["load", "shop", ".", "--include", "[a"], "glob"),
        (&["query", "shop"], "EXPRESSION"),
        (&["query", "shop", "--stast"], "--stast"),
        (&["query", "shop", "/", "--format", "pdf"], "pdf"),
        (&["query", "shop", "/", "--ns", "p"], "--ns"),
        (&["query", "shop", "/", "--batch", "-"], "--batch"),
        (&["query", "shop", "/", "--skip-bad"], "is for files"),
        (&["query", "-", "--batch", "-"], "only once"),
        (&["drop", "shop", ""], "DOC"),
        (&["backup", ""], "NAME"),
        (&["restore"], "FILE"),
        (&["guide", "shop", "--svg", "--json"], "--json"),
        (&["--data", "d", "list", "--server", server], "give one"),
        (&["--server", "a b", "list"], "a b"),
        (&["--server", server, "query", "shop", "/", "--max-depth", "9"], "set it on the server"),
        (&["--max-paths", "9", "--server", server, "list"], "set it on the server"),
        (&["node", "--listen", "0", "--max-depth", "9"], "on the coordinator"),
        (&["coordinator", "--listen", "0"], "--node"),
        (&["coordinator", "--listen", "0", "--node", server, "--node", server], "twice"),
    ];
    for (arguments, phrase) in cases {
        assert_eq!(sandbox.run(arguments).says(2, &[phrase]).stdout, "");
    }
}

#[test]
fn other_failures_exit_with_1() {
    let sandbox = Sandbox::new();
    sandbox.run(&["load", "shop", "missing.xml"]).says(1, &["missing.xml"]);
    sandbox.run(&["load", "no spaces", "shop.xml"]).says(1, &["InvalidArgument", "no spaces"]);
    sandbox.run(&["load", "shop", "shop.xml", "--entity-dir", "nowhere"]).says(1, &["nowhere"]);
    sandbox.run(&["query", "tmp", "/"]).says(1, &["NotFound", "./tmp"]);
}

#[test]
fn every_command_has_an_example() {
    let sandbox = Sandbox::new();
    let commands =
        "query explain load get list drop guide check backup restore serve coordinator node";
    for command in commands.split(' ') {
        assert!(sandbox.run(&[command, "--help"]).ok().contains(&format!("\n  kakera {command} ")));
    }
}

#[test]
fn control_characters_in_names_are_escaped() {
    let sandbox = Sandbox::new();
    sandbox.write("in/a\x1b[2J\n.xml", "<a/>");
    sandbox.run(&["load", "odd", "in"]).ok();
    assert_eq!(sandbox.run(&["list", "odd"]).names(), [r"a\u{1b}[2J\n.xml"]);
    sandbox.write("in/a\x1b[2J\n.xml", "<a>");
    let refusal = sandbox.run(&["load", "other", "in"]);
    assert!(!refusal.says(1, &["[2J"]).stderr.trim_end().contains(char::is_control), "{refusal:?}");
}
