//! Two copies on three node processes, and two coordinators on etcd.

use std::{
    fs,
    process::Command,
    sync::atomic::{AtomicBool, Ordering},
    thread,
    time::Duration,
};

use serde_json::Value;

use crate::{
    etcd::Etcd,
    support::{ReservedPort, SHOP, Sandbox, Server},
};

struct Nodes {
    sandbox: Sandbox,
    ports: [ReservedPort; 3],
}

impl Nodes {
    fn new() -> (Self, Vec<Option<Server>>) {
        let nodes = Self { sandbox: Sandbox::new(), ports: [(); 3].map(|()| ReservedPort::new()) };
        let servers = (0..3).map(|index| nodes.start(index)).collect();
        (nodes, servers)
    }

    fn start(&self, index: usize) -> Option<Server> {
        let arguments = ["node", "--data", &format!("node{index}")];
        Some(self.sandbox.start_at(&arguments, &self.ports[index].address))
    }

    fn coordinator(&self, options: &[&str]) -> Server {
        let mut arguments = vec!["coordinator", "--replicas", "2", "--segment-size", "64"];
        arguments.extend(self.ports.iter().flat_map(|port| ["--node", &port.address]));
        self.sandbox.start(&[&arguments, options].concat())
    }

    /// Waits for two whole copies of each fragment, and gives the status.
    fn until_whole(&self, coordinator: &Server) -> Value {
        for _ in 0..600 {
            let status = self.sandbox.ask(coordinator, &["status", "--json"]).json();
            let has_two = |fragment: &Value| fragment["copies"].as_array().unwrap().len() == 2;
            if status["missing_copies"] == 0
                && status["fragments"].as_array().unwrap().iter().all(has_two)
            {
                return status;
            }
            thread::sleep(Duration::from_millis(100));
        }
        panic!("{}", self.sandbox.ask(coordinator, &["status"]).stdout);
    }
}

/// Stops the readers, also after a failed assertion.
struct Done<'a>(&'a AtomicBool);

impl Drop for Done<'_> {
    fn drop(&mut self) {
        self.0.store(true, Ordering::SeqCst);
    }
}

#[test]
fn killing_and_wiping_each_node_in_turn_fails_no_query() {
    let (nodes, mut servers) = Nodes::new();
    let coordinator = nodes.coordinator(&["--data", "catalog"]);
    let ask = |arguments: &[&str]| nodes.sandbox.ask(&coordinator, arguments);
    ask(&["load", "shop", "shop.xml", "--workload", "workload.tsv"]).ok();
    ask(&["load", "log", "shop.xml", "--workload", "workload.tsv"]).ok();
    let is_done = AtomicBool::new(false);
    thread::scope(|scope| {
        let _done = Done(&is_done);
        scope.spawn(|| {
            while !is_done.load(Ordering::SeqCst) {
                let answers = ask(&["query", "shop", "/", "--no-cache", "--repeat", "20"]);
                assert_eq!(answers.ok(), format!("{SHOP}\n").repeat(20));
            }
        });
        for (index, server) in servers.iter_mut().enumerate() {
            *server = None;
            ask(&["insert", "log", "//books | //staff | /shop", "<entry/>"]).ok();
            let status = ask(&["status"]);
            assert!(status.ok().contains("2 of 3 nodes up; 4 copies are missing"), "{status:?}");
            fs::remove_dir_all(nodes.sandbox.path(&format!("node{index}"))).unwrap();
            *server = nodes.start(index);
            let status = nodes.until_whole(&coordinator);
            let id = status["nodes"][index]["id"].as_str().unwrap();
            assert_eq!(status["fragments"].to_string().matches(id).count(), 4, "{status}");
        }
    });
    assert_eq!(ask(&["query", "log", "count(//entry)"]).ok(), "9\n");
    ask(&["check"]).ok();
}

#[test]
fn a_node_that_returns_with_an_old_disk_is_mended() {
    let (nodes, mut servers) = Nodes::new();
    let coordinator = nodes.coordinator(&["--data", "catalog"]);
    let ask = |arguments: &[&str]| nodes.sandbox.ask(&coordinator, arguments);
    ask(&["load", "first", "shop.xml"]).ok();
    let (disk, copy) = (nodes.sandbox.path("node0"), nodes.sandbox.path("copy"));
    assert!(Command::new("cp").arg("-R").args([&disk, &copy]).status().unwrap().success());
    ask(&["load", "shop", "shop.xml"]).ok();
    servers[0] = None;
    fs::remove_dir_all(&disk).and_then(|()| fs::rename(copy, disk)).unwrap();
    servers[0] = nodes.start(0);
    assert_eq!(ask(&["get", "shop"]).ok().trim_end(), SHOP);
    let is_sound = |_| {
        thread::sleep(Duration::from_millis(100));
        ask(&["check"]).code == Some(0)
    };
    assert!((0..600).any(is_sound));
    servers[1] = None;
    assert_eq!(ask(&["get", "shop"]).ok().trim_end(), SHOP);
}

#[test]
fn more_copies_than_nodes_are_refused() {
    let arguments =
        ["coordinator", "--listen", "127.0.0.1:0", "--replicas", "2", "--node", "127.0.0.1:1"];
    Sandbox::new().run(&arguments).says(1, &["--replicas 2 needs that many nodes"]);
}

#[test]
#[ignore = "second tier: needs etcd"]
fn a_cluster_moves_to_etcd_and_outlives_its_leader() {
    let (nodes, _servers) = Nodes::new();
    let sandbox = &nodes.sandbox;
    let alone = nodes.coordinator(&["--data", "one"]);
    sandbox.ask(&alone, &["load", "shop", "shop.xml"]).ok();
    assert!(alone.stop("TERM").success());

    let (etcd, closed) = (Etcd::start(sandbox), ReservedPort::new());
    let dead = format!("http://{}", closed.address);
    let urls = format!("{dead},{}", etcd.url);
    let is_moved = |_| {
        thread::sleep(Duration::from_millis(100));
        sandbox.run(&["move-catalog", "--data", "one", "--etcd", &urls]).code == Some(0)
    };
    assert!((0..300).any(is_moved));
    let again = ["coordinator", "--listen", "127.0.0.1:0", "--data", "one", "--node", &dead];
    sandbox.run(&again).says(1, &["has moved to etcd"]);

    let start = |data| nodes.coordinator(&["--data", data, "--etcd", &urls, "--etcd-lease", "2s"]);
    let (one, two) = (start("one"), start("two"));
    let price = ["query", "shop", "string(//price)"];
    assert_eq!(sandbox.ask(&two, &price).ok(), "7\n");
    sandbox.ask(&one, &["set", "shop", "//price", "8"]).ok();
    assert_eq!(sandbox.ask(&two, &price).ok(), "8\n");
    one.stop("KILL");
    sandbox.ask(&two, &["set", "shop", "//price", "9"]).ok();
    assert_eq!(sandbox.ask(&two, &price).ok(), "9\n");
    let leads_alone = |_| {
        thread::sleep(Duration::from_millis(100));
        let status = sandbox.ask(&two, &["status", "--json"]).json();
        status["coordinators"].as_array().unwrap().len() == 1
    };
    assert!((0..300).any(leads_alone));
}
