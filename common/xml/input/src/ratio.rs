//! Stops decompression bombs.
//!
//! Each decoder may give `ratio` times what it has taken so far. What it gives beyond that comes
//! out of one allowance for the whole load, so that many small bombs count as one large one. All
//! the decoders under one file are also held to the ratio together, so that nesting gains nothing.

use std::{
    borrow::BorrowMut,
    cell::Cell,
    io::{self, Read},
    rc::Rc,
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering},
    },
};

/// Output that is accepted at any ratio.
pub const ALLOWANCE: u64 = 64 << 20;

pub struct Budget {
    ratio: u64,
    allowance: Cell<u64>,
    /// Bytes read from the current file, and bytes that all its decoders gave.
    file_taken: Cell<u64>,
    file_given: Cell<u64>,
    progress: Arc<AtomicU64>,
}

impl Budget {
    pub fn new(ratio: u64, progress: Arc<AtomicU64>) -> Rc<Self> {
        Rc::new(Self {
            ratio,
            allowance: Cell::new(ALLOWANCE),
            file_taken: Cell::new(0),
            file_given: Cell::new(0),
            progress,
        })
    }

    /// Starts the account of a file on disk, or of standard input.
    pub fn open_file<R: Read>(self: &Rc<Self>, file: R) -> impl Read + use<R> {
        self.file_taken.set(0);
        self.file_given.set(0);
        let budget = Rc::clone(self);
        Counted::new(file, move |length| budget.take_from_file(length))
    }

    fn take_from_file(&self, length: u64) {
        self.file_taken.set(self.file_taken.get() + length);
        self.progress.fetch_add(length, Ordering::Relaxed);
    }

    /// Notes that the current file is an archive of this size, which is read in place.
    pub fn take_whole_file(&self, size: u64) {
        self.take_from_file(size.saturating_sub(self.file_taken.get()));
    }

    /// Fails if a decoder that is known to give this much would pass the budget.
    pub fn foresee(&self, format: &str, taken: u64, given: u64) -> io::Result<()> {
        if self.excess(taken, given) > self.allowance.get() {
            Err(self.bomb(format))
        } else {
            Ok(())
        }
    }

    fn bomb(&self, format: &str) -> io::Error {
        explained(format!(
            "the {format} data grows more than {} times when decompressed; if it is not a \
             decompression bomb, raise --max-decompression-ratio",
            self.ratio
        ))
    }

    fn excess(&self, taken: u64, given: u64) -> u64 {
        given.saturating_sub(taken.saturating_mul(self.ratio))
    }
}

/// Reports the length of each read.
pub struct Counted<R, F> {
    inner: R,
    count: F,
}

impl<R: Read, F: FnMut(u64)> Counted<R, F> {
    pub fn new(inner: R, count: F) -> Self {
        Self { inner, count }
    }
}

impl<R: Read, F: FnMut(u64)> Read for Counted<R, F> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let length = self.inner.read(buffer)?;
        (self.count)(length as u64);
        Ok(length)
    }
}

/// The account of one decoder.
pub struct Meter {
    format: &'static str,
    budget: Rc<Budget>,
    /// Counts the decoder's input.
    taken: Rc<Cell<u64>>,
    given: u64,
}

/// A decoder that fails once it passes the budget, and whose errors name its format.
pub struct Metered<R, M> {
    decoder: R,
    meter: M,
}

impl Meter {
    pub fn new(format: &'static str, taken: Rc<Cell<u64>>, budget: &Rc<Budget>) -> Self {
        Self { format, budget: Rc::clone(budget), taken, given: 0 }
    }

    pub fn around<R>(self, decoder: R) -> Metered<R, Self> {
        Metered { decoder, meter: self }
    }

    /// As `around`, for one of several parts of the decoder's output.
    pub fn lend<R>(&mut self, decoder: R) -> Metered<R, &mut Self> {
        Metered { decoder, meter: self }
    }

    fn excess(&self) -> u64 {
        self.budget.excess(self.taken.get(), self.given)
    }
}

impl<R: Read, M: BorrowMut<Meter>> Read for Metered<R, M> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let meter = self.meter.borrow_mut();
        let length = self.decoder.read(buffer).map_err(|error| damaged(meter.format, error))?;
        meter.given += length as u64;
        let budget = &meter.budget;
        budget.file_given.set(budget.file_given.get() + length as u64);
        if meter.excess() > budget.allowance.get()
            || budget.excess(budget.file_taken.get(), budget.file_given.get()) > ALLOWANCE
        {
            return Err(budget.bomb(meter.format));
        }
        Ok(length)
    }
}

impl Drop for Meter {
    fn drop(&mut self) {
        self.budget.allowance.set(self.budget.allowance.get().saturating_sub(self.excess()));
    }
}

/// An error that outer layers pass on as it is.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
struct Explained(String);

pub fn explained(message: String) -> io::Error {
    io::Error::other(Explained(message))
}

pub fn uncopied(error: io::Error) -> io::Error {
    explained(format!("cannot write a temporary copy: {error}"))
}

/// Says what a decoder's error means, unless it came from the layer below.
pub fn damaged(format: &str, error: io::Error) -> io::Error {
    if error.raw_os_error().is_some() || error.get_ref().is_some_and(|e| e.is::<Explained>()) {
        error
    } else if error.kind() == io::ErrorKind::UnexpectedEof {
        io::Error::new(error.kind(), Explained(format!("the {format} data is truncated")))
    } else if error.kind() == io::ErrorKind::Unsupported {
        explained(format!("this kind of {format} data cannot be read ({error}); unpack it first"))
    } else {
        let cause = crate::names::shown(&error.to_string());
        explained(format!("the {format} data is corrupt or truncated: {cause}"))
    }
}
