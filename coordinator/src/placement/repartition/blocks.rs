//! Gives one segment its blocks for a new map. A block stays where it is if its new fragment has
//! the same paths in that segment, on the same nodes.

use std::{collections::HashMap, iter::successors, sync::Arc};

use futures::future::try_join_all;
use kakera_block::{
    Block, BlockRecord, Damaged,
    page::{Content, HEAD, Head, Page},
};
use kakera_guide::{FragmentId, Guide, PathId};
use kakera_proto::node::BlockRange;
use tonic::Status;

use crate::{
    Shared, blocking,
    catalog::Snapshot,
    maintenance::garbage,
    placement::replicas::is_same_set,
    write::{rewrite, store::BlockIds},
};

/// What is the same for every segment of one version.
pub(super) struct Cutter {
    pub shared: Arc<Shared>,
    pub base: Arc<Snapshot>,
    /// The base's guide with the new map.
    pub guide: Guide,
    pub placement: Vec<Vec<u64>>,
    /// The fragments that stay whole, in every segment.
    intact: Heirs,
}

/// By old fragment, the new one that can take over its block.
type Heirs = HashMap<FragmentId, FragmentId>;

pub(super) struct Recut {
    pub kept: Vec<BlockRecord>,
    /// Still to be stored.
    pub new: Vec<Block>,
}

impl Cutter {
    pub fn new(
        shared: Arc<Shared>,
        base: Arc<Snapshot>,
        guide: Guide,
        placement: Vec<Vec<u64>>,
    ) -> Self {
        let mut this = Self { shared, base, guide, placement, intact: Heirs::new() };
        this.intact = this.heirs(this.guide.live());
        this
    }

    pub async fn recut(self: Arc<Self>, rank: usize, ids: BlockIds) -> Result<Recut, Status> {
        let blocks = &self.base.layout.segments()[rank].blocks;
        let heirs = self.heirs(self.unsettled_paths(rank).await?.into_iter());
        let keep = |block: &BlockRecord| {
            let fragment = *self.intact.get(&block.fragment).or(heirs.get(&block.fragment))?;
            Some(BlockRecord { fragment, ..*block })
        };
        let kept: Vec<_> = blocks.iter().filter_map(keep).collect();
        if kept.len() == blocks.len() {
            return Ok(Recut { kept, new: Vec::new() });
        }
        let pages = rewrite::fetch(&self.shared, &self.base, rank).await?;
        blocking(move || {
            let segment = rewrite::join(&self.base, rank, &pages)?;
            let mut new = ids.cut(0, &segment, &self.guide)?.blocks;
            new.retain(|block| kept.iter().all(|old| old.fragment != block.fragment));
            Ok(Recut { kept, new })
        })
        .await
    }

    /// The old fragments whose share of `paths` is all that some new fragment has of them.
    fn heirs(&self, paths: impl Iterator<Item = PathId>) -> Heirs {
        // `None` stands for several.
        let (mut goes_to, mut comes_from) = (HashMap::new(), HashMap::new());
        for path in paths {
            let (old, new) = (self.base.layout.guide().fragment(path), self.guide.fragment(path));
            goes_to.entry(old).or_insert(Some(new)).take_if(|known| *known != new);
            comes_from.entry(new).or_insert(Some(old)).take_if(|known| *known != old);
        }
        let pairs = goes_to.into_iter().filter_map(|(old, new)| Some((old, new?)));
        let stays = |&(old, new): &(FragmentId, FragmentId)| {
            comes_from[&new] == Some(old)
                && self
                    .placement
                    .get(new as usize)
                    .is_some_and(|it| is_same_set(it, self.base.holders(old)))
        };
        pairs.filter(stays).collect()
    }

    /// At least the paths that have bytes in the segment, outside the intact fragments.
    async fn unsettled_paths(&self, rank: usize) -> Result<Vec<PathId>, Status> {
        let segment = &self.base.layout.segments()[rank];
        let is_unsettled = |block: &&BlockRecord| !self.intact.contains_key(&block.fragment);
        let blocks: Vec<_> = segment.blocks.iter().filter(is_unsettled).copied().collect();
        let mut paths = self.starting_paths(&blocks).await?;
        // Of the nodes that began earlier, only those that close here, and the next above them,
        // are ever the innermost.
        let inherited = successors(segment.inherited, |&path| self.guide.parent(path));
        paths.extend(inherited.take(segment.closes.len() + 1));
        Ok(paths)
    }

    /// The paths of the nodes that start in the blocks, from their heads.
    async fn starting_paths(&self, blocks: &[BlockRecord]) -> Result<Vec<PathId>, Status> {
        let damaged = |cause: Damaged| Status::data_loss(format!("{}: {cause}", self.base.name));
        let (wanted, mut paths) = (blocks.len(), Vec::new());
        let heads = rewrite::read_blocks(&self.shared, &self.base, blocks.iter(), true).await?;
        for page in &heads {
            let head = Page::decode(page.block, HEAD, &page.data).and_then(Head::from_page);
            paths.extend(&head.map_err(damaged)?.paths);
        }
        if heads.len() != wanted || paths.iter().any(|&path| path as usize >= self.guide.size()) {
            return Err(damaged("the blocks' heads do not fit the catalog".into()));
        }
        Ok(paths)
    }

    /// Deletes blocks that the move made and will not use. This must be done before the commit,
    /// while the move's intent still covers them.
    pub async fn discard(&self, blocks: Vec<BlockRecord>) -> Result<(), Status> {
        let mut by_node = HashMap::<u64, Vec<BlockRange>>::new();
        for BlockRecord { fragment, id, .. } in blocks {
            for &node in &self.placement[fragment as usize] {
                by_node.entry(node).or_default().push(BlockRange { start: id, end: id + 1 });
            }
        }
        let deletions = by_node.iter().map(|(&node, ids)| garbage::delete(&self.shared, node, ids));
        try_join_all(deletions).await.map(drop)
    }
}
