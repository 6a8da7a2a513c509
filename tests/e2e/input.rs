//! The forms that documents come in, and what happens to bad ones.

use std::io::{Cursor, Write};

use crate::support::{Outcome, SHOP, Sandbox};

const BOOK: [(&str, &str); 3] = [
    ("one.xml", "<!DOCTYPE a SYSTEM 'parts/a.dtd'><a>&e;</a>"),
    ("parts/a.dtd", "<!ENTITY e 'é'>"),
    ("parts/two.xml", "<b/>"),
];

/// `<b/>`
const BZIP2: &[u8] = b"\
    \x42\x5a\x68\x39\x31\x41\x59\x26\x53\x59\x9b\x0e\xb3\x63\x00\x00\x00\x99\x00\x00\x00\x80\
    \x05\x10\x00\x20\x00\x21\x9a\x68\x33\x4d\x17\x3c\x5d\xc9\x14\xe1\x42\x42\x6c\x3a\xcd\x8c";

/// `<c/>`
const XZ: &[u8] = b"\
    \xfd\x37\x7a\x58\x5a\x00\x00\x04\xe6\xd6\xb4\x46\x02\x00\x21\x01\x16\x00\x00\x00\x74\x2f\
    \xe5\xa3\x01\x00\x03\x3c\x63\x2f\x3e\x00\x52\xe6\xc9\xcb\x50\x16\xd8\x22\x00\x01\x1c\x04\
    \x6f\x2c\x9c\xc1\x1f\xb6\xf3\x7d\x01\x00\x00\x00\x00\x04\x59\x5a";

fn gzip(data: &[u8]) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), Default::default());
    encoder.write_all(data).unwrap();
    encoder.finish().unwrap()
}

fn tar() -> Vec<u8> {
    let mut builder = tar::Builder::new(Vec::new());
    for (name, text) in BOOK {
        let mut header = tar::Header::new_ustar();
        header.set_size(text.len() as u64);
        builder.append_data(&mut header, name, text.as_bytes()).unwrap();
    }
    builder.into_inner().unwrap()
}

fn zip() -> Vec<u8> {
    let mut writer = zip::ZipWriter::new(Cursor::new(Vec::new()));
    for (name, text) in BOOK {
        writer.start_file(name, zip::write::SimpleFileOptions::default()).unwrap();
        writer.write_all(text.as_bytes()).unwrap();
    }
    writer.finish().unwrap().into_inner()
}

#[test]
fn directories_and_archives_load_alike_from_disk_and_from_a_pipe() {
    let sandbox = Sandbox::new();
    BOOK.iter().for_each(|(name, text)| sandbox.write(&format!("book/{name}"), text));
    sandbox.write("book.zip", zip());
    sandbox.write("book.tgz", gzip(&tar()));
    let forms =
        [("book", vec![]), ("book.zip", vec![]), ("book.tgz", vec![]), ("-", zip()), ("-", tar())];
    for (index, (path, input)) in forms.into_iter().enumerate() {
        let name = &format!("c{index}");
        sandbox
            .pipe(&["load", name, path], input)
            .says(0, &["loaded 2 documents", "skipped 1 file"]);
        assert_eq!(sandbox.run(&["list", name]).names(), ["one.xml", "parts/two.xml"]);
        assert_eq!(sandbox.run(&["get", name]).ok(), "<a>é</a>\n<b/>\n");
    }
    sandbox.run(&["load", "some", "book", "--include", "*.xml", "--exclude", "parts"]).ok();
    assert_eq!(sandbox.run(&["list", "some"]).names(), ["one.xml"]);
    sandbox.run(&["load", "none", "book", "--include", "*.svg"]).says(1, &["no XML", "3 files"]);
}

#[test]
fn compressed_files_and_pipes_are_named_without_the_suffix() {
    let sandbox = Sandbox::new();
    sandbox.write("in/a.xml.gz", gzip(b"<a/>"));
    sandbox.write("b.xml.bz2", BZIP2);
    sandbox.write("c.xml.xz", XZ);
    let piped = zstd::encode_all(&b"<d/>"[..], 1).unwrap();
    sandbox
        .pipe(&["load", "c", "in/a.xml.gz", "b.xml.bz2", "c.xml.xz", "-", "--name", "d"], piped)
        .ok();
    assert_eq!(sandbox.run(&["list", "c"]).names(), ["a.xml", "b.xml", "c.xml", "d"]);
    assert_eq!(sandbox.run(&["get", "c"]).ok(), "<a/>\n<b/>\n<c/>\n<d/>\n");
}

#[test]
fn bad_files_undo_the_load_unless_they_are_skipped() {
    let sandbox = Sandbox::new();
    let packed = gzip(SHOP.as_bytes());
    sandbox.write("in/a.xml", "<a/>");
    // Only the checksum is missing, so the XML itself is whole.
    sandbox.write("in/b.xml.gz", &packed[..packed.len() - 6]);
    sandbox.write("in/c.xml", "<c><half></c>");
    sandbox.write("in/d.xml", "");
    sandbox.write("in/e.xml", "<e/>");
    sandbox.run(&["load", "c", "in"]).says(1, &["in/b.xml.gz", "truncated"]);
    assert_eq!(sandbox.run(&["list"]).ok(), "");
    let named = ["in/b.xml.gz", "in/c.xml:1:", "in/d.xml", "left out 3 bad documents"];
    sandbox.run(&["load", "c", "in", "--skip-bad"]).says(0, &named);
    assert_eq!(sandbox.run(&["get", "c"]).ok(), "<a/>\n<e/>\n");
}

#[test]
fn a_refusal_is_reported_while_the_input_is_still_coming() {
    let sandbox = Sandbox::new();
    let server = sandbox.start(&["serve", "--data", "served"]);
    for store in [["--server", &server.url], ["--data", "own"]] {
        let mut child = sandbox.command(&["load", "c", "-"]).args(store).spawn().unwrap();
        let mut stdin = child.stdin.take().unwrap();
        stdin.write_all(b"<a>\n</b>").unwrap();
        while stdin.write_all(&[b' '; 1 << 16]).is_ok() {}
        Outcome::of(child).says(1, &["InvalidArgument", "stdin:2:"]);
    }
}

#[test]
fn encodings_are_detected_or_overridden() {
    let sandbox = Sandbox::new();
    let wide: Vec<u8> = "\u{feff}<a>é</a>".encode_utf16().flat_map(u16::to_be_bytes).collect();
    assert_eq!(sandbox.pipe(&["query", "-", "string(/a)"], wide).ok(), "é\n");
    let latin = b"<?xml version='1.0' encoding='UTF-8'?><a>\xe9</a>";
    sandbox.pipe(&["query", "-", "/"], latin).says(1, &["stdin:1:", "--encoding"]);
    assert_eq!(
        sandbox.pipe(&["query", "-", "string(/a)", "--encoding", "latin1"], latin).ok(),
        "é\n"
    );
    sandbox.pipe(&["query", "-", "/", "--encoding", "runes"], latin).says(1, &["runes"]);
}

#[test]
fn entities_outside_the_folder_need_an_entity_directory() {
    let sandbox = Sandbox::new();
    sandbox.write("shared/text.ent", "private");
    let absolute = sandbox.path("shared/text.ent").display().to_string();
    sandbox.write("in/a.xml", "");
    std::os::unix::fs::symlink(&absolute, sandbox.path("in/link.ent")).unwrap();
    for identifier in
        ["../shared/text.ent", &absolute, "link.ent", "http://example.invalid/text.ent"]
    {
        sandbox.write(
            "in/a.xml",
            format!("<!DOCTYPE a [<!ENTITY e SYSTEM '{identifier}'>]><a>&e;</a>"),
        );
        let refused = sandbox.run(&["query", "in/a.xml", "/"]);
        assert_eq!(refused.says(1, &["--entity-dir"]).stdout, "");
        let allowed = sandbox.run(&["query", "in/a.xml", "/", "--entity-dir", "shared"]);
        assert_eq!(allowed.ok(), "<a>private</a>\n");
    }
}

#[test]
fn a_missing_dtd_is_only_a_warning() {
    let sandbox = Sandbox::new();
    sandbox.write("a.xml", "<!DOCTYPE a SYSTEM 'gone.dtd'><a/>");
    assert_eq!(
        sandbox.run(&["query", "a.xml", "/"]).says(0, &["warning: ", "gone.dtd"]).stdout,
        "<a/>\n"
    );
}
