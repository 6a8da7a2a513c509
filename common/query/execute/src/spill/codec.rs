//! Rows as bytes. A value is written in the model's wire form, unless that cannot say it or would
//! copy something large that is in memory anyway. Such a value stays, and the file refers to it.

use foldhash::HashMap;
use kakera_model::{
    Item, Node, NodeId, Result, Sequence, SequenceBuilder, TreeRef,
    memory::Charge,
    wire::{self, Decoder, Encoder},
};

use super::{Row, file::damaged};
use crate::deferred::{self, defer, deferred_in};

const WIRE: u8 = 0;
const KEPT_VALUE: u8 = 1;
const NODE_OF_KEPT_TREE: u8 = 2;
const LIST: u8 = 3;
const ERROR: u8 = 4;

/// A longer sequence that comes in row after row is kept, and not written each time.
const LONGEST_REPEATED: usize = 64;
const MOST_NESTING: usize = 64;

#[derive(Default)]
pub(super) struct Codec {
    encoder: Encoder,
    /// The encoder remembers having written a tree, which a reader of one row would not have seen.
    is_encoder_used: bool,
    trees: HashMap<u64, TreeRef>,
    kept: Vec<Sequence>,
    last_long: Sequence,
    charge: Charge,
}

impl Codec {
    pub fn write_row(&mut self, row: &Row, out: &mut Vec<u8>) -> Result<()> {
        write_number(row.keys.len() as u64, out);
        for key in &row.keys {
            self.encoder.sequence(&key.clone().into(), out)?;
        }
        row.values.iter().try_for_each(|value| self.write_value(value, out))
    }

    fn write_value(&mut self, value: &Sequence, out: &mut Vec<u8>) -> Result<()> {
        let is_long = value.len() > LONGEST_REPEATED && value.as_range().is_none();
        if is_long && std::mem::replace(&mut self.last_long, value.clone()).is_same(value) {
            return self.keep(value, out);
        }
        if self.is_worth_writing(value, 0)? {
            out.push(WIRE);
            self.encoder.sequence(value, out)?;
            if std::mem::take(&mut self.is_encoder_used) {
                self.encoder = Encoder::default();
            }
            return Ok(());
        }
        match value.single() {
            Some(Item::Node(node)) => self.write_reference(node, out),
            Some(_) if let Some(error) = deferred_in(value) => {
                out.push(ERROR);
                self.write_value(&deferred::to_parts(error), out)?;
            }
            Some(_) => return self.keep(value, out),
            None => {
                out.push(LIST);
                write_number(value.len() as u64, out);
                value.iter().try_for_each(|item| self.write_value(&item.into(), out))?;
            }
        }
        Ok(())
    }

    /// Also notes the stored trees that reading the value will need.
    fn is_worth_writing(&mut self, value: &Sequence, depth: usize) -> Result<bool> {
        if value.as_range().is_some() {
            return Ok(true);
        }
        value.all(|item| match item {
            Item::Atomic(_) => Ok(true),
            Item::Node(node) if node.tree().is_stored() => {
                self.keep_tree(node.tree());
                Ok(true)
            }
            Item::Node(node) => {
                self.is_encoder_used = true;
                Ok(!node.tree().is_shared() || wire::is_small(node.tree()))
            }
            Item::Map(map) => self.are_worth_writing(&mut map.iter().map(|entry| entry.1), depth),
            Item::Array(array) => self.are_worth_writing(&mut array.iter(), depth),
            Item::Function(_) => Ok(false),
        })
    }

    fn are_worth_writing(
        &mut self,
        members: &mut dyn Iterator<Item = &Sequence>,
        depth: usize,
    ) -> Result<bool> {
        for member in members {
            if depth == MOST_NESTING || !self.is_worth_writing(member, depth + 1)? {
                return Ok(false);
            }
        }
        Ok(true)
    }

    fn keep(&mut self, value: &Sequence, out: &mut Vec<u8>) -> Result<()> {
        if !self.kept.last().is_some_and(|last| last.is_same(value)) {
            self.charge.grow(size_of::<Sequence>())?;
            self.kept.push(value.clone());
        }
        out.push(KEPT_VALUE);
        write_number(self.kept.len() as u64 - 1, out);
        Ok(())
    }

    fn keep_tree(&mut self, tree: &TreeRef) {
        self.trees.entry(tree.rank()).or_insert_with(|| tree.clone());
    }

    fn write_reference(&mut self, node: &Node, out: &mut Vec<u8>) {
        self.keep_tree(node.tree());
        out.push(NODE_OF_KEPT_TREE);
        let NodeId { order, path, row } = node.id();
        for number in [node.tree().rank(), order, path.into(), row.into()] {
            write_number(number, out);
        }
    }

    /// Replaces the row's contents.
    pub fn read_row(&self, mut bytes: &[u8], row: &mut Row) -> Result<()> {
        row.clear();
        let tree = |rank| self.tree(rank);
        let mut decoder = Decoder::local(&tree);
        for _ in 0..read_number(&mut bytes)? {
            row.keys.push(match decoder.sequence(&mut bytes)?.into_single() {
                Ok(Item::Atomic(key)) => Some(key),
                _ => None,
            });
        }
        while !bytes.is_empty() {
            row.values.push(self.read_value(&mut bytes, &mut decoder)?);
        }
        Ok(())
    }

    fn read_value(&self, bytes: &mut &[u8], decoder: &mut Decoder<'_>) -> Result<Sequence> {
        match *bytes.split_off_first().ok_or_else(damaged)? {
            WIRE => decoder.sequence(bytes),
            KEPT_VALUE => self.kept.get(read_number(bytes)? as usize).cloned().ok_or_else(damaged),
            NODE_OF_KEPT_TREE => {
                let tree = self.tree(read_number(bytes)?)?;
                let order = read_number(bytes)?;
                let path = read_number(bytes)? as u32;
                let row = read_number(bytes)? as u32;
                Ok(tree.node(NodeId { order, path, row }).into())
            }
            ERROR => {
                defer(deferred::from_parts(&self.read_value(bytes, decoder)?).ok_or_else(damaged)?)
            }
            LIST => {
                let mut items = SequenceBuilder::default();
                for _ in 0..read_number(bytes)? {
                    items.extend(self.read_value(bytes, decoder)?)?;
                }
                Ok(items.finish())
            }
            _ => Err(damaged()),
        }
    }

    fn tree(&self, rank: u64) -> Result<TreeRef> {
        self.trees.get(&rank).cloned().ok_or_else(damaged)
    }
}

fn write_number(number: u64, out: &mut Vec<u8>) {
    // Writing to a vector cannot fail.
    let _ = postcard::to_io(&number, out);
}

fn read_number(bytes: &mut &[u8]) -> Result<u64> {
    let (number, rest) = postcard::take_from_bytes(bytes).map_err(|_| damaged())?;
    *bytes = rest;
    Ok(number)
}
