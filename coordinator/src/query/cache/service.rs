//! The public cache service.

use std::sync::Arc;

use futures::{StreamExt, stream, stream::BoxStream};
use kakera_cache::{Counters, Listed};
use kakera_proto::v1::{
    cache_service_server::{CacheService, CacheServiceServer, SERVICE_NAME},
    *,
};
use tonic::{Request, Response, Status, service::Routes};

use super::keeper::follow_writes;
use crate::{Shared, api::collection::runs, blocking};

pub(crate) const SERVICES: &[&str] = &[SERVICE_NAME];

pub(crate) fn add_to(routes: Routes, shared: &Arc<Shared>) -> Routes {
    routes.add_service(CacheServiceServer::new(Service(shared.clone())))
}

struct Service(Arc<Shared>);

#[tonic::async_trait]
impl CacheService for Service {
    type DescribeStream = BoxStream<'static, Result<DescribeCacheResponse, Status>>;

    async fn describe(
        &self,
        request: Request<DescribeCacheRequest>,
    ) -> Result<Response<Self::DescribeStream>, Status> {
        let (shared, limit) = (self.0.clone(), request.get_ref().limit);
        let (summary, entries) = blocking(move || {
            follow_writes(&shared);
            let store = shared.cache.store();
            let Counters { exact, contained, partial, misses, .. } = store.counters;
            let Counters { evicted, invalidated, duplicates, narrowed, merged, .. } =
                store.counters;
            let summary = CacheSummary {
                capacity: shared.cache.settings.capacity as u64,
                bytes: store.bytes() as u64,
                entries: store.len() as u64,
                exact,
                contained,
                partial,
                misses,
                evicted,
                invalidated,
                duplicates,
                narrowed,
                merged,
            };
            let entries = store.list().take(limit.map_or(usize::MAX, |limit| limit as usize));
            Ok((summary, entries.map(entry).collect::<Vec<_>>()))
        })
        .await?;
        let first = DescribeCacheResponse { summary: Some(summary), entries: Vec::new() };
        let rest = runs(entries).map(|entries| DescribeCacheResponse { summary: None, entries });
        Ok(Response::new(stream::iter([first].into_iter().chain(rest).map(Ok)).boxed()))
    }

    async fn clear(
        &self,
        _: Request<ClearCacheRequest>,
    ) -> Result<Response<ClearCacheResponse>, Status> {
        let mut store = self.0.cache.store();
        let (entries, bytes) = (store.len() as u64, store.bytes() as u64);
        store.clear();
        Ok(Response::new(ClearCacheResponse { entries, bytes }))
    }
}

fn entry(Listed { collection, query, is_view, bytes, uses, sac }: Listed) -> CacheEntry {
    CacheEntry { collection, query, view: is_view, bytes: bytes as u64, uses: uses.into(), sac }
}
