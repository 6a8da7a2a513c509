//! The guide's stored form: one record a path, in the order of their IDs.

use std::ops::Range;

use crate::{Guide, Kind, PathId, ROOT, Stats, ValueStats, stats::Summary};

/// The tags are part of the stored format.
#[derive(Clone, PartialEq, prost::Message)]
pub struct PathRecord {
    #[prost(uint32, tag = "1")]
    parent: u32,
    #[prost(uint32, tag = "2")]
    kind: u32,
    #[prost(string, tag = "3")]
    uri: String,
    #[prost(string, tag = "4")]
    local: String,
    #[prost(string, tag = "5")]
    prefix: String,
    #[prost(uint32, tag = "6")]
    fragment: u32,
    #[prost(uint64, tag = "7")]
    count: u64,
    #[prost(uint64, tag = "8")]
    bytes: u64,
    #[prost(uint64, tag = "9")]
    tagged: u64,
    #[prost(double, optional, tag = "10")]
    low: Option<f64>,
    #[prost(double, optional, tag = "11")]
    high: Option<f64>,
    #[prost(bytes = "vec", tag = "12")]
    sketch: Vec<u8>,
    /// Set on the root alone.
    #[prost(bool, tag = "13")]
    has_text_index: bool,
}

#[derive(Debug, thiserror::Error)]
#[error("entry {0} of the DataGuide is damaged")]
pub struct BadRecord(pub(crate) usize);

impl Guide {
    /// Whether these paths have the same records in an earlier version of the guide.
    pub fn is_unchanged(&self, earlier: &Guide, paths: Range<usize>) -> bool {
        let is_same = |path| {
            self.fragment(path) == earlier.fragment(path) && self.stats(path) == earlier.stats(path)
        };
        self.has_text_index == earlier.has_text_index
            && paths.map(|path| path as PathId).all(is_same)
    }

    pub fn records(&self, paths: Range<usize>) -> impl Iterator<Item = PathRecord> + '_ {
        (paths.start as PathId..paths.end as PathId).map(|path| {
            let (label, stats) = (self.label(path), self.stats(path));
            PathRecord {
                parent: self.parent(path).unwrap_or(ROOT),
                kind: self.kind(path) as u32,
                uri: label.uri.to_owned(),
                local: label.local.to_owned(),
                prefix: label.prefix.to_owned(),
                fragment: self.fragment(path),
                count: stats.count,
                bytes: stats.bytes,
                tagged: stats.tagged,
                low: stats.values.range().map(|range| range.0),
                high: stats.values.range().map(|range| range.1),
                has_text_index: path == ROOT && self.has_text_index,
                sketch: stats
                    .values
                    .0
                    .as_ref()
                    .map_or(Vec::new(), |summary| summary.sketch.to_vec()),
            }
        })
    }

    pub fn from_records(records: impl IntoIterator<Item = PathRecord>) -> Result<Self, BadRecord> {
        let mut guide = Self::default();
        for (index, record) in records.into_iter().enumerate() {
            let PathRecord { parent, uri, local, prefix, count, bytes, tagged, .. } = record;
            if index > 0 {
                let kind = child_kind(record.kind);
                let kind = kind.filter(|_| (parent as usize) < index).ok_or(BadRecord(index))?;
                if guide.intern(parent, kind, &uri, &local, &prefix) as usize != index {
                    return Err(BadRecord(index));
                }
            }
            guide.has_text_index |= record.has_text_index;
            let range = record.low.zip(record.high);
            let summary = record.sketch.try_into().ok().map(|sketch| Summary { range, sketch });
            let values = ValueStats(summary.map(Box::new));
            guide.assign(index as PathId, record.fragment);
            *guide.stats_mut(index as PathId) = Stats { count, bytes, tagged, values };
        }
        Ok(guide)
    }
}

/// The kind of a path other than the root, by its number.
pub(crate) fn child_kind(number: u32) -> Option<Kind> {
    let kinds = [Kind::Element, Kind::Attribute, Kind::Text, Kind::Comment, Kind::Instruction];
    kinds.into_iter().find(|&kind| kind as u32 == number)
}
