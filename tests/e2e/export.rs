//! `export`: what the files hold, and where they may go.

use std::{fs, os::unix::fs::symlink};

use crate::support::Sandbox;

/// Each as `export` writes it.
const FILES: [(&str, &str); 4] = [
    ("bare.xml", "<!--first--><a>é</a>\n"),
    (
        "sub/both.xml",
        concat!(
            "<?xml version=\"1.0\" encoding=\"UTF-8\" standalone=\"yes\"?>\n",
            "<!DOCTYPE a [\n<!ATTLIST b id ID #IMPLIED>\n]>\n<a><b id=\"x\"/></a>\n"
        ),
    ),
    ("sub/deep/declared.xml", "<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n<a/>\n"),
    ("typed.xml", "<!DOCTYPE a PUBLIC '-//A' 'gone.dtd'>\n<a><c/></a>\n"),
];

fn loaded() -> Sandbox {
    let sandbox = Sandbox::new();
    FILES.iter().for_each(|(name, text)| sandbox.write(&format!("in/{name}"), text));
    sandbox.run(&["load", "c", "in"]).ok();
    sandbox
}

fn text(sandbox: &Sandbox, path: &str) -> String {
    fs::read_to_string(sandbox.path(path)).unwrap()
}

#[track_caller]
fn assert_exports(sandbox: &Sandbox, collection: &str, folder: &str) {
    sandbox.run(&["export", collection, folder]).says(0, &["exported 4 documents"]);
    for (name, expected) in FILES {
        assert_eq!(text(sandbox, &format!("{folder}/{name}")), expected);
    }
}

#[test]
fn prologs_survive_updates_moves_drops_and_backups() {
    let sandbox = loaded();
    assert_exports(&sandbox, "c", "loaded");
    assert_eq!(sandbox.run(&["get", "c", "typed.xml"]).ok(), "<a><c/></a>\n");
    sandbox.run(&["insert", "c", "/a", "<new/>"]).ok();
    sandbox.run(&["delete", "c", "//new"]).ok();
    sandbox.run(&["load", "c", "shop.xml"]).ok();
    sandbox.write("cut.tsv", "5\t//b\n1\t//c\n");
    sandbox.run(&["repartition", "c", "--workload", "cut.tsv"]).ok();
    sandbox.run(&["drop", "c", "shop.xml"]).ok();
    assert_exports(&sandbox, "c", "changed");
    sandbox.run(&["backup", "c", "--output", "c.kakera"]).ok();
    sandbox.run(&["restore", "c.kakera", "--as", "copy"]).ok();
    assert_exports(&sandbox, "copy", "restored");
}

#[test]
fn a_server_exports_documents_of_many_segments_in_utf_8() {
    let sandbox = Sandbox::new();
    let server = sandbox.start(&["serve", "--data", "served"]);
    let content = format!("<a>{}</a>", "<b>0123456789</b>".repeat(150_000));
    sandbox.write("in/1.xml", b"<?xml version='1.0' encoding='ISO-8859-1'?><a>\xe9</a>");
    sandbox.write("in/2.xml", format!("<!DOCTYPE a>{content}"));
    sandbox.write("in/3.xml", "<a/>");
    sandbox.ask(&server, &["load", "c", "in"]).ok();
    sandbox.ask(&server, &["export", "c", "out", "[13].xml"]).says(0, &["2 documents"]);
    sandbox.ask(&server, &["export", "c", "out", "--doc", "2.xml"]).says(0, &["1 document"]);
    assert_eq!(
        text(&sandbox, "out/1.xml"),
        "<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n<a>é</a>\n"
    );
    assert!(text(&sandbox, "out/2.xml") == format!("<!DOCTYPE a>\n{content}\n"));
    assert_eq!(text(&sandbox, "out/3.xml"), "<a/>\n");
    sandbox.ask(&server, &["export", "none", "unmade"]).says(1, &["NotFound"]);
    assert!(!sandbox.path("unmade").exists());
}

#[test]
fn no_file_is_overwritten_unless_asked_and_no_link_is_followed() {
    let sandbox = loaded();
    sandbox.write("mine/private.xml", "mine");
    sandbox.write("out/typed.xml", "old");
    sandbox.run(&["export", "c", "out"]).says(1, &["out/typed.xml exists", "--overwrite"]);
    assert_eq!(fs::read_dir(sandbox.path("out")).unwrap().count(), 1);

    symlink("../mine", sandbox.path("out/sub")).unwrap();
    sandbox.run(&["export", "c", "out", "--overwrite"]).says(1, &["out/sub is a link"]);
    assert_eq!(text(&sandbox, "out/typed.xml"), "old");
    fs::remove_file(sandbox.path("out/sub")).unwrap();
    symlink("../mine/private.xml", sandbox.path("out/bare.xml")).unwrap();
    sandbox.run(&["export", "c", "out", "--overwrite"]).ok();
    assert_eq!(text(&sandbox, "out/bare.xml"), FILES[0].1);
    assert_eq!(text(&sandbox, "out/typed.xml"), FILES[3].1);
    assert_eq!(text(&sandbox, "mine/private.xml"), "mine");
    assert_eq!(fs::read_dir(sandbox.path("out")).unwrap().count(), 3);
}

#[test]
fn a_name_never_leads_outside_the_folder() {
    let sandbox = Sandbox::new();
    let absolute = sandbox.path("absolute.xml").display().to_string();
    for name in ["../up.xml", &absolute, ".dot/a.xml"] {
        sandbox.run(&["load", "c", "shop.xml", "--name", name]).ok();
    }
    sandbox.run(&["export", "c", "out"]).says(0, &["%2E%2E/up.xml", "--hidden"]);
    assert!(!sandbox.path("up.xml").exists() && !sandbox.path("absolute.xml").exists());
    sandbox.run(&["load", "again", "out", "--hidden"]).says(0, &["loaded 3 documents"]);
}

#[test]
fn xml_1_1_and_inclusions_load_again_as_they_were_stored() {
    let sandbox = Sandbox::new();
    let include = "<i:include xmlns:i='http://www.w3.org/2001/XInclude' href='part.ent'/>";
    sandbox.write("in/a.xml", "<?xml version='1.1'?><a b='&#x85;'>&#x1B;&#x7F;&#x2028;</a>");
    sandbox.write("in/b.xml", format!("<!DOCTYPE b><b>{include}</b>"));
    sandbox.write("in/part.ent", "<?xml version='1.0'?><!DOCTYPE part><part/>");
    sandbox.run(&["load", "c", "in", "--xinclude"]).ok();
    sandbox.run(&["export", "c", "out"]).ok();
    assert_eq!(text(&sandbox, "out/b.xml"), "<!DOCTYPE b>\n<b><part/></b>\n");
    sandbox.run(&["load", "again", "out"]).ok();
    assert_eq!(sandbox.run(&["get", "again"]).ok(), sandbox.run(&["get", "c"]).ok());
}
