//! Loads are all or nothing, and every write leaves the guide exact.

use super::*;

#[tokio::test]
async fn the_catalog_survives_a_restart() {
    let cluster = Cluster::new(32).await;
    let query = WorkloadQuery { frequency: 2.0, query: "//name".into(), ..Default::default() };
    let options = LoadOptions { workload: vec![query.clone()], ..into("c") };
    cluster.load(options, &[("shop", SHOP)]).await;
    let summary = cluster.load(into("c"), &[("note", NOTE)]).await;
    assert_eq!((summary.documents, summary.nodes, summary.bytes), (1, 8, NOTE.len() as u64));
    let before = (cluster.counts("c"), cluster.blocks("c"));
    let id = cluster.shared().catalog.snapshot("c").unwrap().id;

    let cluster = cluster.restart().await;
    let info = summary.collection.unwrap();
    assert_eq!((info.version, info.documents), (2, 2));
    assert_eq!(cluster.collections().await, [info]);
    assert_eq!((cluster.counts("c"), cluster.blocks("c")), before);
    let sizes = [("shop".into(), SHOP.len() as u64), ("note".into(), NOTE.len() as u64)];
    assert_eq!(cluster.documents("c").await, sizes);
    let snapshot = cluster.shared().catalog.snapshot("c").unwrap();
    assert_ne!(snapshot.id, id);
    assert_eq!((snapshot.document("note").unwrap(), &snapshot.workload), (1, &vec![query]));
}

#[tokio::test]
async fn a_failed_load_changes_nothing() {
    use Code::{Aborted, AlreadyExists, InvalidArgument as Invalid};

    let cluster = Cluster::new(32).await;
    cluster.load(into("c"), &[("shop", SHOP)]).await;
    let before = (cluster.collections().await, cluster.counts("c"));
    let good = [("note", NOTE)];
    let ending = |last: &[Kind]| {
        let mut parts = parts(into("c"), &good);
        parts.pop();
        [&parts, last].concat()
    };
    let workload = |frequency, query: &str| {
        let query = WorkloadQuery { frequency, query: query.into(), ..Default::default() };
        LoadOptions { workload: vec![query], ..into("new") }
    };
    for (parts, code, message) in [
        (parts(into("c"), &[("note", NOTE), ("b\x1b", "<a>\n</b>")]), Invalid, "b\\u{1b}:2:"),
        (parts(into("new"), &[("bad", "")]), Invalid, "bad:1:1"),
        (parts(into("c"), &[("note", NOTE), ("shop", TINY)]), AlreadyExists, "--replace"),
        (parts(into("c"), &[("a", TINY), ("a", TINY)]), AlreadyExists, "two documents"),
        (parts(into("c"), &[("", TINY)]), Invalid, "name"),
        (parts(into("new"), &[]), Invalid, "no documents"),
        (parts(into("a/b"), &good), Invalid, "cannot name"),
        (parts(workload(1.0, "//["), &good), Invalid, "query 1 of the workload"),
        (parts(workload(f64::NAN, "//a"), &good), Invalid, "frequency"),
        (parts(LoadOptions { encoding: "morse".into(), ..into("c") }, &good), Invalid, "morse"),
        (parts(into("c"), &good)[1..].to_vec(), Invalid, "starts with `options`"),
        (vec![Kind::Options(into("c")), Kind::Data(TINY.into())], Invalid, "must follow"),
        (ending(&[]), Aborted, "without `commit`"),
        (
            ending(&[Kind::Unreadable("torn".into()), Kind::Commit(Commit {})]),
            Invalid,
            "note: torn",
        ),
    ] {
        let status = cluster.send(parts).await.unwrap_err();
        assert!(status.code() == code && status.message().contains(message), "{message}: {status}");
        assert_eq!((cluster.collections().await, cluster.counts("c")), before);
    }
}

#[tokio::test]
async fn a_skipped_document_replaces_nothing_and_warnings_are_bounded() {
    let cluster = Cluster::new(32).await;
    cluster.load(into("c"), &[("shop", SHOP)]).await;
    let mut documents =
        vec![("shop", "<shop><new>long enough to fill a segment</old></shop>"); 1005];
    documents.push(("note", NOTE));
    let options = LoadOptions { skip_bad: true, replace: true, fragments: 99, ..into("c") };
    let (summary, warnings) = cluster.send(parts(options, &documents)).await.unwrap();
    assert_eq!((summary.documents, summary.skipped, warnings.len()), (1, 1005, 1002));
    assert!(warnings[0].contains("are ignored") && warnings[1].starts_with("skipped shop:1:"));
    assert_eq!(warnings[1001], "5 more documents were skipped");
    cluster.load(into("fresh"), &[("shop", SHOP), ("note", NOTE)]).await;
    assert_eq!(cluster.counts("c"), cluster.counts("fresh"));
}

#[tokio::test]
async fn resources_are_joined_and_used() {
    let cluster = Cluster::new(32).await;
    let mut parts = parts(into("c"), &[("a", "<!DOCTYPE a SYSTEM 'a.dtd'><a>&e;</a>")]);
    let piece = |data: &'static str| Resource { location: "a.dtd".into(), data: data.into() };
    parts.splice(1..1, ["<!ENTITY e ", "'12345'>"].map(piece).map(Kind::Resource));
    assert_eq!(cluster.send(parts).await.unwrap().0.bytes, "<a>12345</a>".len() as u64);
}

#[tokio::test]
async fn drops_and_replacements_leave_what_a_fresh_load_would() {
    let all = [("a", SHOP), ("b", TINY), ("c", NOTE), ("d", TINY), ("e", SHOP), ("f", NOTE)];
    let mut random = fastrand::Rng::with_seed(1);
    for segment_bytes in [7, 40, 150, 1 << 20] {
        let cluster = Cluster::new(segment_bytes).await;
        let mut model = all.to_vec();
        cluster.load(into("c"), &model).await;
        while model.len() > 1 {
            let (name, _) = model.remove(random.usize(..model.len()));
            if random.bool() {
                let document = (name, all[random.usize(..all.len())].1);
                cluster.load(LoadOptions { replace: true, ..into("c") }, &[document]).await;
                model.push(document);
            } else {
                assert_eq!(cluster.remove("c", name).await.unwrap(), 1);
            }
            cluster.load(into("fresh"), &model).await;
            assert_eq!(cluster.counts("c"), cluster.counts("fresh"));
            assert_eq!(cluster.documents("c").await, cluster.documents("fresh").await);
            assert_eq!(cluster.remove("fresh", "").await.unwrap(), model.len() as u64);
        }

        assert_eq!(cluster.remove("c", "absent").await.unwrap_err().code(), Code::NotFound);
        cluster.remove("c", model[0].0).await.unwrap();
        let cluster = cluster.restart().await;
        assert_eq!((cluster.counts("c"), cluster.blocks("c")), (vec![], vec![]));
        let info = cluster.load(into("c"), &[("g", NOTE)]).await.collection.unwrap();
        assert_eq!((info.documents, info.bytes), (1, NOTE.len() as u64));
    }
}

#[tokio::test]
async fn a_drop_rewrites_only_the_segments_that_it_touches() {
    let cluster = Cluster::new(40).await;
    cluster.load(into("c"), &[("a", SHOP), ("b", TINY), ("c", SHOP)]).await;
    let before = cluster.shared().catalog.snapshot("c").unwrap();
    cluster.remove("c", "b").await.unwrap();
    let after = cluster.shared().catalog.snapshot("c").unwrap();
    let (before, after) = (before.layout.segments(), after.layout.segments());
    let changed = before.iter().filter(|segment| !after.contains(segment)).count();
    assert!(before.len() > 5 && (1..=2).contains(&changed), "{changed} of {}", before.len());
}

#[tokio::test]
async fn loads_at_the_same_time_all_land() {
    let cluster = &Cluster::new(32).await;
    let load = |name| async move { cluster.load(into("c"), &[(name, SHOP)]).await };
    futures::future::join_all(["a", "b", "c", "d"].map(load)).await;
    let info = &cluster.collections().await[0];
    assert_eq!((info.version, info.documents), (4, 4));
}

#[tokio::test]
async fn the_guide_adds_up_to_the_documents() {
    let cluster = Cluster::new(32).await;
    cluster.load(into("c"), &[("shop", SHOP)]).await;
    let replies = cluster.client().guide(GuideRequest { collection: "c".into() }).await;
    let guide = replies.unwrap().into_inner().message().await.unwrap().unwrap();
    let steps = guide.paths.iter().map(|path| (path.step.as_str(), path.depth, path.count));
    let expected = [("", 0, 1), ("shop", 1, 1), ("item", 2, 2), ("@id", 3, 2)];
    assert_eq!(steps.take(4).collect::<Vec<_>>(), expected);
    assert_eq!(guide.fragments.iter().map(|each| each.bytes).sum::<u64>(), SHOP.len() as u64);
    for fragment in guide.fragments {
        assert_eq!(fragment.nodes, [format!("node-{}", fragment.id)]);
    }
}
