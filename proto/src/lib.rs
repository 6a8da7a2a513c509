//! The gRPC messages and services.

/// The public API.
pub mod v1 {
    tonic::include_proto!("kakera.v1");
}

/// What the coordinator asks of its nodes.
pub mod node {
    tonic::include_proto!("kakera.node.v1");
}

/// What the coordinator asks of etcd.
pub mod etcd {
    tonic::include_proto!("etcdserverpb");
}

/// The public API's descriptors, for server reflection.
pub const DESCRIPTORS: &[u8] = include_bytes!(concat!(env!("OUT_DIR"), "/public.bin"));

/// The descriptors of what the coordinator asks of its nodes.
pub const NODE_DESCRIPTORS: &[u8] = include_bytes!(concat!(env!("OUT_DIR"), "/node.bin"));
