//! Joins nested FLWOR expressions into one, and moves each condition up to the `for` that it
//! restricts, where it becomes a filter of the input. A loop that only passes its items on goes.

use kakera_model::Axis;

use super::{
    analysis::Analysis,
    edit::{
        bottom_up, conjuncts, filter, is_empty, is_var, reads, rename_one, replace, substitute,
        take,
    },
    positions::Positions,
};
use crate::ir::{Clause, Expr, Op, Var};

const MOST_CLAUSES: usize = 64;

pub fn push_down(expr: &mut Expr, analysis: &mut Analysis<'_>) -> bool {
    bottom_up(expr, &mut |expr| {
        if let Op::Flwor(clauses, result) = &mut expr.op
            && (absorb_result(clauses, result) || move_conditions(clauses, analysis))
        {
            return true;
        }
        let input = input_passed_on(expr);
        replace(expr, input) || count_input(expr, analysis)
    })
}

/// Makes clauses of a result that is a FLWOR expression, or an `if` with nothing in its `else`.
fn absorb_result(clauses: &mut Vec<Clause>, result: &mut Expr) -> bool {
    let has_one_tuple = clauses.iter().all(|it| matches!(it, Clause::Let(..) | Clause::Where(_)));
    let is_per_tuple =
        |clause: &Clause| !clause.is_barrier() && !matches!(clause, Clause::Count(_));
    *result = match &mut result.op {
        _ if clauses.len() >= MOST_CLAUSES => return false,
        Op::Flwor(inner, last) if has_one_tuple || inner.iter().all(is_per_tuple) => {
            clauses.append(inner);
            take(last)
        }
        Op::If { condition, then, otherwise } if is_empty(otherwise) && !has_one_tuple => {
            clauses.push(Clause::Where(take(condition)));
            take(then)
        }
        _ => return false,
    };
    true
}

fn move_conditions(clauses: &mut Vec<Clause>, analysis: &mut Analysis<'_>) -> bool {
    let mut has_changed = false;
    for clause in std::mem::take(clauses) {
        let Clause::Where(test) = clause else {
            clauses.push(clause);
            continue;
        };
        for test in conjuncts(test) {
            match place_condition(test, clauses, analysis) {
                Some(test) => clauses.push(Clause::Where(test)),
                None => has_changed = true,
            }
        }
    }
    has_changed
}

/// Puts a condition into the input of the earliest `for` that it can reach, or else gives it back.
/// One that can fail passes nothing that might have kept a tuple from it.
fn place_condition(test: Expr, before: &mut [Clause], analysis: &mut Analysis<'_>) -> Option<Expr> {
    let is_safe = !analysis.can_fail_as_test(&test);
    let mut moved = test.clone();
    let mut earliest = None;
    for (place, clause) in before.iter().enumerate().rev() {
        let is_read = clause.binds().into_iter().any(|var| reads(&moved, var));
        match clause {
            Clause::For { allows_empty: false, position, .. } => {
                let only_positions = position.and_then(|var| Positions::allowed_by(&moved, var));
                if position.is_none() || only_positions.is_some_and(|it| it.first <= 1) {
                    earliest = Some((place, moved.clone()));
                }
                if is_read || !is_safe {
                    break;
                }
            }
            Clause::Let(var, value)
                if is_read && is_step(value) && is_substitutable(&moved, *var) =>
            {
                substitute(&mut moved, *var, &mut |_| value.clone());
            }
            Clause::Let(..) if !is_read => {}
            Clause::Where(_) | Clause::OrderBy(_) if is_safe => {}
            _ => break,
        }
    }
    let Some((place, mut moved)) = earliest else { return Some(test) };
    let Clause::For { var, position, input, .. } = &mut before[place] else { return Some(test) };
    *input = match position.and_then(|var| Positions::allowed_by(&moved, var)) {
        Some(positions) => positions.of(take(input)),
        None => restricted(take(input), *var, take(&mut moved), analysis),
    };
    None
}

/// Adds to the input's own filter if it has one, so that many conditions do not nest.
fn restricted(mut input: Expr, var: Var, mut test: Expr, analysis: &mut Analysis<'_>) -> Expr {
    let (items, item, mut tests) = match &mut input.op {
        Op::Filter { input, focus, predicate } if analysis.ignores_position(focus, predicate) => {
            (take(input), focus.item, conjuncts(take(predicate)))
        }
        _ => (input, analysis.new_var(analysis.of_var(var)), Vec::new()),
    };
    rename_one(&mut test, var, item);
    tests.push(test);
    filter(items, item, tests, analysis)
}

/// A path from a variable, which is cheap enough to follow for the condition and again after it.
fn is_step(value: &Expr) -> bool {
    matches!(&value.op, Op::Select(input, path) if matches!(input.op, Op::Var(_))
        && path.steps().iter().all(|step| matches!(step.axis, Axis::Child | Axis::Attribute)))
}

/// Whether the variable is read only as an expression, and outside any `try`.
fn is_substitutable(test: &Expr, var: Var) -> bool {
    is_var(test, var)
        || !test.reads().contains(&var)
            && !matches!(test.op, Op::Try(..))
            && test.children().into_iter().all(|child| is_substitutable(child, var))
}

/// The input of `for $x in E return $x`.
fn input_passed_on(expr: &mut Expr) -> Option<Expr> {
    let Op::Flwor(clauses, result) = &mut expr.op else { return None };
    match &mut clauses[..] {
        [Clause::For { var, allows_empty: false, input, .. }] if is_var(result, *var) => {
            Some(take(input))
        }
        _ => None,
    }
}

/// A loop that gives one item for each of its own is as long as its input. Quantifiers are such.
fn count_input(expr: &mut Expr, analysis: &Analysis<'_>) -> bool {
    let Op::Builtin(id, arguments) = &mut expr.op else { return false };
    let ("fn:count" | "fn:exists" | "fn:empty", [counted]) = (id.name(), &mut arguments[..]) else {
        return false;
    };
    let Op::Flwor(clauses, result) = &mut counted.op else { return false };
    if !analysis.of(result).is_one() || analysis.can_fail(result) {
        return false;
    }
    match clauses.pop() {
        Some(Clause::For { allows_empty: false, input, .. }) if clauses.is_empty() => {
            *counted = input
        }
        last => {
            clauses.extend(last);
            return false;
        }
    }
    true
}
