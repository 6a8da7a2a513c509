//! A node whose machine stops answering, under as many calls as the coordinator takes.

use std::{net::SocketAddr, time::Duration};

use futures::future::join_all;
use kakera_proto::v1::{QueryRequest, query_service_client::QueryServiceClient};
use kakera_transport as transport;
use tokio::{
    io::copy_bidirectional,
    net::{TcpSocket, TcpStream},
    sync::watch,
    time::{Instant, sleep, timeout},
};
use tonic::{Code, Status};

use crate::support::Sandbox;

/// Passes connections on to a node until it is told to stop, and then neither closes nor accepts any.
fn relay(node: String, is_gone: watch::Receiver<bool>) -> SocketAddr {
    let socket = TcpSocket::new_v4().unwrap();
    socket.bind("127.0.0.1:0".parse().unwrap()).unwrap();
    let listener = socket.listen(1).unwrap();
    let address = listener.local_addr().unwrap();
    let until_gone = async move |mut is_gone: watch::Receiver<bool>| {
        let _ = is_gone.wait_for(|is_gone| *is_gone).await;
    };
    tokio::spawn(async move {
        loop {
            let (mut client, _) = tokio::select! {
                accepted = listener.accept() => accepted.unwrap(),
                () = until_gone(is_gone.clone()) => std::future::pending().await,
            };
            let (mut node, gone) = (TcpStream::connect(&node).await.unwrap(), is_gone.clone());
            tokio::spawn(async move {
                tokio::select! {
                    _ = copy_bidirectional(&mut client, &mut node) => {}
                    () = until_gone(gone) => std::future::pending().await,
                }
            });
        }
    });
    address
}

#[tokio::test(flavor = "multi_thread")]
async fn its_calls_fail_together_and_another_collection_is_served_meanwhile() {
    let sandbox = Sandbox::new();
    let [healthy, doomed] = ["a", "b"].map(|data| sandbox.start(&["node", "--data", data]));
    let (vanish, is_gone) = watch::channel(false);
    let address = relay(doomed.url.replace("http://", ""), is_gone);
    let server = sandbox.start(&["coordinator", "--node", &healthy.url, &address.to_string()]);
    sandbox.ask(&server, &["load", "spread", "shop.xml", "--workload", "workload.tsv"]).ok();
    sandbox.ask(&server, &["load", "healthy", "shop.xml", "--fragments", "1"]).ok();
    let client = QueryServiceClient::new(transport::connect(&server.url).unwrap());
    let ask = async |collection: &str| -> Result<(), Status> {
        let (collection, query) = (collection.into(), "/".into());
        let request = QueryRequest { collection, query, no_cache: true, ..Default::default() };
        let mut replies = client.clone().query(request).await?.into_inner();
        while replies.message().await?.is_some() {}
        Ok(())
    };
    ask("spread").await.unwrap();

    // Linux ignores attempts to connect to a listener whose queue is full.
    vanish.send_replace(true);
    while timeout(Duration::from_millis(300), TcpStream::connect(address)).await.is_ok() {}
    let started = Instant::now();
    let meanwhile = async {
        sleep(Duration::from_millis(500)).await;
        ask("healthy").await.unwrap();
        started.elapsed()
    };
    let (outcomes, served) = tokio::join!(join_all((0..64).map(|_| ask("spread"))), meanwhile);
    let failed = started.elapsed();
    eprintln!("served after {served:?}; all had failed after {failed:?}");
    // HTTP/2's pings alone take 10 s or more.
    assert!(failed < Duration::from_secs(8));
    for status in outcomes.into_iter().map(Result::unwrap_err) {
        assert_eq!(status.code(), Code::Unavailable);
        assert!(status.message().contains(&format!("{address}: it does not answer")), "{status}");
    }
    let writes = [["insert", "spread", "//*", "<a/>"], ["load", "new", "shop.xml", "--replace"]];
    for write in writes {
        sandbox.ask(&server, &write).says(1, &["Unavailable", "it does not answer"]);
    }
}
