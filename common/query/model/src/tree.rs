//! The one interface that stored and constructed trees share.

use std::{any::Any, cell::Cell, ops::Deref, rc::Rc};

use serde::{Deserialize, Serialize};

use crate::{Node, NodeTest, Path, QName, Result, Text};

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
    Start {
        name: &'a QName,
        bindings: &'a [Binding],
    },
    Attribute {
        name: &'a QName,
        value: &'a str,
        is_id: bool,
    },
    End,
    Text(&'a str),
    Comment(&'a str),
    Instruction {
        target: &'a str,
        data: &'a str,
    },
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

    /// The DOCTYPE declaration of a document node, as it was written.
    fn doctype(&self, node: NodeId) -> Result<Option<Text>>;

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

thread_local! {
    static NEXT_RANK: Cell<u64> = const { Cell::new(TreeRef::FIRST_CONSTRUCTED) };
}

impl TreeRef {
    /// Lower ranks are those of stored collections.
    pub const FIRST_CONSTRUCTED: u64 = 1 << 32;

    /// A constructed tree, which comes after all that this thread made before.
    #[inline]
    pub fn new(tree: impl Tree) -> Self {
        Self::with_rank(Self::next_rank(), tree)
    }

    #[inline]
    pub fn with_rank(rank: u64, tree: impl Tree) -> Self {
        Self(Rc::new((rank, Box::new(tree))))
    }

    #[inline]
    pub(crate) fn next_rank() -> u64 {
        NEXT_RANK.replace(NEXT_RANK.get() + 1)
    }

    #[inline]
    pub fn rank(&self) -> u64 {
        self.0.0
    }

    #[inline]
    pub fn is_stored(&self) -> bool {
        self.rank() < Self::FIRST_CONSTRUCTED
    }

    /// Whether anything else refers to the tree.
    #[inline]
    pub fn is_shared(&self) -> bool {
        Rc::strong_count(&self.0) > 1
    }

    #[inline]
    pub fn node(&self, id: NodeId) -> Node {
        Node::new(self.clone(), id)
    }

    #[inline]
    pub fn downcast<T: Tree>(&self) -> Option<&T> {
        (&*self.0.1 as &dyn Any).downcast_ref()
    }
}

impl Deref for TreeRef {
    type Target = dyn Tree;

    #[inline]
    fn deref(&self) -> &dyn Tree {
        &*self.0.1
    }
}
