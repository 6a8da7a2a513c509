//! Syntax trees to the IR, and its rewrites.

mod distribute;
mod explain;
mod files;
pub mod ir;
mod lower;
mod request;
mod rewrite;
mod show;
pub mod twig;

pub use kakera_functions::Resource;

pub use crate::{
    distribute::{Setting, Use, distribute},
    explain::{explain, explain_expr},
    files::{NamedFile, Reading, named_files},
    ir::{Program, free_vars},
    lower::{KAKERA_NAMESPACE, lower},
    request::{ContextInput, Inputs, Language, Limits, Member, Request, Serialization},
    rewrite::rewrite,
    show::show,
};
