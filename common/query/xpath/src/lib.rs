//! XPath text to a checked syntax tree.

mod advice;
mod ast;
mod display;
mod error;
mod lexer;
mod names;
mod parser;
#[cfg(test)]
mod tests;
mod uses;
mod walk;

use std::collections::BTreeMap;

pub use ast::*;
pub use error::{Error, ErrorKind};
pub use parser::{parameters, parse};
pub use uses::{Uses, conjuncts, is_positional, split_predicates};

/// What a query's prefixes and variables stand for.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Bindings {
    /// URIs by prefix. `xml` is built in, and cannot be rebound.
    pub namespaces: BTreeMap<String, String>,
    /// The namespace of element names that have no prefix. Empty means none.
    pub default_namespace: String,
    /// Values by name, as written after the `$`.
    pub variables: BTreeMap<String, Value>,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Value {
    String(String),
    Number(f64),
    Boolean(bool),
}

#[derive(Clone, Debug)]
pub struct Limits {
    /// The query's length in bytes.
    pub length: usize,
    /// The depth of the tree, and of parentheses. `1 + 2 + 3` is three deep; lists of steps,
    /// predicates, arguments, `or`, `and` and `|` add one level however long they are. Every pass
    /// over the tree recurses, so a higher limit needs larger stacks.
    pub nesting: usize,
}

impl Default for Limits {
    fn default() -> Self {
        Self { length: 1 << 20, nesting: 256 }
    }
}

const XML_NAMESPACE: &str = "http://www.w3.org/XML/1998/namespace";
