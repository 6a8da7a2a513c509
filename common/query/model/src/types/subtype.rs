//! Whether every value of one type has another type too.

use super::{ItemType, KindTest, Occurrence, SequenceType};
use crate::{AtomicType, QName, Signature, namespace};

impl SequenceType {
    pub fn is_subtype_of(&self, other: &Self) -> bool {
        const ERROR: ItemType = ItemType::Atomic(AtomicType::Error);
        match (self, other) {
            // No value has the type xs:error.
            (Self::Of(item, count), _) if *item == ERROR => {
                !count.allows_empty() || other.allows_empty()
            }
            (Self::Empty, _) => other.allows_empty(),
            (Self::Of(..), Self::Empty) => false,
            (Self::Of(item, count), Self::Of(other_item, other_count)) => {
                (!count.allows_empty() || other_count.allows_empty())
                    && (!count.allows_many() || other_count.allows_many())
                    && item.is_subtype_of(other_item)
            }
        }
    }
}

impl ItemType {
    pub fn is_subtype_of(&self, other: &Self) -> bool {
        let any = &SequenceType::ANY;
        match (self, other) {
            (_, Self::Item)
            | (Self::Atomic(AtomicType::Error), _)
            | (Self::Map(_), Self::Map(None))
            | (Self::Array(_), Self::Array(None))
            | (Self::Map(_) | Self::Array(_) | Self::Function(_), Self::Function(None)) => true,
            (Self::Atomic(own), Self::Atomic(other)) => own.derives_from(*other),
            (Self::Node(own), Self::Node(other)) => own.is_subtype_of(other),
            (Self::Map(own), Self::Map(Some(other))) => {
                let (key, value) =
                    own.as_ref().map_or((AtomicType::AnyAtomic, any), |it| (it.0, &it.1));
                key.derives_from(other.0) && value.is_subtype_of(&other.1)
            }
            (Self::Array(own), Self::Array(Some(other))) => {
                own.as_deref().unwrap_or(any).is_subtype_of(other)
            }
            (Self::Function(Some(own)), Self::Function(Some(other))) => own.is_subtype_of(other),
            (Self::Map(own), Self::Function(Some(other))) => {
                other.takes_one(AtomicType::AnyAtomic)
                    && other.result.allows_empty()
                    && own.as_ref().map_or(any, |it| &it.1).is_subtype_of(&other.result)
            }
            (Self::Array(own), Self::Function(Some(other))) => {
                other.takes_one(AtomicType::Integer)
                    && own.as_deref().unwrap_or(any).is_subtype_of(&other.result)
            }
            _ => false,
        }
    }
}

impl Signature {
    pub fn is_subtype_of(&self, other: &Self) -> bool {
        let mut pairs = other.parameters.iter().zip(&self.parameters);
        self.parameters.len() == other.parameters.len()
            && self.result.is_subtype_of(&other.result)
            && pairs.all(|(given, taken)| given.is_subtype_of(taken))
    }

    /// Whether its only argument is always one value of this type.
    pub(super) fn takes_one(&self, kind: AtomicType) -> bool {
        let wanted = SequenceType::Of(ItemType::Atomic(kind), Occurrence::One);
        matches!(&self.parameters[..], [only] if only.is_subtype_of(&wanted))
    }
}

impl KindTest {
    pub fn is_subtype_of(&self, other: &Self) -> bool {
        let (own_test, other_test) = (&self.test, &other.test);
        let has_content = match (&self.document_element, &other.document_element) {
            (Some(own), Some(other)) => own.is_subtype_of(other),
            (_, other) => other.is_none(),
        };
        (other_test.kind.is_none() || own_test.kind == other_test.kind)
            && (other_test.uri.is_none() || own_test.uri == other_test.uri)
            && (other_test.local.is_none() || own_test.local == other_test.local)
            && other
                .type_name
                .as_ref()
                .is_none_or(|wanted| self.has_type(wanted, other.is_nillable))
            && has_content
    }

    fn has_type(&self, wanted: &QName, allows_nil: bool) -> bool {
        let is_element = self.test.kind == Some(crate::NodeKind::Element);
        let (own, is_nillable) = match &self.type_name {
            Some(own) => (own.local(), self.is_nillable),
            None => (if is_element { "anyType" } else { "anySimpleType" }, is_element),
        };
        wanted.uri() == namespace::XS
            && derives_from(own, wanted.local())
            && (allows_nil || !is_nillable)
    }
}

/// Derivation among the built-in schema types, by their local names.
pub(super) fn derives_from(own: &str, base: &str) -> bool {
    match (own, base) {
        _ if own == base => true,
        (_, "anyType") => true,
        ("anyType" | "untyped", _) | (_, "untyped") => false,
        (_, "anySimpleType") => true,
        _ => AtomicType::from_local_name(own)
            .zip(AtomicType::from_local_name(base))
            .is_some_and(|(own, base)| own.derives_from(base)),
    }
}
