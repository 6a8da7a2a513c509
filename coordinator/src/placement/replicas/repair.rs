//! The leader's repairs: bringing fragments back to their number of whole copies, and verifying
//! the blocks of a node that has restarted or met damage.

use std::{
    collections::{BTreeMap, HashMap, HashSet},
    mem,
    sync::Arc,
    time::Duration,
};

use kakera_block::BlockRecord;
use kakera_proto::node::IdentifyResponse;
use parking_lot::Mutex;
use tokio::time::{Instant, sleep};
use tonic::{Code, Status};

use super::{
    are_in_use,
    isolation::step_aside,
    mend::{Failure, mend},
    wanted,
};
use crate::{
    Shared, blocking,
    catalog::{Contents, PartialCopy, Snapshot, Writer, fragment_bytes},
};

const PAUSE: Duration = Duration::from_millis(200);
const LONGEST_PAUSE: Duration = Duration::from_secs(5);
/// A node is verified whole at most this often, however much damage it reports...
const LEAST_SCRUB_INTERVAL: Duration = Duration::from_secs(2);
/// ...and at least this often.
const SCRUB_INTERVAL: Duration = Duration::from_secs(24 * 3600);
/// A fill takes the writers' turn when so few blocks are left, or after so many rounds beside them.
const FEW_BLOCKS: usize = 16;
const MOST_ROUNDS: usize = 8;

pub(crate) struct Repairer {
    shared: Arc<Shared>,
    /// The nodes that answer but cannot take blocks, and since when.
    failing: Mutex<HashMap<u64, Instant>>,
}

/// When a node was last verified, and what it said of itself before that.
type Scrubs = HashMap<u64, (Instant, IdentifyResponse)>;

impl Repairer {
    pub fn new(shared: Arc<Shared>) -> Self {
        Self { shared, failing: Mutex::default() }
    }

    /// Never ends. Verifying is apart, so that a long read does not delay a missing copy.
    pub async fn run(self) {
        let is_on = || self.shared.catalog.is_leader() && are_in_use(&self.shared);
        let copies = async {
            let mut pause = Pause::default();
            loop {
                pause.after(if is_on() { self.restore_copies().await } else { Ok(()) }).await;
            }
        };
        let scrubs = async {
            let (mut pause, mut scrubs) = (Pause::default(), Scrubs::new());
            loop {
                pause.after(if is_on() { self.scrub_all(&mut scrubs).await } else { Ok(()) }).await;
            }
        };
        let probes = self.shared.nodes.watch(|| are_in_use(&self.shared));
        tokio::join!(probes, step_aside(&self.shared), copies, scrubs);
    }

    /// One at a time, since a snapshot that is held keeps garbage from being collected.
    async fn snapshot(&self, name: &str) -> Result<Option<Arc<Snapshot>>, Status> {
        let (catalog, name) = (self.shared.catalog.clone(), name.to_owned());
        match blocking(move || catalog.snapshot(&name)).await {
            Err(status) if matches!(status.code(), Code::NotFound | Code::DataLoss) => Ok(None),
            other => other.map(Some),
        }
    }

    async fn restore_copies(&self) -> Result<(), Status> {
        let (shared, mut outcome, mut loads) = (&self.shared, Ok(()), HashMap::<u64, u64>::new());
        let mut short = Vec::new();
        for (name, placement, partial) in shared.catalog.placements() {
            let is_short = |(fragment, holders): (u32, &Vec<u64>)| {
                self.whole(holders) < wanted(shared, fragment, holders, &partial)
            };
            if !partial.is_empty() || (0..).zip(&placement).any(is_short) {
                short.push(name);
            }
            loads.extend(
                placement
                    .concat()
                    .into_iter()
                    .chain(partial.iter().map(|it| it.node))
                    .map(|node| (node, 0)),
            );
        }
        for node in shared.nodes.departed() {
            if !loads.contains_key(&node) && self.is_gone(node) {
                shared.nodes.forget(node).await?;
            }
        }
        if short.is_empty() {
            return Ok(());
        }
        shared.nodes.read_drains().await?;
        for info in shared.catalog.list() {
            let Some(snapshot) = self.snapshot(&info.name).await? else { continue };
            let sizes = fragment_bytes(snapshot.layout.guide(), snapshot.placement.len());
            for (fragment, bytes) in (0..).zip(sizes) {
                snapshot
                    .keepers(fragment)
                    .for_each(|node| *loads.entry(node).or_default() += bytes);
            }
        }
        for name in short {
            outcome = outcome.and(self.restore(&name, &loads).await);
        }
        outcome
    }

    async fn restore(&self, name: &str, loads: &HashMap<u64, u64>) -> Result<(), Status> {
        let Some(snapshot) = self.snapshot(name).await? else { return Ok(()) };
        let mut jobs = BTreeMap::<u64, Vec<u32>>::new();
        for fragment in 0..snapshot.placement.len() as u32 {
            if let Some(node) = self.candidate(&snapshot, fragment, loads) {
                jobs.entry(node).or_default().push(fragment);
            }
        }
        // A node is listed before it is filled, so that its blocks are collected with the others.
        let pairs = jobs.iter().flat_map(|(&node, all)| all.iter().map(move |&it| (it, node)));
        let unlisted =
            pairs.filter(|&(fragment, node)| snapshot.keepers(fragment).all(|it| it != node));
        let unlisted =
            unlisted.map(|(fragment, node)| PartialCopy { fragment, node, is_behind: false });
        let unlisted: Vec<_> = unlisted.collect();
        if !unlisted.is_empty()
            || snapshot
                .partial
                .iter()
                .any(|it| self.is_spare(&snapshot.placement, &snapshot.partial, it))
        {
            let writer = self.shared.catalog.writer(name).await?;
            let base = writer.existing()?;
            if (&base.placement, &base.partial) != (&snapshot.placement, &snapshot.partial) {
                return Ok(());
            }
            let mut contents = blocking(move || base.contents()).await?;
            contents.partial.extend(unlisted);
            self.commit(writer, contents).await?;
        }
        drop(snapshot);
        let mut outcome = Ok(());
        for (node, fragments) in jobs {
            outcome = outcome.and(self.fill(name, node, &fragments).await);
        }
        outcome
    }

    /// The node to make a fragment's next whole copy on, if it needs one now.
    fn candidate(&self, base: &Snapshot, fragment: u32, loads: &HashMap<u64, u64>) -> Option<u64> {
        let (nodes, holders) = (&self.shared.nodes, base.holders(fragment));
        let partial = || base.partial.iter().filter(move |copy| copy.fragment == fragment);
        let behind = partial().filter(|copy| copy.is_behind && !self.is_gone(copy.node));
        let behind: Vec<_> = behind.map(|copy| copy.node).collect();
        if let Some(&back) = behind.iter().find(|&&node| nodes.is_up(node)) {
            return Some(back);
        }
        let is_enough = self.whole(holders) + behind.len()
            >= wanted(&self.shared, fragment, holders, &base.partial);
        if is_enough || !holders.iter().any(|&node| nodes.is_up(node)) {
            return None;
        }
        let heirs: Vec<_> =
            base.keepers(fragment).filter_map(|node| nodes.successor(node)).collect();
        let free = nodes.up().into_iter().map(|report| report.node);
        free.filter(|&node| !holders.contains(&node) && !self.is_gone(node)).min_by_key(|node| {
            let has_some = partial().any(|copy| copy.node == *node);
            let load = loads.get(node).copied().unwrap_or(0);
            // A copy on a drained node is still better than none.
            (nodes.is_drained(*node), !heirs.contains(node), !has_some, load)
        })
    }

    /// Gives a node all the fragments' blocks, in rounds beside the writers, and commits that.
    async fn fill(&self, name: &str, node: u64, fragments: &[u32]) -> Result<(), Status> {
        // While it is held, garbage that a move makes of the copied blocks stays listed.
        let Some(first) = self.snapshot(name).await? else { return Ok(()) };
        let is_listed = |base: &Snapshot| {
            let has = |&fragment| {
                base.partial.iter().any(|it| (it.fragment, it.node) == (fragment, node))
            };
            base.lineage == first.lineage && fragments.iter().all(has)
        };
        let (mut done, mut is_last, mut unchecked) = (HashSet::new(), false, 0);
        for round in 1.. {
            let writer = if is_last { Some(self.shared.catalog.writer(name).await?) } else { None };
            // The list of garbage may be long, so a round checks only what is new in it.
            let catalog = self.shared.catalog.clone();
            let next_write = blocking(move || Ok(catalog.next_write())).await?;
            let since = mem::replace(&mut unchecked, next_write);
            let Some(base) = self.snapshot(name).await?.filter(|base| is_listed(base)) else {
                break;
            };
            let mut blocks: Vec<_> = base
                .blocks()
                .filter(|block| fragments.contains(&block.fragment))
                .copied()
                .collect();
            blocks.sort_unstable_by_key(|block| block.id);
            // A copy that is only behind has never been given up, so it has no old blocks to wait for.
            let is_new = |block: &&BlockRecord| {
                let copy = PartialCopy { fragment: block.fragment, node, is_behind: true };
                !base.partial.contains(&copy)
            };
            let ids = Vec::from_iter(blocks.iter().filter(is_new).map(|block| block.id));
            let catalog = self.shared.catalog.clone();
            if blocking(move || catalog.is_condemned(node, &ids, since)).await? {
                return Err(Status::aborted("a node's old copy has yet to be collected"));
            }
            blocks.retain(|block| done.insert(block.id));
            self.mend(&base, node, &blocks, true).await?;
            if let Some(writer) = writer {
                let mut contents = blocking(move || base.contents()).await?;
                fragments.iter().for_each(|&fragment| self.promote(&mut contents, fragment, node));
                self.commit(writer, contents).await?;
                let node = self.shared.nodes.url(node);
                tracing::info!(collection = name, node, ?fragments, "copies are whole");
                break;
            }
            is_last = blocks.len() <= FEW_BLOCKS || round >= MOST_ROUNDS;
        }
        Ok(())
    }

    /// A whole copy comes, and only then does one that is gone leave the list.
    fn promote(&self, contents: &mut Contents, fragment: u32, node: u64) {
        let Contents { placement, partial, .. } = contents;
        let holders = &mut placement[fragment as usize];
        let copies = wanted(&self.shared, fragment, holders, partial);
        partial.retain(|copy| (copy.fragment, copy.node) != (fragment, node));
        holders.push(node);
        if wanted(&self.shared, fragment, holders, partial) > copies {
            let is_lost = |copy: &PartialCopy| {
                copy.fragment == fragment && copy.is_behind && self.is_gone(copy.node)
            };
            if let Some(index) = partial.iter().position(is_lost) {
                partial.remove(index);
            } else if let Some(index) = holders.iter().position(|&it| self.is_gone(it)) {
                holders.swap_remove(index);
            } else if let Some(index) =
                partial.iter().position(|it| it.fragment == fragment && it.is_behind)
            {
                partial.remove(index);
            } else {
                // The one that was gone has come back.
                holders.pop();
                partial.push(PartialCopy { fragment, node, is_behind: false });
            }
        }
    }

    /// Also lets go of the stand-ins that are no longer needed.
    async fn commit(&self, writer: Writer, mut contents: Contents) -> Result<(), Status> {
        let partial = contents.partial.clone();
        contents.partial.retain(|copy| !self.is_spare(&contents.placement, &partial, copy));
        blocking(move || writer.commit(contents)).await.map(drop)
    }

    fn is_spare(
        &self,
        placement: &[Vec<u64>],
        partial: &[PartialCopy],
        copy: &PartialCopy,
    ) -> bool {
        placement.get(copy.fragment as usize).is_none_or(|holders| {
            self.whole(holders) >= wanted(&self.shared, copy.fragment, holders, partial)
        })
    }

    async fn scrub_all(&self, scrubs: &mut Scrubs) -> Result<(), Status> {
        let mut outcome = Ok(());
        for report in self.shared.nodes.up() {
            let deep = match scrubs.get(&report.node) {
                // Reading everything again whenever the leader changes would cost too much.
                None => report.damaged_reads > 0,
                Some((when, _)) if when.elapsed() < LEAST_SCRUB_INTERVAL => continue,
                Some((when, _)) if when.elapsed() > SCRUB_INTERVAL => true,
                Some((_, then))
                    if (then.run, then.damaged_reads) != (report.run, report.damaged_reads) =>
                {
                    true
                }
                Some(_) => continue,
            };
            match self.scrub(report.node, deep).await {
                Ok(()) => drop(scrubs.insert(report.node, (Instant::now(), report))),
                // Trying again cannot bring back what every node has lost.
                Err(status)
                    if status.code() == Code::DataLoss
                        && !self.failing.lock().contains_key(&report.node) =>
                {
                    tracing::error!(cause = status.message(), "a block cannot be repaired");
                    scrubs.insert(report.node, (Instant::now(), report));
                }
                Err(status) => outcome = Err(status),
            }
        }
        outcome
    }

    async fn scrub(&self, node: u64, deep: bool) -> Result<(), Status> {
        let mut outcome = Ok(());
        for info in self.shared.catalog.list() {
            let Some(base) = self.snapshot(&info.name).await? else { continue };
            let has_peers = |block: &&BlockRecord| {
                base.holders(block.fragment).contains(&node)
                    && base.keepers(block.fragment).count() > 1
            };
            let blocks: Vec<_> = base.blocks().filter(has_peers).copied().collect();
            outcome = outcome.and(self.mend(&base, node, &blocks, deep).await);
        }
        outcome.inspect(|()| _ = self.failing.lock().remove(&node))
    }

    async fn mend(
        &self,
        base: &Snapshot,
        node: u64,
        blocks: &[BlockRecord],
        deep: bool,
    ) -> Result<(), Status> {
        match mend(&self.shared, base, node, blocks, deep).await {
            Ok(0) => Ok(()),
            Ok(blocks) => {
                self.failing.lock().remove(&node);
                let node = self.shared.nodes.url(node);
                tracing::info!(collection = base.name, node, blocks, "copied blocks from peers");
                Ok(())
            }
            Err(Failure::Target(status)) if status.code() != Code::Unavailable => {
                self.failing.lock().entry(node).or_insert_with(Instant::now);
                Err(status)
            }
            Err(Failure::Target(status) | Failure::Source(status)) => Err(status),
        }
    }

    fn whole(&self, holders: &[u64]) -> usize {
        holders.iter().filter(|&&node| !self.is_gone(node)).count()
    }

    /// Whether to make its copies again elsewhere, and not wait for it.
    fn is_gone(&self, node: u64) -> bool {
        let (nodes, patience) = (&self.shared.nodes, self.shared.config.repair_after);
        self.failing.lock().get(&node).is_some_and(|since| since.elapsed() > patience)
            || !nodes.is_up(node)
                && (nodes.successor(node).is_some() || nodes.silence(node) > patience)
    }
}

/// The wait between rounds, which grows while they fail.
#[derive(Default)]
struct Pause(Duration);

impl Pause {
    async fn after(&mut self, outcome: Result<(), Status>) {
        let longer = (self.0 * 2).clamp(PAUSE, LONGEST_PAUSE);
        // Most failures pass in a moment, and one that lasts is told once.
        if let Some(status) =
            outcome.as_ref().err().filter(|_| longer == LONGEST_PAUSE && self.0 < longer)
        {
            tracing::warn!(cause = status.message(), "a repair keeps failing");
        }
        self.0 = if outcome.is_ok() { PAUSE } else { longer };
        sleep(self.0).await;
    }
}
