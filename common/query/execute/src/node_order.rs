//! Two ways to put nodes into document order: a sort, which spills, and a merge, which streams.

use std::{cmp::Reverse, collections::BinaryHeap, sync::Arc, vec};

use kakera_model::{
    Atomic, Flow, Integer, Item, Node, Result,
    memory::{self, Charge},
};

use crate::{
    Sink, SpillFolder,
    evaluator::proceed,
    spill::{KeyOrder, Row, Sorted, Sorter},
};

/// Nodes on their way into document order. Those that arrive in order are never sorted.
pub(crate) struct NodeSet<'f> {
    nodes: Vec<Node>,
    is_untidy: bool,
    charge: Charge,
    folder: Option<&'f Arc<SpillFolder>>,
    /// Takes all the nodes once the list has no room to grow.
    overflow: Option<Box<(Sorter, Row)>>,
}

/// The nodes of a set, each once.
pub(crate) enum Ordered {
    Listed { nodes: vec::IntoIter<Node>, _charge: Charge },
    Spilled { sorted: Box<Sorted>, row: Row, last: Option<Node> },
}

impl<'f> NodeSet<'f> {
    #[inline]
    pub fn new(folder: Option<&'f Arc<SpillFolder>>) -> Self {
        Self {
            nodes: Vec::new(),
            is_untidy: false,
            charge: Charge::default(),
            folder,
            overflow: None,
        }
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.nodes.is_empty() && self.overflow.is_none()
    }

    #[inline]
    pub fn insert(&mut self, node: Node) -> Result<()> {
        if self.nodes.len() == self.nodes.capacity() {
            self.make_room()?;
            if let Some(overflow) = &mut self.overflow {
                return push_node(overflow, node);
            }
        }
        match self.nodes.last() {
            Some(last) if *last == node => return Ok(()),
            Some(last) => self.is_untidy |= *last > node,
            None => {}
        }
        self.nodes.push(node);
        Ok(())
    }

    /// Drops the repeats before it grows, since a step such as `following::*` from many nodes
    /// finds the same ones again and again.
    fn make_room(&mut self) -> Result<()> {
        const LEAST_TIDIED: usize = 128;
        let capacity = self.nodes.capacity();
        if capacity >= LEAST_TIDIED {
            self.tidy();
            // The list would double, and sorting it takes half as much again.
            if self.folder.is_some() && memory::is_short(3 * size_of_val(&*self.nodes)) {
                return self.spill();
            }
        }
        if self.overflow.is_none() && self.nodes.len() >= capacity / 2 {
            let more = capacity.max(8);
            self.charge.grow(more * size_of::<Node>())?;
            self.nodes.reserve_exact(capacity + more - self.nodes.len());
        }
        Ok(())
    }

    #[cold]
    fn spill(&mut self) -> Result<()> {
        let sorter = Sorter::new(vec![KeyOrder::default(); 2], self.folder.cloned());
        let overflow = self.overflow.insert(Box::new((sorter, Row::default())));
        self.charge = Charge::default();
        std::mem::take(&mut self.nodes).into_iter().try_for_each(|node| push_node(overflow, node))
    }

    fn tidy(&mut self) {
        if std::mem::take(&mut self.is_untidy) {
            // The stable sort is the one that makes use of runs.
            self.nodes.sort();
            self.nodes.dedup();
        }
    }

    #[inline]
    pub fn into_ordered(mut self) -> Result<Ordered> {
        self.tidy();
        Ok(match self.overflow {
            Some(overflow) => Ordered::Spilled {
                sorted: Box::new(overflow.0.finish()?),
                row: Row::default(),
                last: None,
            },
            None => Ordered::Listed { nodes: self.nodes.into_iter(), _charge: self.charge },
        })
    }

    pub fn finish(self, sink: Sink<'_>) -> Result<Flow> {
        let mut nodes = self.into_ordered()?;
        while let Some(node) = nodes.next()? {
            proceed!(sink(node.into()));
        }
        Ok(Flow::Continue)
    }
}

fn push_node((sorter, row): &mut (Sorter, Row), node: Node) -> Result<()> {
    for (column, number) in <[u64; 2]>::from(node.key()).into_iter().enumerate() {
        let key = Atomic::from(Integer::from_i128(number.into()));
        sorter.admit(column, &key)?;
        row.keys.push(Some(key));
    }
    row.values.push(node.into());
    sorter.push(row)
}

impl Ordered {
    #[inline]
    pub fn next(&mut self) -> Result<Option<Node>> {
        match self {
            Self::Listed { nodes, .. } => memory::tick().map(|()| nodes.next()),
            Self::Spilled { sorted, row, last } => {
                while sorted.next(row)? {
                    if let Some(Item::Node(node)) = row.values.pop().and_then(|it| it.first())
                        && last.replace(node.clone()).is_none_or(|last| last != node)
                    {
                        return Ok(Some(node));
                    }
                }
                Ok(None)
            }
        }
    }
}

/// Merges runs of nodes, each in document order.
pub(crate) struct Merge<'s> {
    sink: Sink<'s>,
    waiting: BinaryHeap<Reverse<Node>>,
    charge: Charge,
}

impl<'s> Merge<'s> {
    pub fn new(sink: Sink<'s>) -> Self {
        Self { sink, waiting: BinaryHeap::new(), charge: Charge::default() }
    }

    /// Takes the next node of a run. No later run has a node before `bound`.
    #[inline]
    pub fn offer(&mut self, node: Node, bound: Option<&Node>) -> Result<Flow> {
        let is_final = bound.is_none_or(|bound| node < *bound);
        if is_final && self.waiting.is_empty() {
            return (self.sink)(node.into());
        }
        if self.waiting.len() == self.waiting.capacity() {
            self.charge.grow(self.waiting.len() * size_of::<Node>())?;
        }
        self.waiting.push(Reverse(node.clone()));
        if is_final { self.release_while(|first| *first <= node) } else { Ok(Flow::Continue) }
    }

    pub fn release_before(&mut self, bound: Option<&Node>) -> Result<Flow> {
        self.release_while(|first| bound.is_none_or(|bound| first < bound))
    }

    fn release_while(&mut self, is_due: impl Fn(&Node) -> bool) -> Result<Flow> {
        while self.waiting.peek().is_some_and(|first| is_due(&first.0))
            && let Some(Reverse(first)) = self.waiting.pop()
        {
            memory::tick()?;
            if self.waiting.peek().is_none_or(|next| next.0 != first) {
                proceed!((self.sink)(first.into()));
            }
        }
        Ok(Flow::Continue)
    }
}
