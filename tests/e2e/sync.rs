//! Keeping a collection in step with a folder.

use std::fs;

use crate::support::Sandbox;

fn loaded() -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.write("in/sub/a.xml", "<a>1</a>");
    sandbox.write("in/b.xml", "<b/>");
    sandbox.write("in/c.xml", "<c/>");
    sandbox.run(&["load", "c", "in"]).ok();
    sandbox
}

#[test]
fn one_file_is_loaded_again_under_its_stored_name() {
    let sandbox = loaded();
    for naming in [["--name", "sub/a.xml"], ["--prefix", "sub"]] {
        let outcome =
            sandbox.run(&[&["load", "c", "in/sub/a.xml", "--replace"], &naming[..]].concat());
        assert!(!outcome.says(0, &["replaced 1 document"]).stderr.contains("warning"));
    }
    assert_eq!(sandbox.run(&["list", "c"]).names(), ["b.xml", "c.xml", "sub/a.xml"]);
    let beside = ["--replace replaced nothing", r#""a.xml" was added beside "sub/a.xml""#];
    sandbox.run(&["load", "c", "in/sub/a.xml", "--replace"]).says(0, &beside);
    sandbox.run(&["load", "c", "in", "--name", "x"]).says(2, &["--prefix"]);
}

#[test]
fn only_the_difference_is_loaded() {
    let sandbox = loaded();
    let server = sandbox.start(&["serve"]);
    let sync =
        |more: &[&str]| sandbox.ask(&server, &[&["load", "c", "in", "--sync"], more].concat());
    sync(&[]).says(0, &["c is in step; 3 files unchanged"]);
    sandbox.write("in/sub/a.xml", "<a>2</a>");
    sandbox.write("in/a0.xml", "<new/>");
    fs::remove_file(sandbox.path("in/b.xml")).unwrap();
    assert_eq!(sync(&["--dry-run"]).ok(), "add\ta0.xml\nreplace\tsub/a.xml\nremove\tb.xml\n");
    sync(&[]).says(0, &["loaded 2 documents", "replaced 1", "removed 1", "1 file unchanged"]);
    assert_eq!(sandbox.ask(&server, &["get", "c"]).ok(), "<c/>\n<new/>\n<a>2</a>\n");

    fs::remove_file(sandbox.path("in/a0.xml")).unwrap();
    sync(&["--exclude", "sub"]).says(0, &["loaded 0 documents", "removed 1"]);
    sandbox.ask(&server, &["set", "c", "/a", "3"]).ok();
    assert_eq!(sync(&["--dry-run"]).ok(), "replace\tsub/a.xml\n");
    sync(&[]).ok();
    assert_eq!(sandbox.ask(&server, &["get", "c"]).ok(), "<c/>\n<a>2</a>\n");
    sandbox.ask(&server, &["check", "c"]).ok();
}

#[test]
fn a_change_to_a_dtd_or_to_the_options_is_a_change() {
    let sandbox = Sandbox::new();
    sandbox.write("in/a.xml", "<!DOCTYPE a SYSTEM 'a.dtd'><a>&e;</a>");
    sandbox.write("in/b.xml", "<!DOCTYPE a SYSTEM 'b.dtd'><a>é</a>");
    sandbox.write("in/b.dtd", "");
    let sync = |more: &[&str]| sandbox.run(&[&["load", "c", "in", "--sync"], more].concat());
    for value in ["1", "2"] {
        sandbox.write("in/a.dtd", format!("<!ENTITY e '{value}'>"));
        sync(&[]).ok();
        assert_eq!(sandbox.run(&["get", "c", "a.xml"]).ok(), format!("<a>{value}</a>\n"));
    }
    sandbox.write("in/b.xml", "<!DOCTYPE a SYSTEM 'b.dtd'><a>éé</a>");
    sync(&[]).says(0, &["loaded 1 document"]);
    sync(&[]).says(0, &["in step"]);
    sync(&["--encoding", "latin1"]).says(0, &["loaded 2 documents"]);
}

#[test]
fn nothing_is_removed_in_doubt() {
    let sandbox = loaded();
    let all = || sandbox.run(&["get", "c"]).stdout;
    let before = all();
    fs::create_dir(sandbox.path("empty")).unwrap();
    sandbox.run(&["load", "c", "empty", "--sync"]).says(1, &["no XML documents"]);
    sandbox.run(&["load", "c", "in/b.xml", "--sync"]).says(2, &["--replace"]);
    sandbox.run(&["load", "c", "in/sub", "--sync", "--prefix", "sub"]).says(0, &["in step"]);
    sandbox.write("in/b.xml", "<half>");
    fs::remove_file(sandbox.path("in/c.xml")).unwrap();
    sandbox.run(&["load", "c", "in", "--sync"]).says(1, &["in/b.xml"]);
    assert_eq!(all(), before);
    sandbox.write("in/d.xml", "<d/>");
    sandbox.run(&["load", "c", "in", "--sync", "--skip-bad"]).says(0, &["no document is removed"]);
    assert_eq!(all(), before + "<d/>\n");
}

#[test]
fn a_file_of_several_documents_is_kept_or_loaded_whole() {
    let sandbox = Sandbox::new();
    sandbox.write("in/log.xml", "<a/><b/><c/>");
    let sync = || sandbox.run(&["load", "c", "in", "--sync", "--multi-doc"]);
    sync().ok();
    sync().says(0, &["in step"]);
    sandbox.run(&["drop", "c", "log.xml#2"]).ok();
    sync().says(0, &["loaded 3 documents"]);
    sandbox.write("in/log.xml", "<a/><d/>");
    sync().ok();
    assert_eq!(sandbox.run(&["get", "c"]).ok(), "<a/>\n<d/>\n");
}
