//! The API as an outside client sees it: a plain channel, with gRPC's default limits.

use kakera_proto::v1::{QueryRequest, QueryResponse, query_service_client::QueryServiceClient};
use tonic::{Code, Request, Status, transport::Channel};
use tonic_health::pb::{HealthCheckRequest, health_client::HealthClient};

use crate::support::{Sandbox, Server};

async fn channel(server: &Server) -> Channel {
    Channel::from_shared(server.url.clone()).unwrap().connect().await.unwrap()
}

fn request(collection: &str, query: &str) -> QueryRequest {
    QueryRequest { collection: collection.into(), query: query.into(), ..Default::default() }
}

async fn ask(
    server: &Server,
    request: impl tonic::IntoRequest<QueryRequest>,
) -> Result<Vec<QueryResponse>, Status> {
    let mut stream =
        QueryServiceClient::new(channel(server).await).query(request).await?.into_inner();
    let mut messages = Vec::new();
    while let Some(message) = stream.message().await? {
        messages.push(message);
    }
    Ok(messages)
}

fn items(messages: Vec<QueryResponse>) -> Vec<String> {
    let (mut items, mut continued) = (Vec::<String>::new(), false);
    for message in messages {
        let mut pieces = message.items.into_iter();
        if continued {
            items.last_mut().unwrap().push_str(&pieces.next().unwrap());
        }
        items.extend(pieces);
        continued = message.continued;
    }
    items
}

#[tokio::test]
async fn a_query_needs_only_its_two_fields() {
    let sandbox = Sandbox::with_shop();
    let server = sandbox.start(&["serve"]);
    let messages = ask(&server, request("shop", "//person")).await.unwrap();
    assert_eq!(messages.last().unwrap().stats.as_ref().unwrap().items, 2);
    assert_eq!(items(messages), ["<person>Ann</person>", "<person>Bo</person>"]);
    assert_eq!(
        ask(&server, request("shop", "//")).await.unwrap_err().code(),
        Code::InvalidArgument
    );
    assert_eq!(ask(&server, request("other", "/")).await.unwrap_err().code(), Code::NotFound);
}

#[tokio::test]
async fn the_server_enforces_a_deadline() {
    let sandbox = Sandbox::with_shop();
    let server = sandbox.start(&["serve"]);
    let mut late = Request::new(request("shop", "//person"));
    late.metadata_mut().insert("grpc-timeout", "1n".parse().unwrap());
    // A plain channel's own timer would answer CANCELLED first.
    let transport = kakera_transport::connect(&server.url).unwrap();
    let status = QueryServiceClient::new(transport).query(late).await.unwrap_err();
    assert_eq!(status.code(), Code::DeadlineExceeded);
}

#[tokio::test]
async fn an_item_may_be_larger_than_a_message() {
    let sandbox = Sandbox::new();
    // Three-byte characters, so that cuts at round sizes fall inside them.
    let large = format!("<a>{}</a>", "欠片".repeat(900_000));
    sandbox.write("large.xml", format!("<r><a/>{large}<a/></r>"));
    let server = sandbox.start(&["serve"]);
    sandbox.ask(&server, &["load", "large", "large.xml"]).ok();
    let expected = ["<a/>", &large, "<a/>"];

    assert!(items(ask(&server, request("large", "//a")).await.unwrap()) == expected);
    let messages = ask(&server, QueryRequest { packed: true, ..request("large", "//a") }).await;
    let (mut data, mut ends) = (Vec::new(), Vec::new());
    for packed in messages.unwrap().into_iter().filter_map(|message| message.packed) {
        ends.extend(
            packed
                .ends
                .as_chunks()
                .0
                .iter()
                .map(|end| data.len() + u32::from_le_bytes(*end) as usize),
        );
        data.extend_from_slice(&packed.data);
    }
    assert!(data == (expected.join("\n") + "\n").as_bytes());
    assert_eq!(ends, [5, data.len() - 5, data.len()]);
    let batch = sandbox.pipe(&["--server", &server.url, "query", "large", "--batch", "-"], "//a\n");
    assert!(batch.json()["items"] == serde_json::json!(expected));
}

#[tokio::test]
async fn servers_report_their_health() {
    let sandbox = Sandbox::new();
    for (role, service) in [("node", ""), ("serve", ""), ("serve", "kakera.v1.QueryService")] {
        let server = sandbox.start(&[role]);
        let request = HealthCheckRequest { service: service.into() };
        let reply = HealthClient::new(channel(&server).await).check(request).await.unwrap();
        assert_eq!(reply.get_ref().status().as_str_name(), "SERVING");
    }
}

/// The two versions of the protocol have the same shape, but share no types.
macro_rules! reflection_test {
    ($name:ident, $version:ident) => {
        #[tokio::test]
        async fn $name() {
            use tonic_reflection::pb::$version::{
                ServerReflectionRequest, server_reflection_client::ServerReflectionClient,
                server_reflection_request::MessageRequest,
                server_reflection_response::MessageResponse,
            };
            let sandbox = Sandbox::new();
            let server = sandbox.start(&["serve"]);
            let questions = [
                MessageRequest::ListServices(String::new()),
                MessageRequest::FileContainingSymbol("kakera.v1.QueryRequest".into()),
            ]
            .map(|question| ServerReflectionRequest {
                host: String::new(),
                message_request: Some(question),
            });
            let mut client = ServerReflectionClient::new(channel(&server).await);
            let mut replies = client
                .server_reflection_info(tokio_stream::iter(questions))
                .await
                .unwrap()
                .into_inner();

            let reply = replies.message().await.unwrap().unwrap().message_response;
            let Some(MessageResponse::ListServicesResponse(list)) = reply else {
                panic!("{reply:?}")
            };
            for name in ["Query", "Collection", "Maintenance"] {
                let name = format!("kakera.v1.{name}Service");
                assert!(list.service.iter().any(|service| service.name == name), "{name}");
            }
            let reply = replies.message().await.unwrap().unwrap().message_response;
            let Some(MessageResponse::FileDescriptorResponse(files)) = reply else {
                panic!("{reply:?}")
            };
            assert!(
                String::from_utf8_lossy(&files.file_descriptor_proto[0]).contains("QueryRequest")
            );
        }
    };
}

reflection_test!(reflection_v1_describes_the_api, v1);
reflection_test!(reflection_v1alpha_describes_the_api, v1alpha);
