//! What the catalog keeps for each document, and the choice of documents by name.

use std::collections::HashSet;

use bytes::Bytes;
use globset::{GlobBuilder, GlobSet, GlobSetBuilder};

use crate::{Layout, SegmentRecord};

/// The tags are part of the stored format.
#[derive(Clone, prost::Message)]
pub struct DocumentRecord {
    #[prost(string, tag = "1")]
    pub name: String,
    #[prost(uint32, tag = "2")]
    pub start: u32,
    /// What its file has before the content: the XML declaration and the DOCTYPE, each followed by
    /// a line feed, if it had them. Documents with the same text share one buffer.
    #[prost(bytes = "bytes", tag = "3")]
    pub prolog: Bytes,
    /// Identifies the file that it was loaded from. It is 0 if that is unknown, or if any document
    /// of that file has since been changed or removed.
    #[prost(fixed64, tag = "4")]
    pub fingerprint: u64,
}

impl PartialEq for DocumentRecord {
    /// Each commit compares every record, so a shared prolog must not be read.
    fn eq(&self, other: &Self) -> bool {
        let Self { name, start, prolog, fingerprint } = self;
        (name, start, fingerprint) == (&other.name, &other.start, &other.fingerprint)
            && (std::ptr::eq(&**prolog, &*other.prolog) || *prolog == other.prolog)
    }
}

/// Marks the documents of these files as no longer what the files hold.
pub fn forget_fingerprints(segments: &mut [SegmentRecord], stale: &HashSet<u64>) {
    if stale.iter().all(|&fingerprint| fingerprint == 0) {
        return;
    }
    let documents = segments.iter_mut().flat_map(|segment| &mut segment.documents);
    for document in documents.filter(|document| stale.contains(&document.fingerprint)) {
        document.fingerprint = 0;
    }
}

/// A pattern that names no document or folder, and is not a valid glob either.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("bad glob {pattern:?}: {cause}")]
pub struct BadPattern {
    pattern: String,
    cause: String,
}

impl Layout {
    /// Every document's record, in load order.
    pub fn records(&self) -> impl Iterator<Item = &DocumentRecord> {
        self.segments().iter().flat_map(|segment| &segment.documents)
    }

    /// The ordinals, in order, of the documents that a user's pattern stands for. There may be none.
    ///
    /// The first of these that matches anything decides: the document of that name, the documents
    /// below the folder of that name, and the documents that match it as a glob.
    pub fn select(&self, pattern: &str) -> Result<Vec<usize>, BadPattern> {
        if let Some(ordinal) = self.records().position(|record| record.name == pattern) {
            return Ok(vec![ordinal]);
        }
        let folder = format!("{}/", pattern.trim_start_matches("./").trim_end_matches('/'));
        let below = self.ordinals_where(|name| name.starts_with(&folder));
        if !below.is_empty() || !pattern.contains(['*', '?', '[', '{']) {
            return Ok(below);
        }
        let globs = compile(pattern).map_err(|error| BadPattern {
            pattern: pattern.to_owned(),
            cause: error.kind().to_string(),
        })?;
        Ok(self.ordinals_where(|name| globs.is_match(name)))
    }

    fn ordinals_where(&self, wanted: impl Fn(&str) -> bool) -> Vec<usize> {
        let records = self.records().enumerate();
        records.filter(|(_, record)| wanted(&record.name)).map(|(ordinal, _)| ordinal).collect()
    }
}

/// As in `.gitignore`: a glob with no inner '/' matches at any depth, one that matches a folder
/// takes all below it, and one that ends with '/' matches only folders.
fn compile(pattern: &str) -> Result<GlobSet, globset::Error> {
    let body = pattern.trim_end_matches('/');
    let start = if body.contains('/') { "" } else { "**/" };
    let endings: &[&str] = if body.len() < pattern.len() { &["/**"] } else { &["", "/**"] };
    let body = body.trim_start_matches("./").trim_start_matches('/');
    let mut set = GlobSetBuilder::new();
    for ending in endings {
        let glob = format!("{start}{body}{ending}");
        set.add(GlobBuilder::new(&glob).literal_separator(true).backslash_escape(true).build()?);
    }
    set.build()
}

#[test]
fn a_pattern_is_a_name_then_a_folder_then_a_glob() {
    let names = ["a.xml", "a1.xml", "a[1].xml", "sub/a.xml", "sub/deep/b.svg", "subway", "[x]/c"];
    let record =
        |(start, name): (u32, &str)| DocumentRecord { name: name.into(), start, ..<_>::default() };
    let documents = (0..).zip(names).map(record).collect();
    let segment = SegmentRecord { length: 10, documents, ..SegmentRecord::default() };
    let layout = Layout::new(kakera_guide::Guide::default(), vec![segment]).unwrap();
    for (pattern, expected) in [
        ("a.xml", &[0][..]),
        ("a[1].xml", &[2]),
        ("a[12].xml", &[1]),
        ("sub", &[3, 4]),
        ("./sub/", &[3, 4]),
        ("sub/deep", &[4]),
        ("deep", &[]),
        ("b.svg", &[]),
        ("/", &[]),
        ("[x]", &[6]),
        ("*.xml", &[0, 1, 2, 3]),
        ("/*.xml", &[0, 1, 2]),
        ("sub/*.xml", &[3]),
        ("sub/**/*.{svg,xml}", &[3, 4]),
        ("su*", &[3, 4, 5]),
        ("su*/", &[3, 4]),
        ("**", &[0, 1, 2, 3, 4, 5, 6]),
    ] {
        assert_eq!(layout.select(pattern).unwrap(), expected, "{pattern}");
    }
    assert!(layout.select("a[").unwrap_err().to_string().starts_with("bad glob \"a[\""));
}
