//! The bounded cache of decoded pages and their extracts. Blocks never change, so nothing in it
//! can be stale.

use std::{
    collections::{HashMap, VecDeque},
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering},
    },
};

use kakera_block::{BlockId, page::Page};
use kakera_engine::{Error, Extract, ExtractKey, Extracts, Source};
use parking_lot::Mutex;
use quick_cache::{Equivalent, Weighter, sync::Cache};

type PageKey = (BlockId, u32);

/// Reads a page as it was written.
type Stored = dyn Fn(BlockId, u32) -> Result<Option<Vec<u8>>, kakera_store::Error> + Send + Sync;

pub(super) struct PageCache {
    stored: Box<Stored>,
    kept: Cache<Key, Kept, ByMemory>,
    /// Pages that were read only to make extracts. They are apart from `kept`, so a scan of more
    /// pages than fit cannot push out the extracts that it is making.
    spare: Mutex<Spare>,
}

#[derive(Clone, PartialEq, Eq)]
enum Key {
    Page(PageKey),
    Extract(ExtractKey),
}

impl std::hash::Hash for Key {
    fn hash<H: std::hash::Hasher>(&self, state: &mut H) {
        match self {
            Self::Page(key) => key.hash(state),
            Self::Extract(key) => key.hash(state),
        }
    }
}

impl Equivalent<Key> for ExtractKey {
    fn equivalent(&self, key: &Key) -> bool {
        matches!(key, Key::Extract(other) if other == self)
    }
}

#[derive(Clone)]
enum Kept {
    Page(Page),
    Extract(Extract),
}

#[derive(Clone)]
struct ByMemory;

impl Weighter<Key, Kept> for ByMemory {
    fn weight(&self, _: &Key, kept: &Kept) -> u64 {
        match kept {
            Kept::Page(page) => page.weight() as u64,
            Kept::Extract(extract) => extract.weight() as u64,
        }
    }
}

#[derive(Default)]
struct Spare {
    pages: HashMap<PageKey, Page>,
    /// The oldest first, each with its weight.
    order: VecDeque<(PageKey, u64)>,
    weight: u64,
}

impl PageCache {
    pub fn new(bytes: u64, stored: Box<Stored>) -> Self {
        const TYPICAL_ENTRY: u64 = 32 << 10;
        let kept = Cache::with_weighter((bytes / TYPICAL_ENTRY) as usize + 1, bytes, ByMemory);
        Self { stored, kept, spare: Mutex::default() }
    }

    pub fn bytes(&self) -> u64 {
        self.kept.weight() + self.spare.lock().weight
    }

    fn page(&self, key: PageKey) -> Option<Page> {
        match self.kept.get(&Key::Page(key))? {
            Kept::Page(page) => Some(page),
            Kept::Extract(_) => None,
        }
    }

    /// A page of another node's, which `fetch` gets if it is not here yet.
    pub fn borrowed_page<E>(
        &self,
        key: PageKey,
        fetch: impl FnOnce() -> Result<Page, E>,
    ) -> Result<Page, E> {
        if let Some(page) = self.page(key) {
            return Ok(page);
        }
        let page = fetch()?;
        self.kept.insert(Key::Page(key), Kept::Page(page.clone()));
        self.trim();
        Ok(page)
    }

    /// Spare pages may fill the cache only to half. The allocator is slow to reuse their memory
    /// for extracts, so a cache that they had filled would take twice its size. A few always stay
    /// if there is room, since neighbouring segments' extracts read some of the same pages.
    fn trim(&self) {
        let (capacity, kept) = (self.kept.capacity(), self.kept.weight());
        let share = (capacity / 2).saturating_sub(kept).max(capacity / 64);
        let room = share.min(capacity.saturating_sub(kept));
        let mut spare = self.spare.lock();
        while spare.weight > room
            && let Some((key, weight)) = spare.order.pop_front()
        {
            spare.pages.remove(&key);
            spare.weight -= weight;
        }
    }
}

/// A node's pages, for a coordinator in the same process, which then needs no cache of its own.
#[derive(Clone)]
pub struct LocalPages(pub(super) Arc<PageCache>);

impl LocalPages {
    /// The page, and the bytes that had to be read for it. May block on the disk.
    pub fn page(&self, block: BlockId, number: u32) -> Result<(Page, u64), Error> {
        let pages = Pages::new(self.0.clone());
        Ok((pages.page(block, number)?, pages.take_read_bytes()))
    }
}

impl std::fmt::Debug for LocalPages {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        out.write_str("LocalPages")
    }
}

/// One call's view of the cache, which counts what the call reads from the store.
pub(super) struct Pages {
    cache: Arc<PageCache>,
    read_bytes: AtomicU64,
}

impl Pages {
    pub fn new(cache: Arc<PageCache>) -> Self {
        Self { cache, read_bytes: AtomicU64::new(0) }
    }

    /// The bytes of stored pages read since it was last asked.
    pub fn take_read_bytes(&self) -> u64 {
        self.read_bytes.swap(0, Ordering::Relaxed)
    }

    fn read(&self, block: BlockId, number: u32) -> Result<Page, Error> {
        let damaged = |cause: String| Error::Damaged(cause.into());
        let stored =
            (self.cache.stored)(block, number).map_err(|error| damaged(error.to_string()))?;
        let missing = || damaged(format!("page {number} of block {block:#x} is missing"));
        let stored = stored.ok_or_else(missing)?;
        self.read_bytes.fetch_add(stored.len() as u64, Ordering::Relaxed);
        Ok(Page::decode(block, number, &stored)?)
    }
}

impl Source for Pages {
    fn page(&self, block: BlockId, number: u32) -> Result<Page, Error> {
        let key = (block, number);
        if let Some(page) = self.cache.page(key) {
            return Ok(page);
        }
        let kept = self.cache.kept.get_or_insert_with(&Key::Page(key), || {
            let spare = self.cache.spare.lock().pages.remove(&key);
            spare.map_or_else(|| self.read(block, number), Ok).map(Kept::Page)
        })?;
        self.cache.trim();
        match kept {
            Kept::Page(page) => Ok(page),
            Kept::Extract(_) => self.read(block, number),
        }
    }

    fn extracts(&self) -> Option<&dyn Extracts> {
        Some(self)
    }
}

impl Extracts for Pages {
    fn find(&self, key: &ExtractKey) -> Option<Extract> {
        match self.cache.kept.get(key)? {
            Kept::Extract(extract) => Some(extract),
            Kept::Page(_) => None,
        }
    }

    fn keep(&self, key: ExtractKey, extract: Extract) {
        self.cache.kept.insert(Key::Extract(key), Kept::Extract(extract));
        self.cache.trim();
    }

    fn ingredient(&self, block: BlockId, number: u32) -> Result<Page, Error> {
        let (key, cache) = ((block, number), &self.cache);
        if let Some(page) = cache.page(key).or_else(|| cache.spare.lock().pages.get(&key).cloned())
        {
            return Ok(page);
        }
        let page = self.read(block, number)?;
        let (mut spare, weight) = (cache.spare.lock(), page.weight() as u64);
        if spare.pages.insert(key, page.clone()).is_none() {
            spare.order.push_back((key, weight));
            spare.weight += weight;
        }
        drop(spare);
        cache.trim();
        Ok(page)
    }
}
