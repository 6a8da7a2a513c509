//! Nodes. Stored and constructed trees share one interface, [`Tree`].

use std::{any::Any, rc::Rc};

use serde::{Deserialize, Serialize};

use crate::{NodeTest, Path, QName, Result, Text};

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum NodeKind {
    Document,
    Element,
    Attribute,
    Text,
    Comment,
    Instruction,
    Namespace,
}

/// Whether a producer of items should go on.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[must_use]
pub enum Flow {
    Continue,
    Stop,
}

/// A node within its tree. `order` alone identifies it, and grows in document order. The other
/// fields are the tree's own, to find the node quickly.
#[derive(Debug, Clone, Copy, Default, Serialize, Deserialize)]
pub struct NodeId {
    pub order: u64,
    pub path: u32,
    pub row: u32,
}

/// Equal to another if it is the same node, and ordered by document order.
#[derive(Clone)]
pub struct Node {
    tree: TreeRef,
    id: NodeId,
}

/// A shared tree with its rank, which orders the nodes of different trees and tells them apart.
/// A stored collection's rank is its number in the query. Constructed trees come after those.
#[derive(Clone)]
pub struct TreeRef(Rc<(u64, Box<dyn Tree>)>);

/// A prefix and its URI. The default namespace has an empty prefix.
pub type Binding = (Text, Text);

/// What a walk over a subtree reports, in document order.
#[derive(Debug)]
pub enum Event<'a> {
    /// For the first element of a walk `bindings` are all those in scope. For a later one they are
    /// those that differ from its parent's, where an empty URI unbinds a prefix.
    Start { name: &'a QName, bindings: &'a [Binding] },
    Attribute { name: &'a QName, value: &'a str, is_id: bool },
    End,
    Text(&'a str),
    Comment(&'a str),
    Instruction { target: &'a str, data: &'a str },
}

/// One constructed tree, or all the documents of a stored collection. A method fails only if
/// stored data cannot be read, or if a callback fails. A callback may use the tree again.
pub trait Tree: Any {
    fn kind(&self, node: NodeId) -> NodeKind;

    /// With its prefix. An instruction's name is its target, and a namespace node's its prefix.
    fn name(&self, node: NodeId) -> Result<Option<QName>>;

    fn matches(&self, node: NodeId, test: &NodeTest) -> bool;

    fn string_value(&self, node: NodeId) -> Result<Text>;

    fn parent(&self, node: NodeId) -> Result<Option<NodeId>>;

    fn root(&self, node: NodeId) -> Result<NodeId>;

    /// Visits each node that the path selects once: against document order for a step on a reverse
    /// axis, and otherwise in document order.
    fn select(
        &self,
        node: NodeId,
        path: &Path,
        visit: &mut dyn FnMut(NodeId) -> Result<Flow>,
    ) -> Result<Flow>;

    /// The number of nodes that `select` visits.
    fn count(&self, node: NodeId, path: &Path) -> Result<u64> {
        let mut count = 0;
        self.select(node, path, &mut |_| {
            count += 1;
            Ok(Flow::Continue)
        })
        .map(|_| count)
    }

    /// The namespaces in scope on an element, without `xml`.
    fn bindings(&self, node: NodeId) -> Result<Vec<Binding>>;

    /// Whether an attribute has the type ID.
    fn is_id(&self, node: NodeId) -> Result<bool>;

    /// Whether an attribute has the type IDREF or IDREFS.
    fn is_idrefs(&self, node: NodeId) -> Result<bool>;

    /// The URI of a document node, if it has one.
    fn document_uri(&self, node: NodeId) -> Result<Option<Text>>;

    /// The base URI of a root, before any `xml:base` applies.
    fn root_base_uri(&self, root: NodeId) -> Result<Option<Text>>;

    /// Reports the node and all inside it. A document node reports only its children.
    fn walk(&self, node: NodeId, visit: &mut dyn FnMut(Event<'_>) -> Result<()>) -> Result<()>;

    /// Writes an element or a document as the default serialisation would, in pieces, if the tree
    /// has it in that form. It says whether it did. This is the fast way to return stored nodes.
    fn write_xml(&self, _node: NodeId, _out: &mut dyn FnMut(&[u8]) -> Result<()>) -> Result<bool> {
        Ok(false)
    }
}

// CONTRACT (owner: trees). To write here: TreeRef::{new(impl Tree) (next constructed rank, from 1 << 32), with_rank(u64, impl Tree), rank(),
// node(NodeId) -> Node, downcast::<T>() -> Option<&T>}, Deref<Target = dyn Tree>; Node::{tree() -> &TreeRef, id()}, a method on Node for each of
// Tree's (giving Nodes for NodeIds), atomize() -> Result<Atomic>, base_uri() (with xml:base), children(), attributes(); Eq, Ord, Hash, Debug.
