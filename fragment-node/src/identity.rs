//! Who this node is, and whose. Block IDs mean something only within one cluster, and an address
//! may pass from one node to another, so every call says whom it expects.

use std::{path::Path, sync::OnceLock};

use kakera_store::{Batch, Error, Store};
use tonic::Status;

use crate::store_status;

pub(crate) const KEYS: &[u8] = b"identity/";
const NODE_KEY: &[u8] = b"identity/node";
const CLUSTER_KEY: &[u8] = b"identity/cluster";

pub(crate) struct Identity {
    node: u64,
    cluster: OnceLock<u64>,
}

impl Identity {
    /// A new node's ID is stored when it joins a cluster, which is before anyone learns it.
    pub fn load(store: &Store, directory: &Path) -> Result<Self, Error> {
        let number = |key| match store.get(key)?.map(<[u8; 8]>::try_from).transpose() {
            Ok(bytes) => Ok(bytes.map(u64::from_be_bytes)),
            Err(_) => Err(Error::Damaged {
                path: directory.to_owned(),
                cause: "the node's identity is unreadable".to_owned(),
            }),
        };
        Ok(Self {
            node: number(NODE_KEY)?.unwrap_or_else(kakera_store::random_id),
            cluster: number(CLUSTER_KEY)?.map(OnceLock::from).unwrap_or_default(),
        })
    }

    /// Joins `cluster` unless the node has one, and returns the node's ID. Blocks on the disk.
    pub fn join(&self, store: &Store, cluster: u64) -> Result<u64, Status> {
        if self.cluster.get().is_none() {
            let mut batch = Batch::default();
            batch.expect(CLUSTER_KEY.into(), None);
            batch.set(CLUSTER_KEY.into(), Some(cluster.to_be_bytes().into()));
            batch.set(NODE_KEY.into(), Some(self.node.to_be_bytes().into()));
            store.apply(batch).map_err(store_status)?;
            // Another call may have come first.
            if store.get(CLUSTER_KEY).map_err(store_status)? == Some(cluster.to_be_bytes().into()) {
                self.cluster.get_or_init(|| cluster);
            }
        }
        if self.cluster.get() != Some(&cluster) {
            return Err(Status::failed_precondition(
                "the node's data belongs to another coordinator's cluster; start the coordinator \
                 on its own data directory, or the node on an empty one",
            ));
        }
        Ok(self.node)
    }

    pub fn check(&self, cluster: u64, node: u64) -> Result<(), Status> {
        if node != self.node {
            let message = format!("this is node {:016x}, not node {node:016x}", self.node);
            return Err(Status::failed_precondition(message));
        }
        if self.cluster.get() != Some(&cluster) {
            return Err(Status::failed_precondition("the node does not belong to this cluster"));
        }
        Ok(())
    }
}
