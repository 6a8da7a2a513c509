//! Lets the sort after a downward step stream, where the step starts from nodes in document order.
//! Such a sort is needed only because those nodes may nest, as the `a` of `//a[p]/b` may.

use super::{
    analysis::Analysis,
    edit::{bottom_up, take},
    paths::can_merge,
};
use crate::ir::{Expr, Op};

pub fn stream(expr: &mut Expr, analysis: &mut Analysis<'_>) -> bool {
    bottom_up(expr, &mut |expr| match &mut expr.op {
        Op::DocumentOrder(input) if can_merge(input, analysis) => {
            expr.op = Op::MergeOrder(take(input).into());
            true
        }
        _ => false,
    })
}
