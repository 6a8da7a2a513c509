//! The coordinators that are running, each under a lease: who leads, and whose turn it is to write.
//!
//! Safety never rests on a lease. Commits are compare-and-swap, so two leaders or two writers can
//! only waste work.

use std::{
    collections::HashSet,
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering},
    },
    time::Duration,
};

use bytes::Bytes;
use kakera_proto::etcd::Get;
use kakera_transport::PROTOCOL;
use parking_lot::Mutex;
use prost::Message;
use tokio::time::{Instant, sleep};
use tonic::Status;

use super::{
    Client,
    client::{delete, get, one, put, under},
    staging,
};

const MEMBERS: &str = "member/";
const TURNS: &str = "turn/";
const FIRST_POLL: Duration = Duration::from_millis(1);
const LAST_POLL: Duration = Duration::from_millis(50);

pub(crate) struct Membership {
    client: Arc<Client>,
    /// What to publish as this member's horizon.
    pub horizon: AtomicU64,
    standing: Mutex<Standing>,
    /// The keys of this member's writers.
    turns: Mutex<HashSet<Bytes>>,
}

#[derive(Default)]
struct Standing {
    /// The lease is certain to last until then.
    until: Option<Instant>,
    leads: bool,
    has_lapsed: bool,
    /// The lease and the horizon in the member's key.
    published: (i64, u64),
}

/// The tags are part of the stored format.
#[derive(Message)]
pub(crate) struct Member {
    #[prost(string, tag = "1")]
    pub name: String,
    /// It reads no block that a write with this ID, or a lower one, has retired.
    #[prost(uint64, tag = "2")]
    pub horizon: u64,
    #[prost(sfixed64, tag = "3")]
    pub lease: i64,
    /// 0 for the first protocol.
    #[prost(uint32, tag = "4")]
    pub protocol: u32,
}

impl Member {
    /// Whether it is of this protocol or a later one. Any other is shut out of the catalog.
    pub fn is_current(&self) -> bool {
        self.protocol >= PROTOCOL
    }
}

/// A writer's place in a collection's queue, which it leaves when dropped.
pub(crate) struct Turn {
    membership: Arc<Membership>,
    key: Bytes,
}

impl Membership {
    pub fn new(client: Arc<Client>) -> Self {
        let (horizon, standing, turns) = Default::default();
        Self { client, horizon, standing, turns }
    }

    pub fn is_leader(&self) -> bool {
        let standing = self.standing.lock();
        standing.leads && standing.is_valid()
    }

    /// Whether the lease is certain to hold.
    pub fn is_valid(&self) -> bool {
        self.standing.lock().is_valid()
    }

    /// Whether the others have at some time taken this member for dead.
    pub fn has_lapsed(&self) -> bool {
        self.standing.lock().has_lapsed
    }

    /// The oldest first. The first of those with the newest protocol leads.
    pub async fn all(&self) -> Result<Vec<Member>, Status> {
        let mut entries =
            self.client.run(vec![get(under(self.client.key(MEMBERS)))]).await?.concat();
        entries.sort_by_key(|entry| entry.created);
        // An unreadable member keeps all garbage, by its horizon of zero.
        let read = |value| Member::decode(value).unwrap_or_default();
        Ok(entries
            .into_iter()
            .map(|entry| Member { lease: entry.lease, ..read(entry.value) })
            .collect())
    }

    /// Renews the lease, or joins under a new one, and learns who leads.
    pub async fn attend(&self) -> Result<(), Status> {
        let (client, started) = (&self.client, Instant::now());
        let renewed = if client.lease() == 0 { None } else { client.renew().await? };
        if renewed.is_none() {
            if client.lease() != 0 {
                tracing::warn!("this coordinator's lease lapsed; it joins the cluster again");
                *self.standing.lock() = Standing { has_lapsed: true, ..Standing::default() };
            }
            client.grant().await?;
        }
        let (lease, horizon) = (client.lease(), self.horizon.load(Ordering::SeqCst));
        if self.standing.lock().published != (lease, horizon) {
            let name = client.config.name.clone();
            let member = Member { name, horizon, lease, protocol: PROTOCOL };
            let key = client.key(format!("{MEMBERS}{lease:016x}"));
            client.run(vec![put(key, member.encode_to_vec(), lease)]).await?;
            self.standing.lock().published = (lease, horizon);
        }
        let members = self.all().await?;
        let leases: Vec<_> = members.iter().map(|member| member.lease).collect();
        let newest = members.iter().map(|member| member.protocol).max();
        let leader = members.iter().find(|member| Some(member.protocol) == newest);
        let leads = leader.is_some_and(|leader| leader.lease == lease);
        {
            let mut standing = self.standing.lock();
            if leads && !standing.leads {
                tracing::info!("this coordinator leads");
            }
            standing.leads = leads;
            standing.until = Some(started + renewed.unwrap_or(client.config.lease));
        }
        self.leave_stale_turns().await?;
        if leads { staging::sweep(client, &leases).await } else { Ok(()) }
    }

    /// Lets another lead at once.
    pub async fn leave(&self) -> Result<(), Status> {
        self.standing.lock().until = None;
        self.client.revoke().await
    }

    /// Waits for the other coordinators' earlier writers of a collection.
    pub async fn turn(self: &Arc<Self>, collection: &str) -> Result<Turn, Status> {
        let (client, queue) = (&self.client, format!("{TURNS}{collection}/"));
        let key = client.key(format!("{queue}{:016x}", kakera_store::random_id()));
        self.turns.lock().insert(key.clone());
        let turn = Turn { membership: self.clone(), key: key.clone() };
        let (mut is_queued, mut pause) = (false, FIRST_POLL);
        loop {
            let join = (!is_queued).then(|| put(key.clone(), "", client.lease()));
            let operations = join.into_iter().chain([get(under(client.key(&queue)))]);
            let waiting = client.run(operations.collect()).await?.concat();
            if waiting.iter().min_by_key(|entry| entry.created).is_some_and(|it| it.key == key) {
                return Ok(turn);
            }
            is_queued = waiting.iter().any(|entry| entry.key == key);
            sleep(pause).await;
            pause = (pause * 5 / 4).min(LAST_POLL);
        }
    }

    /// A request to leave a queue may fail, and one to join may arrive after it.
    async fn leave_stale_turns(&self) -> Result<(), Status> {
        let client = &self.client;
        let all =
            client.run(vec![get(Get { keys_only: true, ..under(client.key(TURNS)) })]).await?;
        for entry in all.concat() {
            if entry.lease == client.lease() && !self.turns.lock().contains(&entry.key) {
                client.run(vec![delete(one(entry.key))]).await?;
            }
        }
        Ok(())
    }
}

impl Standing {
    fn is_valid(&self) -> bool {
        self.until.is_some_and(|until| Instant::now() < until)
    }
}

impl Drop for Turn {
    fn drop(&mut self) {
        let (client, key) = (self.membership.client.clone(), self.key.clone());
        self.membership.turns.lock().remove(&key);
        self.membership.client.spawn(async move { drop(client.run(vec![delete(one(key))]).await) });
    }
}
