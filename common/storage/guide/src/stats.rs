//! What the guide knows about the nodes on a path.

/// The counts are exact after every write; `values` are estimates.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Stats {
    pub count: u64,
    /// The nodes' own XML: for an element its tags, without attributes and content.
    pub bytes: u64,
    /// Elements with a namespace in scope, or attributes of type ID.
    pub tagged: u64,
    pub values: ValueStats,
}

const REGISTERS: usize = 32;

/// A summary of the values of attributes or text nodes. Removing nodes does not narrow it.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct ValueStats(pub(crate) Option<Box<Summary>>);

/// Boxed, since most paths have none.
#[derive(Debug, Clone, Default, PartialEq)]
pub(crate) struct Summary {
    pub range: Option<(f64, f64)>,
    /// HyperLogLog registers.
    pub sketch: [u8; REGISTERS],
}

impl ValueStats {
    #[inline]
    pub fn add_hash(&mut self, hash: u64) {
        let register = &mut self.0.get_or_insert_default().sketch[hash as usize % REGISTERS];
        *register = (*register).max(hash.leading_zeros() as u8 + 1);
    }

    #[inline]
    pub fn add_number(&mut self, number: f64) {
        let (low, high) = self.range().unwrap_or((number, number));
        self.0.get_or_insert_default().range = Some((low.min(number), high.max(number)));
    }

    pub fn merge(&mut self, other: &Self) {
        let Some(other) = &other.0 else { return };
        if let Some((low, high)) = other.range {
            self.add_number(low);
            self.add_number(high);
        }
        for (mine, &theirs) in self.0.get_or_insert_default().sketch.iter_mut().zip(&other.sketch) {
            *mine = (*mine).max(theirs);
        }
    }

    /// The lowest and highest value that is a number.
    #[inline]
    pub fn range(&self) -> Option<(f64, f64)> {
        self.0.as_ref()?.range
    }

    /// The number of distinct values, give or take a fifth. At least one.
    pub fn distinct(&self) -> f64 {
        const BIAS: f64 = 0.697;
        let Some(summary) = &self.0 else { return 1.0 };
        let size = REGISTERS as f64;
        let sum: f64 = summary.sketch.iter().map(|&rank| (-f64::from(rank)).exp2()).sum();
        let estimate = BIAS * size * size / sum;
        let empty = summary.sketch.iter().filter(|&&rank| rank == 0).count() as f64;
        let few = estimate <= 2.5 * size && empty > 0.0;
        (if few { size * (size / empty).ln() } else { estimate }).max(1.0)
    }
}
