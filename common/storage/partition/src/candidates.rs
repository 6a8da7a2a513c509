//! The paper's candidate fragments: one for each query, and one for what no query reads.

use std::borrow::Borrow;

use kakera_guide::{Guide, Kind, PathId, ROOT};

use crate::{
    Map, complete,
    footprint::Footprint,
    merge::{Reader, merge},
};

pub struct Candidates {
    /// The candidate of each path.
    owners: Vec<Option<usize>>,
    /// The events in each candidate.
    pub sizes: Vec<f64>,
    /// The candidate that holds what no query reads, if there is any.
    remainder: Option<usize>,
    pub readers: Vec<Reader>,
}

impl Candidates {
    /// The queries come most frequent first. `None` if they read nothing.
    pub fn new(
        guide: &Guide,
        queries: impl Iterator<Item = impl Borrow<(f64, Footprint)>>,
    ) -> Option<Self> {
        let owners = vec![None; guide.size()];
        let mut this = Self { owners, sizes: Vec::new(), remainder: None, readers: Vec::new() };
        for query in queries {
            let (frequency, wanted) = query.borrow();
            this.claim(guide, wanted.paths());
            let mut is_read = vec![false; this.sizes.len()];
            for owner in wanted.paths().filter_map(|path| this.owners[path as usize]) {
                is_read[owner] = true;
            }
            let fragments = (0..is_read.len()).filter(|&owner| is_read[owner]).collect();
            let result = wanted.paths().map(|path| events(guide, path) as f64).sum();
            this.readers.push(Reader { frequency: *frequency, fragments, result });
        }
        if this.sizes.is_empty() {
            return None;
        }
        this.remainder = this.claim(guide, guide.live());
        Some(this)
    }

    /// Makes a candidate of the paths that have none yet, unless that is only the document node.
    fn claim(&mut self, guide: &Guide, paths: impl Iterator<Item = PathId>) -> Option<usize> {
        let free: Vec<_> = paths.filter(|&path| self.owners[path as usize].is_none()).collect();
        if matches!(free[..], [] | [ROOT]) {
            return None;
        }
        let candidate = self.sizes.len();
        self.sizes.push(free.iter().map(|&path| events(guide, path) as f64).sum());
        free.into_iter().for_each(|path| self.owners[path as usize] = Some(candidate));
        Some(candidate)
    }

    pub fn merged(self, guide: &Guide, most: usize) -> Map {
        let groups = merge(self.sizes, self.readers, most);
        let last = self.remainder.map(|remainder| groups[remainder]);
        let mut kept: Vec<_> = (0..groups.len()).filter(|&first| groups[first] == first).collect();
        kept.sort_by_key(|&group| Some(group) == last);
        let mut numbers = vec![0; groups.len()];
        (0..).zip(kept).for_each(|(number, group)| numbers[group] = number);
        complete(guide, self.owners.iter().map(|owner| owner.map(|owner| numbers[groups[owner]])))
    }
}

/// The paper's measure of work: the SAX events that the path's nodes raise. SAX has no event for
/// an attribute, but reading one is not free, so it counts as one.
pub fn events(guide: &Guide, path: PathId) -> u64 {
    let each = match guide.kind(path) {
        Kind::Document => 0,
        Kind::Element => 2,
        _ => 1,
    };
    guide.stats(path).count * each
}
