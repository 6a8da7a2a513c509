//! The coordinator: keeps the catalog, cuts loads into blocks for the fragment nodes, and answers
//! queries from them. It serves the public API.

mod cache;
mod catalog;
mod collection;
mod config;
mod convert;
mod garbage;
mod label;
mod nodes;
mod query;
mod repartition;
mod schema;
#[cfg(test)]
mod tests;
mod traffic;
mod update;
mod upkeep;
mod write;

use std::{
    path::{Path, PathBuf},
    sync::Arc,
};

use kakera_proto::{
    transport,
    v1::{collection_service_server as collection_server, query_service_server as query_server},
};
use tonic::{Status, service::Routes};

use catalog::Catalog;
pub use config::{Config, Limits};
use garbage::Collector;
pub use kakera_cache::Settings as CacheSettings;
use nodes::Nodes;
pub use nodes::{NodeAddress, same_address};

const MESSAGE_BYTES: usize = 16 << 20;

pub struct Coordinator {
    shared: Arc<Shared>,
    routes: Routes,
    collector: Collector,
    keeper: cache::Keeper,
    mover: repartition::Background,
}

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error(transparent)]
    Store(#[from] kakera_store::Error),
    #[error(transparent)]
    Transport(#[from] transport::Error),
    #[error("{}", .0.message())]
    Catalog(Status),
    #[error("a coordinator needs at least one fragment node")]
    NoNodes,
}

/// What the coordinator's services have in common.
pub(crate) struct Shared {
    pub config: Config,
    pub catalog: Arc<Catalog>,
    pub nodes: Nodes,
    pub cache: cache::Cache,
    pub traffic: traffic::Traffic,
    /// Also holds the temporary files of loads, which may be too large for `/tmp`.
    directory: PathBuf,
}

impl Coordinator {
    /// Opens the catalog in `directory`, or makes a new one there. No node needs to be up.
    pub async fn open(
        directory: &Path,
        nodes: Vec<NodeAddress>,
        config: Config,
    ) -> Result<Self, Error> {
        if nodes.is_empty() {
            return Err(Error::NoNodes);
        }
        let (directory, durable) = (directory.to_owned(), config.durable);
        let path = directory.clone();
        let open = blocking(move || Ok(catalog::open_store(&path, durable)));
        let store = open.await.map_err(Error::Catalog)??;
        let open = blocking(move || {
            let catalog = Arc::new(Catalog::open(Box::new(store))?);
            Ok((Nodes::new(nodes, catalog.clone())?, catalog))
        });
        let (nodes, catalog) = open.await.map_err(Error::Catalog)?;
        let cache = cache::Cache::new(config.cache);
        let shared = Arc::new(Shared {
            config,
            catalog,
            nodes,
            cache,
            traffic: Default::default(),
            directory,
        });

        let queries = query::Service::new(shared.clone());
        let collections = collection::Service::new(shared.clone(), queries.clone());
        let collections = collection_server::CollectionServiceServer::new(collections)
            .max_decoding_message_size(MESSAGE_BYTES);
        let services = [
            &[query_server::SERVICE_NAME, collection_server::SERVICE_NAME],
            cache::SERVICES,
            update::SERVICES,
            schema::SERVICES,
            upkeep::SERVICES,
            repartition::SERVICES,
        ];
        let mut routes = transport::health(&services.concat());
        for add in
            [cache::add_to, update::add_to, schema::add_to, upkeep::add_to, repartition::add_to]
        {
            routes = add(routes, &shared);
        }
        // Room past the limit, so that a query over it is refused by the limit's name.
        let query_bytes = shared.config.limits.query.length.saturating_add(MESSAGE_BYTES);
        let routes = queries.add_to(routes.add_service(collections), query_bytes);
        let routes = transport::with_reflection(routes)?;
        let mover = repartition::Background::start(shared.clone());
        let keeper = cache::Keeper::start(shared.clone());
        Ok(Self { collector: Collector::start(shared.clone()), keeper, mover, shared, routes })
    }

    pub fn routes(&self) -> Routes {
        self.routes.clone()
    }

    /// Does a round of the cache's background work now.
    pub async fn tend_cache(&self) -> Result<(), Status> {
        cache::tend(&self.shared, true).await
    }

    /// Collects what garbage it can, and releases the directory. Later writes get UNAVAILABLE.
    pub async fn close(self) {
        tokio::join!(self.mover.finish(), self.keeper.finish());
        self.collector.finish().await;
        let catalog = self.shared.catalog.clone();
        if let Err(error) = tokio::task::spawn_blocking(move || catalog.close()).await {
            tracing::warn!(%error, "cannot close the catalog");
        }
    }
}

/// Runs work that needs the disk or much CPU. It goes on to its end if the caller is dropped.
pub(crate) async fn blocking<T: Send + 'static>(
    work: impl FnOnce() -> Result<T, Status> + Send + 'static,
) -> Result<T, Status> {
    let span = tracing::Span::current();
    tokio::task::spawn_blocking(move || span.in_scope(work)).await.map_err(convert::task_status)?
}
