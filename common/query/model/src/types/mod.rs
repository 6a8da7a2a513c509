//! Sequence types, and the test of a value against one.

mod notation;
mod subtype;

use serde::{Deserialize, Serialize};

use crate::{
    Atomic, AtomicType, Error, Item, Node, NodeKind, NodeTest, QName, Result, Sequence, Signature,
    namespace,
};

#[derive(Debug, Clone, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum SequenceType {
    Empty,
    Of(ItemType, Occurrence),
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Occurrence {
    One,
    /// `?`
    Optional,
    /// `*`
    Any,
    /// `+`
    Many,
}

/// A map, array or function test with no detail is the one with `*`.
#[derive(Debug, Clone, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum ItemType {
    Item,
    Atomic(AtomicType),
    Node(KindTest),
    Map(Option<Box<(AtomicType, SequenceType)>>),
    Array(Option<Box<SequenceType>>),
    Function(Option<Box<Signature>>),
}

/// The default is `node()`.
#[derive(Debug, Clone, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct KindTest {
    pub test: NodeTest,
    pub type_name: Option<QName>,
    pub is_nillable: bool,
    pub document_element: Option<Box<KindTest>>,
}

impl Occurrence {
    #[inline]
    pub fn allows_empty(self) -> bool {
        matches!(self, Self::Optional | Self::Any)
    }

    #[inline]
    pub fn allows_many(self) -> bool {
        matches!(self, Self::Any | Self::Many)
    }

    #[inline]
    pub fn allows(self, count: usize) -> bool {
        count == 1 || if count == 0 { self.allows_empty() } else { self.allows_many() }
    }
}

impl SequenceType {
    /// `item()*`
    pub const ANY: Self = Self::Of(ItemType::Item, Occurrence::Any);

    #[inline]
    pub fn is_any(&self) -> bool {
        matches!(self, Self::Of(ItemType::Item, Occurrence::Any))
    }

    #[inline]
    pub fn allows_empty(&self) -> bool {
        match self {
            Self::Empty => true,
            Self::Of(_, occurrence) => occurrence.allows_empty(),
        }
    }

    #[inline]
    pub fn matches(&self, value: &Sequence) -> Result<bool> {
        match self {
            Self::Empty => Ok(value.is_empty()),
            Self::Of(_, occurrence) if !occurrence.allows(value.len()) => Ok(false),
            Self::Of(ItemType::Item, _) => Ok(true),
            Self::Of(wanted, _) => match value.as_range() {
                Some((first, _)) => wanted.matches(&first.into()),
                None => value.all(|item| wanted.matches(item)),
            },
        }
    }

    fn matches_all<'a>(&self, values: impl Iterator<Item = &'a Sequence>) -> Result<bool> {
        if self.is_any() {
            return Ok(true);
        }
        for value in values {
            crate::memory::tick()?;
            if !self.matches(value)? {
                return Ok(false);
            }
        }
        Ok(true)
    }
}

impl ItemType {
    #[inline]
    pub fn matches(&self, item: &Item) -> Result<bool> {
        match (self, item) {
            (Self::Item, _) => Ok(true),
            (Self::Atomic(wanted), Item::Atomic(value)) => Ok(value.kind().derives_from(*wanted)),
            (Self::Node(test), Item::Node(node)) => test.matches(node),
            (_, Item::Atomic(_) | Item::Node(_)) => Ok(false),
            _ => self.matches_function(item),
        }
    }

    fn matches_function(&self, item: &Item) -> Result<bool> {
        Ok(match (self, item) {
            (Self::Function(None), _)
            | (Self::Map(None), Item::Map(_))
            | (Self::Array(None), Item::Array(_)) => true,
            (Self::Map(Some(entry)), Item::Map(map)) => {
                map.iter().all(|(key, _)| key.kind().derives_from(entry.0))
                    && entry.1.matches_all(map.iter().map(|(_, value)| value))?
            }
            (Self::Array(Some(member)), Item::Array(array)) => member.matches_all(array.iter())?,
            (Self::Function(Some(wanted)), Item::Function(function)) => {
                function.signature().is_subtype_of(wanted)
            }
            (Self::Function(Some(wanted)), Item::Map(map)) => {
                wanted.takes_one(AtomicType::AnyAtomic)
                    && wanted.result.allows_empty()
                    && wanted.result.matches_all(map.iter().map(|(_, value)| value))?
            }
            (Self::Function(Some(wanted)), Item::Array(array)) => {
                wanted.takes_one(AtomicType::Integer) && wanted.result.matches_all(array.iter())?
            }
            _ => false,
        })
    }
}

impl KindTest {
    /// A test of the kind alone, such as `element()`.
    pub fn of(kind: NodeKind) -> Self {
        NodeTest { kind: Some(kind), ..NodeTest::default() }.into()
    }

    #[inline]
    pub fn matches(&self, node: &Node) -> Result<bool> {
        if !node.matches(&self.test) {
            return Ok(false);
        }
        if self.type_name.as_ref().is_some_and(|wanted| !has_type(node, wanted)) {
            return Ok(false);
        }
        self.document_element.as_ref().map_or(Ok(true), |test| test.matches_content(node))
    }

    /// Whether a document has just one element, which matches, and no text.
    fn matches_content(&self, document: &Node) -> Result<bool> {
        let mut children = document.children()?;
        children.retain(|child| matches!(child.kind(), NodeKind::Element | NodeKind::Text));
        if let [only] = &children[..] { self.matches(only) } else { Ok(false) }
    }
}

impl From<NodeTest> for KindTest {
    fn from(test: NodeTest) -> Self {
        Self { test, ..Self::default() }
    }
}

/// No node is validated, so an element has the type xs:untyped and an attribute xs:untypedAtomic.
fn has_type(node: &Node, wanted: &QName) -> bool {
    let own = if node.kind() == NodeKind::Element { "untyped" } else { "untypedAtomic" };
    wanted.uri() == namespace::XS && subtype::derives_from(own, wanted.local())
}

/// Converts one value of a function's argument: an untyped value is cast, a number or a URI is
/// promoted, and any other value must have the type.
#[inline]
pub fn promote(value: Atomic, to: AtomicType) -> Result<Atomic> {
    match (value, to) {
        (value, AtomicType::AnyAtomic) => Ok(value),
        (Atomic::Untyped(text) | Atomic::AnyUri(text), AtomicType::String) => {
            Ok(Atomic::String(text, to))
        }
        (value, _) if value.kind() == to => Ok(value),
        (value, _) => promote_slowly(value, to),
    }
}

fn promote_slowly(value: Atomic, to: AtomicType) -> Result<Atomic> {
    use AtomicType::{Decimal, Double, Float, Notation, Numeric, QName, Untyped};
    match (value.kind(), to) {
        (from, _) if from.derives_from(to) => Ok(value),
        (Untyped, QName | Notation) => {
            Err(Error::new("XPTY0117", format!("an untyped value is not converted to {to}")))
        }
        (Untyped, Numeric) => value.cast(Double, &[]),
        (Untyped, _) | (Float, Double) => value.cast(to, &[]),
        (from, Float | Double) if from.derives_from(Decimal) => value.cast(to, &[]),
        (from, _) => Err(Error::new("XPTY0004", format!("expected {to}, and got {from}"))),
    }
}
