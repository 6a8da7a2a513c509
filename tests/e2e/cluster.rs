//! Servers as separate processes: restarts, crashes, and nodes that are down.

use std::{
    io::{Read, Write},
    net::TcpListener,
};

use crate::support::{Outcome, ReservedPort, SHOP, Sandbox, Server};

/// Three nodes, and a coordinator that has `shop` in one fragment a node.
struct Cluster {
    nodes: Vec<Option<Server>>,
    coordinator: Server,
    ports: [ReservedPort; 3],
    sandbox: Sandbox,
}

impl Cluster {
    fn start() -> Self {
        let (sandbox, ports) = (Sandbox::new(), [(); 3].map(|()| ReservedPort::new()));
        let coordinator = start_coordinator(&sandbox, &ports);
        let mut cluster = Self { nodes: vec![None, None, None], coordinator, ports, sandbox };
        (0..3).for_each(|index| cluster.start_node(index));
        cluster.ask(&["load", "shop", "shop.xml", "--workload", "workload.tsv"]).ok();
        cluster
    }

    fn start_node(&mut self, index: usize) {
        let arguments = ["node", "--data", &format!("node{index}")];
        self.nodes[index] = Some(self.sandbox.start_at(&arguments, &self.ports[index].address));
    }

    fn ask(&self, arguments: &[&str]) -> Outcome {
        self.sandbox.ask(&self.coordinator, arguments)
    }

    fn node_of(&self, path: &str) -> usize {
        let guide = self.ask(&["guide", "shop", "--json"]).json();
        let find = |list: &str, key: &str, value: &serde_json::Value| {
            guide[list].as_array().unwrap().iter().find(|entry| entry[key] == *value).unwrap()
        };
        let url =
            &find("fragments", "id", &find("paths", "path", &path.into())["fragment"])["nodes"][0];
        self.ports.iter().position(|port| *url == format!("http://{}", port.address)).unwrap()
    }
}

fn start_coordinator(sandbox: &Sandbox, ports: &[ReservedPort]) -> Server {
    let mut arguments = vec!["coordinator", "--data", "catalog", "--segment-size", "64"];
    arguments.extend(ports.iter().flat_map(|port| ["--node", &port.address]));
    sandbox.start(&arguments)
}

#[test]
fn a_cluster_answers_as_one_store_and_survives_kill_9() {
    let mut cluster = Cluster::start();
    let mut homes = ["/shop", "/shop/books", "/shop/staff"].map(|path| cluster.node_of(path));
    homes.sort_unstable();
    assert_eq!(homes, [0, 1, 2]);
    cluster.nodes.fill_with(|| None);
    cluster.coordinator.stop("KILL");
    cluster.coordinator = start_coordinator(&cluster.sandbox, &cluster.ports);
    (0..3).for_each(|index| cluster.start_node(index));

    assert_eq!(cluster.ask(&["list", "shop"]).names(), ["shop.xml"]);
    assert_eq!(cluster.ask(&["get", "shop"]).ok().trim_end(), SHOP);
    let join = "/shop[staff/person = 'Bo']//book[price > 10]/@id";
    assert_eq!(cluster.ask(&["query", "shop", join]).ok(), "id=\"b2\"\n");
    assert!(cluster.ask(&["explain", "shop", join]).ok().contains("price"));
    cluster.ask(&["drop", "shop"]).ok();
    assert_eq!(cluster.ask(&["list"]).ok(), "");
    cluster.sandbox.run(&["--data", "catalog", "list"]).says(1, &["coordinator", "--server"]);
}

#[test]
fn only_queries_that_need_a_stopped_node_fail_until_it_is_back() {
    let mut cluster = Cluster::start();
    let index = cluster.node_of("/shop/staff");
    let people = ["query", "shop", "//person", "--format", "text", "--no-cache"];
    assert_eq!(cluster.ask(&people).ok(), "Ann\nBo\n");
    assert!(cluster.nodes[index].take().unwrap().stop("TERM").success());

    let address = &cluster.ports[index].address;
    assert_eq!(cluster.ask(&people).says(1, &["Unavailable", address]).stdout, "");
    cluster.ask(&["get", "shop"]).says(1, &["Unavailable", address]);
    assert_eq!(cluster.ask(&["query", "shop", "//price", "--format", "text"]).ok(), "7\n12\n");
    cluster.start_node(index);
    assert_eq!(cluster.ask(&people).ok(), "Ann\nBo\n");
}

#[test]
fn a_deadline_ends_a_query_whose_node_hangs() {
    let cluster = Cluster::start();
    let node = cluster.nodes[cluster.node_of("/shop/staff")].as_ref().unwrap();
    node.signal("STOP");
    cluster
        .ask(&["query", "shop", "//person", "--timeout", "300ms"])
        .says(1, &["DeadlineExceeded"]);
    node.signal("CONT");
    assert_eq!(cluster.ask(&["query", "shop", "string(//person)"]).ok(), "Ann\n");
}

#[test]
fn a_served_store_is_the_embedded_one_and_stops_cleanly() {
    let sandbox = Sandbox::with_shop();
    for (signal, name) in [("INT", "second"), ("TERM", "third")] {
        let server = sandbox.start(&["serve"]);
        sandbox.run(&["list"]).says(1, &["in use", "kakera serve"]);
        sandbox.ask(&server, &["load", name, "shop.xml"]).ok();
        assert!(server.stop(signal).success());
    }
    assert_eq!(sandbox.run(&["list"]).names(), ["second", "shop", "third"]);
    assert_eq!(sandbox.run(&["get", "third"]).ok().trim_end(), SHOP);
}

#[test]
fn a_load_that_is_killed_leaves_the_collection_as_it_was() {
    let sandbox = Sandbox::with_shop();
    let mut child = sandbox.command(&["load", "shop", "-"]).spawn().unwrap();
    // More than every buffer on the way holds, so parsing has begun by the time it is written.
    let start = format!("<shop>{}", "<toy>a spinning top</toy>".repeat(400_000));
    child.stdin.as_mut().unwrap().write_all(start.as_bytes()).unwrap();
    child.kill().unwrap();
    child.wait().unwrap();
    assert_eq!(sandbox.run(&["get", "shop"]).ok().trim_end(), SHOP);
}

#[test]
fn a_result_that_breaks_off_is_called_incomplete() {
    let sandbox = Sandbox::new();
    let server = sandbox.start(&["serve"]);
    // Far more than the connection's window, so the server cannot have sent it all.
    sandbox.write(
        "big.xml",
        format!("<r>{}</r>", format!("<a>{}</a>", "x".repeat(1000)).repeat(24_000)),
    );
    sandbox.ask(&server, &["load", "big", "big.xml"]).ok();
    let mut child = sandbox.command(&["--server", &server.url, "get", "big"]).spawn().unwrap();
    child.stdout.as_mut().unwrap().read_exact(&mut [0]).unwrap();
    server.stop("KILL");
    let outcome = Outcome::of(child);
    assert_eq!(outcome.code, Some(1));
    assert!(outcome.stderr.contains("the output is incomplete"), "{}", outcome.stderr);
}

#[test]
fn a_server_that_is_not_there_is_named() {
    let (sandbox, port) = (Sandbox::new(), ReservedPort::new());
    sandbox.run(&["--server", &port.address, "list"]).says(1, &["Unavailable", &port.address]);
}

#[test]
fn a_port_in_use_is_named() {
    let sandbox = Sandbox::new();
    let server = sandbox.start(&["node", "--data", "first"]);
    let address = server.url.trim_start_matches("http://");
    sandbox.run(&["node", "--data", "second", "--listen", address]).says(1, &[address]);
}

#[test]
fn a_server_exports_its_spans_under_its_own_name() {
    let (sandbox, node) = (Sandbox::new(), ReservedPort::new());
    let collector = TcpListener::bind("127.0.0.1:0").unwrap();
    let endpoint = format!("http://{}", collector.local_addr().unwrap());
    let mut command = sandbox.command(&["coordinator", "--listen", "0", "--node", &node.address]);
    let server = Server::start(command.env("OTEL_EXPORTER_OTLP_ENDPOINT", endpoint));
    sandbox.ask(&server, &["list"]).ok();
    // This collector never answers, which must not keep the server from stopping.
    assert!(server.stop("TERM").success());

    // An HTTP/2 client sends its first request without waiting to be greeted.
    collector.set_nonblocking(true).unwrap();
    let (mut connection, mut export) = (collector.accept().unwrap().0, Vec::new());
    connection.read_to_end(&mut export).unwrap();
    let export = String::from_utf8_lossy(&export);
    assert!(export.contains("kakera-coordinator") && export.contains("/ListCollections"));
}
