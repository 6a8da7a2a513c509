//! The greedy merge: join the two fragments that leave the workload cheapest, until few enough
//! remain.
//!
//! The workload costs the sum over its queries of frequency × (the size of the fragments read, plus
//! the size of the result if there are several). Joining two fragments changes the price of
//! joining only those pairs that include the new one. So each fragment queues its best partner,
//! and looks again only when an offer reaches the front and that partner has changed.

use std::{cmp::Ordering, collections::BinaryHeap, mem};

/// A query, as the cost function sees it.
#[derive(Debug, Clone)]
pub struct Reader {
    pub frequency: f64,
    /// The fragments that it reads, each once.
    pub fragments: Vec<usize>,
    /// The size of what must be integrated if there are several.
    pub result: f64,
}

/// For each candidate, the lowest candidate of the group that it ends in.
pub fn merge(sizes: Vec<f64>, readers: Vec<Reader>, most: usize) -> Vec<usize> {
    let mut groups: Vec<_> = (0..sizes.len()).collect();
    if groups.len() <= most {
        return groups;
    }
    let mut state = State::new(sizes, readers);
    let mut offers: BinaryHeap<_> = groups.iter().filter_map(|&from| state.offer(from)).collect();
    while state.live.len() > most {
        let Some(Offer { from, partner, made, .. }) = offers.pop() else { break };
        if state.fragments[from].changed > made {
            continue;
        }
        if state.fragments[partner].changed > made {
            offers.extend(state.offer(from));
            continue;
        }
        let (kept, gone) = (from.min(partner), from.max(partner));
        state.join(kept, gone);
        groups[gone] = kept;
        offers.extend(state.offer(kept));
    }
    for candidate in 0..groups.len() {
        groups[candidate] = groups[groups[candidate]];
    }
    groups
}

struct State {
    fragments: Vec<Fragment>,
    readers: Vec<Reader>,
    /// The fragments not yet joined to a lower one, the longest unchanged first.
    live: Vec<usize>,
    joins: usize,
}

#[derive(Default)]
struct Fragment {
    size: f64,
    readers: Vec<usize>,
    /// The sum of its readers' frequencies.
    frequency: f64,
    /// The number of the last join that it took part in.
    changed: usize,
}

impl State {
    fn new(sizes: Vec<f64>, readers: Vec<Reader>) -> Self {
        let mut fragments: Vec<_> =
            sizes.into_iter().map(|size| Fragment { size, ..Fragment::default() }).collect();
        for (index, reader) in readers.iter().enumerate() {
            for &fragment in &reader.fragments {
                fragments[fragment].readers.push(index);
                fragments[fragment].frequency += reader.frequency;
            }
        }
        Self { live: (0..fragments.len()).collect(), fragments, readers, joins: 0 }
    }

    /// The best partner among the fragments before `from` in `live`, so that each pair is in the
    /// care of one fragment. That set only shrinks, so a stale offer is still a lower bound.
    fn offer(&self, from: usize) -> Option<Offer> {
        let this = &self.fragments[from];
        // By partner: the frequency of the queries that read both, and the integration saved.
        let mut shared = vec![0.0; self.fragments.len()];
        let mut saved = shared.clone();
        for reader in this.readers.iter().map(|&reader| &self.readers[reader]) {
            reader.fragments.iter().for_each(|&other| shared[other] += reader.frequency);
            if let [first, second] = reader.fragments[..] {
                saved[first + second - from] += reader.frequency * reader.result;
            }
        }
        let partners = self.live.iter().take_while(|&&partner| partner != from);
        let offers = partners.map(|&partner| {
            let other = &self.fragments[partner];
            let extra = (this.frequency - shared[partner]) * other.size
                + (other.frequency - shared[partner]) * this.size;
            Offer { cost: extra - saved[partner], from, partner, made: self.joins }
        });
        offers.max()
    }

    fn join(&mut self, kept: usize, gone: usize) {
        self.joins += 1;
        let Fragment { size, readers, .. } = mem::take(&mut self.fragments[gone]);
        self.fragments[gone].changed = self.joins;
        let fragment = &mut self.fragments[kept];
        fragment.changed = self.joins;
        fragment.size += size;
        for index in readers {
            let reader = &mut self.readers[index];
            reader.fragments.retain(|&other| other != gone);
            if !reader.fragments.contains(&kept) {
                reader.fragments.push(kept);
                fragment.readers.push(index);
                fragment.frequency += reader.frequency;
            }
        }
        self.live.retain(|&other| other != kept && other != gone);
        self.live.push(kept);
    }
}

/// The cheapest offer is the greatest.
struct Offer {
    /// What joining the two adds to the workload's cost.
    cost: f64,
    from: usize,
    partner: usize,
    /// The number of joins before it.
    made: usize,
}

impl Ord for Offer {
    fn cmp(&self, other: &Self) -> Ordering {
        // Among equals, neighbours first: if every fragment chose the same partner, one join
        // would spoil every offer.
        let rank = |offer: &Self| (offer.from.abs_diff(offer.partner), offer.from, offer.partner);
        other.cost.total_cmp(&self.cost).then_with(|| rank(other).cmp(&rank(self)))
    }
}

impl PartialOrd for Offer {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Offer {
    fn eq(&self, other: &Self) -> bool {
        self.cmp(other).is_eq()
    }
}

impl Eq for Offer {}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;

    /// The cost function as the paper states it.
    fn total_cost(sizes: &[f64], readers: &[Reader], groups: &[usize]) -> f64 {
        let cost = |reader: &Reader| {
            let read: BTreeSet<_> = reader.fragments.iter().map(|&one| groups[one]).collect();
            let members = sizes.iter().zip(groups).filter(|(_, group)| read.contains(group));
            let evaluation: f64 = members.map(|(size, _)| size).sum();
            reader.frequency * (evaluation + if read.len() > 1 { reader.result } else { 0.0 })
        };
        readers.iter().map(cost).sum()
    }

    #[test]
    fn follows_the_papers_worked_example() {
        // Table 2: titles, sections without their titles, authors, the remainder.
        let sizes = vec![10.0, 12.0, 3.0, 9.0];
        let readers = [(0.5, vec![0], 10.0), (0.3, vec![0, 1], 16.0), (0.1, vec![2], 3.0)]
            .map(|(frequency, fragments, result)| Reader { frequency, fragments, result });
        let first = merge(sizes.clone(), readers.to_vec(), 3);
        assert_eq!(first, [0, 1, 2, 2]);
        assert!((total_cost(&sizes, &readers, &first) - 17.6).abs() < 1e-9);
        assert_eq!(merge(sizes, readers.to_vec(), 2), [0, 0, 2, 2]);
    }

    #[test]
    fn merges_table_5_into_table_6() {
        let sizes = vec![3033.0, 360.0, 962.0, 7583.0, 766.0, 1597.0, 30.0, 53410.0];
        // The paper does not give the results' sizes, so the dates in q4 and q6 are left out.
        let readers = [
            (0.3, vec![0], 3033.0),
            (0.2, vec![1], 360.0),
            (0.15, vec![1, 2], 1322.0),
            (0.125, vec![0, 3], 7583.0),
            (0.1, vec![4], 766.0),
            (0.05, vec![0, 5], 1597.0),
            (0.025, vec![6], 30.0),
        ];
        let readers =
            readers.map(|(frequency, fragments, result)| Reader { frequency, fragments, result });
        assert_eq!(merge(sizes, readers.to_vec(), 3), [0, 1, 1, 0, 1, 1, 1, 7]);
    }

    #[test]
    fn every_join_is_the_cheapest_of_all_pairs() {
        const COUNT: usize = 9;
        let mut random = fastrand::Rng::with_seed(1);
        for _ in 0..100 {
            let sizes: Vec<_> = (0..COUNT).map(|_| f64::from(random.u8(1..50))).collect();
            let readers = [(); 12].map(|()| Reader {
                frequency: f64::from(random.u8(..9)),
                fragments: (0..COUNT).filter(|_| random.u8(..4) == 0).collect(),
                result: f64::from(random.u8(..90)),
            });
            let mut groups: Vec<_> = (0..COUNT).collect();
            for most in (1..COUNT).rev() {
                let pairs = groups.iter().flat_map(|&a| groups.iter().map(move |&b| (a, b)));
                let costs = pairs.filter(|(a, b)| a < b).map(|(a, b)| {
                    let joined: Vec<_> =
                        groups.iter().map(|&group| if group == b { a } else { group }).collect();
                    total_cost(&sizes, &readers, &joined)
                });
                let cheapest = costs.fold(f64::INFINITY, f64::min);
                groups = merge(sizes.clone(), readers.to_vec(), most);
                assert_eq!(total_cost(&sizes, &readers, &groups), cheapest);
            }
        }
    }
}
