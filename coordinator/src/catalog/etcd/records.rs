//! The catalog's records in etcd. A record of any size, and a transaction of any length, keep
//! within etcd's default limits of 1.5 MiB and 128 operations a request.

use std::{collections::BTreeMap, ops::Range, sync::Arc};

use bytes::Bytes;
use kakera_proto::etcd::{self, Condition, Entry, Get, Operation};
use prost::Message;
use tonic::Status;
use xxhash_rust::xxh3::xxh3_128;

use super::{
    Client,
    client::{delete, found, get, has_value, is_absent, one, put, under},
    staging::{self, HEAD, MOST_BYTES, MOST_OPERATIONS, PENDING},
};
use crate::catalog::{Backend, Transaction};

/// The first byte of a record's value. The format of the values has no other version.
const WHOLE: u8 = 0;
const IN_PARTS: u8 = 1;
/// A larger record is kept in parts, under its key, a zero byte and the part's number.
const WHOLE_BYTES: usize = 64 << 10;
const PART_BYTES: usize = 256 << 10;

/// Ends a key that stands for all that start with the rest of it. No record's key has one.
const ALL: char = '\0';

/// The change that removes every record under a prefix, but for those that its transaction sets.
pub(crate) fn all_under(prefix: &str) -> (String, Option<Vec<u8>>) {
    (format!("{prefix}{ALL}"), None)
}

#[derive(Clone)]
pub(crate) struct Records(pub Arc<Client>);

/// One record and those under a prefix, at one moment.
pub(crate) struct Moment {
    pub revision: i64,
    pub record: Option<Vec<u8>>,
    /// The keys, with the values that have changed since the revision that was given.
    pub others: Vec<(String, Option<Vec<u8>>)>,
}

impl Records {
    pub async fn read(&self, key: &str) -> Result<Option<Vec<u8>>, Status> {
        let (_, found) = staging::read(&self.0, vec![get(self.with_parts(key))]).await?;
        Ok(self.assemble(found.concat())?.pop().map(|(_, value)| value))
    }

    /// `revision` is that of a [`Moment`].
    pub async fn read_at(&self, key: &str, revision: i64) -> Result<Option<Vec<u8>>, Status> {
        let found = self.0.run(vec![get(Get { revision, ..self.with_parts(key) })]).await?;
        Ok(self.assemble(found.concat())?.pop().map(|(_, value)| value))
    }

    /// Those of the records that exist, each at a moment of its own.
    pub async fn read_each(&self, keys: &[String]) -> Result<Vec<(String, Vec<u8>)>, Status> {
        let mut records = Vec::new();
        for keys in keys.chunks(MOST_OPERATIONS) {
            let gets = keys.iter().map(|key| get(self.with_parts(key))).collect();
            records.extend(self.assemble(staging::read(&self.0, gets).await?.1.concat())?);
        }
        Ok(records)
    }

    /// The first records in a range. If the limit cuts it short, also the first key that is left out.
    pub async fn read_range(
        &self,
        keys: Range<String>,
        limit: Option<usize>,
    ) -> Result<(Vec<(String, Vec<u8>)>, Option<String>), Status> {
        let (key, end) = (self.key(&keys.start), self.key(&keys.end));
        let range = Get { key, end, limit: limit.unwrap_or(0) as i64, ..Get::default() };
        let mut entries = staging::read(&self.0, vec![get(range)]).await?.1.concat();
        let mut cut = None;
        if Some(entries.len()) == limit {
            // The last record may lack some of its parts.
            let last = entries.iter().rposition(|entry| !self.name(entry).contains('\0'));
            cut = entries.drain(last.unwrap_or(0)..).next().map(|entry| self.name(&entry));
        }
        Ok((self.assemble(entries)?, cut))
    }

    /// Removes records that no transaction expects or changes any more, a few at a time. Unlike a
    /// commit, it holds up no read and makes no large commit start again.
    pub async fn discard(&self, keys: &[String]) -> Result<(), Status> {
        for keys in keys.chunks(MOST_OPERATIONS) {
            self.0.run(keys.iter().map(|key| delete(self.with_parts(key))).collect()).await?;
        }
        Ok(())
    }

    pub async fn moment(&self, key: &str, prefix: &str, since: i64) -> Result<Moment, Status> {
        let gets = [
            self.with_parts(key),
            Get { keys_only: true, ..under(self.key(prefix)) },
            Get { modified_from: since + 1, ..under(self.key(prefix)) },
        ];
        let (revision, found) = staging::read(&self.0, gets.map(get).into()).await?;
        let [record, keys, changed] = found.try_into().unwrap_or_default();
        let mut changed: BTreeMap<_, _> = self.assemble(changed)?.into_iter().collect();
        let keys = keys.iter().map(|entry| self.name(entry)).filter(|key| !key.contains('\0'));
        Ok(Moment {
            revision,
            record: self.assemble(record)?.pop().map(|(_, value)| value),
            others: keys.map(|key| (key.clone(), changed.remove(&key))).collect(),
        })
    }

    async fn commit(&self, Transaction { expected, changes }: Transaction) -> Result<bool, Status> {
        let condition = |(key, value): &(String, Option<Vec<u8>>)| match value {
            Some(value) => has_value(self.key(key), lead(value)),
            None => is_absent(self.key(key)),
        };
        let mut conditions: Vec<Condition> = expected.iter().map(condition).collect();
        // etcd refuses a transaction that names a key twice.
        let changes: BTreeMap<_, _> = changes.into_iter().collect();
        let prefixes = changes.keys().filter_map(|key| key.strip_suffix(ALL));
        let mut then: Vec<_> = prefixes.flat_map(|it| self.removals(it, changes.keys())).collect();
        let changes = changes.into_iter().filter(|(key, _)| !key.ends_with(ALL));
        then.extend(changes.flat_map(|(key, value)| self.operations(&key, value)));
        let sizes = conditions.iter().map(Message::encoded_len);
        let bytes: usize = sizes.chain(then.iter().map(Message::encoded_len)).sum();
        if bytes > MOST_BYTES || conditions.len().max(then.len()) > MOST_OPERATIONS {
            let expected =
                expected.iter().map(|(key, value)| (self.key(key), value.as_deref().map(lead)));
            return staging::commit(&self.0, expected.collect(), then).await;
        }
        conditions.push(is_absent(self.0.key(PENDING)));
        then.push(put(self.0.key(HEAD), "", 0));
        let otherwise = vec![get(one(self.0.key(PENDING)))];
        let transaction = etcd::Transaction { conditions, then, otherwise };
        loop {
            let outcome = self.0.once(transaction.clone()).await?;
            if outcome.held {
                return Ok(true);
            }
            match found(outcome).concat().pop() {
                Some(pending) => staging::finish(&self.0, pending.value).await?,
                None => return Ok(false),
            }
        }
    }

    /// Removes what lies under a prefix, around the keys that are changed. Those are in order.
    fn removals<'a>(
        &self,
        prefix: &str,
        changed: impl Iterator<Item = &'a String>,
    ) -> Vec<Operation> {
        let (mut rest, mut operations) = (under(self.key(prefix)), Vec::new());
        for key in changed.filter(|key| key.starts_with(prefix) && !key.ends_with(ALL)) {
            let Get { key: end, end: next, .. } = self.with_parts(key);
            operations.push(delete(Get { end, ..rest.clone() }));
            rest.key = next;
        }
        operations.push(delete(rest));
        operations
    }

    fn operations(&self, key: &str, value: Option<Vec<u8>>) -> Vec<Operation> {
        let Some(value) = value else { return vec![delete(self.with_parts(key))] };
        let part = |number: usize| {
            Bytes::from([&self.key(key), &[0][..], &(number as u32).to_be_bytes()].concat())
        };
        let mut operations = vec![put(self.key(key), lead(&value), 0)];
        if value.len() > WHOLE_BYTES {
            let parts = value.chunks(PART_BYTES).enumerate();
            operations.extend(parts.map(|(number, bytes)| put(part(number), bytes.to_vec(), 0)));
        }
        operations.push(delete(Get { key: part(operations.len() - 1), ..self.with_parts(key) }));
        operations
    }

    /// The entries are in order, so a record's parts follow it.
    fn assemble(&self, entries: Vec<Entry>) -> Result<Vec<(String, Vec<u8>)>, Status> {
        let is_part = |entry: &Entry| self.name(entry).contains('\0');
        let record = |entries: &[Entry]| {
            let (key, first) = (self.name(&entries[0]), &entries[0].value);
            let value = match first.split_first() {
                Some((&WHOLE, value)) => value.to_vec(),
                _ => entries[1..].iter().flat_map(|part| &part.value).copied().collect(),
            };
            if lead(&value) != first {
                return Err(Status::data_loss(format!(
                    "the record {key:?} in etcd is damaged, or is of a later version of Kakera"
                )));
            }
            Ok((key, value))
        };
        entries.chunk_by(|_, next| is_part(next)).map(record).collect()
    }

    fn key(&self, key: &str) -> Bytes {
        self.0.key(format!("data/{key}"))
    }

    fn name(&self, entry: &Entry) -> String {
        String::from_utf8_lossy(entry.key.get(self.key("").len()..).unwrap_or_default()).into()
    }

    fn with_parts(&self, key: &str) -> Get {
        Get { end: self.key(&format!("{key}\x01")), ..one(self.key(key)) }
    }
}

/// What is stored under a record's own key, which differs for every value.
fn lead(value: &[u8]) -> Bytes {
    match value.len() {
        ..=WHOLE_BYTES => [&[WHOLE], value].concat().into(),
        _ => [&[IN_PARTS], &xxh3_128(value).to_be_bytes()[..]].concat().into(),
    }
}

impl Backend for Records {
    fn get(&self, key: &str) -> Result<Option<Vec<u8>>, Status> {
        self.0.block_on(self.read(key))
    }

    fn scan(&self, prefix: &str) -> Result<Vec<(String, Vec<u8>)>, Status> {
        let read = staging::read(&self.0, vec![get(under(self.key(prefix)))]);
        self.assemble(self.0.block_on(read)?.1.concat())
    }

    fn apply(&self, transaction: Transaction) -> Result<bool, Status> {
        self.0.block_on(self.commit(transaction))
    }
}
