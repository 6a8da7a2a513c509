//! `Backup`: writes snapshots out as XML, a segment at a time.

use std::{mem, ops::Range, sync::Arc};

use bytes::Bytes;
use futures::{StreamExt, stream};
use kakera_block::{Layout, RawNode, RawSegment};
use kakera_guide::{Kind, PathId, ROOT};
use kakera_proto::v1::{BackupResponse, CollectionInfo, backup_response};
use tonic::{Code, Status};

use super::{
    Sender,
    format::{self, Entry, Frame, Packed, Text, Writer},
};
use crate::{
    Shared,
    api::stored,
    blocking,
    catalog::{Catalog, Snapshot},
    write::{rewrite, store::at_once},
};

/// About the size of a frame of paths, and the most in one message.
const PIECE_BYTES: usize = 1 << 20;
/// A segment takes one frame, unless its documents' prologs make it larger than this.
const SEGMENT_FRAME_BYTES: usize = 8 << 20;

pub(super) async fn backup(
    shared: Arc<Shared>,
    name: String,
    sender: Sender<BackupResponse>,
) -> Result<(), Status> {
    let catalog = shared.catalog.clone();
    let snapshots = blocking(move || snapshots(&catalog, &name)).await?;
    let (writer, header) = Writer::start();
    let mut out = Out { sender, writer };
    out.send_data(header).await?;
    for (info, snapshot) in snapshots {
        out.send(backup_response::Kind::Collection(info)).await?;
        collection(&shared, snapshot, &mut out).await?;
    }
    let mut end = Frame::default();
    end.push(Entry::End(()));
    out.write(end.pack()?).await
}

/// One collection or, for an empty name, all, as they were at one moment. Blocks.
fn snapshots(
    catalog: &Catalog,
    name: &str,
) -> Result<Vec<(CollectionInfo, Arc<Snapshot>)>, Status> {
    let list = || {
        let wanted = |info: &CollectionInfo| name.is_empty() || info.name == name;
        catalog.list().into_iter().filter(wanted).collect::<Vec<_>>()
    };
    // Only the first pass reads the disk. The others are much quicker than a commit.
    loop {
        if !name.is_empty() {
            catalog.snapshot(name)?;
        }
        let infos = list();
        let snapshots = infos.iter().map(|info| catalog.snapshot(&info.name));
        match snapshots.collect::<Result<Vec<_>, _>>() {
            Ok(snapshots) if list() == infos && (name.is_empty() || !infos.is_empty()) => {
                return Ok(infos.into_iter().zip(snapshots).collect());
            }
            Err(status) if status.code() != Code::NotFound => return Err(status),
            _ => {}
        }
    }
}

struct Out {
    sender: Sender<BackupResponse>,
    writer: Writer,
}

impl Out {
    async fn write(&mut self, frame: Packed) -> Result<(), Status> {
        let bytes = self.writer.write(frame);
        self.send_data(bytes).await
    }

    async fn send_data(&self, mut bytes: Bytes) -> Result<(), Status> {
        while !bytes.is_empty() {
            let piece = bytes.split_to(bytes.len().min(PIECE_BYTES));
            self.send(backup_response::Kind::Data(piece)).await?;
        }
        Ok(())
    }

    async fn send(&self, kind: backup_response::Kind) -> Result<(), Status> {
        self.sender.send(BackupResponse { kind: Some(kind) }).await
    }
}

async fn collection(
    shared: &Arc<Shared>,
    snapshot: Arc<Snapshot>,
    out: &mut Out,
) -> Result<(), Status> {
    let (catalog, described) = (shared.catalog.clone(), snapshot.clone());
    for frame in blocking(move || preface(&catalog, &described)).await? {
        out.write(frame).await?;
    }
    let (shared, ranks) = (shared.clone(), 0..snapshot.layout.segments().len());
    let (mut seen, together) = (Seen::default(), at_once(ranks.len()));
    let mut frames = stream::iter(ranks)
        .map(move |rank| read(shared.clone(), snapshot.clone(), rank))
        .buffered(together)
        .map(move |read| {
            let entries = read.map(|(entries, more)| seen.place(entries, more));
            blocking(move || pack(entries?, SEGMENT_FRAME_BYTES))
        })
        .buffered(together)
        .boxed();
    while let Some(packed) = frames.next().await.transpose()? {
        for frame in packed {
            out.write(frame).await?;
        }
    }
    Ok(())
}

/// All that comes before a collection's documents.
fn preface(catalog: &Catalog, snapshot: &Snapshot) -> Result<Vec<Packed>, Status> {
    let (guide, fragments) = (snapshot.layout.guide(), snapshot.placement.len().max(1) as u32);
    let (name, text_index) = (snapshot.name.clone(), guide.has_text_index);
    let paths = (0..guide.size() as PathId).map(|path| {
        let label = guide.label(path);
        Entry::Path(format::Path {
            parent: guide.parent(path).unwrap_or(ROOT),
            kind: guide.kind(path) as u32,
            uri: label.uri.into(),
            local: label.local.into(),
            prefix: label.prefix.into(),
            // A path with no nodes may name a fragment that is gone.
            fragment: guide.fragment(path).min(fragments - 1),
        })
    });
    let entries = [Entry::Collection(format::Collection { name, fragments, text_index })]
        .into_iter()
        .chain(snapshot.workload.iter().cloned().map(Entry::Query))
        .chain(snapshot.schemas.iter().cloned().map(Entry::Schema))
        .chain(stored::all(catalog, &snapshot.name)?.into_iter().map(Box::new).map(Entry::Stored))
        .chain(paths);
    pack(entries, PIECE_BYTES)
}

/// Starts a new frame whenever one has `bytes`.
fn pack(entries: impl IntoIterator<Item = Entry>, bytes: usize) -> Result<Vec<Packed>, Status> {
    let (mut frames, mut frame) = (Vec::new(), Frame::default());
    for entry in entries {
        if frame.size() >= bytes {
            frames.push(mem::take(&mut frame).pack()?);
        }
        frame.push(entry);
    }
    frames.push(frame.pack()?);
    Ok(frames)
}

/// How many of the things that a [`Text`] numbers have gone by.
#[derive(Default)]
struct Seen {
    attributes: u64,
    line_ends: u64,
}

impl Seen {
    /// Renumbers a segment's entries to follow those before.
    fn place(&mut self, mut entries: Vec<Entry>, more: Self) -> Vec<Entry> {
        for entry in &mut entries {
            if let Entry::Text(Text { ids, returns, .. }) = entry {
                ids.iter_mut().for_each(|number| *number += self.attributes);
                returns.iter_mut().for_each(|number| *number += self.line_ends);
            }
        }
        self.attributes += more.attributes;
        self.line_ends += more.line_ends;
        entries
    }
}

async fn read(
    shared: Arc<Shared>,
    snapshot: Arc<Snapshot>,
    rank: usize,
) -> Result<(Vec<Entry>, Seen), Status> {
    let pages = rewrite::fetch(&shared, &snapshot, rank).await?;
    blocking(move || Ok(entries(&snapshot.layout, rank, &rewrite::join(&snapshot, rank, &pages)?)))
        .await
}

/// A segment's entries, numbered from its own start.
fn entries(layout: &Layout, rank: usize, segment: &RawSegment) -> (Vec<Entry>, Seen) {
    let (guide, record) = (layout.guide(), &layout.segments()[rank]);
    let end = record.closes.first().copied().unwrap_or(record.length);
    let inherited = record.inherited.map(|path| RawNode { path, start: 0, end, tag: 0 });
    let inherited = inherited.filter(|node| guide.kind(node.path) != Kind::Attribute);
    let mut nodes = inherited.iter().chain(segment.nodes()).peekable();
    let mut seen = Seen::default();
    let mut text = |range: Range<u32>| {
        let mut xml = segment.text()[range.start as usize..range.end as usize].to_vec();
        let (mut ids, mut returns) = (Vec::new(), Vec::new());
        while let Some(node) = nodes.next_if(|node| node.start < range.end) {
            match guide.kind(node.path) {
                Kind::Attribute => {
                    ids.extend((node.tag != 0).then_some(seen.attributes));
                    seen.attributes += 1;
                }
                Kind::Comment | Kind::Instruction => {
                    let [start, end] = [node.start, node.end]
                        .map(|at| (at.clamp(range.start, range.end) - range.start) as usize);
                    for byte in xml[start..end].iter_mut().filter(|byte| b"\r\n".contains(byte)) {
                        let is_return = mem::replace(byte, b'\n') == b'\r';
                        returns.extend(is_return.then_some(seen.line_ends));
                        seen.line_ends += 1;
                    }
                }
                _ => {}
            }
        }
        (!xml.is_empty())
            .then(|| Entry::Text(Text { xml: xml.into(), ids, returns, ..Text::default() }))
    };
    let (mut entries, mut start) = (Vec::new(), 0);
    for document in &record.documents {
        entries.extend(text(start..document.start));
        entries.push(Entry::Document(document.name.clone()));
        let (prolog, fingerprint) = (document.prolog.clone(), document.fingerprint);
        if !prolog.is_empty() || fingerprint != 0 {
            entries.push(Entry::Text(Text { prolog, fingerprint, ..Text::default() }));
        }
        // A document node's one byte is not XML.
        start = document.start + 1;
    }
    entries.extend(text(start..record.length));
    (entries, seen)
}
