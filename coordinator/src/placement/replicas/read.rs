//! Which copy to read, and which to try next.

use std::time::Duration;

use kakera_block::{BlockRecord, page::Page as StoredPage};
use kakera_proto::node::Page;
use tokio::time::sleep;
use tonic::{Code, Status};

use crate::{Shared, placement::nodes::Nodes, write::rewrite};

/// The nodes that one read may use, and how they have failed it.
pub(crate) struct Choice {
    nodes: Vec<u64>,
    failures: Vec<(u64, Status)>,
}

impl Choice {
    /// How often a read that is waiting asks whether it [should move](Self::should_leave).
    pub const GLANCE: Duration = Duration::from_millis(100);

    /// `turn` says which node to prefer.
    pub fn new(nodes: &[u64], turn: usize) -> Self {
        let mut nodes = nodes.to_vec();
        let first = turn.checked_rem(nodes.len()).unwrap_or(0);
        nodes.rotate_left(first);
        Self { nodes, failures: Vec::new() }
    }

    pub fn has_several(&self) -> bool {
        self.nodes.len() > 1
    }

    /// A node that has not failed yet, and is up if any such is.
    pub fn next(&self, nodes: &Nodes) -> Result<u64, Status> {
        let up = self.untried().find(|&node| !self.has_several() || nodes.is_up(node));
        up.or_else(|| self.untried().next()).ok_or_else(|| self.failure())
    }

    /// Gives the status back if no other copy would do better.
    pub fn fail(&mut self, node: u64, status: Status) -> Result<(), Status> {
        if !matches!(status.code(), Code::Unavailable | Code::DataLoss | Code::Internal) {
            return Err(status);
        }
        self.failures.push((node, status));
        Ok(())
    }

    /// Whether the node has gone silent while another is up.
    pub fn should_leave(&self, node: u64, nodes: &Nodes) -> bool {
        !nodes.is_up(node) && self.untried().any(|other| nodes.is_up(other))
    }

    /// The work's outcome, or `None` if its node [goes silent](Self::should_leave) first.
    pub async fn unless_silent<T>(
        &self,
        node: u64,
        nodes: &Nodes,
        work: impl Future<Output = T>,
    ) -> Option<T> {
        let silence = async {
            while !self.should_leave(node, nodes) {
                sleep(Self::GLANCE).await;
            }
        };
        tokio::select! {
            outcome = work => Some(outcome),
            () = silence, if self.has_several() => None,
        }
    }

    /// Leaves a silent node. It may be tried again, since it may only be busy.
    pub fn leave(&mut self, node: u64) {
        self.nodes.sort_by_key(|&other| other == node);
    }

    /// After progress, a node that was down may be back.
    pub fn forgive(&mut self) {
        self.failures.retain(|(_, status)| status.code() != Code::Unavailable);
    }

    fn untried(&self) -> impl Iterator<Item = u64> {
        self.nodes.iter().copied().filter(|&node| self.failures.iter().all(|it| it.0 != node))
    }

    /// If any node was only down, trying later may help.
    fn failure(&self) -> Status {
        let all = || self.failures.iter().map(|(_, status)| status);
        let Some(first) = all().find(|it| it.code() == Code::Unavailable).or(all().next()) else {
            return Status::data_loss("the catalog has a block with no node");
        };
        Status::new(first.code(), all().map(Status::message).collect::<Vec<_>>().join("; "))
    }
}

/// Whether there are so many pages, and each passes its checksum.
pub(super) fn are_sound(pages: &[Page], count: usize) -> bool {
    let is_intact = |page: &Page| StoredPage::is_intact(page.block, page.number, &page.data);
    pages.len() == count && pages.iter().all(is_intact)
}

/// The blocks' pages, or their heads, from the first of `nodes` that has them all unharmed. A lone
/// node's pages come as they are.
pub(crate) async fn read_any(
    shared: &Shared,
    nodes: &[u64],
    blocks: &[BlockRecord],
    heads_only: bool,
) -> Result<Vec<Page>, Status> {
    let (mut choice, ids) = (Choice::new(nodes, 0), blocks.iter().map(|block| block.id));
    let count = blocks.iter().map(|block| if heads_only { 1 } else { block.pages as usize }).sum();
    loop {
        let node = choice.next(&shared.nodes)?;
        let read = rewrite::read(shared, node, ids.clone().collect(), heads_only);
        match choice.unless_silent(node, &shared.nodes, read).await {
            Some(Ok(pages)) if !choice.has_several() || are_sound(&pages, count) => {
                return Ok(pages);
            }
            Some(Ok(_)) => {
                let url = shared.nodes.url(node);
                let message = format!("fragment node {url}: a page is damaged or missing");
                choice.fail(node, Status::data_loss(message))?;
            }
            Some(Err(status)) => choice.fail(node, status)?,
            None => choice.leave(node),
        }
    }
}
