//! How often each query was asked, also those that are not cached: a count-min sketch.

use crate::Key;

pub(super) struct Sketch(Vec<f32>);

impl Sketch {
    pub fn new(bytes: usize) -> Self {
        Self(vec![0.0; (bytes / size_of::<f32>()).max(1)])
    }

    fn slots(&self, key: Key) -> [usize; 4] {
        let [one, two] = key.0;
        let parts = [one as u32, (one >> 32) as u32, two as u32, (two >> 32) as u32];
        parts.map(|part| ((u64::from(part) * self.0.len() as u64) >> 32) as usize)
    }

    pub fn count(&self, key: Key) -> f32 {
        self.slots(key).into_iter().map(|slot| self.0[slot]).fold(f32::MAX, f32::min)
    }

    /// Raises only the counters that are behind, which keeps other keys' errors small.
    pub fn raise_to(&mut self, key: Key, count: f32) {
        self.slots(key).into_iter().for_each(|slot| self.0[slot] = self.0[slot].max(count));
    }

    pub fn scale(&mut self, factor: f32) {
        // Counters that are zero stay unwritten, and so take no memory.
        for counter in self.0.iter_mut().filter(|counter| **counter > 0.0) {
            *counter = if *counter < 1e-3 { 0.0 } else { *counter * factor };
        }
    }
}
