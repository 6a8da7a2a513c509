//! What the cache needs to know of a query, under one DataGuide.

use std::{hash::Hash, sync::Arc};

use kakera_guide::{Guide, Kind, PathId, PathSet};
use kakera_plan::Format;
use kakera_xpath::{Expr, Start};

use crate::{
    climb::map_paths,
    footprint::Footprint,
    key::{self, Key, Tree},
    pattern::{Branch, Pattern, line, sorted},
    reads::Reads,
};

/// Bounds the work of finding normal forms.
const MOST_PATTERNS: usize = 32;

pub struct Analysis {
    pub query: Arc<Expr>,
    pub(crate) format: Format,
    key: Key,
    /// The start of the query, for people.
    pub(crate) text: Arc<str>,
    pub(crate) reads: Reads,
    /// Empty unless the query gives nodes.
    pub(crate) result: PathSet,
    /// One for each path from the root, in [`map_paths`]' order. Empty if no view can help.
    pub(crate) patterns: Vec<Pattern>,
    /// The query is just its patterns, or their union.
    pub(crate) is_plain: bool,
    /// Its answer is whole elements that a view can hold.
    pub(crate) has_region: bool,
    /// If so, the number of elements on their paths, and the size of all those.
    extent: (u64, u64),
    /// The deepest paths whose elements, if all were cached, would answer it.
    pub(crate) homes: PathSet,
    /// The paths and anchors under which a region that helps may be filed.
    pub(crate) probes: (Vec<PathId>, Vec<u64>),
}

impl Analysis {
    /// `context` is all else that the answer depends on. `partial` says that the query asks only
    /// some of the collection's documents. `None` if the query is too large to follow.
    pub fn new(
        query: Arc<Expr>,
        guide: &Guide,
        format: Format,
        context: impl Hash,
        partial: bool,
    ) -> Option<Self> {
        let footprint = Footprint::of(&query, guide)?;
        let (mut patterns, mut has_tail) = (Vec::new(), false);
        let normal = map_paths(&query, &mut |steps, need| {
            let pattern =
                Pattern::new(steps, need, guide).filter(|_| patterns.len() < MOST_PATTERNS)?;
            // No parsed query starts a path at a string.
            let name = Expr::Literal(format!("{:x?}", pattern.key().0));
            let tail = steps[pattern.length..].to_vec();
            has_tail |= !tail.is_empty();
            patterns.push(pattern);
            Some(Expr::Path(Start::Nodes(name.into()), tail))
        });
        let key = Key::of((Tree(normal.as_ref().unwrap_or(&query)), format, context));
        if normal.is_none() || partial || format == Format::Place {
            patterns.clear();
        }
        let paths = patterns.iter().flat_map(|pattern| &pattern.branches).map(|branch| branch.path);
        let paths = paths.flat_map(|path| guide.ancestors(path).chain([path]));
        let anchors = patterns.iter().flat_map(|pattern| &pattern.atoms).flat_map(|it| it.probes());
        let (result, is_plain) =
            (&footprint.result, !patterns.is_empty() && !has_tail && is_paths(&query));
        // Under predicates they must not nest, or one that failed would have to hold one that passed.
        let has_region = is_plain
            && format == Format::Xml
            && !result.is_empty()
            && result.paths().all(|path| guide.kind(path) == Kind::Element)
            && !(is_conditional(&patterns) && guide.nests(result));
        let extent =
            has_region.then(|| (guide.count(result), guide.bytes(&guide.subtrees(result))));
        Some(Self {
            format,
            is_plain,
            has_region,
            extent: extent.unwrap_or_default(),
            key,
            text: shortened(&query.to_string()),
            reads: Reads::new(&footprint, format, guide),
            result: footprint.result,
            homes: homes(&patterns, guide).unwrap_or_default(),
            probes: (sorted(paths.collect()), sorted(anchors.chain([0]).collect())),
            patterns,
            query,
        })
    }

    /// Lists its entry under this text, in place of the query's.
    pub fn described_as(self, text: &str) -> Self {
        Self { text: shortened(text), ..self }
    }

    pub fn key(&self, limit: Option<u64>) -> Key {
        if limit.is_some() { Key::of((self.key, limit)) } else { self.key }
    }

    /// Up to how many items it is worth asking for their order IDs too. Those let its view be
    /// merged with other answers, and cost about as much as 30 bytes of each item.
    pub fn most_listed(&self, memory_limit: u64) -> Option<u64> {
        const FEW: u64 = 2048;
        const LARGE_ITEM: u64 = 400;
        let (rows, bytes) = self.extent;
        (self.has_region && rows.saturating_mul(256) < memory_limit)
            .then(|| if bytes / rows >= LARGE_ITEM { u64::MAX } else { FEW })
    }

    /// The size of the whole answer at least, where the guide tells.
    pub fn least_bytes(&self) -> u64 {
        if self.has_region && !self.is_conditional() { self.extent.1 } else { 0 }
    }

    pub(crate) fn is_conditional(&self) -> bool {
        is_conditional(&self.patterns)
    }

    /// Roughly the memory that it takes.
    pub fn weight(&self) -> usize {
        size_of::<Self>()
            + key::weight(&self.query)
            + self.reads.weight()
            + self.patterns.iter().map(Pattern::weight).sum::<usize>()
            + 4 * (self.result.len() + self.homes.len() + self.probes.0.len())
    }
}

fn shortened(text: &str) -> Arc<str> {
    const TEXT_BYTES: usize = 160;
    let (start, rest) = text.split_at(text.floor_char_boundary(TEXT_BYTES));
    [start, if rest.is_empty() { "" } else { "..." }].concat().into()
}

fn is_conditional(patterns: &[Pattern]) -> bool {
    patterns.iter().any(|pattern| !pattern.atoms.is_empty())
}

fn is_paths(query: &Expr) -> bool {
    match query {
        Expr::Union(all) => all.iter().all(is_paths),
        _ => matches!(query, Expr::Path(Start::Root | Start::Context, _)),
    }
}

fn homes(patterns: &[Pattern], guide: &Guide) -> Option<PathSet> {
    let home = |pattern: &Pattern, branch: &Branch| {
        let own = pattern.climb.max(u32::from(guide.kind(branch.path) != Kind::Element));
        let mut highest = guide.depth(branch.path).checked_sub(own)?;
        for (depth, atom) in pattern.conditions(branch) {
            let climb = atom.climb?.max(u32::from(atom.among.is_some()));
            highest = highest.min(depth.checked_sub(climb)?);
        }
        (highest > 0).then(|| line(branch.path, guide)[highest as usize])
    };
    let all = patterns.iter().flat_map(|it| it.branches.iter().map(move |branch| home(it, branch)));
    Some(outermost(&all.collect::<Option<PathSet>>()?, guide))
}

pub(crate) fn outermost(paths: &PathSet, guide: &Guide) -> PathSet {
    paths.filter(|path| !guide.ancestors(path).any(|ancestor| paths.has(ancestor)))
}
