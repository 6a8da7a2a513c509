//! The narrow ways into an expression, for a caller that wants less than its items: its truth, its
//! one atomic value, its length or its first item. They hold nothing, and stop as soon as they can.

use std::fmt::Display;

use kakera_compile::ir::{Expr, Op};
use kakera_model::{
    Atomic, Collation, Comparison, Error, Flow, Item, Result, Sequence, compare_values,
};

use crate::{Evaluator, Frame, evaluator::stop_if};

impl<'a> Evaluator<'a> {
    /// The effective boolean value.
    #[inline]
    pub fn boolean(&self, expr: &'a Expr, frame: &Frame) -> Result<bool> {
        self.truth(expr, frame, None)
    }

    /// As a predicate has it, if there is a position: a number is then true if it is that position.
    pub(crate) fn truth(
        &self,
        expr: &'a Expr,
        frame: &Frame,
        position: Option<usize>,
    ) -> Result<bool> {
        match &expr.op {
            Op::GeneralCompare(comparison, left, right) => {
                self.general_compare(*comparison, left, right, expr, frame)
            }
            Op::ValueCompare(comparison, left, right) => self
                .value_compare(*comparison, left, right, expr.at, frame)
                .map(|truth| truth == Some(true)),
            Op::And(operands) => self.any_is(false, operands, frame).map(|found| !found),
            Op::Or(operands) => self.any_is(true, operands, frame),
            Op::InstanceOf(input, wanted) => self.instance_of(input, wanted, frame),
            Op::Castable(input, target) => self.castable(input, target, frame),
            Op::Select(..) => self.exists(expr, frame),
            Op::Builtin(id, arguments) => match (id.name(), &arguments[..]) {
                ("fn:not", [operand]) => self.boolean(operand, frame).map(|truth| !truth),
                ("fn:exists", [operand]) => self.exists(operand, frame),
                ("fn:empty", [operand]) => self.exists(operand, frame).map(|found| !found),
                _ => self.truth_of_value(expr, frame, position),
            },
            Op::Filter { .. }
            | Op::Join(_)
            | Op::Map { .. }
            | Op::Flwor(..)
            | Op::DocumentOrder(_)
            | Op::MergeOrder(_) => self.truth_of_stream(expr, frame, position),
            _ => self.truth_of_value(expr, frame, position),
        }
        .map_err(|error| error.at(expr.at))
    }

    fn any_is(&self, wanted: bool, operands: &'a [Expr], frame: &Frame) -> Result<bool> {
        for operand in operands {
            if self.boolean(operand, frame)? == wanted {
                return Ok(true);
            }
        }
        Ok(false)
    }

    #[inline(never)]
    fn truth_of_value(&self, expr: &'a Expr, frame: &Frame, at: Option<usize>) -> Result<bool> {
        truth_at(&self.value(expr, frame)?, at)
    }

    /// The first two items settle it, or the first alone if it is a node.
    #[inline(never)]
    fn truth_of_stream(&self, expr: &'a Expr, frame: &Frame, at: Option<usize>) -> Result<bool> {
        let mut start = Sequence::default();
        let _ = self.each(expr, frame, &mut |item| {
            let is_settled = matches!(item, Item::Node(_)) || !start.is_empty();
            start = match start.first() {
                Some(first) => vec![first, item].into(),
                None => item.into(),
            };
            Ok(stop_if(is_settled))
        })?;
        truth_at(&start, at)
    }

    pub fn exists(&self, expr: &'a Expr, frame: &Frame) -> Result<bool> {
        match &expr.op {
            Op::Var(var) => Ok(frame.read(*var, |value| !value.is_empty())),
            Op::Join(join) => self.join_has_match(join, frame),
            _ => Ok(self.each(expr, frame, &mut |_| Ok(Flow::Stop))? == Flow::Stop),
        }
    }

    pub fn first(&self, expr: &'a Expr, frame: &Frame) -> Result<Option<Item>> {
        self.slice(expr, 0, 1, frame).map(|items| items.first())
    }

    /// The number of items.
    pub fn count(&self, expr: &'a Expr, frame: &Frame) -> Result<u64> {
        let mut total = 0_u64;
        let _ = self.each_source(expr, frame, &mut |source, frame| {
            let sum = total.checked_add(self.count_source(source, frame)?);
            total = sum.ok_or_else(|| Error::limit("the sequence is too long to count"))?;
            Ok(Flow::Continue)
        })?;
        Ok(total)
    }

    fn count_source(&self, expr: &'a Expr, frame: &Frame) -> Result<u64> {
        match &expr.op {
            Op::Select(input, path) => self.count_selected(input, path, frame),
            Op::Join(join) => self.count_matches(join, frame),
            _ => match self.at_hand(expr, frame)? {
                Some(items) => Ok(items.len() as u64),
                None => self.count_streamed(expr, frame),
            },
        }
    }

    fn count_streamed(&self, expr: &'a Expr, frame: &Frame) -> Result<u64> {
        let mut count = 0;
        let _ = self.each(expr, frame, &mut |_| {
            count += 1;
            Ok(Flow::Continue)
        })?;
        Ok(count)
    }

    /// Streams the atomised value.
    #[inline]
    pub fn each_atomic(
        &self,
        expr: &'a Expr,
        frame: &Frame,
        sink: &mut dyn FnMut(Atomic) -> Result<Flow>,
    ) -> Result<Flow> {
        self.each(expr, frame, &mut |item| match item {
            Item::Atomic(value) => sink(value),
            Item::Node(node) => sink(node.atomize()?),
            other => other.atomize_into(sink),
        })
    }

    /// The atomised value of an operand, which may have one item at most.
    #[inline]
    pub fn atomic(&self, expr: &'a Expr, frame: &Frame) -> Result<Option<Atomic>> {
        self.atomic_for(expr, frame, &"the operator")
    }

    /// `user` is what takes the value, for the message if there are several.
    pub(crate) fn atomic_for(
        &self,
        expr: &'a Expr,
        frame: &Frame,
        user: &dyn Display,
    ) -> Result<Option<Atomic>> {
        match &expr.op {
            Op::Literal(value) => Ok(Some(value.clone())),
            Op::Var(var) => frame.read(*var, |value| only_atomic(value, user)),
            Op::Arithmetic(..) | Op::Negate(_) | Op::UnaryPlus(_) => self.scalar(expr, frame),
            Op::Select(..) | Op::Filter { .. } => self.only_streamed(expr, frame, user),
            _ => only_atomic(&self.value(expr, frame)?, user),
        }
    }

    #[inline(never)]
    fn only_streamed(
        &self,
        expr: &'a Expr,
        frame: &Frame,
        user: &dyn Display,
    ) -> Result<Option<Atomic>> {
        let mut only = None;
        let mut is_many = false;
        let _ = self.each_atomic(expr, frame, &mut |value| {
            is_many = only.replace(value).is_some();
            Ok(stop_if(is_many))
        })?;
        if is_many { Err(too_many(user, self.count(expr, frame)?)) } else { Ok(only) }
    }
}

/// The atomised value, which may have one item at most.
#[inline]
pub(crate) fn only_atomic(value: &Sequence, user: &dyn Display) -> Result<Option<Atomic>> {
    match value.single() {
        Some(Item::Atomic(value)) => Ok(Some(value.clone())),
        Some(Item::Node(node)) => node.atomize().map(Some),
        _ if value.is_empty() => Ok(None),
        _ => only_after_flattening(value, user),
    }
}

/// Arrays can make many items into one value, or one into many.
#[inline(never)]
fn only_after_flattening(value: &Sequence, user: &dyn Display) -> Result<Option<Atomic>> {
    let values = value.atomized()?;
    match (values.len(), values.first()) {
        (1, Some(Item::Atomic(only))) => Ok(Some(only)),
        (0, _) => Ok(None),
        (length, _) => Err(too_many(user, length as u64)),
    }
}

#[cold]
pub(crate) fn too_many(user: &dyn Display, length: u64) -> Error {
    Error::new("XPTY0004", format_args!("{user} takes one item, and got {length}"))
}

#[inline]
fn truth_at(value: &Sequence, position: Option<usize>) -> Result<bool> {
    match (value.single(), position) {
        (Some(Item::Atomic(Atomic::Boolean(truth))), _) => Ok(*truth),
        (Some(Item::Atomic(number)), Some(position)) if number.is_numeric() => {
            compare_values(Comparison::Equal, number, &position.into(), &Collation::default())
        }
        _ => value.effective_boolean(),
    }
}
