//! Syntax trees to the IR, and its rewrites.

mod distribute;
mod files;
pub mod ir;
mod lower;
mod request;
mod show;
pub mod twig;

pub use kakera_functions::Resource;

pub use crate::{
    distribute::{Setting, Use, count_items, distribute},
    files::{NamedFile, Reading, named_files},
    ir::{Program, free_vars},
    lower::{KAKERA_NAMESPACE, lower},
    request::{ContextInput, Inputs, Language, Limits, Member, Request, Serialization},
    show::show,
};
