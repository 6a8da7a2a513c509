//! What a backup keeps, and that a restore is all or nothing.

use kakera_guide::PathId;

use super::*;
use crate::maintenance::garbage::collect;

/// ID attributes, namespaces, every escape, and carriage returns where XML cannot escape them.
const AWKWARD: &str = "<!DOCTYPE r [<!ATTLIST e k ID #IMPLIED>\
    <!ENTITY c '<!--a&#13;&#10;b&#10;&#13;--><?p x&#13;y?>'>]><?first?>\
    <r xmlns:p='urn:p'><e k='one' p:v='&#9;&#10;&#13;&lt;&quot;  '/>&c;<e j='two'/>\
    <e k='three'>欠片&#13;]]&gt;&c;</e></r><!--last\n-->";

fn as_is() -> RestoreOptions {
    RestoreOptions::default()
}

fn replacing() -> RestoreOptions {
    RestoreOptions { replace: true, ..as_is() }
}

/// Every path by ID, those with no nodes too, with its fragment.
fn map(cluster: &Cluster, collection: &str) -> Vec<(String, u32)> {
    let snapshot = cluster.shared().catalog.snapshot(collection).unwrap();
    let guide = snapshot.layout.guide();
    (0..guide.size() as PathId).map(|path| (guide.path_text(path), guide.fragment(path))).collect()
}

async fn two_collections() -> Cluster {
    let cluster = Cluster::new(1 << 20).await;
    cluster.load(into("a"), &[("shop", SHOP)]).await;
    cluster.load(into("b"), &[("note", NOTE)]).await;
    cluster
}

#[tokio::test]
async fn a_restore_into_another_shape_of_cluster_keeps_everything() {
    for (from_bytes, to_bytes, nodes) in [(4, 1 << 20, 1), (1 << 20, 7, 2), (11, 40, 5)] {
        let from = Cluster::new(from_bytes).await;
        let query = WorkloadQuery { frequency: 2.0, query: "//name".into(), ..Default::default() };
        let options = LoadOptions { workload: vec![query], text_index: true, ..into("c") };
        let documents = [("note", NOTE), ("shop", SHOP), ("欠\n", AWKWARD), ("again", AWKWARD)];
        from.load(options, &documents).await;
        from.remove("c", "note").await.unwrap();
        from.load(into("empty"), &[("tiny", TINY)]).await;
        from.remove("empty", "tiny").await.unwrap();

        let config = Config { segment_bytes: to_bytes, ..Config::default() };
        let nodes = (0..nodes).map(TestNode::new).collect();
        let to = Cluster::open(tempdir().unwrap(), nodes, config).await;
        let backup = from.back_up("").await.unwrap();
        assert_eq!(to.restore(as_is(), &backup).await.unwrap(), ["c", "empty"]);
        let to = to.restart().await;
        for name in ["c", "empty"] {
            assert_eq!(to.documents(name).await, from.documents(name).await);
            assert_eq!(to.select(name, "/").await, from.select(name, "/").await);
            assert_eq!((to.counts(name), map(&to, name)), (from.counts(name), map(&from, name)));
            let [new, old] = [&to, &from].map(|each| each.shared().catalog.snapshot(name).unwrap());
            assert_eq!((&new.workload, new.placement.len()), (&old.workload, old.placement.len()));
            assert_eq!(new.layout.guide().has_text_index, name == "c");
        }
        assert_eq!(to.select("c", "(//comment())[2]").await, ["<!--a\r\nb\n\r-->"]);
        let by_id = to.select("c", "/r[id('three')]/e[count(. | id('two three')) = 1]/@*").await;
        assert_eq!(by_id, ["k=\"three\""; 2]);
        assert_eq!(to.audit("").await.0, []);
    }
}

#[tokio::test]
async fn a_backup_holds_its_snapshot_through_later_writes() {
    let cluster = Cluster::new(8).await;
    cluster.load(into("a"), &[("shop", SHOP)]).await;
    cluster.load(into("b"), &[("note", NOTE)]).await;
    let mut pieces = cluster.start_backup("").await.boxed();
    let start = pieces.next().await.unwrap().unwrap();
    cluster.load(LoadOptions { replace: true, ..into("a") }, &[("shop", TINY)]).await;
    cluster.remove("b", "").await.unwrap();
    assert!(collect(cluster.shared()).await);
    let backup = [start, pieces.try_concat().await.unwrap()].concat();

    cluster.restore(replacing(), &backup).await.unwrap();
    assert_eq!(cluster.select("a", "/").await, [SHOP]);
    assert_eq!(cluster.select("b", "/").await, [NOTE]);
}

#[tokio::test]
async fn nothing_is_overwritten_unless_asked() {
    let cluster = two_collections().await;
    let backup = cluster.back_up("").await.unwrap();
    cluster.remove("a", "").await.unwrap();
    cluster.remove("b", "").await.unwrap();
    cluster.load(into("b"), &[("tiny", TINY)]).await;
    let before = cluster.collections().await;
    assert_eq!(cluster.restore(as_is(), &backup).await.unwrap_err().code(), Code::AlreadyExists);
    assert_eq!(cluster.collections().await, before);

    let catalog = &cluster.shared().catalog;
    let (lineage, blocks) = (catalog.snapshot("b").unwrap().lineage, cluster.blocks("b"));
    catalog.set_note("b", lineage, "topic", Some(vec![1])).unwrap();
    assert_eq!(cluster.select("b", "/*").await, [TINY]);
    cluster.restore(replacing(), &backup).await.unwrap();
    assert_eq!(cluster.select("b", "/*").await, [NOTE]);
    // What was learnt about the old paths must not be applied to the new ones.
    let restored = catalog.snapshot("b").unwrap();
    assert!(restored.lineage != lineage && restored.version > before[0].version);
    assert_eq!(catalog.note("b", "topic").unwrap(), None);
    drop(restored);
    let cluster = cluster.restart().await;
    assert_eq!(cluster.stored(&blocks).await, 0);
    assert_eq!(cluster.audit("").await.0, []);
}

#[tokio::test]
async fn one_collection_is_chosen_and_renamed() {
    let cluster = two_collections().await;
    let backup = cluster.back_up("").await.unwrap();
    let options = |collection: &str, new_name: &str| RestoreOptions {
        collection: collection.into(),
        new_name: new_name.into(),
        replace: false,
    };
    for (options, phrase) in [
        (options("", "x"), "several collections"),
        (options("z", ""), "it has a, b"),
        (options("a", "x y"), "cannot name"),
    ] {
        let status = cluster.restore(options, &backup).await.unwrap_err();
        assert!(status.message().contains(phrase), "{status}");
    }
    assert_eq!(cluster.collections().await.len(), 2);
    for (name, new_name, text) in [("a", "x", SHOP), ("b", "y", NOTE)] {
        assert_eq!(cluster.restore(options(name, new_name), &backup).await.unwrap(), [new_name]);
        assert_eq!(cluster.select(new_name, "/").await, [text]);
    }
    assert_eq!(cluster.back_up("z").await.unwrap_err().code(), Code::NotFound);
}

#[tokio::test]
async fn a_backup_that_is_cut_short_or_damaged_anywhere_is_refused() {
    let cluster = Cluster::new(1 << 20).await;
    cluster.load(into("c"), &[("tiny", TINY)]).await;
    let (backup, before) = (cluster.back_up("").await.unwrap(), cluster.collections().await);
    let mut cases = vec![backup.repeat(2), [&backup[..], b"\n"].concat(), SHOP.into()];
    for at in 0..backup.len() {
        let mut flipped = backup.clone();
        flipped[at] ^= 1 << (at % 8);
        cases.extend([backup[..at].to_vec(), flipped]);
    }
    for case in cases {
        let status = cluster.restore(replacing(), &case).await.unwrap_err();
        assert_eq!(status.code(), Code::InvalidArgument, "{status}");
    }
    assert_eq!(cluster.collections().await, before);
}

#[tokio::test]
async fn a_failure_after_the_first_collection_restores_none() {
    let backup = two_collections().await.back_up("").await.unwrap();
    let cluster = Cluster::new(32).await;
    let status = cluster.restore(as_is(), &backup[..backup.len() - 1]).await.unwrap_err();
    assert!(status.message().contains("cut short"), "{status}");
    cluster.nodes[1].set_down(true);
    assert_eq!(cluster.restore(as_is(), &backup).await.unwrap_err().code(), Code::Unavailable);
    cluster.nodes[1].set_down(false);
    let cluster = cluster.restart().await;
    assert_eq!(cluster.collections().await, []);
    assert!(collect(cluster.shared()).await && cluster.shared().catalog.collectable().is_empty());
}
