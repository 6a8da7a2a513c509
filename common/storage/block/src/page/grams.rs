//! The text index: for each trigram of bytes, the zones of the segment where it ends.
//!
//! A block's text nodes are indexed as one run, so a match may span inline markup; attribute
//! values are indexed one by one. Bytes need no word breaks, and one Japanese or Chinese character
//! is already a trigram. Trigrams share buckets, so a match is a candidate, to be rechecked.

use std::ops::RangeInclusive;

use crate::Damaged;

const BUCKET_BITS: u32 = 12;
const BUCKETS_PER_PAGE: usize = 256;
const PAGES: usize = (1 << BUCKET_BITS) / BUCKETS_PER_PAGE;
/// A zone is 1 KiB, or less in a small segment.
const MOST_ZONE_BITS: u32 = 10;

/// One page of buckets. Each is a bit for every zone, lowest first, and all are equally long.
#[derive(Debug)]
pub struct Grams(pub(super) Vec<u8>);

/// Where a trigram's bucket is, counted from the index's first page.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Bucket {
    pub page: u32,
    row: usize,
}

#[inline]
fn bucket(gram: u32) -> usize {
    ((gram & 0xff_ffff).wrapping_mul(0x9e37_79b1) >> (u32::BITS - BUCKET_BITS)) as usize
}

impl Bucket {
    /// The distinct buckets of a value in its stored, escaped form. None if it is too short.
    pub fn all_in(stored: &[u8]) -> Vec<Self> {
        let locate = |gram: &[u8]| {
            let index = bucket(gram.iter().fold(0, |gram, &byte| gram << 8 | u32::from(byte)));
            Self { page: (index / BUCKETS_PER_PAGE) as u32, row: index % BUCKETS_PER_PAGE }
        };
        let mut buckets: Vec<_> = stored.windows(3).map(locate).collect();
        buckets.sort_unstable();
        buckets.dedup();
        buckets
    }
}

impl Grams {
    pub(super) fn parse(content: Vec<u8>) -> Result<Self, Damaged> {
        match content.len() % BUCKETS_PER_PAGE {
            0 => Ok(Self(content)),
            _ => Err("its buckets differ in length".into()),
        }
    }

    /// Whether the bucket has any of the zones.
    #[inline]
    pub fn any(&self, bucket: Bucket, mut zones: RangeInclusive<u32>) -> bool {
        let width = self.0.len() / BUCKETS_PER_PAGE;
        let bits = &self.0[bucket.row * width..][..width];
        zones.any(|zone| bits.get(zone as usize / 8).is_none_or(|byte| byte >> (zone % 8) & 1 == 1))
    }
}

pub(crate) struct GramWriter {
    /// A zone is an offset shifted right by this.
    pub zone_bits: u32,
    /// For each eight zones, a byte for every bucket: the transpose of what is stored, so that
    /// writing stays in the processor's cache.
    stripes: Vec<[u8; 1 << BUCKET_BITS]>,
}

impl GramWriter {
    pub fn new(segment_bytes: usize) -> Self {
        let zone_bits = (segment_bytes / 64).max(4).ilog2().min(MOST_ZONE_BITS);
        Self { zone_bits, stripes: vec![[0; _]; (segment_bytes >> zone_bits) / 8 + 1] }
    }

    /// Adds the bytes at `offset`. `gram` holds the bytes before them in the same run.
    pub fn add(&mut self, offset: usize, bytes: &[u8], gram: &mut u32) {
        for (&byte, offset) in bytes.iter().zip(offset..) {
            let zone = offset >> self.zone_bits;
            *gram = *gram << 8 | u32::from(byte);
            self.stripes[zone / 8][bucket(*gram)] |= 1 << (zone % 8);
        }
    }

    pub fn pages(&self) -> impl Iterator<Item = Vec<u8>> + '_ {
        (0..PAGES).map(|page| {
            let buckets = page * BUCKETS_PER_PAGE..(page + 1) * BUCKETS_PER_PAGE;
            buckets
                .flat_map(|bucket| self.stripes.iter().map(move |stripe| stripe[bucket]))
                .collect()
        })
    }
}
