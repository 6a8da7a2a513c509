//! Single pages from the nodes, for the steps that a program takes away from its data.

use std::sync::Arc;

use bytes::Bytes;
use kakera_block::{BlockId, page::Page};
use kakera_execute::exchange::SourceId;
use kakera_proto::node::{FetchRequest, PageAddress, range_service_client::RangeServiceClient};
use quick_cache::{Weighter, sync::Cache};
use tonic::Status;

use super::session::Session;
use crate::{placement::replicas::Choice, query::call::node_failure};

/// Enough for the pages that a join on a hundred megabytes reads out of order.
const CAPACITY: u64 = 160 << 20;
const TYPICAL_PAGE: u64 = 32 << 10;

/// Decoded pages. Blocks never change, so none can be stale.
pub(super) struct PageCache(Cache<(BlockId, u32), Page, ByMemory>);

#[derive(Clone)]
struct ByMemory;

impl Weighter<(BlockId, u32), Page> for ByMemory {
    fn weight(&self, _: &(BlockId, u32), page: &Page) -> u64 {
        page.weight() as u64
    }
}

impl Default for PageCache {
    fn default() -> Self {
        Self(Cache::with_weighter((CAPACITY / TYPICAL_PAGE) as usize, CAPACITY, ByMemory))
    }
}

impl PageCache {
    pub fn get(&self, address: PageAddress) -> Option<Page> {
        self.0.get(&(address.block, address.number))
    }

    pub fn decode(&self, address: PageAddress, stored: &[u8]) -> Result<Page, Status> {
        let page = Page::decode(address.block, address.number, stored);
        let page = page.map_err(|error| Status::data_loss(error.to_string()))?;
        self.0.insert((address.block, address.number), page.clone());
        Ok(page)
    }
}

/// A page as it is stored, from the first of its nodes that has it unharmed.
pub(super) async fn fetch(
    session: &Arc<Session>,
    source: SourceId,
    address: PageAddress,
) -> Result<Bytes, Status> {
    let (snapshot, nodes) = (session.source(source)?, &session.shared.nodes);
    let mut choice = Choice::new(snapshot.holders(address.fragment), address.block as usize);
    session.note_fragment(source, address.fragment);
    loop {
        let node = choice.next(nodes)?;
        let call = async {
            let handle = nodes.get(node).await?;
            let client = RangeServiceClient::new(handle.transport.clone());
            let request = FetchRequest { cluster: nodes.cluster(), node, page: Some(address) };
            let reply = client.max_decoding_message_size(usize::MAX).fetch(request).await;
            reply.map(|reply| reply.into_inner().data).map_err(|it| nodes.failure(&handle, it))
        };
        match choice.unless_silent(node, nodes, call).await {
            Some(Ok(page)) => {
                session.count(|stats| {
                    stats.node_calls += 1;
                    stats.node_bytes += page.len() as u64;
                    stats.read_bytes += page.len() as u64;
                });
                return Ok(page);
            }
            Some(Err(status)) => {
                choice.fail(node, node_failure(&session.shared, &snapshot, status)?)?
            }
            None => choice.leave(node),
        }
        session.shared.metrics.failover();
    }
}
