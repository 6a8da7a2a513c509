//! A store in format version 1, which every release must open. format/make.sh says what went in.

use std::{
    collections::BTreeMap,
    fs,
    path::{Path, PathBuf},
};

use crate::support::{Outcome, Sandbox};

pub const SHOP: &str = concat!(
    r#"<shop><books><book id="b5"><title>Persuasion</title><price>9</price></book>"#,
    r#"<book id="b1"><title>Emma</title><price>8</price></book>"#,
    r#"<book id="b2"><title>Q &amp; A</title><price>12.5</price></book>"#,
    r#"<book id="b3"><title>源氏物語</title><price>30</price></book></books>"#,
    "<staff><person>Ann</person><person>Bo</person></staff></shop>\n",
);
pub const NOTE: &str = concat!(
    r#"<?top?><n:note xmlns:n="urn:n" xmlns="urn:d" xml:id="x">"#,
    r#"a <b n:k="v">bold</b> word<!--why--></n:note>"#,
);

pub fn unpacked() -> Sandbox {
    let (sandbox, archive) = (Sandbox::new(), include_bytes!("format/store-1.tar.zst"));
    let archive = zstd::decode_all(&archive[..]).unwrap();
    tar::Archive::new(&archive[..]).unpack(sandbox.path("")).unwrap();
    sandbox
}

fn run(sandbox: &Sandbox, arguments: &[&str]) -> Outcome {
    sandbox.run(&[&["--data", "store"], arguments].concat())
}

#[test]
fn it_opens_whole_and_gives_every_answer() {
    let sandbox = unpacked();
    let run = |arguments: &[&str]| run(&sandbox, arguments);
    assert_eq!(run(&["workload", "shop"]).ok(), "3\t//person\n");
    let guide = run(&["guide", "shop", "--json"]).json();
    let paths = guide["paths"].as_array().unwrap();
    let person = paths.iter().find(|path| path["path"] == "/shop/staff/person").unwrap();
    assert_eq!(
        (&person["count"], &person["fragment"], &person["sac"]),
        (&2.into(), &1.into(), &3.0.into())
    );
    assert_eq!(run(&["list"]).ok(), "notes\t2\t418\t13\t11\t2\nshop\t1\t329\t32\t12\t3\n");
    assert_eq!(run(&["list", "notes"]).names(), ["a.xml", "c.xml"]);
    assert_eq!(run(&["get", "shop"]).ok(), SHOP);
    assert_eq!(run(&["get", "notes"]).ok(), format!("{NOTE}\n<longer>{:0300}</longer>\n", 7));
    run(&["check"]).ok();

    for (collection, query, format, answer) in [
        ("shop", "//book[title = 'Emma']/price", "text", "8\n"),
        ("shop", "//book[price > 12]/@id", "text", "b2\nb3\n"),
        ("shop", "//book[contains(title, 'suasio')]/@id", "text", "b5\n"),
        ("shop", "id('b3')/title", "xml", "<title>源氏物語</title>\n"),
        ("shop", "sum(//price)", "xml", "59.5\n"),
        ("shop", "/shop[staff/person = 'Bo']//book[2]/title", "label", "1.2.5-2.15\n"),
        ("notes", "name(id('x'))", "xml", "n:note\n"),
        ("notes", "namespace-uri(//*[local-name() = 'b']/@*)", "xml", "urn:n\n"),
        ("notes", "/longer[. = 7]", "path", "/longer[1]\n"),
    ] {
        let ask = ["query", collection, query, "--format", format];
        assert_eq!(run(&ask).ok(), answer, "{query}");
        assert_eq!(run(&[&ask[..], &["--no-index"]].concat()).ok(), answer, "{query}");
    }
    assert_eq!(run(&["stored", "run", "shop", "dear"]).ok(), "Q &amp; A\n源氏物語\n");
    let total = run(&["stored", "run", "shop", "total", "--var", "tax=0.1"]);
    assert_eq!(total.ok(), "<total>65.45</total>\n");
    let staff = run(&["stored", "run", "shop", "staff"]);
    assert_eq!(staff.ok(), "<staff><name>Ann</name><name>Bo</name></staff>\n");
}

#[test]
fn it_keeps_its_schema_receipts_and_versions_and_takes_more_writes() {
    let sandbox = unpacked();
    let run = |arguments: &[&str]| run(&sandbox, arguments);
    assert!(run(&["schema", "shop"]).ok().contains("<!ELEMENT book (title"));
    run(&["insert", "shop", "//staff", "<robot/>"]).says(1, &["robot"]);
    let book = r#"<book id="b5"><title>Persuasion</title><price>9</price></book>"#;
    let retry =
        ["insert", "shop", "/shop/books", book, "--at", "first", "--request-id", "first", "--json"];
    assert_eq!(
        run(&retry).json(),
        serde_json::json!({"nodes": [1], "replayed": true, "version": 2})
    );
    run(&["set", "shop", "//person[2]", "Cy", "--expect-version", "4"]).ok();
    run(&["repartition", "shop", "--fragments", "2"]).ok();
    assert_eq!(run(&["get", "shop"]).ok(), SHOP.replace("Bo<", "Cy<"));
    run(&["load", "dropped", "shop.xml"]).ok();
    run(&["query", "dropped", "1", "--stats"]).says(0, &["version 2"]);
    run(&["check"]).ok();
}

pub fn files(folder: &Path) -> BTreeMap<PathBuf, Vec<u8>> {
    let paths = fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    let within = |path: PathBuf| match fs::read(&path) {
        Ok(bytes) => [(path, bytes)].into(),
        Err(_) => files(&path),
    };
    paths.flat_map(within).collect()
}

/// The release refuses any other version than its own, before it touches a file.
#[test]
fn once_opened_it_is_marked_as_format_2_and_its_old_files_are_gone() {
    let sandbox = unpacked();
    run(&sandbox, &["list"]).ok();
    for (folder, role) in [("node", "node"), ("coordinator", "catalog")] {
        let folder = sandbox.path("store/embedded").join(folder);
        let marker = fs::read_to_string(folder.join("FORMAT")).unwrap();
        assert_eq!(marker, format!("kakera 2 {role}\n"));
        assert!(!folder.join("sled").exists() && !folder.join("COMMITS").exists());
    }
}

#[test]
fn one_of_an_unknown_version_is_refused_untouched() {
    let sandbox = unpacked();
    sandbox.write("store/embedded/node/FORMAT", "kakera 99 node\n");
    sandbox.write("store/embedded/coordinator/FORMAT", "kakera 99 catalog\n");
    let before = files(&sandbox.path("store"));
    for arguments in
        [&["list"][..], &["load", "shop", "shop.xml"], &["serve", "--listen", "127.0.0.1:0"]]
    {
        run(&sandbox, arguments).says(1, &["storage format 99"]);
    }
    let coordinator = [
        "coordinator",
        "--data",
        "store/embedded",
        "--node",
        "127.0.0.1:1",
        "--listen",
        "127.0.0.1:0",
    ];
    sandbox.run(&coordinator).says(1, &["storage format 99"]);
    assert!(files(&sandbox.path("store")) == before);
}
