//! Turns choices by position into slices, which stop their input early. A slice of a sorted FLWOR
//! expression keeps only the top tuples.

use kakera_model::Comparison;

use super::{
    analysis::{Analysis, Kind},
    edit::{bottom_up, call, is_item_only, is_var, literal, reads, reads_focus, replace, take},
};
use crate::ir::{Expr, Focus, Op, Var, slice_bounds};

/// Positions count from 1, and both ends are included.
#[derive(Clone, Copy)]
pub struct Positions {
    pub first: i64,
    pub last: i64,
}

pub fn slice(expr: &mut Expr, analysis: &mut Analysis<'_>) -> bool {
    bottom_up(expr, &mut |expr| {
        let has_trimmed = trim_focus(expr);
        let simpler = of_call(expr)
            .or_else(|| of_filter(expr, analysis))
            .or_else(|| of_slice(expr, analysis));
        replace(expr, simpler) || has_trimmed
    })
}

/// A position or size that is no longer read need not be bound.
fn trim_focus(expr: &mut Expr) -> bool {
    let (Op::Map { focus, body, .. } | Op::Filter { focus, predicate: body, .. }) = &mut expr.op
    else {
        return false;
    };
    let has_position = focus.position.take_if(|var| !reads(body, *var)).is_some();
    focus.size.take_if(|var| !reads(body, *var)).is_some() || has_position
}

fn of_call(expr: &mut Expr) -> Option<Expr> {
    let Op::Builtin(id, arguments) = &mut expr.op else { return None };
    let number = |argument| literal(argument)?.to_f64();
    let (skip, count) = match (id.name(), &arguments[..]) {
        ("fn:head", [_]) => (0, 1),
        ("fn:tail", [_]) => (1, u64::MAX),
        ("fn:subsequence", [_, start]) => slice_bounds(number(start)?, None),
        ("fn:subsequence", [_, start, length]) => {
            slice_bounds(number(start)?, Some(number(length)?))
        }
        _ => return None,
    };
    Some(Op::Slice { input: take(&mut arguments[0]).into(), skip, take: count }.at(expr.at))
}

fn of_filter(expr: &mut Expr, analysis: &Analysis<'_>) -> Option<Expr> {
    let at = expr.at;
    let Op::Filter { input, focus, predicate } = &mut expr.op else { return None };
    if let Some(position) = literal(predicate).and_then(|it| it.as_i64()) {
        return Some(Positions { first: position, last: position }.of(take(input)));
    }
    if !reads_focus(predicate, focus)
        && analysis.of(predicate).may_be_numeric()
        && analysis.is_reusable(predicate)
    {
        return Some(Op::Pick(take(input).into(), take(predicate).into()).at(at));
    }
    if let Some(positions) = Positions::allowed_by(predicate, focus.position?) {
        return Some(positions.of(take(input)));
    }
    of_computed_bound(input, focus, predicate, analysis)
}

/// `[position() = E]` and `[position() <= E]`, where E is an integer that is the same for all items.
fn of_computed_bound(
    input: &mut Expr,
    focus: &Focus,
    test: &mut Expr,
    analysis: &Analysis<'_>,
) -> Option<Expr> {
    let at = test.at;
    let (how, bound) = compared_with(test, focus.position?)?;
    let value = analysis.of(bound);
    if value.kind != Kind::Integer || !value.is_one() {
        return None;
    }
    let is_fixed = !reads_focus(bound, focus) && analysis.is_reusable(bound);
    let is_safe = matches!(bound.op, Op::Var(_) | Op::Global(_));
    let bound = bound.clone();
    match how {
        Comparison::Equal if is_fixed => Some(Op::Pick(take(input).into(), bound.into()).at(at)),
        Comparison::Equal => Some(
            Op::Filter { input: take(input).into(), focus: focus.clone(), predicate: bound.into() }
                .at(at),
        ),
        Comparison::LessOrEqual if is_fixed && is_safe => {
            let one = Op::Literal(1_i64.into()).at(at);
            Some(call("fn:subsequence", vec![take(input), one, bound], at))
        }
        _ => None,
    }
}

fn of_slice(expr: &mut Expr, analysis: &Analysis<'_>) -> Option<Expr> {
    let at = expr.at;
    let Op::Slice { input, skip, take: count } = &mut expr.op else { return None };
    if *skip == 0 && *count > 0 && !analysis.of(input).may_be_many {
        return Some(take(input));
    }
    match &mut input.op {
        Op::Slice { skip: skipped, take: taken, .. } => {
            *taken = taken.saturating_sub(*skip).min(*count);
            *skipped = skipped.saturating_add(*skip);
        }
        Op::Map { input: items, focus, body }
            if is_item_only(focus) && analysis.of(body).is_one() =>
        {
            **items = Op::Slice { input: take(items).into(), skip: *skip, take: *count }.at(at);
        }
        _ => return None,
    }
    Some(take(input))
}

/// The comparison as seen from the variable, and what that is compared with.
fn compared_with(test: &Expr, var: Var) -> Option<(Comparison, &Expr)> {
    let (Op::GeneralCompare(how, left, right) | Op::ValueCompare(how, left, right)) = &test.op
    else {
        return None;
    };
    match (is_var(left, var), is_var(right, var)) {
        (true, false) => Some((*how, right)),
        (false, true) => Some((how.flipped(), left)),
        _ => None,
    }
}

impl Positions {
    const ALL: Self = Self { first: 1, last: i64::MAX };

    /// Those for which a test holds that compares the position in this variable with literals.
    pub fn allowed_by(test: &Expr, position: Var) -> Option<Self> {
        if let Op::And(tests) = &test.op {
            return tests.iter().try_fold(Self::ALL, |all, test| {
                let Self { first, last } = Self::allowed_by(test, position)?;
                Some(Self { first: first.max(all.first), last: last.min(all.last) })
            });
        }
        let integer = |expr| literal(expr)?.as_i64();
        let (how, bound) = compared_with(test, position)?;
        if let (Op::GeneralCompare(Comparison::Equal, ..), Op::Range(first, last)) =
            (&test.op, &bound.op)
        {
            return Some(Self { first: integer(first)?, last: integer(last)? });
        }
        let bound = integer(bound)?;
        Some(match how {
            Comparison::Equal => Self { first: bound, last: bound },
            Comparison::Less => Self { last: bound.checked_sub(1)?, ..Self::ALL },
            Comparison::LessOrEqual => Self { last: bound, ..Self::ALL },
            Comparison::Greater => Self { first: bound.checked_add(1)?, ..Self::ALL },
            Comparison::GreaterOrEqual => Self { first: bound, ..Self::ALL },
            Comparison::NotEqual => return None,
        })
    }

    pub fn of(self, input: Expr) -> Expr {
        let at = input.at;
        let skip = self.first.max(1) - 1;
        let take = match self.last {
            i64::MAX if self.first < i64::MAX => u64::MAX,
            last => (last.max(skip) - skip) as u64,
        };
        Op::Slice { input: input.into(), skip: skip as u64, take }.at(at)
    }
}
