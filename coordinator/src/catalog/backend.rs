//! Where the catalog's records are kept. The catalog asks no more of it than this.

use std::path::Path;

use kakera_store::{Batch, Error, Options, Role, Store};
use tonic::Status;

use super::records::ROOTS;
use crate::api::convert::io_status;

/// Every call may block.
pub(crate) trait Backend: Send + Sync {
    fn get(&self, key: &str) -> Result<Option<Vec<u8>>, Status>;

    /// The keys that start with `prefix`, and their values.
    fn scan(&self, prefix: &str) -> Result<Vec<(String, Vec<u8>)>, Status>;

    /// Makes all the changes, durably, or returns false if an expectation does not hold. After an
    /// error, either may have happened.
    fn apply(&self, transaction: Transaction) -> Result<bool, Status>;
}

/// Keys and their values. `None` stands for an absent key.
pub(crate) type Entries = Vec<(String, Option<Vec<u8>>)>;

#[derive(Default)]
pub(crate) struct Transaction {
    pub expected: Entries,
    pub changes: Entries,
}

impl Transaction {
    /// Whether it drops a collection, or only removes records. A full disk must not stop those.
    fn frees_space(&self) -> bool {
        self.changes.iter().any(|(key, value)| key.starts_with(ROOTS) && value.is_none())
            || self.changes.iter().all(|(_, value)| value.is_none())
    }
}

pub(super) fn open_store(directory: &Path, durable: bool) -> Result<Store, Error> {
    Store::open(directory, Options { role: Role::Catalog, durable, vital: ROOTS.as_bytes() })
}

impl Backend for Store {
    fn get(&self, key: &str) -> Result<Option<Vec<u8>>, Status> {
        Store::get(self, key.as_bytes()).map_err(status)
    }

    fn scan(&self, prefix: &str) -> Result<Vec<(String, Vec<u8>)>, Status> {
        let entries = Store::scan(self, prefix.as_bytes()).map_err(status)?.into_iter();
        Ok(entries.map(|(key, value)| (String::from_utf8_lossy(&key).into(), value)).collect())
    }

    fn apply(&self, transaction: Transaction) -> Result<bool, Status> {
        let mut batch = Batch::default();
        if transaction.frees_space() {
            batch.use_reserve();
        }
        transaction.expected.into_iter().for_each(|(key, value)| batch.expect(key.into(), value));
        transaction.changes.into_iter().for_each(|(key, value)| batch.set(key.into(), value));
        Store::apply(self, batch).map_err(status)
    }
}

fn status(error: Error) -> Status {
    match error {
        Error::Damaged { .. } => Status::data_loss(error.to_string()),
        Error::Io { path, cause } => io_status(format_args!("the catalog in {path:?}"), &cause),
        _ => Status::internal(error.to_string()),
    }
}
