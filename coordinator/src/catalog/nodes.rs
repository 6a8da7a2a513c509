//! The records of the fragment nodes: where each last answered, and whether it is drained.

use prost::Message;
use tonic::Status;

use super::{
    Catalog, NodeRecord, Transaction,
    records::{NODES, decode},
};

/// Every call blocks.
impl Catalog {
    pub fn nodes(&self) -> Result<Vec<NodeRecord>, Status> {
        let entries = self.with_backend(|backend| backend.scan(NODES))?;
        entries.iter().map(|(key, bytes)| decode(key, bytes)).collect()
    }

    pub fn remember_node(&self, id: u64, url: String) -> Result<(), Status> {
        self.change_node(id, |old| {
            Some(NodeRecord { id, url: url.clone(), ..old.unwrap_or_default() })
        })
    }

    pub fn set_drained(&self, id: u64, is_drained: bool) -> Result<(), Status> {
        self.change_node(id, |old| Some(NodeRecord { is_drained, ..old? }))
    }

    /// The collector then drops its garbage, which could never be deleted.
    pub fn forget_node(&self, id: u64) -> Result<(), Status> {
        self.change_node(id, |_| None).inspect(|()| self.garbage_changed.notify_one())
    }

    fn change_node(
        &self,
        id: u64,
        change: impl Fn(Option<NodeRecord>) -> Option<NodeRecord>,
    ) -> Result<(), Status> {
        let key = format!("{NODES}{id:016x}");
        loop {
            let old = self.with_backend(|backend| backend.get(&key))?;
            let record = old.as_ref().map(|bytes| decode(&key, bytes)).transpose()?;
            let new = change(record).map(|record| record.encode_to_vec());
            if new == old {
                return Ok(());
            }
            let (expected, changes) = (vec![(key.clone(), old)], vec![(key.clone(), new)]);
            if self.with_backend(|backend| backend.apply(Transaction { expected, changes }))? {
                return Ok(());
            }
        }
    }
}
