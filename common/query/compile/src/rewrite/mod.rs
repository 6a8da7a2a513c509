//! Rewrites of the IR into one that gives the same answer with less work.
//!
//! Each pass is a module with one function. It is given an expression and an [`Analysis`] of its
//! body, and says whether it changed anything. No pass changes an answer, or raises an error that
//! the plain program would not. A pass may spare the evaluation of something that has an error.

mod aggregates;
mod analysis;
mod clauses;
mod constants;
mod edit;
mod functions;
mod invariants;
mod joins;
mod lets;
mod merge_order;
mod paths;
mod positions;
#[cfg(test)]
mod tests;

use self::analysis::{Analysis, Facts};
use crate::ir::{Body, Expr, Op, Program};

type Pass = (&'static str, fn(&mut Expr, &mut Analysis<'_>) -> bool);

/// Each of these can give the others more to do, so they are repeated.
const SIMPLIFYING: &[Pass] = &[
    ("fold constants", constants::fold),
    ("slice by position", positions::slice),
    ("simplify paths", paths::simplify),
    ("inline variables", lets::inline),
    ("push down conditions", clauses::push_down),
    ("aggregate groups", aggregates::make_running),
];

/// These choose how things are evaluated, once the shape is settled.
const FINISHING: &[Pass] = &[
    ("stream document order", merge_order::stream),
    ("index joins", joins::index),
    ("keep invariants", invariants::keep),
];

const MOST_ROUNDS: usize = 8;
const MOST_INLINING_ROUNDS: usize = 3;

/// A pass may look at an expression once for each one above it. A body that is so large and deep
/// that this would take long is left as it is.
const MOST_EFFORT: usize = 2_000_000;

/// Runs all the passes, and gives the names of those that changed something.
pub fn rewrite(program: &mut Program) -> Vec<&'static str> {
    let mut applied = Vec::new();
    for _ in 0..MOST_INLINING_ROUNDS {
        if !functions::inline(program) {
            break;
        }
        applied = vec!["inline functions"];
    }
    run(program, SIMPLIFYING, MOST_ROUNDS, &mut applied);
    run(program, FINISHING, 1, &mut applied);
    applied
}

fn run(program: &mut Program, passes: &[Pass], rounds: usize, applied: &mut Vec<&'static str>) {
    let facts = Facts::of(program);
    let others = program.bodies().len() - program.functions.len();
    for (index, body) in program.bodies_mut().into_iter().enumerate() {
        if is_rewritable(body) {
            let function = index.checked_sub(others);
            for _ in 0..rounds {
                if !run_round(body, &facts, function, passes, applied) {
                    break;
                }
            }
        }
    }
}

fn run_round(
    body: &mut Body,
    facts: &Facts,
    function: Option<usize>,
    passes: &[Pass],
    applied: &mut Vec<&'static str>,
) -> bool {
    let mut analysis = Analysis::new(body, facts, function);
    let mut has_changed = false;
    for (name, pass) in passes {
        if pass(&mut body.expr, &mut analysis) {
            has_changed = true;
            body.slots = analysis.slots();
            analysis = Analysis::new(body, facts, function);
            applied.extend((!applied.contains(name)).then_some(*name));
        }
    }
    body.slots = analysis.slots();
    has_changed
}

fn is_rewritable(body: &Body) -> bool {
    effort(&body.expr, 1) <= MOST_EFFORT
}

/// The sum of the depths of all subexpressions. Each clause counts as a level.
fn effort(expr: &Expr, depth: usize) -> usize {
    let levels = if let Op::Flwor(clauses, _) = &expr.op { 1 + clauses.len() } else { 1 };
    depth + expr.children().into_iter().map(|child| effort(child, depth + levels)).sum::<usize>()
}
