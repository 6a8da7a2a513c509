//! The fragment nodes. Data is placed on node IDs; which address has which ID is learnt by asking,
//! and asked again after any doubt, so addresses may be reordered, changed or down.

mod choose;

use std::{
    collections::{HashMap, HashSet},
    error::Error,
    ops::Range,
    pin::pin,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering},
    },
    time::Duration,
};

use futures::{
    StreamExt,
    future::{join_all, select_ok},
    stream::FuturesUnordered,
};
use kakera_proto::node::{
    IdentifyRequest, IdentifyResponse, Standing, Target,
    storage_service_client::StorageServiceClient,
};
use kakera_transport::{Transport, is_silent};
use parking_lot::RwLock;
use tokio::time::{Instant, sleep, timeout};
use tonic::{Code, Status};

use crate::{
    blocking,
    catalog::{Catalog, NodeRecord},
};

/// How long a write waits for a node that may still be starting.
const GRACE: Duration = Duration::from_secs(2);
const GRACE_PAUSE: Duration = Duration::from_millis(50);
const LOCATE_TIMEOUT: Duration = Duration::from_secs(1);
/// A node is sought at the other addresses once its last one has been silent for this long.
const HEAD_START: Duration = Duration::from_millis(250);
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
    /// As they were when the catalog was last asked.
    drained: RwLock<HashSet<u64>>,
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
        let (records, started) = (catalog.nodes()?, Instant::now());
        let (known, drained, is_watching) = Default::default();
        let nodes = Self { addresses, known, drained, catalog, started, is_watching };
        nodes.learn(records);
        Ok(nodes)
    }

    /// Takes from the catalog's records which nodes are drained, and any that are new here.
    fn learn(&self, records: Vec<NodeRecord>) {
        *self.drained.write() = records.iter().filter(|it| it.is_drained).map(|it| it.id).collect();
        let (mut known, heard) = (self.known.write(), self.started);
        for NodeRecord { id, url, .. } in records {
            let unheard = Known { url, address: None, heard, has_failed: false, report: None };
            known.entry(id).or_insert(unheard);
        }
    }

    pub fn cluster(&self) -> u64 {
        self.catalog.cluster()
    }

    /// The indexes of the addresses.
    pub fn addresses(&self) -> Range<usize> {
        0..self.addresses.len()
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

    /// The nodes at the addresses that have had no time to answer since this coordinator started.
    pub fn unheard(&self) -> Vec<u64> {
        let is_listed = |url: &str| self.addresses.iter().any(|address| address.url == url);
        let is_unheard = |it: &Known| it.report.is_none() && !it.has_failed && is_listed(&it.url);
        let is_early = self.started.elapsed() < SILENCE;
        let known = self.known.read();
        known.iter().filter(|(_, it)| is_early && is_unheard(it)).map(|(&id, _)| id).collect()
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

    pub async fn forget(&self, id: u64) -> Result<(), Status> {
        let catalog = self.catalog.clone();
        blocking(move || catalog.forget_node(id)).await?;
        self.known.write().remove(&id);
        Ok(())
    }

    /// Asks every address who is there.
    pub async fn survey(&self) -> Vec<(&str, Result<IdentifyResponse, Status>)> {
        let answers = join_all(self.addresses().map(|index| self.probe(index))).await;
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
        join_all(self.addresses().map(watch)).await;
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

    /// Fails unless some node answers.
    pub async fn any(&self) -> Result<(), Status> {
        let probes = self.addresses().map(|index| Box::pin(with_grace(move || self.probe(index))));
        select_ok(probes).await.map(drop)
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
        let mut there = pin!(async {
            let Some(index) = last else {
                return Err(unavailable(
                    &url,
                    "it is not among the coordinator's --node addresses",
                ));
            };
            match self.identify(index).await {
                Ok(found) if found.node == id => Ok(self.handle(id, index)),
                Ok(_) => Err(unavailable(&url, "a node with another data directory answers there")),
                Err(status) if status.code() == Code::Unavailable => Err(status),
                Err(status) => Err(Status::unavailable(status.message())),
            }
        });
        let mut elsewhere = pin!(async {
            let others = self.addresses().filter(|&index| Some(index) != last);
            let ask = |index| async move { (index, self.identify(index).await.ok()) };
            let mut answers: FuturesUnordered<_> = others.map(ask).collect();
            while let Some((index, found)) = answers.next().await {
                if found.is_some_and(|found| found.node == id) {
                    return Some(self.handle(id, index));
                }
            }
            None
        });
        let outcome = match timeout(HEAD_START, &mut there).await {
            Ok(outcome) => outcome,
            Err(_) => tokio::select! {
                outcome = &mut there => outcome,
                found = &mut elsewhere => match found {
                    Some(node) => return Ok(node),
                    None => return there.await,
                },
            },
        };
        match outcome {
            Err(failure) => elsewhere.await.ok_or(failure),
            found => found,
        }
    }

    /// Tells the node at an address whether it has caught up.
    pub async fn tell(&self, index: usize, standing: Standing) -> Result<(), Status> {
        let request = IdentifyRequest { cluster: self.cluster(), standing: Some(standing) };
        let mut client = StorageServiceClient::new(self.addresses[index].transport.clone());
        client.identify(request).await.map(drop)
    }

    /// Asks who is at an address, and does not wait long.
    pub async fn probe(&self, index: usize) -> Result<IdentifyResponse, Status> {
        let silent = |_| unavailable(&self.addresses[index].url, "it does not answer");
        timeout(SILENCE, self.identify(index)).await.map_err(silent)?
    }

    async fn identify(&self, index: usize) -> Result<IdentifyResponse, Status> {
        let NodeAddress { url, transport } = self.addresses[index].clone();
        let request = IdentifyRequest { cluster: self.cluster(), standing: None };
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
            // A node that is starting refuses connections, and is not silent.
            Err(status) if is_silent(&status) => return Err(status),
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
        _ if is_silent(&status) => caused(unavailable(url, status.message()), status),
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

fn caused(mut status: Status, cause: Status) -> Status {
    status.set_source(Arc::new(cause));
    status
}

fn unavailable(url: &str, cause: &str) -> Status {
    Status::unavailable(if cause.contains(url) {
        format!("a fragment node is unavailable: {cause}")
    } else {
        format!("fragment node {url} is unavailable: {cause}")
    })
}
