//! The coordinator: keeps the catalog, cuts loads into blocks for the fragment nodes, and answers
//! queries from them. It serves the public API.

mod api;
mod catalog;
mod config;
mod maintenance;
mod metrics;
mod placement;
mod query;
#[cfg(test)]
mod tests;
mod write;

use std::{
    fs,
    path::{Path, PathBuf},
    sync::Arc,
    time::Duration,
};

use kakera_proto::v1::{
    collection_service_server as collection_server, query_service_server as query_server,
};
use kakera_transport as transport;
use tokio::{task::JoinSet, time::sleep};
use tonic::{Code, Status, service::Routes};

use api::{collection, convert, fresh, stored};
use catalog::Catalog;
pub use catalog::etcd::EtcdConfig;
pub use config::{Config, Limits};
pub use kakera_cache::Settings as CacheSettings;
use maintenance::garbage::Collector;
pub use placement::nodes::{NodeAddress, same_address};
use placement::{nodes::Nodes, repartition, replicas, traffic};
use query::cache;
use write::{schema, update};

const MESSAGE_BYTES: usize = 16 << 20;
const ETCD_PAUSE: Duration = Duration::from_millis(500);
const LAST_WORK: Duration = Duration::from_secs(3);

pub struct Coordinator {
    shared: Arc<Shared>,
    routes: Routes,
    collector: Collector,
    keeper: cache::Keeper,
    mover: repartition::Background,
    /// Work that can stop at any point.
    tasks: JoinSet<()>,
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
    #[error("--replicas {0} needs that many nodes, and there are {1}")]
    TooFewNodes(usize, usize),
    #[error(
        "the catalog in {directory:?} has moved to etcd; start the coordinator with --etcd {url}"
    )]
    Moved { directory: PathBuf, url: String },
    #[error(
        "the move of the catalog in {0:?} to etcd was cut short; run `kakera move-catalog` again"
    )]
    HalfMoved(PathBuf),
    #[error(
        "{0:?} holds a catalog that is not in etcd; move it with `kakera move-catalog`, or give \
         another --data for a new cluster"
    )]
    NotMoved(PathBuf),
    #[error("there is no coordinator's catalog in {0:?}")]
    NoCatalog(PathBuf),
    #[error("etcd already holds another cluster's catalog; give another --etcd-prefix")]
    EtcdInUse,
}

impl From<Status> for Error {
    fn from(status: Status) -> Self {
        Self::Catalog(status)
    }
}

/// What the coordinator's services have in common.
pub(crate) struct Shared {
    pub config: Config,
    pub catalog: Arc<Catalog>,
    pub nodes: Nodes,
    pub cache: cache::Cache,
    pub traffic: traffic::Traffic,
    pub recent: update::Recent,
    pub metrics: metrics::Metrics,
    /// Also holds the temporary files of loads, which may be too large for `/tmp`.
    directory: PathBuf,
}

impl Coordinator {
    /// Opens the catalog in `directory` or in etcd, or makes a new one there. No node needs to be
    /// up. It waits for etcd, and for coordinators of an earlier protocol to stop, however long that
    /// takes.
    pub async fn open(
        directory: &Path,
        nodes: Vec<NodeAddress>,
        config: Config,
    ) -> Result<Self, Error> {
        if nodes.is_empty() {
            return Err(Error::NoNodes);
        } else if nodes.len() < config.replicas {
            return Err(Error::TooFewNodes(config.replicas, nodes.len()));
        }
        let catalog = Arc::new(open_catalog(directory, &config).await?);
        let (directory, known) = (directory.to_owned(), catalog.clone());
        let nodes = blocking(move || Nodes::new(nodes, known)).await?;
        let cache = cache::Cache::new(config.cache);
        let shared = Arc::new(Shared {
            config,
            catalog,
            nodes,
            cache,
            traffic: Default::default(),
            recent: Default::default(),
            metrics: Default::default(),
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
            maintenance::SERVICES,
            repartition::SERVICES,
            replicas::SERVICES,
            stored::SERVICES,
        ];
        let mut routes = transport::health(&services.concat());
        for add in [
            cache::add_to,
            update::add_to,
            schema::add_to,
            maintenance::add_to,
            repartition::add_to,
            replicas::add_to,
            stored::add_to,
        ] {
            routes = add(routes, &shared);
        }
        // Room past the limit, so that a query over it is refused by the limit's name.
        let query_bytes = shared.config.limits.query.length.saturating_add(MESSAGE_BYTES);
        let routes = queries.add_to(routes.add_service(collections), query_bytes);
        let routes = fresh::add_to(transport::with_reflection(routes)?, &shared.catalog);
        let mut tasks = JoinSet::new();
        tasks.spawn(shared.catalog.clone().attend());
        tasks.spawn(replicas::Repairer::new(shared.clone()).run());
        if shared.config.has_remote_nodes {
            tasks.spawn(replicas::report_readiness(shared.clone()));
        }
        tasks.spawn(metrics::observe(shared.clone()));
        let mover = repartition::Background::start(shared.clone());
        let keeper = cache::Keeper::start(shared.clone());
        Ok(Self {
            collector: Collector::start(shared.clone()),
            keeper,
            mover,
            tasks,
            shared,
            routes,
        })
    }

    pub fn routes(&self) -> Routes {
        self.routes.clone()
    }

    /// Does a round of the cache's background work now.
    pub async fn tend_cache(&self) -> Result<(), Status> {
        cache::tend(&self.shared, true).await
    }

    /// Collects what garbage it can, and releases the directory. Later writes get UNAVAILABLE.
    pub async fn close(mut self) {
        self.tasks.shutdown().await;
        let tidy = async {
            tokio::join!(self.mover.finish(), self.keeper.finish());
            self.collector.finish().await;
        };
        if self.shared.catalog.is_shared() {
            // The others tidy up in the end, and an etcd that is down must not hold up the exit.
            let _ = tokio::time::timeout(LAST_WORK, tidy).await;
            return self.shared.catalog.leave().await;
        }
        tidy.await;
        let catalog = self.shared.catalog.clone();
        if let Err(error) = tokio::task::spawn_blocking(move || catalog.close()).await {
            tracing::warn!(%error, "cannot close the catalog");
        }
    }
}

/// Moves a stopped coordinator's catalog to etcd, and returns its number of collections.
pub async fn move_catalog(directory: &Path, etcd: EtcdConfig) -> Result<usize, Error> {
    let directory = directory.to_owned();
    blocking(move || Ok(catalog::transfer(&directory, etcd))).await?
}

async fn open_catalog(directory: &Path, config: &Config) -> Result<Catalog, Error> {
    let (path, durable) = (directory.to_owned(), config.durable);
    let Some(etcd) = &config.etcd else {
        return blocking(move || Ok(catalog::open_sled(&path, durable))).await?;
    };
    let failed = |cause| kakera_store::Error::Io { path: path.clone(), cause };
    fs::create_dir_all(&path).map_err(failed)?;
    blocking(move || Ok(catalog::check_unused(&path))).await??;
    let mut tries = 0_u64;
    loop {
        tries += 1;
        let etcd = etcd.clone();
        match blocking(move || Catalog::join(etcd)).await {
            Err(status) if matches!(status.code(), Code::Unavailable | Code::ResourceExhausted) => {
                if tries % 20 == 2 {
                    tracing::warn!(cause = status.message(), "waiting for etcd's catalog");
                }
            }
            outcome => return Ok(outcome?),
        }
        sleep(ETCD_PAUSE).await;
    }
}

/// Runs work that needs the disk or much CPU. It goes on to its end if the caller is dropped.
pub(crate) async fn blocking<T: Send + 'static>(
    work: impl FnOnce() -> Result<T, Status> + Send + 'static,
) -> Result<T, Status> {
    let span = tracing::Span::current();
    tokio::task::spawn_blocking(move || span.in_scope(work)).await.map_err(convert::task_status)?
}
