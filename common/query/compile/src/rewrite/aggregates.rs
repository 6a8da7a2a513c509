//! Where a group's members are only counted, summed or the like, the grouping works that out as
//! the tuples pass, and holds no members.

use kakera_functions::BuiltinId;

use super::{
    analysis::{Analysis, Properties, reach},
    edit::{bottom_up, is_item_only, is_var, reads, rename_one, take},
};
use crate::{
    free_vars,
    ir::{Aggregate, Clause, Expr, Op, Var},
};

/// One member of one grouping.
struct Member<'m, 'f> {
    /// The variable in a tuple, and in the group.
    each: Var,
    all: Var,
    /// The tuples have single nodes in it, which never go back in document order.
    is_in_order: bool,
    /// The expression's variables, which an aggregate cannot read.
    bound: &'m [Var],
    analysis: &'m mut Analysis<'f>,
}

pub fn make_running(expr: &mut Expr, analysis: &mut Analysis<'_>) -> bool {
    bottom_up(expr, &mut |expr| {
        let Op::Flwor(clauses, result) = &mut expr.op else { return false };
        (0..clauses.len())
            .fold(false, |changed, place| in_grouping(clauses, place, result, analysis) | changed)
    })
}

fn in_grouping(
    clauses: &mut [Clause],
    place: usize,
    result: &mut Expr,
    analysis: &mut Analysis<'_>,
) -> bool {
    if !matches!(clauses[place], Clause::GroupBy { .. }) {
        return false;
    }
    let varying = clauses.iter().skip_while(|clause| matches!(clause, Clause::Let(..)));
    let bound: Vec<Var> = varying.flat_map(Clause::binds).collect();
    let (before, [Clause::GroupBy { members, aggregates, .. }, later @ ..]) =
        clauses.split_at_mut(place)
    else {
        return false;
    };
    let count = members.len();
    members.retain(|&(each, all)| {
        if later.iter().any(|clause| clause.reads().contains(&all)) {
            return true;
        }
        let is_in_order = is_first_loop_in_order(before, each, analysis);
        let mut member = Member { each, all, is_in_order, bound: &bound, analysis };
        let mut users: Vec<_> = later.iter_mut().flat_map(Clause::children_mut).collect();
        users.push(result);
        if !users.iter().all(|user| member.is_only_aggregated(user)) {
            return true;
        }
        users.into_iter().for_each(|user| member.replace_uses(user, aggregates));
        false
    });
    members.len() < count
}

fn is_first_loop_in_order(before: &[Clause], var: Var, analysis: &Analysis<'_>) -> bool {
    let first = before.iter().find(|it| matches!(it, Clause::For { .. } | Clause::Window(_)));
    !before.iter().any(Clause::is_barrier)
        && matches!(first, Some(Clause::For { var: own, allows_empty: false, input, .. })
            if *own == var && analysis.of(input).is_ordered_nodes())
}

/// The function and argument of an expression that has an accumulator.
fn as_aggregate(expr: &Expr) -> Option<(BuiltinId, &Expr)> {
    match &expr.op {
        Op::Slice { input, skip: 0, take: 1 } => Some((BuiltinId::named("fn:head", 1)?, &**input)),
        Op::Builtin(id, arguments) if let [input] = &arguments[..] => {
            let is_known =
                ["fn:count", "fn:sum", "fn:avg", "fn:min", "fn:max", "fn:exists", "fn:empty"];
            is_known.contains(&id.name()).then_some((*id, input))
        }
        _ => None,
    }
    .filter(|(id, _)| id.get().accumulator.is_some())
}

impl Member<'_, '_> {
    fn is_only_aggregated(&self, expr: &Expr) -> bool {
        self.needs_merge(expr).is_some()
            || !expr.reads().contains(&self.all)
                && expr.children().into_iter().all(|it| self.is_only_aggregated(it))
    }

    /// If the expression can be a running aggregate, whether its nodes must be merged into order.
    fn needs_merge(&self, expr: &Expr) -> Option<bool> {
        let (_, input) = as_aggregate(expr)?;
        if free_vars(input).iter().any(|var| *var != self.all && self.bound.contains(var)) {
            return None;
        }
        if self.distributes(input, false) {
            return Some(false);
        }
        let is_merge = self.is_in_order
            && self.analysis.of(input).is_ordered_nodes()
            && reach(input, self.all).is_some()
            && self.distributes(input, true);
        is_merge.then_some(true)
    }

    /// Whether its value for the group is its values for the tuples, one after another. If
    /// `is_set`, it is enough that they are the same nodes.
    fn distributes(&self, expr: &Expr, is_set: bool) -> bool {
        let is_apart = |other: &Expr| !reads(other, self.all);
        let input = match &expr.op {
            Op::Var(var) => return *var == self.all,
            Op::Select(input, _) | Op::Nodes(input) => input,
            Op::DocumentOrder(input) if is_set => input,
            Op::Filter { input, focus, predicate } if self.analysis.ignores_position(focus, predicate) && is_apart(predicate) => input,
            Op::Map { input, focus, body } if is_item_only(focus) && is_apart(body) => input,
            Op::Builtin(id, arguments) if id.name() == "fn:data" => &arguments[0],
            Op::Flwor(clauses, result)
                if let [Clause::For { position: None, allows_empty: false, input, .. }, rest @ ..] = &clauses[..]
                    && rest.iter().all(|it| matches!(it, Clause::Let(_, value) | Clause::Where(value) if is_apart(value)))
                    && is_apart(result) =>
            {
                input
            }
            _ => return false,
        };
        self.distributes(input, is_set)
    }

    fn replace_uses(&mut self, expr: &mut Expr, aggregates: &mut Vec<Aggregate>) {
        let (Some(needs_merge), Some((function, input))) =
            (self.needs_merge(expr), as_aggregate(expr))
        else {
            return expr
                .children_mut()
                .into_iter()
                .for_each(|it| self.replace_uses(it, aggregates));
        };
        let can_fail = function.name() != "fn:count" || !is_var(input, self.all);
        let mut input = input.clone();
        rename_one(&mut input, self.all, self.each);
        let member = needs_merge.then_some(self.each);
        let is_same = |it: &&Aggregate| {
            it.function == function && it.member == member && is_same_path(&it.input, &input)
        };
        let var = aggregates.iter().find(is_same).map(|it| it.var).unwrap_or_else(|| {
            let var = self.analysis.new_var(Properties::UNKNOWN);
            aggregates.push(Aggregate { function, input, var, member });
            var
        });
        expr.op = Op::Var(var);
        if can_fail {
            expr.op = Op::Checked(take(expr).into());
        }
    }
}

/// Whether two expressions are the same variable, or the same path from it.
fn is_same_path(left: &Expr, right: &Expr) -> bool {
    match (&left.op, &right.op) {
        (Op::Var(left), Op::Var(right)) => left == right,
        (Op::Select(left, own), Op::Select(right, other)) => {
            own == other && is_same_path(left, right)
        }
        (Op::DocumentOrder(left), Op::DocumentOrder(right)) => is_same_path(left, right),
        _ => false,
    }
}
