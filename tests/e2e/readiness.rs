//! What a node tells a rolling update, and the addresses that a server listens on.

use std::{fs, net::TcpListener, thread, time::Duration};

use tokio::runtime::Runtime;

use crate::{
    overload::{is_serving, probe_url},
    support::{ReservedPort, Sandbox, Server, eventually},
};

/// Long enough for the leader to have asked every node twice.
const TWO_ROUNDS: Duration = Duration::from_millis(2500);

#[test]
fn a_node_is_caught_up_only_once_it_has_every_write() {
    let (sandbox, runtime) = (Sandbox::new(), Runtime::new().unwrap());
    let ports = [(); 3].map(|()| ReservedPort::new());
    let start = |index: usize| {
        let arguments = ["node", "--data", &format!("node{index}"), "--health-listen=127.0.0.1:0"];
        Some(sandbox.start_at(&arguments, &ports[index].address))
    };
    let is = |node: &Option<Server>, service| {
        is_serving(&runtime, &probe_url(node.as_ref().unwrap()), service)
    };
    let await_all = |nodes: &[Option<Server>]| {
        nodes.iter().for_each(|node| eventually(|| is(node, "caught-up").then_some(())));
    };
    let mut nodes = [0, 1, 2].map(start);
    eventually(|| (is(&nodes[0], "") && !is(&nodes[0], "caught-up")).then_some(()));
    let urls = ports.each_ref().map(|port| port.address.as_str()).join(",");
    let coordinator = sandbox.start(&["coordinator", "--replicas", "3", "--node", &urls]);
    await_all(&nodes);
    let ask = |arguments: &[&str]| sandbox.ask(&coordinator, arguments);
    ask(&["load", "shop", "shop.xml"]).ok();

    for is_wiped in [false, true] {
        nodes[0] = None;
        match is_wiped {
            true => fs::remove_dir_all(sandbox.path("node0")).unwrap(),
            false => _ = ask(&["insert", "shop", "/shop", "<sale/>"]).ok(),
        }
        // While the others are away, it has nowhere to copy from.
        nodes.fill_with(|| None);
        nodes[0] = start(0);
        thread::sleep(TWO_ROUNDS);
        assert!(is(&nodes[0], "") && !is(&nodes[0], "caught-up"), "wiped: {is_wiped}");
        (nodes[1], nodes[2]) = (start(1), start(2));
        await_all(&nodes);
        assert_eq!(ask(&["status", "--json"]).json()["missing_copies"], 0);
    }
}

#[test]
fn a_node_with_the_only_copy_is_caught_up_too() {
    let (sandbox, runtime) = (Sandbox::new(), Runtime::new().unwrap());
    let node = sandbox.start(&["node", "--health-listen=127.0.0.1:0"]);
    let _coordinator = sandbox.start(&["coordinator", "--node", &node.url]);
    eventually(|| is_serving(&runtime, &probe_url(&node), "caught-up").then_some(()));
}

#[test]
fn the_wildcard_of_ipv6_takes_both_families() {
    let (sandbox, runtime) = (Sandbox::with_shop(), Runtime::new().unwrap());
    let server = sandbox.start_at(&["serve", "--insecure", "--health-listen=[::]:0"], "[::]:0");
    let has_ipv6 = TcpListener::bind("[::1]:0").is_ok();
    for host in ["127.0.0.1"].into_iter().chain(has_ipv6.then_some("[::1]")) {
        let at = |url: &str| format!("{host}:{}", url.rsplit(':').next().unwrap());
        assert_eq!(sandbox.run(&["--server", &at(&server.url), "list"]).names(), ["shop"]);
        assert!(is_serving(&runtime, &at(&probe_url(&server)), ""));
    }
}
