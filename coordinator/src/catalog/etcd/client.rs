//! Calls to etcd, through whichever of its members answers.

use std::{
    sync::atomic::{AtomicI64, AtomicUsize, Ordering},
    time::Duration,
};

use bytes::Bytes;
use futures::stream;
use kakera_proto::etcd::{
    Condition, Delete, Entry, Get, LeaseId, NewLease, Operation, Outcome, Put, Transaction,
    condition::{Field, Operand},
    kv_client::KvClient,
    lease_client::LeaseClient,
    operation::Kind,
};
use kakera_transport::Transport;
use tokio::{runtime::Handle, task::block_in_place, time::timeout};
use tonic::{Code, Status};

use super::EtcdConfig;

/// Longer than an election in etcd.
const READ_PATIENCE: Duration = Duration::from_secs(3);
/// A change cannot be sent twice, so it is given longer.
const CHANGE_PATIENCE: Duration = Duration::from_secs(8);

pub(crate) struct Client {
    pub config: EtcdConfig,
    /// This coordinator's, or 0.
    lease: AtomicI64,
    /// Counts up to the endpoint that is tried first.
    current: AtomicUsize,
    runtime: Handle,
}

impl Client {
    /// Needs a runtime with several threads.
    pub fn new(config: EtcdConfig) -> Self {
        Self { config, lease: 0.into(), current: 0.into(), runtime: Handle::current() }
    }

    pub fn key(&self, rest: impl AsRef<[u8]>) -> Bytes {
        [self.config.prefix.as_bytes(), rest.as_ref()].concat().into()
    }

    pub fn lease(&self) -> i64 {
        self.lease.load(Ordering::SeqCst)
    }

    pub fn block_on<T>(&self, work: impl Future<Output = T>) -> T {
        block_in_place(|| self.runtime.block_on(work))
    }

    pub fn spawn(&self, work: impl Future<Output = ()> + Send + 'static) {
        self.runtime.spawn(work);
    }

    /// For operations that may happen twice. Gives what each found.
    pub async fn run(&self, then: Vec<Operation>) -> Result<Vec<Vec<Entry>>, Status> {
        self.repeatable(Transaction { then, ..Transaction::default() }).await.map(found)
    }

    pub async fn repeatable(&self, transaction: Transaction) -> Result<Outcome, Status> {
        self.on_any(|transport| transact(transport, transaction.clone())).await
    }

    /// For a transaction whose outcome would be misread if it ran twice.
    pub async fn once(&self, transaction: Transaction) -> Result<Outcome, Status> {
        let index = self.current.load(Ordering::Relaxed);
        let call = |transport| transact(transport, transaction);
        self.attempt(index, CHANGE_PATIENCE, call).await.map_err(|status| {
            let cause = status.message();
            Status::new(status.code(), format!("{cause}; the change may or may not have been made"))
        })
    }

    /// Takes a new lease.
    pub async fn grant(&self) -> Result<i64, Status> {
        let seconds = self.config.lease.as_secs().max(1) as i64;
        let grant = |transport| async move {
            LeaseClient::new(transport).lease_grant(NewLease { seconds }).await
        };
        let lease = self.on_any(grant).await?.into_inner().id;
        self.lease.store(lease, Ordering::SeqCst);
        Ok(lease)
    }

    /// How long the lease now lasts, unless it has lapsed.
    pub async fn renew(&self) -> Result<Option<Duration>, Status> {
        let id = self.lease();
        let renew = |transport| async move {
            let mut client = LeaseClient::new(transport);
            let replies = client.lease_keep_alive(stream::iter([LeaseId { id }])).await?;
            let state = replies.into_inner().message().await?;
            state.ok_or_else(|| Status::unavailable("it did not renew the lease"))
        };
        let seconds = self.on_any(renew).await?.seconds;
        Ok((seconds > 0).then(|| Duration::from_secs(seconds as u64)))
    }

    pub async fn revoke(&self) -> Result<(), Status> {
        let id = self.lease();
        let revoke = |transport| async move {
            LeaseClient::new(transport).lease_revoke(LeaseId { id }).await
        };
        self.on_any(revoke).await.map(drop)
    }

    /// Goes round the endpoints, and back to the first: its connection may only have been stale.
    async fn on_any<T, F>(&self, call: impl Fn(Transport) -> F) -> Result<T, Status>
    where
        F: Future<Output = Result<T, Status>>,
    {
        let (first, count) = (self.current.load(Ordering::Relaxed), self.config.endpoints.len());
        for index in first..first + count {
            match self.attempt(index, READ_PATIENCE, &call).await {
                Err(status) if status.code() == Code::Unavailable => {}
                outcome => return outcome,
            }
        }
        self.attempt(first + count, READ_PATIENCE, call).await
    }

    async fn attempt<T, F>(
        &self,
        index: usize,
        patience: Duration,
        call: impl FnOnce(Transport) -> F,
    ) -> Result<T, Status>
    where
        F: Future<Output = Result<T, Status>>,
    {
        let endpoint = &self.config.endpoints[index % self.config.endpoints.len()];
        let status = match timeout(patience, call(endpoint.transport.clone())).await {
            Ok(Ok(reply)) => return Ok(reply),
            Ok(Err(status)) => status,
            Err(_) => Status::unavailable(format!("no answer in {} s", patience.as_secs())),
        };
        self.current.fetch_max(index + 1, Ordering::Relaxed);
        let (url, cause) = (&endpoint.url, status.message());
        Err(match status.code() {
            Code::Unimplemented => {
                Status::failed_precondition(format!("the server at {url} is not etcd"))
            }
            Code::ResourceExhausted if cause.contains("database space exceeded") => {
                Status::resource_exhausted(format!(
                    "etcd at {url} has reached its quota, and takes no writes; compact and \
                     defragment it, and disarm its alarm, as deploy/recover-etcd.sh does"
                ))
            }
            Code::ResourceExhausted => {
                Status::resource_exhausted(format!("etcd at {url}: {cause}"))
            }
            _ if cause.contains(url) => {
                Status::unavailable(format!("etcd is unavailable: {cause}"))
            }
            _ => Status::unavailable(format!("etcd at {url} is unavailable: {cause}")),
        })
    }
}

async fn transact(transport: Transport, transaction: Transaction) -> Result<Outcome, Status> {
    let mut client = KvClient::new(transport).max_decoding_message_size(usize::MAX);
    Ok(client.txn(transaction).await?.into_inner())
}

/// What each operation found.
pub(super) fn found(outcome: Outcome) -> Vec<Vec<Entry>> {
    outcome.replies.into_iter().map(|reply| reply.found.unwrap_or_default().entries).collect()
}

pub(super) fn one(key: Bytes) -> Get {
    Get { key, ..Get::default() }
}

/// The keys that start with `prefix`, which ends in text.
pub(super) fn under(prefix: Bytes) -> Get {
    Get { end: [&prefix, &[0xff][..]].concat().into(), ..one(prefix) }
}

pub(super) fn get(get: Get) -> Operation {
    Operation { kind: Some(Kind::Get(get)) }
}

pub(super) fn put(key: Bytes, value: impl Into<Bytes>, lease: i64) -> Operation {
    Operation { kind: Some(Kind::Put(Put { key, value: value.into(), lease })) }
}

pub(super) fn delete(Get { key, end, .. }: Get) -> Operation {
    Operation { kind: Some(Kind::Delete(Delete { key, end })) }
}

pub(super) fn is_absent(key: Bytes) -> Condition {
    Condition { field: Field::Created.into(), key, operand: Some(Operand::Created(0)) }
}

pub(super) fn has_value(key: Bytes, value: Bytes) -> Condition {
    Condition { field: Field::Value.into(), key, operand: Some(Operand::Value(value)) }
}

pub(super) fn was_modified_at(key: Bytes, revision: i64) -> Condition {
    Condition { field: Field::Modified.into(), key, operand: Some(Operand::Modified(revision)) }
}
