//! Syntax trees to the IR, and its rewrites.

pub mod ir;
mod lower;
mod request;
mod show;

pub use crate::{
    ir::{Program, free_vars},
    lower::{KAKERA_NAMESPACE, lower, resolve_location},
    request::{ContextInput, Inputs, Language, Limits, Member, Request},
    show::show,
};
