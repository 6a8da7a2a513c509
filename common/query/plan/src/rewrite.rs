//! The names of the planner's rewrites, for `explain` and for tests.

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Rewrite {
    /// A path that the guide does not have selects nothing, and reads nothing.
    ImpossiblePath,
    /// A run of downward steps is one join with the last step's column.
    FuseSteps,
    /// The count of whole paths is in the guide.
    CountFromGuide,
    /// A predicate on names or ancestors holds for whole paths, and the guide says which.
    PredicateFromGuide,
    /// A path in a predicate is a semi-join: no pairs of nodes are built.
    SemiJoin,
    /// The value of an element with no child elements is that of its one text node.
    LeafValue,
    /// A comparison with a constant is answered by a value index.
    ValueIndex,
    /// The text index rules nodes out before their text is searched.
    TextIndex,
    /// Conjuncts run in the order of their cost and selectivity.
    OrderConjuncts,
    /// A selective constraint late in a path narrows the steps before it.
    StartAtSelective,
    /// A bound on `position()` cuts each group, without visiting its members.
    PositionSlice,
    /// A step from the only node on its path needs no join, nor the node itself.
    OneOrigin,
    /// A scan or filter stops once it has enough.
    StopEarly,
    /// Only the first nodes of a filtered step are tried, once they are seen to be enough.
    TryPrefix,
    /// What depends only on the document is computed once for it.
    HoistInvariant,
}

impl Rewrite {
    pub fn name(self) -> &'static str {
        match self {
            Self::ImpossiblePath => "impossible-path",
            Self::FuseSteps => "fuse-steps",
            Self::CountFromGuide => "count-from-guide",
            Self::PredicateFromGuide => "predicate-from-guide",
            Self::SemiJoin => "semi-join",
            Self::LeafValue => "leaf-value",
            Self::ValueIndex => "value-index",
            Self::TextIndex => "text-index",
            Self::OrderConjuncts => "order-conjuncts",
            Self::StartAtSelective => "start-at-selective",
            Self::PositionSlice => "position-slice",
            Self::OneOrigin => "one-origin",
            Self::StopEarly => "stop-early",
            Self::TryPrefix => "try-prefix",
            Self::HoistInvariant => "hoist-invariant",
        }
    }
}
