//! `check`, `backup`, `restore` and the picture of the guide, from the command line.

use std::{fs, process::Stdio};

use crate::support::{Outcome, SHOP, Sandbox};

fn leftovers(sandbox: &Sandbox) -> usize {
    let names = fs::read_dir(sandbox.path("")).unwrap().map(|entry| entry.unwrap().file_name());
    names.filter(|name| name.to_string_lossy().ends_with(".part")).count()
}

#[test]
fn a_backup_is_restored_from_a_file_or_a_pipe() {
    let sandbox = Sandbox::with_shop();
    let guide = sandbox.run(&["guide", "shop", "--json"]).json();
    sandbox.run(&["backup", "-o", "all.kakera"]).says(0, &["backed up shop (1 document"]);
    sandbox.run(&["restore", "all.kakera"]).says(1, &["AlreadyExists", "--replace"]);
    sandbox.run(&["restore", "all.kakera", "--replace"]).says(0, &["restored shop "]);
    assert_eq!(sandbox.run(&["guide", "shop", "--json"]).json(), guide);

    let server = sandbox.start(&["serve", "--data", "other"]);
    let mut backup = sandbox.command(&["backup", "shop"]).spawn().unwrap();
    let mut restore = sandbox.command(&["--server", &server.url, "restore", "-", "--as", "copy"]);
    let restore = restore.stdin(backup.stdout.take().unwrap()).spawn().unwrap();
    Outcome::of(backup).says(0, &["to standard output"]);
    Outcome::of(restore).says(0, &["restored copy "]);
    assert_eq!(sandbox.ask(&server, &["get", "copy"]).ok().trim_end(), SHOP);
    assert_eq!(sandbox.ask(&server, &["check"]).says(0, &["copy: no faults in "]).stdout, "");
    assert_eq!(leftovers(&sandbox), 0);
}

#[test]
fn what_updates_leave_is_checked_and_restored_with_its_labels() {
    let sandbox = Sandbox::new();
    let run = |arguments: &[&str]| sandbox.run(&[arguments, &["--segment-size", "16"]].concat());
    run(&["load", "shop", "shop.xml"]).ok();
    for change in [
        &["delete", "shop", "//title | //person/text()"][..],
        &["insert", "shop", "/shop", "<new xml:id='n'>a<b/>c<?go on?></new>", "--at", "first"],
        &["delete", "shop", "//b"],
        &["rename", "shop", "//price | //@id", "p:cost", "--ns", "p=urn:p"],
        &["set", "shop", "//comment() | //processing-instruction()", "one\ntwo "],
        &["set", "shop", "//@xml:id", " two  words "],
        &["set", "shop", "//book/@*", "\t<\"\r\n"],
    ] {
        run(change).ok();
    }
    run(&["check"]).ok();
    run(&["backup", "-o", "shop.kakera"]).ok();
    sandbox.run(&["restore", "shop.kakera", "--as", "copy"]).ok();
    for format in ["xml", "text", "label"] {
        let [copy, shop] = ["copy", "shop"]
            .map(|name| run(&["query", name, "//node() | //@*", "--format", format]));
        assert_eq!(copy.ok(), shop.ok());
    }
}

/// The file was written when the format was new. Never write it again.
#[test]
fn a_backup_of_format_1_is_read() {
    let sandbox = Sandbox::new();
    sandbox.pipe(&["restore", "-"], include_bytes!("upkeep/format-1.kakera")).ok();
    assert_eq!(sandbox.run(&["list"]).names(), ["empty", "odd", "shop"]);
    let odd = "<r xmlns:p=\"urn:p\"><e k=\"one\" p:v=\"&#9;&lt;\"/><!--a\r\nb-->\
               <e k=\"two\">欠片</e><?go on?></r>\n";
    assert_eq!(sandbox.run(&["get", "odd", "欠片.xml"]).ok(), odd);
    // Paths 1 and 2 were those of a document that had been dropped.
    assert_eq!(sandbox.run(&["query", "odd", "id('two')", "--format", "label"]).ok(), "3.4-2\n");
    assert_eq!(sandbox.run(&["query", "shop", "//person", "--format", "label"]).ok(), "1.3.6-1\n");
    assert!(sandbox.run(&["schema", "shop"]).ok().starts_with("<!ELEMENT shop (books, staff)>"));
    let guide = sandbox.run(&["guide", "shop", "--json"]).json();
    assert_eq!([0, 1, 2].map(|id| &guide["fragments"][id]["bytes"]), [40, 35, 13]);
}

#[test]
fn what_is_not_a_whole_backup_is_refused_by_name() {
    let sandbox = Sandbox::with_shop();
    sandbox.run(&["backup", "shop", "--output", "shop.kakera"]).ok();
    let whole = fs::read(sandbox.path("shop.kakera")).unwrap();
    let changed = |at: usize| [&whole[..at], &[whole[at] ^ 2], &whole[at + 1..]].concat();
    for (input, phrase) in [
        (Vec::new(), "is empty"),
        (SHOP.into(), "not a Kakera backup"),
        (changed(8), "format version 3"),
        (changed(30), "fails its checksum"),
        (whole[..whole.len() - 1].to_vec(), "cut short"),
    ] {
        sandbox.pipe(&["--data", "new", "restore", "-"], input).says(1, &[phrase]);
    }
    sandbox.run(&["--data", "new", "restore", "nowhere"]).says(1, &["cannot read nowhere"]);
    sandbox.run(&["--data", "new", "restore", "tmp"]).says(1, &["cannot read tmp"]);
    assert_eq!(sandbox.run(&["--data", "new", "list"]).ok(), "");
}

#[test]
fn a_lost_node_fails_the_check_and_leaves_the_old_backup() {
    let sandbox = Sandbox::new();
    let node = sandbox.start(&["node", "--data", "node"]);
    let url = node.url.clone();
    let server = sandbox.start(&["coordinator", "--data", "catalog", "--node", &url]);
    sandbox.ask(&server, &["load", "shop", "shop.xml"]).ok();
    sandbox.ask(&server, &["check", "shop"]).ok();
    sandbox.ask(&server, &["check", "other"]).says(1, &["NotFound"]);
    sandbox.write("old.kakera", "the last good one");
    node.stop("KILL");

    let check = sandbox.ask(&server, &["check"]);
    assert!(check.says(1, &["found 1 fault"]).stdout.contains(&url));
    for file in ["old.kakera", "new.kakera"] {
        sandbox.ask(&server, &["backup", "-o", file]).says(1, &["Unavailable", "no backup"]);
    }
    assert_eq!(fs::read(sandbox.path("old.kakera")).unwrap(), b"the last good one");
    assert!(!sandbox.path("new.kakera").exists() && leftovers(&sandbox) == 0);
}

#[test]
fn a_backup_that_nobody_reads_fails() {
    let sandbox = Sandbox::with_shop();
    let (reader, writer) = std::io::pipe().unwrap();
    drop(reader);
    let backup = sandbox.command(&["backup"]).stdout(Stdio::from(writer)).spawn().unwrap();
    Outcome::of(backup).says(1, &["there is no backup"]);
    sandbox.run(&["backup", "-o", "nowhere/all.kakera"]).says(1, &["nowhere/all.kakera"]);
}

/// Loads the picture, so that it is known to be well-formed, and can be asked about.
fn draw(sandbox: &Sandbox, xml: &str, options: &[&str]) -> impl Fn(&str) -> String {
    sandbox.write("in.xml", xml);
    sandbox.run(&[&["load", "in", "in.xml"], options].concat()).ok();
    sandbox.write("out.svg", sandbox.run(&["guide", "in", "--svg"]).ok());
    sandbox.run(&["load", "out", "out.svg"]).ok();
    |query| {
        let namespace = ["--default-ns", "http://www.w3.org/2000/svg"];
        let arguments = [&["query", "out", query, "--format", "text"][..], &namespace].concat();
        sandbox.run(&arguments).ok().trim_end().to_owned()
    }
}

#[test]
fn the_picture_is_sized_by_bytes_and_coloured_by_fragment() {
    let sandbox = Sandbox::new();
    sandbox.write("w.tsv", "1\t/r/商品\n");
    let (long, text) = ("長".repeat(300), "x".repeat(10_000));
    let xml = format!("<r><商品>{text}{text}</商品><{long}>{text}</{long}><?p {text}?></r>");
    let ask = draw(&sandbox, &xml, &["--workload", "w.tsv"]);
    let (goods, other) = ("//g[text = '商品']/rect", "//g[contains(text, 'instruction')]/rect");
    assert_eq!(ask(&format!("round(10 * {goods}/@height div {other}/@height)")), "20");
    let key = |fragment| format!("//text[. = 'Fragment {fragment}']/following::rect[1]/@fill");
    assert_eq!(ask(&format!("{goods}/@fill = {} and {other}/@fill = {}", key(0), key(1))), "true");
    assert_eq!(ask(&format!("{} = {}", key(0), key(1))), "false");
    let label = ask("//g/text[starts-with(., '長')]");
    assert!(label.ends_with("長…") && label.chars().count() < 60, "{label}");
}

#[test]
fn the_picture_of_a_wide_or_deep_guide_is_small() {
    let wide: String = (0..5000).map(|index| format!("<e{index}/>")).collect();
    let deep = format!("{}{}", "<a>".repeat(3000), "</a>".repeat(3000));
    for (xml, label) in [(format!("<r>{wide}</r>"), "5,000 paths"), (deep, "a/…")] {
        let sandbox = Sandbox::new();
        let ask = draw(&sandbox, &xml, &["--fragments", "1"]);
        assert_eq!(ask(&format!("count(//rect) < 20 and //text = '{label}'")), "true");
    }
}
