//! When one predicate implies another, on the same node. A "no" is always safe.

use kakera_plan::{Constant, ValueConstraint};
use kakera_xpath::{Comparison, Expr, Start, Step};

use crate::key::is_same;

/// Neither may be positional.
pub(crate) fn implies(known: &Expr, wanted: &Expr) -> bool {
    if is_same(known, wanted) {
        return true;
    }
    // Lists are opened on one side only, which keeps the work linear in each.
    match (known, wanted) {
        (Expr::Or(all), Expr::Or(any)) => {
            all.len() * any.len() <= 1024 && all.iter().all(|each| implies(each, wanted))
        }
        (_, Expr::Or(any)) => any.iter().any(|each| directly(known, each)),
        (Expr::Or(all), _) => all.iter().all(|each| directly(each, wanted)),
        _ => directly(known, wanted),
    }
}

fn directly(known: &Expr, wanted: &Expr) -> bool {
    match (ValueConstraint::of(known), ValueConstraint::of(wanted)) {
        _ if is_same(known, wanted) => true,
        (Some(known), Some(wanted)) => {
            is_same(known.nodes, wanted.nodes) && narrows(&known, &wanted)
        }
        (known_value, None) => passes_through(known_value.map_or(known, |it| it.nodes), wanted),
        (None, Some(_)) => false,
    }
}

/// Whether every value that passes `known` passes `wanted`.
fn narrows(known: &ValueConstraint<'_>, wanted: &ValueConstraint<'_>) -> bool {
    use Comparison::*;
    let (have, want) = (known.constant.number(), wanted.constant.number());
    match (&known.constant, &wanted.constant, known.comparison, wanted.comparison) {
        (Constant::String(have), Constant::String(want), Equal, how) => how.holds(have, want),
        (_, Constant::String(_), ..) => false,
        (_, _, Equal, how) => how.holds(have, want),
        (_, _, Greater, Greater | GreaterOrEqual) | (_, _, GreaterOrEqual, GreaterOrEqual) => {
            have >= want
        }
        (_, _, GreaterOrEqual, Greater) => have > want,
        (_, _, Less, Less | LessOrEqual) | (_, _, LessOrEqual, LessOrEqual) => have <= want,
        (_, _, LessOrEqual, Less) => have < want,
        _ => false,
    }
}

/// Whether `longer` can select a node only if `shorter` does, as `a[x]/b` and `a`.
fn passes_through(longer: &Expr, shorter: &Expr) -> bool {
    let (Some(longer), Some(shorter)) = (relative_steps(longer), relative_steps(shorter)) else {
        return false;
    };
    let starts_with = |(long, short): (&Step, &Step)| {
        (long.axis, &long.test) == (short.axis, &short.test)
            && short.predicates.len() <= long.predicates.len()
            && long.predicates.iter().zip(&short.predicates).all(|(one, two)| is_same(one, two))
    };
    shorter.len() <= longer.len() && longer.iter().zip(shorter).all(starts_with)
}

fn relative_steps(expr: &Expr) -> Option<&[Step]> {
    match expr {
        Expr::Path(Start::Context, steps) => Some(steps),
        _ => None,
    }
}

/// The first step of the path that a predicate tests. Predicates that imply each other share it,
/// unless they are the same or one is an `or`.
pub(crate) fn subject(predicate: &Expr) -> Option<&Step> {
    let nodes = ValueConstraint::of(predicate).map_or(predicate, |constraint| constraint.nodes);
    relative_steps(nodes)?.first()
}

/// How a predicate compares a node-set with a constant, if it does.
pub(crate) fn comparison(predicate: &Expr) -> Option<Comparison> {
    ValueConstraint::of(predicate).map(|constraint| constraint.comparison)
}
