//! Servers of other versions, in both roles.

use std::{convert::Infallible, future::pending};

use kakera_proto::node::{IdentifyRequest, storage_service_client::StorageServiceClient};
use tonic::{metadata::MetadataValue, transport::Server};

use super::*;

/// Calls of either service, and one that a later version may add.
const PATHS: [&str; 3] = [
    "/kakera.node.v1.StorageService/Write",
    "/kakera.node.v1.SubqueryService/Execute",
    "/kakera.node.v2.LaterService/Later",
];

fn assert_upgrade(status: &Status, whom: &str) {
    assert_eq!(status.code(), Code::FailedPrecondition, "{status}");
    assert!(status.message().ends_with(&format!("upgrade the {whom}")), "{status}");
}

#[tokio::test]
async fn a_node_refuses_every_call_of_another_version() {
    let (address, _stop, _server) = start("127.0.0.1:0").await;
    let channel = tonic::transport::Endpoint::new(format!("http://{address}")).unwrap();
    let mut client = tonic::client::Grpc::new(channel.connect().await.unwrap());
    for path in PATHS {
        let mut call = async |version: Option<u32>| {
            let mut request = Request::new(());
            if let Some(version) = version {
                request.metadata_mut().insert("kakera-protocol", MetadataValue::from(version));
            }
            client.ready().await.unwrap();
            let codec = tonic_prost::ProstCodec::<(), ()>::default();
            client.unary(request, path.parse().unwrap(), codec).await.unwrap_err()
        };
        assert_upgrade(&call(None).await, "coordinator");
        assert_upgrade(&call(Some(PROTOCOL - 1)).await, "coordinator");
        assert_upgrade(&call(Some(PROTOCOL + 1)).await, "node");
        assert_eq!(call(Some(PROTOCOL)).await.code(), Code::Unimplemented);
    }
}

/// What a server that gives every call these headers seems to say.
async fn answer_of(headers: Vec<(&'static str, u32)>) -> Status {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let transport = connect(&listener.local_addr().unwrap().to_string()).unwrap();
    let service = tower::service_fn(move |_: http::Request<Body>| {
        let mut response = http::Response::new(Body::empty());
        for &(name, value) in &headers {
            response.headers_mut().insert(name, value.into());
        }
        async { Ok::<_, Infallible>(response) }
    });
    let incoming = tonic::transport::server::TcpIncoming::from(listener);
    tokio::spawn(Server::builder().serve_with_incoming_shutdown(service, incoming, pending()));
    StorageServiceClient::new(transport).identify(IdentifyRequest::default()).await.unwrap_err()
}

#[tokio::test]
async fn a_coordinator_refuses_every_answer_of_another_version() {
    assert_upgrade(&answer_of(vec![]).await, "node");
    assert_upgrade(&answer_of(vec![("kakera-protocol", PROTOCOL - 1)]).await, "node");
    assert_upgrade(&answer_of(vec![("kakera-protocol", PROTOCOL + 1)]).await, "coordinator");
    let no_node = answer_of(vec![("grpc-status", Code::Unimplemented as u32)]).await;
    assert_eq!(no_node.code(), Code::Unimplemented);
}
