//! `group by` and `distinct-values`.

use kakera_compile::ir::{Aggregate, Expr, GroupKey, Var};
use kakera_model::{Atomic, Collation, Flow, Item, Result};

use super::{Next, Stage, aggregate::Aggregates, grouper::Grouper};
use crate::{Evaluator, Frame, Sink, evaluator::proceed, spill::Row};

impl<'a> Evaluator<'a> {
    #[inline(never)]
    pub(super) fn group_by(
        &self,
        (keys, members, aggregates): (&'a [GroupKey], &'a [(Var, Var)], &'a [Aggregate]),
        stage: Stage<'a>,
        frame: &Frame,
        next: Next<'_>,
    ) -> Result<Flow> {
        let start =
            |aggregate: &Aggregate| self.accumulator(aggregate.function, &[], aggregate.input.at);
        let running = Aggregates::new(aggregates, &start);
        let collations = keys.iter().map(|key| key.collation.clone()).collect();
        let folder = self.environment.spill.clone();
        let mut grouper = Grouper::new(collations, members.len(), &running, folder);
        let mut row = Row::default();
        let _ = self.each_tuple_before(stage, None, frame, &mut || {
            row.clear();
            for GroupKey { key, .. } in keys {
                let value = self.atomic_for(key, frame, &"a key");
                row.keys.push(value.map_err(|error| error.at(key.at))?);
            }
            row.values.extend(members.iter().map(|(var, _)| frame.get(*var)));
            for aggregate in aggregates {
                self.contribute(aggregate, frame, &mut row.values)?;
            }
            grouper.push(&mut row).map(|_| Flow::Continue)
        })?;
        grouper.finish(&mut |group| {
            for (key, value) in keys.iter().zip(group.keys.drain(..)) {
                frame.bind(key.var, value.map(typed_key));
            }
            let vars = members.iter().map(|pair| pair.1).chain(aggregates.iter().map(|it| it.var));
            for (var, value) in vars.zip(group.values.drain(..)) {
                frame.bind(var, value);
            }
            next()
        })
    }

    /// Until memory is short, each value is passed on as soon as it is first seen.
    #[inline(never)]
    pub(crate) fn distinct_values(
        &self,
        input: &'a Expr,
        collation: Collation,
        frame: &Frame,
        sink: Sink<'_>,
    ) -> Result<Flow> {
        let none = Aggregates::none();
        let mut grouper = Grouper::new(vec![collation], 0, &none, self.environment.spill.clone());
        let mut pass = |row: &mut Row| match row.keys.pop().flatten() {
            Some(value) => sink(value.into()),
            None => Ok(Flow::Continue),
        };
        let mut row = Row::default();
        proceed!(self.each_atomic(input, frame, &mut |value| {
            row.clear();
            row.keys.push(Some(value));
            if grouper.push(&mut row)? { pass(&mut row) } else { Ok(Flow::Continue) }
        }));
        grouper.finish_spilled(&mut pass)
    }
}

/// An untyped key becomes a string.
fn typed_key(key: Atomic) -> Item {
    match key {
        Atomic::Untyped(text) => text.into(),
        other => other.into(),
    }
}
