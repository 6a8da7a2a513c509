//! Types, as a query declares them.

use kakera_guide::Kind;

use super::Item;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Atomic {
    Any,
    Numeric,
    Untyped,
    String,
    Boolean,
    Integer,
    Decimal,
    Double,
    Name,
}

const NAMES: [(Atomic, &str); 9] = [
    (Atomic::Any, "anyAtomicType"),
    (Atomic::Numeric, "numeric"),
    (Atomic::Untyped, "untypedAtomic"),
    (Atomic::String, "string"),
    (Atomic::Boolean, "boolean"),
    (Atomic::Integer, "integer"),
    (Atomic::Decimal, "decimal"),
    (Atomic::Double, "double"),
    (Atomic::Name, "QName"),
];

/// What is absent matches anything.
#[derive(Debug, Clone, Default)]
pub struct KindTest {
    pub kind: Option<Kind>,
    pub uri: Option<String>,
    pub local: Option<String>,
}

#[derive(Debug, Clone)]
pub enum ItemType {
    Any,
    Atomic(Atomic),
    Node(KindTest),
}

#[derive(Debug, Clone)]
pub struct SequenceType {
    pub item: ItemType,
    pub lengths: std::ops::RangeInclusive<usize>,
    /// As it was written.
    pub text: String,
}

impl Atomic {
    pub fn named(local: &str) -> Option<Self> {
        NAMES.iter().find(|(_, name)| *name == local).map(|(atomic, _)| *atomic)
    }

    /// `None` for a node.
    pub fn of(item: &Item) -> Option<Self> {
        Some(match item {
            Item::Stored(_) | Item::Built(_) => return None,
            Item::String(_) => Self::String,
            Item::Untyped(_) => Self::Untyped,
            Item::Boolean(_) => Self::Boolean,
            Item::Integer(_) => Self::Integer,
            Item::Decimal(_) => Self::Decimal,
            Item::Double(_) => Self::Double,
            Item::Name(_) => Self::Name,
        })
    }

    pub fn includes(self, item: &Item) -> bool {
        match (self, Self::of(item)) {
            (Self::Any, own) => own.is_some(),
            (Self::Numeric, _) => item.is_number(),
            (Self::Decimal, Some(Self::Integer)) => true,
            (_, own) => own == Some(self),
        }
    }
}

impl std::fmt::Display for Atomic {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(out, "xs:{}", NAMES[*self as usize].1)
    }
}

impl Item {
    pub fn type_name(&self) -> String {
        Atomic::of(self).map_or("a node".to_owned(), |atomic| atomic.to_string())
    }
}
