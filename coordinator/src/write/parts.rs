//! A load's parts as a blocking thread sees them: one after another, or as a document's bytes.

use std::{
    collections::VecDeque,
    io::{self, BufRead, Read},
    sync::mpsc::Sender,
};

use bytes::{Buf, Bytes};
use kakera_proto::v1::{LoadPart, LoadRequest, Resource, load_part::Kind};
use tokio::sync::mpsc::Receiver;
use tonic::Status;

use super::ledger::Ledger;

/// External DTDs, entities and included files stay in memory for the whole load.
const RESOURCE_BYTES: usize = 128 << 20;
/// What a resource costs beside its location and its bytes.
const RESOURCE_OVERHEAD: usize = 128;

/// Takes the locations and bytes of resources.
type Resources = Sender<(String, Vec<u8>)>;

pub(super) struct Parts {
    resource_bytes: usize,
    messages: Receiver<LoadRequest>,
    pending: VecDeque<LoadPart>,
    /// What the messages so far have had beside their parts.
    pub ledger: Ledger,
}

/// The current document's bytes.
pub(super) struct Document<'a> {
    parts: &'a mut Parts,
    /// Without it, a resource ends the document.
    resources: Option<&'a Resources>,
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
    pub fn new(first: LoadRequest, messages: Receiver<LoadRequest>) -> Self {
        let mut ledger = Ledger::default();
        Self { resource_bytes: 0, messages, pending: ledger.note(first).into(), ledger }
    }

    pub fn next(&mut self) -> Result<Kind, Status> {
        loop {
            if let Some(part) = self.pending.pop_front() {
                let unknown = || Status::invalid_argument("a part of the load is of no known kind");
                return part.kind.ok_or_else(unknown);
            }
            let ended = || Status::aborted("the load ended without `commit`; nothing was changed");
            let message = self.messages.blocking_recv().ok_or_else(ended)?;
            self.pending = self.ledger.note(message).into();
        }
    }

    fn put_back(&mut self, kind: Kind) {
        self.pending.push_front(LoadPart { kind: Some(kind) });
    }

    /// The location and all the bytes of the resource whose first part has been taken.
    pub fn resource(&mut self, first: Resource) -> Result<(String, Vec<u8>), Status> {
        let Resource { location, mut data } = first;
        let mut bytes = Vec::new();
        self.resource_bytes += location.len() + RESOURCE_OVERHEAD;
        loop {
            self.resource_bytes += data.len();
            if self.resource_bytes > RESOURCE_BYTES {
                return Err(Status::resource_exhausted(format!(
                    "{location:?}: the external DTDs, entities and included files of one load may \
                     take at most {} MiB",
                    RESOURCE_BYTES >> 20
                )));
            }
            bytes.extend_from_slice(&data);
            match self.next()? {
                Kind::Resource(next) if next.location == location => data = next.data,
                other => break self.put_back(other),
            }
        }
        Ok((location, bytes))
    }

    pub fn document<'a>(&'a mut self, resources: Option<&'a Resources>) -> Document<'a> {
        Document { parts: self, resources, data: Bytes::new(), end: None }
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
            Ok(Kind::Resource(first)) if let Some(resources) = self.resources => {
                match self.parts.resource(first) {
                    // The parser outlives the document.
                    Ok(resource) => drop(resources.send(resource)),
                    Err(status) => self.end = Some(End::Broken(status)),
                }
            }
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
