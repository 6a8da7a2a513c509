//! The fragment node: keeps blocks in sled, and evaluates subqueries over them.
//!
//! A node knows nothing of collections or of other nodes. The coordinator says which blocks to
//! keep, read and delete.

mod identity;
mod storage;
mod subquery;
#[cfg(test)]
mod tests;

use std::{
    path::Path,
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering},
    },
};

use kakera_proto::node::storage_service_server as storage_server;
pub use kakera_store::Error;
use kakera_store::{Options, Role, Store};
use kakera_transport as transport;
use tokio::sync::watch;
use tonic::{Code, Status, service::Routes};

use identity::Identity;
pub use subquery::{LocalPages, driver, threads};

/// The directory is released once the node and all its routes are dropped.
pub struct Node {
    routes: Routes,
    pages: LocalPages,
    is_caught_up: watch::Receiver<bool>,
}

#[derive(Debug, Clone)]
pub struct Config {
    /// The most memory that decoded pages and their extracts may take.
    pub page_cache_bytes: u64,
    /// False is for throwaway data: nothing is synced, and nothing outlives the node.
    pub durable: bool,
}

impl Default for Config {
    fn default() -> Self {
        Self { page_cache_bytes: 384 << 20, durable: true }
    }
}

impl Node {
    /// Opens the node in `directory`, or makes a new one there. Blocks on the disk.
    pub fn open(directory: &Path, config: Config) -> Result<Self, Error> {
        let options = Options { role: Role::Node, durable: config.durable, vital: identity::KEYS };
        let store = Store::open(directory, options)?;
        let identity = Identity::load(&store, directory)?;
        let (run, damaged_reads) = (kakera_store::random_id(), AtomicU64::new(0));
        let (standing, is_caught_up) = watch::channel(false);
        let shared = Arc::new(Shared { config, store, identity, run, damaged_reads, standing });
        let storage = storage::Service::new(shared.clone());
        let routes = transport::health(&[storage_server::SERVICE_NAME])
            .add_service(storage_server::StorageServiceServer::new(storage));
        let queries = subquery::Service::new(shared);
        Ok(Self { pages: queries.local_pages(), routes: queries.add_to(routes), is_caught_up })
    }

    pub fn pages(&self) -> LocalPages {
        self.pages.clone()
    }

    pub fn routes(&self) -> Routes {
        self.routes.clone()
    }

    /// Whether the cluster's leader has found that the node lacks no write. It starts as false.
    pub fn is_caught_up(&self) -> watch::Receiver<bool> {
        self.is_caught_up.clone()
    }
}

/// What the node's services have in common.
pub(crate) struct Shared {
    pub config: Config,
    store: Store,
    identity: Identity,
    /// The coordinator verifies the node's blocks whenever one of these two changes.
    run: u64,
    damaged_reads: AtomicU64,
    /// Whether the node has caught up.
    standing: watch::Sender<bool>,
}

impl Shared {
    /// One page, as it was written. May block on the disk.
    pub fn page(&self, block: u64, page: u32) -> Result<Option<Vec<u8>>, Error> {
        self.store.get(&storage::page_key(block, page))
    }

    /// Counts a read that failed, if it found damage.
    pub fn notice(&self, failure: &Status) {
        if failure.code() == Code::DataLoss {
            self.notice_damage();
        }
    }

    fn notice_damage(&self) {
        self.damaged_reads.fetch_add(1, Ordering::Relaxed);
    }

    /// Refuses a call that was meant for another node, or comes from another cluster.
    pub fn check_identity(&self, cluster: u64, node: u64) -> Result<(), Status> {
        self.identity.check(cluster, node)
    }
}

/// A failure of the store, as the caller should see it.
pub(crate) fn store_status(error: Error) -> Status {
    match &error {
        Error::Damaged { .. } => Status::data_loss(error.to_string()),
        _ if error.is_full() => Status::resource_exhausted(error.to_string()),
        _ => Status::internal(error.to_string()),
    }
}
