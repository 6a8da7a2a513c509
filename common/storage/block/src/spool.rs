//! Uncut segments, kept in a temporary file until the fragment map is known.

use std::{
    io::{self, Read, Seek, SeekFrom, Write},
    sync::{Mutex, PoisonError},
};

use prost::Message;

use crate::{DocumentRecord, RawSegment, Scopes, segment::RawNode};

/// A temporary file, or a buffer in memory.
pub trait Medium: Read + Write + Seek + Send + 'static {}

impl<T: Read + Write + Seek + Send + 'static> Medium for T {}

pub struct Spool {
    file: Mutex<Box<dyn Medium>>,
    entries: Vec<Entry>,
    end: u64,
    buffer: Vec<u8>,
}

/// Where a segment's three parts lie in the file, one after another.
struct Entry {
    at: u64,
    text: usize,
    nodes: usize,
    rest: usize,
    /// These stay in memory, where they share their prologs.
    documents: Vec<DocumentRecord>,
}

#[derive(prost::Message)]
struct Rest {
    #[prost(uint32, optional, tag = "1")]
    inherited: Option<u32>,
    #[prost(uint32, repeated, tag = "2")]
    closes: Vec<u32>,
    #[prost(message, required, tag = "3")]
    scopes: Scopes,
}

const NODE_BYTES: usize = 16;

impl Spool {
    pub(crate) fn new(file: impl Medium) -> Self {
        Self { file: Mutex::new(Box::new(file)), entries: Vec::new(), end: 0, buffer: Vec::new() }
    }

    /// The number of segments.
    pub fn len(&self) -> usize {
        self.entries.len()
    }

    pub fn is_empty(&self) -> bool {
        self.entries.is_empty()
    }

    /// The size of all the segments' text.
    pub fn bytes(&self) -> u64 {
        self.entries.iter().map(|entry| entry.text as u64).sum()
    }

    /// The records of the documents that start in these segments, in order.
    pub fn documents_mut(&mut self) -> impl DoubleEndedIterator<Item = &mut DocumentRecord> {
        self.entries.iter_mut().flat_map(|entry| &mut entry.documents)
    }

    pub(crate) fn push(&mut self, segment: &RawSegment) -> io::Result<()> {
        let nodes = segment.nodes.len() * NODE_BYTES;
        self.buffer.resize(nodes, 0);
        for (slot, node) in self.buffer.as_chunks_mut().0.iter_mut().zip(&segment.nodes) {
            let fields = [node.tag, node.end, node.start, node.path];
            *slot =
                fields.iter().fold(0, |all, &field| all << 32 | u128::from(field)).to_le_bytes();
        }
        let rest = Rest {
            inherited: segment.inherited,
            closes: segment.closes.clone(),
            scopes: segment.scopes.clone(),
        };
        rest.encode(&mut self.buffer)?;
        let file = self.file.get_mut().unwrap_or_else(PoisonError::into_inner);
        file.seek(SeekFrom::Start(self.end))?;
        file.write_all(&segment.text)?;
        file.write_all(&self.buffer)?;
        let (text, rest) = (segment.text.len(), self.buffer.len() - nodes);
        let documents = segment.documents.clone();
        self.entries.push(Entry { at: self.end, text, nodes, rest, documents });
        self.end += (text + nodes + rest) as u64;
        Ok(())
    }

    pub(crate) fn pop(&mut self) -> io::Result<RawSegment> {
        let segment = self.read(self.len().wrapping_sub(1))?;
        self.end = self.entries.pop().map_or(0, |entry| entry.at);
        Ok(segment)
    }

    /// Several threads may read at once.
    pub fn read(&self, index: usize) -> io::Result<RawSegment> {
        let entry = self.entries.get(index).ok_or(io::ErrorKind::UnexpectedEof)?;
        let (mut text, mut tail) = (vec![0; entry.text], vec![0; entry.nodes + entry.rest]);
        {
            let mut file = self.file.lock().unwrap_or_else(PoisonError::into_inner);
            file.seek(SeekFrom::Start(entry.at))?;
            file.read_exact(&mut text)?;
            file.read_exact(&mut tail)?;
        }
        let (nodes, rest) = tail.split_at(entry.nodes);
        let nodes = nodes.as_chunks().0.iter().map(|&bytes| {
            let field = |index: u32| (u128::from_le_bytes(bytes) >> (32 * index)) as u32;
            RawNode { path: field(0), start: field(1), end: field(2), tag: field(3) }
        });
        let Rest { inherited, closes, scopes } = Rest::decode(rest)?;
        let documents = entry.documents.clone();
        Ok(RawSegment { text, nodes: nodes.collect(), inherited, closes, scopes, documents })
    }
}
