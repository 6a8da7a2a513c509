//! Updates through the public API. Random ones are in the property tests.

mod faults;
mod meaning;
mod storage;

use kakera_proto::v1::{
    change::{Action, Position},
    update_service_client::UpdateServiceClient,
};

use super::*;
use crate::catalog::RECEIPTS;

fn change(target: &str, action: Action) -> Change {
    let namespaces = [("p", "urn:p"), ("q", "urn:q"), ("n", "urn:n")];
    Change {
        target: target.into(),
        namespaces: namespaces.map(|(prefix, uri)| (prefix.into(), uri.into())).into(),
        action: Some(action),
        ..Change::default()
    }
}

fn insert(target: &str, position: Position, xml: &str) -> Change {
    change(target, Action::Insert(change::Insert { xml: xml.into(), position: position.into() }))
}

pub(super) fn append(target: &str, xml: &str) -> Change {
    insert(target, Position::Last, xml)
}

fn replace(target: &str, xml: &str) -> Change {
    change(target, Action::Replace(xml.into()))
}

pub(super) fn set(target: &str, value: &str) -> Change {
    change(target, Action::Set(value.into()))
}

fn delete(target: &str) -> Change {
    change(target, Action::Delete(change::Delete {}))
}

fn rename(target: &str, name: &str) -> Change {
    change(target, Action::Rename(name.into()))
}

pub(super) fn request(changes: &[Change]) -> UpdateRequest {
    UpdateRequest { collection: "c".into(), changes: changes.to_vec(), ..UpdateRequest::default() }
}

/// Each helper is for the collection `c`.
impl Cluster {
    pub(super) async fn transact(&self, request: UpdateRequest) -> Result<UpdateResponse, Status> {
        let mut client = UpdateServiceClient::new(in_process(self.coordinator.routes()));
        Ok(client.update(request).await?.into_inner())
    }

    pub(super) async fn change(&self, changes: &[Change]) -> UpdateResponse {
        self.transact(request(changes)).await.unwrap()
    }

    /// The items, end to end.
    pub(super) async fn xml_of(&self, query: &str) -> String {
        self.ask(super::query(query)).await.unwrap().0
    }

    pub(super) async fn assert_sound(&self) {
        let transport = in_process(self.coordinator.routes());
        let mut client = maintenance_service_client::MaintenanceServiceClient::new(transport);
        let replies = client.check(CheckRequest { collection: "c".into() }).await;
        let mut replies = replies.unwrap().into_inner();
        while let Some(reply) = replies.message().await.unwrap() {
            assert!(!matches!(reply.kind, Some(check_response::Kind::Fault(_))), "{reply:?}");
        }
    }
}

#[tokio::test]
async fn a_retry_is_carried_out_once_even_after_a_restart() {
    let cluster = Cluster::new(32).await;
    cluster.load(into("c"), &[("a", "<a/>")]).await;
    let with_id = |id: &str, change| UpdateRequest { request_id: id.into(), ..request(&[change]) };
    let first = UpdateRequest { expected_version: Some(1), ..with_id("one", append("/a", "<b/>")) };
    let idle = with_id("idle", delete("//b"));
    assert_eq!(cluster.transact(idle.clone()).await.unwrap().version, 1);
    let reply = cluster.transact(first.clone()).await.unwrap();
    assert_eq!(reply, UpdateResponse { nodes: vec![1], version: 2, ..Default::default() });

    let cluster = cluster.restart().await;
    let again = cluster.transact(first.clone()).await.unwrap();
    assert_eq!(again, UpdateResponse { replayed: true, ..reply });
    assert_eq!(cluster.transact(idle.clone()).await.unwrap().nodes, [0]);
    let misused = cluster.transact(with_id("one", append("/a", "<c/>"))).await;
    assert_eq!(misused.unwrap_err().code(), Code::AlreadyExists);
    let late = cluster.transact(UpdateRequest { request_id: "two".into(), ..first.clone() }).await;
    assert_eq!(late.unwrap_err().code(), Code::Aborted);
    assert_eq!(cluster.xml_of("/").await, "<a><b/></a>");

    for number in 2..=RECEIPTS {
        cluster.transact(with_id(&number.to_string(), delete("//none"))).await.unwrap();
    }
    assert!(cluster.transact(first).await.unwrap().replayed);
    let forgotten = cluster.transact(idle.clone()).await.unwrap();
    assert_eq!((forgotten.replayed, forgotten.nodes), (false, vec![1]));
    cluster.remove("c", "").await.unwrap();
    cluster.load(into("c"), &[("a", "<a/>")]).await;
    assert!(!cluster.transact(idle).await.unwrap().replayed);
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn writers_take_turns_and_readers_see_whole_transactions() {
    let cluster = &Cluster::new(16).await;
    cluster.load(into("c"), &[("a", "<a><x><i/></x><y><i/></y></a>")]).await;
    // Each appends to the deepest `i`, so a lost turn would leave a fork.
    let write = async |_| {
        cluster.change(&[append("/a/x//i[not(i)]", "<i/>"), append("/a/y", "<i/>")]).await.version
    };
    let read = async {
        for _ in 0..20 {
            assert_eq!(cluster.xml_of("count(/a/x//i) = count(/a/y/i)").await, "true");
        }
    };
    let (mut versions, ()) = tokio::join!(futures::future::join_all((0..8).map(write)), read);
    versions.sort_unstable();
    assert_eq!(versions, (2..10).collect::<Vec<_>>());
    assert_eq!(cluster.xml_of("count(/a/x//i[not(i)]/ancestor::i)").await, "8");

    let _turn = cluster.shared().catalog.writer("c").await.unwrap();
    assert_eq!(cluster.xml_of("count(//i)").await, "18");
}

#[tokio::test]
async fn a_commit_stamps_exactly_the_paths_that_changed() {
    let cluster = Cluster::new(16).await;
    cluster.load(into("c"), &[("a", "<a k='1'>x<b>y</b>z<c m='2'><d n='3'>t</d></c></a>")]).await;
    for (change, expected) in [
        (set("/a/@k", "2"), "/a/@k"),
        (append("//d", "<!--e-->"), "/a/c/d/comment()"),
        (delete("//b"), "/a/text() /a/b /a/b/text()"),
        (insert("//c", Position::Attribute, "p:o='1'"), "/a/c /a/c/d /a/c/@p:o"),
        (delete("//comment()"), "/a/c/d/comment()"),
        (rename("//d", "e"), "/a/c/d /a/c/d/@n /a/c/d/text() /a/c/e /a/c/e/@n /a/c/e/text()"),
    ] {
        let version = cluster.change(&[change]).await.version;
        let snapshot = cluster.shared().catalog.snapshot("c").unwrap();
        let stamped = (0..).zip(&snapshot.stamps).filter(|&(_, &stamp)| stamp == version);
        let paths: Vec<_> =
            stamped.map(|(path, _)| snapshot.layout.guide().path_text(path)).collect();
        assert_eq!(paths.join(" "), expected);
    }
}

#[tokio::test]
async fn a_version_of_a_dropped_collection_does_not_fit_the_next() {
    let cluster = Cluster::new(32).await;
    cluster.load(into("c"), &[("a", "<a/>")]).await;
    cluster.remove("c", "").await.unwrap();
    let cluster = cluster.restart().await;
    assert_eq!(cluster.load(into("c"), &[("a", "<a/>")]).await.collection.unwrap().version, 2);
    let stale = UpdateRequest { expected_version: Some(1), ..request(&[set("/a", "x")]) };
    assert_eq!(cluster.transact(stale).await.unwrap_err().code(), Code::Aborted);
}
