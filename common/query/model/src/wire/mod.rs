//! The compact form in which values cross processes, or wait in a file.
//!
//! A stored node is its tree's rank and its ID. A constructed tree is written before the first
//! sequence that refers to it. A large one is written once for each encoder, and the decoder keeps
//! it. A small one is written again with each sequence, so that neither side has to hold it.

mod decode;
mod encode;

pub use decode::Decoder;
pub use encode::Encoder;

use crate::{Item, NodeKind, Sequence, TreeRef, build::Arena};

/// A tree with at most so many nodes, and this little weight, is small.
const SMALL_ROWS: usize = 64;
const SMALL_BYTES: usize = 8 << 10;

/// The byte that starts each value.
mod tag {
    pub const UNTYPED: u8 = 0;
    pub const STRING: u8 = 1;
    pub const INTEGER: u8 = 2;
    pub const DOUBLE: u8 = 3;
    pub const OTHER_ATOMIC: u8 = 4;
    pub const STORED: u8 = 5;
    pub const CONSTRUCTED: u8 = 6;
    pub const MAP: u8 = 7;
    pub const ARRAY: u8 = 8;
    /// A sequence of other than one item.
    pub const LIST: u8 = 9;
    pub const RANGE: u8 = 10;
    pub const SMALL_TREE: u8 = 11;
    pub const LARGE_TREE: u8 = 12;
}

/// A kind is written as its position here.
const KINDS: [NodeKind; 7] = [
    NodeKind::Document,
    NodeKind::Element,
    NodeKind::Attribute,
    NodeKind::Text,
    NodeKind::Comment,
    NodeKind::Instruction,
    NodeKind::Namespace,
];

/// Whether a tree is constructed, and small enough to be written again with each value.
pub fn is_small(tree: &TreeRef) -> bool {
    tree.downcast::<Arena>()
        .is_some_and(|arena| arena.rows.len() <= SMALL_ROWS && arena.charge.bytes() <= SMALL_BYTES)
}

/// Whether a value can be encoded: it holds no function, and does not nest too deeply.
pub fn is_portable(value: &Sequence) -> bool {
    is_portable_at(value, 0)
}

fn is_portable_at(value: &Sequence, depth: usize) -> bool {
    let is_portable = |item: &Item| {
        Ok(match item {
            Item::Atomic(_) | Item::Node(_) => true,
            Item::Map(map) => map.iter().all(|(_, value)| is_portable_at(value, depth + 1)),
            Item::Array(array) => array.iter().all(|member| is_portable_at(member, depth + 1)),
            Item::Function(_) => false,
        })
    };
    depth <= crate::memory::MAX_DEPTH
        && (value.as_range().is_some() || value.all(is_portable).unwrap_or(false))
}
