//! The memory that queries hold. A process has one [`Pool`]. A query has its thread to itself, so
//! values keep the thread's account as they are made and dropped, and only a large change in the
//! account reaches the pool.

use std::{
    any::Any,
    cell::{Cell, RefCell},
    sync::{
        Arc,
        atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed},
    },
};

use crate::{Error, Result};

/// How much a thread draws from the pool beyond what it needs.
const BATCH: usize = 256 << 10;

/// How many ticks pass between two looks at the cancellation flag.
const TICKS: u32 = 1024;

/// How deep maps and arrays may nest where they are read or written as text or bytes.
pub const MAX_DEPTH: usize = 10_000;

/// A limit in bytes that the queries of one process share. Clones refer to the same pool.
#[derive(Debug, Clone)]
pub struct Pool {
    limit: usize,
    /// Above this, operators that can spill do.
    spill_after: usize,
    drawn: Arc<AtomicUsize>,
}

/// Bytes on the thread's account, until it is dropped.
#[derive(Debug, Default)]
pub struct Charge(usize);

struct Budget {
    pool: Pool,
    limit: usize,
    cancel: Arc<AtomicBool>,
}

/// What [`within`] puts back when it ends.
struct Outer {
    budget: Option<Budget>,
    held: usize,
    drawn: usize,
    floor: usize,
}

thread_local! {
    static HELD: Cell<usize> = const { Cell::new(0) };
    /// What the thread may hold without asking the pool. Outside a query there is no limit.
    static DRAWN: Cell<usize> = const { Cell::new(usize::MAX) };
    /// When the thread holds less, it gives memory back to the pool.
    static FLOOR: Cell<usize> = const { Cell::new(0) };
    static COUNTDOWN: Cell<u32> = const { Cell::new(0) };
    static BUDGET: RefCell<Option<Budget>> = const { RefCell::new(None) };
    static DROP_DEPTH: Cell<u32> = const { Cell::new(0) };
    static HAS_POSTPONED: Cell<bool> = const { Cell::new(false) };
    static POSTPONED: RefCell<Vec<Box<dyn Any>>> = const { RefCell::new(Vec::new()) };
}

impl Pool {
    pub fn new(limit: usize) -> Self {
        Self { limit, spill_after: usize::MAX, drawn: Arc::default() }
    }

    /// Makes operators spill once the queries hold so much, which leaves the rest of the pool for
    /// what cannot spill.
    pub fn spilling_after(self, spill_after: usize) -> Self {
        Self { spill_after, ..self }
    }

    pub fn limit(&self) -> usize {
        self.limit
    }

    /// What the running queries have drawn.
    pub fn used(&self) -> usize {
        self.drawn.load(Relaxed)
    }

    fn draw(&self, bytes: usize) -> bool {
        let add = |drawn: usize| drawn.checked_add(bytes).filter(|&sum| sum <= self.limit);
        self.drawn.fetch_update(Relaxed, Relaxed, add).is_ok()
    }
}

/// Runs `work` with a budget of `limit` bytes, drawn from the pool as they are needed.
pub fn within<T>(
    pool: &Pool,
    limit: usize,
    cancel: Arc<AtomicBool>,
    work: impl FnOnce() -> T,
) -> T {
    COUNTDOWN.set(0);
    let _outer = Outer {
        budget: BUDGET.replace(Some(Budget { pool: pool.clone(), limit, cancel })),
        held: HELD.replace(0),
        drawn: DRAWN.replace(0),
        floor: FLOOR.replace(0),
    };
    work()
}

impl Drop for Outer {
    fn drop(&mut self) {
        let drawn = DRAWN.replace(self.drawn);
        if let Some(budget) = BUDGET.replace(self.budget.take()) {
            budget.pool.drawn.fetch_sub(drawn, Relaxed);
        }
        HELD.set(self.held);
        FLOOR.set(self.floor);
    }
}

/// What the thread's query holds.
pub fn held() -> usize {
    HELD.get()
}

/// Fails unless there is room for so many more bytes.
#[inline]
pub fn check(more: usize) -> Result<()> {
    let needed = HELD.get().saturating_add(more);
    if needed > DRAWN.get() { draw(needed) } else { Ok(()) }
}

/// Fails once the query is cancelled, or holds more than it may. Long loops call it.
#[inline]
pub fn tick() -> Result<()> {
    match COUNTDOWN.get().checked_sub(1) {
        Some(left) => {
            COUNTDOWN.set(left);
            Ok(())
        }
        None => look_around(),
    }
}

/// Whether an operator that holds so many bytes should spill them now.
pub fn is_short(held: usize) -> bool {
    BUDGET.with_borrow(|budget| {
        let Some(Budget { pool, limit, .. }) = budget else { return false };
        let drawn = DRAWN.get();
        let used = pool.used();
        let most = drawn.saturating_add(pool.limit.saturating_sub(used)).min(*limit);
        // A run that is tiny would free too little to be worth a file.
        held > most / 2
            || HELD.get() > most / 4 * 3 && held > most / 16
            || used > pool.spill_after && held > pool.spill_after / 8
    })
}

/// Fails if values nest deeper than [`MAX_DEPTH`].
#[inline]
pub fn check_depth(depth: usize) -> Result<()> {
    if depth > MAX_DEPTH {
        return Err(Error::limit(format_args!("values nest more than {MAX_DEPTH} levels deep")));
    }
    Ok(())
}

#[cold]
fn look_around() -> Result<()> {
    if BUDGET.with_borrow(|budget| budget.as_ref().is_some_and(|it| it.cancel.load(Relaxed))) {
        return Err(Error::stopped());
    }
    COUNTDOWN.set(TICKS);
    check(0)
}

#[cold]
fn draw(needed: usize) -> Result<()> {
    BUDGET.with_borrow(|budget| {
        let Some(Budget { pool, limit, .. }) = budget else { return Ok(()) };
        if needed > *limit {
            return Err(Error::limit(format_args!(
                "the query needs more than {limit} bytes of memory (limit: --max-query-memory)"
            )));
        }
        let choices = [needed.saturating_add(BATCH).min(*limit), needed];
        let drawn = choices.into_iter().find(|&all| pool.draw(all - DRAWN.get()));
        set_drawn(drawn.ok_or_else(|| {
            Error::limit(format_args!(
                "the running queries together need more than {} bytes of memory \
                 (limit: --max-query-memory)",
                pool.limit
            ))
        })?);
        Ok(())
    })
}

#[cold]
fn give_back() {
    let kept = HELD.get().saturating_add(BATCH).min(DRAWN.get());
    BUDGET.with_borrow(|budget| {
        if let Some(budget) = budget {
            budget.pool.drawn.fetch_sub(DRAWN.get() - kept, Relaxed);
            set_drawn(kept);
        }
    });
}

fn set_drawn(drawn: usize) {
    DRAWN.set(drawn);
    FLOOR.set(drawn.saturating_sub(4 * BATCH));
}

impl Charge {
    #[inline]
    pub fn new(bytes: usize) -> Result<Self> {
        check(bytes)?;
        Ok(Self::force(bytes))
    }

    /// Charges memory that is already in use. If it is too much, the next check or tick fails.
    #[inline]
    pub fn force(bytes: usize) -> Self {
        let mut charge = Self(0);
        charge.force_more(bytes);
        charge
    }

    #[inline]
    pub fn force_more(&mut self, bytes: usize) {
        let held = HELD.get().saturating_add(bytes);
        HELD.set(held);
        self.0 = self.0.saturating_add(bytes);
        if held > DRAWN.get() {
            COUNTDOWN.set(0);
        }
    }

    #[inline]
    pub fn grow(&mut self, bytes: usize) -> Result<()> {
        check(bytes)?;
        self.force_more(bytes);
        Ok(())
    }

    /// Grows to this many bytes in all.
    #[inline]
    pub fn reach(&mut self, bytes: usize) -> Result<()> {
        if bytes > self.0 { self.grow(bytes - self.0) } else { Ok(()) }
    }

    #[inline]
    pub fn shrink(&mut self, bytes: usize) {
        let bytes = bytes.min(self.0);
        self.0 -= bytes;
        let held = HELD.get().saturating_sub(bytes);
        HELD.set(held);
        if held < FLOOR.get() {
            give_back();
        }
    }

    #[inline]
    pub fn bytes(&self) -> usize {
        self.0
    }
}

/// A copy of the charged value is charged again.
impl Clone for Charge {
    fn clone(&self) -> Self {
        Self::force(self.0)
    }
}

impl Drop for Charge {
    #[inline]
    fn drop(&mut self) {
        if self.0 > 0 {
            self.shrink(self.0);
        }
    }
}

/// Drops a value that may hold a long chain of others, without a stack frame for each link.
#[inline]
pub(crate) fn drop_flat<T: 'static>(value: T) {
    const DEEPEST: u32 = 64;
    let depth = DROP_DEPTH.get();
    if depth == DEEPEST {
        return postpone(Box::new(value));
    }
    DROP_DEPTH.set(depth + 1);
    drop(value);
    if depth == 0 && HAS_POSTPONED.get() {
        drop_postponed();
    }
    DROP_DEPTH.set(depth);
}

#[cold]
fn postpone(value: Box<dyn Any>) {
    HAS_POSTPONED.set(true);
    POSTPONED.with_borrow_mut(|values| values.push(value));
}

#[cold]
fn drop_postponed() {
    while let Some(value) = POSTPONED.with_borrow_mut(Vec::pop) {
        drop(value);
    }
    HAS_POSTPONED.set(false);
}
