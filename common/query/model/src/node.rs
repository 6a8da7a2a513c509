//! A node as a value: a place in a tree, with the accessors of the data model.

use std::{
    cmp::Ordering,
    fmt,
    hash::{Hash, Hasher},
    sync::LazyLock,
};

use crate::{
    Atomic, AtomicType, Axis, Binding, Event, Flow, NodeId, NodeKind, NodeTest, Path, QName,
    Result, Text, TreeRef, namespace, resolve_uri,
};

/// Equal to another if it is the same node, and ordered by document order.
#[derive(Clone)]
pub struct Node {
    tree: TreeRef,
    id: NodeId,
}

static CHILDREN: LazyLock<Path> = LazyLock::new(|| Path::step(Axis::Child, NodeTest::default()));
static ATTRIBUTES: LazyLock<Path> =
    LazyLock::new(|| Path::step(Axis::Attribute, NodeTest::default()));

impl Node {
    #[inline]
    pub(crate) fn new(tree: TreeRef, id: NodeId) -> Self {
        Self { tree, id }
    }

    #[inline]
    pub fn tree(&self) -> &TreeRef {
        &self.tree
    }

    #[inline]
    pub fn id(&self) -> NodeId {
        self.id
    }

    /// Identifies the node within a query, and sorts in document order.
    #[inline]
    pub fn key(&self) -> (u64, u64) {
        (self.tree.rank(), self.id.order)
    }

    #[inline]
    pub fn kind(&self) -> NodeKind {
        self.tree.kind(self.id)
    }

    #[inline]
    pub fn name(&self) -> Result<Option<QName>> {
        self.tree.name(self.id)
    }

    #[inline]
    pub fn matches(&self, test: &NodeTest) -> bool {
        self.tree.matches(self.id, test)
    }

    #[inline]
    pub fn string_value(&self) -> Result<Text> {
        self.tree.string_value(self.id)
    }

    /// The typed value. No node is validated, so it is untyped or a string.
    #[inline]
    pub fn atomize(&self) -> Result<Atomic> {
        let text = self.string_value()?;
        Ok(match self.kind() {
            NodeKind::Comment | NodeKind::Instruction | NodeKind::Namespace => {
                Atomic::String(text, AtomicType::String)
            }
            _ => Atomic::Untyped(text),
        })
    }

    pub fn parent(&self) -> Result<Option<Node>> {
        Ok(self.tree.parent(self.id)?.map(|id| self.tree.node(id)))
    }

    pub fn root(&self) -> Result<Node> {
        Ok(self.tree.node(self.tree.root(self.id)?))
    }

    /// See [`crate::Tree::select`].
    #[inline]
    pub fn select(&self, path: &Path, visit: &mut dyn FnMut(Node) -> Result<Flow>) -> Result<Flow> {
        self.tree.select(self.id, path, &mut |id| visit(self.tree.node(id)))
    }

    #[inline]
    pub fn count(&self, path: &Path) -> Result<u64> {
        self.tree.count(self.id, path)
    }

    /// All that the path selects, in the order of its axis.
    pub fn selected(&self, path: &Path) -> Result<Vec<Node>> {
        let mut nodes = Vec::new();
        let mut charge = crate::memory::Charge::default();
        let _ = self.select(path, &mut |node| {
            charge.grow(size_of::<Node>())?;
            nodes.push(node);
            Ok(Flow::Continue)
        })?;
        Ok(nodes)
    }

    pub fn children(&self) -> Result<Vec<Node>> {
        self.selected(&CHILDREN)
    }

    pub fn has_children(&self) -> Result<bool> {
        Ok(self.tree.select(self.id, &CHILDREN, &mut |_| Ok(Flow::Stop))? == Flow::Stop)
    }

    pub fn attributes(&self) -> Result<Vec<Node>> {
        self.selected(&ATTRIBUTES)
    }

    /// The value of the attribute with this name.
    pub fn attribute(&self, uri: &str, local: &str) -> Result<Option<Text>> {
        let test = NodeTest { kind: None, uri: Some(uri.into()), local: Some(local.into()) };
        let mut value = None;
        let _ = self.tree.select(self.id, &ATTRIBUTES, &mut |id| {
            if !self.tree.matches(id, &test) {
                return Ok(Flow::Continue);
            }
            value = Some(self.tree.string_value(id)?);
            Ok(Flow::Stop)
        })?;
        Ok(value)
    }

    /// The namespaces in scope on an element, without `xml`.
    pub fn bindings(&self) -> Result<Vec<Binding>> {
        self.tree.bindings(self.id)
    }

    pub fn is_id(&self) -> Result<bool> {
        self.tree.is_id(self.id)
    }

    pub fn doctype(&self) -> Result<Option<Text>> {
        self.tree.doctype(self.id)
    }

    pub fn document_uri(&self) -> Result<Option<Text>> {
        self.tree.document_uri(self.id)
    }

    /// The root's base URI, with each `xml:base` on the way down resolved against it.
    pub fn base_uri(&self) -> Result<Option<Text>> {
        let mut references = Vec::new();
        let mut node = self.clone();
        loop {
            if node.kind() == NodeKind::Element {
                references.extend(node.attribute(namespace::XML, "base")?);
            }
            let Some(parent) = node.parent()? else { break };
            node = parent;
        }
        let mut base = match node.kind() {
            NodeKind::Document | NodeKind::Element => node.tree.root_base_uri(node.id)?,
            _ => None,
        };
        for reference in references.into_iter().rev() {
            let resolved = match base {
                Some(base) if reference.is_empty() => Some(base),
                Some(base) => resolve_uri(&reference, &base).ok(),
                None => None,
            };
            base = resolved.or(Some(reference));
        }
        Ok(base)
    }

    /// See [`crate::Tree::walk`].
    pub fn walk(&self, visit: &mut dyn FnMut(Event<'_>) -> Result<()>) -> Result<()> {
        self.tree.walk(self.id, visit)
    }

    /// See [`crate::Tree::write_xml`].
    #[inline]
    pub fn write_xml(&self, out: &mut dyn FnMut(&[u8]) -> Result<()>) -> Result<bool> {
        self.tree.write_xml(self.id, out)
    }
}

impl NodeKind {
    /// The name of its kind test, such as `document-node`.
    pub fn name(self) -> &'static str {
        match self {
            Self::Document => "document-node",
            Self::Element => "element",
            Self::Attribute => "attribute",
            Self::Text => "text",
            Self::Comment => "comment",
            Self::Instruction => "processing-instruction",
            Self::Namespace => "namespace-node",
        }
    }
}

impl PartialEq for Node {
    #[inline]
    fn eq(&self, other: &Self) -> bool {
        self.key() == other.key()
    }
}

impl Eq for Node {}

impl PartialOrd for Node {
    #[inline]
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl Ord for Node {
    #[inline]
    fn cmp(&self, other: &Self) -> Ordering {
        self.key().cmp(&other.key())
    }
}

impl Hash for Node {
    #[inline]
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.key().hash(state);
    }
}

impl fmt::Debug for Node {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{}{:?}", self.kind().name(), self.key())
    }
}
