//! Blocks go once nothing can read them, and never before.

use kakera_proto::node::{Page, WriteRequest};

use super::*;
use crate::{catalog::Writer, maintenance::garbage::collect};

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
