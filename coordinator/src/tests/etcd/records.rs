//! Transactions past etcd's limits.

use std::sync::atomic::AtomicUsize;

use super::*;
use crate::catalog::{
    Backend, Transaction,
    etcd::{Client, Records, all_under},
};

/// Makes every key hold a value of its own for `round`, if they all hold the round before.
fn transaction(round: u8) -> Transaction {
    let value = |round: u8, key: usize| match (key + usize::from(round)) % 150 {
        _ if round == 0 => None,
        0 => Some(vec![round; 1 << 20]),
        1 => None,
        size => Some(vec![round; size]),
    };
    let all = |round| (0..200).map(|key| (format!("k/{key:03}"), value(round, key))).collect();
    Transaction { expected: all(round - 1), changes: all(round) }
}

fn after(round: u8) -> Vec<(String, Vec<u8>)> {
    transaction(round + 1)
        .expected
        .into_iter()
        .filter_map(|(key, value)| Some((key, value?)))
        .collect()
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "second tier: needs etcd"]
async fn a_large_transaction_is_whole_or_absent_wherever_its_coordinator_dies() {
    let etcd = Etcd::start();
    let reader = Records(Arc::new(Client::new(etcd.config("").0)));
    eventually("etcd is up", async || reader.get("k").is_ok()).await;
    let (mut round, mut unacknowledged) = (0, 0);
    for calls in 0.. {
        let (mut config, left) = (etcd.config("").0, Arc::new(AtomicUsize::new(calls)));
        let (inner, own) = (config.endpoints[0].transport.clone(), left.clone());
        // The last call takes effect, and its reply is lost.
        config.endpoints[0].transport = Transport::new(tower::service_fn(move |request| {
            let left = own.fetch_update(Ordering::SeqCst, Ordering::SeqCst, |it| it.checked_sub(1));
            let call = inner.clone().oneshot(request);
            async move {
                match left {
                    Ok(1) => call.await.and(Err(Status::unavailable("dying"))),
                    Ok(_) => call.await,
                    Err(_) => Err(Status::unavailable("dead")),
                }
            }
        }));
        let outcome = Records(Arc::new(Client::new(config))).apply(transaction(round + 1));
        let found = reader.scan("k/").unwrap();
        if found == after(round + 1) {
            round += 1;
            unacknowledged += usize::from(outcome.is_err());
        } else {
            assert!(outcome.is_err() && found == after(round), "after {calls} calls");
        }
        if left.load(Ordering::SeqCst) > 0 {
            break;
        }
    }
    assert!(round > 3 && unacknowledged == 1);
    assert!(!reader.apply(transaction(round)).unwrap());
    assert!(reader.scan("k/").unwrap() == after(round));
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "second tier: needs etcd"]
async fn a_prefix_is_removed_around_the_records_that_are_set() {
    let etcd = Etcd::start();
    let records = Records(Arc::new(Client::new(etcd.config("").0)));
    eventually("etcd is up", async || records.get("k").is_ok()).await;
    let apply =
        |changes| assert!(records.apply(Transaction { expected: vec![], changes }).unwrap());
    let set = |key: &str, size: usize| (key.to_owned(), Some(vec![7; size]));
    // With few records to keep, and with enough for the transaction to be staged.
    for step in [90, 2] {
        apply(transaction(1).changes);
        let outside = [set("k", 1), set("k0", 1)];
        apply(outside.to_vec());
        let inside = (0..200).step_by(step).map(|key| set(&format!("k/{key:03}"), key * 500));
        let inside: Vec<_> = inside.collect();
        apply([&[all_under("k/")], &inside[..]].concat());
        let left = records.scan("k").unwrap().into_iter().map(|(key, value)| (key, Some(value)));
        assert!(left.eq([&outside[..1], &inside, &outside[1..]].concat()));
    }
}
