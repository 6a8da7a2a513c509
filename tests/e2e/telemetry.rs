//! Traces, metrics and JSON logs.

pub mod collector;
mod variables;

use std::{
    collections::HashSet,
    fs::{self, File},
    net::{TcpListener, TcpStream},
    process::{Child, Command},
};

use collector::{Collector, Seen};
use serde_json::Value;

use crate::support::{Outcome, ReservedPort, Sandbox, Server, eventually};

const TRACE: &str = "abababababababababababababababab";
const TRACEPARENT: &str = "00-abababababababababababababababab-cdcdcdcdcdcdcdcd-01";
const ENDPOINT: &str = "OTEL_EXPORTER_OTLP_ENDPOINT";

type Variables<'a> = &'a [(&'a str, &'a str)];

pub fn start(sandbox: &Sandbox, arguments: &[&str], variables: Variables) -> Server {
    let mut command = sandbox.command(arguments);
    command.env("OTEL_BSP_SCHEDULE_DELAY", "100").env("OTEL_METRIC_EXPORT_INTERVAL", "300");
    Server::start(command.args(["--listen", "127.0.0.1:0"]).envs(variables.iter().copied()))
}

fn ask(sandbox: &Sandbox, server: &Server, arguments: &[&str], variables: Variables) -> Outcome {
    let mut command = sandbox.command(&[&["--server", &server.url], arguments].concat());
    Outcome::of(command.envs(variables.iter().copied()).spawn().unwrap())
}

/// Two nodes and their coordinator, after one traced query that needs both nodes.
fn traced_query(sandbox: &Sandbox, collector: &str) -> [Server; 3] {
    let variables = [(ENDPOINT, collector), ("OTEL_EXPORTER_OTLP_HEADERS", "team=xml")];
    let [a, b] = ["a", "b"].map(|data| start(sandbox, &["node", "--data", data], &variables));
    let server = start(sandbox, &["coordinator", "--node", &a.url, &b.url], &variables);
    sandbox.ask(&server, &["load", "shop", "shop.xml", "--workload", "workload.tsv"]).ok();
    let variables = [variables[0], variables[1], ("TRACEPARENT", TRACEPARENT)];
    ask(sandbox, &server, &["query", "shop", "/shop"], &variables).ok();
    [server, a, b]
}

#[test]
fn one_trace_spans_a_client_the_coordinator_and_two_nodes() {
    let (sandbox, collector) = (Sandbox::new(), Collector::start());
    for server in traced_query(&sandbox, &collector.url) {
        assert!(server.stop("TERM").success());
    }
    let (trace, others): (Vec<_>, Vec<_>) =
        collector.spans().into_iter().partition(|it| it.span.trace_id == [0xab; 16]);
    let named = |name: &str| trace.iter().filter(|it| it.span.name == name).collect::<Vec<_>>();
    let parent = |child: &Seen| {
        let found = trace.iter().find(|it| it.span.span_id == child.span.parent_span_id);
        found.map(|it| it.span.name.as_str())
    };
    let client = named("kakera query")[0];
    assert!(client.is_from("service.name=kakera-client"));
    assert_eq!(client.span.parent_span_id, [0xcd; 8]);
    assert_eq!(trace.iter().filter(|it| parent(it).is_none()).count(), 1);
    assert_eq!(parent(named("kakera.v1.QueryService/Query")[0]), Some("kakera query"));
    for name in ["cache", "plan", "subquery", "merge"] {
        let found =
            named(name).first().is_some_and(|it| it.is_from("service.name=kakera-coordinator"));
        assert!(found, "{name}");
    }
    let calls = named("kakera.node.v1.SubqueryService/Execute");
    assert!(calls.iter().all(|it| it.is_from("service.name=kakera-node")));
    assert!(calls.iter().all(|it| parent(it) == Some("subquery") && it.is_from("team=xml")));
    let instance = |it: &&Seen| it.source.iter().find(|it| it.contains("instance.id")).cloned();
    assert_eq!(calls.iter().map(instance).collect::<HashSet<_>>().len(), 2);
    // Probes and health checks left nothing, so only the load remains.
    assert_eq!(others.iter().map(|it| &it.span.trace_id).collect::<HashSet<_>>().len(), 1);
}

#[test]
fn metrics_cover_calls_the_cache_fragments_and_nodes() {
    let (sandbox, collector) = (Sandbox::new(), Collector::start());
    let [server, a, b] = traced_query(&sandbox, &collector.url);
    sandbox.ask(&server, &["query", "shop", "/shop"]).ok();
    sandbox.ask(&server, &["query", "none", "/"]).says(1, &["NotFound"]);
    let reaches = |name, labels: &[&str], wanted: &dyn Fn(i64) -> bool| {
        eprintln!("waiting for {name} {labels:?}");
        eventually(|| collector.value(name, labels).filter(|&value| wanted(value)));
    };
    let is = |name, labels: &[&str], wanted| reaches(name, labels, &|value| value == wanted);
    let query = "rpc.method=kakera.v1.QueryService/Query";
    is("kakera.rpc.duration", &[query, "rpc.grpc.status_code=0"], 2);
    is("kakera.rpc.duration", &[query, "rpc.grpc.status_code=5"], 1);
    is("kakera.query.duration", &["collection=shop", "cache=miss"], 1);
    is("kakera.query.duration", &["collection=shop", "cache=exact"], 1);
    is("kakera.fragment.accesses", &["collection=shop", "fragment=1"], 1);
    is("kakera.replica.missing", &[], 0);
    let [at_a, at_b] = [&a, &b].map(|node| format!("node={}", node.url));
    reaches("kakera.node.disk.size", &[&at_a], &|value| value > 0);
    for name in ["kakera.cache.size", "kakera.fragment.size", "kakera.page_cache.size"] {
        reaches(name, &[], &|value| value > 0);
    }
    drop(b);
    is("kakera.node.up", &[&at_b], 0);
    is("kakera.node.up", &[&at_a], 1);
    is("kakera.replica.missing", &[], 1);
}

#[test]
fn a_collector_that_is_down_or_hangs_fails_nothing() {
    let sandbox = Sandbox::with_shop();
    let (closed, silent) = (ReservedPort::new(), TcpListener::bind("127.0.0.1:0").unwrap());
    for address in [closed.address.clone(), silent.local_addr().unwrap().to_string()] {
        let url = format!("http://{address}");
        let variables = [(ENDPOINT, url.as_str()), ("OTEL_BSP_MAX_QUEUE_SIZE", "16")];
        let server = start(&sandbox, &["serve"], &variables);
        let query = ["query", "shop", "count(//book)", "--repeat", "100"];
        let outcome = ask(&sandbox, &server, &query, &variables);
        assert_eq!((outcome.ok(), outcome.stderr.as_str()), ("2\n".repeat(100).as_str(), ""));
        if address == closed.address {
            server.logged("cannot export traces");
        }
        assert!(server.stop("TERM").success());
    }
}

#[test]
fn json_logs_carry_the_callers_trace_with_no_collector() {
    let sandbox = Sandbox::new();
    let server =
        start(&sandbox, &["serve", "--log-format", "json"], &[("KAKERA_LOG", "kakera=debug")]);
    ask(&sandbox, &server, &["query", "none", "/"], &[("TRACEPARENT", TRACEPARENT)]).says(1, &[]);
    let line: Value = serde_json::from_str(&server.logged("call failed")).unwrap();
    assert_eq!([&line["trace_id"], &line["level"], &line["code"]], [TRACE, "DEBUG", "NotFound"]);
    assert!(server.log().iter().all(|line| serde_json::from_str::<Value>(line).is_ok()));
    // The directory is in use.
    let second = sandbox.run(&["serve", "--log-format", "json", "--listen", "127.0.0.1:0"]);
    assert_eq!(
        serde_json::from_str::<Value>(&second.says(1, &[]).stderr).unwrap()["level"],
        "ERROR"
    );
}

struct Agent(Child);

impl Drop for Agent {
    fn drop(&mut self) {
        drop(self.0.kill());
        drop(self.0.wait());
    }
}

#[test]
#[ignore = "second tier: needs rotel-agent"]
fn a_real_collector_receives_the_trace_and_the_metrics() {
    let (sandbox, grpc, http) = (Sandbox::new(), ReservedPort::new(), ReservedPort::new());
    let log = File::create(sandbox.path("collector.log")).unwrap();
    let mut command = Command::new("rotel-agent");
    command.args(["start", "--exporter", "blackhole", "--debug-log", "traces"]);
    command.args(["--debug-log", "metrics", "--debug-log-verbosity", "detailed"]);
    command.args(["--otlp-grpc-endpoint", &grpc.address, "--otlp-http-endpoint", &http.address]);
    let _agent = Agent(command.stdout(log.try_clone().unwrap()).stderr(log).spawn().unwrap());
    eventually(|| TcpStream::connect(&grpc.address).ok());
    let _servers = traced_query(&sandbox, &format!("http://{}", grpc.address));
    eventually(|| {
        let log = fs::read_to_string(sandbox.path("collector.log")).unwrap();
        let spans =
            || log.split("ResourceSpans #").filter_map(|it| it.split("ResourceMetrics #").next());
        let batches = || spans().filter(|batch| batch.contains(TRACE));
        let instances = |service: &str| {
            let own = batches().filter(|batch| batch.contains(service));
            let ids = own.filter_map(|it| it.lines().find(|it| it.contains("service.instance.id")));
            ids.collect::<HashSet<_>>().len()
        };
        let metrics = ["kakera.rpc.duration", "kakera.fragment.accesses", "kakera.node.up"];
        (["kakera-client", "kakera-coordinator", "kakera-node"].map(instances) == [1, 1, 2]
            && metrics.iter().all(|name| log.contains(name)))
        .then_some(())
    });
}
