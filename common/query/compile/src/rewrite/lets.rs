//! Drops the variables that are never read, and puts a value in its variable's place where that
//! does not repeat work. The value then streams, and is evaluated only if it is needed.

use super::{
    analysis::{Analysis, first_repeated},
    edit::{bottom_up, height, is_var, literal, rename_one, substitute, take},
};
use crate::ir::{Clause, Expr, Op, Var};

/// Inlining makes no expression deeper than this, since a long run of clauses would otherwise
/// become a tree of any depth.
const MOST_HEIGHT: usize = 96;

#[derive(Default)]
struct Uses {
    count: usize,
    deepest: usize,
    is_repeated: bool,
    /// A `try` around a use would catch the value's error.
    is_in_try: bool,
    /// A closure or a grouping reads the variable itself.
    is_captured: bool,
}

#[derive(Clone, Copy, Default)]
struct Place {
    depth: usize,
    is_repeated: bool,
    is_in_try: bool,
}

pub fn inline(expr: &mut Expr, analysis: &mut Analysis<'_>) -> bool {
    bottom_up(expr, &mut |expr| {
        let Op::Flwor(clauses, result) = &mut expr.op else { return false };
        // What is left of the expression after each clause is the scope of that clause's variable.
        let mut done = Vec::new();
        let mut scope = Op::Flwor(std::mem::take(clauses), take(result).into()).at(expr.at);
        let mut has_changed = false;
        while let Some(mut clause) = take_first_clause(&mut scope) {
            if let Clause::Let(var, value) = &mut clause
                && inline_one(*var, value, &mut scope, analysis)
            {
                has_changed = true;
            } else {
                done.push(clause);
            }
        }
        if let Op::Flwor(_, result) = scope.op {
            has_changed |= done.is_empty();
            *expr = if done.is_empty() { *result } else { Op::Flwor(done, result).at(expr.at) };
        }
        has_changed
    })
}

fn take_first_clause(flwor: &mut Expr) -> Option<Clause> {
    match &mut flwor.op {
        Op::Flwor(clauses, _) if !clauses.is_empty() => Some(clauses.remove(0)),
        _ => None,
    }
}

/// Says whether the variable is no longer needed.
fn inline_one(var: Var, value: &mut Expr, scope: &mut Expr, analysis: &Analysis<'_>) -> bool {
    let mut uses = Uses::default();
    uses.find(scope, var, Place::default());
    if let Op::Var(other) = value.op {
        rename_one(scope, var, other);
        return true;
    }
    let is_movable = !uses.is_captured
        && uses.deepest + height(value) <= MOST_HEIGHT
        && !(uses.is_in_try && analysis.can_fail(value));
    match uses.count {
        // A declared type is still checked.
        0 => return !uses.is_captured && !matches!(value.op, Op::Treat(..) | Op::Convert(..)),
        _ if !is_movable => return false,
        1 if !uses.is_repeated => substitute(scope, var, &mut |_| take(value)),
        _ if is_as_cheap_as_a_copy(value) => substitute(scope, var, &mut |_| value.clone()),
        _ => return false,
    }
    true
}

/// Following a path through stored documents again costs little more than reading a list of its
/// nodes would, and takes no memory.
fn is_as_cheap_as_a_copy(value: &Expr) -> bool {
    match &value.op {
        Op::Literal(_) | Op::Global(_) => true,
        Op::Select(input, path) => {
            path.is_downward() && path.steps().len() <= 16 && is_documents(input)
        }
        _ => is_documents(value),
    }
}

fn is_documents(expr: &Expr) -> bool {
    match &expr.op {
        Op::InitialContext => true,
        Op::Root(input) | Op::Nodes(input) => is_documents(input),
        Op::Builtin(id, arguments) => {
            matches!(id.name(), "fn:doc" | "fn:collection")
                && arguments.iter().all(|it| literal(it).is_some())
        }
        _ => false,
    }
}

impl Uses {
    fn find(&mut self, expr: &Expr, var: Var, place: Place) {
        if is_var(expr, var) {
            self.count += 1;
            self.deepest = self.deepest.max(place.depth);
            self.is_repeated |= place.is_repeated;
            self.is_in_try |= place.is_in_try;
            return;
        }
        self.is_captured |= expr.reads().contains(&var);
        let first_repeated = first_repeated(expr).min(first_after_barrier(expr));
        for (index, child) in expr.children().into_iter().enumerate() {
            let inner = Place {
                depth: place.depth + 1,
                is_repeated: place.is_repeated || index >= first_repeated,
                is_in_try: place.is_in_try || index == 0 && matches!(expr.op, Op::Try(..)),
            };
            self.find(child, var, inner);
        }
    }
}

/// A value is not moved past a sort. Before it the tuples come in document order, in which stored
/// nodes are far quicker to read.
fn first_after_barrier(expr: &Expr) -> usize {
    let Op::Flwor(clauses, _) = &expr.op else { return usize::MAX };
    let barrier = clauses.iter().position(Clause::is_barrier);
    barrier.map_or(usize::MAX, |place| clauses[..=place].iter().map(|it| it.children().len()).sum())
}
