//! A cluster in format version 1, with its catalog in etcd, which every release must open.
//! format/make-cluster.sh says what went in.

use std::fs;

use kakera_proto::etcd::{
    Entry, Found, Get, Operation, Put, Transaction, kv_client::KvClient, operation::Kind,
};
use kakera_transport as transport;
use prost::Message;
use tokio::runtime::Runtime;

use super::Etcd;
use crate::{
    format::{NOTE, SHOP},
    support::{Sandbox, eventually},
};

/// What one operation finds in etcd.
fn run(etcd: &Etcd, operation: Kind) -> Vec<Entry> {
    let transaction =
        Transaction { then: vec![Operation { kind: Some(operation) }], ..Default::default() };
    let call = async || {
        KvClient::new(transport::connect(&etcd.url).unwrap()).txn(transaction.clone()).await
    };
    let runtime = Runtime::new().unwrap();
    let mut outcome = eventually(|| runtime.block_on(call()).ok()).into_inner();
    outcome.replies.remove(0).found.unwrap_or_default().entries
}

fn garbage(etcd: &Etcd) -> usize {
    let (key, end) = ("/kakera/data/garbage/".into(), "/kakera/data/garbage0".into());
    run(etcd, Kind::Get(Get { key, end, ..Default::default() })).len()
}

#[test]
#[ignore = "second tier: needs etcd"]
fn it_opens_whole_mends_its_copies_and_takes_more_writes() {
    let (sandbox, archive) = (Sandbox::new(), include_bytes!("../format/cluster-1.tar.zst"));
    let archive = zstd::decode_all(&archive[..]).unwrap();
    tar::Archive::new(&archive[..]).unpack(sandbox.path("")).unwrap();
    let (etcd, keys) = (Etcd::start(&sandbox), fs::read(sandbox.path("etcd.binpb")).unwrap());
    for Entry { key, value, .. } in Found::decode(&keys[..]).unwrap().entries {
        run(&etcd, Kind::Put(Put { key, value, lease: 0 }));
    }
    assert!(garbage(&etcd) > 3);
    let mut nodes =
        Vec::from(["node0", "node1", "node2"].map(|it| sandbox.start(&["node", "--data", it])));
    let urls = Vec::from_iter(nodes.iter().map(|node| node.url.as_str())).join(",");
    let server =
        sandbox.start(&["coordinator", "--node", &urls, "--etcd", &etcd.url, "--replicas", "2"]);
    let ask = |arguments: &[&str]| sandbox.ask(&server, arguments);

    assert_eq!(ask(&["list"]).names(), ["notes", "shop"]);
    assert_eq!(ask(&["workload", "shop"]).ok(), "3\t//person\n");
    assert_eq!(ask(&["get", "shop"]).ok(), SHOP);
    assert_eq!(ask(&["get", "notes"]).ok(), format!("{NOTE}\n<long>{:0300}</long>\n", 7));
    let search = ["query", "shop", "string(//book[contains(title, 'suasio')]/@id)"];
    assert_eq!(ask(&search).ok(), "b5\n");
    assert_eq!(ask(&["stored", "run", "shop", "dear"]).ok(), "Q &amp; A\n源氏物語\n");
    assert_eq!(ask(&["stored", "run", "shop", "long"]).ok(), "300000\n");
    ask(&["insert", "shop", "//staff", "<robot/>"]).says(1, &["robot"]);
    let book = r#"<book id="b5"><title>Persuasion</title><price>9</price></book>"#;
    let retry =
        ["insert", "shop", "/shop/books", book, "--at", "first", "--request-id", "first", "--json"];
    assert_eq!(ask(&retry).json()["replayed"], true);

    eventually(|| (ask(&["status", "--json"]).json()["missing_copies"] == 0).then_some(()));
    eventually(|| (garbage(&etcd) == 0).then_some(()));
    ask(&["check"]).ok();
    ask(&["load", "dropped", "shop.xml"]).ok();
    ask(&["query", "dropped", "1", "--stats"]).says(0, &["version 2"]);
    // The node that was behind now has to serve.
    nodes.remove(1);
    ask(&["set", "shop", "//person[2]", "Cy"]).ok();
    assert_eq!(ask(&["get", "shop"]).ok(), SHOP.replace("Bo<", "Cy<"));
}
