//! A drained node gets no data from anything, until the drain is undone.

use std::collections::BTreeSet;

use super::{updates::set, *};

impl Cluster {
    pub(super) async fn drain(&self, urls: &[&str], dry_run: bool) -> Result<(), Status> {
        let transport = in_process(self.coordinator.routes());
        let mut client = partition_service_client::PartitionServiceClient::new(transport);
        let drain = urls.iter().map(|url| url.to_string()).collect();
        let request =
            RepartitionRequest { collection: "c".into(), drain, dry_run, ..Default::default() };
        let mut replies = client.repartition(request).await?.into_inner();
        while replies.message().await?.is_some() {}
        Ok(())
    }

    pub(super) async fn undrain(&self, url: &str) -> Result<bool, Status> {
        let transport = in_process(self.coordinator.routes());
        let mut client = cluster_service_client::ClusterServiceClient::new(transport);
        Ok(client.undrain(UndrainRequest { url: url.into() }).await?.into_inner().was_drained)
    }

    /// The addresses that have a copy of some of a collection.
    pub(super) async fn urls_of(&self, collection: &str) -> Vec<String> {
        let fragments = self.status().await.fragments.into_iter();
        let copies = fragments.filter(|it| it.collection == collection).flat_map(|it| it.copies);
        Vec::from_iter(copies.map(|copy| copy.url).collect::<BTreeSet<_>>())
    }

    async fn drained(&self) -> Vec<String> {
        self.status().await.nodes.into_iter().filter(|it| it.drained).map(|it| it.url).collect()
    }
}

async fn cluster(nodes: usize, replicas: usize) -> Cluster {
    let repair_after = Duration::from_secs(1);
    let config = Config { replicas, repair_after, segment_bytes: 32, ..Config::default() };
    let nodes = (0..nodes).map(TestNode::new).collect();
    let cluster = Cluster::open(tempdir().unwrap(), nodes, config).await;
    cluster.load(into("c"), &[("shop", SHOP)]).await;
    cluster
}

#[tokio::test]
async fn a_drain_outlasts_a_restart_and_binds_loads_and_moves_until_it_is_undone() {
    for replicas in [1, 2] {
        let cluster = cluster(3, replicas).await;
        cluster.drain(&["node-0"], true).await.unwrap();
        assert!(cluster.drained().await.is_empty());
        cluster.drain(&["node-0"], false).await.unwrap();
        let cluster = cluster.restart().await;
        assert_eq!(cluster.drained().await, ["node-0"]);
        for (is_down, name) in [(false, "up"), (true, "down")] {
            cluster.nodes[0].set_down(is_down);
            cluster.load(into(name), &[("shop", SHOP)]).await;
            cluster.drain(&[], false).await.unwrap();
            assert_eq!(cluster.urls_of(name).await, ["node-1", "node-2"]);
            assert_eq!(cluster.urls_of("c").await, ["node-1", "node-2"]);
        }
        cluster.nodes[0].set_down(false);
        let refusal = cluster.drain(&["node-1", "node-2"], false).await.unwrap_err();
        assert!(refusal.message().ends_with("the earlier drain of node-0"), "{refusal}");
        assert_eq!(cluster.drained().await, ["node-0"]);

        assert_eq!(cluster.undrain("node-9").await.unwrap_err().code(), Code::InvalidArgument);
        assert!(
            cluster.undrain("node-0").await.unwrap() && !cluster.undrain("node-0").await.unwrap()
        );
        let cluster = cluster.restart().await;
        cluster.load(into("after"), &[("shop", SHOP)]).await;
        assert_eq!(cluster.urls_of("after").await.len(), 3);
    }
}

#[tokio::test]
async fn a_drain_follows_the_node_and_not_its_address() {
    let mut cluster = cluster(3, 1).await;
    cluster.drain(&["node-0"], false).await.unwrap();
    cluster.nodes[0].address.url = "moved".into();
    cluster.nodes.push(TestNode::new(0));
    let cluster = cluster.restart().await;
    cluster.load(into("new"), &[("shop", SHOP)]).await;
    assert_eq!(cluster.urls_of("new").await, ["node-0", "node-1", "node-2"]);
    assert_eq!(cluster.drained().await, ["moved"]);
}

#[tokio::test]
async fn stand_ins_and_repairs_keep_off_a_drained_node() {
    let cluster = cluster(4, 2).await;
    cluster.drain(&["node-0"], false).await.unwrap();
    cluster.nodes[1].set_down(true);
    cluster.change(&[set("//price", "1"), set("//name", "new"), set("//@id", "0")]).await;
    eventually("the copies are made again", async || {
        let urls = cluster.urls_of("c").await;
        assert_ne!(urls[0], "node-0");
        urls == ["node-2", "node-3"]
    })
    .await;
}
