//! Sets of paths.

use std::{ops::Deref, sync::Arc};

use serde::{Deserialize, Serialize};

use crate::PathId;

/// Sorted, without repeats, and cheap to clone.
#[derive(Debug, Clone, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct PathSet(Arc<[PathId]>);

impl PathSet {
    pub fn one(path: PathId) -> Self {
        Self(Arc::new([path]))
    }

    #[inline]
    pub fn has(&self, path: PathId) -> bool {
        self.0.binary_search(&path).is_ok()
    }

    pub fn paths(&self) -> impl DoubleEndedIterator<Item = PathId> + '_ {
        self.0.iter().copied()
    }

    pub fn filter(&self, mut keep: impl FnMut(PathId) -> bool) -> Self {
        Self(self.paths().filter(|&path| keep(path)).collect())
    }

    pub fn union(&self, other: &Self) -> Self {
        self.paths().chain(other.paths()).collect()
    }

    pub fn intersection(&self, other: &Self) -> Self {
        self.filter(|path| other.has(path))
    }
}

impl FromIterator<PathId> for PathSet {
    fn from_iter<I: IntoIterator<Item = PathId>>(paths: I) -> Self {
        let mut paths: Vec<_> = paths.into_iter().collect();
        paths.sort_unstable();
        paths.dedup();
        Self(paths.into())
    }
}

impl Deref for PathSet {
    type Target = [PathId];

    fn deref(&self) -> &[PathId] {
        &self.0
    }
}
