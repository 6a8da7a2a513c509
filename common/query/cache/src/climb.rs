//! How far above its context an expression reads. A view holds whole subtrees and nothing around
//! them, so this decides whether it can evaluate the expression.

use kakera_xpath::{Axis, Expr, Function, Start, Step};

/// The levels above the context node whose subtree holds all that `expr` reads. `None` if there
/// is no such bound.
pub(crate) fn climb(expr: &Expr) -> Option<u32> {
    above(expr, 0)
}

/// The same for the context of some steps, if `need` levels are read above the nodes they reach.
pub(crate) fn climb_steps(steps: &[Step], need: u32) -> Option<u32> {
    steps.iter().rev().try_fold(need, |need, step| {
        let need = need.max(climb_all(&step.predicates)?);
        match step.axis {
            Axis::Child | Axis::Attribute | Axis::Descendant => Some(need.saturating_sub(1)),
            Axis::Itself | Axis::DescendantOrSelf => Some(need),
            Axis::Parent => Some(need + 1),
            Axis::FollowingSibling | Axis::PrecedingSibling => Some(need.max(1)),
            Axis::Ancestor
            | Axis::AncestorOrSelf
            | Axis::Following
            | Axis::Preceding
            | Axis::Namespace => None,
        }
    })
}

pub(crate) fn climb_all(all: &[Expr]) -> Option<u32> {
    all.iter().try_fold(0, |most, each| Some(most.max(climb(each)?)))
}

fn above(expr: &Expr, need: u32) -> Option<u32> {
    match expr {
        Expr::Number(_) | Expr::Literal(_) => Some(0),
        Expr::Call(Function::Id | Function::Lang, _) | Expr::Path(Start::Root, _) => None,
        Expr::Or(all) | Expr::And(all) | Expr::Call(_, all) => climb_all(all),
        Expr::Compare(_, left, right) | Expr::Arithmetic(_, left, right) => {
            Some(climb(left)?.max(climb(right)?))
        }
        Expr::Negate(inner) => climb(inner),
        Expr::Union(all) => all.iter().try_fold(0, |most, each| Some(most.max(above(each, need)?))),
        Expr::Filter(nodes, predicates) => above(nodes, need.max(climb_all(predicates)?)),
        Expr::Path(Start::Context, steps) => climb_steps(steps, need),
        Expr::Path(Start::Nodes(nodes), steps) => above(nodes, climb_steps(steps, need)?),
    }
}

/// Rebuilds a whole query with each path from the root replaced, always in the same order.
/// `replace` is given the steps, and the levels that are read above the nodes they reach. `None`
/// if the query reaches the data in any other way.
pub(crate) fn map_paths(
    query: &Expr,
    replace: &mut dyn FnMut(&[Step], u32) -> Option<Expr>,
) -> Option<Expr> {
    map(query, 0, replace)
}

fn map(
    expr: &Expr,
    need: u32,
    replace: &mut dyn FnMut(&[Step], u32) -> Option<Expr>,
) -> Option<Expr> {
    let mut each = |all: &[Expr], need| -> Option<Vec<Expr>> {
        all.iter().map(|each| map(each, need, replace)).collect()
    };
    Some(match expr {
        Expr::Number(_) | Expr::Literal(_) => expr.clone(),
        Expr::Call(Function::Id | Function::Lang | Function::Position | Function::Last, _) => {
            return None;
        }
        Expr::Or(all) => Expr::Or(each(all, 0)?),
        Expr::And(all) => Expr::And(each(all, 0)?),
        Expr::Union(all) => Expr::Union(each(all, need)?),
        Expr::Call(function, all) => Expr::Call(*function, each(all, 0)?),
        Expr::Compare(how, left, right) => {
            Expr::Compare(*how, map(left, 0, replace)?.into(), map(right, 0, replace)?.into())
        }
        Expr::Arithmetic(how, left, right) => {
            Expr::Arithmetic(*how, map(left, 0, replace)?.into(), map(right, 0, replace)?.into())
        }
        Expr::Negate(inner) => Expr::Negate(map(inner, 0, replace)?.into()),
        Expr::Filter(nodes, predicates) => {
            let need = need.max(climb_all(predicates)?);
            Expr::Filter(map(nodes, need, replace)?.into(), predicates.clone())
        }
        Expr::Path(Start::Nodes(nodes), steps) => {
            let nodes = map(nodes, climb_steps(steps, need)?, replace)?;
            Expr::Path(Start::Nodes(nodes.into()), steps.clone())
        }
        Expr::Path(Start::Root | Start::Context, steps) => replace(steps, need)?,
    })
}
