//! Maps. The entries are a persistent list in the order of insertion. A large map also has a hash
//! table of their positions, which is open-addressed and kept in a persistent list too.

use std::{fmt, rc::Rc};

use super::trie::{Trie, Weighed};
use crate::{Atomic, Sequence, is_same_key, key_hash};

/// A map with no more entries than this is searched from end to end.
const FEW: usize = 8;

#[derive(Clone, Default)]
pub struct Map(Rc<Table>);

#[derive(Clone, Default)]
struct Table {
    /// A removed entry leaves a gap, until there are more gaps than entries.
    entries: Trie<Option<Entry>>,
    /// One more than an entry's position, or 0 in a free slot. At most half are in use.
    slots: Option<Box<Trie<usize>>>,
    len: usize,
}

#[derive(Clone)]
struct Entry {
    hash: u64,
    key: Atomic,
    value: Sequence,
}

impl Weighed for Option<Entry> {
    fn weight(&self) -> usize {
        size_of::<Self>() + self.as_ref().map_or(0, |it| it.key.weight() + it.value.weight())
    }
}

impl Weighed for usize {
    fn weight(&self) -> usize {
        size_of::<Self>()
    }
}

impl Map {
    #[inline]
    pub fn len(&self) -> usize {
        self.0.len
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.0.len == 0
    }

    #[inline]
    pub fn get(&self, key: &Atomic) -> Option<&Sequence> {
        self.0.find(key, key_hash(key)).map(|(_, entry)| &entry.value)
    }

    pub(crate) fn is_same(&self, other: &Self) -> bool {
        Rc::ptr_eq(&self.0, &other.0)
    }

    /// Gives the value that it replaces. The new key replaces the old one too, in its place.
    pub fn insert(&mut self, key: Atomic, value: Sequence) -> Option<Sequence> {
        let hash = key_hash(&key);
        let table = Rc::make_mut(&mut self.0);
        let position = table.find(&key, hash).map(|(position, _)| position);
        let entry = Entry { hash, key, value };
        let Some(position) = position else {
            table.add(entry);
            return None;
        };
        table.entries.set(position, Some(entry)).flatten().map(|old| old.value)
    }

    pub fn remove(&mut self, key: &Atomic) -> Option<Sequence> {
        let (position, _) = self.0.find(key, key_hash(key))?;
        let table = Rc::make_mut(&mut self.0);
        let old = table.entries.set(position, None).flatten()?;
        table.len -= 1;
        if table.entries.len() > 2 * table.len + FEW {
            let mut compact = Table::default();
            table.iter().for_each(|(_, entry)| compact.add(entry.clone()));
            *table = compact;
        }
        Some(old.value)
    }

    /// The entries in the order in which their keys were first added.
    pub fn iter(&self) -> impl DoubleEndedIterator<Item = (&Atomic, &Sequence)> + Clone {
        self.0.iter().map(|(_, entry)| (&entry.key, &entry.value))
    }
}

impl Table {
    fn iter(&self) -> impl DoubleEndedIterator<Item = (usize, &Entry)> + Clone {
        (0..self.entries.len()).filter_map(|at| Some((at, self.entries.get(at)?.as_ref()?)))
    }

    fn find(&self, key: &Atomic, hash: u64) -> Option<(usize, &Entry)> {
        let has_key = |entry: &Entry| entry.hash == hash && is_same_key(&entry.key, key);
        let Some(slots) = &self.slots else { return self.iter().find(|(_, it)| has_key(it)) };
        for slot in probes(hash, slots.len()) {
            let position = slots.get(slot)?.checked_sub(1)?;
            if let Some(entry) = self.entries.get(position)?.as_ref().filter(|it| has_key(it)) {
                return Some((position, entry));
            }
        }
        None
    }

    fn add(&mut self, entry: Entry) {
        let hash = entry.hash;
        self.entries.push(Some(entry));
        self.len += 1;
        let count = self.entries.len();
        match &mut self.slots {
            Some(slots) if count <= slots.len() / 2 => {
                if let Some(free) = probes(hash, slots.len()).find(|&at| slots.get(at) == Some(&0))
                {
                    slots.set(free, count);
                }
            }
            _ if count > FEW => self.rehash((2 * count + 1).next_power_of_two()),
            _ => {}
        }
    }

    fn rehash(&mut self, size: usize) {
        let mut slots = vec![0; size];
        for (position, entry) in self.iter() {
            if let Some(free) = probes(entry.hash, size).find(|&at| slots[at] == 0) {
                slots[free] = position + 1;
            }
        }
        self.slots = Some(Box::new(slots.into()));
    }
}

/// The slots to try for a hash, in a table whose size is a power of two.
fn probes(hash: u64, size: usize) -> impl Iterator<Item = usize> {
    (0..size).map(move |step| (hash as usize).wrapping_add(step) & (size - 1))
}

/// Of entries with the same key, the last is kept.
impl FromIterator<(Atomic, Sequence)> for Map {
    fn from_iter<I: IntoIterator<Item = (Atomic, Sequence)>>(entries: I) -> Self {
        let mut map = Self::default();
        for (key, value) in entries {
            map.insert(key, value);
        }
        map
    }
}

impl fmt::Debug for Map {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "map of size {}", self.len())
    }
}
