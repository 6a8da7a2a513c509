//! `order by`, and its top-k form.

use std::{collections::BTreeSet, rc::Rc};

use kakera_compile::{
    free_vars,
    ir::{Clause, Expr, Op, OrderKey, Var},
};
use kakera_model::{Comparison, Flow, Result};

use super::{Next, Stage};
use crate::{
    Evaluator, Frame,
    control::unless_raised,
    evaluator::{proceed, stop_if},
    spill::{KeyOrder, Row, Sorter},
};

impl<'a> Evaluator<'a> {
    /// If only the first items are wanted, only the first tuples that give an item are kept.
    #[inline(never)]
    pub(super) fn order_by(
        &self,
        keys: &'a [OrderKey],
        stage: Stage<'a>,
        wanted: Option<u64>,
        frame: &Frame,
        next: Next<'_>,
    ) -> Result<Flow> {
        let later = &stage.clauses[stage.place + 1..];
        let carried: Rc<Vec<Var>> = self.remembered(&stage.clauses[stage.place], || carried(stage));
        let order = |key: &OrderKey| {
            KeyOrder::new(key.is_descending, key.is_empty_greatest, key.collation.clone())
        };
        let mut sorter =
            Sorter::new(keys.iter().map(order).collect(), self.environment.spill.clone());
        let wanted = wanted.and_then(|wanted| tuples_needed(wanted, later));
        let must_probe = wanted.is_some() && !always_gives_an_item(stage);
        if let Some(wanted) = wanted.or_else(|| tuples_numbered(later)) {
            sorter.keep_first(wanted);
        }
        let mut row = Row::default();
        let _ = self.each_tuple_before(stage, None, frame, &mut || {
            row.clear();
            for (column, OrderKey { key, .. }) in keys.iter().enumerate() {
                let value = self.atomic_for(key, frame, &"a key").and_then(|value| {
                    value.iter().try_for_each(|value| sorter.admit(column, value)).map(|()| value)
                });
                row.keys.push(value.map_err(|error| error.at(key.at))?);
            }
            if sorter.is_wanted(&row.keys)
                && (!must_probe || self.may_give_an_item(later, stage.result, frame)?)
            {
                row.values.extend(carried.iter().map(|var| frame.get(*var)));
                sorter.push(&mut row)?;
            }
            Ok(Flow::Continue)
        })?;
        let mut sorted = sorter.finish()?;
        while sorted.next(&mut row)? {
            for (var, value) in carried.iter().zip(row.values.drain(..)) {
                frame.bind(*var, value);
            }
            proceed!(next());
        }
        Ok(Flow::Continue)
    }

    /// A tuple that raises an error counts, since it must raise it if it is among the first.
    fn may_give_an_item(
        &self,
        later: &'a [Clause],
        result: &'a Expr,
        frame: &Frame,
    ) -> Result<bool> {
        let found = self.stream(later, frame, &mut || self.exists(result, frame).map(stop_if));
        Ok(unless_raised(found)? != Some(Flow::Continue))
    }
}

/// How many tuples that give an item are enough for so many items, if that is known and few.
fn tuples_needed(items: u64, later: &[Clause]) -> Option<usize> {
    const MOST_KEPT: u64 = 1 << 20;
    let numbers_tuples = later.iter().any(|clause| matches!(clause, Clause::Count(_)));
    (items <= MOST_KEPT && !numbers_tuples).then_some(items as usize)
}

/// The N of `count $rank where $rank <= N`, straight after the sort.
fn tuples_numbered(later: &[Clause]) -> Option<usize> {
    let [Clause::Count(rank), Clause::Where(test), ..] = later else { return None };
    let (Op::GeneralCompare(comparison, left, right) | Op::ValueCompare(comparison, left, right)) =
        &test.op
    else {
        return None;
    };
    let is_bound =
        matches!(comparison, Comparison::Less | Comparison::LessOrEqual | Comparison::Equal);
    match &right.op {
        Op::Literal(most) if is_bound && left.op == Op::Var(*rank) => {
            most.as_i64()?.try_into().ok()
        }
        _ => None,
    }
}

fn always_gives_an_item(stage: Stage<'_>) -> bool {
    let is_item = |var: Var| {
        stage.clauses.iter().any(
            |clause| matches!(clause, Clause::For { var: bound, allows_empty: false, .. } if *bound == var),
        )
    };
    stage.clauses[stage.place + 1..].iter().all(|clause| matches!(clause, Clause::Let(..)))
        && match &stage.result.op {
            Op::Var(var) => is_item(*var),
            Op::Builtin(id, _) => matches!(id.name(), "fn:concat" | "fn:string" | "fn:string-join"),
            op => matches!(op, Op::Element(_) | Op::MapConstructor(_) | Op::SquareArray(_)),
        }
}

/// The variables that differ from tuple to tuple, and are read after the sort.
fn carried(stage: Stage<'_>) -> Vec<Var> {
    let (before, later) = stage.clauses.split_at(stage.place);
    let mut read: BTreeSet<Var> = free_vars(stage.result);
    for clause in &later[1..] {
        read.extend(clause.reads());
        read.extend(clause.children().into_iter().flat_map(free_vars));
    }
    let varying = before.iter().skip_while(|clause| matches!(clause, Clause::Let(..)));
    varying.flat_map(Clause::binds).filter(|var| read.contains(var)).collect()
}
