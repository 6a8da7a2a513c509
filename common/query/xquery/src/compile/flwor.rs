//! FLWOR expressions: each condition moves to the `for` clause that it narrows, as a predicate for
//! the fragment nodes or as a join.

use kakera_xpath::{self as syntax, Comparison, Start};

use super::{
    Compiler, Variable,
    path::{filter, takes_predicates, with_predicate},
};
use crate::{
    ast::{Expr, Join, Op, Slot, Style},
    error::Result,
    tables::leads_down,
};

impl Compiler<'_> {
    pub(super) fn flwor(&mut self, Expr { mut args, at, .. }: Expr) -> Result<Expr> {
        let (result, mut clauses) = (args.pop().unwrap_or(Expr::empty(at)), Vec::new());
        for clause in args {
            self.clause(clause, &mut clauses)?;
        }
        let result = self.lower(result)?;
        let mut index = 0;
        while index < clauses.len() {
            if let Op::For { slot, position: None, allows_empty: false } = clauses[index].op {
                self.move_conditions(&mut clauses, index, slot)?;
            }
            index += 1;
        }
        Ok(match &clauses[..] {
            [] => result,
            [Expr { op: Op::For { slot, position: None, allows_empty: false }, args, .. }]
                if let Some(whole) = self.mapped(&args[0], *slot, &result) =>
            {
                whole
            }
            _ => {
                Op::Flwor.of([clauses, vec![result]].into_iter().flatten().collect::<Vec<_>>(), at)
            }
        })
    }

    fn clause(&mut self, mut clause: Expr, clauses: &mut Vec<Expr>) -> Result<()> {
        for arg in &mut clause.args {
            *arg = self.lower(arg.take())?;
        }
        match &clause.op {
            &Op::For { slot, position: None, .. } if self.is_one_node(&clause.args[0]) => {
                self.variables[slot] = self.describe(&clause.args[0]);
                if self.variables[slot].alias.is_some() {
                    return Ok(());
                }
            }
            &Op::For { slot, allows_empty, .. } => {
                self.bind_each(slot, self.shape(&clause.args[0]));
                self.variables[slot].is_single = !allows_empty;
            }
            &Op::Let(slot) => {
                self.variables[slot] = self.describe(&clause.args[0]);
                if self.variables[slot].alias.is_some() {
                    return Ok(());
                }
            }
            Op::Where => {
                let conditions = clause.args.into_iter().flat_map(Expr::into_conjuncts);
                clauses.extend(conditions.map(where_clause));
                return Ok(());
            }
            Op::GroupBy { keys, slots } => {
                for (slot, value) in slots.iter().zip(&clause.args).skip(*keys) {
                    self.variables[*slot] =
                        Variable { shape: self.shape(value), ..Variable::default() };
                }
            }
            _ => {}
        }
        clauses.push(clause);
        Ok(())
    }

    /// Whether the guide shows that it is exactly one node.
    fn is_one_node(&self, input: &Expr) -> bool {
        let Op::Select(own, _) = &input.op else { return false };
        let syntax::Expr::Path(Start::Root, steps) = &own.nodes else { return false };
        let is_whole = steps.iter().all(|step| leads_down(step) && step.predicates.is_empty());
        match own.document {
            Some(_) => steps.is_empty(),
            None => is_whole && self.tables.guide(own.source).count(&own.paths) == 1,
        }
    }

    fn move_conditions(&mut self, clauses: &mut Vec<Expr>, index: usize, slot: Slot) -> Result<()> {
        // Those that directly follow are taken out. The others stay, unless the nodes take them.
        let (mut near, mut far) = (Vec::new(), Vec::new());
        while clauses.get(index + 1).is_some_and(|next| matches!(next.op, Op::Where)) {
            near.extend(clauses.remove(index + 1).args);
        }
        let (mut input, mut later, mut lets) =
            (clauses[index].args[0].take(), Vec::new(), Vec::new());
        let mut next = index + 1;
        while let Some(clause) = clauses.get(next) {
            self.go_on()?;
            match clause.op {
                Op::Where if self.push(&mut input, slot, &clause.args[0])? => {
                    clauses.remove(next);
                    continue;
                }
                Op::Where => {
                    let mut test = clause.args[0].clone();
                    lets.iter().rev().for_each(|&at| write_out(&mut test, &clauses[at]));
                    let reads = test.reads();
                    far.extend(later.iter().all(|slot| !reads.contains(slot)).then_some(test));
                }
                Op::Let(_) => lets.push(next),
                Op::Count(_) | Op::GroupBy { .. } => break,
                _ => {}
            }
            later.extend(clause.op.binds());
            next += 1;
        }
        clauses[index].args[0] = self.narrowed(input, slot, &mut near, &far)?;
        clauses.splice(index + 1..index + 1, near.into_iter().map(where_clause));
        Ok(())
    }

    /// Makes the condition a predicate of the input, if it can.
    fn push(&mut self, input: &mut Expr, slot: Slot, condition: &Expr) -> Result<bool> {
        if takes_predicates(input)
            && condition.reads().contains(&slot)
            && let Some(predicate) = self.as_condition(condition, slot)?
        {
            *input = with_predicate(input.take(), predicate);
            return Ok(true);
        }
        Ok(false)
    }

    /// Narrows the input by conditions on its items, and leaves those that must still be tested.
    /// The `far` ones are tested later in any case, and may only serve as a join.
    pub(super) fn narrowed(
        &mut self,
        mut input: Expr,
        slot: Slot,
        conditions: &mut Vec<Expr>,
        far: &[Expr],
    ) -> Result<Expr> {
        for condition in std::mem::take(conditions) {
            if !self.push(&mut input, slot, &condition)? {
                conditions.push(condition);
            }
        }
        let joins = conditions.iter().chain(far).enumerate();
        let joins =
            joins.filter_map(|(index, test)| Some((index, as_join(&implied(test, slot)?, slot)?)));
        let is_sorted = |test: &Expr| !matches!(test.op, Op::Compare(_, Comparison::Equal));
        let Some((index, test)) = joins.min_by_key(|(_, test)| is_sorted(test)) else {
            return Ok(input);
        };
        // What comes before the join and reads only the item is tested once, before it.
        let is_own = |condition: &&Expr| condition.reads().iter().all(|&read| read == slot);
        let own = conditions.iter().take(index).take_while(is_own).count();
        let is_exact = conditions.get(index).is_some_and(|it| matches!(it.op, Op::Compare(..)));
        let is_lenient = own < index || !is_exact;
        if !is_lenient {
            conditions.remove(index);
        }
        if own > 0 {
            let all: Vec<_> = conditions.drain(..own).collect();
            input = filter(input, slot, Op::And.of(all, test.at), false);
        }
        let reads = test.args[0].reads().into_iter().filter(|&read| read != slot).collect();
        let (at, join) = (test.at, Join { slot, id: 0, reads, is_lenient });
        Ok(Op::Join(join).of([input, test], at))
    }
}

fn where_clause(condition: Expr) -> Expr {
    let at = condition.at;
    Op::Where.of([condition], at)
}

/// A comparison that holds wherever the condition does.
fn implied(condition: &Expr, slot: Slot) -> Option<Expr> {
    let (args, at) = (&condition.args, condition.at);
    match &condition.op {
        Op::Compare(..) => Some(condition.clone()),
        Op::Builtin(_) if matches!(condition.builtin(), "exists" | "boolean") => {
            implied(&args[0], slot).filter(|_| matches!(args[0].op, Op::Join(_)))
        }
        // Some item of an inner join matches, so one of all their keys does.
        Op::Join(inner) => {
            let Op::Compare(_, how) = args[1].op else { return None };
            let keys = Op::Map(inner.slot).of([args[0].clone(), args[1].args[0].clone()], at);
            Some(Op::Compare(Style::General, how).of([keys, args[1].args[1].clone()], at))
        }
        Op::Or => {
            let (mut keys, mut probes) = (Vec::new(), Vec::new());
            for each in args {
                let mut test = as_join(&implied(each, slot)?, slot)?;
                matches!(test.op, Op::Compare(_, Comparison::Equal)).then_some(())?;
                keys.push(test.args[0].take());
                probes.push(test.args[1].take());
            }
            let sides = [keys, probes].map(|side| Op::Sequence.of(side, at));
            Some(Op::Compare(Style::General, Comparison::Equal).of(sides, at))
        }
        _ => None,
    }
}

/// The comparison with the item's side on the left, if the other side changes with other variables.
fn as_join(test: &Expr, slot: Slot) -> Option<Expr> {
    let Op::Compare(style @ (Style::General | Style::Value), how) = test.op else { return None };
    let reads = [test.args[0].reads(), test.args[1].reads()];
    let own = reads.iter().position(|reads| reads.contains(&slot))?;
    let (key, probe) = (test.args[own].clone(), test.args[1 - own].clone());
    let is_join = how != Comparison::NotEqual
        && !reads[1 - own].is_empty()
        && !reads[1 - own].contains(&slot)
        && !reads[1 - own].is_subset(&reads[own]);
    let how = if own == 0 { how } else { how.flipped() };
    is_join.then(|| Op::Compare(style, how).of([key, probe], test.at))
}

/// Writes a `let` clause's expression in place of its variable, while both are small.
pub(super) fn write_out(expr: &mut Expr, clause: &Expr) {
    const MOST: usize = 48;
    fn replace(expr: &mut Expr, slot: Slot, value: &Expr) {
        if expr.is_variable(slot) {
            *expr = value.clone();
        } else {
            expr.args.iter_mut().for_each(|arg| replace(arg, slot, value));
        }
    }
    let Op::Let(slot) = clause.op else { return };
    let mut size = 0;
    for each in [&*expr, clause] {
        // A copy of a constructor would make other nodes.
        each.visit(&mut |part| {
            let is_new = matches!(part.op, Op::Element(..) | Op::Leaf(..) | Op::Document);
            size += if is_new { MOST } else { 1 };
        });
    }
    if size <= MOST {
        replace(expr, slot, &clause.args[0]);
    }
}
