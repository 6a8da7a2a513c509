//! Query text to syntax trees: XQuery 3.1 with XQuery Update 3.0, and KF-QL.
//!
//! A tree holds names as they are written. What they mean, and every rule that needs more than the
//! grammar, is the compiler's business. No tree is deeper than its [`Limits`] allow.

pub mod ast;
mod kfql;
mod parser;

use kakera_model::{Error, Result};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Limits {
    /// The length of one module, in bytes.
    pub length: usize,
    /// The depth of the tree, and of parentheses.
    pub nesting: usize,
}

impl Default for Limits {
    fn default() -> Self {
        Self { length: 1 << 20, nesting: 256 }
    }
}

/// The text that [`parse`] takes, and that its offsets refer to: with no byte order mark, and
/// with line feeds for line ends.
pub fn normalize(text: &str) -> String {
    text.trim_start_matches('\u{feff}').replace("\r\n", "\n").replace('\r', "\n")
}

/// Reads a main or library module of XQuery. Errors are located in the module of this number.
pub fn parse(text: &str, module: u32, limits: Limits) -> Result<ast::Module> {
    check_length(text, limits)?;
    parser::parse(text, module, limits)
}

/// Reads a KF-QL query. Its tree has no places.
pub fn parse_kfql(text: &str, limits: Limits) -> Result<ast::Module> {
    check_length(text, limits)?;
    kfql::translate(text.trim_start_matches('\u{feff}'), limits)
}

fn check_length(text: &str, limits: Limits) -> Result<()> {
    let most = limits.length.min(u32::MAX as usize);
    if text.len() > most {
        let cause = format!("the query is longer than {most} bytes (--max-query-length)");
        return Err(Error::limit(cause));
    }
    Ok(())
}
