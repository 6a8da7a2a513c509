//! A layout as immutable chunks named by their hashes, so that a commit writes only what changed.

use kakera_block::{Layout, SegmentRecord};
use kakera_guide::{Guide, PathRecord};
use prost::Message;
use tonic::Status;
use xxhash_rust::xxh3::{xxh3_64, xxh3_128};

use super::{
    Backend,
    records::{CHUNKS, damaged, decode},
};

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
}

pub(super) fn key(collection: &str, hash: &str) -> String {
    format!("{CHUNKS}{collection}/{hash}")
}

/// Each chunk's hash and bytes, in order.
pub(super) fn encode(layout: &Layout) -> impl Iterator<Item = (String, Vec<u8>)> {
    let mut records = layout.guide().records();
    let paths = std::iter::from_fn(move || {
        let paths: Vec<_> = records.by_ref().take(PATHS_PER_CHUNK).collect();
        (!paths.is_empty()).then(|| Chunk { paths, segments: Vec::new() })
    });
    let segments = layout.segments().split_inclusive(ends_chunk);
    let segments = segments.map(|run| Chunk { paths: Vec::new(), segments: run.to_vec() });
    paths.chain(segments).map(|chunk| chunk.encode_to_vec()).map(|bytes| (hash(&bytes), bytes))
}

pub(super) fn read(
    backend: &dyn Backend,
    collection: &str,
    hashes: &[String],
) -> Result<Layout, Status> {
    let mut whole = Chunk::default();
    for expected in hashes {
        let key = key(collection, expected);
        let bytes = backend.get(&key)?.ok_or_else(|| damaged(&key, "it is missing"))?;
        if hash(&bytes) != *expected {
            return Err(damaged(&key, "it fails its checksum"));
        }
        let Chunk { paths, segments } = decode(&key, &bytes)?;
        whole.paths.extend(paths);
        whole.segments.extend(segments);
    }
    let guide = Guide::from_records(whole.paths).map_err(|error| damaged(collection, error))?;
    Layout::new(guide, whole.segments).map_err(|error| damaged(collection, error))
}

fn ends_chunk(segment: &SegmentRecord) -> bool {
    let id = segment.blocks.first().map_or(0, |block| block.id);
    xxh3_64(&id.to_le_bytes()).is_multiple_of(SEGMENTS_PER_CHUNK)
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
    let hashes = |without: u64| -> Vec<_> {
        let segments = (1..1000).filter(|&id| id != without).map(segment).collect();
        encode(&Layout::new(Guide::default(), segments).unwrap()).map(|chunk| chunk.0).collect()
    };
    let all = hashes(0);
    assert!(all.len() > 10);
    for without in 1..100 {
        assert!(hashes(without).iter().filter(|hash| !all.contains(hash)).count() <= 1);
    }
}
