//! Calls: of the program's own functions, of built-in ones, and of function items.

mod builtins;
mod context;
mod declared;
mod items;

use std::fmt::{self, Display};

use kakera_model::QName;

pub(crate) use self::{
    builtins::is_streamed,
    items::{callable, coerce},
};

/// Names an argument in a message, by its index and its function.
struct ArgumentOf<'n>(usize, &'n dyn Display);

/// Names a function in a message.
struct FunctionName<'n>(Option<&'n QName>);

impl Display for ArgumentOf<'_> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "argument {} of {}", self.0 + 1, self.1)
    }
}

impl Display for FunctionName<'_> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.0 {
            Some(name) => name.fmt(out),
            None => out.write_str("the function"),
        }
    }
}
