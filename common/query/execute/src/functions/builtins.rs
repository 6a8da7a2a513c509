//! Calls of built-in functions. Most get their arguments as values. A few are evaluated here, so
//! that their input streams, and those with an accumulator are fed their first argument.

use kakera_compile::ir::{Expr, slice_bounds};
use kakera_functions::{Accumulator, BuiltinId};
use kakera_model::{
    Collation, Error, Flow, Item, Location, Occurrence, Result, Sequence, SequenceType,
};

use super::{ArgumentOf, context::Caller};
use crate::{
    Evaluator, Frame, Sink,
    evaluator::{each_item, is_at_hand},
    types::{convert, convert_item},
};

/// Whether a function passes its result on item by item.
#[inline]
pub(crate) fn is_streamed(id: BuiltinId) -> bool {
    matches!(id.name(), "fn:data" | "fn:distinct-values" | "fn:subsequence" | "fn:tail")
}

impl<'a> Evaluator<'a> {
    #[inline(never)]
    pub(crate) fn builtin(
        &self,
        id: BuiltinId,
        arguments: &'a [Expr],
        whole: &'a Expr,
        frame: &Frame,
    ) -> Result<Sequence> {
        match (id.name(), arguments) {
            ("fn:count", [input]) => {
                self.count(input, frame).map(|count| Sequence::from(count as usize))
            }
            ("fn:not" | "fn:exists" | "fn:empty", [_]) => {
                self.boolean(whole, frame).map(Into::into)
            }
            ("fn:boolean", [input]) => self.boolean(input, frame).map(Into::into),
            ("fn:head", [input]) => self.slice(input, 0, 1, frame),
            ("fn:tail", [input]) => self.slice(input, 1, u64::MAX, frame),
            ("fn:subsequence", [input, ..]) => {
                let (skip, take) = self.bounds(id, arguments, frame)?;
                self.slice(input, skip, take, frame)
            }
            ("fn:distinct-values", _) => self.collect(whole, frame),
            ("fn:index-of", [items, wanted]) => self.index_of(id, items, wanted, whole, frame),
            (_, [first, ..]) if id.get().accumulator.is_some() && !is_at_hand(&first.op) => {
                self.accumulate(id, arguments, whole.at, frame)
            }
            _ => self.call_with_values(id, arguments, whole.at, frame),
        }
    }

    #[inline(never)]
    pub(crate) fn each_of_builtin(
        &self,
        id: BuiltinId,
        arguments: &'a [Expr],
        whole: &'a Expr,
        frame: &Frame,
        sink: Sink<'_>,
    ) -> Result<Flow> {
        match (id.name(), arguments) {
            ("fn:data", [input]) => self.each_atomic(input, frame, &mut |value| sink(value.into())),
            ("fn:tail", [input]) => self.each_in_slice(input, 1, u64::MAX, frame, sink),
            ("fn:subsequence", [input, ..]) => {
                let (skip, take) = self.bounds(id, arguments, frame)?;
                self.each_in_slice(input, skip, take, frame, sink)
            }
            ("fn:distinct-values", [input, ..]) => {
                let collation = self.named_collation(id, arguments, whole.at, frame)?;
                self.distinct_values(input, collation, frame, sink)
            }
            _ => each_item(&self.builtin(id, arguments, whole, frame)?, sink),
        }
    }

    #[inline]
    fn builtin_argument(
        &self,
        id: BuiltinId,
        index: usize,
        argument: &'a Expr,
        frame: &Frame,
    ) -> Result<Sequence> {
        self.argument(argument, id.parameter(index), &ArgumentOf(index, &id.name()), frame)
    }

    #[inline(never)]
    fn call_with_values(
        &self,
        id: BuiltinId,
        arguments: &'a [Expr],
        at: Location,
        frame: &Frame,
    ) -> Result<Sequence> {
        let value = |index: usize| self.builtin_argument(id, index, &arguments[index], frame);
        let call = |values: &[Sequence]| self.call_builtin(id, values, at);
        match arguments.len() {
            1 => call(&[value(0)?]),
            2 => call(&[value(0)?, value(1)?]),
            3 => call(&[value(0)?, value(1)?, value(2)?]),
            count => call(&(0..count).map(value).collect::<Result<Vec<_>>>()?),
        }
    }

    /// The arguments have been converted.
    #[inline]
    pub(super) fn call_builtin(
        &self,
        id: BuiltinId,
        values: &[Sequence],
        at: Location,
    ) -> Result<Sequence> {
        (id.get().body)(&mut Caller { evaluator: self, at }, values)
    }

    pub(crate) fn accumulator(
        &self,
        id: BuiltinId,
        rest: &[Sequence],
        at: Location,
    ) -> Result<Box<dyn Accumulator>> {
        let start =
            id.get().accumulator.ok_or_else(|| Error::bug("a function has no accumulator"))?;
        start(&mut Caller { evaluator: self, at }, rest)
    }

    #[inline(never)]
    fn accumulate(
        &self,
        id: BuiltinId,
        arguments: &'a [Expr],
        at: Location,
        frame: &Frame,
    ) -> Result<Sequence> {
        let SequenceType::Of(wanted, Occurrence::Any) = id.parameter(0) else {
            return self.call_with_values(id, arguments, at, frame);
        };
        let value = |index: usize| self.builtin_argument(id, index, &arguments[index], frame);
        let rest = (1..arguments.len()).map(value).collect::<Result<Vec<_>>>()?;
        let mut accumulator = self.accumulator(id, &rest, at)?;
        let mut push = |item| accumulator.push(item).map_err(|error| error.at(at));
        let what = ArgumentOf(0, &id.name());
        let _ = self
            .each(&arguments[0], frame, &mut |item| convert_item(item, wanted, &what, &mut push))?;
        accumulator.finish()
    }

    /// How many items `subsequence` skips, and how many it takes.
    fn bounds(&self, id: BuiltinId, arguments: &'a [Expr], frame: &Frame) -> Result<(u64, u64)> {
        let number = |index: usize| match arguments.get(index) {
            Some(argument) => {
                let value = self.builtin_argument(id, index, argument, frame)?;
                Ok::<_, Error>(value.single().and_then(|it| it.as_atomic()?.to_f64()))
            }
            None => Ok(None),
        };
        Ok(slice_bounds(number(1)?.unwrap_or(1.0), number(2)?))
    }

    /// The collation that the second argument names, or the default one.
    fn named_collation(
        &self,
        id: BuiltinId,
        arguments: &'a [Expr],
        at: Location,
        frame: &Frame,
    ) -> Result<Collation> {
        let Some(argument) = arguments.get(1) else { return Ok(self.collation(at).clone()) };
        let uri = self.builtin_argument(id, 1, argument, frame)?;
        let uri = uri.single().and_then(|it| it.as_atomic()?.as_str()).unwrap_or_default();
        Collation::resolve(uri, self.statics(at).base_uri.as_deref())
    }

    #[inline(never)]
    fn index_of(
        &self,
        id: BuiltinId,
        items: &'a Expr,
        wanted: &'a Expr,
        whole: &'a Expr,
        frame: &Frame,
    ) -> Result<Sequence> {
        let items = self.value(items, frame)?;
        let wanted = self.builtin_argument(id, 1, wanted, frame)?;
        if let Some(Item::Atomic(wanted)) = wanted.single()
            && let Some(positions) = self.indexed_positions(&items, wanted, whole)?
        {
            return Ok(positions);
        }
        let values = convert(items, id.parameter(0), &ArgumentOf(0, &id.name()))?;
        self.call_builtin(id, &[values, wanted], whole.at)
    }
}
