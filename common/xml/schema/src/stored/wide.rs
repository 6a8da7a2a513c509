//! Checks the children of large elements from their columns alone, with no text read.

use std::sync::Arc;

use foldhash::HashMap;
use kakera_block::{Layout, Node};
use kakera_guide::{Kind, PathId};
use kakera_xml::ContentKind;
use kakera_xpath::{Axis, Expr, NodeTest, Start};

use crate::{
    Schema,
    checker::Checker,
    dtd::Type,
    queries::{step, steps_to},
    violation::Verdict,
};

/// The changed elements on one path that reach far past the rewritten segments.
pub struct WideParent {
    schema: Schema,
    layout: Arc<Layout>,
    /// In order, and never empty.
    pub parents: Vec<Node>,
    element: Type,
    children: HashMap<PathId, Type>,
}

impl WideParent {
    /// `None` if paths do not tell the types, as when a DTD has one local name with two prefixes.
    pub(super) fn new(schema: &Schema, layout: &Arc<Layout>, parents: &[Node]) -> Option<Self> {
        let (guide, path) = (layout.guide(), parents.first()?.path);
        let type_of = |path| {
            let label = guide.label(path);
            schema.dtd.only_candidate(label.uri, label.local)
        };
        let children = guide.children(path).filter(|&child| guide.kind(child) == Kind::Element);
        Some(Self {
            schema: schema.clone(),
            layout: layout.clone(),
            parents: parents.to_vec(),
            element: type_of(path)?,
            children: children
                .map(|child| Some((child, type_of(child)?)))
                .collect::<Option<_>>()?,
        })
    }

    /// Whether the DataGuide alone shows that the children are valid, as it does for `(a | b)*`.
    pub(super) fn is_settled(&self) -> bool {
        let declared = self.schema.dtd.get(self.element);
        let is_allowed = |&child: &Type| declared.children.iter().any(|&(named, _)| named == child);
        let has_child =
            self.layout.guide().stats(self.parents[0].path).count == 1 && !self.children.is_empty();
        let may_be_empty = || self.check(&[]).is_ok();
        declared.content == Some(ContentKind::Any)
            || (declared.any_order || self.children.is_empty())
                && self.children.values().all(is_allowed)
                && (has_child || may_be_empty())
    }

    /// Selects at least the parents' child elements.
    pub fn query(&self) -> Expr {
        let mut steps = steps_to(self.layout.guide(), self.parents[0].path);
        steps.push(step(Axis::Child, NodeTest::AnyName));
        Expr::Path(Start::Root, steps)
    }

    /// `nodes` is the answer to the query.
    pub fn check(&self, nodes: &[Node]) -> Verdict<Node> {
        let mut checker = Checker::new(self.schema.clone());
        for parent in &self.parents {
            checker.open(self.element, *parent);
            let from = nodes.partition_point(|node| node.start < parent.start);
            for node in nodes[from..].iter().take_while(|node| parent.covers(node)) {
                if let Some(&child) = self.children.get(&node.path) {
                    checker.child(child, *node)?;
                }
            }
            checker.end()?;
        }
        Ok(())
    }
}
