//! The focus, predicates, and the operators that choose items by position.

use kakera_compile::ir::{Expr, Focus, Op};
use kakera_model::{Atomic, AtomicType, Fault, Flow, Item, Result, Sequence, is_same_value};

use crate::{
    Evaluator, Frame, Sink,
    evaluator::{collected, each_item, is_at_hand, stop_if},
    functions::is_streamed,
};

impl<'a> Evaluator<'a> {
    /// Makes each item of the input the focus in turn. The visitor is told its position.
    pub(crate) fn each_focus(
        &self,
        input: &'a Expr,
        focus: &Focus,
        frame: &Frame,
        visit: &mut dyn FnMut(usize) -> Result<Flow>,
    ) -> Result<Flow> {
        let mut position = 0;
        let mut enter = |item: Item| {
            position += 1;
            frame.bind(focus.item, item);
            if let Some(var) = focus.position {
                frame.bind(var, position);
            }
            visit(position)
        };
        let Some(size) = focus.size else { return self.each(input, frame, &mut enter) };
        let items = self.value(input, frame)?;
        frame.bind(size, items.len());
        each_item(&items, &mut enter)
    }

    #[inline(never)]
    pub(crate) fn filter(
        &self,
        input: &'a Expr,
        focus: &Focus,
        predicate: &'a Expr,
        frame: &Frame,
        sink: Sink<'_>,
    ) -> Result<Flow> {
        if matches!(predicate.op, Op::Var(var) if focus.size == Some(var)) {
            return self.last(input, frame)?.map_or(Ok(Flow::Continue), sink);
        }
        self.each_focus(input, focus, frame, &mut |position| {
            if !self.truth(predicate, frame, Some(position))? {
                return Ok(Flow::Continue);
            }
            frame.read(focus.item, Sequence::first).map_or(Ok(Flow::Continue), &mut *sink)
        })
    }

    fn last(&self, input: &'a Expr, frame: &Frame) -> Result<Option<Item>> {
        if let Some(items) = self.at_hand(input, frame)? {
            return Ok(items.len().checked_sub(1).and_then(|index| items.get(index)));
        }
        let mut last = None;
        let _ = self.each(input, frame, &mut |item| {
            last = Some(item);
            Ok(Flow::Continue)
        })?;
        Ok(last)
    }

    /// The value, if taking all of it costs no more than taking a part.
    pub(crate) fn at_hand(&self, expr: &'a Expr, frame: &Frame) -> Result<Option<Sequence>> {
        match &expr.op {
            op if is_at_hand(op) => self.value(expr, frame).map(Some),
            Op::Memo(input) => self.memoized(input, frame),
            Op::Slice { input, skip, take } => {
                Ok(self.at_hand(input, frame)?.map(|items| sliced(&items, *skip, *take)))
            }
            Op::Builtin(id, arguments)
                if !is_streamed(*id)
                    || id.name() == "fn:subsequence" && is_at_hand(&arguments[0].op) =>
            {
                self.value(expr, frame).map(Some)
            }
            _ => Ok(None),
        }
    }

    #[inline(never)]
    pub(crate) fn pick(
        &self,
        input: &'a Expr,
        selector: &'a Expr,
        frame: &Frame,
    ) -> Result<Sequence> {
        let (skip, take) = self.selected_part(input, selector, frame)?;
        self.slice(input, skip, take, frame)
    }

    #[inline(never)]
    pub(crate) fn each_picked(
        &self,
        input: &'a Expr,
        selector: &'a Expr,
        frame: &Frame,
        sink: Sink<'_>,
    ) -> Result<Flow> {
        let (skip, take) = self.selected_part(input, selector, frame)?;
        self.each_in_slice(input, skip, take, frame, sink)
    }

    /// How many items to skip and to take, for a predicate that does not read its focus.
    fn selected_part(
        &self,
        input: &'a Expr,
        selector: &'a Expr,
        frame: &Frame,
    ) -> Result<(u64, u64)> {
        let part = self.value(selector, frame).and_then(|value| match value.single() {
            Some(Item::Atomic(number)) if number.is_numeric() => {
                Ok(position_of(number).map_or((0, 0), |position| (position - 1, 1)))
            }
            _ => Ok((0, if value.effective_boolean()? { u64::MAX } else { 0 })),
        });
        match part {
            // The predicate of an empty input is never evaluated.
            Err(error) if error.fault() == Fault::Query && !self.exists(input, frame)? => {
                Ok((0, 0))
            }
            part => part,
        }
    }

    #[inline(never)]
    pub(crate) fn slice(
        &self,
        input: &'a Expr,
        skip: u64,
        take: u64,
        frame: &Frame,
    ) -> Result<Sequence> {
        match self.at_hand(input, frame)? {
            Some(items) => Ok(sliced(&items, skip, take)),
            None => collected(|sink| self.stream_slice(input, skip, take, frame, sink)),
        }
    }

    #[inline(never)]
    pub(crate) fn each_in_slice(
        &self,
        input: &'a Expr,
        skip: u64,
        take: u64,
        frame: &Frame,
        sink: Sink<'_>,
    ) -> Result<Flow> {
        match self.at_hand(input, frame)? {
            Some(items) => each_item(&sliced(&items, skip, take), sink),
            None => self.stream_slice(input, skip, take, frame, sink),
        }
    }

    fn stream_slice(
        &self,
        input: &'a Expr,
        skip: u64,
        take: u64,
        frame: &Frame,
        sink: Sink<'_>,
    ) -> Result<Flow> {
        if take == 0 {
            return Ok(Flow::Continue);
        }
        let end = skip.saturating_add(take);
        let mut seen = 0;
        // The end of the slice stops the input, but not whatever comes after the slice.
        let mut flow = Flow::Continue;
        let mut slice = |item| {
            seen += 1;
            if seen > skip {
                flow = sink(item)?;
            }
            Ok(stop_if(flow == Flow::Stop || seen == end))
        };
        let _ = match &input.op {
            Op::Flwor(clauses, result) => {
                let mut next = || self.each(result, frame, &mut slice);
                self.each_tuple(clauses, result, Some(end), frame, &mut next)?
            }
            _ => self.each(input, frame, &mut slice)?,
        };
        Ok(flow)
    }
}

fn sliced(items: &Sequence, skip: u64, take: u64) -> Sequence {
    let within = |index: u64| usize::try_from(index).map_or(items.len(), |it| it.min(items.len()));
    items.slice(within(skip)..within(skip.saturating_add(take)))
}

/// The position that a number stands for, if it is a positive whole number.
fn position_of(number: &Atomic) -> Option<u64> {
    let whole = match number {
        Atomic::Integer(..) => number.as_i64()?,
        _ => {
            let whole = number.cast(AtomicType::Integer, &[]).ok()?;
            let is_whole = is_same_value(&whole, number, &Default::default());
            whole.as_i64().filter(|_| is_whole)?
        }
    };
    u64::try_from(whole).ok().filter(|position| *position > 0)
}
