//! The memory that a run holds. A run has its thread to itself, so values can keep the account as
//! they are made and dropped.

use std::cell::Cell;

use crate::error::{Result, limit};

thread_local! {
    static HELD: Cell<usize> = const { Cell::new(0) };
    /// `None` outside a run. Nothing is charged then, since a literal outlives its thread.
    static LIMIT: Cell<Option<usize>> = const { Cell::new(None) };
}

/// Keeps the account while `work` runs.
pub fn within<T>(bytes: u64, work: impl FnOnce() -> T) -> T {
    HELD.set(0);
    LIMIT.set(Some(usize::try_from(bytes).unwrap_or(usize::MAX)));
    let outcome = work();
    LIMIT.set(None);
    outcome
}

/// Fails unless there is room for so many more bytes.
#[inline]
pub fn check(more: usize) -> Result<()> {
    match LIMIT.get() {
        Some(most) if HELD.get().saturating_add(more) > most => Err(limit(format!(
            "the query needs more than {most} bytes of memory (limit: --max-query-memory)"
        ))),
        _ => Ok(()),
    }
}

/// Bytes on the account, until it is dropped.
#[derive(Debug, Default)]
pub struct Charge(usize);

impl Charge {
    #[inline]
    pub fn new(bytes: usize) -> Self {
        let bytes = if LIMIT.get().is_some() { bytes } else { 0 };
        HELD.set(HELD.get() + bytes);
        Self(bytes)
    }

    #[inline]
    pub fn add(&mut self, bytes: usize) -> Result<()> {
        check(bytes)?;
        self.0 += std::mem::take(&mut Self::new(bytes).0);
        Ok(())
    }

    /// Grows to this many bytes in all.
    #[inline]
    pub fn reach(&mut self, bytes: usize) -> Result<()> {
        if bytes > self.0 { self.add(bytes - self.0) } else { Ok(()) }
    }
}

impl Drop for Charge {
    #[inline]
    fn drop(&mut self) {
        HELD.set(HELD.get().saturating_sub(self.0));
    }
}
