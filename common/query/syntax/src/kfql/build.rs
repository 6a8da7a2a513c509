//! Short ways to write the parts of a syntax tree.

use kakera_model::{Axis, Comparison, namespace};

use crate::ast::{Clause, Expr, Kind, Name, NameTest, NodeTest, Operator, Variable};

pub fn literal(text: &str) -> Expr {
    Expr::string(text, 0)
}

pub fn integer(number: i64) -> Expr {
    Kind::Literal(number.into()).at(0)
}

pub fn sequence(members: impl Into<Vec<Expr>>) -> Expr {
    Kind::Sequence(members.into()).at(0)
}

/// One of the translation's own names. They are in `local:`, where a query's cannot be.
pub fn own(local: &str) -> Name {
    Name::expanded(namespace::LOCAL, "local", local)
}

pub fn read(name: &Name) -> Expr {
    Kind::Variable(name.clone()).at(0)
}

pub fn untyped(name: &Name) -> Variable {
    Variable { name: name.clone(), declared: None }
}

pub fn bind(name: &Name, value: Expr) -> Clause {
    Clause::Let(untyped(name), value)
}

pub fn each(name: &Name, input: Expr) -> Clause {
    Clause::For { variable: untyped(name), position: None, allows_empty: false, input }
}

/// A call of a standard function.
pub fn call<const N: usize>(local: &str, arguments: [Expr; N]) -> Expr {
    Kind::Call(Name::local(local, 0).into(), arguments.map(Some).into()).at(0)
}

pub fn string(value: Expr) -> Expr {
    call("string", [value])
}

pub fn compare(left: Expr, how: Comparison, right: Expr) -> Expr {
    Expr::binary(Operator::General(how), left, right, 0)
}

pub fn filter(input: Expr, predicate: Expr) -> Expr {
    Kind::Filter(input.into(), predicate.into()).at(0)
}

/// `from/axis::test[predicate]`.
pub fn step(from: Expr, axis: Axis, test: NameTest, predicate: Option<Expr>) -> Expr {
    let step = Kind::Step(axis, NodeTest::Name(test).into(), predicate.into_iter().collect());
    Expr::binary(Operator::Path, from, step.at(0), 0)
}

/// `from/axis::node()`.
pub fn along(from: Expr, axis: Axis) -> Expr {
    Expr::binary(Operator::Path, from, Expr::any_node(axis, 0), 0)
}
