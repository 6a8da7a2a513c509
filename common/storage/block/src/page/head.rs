//! A block's table of contents.

use std::ops::Range;

use kakera_guide::PathId;
use prost::Message;

use crate::Damaged;

#[derive(Debug, Default)]
pub struct Head {
    /// The segment offset of each text page's first byte. They are pages 1, 2 and so on.
    pub text_starts: Vec<u32>,
    /// In order. Apart from `columns` so that a search reads few cache lines.
    pub paths: Vec<PathId>,
    /// One for each of `paths`.
    pub columns: Vec<Column>,
    /// The page of namespace scopes, or 0 if no element here has any.
    pub scopes_page: u32,
    /// The first page of the text index, or 0 if there is none; and its zones' size, as a shift.
    pub grams_page: u32,
    pub zone_bits: u32,
}

/// Where to find the nodes of one path that start in this segment. A page number of 0 means none.
/// The tags are part of the stored format.
#[derive(Clone, Copy, PartialEq, prost::Message)]
pub struct Column {
    #[prost(uint32, tag = "1")]
    pub count: u32,
    #[prost(uint32, tag = "2")]
    pub page: u32,
    #[prost(uint32, tag = "3")]
    pub first: u32,
    /// The equality index. A column that has one also has `numbers_page`, if any value is a number.
    #[prost(uint32, tag = "4")]
    pub hashes_page: u32,
    #[prost(uint32, tag = "5")]
    pub first_hash: u32,
    #[prost(uint32, tag = "6")]
    pub numbers_page: u32,
    #[prost(uint32, tag = "7")]
    pub first_number: u32,
    /// The lowest and highest number, so that a range query can pass the block over.
    #[prost(double, tag = "8")]
    pub low: f64,
    #[prost(double, tag = "9")]
    pub high: f64,
    /// The last node goes on into the next segment. The indexes do not know its value.
    #[prost(bool, tag = "10")]
    pub open: bool,
}

#[derive(prost::Message)]
struct HeadRecord {
    #[prost(uint32, repeated, tag = "1")]
    text_starts: Vec<u32>,
    /// Each path as its distance from the one before.
    #[prost(uint32, repeated, tag = "2")]
    path_gaps: Vec<u32>,
    #[prost(message, repeated, tag = "3")]
    columns: Vec<Column>,
    #[prost(uint32, tag = "4")]
    scopes_page: u32,
    #[prost(uint32, tag = "5")]
    grams_page: u32,
    #[prost(uint32, tag = "6")]
    zone_bits: u32,
}

impl Head {
    #[inline]
    pub fn column(&self, path: PathId) -> Option<&Column> {
        self.paths.binary_search(&path).ok().map(|index| &self.columns[index])
    }

    pub(crate) fn encode(self) -> Vec<u8> {
        let before = std::iter::once(&0).chain(&self.paths);
        let path_gaps = self.paths.iter().zip(before).map(|(path, before)| path - before).collect();
        let Self { text_starts, columns, scopes_page, grams_page, zone_bits, .. } = self;
        HeadRecord { text_starts, path_gaps, columns, scopes_page, grams_page, zone_bits }
            .encode_to_vec()
    }

    pub(super) fn parse(content: &[u8]) -> Result<Self, Damaged> {
        let HeadRecord {
            text_starts,
            path_gaps: mut paths,
            mut columns,
            scopes_page,
            grams_page,
            zone_bits,
        } = HeadRecord::decode(content)?;
        for index in 1..paths.len() {
            paths[index] = paths[index].wrapping_add(paths[index - 1]);
        }
        let ordered = |list: &[u32]| list.is_sorted_by(|left, right| left < right);
        if paths.len() != columns.len() || !ordered(&paths) || !ordered(&text_starts) {
            return Err("its lists are out of order".into());
        }
        if zone_bits >= u32::BITS {
            return Err("its zones are too large".into());
        }
        columns.shrink_to_fit();
        Ok(Self { text_starts, paths, columns, scopes_page, grams_page, zone_bits })
    }

    pub(super) fn weight(&self) -> usize {
        size_of_val(&*self.text_starts) + size_of_val(&*self.paths) + size_of_val(&*self.columns)
    }
}

impl Column {
    /// This column's share of a page that holds several, given its `first` row there.
    #[inline]
    pub fn rows_in<'a, T>(&self, page: &'a [T], first: u32) -> Result<&'a [T], Damaged> {
        let rows: Range<usize> = first as usize..first as usize + self.count as usize;
        page.get(rows).ok_or_else(|| "a column runs past the end of its page".into())
    }
}
