//! XPath text to a checked syntax tree.

mod ast;

pub use ast::*;
