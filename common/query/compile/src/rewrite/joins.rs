//! Finds the filters that a loop runs again and again on the same input, for other values, and
//! makes them joins, which the executor answers from an index. By now `where` clauses and
//! quantifiers are filters too.

use kakera_model::Comparison;

use super::{
    analysis::{Analysis, Kind, Levels, Properties, Reach},
    edit::{call, conjunction, conjuncts, filter, reads, rename_one, take},
};
use crate::{
    free_vars,
    ir::{Condition, Dependency, Expr, Join, Op, Var, dependencies},
};

struct Joins<'j, 'f> {
    levels: Levels,
    analysis: &'j mut Analysis<'f>,
    has_changed: bool,
}

pub fn index(expr: &mut Expr, analysis: &mut Analysis<'_>) -> bool {
    let levels = Levels::new(expr, analysis);
    let top = levels.top;
    let mut joins = Joins { levels, analysis, has_changed: false };
    joins.visit(expr, top);
    joins.has_changed
}

impl Joins<'_, '_> {
    /// `depth` is the level at which the expression lies.
    fn visit(&mut self, expr: &mut Expr, depth: u32) {
        if depth > 0 {
            self.has_changed |= self.split_filter(expr, depth) | self.search_one_side(expr);
        }
        let depths = Levels::of_operands(expr, depth);
        let Op::Join(join) = &mut expr.op else {
            let operands = expr.children_mut().into_iter().zip(depths);
            return operands.for_each(|(child, depth)| self.visit(child, depth));
        };
        self.visit(&mut join.input, depth);
        for condition in join.conditions.iter_mut().filter(|it| !it.is_indexed) {
            self.visit(&mut condition.test, depth + 1);
        }
    }

    /// A filter's tests are of four sorts: those that do not read the item, those that the loops do
    /// not change, those that an index can answer, and the rest.
    fn split_filter(&mut self, expr: &mut Expr, depth: u32) -> bool {
        let at = expr.at;
        let Op::Filter { input, focus, predicate } = &mut expr.op else { return false };
        if !self.analysis.ignores_position(focus, predicate) {
            return false;
        }
        let var = focus.item;
        let (mut tests, outer): (Vec<_>, Vec<_>) =
            conjuncts(take(predicate)).into_iter().partition(|test| {
                reads(test, var) || free_vars(test).is_empty() || !self.analysis.is_reusable(test)
            });
        let level = self.levels.of(input);
        let fixed =
            tests.iter().take_while(|test| self.level_apart_from(test, var) <= level).count();
        let is_searched =
            self.analysis.is_reusable(input) && (level < depth || self.is_parameter(input));
        let is_indexed: Vec<bool> = tests
            .iter_mut()
            .enumerate()
            .map(|(place, test)| is_searched && self.orient(test, var, input, depth, place < fixed))
            .collect();
        let is_join = is_indexed.contains(&true);
        *expr = if is_join {
            let fixed = if level < depth { fixed } else { 0 };
            let conditions = tests.drain(fixed..).zip(&is_indexed[fixed..]);
            let conditions =
                conditions.map(|(test, &is_indexed)| Condition { test, is_indexed }).collect();
            let input = self.filter_anew(take(input), var, tests);
            Op::Join(Join { input, var, conditions }.into()).at(at)
        } else {
            filter(take(input), var, tests, self.analysis)
        };
        let has_outer = !outer.is_empty();
        if has_outer {
            *expr =
                Op::Pick(take(expr).into(), conjunction(outer, at, self.analysis).into()).at(at);
        }
        is_join || has_outer
    }

    /// A filter with a variable of its own.
    fn filter_anew(&mut self, input: Expr, var: Var, mut tests: Vec<Expr>) -> Expr {
        let item = self.analysis.new_var(self.analysis.of_var(var));
        tests.iter_mut().for_each(|test| rename_one(test, var, item));
        filter(input, item, tests, self.analysis)
    }

    fn level_apart_from(&self, expr: &Expr, var: Var) -> u32 {
        let mut read = dependencies(&[expr]);
        read.retain(|dependency| dependency.var() != var);
        self.levels.of_all(&read)
    }

    /// Whether the input is a function's parameter, or a search below it. Calls often pass the same
    /// long sequence or document, and only the executor can see that.
    fn is_parameter(&self, input: &Expr) -> bool {
        match &input.op {
            Op::Var(_) => self.analysis.is_function && self.levels.of(input) <= self.levels.top,
            Op::Select(input, path) => {
                (path.steps().len() > 1 || Reach::of(path) == Some(Reach::Subtree))
                    && self.is_parameter(input)
            }
            Op::Nodes(input) | Op::DocumentOrder(input) | Op::MergeOrder(input) => {
                self.is_parameter(input)
            }
            _ => false,
        }
    }

    /// Whether an index can answer a test. If so, its keys are put on the left.
    fn orient(&self, test: &mut Expr, var: Var, input: &Expr, depth: u32, is_fixed: bool) -> bool {
        let input_level = self.levels.of(input);
        if is_fixed && input_level < depth {
            return false;
        }
        let input_reads = dependencies(&[input]);
        // Gives whether the key is on the right, and whether the probe changes while the rest stays.
        let sides = |comparison: &Expr| {
            let (Op::GeneralCompare(how, left, right) | Op::ValueCompare(how, left, right)) =
                &comparison.op
            else {
                return None;
            };
            let is_flipped = !reads(left, var);
            let (key, probe) = if is_flipped { (right, left) } else { (left, right) };
            let level = self.level_apart_from(key, var);
            let is_usable = *how != Comparison::NotEqual
                && reads(key, var)
                && !reads(probe, var)
                && (level < depth
                    || level == input_level
                        && self.analysis.is_function
                        && depth == self.levels.top)
                && self.analysis.is_reusable(comparison);
            let varies = dependencies(&[probe])
                .iter()
                .any(|it| matches!(it, Dependency::Value(_)) && !input_reads.contains(it));
            is_usable.then_some((is_flipped, varies))
        };
        let comparisons = match &mut test.op {
            Op::Or(comparisons) => &mut comparisons[..],
            _ => std::slice::from_mut(test),
        };
        let Some(all) = comparisons.iter().map(sides).collect::<Option<Vec<_>>>() else {
            return false;
        };
        if !all.iter().any(|(_, varies)| *varies) {
            return false;
        }
        for (comparison, (is_flipped, _)) in comparisons.iter_mut().zip(all) {
            if let (
                Op::GeneralCompare(how, left, right) | Op::ValueCompare(how, left, right),
                true,
            ) = (&mut comparison.op, is_flipped)
            {
                *how = how.flipped();
                std::mem::swap(left, right);
            }
        }
        true
    }

    /// `$x/@ref = //@id` asks whether a join has a match. As one, its long side can spill.
    fn search_one_side(&mut self, expr: &mut Expr) -> bool {
        let at = expr.at;
        let Op::GeneralCompare(Comparison::Equal, left, right) = &mut expr.op else { return false };
        let is_long = |side: &Expr| {
            let value = self.analysis.of(side);
            value.kind == Kind::Node
                && value.may_be_many
                && !matches!(side.op, Op::Var(_) | Op::Global(_))
                && self.levels.of(side) == 0
                && self.analysis.is_reusable(side)
        };
        let (long, probe) = if is_long(right) { (right, left) } else { (left, right) };
        if !is_long(long) || self.levels.of(probe) == 0 || !self.analysis.is_reusable(probe) {
            return false;
        }
        let var = self.analysis.new_var(Properties::one(Kind::Node));
        let test =
            Op::GeneralCompare(Comparison::Equal, Op::Var(var).at(at).into(), take(probe).into());
        let conditions = vec![Condition { test: test.at(at), is_indexed: true }];
        let join = Op::Join(Join { input: take(long), var, conditions }.into()).at(at);
        *expr = call("fn:exists", vec![join], at);
        true
    }
}
