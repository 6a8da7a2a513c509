//! XPath steps over the guide: which paths a step can reach from which.

use foldhash::{HashSet, HashSetExt};
use kakera_xpath::{Axis, NodeTest};

use crate::{Guide, Kind, PathId, PathSet, ROOT, Word, namespaces_of, stored};

impl Guide {
    /// The paths that hold the step's result. Downward and self steps reach every node on them,
    /// when they start from every node on `from`; other axes may reach only some. The guide does
    /// not know prefixes in scope, so a name test on the namespace axis is left to the caller.
    pub fn step(&self, from: &PathSet, axis: Axis, test: &NodeTest) -> PathSet {
        let principal = match axis {
            Axis::Attribute => Kind::Attribute,
            Axis::Namespace => Kind::Namespace,
            _ => Kind::Element,
        };
        let mut reached = self.along(from, axis);
        let wanted = self.wanted(test);
        reached.retain(|&path| self.passes(path, test, wanted, principal));
        reached.into_iter().collect()
    }

    /// The paths themselves and everything below them, attributes included.
    pub fn subtrees(&self, tops: &PathSet) -> PathSet {
        self.below(tops).into_iter().chain(tops.paths()).collect()
    }

    /// Whether a node on one of the paths can lie inside a node on another.
    pub fn nests(&self, paths: &PathSet) -> bool {
        paths.len() > 1 && self.above(paths).into_iter().any(|path| paths.has(path))
    }

    /// The number of nodes on the paths.
    pub fn count(&self, paths: &PathSet) -> u64 {
        paths.paths().map(|path| self.stats(path).count).sum()
    }

    /// The size of those nodes' own XML.
    pub fn bytes(&self, paths: &PathSet) -> u64 {
        paths.paths().map(|path| self.stats(path).bytes).sum()
    }

    fn along(&self, from: &PathSet, axis: Axis) -> Vec<PathId> {
        let is_child = |&path: &PathId| self.kind(path).is_child();
        let children = |paths: &PathSet| -> Vec<PathId> {
            paths.paths().flat_map(|path| self.children(path)).collect()
        };
        match axis {
            Axis::Itself => from.to_vec(),
            Axis::Child => children(from).into_iter().filter(is_child).collect(),
            Axis::Attribute => children(from).into_iter().filter(|path| !is_child(path)).collect(),
            Axis::Namespace => {
                let elements = from.paths().filter(|&path| self.kind(path) == Kind::Element);
                elements.map(namespaces_of).collect()
            }
            Axis::Descendant => self.below(from).into_iter().filter(is_child).collect(),
            Axis::DescendantOrSelf => {
                self.below(from).into_iter().filter(is_child).chain(from.paths()).collect()
            }
            Axis::Parent => from.paths().filter_map(|path| self.parent(path)).collect(),
            Axis::Ancestor => self.above(from),
            Axis::AncestorOrSelf => self.above(from).into_iter().chain(from.paths()).collect(),
            Axis::FollowingSibling | Axis::PrecedingSibling => {
                let parents = from.paths().filter(is_child).filter_map(|path| self.parent(path));
                children(&parents.collect()).into_iter().filter(is_child).collect()
            }
            Axis::Following | Axis::Preceding if from.paths().all(|path| path == ROOT) => {
                Vec::new()
            }
            Axis::Following | Axis::Preceding => self.live().filter(is_child).collect(),
        }
    }

    /// Each path strictly below one of `tops`, once.
    fn below(&self, tops: &PathSet) -> Vec<PathId> {
        let (mut found, mut pending) = (Vec::new(), tops.to_vec());
        while let Some(path) = pending.pop() {
            for child in self.children(path) {
                found.push(child);
                if !tops.has(child) {
                    pending.push(child);
                }
            }
        }
        found
    }

    /// Each path strictly above one of `paths`, once.
    fn above(&self, paths: &PathSet) -> Vec<PathId> {
        let mut seen = HashSet::new();
        let mut found = Vec::new();
        for path in paths.paths() {
            found.extend(self.ancestors(path).take_while(|&ancestor| seen.insert(ancestor)));
        }
        found
    }

    /// The words of the test's URI and local name, where it has them and so does the guide.
    fn wanted(&self, test: &NodeTest) -> (Option<Word>, Option<Word>) {
        match test {
            NodeTest::Name { uri, local } => (self.words.find(uri), self.words.find(local)),
            NodeTest::AnyInNamespace(uri) => (self.words.find(uri), None),
            NodeTest::Instruction(Some(target)) => (None, self.words.find(target)),
            _ => (None, None),
        }
    }

    fn passes(
        &self,
        path: PathId,
        test: &NodeTest,
        (uri, local): (Option<Word>, Option<Word>),
        principal: Kind,
    ) -> bool {
        let (kind, detail) = (self.kind(path), &self.details[stored(path) as usize]);
        match test {
            NodeTest::Node => true,
            NodeTest::Text => kind == Kind::Text,
            NodeTest::Comment => kind == Kind::Comment,
            NodeTest::Instruction(target) => {
                kind == Kind::Instruction && (target.is_none() || local == Some(detail.local))
            }
            _ if kind != principal => false,
            NodeTest::AnyName => true,
            NodeTest::Name { uri, .. } if kind == Kind::Namespace => uri.is_empty(),
            NodeTest::AnyInNamespace(_) => kind != Kind::Namespace && uri == Some(detail.uri),
            NodeTest::Name { .. } => (uri, local) == (Some(detail.uri), Some(detail.local)),
        }
    }
}
