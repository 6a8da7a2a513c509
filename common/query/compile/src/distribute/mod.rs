//! The last pass: moves work to the data.
//!
//! Most of a query is local. It takes each node of a scan by itself, and reads only what lies near
//! that node. The pass puts the largest such part over each scan into a [`Gather`], which runs
//! range by range on the fragment nodes. What remains runs on the coordinator, and is given as
//! little as it needs: partial aggregates (`partial`), or rows of keys and values (`rows`).

mod locality;
mod partial;
mod roots;
mod rows;
mod scan;
#[cfg(test)]
mod tests;
mod usage;

use std::{collections::HashSet, mem};

use kakera_functions::BuiltinId;
use kakera_model::{Error, Location, Result};

pub use self::usage::Use;
use self::{locality::Reach, usage::Position};
use crate::ir::{Body, Clause, Expr, Op, Program, Var};

/// What the pass knows of the query's surroundings.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct Setting {
    /// What becomes of the main expression's items. If they are counted, it gives their number.
    pub result: Use,
    /// No more items than this are wanted.
    pub limit: Option<u64>,
    pub has_one_document: bool,
}

struct Pass {
    /// What each of the program's functions reads.
    functions: Vec<Reach>,
    /// By module, whether strings compare by code point, as the indexes do.
    is_codepoint: Vec<bool>,
    /// The variables of the current body, and the globals, that may hold many stored nodes.
    stored_vars: HashSet<Var>,
    stored_globals: HashSet<u32>,
    slots: u32,
    gathers: u32,
}

pub fn distribute(program: &mut Program, setting: Setting) -> Result<()> {
    if setting.has_one_document && program.has_plain_context() {
        roots::unify(&mut program.main.expr);
    }
    let mut pass = Pass {
        functions: locality::of_functions(program),
        is_codepoint: (program.modules.iter())
            .map(|module| module.statics.default_collation.is_codepoint())
            .collect(),
        stored_vars: HashSet::new(),
        stored_globals: HashSet::new(),
        slots: 0,
        gathers: 0,
    };
    for (number, global) in (0..).zip(&mut program.globals) {
        let Some(body) = &mut global.value else { continue };
        if pass.is_stored(&body.expr, true) {
            pass.stored_globals.insert(number);
        }
        pass.body(body, Position::once(Use::Identity))?;
    }
    for function in &mut program.functions {
        pass.body(&mut function.body, Position { usage: Use::Identity, is_once: false })?;
    }
    shape_result(&mut program.main.expr, setting)?;
    let usage = if setting.result == Use::Counted { Use::Answer } else { setting.result };
    pass.body(&mut program.main, Position::once(usage))
}

/// Applies the setting's limit where that saves more than stopping the answer would, and counts.
fn shape_result(main: &mut Expr, setting: Setting) -> Result<()> {
    let is_sorted = matches!(&main.op, Op::Flwor(clauses, _) if matches!(clauses.last(), Some(Clause::OrderBy(_))));
    let is_counted = setting.result == Use::Counted;
    if let Some(take) = setting.limit.filter(|_| is_counted || is_sorted) {
        wrap(main, |input| Ok(Op::Slice { input: input.into(), skip: 0, take }))?;
    }
    if is_counted { wrap(main, |input| builtin("fn:count", input)) } else { Ok(()) }
}

impl Pass {
    fn body(&mut self, body: &mut Body, position: Position) -> Result<()> {
        self.slots = body.slots;
        self.stored_vars.clear();
        self.visit(&mut body.expr, position)?;
        body.slots = self.slots;
        Ok(())
    }

    fn visit(&mut self, expr: &mut Expr, position: Position) -> Result<()> {
        if position.is_once {
            scan::plain_filters(expr);
        }
        split_leading_lets(expr);
        if self.gather_parts(expr, position)?
            || self.gather_whole(expr, position)?
            || self.gather_rows(expr, position)?
        {
            return Ok(());
        }
        self.visit_operands(expr, position)
    }

    fn visit_operands(&mut self, expr: &mut Expr, position: Position) -> Result<()> {
        if let Op::Flwor(clauses, _) = &expr.op {
            for clause in clauses {
                if let Clause::Let(var, value) = clause
                    && self.is_stored(value, true)
                {
                    self.stored_vars.insert(*var);
                }
            }
        }
        let positions = position.of_operands(expr);
        for (operand, position) in expr.children_mut().into_iter().zip(positions) {
            if !matches!(operand.op, Op::Gather(_)) {
                self.visit(operand, position)?;
            }
        }
        Ok(())
    }

    fn new_var(&mut self) -> Var {
        self.slots += 1;
        Var(self.slots - 1)
    }
}

/// Puts the clauses before the first `for` around the rest, which may then be gathered.
fn split_leading_lets(expr: &mut Expr) {
    let Op::Flwor(clauses, result) = &mut expr.op else { return };
    let first = clauses.iter().position(|it| !matches!(it, Clause::Let(..) | Clause::Where(_)));
    if let Some(first @ 1..) = first.filter(|&it| matches!(clauses[it], Clause::For { .. })) {
        **result = Op::Flwor(clauses.split_off(first), take(result).into()).at(expr.at);
    }
}

fn empty(at: Location) -> Expr {
    Op::Sequence(Vec::new()).at(at)
}

fn take(expr: &mut Expr) -> Expr {
    mem::replace(expr, empty(expr.at))
}

/// Replaces the expression by an operator over it.
fn wrap(expr: &mut Expr, operator: impl FnOnce(Expr) -> Result<Op>) -> Result<()> {
    expr.op = operator(take(expr))?;
    Ok(())
}

fn builtin_id(name: &str) -> Result<BuiltinId> {
    BuiltinId::named(name, 1).ok_or_else(|| Error::bug(format_args!("{name} is missing")))
}

fn builtin(name: &str, argument: Expr) -> Result<Op> {
    Ok(Op::Builtin(builtin_id(name)?, vec![argument]))
}
