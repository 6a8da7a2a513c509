//! The small segments that updates wrote last. They are where the next ones are likely to go, and
//! having them here saves reading them back.

use std::collections::VecDeque;

use kakera_block::{BlockId, RawSegment, SegmentRecord};
use parking_lot::Mutex;

const SEGMENTS: usize = 16;
const SEGMENT_BYTES: usize = 64 << 10;

/// By ID. The oldest is first.
#[derive(Default)]
pub(crate) struct Recent(Mutex<VecDeque<(BlockId, RawSegment)>>);

impl Recent {
    pub fn add(&self, record: &SegmentRecord, segment: RawSegment) {
        if segment.len() > SEGMENT_BYTES {
            return;
        }
        let mut segments = self.0.lock();
        if segments.len() == SEGMENTS {
            segments.pop_front();
        }
        segments.push_back((record.id(), segment));
    }

    /// Whoever asks is about to replace it.
    pub fn take(&self, record: &SegmentRecord) -> Option<RawSegment> {
        let (id, mut segments) = (record.id(), self.0.lock());
        let index = segments.iter().position(|each| each.0 == id)?;
        segments.remove(index).map(|each| each.1)
    }
}
