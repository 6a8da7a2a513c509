//! What is known of a value before the query runs.

use kakera_xpath::{self as syntax, Start};

use super::{Compiler, Variable, is_small};
use crate::{
    ast::{Expr, Op, SetOperator, Shape, Slot},
    functions::Gives,
};

impl Compiler<'_> {
    pub(super) fn shape(&self, expr: &Expr) -> Option<Shape> {
        let args = &expr.args;
        match &expr.op {
            Op::Select(own, _) => Some(Shape { source: own.source, paths: own.paths.clone() }),
            Op::Walk { shape, .. } => shape.clone(),
            Op::Variable(slot) => self.variables[*slot].shape.clone(),
            Op::Global(number) => self.globals[*number].shape.clone(),
            Op::Filter { .. }
            | Op::Join(_)
            | Op::Check(..)
            | Op::Set(SetOperator::Intersect | SetOperator::Except) => self.shape(&args[0]),
            Op::Builtin(builtin) if builtin.gives == Gives::Part => self.shape(&args[0]),
            Op::Flwor | Op::Map(_) | Op::Path(_) => self.shape(args.last()?),
            Op::Sequence | Op::Set(SetOperator::Union) => self.common_shape(args),
            Op::If => self.common_shape(&args[1..]),
            _ => None,
        }
    }

    fn common_shape(&self, all: &[Expr]) -> Option<Shape> {
        let has_items = |expr: &&Expr| !(matches!(expr.op, Op::Sequence) && expr.args.is_empty());
        let mut shapes = all.iter().filter(has_items).map(|expr| self.shape(expr));
        let first = shapes.next()??;
        shapes.try_fold(first, |all, shape| {
            let Shape { source, paths } = shape.filter(|shape| shape.source == all.source)?;
            Some(Shape { source, paths: paths.union(&all.paths) })
        })
    }

    pub(super) fn is_single(&self, expr: &Expr) -> bool {
        matches!(expr.op, Op::Variable(slot) if self.variables[slot].is_single)
    }

    /// What is known of a variable that has this value.
    pub(super) fn describe(&self, value: &Expr) -> Variable {
        // These cost no more to work out again than to look up.
        let is_cheap = match &value.op {
            Op::Literal(_) | Op::Variable(_) => true,
            Op::Select(selection, _) => is_small(&selection.nodes),
            Op::Walk { steps, shape: Some(_), .. } => {
                self.is_single(&value.args[0])
                    && is_small(&syntax::Expr::Path(Start::Context, steps.clone()))
            }
            _ => false,
        };
        let alias = is_cheap.then(|| value.clone());
        Variable { shape: self.shape(value), alias, ..Variable::default() }
    }

    /// Whether a predicate depends on more than the item, or may be a number.
    pub(super) fn is_positional(&self, predicate: &Expr, focus: Slot) -> bool {
        !self.is_never_number(predicate)
            || predicate.reads().range(focus + 1..focus + 3).next().is_some()
    }

    fn is_never_number(&self, expr: &Expr) -> bool {
        match &expr.op {
            Op::And | Op::Or | Op::Compare(..) | Op::InstanceOf(_) | Op::Set(_) => true,
            Op::Select(..) | Op::Walk { .. } | Op::Cast { only_asks: true, .. } => true,
            Op::Literal(item) => !item.is_number(),
            Op::Builtin(builtin) if builtin.gives == Gives::Boolean => true,
            Op::Call(function) => self.is_never_number[*function],
            Op::Filter { .. } | Op::Join(_) => self.is_never_number(&expr.args[0]),
            Op::Flwor | Op::Map(_) | Op::Path(_) => {
                expr.args.last().is_some_and(|result| self.is_never_number(result))
            }
            Op::If => expr.args[1..].iter().all(|branch| self.is_never_number(branch)),
            _ => self.shape(expr).is_some(),
        }
    }
}
