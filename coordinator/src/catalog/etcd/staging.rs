//! Transactions that are too large for one request.
//!
//! The operations are first stored aside, in batches. One compare-and-swap then writes their name
//! to `pending`, which commits them. While that key exists no record may be read or changed, and
//! whoever meets it applies the batches. So a coordinator may die at any point.

use bytes::Bytes;
use kakera_proto::etcd::{Entry, Get, Operation, Transaction};
use prost::Message;
use tonic::Status;

use super::{
    Client,
    client::{delete, found, get, has_value, is_absent, one, put, under, was_modified_at},
};

pub(super) const HEAD: &str = "head";
pub(super) const PENDING: &str = "pending";
const STAGES: &str = "stage/";

/// For one request, with room for what is added to it.
pub(super) const MOST_OPERATIONS: usize = 120;
pub(super) const MOST_BYTES: usize = 1 << 20;

/// The revision, and what each of `then` found there, with no transaction half applied.
pub(super) async fn read(
    client: &Client,
    then: Vec<Operation>,
) -> Result<(i64, Vec<Vec<Entry>>), Status> {
    let transaction = Transaction {
        conditions: vec![is_absent(client.key(PENDING))],
        then,
        otherwise: vec![get(one(client.key(PENDING)))],
    };
    loop {
        let outcome = client.repeatable(transaction.clone()).await?;
        if outcome.held {
            return Ok((outcome.header.unwrap_or_default().revision, found(outcome)));
        }
        if let Some(pending) = found(outcome).concat().pop() {
            finish(client, pending.value).await?;
        }
    }
}

/// Applies the operations if the keys have the `expected` values.
pub(super) async fn commit(
    client: &Client,
    expected: Vec<(Bytes, Option<Bytes>)>,
    operations: Vec<Operation>,
) -> Result<bool, Status> {
    let name = format!("{STAGES}{:016x}-{:016x}/", client.lease(), kakera_store::random_id());
    let decided = stage_and_decide(client, &name, &expected, operations).await;
    // Others make good a failure here.
    let _ = match decided {
        Ok(true) => finish(client, name.into()).await,
        _ => discard(client, client.key(name)).await,
    };
    decided
}

async fn stage_and_decide(
    client: &Client,
    name: &str,
    expected: &[(Bytes, Option<Bytes>)],
    operations: Vec<Operation>,
) -> Result<bool, Status> {
    const TRIES: usize = 200;
    let batch_key = |number: usize| client.key(format!("{name}{number:08x}"));
    // The empty batch shows that the stage has not been discarded since.
    for (number, then) in [Vec::new()].into_iter().chain(batches(operations)).enumerate() {
        let batch = Transaction { then, ..Transaction::default() }.encode_to_vec();
        client.run(vec![put(batch_key(number), batch, 0)]).await?;
    }
    for _ in 0..TRIES {
        // The expectations may be too many for one request, but none changes without the head.
        let head = read(client, vec![get(one(client.key(HEAD)))]).await?.1.concat().pop();
        for run in expected.chunks(MOST_OPERATIONS) {
            let (_, found) =
                read(client, run.iter().map(|(key, _)| get(one(key.clone()))).collect()).await?;
            let values = found.iter().map(|entries| entries.first().map(|entry| &entry.value));
            if !values.eq(run.iter().map(|(_, value)| value.as_ref())) {
                return Ok(false);
            }
        }
        let decision = Transaction {
            conditions: vec![
                was_modified_at(client.key(HEAD), head.map_or(0, |head| head.modified)),
                has_value(batch_key(0), Bytes::new()),
            ],
            then: vec![put(client.key(PENDING), name.to_owned(), 0), put(client.key(HEAD), "", 0)],
            otherwise: vec![get(one(batch_key(0)))],
        };
        let outcome = client.once(decision).await?;
        if outcome.held {
            return Ok(true);
        } else if found(outcome).concat().is_empty() {
            break;
        }
    }
    Err(Status::unavailable(
        "the catalog kept changing during a large commit, so nothing was written",
    ))
}

fn batches(operations: Vec<Operation>) -> Vec<Vec<Operation>> {
    let (mut batches, mut bytes) = (Vec::<Vec<Operation>>::new(), 0);
    for operation in operations {
        bytes += operation.encoded_len();
        match batches.last_mut() {
            Some(batch) if batch.len() < MOST_OPERATIONS && bytes <= MOST_BYTES => {
                batch.push(operation);
            }
            _ => {
                bytes = operation.encoded_len();
                batches.push(vec![operation]);
            }
        }
    }
    batches
}

/// Applies what is left of the pending transaction. No two batches touch one key, so several
/// coordinators may do this at once.
pub(super) async fn finish(client: &Client, name: Bytes) -> Result<(), Status> {
    loop {
        let next = client.run(vec![get(Get { limit: 1, ..under(client.key(&name)) })]).await?;
        let (then, is_last) = match next.concat().pop() {
            Some(Entry { key, value, .. }) => {
                let batch = Transaction::decode(value).map_err(|error| {
                    Status::data_loss(format!("a staged transaction in etcd is damaged: {error}"))
                });
                ([batch?.then, vec![delete(one(key))]].concat(), false)
            }
            None => (vec![delete(one(client.key(PENDING)))], true),
        };
        let conditions = vec![has_value(client.key(PENDING), name.clone())];
        let step = Transaction { conditions, then, otherwise: Vec::new() };
        if !client.repeatable(step).await?.held || is_last {
            return Ok(());
        }
    }
}

/// Removes the stages of coordinators that are gone. `leases` are those of the others.
pub(super) async fn sweep(client: &Client, leases: &[i64]) -> Result<(), Status> {
    let of = |lease: &i64| client.key(format!("{STAGES}{lease:016x}-"));
    let (alive, length): (Vec<_>, _) = (leases.iter().map(of).collect(), of(&0).len());
    let all = client.run(vec![get(Get { keys_only: true, ..under(client.key(STAGES)) })]).await?;
    let owners = all.iter().flatten().map(|entry| entry.key.slice(..length.min(entry.key.len())));
    let mut dead: Vec<_> = owners.filter(|owner| !alive.contains(owner)).collect();
    dead.dedup();
    for owner in dead {
        discard(client, owner).await?;
    }
    Ok(())
}

async fn discard(client: &Client, prefix: Bytes) -> Result<(), Status> {
    let (conditions, then) = (vec![is_absent(client.key(PENDING))], vec![delete(under(prefix))]);
    client.repeatable(Transaction { conditions, then, otherwise: Vec::new() }).await.map(drop)
}
