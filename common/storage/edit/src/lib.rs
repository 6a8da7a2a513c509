//! Changes to stored segments, with the meaning that XQuery Update gives them.
//!
//! Each [`Change`] is an action and the nodes that it is for. [`rewrite`] checks a transaction's
//! changes against one another (`pending`), finds the runs of segments that they touch (`regions`),
//! and replays those into a builder with the changes made on the way (`editor`).

mod action;
mod computed;
mod content;
mod editor;
mod pending;
mod regions;
mod rewrite;

use std::io;

pub use action::{Action, Change, Place, Values};
pub use computed::NewNodes;
pub use content::Syntax;
pub use regions::absorb;
pub use rewrite::{Options, Rewritten, Splice, rewrite};

#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// The changes are wrong, or wrong for their targets.
    #[error("{0}")]
    Invalid(String),
    #[error("{0}")]
    Limit(String),
    #[error("cannot write the update's temporary file: {0}")]
    Spool(#[from] io::Error),
    /// A stored segment could not be read.
    #[error(transparent)]
    Source(Box<dyn std::error::Error + Send + Sync>),
}

impl From<kakera_xml::Refusal> for Error {
    fn from(refusal: kakera_xml::Refusal) -> Self {
        Self::Limit(refusal.0)
    }
}

type Result<T, E = Error> = std::result::Result<T, E>;
