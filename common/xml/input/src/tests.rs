//! Reads small trees of files, and checks the parts that come out.

mod archives;
mod names;

use std::{
    fs,
    io::{Cursor, Write},
    path::Path,
};

use tempfile::TempDir;

use crate::{Input, Options, Part, ratio::ALLOWANCE};

#[derive(Debug, Default)]
struct Outcome {
    /// Name and content, or name and `!reason`.
    documents: Vec<(String, String)>,
    resources: Vec<String>,
    warnings: Vec<String>,
    skipped: u64,
}

impl Outcome {
    fn names(&self) -> Vec<&str> {
        self.documents.iter().map(|(name, _)| name.as_str()).collect()
    }
}

fn tree(files: &[(&str, &[u8])]) -> TempDir {
    let root = TempDir::new().unwrap();
    for (name, content) in files {
        let path = root.path().join(name);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, content).unwrap();
    }
    root
}

fn read(path: &Path, options: Options) -> Outcome {
    read_all(Input::new(vec![path.into()], options).unwrap())
}

fn read_all(input: Input) -> Outcome {
    let mut outcome = Outcome::default();
    let summary = input.read(&mut |part| {
        let text = |bytes| String::from_utf8_lossy(bytes).into_owned();
        match part {
            Part::Resource { data, .. } => outcome.resources.push(text(data)),
            Part::Document { name, .. } => outcome.documents.push((name.into(), String::new())),
            Part::Data(data) => {
                let content = &mut outcome.documents.last_mut().unwrap().1;
                if content.len() < 1 << 20 {
                    content.push_str(&text(data));
                }
            }
            Part::Unreadable(why) => outcome.documents.last_mut().unwrap().1 = format!("!{why}"),
            Part::Skipped { .. } => {}
            Part::Warning(warning) => outcome.warnings.push(warning),
        }
        Ok(())
    });
    outcome.skipped = summary.unwrap().skipped;
    outcome
}

fn read_one(name: &str, content: &[u8]) -> Outcome {
    read(&tree(&[(name, content)]).path().join(name), Options::default())
}

fn compress(format: &str, data: &[u8]) -> Vec<u8> {
    let mut out = Vec::new();
    let mut encoder: Box<dyn Write> = match format {
        "gzip" => Box::new(flate2::write::GzEncoder::new(&mut out, Default::default())),
        "bzip2" => Box::new(bzip2::write::BzEncoder::new(&mut out, Default::default())),
        "xz" => return liblzma::encode_all(data, 0).unwrap(),
        _ => return zstd::encode_all(data, 1).unwrap(),
    };
    encoder.write_all(data).unwrap();
    drop(encoder);
    out
}

fn tar(files: &[(&str, &[u8])]) -> Vec<u8> {
    let mut builder = tar::Builder::new(Vec::new());
    for (name, content) in files {
        let mut header = tar::Header::new_gnu();
        header.set_size(content.len() as u64);
        builder.append_data(&mut header, name, *content).unwrap();
    }
    builder.into_inner().unwrap()
}

fn zip(files: &[(&str, &[u8])]) -> Vec<u8> {
    let mut writer = zip::ZipWriter::new(Cursor::new(Vec::new()));
    for (name, content) in files {
        writer.start_file(*name, zip::write::SimpleFileOptions::default()).unwrap();
        writer.write_all(content).unwrap();
    }
    writer.finish().unwrap().into_inner()
}

const FORMATS: [&str; 4] = ["gzip", "bzip2", "xz", "zstd"];

#[test]
fn every_compression_is_found_by_content_and_read_past_its_first_member() {
    for format in FORMATS {
        let joined = [compress(format, b"<a>one"), compress(format, b" two</a>")].concat();
        let outcome = read_one("a.xml", &joined);
        assert_eq!(outcome.documents, [("a.xml".into(), "<a>one two</a>".into())], "{format}");
    }
    assert_eq!(read_one("a.xml.GZ", &compress("gzip", b"<a/>")).names(), ["a.xml"]);
}

#[test]
fn a_stream_cut_anywhere_is_unreadable() {
    for format in FORMATS {
        let whole = compress(format, b"<a>some text</a>");
        for length in 6..whole.len() {
            let content = &read_one("a.xml", &whole[..length]).documents[0].1;
            assert!(content.starts_with(&format!("!the {format} data")), "{length}: {content}");
            assert!(content.contains("truncated"), "{length}: {content}");
        }
    }
}

#[test]
fn a_cut_archive_is_unreadable() {
    let files: &[(&str, &[u8])] = &[("a.xml", b"<a/>"), ("b.xml", b"<b/>")];
    for (whole, lengths) in [(tar(files), [514, 1024, 1100, 2048]), (zip(files), [4, 40, 90, 150])]
    {
        for length in lengths {
            let outcome = read_one("cut", &whole[..length]);
            assert_eq!(outcome.names(), ["cut"]);
            assert!(outcome.documents[0].1.contains("truncated"), "{length}: {outcome:?}");
        }
    }
}

#[test]
fn a_directory_and_its_archives_give_the_same_documents() {
    let packed = compress("gzip", b"<c/>");
    let files: &[(&str, &[u8])] = &[
        ("z.XML", b"not even XML"),
        ("b-1.xml", b"<!DOCTYPE b SYSTEM 'dtd/b.dtd'><b/>"),
        ("b/c.xml.gz", &packed),
        ("feed", b"\xef\xbb\xbf\n<rss/>"),
        ("wide.svg", b"\xff\xfe<\0s\0/\0>\0"),
        ("dtd/b.dtd", b"<!-- b -->"),
        ("index.html", b"<!DOCTYPE html><p>"),
        ("notes.txt", b"plain"),
        ("z.XML.bak", b"<z/>"),
        (".git/h.xml", b"<h/>"),
        ("__MACOSX/._b-1.xml", b"\0\x05"),
    ];
    let forms = [
        read(tree(files).path(), Options::default()),
        read_one("all.zip", &zip(files)),
        read_one("all.tar", &tar(files)),
        read_one("solid.7z", &archives::seven_z(files, archives::Blocks::One)),
        read_one("loose.7z", &archives::seven_z(files, archives::Blocks::Each)),
        read_one("all.tgz", &compress("gzip", &tar(files))),
    ];
    for outcome in forms {
        assert_eq!(outcome.names(), ["b/c.xml", "b-1.xml", "feed", "wide.svg", "z.XML"]);
        assert_eq!(outcome.documents[0].1, "<c/>");
        assert_eq!(outcome.resources, ["<!-- b -->"]);
        assert_eq!(outcome.skipped, 6);
        assert!(outcome.warnings[0].contains("h.xml; --hidden"), "{outcome:?}");
    }
}

#[test]
fn an_archive_in_a_directory_is_opened_only_if_it_is_named_as_one() {
    let archive = zip(&[("a.xml", b"<a/>")]);
    let outcome =
        read(tree(&[("x.zip", &archive), ("y.docx", &archive)]).path(), Options::default());
    assert_eq!((outcome.names(), outcome.skipped), (vec!["x.zip/a.xml"], 1));
}

#[test]
fn globs_match_names_at_any_depth_and_paths_from_the_root() {
    let root = tree(&[("a.xml", b"<a/>"), ("old/b.xml", b"<b/>"), ("new/old/c.page", b"c")]);
    let names = |include: &[&str], exclude: &[&str]| {
        let list = |globs: &[&str]| globs.iter().map(|glob| glob.to_string()).collect();
        let options =
            Options { include: list(include), exclude: list(exclude), ..Options::default() };
        read(root.path(), options).names().join(" ")
    };
    assert_eq!(names(&["*.page"], &[]), "new/old/c.page");
    assert_eq!(names(&["*"], &["old"]), "a.xml");
    assert_eq!(names(&["*"], &["old/*"]), "a.xml new/old/c.page");
}

#[cfg(unix)]
#[test]
fn links_neither_loop_nor_repeat_and_a_broken_one_is_reported() {
    use std::os::unix::fs::symlink;
    let root = tree(&[("in/real/a.xml", b"<a/>"), ("out/b.xml", b"<b/>")]);
    let at = |path| root.path().join(path);
    for (target, link) in
        [("..", "in/up"), ("real", "in/alias"), ("../out", "in/out"), (".", "out/self")]
    {
        symlink(target, at(link)).unwrap();
    }
    symlink("nothing", at("in/z.xml")).unwrap();
    let outcome = read(&at("in"), Options::default());
    assert_eq!(outcome.names(), ["out/b.xml", "real/a.xml", "z.xml"]);
    assert!(outcome.documents[2].1.starts_with('!'));
}

#[cfg(unix)]
#[test]
fn entities_come_only_from_the_folder_and_the_entity_directories() {
    let root = tree(&[("outside.dtd", b"<!-- outside -->"), ("in/sub/x.dtd", b"<!-- below -->")]);
    let at = |path| root.path().join(path);
    std::os::unix::fs::symlink("../outside.dtd", at("in/link.dtd")).unwrap();
    let resources = |identifier: &str, entity_directories| {
        fs::write(at("in/a.xml"), format!("<!DOCTYPE a SYSTEM '{identifier}'><a/>")).unwrap();
        read(&at("in/a.xml"), Options { entity_directories, ..Options::default() }).resources
    };
    assert_eq!(resources("sub/x.dtd", vec![]), ["<!-- below -->"]);
    let absolute = at("outside.dtd").display().to_string();
    let url = format!("file://{absolute}");
    for identifier in
        ["../outside.dtd", "link.dtd", &absolute, &url, "http://example.invalid/outside.dtd"]
    {
        assert!(resources(identifier, vec![]).is_empty(), "{identifier}");
        assert_eq!(resources(identifier, vec![at("")]), ["<!-- outside -->"], "{identifier}");
    }
}

#[test]
fn a_shared_dtd_is_sent_once_even_if_an_earlier_document_was_refused_it() {
    let root = tree(&[
        ("a/first.xml", b"<!DOCTYPE r SYSTEM '../r.dtd'><r/>"),
        ("b.xml", b"<!DOCTYPE r SYSTEM 'r.dtd'><r/>"),
        ("c.xml", b"<!DOCTYPE r SYSTEM './r.dtd'><r/>"),
        ("r.dtd", b"<!-- r -->"),
    ]);
    let outcome = read(root.path(), Options::default());
    assert_eq!(outcome.resources, ["<!-- r -->"]);
    assert!(outcome.warnings[0].contains("--entity-dir"), "{outcome:?}");
}

#[test]
fn a_long_prolog_is_replayed_whole() {
    let document = format!("<!--{}--><!DOCTYPE r SYSTEM 'r.dtd'><r/>", "x".repeat(100_000));
    let root = tree(&[("r.xml", document.as_bytes()), ("r.dtd", b"<!-- r -->")]);
    let outcome = read(root.path(), Options::default());
    assert_eq!((outcome.resources.len(), &outcome.documents[0].1), (1, &document));
}

#[test]
fn a_bomb_is_refused_whole_or_in_pieces_unless_the_ratio_is_raised() {
    let piece = compress("zstd", &vec![b'x'; ALLOWANCE as usize / 16]);
    let start = compress("zstd", b"<a>");
    let (small, large) =
        ([&start[..], &piece.repeat(10)].concat(), [start, piece.repeat(20)].concat());
    let refused = |outcome: Outcome| -> Vec<bool> {
        outcome
            .documents
            .iter()
            .map(|(_, text)| text.contains("--max-decompression-ratio"))
            .collect()
    };
    assert_eq!(refused(read_one("a.xml", &large)), [true]);
    let root = tree(&[("a.xml", &small), ("b.xml", &small), ("c.xml", &compress("zstd", b"<c/>"))]);
    assert_eq!(refused(read(root.path(), Options::default())), [false, true, false]);
    let raised = Options { decompression_ratio: 1_000_000, ..Options::default() };
    assert_eq!(refused(read(root.path(), raised)), [false; 3]);
}
