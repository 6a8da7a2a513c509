//! Local search: move a bundle of paths to another fragment whenever that makes the workload
//! cheaper, until no move does.
//!
//! One path alone seldom helps, since a query that straddles two nodes pays until its last path
//! has crossed. So the bundles are also all that a query reads, and all that several overlap on.

use std::collections::HashSet;

use kakera_guide::FragmentId;

use crate::{
    cost::{Model, REGIONS},
    footprint::Need,
};

/// In the model's steps, so that the outcome does not depend on the machine.
const EFFORT: usize = 40_000_000;
/// A move must save this share of the cost.
const LEAST_GAIN: f64 = 1e-4;

pub struct Search<'a> {
    model: &'a Model,
    /// Lists of atoms, those that may matter most first.
    bundles: Vec<Vec<u32>>,
    /// The node of each fragment that may be used.
    homes: Vec<usize>,
}

impl<'a> Search<'a> {
    pub fn new(model: &'a Model, homes: Vec<usize>) -> Self {
        let queries = model.queries.iter().flat_map(|query| {
            [Need::Bare, Need::Result].map(|least| {
                let wanted = query.atoms.iter().filter(|&&(_, need)| need >= least);
                wanted.map(|&(atom, _)| atom).collect()
            })
        });
        let atoms = (0..model.atoms.len() as u32).map(|atom| vec![atom]);
        let mut seen = HashSet::new();
        let bundles = groups(model).chain(queries).chain(atoms);
        let bundles = bundles.filter(|bundle| !bundle.is_empty() && seen.insert(bundle.clone()));
        // The effort is spent before any more would be tried.
        let bundles = bundles.take(EFFORT / model.effort(homes.len())).collect();
        Self { model, bundles, homes }
    }

    /// `owners` is the fragment of each atom.
    pub fn improve(&self, mut owners: Vec<FragmentId>) -> Vec<FragmentId> {
        let Self { model, bundles, homes } = self;
        let mut trials = EFFORT / model.effort(homes.len());
        let mut cost = model.cost(&owners, homes);
        loop {
            let before = cost;
            for bundle in bundles {
                let mut best = None;
                for fragment in 0..homes.len() as FragmentId {
                    if bundle.iter().all(|&atom| owners[atom as usize] == fragment) {
                        continue;
                    }
                    let Some(left) = trials.checked_sub(1) else { return best.unwrap_or(owners) };
                    trials = left;
                    let mut trial = owners.clone();
                    bundle.iter().for_each(|&atom| trial[atom as usize] = fragment);
                    let tried = model.cost(&trial, homes);
                    if tried < cost * (1.0 - LEAST_GAIN) {
                        (cost, best) = (tried, Some(trial));
                    }
                }
                owners = best.unwrap_or(owners);
            }
            if cost == before {
                return owners;
            }
        }
    }
}

/// The atoms of queries that overlap, directly or through others; and what is read of each region.
fn groups(model: &Model) -> impl Iterator<Item = Vec<u32>> {
    let mut leaders: Vec<_> = (0..model.atoms.len()).collect();
    let mut is_read = vec![false; leaders.len()];
    for query in &model.queries {
        for &(atom, _) in &query.atoms {
            let first = leader(&mut leaders, query.atoms[0].0 as usize);
            let other = leader(&mut leaders, atom as usize);
            (leaders[other], is_read[atom as usize]) = (first, true);
        }
    }
    let mut groups = vec![Vec::new(); leaders.len() + REGIONS];
    for atom in (0..is_read.len()).filter(|&atom| is_read[atom]) {
        groups[leader(&mut leaders, atom)].push(atom as u32);
        groups[is_read.len() + model.atoms[atom].region].push(atom as u32);
    }
    groups.into_iter().filter(|group| group.len() > 1)
}

fn leader(leaders: &mut [usize], mut atom: usize) -> usize {
    while leaders[atom] != atom {
        leaders[atom] = leaders[leaders[atom]];
        atom = leaders[atom];
    }
    atom
}
