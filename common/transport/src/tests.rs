//! The layers and the connection, against a service that misbehaves on request.

mod protocol;
#[cfg(target_os = "linux")]
mod silence;

use std::{net::SocketAddr, time::Duration};

use futures::{StreamExt, stream, stream::BoxStream};
use tokio::{net::TcpListener, sync::oneshot, task::JoinHandle};
use tonic::{Code, Request, Response, Status, service::Routes};
use tonic_health::pb::{HealthCheckRequest, health_client::HealthClient};

use super::*;
use kakera_proto::v1::{
    ExplainRequest, ExplainResponse, QueryRequest, QueryResponse,
    query_service_client::QueryServiceClient,
    query_service_server::{QueryService, QueryServiceServer, SERVICE_NAME},
};

struct Moody;

#[tonic::async_trait]
impl QueryService for Moody {
    type QueryStream = BoxStream<'static, Result<QueryResponse, Status>>;

    async fn query(
        &self,
        request: Request<QueryRequest>,
    ) -> Result<Response<Self::QueryStream>, Status> {
        let first = stream::iter([Ok(QueryResponse::default())]);
        Ok(Response::new(match request.get_ref().query.as_str() {
            "hang" => std::future::pending().await,
            "hang later" => first.chain(stream::pending()).boxed(),
            "flood" => {
                let message =
                    QueryResponse { items: vec!["x".repeat(1 << 20)], ..Default::default() };
                stream::repeat(Ok(message)).boxed()
            }
            "panic" => panic!("at once"),
            "panic later" => first.chain(stream::poll_fn(|_| panic!("later"))).boxed(),
            "ramble" => return Err(Status::not_found(format!("a{}z", "é".repeat(50_000)))),
            _ => first.boxed(),
        }))
    }

    async fn explain(
        &self,
        _: Request<ExplainRequest>,
    ) -> Result<Response<ExplainResponse>, Status> {
        Ok(Response::new(ExplainResponse::default()))
    }
}

fn routes() -> Routes {
    health(&[SERVICE_NAME]).add_service(QueryServiceServer::new(Moody))
}

async fn start(address: &str) -> (SocketAddr, oneshot::Sender<()>, JoinHandle<Result<(), Error>>) {
    let listener = TcpListener::bind(address).await.unwrap();
    let (stop, stopped) = oneshot::channel();
    let address = listener.local_addr().unwrap();
    (address, stop, tokio::spawn(serve(routes(), listener, async { drop(stopped.await) })))
}

async fn ask(transport: &Transport, query: &str) -> Result<usize, Status> {
    let mut request = Request::new(QueryRequest { query: query.into(), ..Default::default() });
    if query.starts_with("hang") {
        request.set_timeout(Duration::from_millis(30));
    }
    let mut stream = QueryServiceClient::new(transport.clone()).query(request).await?.into_inner();
    let mut messages = 0;
    while stream.message().await?.is_some() {
        messages += 1;
    }
    Ok(messages)
}

#[tokio::test]
async fn layers_act_alike_with_and_without_a_socket() {
    let (address, _stop, _server) = start("127.0.0.1:0").await;
    for transport in [in_process(routes()), connect(&address.to_string()).unwrap()] {
        for (query, code) in [
            ("hang", Code::DeadlineExceeded),
            ("hang later", Code::DeadlineExceeded),
            ("panic", Code::Internal),
            ("panic later", Code::Internal),
            ("ramble", Code::NotFound),
        ] {
            let status = ask(&transport, query).await.unwrap_err();
            assert_eq!(status.code(), code, "{query}: {status}");
            assert!(status.message().len() < 3000 && !is_unreachable(&status));
            assert_eq!(ask(&transport, "").await.unwrap(), 1);
        }
        for service in ["", SERVICE_NAME] {
            let request = HealthCheckRequest { service: service.into() };
            let reply = HealthClient::new(transport.clone()).check(request).await.unwrap();
            assert_eq!(reply.get_ref().status().as_str_name(), "SERVING");
        }
    }
}

#[tokio::test]
async fn a_server_that_is_back_is_used_at_once() {
    let (address, stop, server) = start("127.0.0.1:0").await;
    let transport = connect(&format!("http://{address}")).unwrap();
    assert_eq!(ask(&transport, "").await.unwrap(), 1);
    drop(stop);
    server.await.unwrap().unwrap();
    let status = ask(&transport, "").await.unwrap_err();
    assert!(is_unreachable(&status) && status.message().contains(&address.to_string()), "{status}");
    let _again = start(&address.to_string()).await;
    assert_eq!(ask(&transport, "").await.unwrap(), 1);
}

#[tokio::test]
async fn bad_addresses_are_refused() {
    for url in [
        "",
        "ftp://a:1",
        "http://user:word@a:1",
        "a b:1",
        "http://a:1/path",
        "a:99999",
        "a:port",
        ":1",
    ] {
        assert!(matches!(connect(url), Err(Error::Address { .. })), "{url}");
    }
}

#[tokio::test]
async fn a_stalled_client_keeps_its_place_only_until_another_needs_it() {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let url = listener.local_addr().unwrap().to_string();
    let patience = Duration::from_millis(100);
    let options = ServerOptions { max_calls: Some(1), patience, ..ServerOptions::default() };
    tokio::spawn(serve_with(routes(), listener, options, std::future::pending()));
    let (transport, other) = (connect(&url).unwrap(), connect(&url).unwrap());
    let displace = async || {
        tokio::time::sleep(patience * 6).await;
        assert_eq!(ask(&other, "").await.unwrap_err().code(), Code::ResourceExhausted);
        while ask(&other, "").await.is_err() {}
    };

    let request = QueryRequest { query: "flood".into(), ..Default::default() };
    let reply = QueryServiceClient::new(transport.clone()).query(request).await;
    let mut unread = reply.unwrap().into_inner();
    displace().await;
    let ending = loop {
        match unread.message().await {
            Ok(message) => assert!(message.is_some()),
            Err(status) => break status,
        }
    };

    // The shedding above must no longer count.
    tokio::time::sleep(Duration::from_secs(1)).await;
    let mut client = tonic::client::Grpc::new(transport);
    client.ready().await.unwrap();
    let path = format!("/{SERVICE_NAME}/Query").parse().unwrap();
    let codec = tonic_prost::ProstCodec::<(), ()>::default();
    let unsent = client.streaming(Request::new(stream::pending()), path, codec);
    let (refusal, ()) = tokio::join!(unsent, displace());
    for status in [ending, refusal.unwrap_err()] {
        assert_eq!(status.code(), Code::DeadlineExceeded, "{status}");
        assert!(status.message().contains("needed its place"), "{status}");
    }
}
