//! Syntax trees to the IR, and its rewrites.

pub mod ir;
mod request;
mod show;

use kakera_model::{Error, Result};

pub use crate::{
    ir::{Program, free_vars},
    request::{ContextInput, Inputs, Language, Limits, Member, Request},
    show::show,
};

/// Parses and checks a query, with the modules that it imports. The message of an error already
/// shows its place.
pub fn lower(_request: &Request<'_>) -> Result<Program> {
    Err(Error::unsupported("nothing is lowered yet"))
}
