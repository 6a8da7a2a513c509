//! Makes sure that a node has some blocks, by copying from its peers those that it lacks.

use std::sync::Arc;

use kakera_block::{Block, BlockRecord};
use kakera_proto::node::{BlockSize, VerifyRequest};
use tokio::time::sleep;
use tonic::Status;

use super::{Choice, read::are_sound, read_any};
use crate::{Shared, catalog::Snapshot, write::upload::Upload};

/// Each run is verified in one call, and synced once.
const BLOCKS_PER_RUN: usize = 64;

pub(super) enum Failure {
    /// The node cannot take them.
    Target(Status),
    /// No peer can give one. The others were copied.
    Source(Status),
}

/// Returns how many blocks it copied. The snapshot keeps them from being collected meanwhile.
#[tracing::instrument(skip_all, fields(node = shared.nodes.url(node)))]
pub(super) async fn mend(
    shared: &Arc<Shared>,
    snapshot: &Snapshot,
    node: u64,
    blocks: &[BlockRecord],
    deep: bool,
) -> Result<usize, Failure> {
    let work = async {
        let (mut copied, mut lost) = (0, None);
        for run in blocks.chunks(BLOCKS_PER_RUN) {
            let mut upload = Upload::new(shared.clone());
            upload.is_repair = true;
            for block in faulty(shared, node, run, deep).await.map_err(Failure::Target)? {
                match fetch(shared, snapshot, node, block).await {
                    Ok(block) => upload.send(&[node], block).await.map_err(Failure::Target)?,
                    Err(status) => lost = Some(Failure::Source(status)),
                }
                copied += 1;
            }
            upload.finish().await.map_err(Failure::Target)?;
        }
        lost.map_or(Ok(copied), Err)
    };
    let silence = async {
        while shared.nodes.is_up(node) {
            sleep(Choice::GLANCE).await;
        }
    };
    tokio::select! {
        outcome = work => outcome,
        () = silence => Err(Failure::Target(Status::unavailable("the node has stopped answering"))),
    }
}

async fn faulty(
    shared: &Shared,
    node: u64,
    run: &[BlockRecord],
    deep: bool,
) -> Result<Vec<BlockRecord>, Status> {
    let node = shared.nodes.get(node).await?;
    let (mut client, target) = shared.nodes.storage(&node);
    let blocks =
        run.iter().map(|block| BlockSize { block: block.id, pages: block.pages }).collect();
    let reply = client.verify(VerifyRequest { target, blocks, deep }).await;
    let faulty = reply.map_err(|status| shared.nodes.failure(&node, status))?.into_inner().faulty;
    Ok(run.iter().filter(|block| faulty.contains(&block.id)).copied().collect())
}

async fn fetch(
    shared: &Shared,
    snapshot: &Snapshot,
    target: u64,
    block: BlockRecord,
) -> Result<Block, Status> {
    let is_source = |&node: &u64| node != target && shared.nodes.is_up(node);
    let sources: Vec<_> = snapshot.keepers(block.fragment).filter(is_source).collect();
    if sources.is_empty() {
        return Err(Status::unavailable("no other node that has the block is up"));
    }
    let pages = read_any(shared, &sources, &[block], false).await?;
    if !are_sound(&pages, block.pages as usize) {
        return Err(Status::data_loss(format!("every copy of block {:#x} is damaged", block.id)));
    }
    let pages = pages.into_iter().map(|page| page.data.into()).collect();
    Ok(Block { id: block.id, fragment: block.fragment, pages })
}
