//! The evaluator: runs a subquery's operators over whatever blocks a [`Source`] has.
//!
//! It is synchronous and knows no sockets. Fragment nodes run it over their stores, and the
//! coordinator over nothing but the tables that it is sent.

mod columns;
mod compare;
mod context;
mod emit;
mod evaluation;
mod extents;
mod extract;
mod groups;
mod join;
mod merge;
mod names;
mod operator;
mod output;
mod read;
mod resume;
mod scalar;
mod scan;
mod sets;
mod strings;
mod table;
mod text;
mod text_index;
mod value_test;
mod vector;
mod windows;
mod wire;

use kakera_block::{BlockId, Damaged, page::Page, search};

pub use crate::{
    context::{Cancel, Limits},
    emit::Emitter,
    evaluation::{Evaluation, Progress},
    extract::{Extract, ExtractKey, Extracts},
    merge::Merger,
    output::{Chunk, Rows},
    resume::Resume,
};

/// Where decoded pages come from.
pub trait Source: Send + Sync {
    fn page(&self, block: BlockId, number: u32) -> Result<Page>;

    /// Where to keep what is derived from the pages, which makes later scans quicker.
    fn extracts(&self) -> Option<&dyn Extracts> {
        None
    }
}

/// A source for a site that holds no fragment.
pub struct NoBlocks;

impl Source for NoBlocks {
    fn page(&self, _: BlockId, _: u32) -> Result<Page> {
        Err(Error::Protocol("an operator that reads blocks was placed where there are none"))
    }
}

pub type Result<T> = std::result::Result<T, Error>;

#[derive(Debug, Clone, PartialEq, thiserror::Error)]
pub enum Error {
    /// The query is at fault, in a way that shows only when it runs.
    #[error("{0}")]
    Query(Box<str>),
    #[error("the query needs more than {0} bytes of memory (limit: --max-query-memory)")]
    Memory(u64),
    #[error("{0}")]
    Damaged(Box<str>),
    #[error("the query was cancelled")]
    Cancelled,
    /// The time slice ran out. [`Evaluation`] turns this into [`Progress::Paused`].
    #[error("the time slice ran out")]
    OutOfTime,
    /// A peer sent something that no planner makes.
    #[error("{0}")]
    Protocol(&'static str),
}

impl From<Damaged> for Error {
    #[cold]
    fn from(damaged: Damaged) -> Self {
        Self::Damaged(damaged.0.into())
    }
}
