//! Joins: a filter whose input is searched again and again for different values.
//!
//! The first search is a scan. A later one makes an index of the input, which serves for as long as
//! the input stays the same. Whenever an index cannot tell exactly what the comparisons would, an
//! error included, the search is a scan again.

mod build;
mod family;
mod index;
mod spilled;

use std::{
    cell::{Cell, OnceCell},
    rc::Rc,
};

use kakera_compile::ir::{Condition, Expr, Join, KeyComparison};
use kakera_model::{Atomic, Flow, Item, Result, Sequence, memory};

use self::build::Index;
pub(crate) use self::{
    family::as_value_operand,
    index::{Hits, ValueIndex},
};
use crate::{
    Evaluator, Frame, Sink,
    control::unless_raised,
    evaluator::{each_item, proceed, stop_if},
    memo::Dependent,
};

/// What is known of one input.
#[derive(Default)]
struct State {
    /// How many items the scans have read in all, and whether one of them read the last.
    scanned: Cell<u64>,
    has_seen_end: Cell<bool>,
    /// How many they had read when an index was last given up as too long.
    abandoned_at: Cell<u64>,
    index: OnceCell<Index>,
}

/// The items that satisfy some of the conditions.
struct Matches {
    items: Sequence,
    /// The places of the items that satisfy each settled condition, the fewest first. With none,
    /// all the items do.
    hits: Vec<Hits>,
    /// The numbers of the settled conditions.
    settled: Vec<usize>,
}

impl<'a> Evaluator<'a> {
    #[inline(never)]
    pub(crate) fn join(&self, join: &'a Join, frame: &Frame, sink: Sink<'_>) -> Result<Flow> {
        let state = self.join_state(join, frame)?;
        let matches = self.search(join, &state, frame)?;
        self.each_match(join, &state, matches, frame, sink)
    }

    pub(crate) fn count_matches(&self, join: &'a Join, frame: &Frame) -> Result<u64> {
        let state = self.join_state(join, frame)?;
        let matches = self.search(join, &state, frame)?;
        if let Some(count) = matches.as_ref().and_then(|matches| matches.count(join)) {
            return Ok(count as u64);
        }
        let mut count = 0;
        let _ = self.each_match(join, &state, matches, frame, &mut |_| {
            count += 1;
            Ok(Flow::Continue)
        })?;
        Ok(count)
    }

    pub(crate) fn join_has_match(&self, join: &'a Join, frame: &Frame) -> Result<bool> {
        let state = self.join_state(join, frame)?;
        let matches = self.search(join, &state, frame)?;
        if let Some(count) = matches.as_ref().and_then(|matches| matches.count(join)) {
            return Ok(count > 0);
        }
        Ok(self.each_match(join, &state, matches, frame, &mut |_| Ok(Flow::Stop))? == Flow::Stop)
    }

    fn join_state(&self, join: &'a Join, frame: &Frame) -> Result<Rc<State>> {
        self.remembered(join, || Dependent::new(join.dependencies())).state(frame)
    }

    fn each_match(
        &self,
        join: &'a Join,
        state: &State,
        matches: Option<Matches>,
        frame: &Frame,
        sink: Sink<'_>,
    ) -> Result<Flow> {
        let Some(matches) = matches else {
            proceed!(self.each(&join.input, frame, &mut |item| {
                state.scanned.set(state.scanned.get() + 1);
                self.pass_if_match(join, &[], item, frame, sink)
            }));
            state.has_seen_end.set(true);
            return Ok(Flow::Continue);
        };
        matches.each(&mut |item| self.pass_if_match(join, &matches.settled, item, frame, sink))
    }

    #[inline]
    fn pass_if_match(
        &self,
        join: &'a Join,
        settled: &[usize],
        item: Item,
        frame: &Frame,
        sink: Sink<'_>,
    ) -> Result<Flow> {
        if settled.len() < join.conditions.len() {
            frame.bind(join.var, item.clone());
            for (number, condition) in join.conditions.iter().enumerate() {
                if !settled.contains(&number) && !self.boolean(&condition.test, frame)? {
                    return Ok(Flow::Continue);
                }
            }
        }
        sink(item)
    }

    /// `None` if the input must be scanned.
    fn search(&self, join: &'a Join, state: &State, frame: &Frame) -> Result<Option<Matches>> {
        let (items, indexes) = match self.index_of_input(join, state, frame)? {
            Some(Index::InMemory { items, indexes }) => (items, indexes),
            Some(Index::Spilled(spilled)) => return self.search_spilled(join, spilled, frame),
            Some(Index::Impossible) | None => return Ok(None),
        };
        let mut matches = Matches { items: items.clone(), hits: Vec::new(), settled: Vec::new() };
        for (number, (condition, indexes)) in join.conditions.iter().zip(indexes).enumerate() {
            if !indexes.is_empty()
                && let Some(hits) = self.search_condition(condition, indexes, frame)?
            {
                matches.hits.push(hits);
                matches.settled.push(number);
            }
        }
        matches.hits.sort_by_key(Hits::most);
        Ok(Some(matches))
    }

    fn search_condition(
        &self,
        condition: &'a Condition,
        indexes: &[ValueIndex],
        frame: &Frame,
    ) -> Result<Option<Hits>> {
        let mut hits = Hits::default();
        for (comparison, index) in condition.comparisons().zip(indexes) {
            let mut find = |probe| Ok(stop_if(!index.find(&probe, &mut hits)?));
            let outcome = self.each_operand(&comparison, comparison.probe, frame, &mut find);
            if unless_raised(outcome)? != Some(Flow::Continue) {
                return Ok(None);
            }
        }
        hits.tidy();
        Ok(Some(hits))
    }

    /// One side's values, as a general comparison would have to get them to say the same.
    fn each_operand(
        &self,
        comparison: &KeyComparison<'a>,
        side: &'a Expr,
        frame: &Frame,
        visit: &mut dyn FnMut(Atomic) -> Result<Flow>,
    ) -> Result<Flow> {
        if comparison.is_general {
            return self.each_atomic(side, frame, visit);
        }
        self.atomic(side, frame)?.map(as_value_operand).map_or(Ok(Flow::Continue), visit)
    }
}

impl Matches {
    /// The number of the join's items, if that is known without listing them.
    fn count(&self, join: &Join) -> Option<usize> {
        match &self.hits[..] {
            [fewest, ..] if fewest.is_empty() => Some(0),
            _ if self.settled.len() < join.conditions.len() => None,
            [] => Some(self.items.len()),
            [only] => only.count(),
            _ => None,
        }
    }

    fn each(&self, sink: Sink<'_>) -> Result<Flow> {
        let Some((fewest, others)) = self.hits.split_first() else {
            return each_item(&self.items, sink);
        };
        let is_kept = |place| others.iter().all(|hits| hits.contains(place));
        let listed;
        let places = match fewest.in_order() {
            Some(places) => places,
            None => {
                listed = fewest.places(is_kept);
                &listed
            }
        };
        for &place in places {
            memory::tick()?;
            if is_kept(place)
                && let Some(item) = self.items.get(place as usize)
            {
                proceed!(sink(item));
            }
        }
        Ok(Flow::Continue)
    }
}
