//! The automatic mode: looks at the collections that have it and have had queries, and moves one
//! when the [`Governor`] says so.

use std::{collections::HashMap, sync::Arc, time::Duration};

use kakera_partition::{Governor, Verdict};
use kakera_proto::v1::Basis;
use prost::Message;
use tokio::time::{Instant, sleep};
use tonic::{Code, Status};

use super::{
    mover::Move,
    plan::{Plan, default_fragments},
};
use crate::{Shared, blocking, catalog::Snapshot, placement::traffic::now};

/// Two notes, so that recording a move cannot undo a switch that is made at the same time.
const SETTING: &str = "automatic";
const LAST_MOVE: &str = "automatic-move";

const INTERVAL: Duration = Duration::from_secs(10);
/// The pause after a look is at least this many times its planning, which so stays cheap.
const IDLE_FACTOR: u32 = 50;

/// The tags of these records are part of the stored format.
#[derive(Message)]
struct Setting {
    #[prost(uint32, tag = "1")]
    fragments: u32,
}

#[derive(Message)]
struct LastMove {
    /// In seconds since 1970.
    #[prost(uint64, tag = "1")]
    moved_at: u64,
    /// In seconds.
    #[prost(uint64, tag = "2")]
    rest: u64,
}

/// Turns the mode on with a number of fragments, where 0 is the default, or else off. Blocks.
pub(super) fn set(shared: &Shared, base: &Snapshot, fragments: Option<u32>) -> Result<(), Status> {
    let note = fragments.map(|fragments| Setting { fragments }.encode_to_vec());
    shared.catalog.set_note(&base.name, base.lineage, SETTING, note)?;
    shared.traffic.mark_active(&base.name);
    Ok(())
}

/// Blocks.
pub(super) fn is_on(shared: &Shared, base: &Snapshot) -> Result<bool, Status> {
    Ok(shared.catalog.note(&base.name, SETTING)?.is_some())
}

pub(crate) struct Watcher {
    shared: Arc<Shared>,
    /// By collection, the looks in a row that have found a clear gain.
    streaks: HashMap<String, u32>,
}

impl Watcher {
    pub fn new(shared: Arc<Shared>) -> Self {
        Self { shared, streaks: HashMap::new() }
    }

    pub async fn run(mut self) {
        let mut planning = Duration::ZERO;
        loop {
            sleep(INTERVAL.max(planning * IDLE_FACTOR)).await;
            planning = self.look(now() as u64).await;
        }
    }

    /// Makes the moves that are due, one at a time. Gives the time that went into planning.
    pub async fn look(&mut self, now: u64) -> Duration {
        let (mut names, mut planning) = (self.shared.traffic.take_active(), Duration::ZERO);
        let catalog = &self.shared.catalog;
        if !catalog.is_leader() {
            return planning;
        } else if catalog.is_shared() {
            // The queries may all have gone to other coordinators.
            names.extend(catalog.list().into_iter().map(|info| info.name));
        }
        names.extend(self.streaks.keys().cloned());
        for name in names {
            let (shared, started) = (self.shared.clone(), Instant::now());
            let (streak, collection) = (self.streaks.remove(&name).unwrap_or(0), name.clone());
            let decision = blocking(move || decide(&shared, &collection, streak, now)).await;
            planning += started.elapsed();
            let outcome = match decision {
                Ok(Decision::Watch(streak)) => {
                    self.streaks.insert(name, streak);
                    continue;
                }
                Ok(Decision::Move(plan)) => Move::new(self.shared.clone(), *plan).run(drop).await,
                Ok(Decision::Stay) => continue,
                Err(status) => Err(status),
            };
            match outcome {
                Ok(_) => tracing::info!(collection = name, "repartitioned for its traffic"),
                Err(status) if status.code() == Code::NotFound => {}
                Err(status) => {
                    tracing::warn!(
                        collection = name,
                        cause = status.message(),
                        "cannot repartition"
                    );
                }
            }
        }
        planning
    }
}

enum Decision {
    Stay,
    Watch(u32),
    Move(Box<Plan>),
}

fn decide(shared: &Shared, name: &str, streak: u32, now: u64) -> Result<Decision, Status> {
    let Some(Setting { fragments }) = shared.catalog.decoded_note(name, SETTING)? else {
        return Ok(Decision::Stay);
    };
    let LastMove { moved_at, rest } =
        shared.catalog.decoded_note(name, LAST_MOVE)?.unwrap_or_default();
    let mut governor = Governor { moved_at, rest, streak };
    if governor.is_resting(now) {
        return Ok(Decision::Stay);
    }
    // Only the nodes that it is on, and none of them drained.
    let base = shared.catalog.snapshot(name)?;
    if !base.partial.is_empty() {
        return Ok(Decision::Stay);
    }
    let mut nodes = base.placement.concat();
    nodes.sort_unstable();
    nodes.dedup();
    if nodes.iter().any(|&node| shared.nodes.is_drained(node)) {
        return Ok(Decision::Stay);
    }
    let fragments = match fragments {
        0 => default_fragments(shared, nodes.len()).max(base.placement.len() as u32),
        given => given,
    };
    let copies = base.placement.iter().map(Vec::len).fold(shared.config.replicas, usize::max);
    let plan = Plan::new(shared, &base, Vec::new(), (&nodes, copies), Some(fragments))?;
    let queries = if plan.basis == Basis::Traffic { plan.queries } else { 0.0 };
    Ok(match governor.look(now, &plan.proposal, queries) {
        Verdict::Stay => Decision::Stay,
        Verdict::Watch => Decision::Watch(governor.streak),
        Verdict::Move => {
            // Recorded first, so that a move that fails, or kills the process, also has its rest.
            let last = LastMove { moved_at: governor.moved_at, rest: governor.rest };
            shared.catalog.set_note(name, base.lineage, LAST_MOVE, Some(last.encode_to_vec()))?;
            Decision::Move(plan.into())
        }
    })
}
