//! Several coordinators on a real etcd, which each test starts on loopback.

mod outage;
mod protocol;
mod records;

use std::{
    net::TcpListener,
    process::{Child, Command, Stdio},
};

use futures::future::join_all;
use kakera_transport::connect;

use super::{
    updates::{append, request, set},
    *,
};

struct Etcd {
    process: Child,
    url: String,
    _folder: TempDir,
}

impl Etcd {
    fn start() -> Self {
        let ports = [(); 2].map(|()| TcpListener::bind("127.0.0.1:0").unwrap());
        let [url, peers] = ports.map(|port| format!("http://{}", port.local_addr().unwrap()));
        let (folder, mut command) = (tempdir().unwrap(), Command::new("etcd"));
        command.arg("--data-dir").arg(folder.path().join("data"));
        command.args(["--listen-client-urls", &url, "--advertise-client-urls", &url]);
        command.args(["--listen-peer-urls", &peers, "--initial-advertise-peer-urls", &peers]);
        command.args(["--initial-cluster", &format!("default={peers}")]);
        let process = command.stdout(Stdio::null()).stderr(Stdio::null()).spawn();
        Self { process: process.expect("etcd is on the PATH"), url, _folder: folder }
    }

    /// The way there can be cut, as a node's can.
    fn config(&self, name: &str) -> (EtcdConfig, Arc<AtomicBool>) {
        let (transport, down) = switched(connect(&self.url).unwrap());
        let endpoints = vec![NodeAddress { url: self.url.clone(), transport }];
        let (prefix, lease) = ("/test/".into(), Duration::from_secs(3));
        (EtcdConfig { endpoints, prefix, lease, name: name.into() }, down)
    }

    async fn coordinator(&self, name: &str, nodes: &[TestNode]) -> (Cluster, Arc<AtomicBool>) {
        let (etcd, down) = self.config(name);
        let config =
            Config { etcd: Some(etcd), replicas: 2, segment_bytes: 32, ..Config::default() };
        (Cluster::open(tempdir().unwrap(), nodes.to_vec(), config).await, down)
    }

    /// The leader, and a follower that can be cut off. They have the collection `c`.
    async fn pair(&self) -> (Cluster, Cluster, Arc<AtomicBool>) {
        let nodes: Vec<_> = (0..3).map(TestNode::new).collect();
        let (one, _) = self.coordinator("one", &nodes).await;
        let (two, down) = self.coordinator("two", &nodes).await;
        one.load(into("c"), &[("shop", SHOP)]).await;
        (one, two, down)
    }
}

impl Drop for Etcd {
    fn drop(&mut self) {
        drop((self.process.kill(), self.process.wait()));
    }
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "second tier: needs etcd"]
async fn a_write_through_one_is_seen_at_once_through_the_other() {
    let etcd = Etcd::start();
    let (one, two, down) = etcd.pair().await;
    let (price, name) = (query("string(//price)"), query("string(//name)"));
    two.ask(name.clone()).await.unwrap();
    for round in 0..20 {
        let (writer, reader) = if round % 4 == 3 { (&two, &one) } else { (&one, &two) };
        reader.ask(price.clone()).await.unwrap();
        assert_eq!(reader.ask(price.clone()).await.unwrap().1.cache(), CacheOutcome::Exact);
        writer.change(&[set("//price", &round.to_string())]).await;
        assert_eq!(reader.ask(price.clone()).await.unwrap().0, round.to_string());
    }
    assert_eq!(two.ask(name.clone()).await.unwrap().1.cache(), CacheOutcome::Exact);

    // While it is cut off, more commits pass than a root remembers.
    down.store(true, Ordering::SeqCst);
    assert_eq!(two.ask(name.clone()).await.unwrap_err().code(), Code::Unavailable);
    one.change(&[set("//name", "new")]).await;
    for _ in 0..40 {
        one.change(&[set("//price", "0")]).await;
    }
    down.store(false, Ordering::SeqCst);
    assert_eq!(two.ask(name.clone()).await.unwrap().0, "new");
    one.remove("c", "").await.unwrap();
    assert_eq!(two.ask(name).await.unwrap_err().code(), Code::NotFound);
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "second tier: needs etcd"]
async fn writers_take_turns_and_a_retry_is_known_to_both() {
    let etcd = Etcd::start();
    let (one, two, _) = etcd.pair().await;
    let add = |number: usize| UpdateRequest {
        request_id: number.to_string(),
        ..request(&[append("/shop", "<new/>")])
    };
    let writes = (0..40).map(|number| [&one, &two][number % 2].transact(add(number / 2)));
    let loads =
        [(&one, "a"), (&two, "b")].map(|(each, name)| each.send(parts(into("c"), &[(name, TINY)])));
    let (writes, loads) = tokio::join!(join_all(writes), join_all(loads));
    assert!(loads.iter().all(Result::is_ok));
    assert_eq!(writes.into_iter().filter(|write| write.as_ref().unwrap().replayed).count(), 20);
    assert_eq!(one.xml_of("concat(count(/shop), ' ', count(/shop[item]/new))").await, "3 20");
    two.assert_sound().await;
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "second tier: needs etcd"]
async fn the_leader_collects_nothing_that_another_reads_or_writes() {
    let etcd = Etcd::start();
    let (one, two, down) = etcd.pair().await;
    let status = two.status().await;
    let roles: Vec<_> = status.coordinators.iter().map(|it| (&it.name[..], it.leader)).collect();
    assert_eq!(roles, [("one", true), ("two", false)]);
    let (held, old) = (two.shared().catalog.snapshot("c").unwrap(), two.blocks("c"));
    let (writer, unfinished) = garbage::unfinished_write(&two, "d").await;
    one.load(LoadOptions { replace: true, ..into("c") }, &[("shop", TINY)]).await;
    sleep(Duration::from_secs(4)).await;
    assert_eq!((one.stored(&old).await, one.stored(&unfinished).await), (old.len(), 3));
    let contents = held.contents().unwrap();
    drop(held);
    eventually("the old version goes", async || one.stored(&old).await == 0).await;
    assert_eq!(one.stored(&unfinished).await, 3);

    // Once its lease has lapsed, its turn and its blocks go, and it cannot commit them.
    down.store(true, Ordering::SeqCst);
    eventually("the unfinished write goes", async || one.stored(&unfinished).await == 0).await;
    drop(one.shared().catalog.writer("d").await.unwrap());
    down.store(false, Ordering::SeqCst);
    assert_eq!(writer.commit(contents).unwrap_err().code(), Code::Unavailable);

    one.coordinator.close().await;
    eventually("the other leads", async || two.shared().catalog.is_leader()).await;
    let old = two.blocks("c");
    two.remove("c", "").await.unwrap();
    eventually("it collects", async || two.stored(&old).await == 0).await;
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "second tier: needs etcd"]
async fn a_leader_that_reaches_no_node_steps_aside() {
    let (etcd, nodes) = (Etcd::start(), Vec::from_iter((0..3).map(TestNode::new)));
    let own_line = |node: &TestNode| {
        let (transport, down) = switched(node.address.transport.clone());
        TestNode {
            address: NodeAddress { transport, ..node.address.clone() },
            down,
            ..node.clone()
        }
    };
    let (one, _) = etcd.coordinator("one", &Vec::from_iter(nodes.iter().map(own_line))).await;
    let (two, _) = etcd.coordinator("two", &nodes).await;
    one.load(into("c"), &[("shop", SHOP)]).await;
    let _stuck = one.shared().catalog.writer("c").await.unwrap();
    one.nodes.iter().for_each(|node| node.set_down(true));
    two.change(&[set("//price", "1")]).await;
    eventually("the other leads", async || two.shared().catalog.is_leader()).await;
    let refused = one.transact(request(&[set("//price", "2")])).await.unwrap_err();
    assert!(refused.code() == Code::Unavailable && refused.message().contains("node-"));
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "second tier: needs etcd"]
async fn counts_of_queries_are_added_up() {
    let etcd = Etcd::start();
    let (one, two, _) = etcd.pair().await;
    let (three, _) = etcd.coordinator("three", &one.nodes).await;
    for each in [&one, &two, &two, &three, &three, &three] {
        each.xml_of("//price").await;
    }
    tokio::join!(one.coordinator.close(), two.coordinator.close());
    let (shared, routes) = (three.shared(), three.coordinator.routes());
    let snapshot = shared.catalog.snapshot("c").unwrap();
    let guide = snapshot.layout.guide();
    let price = guide.live().find(|&path| guide.path_text(path) == "/shop/item/price").unwrap();
    assert_eq!(cache::standing(shared, &snapshot).await.unwrap().of_path(price), 6.0);
    let mut client = partition_service_client::PartitionServiceClient::new(in_process(routes));
    let workload = client.get_workload(GetWorkloadRequest { collection: "c".into() }).await;
    let shapes = workload.unwrap().into_inner().shapes;
    assert_eq!(shapes[0].query.as_ref().unwrap().frequency.round(), 6.0);
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "second tier: needs etcd"]
async fn a_large_catalog_moves_from_sled_and_is_then_used_nowhere_else() {
    let (etcd, cluster) = (Etcd::start(), Cluster::new(1 << 20).await);
    let wide =
        format!("<r>{}</r>", (0..40_000).map(|n| format!("<e{n:030}/>")).collect::<String>());
    let mut load = parts(into("c"), &[("wide", "")]);
    load.insert(2, Kind::Data(wide.into()));
    cluster.send(load).await.unwrap();
    let Cluster { coordinator, nodes, folder } = cluster;
    coordinator.close().await;
    let addresses = || nodes.iter().map(|node| node.address.clone()).collect();
    let shared = || Config { etcd: Some(etcd.config("one").0), ..Config::default() };
    let refusal = Coordinator::open(folder.path(), addresses(), shared()).await.err();
    assert!(matches!(refusal, Some(Error::NotMoved(_))));

    eventually("etcd is up", async || move_catalog(folder.path(), etcd.config("").0).await.is_ok())
        .await;
    assert_eq!(move_catalog(folder.path(), etcd.config("").0).await.unwrap(), 1);
    let refusal = Coordinator::open(folder.path(), addresses(), Config::default()).await.err();
    assert!(matches!(refusal, Some(Error::Moved { .. })));
    let elsewhere = EtcdConfig { prefix: "/other/".into(), ..etcd.config("").0 };
    assert!(matches!(move_catalog(folder.path(), elsewhere).await, Err(Error::Moved { .. })));

    let cluster = Cluster::open(folder, nodes.clone(), shared()).await;
    assert_eq!(cluster.xml_of("count(/r/*)").await, "40000");
    cluster.change(&[set("/r/*[1]", "text")]).await;
    cluster.assert_sound().await;
    cluster.remove("c", "").await.unwrap();

    let other = Cluster::new(32).await;
    other.coordinator.close().await;
    let refusal = move_catalog(other.folder.path(), etcd.config("").0).await;
    assert!(matches!(refusal, Err(Error::EtcdInUse)));
    Cluster::open(other.folder, other.nodes, Config::default()).await;
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "second tier: needs etcd"]
async fn a_drain_through_one_binds_the_other_at_once() {
    let etcd = Etcd::start();
    let (one, two, _) = etcd.pair().await;
    one.drain(&["node-0"], false).await.unwrap();
    two.load(into("during"), &[("shop", SHOP)]).await;
    assert_eq!(two.urls_of("during").await, ["node-1", "node-2"]);
    assert!(two.undrain("node-0").await.unwrap());
    one.load(LoadOptions { fragments: 3, ..into("after") }, &[("shop", SHOP)]).await;
    assert_eq!(one.urls_of("after").await.len(), 3);
}
