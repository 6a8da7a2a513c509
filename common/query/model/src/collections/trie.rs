//! A persistent list, as a shallow tree whose leaves hold the values. A change copies only those
//! nodes on the way to one leaf that are shared. Each node is charged to the query's memory.

use std::rc::Rc;

use crate::memory::{self, Charge};

const BITS: u32 = 5;
const WIDTH: usize = 1 << BITS;

/// A value that knows the bytes to charge for it.
pub trait Weighed: Clone + 'static {
    fn weight(&self) -> usize;
}

#[derive(Clone)]
pub struct Trie<T: Weighed> {
    root: Branch<T>,
    len: usize,
    /// How far an index is shifted to choose among the root's children.
    shift: u32,
}

/// A leaf has values, and any other node has children.
#[derive(Clone)]
struct Branch<T: Weighed> {
    values: Vec<T>,
    children: Vec<Rc<Branch<T>>>,
    charge: Charge,
}

impl<T: Weighed> Trie<T> {
    #[inline]
    pub fn len(&self) -> usize {
        self.len
    }

    #[inline]
    pub fn get(&self, index: usize) -> Option<&T> {
        if index >= self.len {
            return None;
        }
        let mut branch = &self.root;
        let mut shift = self.shift;
        while shift > 0 {
            branch = branch.children.get((index >> shift) % WIDTH)?;
            shift -= BITS;
        }
        branch.values.get(index % WIDTH)
    }

    /// Replaces a value and gives the old one. The index just past the end adds a value.
    pub fn set(&mut self, index: usize, value: T) -> Option<T> {
        if index >= self.len {
            self.push(value);
            return None;
        }
        let leaf = self.leaf_mut(index);
        leaf.charge.force_more(value.weight());
        let old = std::mem::replace(&mut leaf.values[index % WIDTH], value);
        leaf.charge.shrink(old.weight());
        Some(old)
    }

    pub fn push(&mut self, value: T) {
        if self.len == WIDTH << self.shift {
            let full = std::mem::take(&mut self.root);
            self.root.children.push(Rc::new(full));
            self.shift += BITS;
        }
        let leaf = self.leaf_mut(self.len);
        leaf.charge.force_more(value.weight());
        leaf.values.push(value);
        self.len += 1;
    }

    fn leaf_mut(&mut self, index: usize) -> &mut Branch<T> {
        let mut branch = &mut self.root;
        let mut shift = self.shift;
        while shift > 0 {
            let slot = (index >> shift) % WIDTH;
            if slot == branch.children.len() {
                branch.charge.force_more(size_of::<usize>());
                branch.children.push(Rc::default());
            }
            branch = Rc::make_mut(&mut branch.children[slot]);
            shift -= BITS;
        }
        branch
    }
}

impl<T: Weighed> Default for Trie<T> {
    fn default() -> Self {
        Self { root: Branch::default(), len: 0, shift: 0 }
    }
}

impl<T: Weighed> From<Vec<T>> for Trie<T> {
    fn from(values: Vec<T>) -> Self {
        let mut trie = Self::default();
        if values.len() <= WIDTH {
            trie.len = values.len();
            trie.root.charge.force_more(values.iter().map(T::weight).sum());
            trie.root.values = values;
        } else {
            values.into_iter().for_each(|value| trie.push(value));
        }
        trie
    }
}

impl<T: Weighed> Default for Branch<T> {
    fn default() -> Self {
        let charge = Charge::force(2 * size_of::<Self>());
        Self { values: Vec::new(), children: Vec::new(), charge }
    }
}

impl<T: Weighed> Drop for Branch<T> {
    fn drop(&mut self) {
        if std::mem::needs_drop::<T>() && !self.values.is_empty() {
            memory::drop_flat(std::mem::take(&mut self.values));
        }
    }
}
