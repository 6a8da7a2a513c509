//! Runs a program on stored collections, with its scans spread over the fragment nodes.
//!
//! The coordinator evaluates the program. When it meets a `Gather`, it cuts the scan into ranges of
//! segments, and has a node evaluate the operator's body on each. It takes the results in the
//! ranges' order, so they are exactly those of one evaluation over the whole scan.
//!
//! A node declines a range if the body raises an error, needs to spill, or gives a value that cannot
//! be sent. The coordinator then evaluates that range itself, and skips what it already has.
//! A range that moves to another replica resumes in the same way.

mod answer;
mod collections;
mod gather;
mod ranges;
mod render;
mod task;

use std::sync::Arc;

use bytes::Bytes;
use kakera_block::{BlockId, Layout, Position, page::Page};
use kakera_guide::FragmentId;
use kakera_model::{Result, Text};

pub use self::{
    answer::{Answer, Chunk, Format},
    collections::{Collections, Documents},
    task::{Link, serve},
};

/// A collection's number in one query. The collection that is asked is 0.
pub type SourceId = u32;

/// What the process around an evaluation provides. A host that fails keeps the cause, and says
/// `Error::stopped`.
pub trait Host {
    fn layout(&self, source: SourceId) -> Result<Arc<Layout>>;

    fn page(
        &self,
        source: SourceId,
        fragment: FragmentId,
        block: BlockId,
        number: u32,
    ) -> Result<Page>;

    /// The URI of the document that starts here.
    fn document_uri(&self, source: SourceId, start: Position) -> Result<Option<Text>>;

    /// Only a coordinator has one.
    fn cluster(&self) -> Option<&dyn Cluster>;
}

/// The catalog and the fragment nodes.
pub trait Cluster {
    /// What `doc(name)` means, as a document's place in load order.
    fn find_document(&self, name: &str) -> Result<Option<(SourceId, usize)>>;

    /// What `collection(name)` means.
    fn find_collection(&self, name: &str) -> Result<Option<(SourceId, Documents)>>;

    /// Starts the ranges, a few at a time. Dropping the replies cancels the work.
    fn scatter(&self, work: Scatter) -> Result<Box<dyn Replies + '_>>;
}

/// One run of a `Gather`, encoded for the nodes.
pub struct Scatter {
    pub source: SourceId,
    /// The fragment that the work is expected to read most of.
    pub fragment: FragmentId,
    pub task: Bytes,
    pub ranges: Vec<Bytes>,
}

/// The replies to each range in turn.
pub trait Replies {
    fn next(&mut self) -> Result<Reply>;
}

pub enum Reply {
    /// So many items, encoded.
    Items(u64, Bytes),
    /// A part of the query's own answer.
    Answer(Chunk),
    /// The range is finished.
    Done,
    Declined,
}

impl Reply {
    /// How much a later attempt at the range must skip because of this reply: items, or bytes of
    /// the answer.
    pub fn progress(&self) -> u64 {
        match self {
            Self::Items(count, _) => *count,
            Self::Answer(chunk) => chunk.data.len() as u64,
            Self::Done | Self::Declined => 0,
        }
    }
}
