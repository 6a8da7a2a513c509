//! A layout as immutable chunks named by their hashes, so that a commit writes only what changed.
//!
//! Where chunks end is part of the stored format: a commit matches them to their hashes by order.

use std::{collections::HashMap, mem, ops::Range};

use bytes::Bytes;
use kakera_block::{Layout, SegmentRecord};
use kakera_guide::{Guide, PathRecord};
use prost::Message;
use tonic::Status;
use xxhash_rust::xxh3::{xxh3_64, xxh3_128};

use super::records::{CHUNKS, damaged, decode};

/// Paths are only ever appended, so runs of a fixed length stay where they are.
const PATHS_PER_CHUNK: usize = 256;
/// On average. Segments are removed from the middle, so the segment itself decides if it ends a
/// chunk, and not its rank.
const SEGMENTS_PER_CHUNK: u64 = 32;
/// A segment with this many documents ends a chunk too, to bound the chunk's size.
const MANY_DOCUMENTS: usize = 256;

/// The tags are part of the stored format.
#[derive(Message)]
struct Chunk {
    #[prost(message, repeated, tag = "1")]
    paths: Vec<PathRecord>,
    #[prost(message, repeated, tag = "2")]
    segments: Vec<SegmentRecord>,
    /// The distinct prologs of the segments' documents, whose records are stored without them.
    #[prost(bytes = "bytes", repeated, tag = "3")]
    prologs: Vec<Bytes>,
    /// For each document, its prolog's index. Empty if no document has a prolog.
    #[prost(uint32, repeated, tag = "4")]
    prolog_indexes: Vec<u32>,
}

impl Chunk {
    /// The form that is stored, which has each prolog once.
    fn pack(mut self) -> Self {
        let mut indexes = HashMap::<Bytes, u32>::new();
        // Most prologs share a buffer, so its address saves hashing the text again.
        let mut by_address = HashMap::<(*const u8, usize), u32>::new();
        for document in self.segments.iter().flat_map(|segment| &segment.documents) {
            let prolog = &document.prolog;
            let index = by_address.entry((prolog.as_ptr(), prolog.len())).or_insert_with(|| {
                *indexes.entry(prolog.clone()).or_insert_with(|| {
                    self.prologs.push(prolog.clone());
                    self.prologs.len() as u32 - 1
                })
            });
            self.prolog_indexes.push(*index);
        }
        let documents = self.segments.iter_mut().flat_map(|segment| &mut segment.documents);
        documents.for_each(|document| document.prolog = Bytes::new());
        if self.prologs.iter().all(Bytes::is_empty) {
            self.prologs.clear();
            self.prolog_indexes.clear();
        }
        self
    }

    /// Undoes `pack`. `None` if an index is out of range.
    fn unpack(mut self) -> Option<Self> {
        let documents = self.segments.iter_mut().flat_map(|segment| &mut segment.documents);
        for (document, index) in documents.zip(mem::take(&mut self.prolog_indexes)) {
            document.prolog = self.prologs.get(index as usize)?.clone();
        }
        Some(self)
    }
}

pub(super) fn key(collection: &str, hash: &str) -> String {
    format!("{CHUNKS}{collection}/{hash}")
}

/// What one chunk holds.
enum Part<'a> {
    Paths(Range<usize>),
    Segments(&'a [SegmentRecord]),
}

impl Part<'_> {
    fn chunk(&self, layout: &Layout) -> Chunk {
        let (paths, segments) = match self {
            Self::Paths(paths) => (layout.guide().records(paths.clone()).collect(), Vec::new()),
            Self::Segments(segments) => (Vec::new(), segments.to_vec()),
        };
        Chunk { paths, segments, ..Chunk::default() }
    }

    /// Finds the part that this one may be the same as, in another version.
    fn key(&self) -> (bool, u64) {
        match self {
            Self::Paths(paths) => (false, paths.start as u64),
            Self::Segments(segments) => (true, segments.first().map_or(0, SegmentRecord::id)),
        }
    }
}

fn parts(layout: &Layout) -> impl Iterator<Item = Part<'_>> {
    let size = layout.guide().size();
    let paths = (0..size).step_by(PATHS_PER_CHUNK);
    let paths = paths.map(move |first| Part::Paths(first..size.min(first + PATHS_PER_CHUNK)));
    paths.chain(layout.segments().split_inclusive(ends_chunk).map(Part::Segments))
}

/// Each chunk's hash, in order, with its bytes unless `base` has it. `base` is an earlier version
/// of the collection, and its chunks' hashes.
pub(super) fn encode(
    layout: &Layout,
    base: Option<(&Layout, &[String])>,
) -> Vec<(String, Option<Vec<u8>>)> {
    let stored = base.into_iter().flat_map(|(base, hashes)| parts(base).zip(hashes));
    let stored: HashMap<_, _> = stored.map(|each| (each.0.key(), each)).collect();
    let is_same = |new: &Part, old: &Part| match (new, old) {
        (Part::Paths(new), Part::Paths(old)) => {
            new == old
                && base
                    .is_some_and(|(base, _)| layout.guide().is_unchanged(base.guide(), new.clone()))
        }
        (Part::Segments(new), Part::Segments(old)) => new == old,
        _ => false,
    };
    let chunk = |part: Part| {
        if let Some((_, hash)) = stored.get(&part.key()).filter(|(old, _)| is_same(&part, old)) {
            return ((*hash).clone(), None);
        }
        let bytes = part.chunk(layout).pack().encode_to_vec();
        (hash(&bytes), Some(bytes))
    };
    parts(layout).map(chunk).collect()
}

/// Reads with `get` the chunks that `base` lacks, which is as for [`encode`].
pub(super) fn read(
    get: impl Fn(&str) -> Result<Option<Vec<u8>>, Status>,
    collection: &str,
    hashes: &[String],
    base: Option<(&Layout, &[String])>,
) -> Result<Layout, Status> {
    let known = base.into_iter().flat_map(|(base, hashes)| hashes.iter().zip(parts(base)));
    let (known, mut whole) = (known.collect::<HashMap<_, _>>(), Chunk::default());
    let fetch = |expected: &String| {
        let key = key(collection, expected);
        let bytes = get(&key)?.ok_or_else(|| damaged(&key, "it is missing"))?;
        if hash(&bytes) != *expected {
            return Err(damaged(&key, "it fails its checksum"));
        }
        let chunk: Chunk = decode(&key, &bytes)?;
        chunk.unpack().ok_or_else(|| damaged(&key, "it lacks a prolog"))
    };
    for hash in hashes {
        let Chunk { paths, segments, .. } = match known.get(hash).zip(base) {
            Some((part, (base, _))) => part.chunk(base),
            None => fetch(hash)?,
        };
        whole.paths.extend(paths);
        whole.segments.extend(segments);
    }
    let guide = Guide::from_records(whole.paths).map_err(|error| damaged(collection, error))?;
    Layout::new(guide, whole.segments).map_err(|error| damaged(collection, error))
}

fn ends_chunk(segment: &SegmentRecord) -> bool {
    xxh3_64(&segment.id().to_le_bytes()).is_multiple_of(SEGMENTS_PER_CHUNK)
        || segment.documents.len() >= MANY_DOCUMENTS
}

fn hash(bytes: &[u8]) -> String {
    format!("{:032x}", xxh3_128(bytes))
}

#[test]
fn removing_a_segment_changes_one_chunk() {
    let segment = |id| SegmentRecord {
        blocks: vec![kakera_block::BlockRecord { fragment: 0, id, pages: 1 }],
        ..SegmentRecord::default()
    };
    let without = |gone: u64| {
        let segments = (1..1000).filter(|&id| id != gone).map(segment).collect();
        Layout::new(Guide::default(), segments).unwrap()
    };
    let hashes = |chunks: Vec<(String, _)>| Vec::from_iter(chunks.into_iter().map(|chunk| chunk.0));
    let (base, all) = (without(0), hashes(encode(&without(0), None)));
    assert!(all.len() > 10);
    for layout in (1..100).map(without) {
        let chunks = encode(&layout, Some((&base, &all)));
        assert!(chunks.iter().filter(|chunk| chunk.1.is_some()).count() <= 1);
        assert_eq!(hashes(chunks), hashes(encode(&layout, None)));
    }
}

#[test]
fn a_shared_prolog_is_stored_once_in_a_chunk() {
    let stored = |prolog: fn(u32) -> String| {
        let document = |start| kakera_block::DocumentRecord {
            name: format!("{start}.xml"),
            start,
            prolog: prolog(start).into(),
            fingerprint: 0,
        };
        let documents = (0..1000).map(document).collect();
        let segment = SegmentRecord { length: 1000, documents, ..SegmentRecord::default() };
        let layout = Layout::new(Guide::default(), vec![segment]).unwrap();
        let chunks = encode(&layout, None);
        let get = |key: &str| Ok(chunks.iter().find(|it| key.ends_with(&it.0)).unwrap().1.clone());
        let hashes: Vec<_> = chunks.iter().map(|chunk| chunk.0.clone()).collect();
        assert_eq!(read(get, "c", &hashes, None).unwrap().segments(), layout.segments());
        chunks.iter().flat_map(|chunk| &chunk.1).map(Vec::len).sum::<usize>()
    };
    let growth = stored(|start| "x".repeat(start as usize % 3 * 500)) - stored(|_| String::new());
    // The two texts, and a byte for each document.
    assert!((2500..2520).contains(&growth), "{growth}");
}
