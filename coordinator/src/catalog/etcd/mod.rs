//! A catalog that several coordinators share: its records, its members and their turns, in etcd.
//!
//! | Key, after the prefix | Holds |
//! |---|---|
//! | `data/KEY` | A record of the catalog, or the digest of one that follows in parts |
//! | `head` | Nothing. Every change of a record writes it. |
//! | `stage/ID/N`, `pending` | A transaction that is too large for one request |
//! | `member/LEASE` | A running coordinator |
//! | `turn/COLLECTION/ID` | A writer's place in the queue |

mod client;
mod members;
mod records;
mod staging;

use std::time::Duration;

pub(crate) use self::{
    client::Client,
    members::{Member, Membership, Turn},
    records::{Records, all_under},
};
use crate::NodeAddress;

#[derive(Debug, Clone)]
pub struct EtcdConfig {
    /// Members of one etcd cluster.
    pub endpoints: Vec<NodeAddress>,
    /// What every key starts with.
    pub prefix: String,
    /// A coordinator that is silent for this long is taken for dead.
    pub lease: Duration,
    /// What the status calls this coordinator.
    pub name: String,
}
