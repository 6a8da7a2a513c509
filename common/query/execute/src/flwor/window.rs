//! Tumbling and sliding windows. They stream, holding the items of the open windows alone.

use std::collections::VecDeque;

use kakera_compile::ir::{Window, WindowCondition};
use kakera_model::{
    Flow, Item, Result, Sequence,
    memory::{self, Charge},
};

use super::Next;
use crate::{Evaluator, Frame, evaluator::proceed};

/// An item of the input, with all that a condition can ask about it.
#[derive(Clone)]
struct Point {
    item: Item,
    position: usize,
    previous: Option<Item>,
    next: Option<Item>,
}

/// A window that has started, and has not been passed on.
struct Started {
    start: Point,
    end: Option<Point>,
}

struct Windows<'w, 'a> {
    evaluator: &'w Evaluator<'a>,
    clause: &'a Window,
    frame: &'w Frame,
    next: Next<'w>,
    /// In the order of their starts.
    started: VecDeque<Started>,
    /// The items from the first window's start on.
    items: VecDeque<Item>,
    charge: Charge,
    last: Option<Point>,
}

impl<'a> Evaluator<'a> {
    #[inline(never)]
    pub(super) fn each_window(
        &self,
        clause: &'a Window,
        frame: &Frame,
        next: Next<'_>,
    ) -> Result<Flow> {
        let mut windows = Windows {
            evaluator: self,
            clause,
            frame,
            next,
            started: VecDeque::new(),
            items: VecDeque::new(),
            charge: Charge::default(),
            last: None,
        };
        // An item waits for the one after it, which its conditions can read.
        let mut waiting = None;
        proceed!(self.each(&clause.input, frame, &mut |item| {
            match waiting.replace(item.clone()) {
                Some(current) => windows.step(current, Some(item)),
                None => Ok(Flow::Continue),
            }
        }));
        if let Some(last) = waiting {
            proceed!(windows.step(last, None));
        }
        windows.finish()
    }
}

impl<'a> Windows<'_, 'a> {
    fn step(&mut self, item: Item, next: Option<Item>) -> Result<Flow> {
        let before = self.last.take();
        let point = Point {
            item,
            position: before.as_ref().map_or(1, |before| before.position + 1),
            previous: before.as_ref().map(|before| before.item.clone()),
            next,
        };
        let Window { start, end, is_sliding, .. } = self.clause;
        let may_start = *is_sliding || end.is_none() || self.started.is_empty();
        if may_start && self.holds(start, &point)? {
            // With no condition of its own, a tumbling window ends where the next one starts.
            if let (false, Some(open)) = (is_sliding, self.started.back_mut()) {
                open.end = before;
            }
            self.charge.grow(growth(&self.started))?;
            self.started.push_back(Started { start: point.clone(), end: None });
        }
        if !self.started.is_empty() {
            self.charge.grow(growth(&self.items))?;
            self.items.push_back(point.item.clone());
        }
        if let Some(end) = end {
            self.end_windows(end, &point)?;
        }
        self.last = Some(point);
        while self.started.front().is_some_and(|first| first.end.is_some()) {
            proceed!(self.pass_first());
        }
        Ok(Flow::Continue)
    }

    fn end_windows(&mut self, condition: &'a WindowCondition, point: &Point) -> Result<()> {
        for index in 0..self.started.len() {
            memory::tick()?;
            if self.started[index].end.is_none() {
                bind(&self.clause.start, &self.started[index].start, self.frame);
                if self.holds(condition, point)? {
                    self.started[index].end = Some(point.clone());
                }
            }
        }
        Ok(())
    }

    fn finish(mut self) -> Result<Flow> {
        while let Some(first) = self.started.front_mut() {
            if first.end.is_none() && !self.clause.is_only_end {
                first.end = self.last.clone();
            }
            proceed!(self.pass_first());
        }
        Ok(Flow::Continue)
    }

    /// Passes the first window on if it has ended, and forgets it.
    fn pass_first(&mut self) -> Result<Flow> {
        let Some(Started { start, end }) = self.started.pop_front() else {
            return Ok(Flow::Continue);
        };
        if let Some(end) = &end {
            let items = self.items.iter().take(end.position + 1 - start.position);
            self.frame.bind(self.clause.var, items.cloned().collect::<Sequence>());
            bind(&self.clause.start, &start, self.frame);
            if let Some(condition) = &self.clause.end {
                bind(condition, end, self.frame);
            }
        }
        let unneeded = self.started.front().map(|next| next.start.position - start.position);
        self.items.drain(..unneeded.unwrap_or(self.items.len()));
        if end.is_some() { (self.next)() } else { Ok(Flow::Continue) }
    }

    fn holds(&self, condition: &'a WindowCondition, point: &Point) -> Result<bool> {
        bind(condition, point, self.frame);
        self.evaluator.boolean(&condition.when, self.frame)
    }
}

/// The bytes that a queue will take on to hold one more.
fn growth<T>(queue: &VecDeque<T>) -> usize {
    if queue.len() == queue.capacity() { queue.len() * size_of::<T>() } else { 0 }
}

fn bind(condition: &WindowCondition, point: &Point, frame: &Frame) {
    if let Some(var) = condition.item {
        frame.bind(var, point.item.clone());
    }
    if let Some(var) = condition.position {
        frame.bind(var, point.position);
    }
    if let Some(var) = condition.previous {
        frame.bind(var, point.previous.clone());
    }
    if let Some(var) = condition.next {
        frame.bind(var, point.next.clone());
    }
}
