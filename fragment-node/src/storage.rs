//! The storage service: blocks in, blocks out, and blocks deleted.

use std::{
    collections::VecDeque,
    mem,
    sync::{Arc, atomic::Ordering},
};

use futures::{StreamExt, stream, stream::BoxStream};
use kakera_block::page::Page as StoredPage;
use kakera_proto::node::{
    BlockRange, BlockSize, DeleteRequest, DeleteResponse, IdentifyRequest, IdentifyResponse, Page,
    ReadRequest, ReadResponse, Target, VerifyRequest, VerifyResponse, WriteRequest, WriteResponse,
    storage_service_server::StorageService,
};
use kakera_store::{Error, Existing, Load};
use kakera_transport::pages::{Joiner, Packer};
use parking_lot::RwLock;
use tonic::{Request, Response, Status, Streaming};

use crate::{Shared, store_status};

const REMEMBERED_RANGES: usize = 4096;

#[derive(Clone)]
pub(crate) struct Service {
    shared: Arc<Shared>,
    /// The ranges deleted last. The final messages of an abandoned write may arrive after the
    /// order to delete its blocks, and nothing would ever collect them.
    deleted: Arc<RwLock<VecDeque<BlockRange>>>,
}

/// The pages of a write that are not yet committed.
struct Pending {
    load: Load,
    blocks: Vec<u64>,
    /// A repair replaces pages. None is ever absent in between, since queries may be reading it.
    existing: Existing,
}

#[tonic::async_trait]
impl StorageService for Service {
    type ReadStream = BoxStream<'static, Result<ReadResponse, Status>>;

    async fn identify(
        &self,
        request: Request<IdentifyRequest>,
    ) -> Result<Response<IdentifyResponse>, Status> {
        let IdentifyRequest { cluster, standing } = request.into_inner();
        let identify = move |Self { shared, .. }: &Self| {
            let node = shared.identity.join(&shared.store, cluster)?;
            if let Some(standing) = standing.filter(|standing| standing.run == shared.run) {
                shared.standing.send_replace(standing.is_caught_up);
            }
            Ok(IdentifyResponse {
                node,
                is_caught_up: *shared.standing.borrow(),
                run: shared.run,
                damaged_reads: shared.damaged_reads.load(Ordering::Relaxed),
                disk_bytes: shared.store.disk_bytes(),
            })
        };
        self.blocking(identify).await.map(Response::new)
    }

    async fn write(
        &self,
        request: Request<Streaming<WriteRequest>>,
    ) -> Result<Response<WriteResponse>, Status> {
        let (mut messages, mut joiner, mut stored) = (request.into_inner(), Joiner::default(), 0);
        let mut pending = self.pending(Existing::Refuse);
        while let Some(WriteRequest { target, pages, repair }) = messages.message().await? {
            self.check(target)?;
            let pages: Vec<_> = pages.into_iter().filter_map(|page| joiner.push(page)).collect();
            stored += pages.len() as u64;
            pending.existing = if repair { Existing::Replace } else { Existing::Refuse };
            pending = self.blocking(move |this| this.add(pending, &pages)).await?;
        }
        self.blocking(|this| this.commit(pending)).await?;
        Ok(Response::new(WriteResponse { pages: stored }))
    }

    async fn read(
        &self,
        request: Request<ReadRequest>,
    ) -> Result<Response<Self::ReadStream>, Status> {
        let ReadRequest { target, blocks, heads_only } = request.into_inner();
        self.check(target)?;
        let service = self.clone();
        let runs = stream::iter(blocks).then(move |block| {
            let service = service.clone();
            let fetch = move |this: &Self| {
                this.fetch(block, heads_only).inspect_err(|status| this.shared.notice(status))
            };
            async move { service.blocking(fetch).await }
        });
        let messages = runs.flat_map(|runs| {
            stream::iter(match runs {
                Ok(runs) => runs.into_iter().map(|pages| Ok(ReadResponse { pages })).collect(),
                Err(status) => vec![Err(status)],
            })
        });
        Ok(Response::new(messages.boxed()))
    }

    async fn verify(
        &self,
        request: Request<VerifyRequest>,
    ) -> Result<Response<VerifyResponse>, Status> {
        let VerifyRequest { target, blocks, deep } = request.into_inner();
        self.check(target)?;
        let verify = move |this: &Self| {
            let faulty = blocks.iter().filter(|block| !this.has(block, deep));
            Ok(VerifyResponse { faulty: faulty.map(|size| size.block).collect() })
        };
        self.blocking(verify).await.map(Response::new)
    }

    async fn delete(
        &self,
        request: Request<DeleteRequest>,
    ) -> Result<Response<DeleteResponse>, Status> {
        let DeleteRequest { target, ranges } = request.into_inner();
        self.check(target)?;
        self.blocking(move |this| this.remove(&ranges).map_err(store_status)).await?;
        Ok(Response::new(DeleteResponse {}))
    }
}

impl Service {
    pub fn new(shared: Arc<Shared>) -> Self {
        Self { shared, deleted: Arc::default() }
    }

    fn check(&self, target: Option<Target>) -> Result<(), Status> {
        let Target { cluster, node } = target.unwrap_or_default();
        self.shared.check_identity(cluster, node)
    }

    async fn blocking<T: Send + 'static>(
        &self,
        work: impl FnOnce(&Self) -> Result<T, Status> + Send + 'static,
    ) -> Result<T, Status> {
        let this = self.clone();
        let done = tokio::task::spawn_blocking(move || work(&this)).await;
        done.map_err(|error| Status::internal(format!("a storage task failed: {error}")))?
    }

    fn pending(&self, existing: Existing) -> Pending {
        Pending { load: self.shared.store.load(), blocks: Vec::new(), existing }
    }

    fn add(&self, mut pending: Pending, pages: &[Page]) -> Result<Pending, Status> {
        for pages in pages.chunk_by(|a, b| a.block == b.block) {
            let block = pages[0].block;
            if pending.blocks.last() != Some(&block) {
                // Only between blocks, so that a lost pack takes no part of another's block.
                if pending.load.is_full() {
                    let next = self.pending(pending.existing);
                    self.commit(mem::replace(&mut pending, next))?;
                }
                pending.blocks.push(block);
            }
            for page in pages {
                pending
                    .load
                    .add(&page_key(block, page.number), &page.data)
                    .map_err(store_status)?;
            }
        }
        Ok(pending)
    }

    fn commit(&self, Pending { load, mut blocks, existing }: Pending) -> Result<(), Status> {
        blocks.sort_unstable();
        let deleted = self.deleted.read();
        for range in deleted.iter() {
            let first = blocks.get(blocks.partition_point(|&block| block < range.start));
            if let Some(block) = first.filter(|&&block| block < range.end)
                && existing == Existing::Refuse
            {
                return Err(Status::aborted(format!("block {block:x} was given up and deleted")));
            }
        }
        self.shared.store.commit(load, existing).map_err(store_status)
    }

    fn has(&self, &BlockSize { block, pages }: &BlockSize, deep: bool) -> bool {
        let first = if deep { 0 } else { pages.saturating_sub(1) };
        (first..pages).all(|number| {
            let page = self.shared.page(block, number).ok().flatten();
            page.is_some_and(|page| StoredPage::is_intact(block, number, &page))
        })
    }

    /// A block's pages, in runs that each fit a message.
    fn fetch(&self, block: u64, head_only: bool) -> Result<Vec<Vec<Page>>, Status> {
        let (mut packer, mut runs) = (Packer::default(), Vec::new());
        for number in 0..if head_only { 1 } else { u32::MAX } {
            let named = |status: Status| {
                Status::new(status.code(), format!("page {number}: {}", status.message()))
            };
            match self.shared.page(block, number).map_err(store_status).map_err(named)? {
                Some(data) => {
                    // It is sent all the same, since a check says what is wrong with it.
                    if !StoredPage::is_intact(block, number, &data) {
                        self.shared.notice_damage();
                    }
                    runs.extend(packer.push(block, number, data.into()));
                }
                None if number > 0 => break,
                None => return Err(Status::data_loss(format!("block {block:x} is missing"))),
            }
        }
        runs.extend(packer.take());
        Ok(runs)
    }

    fn remove(&self, ranges: &[BlockRange]) -> Result<(), Error> {
        let mut deleted = self.deleted.write();
        deleted.extend(ranges);
        let excess = deleted.len().saturating_sub(REMEMBERED_RANGES);
        deleted.drain(..excess);
        drop(deleted);
        let key = |block| page_key(block, 0).to_vec();
        self.shared.store.delete(ranges.iter().map(|ids| key(ids.start)..key(ids.end)).collect())
    }
}

/// Big-endian, so that a block's pages and a write's blocks lie together.
pub(crate) fn page_key(block: u64, page: u32) -> [u8; 13] {
    let mut key = [b'b'; 13];
    key[1..9].copy_from_slice(&block.to_be_bytes());
    key[9..].copy_from_slice(&page.to_be_bytes());
    key
}
