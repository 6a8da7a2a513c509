//! Facts about expressions that need no data.

use kakera_xpath::{Axis, Comparison, Expr, Function, NodeTest, Start, Step, Type};

pub(crate) use kakera_xpath::{Uses, conjuncts, is_positional, split_predicates};

use crate::{Number, Test};

#[derive(Debug, Clone, PartialEq)]
pub enum Constant {
    Number(f64),
    String(String),
}

impl Constant {
    pub fn of(expr: &Expr) -> Option<Self> {
        let number = |expr| Self::of(expr).map(|constant| constant.number());
        Some(match expr {
            Expr::Literal(text) => Self::String(text.clone()),
            Expr::Number(value) => Self::Number(*value),
            Expr::Negate(inner) => Self::Number(-number(inner)?),
            Expr::Arithmetic(operator, left, right) => {
                Self::Number(operator.apply(number(left)?, number(right)?))
            }
            Expr::Call(Function::Number, arguments) => Self::Number(number(arguments.first()?)?),
            _ => return None,
        })
    }

    pub fn number(&self) -> f64 {
        match self {
            Self::Number(value) => *value,
            Self::String(text) => kakera_values::parse_number(text.as_bytes()),
        }
    }
}

/// A node-set compared with a constant: true if any node's value compares so.
pub struct ValueConstraint<'a> {
    pub nodes: &'a Expr,
    pub comparison: Comparison,
    /// A string only when values are compared as strings.
    pub constant: Constant,
}

impl<'a> ValueConstraint<'a> {
    pub fn of(expr: &'a Expr) -> Option<Self> {
        let Expr::Compare(comparison, left, right) = expr else { return None };
        let (nodes, comparison, other) = match (left.value_type(), right.value_type()) {
            (Type::Nodes, _) => (left, *comparison, right),
            (_, Type::Nodes) => (right, comparison.flipped(), left),
            _ => return None,
        };
        let constant = Constant::of(other)?;
        let constant =
            if comparison.is_equality() { constant } else { Constant::Number(constant.number()) };
        Some(Self { nodes, comparison, constant })
    }

    /// The same comparison as a test of a scan, unless it is `!=` between strings.
    pub fn test(&self) -> Option<Test> {
        match (&self.constant, self.comparison) {
            (Constant::Number(value), comparison) => Some(Test::Number(comparison, Number(*value))),
            (Constant::String(text), Comparison::Equal) => Some(Test::Equals(vec![text.clone()])),
            _ => None,
        }
    }

    pub fn holds_for_empty(&self) -> bool {
        match &self.constant {
            Constant::Number(value) => self.comparison.holds(f64::NAN, *value),
            Constant::String(text) => self.comparison.holds("", text),
        }
    }

    /// The same comparison, of the context node.
    pub fn on_context(&self) -> Expr {
        let constant = match &self.constant {
            Constant::Number(value) => Expr::Number(*value),
            Constant::String(text) => Expr::Literal(text.clone()),
        };
        Expr::Compare(self.comparison, Box::new(context_node()), Box::new(constant))
    }
}

pub(crate) fn bare_step(axis: Axis, test: NodeTest) -> Step {
    Step { axis, test, predicates: Vec::new() }
}

pub(crate) fn context_node() -> Expr {
    Expr::Path(Start::Context, Vec::new())
}

pub(crate) fn is_context_node(expr: &Expr) -> bool {
    let stays = |step: &Step| step.is_any(Axis::Itself);
    matches!(expr, Expr::Path(Start::Context, steps) if steps.iter().all(stays))
}

pub(crate) fn with_step(nodes: &Expr, step: Step) -> Expr {
    match nodes.clone() {
        Expr::Path(start, mut steps) => {
            steps.push(step);
            Expr::Path(start, steps)
        }
        other => Expr::Path(Start::Nodes(Box::new(other)), vec![step]),
    }
}

/// `predicate` must not be positional.
pub(crate) fn with_predicate(mut nodes: Expr, predicate: Expr) -> Expr {
    if let Expr::Path(_, steps) = &mut nodes
        && let Some(last) = steps.last_mut()
    {
        last.predicates.push(predicate);
        return nodes;
    }
    Expr::Filter(Box::new(nodes), vec![predicate])
}

/// The steps of a path, or of each path in a union.
pub(crate) fn outermost_paths(query: &Expr) -> Vec<&[Step]> {
    match query {
        Expr::Path(_, steps) => vec![steps],
        Expr::Union(all) => all.iter().flat_map(outermost_paths).collect(),
        _ => Vec::new(),
    }
}
