//! Steps, document order, and the operators on sets of nodes.

use std::{cmp::Reverse, collections::BinaryHeap};

use kakera_compile::ir::{Expr, Op, SetOperator};
use kakera_model::{
    Axis, Error, Flow, Item, Node, NodeKind, Path, Result, Sequence, Step,
    memory::{self, Charge},
};

use crate::{
    Evaluator, Frame, Sink,
    evaluator::{collected, proceed},
};

impl<'a> Evaluator<'a> {
    #[inline]
    pub(crate) fn select(
        &self,
        input: &'a Expr,
        path: &Path,
        frame: &Frame,
        sink: Sink<'_>,
    ) -> Result<Flow> {
        self.each_origin(input, frame, &mut |origin| select_from(origin, path, sink))
    }

    pub(crate) fn count_selected(
        &self,
        input: &'a Expr,
        path: &Path,
        frame: &Frame,
    ) -> Result<u64> {
        let mut count = 0;
        let _ = self.each_origin(input, frame, &mut |origin| {
            count += origin.tree().count(origin.id(), path)?;
            Ok(Flow::Continue)
        })?;
        Ok(count)
    }

    /// Visits the nodes that a step starts from. Nearly always that is one node in a variable.
    #[inline]
    fn each_origin(
        &self,
        input: &'a Expr,
        frame: &Frame,
        visit: &mut impl FnMut(&Node) -> Result<Flow>,
    ) -> Result<Flow> {
        if let Some(origin) = only_origin(input, frame) {
            return visit(&origin);
        }
        self.each(input, frame, &mut |item| visit(&context_node(item)?))
    }

    #[inline(never)]
    pub(crate) fn nodes(&self, input: &'a Expr, frame: &Frame, sink: Sink<'_>) -> Result<Flow> {
        self.each(input, frame, &mut |item| match item {
            Item::Node(_) => sink(item),
            other => Err(not_a_node("XPTY0019", "a step starts from nodes", &other)),
        })
    }

    #[inline(never)]
    pub(crate) fn roots(&self, input: &'a Expr, frame: &Frame) -> Result<Sequence> {
        let items = self.value(input, frame)?;
        let is_document =
            |item| matches!(item, Item::Node(node) if node.kind() == NodeKind::Document);
        if items.iter().all(is_document) {
            return Ok(items);
        }
        collected(|sink| {
            for item in items.iter() {
                let root = context_node(item)?.root()?;
                if root.kind() != NodeKind::Document {
                    return Err(Error::new("XPDY0050", "`/` needs a node that is in a document"));
                }
                proceed!(sink(root.into()));
            }
            Ok(Flow::Continue)
        })
    }

    /// Nodes wait until all are known. Other items pass straight through.
    #[inline(never)]
    pub(crate) fn document_order(
        &self,
        input: &'a Expr,
        frame: &Frame,
        sink: Sink<'_>,
    ) -> Result<Flow> {
        if let Op::Select(origin, path) = &input.op
            && !path.steps().iter().any(|step| step.axis.is_reverse())
            && let Some(origin) = only_origin(origin, frame)
        {
            return select_from(&origin, path, sink);
        }
        let mixed = || Error::new("XPTY0018", "the last step gives both nodes and other items");
        let mut nodes = NodeSet::default();
        let mut has_others = false;
        proceed!(self.each(input, frame, &mut |item| match item {
            Item::Node(_) if has_others => Err(mixed()),
            Item::Node(node) => nodes.insert(node).map(|()| Flow::Continue),
            _ if !nodes.nodes.is_empty() => Err(mixed()),
            other => {
                has_others = true;
                sink(other)
            }
        }));
        nodes.tidy();
        for node in nodes.nodes.drain(..) {
            memory::tick()?;
            proceed!(sink(node.into()));
        }
        Ok(Flow::Continue)
    }

    /// The input goes downward from origins that are in document order, so nothing that it finds
    /// from one origin on lies before that origin. Each origin waits until the next is known. Its
    /// nodes before that one then go straight on, and unless origins nest, that is all of them.
    #[inline(never)]
    pub(crate) fn merge_order(
        &self,
        input: &'a Expr,
        frame: &Frame,
        sink: Sink<'_>,
    ) -> Result<Flow> {
        match &input.op {
            Op::Select(origins, path) => self
                .merge_from(origins, frame, sink, &|origin, sink| select_from(&origin, path, sink)),
            Op::Map { input: origins, focus, body }
                if focus.position.is_none() && focus.size.is_none() =>
            {
                self.merge_from(origins, frame, sink, &|origin, sink| {
                    frame.bind(focus.item, origin);
                    self.each(body, frame, sink)
                })
            }
            _ => self.document_order(input, frame, sink),
        }
    }

    fn merge_from(
        &self,
        origins: &'a Expr,
        frame: &Frame,
        sink: Sink<'_>,
        descend: &dyn Fn(Node, Sink<'_>) -> Result<Flow>,
    ) -> Result<Flow> {
        let mut merge = Merge { sink, waiting: BinaryHeap::new(), charge: Charge::default() };
        let mut finish = |origin, next: Option<&Node>| {
            proceed!(descend(origin, &mut |item| merge.offer(context_node(item)?, next)));
            merge.release_before(next)
        };
        let mut previous = None;
        proceed!(self.each(origins, frame, &mut |item| {
            match previous.replace(context_node(item)?) {
                Some(origin) => finish(origin, previous.as_ref()),
                None => Ok(Flow::Continue),
            }
        }));
        previous.map_or(Ok(Flow::Continue), |origin| finish(origin, None))
    }

    #[inline(never)]
    pub(crate) fn combine(
        &self,
        operator: SetOperator,
        left: &'a Expr,
        right: &'a Expr,
        frame: &Frame,
    ) -> Result<Sequence> {
        let mut kept = NodeSet::default();
        self.add_operand(left, frame, &mut kept)?;
        if operator == SetOperator::Union {
            self.add_operand(right, frame, &mut kept)?;
            kept.tidy();
        } else {
            let mut others = NodeSet::default();
            self.add_operand(right, frame, &mut others)?;
            kept.tidy();
            others.tidy();
            let keeps_common = operator == SetOperator::Intersect;
            kept.nodes.retain(|node| others.nodes.binary_search(node).is_ok() == keeps_common);
        }
        Ok(kept.nodes.drain(..).map(Item::from).collect())
    }

    fn add_operand(&self, operand: &'a Expr, frame: &Frame, set: &mut NodeSet) -> Result<()> {
        let mut add = |item| match item {
            Item::Node(node) => set.insert(node).map(|()| Flow::Continue),
            other => Err(not_a_node("XPTY0004", "the operator takes nodes", &other)),
        };
        self.each(operand, frame, &mut add).map(drop)
    }
}

/// The input of a step, if it is a variable that holds one node.
#[inline]
fn only_origin(input: &Expr, frame: &Frame) -> Option<Node> {
    let unchecked = if let Op::Nodes(inner) = &input.op { inner } else { input };
    if let Op::Var(var) = unchecked.op { frame.node(var) } else { None }
}

#[inline]
fn select_from(origin: &Node, path: &Path, sink: Sink<'_>) -> Result<Flow> {
    let tree = origin.tree();
    if let [Step { axis: Axis::SelfNode, test }] = path.steps() {
        return if origin.matches(test) { sink(origin.clone().into()) } else { Ok(Flow::Continue) };
    }
    tree.select(origin.id(), path, &mut |id| {
        memory::tick()?;
        sink(tree.node(id).into())
    })
}

#[inline]
fn context_node(item: Item) -> Result<Node> {
    match item {
        Item::Node(node) => Ok(node),
        other => Err(not_a_node("XPTY0020", "a step starts from a node", &other)),
    }
}

#[cold]
fn not_a_node(code: &str, rule: &str, item: &Item) -> Error {
    Error::new(code, format_args!("{rule}, and got {}", item.type_name()))
}

/// Nodes on their way into document order. Those that arrive in order are never sorted.
#[derive(Default)]
struct NodeSet {
    nodes: Vec<Node>,
    is_untidy: bool,
    charge: Charge,
}

impl NodeSet {
    #[inline]
    fn insert(&mut self, node: Node) -> Result<()> {
        if self.nodes.len() == self.nodes.capacity() {
            self.make_room()?;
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
        const LEAST_TIDIED: usize = 1024;
        let capacity = self.nodes.capacity();
        if capacity >= LEAST_TIDIED {
            self.tidy();
        }
        if self.nodes.len() >= capacity / 2 {
            let more = capacity.max(8);
            self.charge.grow(more * size_of::<Node>())?;
            self.nodes.reserve_exact(capacity + more - self.nodes.len());
        }
        Ok(())
    }

    fn tidy(&mut self) {
        if std::mem::take(&mut self.is_untidy) {
            // The stable sort is the one that makes use of runs.
            self.nodes.sort();
            self.nodes.dedup();
        }
    }
}

/// Merges runs of nodes, each in document order.
struct Merge<'s> {
    sink: Sink<'s>,
    waiting: BinaryHeap<Reverse<Node>>,
    charge: Charge,
}

impl Merge<'_> {
    /// Takes the next node of a run. No later run has a node before `bound`.
    #[inline]
    fn offer(&mut self, node: Node, bound: Option<&Node>) -> Result<Flow> {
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

    fn release_before(&mut self, bound: Option<&Node>) -> Result<Flow> {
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
