//! What the journal's records add up to: the values that it holds, and the packs with the rest.
//!
//! A key is live in one place at most. An edit that writes a key also deletes it where it was, so
//! packs have no order, and any of them can be merged or removed without the others.

use std::{collections::BTreeMap, sync::Arc};

use bytes::Bytes;

use crate::{
    Error,
    edit::{Deletion, Edit, Put, weight},
    keys::{Keys, head},
    pack::{Index, Pack},
};

#[derive(Default)]
pub(crate) struct State {
    /// The values in the journal.
    pub recent: BTreeMap<Vec<u8>, Bytes>,
    pub recent_weight: u64,
    /// By ID.
    pub packs: BTreeMap<u64, Listed>,
}

/// A pack that has live entries.
pub(crate) struct Listed {
    pub pack: Arc<Pack>,
    /// Of its first and last keys.
    pub heads: [u128; 2],
    /// A bit for each rank, as far as the last dead one.
    dead: Vec<u64>,
    dead_entries: u32,
    pub dead_weight: u64,
}

/// Where a live value is.
pub(crate) enum Place {
    Journal(Bytes),
    Pack { pack: Arc<Pack>, index: Arc<Index>, rank: u32 },
}

impl State {
    /// `packs` are those that the edit adds. Returns those that it empties, whose files go when
    /// they are dropped.
    pub fn apply(&mut self, edit: Edit, packs: Vec<Arc<Pack>>) -> Vec<Arc<Pack>> {
        self.packs.extend(packs.into_iter().map(|each| (each.record.id, Listed::new(each))));
        let mut emptied = Vec::new();
        for deletion in &edit.deletions {
            if self.packs.get_mut(&deletion.pack).is_some_and(|each| each.delete(deletion)) {
                emptied.extend(self.packs.remove(&deletion.pack).map(|each| each.pack));
            }
        }
        edit.removals.iter().for_each(|key| self.remove_recent(key));
        for Put { key, value } in edit.puts {
            self.remove_recent(&key);
            self.recent_weight += weight(&key, value.len());
            self.recent.insert(key, value);
        }
        emptied
    }

    /// The edit that makes this state from nothing.
    pub fn describe(&self) -> Edit {
        let put = |(key, value): (&Vec<u8>, &Bytes)| Put { key: key.clone(), value: value.clone() };
        let worn = self.packs.values().filter(|listed| listed.dead_entries > 0);
        Edit {
            packs: self.packs.values().map(|listed| listed.pack.record.clone()).collect(),
            deletions: worn.map(Listed::deletion).collect(),
            removals: Vec::new(),
            puts: self.recent.iter().map(put).collect(),
        }
    }

    /// The entries that `keys` has, in no order. It may read indexes, but no value.
    pub fn find(&self, keys: &Keys) -> Result<Vec<(Vec<u8>, Place)>, Error> {
        let recent = self.recent_within(keys);
        let mut found: Vec<_> =
            recent.map(|(key, value)| (key.clone(), Place::Journal(value.clone()))).collect();
        self.visit_sealed(keys, |listed, index, rank| {
            found.push((index.key(rank).to_vec(), listed.place(index, rank)));
        })?;
        Ok(found)
    }

    /// The edit that deletes these keys.
    pub fn deleting(&self, keys: &Keys) -> Result<Edit, Error> {
        let mut edit = Edit::default();
        edit.removals.extend(self.recent_within(keys).map(|(key, _)| key.clone()));
        self.visit_sealed(keys, |listed, index, rank| {
            edit.delete(listed.pack.record.id, rank, index.weight(rank));
        })?;
        Ok(edit)
    }

    pub fn live_weight(&self) -> u64 {
        self.recent_weight + self.packs.values().map(Listed::live_weight).sum::<u64>()
    }

    fn recent_within(&self, keys: &Keys) -> impl Iterator<Item = (&Vec<u8>, &Bytes)> {
        keys.ranges().iter().flat_map(|range| self.recent.range::<[u8], _>(range.bounds()))
    }

    fn visit_sealed(
        &self,
        keys: &Keys,
        mut visit: impl FnMut(&Listed, &Arc<Index>, u32),
    ) -> Result<(), Error> {
        for listed in self.packs.values() {
            let ranges = keys.between(listed.heads);
            if ranges.is_empty() {
                continue;
            }
            let index = listed.pack.index()?;
            let ranks = ranges.iter().flat_map(|range| index.ranks(range));
            ranks.filter(|&rank| listed.is_live(rank)).for_each(|rank| visit(listed, &index, rank));
        }
        Ok(())
    }

    fn remove_recent(&mut self, key: &[u8]) {
        self.recent_weight -= self.recent.remove(key).map_or(0, |old| weight(key, old.len()));
    }
}

impl Listed {
    fn new(pack: Arc<Pack>) -> Self {
        let heads = [head(&pack.record.first_key), head(&pack.record.last_key)];
        Self { pack, heads, dead: Vec::new(), dead_entries: 0, dead_weight: 0 }
    }

    pub fn is_live(&self, rank: u32) -> bool {
        self.dead.get(rank as usize / 64).is_none_or(|bits| bits >> (rank % 64) & 1 == 0)
    }

    pub fn live_weight(&self) -> u64 {
        self.pack.record.weight.saturating_sub(self.dead_weight)
    }

    pub fn place(&self, index: &Arc<Index>, rank: u32) -> Place {
        Place::Pack { pack: self.pack.clone(), index: index.clone(), rank }
    }

    /// Returns whether nothing is left.
    fn delete(&mut self, deletion: &Deletion) -> bool {
        let entries = self.pack.record.entries;
        for rank in deletion.ranks().filter(|&rank| rank < entries) {
            self.dead_entries += u32::from(self.is_live(rank));
            let word = rank as usize / 64;
            self.dead.resize(self.dead.len().max(word + 1), 0);
            self.dead[word] |= 1 << (rank % 64);
        }
        self.dead_weight += deletion.weight;
        self.dead_entries == entries
    }

    fn deletion(&self) -> Deletion {
        let mut deletion = Deletion::of(self.pack.record.id);
        let ranks = 0..self.dead.len() as u32 * 64;
        ranks.filter(|&rank| !self.is_live(rank)).for_each(|rank| deletion.add(rank, 0));
        Deletion { weight: self.dead_weight, ..deletion }
    }
}

impl Place {
    pub fn read(&self) -> Result<Vec<u8>, Error> {
        match self {
            Self::Journal(value) => Ok(value.to_vec()),
            Self::Pack { pack, index, rank } => pack.read(index, *rank),
        }
    }
}
