//! What every operator has at hand: the snapshot, its pages, and the query's limits.

use std::{
    ops::Range,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering},
    },
    time::Instant,
};

use kakera_block::{
    BlockId, Layout, Node,
    page::{Content, HEAD, Head},
};
use kakera_guide::{FragmentId, Guide};
use rayon::prelude::*;

use crate::{Error, Result, Source};

#[derive(Debug, Clone)]
pub struct Limits {
    /// The most bytes that a subquery's tables may take at once.
    pub memory: u64,
    cancelled: Arc<AtomicBool>,
}

/// Cancels the evaluation when it is dropped.
#[derive(Debug)]
pub struct Cancel(Arc<AtomicBool>);

impl Limits {
    pub fn new(memory: u64) -> (Self, Cancel) {
        let cancelled = Arc::<AtomicBool>::default();
        (Self { memory, cancelled: cancelled.clone() }, Cancel(cancelled))
    }
}

impl Drop for Cancel {
    fn drop(&mut self) {
        self.0.store(true, Ordering::Relaxed);
    }
}

#[derive(Clone)]
pub(crate) struct Context {
    pub layout: Arc<Layout>,
    pub source: Arc<dyn Source>,
    pub limits: Limits,
    /// The bytes that earlier tables still take.
    pub held: usize,
    /// When to give the thread back. Without one, work may spread over the CPU pool.
    pub pause_at: Option<Instant>,
    /// Pages are being read to make an extract.
    pub is_extracting: bool,
}

impl Context {
    #[inline]
    pub fn guide(&self) -> &Guide {
        self.layout.guide()
    }

    #[inline]
    pub fn page<T: Content>(&self, block: BlockId, number: u32) -> Result<Arc<T>> {
        let page = match self.is_extracting.then(|| self.source.extracts()).flatten() {
            Some(extracts) => extracts.ingredient(block, number),
            None => self.source.page(block, number),
        };
        Ok(T::from_page(page?)?)
    }

    /// The bytes that the nodes take as XML, added up.
    pub fn extent_of(&self, nodes: &[Node]) -> u64 {
        let before = |position| self.layout.bytes_before(position);
        nodes.iter().map(|node| before(node.end).saturating_sub(before(node.start))).sum()
    }

    /// `None` if the fragment has no bytes in the segment.
    pub fn head(&self, rank: usize, fragment: FragmentId) -> Result<Option<(BlockId, Arc<Head>)>> {
        let block = self.layout.block(rank, fragment);
        block.map(|block| Ok((block, self.page(block, HEAD)?))).transpose()
    }

    /// Called now and then by every loop that can be long, with the bytes that it has built.
    pub fn check(&self, building: usize) -> Result<()> {
        if self.limits.cancelled.load(Ordering::Relaxed) {
            Err(Error::Cancelled)
        } else if self.held.saturating_add(building) as u64 > self.limits.memory {
            Err(Error::Memory(self.limits.memory))
        } else if self.pause_at.is_some_and(|pause_at| Instant::now() > pause_at) {
            Err(Error::OutOfTime)
        } else {
            Ok(())
        }
    }

    /// Runs a job over `0..count` in slices, in parallel if there is enough for several of
    /// `least` each. The job is told how many slices share the memory.
    pub fn in_slices<T: Send>(
        &self,
        count: usize,
        least: usize,
        job: impl Fn(Range<usize>, usize) -> Result<T> + Sync,
    ) -> Result<Vec<T>> {
        const SLICES_PER_THREAD: usize = 4;
        if self.pause_at.is_some() || count / 2 < least {
            return Ok(vec![job(0..count, 1)?]);
        }
        let slices = (count / least.max(1)).min(rayon::current_num_threads() * SLICES_PER_THREAD);
        let slice = |index| job(count * index / slices..count * (index + 1) / slices, slices);
        (0..slices).into_par_iter().map(slice).collect()
    }
}

/// Spaces out the checks of a loop whose steps differ in cost.
#[derive(Default)]
pub(crate) struct Pace(usize);

impl Pace {
    #[inline]
    pub fn step(&mut self, context: &Context, work: usize, building: usize) -> Result<()> {
        const BETWEEN_CHECKS: usize = 1 << 14;
        self.0 += work + 1;
        if self.0 < BETWEEN_CHECKS {
            return Ok(());
        }
        self.0 = 0;
        context.check(building)
    }
}
