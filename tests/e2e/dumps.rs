//! Files as real dumps have them: flawed, joined together, in XML 1.1, or in parts for XInclude.

use std::io::Write;

use crate::support::Sandbox;

const XI: &str = "xmlns:xi='http://www.w3.org/2001/XInclude'";

fn text(sandbox: &Sandbox, collection: &str, query: &str) -> String {
    sandbox.run(&["query", collection, query, "--format", "text"]).ok().to_owned()
}

#[test]
fn recover_reports_each_kind_of_repair_once_for_a_load() {
    let sandbox = Sandbox::new();
    sandbox.write("dump/a.xml", "\n<?xml version='1.0'?>\n<r>A&B\u{7}&nbsp;</r>");
    sandbox.write("dump/b.xml", "<r>C&D<p:x>cut");
    sandbox.run(&["load", "c", "dump"]).says(1, &["dump/a.xml:2:1", "; --recover drops"]);

    let server = sandbox.start(&["serve", "--data", "served"]);
    let outcome = sandbox.ask(&server, &["load", "c", "dump", "--recover"]);
    outcome.says(
        0,
        &[
            "dropped 1 piece of junk outside the root element, at dump/a.xml:1:1",
            "kept 2 bare '&' as text, the first at dump/a.xml:3:5",
            "dropped 1 forbidden character, at dump/a.xml:3:7",
            "closed 1 truncated document, at dump/b.xml:1:15",
        ],
    );
    assert_eq!(outcome.stderr.matches("warning: --recover").count(), 6, "{}", outcome.stderr);
    assert_eq!(
        sandbox.ask(&server, &["get", "c"]).ok(),
        "<r>A&amp;B\u{A0}</r>\n<r>C&amp;D<p:x xmlns:p=\"urn:undeclared:p\">cut</p:x></r>\n"
    );
}

#[test]
fn recover_loads_what_a_broken_download_has() {
    let sandbox = Sandbox::new();
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), Default::default());
    encoder.write_all(b"<r><a>1</a><a>2").unwrap();
    encoder.flush().unwrap();
    sandbox.write("cut.xml.gz", encoder.get_ref());
    sandbox.run(&["query", "cut.xml.gz", "/"]).says(1, &["truncated; --recover"]);
    for more in [&[][..], &["--multi-doc"], &["--xinclude"]] {
        let outcome = sandbox.run(&[&["query", "cut.xml.gz", "/", "--recover"], more].concat());
        outcome.says(0, &["the gzip data is truncated", "closed 1 truncated document"]);
        assert_eq!(outcome.stdout, "<r><a>1</a><a>2</a></r>\n");
    }
}

#[test]
fn joined_documents_get_their_own_names_and_dtds() {
    let sandbox = Sandbox::new();
    let document = |dtd: &str, padding: usize| {
        let padding = " ".repeat(padding);
        format!("<?xml version='1.0'?>\n<!DOCTYPE g SYSTEM '{dtd}.dtd'>\n<g>&e;</g>{padding}\n")
    };
    ["a", "b", "c"]
        .iter()
        .for_each(|dtd| sandbox.write(&format!("{dtd}.dtd"), format!("<!ENTITY e '{dtd}'>")));
    // The last DTD is first named long after the first bytes have been sent.
    sandbox
        .write("week.xml", [document("a", 0), document("b", 1 << 20), document("c", 0)].concat());
    sandbox.run(&["load", "c", "week.xml"]).says(1, &["week.xml:4:1", "; --multi-doc"]);
    sandbox.run(&["load", "c", "week.xml", "--multi-doc"]).says(0, &["3 documents"]);
    assert_eq!(sandbox.run(&["list", "c"]).names(), ["week.xml", "week.xml#2", "week.xml#3"]);
    assert_eq!(text(&sandbox, "c", "/g"), "a\nb\nc\n");

    sandbox.write("week.xml", [document("c", 0), document("a", 0)].concat());
    sandbox.run(&["load", "c", "week.xml", "--multi-doc", "--replace"]).says(0, &["replaced 3"]);
    assert_eq!(text(&sandbox, "c", "/g"), "c\na\n");
}

#[test]
fn one_bad_record_of_a_log_can_be_skipped() {
    let sandbox = Sandbox::new();
    let log = "<e>1</e>\n<e>2</x>\n<e>3</e>\n";
    sandbox.pipe(&["load", "c", "-", "--multi-doc"], log).says(1, &["stdin:2:5"]);
    sandbox
        .pipe(&["load", "c", "-", "--multi-doc", "--skip-bad"], log)
        .says(0, &["skipped stdin:2:5", "reading on from line 3"]);
    assert_eq!(sandbox.run(&["list", "c"]).names(), ["stdin", "stdin#3"]);
    assert_eq!(text(&sandbox, "c", "/e"), "1\n3\n");
}

#[test]
fn xinclude_reads_only_where_entities_may_lie() {
    let sandbox = Sandbox::new();
    sandbox.write("book/book.xml", format!("<b {XI}><xi:include href='parts/one.xml'/></b>"));
    let one = format!("<c {XI}><xi:include href='../../note.txt' parse='text'/></c>");
    sandbox.write("book/parts/one.xml", one);
    sandbox.write("note.txt", "1 < 2");
    let server = sandbox.start(&["serve", "--data", "served"]);
    let load = |more: &[&str]| {
        sandbox.ask(&server, &[&["load", "c", "book/book.xml", "--replace"], more].concat())
    };
    load(&[]).says(0, &["left 1 xi:include element unresolved", "book/book.xml:1:47"]);
    load(&["--xinclude"]).says(1, &["outside the document's folder", "book/parts/one.xml:1:47"]);
    let outcome = load(&["--xinclude", "--entity-dir", "."]);
    assert!(!outcome.says(0, &[]).stderr.contains("warning"), "{outcome:?}");
    let query = ["query", "c", "concat(/b/c/@xml:base, ' ', /b/c)"];
    assert_eq!(
        sandbox.ask(&server, &[&query[..], &["--format", "text"]].concat()).ok(),
        "parts/one.xml 1 < 2\n"
    );
}

#[test]
fn xinclude_bombs_and_long_chains_are_refused_by_name() {
    let sandbox = Sandbox::new();
    for (folder, files, width) in [("bomb", 12, 10), ("chain", 300, 1)] {
        for level in 0..files {
            let next = format!("<xi:include href='{}.xml'/>", level + 1).repeat(width);
            sandbox.write(&format!("{folder}/{level}.xml"), format!("<a {XI}>{next}</a>"));
        }
        sandbox.write(&format!("{folder}/{files}.xml"), "<a>lol</a>");
    }
    let query = |path| sandbox.run(&["query", path, "count(//a)", "--xinclude"]);
    query("bomb/0.xml").says(1, &["XInclude expands past", "--max-entity-ratio"]);
    query("chain/0.xml").says(1, &["nested past the fixed limit of 256"]);
    assert_eq!(query("chain/50.xml").ok(), "251\n");
}

#[test]
fn what_xml_1_1_allows_survives_updates_and_backups() {
    let sandbox = Sandbox::new();
    let content = "<r xmlns:p=\"u\" a=\"&#1;\"><f xmlns:p=\"\">&#27;[31m&#12;</f></r>";
    sandbox.write("new.xml", format!("<?xml version='1.1'?>{content}"));
    sandbox.run(&["load", "c", "new.xml"]).ok();
    sandbox.run(&["rename", "c", "//f", "g"]).ok();
    let newer = "<?xml version='1.1'?><x>&#1;</x>";
    sandbox.run(&["replace", "c", "//g", newer]).says(1, &["XML 1.0 does not allow"]);
    sandbox.run(&["backup", "c", "--output", "c.kakera"]).ok();
    sandbox.run(&["restore", "c.kakera", "--as", "d"]).ok();
    for collection in ["c", "d"] {
        let expected = content.replace("<f", "<g").replace("</f", "</g") + "\n";
        assert_eq!(sandbox.run(&["get", collection]).ok(), expected);
        assert_eq!(text(&sandbox, collection, "//g[. = '\u{1B}[31m\u{C}']"), "\u{1B}[31m\u{C}\n");
        assert_eq!(text(&sandbox, collection, "string-length(/r[@a = '\u{1}'])"), "6\n");
        assert_eq!(text(&sandbox, collection, "count(//g/namespace::p)"), "0\n");
    }
}
