//! The clauses of a FLWOR expression. A tuple is the frame as it stands, and streams through the
//! clauses. Only `order by` and `group by`, the barriers, wait for all their input.

mod aggregate;
mod group;
mod grouper;
mod key_table;
mod order;
mod window;

use kakera_compile::ir::{Clause, Expr, Var};
use kakera_model::{Error, Flow, Item, Result, Sequence};

pub(crate) use self::key_table::KeyTable;
use crate::{Evaluator, Frame};

/// Is called with each tuple bound, and says whether it wants another.
pub(crate) type Next<'n> = &'n mut dyn FnMut() -> Result<Flow>;

/// A FLWOR expression, and the place of one of its clauses.
#[derive(Clone, Copy)]
struct Stage<'a> {
    clauses: &'a [Clause],
    result: &'a Expr,
    place: usize,
}

impl<'a> Evaluator<'a> {
    /// Runs the clauses. `wanted` promises that the caller stops after so many of the result's
    /// items.
    #[inline]
    pub(crate) fn each_tuple(
        &self,
        clauses: &'a [Clause],
        result: &'a Expr,
        wanted: Option<u64>,
        frame: &Frame,
        next: Next<'_>,
    ) -> Result<Flow> {
        self.each_tuple_before(Stage { clauses, result, place: clauses.len() }, wanted, frame, next)
    }

    /// Visits the tuples that reach a stage.
    fn each_tuple_before(
        &self,
        stage: Stage<'a>,
        wanted: Option<u64>,
        frame: &Frame,
        next: Next<'_>,
    ) -> Result<Flow> {
        let before = &stage.clauses[..stage.place];
        let Some(place) = before.iter().rposition(Clause::is_barrier) else {
            reset_counters(before, frame);
            return self.stream(before, frame, next);
        };
        self.check_stack()?;
        let streamed = &before[place + 1..];
        let barrier = Stage { place, ..stage };
        reset_counters(streamed, frame);
        let next = &mut || self.stream(streamed, frame, next);
        match &before[place] {
            Clause::OrderBy(keys) => self.order_by(keys, barrier, wanted, frame, next),
            Clause::GroupBy { keys, members, aggregates } => {
                self.group_by((keys, members, aggregates), barrier, frame, next)
            }
            _ => Err(Error::bug("a clause was taken for a barrier")),
        }
    }

    /// Passes the current tuple through clauses among which is no barrier.
    fn stream(&self, mut clauses: &'a [Clause], frame: &Frame, next: Next<'_>) -> Result<Flow> {
        while let [clause, rest @ ..] = clauses {
            clauses = rest;
            match clause {
                Clause::Let(var, value) => frame.bind(*var, self.value(value, frame)?),
                Clause::Where(condition) if self.boolean(condition, frame)? => {}
                Clause::Where(_) => return Ok(Flow::Continue),
                Clause::Count(var) => frame.bind(*var, frame.read(*var, integer_in) + 1),
                Clause::For { var, position, allows_empty, input } => {
                    let binding = (*var, *position, *allows_empty);
                    return self.for_each(binding, input, rest, frame, next);
                }
                Clause::Window(window) => {
                    return self.each_window(window, frame, &mut || self.stream(rest, frame, next));
                }
                Clause::OrderBy(_) | Clause::GroupBy { .. } => {
                    return Err(Error::bug("a barrier was streamed"));
                }
            }
        }
        next()
    }

    #[inline]
    fn for_each(
        &self,
        (var, position, allows_empty): (Var, Option<Var>, bool),
        input: &'a Expr,
        rest: &'a [Clause],
        frame: &Frame,
        next: Next<'_>,
    ) -> Result<Flow> {
        self.check_stack()?;
        let mut enter = |value: Sequence, number: i64| {
            frame.bind(var, value);
            if let Some(position) = position {
                frame.bind(position, number);
            }
            if rest.is_empty() { next() } else { self.stream(rest, frame, next) }
        };
        let mut count = 0;
        let flow = self.each(input, frame, &mut |item| {
            count += 1;
            enter(item.into(), count)
        })?;
        if allows_empty && count == 0 { enter(Sequence::default(), 0) } else { Ok(flow) }
    }
}

/// A `count` clause keeps its count in its own variable.
#[inline]
fn reset_counters(clauses: &[Clause], frame: &Frame) {
    for clause in clauses {
        if let Clause::Count(var) = clause {
            frame.bind(*var, 0_i64);
        }
    }
}

/// The number in a value that the evaluator itself made of one.
#[inline]
pub(crate) fn integer_in(value: &Sequence) -> i64 {
    match value.single() {
        Some(Item::Atomic(number)) => number.as_i64().unwrap_or_default(),
        _ => 0,
    }
}
