//! Tables as they cross a border.

use std::sync::Arc;

use kakera_block::{Damaged, Node, Reader, offset_of, position, put_varint, rank_of};
use kakera_guide::{Guide, stored};

use crate::{
    groups::{Groups, Run},
    table::{Strings, Table},
};

/// A node's start and end in its segment, at 24 bits each.
const NODE_BYTES: usize = 6;

/// Nodes go in runs that share a segment and a path: the path, the count, the rank, and then the
/// offsets at a fixed width, which is several times quicker than varints. A count of 0 is one
/// node in full, for a namespace node or one that spans segments.
fn encode_nodes(nodes: &[Node], out: &mut Vec<u8>) {
    put_varint(out, nodes.len() as u64);
    let mut rest = nodes;
    while let Some(first) = rest.first() {
        let rank = rank_of(first.start);
        let fits = |node: &&Node| node.path == first.path && rank_of(node.end) == rank;
        let count =
            if stored(first.path) == first.path { rest.iter().take_while(fits).count() } else { 0 };
        [first.path.into(), count as u64].into_iter().for_each(|field| put_varint(out, field));
        if count == 0 {
            [first.start, first.end].into_iter().for_each(|field| put_varint(out, field));
        } else {
            put_varint(out, rank as u64);
            let at = out.len();
            out.resize(at + count * NODE_BYTES, 0);
            for (slot, node) in out[at..].as_chunks_mut::<NODE_BYTES>().0.iter_mut().zip(rest) {
                let offsets =
                    u64::from(offset_of(node.start)) | u64::from(offset_of(node.end)) << 24;
                slot.copy_from_slice(&offsets.to_le_bytes()[..NODE_BYTES]);
            }
        }
        rest = &rest[count.max(1)..];
    }
}

fn decode_nodes(reader: &mut Reader<'_>, guide: &Guide) -> Result<Vec<Node>, Damaged> {
    let mut nodes = Vec::with_capacity(reader.count()?);
    while !reader.rest().is_empty() {
        let (path, count) = (reader.small()?, reader.count()?);
        if !guide.contains(path) {
            return Err("a node is on an unknown path".into());
        }
        if count == 0 {
            nodes.push(Node { start: reader.varint()?, end: reader.varint()?, path, row: 0 });
            continue;
        }
        let rank = reader.small()? as usize;
        let run = reader.bytes(count * NODE_BYTES)?.as_chunks().0.iter();
        nodes.extend(run.map(|&[a, b, c, d, e, f]| {
            let (start, end) = (u32::from_le_bytes([a, b, c, 0]), u32::from_le_bytes([d, e, f, 0]));
            Node { start: position(rank, start), end: position(rank, end), path, row: 0 }
        }));
    }
    Ok(nodes)
}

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
                encode_nodes(nodes, &mut out);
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
            [0] => Self::Nodes(decode_nodes(&mut reader, guide)?),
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
