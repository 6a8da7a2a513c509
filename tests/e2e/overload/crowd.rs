//! 256 clients, each with a connection of its own, against the default limit.

use std::{
    fs,
    time::{Duration, Instant},
};

use kakera_proto::v1::query_service_client::QueryServiceClient;
use kakera_transport as transport;
use tokio::{runtime::Runtime, task::JoinSet, time::sleep};
use tonic::{Code, Status};

use super::{load_nested, request, stall};
use crate::support::{SHOP, Sandbox, Server};

const CLIENTS: usize = 256;
/// These start a large answer, read none of it, and leave after a while.
const SLOW_CLIENTS: usize = 48;
const STALL: Duration = Duration::from_secs(2);
/// The default limit's windows for two nodes, and as much again for all else.
const MOST_MEGABYTES: u64 = 2048;

#[derive(Default)]
struct Tally {
    answered: Vec<Duration>,
    shed: Vec<Duration>,
}

async fn client(url: String, number: usize, end: Instant) -> Tally {
    let mut service = QueryServiceClient::new(transport::connect(&url).unwrap());
    let mut tally = Tally::default();
    while Instant::now() < end {
        let started = Instant::now();
        let call = async {
            if number < SLOW_CLIENTS {
                let _unread = stall(&url, None).await?;
                sleep(STALL).await;
                return Ok(None);
            }
            let mut stream = service.query(request("shop", "/shop")).await?.into_inner();
            let mut answer = Vec::new();
            while let Some(message) = stream.message().await? {
                answer.extend(message.packed.unwrap_or_default().data);
            }
            assert_eq!(answer.trim_ascii_end(), SHOP.as_bytes());
            Ok::<_, Status>(Some(started.elapsed()))
        };
        match call.await {
            Ok(time) => tally.answered.extend(time),
            Err(status) => {
                assert_eq!(status.code(), Code::ResourceExhausted, "{status}");
                tally.shed.push(started.elapsed());
            }
        }
    }
    tally
}

/// Only Linux tells.
fn peak_megabytes(server: &Server) -> Option<u64> {
    let status = fs::read_to_string(format!("/proc/{}/status", server.id())).ok()?;
    let line = status.lines().find_map(|line| line.strip_prefix("VmHWM:"))?;
    Some(line.split_whitespace().next()?.parse::<u64>().ok()? >> 10)
}

fn summary(mut times: Vec<Duration>) -> String {
    times.sort();
    let at = |percent| times.get(times.len().saturating_sub(1) * percent / 100).copied();
    let [median, high, most] = [50, 99, 100].map(|percent| at(percent).unwrap_or_default());
    format!("{}, median {median:.0?}, p99 {high:.0?}, longest {most:.0?}", times.len())
}

fn crowd(duration: Duration) {
    let sandbox = Sandbox::new();
    let [a, b] = ["a", "b"].map(|data| sandbox.start(&["node", "--data", data]));
    let server = sandbox.start(&["coordinator", "--node", &a.url, &b.url]);
    sandbox.ask(&server, &["load", "shop", "shop.xml", "--workload", "workload.tsv"]).ok();
    load_nested(&sandbox, &server);
    let (runtime, started) = (Runtime::new().unwrap(), Instant::now());
    let peaks = || [&server, &a, &b].map(peak_megabytes);
    let tallies = runtime.block_on(async {
        let client = |number| client(server.url.clone(), number, started + duration);
        let clients: JoinSet<_> = (0..CLIENTS).map(client).collect();
        sleep(duration / 2).await;
        eprintln!("peak MiB of the coordinator and nodes, halfway: {:?}", peaks());
        clients.join_all().await
    });
    let answered: Vec<_> = tallies.iter().flat_map(|it| &it.answered).copied().collect();
    assert!(!answered.is_empty());
    eprintln!("answered: {}", summary(answered));
    eprintln!("shed: {}", summary(tallies.into_iter().flat_map(|it| it.shed).collect()));
    eprintln!("peak MiB at the end: {:?}", peaks());
    assert!(peaks().into_iter().flatten().all(|peak| peak < MOST_MEGABYTES));

    let after = sandbox.ask(&server, &["query", "shop", "/shop", "--no-cache", "--repeat", "100"]);
    assert_eq!(after.ok(), format!("{SHOP}\n").repeat(100));
    sandbox.ask(&server, &["load", "later", "shop.xml"]).ok();
}

#[test]
fn a_crowd_is_answered_or_shed() {
    crowd(Duration::from_secs(3));
}

#[test]
#[ignore = "takes a minute"]
fn a_crowd_that_stays_is_answered_or_shed() {
    crowd(Duration::from_secs(60));
}
