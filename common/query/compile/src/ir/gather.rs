//! The operators that spread a scan over the fragment nodes.

use kakera_model::{Comparison, Path};
use serde::{Deserialize, Serialize};

use super::{Expr, Op, Var};

/// Means `let $var := Select(source, path) return body`, where the body gives for any split of
/// those nodes the concatenation of what it gives for the parts, or parts of a result that the
/// operators above it combine. So the body can run on one range of segments at a time.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Gather {
    /// Tells it from the program's others.
    pub number: u32,
    pub source: Expr,
    /// Downward. With no steps it selects the source's own items.
    pub path: Path,
    pub probe: Option<Probe>,
    /// What the body needs of other scans. The coordinator works these out first.
    pub invariants: Vec<(Var, Expr)>,
    pub var: Var,
    pub body: Expr,
    /// The variables and globals whose values the body is sent.
    pub captured: Vec<Var>,
    pub globals: Vec<u32>,
    /// The body sorts nodes into document order, so a node must stay with those inside it.
    pub keeps_nested: bool,
    pub gives: Gathered,
}

/// The body keeps only nodes for which `path` compares so with `value`, which an index can test.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Probe {
    pub path: Path,
    pub comparison: Comparison,
    pub value: Expr,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum Gathered {
    Items,
    /// Items whose identity does not matter, so that constructed nodes can be sent.
    Copies,
    /// The next part of the query's answer, which the nodes write and the coordinator passes on.
    Answer,
}

/// What `Op::Render` makes of a node that is not too large.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum Rendering {
    /// The string that the answer will have for it.
    Answer,
    Copy,
}

impl Expr {
    /// The operand that all of an operator's items come from, if it has one.
    pub fn subset_of(&self) -> Option<&Expr> {
        match &self.op {
            Op::Nodes(input)
            | Op::DocumentOrder(input)
            | Op::MergeOrder(input)
            | Op::Memo(input)
            | Op::Treat(input, ..)
            | Op::Pick(input, _)
            | Op::Slice { input, .. }
            | Op::Filter { input, .. } => Some(input),
            Op::Join(join) => Some(&join.input),
            _ => None,
        }
    }
}
