//! In a collection of one document, `/` in a predicate is the same for every stored node.

use std::collections::HashSet;

use crate::ir::{Clause, Expr, Op, Var};

pub(super) fn unify(expr: &mut Expr) {
    rewrite(expr, &mut HashSet::new());
}

/// `known` are the variables that hold one node of the context document.
fn rewrite(expr: &mut Expr, known: &mut HashSet<Var>) {
    match &mut expr.op {
        Op::Root(node) if matches!(node.op, Op::Var(var) if known.contains(&var)) => {
            node.op = Op::InitialContext;
        }
        Op::Map { input, focus, body: rest } | Op::Filter { input, focus, predicate: rest } => {
            bind(focus.item, input, known);
            rewrite(rest, known);
        }
        Op::Join(join) => {
            bind(join.var, &mut join.input, known);
            join.conditions.iter_mut().for_each(|condition| rewrite(&mut condition.test, known));
        }
        Op::Flwor(clauses, result) => {
            for clause in clauses {
                match clause {
                    Clause::For { var, input, allows_empty: false, .. } => bind(*var, input, known),
                    other => other.children_mut().into_iter().for_each(|it| rewrite(it, known)),
                }
            }
            rewrite(result, known);
        }
        _ => expr.children_mut().into_iter().for_each(|operand| rewrite(operand, known)),
    }
}

fn bind(var: Var, input: &mut Expr, known: &mut HashSet<Var>) {
    rewrite(input, known);
    if is_in_context(input, known) {
        known.insert(var);
    }
}

fn is_in_context(expr: &Expr, known: &HashSet<Var>) -> bool {
    match &expr.op {
        Op::InitialContext => true,
        Op::Var(var) => known.contains(var),
        Op::Root(input) | Op::Select(input, _) => is_in_context(input, known),
        _ => expr.subset_of().is_some_and(|input| is_in_context(input, known)),
    }
}
