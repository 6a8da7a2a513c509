//! Tests on values during a scan: by index where the block has one, and otherwise by the text.

use std::ops::Range;

use foldhash::HashSet;
use kakera_block::{
    BlockId, Node, escape,
    page::{Column, Hashes, Numbers, value_hash},
};
use kakera_guide::Kind;
use kakera_plan::Test;
use kakera_xpath::Comparison;

use crate::{Result, context::Context, text::TextReader};

pub(crate) enum ValueTest {
    /// For attributes, text and other nodes, which are escaped differently.
    Equals(Box<[Wanted; 3]>),
    Number(Comparison, f64),
    Id,
}

/// Values in their stored form, and their hashes in order.
pub(crate) struct Wanted {
    values: HashSet<Vec<u8>>,
    hashes: Vec<u16>,
}

const KINDS: [Kind; 3] = [Kind::Attribute, Kind::Text, Kind::Comment];

fn for_kind(wanted: &[Wanted; 3], kind: Kind) -> &Wanted {
    &wanted[KINDS.iter().position(|&each| each == kind).unwrap_or(2)]
}

impl ValueTest {
    /// `None` for a test that reads no values.
    pub fn new(test: &Test) -> Option<Self> {
        Some(match test {
            Test::Equals(values) => Self::Equals(Box::new(KINDS.map(|kind| {
                let values: HashSet<_> =
                    values.iter().map(|value| escape::value(kind, value.as_bytes())).collect();
                let mut hashes: Vec<_> = values.iter().map(|value| value_hash(value)).collect();
                hashes.sort_unstable();
                Wanted { values, hashes }
            }))),
            Test::Number(comparison, value) => Self::Number(*comparison, value.0),
            Test::Id => Self::Id,
            Test::MayContain(_) => return None,
        })
    }

    /// Whether the column's index can stand in for reading each value.
    pub fn has_index(&self, column: &Column) -> bool {
        column.hashes_page != 0 && !matches!(self, Self::Id)
    }

    /// Whether a row that the index offers still has to pass `holds`.
    pub fn needs_recheck(&self) -> bool {
        matches!(self, Self::Equals(_))
    }

    /// Appends the rows among `ranges` that the index offers.
    pub fn search(
        &self,
        (block, column, kind): (BlockId, &Column, Kind),
        ranges: &[Range<usize>],
        out: &mut Vec<u32>,
        context: &Context,
    ) -> Result<()> {
        match *self {
            Self::Equals(ref wanted) => {
                let page = context.page::<Hashes>(block, column.hashes_page)?;
                let hashes = column.rows_in(&page.0, column.first_hash)?;
                match for_kind(wanted, kind).hashes[..] {
                    [only] => select(hashes, ranges, out, |hash| hash == only),
                    ref all => select(hashes, ranges, out, |hash| all.binary_search(&hash).is_ok()),
                }
            }
            Self::Number(Comparison::NotEqual, _) if column.numbers_page == 0 => {
                out.extend(ranges.iter().flat_map(|range| range.start as u32..range.end as u32));
            }
            Self::Number(comparison, value) if column.numbers_page != 0 => {
                let possible = match comparison {
                    Comparison::Equal => (column.low..=column.high).contains(&value),
                    Comparison::NotEqual => true,
                    _ => {
                        comparison.holds(column.low, value) || comparison.holds(column.high, value)
                    }
                };
                if possible {
                    let page = context.page::<Numbers>(block, column.numbers_page)?;
                    let numbers = column.rows_in(&page.0, column.first_number)?;
                    select(numbers, ranges, out, |number| comparison.holds(number, value));
                }
            }
            Self::Number(..) | Self::Id => {}
        }
        Ok(())
    }

    /// `tag` is the node's in its column.
    pub fn holds(
        &self,
        node: &Node,
        tag: u32,
        reader: &mut TextReader,
        context: &Context,
    ) -> Result<bool> {
        Ok(match self {
            Self::Id => tag != 0,
            Self::Equals(wanted) => {
                let wanted = for_kind(wanted, context.guide().kind(node.path));
                wanted.values.contains(reader.stored_value(node, context)?)
            }
            Self::Number(comparison, value) => {
                let stored = reader.stored_value(node, context)?;
                let escaped = escape::is_escaped(context.guide().kind(node.path));
                comparison.holds(
                    if escaped {
                        escape::number(stored)
                    } else {
                        kakera_values::parse_number(stored)
                    },
                    *value,
                )
            }
        })
    }
}

/// Tests a chunk at a time with no early exit, which compiles to vector instructions.
#[inline]
fn select<T: Copy>(
    values: &[T],
    ranges: &[Range<usize>],
    out: &mut Vec<u32>,
    passes: impl Fn(T) -> bool,
) {
    const CHUNK: usize = 64;
    for range in ranges {
        for (chunk, first) in
            values[range.clone()].chunks(CHUNK).zip((range.start as u32..).step_by(CHUNK))
        {
            if chunk.iter().fold(false, |any, &value| any | passes(value)) {
                out.extend(
                    chunk
                        .iter()
                        .zip(first..)
                        .filter(|(value, _)| passes(**value))
                        .map(|(_, row)| row),
                );
            }
        }
    }
}
