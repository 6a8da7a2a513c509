//! Which files are documents, and what they are called.

use std::{collections::HashSet, path::Path};

use super::{compress, read, read_all, read_one, tree, zip};
use crate::{Input, Options};

fn input(root: &Path, paths: &[&str], options: Options) -> Input {
    Input::new(paths.iter().map(|path| root.join(path)).collect(), options).unwrap()
}

#[test]
fn names_that_are_not_utf_8_stay_apart() {
    let names: [&[u8]; 4] = [b"caf\xe9.xml", b"caf\xe8.xml", b"caf%E9.xml", "café.xml".as_bytes()];
    let mut builder = tar::Builder::new(Vec::new());
    for (name, digit) in names.into_iter().zip(b'0'..) {
        let mut header = tar::Header::new_gnu();
        header.as_old_mut().name[..name.len()].copy_from_slice(name);
        header.set_size(1);
        header.set_cksum();
        builder.append(&header, &[digit][..]).unwrap();
    }
    let outcome = read_one("x", &builder.into_inner().unwrap());
    let found = outcome.documents.iter().map(|(name, content)| format!("{name}={content}"));
    assert_eq!(
        Vec::from_iter(found),
        ["_caf%E9.xml=0", "caf%E8.xml=1", "caf%E9.xml=2", "café.xml=3"]
    );
    assert!(matches!(&outcome.warnings[..], [only] if only.ends_with("_caf%E9.xml and 1 more")));
}

#[cfg(target_os = "linux")]
#[test]
fn such_names_stay_apart_in_a_folder_too() {
    use std::{ffi::OsStr, fs, os::unix::ffi::OsStrExt};
    let root = tree(&[]);
    for name in [b"\xe8", b"\xe9"] {
        let folder = root.path().join(OsStr::from_bytes(name));
        fs::create_dir(&folder).unwrap();
        fs::write(folder.join("a.xml"), "<!DOCTYPE a SYSTEM 'a.dtd'><a/>").unwrap();
        fs::write(folder.join("a.dtd"), format!("<!--{}-->", name[0])).unwrap();
    }
    let outcome = read(root.path(), Options::default());
    assert_eq!(outcome.names(), ["%E8/a.xml", "%E9/a.xml"]);
    assert_eq!(outcome.resources, ["<!--232-->", "<!--233-->"]);
}

#[test]
fn a_name_that_is_taken_gets_more_of_its_path() {
    let (archive, packed) = (zip(&[("in/a.xml", b"<a/>")]), compress("gzip", b"<b/>"));
    let root = tree(&[
        ("1.zip", &archive),
        ("2.zip", &archive),
        ("old/2.zip", &archive),
        ("x/b.xml", b"<b/>"),
        ("x/b.xml.gz", &packed),
        ("y/b.xml.gz", &packed),
    ]);
    let paths = ["1.zip", "2.zip", "old/2.zip", "x", "y/b.xml.gz", "1.zip"];
    let mut all = input(root.path(), &paths, Options { prefix: "p/".into(), ..Options::default() });
    let outcome = read_all(all.clone());
    let expected =
        "p/in/a.xml p/2.zip/in/a.xml p/old/2.zip/in/a.xml p/b.xml p/b.xml.gz p/y/b.xml p/in/a.xml";
    assert_eq!(outcome.names().join(" "), expected);
    assert!(outcome.warnings[0].ends_with("p/2.zip/in/a.xml and 3 more"), "{outcome:?}");

    let location = |path| root.path().join(path).display().to_string();
    all.pass_over(HashSet::from(["1.zip/in/a.xml", "x/b.xml", "x/b.xml.gz"].map(location)));
    assert_eq!(read_all(all).names(), ["p/2.zip/in/a.xml", "p/old/2.zip/in/a.xml", "p/y/b.xml"]);
}

#[test]
fn a_given_name_is_for_a_file_or_an_archive_of_one() {
    let [one, two] =
        [1, 2].map(|count| zip(&[("a.xml", &b"<a/>"[..]), ("b.xml", b"<b/>")][..count]));
    let root = tree(&[("a.xml", b"<a/>"), ("one.zip", &one), ("two.zip", &two)]);
    let named = |path| {
        let options = Options { file_name: Some("n.gz".into()), ..Options::default() };
        read(&root.path().join(path), options).documents
    };
    assert_eq!(named("a.xml"), [("n.gz".into(), "<a/>".into())]);
    assert_eq!(named("one.zip"), named("a.xml"));
    assert!(named("two.zip")[0].1.ends_with("use --prefix"));
}

#[test]
fn hidden_files_are_loaded_if_they_are_parts_or_are_asked_for() {
    let files = ["_rels/.rels", ".a.xml", "._b.xml", ".git/c.xml", ".git/_rels/.rels", "d.xml"];
    let mut files = files.map(|name| (name, &b"<a/>"[..])).to_vec();
    files.push((".#d.xml", b"an editor's lock"));
    let root = tree(&files);
    let names = |include: &[&str], hidden| {
        let include = include.iter().map(|glob| glob.to_string()).collect();
        let options = Options { include, hidden, ..Options::default() };
        read(root.path(), options).names().join(" ")
    };
    assert_eq!(names(&[], false), "_rels/.rels d.xml");
    assert_eq!(names(&["*.rels"], false), "_rels/.rels");
    assert_eq!(names(&["*.xml"], false), ".a.xml d.xml");
    assert_eq!(names(&[".git/*"], false), ".git/c.xml");
    assert_eq!(names(&[], true), ".#d.xml .a.xml .git/_rels/.rels .git/c.xml _rels/.rels d.xml");
}
