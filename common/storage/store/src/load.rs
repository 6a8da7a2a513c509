//! Values on their way into a store: through the journal if they are few, and else in a pack.

use std::{collections::BTreeMap, mem, sync::Arc};

use bytes::Bytes;

use crate::{
    Error, Sizes,
    edit::weight,
    pack::{Builder, Pack, Packs},
};

/// Values that appear together when [`crate::Store::commit`] takes them, and are best added in key
/// order. If it is dropped instead, nothing of it remains. Every call may block on the disk.
pub struct Load {
    home: Arc<Packs>,
    sizes: Sizes,
    waiting: BTreeMap<Vec<u8>, Bytes>,
    waiting_weight: u64,
    builder: Option<Builder>,
    weight: u64,
}

/// What [`crate::Store::commit`] does with a key that the store has.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Existing {
    /// The commit fails, and changes nothing.
    Refuse,
    Replace,
}

pub(crate) enum Loaded {
    Few(BTreeMap<Vec<u8>, Bytes>),
    Sealed(Arc<Pack>),
}

impl Load {
    pub(crate) fn new(home: Arc<Packs>, sizes: Sizes) -> Self {
        Self { home, sizes, waiting: BTreeMap::new(), waiting_weight: 0, builder: None, weight: 0 }
    }

    /// A key may come again only with the same value. After an error, the load must be dropped.
    pub fn add(&mut self, key: &[u8], value: &[u8]) -> Result<(), Error> {
        let waiting = self.waiting.get(key).map(|known| known == value);
        match waiting.or_else(|| self.builder.as_ref()?.matches(key, value)) {
            Some(true) => return Ok(()),
            Some(false) => return Err(Error::Exists(self.home.path.clone())),
            None => self.waiting.insert(key.to_vec(), Bytes::copy_from_slice(value)),
        };
        self.waiting_weight += weight(key, value.len());
        self.weight += weight(key, value.len());
        if self.waiting_weight >= self.sizes.direct {
            self.builder = Some(self.spill()?);
        }
        Ok(())
    }

    /// Whether it fills a pack, and should be committed before more is added.
    pub fn is_full(&self) -> bool {
        // A pack that is not durable is never closed, so there had better be few.
        self.home.durable && self.weight >= self.sizes.pack
    }

    pub(crate) fn finish(self) -> Result<Loaded, Error> {
        match self.builder {
            Some(_) => self.seal().map(Loaded::Sealed),
            None => Ok(Loaded::Few(self.waiting)),
        }
    }

    /// Makes a pack, however small. The load must not be empty.
    pub(crate) fn seal(mut self) -> Result<Arc<Pack>, Error> {
        self.spill()?.finish()
    }

    fn spill(&mut self) -> Result<Builder, Error> {
        let mut builder = self.builder.take().map_or_else(|| Builder::new(&self.home), Ok)?;
        self.waiting_weight = 0;
        builder.add(&mem::take(&mut self.waiting))?;
        Ok(builder)
    }
}
