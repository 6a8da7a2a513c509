//! The bounded cache of decoded pages. Blocks never change, so nothing in it can be stale.

use std::sync::Arc;

use kakera_block::{BlockId, page::Page};
use kakera_engine::{Error, Source};
use quick_cache::{Weighter, sync::Cache};

use crate::Shared;

pub(super) struct Pages {
    shared: Arc<Shared>,
    cache: Cache<(BlockId, u32), Page, ByMemory>,
}

#[derive(Clone)]
struct ByMemory;

impl Weighter<(BlockId, u32), Page> for ByMemory {
    fn weight(&self, _: &(BlockId, u32), page: &Page) -> u64 {
        page.weight() as u64
    }
}

impl Pages {
    pub fn new(shared: Arc<Shared>) -> Self {
        const TYPICAL_PAGE: u64 = 32 << 10;
        let bytes = shared.config.page_cache_bytes;
        let cache = Cache::with_weighter((bytes / TYPICAL_PAGE) as usize + 1, bytes, ByMemory);
        Self { shared, cache }
    }

    fn read(&self, block: BlockId, number: u32) -> Result<Page, Error> {
        let damaged = |cause: String| Error::Damaged(cause.into());
        let stored = self.shared.page(block, number).map_err(|error| damaged(error.to_string()))?;
        let missing = || damaged(format!("page {number} of block {block:#x} is missing"));
        Ok(Page::decode(block, number, &stored.ok_or_else(missing)?)?)
    }
}

impl Source for Pages {
    fn page(&self, block: BlockId, number: u32) -> Result<Page, Error> {
        match self.cache.get(&(block, number)) {
            Some(page) => Ok(page),
            None => self.cache.get_or_insert_with(&(block, number), || self.read(block, number)),
        }
    }
}
