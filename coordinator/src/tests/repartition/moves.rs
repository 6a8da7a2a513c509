//! A move keeps every answer and every write, copies no more than it must, and leaks nothing.

use super::*;
use crate::placement::repartition::{Move, Plan};

async fn begin(cluster: &Cluster, queries: &[&str]) -> Move {
    let shared = cluster.shared();
    let (base, nodes) =
        (shared.catalog.snapshot("c").unwrap(), shared.nodes.first(3).await.unwrap());
    let plan = Plan::new(shared, &base, workload(queries), (&nodes, 1), Some(3)).unwrap();
    let mut work = Move::new(shared.clone(), plan);
    assert!(work.round(&drop).await.unwrap().is_none());
    work
}

#[tokio::test]
async fn any_run_of_moves_keeps_the_documents() {
    const QUERIES: [&str; 8] =
        ["//name", "//@by", "//i/text()", "//p[age]", "//*[b]", "/site/notes", "//text()", "/*/*"];
    let mut random = fastrand::Rng::with_seed(1);
    // Tiny segments end inside tags, attributes and text.
    for segment_bytes in [7, 300] {
        let cluster = Cluster::new(segment_bytes).await;
        let first = match segment_bytes {
            7 => "<site><p by=\"somebody\"><name>a name</name><age/></p><i>x<b/></i></site>".into(),
            _ => site(),
        };
        cluster.load(into("c"), &[("first", &first), ("note", NOTE), ("tiny", TINY)]).await;
        let checks = ["/", "//*[@by = 'p3' or . = 'bold' or . = 'a name']", "id('n')/*"];
        let answers =
            async || futures::future::join_all(checks.map(|q| ask(&cluster, "c", q))).await;
        let texts = |all: Vec<(String, _)>| all.into_iter().map(|each| each.0).collect::<Vec<_>>();
        let (expected, counts) = (texts(answers().await), cluster.counts("c"));
        for _ in 0..8 {
            let mut queries = vec!["//age"];
            queries.extend((0..3).map(|_| QUERIES[random.usize(..QUERIES.len())]));
            random.shuffle(&mut queries);
            let (fragments, before) = (random.u32(1..7), cluster.blocks("c"));
            let (plan, _) = repartition(&cluster, request(&queries, fragments)).await.unwrap();
            assert!(plan.fragments.len() <= fragments as usize);
            assert!(collect(cluster.shared()).await);
            assert_eq!(texts(answers().await), expected, "{queries:?} in {fragments}");
            assert_eq!(cluster.counts("c"), counts);
            let after = cluster.blocks("c");
            let kept = before.iter().filter(|block| after.contains(block)).count();
            assert_eq!(cluster.stored(&before).await, kept);
        }
    }
}

#[tokio::test]
async fn untouched_fragments_and_segments_are_not_copied() {
    let cluster = with_site(&["//price", "//name"]).await;
    let (before, held) = (cluster.blocks("c"), cluster.shared().catalog.snapshot("c").unwrap());
    let dry_run = RepartitionRequest { dry_run: true, ..request(&["//price", "//age"], 3) };
    let (predicted, _) = repartition(&cluster, dry_run).await.unwrap();
    assert_eq!((cluster.blocks("c"), version(&cluster)), (before.clone(), 1));
    assert!(predicted.cost_after < predicted.cost_before);

    let (plan, summary) = repartition(&cluster, request(&["//price", "//age"], 3)).await.unwrap();
    assert_eq!(plan, predicted);
    let moved = ask(&cluster, "c", "//name | //age").await.0;
    assert_eq!(plan.moved_bytes, moved.len() as u64);
    let after = cluster.shared().catalog.snapshot("c").unwrap();
    let people = site().find("</people>").unwrap() / 256 + 1;
    assert_eq!(after.layout.segments()[people..], held.layout.segments()[people..]);
    assert!(summary.new_blocks > 0 && summary.new_blocks <= 2 * people as u64);
    assert_eq!(after.stamps, held.stamps);

    // A query that began before the move can still read its blocks.
    assert!(collect(cluster.shared()).await);
    assert_eq!(cluster.stored(&before).await, before.len());
    let (_, again) = repartition(&cluster, request(&["//price", "//age"], 3)).await.unwrap();
    assert_eq!((again.moved, version(&cluster)), (false, 2));
}

#[tokio::test]
async fn writes_during_a_move_are_kept_and_its_useless_blocks_go() {
    let cluster = with_site(&["//price"]).await;
    let doomed = site().replace("note ", "gone ");
    cluster.load(into("c"), &[("doomed", &doomed)]).await;
    let mut work = begin(&cluster, &["//name", "//age"]).await;
    let first_round = work.written();
    cluster.remove("c", "doomed").await.unwrap();
    let late = "<site><new><name>late</name></new><people><p><age>1<x/></age></p></people></site>";
    cluster.load(into("c"), &[("late", late)]).await;
    assert!(work.round(&drop).await.unwrap().is_some());

    assert_eq!(ask(&cluster, "c", "/").await.0, site() + late);
    assert_eq!(ask(&cluster, "c", "//name").await.1.len(), 1);
    let blocks = cluster.blocks("c");
    let used = first_round.iter().filter(|block| blocks.contains(block)).count();
    assert!(used > 0 && used < first_round.len());
    let cluster = cluster.restart().await;
    assert!(collect(cluster.shared()).await);
    assert_eq!(cluster.stored(&first_round).await, used);
    assert_eq!(cluster.stored(&blocks).await, blocks.len());
}

#[tokio::test]
async fn a_cancel_or_a_crash_leaves_the_old_layout_and_no_block() {
    for crash in [false, true] {
        let mut cluster = with_site(&["//price"]).await;
        let (before, work) = (cluster.blocks("c"), begin(&cluster, &["//name", "//age"]).await);
        let written = work.written();
        assert!(collect(cluster.shared()).await);
        assert!(!written.is_empty() && cluster.stored(&written).await == written.len());
        if crash {
            std::mem::forget(work);
            cluster = cluster.restart().await;
        } else {
            drop(work);
        }
        assert!(collect(cluster.shared()).await);
        assert_eq!(cluster.stored(&written).await, 0);
        assert_eq!((cluster.blocks("c"), ask(&cluster, "c", "/").await.0), (before, site()));
    }
}

#[tokio::test]
async fn a_move_gives_way_to_another_or_to_a_new_collection() {
    let cluster = with_site(&["//price"]).await;
    let mut work = begin(&cluster, &["//name", "//age"]).await;
    repartition(&cluster, request(&[], 1)).await.unwrap();
    let status = work.round(&drop).await.unwrap_err();
    assert!(status.code() == Code::Aborted && status.message().contains("another call"));

    let mut work = begin(&cluster, &["//name", "//age"]).await;
    cluster.remove("c", "").await.unwrap();
    assert_eq!(work.round(&drop).await.unwrap_err().code(), Code::NotFound);
    cluster.load(into("c"), &[("tiny", TINY)]).await;
    assert_eq!(work.round(&drop).await.unwrap_err().code(), Code::Aborted);
    assert_eq!(ask(&cluster, "c", "/").await.0, TINY);
}

#[tokio::test]
async fn data_spreads_onto_a_new_node_and_leaves_a_drained_one() {
    let mut cluster = with_site(&["//price", "//name"]).await;
    cluster.nodes.push(TestNode::new(3));
    let mut cluster = cluster.restart().await;
    let homes = |plan: RepartitionPlan| {
        plan.fragments.into_iter().flat_map(|fragment| fragment.nodes).collect::<Vec<_>>()
    };
    let (plan, _) = repartition(&cluster, request(&[], 0)).await.unwrap();
    assert_eq!(plan.basis(), Basis::LastWorkload);
    assert_eq!(homes(plan), ["node-0", "node-1", "node-2", "node-3"]);

    let drain = |urls: &[&str]| RepartitionRequest {
        drain: urls.iter().map(|url| url.to_string()).collect(),
        ..request(&[], 0)
    };
    let (before, leaving) =
        (cluster.blocks("c"), cluster.shared().nodes.first(1).await.unwrap()[0]);
    let (plan, summary) = repartition(&cluster, drain(&["http://node-0/"])).await.unwrap();
    assert_eq!(homes(plan), ["node-1", "node-1", "node-2", "node-3"]);
    let (left, stayed): (Vec<_>, Vec<_>) = before.into_iter().partition(|block| block.0 == leaving);
    assert_eq!((summary.new_blocks, summary.kept_blocks), (left.len() as u64, stayed.len() as u64));
    assert!(collect(cluster.shared()).await);
    assert_eq!(cluster.stored(&left).await, 0);

    cluster.nodes.remove(0);
    let cluster = cluster.restart().await;
    assert_eq!(ask(&cluster, "c", "/").await.0, site());
    for (urls, cause) in [(&["node-0"][..], "node-1, "), (&["node-1", "node-2", "node-3"], "every")]
    {
        let status = repartition(&cluster, drain(urls)).await.unwrap_err();
        assert!(status.code() == Code::InvalidArgument && status.message().contains(cause));
    }
}

#[tokio::test]
async fn a_bad_request_changes_nothing() {
    let cluster = with_site(&[]).await;
    for (queries, cause) in [(&["//a", "//b["][..], "query 2"), (&["//absent"], "selects anything")]
    {
        let status = repartition(&cluster, request(queries, 2)).await.unwrap_err();
        assert!(status.code() == Code::InvalidArgument && status.message().contains(cause));
    }
    let elsewhere = RepartitionRequest { collection: "d".into(), ..request(&[], 0) };
    assert_eq!(repartition(&cluster, elsewhere).await.unwrap_err().code(), Code::NotFound);
    let (plan, summary) = repartition(&cluster, request(&[], 0)).await.unwrap();
    assert_eq!((plan.basis(), summary.moved, version(&cluster)), (Basis::Size, false, 1));

    cluster.remove("c", "site").await.unwrap();
    repartition(&cluster, request(&[], u32::MAX)).await.unwrap();
    cluster.load(into("c"), &[("site", &site())]).await;
    assert_eq!(ask(&cluster, "c", "/").await.0, site());
}
