//! Moves a catalog from sled to etcd, and keeps a cluster from running on both.

use std::{path::Path, sync::Arc};

use kakera_store::Store;
use tonic::Status;

use super::{
    Backend, Catalog, Transaction,
    backend::open_store,
    records::{CLUSTER, ClusterRecord, MOVED, NODES, ROOTS, decode},
};
use crate::{
    Error,
    catalog::etcd::{Client, EtcdConfig, Records},
};

/// Blocks.
pub(crate) fn open_sled(directory: &Path, durable: bool) -> Result<Catalog, Error> {
    let store = open_store(directory, durable)?;
    if let Some(url) = Backend::get(&store, MOVED)? {
        return Err(refusal(directory, &url));
    }
    Ok(Catalog::open(Box::new(store))?)
}

/// Fails if the directory has a catalog that is still in use. Blocks.
pub(crate) fn check_unused(directory: &Path) -> Result<(), Error> {
    let Some(store) = existing(directory)? else { return Ok(()) };
    if Backend::get(&store, MOVED)?.is_none_or(|url| url.is_empty())
        && !Backend::scan(&store, NODES)?.is_empty()
    {
        return Err(Error::NotMoved(directory.to_owned()));
    }
    Ok(())
}

/// Returns the number of collections. If it is cut short, it can be run again. Blocks.
pub(crate) fn transfer(directory: &Path, config: EtcdConfig) -> Result<usize, Error> {
    let store = existing(directory)?.ok_or_else(|| Error::NoCatalog(directory.to_owned()))?;
    let url = config.endpoints.first().map(|endpoint| endpoint.url.clone()).unwrap_or_default();
    let etcd = Records(Arc::new(Client::new(config)));
    let cluster = |backend: &dyn Backend| -> Result<_, Status> {
        let record = backend.get(CLUSTER)?.map(|bytes| decode::<ClusterRecord>(CLUSTER, &bytes));
        Ok(record.transpose()?.map(|record| record.id))
    };
    let (theirs, moved) = (cluster(&etcd)?, Backend::get(&store, MOVED)?);
    if theirs.is_none() {
        // The store's own records start with a zero byte.
        let is_ours = |key: &str| key != MOVED && !key.starts_with('\0');
        let all = Backend::scan(&store, "")?.into_iter().filter(|(key, _)| is_ours(key));
        let changes = all.map(|(key, value)| (key, Some(value))).collect();
        // First, since two coordinators on two catalogs would delete each other's blocks. The mark
        // is empty until the copy is made. After that these records are old, and must not be copied.
        if let Some(url) = moved.filter(|url| !url.is_empty()) {
            return Err(refusal(directory, &url));
        }
        mark(&store, "")?;
        etcd.apply(Transaction { expected: vec![(CLUSTER.into(), None)], changes })?;
    }
    if cluster(&etcd)? != cluster(&store)? {
        return Err(Error::EtcdInUse);
    }
    mark(&store, &url)?;
    Ok(etcd.scan(ROOTS)?.len())
}

fn refusal(directory: &Path, url: &[u8]) -> Error {
    match url {
        [] => Error::HalfMoved(directory.to_owned()),
        _ => Error::Moved {
            directory: directory.to_owned(),
            url: String::from_utf8_lossy(url).into(),
        },
    }
}

fn mark(store: &Store, url: &str) -> Result<bool, Status> {
    let changes = vec![(MOVED.into(), Some(url.into()))];
    Backend::apply(store, Transaction { expected: Vec::new(), changes })
}

fn existing(directory: &Path) -> Result<Option<Store>, Error> {
    Ok(Store::exists(directory).then(|| open_store(directory, true)).transpose()?)
}
