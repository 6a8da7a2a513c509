//! The last pass: hands aggregates and text searches to the fragment nodes, takes what does not
//! change out of loops, and numbers tables and routes.

use std::collections::BTreeSet;

use kakera_plan::Total;

use super::{Compiler, xpath::Type};
use crate::{
    ast::{Expr, Function, Op, Slot},
    error::Result,
    value::Operator,
};

/// For each function, whether a call may make new nodes.
pub(super) fn constructing(functions: &[Function]) -> Vec<bool> {
    let (mut all, mut callers) = (vec![false; functions.len()], vec![Vec::new(); functions.len()]);
    let mut pending = Vec::new();
    for (number, function) in functions.iter().enumerate() {
        function.body.expr.visit(&mut |expr| match expr.op {
            Op::Element(..) | Op::Leaf(..) | Op::Document => pending.push(number),
            Op::Call(called) => callers[called].push(number),
            _ => {}
        });
    }
    while let Some(number) = pending.pop() {
        all[number] = true;
        pending.append(&mut callers[number]);
    }
    all
}

impl Compiler<'_> {
    /// `loops` is how many are around the expression.
    pub(super) fn finish(&mut self, expr: &mut Expr, mut loops: usize) -> Result<()> {
        self.go_on()?;
        if let Some(reads) = self.invariant(expr, loops) {
            let outer = reads.iter().map(|&slot| self.variables[slot].loops).max().unwrap_or(0);
            self.finish(expr, outer)?;
            let (at, memo) = (expr.at, Op::Memo(self.state(), reads));
            *expr = memo.of([expr.take()], at);
            return Ok(());
        }
        if let Some(near) = self.near_data(expr)? {
            *expr = near;
        }
        match &mut expr.op {
            Op::Select(selection, table) => *table = self.tables.select(selection),
            Op::Walk { steps, route, .. } => *route = self.tables.route(steps),
            Op::Join(join) => join.id = self.state(),
            Op::Flwor => {
                self.group_near_data(&mut expr.args)?;
                return self.finish_flwor(&mut expr.args, loops);
            }
            _ => {}
        }
        for (index, arg) in expr.args.iter_mut().enumerate() {
            let bound = if index == 1 { expr.op.binds() } else { Vec::new() };
            loops += usize::from(!bound.is_empty());
            bound.into_iter().for_each(|slot| self.variables[slot].loops = loops);
            if index == 1 && matches!(expr.op, Op::Join(_)) {
                arg.args.iter_mut().try_for_each(|side| self.finish(side, loops))?;
            } else {
                self.finish(arg, loops)?;
            }
        }
        Ok(())
    }

    fn state(&mut self) -> usize {
        self.states += 1;
        self.states - 1
    }

    fn finish_flwor(&mut self, clauses: &mut [Expr], mut loops: usize) -> Result<()> {
        let Some((result, clauses)) = clauses.split_last_mut() else { return Ok(()) };
        drop_unread(clauses, result);
        for clause in clauses.iter_mut() {
            clause.args.iter_mut().try_for_each(|arg| self.finish(arg, loops))?;
            loops += usize::from(matches!(clause.op, Op::For { .. }));
            clause.op.binds().into_iter().for_each(|slot| self.variables[slot].loops = loops);
        }
        self.finish(result, loops)
    }

    /// The variables that it reads, if it is worth keeping and the innermost loop binds none.
    fn invariant(&self, expr: &Expr, loops: usize) -> Option<Vec<Slot>> {
        let is_step = matches!(expr.op, Op::Walk { .. }) && self.is_single(&expr.args[0]);
        if loops == 0 || expr.args.is_empty() || is_step {
            return None;
        }
        let mut constructs = false;
        expr.visit(&mut |part| match part.op {
            Op::Element(..) | Op::Leaf(..) | Op::Document => constructs = true,
            Op::Call(function) => constructs |= self.constructs[function],
            _ => {}
        });
        let reads = (!constructs).then(|| expr.reads())?;
        reads.iter().all(|&slot| self.variables[slot].loops < loops).then(|| Vec::from_iter(reads))
    }

    /// An aggregate or a search of text, as a column that the fragment nodes work out.
    fn near_data(&mut self, expr: &Expr) -> Result<Option<Expr>> {
        let (name, at) = (expr.builtin(), expr.at);
        let of = match name {
            "contains" | "starts-with" | "ends-with" | "matches" => Type::Boolean,
            "string-length" => Type::Integer,
            "sum" | "avg" if expr.args.len() == 1 => return self.total(name, &expr.args[0], at),
            "min" => return self.extreme(Total::Min, &expr.args[0], at),
            "max" => return self.extreme(Total::Max, &expr.args[0], at),
            "distinct-values" => return Ok(self.distinct(&expr.args[0], at)),
            _ => return Ok(None),
        };
        self.computed(expr, &of)
    }

    fn computed(&mut self, expr: &Expr, of: &Type) -> Result<Option<Expr>> {
        let [slot] = Vec::from_iter(expr.reads())[..] else { return Ok(None) };
        Ok(self.as_value(expr, slot, of)?.map(|value| {
            let (value, is_integer) = (self.tables.computed(value), *of == Type::Integer);
            Op::Computed { value, is_integer }.of([Expr::variable(slot, expr.at)], expr.at)
        }))
    }

    fn of_table(&mut self, how: Total, nodes: &Expr, at: usize) -> Result<Option<Expr>> {
        Ok(match (&nodes.op, self.shape(nodes)) {
            (Op::Select(selection, _), Some(shape)) if self.holds_summands(&shape)? => {
                Some(Op::Total(self.tables.select(selection), how).of([], at))
            }
            _ => None,
        })
    }

    fn extreme(&mut self, how: Total, nodes: &Expr, at: usize) -> Result<Option<Expr>> {
        let unless_empty = |total| Op::If.of([nodes.clone(), total, Expr::empty(at)], at);
        Ok(self.of_table(how, nodes, at)?.map(unless_empty))
    }

    fn total(&mut self, name: &str, nodes: &Expr, at: usize) -> Result<Option<Expr>> {
        let sum = match self.of_table(Total::Sum, nodes, at)? {
            Some(sum) => Some(sum),
            None => self.computed(&Expr::call("sum", [nodes.clone()], at), &Type::Double)?,
        };
        Ok(sum.map(|sum| {
            let (any, count) = (nodes.clone(), Expr::call("count", [nodes.clone()], at));
            let [some, none] = match name {
                "sum" => [sum, Expr::literal(0_i64, at)],
                _ => [Op::Arithmetic(Operator::Divide).of([sum, count], at), Expr::empty(at)],
            };
            Op::If.of([any, some, none], at)
        }))
    }
}

/// Tells each sort and grouping which variables it must carry.
pub(super) fn drop_unread(clauses: &mut [Expr], result: &Expr) {
    let mut read: BTreeSet<Slot> = result.reads();
    for index in (0..clauses.len()).rev() {
        let (before, [clause, ..]) = clauses.split_at_mut(index) else { continue };
        match &mut clause.op {
            Op::OrderBy { saved, .. } => {
                let bound = before.iter().flat_map(|clause| clause.op.binds());
                *saved = bound.filter(|slot| read.contains(slot)).collect();
            }
            Op::GroupBy { keys, slots } => {
                let all = std::mem::take(slots).into_iter().zip(clause.args.drain(..)).enumerate();
                let kept = all.filter(|(index, (slot, _))| *index < *keys || read.contains(slot));
                (*slots, clause.args) = kept.map(|(_, pair)| pair).unzip();
            }
            _ => {}
        }
        read.extend(clause.args.iter().flat_map(Expr::reads));
    }
}
