//! Structural joins: the axes, as merges of nodes in document order.

use std::sync::Arc;

use kakera_block::Node;
use kakera_guide::Guide;
use kakera_plan::{Distance, Relation};

use crate::{
    Result,
    context::{Context, Pace},
    groups::{Builder, Groups, Run},
    search::{gallop, run_end, seek},
    sets::{among, keep_where},
};

pub(crate) struct Join<'a> {
    pub nodes: &'a [Node],
    pub relation: Relation,
    pub others: &'a [Node],
    pub bounds: Option<&'a [Node]>,
}

const NONE: u32 = u32::MAX;

impl Join<'_> {
    /// The nodes that are related to any of the others.
    pub fn having(&self, context: &Context) -> Result<Vec<Node>> {
        let (nodes, others) = (self.nodes, self.others);
        let mut next = 0;
        Ok(match self.relation {
            Relation::Same => among(nodes, others, true),
            Relation::Below(Distance::Exactly(levels)) => {
                let mut wanted = vec![false; nodes.len()];
                for parent in ancestors_at(context.guide(), nodes, others, levels) {
                    if let Some(wanted) = wanted.get_mut(parent as usize) {
                        *wanted = true;
                    }
                }
                let mut wanted = wanted.into_iter();
                keep_where(nodes, |_| wanted.next() == Some(true))
            }
            Relation::Below(distance) => {
                let skip = u64::from(distance == Distance::OneOrMore);
                keep_where(nodes, |node| {
                    next = gallop(others, next, |other| other.start < node.start + skip);
                    others.get(next).is_some_and(|other| other.start < node.end)
                })
            }
            Relation::Above(Distance::Exactly(levels)) => {
                let mut parents = ancestors_at(context.guide(), others, nodes, levels).into_iter();
                keep_where(nodes, |_| parents.next() != Some(NONE))
            }
            Relation::Above(distance) => {
                let (skip, mut reach) = (u64::from(distance == Distance::OneOrMore), 0);
                keep_where(nodes, |node| {
                    while let Some(other) =
                        others.get(next).filter(|other| other.start + skip <= node.start)
                    {
                        (reach, next) = (reach.max(other.end), next + 1);
                    }
                    node.start < reach
                })
            }
            Relation::Following | Relation::Preceding => {
                let mut out = Vec::with_capacity(nodes.len());
                self.for_each_document(|nodes, _, others| {
                    if self.relation == Relation::Following {
                        let last = others.last().map_or(0, |other| other.start);
                        out.extend(nodes.iter().filter(|node| node.end <= last));
                    } else {
                        // The first to end is the first to start, or lies inside it.
                        let first = others.first().map_or(u64::MAX, |first| first.end);
                        let inside = others.iter().take_while(|other| other.start < first);
                        let first = inside.map(|other| other.end).fold(first, u64::min);
                        out.extend_from_slice(
                            &nodes[gallop(nodes, 0, |node| node.start < first)..],
                        );
                    }
                });
                out
            }
            Relation::FollowingSibling | Relation::PrecedingSibling => {
                let mut runs = self.siblings(context.guide()).runs.into_iter();
                keep_where(nodes, |_| runs.next().is_some_and(|run| run.len() > 0))
            }
        })
    }

    /// For each node, the others that it is related to.
    pub fn link(&self, context: &Context) -> Result<Groups> {
        let (nodes, others) = (self.nodes, self.others);
        let mut next = 0;
        Ok(match self.relation {
            Relation::Same => {
                let same = |node: &Node| {
                    next = gallop(others, next, |other| other.start < node.start);
                    let found = others.get(next).is_some_and(|other| other.start == node.start);
                    Run::new(next, next + usize::from(found))
                };
                nodes.iter().map(same).collect()
            }
            Relation::Below(Distance::Exactly(levels)) => {
                let parents = ancestors_at(context.guide(), nodes, others, levels);
                let (starts, order) = arrange(&parents, nodes.len());
                let runs =
                    starts.windows(2).map(|pair| Run { from: pair[0], to: pair[1] }).collect();
                Groups { runs, row_ends: None, order }
            }
            Relation::Below(distance) => {
                let skip = u64::from(distance == Distance::OneOrMore);
                let (mut past, mut reach) = (0, 0);
                let inside = |node: &Node| {
                    // Unless the node lies in the last one, its others usually follow at once.
                    next = if reach <= node.start { past } else { next };
                    let is_before = |other: &Node| other.start < node.start + skip;
                    if others.get(next).is_some_and(is_before) {
                        next = gallop(others, next, is_before);
                    }
                    past = run_end(others, next, |other| other.start < node.end);
                    reach = node.end;
                    Run::new(next, past)
                };
                nodes.iter().map(inside).collect()
            }
            Relation::Above(Distance::Exactly(levels)) => {
                let run = |parent| {
                    if parent == NONE { Run::default() } else { Run::one(parent as usize) }
                };
                ancestors_at(context.guide(), others, nodes, levels).into_iter().map(run).collect()
            }
            Relation::Above(distance) => {
                let (mut out, mut pace) = (Builder::default(), Pace::default());
                let mut open = Open::new(others);
                for node in nodes {
                    let above = open.around(node);
                    for &index in above {
                        if distance == Distance::ZeroOrMore
                            || others[index as usize].start != node.start
                        {
                            out.push(Run::one(index as usize));
                        }
                    }
                    out.end_row();
                    pace.step(context, above.len(), out.weight())?;
                }
                out.finish(None)
            }
            Relation::Following => {
                let mut runs = Vec::with_capacity(nodes.len());
                self.for_each_document(|nodes, base, others| {
                    let mut next = 0;
                    runs.extend(nodes.iter().map(|node| {
                        next = seek(others, next, |other| other.start < node.end);
                        Run::new(base + next, base + others.len())
                    }));
                });
                runs.into_iter().collect()
            }
            Relation::Preceding => self.preceding(context)?,
            Relation::FollowingSibling | Relation::PrecedingSibling => {
                self.siblings(context.guide())
            }
        })
    }

    /// Everything earlier in the document, with a gap at each ancestor.
    fn preceding(&self, context: &Context) -> Result<Groups> {
        let (mut out, mut pace, mut outcome) = (Builder::default(), Pace::default(), Ok(()));
        self.for_each_document(|nodes, base, others| {
            let mut open = Open::new(others);
            for node in nodes {
                if outcome.is_err() {
                    return;
                }
                let mut from = base;
                for &ancestor in open.around(node) {
                    out.push(Run::new(from, base + ancestor as usize));
                    from = base + ancestor as usize + 1;
                }
                out.push(Run::new(from, base + open.next));
                out.end_row();
                outcome = pace.step(context, open.stack.len(), out.weight());
            }
        });
        outcome.map(|()| out.finish(None))
    }

    fn siblings(&self, guide: &Guide) -> Groups {
        let parents = self.bounds.unwrap_or_default();
        let parents_of = |nodes: &[Node]| {
            let mut found = ancestors_at(guide, parents, nodes, 1);
            for (parent, node) in found.iter_mut().zip(nodes) {
                if !guide.kind(node.path).is_child() {
                    *parent = NONE;
                }
            }
            found
        };
        let theirs = parents_of(self.others);
        let (starts, order) = arrange(&theirs, parents.len());
        let following = self.relation == Relation::FollowingSibling;
        let are_same = std::ptr::eq(self.nodes, self.others);
        if are_same && order.is_none() {
            // Each node is at its own place in its family.
            let run = |(&parent, place): (&u32, u32)| match parent as usize {
                _ if parent == NONE => Run::default(),
                parent if following => Run { from: place + 1, to: starts[parent + 1] },
                parent => Run { from: starts[parent], to: place },
            };
            return theirs.iter().zip(0..).map(run).collect();
        }
        let mine = if are_same { theirs } else { parents_of(self.nodes) };
        let start_at = |place: u32| {
            self.others[order.as_ref().map_or(place, |order| order[place as usize]) as usize].start
        };
        // Each family's cursor only moves forward, since the nodes are in order.
        let mut cursors = starts.clone();
        let run = |(node, parent): (&Node, u32)| {
            if parent == NONE {
                return Run::default();
            }
            let (from, to) = (starts[parent as usize], starts[parent as usize + 1]);
            let cursor = &mut cursors[parent as usize];
            while *cursor < to && start_at(*cursor) < node.start + u64::from(following) {
                *cursor += 1;
            }
            if following { Run { from: *cursor, to } } else { Run { from, to: *cursor } }
        };
        let runs = self.nodes.iter().zip(mine).map(run).collect();
        Groups { runs, row_ends: None, order }
    }

    /// Visits all the nodes in order, in slices, each with the others in the same document and
    /// the index of the first of those.
    fn for_each_document(&self, mut visit: impl FnMut(&[Node], usize, &[Node])) {
        let Some(documents) = self.bounds else { return visit(self.nodes, 0, self.others) };
        let (mut done, mut next) = (0, 0);
        for document in documents {
            let from = gallop(self.nodes, done, |node| node.start < document.start);
            visit(&self.nodes[done..from], 0, &[]);
            done = gallop(self.nodes, from, |node| node.start < document.end);
            let first = gallop(self.others, next, |other| other.start < document.start);
            next = gallop(self.others, first, |other| other.start < document.end);
            visit(&self.nodes[from..done], first, &self.others[first..next]);
        }
        visit(&self.nodes[done..], 0, &[]);
    }
}

/// The upper nodes that are open at each of a series of nodes in document order.
pub(crate) struct Open<'a> {
    uppers: &'a [Node],
    /// The first upper node that starts after the last node asked about.
    next: usize,
    stack: Vec<u32>,
}

impl<'a> Open<'a> {
    pub fn new(uppers: &'a [Node]) -> Self {
        Self { uppers, next: 0, stack: Vec::new() }
    }

    /// The upper nodes that cover the node or are it, outermost first.
    #[inline]
    pub fn around(&mut self, node: &Node) -> &[u32] {
        while self.stack.last().is_some_and(|&top| self.uppers[top as usize].end <= node.start) {
            self.stack.pop();
        }
        while let Some(upper) = self.uppers.get(self.next).filter(|upper| upper.start <= node.start)
        {
            if upper.end > node.start {
                self.stack.push(self.next as u32);
            }
            self.next += 1;
        }
        &self.stack
    }
}

/// For each lower node, the index of the upper node that is so many levels above it, or `NONE`.
fn ancestors_at(guide: &Guide, uppers: &[Node], lowers: &[Node], levels: u32) -> Vec<u32> {
    // Nodes at one depth never nest, so the only candidate is the last to start there.
    let mut latest = Vec::<u32>::new();
    let (mut found, mut next) = (Vec::with_capacity(lowers.len()), 0);
    for lower in lowers {
        while let Some(upper) = uppers.get(next).filter(|upper| upper.start <= lower.start) {
            let depth = guide.depth(upper.path) as usize;
            if depth >= latest.len() {
                latest.resize(depth + 1, NONE);
            }
            (latest[depth], next) = (next as u32, next + 1);
        }
        let wanted = guide.depth(lower.path).wrapping_sub(levels) as usize;
        let candidate = latest.get(wanted).copied().unwrap_or(NONE);
        let covers = uppers.get(candidate as usize).is_some_and(|upper| lower.start < upper.end);
        found.push(if covers { candidate } else { NONE });
    }
    found
}

/// Sorts items by their parents, leaving out those with none. Gives each parent's first place,
/// and one more for the end, and the item at each place unless that is the place itself.
fn arrange(parents: &[u32], parent_count: usize) -> (Vec<u32>, Option<Arc<[u32]>>) {
    let mut starts = vec![0; parent_count + 1];
    if parents.is_sorted() {
        // Plain stores, where counting would make each item wait for the one before.
        for (&parent, end) in parents.iter().zip(1..).take_while(|(parent, _)| **parent != NONE) {
            starts[parent as usize + 1] = end;
        }
        (0..parent_count)
            .for_each(|index| starts[index + 1] = starts[index + 1].max(starts[index]));
        return (starts, None);
    }
    for &parent in parents.iter().filter(|&&parent| parent != NONE) {
        starts[parent as usize + 1] += 1;
    }
    (0..parent_count).for_each(|index| starts[index + 1] += starts[index]);
    let (mut next, mut order) = (starts.clone(), vec![0; starts[parent_count] as usize]);
    for (&parent, item) in parents.iter().zip(0..).filter(|(parent, _)| **parent != NONE) {
        order[next[parent as usize] as usize] = item;
        next[parent as usize] += 1;
    }
    (starts, Some(order.into()))
}
