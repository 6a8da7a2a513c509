//! Keeps coordinators of different protocols from sharing a catalog.
//!
//! The cluster's record names the one protocol that may use the catalog. Every call reads that
//! record and every commit compares it, so this holds for a coordinator that was paused too.

use kakera_transport::{FIRST_PROTOCOL, PROTOCOL};
use prost::Message;
use tonic::Status;

use super::{
    Backend, Transaction,
    etcd::{Member, Membership, Records},
    records::{CLUSTER, ClusterRecord, SHARED_FORMAT, decode},
};

/// Fails if coordinators of a later protocol have taken the catalog over.
pub(super) fn check(cluster: &ClusterRecord) -> Result<(), Status> {
    if cluster.protocol <= PROTOCOL {
        return Ok(());
    }
    Err(Status::failed_precondition(format!(
        "the catalog is for version {} of the internal protocol, and this coordinator speaks \
         version {PROTOCOL}; upgrade this coordinator",
        cluster.protocol
    )))
}

/// Takes the catalog over from an earlier protocol. That is UNAVAILABLE until the last coordinator
/// of that protocol has stopped. Blocks.
pub(super) fn claim(records: &Records, membership: &Membership) -> Result<(), Status> {
    loop {
        let stored = records.get(CLUSTER)?;
        let cluster: ClusterRecord = decode(CLUSTER, stored.as_deref().unwrap_or_default())?;
        if cluster.protocol >= PROTOCOL {
            return check(&cluster);
        }
        let members = records.0.block_on(membership.all())?;
        if let Some(Member { name, protocol, .. }) = members.iter().find(|it| !it.is_current()) {
            return Err(Status::unavailable(format!(
                "the coordinator {name} speaks version {} of the internal protocol, and this one \
                 version {PROTOCOL}; stop or upgrade that coordinator",
                FIRST_PROTOCOL.max(*protocol)
            )));
        }
        let claimed = ClusterRecord { format: SHARED_FORMAT, protocol: PROTOCOL, ..cluster };
        let changes = vec![(CLUSTER.into(), Some(claimed.encode_to_vec()))];
        records.apply(Transaction { expected: vec![(CLUSTER.into(), stored)], changes })?;
    }
}
