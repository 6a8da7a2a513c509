//! Finds large containers, the usual targets of inserts, with no call to a node. The layout knows
//! every node that spans segments, and the guide says whether a path has any others.

use kakera_block::{Layout, Node};
use kakera_guide::{PathSet, ROOT};
use kakera_xpath::{Axis, Expr, Start};

/// What `target` selects in all the documents, if the layout alone can tell.
pub(super) fn select(layout: &Layout, target: &Expr) -> Option<Vec<Node>> {
    let Expr::Path(Start::Root | Start::Context, steps) = target else { return None };
    let (guide, mut paths) = (layout.guide(), PathSet::one(ROOT));
    for step in steps {
        if step.axis != Axis::Child || !step.predicates.is_empty() {
            return None;
        }
        paths = guide.step(&paths, step.axis, &step.test);
    }
    let count =
        Some(guide.count(&paths)).filter(|&count| count <= layout.spanning().len() as u64)?;
    let nodes: Vec<_> = layout.spanning().filter(|node| paths.has(node.path)).collect();
    (nodes.len() as u64 == count).then_some(nodes)
}
