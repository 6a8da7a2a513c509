//! The stored form of documents.
//!
//! A [`Builder`] serialises XML events into segments and keeps them in a [`Spool`]. Once every
//! path has a fragment, [`cut`] turns each segment into one block a fragment, and [`join`] undoes
//! that. A [`Layout`] ranks a snapshot's segments, which gives every node its order ID. A [`Replay`]
//! reads segments back as nodes, so that an update can build them again.

mod builder;
mod codec;
mod cut;
mod document;
pub mod escape;
mod join;
mod layout;
pub mod page;
mod position;
mod replay;
mod scope;
pub mod search;
mod segment;
mod spool;

pub use builder::{BuildOptions, Builder, MOST_PROLOG_BYTES};
pub use codec::{Reader, append_start, put_varint};
pub use cut::{Block, Cut, cut};
pub use document::{BadPattern, DocumentRecord, forget_fingerprints};
pub use join::{join, join_text};
pub use layout::{BlockId, BlockRecord, Layout, SegmentRecord};
pub use position::{Node, Position, offset_of, position, rank_of};
pub use replay::{Event, Replay, StoredAttribute, Tag};
pub use scope::Scopes;
pub use segment::{OPEN, RawNode, RawSegment};
pub use spool::{Medium, Spool};

/// Stored bytes that are not what was written.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct Damaged(pub String);

impl From<&str> for Damaged {
    fn from(cause: &str) -> Self {
        Self(cause.to_owned())
    }
}

impl From<prost::DecodeError> for Damaged {
    fn from(error: prost::DecodeError) -> Self {
        Self(error.to_string())
    }
}

#[cfg(test)]
mod tests;
