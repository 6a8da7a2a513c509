//! The coordinator's settings.

use std::time::Duration;

use crate::EtcdConfig;

#[derive(Debug, Clone)]
pub struct Config {
    /// The most fragments of a new collection whose load does not say. `None` is one a node.
    pub default_fragments: Option<u32>,
    /// How much XML makes a segment.
    pub segment_bytes: usize,
    pub limits: Limits,
    pub cache: kakera_cache::Settings,
    /// False is for throwaway data: nothing is synced, and nothing outlives the coordinator.
    pub durable: bool,
    /// The nodes that are to hold each block.
    pub replicas: usize,
    /// How long a node may be down before its copies are made again on others.
    pub repair_after: Duration,
    /// Whether the nodes are servers of their own, which are to be told when they have caught up.
    pub has_remote_nodes: bool,
    /// Where the catalog is, if not in sled.
    pub etcd: Option<EtcdConfig>,
    /// The pages of the only node, if that is in this process.
    pub local_pages: Option<kakera_fragment_node::LocalPages>,
}

#[derive(Debug, Clone)]
pub struct Limits {
    pub xml: kakera_xml::Limits,
    pub query: kakera_xpath::Limits,
    /// The most distinct paths in one collection.
    pub paths: usize,
    /// The most memory for the queries of one process, in bytes.
    pub query_memory: u64,
    /// Sorts, groupings and joins spill once the queries hold so many bytes.
    pub spill_after: u64,
    /// The most temporary disk space for the sorts, groupings and joins of all queries, in bytes.
    pub spill_bytes: u64,
}

impl Default for Config {
    fn default() -> Self {
        Self {
            default_fragments: None,
            segment_bytes: 1 << 20,
            limits: Limits::default(),
            cache: kakera_cache::Settings::default(),
            durable: true,
            replicas: 1,
            repair_after: Duration::from_secs(300),
            has_remote_nodes: false,
            etcd: None,
            local_pages: None,
        }
    }
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            xml: kakera_xml::Limits::default(),
            query: kakera_xpath::Limits::default(),
            paths: 1_000_000,
            query_memory: 1 << 30,
            spill_after: 256 << 20,
            spill_bytes: 64 << 30,
        }
    }
}
