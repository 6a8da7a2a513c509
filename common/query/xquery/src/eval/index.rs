//! An index of a sequence's keys: hashed for equal strings, and otherwise sorted.

use std::{cell::OnceCell, ops::Range, rc::Rc};

use foldhash::HashMap;
use kakera_xpath::Comparison;

use crate::{
    budget::Charge,
    error::Result,
    value::{Item, Text, parse_double},
};

/// Places in the sequence, as a range of a list. They are distinct.
pub type Found<'a> = (&'a Rc<[u32]>, Range<usize>);

pub struct Index {
    /// How a key must compare with the probe. Never `!=`.
    how: Comparison,
    /// With their items' places, in order.
    keys: Vec<(Item, u32)>,
    /// What all the keys are.
    are_untyped: bool,
    are_numbers: bool,
    are_doubles: bool,
    are_faithful: bool,
    hashed: OnceCell<Option<Hashed>>,
    texts: OnceCell<Option<Sorted<Text>>>,
    numbers: OnceCell<Option<Sorted<f64>>>,
    charge: Charge,
}

struct Hashed {
    ranges: HashMap<Text, Range<usize>>,
    places: Rc<[u32]>,
}

struct Sorted<K> {
    keys: Vec<K>,
    places: Rc<[u32]>,
}

impl Index {
    pub fn new(how: Comparison) -> Self {
        Self {
            how,
            keys: Vec::new(),
            are_untyped: true,
            are_numbers: true,
            are_doubles: true,
            are_faithful: true,
            hashed: OnceCell::new(),
            texts: OnceCell::new(),
            numbers: OnceCell::new(),
            charge: Charge::default(),
        }
    }

    pub fn add(&mut self, key: Item, place: usize) -> Result<()> {
        const ENTRY_BYTES: usize = 96;
        self.are_untyped &= matches!(key, Item::Untyped(_));
        self.are_numbers &= key.is_number();
        self.are_doubles &= matches!(key, Item::Double(_));
        self.are_faithful &= key.as_faithful_double().is_some();
        self.keys.push((key, place as u32));
        self.charge.add(ENTRY_BYTES)
    }

    /// The items with a key that compares so with the probe, as in a general comparison. `None` if
    /// only comparing them one by one can tell, as when that may fail.
    pub fn find(&self, probe: &Item) -> Option<Found<'_>> {
        let number = match probe {
            Item::Untyped(text) if self.are_numbers && !self.are_untyped => parse_double(text)?,
            Item::String(text) | Item::Untyped(text) => return self.find_text(text),
            _ if !self.are_untyped && !self.are_numbers => return None,
            Item::Double(number) => *number,
            _ if self.are_untyped || self.are_doubles => probe.as_double()?,
            _ => probe.as_faithful_double().filter(|_| self.are_faithful)?,
        };
        let sorted = self.numbers.get_or_init(|| {
            let number = |key: &Item| key.as_double().or_else(|| parse_double(key.as_str()?));
            let mut keys = self.keys_as(number)?;
            keys.retain(|(key, _)| !key.is_nan());
            Some(Sorted::new(keys, self.how, |left, right| left < right))
        });
        let sorted = sorted.as_ref()?;
        let range = sorted.range(self.how, |key| *key < number, |key| *key <= number);
        Some((&sorted.places, if number.is_nan() { 0..0 } else { range }))
    }

    fn find_text(&self, probe: &Text) -> Option<Found<'_>> {
        let keys = || self.keys_as(|key| key.as_str().map(|_| key.clone().into_text()));
        if self.how == Comparison::Equal {
            let hashed = self.hashed.get_or_init(|| keys().map(Hashed::new)).as_ref()?;
            return Some((&hashed.places, hashed.ranges.get(probe).cloned().unwrap_or(0..0)));
        }
        let sort = |keys| Sorted::new(keys, self.how, |left: &Text, right| **left < **right);
        let sorted = self.texts.get_or_init(|| keys().map(sort)).as_ref()?;
        Some((
            &sorted.places,
            sorted.range(self.how, |key| **key < **probe, |key| **key <= **probe),
        ))
    }

    fn keys_as<K>(&self, convert: impl Fn(&Item) -> Option<K>) -> Option<Vec<(K, u32)>> {
        self.keys.iter().map(|(key, place)| Some((convert(key)?, *place))).collect()
    }
}

impl Hashed {
    fn new(keys: Vec<(Text, u32)>) -> Self {
        let mut numbers = HashMap::<Text, Range<usize>>::default();
        numbers.reserve(keys.len());
        let number = |(key, place)| {
            let next = numbers.len();
            (numbers.entry(key).or_insert(next..next).start as u32, place)
        };
        let mut pairs: Vec<(u32, u32)> = keys.into_iter().map(number).collect();
        pairs.sort_unstable();
        pairs.dedup();
        let mut starts = vec![0];
        for run in pairs.chunk_by(|left, right| left.0 == right.0) {
            starts.push(starts[starts.len() - 1] + run.len());
        }
        numbers
            .values_mut()
            .for_each(|range| *range = starts[range.start]..starts[range.start + 1]);
        Self { ranges: numbers, places: pairs.into_iter().map(|(_, place)| place).collect() }
    }
}

impl<K: PartialEq> Sorted<K> {
    fn new(mut keys: Vec<(K, u32)>, how: Comparison, is_less: fn(&K, &K) -> bool) -> Self {
        if how != Comparison::Equal {
            // An item matches if its most favourable key does.
            let wants_low = matches!(how, Comparison::Less | Comparison::LessOrEqual);
            keys.dedup_by(|(key, place), (kept, same)| {
                if place == same && is_less(key, kept) == wants_low {
                    std::mem::swap(kept, key);
                }
                place == same
            });
        }
        keys.sort_by(|(left, _), (right, _)| is_less(right, left).cmp(&is_less(left, right)));
        keys.dedup();
        let (keys, places): (_, Vec<_>) = keys.into_iter().unzip();
        Self { keys, places: places.into() }
    }

    fn range(
        &self,
        how: Comparison,
        is_below: impl Fn(&K) -> bool,
        is_not_above: impl Fn(&K) -> bool,
    ) -> Range<usize> {
        let (below, through) =
            (|| self.keys.partition_point(&is_below), || self.keys.partition_point(&is_not_above));
        match how {
            Comparison::Less => 0..below(),
            Comparison::LessOrEqual => 0..through(),
            Comparison::Greater => through()..self.keys.len(),
            Comparison::GreaterOrEqual => below()..self.keys.len(),
            Comparison::Equal | Comparison::NotEqual => below()..through(),
        }
    }
}
