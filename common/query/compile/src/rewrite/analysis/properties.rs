//! What can be known of a value before it is computed.

use kakera_model::{Atomic, AtomicType, Axis, ItemType, NodeKind, Path, SequenceType, Step};

use crate::ir::{Expr, Op, Var};

/// Each claim is safe to leave out. Those about order hold if the items are nodes.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Properties {
    pub kind: Kind,
    pub may_be_empty: bool,
    pub may_be_many: bool,
    /// In document order, with no repeats.
    pub is_ordered: bool,
    pub is_distinct: bool,
    /// No node lies inside another.
    pub is_flat: bool,
}

/// What all the items are.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    /// There are none.
    Nothing,
    Document,
    Node,
    Boolean,
    /// Strings and untyped values.
    Text,
    Integer,
    Atomic,
    Item,
}

impl Kind {
    pub fn is_node(self) -> bool {
        matches!(self, Self::Nothing | Self::Document | Self::Node)
    }

    pub fn is_atomic(self) -> bool {
        matches!(self, Self::Nothing | Self::Boolean | Self::Text | Self::Integer | Self::Atomic)
    }

    pub fn or(self, other: Self) -> Self {
        match (self, other) {
            (Self::Nothing, only) | (only, Self::Nothing) => only,
            _ if self == other => self,
            _ if self.is_node() && other.is_node() => Self::Node,
            _ if self.is_atomic() && other.is_atomic() => Self::Atomic,
            _ => Self::Item,
        }
    }

    pub fn of_atomic(kind: AtomicType) -> Self {
        match kind {
            AtomicType::Boolean => Self::Boolean,
            AtomicType::Untyped => Self::Text,
            _ if kind.derives_from(AtomicType::String) => Self::Text,
            _ if kind.derives_from(AtomicType::Integer) => Self::Integer,
            _ => Self::Atomic,
        }
    }
}

impl Properties {
    pub const UNKNOWN: Self = Self::many(Kind::Item);
    pub const EMPTY: Self = Self::optional(Kind::Nothing);

    pub const fn many(kind: Kind) -> Self {
        Self {
            kind,
            may_be_empty: true,
            may_be_many: true,
            is_ordered: false,
            is_distinct: false,
            is_flat: false,
        }
    }

    pub const fn optional(kind: Kind) -> Self {
        Self { may_be_many: false, ..Self::side_by_side(kind) }
    }

    pub const fn one(kind: Kind) -> Self {
        Self { may_be_empty: false, ..Self::optional(kind) }
    }

    /// Nodes in document order, of which none lies inside another.
    pub const fn side_by_side(kind: Kind) -> Self {
        Self { is_ordered: true, is_distinct: true, is_flat: true, ..Self::many(kind) }
    }

    pub fn of_literal(value: &Atomic) -> Self {
        Self::one(Kind::of_atomic(value.kind()))
    }

    pub fn of_type(declared: &SequenceType) -> Self {
        let SequenceType::Of(item, occurrence) = declared else { return Self::EMPTY };
        let kind = match item {
            ItemType::Atomic(kind) => Kind::of_atomic(*kind),
            ItemType::Node(test) if test.test.kind == Some(NodeKind::Document) => Kind::Document,
            ItemType::Node(_) => Kind::Node,
            _ => Kind::Item,
        };
        let counted = if occurrence.allows_many() { Self::many(kind) } else { Self::one(kind) };
        Self { may_be_empty: occurrence.allows_empty(), ..counted }
    }

    pub fn is_one(self) -> bool {
        !self.may_be_empty && !self.may_be_many
    }

    pub fn may_be_numeric(self) -> bool {
        matches!(self.kind, Kind::Integer | Kind::Atomic | Kind::Item)
    }

    pub fn is_ordered_nodes(self) -> bool {
        self.kind.is_node() && self.is_ordered
    }

    /// Some of the items, in the same order.
    pub fn subset(self) -> Self {
        Self { may_be_empty: true, ..self }
    }

    /// The same items, once they are known to be nodes.
    pub fn as_nodes(self) -> Self {
        Self { kind: if self.kind.is_node() { self.kind } else { Kind::Node }, ..self }
    }

    /// Either this value or the other.
    pub fn or(self, other: Self) -> Self {
        Self {
            kind: self.kind.or(other.kind),
            may_be_empty: self.may_be_empty || other.may_be_empty,
            may_be_many: self.may_be_many || other.may_be_many,
            is_ordered: self.is_ordered && other.is_ordered,
            is_distinct: self.is_distinct && other.is_distinct,
            is_flat: self.is_flat && other.is_flat,
        }
    }

    /// A value of which both are true.
    pub fn and(self, other: Self) -> Self {
        Self {
            kind: if self.kind.or(other.kind) == other.kind { self.kind } else { other.kind },
            may_be_empty: self.may_be_empty && other.may_be_empty,
            may_be_many: self.may_be_many && other.may_be_many,
            is_ordered: self.is_ordered || other.is_ordered,
            is_distinct: self.is_distinct || other.is_distinct,
            is_flat: self.is_flat || other.is_flat,
        }
    }

    /// For each of these items in turn, a value with the other properties. `reach` says where that
    /// value's nodes lie, if it is known.
    pub fn each_giving(self, each: Self, reach: Option<Reach>) -> Self {
        let may_be_empty = self.may_be_empty || each.may_be_empty;
        if !self.may_be_many || each.kind == Kind::Nothing {
            return Self { may_be_empty, ..each };
        }
        let Some(reach) = reach else { return Self { may_be_empty, ..Self::many(each.kind) } };
        Self {
            may_be_empty,
            may_be_many: true,
            is_ordered: each.is_ordered && self.is_ordered && (self.is_flat || reach == Reach::Tag),
            is_distinct: each.is_distinct
                && self.is_distinct
                && (self.is_flat || reach <= Reach::Level),
            is_flat: each.is_flat && self.is_flat,
            ..each
        }
    }

    /// What a path selects from these nodes.
    pub fn selecting(self, path: &Path) -> Self {
        let steps = path.steps();
        let is_single = |step: &Step| match step.axis {
            Axis::SelfNode | Axis::Parent => true,
            Axis::Attribute => step.test.uri.is_some() && step.test.local.is_some(),
            _ => false,
        };
        let is_leaf = |step: &Step| {
            step.axis == Axis::Attribute
                || step
                    .test
                    .kind
                    .is_some_and(|it| !matches!(it, NodeKind::Element | NodeKind::Document))
        };
        let reach = Reach::of(path);
        let from_one = Self {
            may_be_many: !steps.iter().all(is_single),
            is_ordered: steps.iter().all(|step| !step.axis.is_reverse() || is_single(step)),
            is_flat: reach.is_some_and(|reach| reach <= Reach::Level)
                || matches!(
                    steps,
                    [Step {
                        axis: Axis::Parent | Axis::FollowingSibling | Axis::PrecedingSibling,
                        ..
                    }]
                ),
            ..Self::side_by_side(Kind::Node)
        };
        let all = self.each_giving(from_one, reach);
        Self { is_flat: all.is_flat || steps.last().is_some_and(is_leaf), ..all }
    }
}

/// How far inside a node the nodes that are found from it lie.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Reach {
    /// They are the node itself, or its attributes.
    Tag,
    /// They are all the same number of levels down, so each is found from only one node.
    Level,
    Subtree,
}

impl Reach {
    /// `None` unless the path is downward.
    pub fn of(path: &Path) -> Option<Self> {
        path.steps().iter().try_fold(Self::Tag, |reach, step| match step.axis {
            Axis::SelfNode | Axis::Attribute => Some(reach),
            Axis::Child => Some(reach.max(Self::Level)),
            Axis::Descendant | Axis::DescendantOrSelf => Some(Self::Subtree),
            _ => None,
        })
    }
}

/// How far inside a variable's node an expression's nodes lie, if they all do.
pub fn reach(expr: &Expr, origin: Var) -> Option<Reach> {
    match &expr.op {
        Op::Var(var) => (*var == origin).then_some(Reach::Tag),
        Op::Select(input, path) => Some(reach(input, origin)?.max(Reach::of(path)?)),
        Op::Nodes(input)
        | Op::DocumentOrder(input)
        | Op::MergeOrder(input)
        | Op::Filter { input, .. }
        | Op::Slice { input, .. }
        | Op::Pick(input, _) => reach(input, origin),
        Op::Map { input, focus, body } => Some(reach(input, origin)?.max(reach(body, focus.item)?)),
        Op::Combine(_, left, right) => {
            reach(left, origin).and(reach(right, origin)).map(|_| Reach::Subtree)
        }
        _ => None,
    }
}
