//! Types and node tests, as they are written.

use kakera_model::{NodeKind, Occurrence, Text};

use super::Name;

#[derive(Debug, Clone)]
pub enum SequenceType {
    Empty,
    Of(ItemType, Occurrence),
}

#[derive(Debug, Clone)]
pub enum ItemType {
    Item,
    Atomic(Name),
    Node(KindTest),
    Map(Option<Box<(Name, SequenceType)>>),
    Array(Option<Box<SequenceType>>),
    /// The annotations, and the types of the parameters and the result.
    Function(Vec<Name>, Option<Box<(Vec<SequenceType>, SequenceType)>>),
}

/// The target of a cast.
#[derive(Debug, Clone)]
pub struct SingleType {
    pub name: Name,
    pub allows_empty: bool,
}

#[derive(Debug, Clone)]
pub enum NodeTest {
    Name(NameTest),
    Kind(KindTest),
}

#[derive(Debug, Clone)]
pub enum NameTest {
    Any,
    Exact(Name),
    /// `prefix:*` or `Q{uri}*`. The name has no local part.
    InNamespace(Name),
    /// `*:local`.
    WithLocal(Text),
}

#[derive(Debug, Clone)]
pub enum KindTest {
    Any,
    Plain(NodeKind),
    Document(Box<KindTest>),
    Instruction(Text),
    /// An element or an attribute.
    Named(Box<NamedTest>),
    /// `schema-element(name)` or `schema-attribute(name)`.
    Declared(Name),
}

#[derive(Debug, Clone)]
pub struct NamedTest {
    pub kind: NodeKind,
    pub name: Option<Name>,
    pub type_name: Option<Name>,
    pub is_nillable: bool,
}
