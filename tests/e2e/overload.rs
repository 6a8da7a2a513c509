//! Shedding, cancelling, draining and probes.

mod crowd;

use std::{net::TcpStream, time::Duration};

use kakera_proto::v1::{QueryRequest, QueryResponse, query_service_client::QueryServiceClient};
use kakera_transport as transport;
use tokio::runtime::Runtime;
use tonic::{Code, Request, Status, Streaming, transport::Channel};
use tonic_health::pb::{HealthCheckRequest, health_client::HealthClient};

use crate::{
    support::{ReservedPort, Sandbox, Server, eventually},
    telemetry::{self, collector::Collector},
};

/// Each has the whole text inside it, so `//n` is far larger than all buffers on its way.
const DEPTH: usize = 100;
const TEXT_BYTES: usize = 400_000;

fn load_nested(sandbox: &Sandbox, server: &Server) {
    let (open, close) = ("<n>".repeat(DEPTH), "</n>".repeat(DEPTH));
    sandbox.write("nested.xml", format!("{open}{}{close}", "x".repeat(TEXT_BYTES)));
    sandbox.ask(server, &["load", "nested", "nested.xml"]).ok();
}

fn request(collection: &str, query: &str) -> QueryRequest {
    let (collection, query) = (collection.into(), query.into());
    QueryRequest { collection, query, packed: true, no_cache: true, ..Default::default() }
}

/// Starts the large answer on a connection of its own, and reads none of it.
async fn stall(url: &str, timeout: Option<Duration>) -> Result<Streaming<QueryResponse>, Status> {
    let channel = Channel::from_shared(url.to_owned()).unwrap().connect().await.unwrap();
    let mut request = Request::new(request("nested", "//n"));
    timeout.into_iter().for_each(|timeout| request.set_timeout(timeout));
    Ok(QueryServiceClient::new(channel).query(request).await?.into_inner())
}

async fn count_items(mut stream: Streaming<QueryResponse>) -> Result<usize, Status> {
    let mut items = 0;
    while let Some(message) = stream.message().await? {
        items += message.packed.map_or(0, |packed| packed.ends.len() / 4);
    }
    Ok(items)
}

pub fn is_serving(runtime: &Runtime, url: &str, service: &str) -> bool {
    runtime.block_on(async {
        let mut client = HealthClient::new(transport::connect(url).unwrap());
        let reply = client.check(HealthCheckRequest { service: service.into() }).await.unwrap();
        reply.get_ref().status().as_str_name() == "SERVING"
    })
}

pub fn probe_url(server: &Server) -> String {
    server.logged("health checks on ").rsplit(' ').next().unwrap().to_owned()
}

#[test]
fn a_call_keeps_its_place_to_the_end_of_its_answer() {
    let (sandbox, runtime) = (Sandbox::with_shop(), Runtime::new().unwrap());
    let server = sandbox.start(&["serve", "--max-calls", "1"]);
    load_nested(&sandbox, &server);
    let slow = runtime.block_on(stall(&server.url, None)).unwrap();
    sandbox.ask(&server, &["list"]).says(1, &["error[ResourceExhausted]", "--max-calls 1"]);
    assert!(is_serving(&runtime, &server.url, ""));
    assert_eq!(runtime.block_on(count_items(slow)).unwrap(), DEPTH);
    sandbox.ask(&server, &["query", "shop", "//book", "--repeat", "50"]).ok();
}

#[test]
fn a_cancelled_or_overdue_query_ends_on_the_node() {
    let (sandbox, runtime, collector) =
        (Sandbox::new(), Runtime::new().unwrap(), Collector::start());
    let endpoint = [("OTEL_EXPORTER_OTLP_METRICS_ENDPOINT", collector.url.as_str())];
    let node = telemetry::start(&sandbox, &["node"], &endpoint);
    let server = sandbox.start(&["coordinator", "--node", &node.url]);
    load_nested(&sandbox, &server);
    let runs = |count| {
        eventually(|| collector.value("kakera.subqueries.active", &[]).filter(|&it| it == count));
    };
    let cancelled = runtime.block_on(stall(&server.url, None)).unwrap();
    runs(1);
    drop(cancelled);
    runs(0);
    // The client neither reads nor cancels, so the server alone must notice.
    let overdue = runtime.block_on(stall(&server.url, Some(Duration::from_secs(4)))).unwrap();
    runs(1);
    runs(0);
    assert_eq!(runtime.block_on(count_items(overdue)).unwrap_err().code(), Code::DeadlineExceeded);
}

#[test]
fn sigterm_drains_the_calls_in_progress() {
    let (sandbox, runtime, port) = (Sandbox::new(), Runtime::new().unwrap(), ReservedPort::new());
    let arguments = ["serve", "--drain-time", "1m", "--health-listen", "127.0.0.1:0"];
    let server = sandbox.start_at(&arguments, &port.address);
    let probes = probe_url(&server);
    assert!(is_serving(&runtime, &probes, ""));
    sandbox.run(&["--server", &probes, "list"]).says(1, &["Unimplemented"]);
    load_nested(&sandbox, &server);
    let slow = runtime.block_on(stall(&server.url, None)).unwrap();
    server.signal("TERM");
    eventually(|| TcpStream::connect(&port.address).err());
    assert!(!is_serving(&runtime, &probes, "") && is_serving(&runtime, &probes, "live"));
    assert_eq!(runtime.block_on(count_items(slow)).unwrap(), DEPTH);
    assert!(server.stop("TERM").success());

    let server = sandbox.start(&["serve", "--drain-time", "100ms"]);
    let slow = runtime.block_on(stall(&server.url, None)).unwrap();
    assert!(server.stop("TERM").success());
    assert!(runtime.block_on(count_items(slow)).is_err());
}

#[test]
fn a_coordinator_that_waits_for_etcd_is_alive_and_can_be_stopped() {
    let (sandbox, runtime, absent) = (Sandbox::new(), Runtime::new().unwrap(), ReservedPort::new());
    let (address, health) = (absent.address.as_str(), "--health-listen=127.0.0.1:0");
    let server = sandbox.start(&["coordinator", "--node", address, "--etcd", address, health]);
    server.logged("waiting for etcd");
    let probes = probe_url(&server);
    assert!(!is_serving(&runtime, &probes, "") && is_serving(&runtime, &probes, "live"));
    assert!(server.stop("TERM").success());
}
