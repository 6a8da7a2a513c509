//! Writes a query's items into the chunks that its answer travels in.

use std::cell::RefCell;

use bytes::Bytes;
use kakera_model::{Flow, Item, NodeKind, Receiver, Result};
use kakera_serialize::{ItemWriter, Serializer, write_item};
use serde::{Deserialize, Serialize};

use crate::{Evaluator, Output, evaluator::stop_if};

/// Early chunks are small, so that the first results show at once. Later ones are large, since
/// each message has its price.
const FIRST_CHUNK_BYTES: usize = 16 << 10;
const MOST_CHUNK_BYTES: usize = 384 << 10;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum Format {
    Xml,
    /// Each item's string value.
    Text,
}

/// `data` has a line feed after each item, and `ends` the offset past each of those, in four bytes,
/// little-endian. A chunk may end inside an item.
#[derive(Debug, Clone, Default)]
pub struct Chunk {
    pub data: Bytes,
    pub ends: Bytes,
}

/// It is shared, since the evaluator writes items to it and a `Gather` passes whole chunks on.
pub struct Answer {
    format: Format,
    state: RefCell<State>,
}

struct State {
    data: Vec<u8>,
    ends: Vec<u8>,
    chunk_bytes: usize,
    /// How many more items are wanted.
    wanted: u64,
    /// Bytes to drop, which an earlier attempt has written.
    skipped: u64,
    send: Box<dyn FnMut(Chunk) -> Result<()>>,
}

impl Answer {
    /// `send` may wait until the reader wants more.
    pub fn new(
        format: Format,
        limit: Option<u64>,
        send: impl FnMut(Chunk) -> Result<()> + 'static,
    ) -> Self {
        let state = State {
            data: Vec::new(),
            ends: Vec::new(),
            chunk_bytes: FIRST_CHUNK_BYTES,
            wanted: limit.unwrap_or(u64::MAX),
            skipped: 0,
            send: Box::new(send),
        };
        Self { format, state: RefCell::new(state) }
    }

    pub fn format(&self) -> Format {
        self.format
    }

    /// How many more items are wanted.
    pub fn wanted(&self) -> u64 {
        self.state.borrow().wanted
    }

    /// Writes one item, whose bytes `write` gives in pieces.
    pub fn write(
        &self,
        write: impl FnOnce(&mut dyn FnMut(&[u8]) -> Result<()>) -> Result<()>,
    ) -> Result<Flow> {
        if self.wanted() > 0 {
            write(&mut |bytes| self.state.borrow_mut().push(bytes))?;
            self.state.borrow_mut().end_item()?;
        }
        Ok(stop_if(self.wanted() == 0))
    }

    /// Sends what has been written so far.
    pub fn flush(&self) -> Result<()> {
        self.state.borrow_mut().flush()
    }

    /// What has been written and not yet sent.
    pub fn take_rest(&self) -> Chunk {
        self.state.borrow_mut().take()
    }

    pub(super) fn want(&self, items: u64) {
        self.state.borrow_mut().wanted = items;
    }

    pub(super) fn skip(&self, bytes: u64) {
        self.state.borrow_mut().skipped = bytes;
    }

    /// Sends on as much as is wanted of a chunk that another process wrote.
    pub(super) fn pass_on(&self, mut chunk: Chunk) -> Result<Flow> {
        let mut state = self.state.borrow_mut();
        state.flush()?;
        let count = state.wanted.min(chunk.ends.len() as u64 / 4);
        state.wanted -= count;
        if state.wanted == 0 {
            chunk.ends.truncate(count as usize * 4);
            let end = chunk.ends.last_chunk().map_or(0, |&end| u32::from_le_bytes(end));
            chunk.data.truncate(end as usize);
        }
        if !chunk.data.is_empty() {
            (state.send)(chunk)?;
        }
        Ok(stop_if(state.wanted == 0))
    }
}

impl State {
    #[inline]
    fn push(&mut self, mut bytes: &[u8]) -> Result<()> {
        if self.skipped > 0 {
            let dropped = self.skipped.min(bytes.len() as u64);
            (bytes, self.skipped) = (&bytes[dropped as usize..], self.skipped - dropped);
        }
        while self.data.len() + bytes.len() > MOST_CHUNK_BYTES {
            let (now, later) = bytes.split_at(MOST_CHUNK_BYTES.saturating_sub(self.data.len()));
            self.data.extend_from_slice(now);
            self.flush()?;
            bytes = later;
        }
        self.data.extend_from_slice(bytes);
        Ok(())
    }

    #[inline]
    fn end_item(&mut self) -> Result<()> {
        if self.skipped > 0 {
            self.skipped -= 1;
            return Ok(());
        }
        self.data.push(b'\n');
        self.ends.extend((self.data.len() as u32).to_le_bytes());
        self.wanted -= 1;
        if self.data.len() + self.ends.len() >= self.chunk_bytes { self.flush() } else { Ok(()) }
    }

    fn take(&mut self) -> Chunk {
        let (data, ends) = (std::mem::take(&mut self.data), std::mem::take(&mut self.ends));
        Chunk { data: data.into(), ends: ends.into() }
    }

    fn flush(&mut self) -> Result<()> {
        if self.data.is_empty() {
            return Ok(());
        }
        let chunk = self.take();
        if chunk.data.len() + chunk.ends.len() >= self.chunk_bytes {
            self.chunk_bytes = MOST_CHUNK_BYTES.min(self.chunk_bytes * 2);
            self.data.reserve(self.chunk_bytes + self.chunk_bytes / 8);
        }
        (self.send)(chunk)
    }
}

impl Format {
    pub(super) fn write(self, item: &Item, out: &mut dyn FnMut(&[u8]) -> Result<()>) -> Result<()> {
        match (self, item) {
            (Self::Text, Item::Node(node))
                if matches!(node.kind(), NodeKind::Element | NodeKind::Document) =>
            {
                node.walk(&mut |event| match event {
                    kakera_model::Event::Text(text) => out(text.as_bytes()),
                    _ => Ok(()),
                })
            }
            (Self::Text, Item::Node(node)) => out(node.string_value()?.as_bytes()),
            _ => write_item(item, out),
        }
    }
}

impl Output for &Answer {
    fn item(&mut self, item: &Item) -> Result<Flow> {
        self.write(|out| self.format.write(item, out))
    }

    fn element(
        &mut self,
        build: &mut dyn FnMut(&mut dyn Receiver) -> Result<()>,
    ) -> Result<Option<Flow>> {
        if self.format == Format::Text {
            return Ok(None);
        }
        self.write(|out| write_element(build, out)).map(Some)
    }
}

impl Evaluator<'_> {
    /// Evaluates the main body into one item, written as its `output:` options say.
    pub fn serialize(&self, answer: &Answer) -> Result<()> {
        let write = |out: &mut dyn FnMut(&[u8]) -> Result<()>| {
            let mut serializer = Serializer::new(&self.program.output, out)?;
            self.run(&mut serializer)?;
            serializer.finish()
        };
        answer.write(write).map(drop)
    }
}

impl Output for Serializer<'_> {
    fn item(&mut self, item: &Item) -> Result<Flow> {
        Serializer::item(self, item).map(|()| Flow::Continue)
    }

    fn element(
        &mut self,
        build: &mut dyn FnMut(&mut dyn Receiver) -> Result<()>,
    ) -> Result<Option<Flow>> {
        build(self).map(|()| Some(Flow::Continue))
    }
}

/// Writes a new element as it is built.
pub(super) fn write_element(
    build: &mut dyn FnMut(&mut dyn Receiver) -> Result<()>,
    out: &mut dyn FnMut(&[u8]) -> Result<()>,
) -> Result<()> {
    build(&mut ItemWriter::new(out))
}
