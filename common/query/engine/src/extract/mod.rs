//! Extracts: what one segment holds for one set of paths, gathered and kept beside its pages.
//!
//! A page holds many paths, interleaved, so a scan of a few would keep every page in memory and
//! wait for a cache line at each node. An extract has only what the scan reads, in the order that
//! it reads it. It is made on first use and named by its blocks, so it outlives a snapshot and is
//! never stale. Every reader can do without: a [`Source`](crate::Source) need not keep any.

mod excerpt;
mod finder;
mod rows;

use std::{
    any::Any,
    hash::{BuildHasher, Hash, Hasher},
    sync::Arc,
};

use foldhash::fast::FixedState;
use kakera_block::{BlockId, page::Page};
use kakera_guide::{FragmentId, PathSet};
use kakera_plan::Form;

pub(crate) use self::{
    excerpt::Excerpt,
    finder::{Finder, Values},
    rows::Rows,
};
use crate::{Result, context::Context};

/// Where a source keeps extracts. It may forget any of them at any time.
pub trait Extracts: Send + Sync {
    fn find(&self, key: &ExtractKey) -> Option<Extract>;

    fn keep(&self, key: ExtractKey, extract: Extract);

    /// A page that is read only to make an extract, and so is the first to give up its room.
    fn ingredient(&self, block: BlockId, number: u32) -> Result<Page>;
}

#[derive(Clone, PartialEq, Eq, Hash)]
pub struct ExtractKey {
    /// Each fragment's block in the segment, and then in the next, where its last nodes may end.
    blocks: Vec<Option<BlockId>>,
    recipe: Arc<Recipe>,
}

#[derive(Clone)]
pub struct Extract {
    content: Arc<dyn Any + Send + Sync>,
    weight: usize,
}

impl Extract {
    /// Roughly the memory that it takes, with its key.
    pub fn weight(&self) -> usize {
        self.weight
    }
}

#[derive(PartialEq, Eq)]
struct Recipe {
    /// A hash of the rest, which may be long.
    digest: u64,
    shape: Shape,
    paths: PathSet,
}

impl Hash for Recipe {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.digest.hash(state);
    }
}

/// What an extract has for each node.
#[derive(PartialEq, Eq, Hash)]
pub(crate) enum Shape {
    Rows,
    Numbers,
    Values,
    Excerpt { form: Form, keyed: bool },
}

pub(crate) trait Content: Any + Send + Sync {
    fn weight(&self) -> usize;
}

/// The extracts of one shape for some paths, in any segment.
pub(crate) struct Selection {
    recipe: Arc<Recipe>,
    /// Those of this site that the extracts are made from.
    fragments: Vec<FragmentId>,
}

impl Selection {
    /// `None` if the source keeps no extracts, or if so few nodes are `wanted` that they are
    /// better looked up one by one.
    pub fn new(shape: Shape, paths: &PathSet, wanted: usize, context: &Context) -> Option<Self> {
        const MANY: usize = 16;
        context.source.extracts()?;
        let guide = context.guide();
        if paths.is_empty() || wanted < MANY && (4 * wanted as u64) < guide.count(paths) {
            return None;
        }
        let mut fragments: Vec<_> = paths.paths().map(|path| guide.fragment(path)).collect();
        fragments.sort_unstable();
        fragments.dedup();
        let digest = FixedState::default().hash_one((&shape, paths));
        Some(Self { recipe: Arc::new(Recipe { digest, shape, paths: paths.clone() }), fragments })
    }

    /// For extracts that also have bytes of other fragments than the paths' own.
    pub fn made_from(self, fragments: &[FragmentId]) -> Self {
        Self { fragments: fragments.to_vec(), ..self }
    }

    /// The segment's extract, which `make` builds from its rows unless the source has it.
    fn get<T: Content>(
        &self,
        rank: usize,
        context: &Context,
        make: impl FnOnce(Rows, &Context) -> Result<T>,
    ) -> Result<Arc<T>> {
        const OVERHEAD: usize = 320;
        let in_segment =
            |rank| self.fragments.iter().map(move |&each| context.layout.block(rank, each));
        let blocks = in_segment(rank).chain(in_segment(rank + 1)).collect();
        let key = ExtractKey { blocks, recipe: self.recipe.clone() };
        let extracts = context.source.extracts();
        let found = extracts.and_then(|extracts| extracts.find(&key));
        if let Some(content) = found.and_then(|found| found.content.downcast().ok()) {
            return Ok(content);
        }
        let context = Context { is_extracting: true, ..context.clone() };
        let rows = Rows::read(&self.recipe.paths, &self.fragments, rank, &context)?;
        let content = Arc::new(make(rows, &context)?);
        let weight = OVERHEAD + size_of_val(&*self.recipe.paths) + content.weight();
        if let Some(extracts) = extracts {
            extracts.keep(key, Extract { content: content.clone(), weight });
        }
        Ok(content)
    }

    pub fn rows(&self, rank: usize, context: &Context) -> Result<Arc<Rows>> {
        self.get(rank, context, |rows, _| Ok(rows))
    }
}
