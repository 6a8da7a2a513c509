//! Grouping on the fragment nodes. They then send a row for each group, and its members only if the
//! query does more than count them.

use kakera_plan::Class;
use kakera_xpath as syntax;

use super::{Compiler, Variable, finish::drop_unread, flwor::write_out};
use crate::{
    ast::{Expr, Op, Slot},
    error::Result,
};

impl Compiler<'_> {
    /// Rewrites `for $x in PATH group by KEY`, where the key is a string or at most one node of `$x`,
    /// as a loop over the groups' numbers.
    pub(super) fn group_near_data(&mut self, all: &mut Vec<Expr>) -> Result<()> {
        let Some((result, clauses)) = all.split_last_mut() else { return Ok(()) };
        let lets = clauses.iter().skip(1).take_while(|it| matches!(it.op, Op::Let(_))).count();
        if !clauses.get(lets + 1).is_some_and(|it| matches!(it.op, Op::GroupBy { keys: 1, .. })) {
            return Ok(());
        }
        drop_unread(clauses, result);
        let (first, group) = (&clauses[0], &clauses[lets + 1]);
        let (&Op::For { slot, position: None, allows_empty: false }, Op::GroupBy { slots, .. }) =
            (&first.op, &group.op)
        else {
            return Ok(());
        };
        let Op::Select(selection, _) = &first.args[0].op else { return Ok(()) };
        if !group.args[1..].iter().all(|carried| carried.is_variable(slot)) {
            return Ok(());
        }
        let mut key = group.args[0].clone();
        clauses[1..=lets].iter().rev().for_each(|clause| write_out(&mut key, clause));
        let Some(key) = self.as_key(&key, slot)? else { return Ok(()) };

        let (table, key, at) = (self.tables.select(selection), self.tables.computed(key), group.at);
        let part = |class| Op::Class(table, key, class).of([Expr::variable(slot, at)], at);
        let (slots, mut rest) = (slots.clone(), all.split_off(lets + 2));
        all.truncate(1);
        all[0].args[0] = Op::Classes(table, key).of([], at);
        all.push(Op::Let(slots[0]).of([part(Class::Key)], at));
        for &members in &slots[1..] {
            rest.iter_mut().for_each(|expr| replace_counts(expr, members, &part(Class::Size)));
            if rest.iter().any(|expr| expr.reads().contains(&members)) {
                all.push(Op::Let(members).of([part(Class::Members)], at));
            }
        }
        all.append(&mut rest);
        self.variables[slot] = Variable::default();
        Ok(())
    }

    /// `distinct-values` of a whole table.
    pub(super) fn distinct(&mut self, nodes: &Expr, at: usize) -> Option<Expr> {
        let Op::Select(selection, _) = &nodes.op else { return None };
        let (table, key) =
            (self.tables.select(selection), self.tables.computed(syntax::Expr::context()));
        (!self.tables.get(table).has_remarks).then(|| Op::Distinct(table, key).of([], at))
    }
}

fn replace_counts(expr: &mut Expr, members: Slot, size: &Expr) {
    if expr.builtin() == "count" && expr.args[0].is_variable(members) {
        *expr = size.clone();
    } else {
        expr.args.iter_mut().for_each(|arg| replace_counts(arg, members, size));
    }
}
