//! Sharing the catalog: following the other coordinators' commits, and telling them which blocks
//! may still be read here.

use std::{
    collections::BTreeMap,
    sync::{
        Arc, Weak,
        atomic::{AtomicI64, AtomicU64, Ordering::SeqCst},
    },
    time::Duration,
};

use kakera_guide::PathSet;
use parking_lot::Mutex;
use tokio::time::{sleep, timeout};
use tonic::{Code, Status};

use super::{
    Catalog, Collection, Snapshot, manifest, protocol,
    records::{CLUSTER, ROOTS, Root, decode},
};
use crate::{
    blocking,
    catalog::etcd::{Client, EtcdConfig, Member, Membership, Records},
};

/// How often the lease is renewed, and commits are followed with no call to ask for it.
const TICK: Duration = Duration::from_millis(500);

pub(super) struct Peers {
    pub membership: Arc<Membership>,
    pub records: Records,
    /// A copy of `LastWrite::followed`, to be read with no lock.
    followed: AtomicU64,
    /// etcd's revision when the roots were last read.
    revision: AtomicI64,
    /// Versions that have been replaced, each with a write at which it was still current.
    outdated: Mutex<Vec<(u64, Weak<Snapshot>)>>,
    /// The number of refreshes begun, and the last that ended, with its outcome.
    begun: AtomicU64,
    last: tokio::sync::Mutex<(u64, Result<(), Status>)>,
}

impl Catalog {
    /// A catalog in etcd. Blocks.
    pub fn join(config: EtcdConfig) -> Result<Self, Status> {
        let client = Arc::new(Client::new(config));
        let (records, membership) = (Records(client.clone()), Membership::new(client.clone()));
        let mut catalog = Self::empty(Box::new(records.clone()))?;
        protocol::claim(&records, &membership)?;
        // Before any version is read, so that its blocks are kept.
        client.block_on(membership.attend())?;
        let (followed, revision, outdated, begun) = Default::default();
        let (membership, last) = (Arc::new(membership), tokio::sync::Mutex::new((0, Ok(()))));
        catalog.peers =
            Some(Peers { membership, records, followed, revision, outdated, begun, last });
        catalog.catch_up().map(|()| catalog)
    }

    pub fn is_shared(&self) -> bool {
        self.peers.is_some()
    }

    /// Whether it is this coordinator that collects, repairs and makes automatic moves.
    pub fn is_leader(&self) -> bool {
        self.peers.as_ref().is_none_or(|peers| peers.membership.is_leader())
    }

    /// Whether the leader may have collected a version's blocks while it was held here.
    pub fn may_have_lost(&self, snapshot: &Snapshot) -> bool {
        let is_current = || self.snapshot(&snapshot.name).is_ok_and(|now| now.id == snapshot.id);
        let Some(Peers { membership, .. }) = &self.peers else { return false };
        !membership.is_valid() || membership.has_lapsed() && !is_current()
    }

    /// The coordinators that share the catalog, the leader first.
    pub async fn coordinators(&self) -> Result<Vec<String>, Status> {
        let Some(peers) = &self.peers else { return Ok(Vec::new()) };
        let mut members = peers.membership.all().await?;
        members.sort_by_key(|member| !member.is_current());
        Ok(members.into_iter().map(|member| member.name).collect())
    }

    /// Afterwards, snapshots have every commit that was made before this call. Calls that come
    /// together share one read of etcd.
    pub async fn refresh(self: &Arc<Self>) -> Result<(), Status> {
        let Some(peers) = &self.peers else { return Ok(()) };
        let earlier = peers.begun.load(SeqCst);
        let mut last = peers.last.lock().await;
        if last.0 <= earlier {
            let number = peers.begun.fetch_add(1, SeqCst) + 1;
            let follow = async {
                if self.last_write_in(peers.records.read(CLUSTER).await?)?
                    == peers.followed.load(SeqCst)
                {
                    return Ok(());
                }
                let catalog = self.clone();
                blocking(move || catalog.catch_up()).await
            };
            *last = (number, follow.await);
        }
        last.1.clone()
    }

    /// Keeps this coordinator a member, for as long as it is polled.
    pub async fn attend(self: Arc<Self>) {
        let Some(peers) = &self.peers else { return };
        // Apart, since reading a large collection must not cost the lease.
        let follow = async {
            loop {
                let _ = self.refresh().await;
                peers.membership.horizon.store(peers.horizon(), SeqCst);
                sleep(TICK).await;
            }
        };
        let renew = async {
            let mut was_well = true;
            loop {
                sleep(TICK).await;
                let outcome = peers.membership.attend().await;
                if let Some(status) = outcome.as_ref().err().filter(|_| was_well) {
                    tracing::warn!(
                        cause = status.message(),
                        "cannot renew the coordinator's lease"
                    );
                }
                was_well = outcome.is_ok();
            }
        };
        tokio::join!(follow, renew);
    }

    /// If etcd does not answer, the lease runs out instead.
    pub async fn leave(&self) {
        if let Some(peers) = &self.peers {
            let _ = timeout(2 * TICK, peers.membership.leave()).await;
        }
    }

    /// The lease to write in an intent.
    pub(super) fn owner(&self) -> i64 {
        self.peers.as_ref().map_or(0, |peers| peers.records.0.lease())
    }

    /// Reads the collections that others have changed. Blocks.
    pub(super) fn catch_up(&self) -> Result<(), Status> {
        let Some(peers @ Peers { records, .. }) = &self.peers else { return Ok(()) };
        let mut last = self.last_write.lock();
        let moment =
            records.0.block_on(records.moment(CLUSTER, ROOTS, peers.revision.load(SeqCst)))?;
        let write = self.last_write_in(moment.record)?;
        if write < last.stored {
            return Err(Status::failed_precondition(
                "the catalog in etcd has gone back to an earlier state; restart the coordinators",
            ));
        }
        let (mut old, mut new) = (self.collections.read().clone(), BTreeMap::new());
        let get = |key: &str| records.0.block_on(records.read_at(key, moment.revision));
        for (key, stored) in moment.others {
            let name = key[ROOTS.len()..].to_owned();
            let collection = match stored {
                Some(stored) if old.get(&name).is_none_or(|known| known.stored != stored) => {
                    let root = decode(&key, &stored)?;
                    let snapshot = self.follow(&name, &root, old.get(&name), get)?;
                    Some(Arc::new(Collection { root, stored, snapshot: Mutex::new(snapshot) }))
                }
                _ => old.remove(&name),
            };
            new.extend(collection.map(|collection| (name, collection)));
        }
        *self.collections.write() = new;
        (last.stored, last.followed) = (write, write);
        peers.revision.store(moment.revision, SeqCst);
        peers.supersede(&Vec::from_iter(old.into_values()), write);
        Ok(())
    }

    /// A root's snapshot, unless it is damaged, which shows when it is used.
    fn follow(
        &self,
        name: &str,
        root: &Root,
        known: Option<&Arc<Collection>>,
        get: impl Fn(&str) -> Result<Option<Vec<u8>>, Status>,
    ) -> Result<Option<Arc<Snapshot>>, Status> {
        let known = known.filter(|known| known.root.lineage == root.lineage);
        let base = known.and_then(|known| known.snapshot.lock().clone());
        let chunks =
            base.as_ref().zip(known).map(|(base, it)| (&*base.layout, &it.root.chunks[..]));
        let layout = match manifest::read(get, name, &root.chunks, chunks) {
            Err(status) if status.code() == Code::DataLoss => return Ok(None),
            layout => layout?,
        };
        let changed = |base: &Arc<Snapshot>| -> Option<PathSet> {
            let commits = root.history.get(..root.version.checked_sub(base.version)? as usize)?;
            let paths = commits.iter().flat_map(|commit| &commit.paths).copied();
            Some(paths.filter(|&path| (path as usize) < layout.guide().size()).collect())
        };
        // With no base, every path counts as changed.
        let base = base.as_ref().and_then(|base| Some((base, changed(base)?)));
        Ok(Some(self.snapshot_of(name, root, layout, base)))
    }
}

impl Peers {
    /// Blocks.
    pub fn members(&self) -> Result<Vec<Member>, Status> {
        self.records.0.block_on(self.membership.all())
    }

    /// Notes that some versions have given way, and up to which write the others are current.
    pub fn supersede(&self, replaced: &[Arc<Collection>], followed: u64) {
        let mut outdated = self.outdated.lock();
        let before = self.followed.swap(followed, SeqCst);
        let snapshots = replaced.iter().filter_map(|each| each.snapshot.lock().clone());
        outdated.extend(snapshots.map(|snapshot| (before, Arc::downgrade(&snapshot))));
    }

    fn horizon(&self) -> u64 {
        let mut outdated = self.outdated.lock();
        outdated.retain(|(_, snapshot)| snapshot.strong_count() > 0);
        outdated.iter().map(|(write, _)| *write).fold(self.followed.load(SeqCst), u64::min)
    }
}
