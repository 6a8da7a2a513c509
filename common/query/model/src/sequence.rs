//! Sequences. The empty one, a single item and a range of integers take no allocation, and a longer
//! one is a slice of a shared list.

use std::{cell::RefCell, fmt, ops::Range, rc::Rc};

use crate::{
    Atomic, Error, Flow, Item, Result,
    memory::{self, Charge},
};

#[derive(Clone, Default)]
pub struct Sequence(Form);

/// A range or a slice has at least two items.
#[derive(Clone, Default)]
enum Form {
    #[default]
    Empty,
    One(Item),
    Range {
        first: i64,
        len: usize,
    },
    Slice {
        list: Rc<RefCell<List>>,
        start: usize,
        len: usize,
    },
}

/// It only ever grows, so a slice that ends where it ends can be extended in place. That makes a
/// fold which appends to its accumulator linear.
#[derive(Default)]
struct List {
    items: Vec<Item>,
    charge: Charge,
}

/// The items of a sequence, from either end.
#[derive(Clone)]
pub struct Items {
    sequence: Sequence,
    left: Range<usize>,
}

/// Collects a sequence, and fails if the query has no room for it.
#[derive(Default)]
pub struct SequenceBuilder {
    /// The first part that was added, as it was. It is empty once it has been copied to the list.
    head: Sequence,
    list: List,
}

impl Sequence {
    pub const EMPTY: Self = Self(Form::Empty);

    /// The integers from `first` to `last`, both included. At most `i64::MAX` of them are kept.
    pub fn range(first: i64, last: i64) -> Self {
        let len = (i128::from(last) - i128::from(first) + 1).clamp(0, isize::MAX as i128);
        match len {
            0 => Self::EMPTY,
            1 => first.into(),
            _ => Self(Form::Range { first, len: len as usize }),
        }
    }

    /// The first and last integer, if it is a range that has not been listed.
    #[inline]
    pub fn as_range(&self) -> Option<(i64, i64)> {
        match self.0 {
            Form::Range { first, len } => Some((first, first + (len as i64 - 1))),
            _ => None,
        }
    }

    #[inline]
    pub fn len(&self) -> usize {
        match self.0 {
            Form::Empty => 0,
            Form::One(_) => 1,
            Form::Range { len, .. } | Form::Slice { len, .. } => len,
        }
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        matches!(self.0, Form::Empty)
    }

    /// The item at an index that counts from 0.
    #[inline]
    pub fn get(&self, index: usize) -> Option<Item> {
        match &self.0 {
            Form::One(item) if index == 0 => Some(item.clone()),
            Form::Range { first, len } if index < *len => Some((first + index as i64).into()),
            Form::Slice { list, start, len } if index < *len => {
                list.borrow().items.get(start + index).cloned()
            }
            _ => None,
        }
    }

    #[inline]
    pub fn first(&self) -> Option<Item> {
        self.get(0)
    }

    /// The item, if there is exactly one.
    #[inline]
    pub fn single(&self) -> Option<&Item> {
        if let Form::One(item) = &self.0 { Some(item) } else { None }
    }

    /// The item if there is exactly one, and otherwise the sequence.
    #[inline]
    pub fn into_single(self) -> std::result::Result<Item, Self> {
        if let Form::One(item) = self.0 { Ok(item) } else { Err(self) }
    }

    #[inline]
    pub fn iter(&self) -> Items {
        self.clone().into_iter()
    }

    /// The items at those of the indexes that exist.
    pub fn slice(&self, indexes: Range<usize>) -> Self {
        let len = indexes.end.min(self.len()).saturating_sub(indexes.start);
        match &self.0 {
            _ if len == 0 => Self::EMPTY,
            Form::Range { first, .. } if len > 1 => {
                Self(Form::Range { first: first + indexes.start as i64, len })
            }
            Form::Slice { list, start, .. } if len > 1 => {
                Self(Form::Slice { list: list.clone(), start: start + indexes.start, len })
            }
            _ => self.get(indexes.start).into(),
        }
    }

    #[inline]
    pub fn effective_boolean(&self) -> Result<bool> {
        match &self.0 {
            Form::Empty => Ok(false),
            Form::One(item) => item.effective_boolean(),
            _ if self.first().is_some_and(|item| item.is_node()) => Ok(true),
            _ => Err(Error::new(
                "FORG0006",
                "several items are true or false only if the first is a node",
            )),
        }
    }

    /// What `fn:data` gives.
    pub fn atomized(&self) -> Result<Self> {
        if let Form::One(Item::Node(node)) = &self.0 {
            return Ok(node.atomize()?.into());
        }
        if self.as_range().is_some() || self.all(|item| Ok(item.as_atomic().is_some()))? {
            return Ok(self.clone());
        }
        let mut values = SequenceBuilder::default();
        let mut add = |value: Atomic| values.push(value.into()).map(|()| Flow::Continue);
        for item in self {
            let _ = item.atomize_into(&mut add)?;
        }
        Ok(values.finish())
    }

    /// Whether each item passes the test, which is lent the items and not given copies.
    #[inline]
    pub fn all(&self, mut test: impl FnMut(&Item) -> Result<bool>) -> Result<bool> {
        match &self.0 {
            Form::Empty => Ok(true),
            Form::One(item) => test(item),
            _ => self.all_of_many(&mut test),
        }
    }

    fn all_of_many(&self, test: &mut dyn FnMut(&Item) -> Result<bool>) -> Result<bool> {
        for index in 0..self.len() {
            memory::tick()?;
            let passes = match &self.0 {
                Form::Slice { list, start, .. } => test(&list.borrow().items[start + index])?,
                _ => self.get(index).map_or(Ok(true), |item| test(&item))?,
            };
            if !passes {
                return Ok(false);
            }
        }
        Ok(true)
    }

    /// Whether the two are known at a glance to be the same value. Equal ones may give false.
    #[inline]
    pub fn is_same(&self, other: &Self) -> bool {
        match (&self.0, &other.0) {
            (Form::Empty, Form::Empty) => true,
            (Form::One(own), Form::One(other)) => own.is_same(other),
            (Form::Range { .. }, _) => self.as_range() == other.as_range(),
            (Form::Slice { list, start, len }, Form::Slice { list: its, start: from, .. }) => {
                Rc::ptr_eq(list, its) && start == from && *len == other.len()
            }
            _ => false,
        }
    }

    /// The items in a list of their own, if the query has room for one.
    pub fn to_vec(&self) -> Result<Vec<Item>> {
        memory::check(self.len().saturating_mul(size_of::<Item>()))?;
        let mut items = Vec::new();
        reserve(&mut items, self.len())?;
        items.extend(self);
        Ok(items)
    }

    /// The bytes to charge for holding it. A shared list is charged by itself.
    #[inline]
    pub fn weight(&self) -> usize {
        self.single().map_or(size_of::<Self>(), Item::weight)
    }

    /// Its type for a message, such as `xs:integer` or `3 items`.
    pub fn type_name(&self) -> String {
        match &self.0 {
            Form::Empty => "the empty sequence".into(),
            Form::One(item) => item.type_name(),
            _ => format!("{} items", self.len()),
        }
    }
}

/// A range can be longer than any list, and must not abort the process when it is listed.
fn reserve(items: &mut Vec<Item>, more: usize) -> Result<()> {
    items.try_reserve(more).map_err(|_| {
        Error::limit(format_args!("{more} items do not fit in memory (limit: --max-query-memory)"))
    })
}

impl List {
    #[inline]
    fn push(&mut self, item: Item) -> Result<()> {
        memory::tick()?;
        self.charge.grow(item.weight())?;
        self.items.push(item);
        Ok(())
    }

    fn extend(&mut self, sequence: Sequence) -> Result<()> {
        memory::check(sequence.len().saturating_mul(size_of::<Item>()))?;
        reserve(&mut self.items, sequence.len())?;
        sequence.into_iter().try_for_each(|item| self.push(item))
    }

    fn into_sequence(mut self) -> Sequence {
        match self.items.len() {
            0 | 1 => self.items.pop().into(),
            len => {
                self.charge.force_more(2 * size_of::<Self>());
                Sequence(Form::Slice { list: Rc::new(RefCell::new(self)), start: 0, len })
            }
        }
    }
}

impl SequenceBuilder {
    #[inline]
    pub fn push(&mut self, item: Item) -> Result<()> {
        if self.list.items.is_empty() { self.extend(item.into()) } else { self.list.push(item) }
    }

    #[inline]
    pub fn extend(&mut self, sequence: Sequence) -> Result<()> {
        if self.is_empty() {
            self.head = sequence;
            return Ok(());
        }
        self.append(sequence)
    }

    fn append(&mut self, sequence: Sequence) -> Result<()> {
        if sequence.is_empty() || self.append_in_place(&sequence)? {
            return Ok(());
        }
        if !self.head.is_empty() {
            self.list.extend(std::mem::take(&mut self.head))?;
        }
        self.list.extend(sequence)
    }

    fn append_in_place(&mut self, more: &Sequence) -> Result<bool> {
        /// A shorter sequence is cheap to copy, and should not keep a long list alive.
        const SHORTEST: usize = 32;
        let Form::Slice { list, start, len } = &mut self.head.0 else { return Ok(false) };
        // Any other item might hold this very list, which would then never be freed.
        let is_plain = |item: &Item| Ok(matches!(item, Item::Atomic(_) | Item::Node(_)));
        let fits = *len >= SHORTEST
            && more.len() <= *len
            && *start <= *len
            && *start + *len == list.borrow().items.len()
            && more.all(is_plain)?;
        if !fits || list.try_borrow_mut().is_err() {
            return Ok(false);
        }
        for item in more {
            list.borrow_mut().push(item)?;
            *len += 1;
        }
        Ok(true)
    }

    #[inline]
    pub fn len(&self) -> usize {
        self.head.len() + self.list.items.len()
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.head.is_empty() && self.list.items.is_empty()
    }

    #[inline]
    pub fn finish(self) -> Sequence {
        if self.list.items.is_empty() { self.head } else { self.list.into_sequence() }
    }
}

impl From<Item> for Sequence {
    #[inline]
    fn from(item: Item) -> Self {
        Self(Form::One(item))
    }
}

impl<T: Into<Item>> From<Option<T>> for Sequence {
    #[inline]
    fn from(item: Option<T>) -> Self {
        item.map_or(Self::EMPTY, |item| Self(Form::One(item.into())))
    }
}

impl From<Vec<Item>> for Sequence {
    fn from(items: Vec<Item>) -> Self {
        let charge = Charge::force(items.iter().map(Item::weight).sum());
        List { items, charge }.into_sequence()
    }
}

impl FromIterator<Item> for Sequence {
    fn from_iter<I: IntoIterator<Item = Item>>(items: I) -> Self {
        let mut items = items.into_iter();
        let Some(first) = items.next() else { return Self::EMPTY };
        let Some(second) = items.next() else { return first.into() };
        [first, second].into_iter().chain(items).collect::<Vec<_>>().into()
    }
}

impl IntoIterator for Sequence {
    type Item = Item;
    type IntoIter = Items;

    #[inline]
    fn into_iter(self) -> Items {
        Items { left: 0..self.len(), sequence: self }
    }
}

impl IntoIterator for &Sequence {
    type Item = Item;
    type IntoIter = Items;

    #[inline]
    fn into_iter(self) -> Items {
        self.iter()
    }
}

impl Items {
    #[inline]
    fn take_at(&mut self, index: usize) -> Option<Item> {
        match self.sequence.0 {
            Form::One(_) => std::mem::take(&mut self.sequence).into_single().ok(),
            _ => self.sequence.get(index),
        }
    }
}

impl Iterator for Items {
    type Item = Item;

    #[inline]
    fn next(&mut self) -> Option<Item> {
        self.left.next().and_then(|index| self.take_at(index))
    }

    #[inline]
    fn nth(&mut self, skipped: usize) -> Option<Item> {
        self.left.nth(skipped).and_then(|index| self.take_at(index))
    }

    #[inline]
    fn size_hint(&self) -> (usize, Option<usize>) {
        self.left.size_hint()
    }
}

impl DoubleEndedIterator for Items {
    #[inline]
    fn next_back(&mut self) -> Option<Item> {
        self.left.next_back().and_then(|index| self.take_at(index))
    }
}

impl ExactSizeIterator for Items {}

impl fmt::Debug for Sequence {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        const SHOWN: usize = 32;
        let mut list = out.debug_list();
        list.entries(self.iter().take(SHOWN));
        if self.len() > SHOWN { list.finish_non_exhaustive() } else { list.finish() }
    }
}
