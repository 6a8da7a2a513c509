//! Arrays: windows on a persistent list, so that a tail or a subarray copies nothing.

use std::{fmt, ops::Range, rc::Rc};

use super::trie::{Trie, Weighed};
use crate::{Error, Flow, Item, Items, Result, Sequence, memory};

#[derive(Clone, Default)]
pub struct Array {
    members: Rc<Trie<Sequence>>,
    start: usize,
    len: usize,
}

impl Weighed for Sequence {
    fn weight(&self) -> usize {
        Sequence::weight(self)
    }
}

impl Array {
    #[inline]
    pub fn len(&self) -> usize {
        self.len
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    /// The member at an index that counts from 0.
    #[inline]
    pub fn get(&self, index: usize) -> Option<&Sequence> {
        if index < self.len { self.members.get(self.start + index) } else { None }
    }

    /// The member at a position that counts from 1, or the error FOAY0001.
    #[inline]
    pub fn member(&self, position: i64) -> Result<&Sequence> {
        let index = usize::try_from(position).ok().and_then(|position| position.checked_sub(1));
        index.and_then(|index| self.get(index)).ok_or_else(|| self.out_of_bounds(position))
    }

    #[cold]
    pub fn out_of_bounds(&self, position: impl fmt::Display) -> Error {
        let size = self.len;
        Error::new("FOAY0001", format!("an array of size {size} has no position {position}"))
    }

    pub fn iter(&self) -> impl DoubleEndedIterator<Item = &Sequence> + Clone {
        (0..self.len).filter_map(|index| self.get(index))
    }

    pub(crate) fn is_same(&self, other: &Self) -> bool {
        Rc::ptr_eq(&self.members, &other.members)
            && (self.start, self.len) == (other.start, other.len)
    }

    pub fn push(&mut self, member: Sequence) {
        Rc::make_mut(&mut self.members).set(self.start + self.len, member);
        self.len += 1;
    }

    /// Replaces the member at an index, if there is one.
    pub fn set(&mut self, index: usize, member: Sequence) {
        if index < self.len {
            Rc::make_mut(&mut self.members).set(self.start + index, member);
        }
    }

    /// The members at those of the indexes that exist.
    pub fn slice(&self, indexes: Range<usize>) -> Self {
        let len = indexes.end.min(self.len).saturating_sub(indexes.start);
        // A small window must not keep a long list alive, as a queue's would for ever.
        if len < self.members.len() / 4 || len == 0 {
            return indexes.take(len).filter_map(|index| self.get(index).cloned()).collect();
        }
        Self { members: self.members.clone(), start: self.start + indexes.start, len }
    }

    /// Visits the items of its members, with each array among them replaced by its own items.
    pub fn flatten(&self, visit: &mut dyn FnMut(Item) -> Result<Flow>) -> Result<Flow> {
        let mut outer: Vec<(Array, usize, Items)> = Vec::new();
        let mut current = (self.clone(), 0, Sequence::EMPTY.into_iter());
        loop {
            memory::tick()?;
            let (array, next, items) = &mut current;
            match items.next() {
                Some(Item::Array(inner)) => {
                    let inner = (inner, 0, Sequence::EMPTY.into_iter());
                    outer.push(std::mem::replace(&mut current, inner));
                }
                Some(item) => {
                    if visit(item)? == Flow::Stop {
                        return Ok(Flow::Stop);
                    }
                }
                None => match array.get(*next) {
                    Some(member) => {
                        *items = member.iter();
                        *next += 1;
                    }
                    None => match outer.pop() {
                        Some(resumed) => current = resumed,
                        None => return Ok(Flow::Continue),
                    },
                },
            }
        }
    }
}

impl From<Vec<Sequence>> for Array {
    fn from(members: Vec<Sequence>) -> Self {
        Self { start: 0, len: members.len(), members: Rc::new(members.into()) }
    }
}

impl FromIterator<Sequence> for Array {
    fn from_iter<I: IntoIterator<Item = Sequence>>(members: I) -> Self {
        members.into_iter().collect::<Vec<_>>().into()
    }
}

impl fmt::Debug for Array {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "array of size {}", self.len)
    }
}
