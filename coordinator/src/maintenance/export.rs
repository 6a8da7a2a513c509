//! `Export`: gives documents back as the files that they were, a segment at a time.

use std::{mem, sync::Arc};

use bytes::{Buf, Bytes};
use futures::{StreamExt, stream};
use kakera_block::{Layout, Node, offset_of, rank_of};
use kakera_proto::v1::ExportResponse;
use tonic::Status;

use super::{Replies, Sender, replies};
use crate::{
    Shared,
    api::collection::runs,
    blocking,
    catalog::Snapshot,
    write::{rewrite, store::at_once},
};

/// Well under the 4 MiB that gRPC clients accept by default, with room for the files' ends.
const DATA_BYTES: usize = 512 << 10;

/// An empty `pattern` stands for every document.
pub(crate) fn export(
    shared: Arc<Shared>,
    snapshot: Arc<Snapshot>,
    pattern: String,
) -> Replies<ExportResponse> {
    replies(|sender| run(shared, snapshot, pattern, sender))
}

async fn run(
    shared: Arc<Shared>,
    snapshot: Arc<Snapshot>,
    pattern: String,
    sender: Sender<ExportResponse>,
) -> Result<(), Status> {
    let chosen = snapshot.clone();
    let (documents, names) = blocking(move || choose(&chosen, &pattern)).await?;
    for names in runs(names) {
        sender.send(ExportResponse { names, ..Default::default() }).await?;
    }
    let spanned = |document: &Node| rank_of(document.start)..=rank_of(document.end);
    let mut ranks: Vec<_> = documents.iter().flat_map(spanned).collect();
    ranks.dedup();
    let (layout, together) = (snapshot.layout.clone(), at_once(ranks.len()));
    let mut segments = stream::iter(ranks)
        .map(move |rank| read(shared.clone(), snapshot.clone(), rank))
        .buffered(together)
        .boxed();
    let mut out = Out { sender, data: Vec::new(), ends: Vec::new(), escaper: None };
    while let Some((rank, text)) = segments.next().await.transpose()? {
        let first = documents.partition_point(|document| rank_of(document.end) < rank);
        let after = documents.partition_point(|document| rank_of(document.start) <= rank);
        for document in &documents[first..after] {
            out.write_part(&layout, document, rank, &text).await?;
        }
    }
    out.flush().await
}

fn choose(snapshot: &Snapshot, pattern: &str) -> Result<(Vec<Node>, Vec<String>), Status> {
    let (layout, ordinals) = (&snapshot.layout, snapshot.select_or_all(pattern)?);
    let describe = |ordinal| {
        let node = layout.document(ordinal)?;
        Some((node, layout.document_at(node.start)?.0.to_owned()))
    };
    let described: Option<_> = ordinals.into_iter().map(describe).collect();
    described
        .ok_or_else(|| Status::data_loss(format!("{} lacks a document's record", snapshot.name)))
}

async fn read(
    shared: Arc<Shared>,
    snapshot: Arc<Snapshot>,
    rank: usize,
) -> Result<(usize, Bytes), Status> {
    let pages = rewrite::fetch(&shared, &snapshot, rank).await?;
    blocking(move || Ok((rank, rewrite::join_text(&snapshot, rank, &pages)?.into()))).await
}

/// Gathers the files' bytes into messages.
struct Out {
    sender: Sender<ExportResponse>,
    data: Vec<u8>,
    ends: Vec<u32>,
    /// Set while the document is XML 1.1.
    escaper: Option<Escaper>,
}

impl Out {
    /// Writes as much of a document's file as comes from one segment's text.
    async fn write_part(
        &mut self,
        layout: &Layout,
        document: &Node,
        rank: usize,
        text: &[u8],
    ) -> Result<(), Status> {
        let mut range = 0..text.len();
        if rank_of(document.start) == rank {
            let record = layout.record_at(document.start);
            let prolog = record.map_or(&[][..], |(record, _)| &record.prolog);
            self.escaper = prolog.starts_with(b"<?xml version=\"1.1\"").then(Escaper::default);
            self.write(prolog).await?;
            // A document node's one byte is not XML.
            range.start = offset_of(document.start) as usize + 1;
        }
        let ends_here = rank_of(document.end) == rank;
        if ends_here {
            range.end = offset_of(document.end) as usize;
        }
        let misfit = || Status::data_loss(format!("a document does not fit segment {rank}"));
        let content = text.get(range).ok_or_else(misfit)?;
        let escaped = self.escaper.as_mut().map(|escaper| escaper.escape(content));
        self.write(escaped.as_deref().unwrap_or(content)).await?;
        if ends_here {
            self.write(b"\n").await?;
            self.ends.push(self.data.len() as u32);
        }
        Ok(())
    }

    /// The last byte stays in the message that is being filled.
    async fn write(&mut self, mut bytes: &[u8]) -> Result<(), Status> {
        while !bytes.is_empty() {
            if self.data.len() == DATA_BYTES {
                self.flush().await?;
            }
            let length = bytes.len().min(DATA_BYTES - self.data.len());
            self.data.extend_from_slice(&bytes[..length]);
            bytes.advance(length);
        }
        Ok(())
    }

    async fn flush(&mut self) -> Result<(), Status> {
        let data = mem::replace(&mut self.data, Vec::with_capacity(DATA_BYTES)).into();
        let ends = mem::take(&mut self.ends);
        self.sender.send(ExportResponse { names: Vec::new(), data, ends }).await
    }
}

/// Writes as references the characters that XML 1.1 forbids, or reads as line ends, when they
/// stand bare. They are stored bare, as XML 1.0 allows.
#[derive(Default)]
struct Escaper {
    /// The start of what may be such a character, since a segment can end inside one.
    held: Vec<u8>,
}

impl Escaper {
    fn escape(&mut self, text: &[u8]) -> Vec<u8> {
        let text = [&mem::take(&mut self.held)[..], text].concat();
        let (mut out, mut rest) = (Vec::with_capacity(text.len()), &text[..]);
        loop {
            let (code, length) = match *rest {
                [] | [0xc2] | [0xe2] | [0xe2, 0x80] => break,
                [0x7f, ..] => (0x7f, 1),
                [0xc2, code @ 0x80..=0x9f, ..] => (u32::from(code), 2),
                [0xe2, 0x80, 0xa8, ..] => (0x2028, 3),
                [byte, ..] => {
                    out.push(byte);
                    rest.advance(1);
                    continue;
                }
            };
            out.extend_from_slice(format!("&#{code};").as_bytes());
            rest.advance(length);
        }
        self.held = rest.to_vec();
        out
    }
}

#[test]
fn xml_1_1_is_escaped_wherever_a_segment_ends() {
    let text = "<a>\u{7f}\u{85}\u{a0}\u{2028}\u{2029}</a>".as_bytes();
    for cut in 0..text.len() {
        let mut escaper = Escaper::default();
        let out = [escaper.escape(&text[..cut]), escaper.escape(&text[cut..])].concat();
        assert_eq!(str::from_utf8(&out), Ok("<a>&#127;&#133;\u{a0}&#8232;\u{2029}</a>"));
    }
}
