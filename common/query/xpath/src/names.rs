//! How axes and functions are spelt, and what each function takes.

use std::ops::RangeInclusive;

use crate::{Axis, Function};

impl Axis {
    pub const ALL: [Axis; 13] = {
        use Axis::*;
        [
            Ancestor,
            AncestorOrSelf,
            Attribute,
            Child,
            Descendant,
            DescendantOrSelf,
            Following,
            FollowingSibling,
            Namespace,
            Parent,
            Preceding,
            PrecedingSibling,
            Itself,
        ]
    };

    pub fn name(self) -> &'static str {
        match self {
            Axis::Ancestor => "ancestor",
            Axis::AncestorOrSelf => "ancestor-or-self",
            Axis::Attribute => "attribute",
            Axis::Child => "child",
            Axis::Descendant => "descendant",
            Axis::DescendantOrSelf => "descendant-or-self",
            Axis::Following => "following",
            Axis::FollowingSibling => "following-sibling",
            Axis::Namespace => "namespace",
            Axis::Parent => "parent",
            Axis::Preceding => "preceding",
            Axis::PrecedingSibling => "preceding-sibling",
            Axis::Itself => "self",
        }
    }
}

/// Each function's name, and the least and most arguments that it takes. In the enum's order.
pub const FUNCTIONS: [(Function, &str, RangeInclusive<usize>); 33] = [
    (Function::Last, "last", 0..=0),
    (Function::Position, "position", 0..=0),
    (Function::Count, "count", 1..=1),
    (Function::Id, "id", 1..=1),
    (Function::LocalName, "local-name", 0..=1),
    (Function::NamespaceUri, "namespace-uri", 0..=1),
    (Function::Name, "name", 0..=1),
    (Function::String, "string", 0..=1),
    (Function::Concat, "concat", 2..=usize::MAX),
    (Function::StartsWith, "starts-with", 2..=2),
    (Function::Contains, "contains", 2..=2),
    (Function::SubstringBefore, "substring-before", 2..=2),
    (Function::SubstringAfter, "substring-after", 2..=2),
    (Function::Substring, "substring", 2..=3),
    (Function::StringLength, "string-length", 0..=1),
    (Function::NormalizeSpace, "normalize-space", 0..=1),
    (Function::Translate, "translate", 3..=3),
    (Function::Boolean, "boolean", 1..=1),
    (Function::Not, "not", 1..=1),
    (Function::True, "true", 0..=0),
    (Function::False, "false", 0..=0),
    (Function::Lang, "lang", 1..=1),
    (Function::Number, "number", 0..=1),
    (Function::Sum, "sum", 1..=1),
    (Function::Floor, "floor", 1..=1),
    (Function::Ceiling, "ceiling", 1..=1),
    (Function::Round, "round", 1..=1),
    (Function::EndsWith, "ends-with", 2..=2),
    (Function::Matches, "matches", 2..=3),
    (Function::Replace, "replace", 3..=4),
    (Function::LowerCase, "lower-case", 1..=1),
    (Function::UpperCase, "upper-case", 1..=1),
    (Function::StringJoin, "string-join", 1..=2),
];

impl Function {
    pub fn name(self) -> &'static str {
        FUNCTIONS[self as usize].1
    }

    pub(crate) fn named(name: &str) -> Option<Self> {
        FUNCTIONS.iter().find(|entry| entry.1 == name).map(|entry| entry.0)
    }

    pub(crate) fn arity(self) -> RangeInclusive<usize> {
        FUNCTIONS[self as usize].2.clone()
    }

    /// Whether the argument must be a node-set. Every other argument is converted.
    pub(crate) fn needs_nodes(self) -> bool {
        matches!(self, Self::Count | Self::Sum | Self::LocalName | Self::NamespaceUri | Self::Name)
    }
}

#[test]
fn functions_are_listed_in_order() {
    assert!(FUNCTIONS.iter().enumerate().all(|(index, entry)| entry.0 as usize == index));
}
