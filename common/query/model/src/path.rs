//! Steps from node to node: axes, node tests, and runs of them that a tree follows at once.

use std::{
    hash::{BuildHasher, Hash, Hasher},
    sync::Arc,
};

use serde::{Deserialize, Serialize};

use crate::{NodeKind, Text};

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Axis {
    Child,
    Descendant,
    Attribute,
    SelfNode,
    DescendantOrSelf,
    FollowingSibling,
    Following,
    Parent,
    Ancestor,
    PrecedingSibling,
    Preceding,
    AncestorOrSelf,
}

/// An absent part matches anything. A name test has the principal kind of its axis.
#[derive(Debug, Clone, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct NodeTest {
    pub kind: Option<NodeKind>,
    pub uri: Option<Text>,
    /// An instruction's target too.
    pub local: Option<Text>,
}

#[derive(Debug, Clone, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Step {
    pub axis: Axis,
    pub test: NodeTest,
}

/// Either one step on any axis, or several downward steps. It is cheap to clone, hash and compare,
/// so that a stored tree can remember what the DataGuide says of it.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(from = "Vec<Step>", into = "Vec<Step>")]
pub struct Path {
    steps: Arc<[Step]>,
    hash: u64,
}

impl Axis {
    /// Whether the axis runs against document order.
    pub fn is_reverse(self) -> bool {
        use Axis::*;
        matches!(self, Parent | Ancestor | PrecedingSibling | Preceding | AncestorOrSelf)
    }

    /// Whether the axis stays inside the node that it starts from.
    pub fn is_downward(self) -> bool {
        use Axis::*;
        matches!(self, Child | Descendant | Attribute | SelfNode | DescendantOrSelf)
    }
}

impl NodeTest {
    /// A node with no name has empty strings for both parts.
    #[inline]
    pub fn matches(&self, kind: NodeKind, uri: &str, local: &str) -> bool {
        self.kind.is_none_or(|wanted| wanted == kind)
            && self.local.as_deref().is_none_or(|wanted| wanted == local)
            && self.uri.as_deref().is_none_or(|wanted| wanted == uri)
    }
}

impl Path {
    pub fn step(axis: Axis, test: NodeTest) -> Self {
        vec![Step { axis, test }].into()
    }

    #[inline]
    pub fn steps(&self) -> &[Step] {
        &self.steps
    }

    pub fn is_downward(&self) -> bool {
        self.steps.iter().all(|step| step.axis.is_downward())
    }

    /// This path and then the other, if both are downward.
    pub fn join(&self, other: &Path) -> Option<Path> {
        (self.is_downward() && other.is_downward())
            .then(|| [self.steps(), other.steps()].concat().into())
    }
}

impl From<Vec<Step>> for Path {
    fn from(steps: Vec<Step>) -> Self {
        let hash = foldhash::quality::FixedState::default().hash_one(&steps);
        Self { steps: steps.into(), hash }
    }
}

impl From<Path> for Vec<Step> {
    fn from(path: Path) -> Self {
        path.steps.to_vec()
    }
}

impl PartialEq for Path {
    #[inline]
    fn eq(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.steps, &other.steps)
            || self.hash == other.hash && self.steps == other.steps
    }
}

impl Eq for Path {}

impl Hash for Path {
    #[inline]
    fn hash<H: Hasher>(&self, state: &mut H) {
        state.write_u64(self.hash);
    }
}
