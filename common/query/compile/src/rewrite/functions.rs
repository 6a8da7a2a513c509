//! Replaces calls of small functions by their bodies, so that the other passes see through them.
//! Only a function that calls no other is inlined, which rules out recursion. Its callers may then
//! be inlined in the next round.

use kakera_model::SequenceType;

use super::edit::{height, rename, size, take};
use crate::ir::{Clause, Expr, Function, Op, Program, Var};

const MOST_SIZE: usize = 200;
const MOST_HEIGHT: usize = 48;
/// How many operators one round may add to a program.
const MOST_GROWTH: usize = 20_000;

pub fn inline(program: &mut Program) -> bool {
    let small = |function: &Function| is_small(function).then(|| function.clone());
    let functions: Vec<_> = program.functions.iter().map(small).collect();
    let mut room = MOST_GROWTH;
    if functions.iter().any(Option::is_some) {
        for body in program.bodies_mut() {
            inline_calls(&mut body.expr, &mut body.slots, &functions, &mut room);
        }
    }
    room < MOST_GROWTH
}

fn is_small(function: &Function) -> bool {
    let expr = &function.body.expr;
    let mut has_call = false;
    expr.visit(&mut |expr| has_call |= matches!(expr.op, Op::Call(..)));
    function.name.is_some()
        && !function.is_updating
        && !has_call
        && size(expr) <= MOST_SIZE
        && height(expr) <= MOST_HEIGHT
}

fn inline_calls(
    expr: &mut Expr,
    slots: &mut u32,
    functions: &[Option<Function>],
    room: &mut usize,
) {
    for child in expr.children_mut() {
        inline_calls(child, slots, functions, room);
    }
    let Op::Call(number, arguments) = &mut expr.op else { return };
    let Some(function @ Function { name: Some(name), body, .. }) = &functions[*number as usize]
    else {
        return;
    };
    let Some(left) = room.checked_sub(size(&body.expr) + arguments.len()) else { return };
    *room = left;
    let first = std::mem::replace(slots, *slots + body.slots);
    let bind = |(index, (argument, wanted)): (usize, (&mut Expr, _))| {
        let what = format!("argument {} of {name}", index + 1);
        Clause::Let(Var(first + index as u32), converted(take(argument), wanted, what))
    };
    let clauses = arguments.iter_mut().zip(&function.parameters).enumerate().map(bind).collect();
    let mut result = body.expr.clone();
    rename(&mut result, &|var| Var(first + var.0));
    let result = converted(result, &function.result, format!("the result of {name}"));
    expr.op = Op::Flwor(clauses, result.into());
}

fn converted(value: Expr, wanted: &SequenceType, what: String) -> Expr {
    let at = value.at;
    if wanted.is_any() {
        value
    } else {
        Op::Convert(value.into(), wanted.clone(), what.into()).at(at)
    }
}
