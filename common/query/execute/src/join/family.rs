//! Decides whether an index can stand in for a general comparison with each of its keys, and what
//! must be cast first. Where any comparison might raise an error, it cannot.

use kakera_model::{Atomic, AtomicType, Collation, Comparison, compare_values};

/// Values that can all be compared with the same others.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(super) enum Family {
    #[default]
    Empty,
    Untyped,
    String,
    /// Both strings and untyped values.
    Text,
    Numeric,
    Other(AtomicType),
    Mixed,
}

/// How to search for a value.
pub(super) struct Search {
    /// The type that the keys, which are then all untyped, are cast to.
    pub cast: Option<AtomicType>,
    pub probe: Atomic,
}

impl Family {
    #[inline]
    fn of(value: &Atomic) -> Self {
        match value {
            Atomic::Untyped(_) => Self::Untyped,
            Atomic::String(..) => Self::String,
            _ if value.is_coarse() => Self::Mixed,
            _ if value.is_numeric() => Self::Numeric,
            Atomic::Duration(_, kind) => Self::Other(*kind),
            _ => Self::Other(value.kind().primitive()),
        }
    }

    #[inline]
    pub fn with(self, value: &Atomic) -> Self {
        match (self, Self::of(value)) {
            (Self::Empty, other) => other,
            (own, other) if own == other => own,
            (Self::Untyped | Self::String | Self::Text, Self::Untyped | Self::String) => Self::Text,
            _ => Self::Mixed,
        }
    }

    /// The search among keys of this family for those that compare so with the probe.
    pub fn search(self, comparison: Comparison, probe: &Atomic) -> Option<Search> {
        const URI: Family = Family::Other(AtomicType::AnyUri);
        let (cast, probe) = match (self, Self::of(probe)) {
            (Self::Mixed, _) | (_, Self::Mixed) => return None,
            (Self::Untyped | Self::String | Self::Text, Self::Untyped | Self::String) => {
                return Some(Search { cast: None, probe: probe.clone() });
            }
            (Self::Empty, _) | (Self::String, URI) | (URI, Self::String) => (None, probe.clone()),
            (own, other) if own == other => (None, probe.clone()),
            (Self::Untyped, other) => {
                let to = other.type_for_untyped()?;
                (Some(to), probe.cast(to, &[]).ok()?)
            }
            (own, Self::Untyped) => (None, probe.cast(own.type_for_untyped()?, &[]).ok()?),
            _ => return None,
        };
        // Some types have equality and no order.
        compare_values(comparison, &probe, &probe, &Collation::CODEPOINT).ok()?;
        Some(Search { cast, probe })
    }

    /// What an untyped value is cast to when it is compared with this family.
    fn type_for_untyped(self) -> Option<AtomicType> {
        match self {
            Self::Numeric => Some(AtomicType::Double),
            Self::Other(kind) if kind != AtomicType::QName => Some(kind),
            _ => None,
        }
    }
}

/// A value comparison is a general one in which untyped operands have been made strings.
#[inline]
pub(crate) fn as_value_operand(value: Atomic) -> Atomic {
    match value {
        Atomic::Untyped(text) => text.into(),
        other => other,
    }
}
