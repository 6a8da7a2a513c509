//! New nodes. A [`Receiver`] takes what constructors give it. [`Content`] is the one receiver: it
//! applies the rules of content and namespaces, and hands well-formed markup to a [`Sink`], which
//! builds a tree or writes text.

mod arena;
mod axes;
mod content;
mod copy;
mod scope;
mod tree_sink;

use serde::{Deserialize, Serialize};

pub(crate) use self::arena::{Arena, Row};
pub use self::{
    content::Content,
    tree_sink::{TreeBuilder, TreeSink},
};
use crate::{Binding, Node, QName, Result, Text};

/// Takes a node part by part, and raises the errors of its constructors. What comes outside any
/// element or document is a node by itself.
pub trait Receiver {
    /// Inside another node, only the document's children count.
    fn start_document(&mut self) -> Result<()>;

    /// The element has these namespaces, those that its names need, and those of its parent.
    fn start_element(&mut self, name: &QName, bindings: &[Binding]) -> Result<()>;

    fn attribute(&mut self, name: &QName, value: &str) -> Result<()>;

    fn namespace(&mut self, prefix: &str, uri: &str) -> Result<()>;

    /// Adjacent text is joined.
    fn text(&mut self, text: &str) -> Result<()>;

    fn comment(&mut self, text: &str) -> Result<()>;

    fn instruction(&mut self, target: &str, data: &str) -> Result<()>;

    /// Ends the element or document that was started last.
    fn end(&mut self) -> Result<()>;

    fn copy(&mut self, node: &Node, mode: CopyMode) -> Result<()>;
}

/// What `declare copy-namespaces` says.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct CopyMode {
    /// A copy keeps the namespaces that its names do not use.
    pub preserve: bool,
    /// A copy has the namespaces of its new parent.
    pub inherit: bool,
}

impl Default for CopyMode {
    fn default() -> Self {
        Self { preserve: true, inherit: true }
    }
}

/// Takes well-formed markup, in which every prefix is declared. Text may come in several pieces,
/// and is empty only as a node by itself.
pub trait Sink {
    /// A document is never inside another node.
    fn start_document(&mut self) -> Result<()> {
        Ok(())
    }

    fn end_document(&mut self) -> Result<()> {
        Ok(())
    }

    fn start(&mut self, tag: Tag<'_>) -> Result<()>;

    fn end(&mut self) -> Result<()>;

    fn text(&mut self, text: &str) -> Result<()>;

    fn comment(&mut self, text: &str) -> Result<()>;

    fn instruction(&mut self, target: &str, data: &str) -> Result<()>;

    /// An attribute with no element.
    fn lone_attribute(&mut self, attribute: &Attribute) -> Result<()>;

    /// A namespace node with no element.
    fn lone_namespace(&mut self, prefix: &str, uri: &str) -> Result<()>;

    /// Takes an element or a document's children whole, if it has a fast way, and says whether it
    /// did. It is asked only where no namespace is in scope.
    fn copy(&mut self, _node: &Node) -> Result<bool> {
        Ok(false)
    }

    /// Follows each node that is inside no other.
    fn end_item(&mut self) -> Result<()> {
        Ok(())
    }
}

/// A start tag.
#[derive(Debug, Clone, Copy)]
pub struct Tag<'a> {
    pub name: &'a QName,
    /// The bindings that differ from the parent's. An empty URI unbinds a prefix.
    pub declared: &'a [Binding],
    pub attributes: &'a [Attribute],
}

#[derive(Debug, Clone)]
pub struct Attribute {
    pub name: QName,
    pub value: Text,
    pub kind: AttributeType,
    /// Its prefix was declared for its sake, so the declaration is written beside it.
    pub declares: bool,
}

/// What a DTD says of an attribute, as far as queries can tell.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub enum AttributeType {
    #[default]
    Plain,
    Id,
}
