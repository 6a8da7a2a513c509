//! Works out operators on literals, and drops operators that do nothing.

use kakera_model::{Atomic, Comparison, calculate, compare_general, compare_values, negate};

use super::{
    analysis::{Analysis, Kind},
    edit::{as_call, bottom_up, call, literal, replace, take},
};
use crate::ir::{Expr, Op};

pub fn fold(expr: &mut Expr, analysis: &mut Analysis<'_>) -> bool {
    bottom_up(expr, &mut |expr| {
        let simpler = match computed(expr, analysis) {
            Some(value) => Some(Op::Literal(value).at(expr.at)),
            None => simplified(expr, analysis).or_else(|| tested_for_existence(expr)),
        };
        replace(expr, simpler) || flatten(expr)
    })
}

/// An operator that raises an error is left to raise it if it is ever evaluated.
fn computed(expr: &Expr, analysis: &Analysis<'_>) -> Option<Atomic> {
    /// Folding must not be a way to make large values outside a query's budget.
    const MOST_WEIGHT: usize = 256;
    let small = |expr| literal(expr).filter(|value| value.weight() <= MOST_WEIGHT);
    let collation = analysis.collation(expr.at);
    match &expr.op {
        Op::Arithmetic(operator, left, right) => {
            calculate(*operator, small(left)?, small(right)?).ok()
        }
        Op::Negate(operand) => negate(small(operand)?).ok(),
        Op::Cast(operand, target) if !target.is_list => {
            small(operand)?.cast(target.to, &target.bindings).ok()
        }
        Op::ValueCompare(how, left, right) => {
            compare_values(*how, small(left)?, small(right)?, collation).ok().map(Atomic::from)
        }
        Op::GeneralCompare(how, left, right) => {
            let (left, right) = (small(left)?, small(right)?);
            let reads_prefixes =
                matches!((left, right), (Atomic::QName(_), _) | (_, Atomic::QName(_)));
            let truth = compare_general(*how, left, right, collation, &[]).ok();
            truth.filter(|_| !reads_prefixes).map(Atomic::from)
        }
        Op::Builtin(id, arguments) => match (id.name(), &arguments[..]) {
            ("fn:true", []) => Some(true.into()),
            ("fn:false", []) => Some(false.into()),
            ("fn:not", [operand]) => Some((!truth(operand)?).into()),
            _ => None,
        },
        Op::And(tests) => (!truth(tests.first()?)?).then_some(false.into()),
        Op::Or(tests) => truth(tests.first()?)?.then_some(true.into()),
        _ => None,
    }
}

fn truth(expr: &Expr) -> Option<bool> {
    literal(expr)?.effective_boolean().ok()
}

fn simplified(expr: &mut Expr, analysis: &Analysis<'_>) -> Option<Expr> {
    let at = expr.at;
    match &mut expr.op {
        Op::Sequence(members) if members.len() == 1 => members.pop(),
        Op::If { condition, then, otherwise } => {
            Some(take(if truth(condition)? { then } else { otherwise }))
        }
        Op::Builtin(id, arguments) => match (id.name(), &mut arguments[..]) {
            ("fn:unordered", [input]) => Some(take(input)),
            ("fn:data", [input]) if analysis.of(input).kind.is_atomic() => Some(take(input)),
            ("fn:boolean", [test]) => {
                let value = analysis.of(test);
                (value.kind == Kind::Boolean && value.is_one()).then(|| take(test))
            }
            ("fn:not", [test]) => match as_call(test)? {
                ("fn:not", [inner]) => Some(call("fn:boolean", vec![take(inner)], at)),
                ("fn:empty", [input]) => Some(call("fn:exists", vec![take(input)], at)),
                ("fn:exists", [input]) => Some(call("fn:empty", vec![take(input)], at)),
                _ => None,
            },
            _ => None,
        },
        _ => None,
    }
}

/// `count(E) > 0` and its kin need only the first item.
fn tested_for_existence(expr: &mut Expr) -> Option<Expr> {
    let (Op::GeneralCompare(how, left, right) | Op::ValueCompare(how, left, right)) = &mut expr.op
    else {
        return None;
    };
    let function = match (*how, literal(right)?.as_i64()?) {
        (Comparison::Greater | Comparison::NotEqual, 0) | (Comparison::GreaterOrEqual, 1) => {
            "fn:exists"
        }
        (Comparison::Equal | Comparison::LessOrEqual, 0) | (Comparison::Less, 1) => "fn:empty",
        _ => return None,
    };
    let ("fn:count", [input]) = as_call(left)? else { return None };
    Some(call(function, vec![take(input)], expr.at))
}

/// Takes the operands of an operand that is the same operator.
fn flatten(expr: &mut Expr) -> bool {
    let operator = std::mem::discriminant(&expr.op);
    let (Op::Sequence(operands) | Op::And(operands) | Op::Or(operands)) = &mut expr.op else {
        return false;
    };
    let is_nested = |operand: &Expr| std::mem::discriminant(&operand.op) == operator;
    if !operands.iter().any(is_nested) {
        return false;
    }
    for mut operand in std::mem::take(operands) {
        match (is_nested(&operand), &mut operand.op) {
            (true, Op::Sequence(inner) | Op::And(inner) | Op::Or(inner)) => operands.append(inner),
            _ => operands.push(operand),
        }
    }
    true
}
