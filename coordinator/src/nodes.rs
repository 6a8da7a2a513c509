//! The fragment nodes. Data is placed on node IDs; which address has which ID is learnt by asking,
//! and asked again after any doubt, so addresses may be reordered, changed or down.

use std::{
    collections::{HashMap, HashSet},
    error::Error,
    sync::Arc,
    time::Duration,
};

use futures::{
    StreamExt,
    future::{join_all, try_join_all},
    stream::FuturesUnordered,
};
use kakera_proto::{
    node::{IdentifyRequest, Target, storage_service_client::StorageServiceClient},
    transport::Transport,
};
use parking_lot::RwLock;
use tokio::time::{Instant, sleep, timeout};
use tonic::{Code, Status};

use crate::{blocking, catalog::Catalog};

/// How long a write waits for a node that may still be starting.
const GRACE: Duration = Duration::from_secs(2);
const GRACE_PAUSE: Duration = Duration::from_millis(50);
const LOCATE_TIMEOUT: Duration = Duration::from_secs(1);

#[derive(Debug, Clone)]
pub struct NodeAddress {
    pub url: String,
    pub transport: Transport,
}

#[derive(Debug, Clone)]
pub(crate) struct NodeHandle {
    pub id: u64,
    pub url: String,
    pub transport: Transport,
}

pub(crate) struct Nodes {
    addresses: Vec<NodeAddress>,
    known: RwLock<HashMap<u64, Known>>,
    catalog: Arc<Catalog>,
}

struct Known {
    /// Where it last answered.
    url: String,
    /// The index of that address, if it answered in this run and has not failed since.
    address: Option<usize>,
}

impl Nodes {
    pub fn new(addresses: Vec<NodeAddress>, catalog: Arc<Catalog>) -> Result<Self, Status> {
        let known = catalog.nodes()?.into_iter();
        let known = known.map(|(id, url)| (id, Known { url, address: None })).collect();
        Ok(Self { addresses, known: RwLock::new(known), catalog })
    }

    pub fn cluster(&self) -> u64 {
        self.catalog.cluster()
    }

    pub fn count(&self) -> usize {
        self.addresses.len()
    }

    /// Where the node last answered.
    pub fn url(&self, id: u64) -> String {
        self.known.read().get(&id).map_or_else(|| format!("{id:016x}"), |known| known.url.clone())
    }

    /// Makes no call if the node's address is known.
    pub async fn get(&self, id: u64) -> Result<NodeHandle, Status> {
        let address = self.known.read().get(&id).and_then(|known| known.address);
        match address {
            Some(index) => Ok(self.handle(id, index)),
            None => Box::pin(self.find(id)).await,
        }
    }

    /// Brings the nodes' URLs up to date, as far as they answer promptly.
    pub async fn locate(&self, ids: impl Iterator<Item = u64>) {
        let searches = ids.collect::<HashSet<_>>().into_iter().map(|id| self.find(id));
        let _ = timeout(LOCATE_TIMEOUT, join_all(searches)).await;
    }

    /// A node that has just answered, for a write.
    pub async fn reach(&self, id: u64) -> Result<NodeHandle, Status> {
        with_grace(|| self.find(id)).await
    }

    /// The IDs at the first `count` addresses, for a new collection.
    pub async fn first(&self, count: usize) -> Result<Vec<u64>, Status> {
        self.distinct((0..count.min(self.count())).collect()).await
    }

    /// The IDs at all addresses but those that are `leaving`, which need not answer.
    pub async fn staying(&self, leaving: &[String]) -> Result<Vec<u64>, Status> {
        let mut indexes: Vec<_> = (0..self.count()).collect();
        for url in leaving {
            let is_it = |address: &NodeAddress| same_address(&address.url, url);
            let Some(index) = self.addresses.iter().position(is_it) else {
                let urls: Vec<_> = self.addresses.iter().map(|each| each.url.as_str()).collect();
                return Err(Status::invalid_argument(format!(
                    "{url:?} is not a fragment node of this coordinator, which has: {}",
                    urls.join(", ")
                )));
            };
            indexes.retain(|&other| other != index);
        }
        if indexes.is_empty() {
            return Err(Status::invalid_argument("draining every node leaves none for the data"));
        }
        self.distinct(indexes).await
    }

    async fn distinct(&self, indexes: Vec<usize>) -> Result<Vec<u64>, Status> {
        let ids = indexes.iter().map(|&index| with_grace(move || self.identify(index)));
        let ids = try_join_all(ids).await?;
        for (index, id) in ids.iter().enumerate() {
            if let Some(earlier) = ids[..index].iter().position(|other| other == id) {
                return Err(Status::failed_precondition(format!(
                    "{} and {} are the same fragment node, or copies of one data directory",
                    self.addresses[indexes[earlier]].url, self.addresses[indexes[index]].url
                )));
            }
        }
        Ok(ids)
    }

    /// What a client should be told when a call to `node` ends in `status`.
    pub fn failure(&self, node: &NodeHandle, status: Status) -> Status {
        let mistaken = status.code() == Code::FailedPrecondition;
        if (mistaken || is_broken(&status))
            && let Some(known) = self.known.write().get_mut(&node.id)
        {
            known.address = None;
        }
        if mistaken {
            return unavailable(&node.url, status.message());
        }
        attribute(&node.url, status)
    }

    /// The client for a node's storage, and what its requests must say.
    pub fn storage(&self, node: &NodeHandle) -> (StorageServiceClient<Transport>, Option<Target>) {
        let target = Target { cluster: self.cluster(), node: node.id };
        (StorageServiceClient::new(node.transport.clone()), Some(target))
    }

    /// Asks where the node last answered, and then everywhere else.
    async fn find(&self, id: u64) -> Result<NodeHandle, Status> {
        let url = self.url(id);
        let last = self.addresses.iter().position(|address| address.url == url);
        let failure = match last {
            None => unavailable(&url, "it is not among the coordinator's --node addresses"),
            Some(index) => match self.identify(index).await {
                Ok(found) if found == id => return Ok(self.handle(id, index)),
                Ok(_) => unavailable(&url, "a node with another data directory answers there"),
                Err(status) => Status::unavailable(status.message()),
            },
        };
        let others = (0..self.count()).filter(|&index| Some(index) != last);
        let mut answers: FuturesUnordered<_> =
            others.map(|index| async move { (index, self.identify(index).await.ok()) }).collect();
        while let Some((index, found)) = answers.next().await {
            if found == Some(id) {
                return Ok(self.handle(id, index));
            }
        }
        Err(failure)
    }

    async fn identify(&self, index: usize) -> Result<u64, Status> {
        let NodeAddress { url, transport } = self.addresses[index].clone();
        let request = IdentifyRequest { cluster: self.cluster() };
        let reply = StorageServiceClient::new(transport).identify(request).await;
        let id = reply.map_err(|status| attribute(&url, status))?.into_inner().node;
        if self.url(id) != url {
            let (catalog, url) = (self.catalog.clone(), url.clone());
            blocking(move || catalog.remember_node(id, url)).await?;
        }
        let mut known = self.known.write();
        for displaced in known.values_mut().filter(|known| known.address == Some(index)) {
            displaced.address = None;
        }
        known.insert(id, Known { url, address: Some(index) });
        Ok(id)
    }

    fn handle(&self, id: u64, index: usize) -> NodeHandle {
        let NodeAddress { url, transport } = self.addresses[index].clone();
        NodeHandle { id, url, transport }
    }
}

/// A URL without what a user may leave out.
/// Whether two URLs differ only in how they were typed.
pub fn same_address(one: &str, other: &str) -> bool {
    let [one, other] =
        [one, other].map(|url| url.trim().trim_start_matches("http://").trim_end_matches('/'));
    one == other
}

async fn with_grace<T, F>(attempt: impl Fn() -> F) -> Result<T, Status>
where
    F: Future<Output = Result<T, Status>>,
{
    let end = Instant::now() + GRACE;
    loop {
        match attempt().await {
            Err(status) if status.code() == Code::Unavailable && Instant::now() < end => {}
            result => return result,
        }
        sleep(GRACE_PAUSE).await;
    }
}

/// A status that a node sent has no source, and a node never sends these codes.
fn is_broken(status: &Status) -> bool {
    matches!(status.code(), Code::Unavailable | Code::Unknown) || status.source().is_some()
}

/// Names the node, unless the fault is the request's.
fn attribute(url: &str, status: Status) -> Status {
    match status.code() {
        _ if is_broken(&status) => unavailable(url, status.message()),
        Code::Unimplemented => Status::failed_precondition(format!(
            "the server at {url} is not a fragment node; start one with `kakera node`"
        )),
        code @ (Code::DataLoss | Code::Internal | Code::FailedPrecondition) => {
            Status::new(code, format!("fragment node {url}: {}", status.message()))
        }
        _ => status,
    }
}

fn unavailable(url: &str, cause: &str) -> Status {
    Status::unavailable(if cause.contains(url) {
        format!("a fragment node is unavailable: {cause}")
    } else {
        format!("fragment node {url} is unavailable: {cause}")
    })
}
