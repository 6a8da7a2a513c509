//! Maps and arrays. Both are persistent: a changed copy shares most of its memory with the original.

mod array;
mod map;
mod trie;

pub use array::Array;
pub use map::Map;
