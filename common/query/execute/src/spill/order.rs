//! The order of sort keys, and the sort in memory.
//!
//! Rows stay where they are. What is sorted is a row's number beside eight bytes that stand for its
//! key. Rows that tie are sorted again by the key's next bytes, or by the next key, so that a
//! comparison seldom has to look at a value.

use std::cmp::Ordering;

use kakera_model::{Atomic, Collation, Result, memory, order};

/// The bytes of a string that one prefix holds. The eighth says how many there are.
const PREFIX_BYTES: usize = 7;
const MOST_REFINEMENTS: usize = 24;
/// Fewer rows than this are quicker to compare outright.
const LEAST_REFINED: usize = 6;
/// So many rows are sorted between two looks at whether the query is cancelled.
const MOST_UNCHECKED: usize = 1 << 15;

/// How one key orders the rows, and what it has learnt of that key's values.
#[derive(Clone, Default)]
pub(crate) struct KeyOrder {
    is_descending: bool,
    is_empty_greatest: bool,
    collation: Collation,
    /// The last value that differed in type from the one before it.
    sample: Option<Atomic>,
    domain: Domain,
}

/// What all of a key's values are compared as. Numbers of mixed types are promoted to one, as the
/// standard says, and without that they would have no total order.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
enum Domain {
    /// Integers that a double holds exactly.
    #[default]
    SmallInteger,
    Decimal,
    Float,
    Double,
    /// Strings, by their code points.
    Text,
    Moment,
    Other,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Entry {
    prefix: u64,
    pub row: u32,
}

/// What it means that another row has the same prefix.
enum Tie {
    Equal,
    MoreBytes,
    Unknown,
}

impl KeyOrder {
    pub fn new(is_descending: bool, is_empty_greatest: bool, collation: Collation) -> Self {
        Self { is_descending, is_empty_greatest, collation, ..Self::default() }
    }

    /// Fails unless the value can be ordered among those before it.
    #[inline]
    pub fn admit(&mut self, key: &Atomic) -> Result<()> {
        if self.sample.as_ref().is_none_or(|sample| sample.kind() != key.kind()) {
            order(self.sample.as_ref().unwrap_or(key), key, &self.collation)?;
            self.sample = Some(key.clone());
        }
        self.domain = self.domain.max(match key {
            Atomic::Integer(..) if key.as_i64().is_some_and(|it| it.unsigned_abs() < 1 << 53) => {
                Domain::SmallInteger
            }
            Atomic::Integer(..) | Atomic::Decimal(_) => Domain::Decimal,
            Atomic::Float(_) => Domain::Float,
            Atomic::Double(_) => Domain::Double,
            Atomic::DateTime(..) => Domain::Moment,
            _ if key.as_str().is_some() && self.collation.is_codepoint() => Domain::Text,
            _ => Domain::Other,
        });
        Ok(())
    }

    #[inline]
    fn compare(&self, left: &Option<Atomic>, right: &Option<Atomic>) -> Ordering {
        let ordering = match (left, right) {
            (Some(left), Some(right)) if !left.is_nan() && !right.is_nan() => match self.domain {
                Domain::Text => left.as_str().cmp(&right.as_str()),
                Domain::Float | Domain::Double => self.number(left).cmp(&self.number(right)),
                _ => order(left, right, &self.collation).unwrap_or(Ordering::Equal),
            },
            _ => self.outer_prefix(left).cmp(&self.outer_prefix(right)),
        };
        if self.is_descending { ordering.reverse() } else { ordering }
    }

    /// The empty sequence lies at one end, and NaN next to it. Any other value gives the middle.
    #[inline]
    fn outer_prefix(&self, key: &Option<Atomic>) -> u64 {
        let distance = key.as_ref().map_or(0, |key| if key.is_nan() { 1 } else { 1 << 63 });
        if self.is_empty_greatest { u64::MAX - distance } else { distance }
    }

    /// A number's bits, changed so that they sort as the number does.
    #[inline]
    fn number(&self, key: &Atomic) -> u64 {
        let number = match self.domain {
            Domain::Float => key.to_f32().map(f64::from),
            _ => key.to_f64(),
        };
        // Adding zero makes a negative zero positive.
        let bits = (number.unwrap_or_default() + 0.0).to_bits();
        if bits >> 63 == 0 { bits | 1 << 63 } else { !bits }
    }

    #[inline]
    fn prefix(&self, key: &Option<Atomic>, offset: usize) -> u64 {
        let prefix = match (key, self.domain) {
            (None, _) => self.outer_prefix(key),
            (Some(value), _) if value.is_nan() => self.outer_prefix(key),
            (Some(value), Domain::Text) => text_prefix(value.as_str().unwrap_or_default(), offset),
            (Some(Atomic::DateTime(moment, _)), _) => {
                let micros = (moment.instant() >> 10).clamp(-1 << 62, 1 << 62);
                (micros + (1 << 63)) as u64
            }
            (Some(_), Domain::Other) => self.outer_prefix(key),
            (Some(value), _) => self.number(value),
        };
        if self.is_descending { !prefix } else { prefix }
    }

    fn tie(&self, key: &Option<Atomic>, offset: usize) -> Tie {
        match (key, self.domain) {
            (Some(value), Domain::Text)
                if value.as_str().is_some_and(|text| text.len() > offset + PREFIX_BYTES) =>
            {
                Tie::MoreBytes
            }
            (Some(_), Domain::Decimal | Domain::Moment | Domain::Other) => Tie::Unknown,
            _ => Tie::Equal,
        }
    }
}

#[inline]
fn text_prefix(text: &str, offset: usize) -> u64 {
    let rest = text.as_bytes().get(offset..).unwrap_or_default();
    let mut bytes = rest.first_chunk().copied().unwrap_or_else(|| {
        let mut padded = [0; 8];
        padded[..rest.len()].copy_from_slice(rest);
        padded
    });
    // The least prefixes are those of the empty sequence and NaN.
    bytes[PREFIX_BYTES] = 2 + rest.len().min(PREFIX_BYTES + 1) as u8;
    u64::from_be_bytes(bytes)
}

#[inline]
pub(super) fn compare_keys(
    orders: &[KeyOrder],
    left: &[Option<Atomic>],
    right: &[Option<Atomic>],
) -> Ordering {
    let mut orderings = orders.iter().zip(left).zip(right);
    let difference = orderings.find_map(|((order, left), right)| {
        Some(order.compare(left, right)).filter(|ordering| ordering.is_ne())
    });
    difference.unwrap_or(Ordering::Equal)
}

/// Sorts stably. `keys` has one key for each order, row after row.
pub(super) fn sort(orders: &[KeyOrder], keys: &[Option<Atomic>]) -> Result<Vec<Entry>> {
    let rows = keys.len().checked_div(orders.len()).unwrap_or_default();
    let mut entries: Vec<_> = (0..rows as u32).map(|row| Entry { prefix: 0, row }).collect();
    Table { orders, keys }.refine(&mut entries, 0, 0, 0)?;
    Ok(entries)
}

struct Table<'t> {
    orders: &'t [KeyOrder],
    keys: &'t [Option<Atomic>],
}

impl Table<'_> {
    #[inline]
    fn keys_of(&self, entry: &Entry) -> &[Option<Atomic>] {
        &self.keys[entry.row as usize * self.orders.len()..][..self.orders.len()]
    }

    /// Sorts rows that agree up to this offset in this key, and are in their first order.
    fn refine(&self, rows: &mut [Entry], column: usize, offset: usize, depth: usize) -> Result<()> {
        let Some(order) = self.orders.get(column) else { return Ok(()) };
        if rows.len() < LEAST_REFINED || depth == MOST_REFINEMENTS {
            return self.sort_by_values(rows, column);
        }
        for entry in rows.iter_mut() {
            memory::tick()?;
            entry.prefix = order.prefix(&self.keys_of(entry)[column], offset);
        }
        rows.sort_unstable_by_key(|entry| u128::from(entry.prefix) << 64 | u128::from(entry.row));
        let ties = rows.chunk_by_mut(|left, right| left.prefix == right.prefix);
        for tied in ties.filter(|tied| tied.len() > 1) {
            match order.tie(&self.keys_of(&tied[0])[column], offset) {
                Tie::Equal => self.refine(tied, column + 1, 0, depth + 1)?,
                Tie::MoreBytes => self.refine(tied, column, offset + PREFIX_BYTES, depth + 1)?,
                Tie::Unknown => self.sort_by_values(tied, column)?,
            }
        }
        Ok(())
    }

    fn sort_by_values(&self, rows: &mut [Entry], column: usize) -> Result<()> {
        let compare = |left: &Entry, right: &Entry| {
            let (left_keys, right_keys) = (self.keys_of(left), self.keys_of(right));
            compare_keys(&self.orders[column..], &left_keys[column..], &right_keys[column..])
                .then(left.row.cmp(&right.row))
        };
        if rows.len() <= MOST_UNCHECKED {
            rows.sort_unstable_by(compare);
            return rows.iter().try_for_each(|_| memory::tick());
        }
        let (before, _, after) = rows.select_nth_unstable_by(rows.len() / 2, compare);
        self.sort_by_values(before, column)?;
        self.sort_by_values(after, column)
    }
}
