//! A failure at each step of an update and of its garbage's collection, in turn: each call to a
//! node and each transaction in the catalog, before it takes effect and after.

use parking_lot::Mutex;

use super::*;
use crate::{
    catalog::{Backend, Transaction},
    maintenance::garbage::collect,
};

const BEFORE: &str = "<a><b k=\"1\">some text</b><c><d/>more text</c></a>";
const AFTER: &str = "<a><b k=\"2\">some text</b><c>more text<e/></c></a>";

/// From one step on, every step fails, as if its process had died.
#[derive(Default)]
struct Fuse {
    steps_left: Option<usize>,
    takes_effect: bool,
    /// The steps that have failed.
    failed: Vec<String>,
}

/// Whether a step takes effect, and whether it then reports success.
fn step(fuse: &Mutex<Fuse>, name: &str) -> (bool, Result<(), Status>) {
    let fuse = &mut *fuse.lock();
    if fuse.steps_left != Some(0) {
        fuse.steps_left = fuse.steps_left.map(|left| left - 1);
        return (true, Ok(()));
    }
    fuse.failed.push(name.to_owned());
    (std::mem::take(&mut fuse.takes_effect), Err(Status::internal("a failure was injected")))
}

struct Faulty(Box<dyn Backend>, Arc<Mutex<Fuse>>);

impl Backend for Faulty {
    fn get(&self, key: &str) -> Result<Option<Vec<u8>>, Status> {
        self.0.get(key)
    }

    fn scan(&self, prefix: &str) -> Result<Vec<(String, Vec<u8>)>, Status> {
        self.0.scan(prefix)
    }

    fn apply(&self, transaction: Transaction) -> Result<bool, Status> {
        let writes = |prefix| {
            transaction
                .changes
                .iter()
                .any(|(key, value)| key.starts_with(prefix) && value.is_some())
        };
        let name = match (writes("root/"), writes("garbage/")) {
            (true, _) => "swap",
            (false, true) => "intent",
            (false, false) => "collected",
        };
        let (takes_effect, outcome) = step(&self.1, name);
        let applied = takes_effect && self.0.apply(transaction)?;
        outcome.map(|()| applied)
    }
}

/// Only writes and deletions are steps, since nothing else changes a node.
fn faulty_node(index: usize, fuse: &Arc<Mutex<Fuse>>) -> TestNode {
    let (mut node, fuse) = (TestNode::new(index), fuse.clone());
    let inner = node.address.transport.clone();
    let call = move |request: tonic::codegen::http::Request<tonic::body::Body>| {
        let (takes_effect, outcome) = match request.uri().path().rsplit('/').next() {
            Some(name @ ("Write" | "Delete")) => step(&fuse, name),
            _ => (true, Ok(())),
        };
        let inner = inner.clone();
        async move {
            if !takes_effect {
                outcome.clone()?;
            }
            let response = inner.oneshot(request).await;
            outcome.and(response)
        }
    };
    node.address.transport = Transport::new(tower::service_fn(call));
    node
}

#[tokio::test]
async fn a_failure_at_any_step_leaves_the_update_whole_or_absent() {
    let fuse = Arc::<Mutex<Fuse>>::default();
    let nodes = (0..2).map(|index| faulty_node(index, &fuse)).collect();
    let config = Config { segment_bytes: 24, ..Config::default() };
    let mut cluster = Cluster::open(tempdir().unwrap(), nodes, config).await;
    let mut reached = std::collections::BTreeSet::new();
    // After another update, the intent is already recorded.
    for (takes_effect, is_second) in [(false, false), (true, false), (false, true), (true, true)] {
        for steps in 0.. {
            cluster.load(LoadOptions { replace: true, ..into("c") }, &[("d", BEFORE)]).await;
            if is_second {
                cluster.change(&[set("//@k", "1")]).await;
            }
            assert!(collect(cluster.shared()).await);
            let old = cluster.blocks("c");
            cluster.shared().catalog.wrap_backend(|inner| Box::new(Faulty(inner, fuse.clone())));
            *fuse.lock() = Fuse { steps_left: Some(steps), takes_effect, failed: Vec::new() };
            let update = UpdateRequest {
                request_id: format!("{takes_effect} {is_second} {steps}"),
                ..request(&[set("//@k", "2"), delete("//d"), append("//c", "<e/>")])
            };
            let acknowledged = cluster.transact(update.clone()).await.is_ok();
            collect(cluster.shared()).await;
            let failed = fuse.lock().failed.first().cloned();
            assert_eq!(cluster.xml_of("/").await, if acknowledged { AFTER } else { BEFORE });

            // The fuse is still blown, so closing tidies nothing.
            let Cluster { coordinator, nodes, folder } = cluster;
            let config = coordinator.shared.config.clone();
            coordinator.close().await;
            *fuse.lock() = Fuse::default();
            cluster = Cluster::open(folder, nodes, config).await;
            let is_made = acknowledged || takes_effect && failed.as_deref() == Some("swap");
            assert_eq!(
                cluster.xml_of("/").await,
                if is_made { AFTER } else { BEFORE },
                "{failed:?}"
            );
            assert_eq!(cluster.transact(update).await.unwrap().replayed, is_made);
            assert!(collect(cluster.shared()).await);
            assert_eq!(cluster.xml_of("/").await, AFTER);
            cluster.assert_sound().await;
            let new = cluster.blocks("c");
            let dead: Vec<_> = old.into_iter().filter(|block| !new.contains(block)).collect();
            assert!(!dead.is_empty() && cluster.stored(&dead).await == 0);
            let Some(failed) = failed else { break };
            reached.insert(failed);
        }
    }
    assert_eq!(Vec::from_iter(reached), ["Delete", "Write", "collected", "intent", "swap"]);
}

#[tokio::test]
async fn a_crash_collects_what_was_written_under_a_spare_intent() {
    let cluster = Cluster::new(1 << 20).await;
    cluster.load(into("c"), &[("d", BEFORE)]).await;
    cluster.change(&[set("//@k", "2")]).await;
    let mut writer = cluster.shared().catalog.writer("c").await.unwrap();
    let placement = writer.existing().unwrap().placement.clone();
    let id = writer.reserve(&placement, 1).unwrap().start;
    let newest = cluster.blocks("c").iter().map(|block| block.1).max().unwrap();
    assert!((1..=placement.len() as u64).contains(&(id - newest)));
    let mut upload = crate::write::upload::Upload::new(cluster.shared().clone());
    let block = kakera_block::Block { id, fragment: 0, pages: vec![b"head".to_vec()] };
    upload.send(&placement[0], block).await.unwrap();
    upload.finish().await.unwrap();
    std::mem::forget(writer);

    let cluster = cluster.restart().await;
    assert!(collect(cluster.shared()).await);
    assert_eq!(cluster.stored(&[(placement[0][0], id)]).await, 0);
    cluster.assert_sound().await;
}
