//! The index of a join whose input does not fit in memory. It serves one condition, of equalities.

use std::{
    cell::{Cell, RefCell},
    rc::Rc,
    sync::Arc,
};

use kakera_compile::ir::{Join, KeyComparison};
use kakera_model::{
    Atomic, AtomicType, Comparison, Flow, Item, Result, Sequence, compare_values, memory::Charge,
    value_hash,
};

use super::{Matches, ValueIndex, family::Family};
use crate::{
    Evaluator, Frame, SpillFolder,
    control::unless_raised,
    evaluator::stop_if,
    flwor::integer_in,
    spill::{HashFile, HashFileBuilder, Row},
};

pub(super) struct Spilled {
    condition: usize,
    folder: Arc<SpillFolder>,
    /// One for each of the condition's comparisons.
    keys: Vec<Keys>,
}

/// A file is made for each type that the keys have to be cast to. Its rows hold a key, the place of
/// its item, and the item.
struct Keys {
    /// Until there is a file, that of the keys which fitted in memory.
    family: Cell<Family>,
    files: RefCell<Vec<KeyFile>>,
}

type KeyFile = (Option<AtomicType>, Option<Rc<HashFile>>);

/// Items with their places.
#[derive(Default)]
struct Found {
    items: Vec<(i64, Sequence)>,
    charge: Charge,
}

impl<'a> Evaluator<'a> {
    pub(super) fn plan_spilled(&self, join: &Join, started: &[Vec<ValueIndex>]) -> Option<Spilled> {
        let condition = join.conditions.iter().zip(started).position(|(condition, indexes)| {
            !indexes.is_empty()
                && condition.comparisons().all(|it| it.comparison == Comparison::Equal)
        })?;
        let keys =
            |index: &ValueIndex| Keys { family: index.family().into(), files: RefCell::default() };
        let keys = started[condition].iter().map(keys).collect();
        Some(Spilled { condition, folder: self.environment.spill.clone()?, keys })
    }

    pub(super) fn search_spilled(
        &self,
        join: &'a Join,
        spilled: &Spilled,
        frame: &Frame,
    ) -> Result<Option<Matches>> {
        let mut found = Found::default();
        for (comparison, keys) in
            join.conditions[spilled.condition].comparisons().zip(&spilled.keys)
        {
            let file = |cast| self.file_for(join, &comparison, keys, cast, &spilled.folder, frame);
            let outcome = self.each_operand(&comparison, comparison.probe, frame, &mut |probe| {
                let search = || keys.family.get().search(Comparison::Equal, &probe);
                let Some(cast) = search().map(|search| search.cast) else { return Ok(Flow::Stop) };
                // Making the file may show that later keys are of another family.
                let usable = file(cast)?.zip(search().filter(|search| search.cast == cast));
                if let Some((file, search)) = &usable {
                    self.read_matches(file, &comparison, &search.probe, &mut found)?;
                }
                Ok(stop_if(usable.is_none()))
            });
            if unless_raised(outcome)? != Some(Flow::Continue) {
                return Ok(None);
            }
        }
        found.items.sort_by_key(|item| item.0);
        found.items.dedup_by_key(|item| item.0);
        let items = found.items.into_iter().flat_map(|item| item.1).collect();
        Ok(Some(Matches { items, hits: Vec::new(), settled: vec![spilled.condition] }))
    }

    fn read_matches(
        &self,
        file: &HashFile,
        comparison: &KeyComparison<'a>,
        probe: &Atomic,
        found: &mut Found,
    ) -> Result<()> {
        let collation = self.collation(comparison.at);
        file.search(value_hash(probe, collation), &mut |row| {
            if let [key, place, item] = &mut row.values[..]
                && let Some(Item::Atomic(key)) = key.single()
                && compare_values(Comparison::Equal, key, probe, collation)?
            {
                found.charge.grow(2 * item.weight())?;
                found.items.push((integer_in(place), std::mem::take(item)));
            }
            Ok(())
        })
    }

    /// `None` if a key has an error, or cannot be cast.
    fn file_for(
        &self,
        join: &'a Join,
        comparison: &KeyComparison<'a>,
        keys: &Keys,
        cast: Option<AtomicType>,
        folder: &Arc<SpillFolder>,
        frame: &Frame,
    ) -> Result<Option<Rc<HashFile>>> {
        if let Some((_, file)) = keys.files.borrow().iter().find(|file| file.0 == cast) {
            return Ok(file.clone());
        }
        let mut builder = HashFileBuilder::new(folder.clone());
        let mut row = Row::default();
        let mut place = 0_i64;
        let outcome = self.each(&join.input, frame, &mut |item| {
            place += 1;
            frame.bind(join.var, item.clone());
            self.each_operand(comparison, comparison.key, frame, &mut |key| {
                keys.family.set(keys.family.get().with(&key));
                let key = cast.map_or(Ok(key.clone()), |to| key.cast(to, &[]))?;
                let hash = value_hash(&key, self.collation(comparison.at));
                row.values.extend([key.into(), place.into(), item.clone().into()]);
                builder.push(hash, &mut row).map(|()| Flow::Continue)
            })
        });
        let file = unless_raised(outcome)?.map(|_| builder.finish().map(Rc::new)).transpose()?;
        keys.files.borrow_mut().push((cast, file.clone()));
        Ok(file)
    }
}
