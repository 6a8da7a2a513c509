//! The paper's per-node semantic access count, for the simulations.
//!
//! An entry's SAC is the mean over its result's nodes. That is linear in the accesses, so what one
//! query adds to another's SAC is worked out once, and a simulation never visits a node.

use super::{pattern::Access, tree::Tree};

/// For each query, the queries whose SAC it raises, in order, and by how much.
pub struct Credits(Vec<Vec<(u32, f32)>>);

impl Credits {
    pub fn new(tree: &Tree, accesses: &[Access]) -> Credits {
        // The queries whose results hold each node are `holders[starts[node]..starts[node + 1]]`.
        let mut starts = vec![0; tree.len() + 1];
        for &node in accesses.iter().flat_map(|access| &access.result) {
            starts[node as usize] += 1;
        }
        for node in 0..tree.len() {
            starts[node + 1] += starts[node];
        }
        let mut holders = vec![0_u32; starts[tree.len()]];
        for (query, access) in (0..).zip(accesses) {
            for &node in &access.result {
                starts[node as usize] -= 1;
                holders[starts[node as usize]] = query;
            }
        }

        let mut gains = vec![0.0_f64; tree.len()];
        let row = |access: &Access| {
            let mut raised = Vec::new();
            for &node in access.result.iter().chain(&access.witnesses) {
                // Formula 1.
                let mut lambda = 1.0;
                for above in tree.upwards(node) {
                    if above != node {
                        lambda /= f64::from(tree.child_count(above));
                    }
                    if gains[above as usize] == 0.0 {
                        raised.push(above as usize);
                    }
                    gains[above as usize] += lambda;
                }
            }
            let mut sums = vec![0.0; accesses.len()];
            for node in raised {
                let gain = std::mem::take(&mut gains[node]);
                for &holder in &holders[starts[node]..starts[node + 1]] {
                    sums[holder as usize] += gain;
                }
            }
            let means = sums.iter().zip(accesses).map(|(sum, one)| sum / one.result.len() as f64);
            (0..).zip(means.map(|mean| mean as f32)).filter(|&(_, mean)| mean > 0.0).collect()
        };
        Credits(accesses.iter().map(row).collect())
    }

    /// Counts one access by `query` in every query's SAC.
    pub fn credit(&self, query: usize, counts: &mut [f64]) {
        for &(other, gain) in &self.0[query] {
            counts[other as usize] += f64::from(gain);
        }
    }

    /// λ: what an access by `inner` adds to `outer`, for each 1 that it adds to itself.
    pub fn lambda(&self, inner: usize, outer: usize) -> f64 {
        let row = &self.0[inner];
        let gain = |query: usize| {
            let place = row.binary_search_by_key(&query, |&(other, _)| other as usize);
            place.map_or(0.0, |place| f64::from(row[place].1))
        };
        gain(outer) / gain(inner)
    }
}
