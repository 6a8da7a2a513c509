//! The catalog's keys and records. Both, and the records' tags, are part of the stored format.

use kakera_proto::v1::{Schema, WorkloadQuery};
use prost::Message;
use tonic::Status;

/// The version of these keys and records. A catalog in etcd has no other mark of it.
pub(super) const FORMAT: u32 = 1;
/// The same, in a shared catalog whose [`ClusterRecord`] names a protocol. Coordinators of the first
/// protocol look at no such name, but they refuse this format.
pub(super) const SHARED_FORMAT: u32 = 2;

/// Holds the [`ClusterRecord`].
pub(super) const CLUSTER: &str = "cluster";
/// Before a node's ID; holds a [`NodeRecord`].
pub(super) const NODES: &str = "node/";
/// Before a collection's name; holds a [`Root`].
pub(super) const ROOTS: &str = "root/";
/// Before a collection's name and a hash; holds a chunk of its manifest.
pub(super) const CHUNKS: &str = "chunk/";
/// Before a collection's name and a topic; holds a record that is kept beside the collection.
pub(super) const NOTES: &str = "note/";
/// Before the name of a dropped collection; holds its last version. The next one of that name
/// counts on from there, so that no expected version fits both.
pub(super) const DROPPED: &str = "dropped/";
/// Is set in a catalog that has moved to etcd, and holds its address once the move is over.
pub(super) const MOVED: &str = "moved";
/// Before a write's ID and a node's; holds a [`GarbageRecord`].
pub(super) const GARBAGE: &str = "garbage/";

#[derive(Clone, Copy, Message)]
pub(super) struct ClusterRecord {
    #[prost(fixed64, tag = "1")]
    pub id: u64,
    #[prost(uint64, tag = "2")]
    pub last_write: u64,
    #[prost(uint32, tag = "3")]
    pub format: u32,
    /// In a shared catalog, the internal protocol of the coordinators that may use it.
    #[prost(uint32, tag = "4")]
    pub protocol: u32,
}

#[derive(Message)]
pub(crate) struct NodeRecord {
    #[prost(fixed64, tag = "1")]
    pub id: u64,
    /// Where it last answered.
    #[prost(string, tag = "2")]
    pub url: String,
    /// It is to be given no more data.
    #[prost(bool, tag = "3")]
    pub is_drained: bool,
}

#[derive(Message)]
pub(super) struct Root {
    #[prost(uint64, tag = "1")]
    pub version: u64,
    /// By fragment, the nodes that hold all its blocks.
    #[prost(message, repeated, tag = "2")]
    pub placement: Vec<Replicas>,
    /// What the collection was cut for, in the public API's form, which is stable too.
    #[prost(message, repeated, tag = "3")]
    pub workload: Vec<WorkloadQuery>,
    /// The hashes of the manifest's chunks, in order.
    #[prost(string, repeated, tag = "4")]
    pub chunks: Vec<String>,
    #[prost(message, required, tag = "5")]
    pub totals: Totals,
    #[prost(message, repeated, tag = "6")]
    pub schemas: Vec<Schema>,
    /// Random, and new whenever a collection of this name is created.
    #[prost(fixed64, tag = "7")]
    pub lineage: u64,
    #[prost(message, repeated, tag = "8")]
    pub partial: Vec<PartialCopy>,
    /// In a shared catalog, what the last few commits changed, the latest first.
    #[prost(message, repeated, tag = "9")]
    pub history: Vec<Changed>,
}

impl Root {
    pub fn holders(&self) -> Vec<Vec<u64>> {
        self.placement.iter().map(|replicas| replicas.nodes.clone()).collect()
    }
}

/// A node that holds some of a fragment's blocks, and so serves no query of it.
#[derive(Clone, Copy, PartialEq, Eq, Message)]
pub(crate) struct PartialCopy {
    #[prost(uint32, tag = "1")]
    pub fragment: u32,
    #[prost(fixed64, tag = "2")]
    pub node: u64,
    /// It was whole until it missed a write. Otherwise it stands in for such a one.
    #[prost(bool, tag = "3")]
    pub is_behind: bool,
}

#[derive(Clone, Message)]
pub(super) struct Changed {
    #[prost(uint32, repeated, tag = "1")]
    pub paths: Vec<u32>,
}

#[derive(Message)]
pub(super) struct Replicas {
    #[prost(fixed64, repeated, tag = "1")]
    pub nodes: Vec<u64>,
}

/// Sums over a guide, kept in the root so that a listing reads no manifest.
#[derive(Clone, Copy, Message)]
pub(crate) struct Totals {
    #[prost(uint64, tag = "1")]
    pub documents: u64,
    #[prost(uint64, tag = "2")]
    pub nodes: u64,
    #[prost(uint64, tag = "3")]
    pub bytes: u64,
    #[prost(uint64, tag = "4")]
    pub paths: u64,
}

/// Blocks on one node that no root refers to. A write's intent is one of these, which its commit
/// removes; so after a crash, an unfinished write is garbage like any other.
#[derive(Clone, Message)]
pub(crate) struct GarbageRecord {
    #[prost(fixed64, tag = "1")]
    pub node: u64,
    #[prost(message, repeated, tag = "2")]
    pub ranges: Vec<IdRange>,
    /// For an intent in a shared catalog, the lease of the coordinator that may still commit it.
    #[prost(sfixed64, tag = "3")]
    pub owner: i64,
}

/// `end` is not included.
#[derive(Clone, Copy, Message)]
pub(crate) struct IdRange {
    #[prost(uint64, tag = "1")]
    pub start: u64,
    #[prost(uint64, tag = "2")]
    pub end: u64,
}

pub(super) fn decode<M: Message + Default>(key: &str, bytes: &[u8]) -> Result<M, Status> {
    M::decode(bytes).map_err(|error| damaged(key, error))
}

pub(super) fn damaged(key: &str, cause: impl std::fmt::Display) -> Status {
    Status::data_loss(format!("the catalog's record {key:?} is damaged: {cause}"))
}
