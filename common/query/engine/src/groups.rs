//! Groups: for each row, an ordered set of items, kept as runs so that rows can overlap for free.
//!
//! Every node's `following::item` is one run over the same array, so counting, slicing and
//! joining such groups takes time in the rows, not in the pairs.

use std::sync::Arc;

use kakera_block::Node;

use crate::{
    Result,
    context::{Context, Pace},
    sets::masked,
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

/// Within a row places ascend. So do items, unless the groups were composed loosely.
#[derive(Debug, Default)]
pub(crate) struct Groups {
    pub runs: Vec<Run>,
    /// Where each row's runs end. `None` if every row has one run, which may be empty.
    pub row_ends: Option<Vec<u32>>,
    /// The item at each place. `None` if they are the same.
    pub order: Option<Arc<[u32]>>,
}

/// Where each outer place starts among the members, and their order.
struct Laid {
    offsets: Vec<u32>,
    order: Option<Arc<[u32]>>,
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

    /// The runs, if each row is one run of items. Most groups are, and get loops of their own.
    #[inline]
    pub fn plain(&self) -> Option<&[Run]> {
        (self.row_ends.is_none() && self.order.is_none()).then_some(&self.runs)
    }

    #[inline]
    pub fn map_firsts<T>(&self, value: impl Fn(Option<usize>) -> T) -> Vec<T> {
        match self.plain() {
            Some(runs) => {
                runs.iter().map(|run| value((run.len() > 0).then_some(run.from as usize))).collect()
            }
            None => (0..self.rows()).map(|row| value(self.first(row))).collect(),
        }
    }

    pub fn sizes(&self) -> Vec<f64> {
        match self.row_ends {
            None => self.runs.iter().map(|run| f64::from(run.to - run.from)).collect(),
            Some(_) => (0..self.rows()).map(|row| self.size(row) as f64).collect(),
        }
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
        let mut farthest = vec![0; self.extent().max(items.len()) + 1];
        for run in &self.runs {
            farthest[run.from as usize] = run.to.max(farthest[run.from as usize]);
        }
        let mut until = 0;
        let covered = farthest.iter().enumerate().map(|(place, &to)| {
            until = until.max(to as usize);
            place < until
        });
        let Some(order) = &self.order else { return masked(items, covered) };
        let mut wanted = vec![false; items.len()];
        order.iter().zip(covered).for_each(|(&item, covered)| wanted[item as usize] |= covered);
        masked(items, wanted.into_iter())
    }

    /// For each row, the union of the inner groups of its members.
    pub fn compose(&self, inner: &Groups, loose: bool, context: &Context) -> Result<Groups> {
        let (mut out, mut pace) = (Builder::default(), Pace::default());
        let single = match self.row_ends {
            None => self.runs.iter().all(|run| run.len() <= 1),
            Some(_) => (0..self.rows()).all(|row| self.size(row) <= 1),
        };
        if single && inner.row_ends.is_none() {
            let runs =
                self.map_firsts(|first| first.map_or(Run::default(), |item| at(&inner.runs, item)));
            return Ok(Groups { runs, row_ends: None, order: inner.order.clone() });
        }
        if single {
            for row in 0..self.rows() {
                let runs = self.first(row).map_or(&[][..], |item| inner.row(item));
                runs.iter().for_each(|&run| out.push(run));
                out.end_row();
                pace.step(context, runs.len(), out.weight())?;
            }
            return Ok(out.finish(inner.order.clone()));
        }
        if let Some(Laid { offsets, order }) = self.lay_out(inner, loose) {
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

    /// Puts the inner groups end to end, so that a run of their rows is a run of their members.
    /// Unless `loose`, that needs them to follow one another without overlap.
    fn lay_out(&self, inner: &Groups, loose: bool) -> Option<Laid> {
        let (mut next, mut first, mut ordered) = (0, None, true);
        let mut gapless = self.order.is_none() && inner.order.is_none();
        for run in inner.runs.iter().filter(|run| run.len() > 0) {
            let start = inner.item(run.from as usize);
            ordered &= start >= next;
            gapless &= start == next || first.is_none();
            first.get_or_insert(start);
            next = inner.item(run.to as usize - 1) + 1;
        }
        let sizes = || (0..self.extent()).map(|place| inner.size(self.item(place)));
        const LINEAR: usize = 16;
        let is_linear = || sizes().sum::<usize>() <= LINEAR * (self.extent() + inner.extent());
        if !((ordered || loose) && is_linear()) {
            return None;
        }
        let mut offsets = vec![if gapless { first.unwrap_or(0) as u32 } else { 0 }];
        sizes().enumerate().for_each(|(place, size)| offsets.push(offsets[place] + size as u32));
        let members = (0..self.extent()).flat_map(|place| inner.members(self.item(place)));
        Some(Laid { offsets, order: (!gapless).then(|| members.map(|item| item as u32).collect()) })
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
        let rows =
            common_rows(first.iter().chain(last).map(|column| column.len()).chain([self.rows()]))?;
        // A bound that is NaN leaves nothing.
        let skips = tightest(first, 0, u32::max, |bound| {
            if bound.is_nan() { u32::MAX } else { ceiling(bound).saturating_sub(1) }
        });
        let stops = tightest(last, u32::MAX, u32::min, |bound| bound as u32);
        let kept = |row: usize, size: usize| {
            let (skip, stop) =
                (size.min(at(&skips, row) as usize), size.min(at(&stops, row) as usize));
            if reverse { (size - stop, size - skip) } else { (skip, stop) }
        };
        if self.row_ends.is_none() {
            let cut = |row| {
                let run = at(&self.runs, row);
                let (skip, stop) = kept(row, run.len());
                Run::new(run.from as usize + skip, run.from as usize + stop)
            };
            return Ok(Groups {
                runs: (0..rows).map(cut).collect(),
                row_ends: None,
                order: self.order.clone(),
            });
        }
        let mut out = Builder::default();
        for row in 0..rows {
            let (skip, stop) = kept(row, self.size(row));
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
        if let Some(runs) = self.plain().filter(|_| self.pairs() <= numbers.len()) {
            return Ok(runs
                .iter()
                .map(|run| numbers[run.places()].iter().fold(0.0, |sum, number| sum + number))
                .collect());
        }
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

/// Each row's tightest bound among the columns', as a whole number.
fn tightest(
    columns: &[&[f64]],
    loosest: u32,
    tighter: fn(u32, u32) -> u32,
    whole: impl Fn(f64) -> u32,
) -> Vec<u32> {
    let mut columns =
        columns.iter().map(|column| column.iter().map(|&bound| whole(bound)).collect::<Vec<_>>());
    let first = columns.next().unwrap_or_else(|| vec![loosest]);
    columns.fold(first, |one, two| {
        let rows = if one.len() == 1 { two.len() } else { one.len() };
        (0..rows).map(|row| tighter(at(&one, row), at(&two, row))).collect()
    })
}

/// The least whole number that is not below `bound`, or 0.
#[inline]
fn ceiling(bound: f64) -> u32 {
    let floor = bound as u32;
    floor.saturating_add(u32::from(f64::from(floor) < bound))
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
