//! The write path against real nodes in this process, which a test can switch off.

mod drains;
mod etcd;
mod garbage;
mod loads;
mod nodes;
mod repartition;
mod replicas;
mod schemas;
mod stored;
mod updates;
mod upkeep;

use std::sync::atomic::{AtomicBool, Ordering};

use kakera_fragment_node::Node;
use kakera_proto::{
    node::ReadRequest,
    v1::{collection_service_client::CollectionServiceClient, load_part::Kind, *},
};
use kakera_transport::{Transport, in_process};
use tempfile::{TempDir, tempdir};
use tonic::Code;
use tower::ServiceExt;

use super::*;

const SHOP: &str = "<shop><item id=\"1\"><name>pen &amp; ink</name><price>3.5</price></item>\
                    <!--more--><item id=\"2\"><name>a name longer than a segment is</name></item></shop>";
const NOTE: &str = "<note xmlns=\"urn:n\" xml:id=\"n\">some <b>bold</b> text<?go on?></note>";
const TINY: &str = "<shop/>";

struct Cluster {
    coordinator: Coordinator,
    nodes: Vec<TestNode>,
    folder: TempDir,
}

#[derive(Clone)]
struct TestNode {
    address: NodeAddress,
    down: Arc<AtomicBool>,
    _folder: Arc<TempDir>,
}

impl TestNode {
    fn new(index: usize) -> Self {
        let folder = tempdir().unwrap();
        let config = kakera_fragment_node::Config { durable: false, ..Default::default() };
        let inner = in_process(Node::open(folder.path(), config).unwrap().routes());
        let (transport, down) = switched(inner);
        let address = NodeAddress { url: format!("node-{index}"), transport };
        Self { address, down, _folder: Arc::new(folder) }
    }

    fn set_down(&self, down: bool) {
        self.down.store(down, Ordering::SeqCst);
    }
}

/// A transport that fails while its switch is set.
fn switched(inner: Transport) -> (Transport, Arc<AtomicBool>) {
    let down = Arc::new(AtomicBool::new(false));
    let switch = down.clone();
    let transport = Transport::new(tower::service_fn(move |request| {
        let (inner, down) = (inner.clone(), switch.load(Ordering::SeqCst));
        async move { if down { Err(Status::unavailable("off")) } else { inner.oneshot(request).await } }
    }));
    (transport, down)
}

impl Cluster {
    async fn new(segment_bytes: usize) -> Self {
        let config = Config { segment_bytes, ..Config::default() };
        Self::open(tempdir().unwrap(), (0..3).map(TestNode::new).collect(), config).await
    }

    async fn open(folder: TempDir, nodes: Vec<TestNode>, config: Config) -> Self {
        let addresses = nodes.iter().map(|node| node.address.clone()).collect();
        let coordinator = Coordinator::open(folder.path(), addresses, config).await.unwrap();
        Self { coordinator, nodes, folder }
    }

    async fn restart(self) -> Self {
        let config = self.shared().config.clone();
        self.coordinator.close().await;
        Self::open(self.folder, self.nodes, config).await
    }

    fn shared(&self) -> &Arc<Shared> {
        &self.coordinator.shared
    }

    fn client(&self) -> CollectionServiceClient<Transport> {
        CollectionServiceClient::new(in_process(self.coordinator.routes()))
    }

    /// One part a message. Returns the summary and the warnings.
    async fn send(&self, parts: Vec<Kind>) -> Result<(LoadSummary, Vec<String>), Status> {
        let message =
            |kind| LoadRequest { parts: vec![LoadPart { kind: Some(kind) }], ..Default::default() };
        let requests = futures::stream::iter(parts.into_iter().map(message).collect::<Vec<_>>());
        let mut replies = self.client().load(requests).await?.into_inner();
        let mut warnings = Vec::new();
        loop {
            match replies.message().await?.unwrap().kind.unwrap() {
                load_response::Kind::Warning(warning) => warnings.push(warning),
                load_response::Kind::Progress(_) => {}
                load_response::Kind::Done(summary) => return Ok((summary, warnings)),
            }
        }
    }

    async fn load(&self, options: LoadOptions, documents: &[(&str, &str)]) -> LoadSummary {
        self.send(parts(options, documents)).await.unwrap().0
    }

    async fn remove(&self, collection: &str, document: &str) -> Result<u64, Status> {
        let request = DropRequest {
            collection: collection.into(),
            document: document.into(),
            allow_pattern: false,
        };
        Ok(self.client().drop(request).await?.into_inner().documents)
    }

    async fn collections(&self) -> Vec<CollectionInfo> {
        let reply = self.client().list_collections(ListCollectionsRequest {}).await;
        reply.unwrap().into_inner().collections
    }

    async fn documents(&self, collection: &str) -> Vec<(String, u64)> {
        let request = ListDocumentsRequest { collection: collection.into(), ..Default::default() };
        let mut replies = self.client().list_documents(request).await.unwrap().into_inner();
        let mut documents = Vec::new();
        while let Some(reply) = replies.message().await.unwrap() {
            documents.extend(reply.documents.into_iter().map(|each| (each.name, each.bytes)));
        }
        documents
    }

    /// The items, end to end, and the statistics.
    async fn ask(&self, request: QueryRequest) -> Result<(String, QueryStats), Status> {
        let transport = in_process(self.coordinator.routes());
        let replies = query_service_client::QueryServiceClient::new(transport).query(request).await;
        let (mut replies, mut text, mut stats) = (replies?.into_inner(), String::new(), None);
        while let Some(reply) = replies.message().await? {
            text.extend(reply.items);
            stats = reply.stats;
        }
        Ok((text, stats.unwrap()))
    }

    async fn status(&self) -> DescribeClusterResponse {
        let mut client = cluster_service_client::ClusterServiceClient::new(in_process(
            self.coordinator.routes(),
        ));
        client.describe(DescribeClusterRequest {}).await.unwrap().into_inner()
    }

    /// Each live path with its exact statistics, by path.
    fn counts(&self, collection: &str) -> Vec<(String, u64, u64, u64)> {
        let snapshot = self.shared().catalog.snapshot(collection).unwrap();
        let guide = snapshot.layout.guide();
        let stats = guide.live().map(|path| (guide.path_text(path), guide.stats(path)));
        let mut counts: Vec<_> =
            stats.map(|(path, stats)| (path, stats.count, stats.bytes, stats.tagged)).collect();
        counts.sort();
        counts
    }

    /// The node and ID of each of a collection's blocks.
    fn blocks(&self, collection: &str) -> Vec<(u64, u64)> {
        let snapshot = self.shared().catalog.snapshot(collection).unwrap();
        let blocks = snapshot.layout.segments().iter().flat_map(|segment| &segment.blocks);
        blocks.map(|block| (snapshot.placement[block.fragment as usize][0], block.id)).collect()
    }

    /// How many of these blocks their nodes hold.
    async fn stored(&self, blocks: &[(u64, u64)]) -> usize {
        let (nodes, mut stored) = (&self.shared().nodes, 0);
        for &(node, block) in blocks {
            let (mut client, target) = nodes.storage(&nodes.get(node).await.unwrap());
            let request = ReadRequest { target, blocks: vec![block], heads_only: true };
            match client.read(request).await.unwrap().into_inner().message().await {
                Ok(_) => stored += 1,
                Err(status) => assert_eq!(status.code(), Code::DataLoss),
            }
        }
        stored
    }
}

/// Waits for background work, however slow the machine is.
async fn eventually(what: &str, mut holds: impl AsyncFnMut() -> bool) {
    for _ in 0..3000 {
        if holds().await {
            return;
        }
        sleep(Duration::from_millis(20)).await;
    }
    panic!("it never came about that {what}");
}

fn into(collection: &str) -> LoadOptions {
    LoadOptions { collection: collection.into(), ..LoadOptions::default() }
}

/// A query of the collection `c`.
fn query(text: &str) -> QueryRequest {
    QueryRequest { collection: "c".into(), query: text.into(), ..QueryRequest::default() }
}

/// A whole load, with each document's bytes in small pieces.
fn parts(options: LoadOptions, documents: &[(&str, &str)]) -> Vec<Kind> {
    let mut parts = vec![Kind::Options(options)];
    for &(name, text) in documents {
        parts.push(Kind::Document(DocumentStart { name: name.into(), location: String::new() }));
        parts.extend(text.as_bytes().chunks(13).map(|data| Kind::Data(data.to_vec().into())));
    }
    parts.push(Kind::Commit(Commit {}));
    parts
}
