//! The less common forms of archives and compressed files.

use std::io::{Cursor, Write};

use sevenz_rust2::{ArchiveEntry, ArchiveWriter, EncoderMethod, SourceReader};
use zip::CompressionMethod;

use super::{FORMATS, compress, read, read_one, tar, tree};
use crate::Options;

#[derive(Clone, Copy)]
pub enum Blocks {
    One,
    Each,
}

pub fn seven_z(files: &[(&str, &[u8])], blocks: Blocks) -> Vec<u8> {
    seven_z_in(EncoderMethod::LZMA2, files, blocks)
}

fn seven_z_in(method: EncoderMethod, files: &[(&str, &[u8])], blocks: Blocks) -> Vec<u8> {
    let mut writer = ArchiveWriter::new(Cursor::new(Vec::new())).unwrap();
    writer.set_content_methods(vec![method.into()]);
    let entries = files.iter().map(|(name, _)| ArchiveEntry::new_file(name));
    let contents = files.iter().map(|&(_, content)| content);
    match blocks {
        Blocks::One => {
            let contents = contents.map(SourceReader::new).collect();
            writer.push_archive_entries(entries.collect(), contents).unwrap();
        }
        Blocks::Each => entries.zip(contents).for_each(|(entry, content)| {
            writer.push_archive_entry(entry, Some(content)).unwrap();
        }),
    }
    writer.finish().unwrap().into_inner()
}

const TWO: &[(&str, &[u8])] = &[("b.xml", b"<b/>"), ("a.xml", b"<a/>")];

fn both() -> [(String, String); 2] {
    [("a.xml".into(), "<a/>".into()), ("b.xml".into(), "<b/>".into())]
}

#[test]
fn seven_z_is_read_in_every_method() {
    use EncoderMethod as Method;
    for method in [
        Method::COPY,
        Method::LZMA,
        Method::LZMA2,
        Method::BZIP2,
        Method::DEFLATE,
        Method::PPMD,
        Method::ZSTD,
    ] {
        for blocks in [Blocks::One, Blocks::Each] {
            assert_eq!(read_one("x", &seven_z_in(method, TWO, blocks)).documents, both());
        }
    }
    let nameless = seven_z(&[("", b"<a/>")], Blocks::Each);
    assert_eq!(read_one("piped.xml.7z", &nameless).names(), ["piped.xml"]);
    let folder = tree(&[("x.7z", &seven_z(TWO, Blocks::One))]);
    assert_eq!(read(folder.path(), Options::default()).names(), ["x.7z/a.xml", "x.7z/b.xml"]);
}

#[test]
fn a_cut_or_changed_seven_z_never_gives_a_wrong_document() {
    for blocks in [Blocks::One, Blocks::Each] {
        let whole = seven_z_in(EncoderMethod::COPY, TWO, blocks);
        for length in 6..whole.len() {
            let documents = read_one("x", &whole[..length]).documents;
            assert_eq!(documents, [("x".into(), "!the 7z data is truncated".into())]);
        }
        for at in 8..whole.len() {
            let mut changed = whole.clone();
            changed[at] ^= 0x10;
            let documents = read_one("x", &changed).documents;
            let is_sound = |each: &(_, String)| each.1.starts_with('!') || both().contains(each);
            assert!(!documents.is_empty() && documents.iter().all(is_sound), "{at}: {documents:?}");
        }
    }
}

#[test]
fn a_seven_z_bomb_is_refused_before_it_is_decoded() {
    let zeros = vec![b' '; crate::ratio::ALLOWANCE as usize + (8 << 20)];
    let bomb = seven_z_in(EncoderMethod::ZSTD, &[("a.xml", &zeros)], Blocks::Each);
    let (root, mut bytes) = (tree(&[("a.7z", &bomb)]), 0);
    let input = crate::Input::new(vec![root.path().join("a.7z")], Options::default()).unwrap();
    let count = &mut |part: crate::Part<'_>| {
        bytes += if let crate::Part::Data(data) = part { data.len() } else { 0 };
        Ok(())
    };
    input.read(count).unwrap();
    assert_eq!(bytes, 0);
    assert!(read_one("a.7z", &bomb).documents[0].1.contains("--max-decompression-ratio"));

    // The list of files can be the bomb too.
    let name = "a".repeat(1_200_000);
    let long_list = read_one("a.7z", &seven_z(&[(&name, b"<a/>")], Blocks::Each));
    assert_eq!(long_list.names(), ["a.7z"]);
    assert!(long_list.documents[0].1.contains("--max-decompression-ratio"));
}

#[test]
fn zip_members_are_read_in_every_method() {
    use CompressionMethod::{Bzip2, Ppmd, Xz, Zstd};
    for method in [Bzip2, Ppmd, Xz, Zstd] {
        let mut writer = zip::ZipWriter::new(Cursor::new(Vec::new()));
        for (name, content) in TWO {
            let options = zip::write::SimpleFileOptions::default().compression_method(method);
            writer.start_file(*name, options).unwrap();
            writer.write_all(content).unwrap();
        }
        assert_eq!(read_one("x", &writer.finish().unwrap().into_inner()).documents, both());
    }
    let lzma = read_one("x", include_bytes!("lzma.zip"));
    assert_eq!(lzma.documents, both());
}

#[test]
fn zeros_may_follow_any_member_and_nothing_else_may() {
    for format in FORMATS {
        let [start, end] = [&b"<a>"[..], b"</a>"].map(|part| compress(format, part));
        for zeros in [vec![0], vec![0; 100_001]] {
            let padded = [&start[..], &zeros, &end, &zeros].concat();
            assert_eq!(read_one("a", &padded).documents[0].1, "<a></a>", "{format}");
            let outcome = read_one("a", &[&padded[..], b"something that is no member"].concat());
            assert!(outcome.documents[0].1.starts_with(&format!("!the {format} data")));
        }
    }
}

#[test]
fn a_tar_volume_label_is_no_member() {
    // As GNU tar writes it, with no mode, owner or size.
    let mut label = tar::Header::new_old();
    label.as_mut_bytes().fill(0);
    label.as_mut_bytes()[..10].copy_from_slice(b"backup.xml");
    label.set_entry_type(tar::EntryType::new(b'V'));
    label.set_cksum();
    let label = &label.as_bytes()[..];
    let outcome = read_one("x", &[label, &tar(&TWO[..1]), label, &tar(&TWO[1..])].concat());
    assert_eq!((outcome.documents, outcome.skipped), (both().into(), 0));
}

#[test]
fn a_zip_may_follow_a_program_and_have_links() {
    let (mut writer, options) =
        (zip::ZipWriter::new(Cursor::new(Vec::new())), zip::write::SimpleFileOptions::default());
    writer.start_file("a.xml", options).unwrap();
    writer.write_all(b"<a/>").unwrap();
    writer.add_symlink("in/b.xml", "../a.xml", options).unwrap();
    writer.add_symlink("out.xml", "/a.xml", options).unwrap();
    let archive = [b"#!/bin/sh\n".to_vec(), writer.finish().unwrap().into_inner()].concat();
    let outcome = read_one("x.zip", &archive);
    assert_eq!(outcome.names(), ["a.xml", "in/b.xml", "out.xml"]);
    assert_eq!(outcome.documents[1].1, "<a/>");
    assert!(outcome.documents[2].1.contains("not a regular file"));
}

#[test]
fn another_format_is_named() {
    assert_eq!(
        read_one("x", b"Rar!\x1a\x07\0").documents[0].1,
        "!RAR data is not read; unpack it first"
    );
}
