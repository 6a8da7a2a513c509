//! Copies: failing over between them, writing without one, and repairing them.

mod failover;

use kakera_proto::node::{BlockRange, Page, WriteRequest};
use parking_lot::Mutex;

use super::{
    updates::{append, request, set},
    *,
};
use crate::maintenance::garbage::{collect, delete};

fn config(replicas: usize) -> Config {
    Config { replicas, segment_bytes: 32, ..Config::default() }
}

/// With the collection `c`, in a fragment for each node.
async fn cluster(nodes: Vec<TestNode>, config: Config) -> Cluster {
    let cluster = Cluster::open(tempdir().unwrap(), nodes, config).await;
    cluster.load(into("c"), &[("shop", SHOP)]).await;
    cluster
}

fn three() -> Vec<TestNode> {
    (0..3).map(TestNode::new).collect()
}

impl Cluster {
    async fn uncached(&self, text: &str) -> Result<String, Status> {
        Ok(self.ask(QueryRequest { no_cache: true, ..query(text) }).await?.0)
    }

    /// Waits until each fragment has so many whole copies, and no other.
    async fn until_whole(&self, copies: usize) {
        let is_whole = |fragment: &FragmentStatus| {
            let states: Vec<_> = fragment.copies.iter().map(FragmentCopy::state).collect();
            states == vec![CopyState::Whole; copies] && fragment.missing == 0
        };
        eventually("the copies are whole", async || {
            self.status().await.fragments.iter().all(is_whole)
        })
        .await;
    }

    async fn assert_any_node_can_be_spared(&self, whole: &str) {
        self.assert_sound().await;
        for node in &self.nodes {
            let was_down = node.down.swap(true, Ordering::SeqCst);
            assert_eq!(self.uncached("/").await.unwrap(), whole);
            node.set_down(was_down);
        }
    }

    /// Every copy of every block of `c`.
    fn copies(&self) -> Vec<(u64, u64)> {
        let snapshot = self.shared().catalog.snapshot("c").unwrap();
        let blocks = snapshot.blocks();
        blocks
            .flat_map(|block| snapshot.keepers(block.fragment).map(|node| (node, block.id)))
            .collect()
    }
}

#[tokio::test]
async fn a_query_fails_only_when_every_copy_is_down() {
    let cluster = cluster(three(), config(2)).await;
    cluster.assert_any_node_can_be_spared(SHOP).await;
    cluster.nodes[..2].iter().for_each(|node| node.set_down(true));
    let status = cluster.uncached("/").await.unwrap_err();
    assert_eq!(status.code(), Code::Unavailable);
    assert!(status.message().contains("node-0") && status.message().contains("node-1"));
    assert_eq!(cluster.status().await.missing_copies, 4);
    cluster.nodes[1].set_down(false);
    assert_eq!(cluster.uncached("/").await.unwrap(), SHOP);
}

#[tokio::test]
async fn a_write_that_misses_a_node_is_on_two_others_and_reaches_it_later() {
    let cluster = cluster(three(), config(2)).await;
    let before = cluster.shared().catalog.snapshot("c").unwrap().placement.clone();
    cluster.nodes[0].set_down(true);
    cluster.change(&[set("//name", "new"), set("//@id", "0"), set("//price", "1")]).await;
    cluster.load(into("c"), &[("note", NOTE)]).await;
    let (whole, during) = (cluster.uncached("/").await.unwrap(), cluster.copies());
    let status = cluster.status().await;
    let states: Vec<_> =
        status.fragments[0].copies.iter().map(|it| (&it.url[..], it.state())).collect();
    let expected = [
        ("node-1", CopyState::Whole),
        ("node-0", CopyState::Behind),
        ("node-2", CopyState::Partial),
    ];
    assert_eq!((&states[..], status.missing_copies), (&expected[..], 2));

    // The only whole copy of fragment 0 goes. The stand-in has what the first node missed.
    cluster.nodes[1].set_down(true);
    cluster.nodes[0].set_down(false);
    eventually("it is answered", async || {
        cluster.uncached("/").await.map(|answer| assert_eq!(answer, whole)).is_ok()
    })
    .await;
    cluster.nodes[1].set_down(false);
    cluster.until_whole(2).await;
    cluster.assert_any_node_can_be_spared(&whole).await;
    let after = cluster.shared().catalog.snapshot("c").unwrap().placement.clone();
    assert!(
        before
            .iter()
            .zip(&after)
            .all(|(old, new)| crate::placement::replicas::is_same_set(old, new))
    );
    let spare: Vec<_> =
        during.into_iter().filter(|copy| !cluster.copies().contains(copy)).collect();
    assert!(!spare.is_empty());
    eventually("the stand-ins are emptied", async || cluster.stored(&spare).await == 0).await;
}

#[tokio::test]
async fn a_write_needs_a_majority_of_its_copies() {
    let cluster = cluster(three(), config(3)).await;
    cluster.nodes[2].set_down(true);
    cluster.change(&[set("//price", "1")]).await;
    cluster.load(into("other"), &[("tiny", TINY)]).await;
    cluster.nodes[1].set_down(true);
    let refused = cluster.transact(request(&[set("//price", "2")])).await.unwrap_err();
    assert_eq!(refused.code(), Code::Unavailable);
    let refused = cluster.send(parts(into("third"), &[("tiny", TINY)])).await.unwrap_err();
    assert_eq!(refused.code(), Code::Unavailable);
    assert_eq!(cluster.uncached("string(//price)").await.unwrap(), "1");
    cluster.nodes.iter().for_each(|node| node.set_down(false));
    cluster.until_whole(3).await;
    cluster.assert_any_node_can_be_spared(&SHOP.replace("3.5", "1")).await;
}

#[tokio::test]
async fn an_emptied_node_is_filled_again_beside_writers() {
    let (mut nodes, first) = (three(), TestNode::new(0));
    let current = Arc::new(Mutex::new(first.address.transport.clone()));
    let switch = current.clone();
    let call = move |request| switch.lock().clone().oneshot(request);
    nodes[0].address.transport = Transport::new(tower::service_fn(call));
    let cluster = cluster(nodes, config(2)).await;
    let (old, second) = (cluster.status().await.nodes[0].id.clone(), TestNode::new(0));
    *current.lock() = second.address.transport.clone();
    for _ in 0..30 {
        cluster.change(&[append("/shop", "<more/>")]).await;
        sleep(Duration::from_millis(20)).await;
    }
    cluster.until_whole(2).await;
    let status = cluster.status().await;
    let on_new = status.fragments.iter().flat_map(|it| &it.copies).filter(|it| it.url == "node-0");
    assert_eq!((on_new.count(), status.nodes.len()), (2, 3));
    assert_ne!(status.nodes[0].id, old);
    assert_eq!(cluster.uncached("count(//more)").await.unwrap(), "30");
    cluster.assert_sound().await;
    eventually("the old node is forgotten", async || collect(cluster.shared()).await).await;
}

#[tokio::test]
async fn a_node_that_stays_down_is_replaced_and_emptied_if_it_returns() {
    let config = Config { repair_after: Duration::from_secs(1), ..config(2) };
    let cluster = cluster(three(), config).await;
    let node = cluster.shared().nodes.first(1).await.unwrap()[0];
    let old: Vec<_> = cluster.copies().into_iter().filter(|copy| copy.0 == node).collect();
    cluster.nodes[0].set_down(true);
    cluster.until_whole(2).await;
    cluster.assert_any_node_can_be_spared(SHOP).await;
    cluster.nodes[0].set_down(false);
    eventually("it is emptied", async || cluster.stored(&old).await == 0).await;
}

#[tokio::test]
async fn damaged_and_missing_blocks_are_read_elsewhere_and_mended() {
    let cluster = cluster(three(), config(2)).await;
    let nodes = &cluster.shared().nodes;
    let node = nodes.first(1).await.unwrap()[0];
    let (mut client, target) = nodes.storage(&nodes.get(node).await.unwrap());
    for (index, (_, block)) in
        cluster.copies().into_iter().filter(|copy| copy.0 == node).enumerate()
    {
        if index % 2 == 0 {
            let pages = vec![Page { block, number: 1, data: "rot".into(), continued: false }];
            client
                .write(futures::stream::iter([WriteRequest { target, pages, repair: true }]))
                .await
                .unwrap();
        } else {
            delete(cluster.shared(), node, &[BlockRange { start: block, end: block + 1 }])
                .await
                .unwrap();
        }
    }
    cluster.back_up("c").await.unwrap();
    for _ in 0..20 {
        assert_eq!(cluster.uncached("/").await.unwrap(), SHOP);
    }
    eventually("no fault is left", async || cluster.audit("c").await.0.is_empty()).await;
    cluster.assert_any_node_can_be_spared(SHOP).await;
}

#[tokio::test]
async fn the_number_of_copies_rises_by_itself_and_falls_only_with_a_move() {
    let mut cluster = cluster(three(), config(1)).await;
    for (replicas, copies) in [(2, 2), (3, 3), (2, 3)] {
        cluster.coordinator.close().await;
        cluster = Cluster::open(cluster.folder, cluster.nodes, config(replicas)).await;
        cluster.change(&[set("//price", "3.5")]).await;
        cluster.until_whole(copies).await;
        cluster.assert_any_node_can_be_spared(SHOP).await;
    }
    let mut client = partition_service_client::PartitionServiceClient::new(in_process(
        cluster.coordinator.routes(),
    ));
    let drain = |urls: &[&str]| RepartitionRequest {
        collection: "c".into(),
        drain: urls.iter().map(|url| url.to_string()).collect(),
        ..Default::default()
    };
    let refused = client.repartition(drain(&["node-0", "node-1"])).await.unwrap_err();
    assert!(refused.message().contains("--replicas 2"));
    let mut replies = client.repartition(drain(&["node-1"])).await.unwrap().into_inner();
    while replies.message().await.unwrap().is_some() {}
    cluster.until_whole(2).await;
    cluster.nodes[1].set_down(true);
    cluster.assert_any_node_can_be_spared(SHOP).await;
}
