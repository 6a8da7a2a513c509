//! A stream whose start can be looked at any number of times before it is read.

use std::io::{self, BufRead, Read};

/// Looking further than this finds the end of the stream. It bounds the memory that a prolog takes.
const MOST_KEPT: usize = 64 << 20;
const STEP: usize = 8 << 10;

pub struct Replay<'a> {
    inner: Box<dyn Read + 'a>,
    kept: Vec<u8>,
    replayed: usize,
    ended: bool,
    /// Met while looking ahead, and held back until reading gets there.
    failure: Option<io::Error>,
}

impl<'a> Replay<'a> {
    pub fn new(inner: impl Read + 'a) -> Self {
        Self { inner: Box::new(inner), kept: Vec::new(), replayed: 0, ended: false, failure: None }
    }

    /// The first few kilobytes, or all that there is.
    pub fn head(&mut self) -> &[u8] {
        if self.kept.is_empty() {
            self.extend();
        }
        &self.kept
    }

    /// Whether looking ahead has met an error.
    pub fn failed(&self) -> bool {
        self.failure.is_some()
    }

    /// Reads from the start, without using anything up.
    pub fn look(&mut self) -> Look<'_, 'a> {
        Look { replay: self, position: 0 }
    }

    fn extend(&mut self) {
        if self.ended || self.kept.len() >= MOST_KEPT {
            return;
        }
        self.kept.reserve(STEP);
        match self.inner.by_ref().take(STEP as u64).read_to_end(&mut self.kept) {
            Ok(length) => self.ended = length < STEP,
            Err(error) => (self.ended, self.failure) = (true, Some(error)),
        }
    }
}

impl Read for Replay<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.replayed < self.kept.len() {
            let length = (&self.kept[self.replayed..]).read(buffer)?;
            self.replayed += length;
            if self.replayed == self.kept.len() {
                (self.kept, self.replayed) = (Vec::new(), 0);
            }
            return Ok(length);
        }
        match self.failure.take() {
            Some(error) => Err(error),
            None if self.ended => Ok(0),
            None => loop {
                match self.inner.read(buffer) {
                    Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                    outcome => return outcome,
                }
            },
        }
    }
}

pub struct Look<'r, 'a> {
    replay: &'r mut Replay<'a>,
    position: usize,
}

impl BufRead for Look<'_, '_> {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        if self.position == self.replay.kept.len() {
            self.replay.extend();
        }
        Ok(&self.replay.kept[self.position..])
    }

    fn consume(&mut self, amount: usize) {
        self.position = (self.position + amount).min(self.replay.kept.len());
    }
}

impl Read for Look<'_, '_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let length = self.fill_buf()?.read(buffer)?;
        self.consume(length);
        Ok(length)
    }
}
