//! Small tools for changing expressions, which the passes share.

use kakera_functions::BuiltinId;
use kakera_model::{Atomic, Location};

use super::analysis::Analysis;
use crate::ir::{Expr, Focus, Op, Var};

/// Moves an expression out, and leaves the empty sequence.
pub fn take(expr: &mut Expr) -> Expr {
    std::mem::replace(expr, Op::Sequence(Vec::new()).at(expr.at))
}

/// Applies a rule to the operands and then to the expression, for as long as it changes that.
pub fn bottom_up(expr: &mut Expr, rule: &mut dyn FnMut(&mut Expr) -> bool) -> bool {
    let mut has_changed = false;
    for child in expr.children_mut() {
        has_changed |= bottom_up(child, rule);
    }
    while rule(expr) {
        has_changed = true;
    }
    has_changed
}

/// Puts what a rule gave in the expression's place, and says whether it gave anything.
pub fn replace(expr: &mut Expr, replacement: Option<Expr>) -> bool {
    replacement.map(|replacement| *expr = replacement).is_some()
}

pub fn rename(expr: &mut Expr, new_name: &dyn Fn(Var) -> Var) {
    for var in expr.vars_mut() {
        *var = new_name(*var);
    }
    for child in expr.children_mut() {
        rename(child, new_name);
    }
}

pub fn rename_one(expr: &mut Expr, from: Var, to: Var) {
    rename(expr, &|var| if var == from { to } else { var });
}

/// Replaces each [`Op::Var`] of a variable.
pub fn substitute(expr: &mut Expr, var: Var, value: &mut dyn FnMut(Location) -> Expr) {
    if is_var(expr, var) {
        *expr = value(expr.at);
        return;
    }
    for child in expr.children_mut() {
        substitute(child, var, value);
    }
}

pub fn is_var(expr: &Expr, var: Var) -> bool {
    matches!(expr.op, Op::Var(own) if own == var)
}

pub fn reads(expr: &Expr, var: Var) -> bool {
    expr.reads().contains(&var) || expr.children().into_iter().any(|child| reads(child, var))
}

pub fn reads_focus(expr: &Expr, focus: &Focus) -> bool {
    focus.vars().any(|var| reads(expr, var))
}

/// Whether a focus has neither a position nor a size.
pub fn is_item_only(focus: &Focus) -> bool {
    focus.position.is_none() && focus.size.is_none()
}

pub fn literal(expr: &Expr) -> Option<&Atomic> {
    if let Op::Literal(value) = &expr.op { Some(value) } else { None }
}

pub fn is_empty(expr: &Expr) -> bool {
    matches!(&expr.op, Op::Sequence(members) if members.is_empty())
}

/// The name and arguments of a call of a built-in function.
pub fn as_call(expr: &mut Expr) -> Option<(&'static str, &mut [Expr])> {
    if let Op::Builtin(id, arguments) = &mut expr.op { Some((id.name(), arguments)) } else { None }
}

/// A call of a standard function.
pub fn call(name: &str, arguments: Vec<Expr>, at: Location) -> Expr {
    match BuiltinId::named(name, arguments.len()) {
        Some(id) => Op::Builtin(id, arguments).at(at),
        None => Op::Raise("XPST0017".into(), format!("the library has no {name}").into()).at(at),
    }
}

/// The operands of an `and`, or the test alone.
pub fn conjuncts(test: Expr) -> Vec<Expr> {
    match test.op {
        Op::And(tests) => tests,
        _ => vec![test],
    }
}

/// A predicate that holds if all the tests do, and is never a position.
pub fn conjunction(mut tests: Vec<Expr>, at: Location, analysis: &Analysis<'_>) -> Expr {
    match &mut tests[..] {
        [only] if analysis.of(only).may_be_numeric() => call("fn:boolean", tests, at),
        [only] => take(only),
        _ => Op::And(tests).at(at),
    }
}

/// The items of the input that pass all the tests, which read the item from this variable.
pub fn filter(input: Expr, item: Var, tests: Vec<Expr>, analysis: &Analysis<'_>) -> Expr {
    let Some(at) = tests.first().map(|test| test.at) else { return input };
    let focus = Focus { item, position: None, size: None };
    Op::Filter { input: input.into(), focus, predicate: conjunction(tests, at, analysis).into() }
        .at(at)
}

pub fn size(expr: &Expr) -> usize {
    1 + expr.children().into_iter().map(size).sum::<usize>()
}

pub fn height(expr: &Expr) -> usize {
    1 + expr.children().into_iter().map(height).max().unwrap_or(0)
}
