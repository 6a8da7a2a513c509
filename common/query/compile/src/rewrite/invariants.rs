//! Marks the largest expressions that a loop around them does not change, so that the executor
//! evaluates each once. They stay where they are, and so are evaluated only if they are reached.

use super::{
    analysis::{Analysis, Levels},
    edit::{call, take},
};
use crate::ir::{Clause, Expr, Op};

struct Invariants<'i, 'f> {
    levels: Levels,
    analysis: &'i Analysis<'f>,
    has_changed: bool,
}

/// Where an expression lies.
#[derive(Clone, Copy)]
struct Place {
    depth: u32,
    /// The level at which it is really evaluated. Inside something that is kept, that is less.
    level: u32,
    /// Only its effective boolean value is wanted.
    is_test: bool,
}

pub fn keep(expr: &mut Expr, analysis: &mut Analysis<'_>) -> bool {
    let levels = Levels::new(expr, analysis);
    let place = Place { depth: levels.top, level: levels.top, is_test: false };
    let mut invariants = Invariants { levels, analysis, has_changed: false };
    invariants.visit(expr, place);
    invariants.has_changed
}

impl Invariants<'_, '_> {
    fn visit(&mut self, expr: &mut Expr, place: Place) {
        let level =
            if place.level == 0 || is_cheap(expr) { place.level } else { self.levels.of(expr) };
        if level >= place.level || !self.analysis.is_reusable(expr) {
            return self.visit_operands(expr, place);
        }
        self.visit_operands(expr, Place { level, ..place });
        let at = expr.at;
        let mut kept = take(expr);
        if place.is_test && self.analysis.of(&kept).kind.is_node() {
            kept = call("fn:exists", vec![kept], at);
        }
        *expr = Op::Memo(kept.into()).at(at);
        self.has_changed = true;
    }

    fn visit_operands(&mut self, expr: &mut Expr, place: Place) {
        let is_test = tests(expr);
        let inner = |depth, is_test| Place {
            depth,
            level: if depth > place.depth { depth } else { place.level },
            is_test,
        };
        if let Op::Join(join) = &mut expr.op {
            // The index holds the input, and a probe is evaluated once for each search.
            let level = self.levels.of(&join.input).min(place.level);
            self.visit(&mut join.input, Place { level, is_test: false, ..place });
            for condition in &mut join.conditions {
                match condition.is_indexed {
                    true => self.visit_indexed(
                        &mut condition.test,
                        inner(place.depth + 1, false),
                        place,
                    ),
                    false => self.visit(&mut condition.test, inner(place.depth + 1, true)),
                }
            }
            return;
        }
        let depths = Levels::of_operands(expr, place.depth);
        for (index, (child, depth)) in expr.children_mut().into_iter().zip(depths).enumerate() {
            self.visit(child, inner(depth, is_test.get(index) == Some(&true)));
        }
    }

    /// The comparisons keep their shape. A probe that is a plain step is not worth keeping for the
    /// few searches that scan.
    fn visit_indexed(&mut self, test: &mut Expr, per_item: Place, per_search: Place) {
        match &mut test.op {
            Op::Or(tests) => {
                tests.iter_mut().for_each(|it| self.visit_indexed(it, per_item, per_search))
            }
            Op::GeneralCompare(_, key, probe) | Op::ValueCompare(_, key, probe) => {
                self.visit(key, per_item);
                let is_step = matches!(&probe.op, Op::Select(input, _) if is_cheap(input));
                let level = if is_step { per_search.level } else { per_item.level };
                self.visit(probe, Place { level, ..per_item });
            }
            _ => {}
        }
    }
}

/// Whether evaluating it again costs no more than finding its kept value.
fn is_cheap(expr: &Expr) -> bool {
    match &expr.op {
        Op::Literal(_) | Op::Var(_) | Op::Global(_) | Op::InitialContext | Op::Raise(..) => true,
        Op::Sequence(members) => members.is_empty(),
        Op::Root(input)
        | Op::Nodes(input)
        | Op::Checked(input)
        | Op::Negate(input)
        | Op::Slice { input, .. } => is_cheap(input),
        Op::Range(left, right)
        | Op::Arithmetic(_, left, right)
        | Op::ValueCompare(_, left, right) => is_cheap(left) && is_cheap(right),
        Op::Builtin(id, arguments) => id.name() == "fn:count" && arguments.iter().all(is_cheap),
        _ => false,
    }
}

/// For the first operands at least, whether each is only tested.
fn tests(expr: &Expr) -> Vec<bool> {
    match &expr.op {
        Op::And(tests) | Op::Or(tests) => vec![true; tests.len()],
        Op::If { .. } => vec![true],
        Op::Filter { .. } | Op::Pick(..) => vec![false, true],
        Op::Flwor(clauses, _) => {
            let of_clause = |it: &Clause| vec![matches!(it, Clause::Where(_)); it.children().len()];
            clauses.iter().flat_map(of_clause).collect()
        }
        _ => Vec::new(),
    }
}
