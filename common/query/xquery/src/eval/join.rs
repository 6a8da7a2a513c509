//! Joins. An input that is searched a second time gets an index, which serves for as long as the
//! same input comes back.

use std::rc::Rc;

use foldhash::HashMap;
use kakera_xpath::Comparison;

use super::{Machine, index::Index};
use crate::{
    Fault,
    ast::{Expr, Join, Op, Style},
    budget,
    error::{Result, bug},
    value::{Item, Items, Sequence},
};

/// A shorter input is quicker to scan.
const LEAST_INDEXED: usize = 8;

#[derive(Default)]
pub(super) struct Joins {
    /// By a join's number or a comparison's address, and where a stored input starts. A step with
    /// a positional predicate has an input for each context node.
    searched: HashMap<(usize, Option<(u32, u32)>), Searched>,
}

struct Searched {
    input: Sequence,
    stamps: Vec<u64>,
    /// `Some(None)` if the keys cannot be indexed.
    index: Option<Option<Rc<Index>>>,
}

/// Turns an error of the query's own into nothing. A scan will raise it again, if it gets there.
fn unless_faulty<T>(outcome: Result<T>) -> Result<Option<T>> {
    match outcome {
        Err(error) if error.fault() == Fault::Query => Ok(None),
        outcome => outcome.map(Some),
    }
}

impl<'a> Machine<'a> {
    #[inline(never)]
    pub(super) fn join(&mut self, join: &'a Join, args: &'a [Expr]) -> Result<Sequence> {
        let (input, test) = (self.eval(&args[0])?, &args[1]);
        let Op::Compare(style, how) = test.op else { return Err(bug("a join has no comparison")) };
        let index = self.index(join.id, &input, &join.reads, false, |machine| {
            let mut index = Index::new(how);
            for (place, item) in input.iter().enumerate() {
                machine.tick()?;
                machine.bind(join.slot, Sequence::One(item));
                machine
                    .side(&test.args[0], style)?
                    .iter()
                    .try_for_each(|key| index.add(key, place))?;
            }
            Ok(index)
        })?;
        if let Some(index) = index
            && let Some(probes) = unless_faulty(self.side(&test.args[1], style))?
            && let Some(found) = matches(&index, &input, &probes)?
        {
            return Ok(found);
        }
        let mut kept = Items::default();
        for item in input.iter() {
            self.tick()?;
            self.bind(join.slot, Sequence::One(item.clone()));
            let passes = match self.truth(test) {
                outcome if join.is_lenient => unless_faulty(outcome)?.unwrap_or(true),
                outcome => outcome?,
            };
            kept.extend(passes.then_some(item))?;
        }
        Ok(kept.finish())
    }

    /// One side's values, as a general comparison would have to get them to say the same.
    fn side(&mut self, expr: &'a Expr, style: Style) -> Result<Sequence> {
        if style == Style::General {
            return self.eval(expr).and_then(|value| self.atoms(&value));
        }
        Ok(match self.operand(expr)? {
            Some(Item::Untyped(text)) => Sequence::one(text),
            other => other.into(),
        })
    }

    /// A general comparison of a long sequence with atomic values, if an index can tell.
    pub(super) fn look_up(
        &mut self,
        comparison: &Expr,
        how: Comparison,
        long: &Sequence,
        probes: &Sequence,
    ) -> Result<Option<bool>> {
        if how == Comparison::NotEqual || matches!(long, Sequence::Integers(..)) {
            return Ok(None);
        }
        // Either side may be the long one.
        let id = std::ptr::from_ref(comparison).addr() + how as usize;
        let index = self.index(id, long, &[], probes.len() >= LEAST_INDEXED, |machine| {
            let mut index = Index::new(how);
            for (place, item) in long.iter().enumerate() {
                index.add(machine.atom(item)?, place)?;
            }
            Ok(index)
        })?;
        Ok(index.and_then(|index| {
            let any = |found, probe| Some(found || !index.find(&probe)?.1.is_empty());
            probes.iter().try_fold(false, any)
        }))
    }

    fn index(
        &mut self,
        id: usize,
        input: &Sequence,
        reads: &[usize],
        at_once: bool,
        make: impl FnOnce(&mut Self) -> Result<Index>,
    ) -> Result<Option<Rc<Index>>> {
        if !(LEAST_INDEXED..u32::MAX as usize).contains(&input.len()) {
            return Ok(None);
        }
        let id = match input {
            Sequence::Rows(table, rows) => (id, Some((*table, rows.start))),
            _ => (id, None),
        };
        let is_same = |known: &&Searched| {
            known.input.is_same(input) && self.stamps(reads).eq(known.stamps.iter().copied())
        };
        let index = match self.joins.searched.get(&id).filter(is_same) {
            Some(Searched { index: Some(index), .. }) => return Ok(index.clone()),
            None if !at_once => None,
            _ => Some(unless_faulty(make(self))?.map(Rc::new)),
        };
        let (input, stamps) = (input.clone(), self.stamps(reads).collect());
        self.joins.searched.insert(id, Searched { input, stamps, index: index.clone() });
        Ok(index.flatten())
    }
}

fn matches(index: &Index, input: &Sequence, probes: &Sequence) -> Result<Option<Sequence>> {
    if probes.len() == 1 {
        return Ok(index.find(&probes.at(0)).map(|(places, range)| input.pick(places, range)));
    }
    let mut all = Vec::new();
    let tidy = |all: &mut Vec<u32>| {
        all.sort_unstable();
        all.dedup();
    };
    for probe in probes.iter() {
        let Some((places, range)) = index.find(&probe) else { return Ok(None) };
        all.extend_from_slice(&places[range]);
        if all.len() > 2 * input.len() {
            budget::check(size_of_val(&*all)).map(|()| tidy(&mut all))?;
        }
    }
    tidy(&mut all);
    Sequence::collect(all.into_iter().map(|place| input.at(place as usize))).map(Some)
}
