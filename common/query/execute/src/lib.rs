//! The executor: runs a program's IR, in whichever process has the data.
//!
//! Evaluation pushes. An operator hands each item to a sink as soon as it has it, and stops when
//! the sink says so. Only sorts, groupings and joins hold their input, and they spill it to
//! temporary files when memory is short.
//!
//! Nothing here opens a socket or starts a thread. An [`Evaluator`] must be made and used on a
//! thread whose stack has [`STACK_BYTES`], inside `memory::within`.

mod compare;
mod construct;
mod control;
mod deferred;
mod documents;
mod environment;
mod evaluator;
pub mod exchange;
mod filter;
mod flwor;
mod frame;
mod functions;
mod globals;
mod join;
mod lookup;
mod memo;
mod node_order;
mod operators;
mod paths;
mod reduce;
mod spill;
pub mod stored;
#[cfg(test)]
mod tests;
mod types;
pub mod update;

pub use crate::{
    environment::{Database, Environment, Output},
    evaluator::{Evaluator, Sink},
    frame::Frame,
    spill::SpillFolder,
};

pub const STACK_BYTES: usize = 256 << 20;
