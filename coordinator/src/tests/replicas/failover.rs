//! Nodes that fail or hang in the middle of a call.

use std::sync::atomic::AtomicUsize;

use futures::{StreamExt, future, stream};
use kakera_proto::node::{ExecuteRequest, subquery_service_client::SubqueryServiceClient};
use kakera_transport::with_direct_route;
use tonic::{Streaming, body::Body, codegen::http::Request, service::Routes};

use super::*;

const EXECUTE: &str = "/kakera.node.v1.SubqueryService/Execute";

#[derive(Default)]
struct Trap {
    /// A subquery is cut off after so many messages.
    after: Mutex<Option<usize>>,
    /// Then the node answers nothing more, where otherwise that one call fails.
    hangs: AtomicBool,
    is_hung: AtomicBool,
    calls: AtomicUsize,
    sprung: AtomicUsize,
}

fn trapped(index: usize) -> (TestNode, Arc<Trap>) {
    let (mut node, trap) = (TestNode::new(index), Arc::<Trap>::default());
    let (inner, own) = (node.address.transport.clone(), trap.clone());
    let execute = move |requests: Streaming<ExecuteRequest>| {
        let (mut client, trap) = (SubqueryServiceClient::new(inner.clone()), own.clone());
        async move {
            trap.calls.fetch_add(1, Ordering::SeqCst);
            let requests = requests.filter_map(|request| future::ready(request.ok()));
            let replies = client.execute(requests).await?.into_inner();
            let after = *trap.after.lock();
            let cut = move |(index, reply)| {
                let is_cut = Some(index) == after;
                trap.sprung.fetch_add(is_cut.into(), Ordering::SeqCst);
                if is_cut && trap.hangs.load(Ordering::SeqCst) {
                    trap.is_hung.store(true, Ordering::SeqCst);
                    return stream::pending().boxed();
                }
                stream::iter([if is_cut { Err(Status::unavailable("cut")) } else { reply }]).boxed()
            };
            Ok(replies.enumerate().flat_map(cut).boxed())
        }
    };
    let proxy =
        in_process(with_direct_route(Routes::default(), EXECUTE, usize::MAX, move |call| {
            execute(call.into_inner())
        }));
    let (inner, own) = (node.address.transport.clone(), trap.clone());
    let call = move |request: Request<Body>| {
        let next = if request.uri().path() == EXECUTE { proxy.clone() } else { inner.clone() };
        let is_hung = own.is_hung.load(Ordering::SeqCst);
        async move { if is_hung { future::pending().await } else { next.oneshot(request).await } }
    };
    node.address.transport = Transport::new(tower::service_fn(call));
    (node, trap)
}

/// Each answer takes several messages from each of its nodes, and the last needs tables too.
const QUERIES: [&str; 3] = ["/", "//a/text()", "//row[b = ../row/@key]"];

async fn large() -> (Cluster, Vec<Arc<Trap>>, Vec<String>) {
    let (nodes, traps) = (0..3).map(trapped).unzip();
    let config = Config { segment_bytes: 64 << 10, ..config(2) };
    let cluster = Cluster::open(tempdir().unwrap(), nodes, config).await;
    let row = |n: usize| {
        format!("<row key=\"{n}\"><a>{n:0900}</a><b>{}</b><c>{n:0900}</c></row>", n * 7 % 700)
    };
    let xml = format!("<rows>{}</rows>", (0..600).map(row).collect::<String>());
    let query =
        |text: &str| WorkloadQuery { frequency: 1.0, query: text.into(), ..Default::default() };
    let mut load = parts(
        LoadOptions { workload: vec![query("//a"), query("//b")], ..into("c") },
        &[("d", "")],
    );
    load.insert(2, Kind::Data(xml.clone().into()));
    cluster.send(load).await.unwrap();
    let mut answers = Vec::new();
    for query in QUERIES {
        answers.push(cluster.uncached(query).await.unwrap());
    }
    assert!(answers[0] == xml && answers.iter().all(|answer| answer.len() > 500_000));
    (cluster, traps, answers)
}

#[tokio::test]
async fn an_answer_is_whole_wherever_a_node_cuts_it_off() {
    let (cluster, traps, answers) = large().await;
    for (trap, after) in traps.iter().flat_map(|trap| (0..4).map(move |after| (trap, after))) {
        *trap.after.lock() = Some(after);
        for (query, answer) in QUERIES.iter().zip(&answers).cycle().take(9) {
            cluster.status().await;
            assert!(cluster.uncached(query).await.unwrap() == *answer, "{query} after {after}");
        }
        *trap.after.lock() = None;
    }
    assert!(traps.iter().all(|trap| trap.sprung.load(Ordering::SeqCst) > 0));
}

#[tokio::test]
async fn reads_and_writes_leave_a_node_that_hangs() {
    let (cluster, traps, answers) = large().await;
    traps[1].hangs.store(true, Ordering::SeqCst);
    *traps[1].after.lock() = Some(1);
    while !traps[1].is_hung.load(Ordering::SeqCst) {
        assert!(cluster.uncached("/").await.unwrap() == answers[0]);
    }
    traps[1].is_hung.store(false, Ordering::SeqCst);
    *traps[1].after.lock() = None;
    assert_eq!(cluster.status().await.missing_copies, 0);

    traps[2].is_hung.store(true, Ordering::SeqCst);
    cluster.load(into("c"), &[("note", NOTE)]).await;
    cluster.change(&[set("/rows/row[1]/*", "x")]).await;
    traps[2].is_hung.store(false, Ordering::SeqCst);
    cluster.until_whole(2).await;
    cluster.assert_sound().await;
}

#[tokio::test]
async fn reads_are_spread_over_the_copies() {
    let (nodes, traps): (_, Vec<_>) = (0..3).map(trapped).unzip();
    let cluster = cluster(nodes, config(3)).await;
    for _ in 0..90 {
        cluster.status().await;
        assert_eq!(cluster.uncached("//price").await.unwrap(), "<price>3.5</price>");
    }
    let calls: Vec<_> = traps.iter().map(|trap| trap.calls.load(Ordering::SeqCst)).collect();
    assert!(calls.iter().sum::<usize>() == 90 && calls.iter().all(|&calls| calls > 5), "{calls:?}");
}
