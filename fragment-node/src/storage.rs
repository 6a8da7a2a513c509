//! The storage service: blocks in, blocks out, and blocks deleted.

use std::{collections::VecDeque, sync::Arc};

use futures::{StreamExt, stream, stream::BoxStream};
use kakera_proto::{
    node::{
        BlockRange, DeleteRequest, DeleteResponse, IdentifyRequest, IdentifyResponse, Page,
        ReadRequest, ReadResponse, Target, WriteRequest, WriteResponse,
        storage_service_server::StorageService,
    },
    pages::{Joiner, Packer},
};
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

#[tonic::async_trait]
impl StorageService for Service {
    type ReadStream = BoxStream<'static, Result<ReadResponse, Status>>;

    async fn identify(
        &self,
        request: Request<IdentifyRequest>,
    ) -> Result<Response<IdentifyResponse>, Status> {
        let cluster = request.get_ref().cluster;
        let join = move |this: &Self| this.shared.identity.join(&this.shared.store, cluster);
        Ok(Response::new(IdentifyResponse { node: self.blocking(join).await? }))
    }

    async fn write(
        &self,
        request: Request<Streaming<WriteRequest>>,
    ) -> Result<Response<WriteResponse>, Status> {
        let (mut messages, mut joiner, mut stored) = (request.into_inner(), Joiner::default(), 0);
        while let Some(WriteRequest { target, pages }) = messages.message().await? {
            self.check(target)?;
            let pages: Vec<_> = pages.into_iter().filter_map(|page| joiner.push(page)).collect();
            stored += pages.len() as u64;
            self.blocking(move |this| this.store(&pages)).await?;
        }
        self.blocking(|this| this.shared.store.sync().map_err(store_status)).await?;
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
            async move { service.blocking(move |this| this.fetch(block, heads_only)).await }
        });
        let messages = runs.flat_map(|runs| {
            stream::iter(match runs {
                Ok(runs) => runs.into_iter().map(|pages| Ok(ReadResponse { pages })).collect(),
                Err(status) => vec![Err(status)],
            })
        });
        Ok(Response::new(messages.boxed()))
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

    fn store(&self, pages: &[Page]) -> Result<(), Status> {
        let deleted = self.deleted.read();
        for block in pages.chunk_by(|a, b| a.block == b.block).map(|pages| pages[0].block) {
            if deleted.iter().any(|range| (range.start..range.end).contains(&block)) {
                return Err(Status::aborted(format!("block {block:x} was given up and deleted")));
            }
        }
        let entries: Vec<_> =
            pages.iter().map(|page| (page_key(page.block, page.number), &page.data)).collect();
        self.shared.store.insert_new(&entries).map_err(store_status)
    }

    /// A block's pages, in runs that each fit a message.
    fn fetch(&self, block: u64, head_only: bool) -> Result<Vec<Vec<Page>>, Status> {
        let (mut packer, mut runs) = (Packer::default(), Vec::new());
        for number in 0..if head_only { 1 } else { u32::MAX } {
            let named = |status: Status| {
                Status::new(status.code(), format!("page {number}: {}", status.message()))
            };
            match self.shared.page(block, number).map_err(store_status).map_err(named)? {
                Some(data) => runs.extend(packer.push(block, number, data.into())),
                None if number > 0 => break,
                None => return Err(Status::data_loss(format!("block {block:x} is missing"))),
            }
        }
        runs.extend(packer.take());
        Ok(runs)
    }

    fn remove(&self, ranges: &[BlockRange]) -> Result<(), kakera_store::Error> {
        let mut deleted = self.deleted.write();
        deleted.extend(ranges);
        let excess = deleted.len().saturating_sub(REMEMBERED_RANGES);
        deleted.drain(..excess);
        drop(deleted);
        for range in ranges {
            self.shared
                .store
                .delete_range(&page_key(range.start, 0)[..]..&page_key(range.end, 0))?;
        }
        self.shared.store.sync()
    }
}

/// Big-endian, so that a block's pages and a write's blocks lie together.
pub(crate) fn page_key(block: u64, page: u32) -> [u8; 13] {
    let mut key = [b'b'; 13];
    key[1..9].copy_from_slice(&block.to_be_bytes());
    key[9..].copy_from_slice(&page.to_be_bytes());
    key
}
