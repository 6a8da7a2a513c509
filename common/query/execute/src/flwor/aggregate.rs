//! Running aggregates, which stand in for the members of a group that is only counted, summed or
//! the like.
//!
//! A query may never read a group's aggregate, so an error in one waits until it is read.

use kakera_compile::ir::{Aggregate, Expr};
use kakera_functions::Accumulator;
use kakera_model::{Error, Flow, Item, ItemType, Location, Node, Result, Sequence, SequenceType};

use super::integer_in;
use crate::{
    Evaluator, Frame,
    deferred::{defer, deferred_in},
    evaluator::collected,
};

type Start<'g> = &'g dyn Fn(&Aggregate) -> Result<Box<dyn Accumulator>>;

/// The aggregates of one grouping. Each takes one value from a tuple, or with a member two.
pub(crate) struct Aggregates<'g> {
    list: &'g [Aggregate],
    start: Start<'g>,
}

/// One aggregate of one group.
pub(crate) enum Running {
    Count(i64),
    Folding(Box<dyn Accumulator>, Location),
    Merging(Box<Merging>),
    /// No further item can change the result.
    Settled(Sequence),
}

/// Where members nest, a later one's nodes can lie before some of an earlier one's, or repeat them.
/// So nodes wait until a member is seen that lies after them.
pub(crate) struct Merging {
    inner: Running,
    /// In document order, each with what it adds, which is read while its page is at hand.
    waiting: Vec<(Node, Sequence)>,
}

impl<'a> Evaluator<'a> {
    /// Appends what the current tuple adds to an aggregate.
    pub(super) fn contribute(
        &self,
        aggregate: &'a Aggregate,
        frame: &Frame,
        values: &mut Vec<Sequence>,
    ) -> Result<()> {
        let input = &aggregate.input;
        let value = if let Some(member) = aggregate.member {
            values.push(frame.get(member));
            self.value(input, frame)
        } else if is_count(aggregate) {
            self.count(input, frame).map(|count| Sequence::from(count as i64))
        } else if is_atomizing(aggregate) {
            collected(|sink| self.each_atomic(input, frame, &mut |value| sink(value.into())))
        } else {
            self.slice(input, 0, 1, frame)
        };
        values.push(value.or_else(|error| defer(error.at(input.at)))?);
        Ok(())
    }

    /// An aggregate's result, or its error.
    #[inline(never)]
    pub(crate) fn checked(&self, input: &'a Expr, frame: &Frame) -> Result<Sequence> {
        let value = self.value(input, frame)?;
        deferred_in(&value).cloned().map_or(Ok(value), Err)
    }
}

impl<'g> Aggregates<'g> {
    pub fn new(list: &'g [Aggregate], start: Start<'g>) -> Self {
        Self { list, start }
    }

    pub fn none() -> Self {
        Self { list: &[], start: &|_| Err(Error::bug("there is no aggregate to start")) }
    }

    #[inline]
    pub fn len(&self) -> usize {
        self.list.len()
    }

    pub fn bytes_per_group(&self) -> usize {
        const BOXED: usize = 96;
        let boxes =
            |it: &Aggregate| usize::from(!is_count(it)) + 3 * usize::from(it.member.is_some());
        self.list.iter().map(|it| size_of::<Running>() + BOXED * boxes(it)).sum()
    }

    /// Appends the aggregates of a new group.
    pub fn start(&self, running: &mut Vec<Running>) -> Result<()> {
        for aggregate in self.list {
            let inner = match is_count(aggregate) {
                true => Running::Count(0),
                false => Running::Folding((self.start)(aggregate)?, aggregate.input.at),
            };
            running.push(match aggregate.member {
                Some(_) => Running::Merging(Box::new(Merging { inner, waiting: Vec::new() })),
                None => inner,
            });
        }
        Ok(())
    }

    /// Adds what one tuple contributed.
    #[inline]
    pub fn add(&self, running: &mut [Running], values: &[Sequence]) -> Result<()> {
        let mut values = values.iter();
        let mut next = || values.next().ok_or_else(|| Error::bug("an aggregate has no input"));
        for (aggregate, running) in self.list.iter().zip(running) {
            match running {
                Running::Merging(merging) => merging.add(aggregate, next()?, next()?)?,
                other => other.add(next()?)?,
            }
        }
        Ok(())
    }
}

impl Default for Running {
    fn default() -> Self {
        Self::Count(0)
    }
}

impl Running {
    #[inline]
    fn add(&mut self, value: &Sequence) -> Result<()> {
        match self {
            Self::Settled(_) | Self::Merging(_) => {}
            _ if deferred_in(value).is_some() => *self = Self::Settled(value.clone()),
            Self::Count(count) => *count = count.saturating_add(integer_in(value)),
            Self::Folding(accumulator, at) => {
                for item in value.iter() {
                    let result = match accumulator.push(item) {
                        Ok(Flow::Continue) => continue,
                        Ok(Flow::Stop) => std::mem::take(self).finish()?,
                        Err(error) => defer(error.at(*at))?,
                    };
                    *self = Self::Settled(result);
                    break;
                }
            }
        }
        Ok(())
    }

    pub fn finish(self) -> Result<Sequence> {
        match self {
            Self::Count(count) => Ok(count.into()),
            Self::Folding(mut accumulator, at) => {
                accumulator.finish().or_else(|error| defer(error.at(at)))
            }
            Self::Merging(mut merging) => {
                merging.release(merging.waiting.len())?;
                merging.inner.finish()
            }
            Self::Settled(result) => Ok(result),
        }
    }
}

impl Merging {
    fn add(&mut self, aggregate: &Aggregate, member: &Sequence, nodes: &Sequence) -> Result<()> {
        if let Some(Item::Node(member)) = member.single() {
            self.release(self.waiting.partition_point(|(node, _)| node < member))?;
        }
        let is_nested = !self.waiting.is_empty();
        for item in nodes.iter() {
            let Item::Node(node) = item else { return self.inner.add(nodes) };
            let added = if is_count(aggregate) {
                Sequence::from(1_i64)
            } else if is_atomizing(aggregate) {
                node.atomize()?.into()
            } else {
                node.clone().into()
            };
            self.waiting.push((node, added));
        }
        if is_nested {
            self.waiting.sort_by(|left, right| left.0.cmp(&right.0));
            self.waiting.dedup_by(|left, right| left.0 == right.0);
        }
        Ok(())
    }

    fn release(&mut self, count: usize) -> Result<()> {
        self.waiting.drain(..count).try_for_each(|(_, added)| self.inner.add(&added))
    }
}

fn is_count(aggregate: &Aggregate) -> bool {
    aggregate.function.name() == "fn:count"
}

fn is_atomizing(aggregate: &Aggregate) -> bool {
    let parameter = aggregate.function.signature().parameters.first();
    matches!(parameter, Some(SequenceType::Of(ItemType::Atomic(_), _)))
}
