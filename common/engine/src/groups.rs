//! Groups: for each row, an ordered set of items, kept as runs so that rows can overlap for free.
//!
//! Every node's `following::item` is one run over the same array, so counting, slicing and
//! joining such groups takes time in the rows, not in the pairs.

use std::sync::Arc;

use kakera_block::Node;

use crate::{
    Result,
    context::{Context, Pace},
    table::{at, common_rows},
};

/// A range of places. A place is an item, or with an `order` an index into that.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Run {
    pub from: u32,
    pub to: u32,
}

impl Run {
    #[inline]
    pub fn new(from: usize, to: usize) -> Self {
        Self { from: from as u32, to: to.max(from) as u32 }
    }

    #[inline]
    pub fn one(place: usize) -> Self {
        Self::new(place, place + 1)
    }

    #[inline]
    pub fn len(self) -> usize {
        (self.to - self.from) as usize
    }

    #[inline]
    pub fn places(self) -> std::ops::Range<usize> {
        self.from as usize..self.to as usize
    }
}

/// Within a row, both places and items ascend.
#[derive(Debug, Default)]
pub(crate) struct Groups {
    pub runs: Vec<Run>,
    /// Where each row's runs end. `None` if every row has one run, which may be empty.
    pub row_ends: Option<Vec<u32>>,
    /// The item at each place, with no repeats. `None` if they are the same.
    pub order: Option<Arc<[u32]>>,
}

/// Builds groups a run at a time.
#[derive(Default)]
pub(crate) struct Builder {
    groups: Groups,
    row_start: usize,
}

impl Builder {
    /// Runs must ascend. One that overlaps or touches the last extends it.
    #[inline]
    pub fn push(&mut self, run: Run) {
        match self.groups.runs[self.row_start..].last_mut() {
            _ if run.len() == 0 => {}
            Some(last) if run.from <= last.to => last.to = last.to.max(run.to),
            _ => self.groups.runs.push(run),
        }
    }

    #[inline]
    pub fn end_row(&mut self) {
        let Groups { runs, row_ends, .. } = &mut self.groups;
        match (row_ends.as_mut(), runs.len() - self.row_start) {
            (Some(ends), _) => ends.push(runs.len() as u32),
            (None, 0) => runs.push(Run::default()),
            (None, 1) => {}
            (None, _) => {
                *row_ends = Some((1..=self.row_start as u32).chain([runs.len() as u32]).collect())
            }
        }
        self.row_start = runs.len();
    }

    pub fn weight(&self) -> usize {
        self.groups.weight()
    }

    pub fn finish(self, order: Option<Arc<[u32]>>) -> Groups {
        Groups { order, ..self.groups }
    }
}

impl FromIterator<Run> for Groups {
    /// One run a row.
    fn from_iter<I: IntoIterator<Item = Run>>(runs: I) -> Self {
        Self { runs: runs.into_iter().collect(), ..Self::default() }
    }
}

impl Groups {
    #[inline]
    pub fn rows(&self) -> usize {
        self.row_ends.as_ref().map_or(self.runs.len(), Vec::len)
    }

    /// One row stands for all.
    #[inline]
    pub fn row(&self, row: usize) -> &[Run] {
        let row = if self.rows() == 1 { 0 } else { row };
        match &self.row_ends {
            None => std::slice::from_ref(&self.runs[row]),
            Some(ends) => {
                &self.runs[row.checked_sub(1).map_or(0, |before| ends[before]) as usize
                    ..ends[row] as usize]
            }
        }
    }

    #[inline]
    pub fn item(&self, place: usize) -> usize {
        self.order.as_ref().map_or(place, |order| order[place] as usize)
    }

    #[inline]
    pub fn size(&self, row: usize) -> usize {
        self.row(row).iter().map(|run| run.len()).sum()
    }

    #[inline]
    pub fn first(&self, row: usize) -> Option<usize> {
        self.row(row).iter().find(|run| run.len() > 0).map(|run| self.item(run.from as usize))
    }

    #[inline]
    fn places(&self, row: usize) -> impl DoubleEndedIterator<Item = usize> + '_ {
        self.row(row).iter().flat_map(|run| run.places())
    }

    #[inline]
    pub fn members(&self, row: usize) -> impl DoubleEndedIterator<Item = usize> + '_ {
        self.places(row).map(|place| self.item(place))
    }

    /// Whether the row is the one before it over again.
    #[inline]
    pub fn repeats(&self, row: usize) -> bool {
        row > 0 && self.row(row) == self.row(row - 1)
    }

    /// The number of (row, member) pairs.
    pub fn pairs(&self) -> usize {
        self.runs.iter().map(|run| run.len()).sum()
    }

    /// One more than the last place in use.
    pub fn extent(&self) -> usize {
        self.runs.iter().map(|run| run.to as usize).max().unwrap_or(0)
    }

    pub fn weight(&self) -> usize {
        let words = self.row_ends.as_ref().map_or(0, Vec::len)
            + self.order.as_ref().map_or(0, |order| order.len());
        size_of_val(&*self.runs) + words * size_of::<u32>()
    }

    /// The items that are in any group.
    pub fn reached(&self, items: &[Node]) -> Vec<Node> {
        let mut farthest = vec![0; self.extent() + 1];
        for run in self.runs.iter().filter(|run| run.len() > 0) {
            farthest[run.from as usize] = run.to.max(farthest[run.from as usize]);
        }
        let (mut wanted, mut until) = (vec![false; items.len()], 0);
        for (place, &to) in farthest.iter().enumerate() {
            until = until.max(to as usize);
            if place < until {
                wanted[self.item(place)] = true;
            }
        }
        items.iter().zip(wanted).filter_map(|(item, wanted)| wanted.then_some(*item)).collect()
    }

    /// For each row, the union of the inner groups of its members.
    pub fn compose(&self, inner: &Groups, context: &Context) -> Result<Groups> {
        let (mut out, mut pace) = (Builder::default(), Pace::default());
        if (0..self.rows()).all(|row| self.size(row) <= 1) {
            for row in 0..self.rows() {
                let runs = self.first(row).map_or(&[][..], |item| inner.row(item));
                runs.iter().for_each(|&run| out.push(run));
                out.end_row();
                pace.step(context, runs.len(), out.weight())?;
            }
            return Ok(out.finish(inner.order.clone()));
        }
        if let Some((offsets, order)) = self.lay_out(inner) {
            let moved =
                |run: &Run| Run { from: offsets[run.from as usize], to: offsets[run.to as usize] };
            let runs = self
                .runs
                .iter()
                .map(|run| if run.len() == 0 { Run::default() } else { moved(run) });
            return Ok(Groups { runs: runs.collect(), row_ends: self.row_ends.clone(), order });
        }
        let mut runs = Vec::new();
        for row in 0..self.rows() {
            let mut work = 0;
            if !self.repeats(row) {
                runs.clear();
                runs.extend(self.members(row).flat_map(|item| inner.row(item)));
                work = runs.len();
                inner.as_item_runs(&mut runs);
            }
            runs.iter().for_each(|&run| out.push(run));
            out.end_row();
            pace.step(context, work + runs.len(), out.weight())?;
        }
        Ok(out.finish(None))
    }

    /// If the inner groups follow one another without overlap, a run of their rows is a run of
    /// their members. Gives where each of our places then starts, and the members' order.
    fn lay_out(&self, inner: &Groups) -> Option<(Vec<u32>, Option<Arc<[u32]>>)> {
        let (mut next, mut first, mut gapless) =
            (0, None, self.order.is_none() && inner.order.is_none());
        for row in 0..inner.rows() {
            for run in inner.row(row).iter().filter(|run| run.len() > 0) {
                let start = inner.item(run.from as usize);
                if start < next {
                    return None;
                }
                gapless &= start == next || first.is_none();
                first.get_or_insert(start);
                next = inner.item(run.to as usize - 1) + 1;
            }
        }
        let (mut offsets, mut order) =
            (vec![if gapless { first.unwrap_or(0) as u32 } else { 0 }], Vec::new());
        for place in 0..self.extent() {
            offsets.push(offsets[place] + inner.size(self.item(place)) as u32);
            if !gapless {
                order.extend(inner.members(self.item(place)).map(|item| item as u32));
            }
        }
        Some((offsets, (!gapless).then(|| order.into())))
    }

    /// Turns any runs of places into sorted, disjoint runs of items.
    fn as_item_runs(&self, runs: &mut Vec<Run>) {
        normalise(runs);
        if self.order.is_some() {
            *runs = runs
                .iter()
                .flat_map(|run| run.places())
                .map(|place| Run::one(self.item(place)))
                .collect();
            normalise(runs);
        }
    }

    /// The union, row by row.
    pub fn merge(all: &[&Groups], context: &Context) -> Result<Groups> {
        let (mut out, mut pace) = (Builder::default(), Pace::default());
        let (mut runs, mut some) = (Vec::new(), Vec::new());
        for row in 0..common_rows(all.iter().map(|groups| groups.rows()))? {
            runs.clear();
            for groups in all {
                some.extend_from_slice(groups.row(row));
                groups.as_item_runs(&mut some);
                runs.append(&mut some);
            }
            runs.sort_unstable();
            runs.iter().for_each(|&run| out.push(run));
            out.end_row();
            pace.step(context, runs.len(), out.weight())?;
        }
        Ok(out.finish(None))
    }

    /// The members whose position is at least each of `first` and at most each of `last`.
    pub fn slice(&self, reverse: bool, first: &[&[f64]], last: &[&[f64]]) -> Result<Groups> {
        let mut out = Builder::default();
        let sizes = first.iter().chain(last).map(|column| column.len());
        for row in 0..common_rows(sizes.chain([self.rows()]))? {
            let size = self.size(row);
            // A bound that is NaN leaves nothing.
            let skipped =
                |bound: f64| if bound.is_nan() { size } else { ceiling(bound).saturating_sub(1) };
            let skip =
                first.iter().map(|column| skipped(at(column, row))).max().unwrap_or(0).min(size);
            let stop = last.iter().map(|column| at(column, row) as usize).fold(size, usize::min);
            let (skip, stop) = if reverse { (size - stop, size - skip) } else { (skip, stop) };
            let mut passed = 0;
            for run in self.row(row) {
                let place =
                    |index: usize| run.from as usize + index.saturating_sub(passed).min(run.len());
                out.push(Run::new(place(skip), place(stop)));
                passed += run.len();
            }
            out.end_row();
        }
        Ok(out.finish(self.order.clone()))
    }

    /// A value for each pair, from its member's item, its position less one, and its group's size.
    pub fn map_pairs<T>(
        &self,
        context: &Context,
        value: impl Fn(usize, usize, usize) -> T,
    ) -> Result<Vec<T>> {
        context.check(self.pairs().saturating_mul(size_of::<T>()))?;
        let (mut out, mut pace) = (Vec::with_capacity(self.pairs()), Pace::default());
        for row in 0..self.rows() {
            let size = self.size(row);
            out.extend(self.members(row).enumerate().map(|(index, item)| value(item, index, size)));
            pace.step(context, size, 0)?;
        }
        Ok(out)
    }

    /// The members for which `mask`, a column over the pairs, is true.
    pub fn keep(&self, mask: &[bool], context: &Context) -> Result<Groups> {
        common_rows([mask.len(), self.pairs()])?;
        let (mut out, mut pace, mut pair) = (Builder::default(), Pace::default(), 0);
        for row in 0..self.rows() {
            for place in self.places(row) {
                if at(mask, pair) {
                    out.push(Run::one(place));
                }
                pair += 1;
            }
            out.end_row();
            pace.step(context, self.size(row), out.weight())?;
        }
        Ok(out.finish(self.order.clone()))
    }

    /// Adds in document order, so that no cut can change the rounding.
    pub fn sum(&self, numbers: &[f64], context: &Context) -> Result<Vec<f64>> {
        let (mut sums, mut pace, mut sum) = (Vec::with_capacity(self.rows()), Pace::default(), 0.0);
        for row in 0..self.rows() {
            if !self.repeats(row) {
                sum = self.members(row).fold(0.0, |sum, item| sum + numbers[item]);
                pace.step(context, self.size(row), 0)?;
            }
            sums.push(sum);
        }
        Ok(sums)
    }
}

/// The least whole number that is not below `bound`, or 0.
#[inline]
fn ceiling(bound: f64) -> usize {
    let floor = bound as usize;
    floor.saturating_add(usize::from((floor as f64) < bound))
}

fn normalise(runs: &mut Vec<Run>) {
    runs.retain(|run| run.len() > 0);
    runs.sort_unstable();
    runs.dedup_by(|next, kept| {
        let joins = next.from <= kept.to;
        if joins {
            kept.to = kept.to.max(next.to);
        }
        joins
    });
}
