//! The fragment nodes. Data is placed on node IDs; which address has which ID is learnt by asking,
//! and asked again after any doubt, so addresses may be reordered, changed or down.

use std::{
    collections::{HashMap, HashSet},
    error::Error,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering},
    },
    time::Duration,
};

use futures::{
    StreamExt,
    future::{join_all, select_ok, try_join_all},
    stream::FuturesUnordered,
};
use kakera_proto::node::{
    IdentifyRequest, IdentifyResponse, Target, storage_service_client::StorageServiceClient,
};
use kakera_transport::Transport;
use parking_lot::RwLock;
use tokio::time::{Instant, sleep, timeout};
use tonic::{Code, Status};

use crate::{blocking, catalog::Catalog};

/// How long a write waits for a node that may still be starting.
const GRACE: Duration = Duration::from_secs(2);
const GRACE_PAUSE: Duration = Duration::from_millis(50);
const LOCATE_TIMEOUT: Duration = Duration::from_secs(1);
const PROBE_PAUSE: Duration = Duration::from_millis(400);
/// A node that has answered no probe for this long is passed over.
const SILENCE: Duration = Duration::from_secs(2);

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
    started: Instant,
    /// Whether probes are running, so that silence means something.
    is_watching: AtomicBool,
}

struct Known {
    /// Where it last answered.
    url: String,
    /// The index of that address, if it answered in this run and has not failed since.
    address: Option<usize>,
    /// When it last answered, or else when this coordinator started.
    heard: Instant,
    has_failed: bool,
    /// What it then said of itself.
    report: Option<IdentifyResponse>,
}

impl Nodes {
    pub fn new(addresses: Vec<NodeAddress>, catalog: Arc<Catalog>) -> Result<Self, Status> {
        let heard = Instant::now();
        let unheard = |url| Known { url, address: None, heard, has_failed: false, report: None };
        let known = catalog.nodes()?.into_iter().map(|(id, url)| (id, unheard(url))).collect();
        let (known, is_watching) = (RwLock::new(known), AtomicBool::new(false));
        Ok(Self { addresses, known, catalog, started: heard, is_watching })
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

    /// As far as is known. A node that is not up is still tried when there is no other.
    pub fn is_up(&self, id: u64) -> bool {
        let is_watching = self.is_watching.load(Ordering::Relaxed);
        let is_heard = |known: &Known| !is_watching || known.heard.elapsed() < SILENCE;
        self.known.read().get(&id).is_some_and(|known| !known.has_failed && is_heard(known))
    }

    /// The nodes that have answered and are up, in the order of their addresses, with their reports.
    pub fn up(&self) -> Vec<IdentifyResponse> {
        let answer = |known: &Known| known.address.zip(known.report);
        let mut all: Vec<_> = self.known.read().values().filter_map(answer).collect();
        all.sort_unstable_by_key(|(address, _)| *address);
        all.into_iter().map(|(_, report)| report).filter(|it| self.is_up(it.node)).collect()
    }

    pub fn silence(&self, id: u64) -> Duration {
        self.known.read().get(&id).map_or(self.started, |known| known.heard).elapsed()
    }

    /// The other node that now answers where this one last did.
    pub fn successor(&self, id: u64) -> Option<u64> {
        let known = self.known.read();
        let url = &known.get(&id).filter(|known| known.address.is_none())?.url;
        known.iter().find(|(_, it)| it.address.is_some() && it.url == *url).map(|(&id, _)| id)
    }

    /// The known nodes that are at none of the addresses.
    pub fn departed(&self) -> Vec<u64> {
        let is_listed = |url: &str| self.addresses.iter().any(|address| address.url == url);
        let ids: Vec<_> = self.known.read().keys().copied().collect();
        let has_left = |&id: &u64| self.successor(id).is_some() || !is_listed(&self.url(id));
        ids.into_iter().filter(has_left).collect()
    }

    /// Also drops its garbage, which could never be collected.
    pub async fn forget(&self, id: u64) -> Result<(), Status> {
        let catalog = self.catalog.clone();
        blocking(move || catalog.forget_node(id)).await?;
        self.known.write().remove(&id);
        Ok(())
    }

    /// Asks every address who is there.
    pub async fn survey(&self) -> Vec<(&str, Result<IdentifyResponse, Status>)> {
        let answers = join_all((0..self.count()).map(|index| self.probe(index))).await;
        self.addresses.iter().map(|address| address.url.as_str()).zip(answers).collect()
    }

    /// Probes each address again and again, whenever that `is_wanted`. It never ends.
    pub async fn watch(&self, is_wanted: impl Fn() -> bool) {
        let is_wanted = &is_wanted;
        let watch = |index| async move {
            loop {
                self.is_watching.store(is_wanted(), Ordering::Relaxed);
                if self.is_watching.load(Ordering::Relaxed) {
                    let _ = self.probe(index).await;
                }
                sleep(PROBE_PAUSE).await;
            }
        };
        join_all((0..self.count()).map(watch)).await;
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

    /// The IDs at the addresses that answer, for a new collection. Fails with fewer than `least`.
    pub async fn answering(&self, least: usize) -> Result<Vec<u64>, Status> {
        // A node that has been down for long is not one that is just starting.
        let probe = async |index: usize| {
            let is_there = |known: &&Known| known.url == self.addresses[index].url;
            let heard = self.known.read().values().filter(is_there).map(|known| known.heard).max();
            match heard.is_some_and(|heard| heard.elapsed() > GRACE) {
                true => self.probe(index).await,
                false => with_grace(|| self.probe(index)).await,
            }
        };
        let (mut found, mut failure) = (Vec::new(), None);
        for (index, answer) in join_all((0..self.count()).map(probe)).await.into_iter().enumerate()
        {
            match answer {
                Ok(report) => found.push((index, report.node)),
                Err(status) if status.code() == Code::Unavailable => failure = Some(status),
                Err(status) => return Err(status),
            }
        }
        match failure {
            Some(status) if found.len() < least => Err(status),
            _ => self.without_repeats(found.into_iter().unzip()),
        }
    }

    /// Fails unless some node answers.
    pub async fn any(&self) -> Result<(), Status> {
        let probes = (0..self.count()).map(|index| Box::pin(with_grace(move || self.probe(index))));
        select_ok(probes).await.map(drop)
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
        let ids = try_join_all(ids).await?.iter().map(|report| report.node).collect();
        self.without_repeats((indexes, ids))
    }

    fn without_repeats(&self, (indexes, ids): (Vec<usize>, Vec<u64>)) -> Result<Vec<u64>, Status> {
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
            (known.address, known.has_failed) = (None, true);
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
                Ok(found) if found.node == id => return Ok(self.handle(id, index)),
                Ok(_) => unavailable(&url, "a node with another data directory answers there"),
                Err(status) => Status::unavailable(status.message()),
            },
        };
        let others = (0..self.count()).filter(|&index| Some(index) != last);
        let mut answers: FuturesUnordered<_> =
            others.map(|index| async move { (index, self.identify(index).await.ok()) }).collect();
        while let Some((index, found)) = answers.next().await {
            if found.is_some_and(|found| found.node == id) {
                return Ok(self.handle(id, index));
            }
        }
        Err(failure)
    }

    async fn probe(&self, index: usize) -> Result<IdentifyResponse, Status> {
        let silent = |_| unavailable(&self.addresses[index].url, "it does not answer");
        timeout(SILENCE, self.identify(index)).await.map_err(silent)?
    }

    async fn identify(&self, index: usize) -> Result<IdentifyResponse, Status> {
        let NodeAddress { url, transport } = self.addresses[index].clone();
        let request = IdentifyRequest { cluster: self.cluster() };
        let reply = StorageServiceClient::new(transport).identify(request).await;
        let report = reply.map_err(|status| attribute(&url, status));
        let report = report.inspect_err(|_| self.vacate(index, None))?.into_inner();
        let id = report.node;
        if self.url(id) != url {
            let (catalog, url) = (self.catalog.clone(), url.clone());
            blocking(move || catalog.remember_node(id, url)).await?;
        }
        self.vacate(index, Some(id));
        let (address, heard) = (Some(index), Instant::now());
        let known = Known { url, address, heard, has_failed: false, report: Some(report) };
        self.known.write().insert(id, known);
        Ok(report)
    }

    /// Notes that no node is at an address, but for the one that has `answered`.
    fn vacate(&self, index: usize, answered: Option<u64>) {
        for (&id, known) in self.known.write().iter_mut() {
            if known.url == self.addresses[index].url && Some(id) != answered {
                (known.address, known.has_failed) = (None, true);
            }
        }
    }

    fn handle(&self, id: u64, index: usize) -> NodeHandle {
        let NodeAddress { url, transport } = self.addresses[index].clone();
        NodeHandle { id, url, transport }
    }
}

/// Whether two URLs differ only in how they were typed.
pub fn same_address(one: &str, other: &str) -> bool {
    let [one, other] =
        [one, other].map(|url| url.trim().split("://").last().map(|it| it.trim_end_matches('/')));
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
