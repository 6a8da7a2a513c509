//! What evaluating an expression does besides giving a value: it may make nodes, ask for updates,
//! or raise an error.

use kakera_functions::BuiltinId;
use kakera_model::{ItemType, SequenceType};

use super::{Analysis, Kind};
use crate::ir::{Expr, Op, Program};

/// Each includes those before it.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Effects {
    None,
    MakesNodes,
    Updates,
}

/// Those of the operator alone, where a call has those of its function.
fn of_operator(op: &Op, functions: &[Effects]) -> Effects {
    match op {
        Op::Update(_) => Effects::Updates,
        Op::Call(number, _) => functions[*number as usize],
        Op::Builtin(id, _) if may_make_nodes(*id) => Effects::MakesNodes,
        Op::Element(_)
        | Op::Attribute(..)
        | Op::Document(_)
        | Op::Text(_)
        | Op::Comment(_)
        | Op::Instruction(..)
        | Op::Namespace(..)
        | Op::Transform { .. }
        | Op::DynamicCall(..) => Effects::MakesNodes,
        _ => Effects::None,
    }
}

fn may_make_nodes(id: BuiltinId) -> bool {
    let is_function = |it: &SequenceType| matches!(it, SequenceType::Of(ItemType::Function(_), _));
    id.get().effects == kakera_functions::Effects::MakesNodes
        || id.name() == "fn:load-xquery-module"
        || id.signature().parameters.iter().any(is_function)
}

fn of_expr(expr: &Expr, functions: &[Effects]) -> Effects {
    let operands = expr.children().into_iter().map(|child| of_expr(child, functions));
    operands.fold(of_operator(&expr.op, functions), Effects::max)
}

/// Each function's own effects spread to those that call it.
pub fn of_functions(program: &Program) -> Vec<Effects> {
    let none = vec![Effects::None; program.functions.len()];
    let mut callers = vec![Vec::new(); none.len()];
    for (caller, function) in program.functions.iter().enumerate() {
        function.body.expr.visit(&mut |expr| {
            if let Op::Call(callee, _) = expr.op {
                callers[callee as usize].push(caller);
            }
        });
    }
    let mut all: Vec<_> =
        program.functions.iter().map(|it| of_expr(&it.body.expr, &none)).collect();
    let mut waiting: Vec<usize> = (0..all.len()).collect();
    while let Some(callee) = waiting.pop() {
        for &caller in &callers[callee] {
            if all[caller] < all[callee] {
                all[caller] = all[callee];
                waiting.push(caller);
            }
        }
    }
    all
}

pub fn shows_identity(program: &Program) -> bool {
    let mut is_found = false;
    for body in program.bodies() {
        body.expr.visit(&mut |expr| {
            if let Op::Builtin(id, _) | Op::BuiltinReference { id, .. } = &expr.op {
                is_found |= matches!(id.name(), "fn:generate-id" | "fn:function-lookup");
            }
        });
    }
    is_found
}

impl Analysis<'_> {
    /// Whether one evaluation can stand for several. New nodes that only give atomic values are
    /// never seen.
    pub fn is_reusable(&self, expr: &Expr) -> bool {
        match of_expr(expr, &self.facts.function_effects) {
            Effects::None => true,
            Effects::MakesNodes => self.of(expr).kind.is_atomic() && !self.facts.shows_identity,
            Effects::Updates => false,
        }
    }

    /// Whether it can raise an error of the language.
    pub fn can_fail(&self, expr: &Expr) -> bool {
        let is_safe_text = |operand: &Expr| {
            let kind = self.of(operand).kind;
            (kind.is_node() || kind == Kind::Text) && !self.can_fail(operand)
        };
        match &expr.op {
            Op::Literal(_) | Op::Var(_) => false,
            Op::Sequence(members) => members.iter().any(|member| self.can_fail(member)),
            Op::Select(input, _) | Op::DocumentOrder(input) => {
                !self.of(input).kind.is_node() || self.can_fail(input)
            }
            Op::Slice { input, .. } | Op::InstanceOf(input, _) => self.can_fail(input),
            Op::Filter { input, predicate, .. } => {
                self.can_fail(input) || self.can_fail_as_test(predicate)
            }
            Op::And(tests) | Op::Or(tests) => tests.iter().any(|test| self.can_fail_as_test(test)),
            Op::GeneralCompare(_, left, right) => !is_safe_text(left) || !is_safe_text(right),
            Op::Builtin(id, arguments) => match (id.name(), &arguments[..]) {
                ("fn:not" | "fn:boolean", [test]) => self.can_fail_as_test(test),
                ("fn:exists" | "fn:empty" | "fn:count", [input]) => self.can_fail(input),
                ("fn:contains" | "fn:starts-with" | "fn:ends-with", [_, _]) => {
                    arguments.iter().any(|it| self.of(it).may_be_many || !is_safe_text(it))
                        || !self.collation(expr.at).is_codepoint()
                }
                _ => true,
            },
            _ => true,
        }
    }

    /// The same, where its effective boolean value is taken.
    pub fn can_fail_as_test(&self, test: &Expr) -> bool {
        let value = self.of(test);
        let is_plain = matches!(value.kind, Kind::Boolean | Kind::Text | Kind::Integer);
        !(value.kind.is_node() || is_plain && !value.may_be_many) || self.can_fail(test)
    }
}
