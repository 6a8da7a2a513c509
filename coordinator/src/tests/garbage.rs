//! Blocks go once nothing can read them, and never before.

use std::sync::atomic::AtomicUsize;

use kakera_proto::node::{Page, WriteRequest};

use super::{updates::set, *};
use crate::{
    catalog::{Backend, Transaction, Writer},
    maintenance::garbage::collect,
};

/// A write that has stored a block on each node, and has not swapped the root.
pub(super) async fn unfinished_write(cluster: &Cluster, name: &str) -> (Writer, Vec<(u64, u64)>) {
    let Shared { catalog, nodes, .. } = &**cluster.shared();
    let mut writer = catalog.writer(name).await.unwrap();
    let placement = nodes.first(3).await.unwrap();
    let ids = writer.intend(std::slice::from_ref(&placement)).unwrap();
    let blocks: Vec<_> = placement.into_iter().zip(ids).collect();
    for &(node, block) in &blocks {
        let (mut client, target) = nodes.storage(&nodes.get(node).await.unwrap());
        let pages = vec![Page { block, data: "head".into(), ..Page::default() }];
        client
            .write(futures::stream::iter([WriteRequest { target, pages, repair: false }]))
            .await
            .unwrap();
    }
    (writer, blocks)
}

#[tokio::test]
async fn a_held_snapshot_keeps_its_blocks_through_later_versions() {
    let cluster = Cluster::new(32).await;
    cluster.load(into("c"), &[("shop", SHOP), ("note", NOTE)]).await;
    let (held, blocks) = (cluster.shared().catalog.snapshot("c").unwrap(), cluster.blocks("c"));
    cluster.load(into("c"), &[("tiny", TINY)]).await;
    cluster.remove("c", "note").await.unwrap();
    cluster.remove("c", "").await.unwrap();
    cluster.load(into("c"), &[("shop", SHOP)]).await;
    assert!(collect(cluster.shared()).await);
    assert_eq!(cluster.stored(&blocks).await, blocks.len());

    drop(held);
    let cluster = cluster.restart().await;
    assert!(cluster.shared().catalog.collectable().is_empty());
    assert_eq!(cluster.stored(&blocks).await, 0);
    assert_eq!(cluster.stored(&cluster.blocks("c")).await, cluster.blocks("c").len());
}

#[tokio::test]
async fn a_write_is_safe_while_it_runs_and_garbage_once_abandoned() {
    let cluster = Cluster::new(32).await;
    let (writer, blocks) = unfinished_write(&cluster, "c").await;
    assert!(collect(cluster.shared()).await);
    assert_eq!(cluster.stored(&blocks).await, 3);
    drop(writer);
    assert!(collect(cluster.shared()).await);
    assert_eq!(cluster.stored(&blocks).await, 0);
}

#[tokio::test]
async fn a_crash_before_the_swap_is_cleaned_up_after_the_restart() {
    let cluster = Cluster::new(32).await;
    cluster.load(into("c"), &[("shop", SHOP)]).await;
    let (writer, blocks) = unfinished_write(&cluster, "c").await;
    std::mem::forget(writer);
    let cluster = cluster.restart().await;
    assert!(collect(cluster.shared()).await);
    assert_eq!(cluster.stored(&blocks).await, 0);
    assert_eq!(cluster.stored(&cluster.blocks("c")).await, cluster.blocks("c").len());
}

#[tokio::test]
async fn garbage_waits_for_a_node_that_is_down() {
    let cluster = Cluster::new(32).await;
    cluster.load(into("c"), &[("shop", SHOP)]).await;
    let blocks = cluster.blocks("c");
    cluster.nodes[1].set_down(true);
    cluster.remove("c", "").await.unwrap();
    let cluster = cluster.restart().await;
    assert!(!collect(cluster.shared()).await);

    cluster.nodes[1].set_down(false);
    while !cluster.shared().catalog.collectable().is_empty() {
        tokio::time::sleep(std::time::Duration::from_millis(20)).await;
    }
    assert_eq!(cluster.stored(&blocks).await, 0);
}

/// Notes the largest read and the largest transaction that a catalog in sled is asked for.
struct Measured(Box<dyn Backend>, Arc<AtomicUsize>);

impl Backend for Measured {
    fn get(&self, key: &str) -> Result<Option<Vec<u8>>, Status> {
        self.0.get(key)
    }

    fn scan(&self, prefix: &str) -> Result<Vec<(String, Vec<u8>)>, Status> {
        self.0.scan(prefix).inspect(|all| _ = self.1.fetch_max(all.len(), Ordering::SeqCst))
    }

    fn apply(&self, transaction: Transaction) -> Result<bool, Status> {
        self.1.fetch_max(transaction.changes.len(), Ordering::SeqCst);
        self.0.apply(transaction)
    }
}

/// Node 0 misses some writes while it has `count` records of garbage, and then returns.
pub(super) async fn return_from_a_long_outage(cluster: &Cluster, count: u64) {
    let Shared { catalog, nodes, .. } = &**cluster.shared();
    let node = nodes.first(1).await.unwrap()[0];
    cluster.load(into("dropped"), &[("shop", SHOP)]).await;
    let (its, others): (Vec<_>, Vec<_>) =
        cluster.blocks("dropped").into_iter().partition(|block| block.0 == node);
    cluster.nodes[0].set_down(true);
    let own = catalog.clone();
    tokio::task::spawn_blocking(move || own.pile_up_garbage(node, count)).await.unwrap();
    cluster.change(&[set("//price", "1"), set("//name", "new"), set("//@id", "0")]).await;
    cluster.remove("dropped", "").await.unwrap();
    eventually("the others' garbage goes", async || cluster.stored(&others).await == 0).await;
    assert!(!collect(cluster.shared()).await);
    assert!(catalog.is_condemned(node, &[its[0].1], 0).unwrap());
    assert!(!catalog.is_condemned(node, &[its[0].1], catalog.next_write()).unwrap());

    cluster.nodes[0].set_down(false);
    eventually("it catches up", async || cluster.status().await.missing_copies == 0).await;
    eventually("its garbage goes", async || cluster.stored(&its).await == 0).await;
    eventually("no record is left", async || !catalog.is_condemned(node, &[0], 0).unwrap()).await;
    cluster.assert_sound().await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_long_list_is_never_read_or_changed_at_once() {
    let config = Config { replicas: 2, segment_bytes: 32, durable: false, ..Config::default() };
    let cluster =
        Cluster::open(tempdir().unwrap(), (0..3).map(TestNode::new).collect(), config).await;
    cluster.load(into("c"), &[("shop", SHOP)]).await;
    let largest = Arc::<AtomicUsize>::default();
    cluster.shared().catalog.wrap_backend(|backend| Box::new(Measured(backend, largest.clone())));
    return_from_a_long_outage(&cluster, 1000).await;
    assert!(largest.load(Ordering::SeqCst) <= 100);
}
