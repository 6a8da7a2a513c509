//! What an expression's value depends on.

use crate::{Expr, Function, Start, Type};

/// What an expression's value can change with.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Uses {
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
pub fn is_positional(predicate: &Expr) -> bool {
    let uses = Uses::of(predicate);
    predicate.value_type() == Type::Number || uses.position || uses.size
}

/// The predicates before the first positional one, and the rest.
pub fn split_predicates(predicates: &[Expr]) -> (&[Expr], &[Expr]) {
    predicates.split_at(predicates.iter().position(is_positional).unwrap_or(predicates.len()))
}

/// The operands of nested `and`s.
pub fn conjuncts<'a>(predicates: impl IntoIterator<Item = &'a Expr>) -> Vec<&'a Expr> {
    let flatten = |predicate: &'a Expr| match predicate {
        Expr::And(all) => conjuncts(all.iter().collect::<Vec<_>>()),
        other => vec![other],
    };
    predicates.into_iter().flat_map(flatten).collect()
}
