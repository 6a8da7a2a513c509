//! Nodes that are down, moved or somebody else's.

use super::*;

#[tokio::test]
async fn a_load_that_needs_a_stopped_node_names_it_and_changes_nothing() {
    let cluster = Cluster::new(32).await;
    cluster.load(into("c"), &[("shop", SHOP)]).await;
    let before = cluster.collections().await;
    cluster.nodes[1].set_down(true);
    let cluster = cluster.restart().await;
    let load = |name| cluster.send(parts(into(name), &[("again", SHOP)]));
    for result in futures::future::join_all([load("c"), load("new")]).await {
        let status = result.unwrap_err();
        assert!(status.code() == Code::Unavailable && status.message().contains("node-1"));
    }
    assert_eq!(cluster.collections().await, before);
    cluster.nodes[1].set_down(false);
    assert_eq!(load("c").await.unwrap().0.documents, 1);
}

#[tokio::test]
async fn data_is_found_after_addresses_change() {
    let mut cluster = Cluster::new(32).await;
    cluster.load(into("c"), &[("shop", SHOP), ("note", NOTE)]).await;
    cluster.nodes.reverse();
    for (node, url) in cluster.nodes.iter_mut().zip(["node-0", "moved", "node-1"]) {
        node.address.url = url.into();
    }
    let cluster = cluster.restart().await;
    let replies = cluster.client().guide(GuideRequest { collection: "c".into() }).await;
    let guide = replies.unwrap().into_inner().message().await.unwrap().unwrap();
    assert_eq!(guide.fragments[0].nodes, ["node-1"]);
    assert_eq!(cluster.stored(&cluster.blocks("c")).await, cluster.blocks("c").len());
    cluster.remove("c", "shop").await.unwrap();

    let cluster = cluster.restart().await;
    let snapshot = cluster.shared().catalog.snapshot("c").unwrap();
    assert_eq!(cluster.shared().nodes.url(snapshot.placement[1][0]), "moved");
}

#[tokio::test]
async fn an_emptied_node_is_not_taken_for_the_old_one() {
    let mut cluster = Cluster::new(32).await;
    cluster.load(into("c"), &[("shop", SHOP)]).await;
    cluster.nodes[0] = TestNode::new(0);
    let cluster = cluster.restart().await;
    let node = cluster.shared().catalog.snapshot("c").unwrap().placement[0][0];
    let status = cluster.shared().nodes.get(node).await.unwrap_err();
    assert_eq!(status.code(), Code::Unavailable);
    assert!(status.message().contains("node-0") && status.message().contains("another data"));
}

#[tokio::test]
async fn foreign_and_repeated_nodes_are_refused() {
    let first = Cluster::new(32).await;
    first.load(into("c"), &[("shop", SHOP)]).await;
    let twice = vec![TestNode::new(0); 2];
    for (nodes, message) in [(first.nodes.clone(), "another coordinator"), (twice, "the same")] {
        let second = Cluster::open(tempdir().unwrap(), nodes, Config::default()).await;
        let status = second.send(parts(into("c"), &[("shop", SHOP)])).await.unwrap_err();
        assert!(status.code() == Code::FailedPrecondition && status.message().contains(message));
        second.coordinator.close().await;
    }
    assert_eq!(first.stored(&first.blocks("c")).await, first.blocks("c").len());
}
