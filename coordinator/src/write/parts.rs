//! A load's parts as a blocking thread sees them: one after another, or as a document's bytes.

use std::{
    collections::VecDeque,
    io::{self, BufRead, Read},
};

use bytes::{Buf, Bytes};
use kakera_proto::v1::{LoadPart, load_part::Kind};
use tokio::sync::mpsc::Receiver;
use tonic::Status;

pub(super) struct Parts {
    messages: Receiver<Vec<LoadPart>>,
    pending: VecDeque<LoadPart>,
}

/// The current document's bytes.
pub(super) struct Document<'a> {
    parts: &'a mut Parts,
    data: Bytes,
    /// Set once the last byte has come: how the document ended.
    end: Option<End>,
}

enum End {
    Whole,
    Unreadable(String),
    Broken(Status),
}

impl Parts {
    pub fn new(first: Vec<LoadPart>, messages: Receiver<Vec<LoadPart>>) -> Self {
        Self { messages, pending: first.into() }
    }

    pub fn next(&mut self) -> Result<Kind, Status> {
        loop {
            if let Some(part) = self.pending.pop_front() {
                let unknown = || Status::invalid_argument("a part of the load is of no known kind");
                return part.kind.ok_or_else(unknown);
            }
            let ended = || Status::aborted("the load ended without `commit`; nothing was changed");
            self.pending = self.messages.blocking_recv().ok_or_else(ended)?.into();
        }
    }

    pub fn put_back(&mut self, kind: Kind) {
        self.pending.push_front(LoadPart { kind: Some(kind) });
    }

    pub fn document(&mut self) -> Document<'_> {
        Document { parts: self, data: Bytes::new(), end: None }
    }
}

impl Document<'_> {
    /// Fails if the stream did, which is no fault of the document.
    pub fn check_stream(&self) -> Result<(), Status> {
        match &self.end {
            Some(End::Broken(status)) => Err(status.clone()),
            _ => Ok(()),
        }
    }

    /// Discards the bytes that were not read.
    pub fn skip_rest(&mut self) -> Result<(), Status> {
        while self.end.is_none() {
            self.receive();
        }
        self.check_stream()
    }

    /// Why the client could not send all of it, if it has said so.
    pub fn unreadable(&self) -> Option<&str> {
        match &self.end {
            Some(End::Unreadable(reason)) => Some(reason),
            _ => None,
        }
    }

    fn receive(&mut self) {
        match self.parts.next() {
            Ok(Kind::Data(data)) => self.data = data,
            Ok(Kind::Unreadable(reason)) => self.end = Some(End::Unreadable(reason)),
            Ok(other) => {
                self.parts.put_back(other);
                self.end = Some(End::Whole);
            }
            Err(status) => self.end = Some(End::Broken(status)),
        }
    }
}

impl BufRead for Document<'_> {
    #[inline]
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        while self.data.is_empty() {
            match &self.end {
                None => self.receive(),
                Some(End::Whole) => break,
                Some(End::Unreadable(reason)) => return Err(io::Error::other(reason.clone())),
                Some(End::Broken(status)) => return Err(io::Error::other(status.clone())),
            }
        }
        Ok(&self.data)
    }

    #[inline]
    fn consume(&mut self, amount: usize) {
        self.data.advance(amount);
    }
}

impl Read for Document<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let amount = self.fill_buf()?.read(buffer)?;
        self.consume(amount);
        Ok(amount)
    }
}
