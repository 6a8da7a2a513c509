//! Sequences. Ranges, runs of stored nodes and a join's matches know their length without being
//! written out.

use std::{cell::OnceCell, ops::Range, rc::Rc};

use super::{Item, Stored};
use crate::{
    budget::Charge,
    error::{Result, error},
};

#[derive(Clone, Default)]
pub enum Sequence {
    #[default]
    Empty,
    One(Item),
    Many(Rc<Items>, Range<usize>),
    /// A table, and rows of it.
    Rows(u32, Range<u32>),
    /// The first, and how many.
    Integers(i64, usize),
    Picked(Rc<Picked>),
}

/// Some items of a sequence, in its order, which is restored only if they are read.
pub struct Picked {
    from: Sequence,
    places: Rc<[u32]>,
    range: Range<usize>,
    sorted: OnceCell<(Vec<u32>, Charge)>,
}

/// A sequence that is being made.
#[derive(Default)]
pub struct Items {
    items: Vec<Item>,
    charge: Charge,
}

impl Items {
    #[inline]
    pub fn push(&mut self, item: Item) -> Result<()> {
        if self.items.len() == self.items.capacity() {
            let more = self.items.len().max(4);
            self.charge.add(more * size_of::<Item>())?;
            self.items.reserve_exact(more);
        }
        self.items.push(item);
        Ok(())
    }

    pub fn extend(&mut self, items: impl IntoIterator<Item = Item>) -> Result<()> {
        items.into_iter().try_for_each(|item| self.push(item))
    }

    pub fn finish(mut self) -> Sequence {
        match self.items.len() {
            0 | 1 => self.items.pop().into(),
            length => Sequence::Many(Rc::new(self), 0..length),
        }
    }
}

impl Sequence {
    #[inline]
    pub fn one(item: impl Into<Item>) -> Self {
        Self::One(item.into())
    }

    pub fn collect(items: impl IntoIterator<Item = Item>) -> Result<Self> {
        let mut all = Items::default();
        all.extend(items).map(|()| all.finish())
    }

    /// The items at these places, which are distinct.
    pub fn pick(&self, places: &Rc<[u32]>, range: Range<usize>) -> Self {
        match places[range.clone()] {
            [] => Self::Empty,
            [place] => Self::One(self.at(place as usize)),
            _ => {
                let (from, places, sorted) = (self.clone(), places.clone(), OnceCell::new());
                Self::Picked(Rc::new(Picked { from, places, range, sorted }))
            }
        }
    }

    #[inline]
    pub fn len(&self) -> usize {
        match self {
            Self::Empty => 0,
            Self::One(_) => 1,
            Self::Many(_, range) => range.len(),
            Self::Rows(_, rows) => rows.len(),
            Self::Integers(_, length) => *length,
            Self::Picked(picked) => picked.range.len(),
        }
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// `index` is less than the length.
    #[inline]
    pub fn at(&self, index: usize) -> Item {
        match self {
            Self::Empty => Item::Boolean(false),
            Self::One(item) => item.clone(),
            Self::Many(all, range) => all.items[range.start + index].clone(),
            Self::Rows(table, rows) => {
                Item::Stored(Stored { table: *table, row: rows.start + index as u32 })
            }
            Self::Integers(first, _) => Item::Integer(first + index as i64),
            Self::Picked(picked) => picked.at(index),
        }
    }

    #[inline]
    pub fn iter(&self) -> impl DoubleEndedIterator<Item = Item> + ExactSizeIterator + '_ {
        (0..self.len()).map(|index| self.at(index))
    }

    /// Its item, if it has one. `what` names it if it has more.
    #[inline]
    pub fn optional(&self, what: &str) -> Result<Option<Item>> {
        match self.len() {
            0 => Ok(None),
            1 => Ok(Some(self.at(0))),
            length => Err(error("XPTY0004", format!("{what} takes one item, and got {length}"))),
        }
    }

    /// As much of the range as there is.
    pub fn slice(&self, range: Range<usize>) -> Result<Self> {
        let (from, to) = (range.start, range.end.min(self.len()));
        Ok(match self {
            _ if from >= to => Self::Empty,
            _ if from + 1 == to => Self::One(self.at(from)),
            Self::Many(all, own) => Self::Many(all.clone(), own.start + from..own.start + to),
            Self::Rows(table, rows) => {
                Self::Rows(*table, rows.start + from as u32..rows.start + to as u32)
            }
            Self::Integers(first, _) => Self::Integers(first + from as i64, to - from),
            _ => Self::collect((from..to).map(|index| self.at(index)))?,
        })
    }

    /// Whether both are known to have the same items, without reading any.
    pub fn is_same(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::Many(a, own), Self::Many(b, theirs)) => Rc::ptr_eq(a, b) && own == theirs,
            (Self::Rows(a, own), Self::Rows(b, theirs)) => a == b && own == theirs,
            (Self::Integers(a, own), Self::Integers(b, theirs)) => a == b && own == theirs,
            (Self::Picked(a), Self::Picked(b)) => Rc::ptr_eq(a, b),
            _ => false,
        }
    }

    /// The effective boolean value.
    #[inline]
    pub fn truth(&self) -> Result<bool> {
        let first = match self {
            Self::One(Item::Boolean(truth)) => return Ok(*truth),
            _ if self.is_empty() => return Ok(false),
            Self::Picked(picked) if matches!(picked.from, Self::Rows(..)) => return Ok(true),
            _ => self.at(0),
        };
        match first {
            Item::Stored(_) | Item::Built(_) => Ok(true),
            _ if self.len() > 1 => {
                Err(error("FORG0006", "a sequence of several values is neither true nor false"))
            }
            Item::String(text) | Item::Untyped(text) => Ok(!text.is_empty()),
            Item::Boolean(truth) => Ok(truth),
            Item::Name(_) => Err(error("FORG0006", "an xs:QName is neither true nor false")),
            number => Ok(number.as_double().is_some_and(|value| value.abs() > 0.0)),
        }
    }
}

impl Picked {
    #[inline(never)]
    fn at(&self, index: usize) -> Item {
        let (sorted, _) = self.sorted.get_or_init(|| {
            let mut places = self.places[self.range.clone()].to_vec();
            places.sort_unstable();
            (places, Charge::new(4 * self.range.len()))
        });
        self.from.at(sorted[index] as usize)
    }
}

impl<T: Into<Item>> From<Option<T>> for Sequence {
    #[inline]
    fn from(item: Option<T>) -> Self {
        item.map_or(Self::Empty, Self::one)
    }
}
