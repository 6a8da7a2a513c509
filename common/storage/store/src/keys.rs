//! Sets of keys to look for.

use std::ops::{Bound, Range};

/// The keys from `start` up to, and not including, `end`.
pub(crate) struct KeyRange {
    pub start: Vec<u8>,
    /// `None` is past every key.
    pub end: Option<Vec<u8>>,
    /// Of the two bounds.
    heads: [u128; 2],
}

/// Ranges in order, which do not overlap.
pub(crate) struct Keys(Vec<KeyRange>);

impl KeyRange {
    fn new(start: Vec<u8>, end: Option<Vec<u8>>) -> Self {
        let heads = [head(&start), end.as_deref().map_or(u128::MAX, head)];
        Self { start, end, heads }
    }

    pub fn bounds(&self) -> (Bound<&[u8]>, Bound<&[u8]>) {
        let end = self.end.as_deref().map_or(Bound::Unbounded, Bound::Excluded);
        (Bound::Included(&self.start), end)
    }
}

impl Keys {
    pub fn exactly<'a>(keys: impl IntoIterator<Item = &'a [u8]>) -> Self {
        Self::within(keys.into_iter().map(|key| key.to_vec()..[key, &[0]].concat()).collect())
    }

    pub fn starting_with(prefix: &[u8]) -> Self {
        let last = prefix.iter().rposition(|&byte| byte < u8::MAX);
        let end = last.map(|last| [&prefix[..last], &[prefix[last] + 1]].concat());
        Self(vec![KeyRange::new(prefix.to_vec(), end)])
    }

    pub fn within(mut ranges: Vec<Range<Vec<u8>>>) -> Self {
        ranges.retain(|range| range.start < range.end);
        ranges.sort_unstable_by(|a, b| a.start.cmp(&b.start));
        ranges.dedup_by(|next, kept| {
            let overlaps = next.start <= kept.end;
            if overlaps && next.end > kept.end {
                kept.end = next.end.clone();
            }
            overlaps
        });
        Self(ranges.into_iter().map(|range| KeyRange::new(range.start, Some(range.end))).collect())
    }

    pub fn ranges(&self) -> &[KeyRange] {
        &self.0
    }

    /// The ranges that may have a key between two others, given by their heads.
    pub fn between(&self, [first, last]: [u128; 2]) -> &[KeyRange] {
        let ranges = &self.0[self.0.partition_point(|range| range.heads[1] < first)..];
        &ranges[..ranges.partition_point(|range| range.heads[0] <= last)]
    }
}

/// A key's first bytes, as a number that never falls as keys rise.
pub(crate) fn head(key: &[u8]) -> u128 {
    let mut bytes = [0; size_of::<u128>()];
    let length = key.len().min(bytes.len());
    bytes[..length].copy_from_slice(&key[..length]);
    u128::from_be_bytes(bytes)
}
