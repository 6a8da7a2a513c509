//! When and how a join's input gets its index.

use kakera_compile::ir::{Condition, Join};
use kakera_model::{Fault, Flow, Item, Result, Sequence, SequenceBuilder};

use super::{State, ValueIndex, spilled::Spilled};
use crate::{
    Evaluator, Frame,
    control::unless_raised,
    evaluator::{each_item, stop_if},
    spill::Holding,
};

/// Until scans have read so many items, they are cheaper than an index.
const LEAST_SCANNED: u64 = 16;
/// Scans that stop early may never need the end of a long input. So until one has seen the end, an
/// index reads at most this many times what they have read.
const EAGERNESS: u64 = 16;

pub(super) enum Index {
    InMemory {
        items: Sequence,
        /// For each condition, one for each of its comparisons, or none if it has no index.
        indexes: Vec<Vec<ValueIndex>>,
    },
    Spilled(Spilled),
    Impossible,
}

impl<'a> Evaluator<'a> {
    pub(super) fn index_of_input<'s>(
        &self,
        join: &'a Join,
        state: &'s State,
        frame: &Frame,
    ) -> Result<Option<&'s Index>> {
        let scanned = state.scanned.get();
        let is_due = scanned >= LEAST_SCANNED
            && (state.has_seen_end.get() || scanned / 4 >= state.abandoned_at.get());
        if state.index.get().is_none() && is_due {
            let most = (!state.has_seen_end.get()).then(|| scanned.saturating_mul(EAGERNESS));
            match self.build_index(join, most, frame) {
                Ok(Some(index)) => drop(state.index.set(index)),
                Ok(None) => state.abandoned_at.set(scanned),
                // A scan raises the error if it gets that far, and needs no room.
                Err(error) if matches!(error.fault(), Fault::Query | Fault::Limit) => {
                    let _ = state.index.set(Index::Impossible);
                }
                Err(error) => return Err(error),
            }
        }
        Ok(state.index.get())
    }

    /// `None` if the input has more than `most` items.
    fn build_index(
        &self,
        join: &'a Join,
        most: Option<u64>,
        frame: &Frame,
    ) -> Result<Option<Index>> {
        let new_indexes = |condition: &'a Condition| {
            let comparisons = condition.comparisons();
            comparisons
                .map(|it| ValueIndex::new(it.comparison, self.collation(it.at).clone()))
                .collect()
        };
        let mut indexes: Vec<Vec<ValueIndex>> = join.conditions.iter().map(new_indexes).collect();
        let at_hand = self.at_hand(&join.input, frame)?;
        let mut copied = SequenceBuilder::default();
        let mut holding = Holding::default();
        let mut count = 0_u32;
        let mut is_short = false;
        let mut add = |item: Item| {
            if at_hand.is_none() {
                copied.push(item.clone())?;
            }
            frame.bind(join.var, item);
            self.add_keys(join, count, &mut indexes, frame)?;
            count += 1;
            is_short = count == u32::MAX || holding.is_short();
            Ok(stop_if(is_short || most.is_some_and(|most| u64::from(count) > most)))
        };
        let flow = match &at_hand {
            Some(items) => each_item(items, &mut add)?,
            None => self.each(&join.input, frame, &mut add)?,
        };
        Ok(match flow {
            Flow::Continue if indexes.iter().all(Vec::is_empty) => Some(Index::Impossible),
            Flow::Continue => {
                Some(Index::InMemory { items: at_hand.unwrap_or_else(|| copied.finish()), indexes })
            }
            Flow::Stop if is_short => {
                Some(self.plan_spilled(join, &indexes).map_or(Index::Impossible, Index::Spilled))
            }
            Flow::Stop => None,
        })
    }

    /// Adds the current item's keys. A condition whose key has an error loses its index.
    fn add_keys(
        &self,
        join: &'a Join,
        place: u32,
        indexes: &mut [Vec<ValueIndex>],
        frame: &Frame,
    ) -> Result<()> {
        for (condition, indexes) in join.conditions.iter().zip(indexes) {
            let outcome = condition.comparisons().zip(&mut *indexes).try_for_each(|(it, index)| {
                let mut add = |key| index.add(key, place).map(|()| Flow::Continue);
                self.each_operand(&it, it.key, frame, &mut add).map(drop)
            });
            if unless_raised(outcome)?.is_none() {
                indexes.clear();
            }
        }
        Ok(())
    }
}
