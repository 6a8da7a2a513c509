//! Which expressions lie in loops, and with which loop each variable changes.

use super::Analysis;
use crate::ir::{Clause, Dependency, Expr, Op, Var, dependencies};

/// The index of the first operand that may be evaluated many times for one evaluation of the whole.
/// All the later ones may be too.
pub fn first_repeated(expr: &Expr) -> usize {
    repeats(expr).iter().take_while(|loops| **loops == 0).count()
}

/// For each operand, how many of the operator's own loops it lies in.
fn repeats(expr: &Expr) -> Vec<u32> {
    let mut all = Vec::new();
    let mut loops = 0;
    match &expr.op {
        Op::Map { .. } | Op::Filter { .. } | Op::Join(_) | Op::Lookup(..) => {
            all.push(0);
            loops = 1;
        }
        Op::Flwor(clauses, _) => {
            for clause in clauses {
                let end = all.len() + clause.children().len();
                if matches!(clause, Clause::For { .. } | Clause::Window(_)) {
                    all.push(loops);
                    loops += 1;
                }
                all.resize(end, loops);
            }
        }
        _ => {}
    }
    all.resize(expr.children().len(), loops);
    all
}

/// A level is a number of enclosing loops. A variable's is that of the innermost loop which changes
/// it. An expression that lies deeper than the levels of all its variables is invariant. The calls
/// of a function count as a loop around its body.
pub struct Levels {
    vars: Vec<u32>,
    /// The level of the body as a whole.
    pub top: u32,
}

impl Levels {
    pub fn new(expr: &Expr, analysis: &Analysis<'_>) -> Self {
        let top = u32::from(analysis.is_function);
        let mut levels = Self { vars: vec![top; analysis.slots() as usize], top };
        levels.note(expr, top, analysis);
        levels
    }

    /// The level at which each operand lies, if the expression lies at this one.
    pub fn of_operands(expr: &Expr, depth: u32) -> Vec<u32> {
        repeats(expr).into_iter().map(|loops| depth + loops).collect()
    }

    /// The level at which an expression's value can change.
    pub fn of(&self, expr: &Expr) -> u32 {
        self.of_all(&dependencies(&[expr]))
    }

    /// Nodes that follow one another mostly share a root, so that is taken not to change.
    pub fn of_all(&self, dependencies: &[Dependency]) -> u32 {
        let level = |dependency: &Dependency| match dependency {
            Dependency::Value(var) => self.vars.get(var.0 as usize).copied().unwrap_or(u32::MAX),
            Dependency::Root(_) => 0,
        };
        dependencies.iter().map(level).max().unwrap_or(0)
    }

    fn set(&mut self, vars: Vec<Var>, level: u32) {
        vars.into_iter().for_each(|var| self.vars[var.0 as usize] = level);
    }

    fn note(&mut self, expr: &Expr, depth: u32, analysis: &Analysis<'_>) {
        let depths = Self::of_operands(expr, depth);
        let mut operands = expr.children().into_iter().zip(depths.iter().copied());
        if let Op::Flwor(clauses, _) = &expr.op {
            let mut depth = depth;
            for clause in clauses {
                depth += u32::from(matches!(clause, Clause::For { .. } | Clause::Window(_)));
                self.set(clause.binds(), depth);
                for (child, depth) in operands.by_ref().take(clause.children().len()) {
                    self.note(child, depth, analysis);
                }
                if let Clause::Let(var, value) = clause
                    && analysis.is_reusable(value)
                {
                    self.set(vec![*var], self.of(value));
                }
            }
        } else {
            self.set(expr.binds(), depths.last().copied().unwrap_or(depth));
        }
        operands.for_each(|(child, depth)| self.note(child, depth, analysis));
    }
}
