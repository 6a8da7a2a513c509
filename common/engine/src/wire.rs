//! Tables as they cross a border: varints, with order IDs as differences.

use std::sync::Arc;

use kakera_block::{Damaged, Node, Reader, put_varint};
use kakera_guide::{Guide, stored};

use crate::{
    groups::{Groups, Run},
    table::{Strings, Table},
};

/// The low bits of an order ID, which only a namespace node uses.
const ORDINAL_BITS: u32 = 16;

impl Table {
    pub fn encode(&self) -> Vec<u8> {
        let mut out = Vec::with_capacity(16 + self.weight() / 3);
        let put_all = |out: &mut Vec<u8>, values: Option<&[u32]>| {
            put_varint(out, values.map_or(0, |values| values.len() as u64 + 1));
            values.into_iter().flatten().for_each(|&value| put_varint(out, value.into()));
        };
        match self {
            Self::Nodes(nodes) => {
                out.push(0);
                put_varint(&mut out, nodes.len() as u64);
                let (mut before, mut path) = (0, 0);
                for node in nodes {
                    let start = node.start >> ORDINAL_BITS;
                    put_varint(&mut out, (start - before) << 1 | u64::from(node.path != path));
                    if node.path != path {
                        put_varint(&mut out, node.path.into());
                    }
                    (before, path) = (start, node.path);
                    let is_stored = stored(path) == path;
                    let extent = if is_stored {
                        (node.end >> ORDINAL_BITS) - start
                    } else {
                        node.start & 0xffff
                    };
                    put_varint(&mut out, extent);
                }
            }
            Self::Groups(groups) => {
                out.push(1);
                put_varint(&mut out, groups.runs.len() as u64);
                let mut before = 0;
                for run in &groups.runs {
                    put_varint(&mut out, run.from.wrapping_sub(before).into());
                    put_varint(&mut out, run.len() as u64);
                    before = run.from;
                }
                put_all(&mut out, groups.row_ends.as_deref());
                put_all(&mut out, groups.order.as_deref());
            }
            Self::Booleans(column) => {
                out.push(2);
                out.extend(column.iter().map(|&value| u8::from(value)));
            }
            Self::Numbers(column) => {
                out.push(3);
                out.extend(column.iter().flat_map(|value| value.to_le_bytes()));
            }
            Self::Strings(column) => {
                out.push(4);
                put_varint(&mut out, column.len() as u64);
                (0..column.len()).for_each(|row| put_varint(&mut out, column.at(row).len() as u64));
                out.extend_from_slice(column.text.as_bytes());
            }
        }
        out
    }

    pub fn decode(bytes: &[u8], guide: &Guide) -> Result<Self, Damaged> {
        let mut reader = Reader::new(bytes);
        let optional = |reader: &mut Reader<'_>| -> Result<Option<Vec<u32>>, Damaged> {
            let count = reader.varint()?.checked_sub(1);
            count.map(|count| (0..count).map(|_| reader.small()).collect()).transpose()
        };
        Ok(match reader.array()? {
            [0] => {
                let mut nodes = vec![Node::default(); reader.count()?];
                let (mut at, mut path) = (0_u64, 0);
                for node in &mut nodes {
                    let step = reader.varint()?;
                    if step & 1 == 1 {
                        path = reader.small()?;
                        if !guide.contains(path) {
                            return Err("a node is on an unknown path".into());
                        }
                    }
                    at = at.wrapping_add(step >> 1 << ORDINAL_BITS);
                    let extent = reader.varint()?;
                    let (start, end) = if stored(path) == path {
                        (at, at.wrapping_add(extent << ORDINAL_BITS))
                    } else {
                        (at | extent, (at | extent).wrapping_add(1))
                    };
                    *node = Node { start, end, path, row: 0 };
                }
                Self::Nodes(nodes)
            }
            [1] => {
                let (mut runs, mut from) = (vec![Run::default(); reader.count()?], 0_u32);
                for run in &mut runs {
                    from = from.wrapping_add(reader.small()?);
                    *run = Run { from, to: from.saturating_add(reader.small()?) };
                }
                let (row_ends, order) = (optional(&mut reader)?, optional(&mut reader)?);
                Self::Groups(Groups { runs, row_ends, order: order.map(Arc::from) })
            }
            [2] => Self::Booleans(reader.rest().iter().map(|&byte| byte != 0).collect()),
            [3] => Self::Numbers(
                reader
                    .rest()
                    .as_chunks()
                    .0
                    .iter()
                    .map(|&bytes| f64::from_le_bytes(bytes))
                    .collect(),
            ),
            [4] => {
                let (mut ends, mut end) = (vec![0; reader.count()?], 0_usize);
                for slot in &mut ends {
                    end = end.saturating_add(reader.varint()? as usize);
                    *slot = end;
                }
                let text = str::from_utf8(reader.rest()).map_err(|_| "a string is not UTF-8")?;
                if !ends.iter().all(|&end| text.is_char_boundary(end)) {
                    return Err("strings do not fit their buffer".into());
                }
                Self::Strings(Strings { text: text.to_owned(), ends })
            }
            _ => return Err("a table is of an unknown kind".into()),
        })
    }
}
