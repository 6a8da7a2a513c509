//! Functions on where nodes are in their trees.

use foldhash::HashSet;
use kakera_model::{
    Axis, Item, Node, NodeKind, NodeTest, Path, QName, Result, Sequence, memory, namespace::FN,
};

use super::with_focus;
use crate::{Arguments, Builtin, Context};

pub const WITH_FOCUS: &[Builtin] = with_focus! {
    "fn:path", "node()?", "xs:string?", |_, args| {
        Ok(args.optional_node(0)?.map(path).transpose()?.into())
    };
    "fn:generate-id", "node()?", "xs:string", |_, args| {
        let key = args.optional_node(0)?.map(Node::key);
        Ok(key.map(|(tree, order)| format!("t{tree:x}n{order:x}")).unwrap_or_default().into())
    };
};

pub const FUNCTIONS: &[Builtin] = &[
    Builtin::new("fn:innermost", "(node()*) as node()*", innermost),
    Builtin::new("fn:outermost", "(node()*) as node()*", outermost),
];

fn path(node: &Node) -> Result<String> {
    let mut steps = Vec::new();
    let mut node = node.clone();
    while let Some(parent) = node.parent()? {
        steps.push(step(&node)?);
        node = parent;
    }
    steps.push(match node.kind() {
        NodeKind::Document if steps.is_empty() => "/".into(),
        NodeKind::Document => String::new(),
        _ => format!("Q{{{FN}}}root()"),
    });
    steps.reverse();
    Ok(steps.join("/"))
}

/// The step that selects a node from its parent.
fn step(node: &Node) -> Result<String> {
    let name = node.name()?;
    let uri = name.as_ref().map_or("", QName::uri);
    let local = name.as_ref().map_or("", QName::local);
    let kind = node.kind();
    let text = match kind {
        NodeKind::Attribute if uri.is_empty() => return Ok(format!("@{local}")),
        NodeKind::Attribute => return Ok(format!("@Q{{{uri}}}{local}")),
        NodeKind::Element => format!("Q{{{uri}}}{local}"),
        _ => format!("{}({local})", kind.name()),
    };
    let test = NodeTest {
        kind: Some(kind),
        uri: (kind == NodeKind::Element).then(|| uri.into()),
        local: name.is_some().then(|| local.into()),
    };
    Ok(format!("{text}[{}]", node.count(&Path::step(Axis::PrecedingSibling, test))? + 1))
}

fn in_document_order(nodes: &Sequence) -> Result<Vec<Node>> {
    let mut nodes: Vec<_> = nodes.to_vec()?.iter().filter_map(Item::as_node).cloned().collect();
    nodes.sort_unstable();
    nodes.dedup();
    Ok(nodes)
}

/// Whether `outer`, which comes first in document order, is an ancestor of `inner`.
fn contains(outer: &Node, inner: &Node) -> Result<bool> {
    let mut next = inner.parent()?;
    while let Some(ancestor) = next.take_if(|ancestor| *ancestor > *outer) {
        memory::tick()?;
        next = ancestor.parent()?;
    }
    Ok(next.as_ref() == Some(outer))
}

fn innermost(_: &mut dyn Context, args: &[Sequence]) -> Result<Sequence> {
    let nodes = in_document_order(&args[0])?;
    let mut outer = HashSet::default();
    // A node that contains any of the others contains the one that follows it.
    for pair in nodes.windows(2) {
        if contains(&pair[0], &pair[1])? {
            outer.insert(pair[0].key());
        }
    }
    Ok(nodes.into_iter().filter(|node| !outer.contains(&node.key())).map(Item::Node).collect())
}

fn outermost(_: &mut dyn Context, args: &[Sequence]) -> Result<Sequence> {
    let mut kept: Vec<Node> = Vec::new();
    for node in in_document_order(&args[0])? {
        if !kept.last().map_or(Ok(false), |last| contains(last, &node))? {
            kept.push(node);
        }
    }
    Ok(kept.into_iter().map(Item::Node).collect())
}
