//! Where one write's blocks go.
//!
//! They go to as many nodes as their fragment should have copies: those that hold it, with others
//! standing in for any that are down. If too few are up, a majority will do. Every chosen node must
//! sync them; if one fails, the write stores its blocks again, without that node.

use std::{collections::BTreeSet, sync::Arc};

use parking_lot::Mutex;
use tokio::time::sleep;
use tonic::Status;

use super::{Choice, majority, wanted};
use crate::{Shared, catalog::PartialCopy};

pub(crate) struct Spread {
    shared: Arc<Shared>,
    placement: Vec<Vec<u64>>,
    partial: Vec<PartialCopy>,
    /// By fragment.
    pub targets: Vec<Vec<u64>>,
    pub outcomes: Arc<Mutex<Outcomes>>,
    /// The nodes that have failed an earlier try.
    avoided: BTreeSet<u64>,
}

/// What the present try has done.
#[derive(Default)]
pub(crate) struct Outcomes {
    pub written: BTreeSet<u32>,
    pub failed: BTreeSet<u64>,
}

impl Spread {
    pub fn new(shared: &Arc<Shared>, placement: Vec<Vec<u64>>, partial: Vec<PartialCopy>) -> Self {
        let (shared, (targets, outcomes, avoided)) = (shared.clone(), Default::default());
        let mut spread = Self { shared, placement, partial, targets, outcomes, avoided };
        spread.targets = spread.choose(&spread.avoided);
        spread
    }

    /// Runs a try, which may end in the need for another.
    pub async fn attempt<T>(
        &self,
        work: impl Future<Output = Result<T, Status>>,
    ) -> Result<Result<T, Retry>, Status> {
        let silence = async {
            loop {
                sleep(Choice::GLANCE).await;
                let used = self.outcomes.lock().written.clone().into_iter();
                let used = used.flat_map(|fragment| &self.targets[fragment as usize]).copied();
                if let Some(retry) = self.without(used.filter(|&it| !self.shared.nodes.is_up(it))) {
                    return retry;
                }
            }
        };
        let is_replicated = self.targets.iter().any(|nodes| nodes.len() > 1);
        tokio::select! {
            outcome = work => outcome.map(Ok).or_else(|status| {
                let failed = self.outcomes.lock().failed.clone();
                self.without(failed.into_iter()).map(Err).ok_or(status)
            }),
            retry = silence, if is_replicated => Ok(Err(retry)),
        }
    }

    pub fn retry(&mut self, Retry { avoided, targets }: Retry) {
        tracing::info!("a node failed a write, which is stored again without it");
        (self.avoided, self.targets, self.outcomes) = (avoided, targets, Arc::default());
    }

    /// The placement and the partial copies to commit, once a try has succeeded.
    pub fn settle(mut self) -> (Vec<Vec<u64>>, Vec<PartialCopy>) {
        for &fragment in &self.outcomes.lock().written {
            let index = fragment as usize;
            let (holders, targets) = (&mut self.placement[index], &self.targets[index]);
            let is_listed =
                |node| self.partial.iter().any(|it| (it.fragment, it.node) == (fragment, node));
            let stand_ins =
                targets.iter().filter(|&&node| !holders.contains(&node) && !is_listed(node));
            let stand_ins: Vec<_> = stand_ins.map(|&node| (node, false)).collect();
            let behind = holders.extract_if(.., |node| !targets.contains(node));
            let new = behind.map(|node| (node, true)).chain(stand_ins);
            self.partial.extend(new.map(|(node, is_behind)| PartialCopy {
                fragment,
                node,
                is_behind,
            }));
        }
        (self.placement, self.partial)
    }

    /// Nothing, unless avoiding these nodes too is new and makes a difference.
    fn without(&self, nodes: impl Iterator<Item = u64>) -> Option<Retry> {
        let avoided: BTreeSet<_> = nodes.chain(self.avoided.iter().copied()).collect();
        let targets = (avoided != self.avoided).then(|| self.choose(&avoided))?;
        let is_over = |&fragment: &u32| {
            let targets = &targets[fragment as usize];
            targets.is_empty() || targets.iter().any(|node| avoided.contains(node))
        };
        let is_hopeless = self.outcomes.lock().written.iter().any(is_over);
        (!is_hopeless).then_some(Retry { avoided, targets })
    }

    fn choose(&self, avoided: &BTreeSet<u64>) -> Vec<Vec<u64>> {
        let nodes = &self.shared.nodes;
        let mut others: Vec<_> = nodes.up().iter().map(|report| report.node).collect();
        others.extend(nodes.unheard());
        others.sort_by_key(|&node| nodes.is_drained(node));
        let choose = |(fragment, holders): (u32, &Vec<u64>)| {
            let copies = wanted(&self.shared, fragment, holders, &self.partial);
            let partial = |is_behind| {
                let fits =
                    move |it: &&PartialCopy| (it.fragment, it.is_behind) == (fragment, is_behind);
                self.partial.iter().filter(fits).map(|copy| copy.node)
            };
            let pick = |is_usable: &dyn Fn(u64) -> bool| {
                let all = holders.iter().copied().chain(partial(true)).chain(partial(false));
                let mut picked = Vec::new();
                for node in all.chain(others.iter().copied()) {
                    if picked.len() < copies && !picked.contains(&node) && is_usable(node) {
                        picked.push(node);
                    }
                }
                let has_whole = picked.first().is_some_and(|node| holders.contains(node));
                (has_whole && picked.len() >= majority(copies)).then_some(picked)
            };
            // What is known of a node may be out of date, so in the end each is tried. With no
            // target at all, a block of this fragment fails the write.
            pick(&|node| !avoided.contains(&node) && nodes.is_up(node))
                .or_else(|| pick(&|node| !avoided.contains(&node)))
                .or_else(|| pick(&|_| true))
                .unwrap_or_default()
        };
        (0..).zip(&self.placement).map(choose).collect()
    }
}

/// Another try's targets.
pub(crate) struct Retry {
    avoided: BTreeSet<u64>,
    targets: Vec<Vec<u64>>,
}
