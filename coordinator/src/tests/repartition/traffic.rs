//! The record outlives the process but not its collection, and drives the automatic mode.

use kakera_xpath::{Bindings, parse};

use super::*;
use crate::placement::repartition::Watcher;

fn record(cluster: &Cluster, query: &str, times: usize, reached_nodes: bool) {
    let query = Arc::new(parse(query, &Bindings::default(), &Default::default()).unwrap());
    let snapshot = cluster.shared().catalog.snapshot("c").unwrap();
    (0..times).for_each(|_| cluster.shared().traffic.record(&snapshot, &query, reached_nodes));
}

async fn shapes(cluster: &Cluster) -> Vec<String> {
    let reply =
        partitions(cluster).get_workload(GetWorkloadRequest { collection: "c".into() }).await;
    let describe = |QueryShape { query, reached }| {
        let WorkloadQuery { frequency, query, .. } = query.unwrap();
        format!("{frequency:.0} {reached:.0} {query}")
    };
    reply.unwrap().into_inner().shapes.into_iter().map(describe).collect()
}

#[tokio::test]
async fn shapes_are_counted_across_restarts_until_the_collection_goes() {
    let cluster = with_site(&[]).await;
    for age in 0..3 {
        ask(&cluster, "c", &format!("//p[age > {age}]/name")).await;
    }
    record(&cluster, "//price", 4, false);
    let cluster = cluster.restart().await;
    record(&cluster, "//price", 1, true);
    assert_eq!(shapes(&cluster).await, ["5 1 //price", "3 3 //p[age > 1]/name"]);

    let note = |cluster: &Cluster| cluster.shared().catalog.note("c", "workload").unwrap();
    let saved = note(&cluster);
    let cluster = cluster.restart().await;
    assert!(saved.is_some() && note(&cluster) == saved);

    record(&cluster, "//late", 1, true);
    cluster.remove("c", "").await.unwrap();
    cluster.load(into("c"), &[("tiny", TINY)]).await;
    let cluster = cluster.restart().await;
    assert!(shapes(&cluster).await.is_empty());
}

#[tokio::test]
async fn the_automatic_mode_is_opt_in_and_rests_across_a_restart() {
    const NOW: u64 = 1_000_000;
    // The rarer query straddles two nodes in the paper's cut.
    const QUERIES: [&str; 2] = ["//p[@xml:id = 'p1']/name", "//p[age > 1]/name"];
    let looks = async |cluster: &Cluster, now| {
        let mut watcher = Watcher::new(cluster.shared().clone());
        cluster.shared().traffic.save(&cluster.shared().catalog);
        for _ in 0..5 {
            watcher.look(now).await;
        }
        version(cluster)
    };
    let switch = async |cluster: &Cluster, enabled| {
        let request = SetAutomaticRequest { collection: "c".into(), enabled, fragments: 0 };
        partitions(cluster).set_automatic(request).await.unwrap();
    };
    let cluster = with_site(&QUERIES).await;
    record(&cluster, QUERIES[1], 500, true);
    assert_eq!(looks(&cluster, NOW).await, 1);
    switch(&cluster, true).await;
    assert_eq!(looks(&cluster, NOW).await, 2);
    assert_eq!(ask(&cluster, "c", QUERIES[1]).await.1.len(), 1);

    let cluster = cluster.restart().await;
    let straddling = "//p[age > 1] | //i";
    record(&cluster, straddling, 5000, true);
    assert_eq!(looks(&cluster, NOW + 60).await, 2);
    switch(&cluster, false).await;
    assert_eq!(looks(&cluster, NOW + 6000).await, 2);
    switch(&cluster, true).await;
    assert_eq!(looks(&cluster, NOW + 6000).await, 3);
    record(&cluster, straddling, 5000, true);
    assert_eq!(looks(&cluster, 2 * NOW).await, 3);
}
