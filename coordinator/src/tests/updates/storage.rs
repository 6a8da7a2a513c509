//! What updates do to segments and blocks.

use kakera_block::SegmentRecord;

use super::*;
use crate::maintenance::garbage::collect;

const SEGMENT: usize = 4096;

fn segments(cluster: &Cluster) -> Vec<SegmentRecord> {
    cluster.shared().catalog.snapshot("c").unwrap().layout.segments().to_vec()
}

/// Twenty segments of records.
async fn loaded() -> Cluster {
    let cluster = Cluster::new(SEGMENT).await;
    let records = (0..2000).map(|number| format!("<r n='{number:04}'>some text in a record</r>"));
    let document = format!("<a>{}</a>", records.collect::<String>());
    let mut parts = parts(into("c"), &[("d", "")]);
    parts.insert(2, Kind::Data(document.into()));
    cluster.send(parts).await.unwrap();
    cluster
}

/// The bytes of the stored segments that some changes replace.
async fn rewritten(cluster: &Cluster, changes: &[Change]) -> usize {
    let before = segments(cluster);
    cluster.change(changes).await;
    let after = segments(cluster);
    before.iter().filter(|each| !after.contains(each)).map(|each| each.length as usize).sum()
}

#[tokio::test]
async fn only_touched_segments_are_rewritten_and_a_busy_place_gets_a_small_one() {
    let cluster = loaded().await;
    let apart = [insert("/a", Position::First, "<b/>"), set("/a/r[1000]/@n", "x")];
    assert!(rewritten(&cluster, &apart).await < 3 * SEGMENT);
    let again = [set("/a/r[1000]/@n", "y")];
    assert!(rewritten(&cluster, &again).await < 2 * SEGMENT);
    assert!(rewritten(&cluster, &again).await < SEGMENT / 16);
    cluster.assert_sound().await;
}

#[tokio::test]
async fn segments_split_as_they_grow_and_merge_as_they_shrink() {
    let cluster = loaded().await;
    let lengths = || segments(&cluster).iter().map(|each| each.length as usize).collect::<Vec<_>>();
    cluster.change(&[append("/a/r[500]", &"<b>more</b>".repeat(3000))]).await;
    for _ in 0..60 {
        cluster.change(&[append("/a", &"<b>more</b>".repeat(5))]).await;
    }
    let grown = lengths();
    assert!(grown.iter().all(|&length| length < 2 * SEGMENT), "{grown:?}");
    assert!(grown.len() < grown.iter().sum::<usize>() / SEGMENT + 8, "{grown:?}");
    cluster.change(&[delete("//b | /a/r[position() mod 20 != 0]")]).await;
    assert!(lengths().len() <= 2, "{:?}", lengths());
    cluster.assert_sound().await;
}

#[tokio::test]
async fn small_loads_share_segments() {
    let cluster = Cluster::new(SEGMENT).await;
    for number in 0..30 {
        cluster.load(into("c"), &[(&number.to_string(), [NOTE, SHOP][number % 2])]).await;
    }
    assert!(segments(&cluster).len() <= 4);
    assert_eq!(cluster.xml_of("/").await, [NOTE, SHOP].concat().repeat(15));
    assert_eq!(cluster.xml_of("(//*[. = 'bold'])[last()]").await, "<b xmlns=\"urn:n\">bold</b>");
    cluster.assert_sound().await;
}

#[tokio::test]
async fn estimates_narrow_when_a_whole_path_is_rewritten() {
    let cluster = Cluster::new(SEGMENT).await;
    cluster.load(into("c"), &[("d", "<a><b n='1'/><b n='900'/></a>")]).await;
    cluster.change(&[set("//@n[. = 900]", "5")]).await;
    let snapshot = cluster.shared().catalog.snapshot("c").unwrap();
    assert_eq!(snapshot.layout.guide().stats(3).values.range(), Some((1.0, 5.0)));
}

#[tokio::test]
async fn replaced_blocks_go_once_their_readers_have() {
    let cluster = Cluster::new(SEGMENT).await;
    cluster.load(into("c"), &[("shop", SHOP)]).await;
    cluster.change(&[set("//price", "1")]).await;
    let (held, blocks) = (cluster.shared().catalog.snapshot("c").unwrap(), cluster.blocks("c"));
    cluster.change(&[set("//price", "2")]).await;
    assert!(collect(cluster.shared()).await);
    assert_eq!(cluster.stored(&blocks).await, blocks.len());
    drop(held);
    assert!(collect(cluster.shared()).await);
    assert_eq!(cluster.stored(&blocks).await, 0);
    cluster.assert_sound().await;
}

#[tokio::test]
async fn a_path_with_both_large_and_small_nodes_is_changed_in_all_of_them() {
    let cluster = Cluster::new(32).await;
    let large = "<a><b>some text that is longer than a segment is</b></a>";
    cluster.load(into("c"), &[("one", large), ("two", large)]).await;
    assert_eq!(cluster.change(&[append("/a/b", "<c/>")]).await.nodes, [2]);
    let small = ["x", "y", "z"].map(|name| (name, "<a><b/></a>"));
    cluster.load(into("c"), &small).await;
    assert_eq!(
        cluster.change(&[append("/a/b", "<c/>"), append("/a/c", "<d/>")]).await.nodes,
        [5, 0]
    );
    assert_eq!(cluster.xml_of("count(/a/b/c)").await, "7");
}
