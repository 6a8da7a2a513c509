//! The values of queries: the XQuery data model, its types, and the memory that values hold.
//!
//! Items are counted with `Rc` and stay on one thread. Atomic values, names and types can be
//! shared between threads and serialised, because programs contain them.

mod atomic;
mod build;
mod collation;
mod collections;
mod deep_equal;
mod error;
mod function;
mod item;
pub mod memory;
mod name;
pub mod namespace;
mod node;
mod path;
mod sequence;
#[cfg(test)]
mod tests;
mod tree;
mod types;
mod uri;
pub mod wire;

pub use atomic::*;
pub use build::{
    Attribute, AttributeType, Content, CopyMode, Receiver, Sink, Tag, TreeBuilder, TreeSink,
};
pub use collation::*;
pub use collections::{Array, Map};
pub use deep_equal::{deep_equal, deep_equal_sequences};
pub use error::{Error, Fault, Location, Result, quoted};
pub use function::{Function, Signature};
pub use item::Item;
pub use name::*;
pub use node::Node;
pub use path::{Axis, NodeTest, Path, Step};
pub use sequence::{Items, Sequence, SequenceBuilder};
pub use tree::{Binding, Event, Flow, NodeId, NodeKind, Tree, TreeRef};
pub use types::{ItemType, KindTest, Occurrence, SequenceType, promote};
pub use uri::*;
