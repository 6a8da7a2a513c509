//! Values to bytes.

use std::collections::BTreeMap;

use foldhash::{HashMap, HashSet};

use super::{KINDS, is_small, tag};
use crate::{
    Atomic, AtomicType, Error, Item, Node, QName, Result, Sequence, TreeRef, build::Arena, memory,
};

/// One [`super::Decoder`] must read all that it writes, in the same order.
#[derive(Default)]
pub struct Encoder {
    /// The ranks of the large trees that it has written.
    written: HashSet<u64>,
    /// The trees that the current sequence needs, by rank.
    needed: BTreeMap<u64, TreeRef>,
}

impl Encoder {
    /// Appends a value to `out`.
    pub fn sequence(&mut self, value: &Sequence, out: &mut Vec<u8>) -> Result<()> {
        let start = out.len();
        self.needed.clear();
        self.value(value, 0, out)?;
        let length = out.len() - start;
        if !self.needed.is_empty() {
            while let Some((_, tree)) = self.needed.pop_first() {
                self.tree(&tree, out)?;
            }
            out[start..].rotate_left(length);
        }
        Ok(())
    }

    fn value(&mut self, value: &Sequence, depth: usize, out: &mut Vec<u8>) -> Result<()> {
        memory::check_depth(depth)?;
        if let Some((first, last)) = value.as_range() {
            out.push(tag::RANGE);
            signed(first, out);
            signed(last, out);
            return Ok(());
        }
        if value.len() != 1 {
            out.push(tag::LIST);
            number(value.len() as u64, out);
        }
        value.all(|item| self.item(item, depth, out).map(|()| true)).map(drop)
    }

    fn item(&mut self, item: &Item, depth: usize, out: &mut Vec<u8>) -> Result<()> {
        match item {
            Item::Atomic(value) => atomic(value, out),
            Item::Node(node) => {
                self.node(node, out);
                Ok(())
            }
            Item::Map(map) => {
                out.push(tag::MAP);
                number(map.len() as u64, out);
                map.iter().try_for_each(|(key, value)| {
                    atomic(key, out)?;
                    self.value(value, depth + 1, out)
                })
            }
            Item::Array(array) => {
                memory::check(out.len())?;
                out.push(tag::ARRAY);
                number(array.len() as u64, out);
                array.iter().try_for_each(|member| self.value(member, depth + 1, out))
            }
            Item::Function(_) => Err(Error::limit("a function cannot be written out of memory")),
        }
    }

    fn node(&mut self, node: &Node, out: &mut Vec<u8>) {
        let tree = node.tree();
        if tree.is_stored() {
            out.push(tag::STORED);
            number(tree.rank(), out);
            number(node.id().order, out);
            number(node.id().path.into(), out);
        } else {
            if !self.written.contains(&tree.rank()) {
                self.needed.entry(tree.rank()).or_insert_with(|| tree.clone());
            }
            out.push(tag::CONSTRUCTED);
            number(tree.rank() - TreeRef::FIRST_CONSTRUCTED, out);
        }
        number(node.id().row.into(), out);
    }

    fn tree(&mut self, tree: &TreeRef, out: &mut Vec<u8>) -> Result<()> {
        let arena =
            tree.downcast::<Arena>().ok_or_else(|| Error::bug("an unknown kind of tree"))?;
        if is_small(tree) {
            out.push(tag::SMALL_TREE);
        } else {
            out.push(tag::LARGE_TREE);
            self.written.insert(tree.rank());
        }
        number(tree.rank() - TreeRef::FIRST_CONSTRUCTED, out);
        for property in [&arena.base_uri, &arena.document_uri, &arena.doctype] {
            out.push(property.is_some().into());
            property.iter().for_each(|property| text(property, out));
        }
        rows(arena, out);
        number(arena.bindings.len() as u64, out);
        for (&row, (prefix, uri)) in arena.declarers.iter().zip(&arena.bindings) {
            number(row.into(), out);
            text(prefix, out);
            text(uri, out);
        }
        Ok(())
    }
}

/// Each row is its kind and flags, its name's number, and its size or its value. A name is spelled
/// out where it is first used, and 0 stands for none.
fn rows(arena: &Arena, out: &mut Vec<u8>) {
    let mut names = HashMap::<(&QName, &str), u64>::default();
    number(arena.rows.len() as u64, out);
    for (at, row) in arena.rows.iter().enumerate() {
        let kind = KINDS.iter().position(|&kind| kind == row.kind).unwrap_or_default() as u8;
        out.push(kind | (row.attribute_type as u8) << 3 | u8::from(row.declares) << 5);
        let next = names.len() as u64 + 1;
        let known = row.name.as_ref().map(|it| *names.entry((it, it.prefix())).or_insert(next));
        number(known.unwrap_or(0), out);
        if let Some(name) = row.name.as_ref().filter(|_| known == Some(next)) {
            [name.uri(), name.prefix(), name.local()].iter().for_each(|part| text(part, out));
        }
        if kind < 2 {
            number(u64::from(row.end) - at as u64, out);
        } else {
            text(&row.value, out);
        }
    }
}

fn atomic(value: &Atomic, out: &mut Vec<u8>) -> Result<()> {
    match (value, value.as_i64()) {
        (Atomic::Untyped(value), _) => {
            out.push(tag::UNTYPED);
            text(value, out);
        }
        (Atomic::String(value, AtomicType::String), _) => {
            out.push(tag::STRING);
            text(value, out);
        }
        (Atomic::Integer(_, AtomicType::Integer), Some(value)) => {
            out.push(tag::INTEGER);
            signed(value, out);
        }
        (Atomic::Double(value), _) => {
            out.push(tag::DOUBLE);
            out.extend_from_slice(&value.to_le_bytes());
        }
        _ => {
            out.push(tag::OTHER_ATOMIC);
            postcard::to_io(value, out).map_err(Error::bug)?;
        }
    }
    Ok(())
}

fn text(text: &str, out: &mut Vec<u8>) {
    number(text.len() as u64, out);
    out.extend_from_slice(text.as_bytes());
}

fn signed(value: i64, out: &mut Vec<u8>) {
    number(((value << 1) ^ (value >> 63)) as u64, out);
}

/// Seven bits to a byte, lowest first.
#[inline]
fn number(mut value: u64, out: &mut Vec<u8>) {
    while value >= 0x80 {
        out.push(value as u8 | 0x80);
        value >>= 7;
    }
    out.push(value as u8);
}
