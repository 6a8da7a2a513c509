//! What a program's thread asks of the coordinator: pages, documents by name, and work on the nodes.

use std::{cell::RefCell, sync::Arc};

use kakera_block::{BlockId, Layout, Position, page::Page};
use kakera_execute::exchange::{Cluster, Documents, Host, Replies, Reply, Scatter, SourceId};
use kakera_fragment_node::driver::engine_status;
use kakera_guide::FragmentId;
use kakera_model::{Error, Result, Text};
use kakera_proto::node::PageAddress;
use tokio::{runtime::Handle, sync::mpsc};
use tonic::Status;

use super::{
    pages,
    scatter::Scattered,
    session::{Session, document_uri},
    worker::Event,
};

pub(super) struct Coordinator {
    pub session: Arc<Session>,
    runtime: Handle,
    events: mpsc::Sender<Event>,
    /// Why the evaluation was told to stop.
    failure: RefCell<Option<Status>>,
}

struct Waiting<'a>(&'a Coordinator, Scattered);

impl Coordinator {
    pub fn new(session: Arc<Session>, runtime: Handle, events: mpsc::Sender<Event>) -> Self {
        Self { session, runtime, events, failure: RefCell::default() }
    }

    /// Waits until the client wants more.
    pub fn tell(&self, event: Event) -> Result<()> {
        self.events.blocking_send(event).map_err(|_| Error::stopped())
    }

    pub fn take_failure(&self) -> Option<Status> {
        self.failure.take()
    }

    /// Keeps a failure for the client, and stops the evaluation.
    pub fn kept<T>(&self, outcome: std::result::Result<T, Status>) -> Result<T> {
        outcome.map_err(|status| {
            self.failure.borrow_mut().get_or_insert(status);
            Error::stopped()
        })
    }

    /// Blocks this thread until the work is done, or the client has gone.
    pub fn wait<T>(&self, work: impl Future<Output = std::result::Result<T, Status>>) -> Result<T> {
        self.runtime.block_on(async {
            tokio::select! {
                outcome = work => self.kept(outcome),
                () = self.events.closed() => Err(Error::stopped()),
            }
        })
    }

    /// `COLLECTION/REST`, with or without a leading slash.
    fn qualified<'a>(&self, name: &'a str) -> Result<Option<(SourceId, &'a str)>> {
        let name = name.strip_prefix('/').unwrap_or(name);
        let (collection, rest) = name.split_once('/').unwrap_or((name, ""));
        Ok(self.kept(self.session.open(collection))?.map(|(source, _)| (source, rest)))
    }
}

impl Host for Coordinator {
    fn layout(&self, source: SourceId) -> Result<Arc<Layout>> {
        Ok(self.kept(self.session.source(source))?.layout.clone())
    }

    fn page(
        &self,
        source: SourceId,
        fragment: FragmentId,
        block: BlockId,
        number: u32,
    ) -> Result<Page> {
        let (session, address) = (&self.session, PageAddress { fragment, block, number });
        session.note_fragment(source, fragment);
        if let Some(local) = &session.shared.config.local_pages {
            let (page, bytes) = self.kept(local.page(block, number).map_err(engine_status))?;
            session.count(|stats| stats.read_bytes += bytes);
            return Ok(page);
        }
        if let Some(page) = session.programs.pages.get(address) {
            return Ok(page);
        }
        let stored = self.wait(pages::fetch(session, source, address))?;
        self.kept(session.programs.pages.decode(address, &stored))
    }

    fn document_uri(&self, source: SourceId, start: Position) -> Result<Option<Text>> {
        let snapshot = self.kept(self.session.source(source))?;
        let found = snapshot.layout.document_at(start);
        Ok(found.map(|(name, _)| document_uri(source, &snapshot, name).into()))
    }

    fn cluster(&self) -> Option<&dyn Cluster> {
        Some(self)
    }
}

impl Cluster for Coordinator {
    fn find_document(&self, name: &str) -> Result<Option<(SourceId, usize)>> {
        if let Some(ordinal) = self.session.snapshot.ordinal(name) {
            return Ok(Some((0, ordinal)));
        } else if !name.contains('/') {
            return Ok(None);
        }
        let Some((source, name)) = self.qualified(name)? else { return Ok(None) };
        Ok(self.kept(self.session.source(source))?.ordinal(name).map(|ordinal| (source, ordinal)))
    }

    fn find_collection(&self, name: &str) -> Result<Option<(SourceId, Documents)>> {
        let Some((source, pattern)) = self.qualified(name)? else { return Ok(None) };
        if pattern.is_empty() {
            return Ok(Some((source, Documents::All)));
        }
        let ordinals = self.kept(self.session.source(source))?.layout.select(pattern);
        let ordinals = ordinals.map_err(|cause| Error::new("FODC0004", cause))?;
        Ok(Some((source, Documents::These(ordinals))))
    }

    fn scatter(&self, work: Scatter) -> Result<Box<dyn Replies + '_>> {
        Ok(Box::new(Waiting(self, self.kept(Scattered::new(&self.session, work))?)))
    }
}

impl Replies for Waiting<'_> {
    fn next(&mut self) -> Result<Reply> {
        self.0.wait(self.1.next())
    }
}
