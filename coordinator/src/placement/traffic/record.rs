//! One collection's query shapes with their counts: bounded, and ageing.

use std::collections::BTreeMap;

use kakera_partition::Shape;
use kakera_proto::v1::{QueryShape, WorkloadQuery};
use prost::Message;

/// Counts halve once this many seconds have passed and this many queries have come. By time alone
/// a quiet night would wipe the record, and by queries alone a busy second would.
const HALF_LIFE_SECONDS: f64 = 3600.0;
const HALF_LIFE_QUERIES: f64 = 1000.0;
/// A shape whose count ages below this is forgotten.
const LEAST_COUNT: f64 = 0.05;

const MOST_SHAPES: usize = 1000;
const MOST_BYTES: usize = 1 << 20;
/// The latest shapes stay however rare they are, or a full record could never take a new one.
const NEWCOMERS: usize = 100;

/// The tags are part of the stored format.
#[derive(Message)]
pub(super) struct Record {
    /// The most recently asked first, as far as the newcomers go.
    #[prost(message, repeated, tag = "1")]
    shapes: Vec<QueryShape>,
    /// When it last aged, in seconds since 1970.
    #[prost(double, tag = "2")]
    aged_at: f64,
}

#[derive(Clone, Copy, Default)]
pub(super) struct Count {
    pub asked: u64,
    pub reached: u64,
}

impl Count {
    pub fn add(&mut self, other: Self) {
        self.asked += other.asked;
        self.reached += other.reached;
    }
}

impl Record {
    /// Says whether anything changed.
    pub fn add(&mut self, counts: impl IntoIterator<Item = (Shape, Count)>, now: f64) -> bool {
        let mut news = BTreeMap::<Shape, Count>::new();
        counts.into_iter().for_each(|(shape, count)| news.entry(shape).or_default().add(count));
        if news.is_empty() {
            return false;
        }
        let queries: u64 = news.values().map(|count| count.asked).sum();
        let by_time = (now - self.aged_at).max(0.0) / HALF_LIFE_SECONDS;
        let left = (-by_time.min(queries as f64 / HALF_LIFE_QUERIES)).exp2();
        self.aged_at = now;

        let (mut latest, mut others) = (Vec::new(), Vec::new());
        for old in self.shapes.drain(..) {
            let (asked, reached) = (frequency(&old) * left, old.reached * left);
            let shape = shape_of(old.query.unwrap_or_default());
            match news.remove(&shape) {
                Some(new) => latest.push(entry(shape, asked, reached, new)),
                None if asked < LEAST_COUNT => {}
                None => others.push(entry(shape, asked, reached, Count::default())),
            }
        }
        // Unknown shapes go first, since the known ones may hold their places by their counts.
        self.shapes.extend(news.into_iter().map(|(shape, new)| entry(shape, 0.0, 0.0, new)));
        sort(&mut self.shapes);
        self.shapes.extend(latest.into_iter().chain(others));
        self.trim();
        true
    }

    pub fn by_frequency(mut self) -> Vec<QueryShape> {
        sort(&mut self.shapes);
        self.shapes
    }

    fn trim(&mut self) {
        sort(self.shapes.get_mut(NEWCOMERS..).unwrap_or_default());
        self.shapes.truncate(MOST_SHAPES);
        let mut bytes = 0;
        self.shapes.retain(|shape| {
            bytes += shape.encoded_len();
            bytes <= MOST_BYTES
        });
    }
}

fn frequency(shape: &QueryShape) -> f64 {
    shape.query.as_ref().map_or(0.0, |query| query.frequency)
}

/// Most frequent first, and then by text.
fn sort(shapes: &mut [QueryShape]) {
    fn text(shape: &QueryShape) -> Option<&String> {
        shape.query.as_ref().map(|query| &query.query)
    }
    shapes
        .sort_by(|a, b| frequency(b).total_cmp(&frequency(a)).then_with(|| text(a).cmp(&text(b))));
}

fn shape_of(WorkloadQuery { query, namespaces, .. }: WorkloadQuery) -> Shape {
    Shape { query, namespaces: namespaces.into_iter().collect() }
}

fn entry(Shape { query, namespaces }: Shape, asked: f64, reached: f64, new: Count) -> QueryShape {
    let (frequency, namespaces) = (asked + new.asked as f64, namespaces.into_iter().collect());
    let query = WorkloadQuery { frequency, query, namespaces, ..WorkloadQuery::default() };
    QueryShape { query: Some(query), reached: reached + new.reached as f64 }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn asked(query: impl ToString, asked: u64) -> (Shape, Count) {
        let shape = Shape { query: query.to_string(), namespaces: Default::default() };
        (shape, Count { asked, reached: asked / 2 })
    }

    fn counts(record: &Record, query: &str) -> Option<(f64, f64)> {
        let shape =
            record.shapes.iter().find(|each| each.query.as_ref().unwrap().query == query)?;
        Some((frequency(shape).round(), shape.reached.round()))
    }

    #[test]
    fn counts_age_only_with_both_time_and_traffic() {
        let mut record = Record::default();
        record.add([asked("old", 60), asked("old", 40)], 0.0);
        record.add([asked("new", 1_000_000)], 1.0);
        record.add([asked("new", 1)], 1e6);
        assert_eq!(counts(&record, "old"), Some((100.0, 50.0)));
        record.add([asked("new", 5000)], 1e6 + 3600.0);
        assert_eq!(counts(&record, "old"), Some((50.0, 25.0)));
        record.add([asked("new", 10)], 0.0);
        assert_eq!(counts(&record, "old"), Some((50.0, 25.0)));
        record.add([asked("new", 20_000)], 1e6);
        assert_eq!(counts(&record, "old"), None);
        assert!(!record.add([], 2e6));
    }

    #[test]
    fn a_full_record_keeps_the_frequent_and_lets_a_newcomer_grow() {
        let mut record = Record::default();
        record.add((0..3000).map(|number| asked(number, 10 + number)), 0.0);
        for round in 0..20 {
            record.add([asked("newcomer", 1), asked(format!("once{round}"), 1)], 0.0);
        }
        assert_eq!(record.shapes.len(), MOST_SHAPES);
        assert_eq!(counts(&record, "newcomer"), Some((20.0, 0.0)));
        assert!((2100..3000).all(|number| counts(&record, &number.to_string()).is_some()));

        record.add((0..1000).map(|number| asked(format!("{number:4000}"), 9000)), 0.0);
        assert!(record.encoded_len() < MOST_BYTES + 4 * MOST_SHAPES);
    }
}
