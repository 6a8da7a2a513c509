//! The leader's way through the garbage in etcd.
//!
//! Records are in the order of the writes that made them, and a new one only ever comes last. So
//! each is read once, and only what had to be left is looked at again: intents, and the garbage of
//! nodes that were down.

use std::{
    collections::{BTreeMap, BTreeSet},
    time::{Duration, Instant},
};

use tonic::Status;

use super::{PAGE_RECORDS, Pass};
use crate::catalog::{
    Catalog,
    etcd::Member,
    intent::{Records, first_key_of, write_of},
    peers::Peers,
    records::decode,
};

const LEAST_STEPS: u64 = 8;
const START_OVER: Duration = Duration::from_secs(60);

/// What lasts from pass to pass. It stays true while another coordinator leads.
#[derive(Default)]
pub(crate) struct Sweep {
    unread: Cursor,
    /// The keys of the intents before that point.
    intents: BTreeSet<String>,
    /// By node, where the garbage that it has yet to delete begins.
    backlogs: BTreeMap<u64, Cursor>,
    /// When a pass first ended with nothing left behind.
    cleared: Option<Instant>,
}

impl Sweep {
    /// Leaves a node's garbage for a later pass, from the record with this key on.
    pub fn put_off(&mut self, pass: &mut Pass, node: u64, key: &str) {
        pass.failed.insert(node);
        // A catalog that is not shared has its list in memory, and each pass goes through it all.
        if pass.members.is_some() {
            let write = write_of(key).unwrap_or(0);
            let backlog = self.backlogs.entry(node).or_insert(Cursor::at(write));
            backlog.from = backlog.from.min(write);
        }
    }

    pub(super) fn next_page(
        &mut self,
        catalog: &Catalog,
        peers: &Peers,
        pass: &mut Pass,
    ) -> Result<Option<Records>, Status> {
        let Some(members) = &pass.members else {
            // A member that joins after this starts from a later version than any of these.
            let members = pass.members.insert(peers.members()?);
            return self.review_intents(catalog, peers, members).map(Some);
        };
        let horizon = members.iter().map(|member| member.horizon).min().unwrap_or(0);
        if let Some(mut page) = self.unread.next_page(peers, horizon.saturating_add(1))? {
            let intents = page.extract_if(.., |(_, record)| record.owner != 0);
            self.intents.extend(intents.map(|(key, _)| key));
            page.retain(|(_, record)| !self.backlogs.contains_key(&record.node));
            return Ok(Some(page));
        }
        let mut backlogs = self.backlogs.iter_mut();
        let Some((&node, backlog)) = backlogs.find(|(node, _)| !pass.failed.contains(node)) else {
            self.start_over_if_due();
            return Ok(None);
        };
        let mut page = backlog.next_page(peers, self.unread.from)?;
        if page.is_none() {
            self.backlogs.remove(&node);
        }
        page.get_or_insert_default().retain(|(_, record)| (record.node, record.owner) == (node, 0));
        Ok(page)
    }

    /// While the list is short it costs little to read, so nothing rests on this state for long.
    fn start_over_if_due(&mut self) {
        if self.backlogs.is_empty()
            && self.cleared.get_or_insert_with(Instant::now).elapsed() > START_OVER
        {
            *self = Self::default();
        }
    }

    /// Gives the intents that have become garbage, and disowns those of coordinators that are gone.
    fn review_intents(
        &mut self,
        catalog: &Catalog,
        peers: &Peers,
        members: &[Member],
    ) -> Result<Records, Status> {
        let keys = Vec::from_iter(self.intents.iter().cloned());
        let mut records = decoded(peers.records.0.block_on(peers.records.read_each(&keys))?)?;
        let intents: Records = records.extract_if(.., |(_, record)| record.owner != 0).collect();
        for intent in &intents {
            if members.iter().all(|member| member.lease != intent.1.owner) {
                catalog.disown(intent)?;
            }
        }
        self.intents = intents.into_iter().map(|(key, _)| key).collect();
        Ok(records)
    }
}

/// A place in the list.
///
/// etcd visits every key of a range that it is asked for, whatever the limit, and changes wait for
/// that. So a page is asked for by a range of writes that is likely to hold little more than a page.
pub(super) struct Cursor {
    /// The first write that has not been read.
    from: u64,
    span: u64,
}

impl Default for Cursor {
    fn default() -> Self {
        Self::at(0)
    }
}

impl Cursor {
    pub fn at(from: u64) -> Self {
        Self { from, span: u64::MAX }
    }

    /// Some of the records before the write `until`, or `None` once all have been read. Blocks.
    pub fn next_page(&mut self, peers: &Peers, until: u64) -> Result<Option<Records>, Status> {
        if self.from >= until {
            return Ok(None);
        }
        // Steps grow over a gap, but never so far that one could take in most of what follows it.
        let longest = ((until - self.from) / LEAST_STEPS).max(PAGE_RECORDS as u64);
        let end = until.min(self.from + self.span.min(longest));
        let read = |from, end, limit| {
            let keys = first_key_of(from)..first_key_of(end);
            peers.records.0.block_on(peers.records.read_range(keys, limit))
        };
        // A range that takes etcd too long must not be asked for again.
        let shorter = ((end - self.from) / 2).max(1);
        let (mut page, cut) =
            read(self.from, end, Some(PAGE_RECORDS)).inspect_err(|_| self.span = shorter)?;
        let Some(last) = cut.as_deref().and_then(write_of) else {
            let page = decoded(page)?;
            (self.from, self.span) = (end, self.span.max((end - self.from) * 2));
            return Ok(Some(page));
        };
        // The last write's records may go on beyond the limit.
        page.retain(|(key, _)| write_of(key) != Some(last));
        page.extend(read(last, last + 1, None)?.0);
        let first = page.first().and_then(|(key, _)| write_of(key)).unwrap_or(last);
        let page = decoded(page)?;
        (self.from, self.span) = (last + 1, last + 1 - first);
        Ok(Some(page))
    }
}

fn decoded(entries: Vec<(String, Vec<u8>)>) -> Result<Records, Status> {
    let record = |(key, bytes): (String, Vec<u8>)| decode(&key, &bytes).map(|it| (key, it));
    entries.into_iter().map(record).collect()
}
