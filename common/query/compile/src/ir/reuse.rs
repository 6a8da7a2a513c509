//! When what was worked out for an expression can be used again: what a [`Op::Memo`] and the index
//! of a [`Join`] depend on.

use std::collections::BTreeSet;

use kakera_model::{Comparison, Location};

use super::{Condition, Expr, Join, Op, Var};

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Dependency {
    Value(Var),
    /// Only the root of the variable's node is read, as by a leading `/` in a predicate.
    Root(Var),
}

/// One comparison of an indexed [`Condition`]: `key comparison probe`.
#[derive(Clone, Copy)]
pub struct KeyComparison<'a> {
    pub key: &'a Expr,
    pub comparison: Comparison,
    pub probe: &'a Expr,
    pub is_general: bool,
    pub at: Location,
}

impl Dependency {
    pub fn var(self) -> Var {
        let (Self::Value(var) | Self::Root(var)) = self;
        var
    }
}

/// What the values of these expressions depend on, in their frame.
pub fn dependencies(exprs: &[&Expr]) -> Vec<Dependency> {
    let mut read = BTreeSet::new();
    let mut bound = BTreeSet::new();
    let mut waiting = exprs.to_vec();
    while let Some(expr) = waiting.pop() {
        if let Some(var) = expr.rooted_var() {
            read.insert(Dependency::Root(var));
            continue;
        }
        read.extend(expr.reads().into_iter().map(Dependency::Value));
        bound.extend(expr.binds());
        waiting.extend(expr.children());
    }
    read.into_iter().filter(|dependency| !bound.contains(&dependency.var())).collect()
}

impl Expr {
    /// The variable whose root this is.
    pub fn rooted_var(&self) -> Option<Var> {
        let operand = match &self.op {
            Op::Root(operand) => operand,
            Op::Builtin(id, arguments) if id.name() == "fn:root" => arguments.first()?,
            _ => return None,
        };
        if let Op::Var(var) = operand.op { Some(var) } else { None }
    }
}

impl Join {
    /// What its index depends on: the input and the keys.
    pub fn dependencies(&self) -> Vec<Dependency> {
        let keys = self.conditions.iter().flat_map(Condition::comparisons).map(|it| it.key);
        let mut all = dependencies(&keys.chain([&self.input]).collect::<Vec<_>>());
        all.retain(|dependency| dependency.var() != self.var);
        all
    }
}

impl Condition {
    /// None, unless the condition is indexed.
    pub fn comparisons(&self) -> impl Iterator<Item = KeyComparison<'_>> {
        let tests = match &self.test.op {
            _ if !self.is_indexed => &[],
            Op::Or(tests) => &tests[..],
            _ => std::slice::from_ref(&self.test),
        };
        tests.iter().filter_map(|test| match &test.op {
            Op::GeneralCompare(comparison, key, probe)
            | Op::ValueCompare(comparison, key, probe) => {
                let is_general = matches!(test.op, Op::GeneralCompare(..));
                Some(KeyComparison { key, comparison: *comparison, probe, is_general, at: test.at })
            }
            _ => None,
        })
    }
}
