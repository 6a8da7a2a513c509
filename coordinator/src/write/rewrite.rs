//! Finds the stored segments that a removal touches, and reads them back from the nodes.

use std::collections::{HashMap, HashSet};

use bytes::Bytes;
use futures::future::try_join_all;
use kakera_block::{BlockId, BlockRecord, Damaged, RawSegment, SegmentRecord};
use kakera_proto::node::{Page, ReadRequest};
use kakera_transport::pages::Joiner;
use tonic::{Code, Status};

use crate::{
    Shared,
    catalog::Snapshot,
    placement::{nodes::NodeHandle, replicas::read_any},
};

/// By block and page number.
pub(crate) type Pages = HashMap<(BlockId, u32), Bytes>;

/// The rank of each segment that holds part of a removed document, and whether the document that
/// reaches into it from the segment before is to stay.
pub(crate) fn touched(
    segments: &[SegmentRecord],
    removed: &HashSet<String>,
) -> impl Iterator<Item = (usize, bool)> {
    let mut last_goes = false;
    segments.iter().enumerate().filter_map(move |(rank, segment)| {
        let inherited_goes = last_goes && segment.inherited.is_some();
        let mut any_goes = inherited_goes;
        for document in &segment.documents {
            last_goes = removed.contains(&document.name);
            any_goes |= last_goes;
        }
        any_goes.then_some((rank, !inherited_goes))
    })
}

pub(crate) async fn fetch(shared: &Shared, base: &Snapshot, rank: usize) -> Result<Pages, Status> {
    let pages =
        read_blocks(shared, base, base.layout.segments()[rank].blocks.iter(), false).await?;
    Ok(pages.into_iter().map(|page| ((page.block, page.number), page.data)).collect())
}

/// Each from any of its copies.
pub(crate) async fn read_blocks(
    shared: &Shared,
    base: &Snapshot,
    blocks: impl Iterator<Item = &BlockRecord>,
    heads_only: bool,
) -> Result<Vec<Page>, Status> {
    let mut by_nodes = HashMap::<&[u64], Vec<BlockRecord>>::new();
    blocks.for_each(|block| by_nodes.entry(base.holders(block.fragment)).or_default().push(*block));
    let mut reads = Vec::new();
    for (nodes, blocks) in &by_nodes {
        reads.push(read_any(shared, nodes, blocks, heads_only));
    }
    Ok(try_join_all(reads).await?.concat())
}

pub(crate) fn join(base: &Snapshot, rank: usize, pages: &Pages) -> Result<RawSegment, Status> {
    let stored = |block, number| pages.get(&(block, number)).map(|page| &page[..]);
    kakera_block::join(&base.layout.segments()[rank], base.layout.guide(), stored)
        .map_err(|error| damaged(base, rank, &error))
}

pub(crate) fn join_text(base: &Snapshot, rank: usize, pages: &Pages) -> Result<Vec<u8>, Status> {
    let stored = |block, number| pages.get(&(block, number)).map(|page| &page[..]);
    kakera_block::join_text(&base.layout.segments()[rank], stored)
        .map_err(|error| damaged(base, rank, &error))
}

fn damaged(base: &Snapshot, rank: usize, error: &Damaged) -> Status {
    Status::data_loss(format!("segment {rank} of {} is damaged: {error}", base.name))
}

/// Waits for the node only if it does not answer where it last did, which saves a call.
pub(crate) async fn read(
    shared: &Shared,
    node: u64,
    blocks: Vec<BlockId>,
    heads_only: bool,
) -> Result<Vec<Page>, Status> {
    if let Ok(known) = shared.nodes.get(node).await {
        match read_from(shared, &known, blocks.clone(), heads_only).await {
            Err(status) if status.code() == Code::Unavailable => {}
            pages => return pages,
        }
    }
    read_from(shared, &shared.nodes.reach(node).await?, blocks, heads_only).await
}

async fn read_from(
    shared: &Shared,
    node: &NodeHandle,
    blocks: Vec<BlockId>,
    heads_only: bool,
) -> Result<Vec<Page>, Status> {
    let failure = |status| shared.nodes.failure(node, status);
    let (mut client, target) = shared.nodes.storage(node);
    let reply = client.read(ReadRequest { target, blocks, heads_only }).await;
    let mut messages = reply.map_err(failure)?.into_inner();
    let (mut joiner, mut pages) = (Joiner::default(), Vec::new());
    while let Some(message) = messages.message().await.map_err(failure)? {
        pages.extend(message.pages.into_iter().filter_map(|page| joiner.push(page)));
    }
    Ok(pages)
}
