//! Building, recognising and visiting parts of the tree.

use crate::{Axis, Expr, NodeTest, Start, Step};

impl Expr {
    /// Calls `visitor` on this expression and then on every one inside it, predicates included.
    pub fn visit(&self, visitor: &mut impl FnMut(&Expr)) {
        visitor(self);
        match self {
            Expr::Number(_) | Expr::Literal(_) => {}
            Expr::Or(list) | Expr::And(list) | Expr::Union(list) | Expr::Call(_, list) => {
                list.iter().for_each(|operand| operand.visit(visitor));
            }
            Expr::Compare(_, left, right) | Expr::Arithmetic(_, left, right) => {
                left.visit(visitor);
                right.visit(visitor);
            }
            Expr::Negate(operand) => operand.visit(visitor),
            Expr::Filter(nodes, predicates) => {
                nodes.visit(visitor);
                predicates.iter().for_each(|predicate| predicate.visit(visitor));
            }
            Expr::Path(start, steps) => {
                if let Start::Nodes(nodes) = start {
                    nodes.visit(visitor);
                }
                let predicates = steps.iter().flat_map(|step| &step.predicates);
                predicates.for_each(|predicate| predicate.visit(visitor));
            }
        }
    }

    /// `.`
    pub fn context() -> Self {
        Expr::Path(Start::Context, vec![Step::any(Axis::Itself)])
    }

    pub fn as_literal(&self) -> Option<&str> {
        match self {
            Expr::Literal(text) => Some(text),
            _ => None,
        }
    }
}

impl Step {
    /// `axis::node()`
    pub fn any(axis: Axis) -> Self {
        Self { axis, test: NodeTest::Node, predicates: Vec::new() }
    }

    /// Whether this is `axis::node()` with no predicates.
    pub fn is_any(&self, axis: Axis) -> bool {
        self.axis == axis && self.test == NodeTest::Node && self.predicates.is_empty()
    }
}
