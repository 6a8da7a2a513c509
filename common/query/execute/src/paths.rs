//! Steps, document order, and the operators on sets of nodes.

use kakera_compile::ir::{Expr, Op, SetOperator};
use kakera_model::{Axis, Error, Flow, Item, Node, NodeKind, Path, Result, Sequence, Step, memory};

use crate::{
    Evaluator, Frame, Sink,
    evaluator::{collected, proceed},
    node_order::{Merge, NodeSet},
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
        let mut nodes = self.node_set();
        let mut has_others = false;
        proceed!(self.each(input, frame, &mut |item| match item {
            Item::Node(_) if has_others => Err(mixed()),
            Item::Node(node) => nodes.insert(node).map(|()| Flow::Continue),
            _ if !nodes.is_empty() => Err(mixed()),
            other => {
                has_others = true;
                sink(other)
            }
        }));
        nodes.finish(sink)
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
        let mut merge = Merge::new(sink);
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
        sink: Sink<'_>,
    ) -> Result<Flow> {
        let mut kept = self.node_set();
        self.add_operand(left, frame, &mut kept)?;
        if operator == SetOperator::Union {
            self.add_operand(right, frame, &mut kept)?;
            return kept.finish(sink);
        }
        let mut others = self.node_set();
        self.add_operand(right, frame, &mut others)?;
        let mut others = others.into_ordered()?;
        let mut other = others.next()?;
        kept.finish(&mut |item| {
            while other.is_some() && other.as_ref() < item.as_node() {
                other = others.next()?;
            }
            let is_common = other.as_ref() == item.as_node();
            if is_common == (operator == SetOperator::Intersect) {
                sink(item)
            } else {
                Ok(Flow::Continue)
            }
        })
    }

    #[inline]
    fn node_set(&self) -> NodeSet<'_> {
        NodeSet::new(self.environment.spill.as_ref())
    }

    fn add_operand(&self, operand: &'a Expr, frame: &Frame, set: &mut NodeSet<'_>) -> Result<()> {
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
