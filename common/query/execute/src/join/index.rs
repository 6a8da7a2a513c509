//! An index in memory of the keys of a sequence's items: a hash table for `=`, and a sorted list for
//! `<` and its kin.

use std::{borrow::Cow, cell::RefCell, cmp::Ordering, mem::discriminant, ops::Range, rc::Rc};

use hashbrown::HashTable;
use kakera_model::{
    Atomic, AtomicType, Collation, Comparison, Result, compare_values,
    memory::{self, Charge},
    order, value_hash,
};

use super::family::Family;

/// Finds the items that have a key for which `key comparison probe` holds. An item is known by its
/// place in the sequence.
pub(crate) struct ValueIndex {
    comparison: Comparison,
    collation: Collation,
    keys: Vec<Atomic>,
    /// The place of each key's item. They never decrease.
    owners: Vec<u32>,
    family: Family,
    /// One for each type that the keys have had to be cast to, or `None` if they could not be.
    views: RefCell<Vec<(Option<AtomicType>, Option<View>)>>,
    charge: Charge,
}

struct View {
    /// The keys after their cast, if they had one.
    cast_keys: Option<Vec<Atomic>>,
    places: Rc<Places>,
    layout: Layout,
}

enum Layout {
    /// For each distinct key, its number and its part of the places, which are in order.
    Hashed(HashTable<(u32, Range<u32>)>),
    /// For each of the places, its item's best key. Any probe's matches are the first so many.
    Sorted(Vec<u32>),
}

struct Places {
    list: Vec<u32>,
    /// If the list is sorted by key, where each place is in it.
    ranks: Option<Vec<u32>>,
}

/// The places that searches have found: a union of parts of lists, which need not be listed.
#[derive(Default)]
pub(crate) struct Hits(Vec<(Rc<Places>, Range<usize>)>);

impl ValueIndex {
    pub fn new(comparison: Comparison, collation: Collation) -> Self {
        Self {
            comparison,
            collation,
            keys: Vec::new(),
            owners: Vec::new(),
            family: Family::Empty,
            views: RefCell::default(),
            charge: Charge::default(),
        }
    }

    pub fn add(&mut self, key: Atomic, place: u32) -> Result<()> {
        /// A key's share of its owner, a view and a cast.
        const OVERHEAD: usize = 64;
        memory::tick()?;
        self.charge.grow(size_of::<Atomic>() + key.weight() + OVERHEAD)?;
        self.family = self.family.with(&key);
        self.keys.push(key);
        self.owners.push(place);
        Ok(())
    }

    pub(super) fn family(&self) -> Family {
        self.family
    }

    /// Adds the matches to `hits`. False if only comparing each key can tell.
    pub fn find(&self, probe: &Atomic, hits: &mut Hits) -> Result<bool> {
        let Some(search) = self.family.search(self.comparison, probe) else { return Ok(false) };
        let mut views = self.views.borrow_mut();
        if views.iter().all(|view| view.0 != search.cast) {
            views.push((search.cast, self.view(search.cast)?));
        }
        let view = views.iter().find(|view| view.0 == search.cast);
        let Some((_, Some(view))) = view else { return Ok(false) };
        let keys = view.cast_keys.as_ref().unwrap_or(&self.keys);
        let holds = |key: u32| {
            compare_values(self.comparison, &keys[key as usize], &search.probe, &self.collation)
                .unwrap_or(false)
        };
        match &view.layout {
            Layout::Hashed(table) => {
                let candidates = table.iter_hash(value_hash(&search.probe, &self.collation));
                for (_, part) in candidates.filter(|(key, _)| holds(*key)) {
                    hits.add(&view.places, part.start as usize..part.end as usize);
                }
            }
            Layout::Sorted(best) => {
                hits.add(&view.places, 0..best.partition_point(|&it| holds(it)))
            }
        }
        Ok(true)
    }

    fn view(&self, cast: Option<AtomicType>) -> Result<Option<View>> {
        let keys: Cow<'_, [Atomic]> = match cast {
            None => (&self.keys).into(),
            Some(to) => match self.keys.iter().map(|key| key.cast(to, &[])).collect() {
                Ok(keys) => Cow::Owned(keys),
                Err(_) => return Ok(None),
            },
        };
        let Ok(count) = u32::try_from(keys.len()) else { return Ok(None) };
        // NaN matches nothing.
        let numbers = (0..count).filter(|&key| !keys[key as usize].is_nan()).collect();
        let (places, layout) = match self.comparison {
            Comparison::Equal => self.hashed(&keys, numbers)?,
            _ if has_total_order(&keys) => self.sorted(&keys, numbers)?,
            _ => return Ok(None),
        };
        let cast_keys = cast.map(|_| keys.into_owned());
        Ok(Some(View { cast_keys, places: Rc::new(places), layout }))
    }

    fn hashed(&self, keys: &[Atomic], numbers: Vec<u32>) -> Result<(Places, Layout)> {
        let hash = |key: u32| value_hash(&keys[key as usize], &self.collation);
        // Each key is first chained to the one before it that is identical. Meanwhile an entry's
        // range starts at the last of them.
        let mut table = HashTable::<(u32, Range<u32>)>::new();
        let mut earlier = vec![u32::MAX; keys.len()];
        for key in numbers {
            memory::tick()?;
            let is_identical = |entry: &(u32, _)| keys[entry.0 as usize] == keys[key as usize];
            let entry = table.entry(hash(key), is_identical, |entry| hash(entry.0));
            let last = &mut entry.or_insert((key, Range { start: u32::MAX, end: 0 })).into_mut().1;
            earlier[key as usize] = std::mem::replace(&mut last.start, key);
        }
        let mut list = Vec::with_capacity(keys.len());
        for (_, part) in table.iter_mut() {
            let start = list.len();
            let mut key = part.start as usize;
            while let Some(owner) = self.owners.get(key) {
                if list[start..].last() != Some(owner) {
                    list.push(*owner);
                }
                key = earlier[key] as usize;
            }
            list[start..].reverse();
            *part = start as u32..list.len() as u32;
        }
        Ok((Places { list, ranks: None }, Layout::Hashed(table)))
    }

    fn sorted(&self, keys: &[Atomic], numbers: Vec<u32>) -> Result<(Places, Layout)> {
        let wants_least = matches!(self.comparison, Comparison::Less | Comparison::LessOrEqual);
        let compare = |left: &u32, right: &u32| {
            let ordering = order(&keys[*left as usize], &keys[*right as usize], &self.collation);
            let ordering = ordering.unwrap_or(Ordering::Equal);
            if wants_least { ordering } else { ordering.reverse() }
        };
        let owner = |key: &u32| self.owners[*key as usize];
        let items = numbers.chunk_by(|left, right| owner(left) == owner(right));
        let mut best: Vec<u32> =
            items.filter_map(|own| own.iter().copied().min_by(compare)).collect();
        best.sort_unstable_by(compare);
        let list: Vec<u32> = best.iter().map(owner).collect();
        let mut ranks = vec![u32::MAX; self.owners.last().map_or(0, |last| *last as usize + 1)];
        for (rank, place) in list.iter().enumerate() {
            memory::tick()?;
            ranks[*place as usize] = rank as u32;
        }
        Ok((Places { list, ranks: Some(ranks) }, Layout::Sorted(best)))
    }
}

/// Numbers of different precisions have no order that is transitive.
fn has_total_order(keys: &[Atomic]) -> bool {
    let precision = |key: &Atomic| {
        matches!(key, Atomic::Float(_) | Atomic::Double(_)).then(|| discriminant(key))
    };
    keys.iter().all(|key| precision(key) == precision(&keys[0]))
}

impl Hits {
    fn add(&mut self, places: &Rc<Places>, part: Range<usize>) {
        match self.0.last_mut() {
            _ if part.is_empty() => {}
            Some((last, start)) if places.ranks.is_some() && Rc::ptr_eq(last, places) => {
                start.end = start.end.max(part.end);
            }
            _ => self.0.push((places.clone(), part)),
        }
    }

    /// Drops the parts that several probes have found.
    pub fn tidy(&mut self) {
        let identity = |(places, part): &(Rc<Places>, Range<usize>)| {
            (Rc::as_ptr(places).addr(), part.start, part.end)
        };
        self.0.sort_unstable_by_key(identity);
        self.0.dedup_by_key(|hit| identity(hit));
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// No fewer than there are places.
    pub fn most(&self) -> usize {
        self.0.iter().map(|(_, part)| part.len()).sum()
    }

    /// The number of places, if that is known without listing them.
    pub fn count(&self) -> Option<usize> {
        (self.0.len() <= 1).then(|| self.most())
    }

    pub fn contains(&self, place: u32) -> bool {
        self.0.iter().any(|(places, part)| match &places.ranks {
            Some(ranks) => ranks.get(place as usize).is_some_and(|&it| (it as usize) < part.end),
            None => places.list[part.clone()].binary_search(&place).is_ok(),
        })
    }

    /// The places, if they are at hand in order.
    pub fn in_order(&self) -> Option<&[u32]> {
        match &self.0[..] {
            [] => Some(&[]),
            [(places, part)] if places.ranks.is_none() => Some(&places.list[part.clone()]),
            _ => None,
        }
    }

    /// Lists in order the places that pass a test.
    pub fn places(&self, is_kept: impl Fn(u32) -> bool) -> Vec<u32> {
        let all = self.0.iter().flat_map(|(places, part)| &places.list[part.clone()]);
        let mut kept: Vec<u32> = all.copied().filter(|place| is_kept(*place)).collect();
        kept.sort_unstable();
        kept.dedup();
        kept
    }
}
