//! A node that returns to a long list of garbage.

use bytes::Bytes;
use http_body_util::{BodyExt, Full};
use kakera_proto::etcd::{self, operation::Kind as Operation};
use parking_lot::Mutex;
use prost::Message;
use tonic::{body::Body, codegen::http};

use super::*;

/// Keeps every operation that is sent to etcd.
fn overheard(inner: Transport, heard: Arc<Mutex<Vec<Operation>>>) -> Transport {
    Transport::new(tower::service_fn(move |request: http::Request<Body>| {
        let (inner, heard) = (inner.clone(), heard.clone());
        async move {
            let (head, body) = request.into_parts();
            let body: Bytes = body.collect().await?.to_bytes();
            if head.uri.path().ends_with("/Txn") {
                let transaction = etcd::Transaction::decode(&body[5..]).unwrap();
                heard.lock().extend(transaction.then.into_iter().filter_map(|it| it.kind));
            }
            inner.oneshot(http::Request::from_parts(head, Body::new(Full::new(body)))).await
        }
    }))
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "second tier: needs etcd"]
async fn a_long_list_of_garbage_is_read_in_pages_and_never_staged() {
    let (etcd, heard) = (Etcd::start(), Arc::<Mutex<Vec<_>>>::default());
    let mut shared = etcd.config("one").0;
    shared.endpoints[0].transport = overheard(connect(&etcd.url).unwrap(), heard.clone());
    let config = Config { etcd: Some(shared), replicas: 2, segment_bytes: 32, ..Config::default() };
    let nodes = (0..3).map(TestNode::new).collect();
    let cluster = Cluster::open(tempdir().unwrap(), nodes, config).await;
    cluster.load(into("c"), &[("shop", SHOP)]).await;
    garbage::return_from_a_long_outage(&cluster, 2000).await;
    // Nor is the drop of a collection that has many notes.
    let catalog = &cluster.shared().catalog;
    let lineage = catalog.snapshot("c").unwrap().lineage;
    for topic in 0..150 {
        catalog.set_note("c", lineage, &topic.to_string(), Some(vec![1])).unwrap();
    }
    cluster.remove("c", "").await.unwrap();
    assert_eq!(catalog.note("c", "149").unwrap(), None);

    let (prefix, mut pages) = (b"/test/data/garbage/", 0);
    let write = |key: &Bytes| {
        let digits = str::from_utf8(key.get(prefix.len()..prefix.len() + 10)?).ok()?;
        u64::from_str_radix(digits, 16).ok()
    };
    for operation in &*heard.lock() {
        match operation {
            Operation::Put(put) => assert_ne!(put.key, "/test/pending"),
            Operation::Get(get) if get.key.starts_with(prefix) => {
                let writes = write(&get.end).unwrap() - write(&get.key).unwrap();
                assert!(get.limit == 100 || writes <= 1, "{get:?}");
                pages += usize::from(get.limit > 0);
            }
            _ => {}
        }
    }
    assert!(pages > 20);
}
