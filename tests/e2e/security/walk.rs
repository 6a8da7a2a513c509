//! Every RPC in the descriptors, against every kind of caller.

use std::{fs, path::Path};

use kakera_transport as transport;
use kakera_transport::{ClientOptions, TlsFiles, Token, Transport};
use prost::Message;
use prost_types::FileDescriptorSet;
use tonic::{Code, Request, Status, client::Grpc};
use tonic_prost::ProstCodec;

use super::{OURS, certificates::files, prepared, start};

/// The calls that change nothing.
const READS: &[&str] = &[
    "CacheService/Describe",
    "ClusterService/Describe",
    "CollectionService/Export",
    "CollectionService/Get",
    "CollectionService/Guide",
    "CollectionService/ListCollections",
    "CollectionService/ListDocuments",
    "MaintenanceService/Backup",
    "MaintenanceService/Check",
    "PartitionService/GetWorkload",
    "QueryService/Explain",
    "QueryService/Query",
    "SchemaService/ListSchemas",
    "ServerReflection/ServerReflectionInfo",
    "StoredQueryService/List",
];

fn paths(descriptors: FileDescriptorSet) -> Vec<String> {
    let mut paths = Vec::new();
    for file in &descriptors.file {
        for service in &file.service {
            let path = |method| format!("/{}.{}/{method}", file.package(), service.name());
            paths.extend(service.method.iter().map(|method| path(method.name())));
        }
    }
    assert!(!paths.is_empty());
    paths
}

fn encoded_paths(descriptors: &[u8]) -> Vec<String> {
    paths(FileDescriptorSet::decode(descriptors).unwrap())
}

/// Sends one empty message, and waits for the first of the reply.
async fn call(transport: &Transport, path: &str) -> Status {
    let mut client = Grpc::new(transport.clone());
    let outcome = async {
        client.ready().await?;
        let codec = ProstCodec::<(), ()>::default();
        let reply = client.server_streaming(Request::new(()), path.parse().unwrap(), codec).await?;
        reply.into_inner().message().await
    };
    outcome.await.err().unwrap_or_else(|| Status::ok(""))
}

#[track_caller]
fn assert_served(status: &Status, path: &str) {
    use Code::{PermissionDenied, Unauthenticated, Unavailable, Unimplemented};
    let is_refused =
        matches!(status.code(), PermissionDenied | Unauthenticated | Unavailable | Unimplemented);
    assert!(!is_refused, "{path}: {status}");
}

#[tokio::test]
async fn every_public_call_needs_its_role() {
    let sandbox = prepared();
    sandbox.write("wrong", "reader-secreu");
    sandbox.write("short", "reader-secre");
    let server = start(&sandbox, &format!("serve {OURS} --tokens tokens"));
    let caller = |trusted, token: Option<&str>| {
        let token = token.map(|name| Token::load(&sandbox.path(name)).unwrap());
        let options = ClientOptions { tls: files(&sandbox, trusted, None), token, calls: None };
        transport::connect_with(&server.url, options).unwrap()
    };
    let strangers = [None, Some("wrong"), Some("short")].map(|token| caller("ours", token));
    let [reader, writer] = ["read", "write"].map(|token| caller("ours", Some(token)));
    let doubter = caller("theirs", Some("write"));

    let all = [
        kakera_proto::DESCRIPTORS,
        tonic_reflection::pb::v1::FILE_DESCRIPTOR_SET,
        tonic_reflection::pb::v1alpha::FILE_DESCRIPTOR_SET,
    ]
    .map(encoded_paths)
    .concat();
    let is_named = |path: &str, name: &str| path.ends_with(&format!(".{name}"));
    assert!(READS.iter().all(|name| all.iter().any(|path| is_named(path, name))));
    for path in &all {
        for stranger in &strangers {
            assert_eq!(call(stranger, path).await.code(), Code::Unauthenticated, "{path}");
        }
        let status = call(&reader, path).await;
        match READS.iter().any(|name| is_named(path, name)) {
            true => assert_served(&status, path),
            false => assert_eq!(status.code(), Code::PermissionDenied, "{path}"),
        }
        assert_served(&call(&writer, path).await, path);
        assert!(transport::is_untrusted(&call(&doubter, path).await), "{path}");
    }
    let unlisted = "/kakera.v1.QueryService/Later";
    assert_eq!(call(&reader, unlisted).await.code(), Code::PermissionDenied);
    for path in encoded_paths(tonic_health::pb::FILE_DESCRIPTOR_SET) {
        assert_eq!(call(&strangers[0], &path).await.code(), Code::Ok, "{path}");
    }
}

#[tokio::test]
async fn every_call_of_a_node_needs_a_known_certificate() {
    let sandbox = prepared();
    let node = start(&sandbox, &format!("node {OURS}"));
    let caller = |url: &str, tls: TlsFiles| {
        transport::connect_with(url, ClientOptions { tls, ..ClientOptions::default() }).unwrap()
    };
    let [known, unknown, nameless] = [Some("ours"), Some("theirs"), None]
        .map(|shown| caller(&node.url, files(&sandbox, "ours", shown)));
    let plain = caller(&node.url.replace("https", "http"), TlsFiles::default());

    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("proto");
    let protos = fs::read_dir(root.join("kakera/node/v1")).unwrap().map(|it| it.unwrap().path());
    let mut all = paths(protox::compile(protos, [&root]).unwrap());
    all.push("/grpc.health.v1.Health/Check".into());
    for path in &all {
        assert_served(&call(&known, path).await, path);
        for (stranger, advice) in [(&unknown, "refuses --tls-cert"), (&nameless, "demands a cert")]
        {
            let status = call(stranger, path).await;
            assert!(transport::is_untrusted(&status), "{path}: {status}");
            assert!(status.message().contains(advice), "{path}: {status}");
        }
        assert!(transport::is_unreachable(&call(&plain, path).await), "{path}");
    }
}
