//! A file's bytes, with room to look ahead. Among several documents, reading pauses before each XML
//! declaration, since what follows it may be in another encoding.

use std::io::{self, BufRead};

use memchr::memmem;

use super::CHUNK;
use crate::{cursor::is_space, encoding::Signature};

pub(super) struct Input<'a> {
    inner: &'a mut dyn BufRead,
    /// Taken from `inner`, and unread from `at` on.
    ahead: &'a mut Vec<u8>,
    at: usize,
    ended: bool,
    /// What ended `inner`. It waits for the bytes before it to be read.
    failure: Option<io::Error>,
    /// How declarations are written, if reading is to pause before them.
    pub pauses: Option<Signature>,
    /// This many of the next bytes are known to come before any pause.
    clear: usize,
    /// The bytes read so far.
    pub position: u64,
}

impl<'a> Input<'a> {
    pub fn new(inner: &'a mut dyn BufRead, ahead: &'a mut Vec<u8>) -> Self {
        ahead.clear();
        Self {
            inner,
            ahead,
            at: 0,
            ended: false,
            failure: None,
            pauses: None,
            clear: 0,
            position: 0,
        }
    }

    /// The next bytes: at least `wanted`, unless the file ends first.
    pub fn peek(&mut self, wanted: usize) -> &[u8] {
        while self.ahead.len() - self.at < wanted && !self.ended {
            self.ahead.drain(..std::mem::take(&mut self.at));
            let most = if self.pauses.is_some() { CHUNK } else { wanted - self.ahead.len() };
            match self.inner.fill_buf() {
                Ok(bytes) => {
                    let length = bytes.len().min(most);
                    self.ahead.extend_from_slice(&bytes[..length]);
                    self.inner.consume(length);
                    self.ended = length == 0;
                }
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                Err(error) => (self.ended, self.failure) = (true, Some(error)),
            }
        }
        &self.ahead[self.at..]
    }

    pub fn take_failure(&mut self) -> Option<io::Error> {
        self.failure.take()
    }

    /// The next bytes, which are none at a pause and at the end.
    pub fn fill(&mut self) -> io::Result<&[u8]> {
        if let (Some(signature), 0) = (self.pauses, self.clear) {
            self.clear = self.before_declaration(signature);
        }
        if self.at < self.ahead.len() {
            let unread = &self.ahead[self.at..];
            return Ok(if self.pauses.is_some() { &unread[..self.clear] } else { unread });
        }
        match self.failure.take() {
            Some(error) => Err(error),
            None if self.ended => Ok(&[]),
            None => self.inner.fill_buf(),
        }
    }

    /// Moves past bytes that `peek` or `fill` has given.
    pub fn consume(&mut self, length: usize) {
        self.position += length as u64;
        if self.at < self.ahead.len() {
            self.at += length;
            self.clear = self.clear.saturating_sub(length);
        } else {
            self.inner.consume(length);
        }
    }

    /// Tells a pause from the end, after `fill` has given nothing.
    pub fn is_paused(&self) -> bool {
        self.at < self.ahead.len()
    }

    /// Lets reading go on past the declaration that it has paused at.
    pub fn resume(&mut self) {
        // Far enough to be past its start, with or without a byte-order mark.
        self.clear = "<?xml".len().min(self.ahead.len() - self.at);
    }

    fn before_declaration(&mut self, signature: Signature) -> usize {
        let (mark, opening) = signature.declaration_start();
        let longest = mark.len() + opening.len() + signature.width();
        self.peek(longest + 1);
        let bytes = &self.ahead[self.at..];
        let is_spaced = |index: &usize| {
            let next = signature.characters(&bytes[index + opening.len()..]).next();
            next.and_then(|next| u8::try_from(next).ok()).is_some_and(is_space)
        };
        match memmem::find_iter(bytes, opening).find(is_spaced) {
            Some(index) if bytes[..index].ends_with(mark) => index - mark.len(),
            Some(index) => index,
            None if self.ended => bytes.len(),
            None => bytes.len() - longest,
        }
    }
}
