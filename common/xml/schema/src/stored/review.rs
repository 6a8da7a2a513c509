//! Plans the validation of an update, given that the collection was valid before it.
//!
//! The rewritten segments are audited, which settles every element that lies within them. A changed
//! element that is larger becomes a [`WideParent`], and IDs and references an [`Inquiry`].

use std::{collections::BTreeSet, ops::RangeInclusive, sync::Arc};

use foldhash::HashMap;
use kakera_block::{Layout, Node, rank_of};
use kakera_guide::{Kind, PathSet, stored};

use super::{
    Audit, Findings, Inquiry, WideParent,
    audit::Extent,
    inquiry::{Keys, inquiries},
};
use crate::Schema;

/// Up to this many segments, reading an element is cheaper than asking for its children.
const FEW_SEGMENTS: usize = 2;

/// The elements that an update changed.
pub struct Changes {
    /// In order.
    parents: Vec<Node>,
    /// In order, and none inside another.
    subtrees: Vec<Node>,
}

impl Changes {
    /// The name, the attributes or the children of the `parents` changed, and the `subtrees` are new.
    pub fn new(parents: &[Node], subtrees: &[Node]) -> Self {
        let (mut parents, mut subtrees) = (parents.to_vec(), subtrees.to_vec());
        parents.sort_unstable_by_key(|node| node.start);
        parents.dedup_by_key(|node| node.start);
        subtrees.sort_unstable_by_key(|node| node.start);
        subtrees.dedup_by(|later, kept| kept.covers(later));
        Self { parents, subtrees }
    }

    pub(super) fn include(&self, element: &Node) -> bool {
        let after = self.subtrees.partition_point(|top| top.start <= element.start);
        self.subtrees[..after].last().is_some_and(|top| top.covers(element))
            || self.parents.binary_search_by_key(&element.start, |node| node.start).is_ok()
    }
}

pub struct Review {
    base: Arc<Layout>,
    next: Arc<Layout>,
    schemas: Vec<Schema>,
    changes: Arc<Changes>,
    /// By schema.
    keys: Vec<Arc<Keys>>,
    /// The paths that may have lost an ID to which something refers.
    watched: PathSet,
    ranks: BTreeSet<usize>,
    pub wide: Vec<WideParent>,
}

impl Review {
    /// `paths` has every path whose nodes changed. `None` if no schema holds for any of them.
    pub fn plan(
        schemas: &[Schema],
        (base, next): (Arc<Layout>, Arc<Layout>),
        changes: Changes,
        paths: &PathSet,
    ) -> Option<Self> {
        let guide = next.guide();
        let tops = changes.parents.iter().chain(&changes.subtrees).map(|node| node.path);
        let changed: PathSet = tops.chain(paths.paths().map(stored)).collect();
        let (schemas, reaches): (Vec<_>, Vec<_>) = (schemas.iter())
            .map(|schema| (schema.clone(), schema.reach(guide)))
            .filter(|(_, reach)| changed.paths().any(|path| reach[path as usize].is_governed()))
            .unzip();
        if schemas.is_empty() {
            return None;
        }
        let mut ranks = differing(&next, &base);
        ranks.extend(changes.subtrees.iter().flat_map(span));
        let attributes = paths.paths().filter(|&path| guide.kind(path) == Kind::Attribute);
        let owners: PathSet = attributes.filter_map(|path| guide.parent(path)).collect();
        let mut wide = Vec::new();
        for (schema, reach) in schemas.iter().zip(&reaches) {
            let mut large = Vec::new();
            for parent in changes.parents.iter().filter(|it| reach[it.path as usize].is_governed())
            {
                if span(parent).count() <= FEW_SEGMENTS {
                    ranks.extend(span(parent));
                } else {
                    ranks.extend(owners.has(parent.path).then_some(rank_of(parent.start)));
                    large.push(*parent);
                }
            }
            large.retain(|parent| !span(parent).all(|rank| ranks.contains(&rank)));
            large.sort_by_key(|parent| parent.path);
            for parents in large.chunk_by(|one, other| one.path == other.path) {
                match WideParent::new(schema, &next, parents) {
                    Some(asked) => wide.extend(Some(asked).filter(|it| !it.is_settled())),
                    None => ranks.extend(parents.iter().flat_map(span)),
                }
            }
        }
        let keys: Vec<_> = (schemas.iter().zip(&reaches))
            .map(|(schema, reach)| Arc::new(Keys::of(schema, guide, reach)))
            .collect();
        let watched = keys.iter().flat_map(|keys| keys.at_risk(guide, paths)).collect();
        let changes = Arc::new(changes);
        Some(Self { base, next, schemas, changes, keys, watched, ranks, wide })
    }

    /// The audit of the new snapshot, and the segments to give it.
    pub fn audit(&self) -> (Audit, BTreeSet<usize>) {
        let extent = Extent::Around(self.changes.clone());
        let audit = Audit::new(self.next.clone(), &self.schemas, extent, self.watched.clone());
        (audit, self.ranks.clone())
    }

    /// The same for the old snapshot, which shows the IDs that were there.
    pub fn audit_of_base(&self) -> (Audit, BTreeSet<usize>) {
        let ranks = match self.watched.is_empty() {
            true => BTreeSet::new(),
            false => differing(&self.base, &self.next),
        };
        let owners = self.watched.paths().filter_map(|path| self.next.guide().parent(path));
        let extent = Extent::Tags(owners.collect());
        (Audit::new(self.base.clone(), &[], extent, self.watched.clone()), ranks)
    }

    /// What the two audits leave to be asked.
    pub fn inquiries(&self, before: Findings, after: Findings) -> Vec<Inquiry> {
        inquiries(&self.keys, before, after)
    }
}

fn span(node: &Node) -> RangeInclusive<usize> {
    rank_of(node.start)..=rank_of(node.end)
}

/// The segments that `other` lacks, and those where a value that reaches into one of them starts.
fn differing(layout: &Layout, other: &Layout) -> BTreeSet<usize> {
    let known: HashMap<_, _> =
        other.segments().iter().map(|segment| (segment.id(), segment)).collect();
    let mut ranks = BTreeSet::new();
    for (rank, segment) in layout.segments().iter().enumerate() {
        if known.get(&segment.id()) != Some(&segment) {
            let innermost = layout.open_at(rank).next();
            let value = innermost.filter(|node| !layout.guide().kind(node.path).is_container());
            ranks.extend(value.map(|node| rank_of(node.start)).into_iter().chain([rank]));
        }
    }
    ranks
}
