//! Builds the queries that labels and validation ask.

use kakera_guide::{Guide, Kind, PathId, ROOT};
use kakera_xpath::{Axis, Comparison, Expr, Function, NodeTest, Start, Step};

/// Every node on a stored path.
pub fn nodes_on(guide: &Guide, path: PathId) -> Expr {
    Expr::Path(Start::Root, steps_to(guide, path))
}

pub(crate) fn steps_to(guide: &Guide, path: PathId) -> Vec<Step> {
    let line = std::iter::once(path).chain(guide.ancestors(path)).filter(|&path| path != ROOT);
    let mut steps: Vec<_> = line.map(|path| last_step(guide, path)).collect();
    steps.reverse();
    steps
}

pub(crate) fn last_step(guide: &Guide, path: PathId) -> Step {
    let label = guide.label(path);
    let name = || NodeTest::Name { uri: label.uri.into(), local: label.local.into() };
    match guide.kind(path) {
        Kind::Attribute => step(Axis::Attribute, name()),
        Kind::Text => step(Axis::Child, NodeTest::Text),
        Kind::Comment => step(Axis::Child, NodeTest::Comment),
        Kind::Instruction => step(Axis::Child, NodeTest::Instruction(Some(label.local.into()))),
        _ => step(Axis::Child, name()),
    }
}

pub(crate) fn step(axis: Axis, test: NodeTest) -> Step {
    Step { axis, test, predicates: Vec::new() }
}

/// `.`
pub(crate) fn itself() -> Expr {
    Expr::Path(Start::Context, vec![step(Axis::Itself, NodeTest::Node)])
}

pub(crate) fn equals(left: Expr, text: &str) -> Expr {
    Expr::Compare(Comparison::Equal, Box::new(left), Box::new(Expr::Literal(text.into())))
}

pub(crate) fn is_named(name: &str) -> Expr {
    equals(Expr::Call(Function::Name, vec![itself()]), name)
}

/// Joins operands with an operator that needs two or more. `None` if there are none.
pub(crate) fn joined(operator: fn(Vec<Expr>) -> Expr, mut operands: Vec<Expr>) -> Option<Expr> {
    if operands.len() > 1 { Some(operator(operands)) } else { operands.pop() }
}
