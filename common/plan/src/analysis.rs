//! Facts about expressions that need no data.

use kakera_syntax::{Axis, Comparison, Expr, Function, NodeTest, Start, Step, Type};

use crate::{Number, Test};

/// What an expression's value can change with.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub(crate) struct Uses {
    pub node: bool,
    /// The context node's document.
    pub root: bool,
    pub position: bool,
    pub size: bool,
}

impl Uses {
    pub fn of(expr: &Expr) -> Self {
        let mut uses = Self::default();
        uses.add(expr);
        uses
    }

    pub fn only_root(self) -> bool {
        self == Self { root: true, ..Self::default() }
    }

    /// Predicates have a context of their own, and are left out.
    fn add(&mut self, expr: &Expr) {
        match expr {
            Expr::Number(_) | Expr::Literal(_) => {}
            Expr::Or(all) | Expr::And(all) | Expr::Union(all) => {
                all.iter().for_each(|each| self.add(each))
            }
            Expr::Compare(_, left, right) | Expr::Arithmetic(_, left, right) => {
                self.add(left);
                self.add(right);
            }
            Expr::Negate(inner) | Expr::Filter(inner, _) | Expr::Path(Start::Nodes(inner), _) => {
                self.add(inner)
            }
            Expr::Path(Start::Root, _) => self.root = true,
            Expr::Path(Start::Context, _) => self.node = true,
            Expr::Call(function, arguments) => {
                self.position |= *function == Function::Position;
                self.size |= *function == Function::Last;
                self.node |= *function == Function::Lang;
                self.root |= *function == Function::Id;
                arguments.iter().for_each(|each| self.add(each));
            }
        }
    }
}

/// Whether a predicate depends on more than the node that it tests.
pub(crate) fn is_positional(predicate: &Expr) -> bool {
    let uses = Uses::of(predicate);
    predicate.value_type() == Type::Number || uses.position || uses.size
}

/// The predicates before the first positional one, and the rest.
pub(crate) fn split_predicates(predicates: &[Expr]) -> (&[Expr], &[Expr]) {
    predicates.split_at(predicates.iter().position(is_positional).unwrap_or(predicates.len()))
}

#[derive(Debug, Clone, PartialEq)]
pub(crate) enum Constant {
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
pub(crate) struct ValueConstraint<'a> {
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

/// The operands of nested `and`s.
pub(crate) fn conjuncts<'a>(predicates: impl IntoIterator<Item = &'a Expr>) -> Vec<&'a Expr> {
    let flatten = |predicate: &'a Expr| match predicate {
        Expr::And(all) => conjuncts(all.iter().collect::<Vec<_>>()),
        other => vec![other],
    };
    predicates.into_iter().flat_map(flatten).collect()
}
