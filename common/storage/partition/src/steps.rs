//! Steps over the guide with sets of bits. A workload may take thousands of steps that each reach
//! most paths, and the guide's own sorted sets would spend that time sorting and searching.

use kakera_guide::{Guide, Kind, PathId, ROOT, namespaces_of, stored};
use kakera_xpath::{Axis, NodeTest};

/// Two bits for each path of one guide: the path, and that of its namespace nodes.
#[derive(Clone)]
pub struct Paths(Vec<u64>);

fn bit(path: PathId) -> (usize, u64) {
    let index = 2 * stored(path) as usize + usize::from(path != stored(path));
    (index / 64, 1 << (index % 64))
}

/// The paths in one word of a set.
fn members(number: PathId, mut word: u64) -> impl Iterator<Item = PathId> {
    std::iter::from_fn(move || {
        let index = (word != 0).then(|| word.trailing_zeros())?;
        word &= word - 1;
        let path = number * 32 + index / 2;
        Some(if index % 2 == 0 { path } else { namespaces_of(path) })
    })
}

impl Paths {
    pub fn of(guide: &Guide, paths: impl IntoIterator<Item = PathId>) -> Self {
        let mut set = Self(vec![0; guide.size().div_ceil(32)]);
        paths.into_iter().for_each(|path| _ = set.insert(path));
        set
    }

    /// Says whether the path is new.
    fn insert(&mut self, path: PathId) -> bool {
        let (word, mask) = bit(path);
        let is_new = self.0[word] & mask == 0;
        self.0[word] |= mask;
        is_new
    }

    pub fn has(&self, path: PathId) -> bool {
        let (word, mask) = bit(path);
        self.0[word] & mask != 0
    }

    pub fn is_empty(&self) -> bool {
        self.0.iter().all(|&word| word == 0)
    }

    pub fn iter(&self) -> impl Iterator<Item = PathId> + '_ {
        (0..).zip(&self.0).flat_map(|(number, &word)| members(number, word))
    }

    pub fn filter(&self, keep: impl Fn(PathId) -> bool) -> Self {
        let words = (0..).zip(&self.0).map(|(number, &word)| {
            let kept = members(number, word).filter(|&path| keep(path));
            kept.fold(0, |word, path| word | bit(path).1)
        });
        Self(words.collect())
    }

    pub fn union(mut self, other: &Self) -> Self {
        self.0.iter_mut().zip(&other.0).for_each(|(mine, theirs)| *mine |= theirs);
        self
    }

    pub fn intersection(mut self, other: &Self) -> Self {
        self.0.iter_mut().zip(&other.0).for_each(|(mine, theirs)| *mine &= theirs);
        self
    }

    /// As [`Guide::step`].
    pub fn step(&self, guide: &Guide, axis: Axis, test: &NodeTest) -> Self {
        let principal = match axis {
            Axis::Attribute => Kind::Attribute,
            Axis::Namespace => Kind::Namespace,
            _ => Kind::Element,
        };
        match test {
            NodeTest::Node => self.along(guide, axis),
            _ => self.along(guide, axis).filter(|path| passes(guide, path, test, principal)),
        }
    }

    pub fn along(&self, guide: &Guide, axis: Axis) -> Self {
        let is_child = |path| guide.kind(path).is_child();
        match axis {
            Axis::Itself => self.clone(),
            Axis::Child => self.below(guide, false, Kind::is_child),
            Axis::Attribute => self.below(guide, false, |kind| kind == Kind::Attribute),
            Axis::Namespace => {
                let elements = self.iter().filter(|&path| guide.kind(path) == Kind::Element);
                Self::of(guide, elements.map(namespaces_of))
            }
            Axis::Descendant => self.below(guide, true, Kind::is_child),
            Axis::DescendantOrSelf => self.along(guide, Axis::Descendant).union(self),
            Axis::Parent => Self::of(guide, self.iter().filter_map(|path| guide.parent(path))),
            Axis::Ancestor => {
                let mut found = Self::of(guide, []);
                for path in self.iter() {
                    // The rest of the line is there once one of it is.
                    guide.ancestors(path).take_while(|&above| found.insert(above)).for_each(drop);
                }
                found
            }
            Axis::AncestorOrSelf => self.along(guide, Axis::Ancestor).union(self),
            Axis::FollowingSibling | Axis::PrecedingSibling => {
                self.filter(is_child).along(guide, Axis::Parent).along(guide, Axis::Child)
            }
            Axis::Following | Axis::Preceding if self.iter().all(|path| path == ROOT) => {
                Self::of(guide, [])
            }
            Axis::Following | Axis::Preceding => {
                Self::of(guide, guide.live().filter(|&path| is_child(path)))
            }
        }
    }

    /// The paths themselves and everything below them, attributes included.
    pub fn subtrees(&self, guide: &Guide) -> Self {
        self.below(guide, true, |_| true).union(self)
    }

    /// The children on `wanted` paths, and if it is `deep`, theirs too. Parents have the lower IDs,
    /// so one pass in order finds them, and is quicker than following the lists of children.
    fn below(&self, guide: &Guide, deep: bool, wanted: impl Fn(Kind) -> bool) -> Self {
        let mut is_open = vec![false; guide.size()];
        self.iter()
            .filter(|&path| path == stored(path))
            .for_each(|path| is_open[path as usize] = true);
        let mut found = Self::of(guide, []);
        let first = self.iter().next().map_or(guide.size(), |path| stored(path) as usize + 1);
        for path in first as PathId..guide.size() as PathId {
            if is_open[guide.parent(path).unwrap_or(ROOT) as usize]
                && wanted(guide.kind(path))
                && guide.stats(path).count > 0
            {
                is_open[path as usize] |= deep;
                found.insert(path);
            }
        }
        found
    }
}

fn passes(guide: &Guide, path: PathId, test: &NodeTest, principal: Kind) -> bool {
    let kind = guide.kind(path);
    match test {
        NodeTest::Node => true,
        NodeTest::Text => kind == Kind::Text,
        NodeTest::Comment => kind == Kind::Comment,
        NodeTest::Instruction(target) => {
            kind == Kind::Instruction && target.iter().all(|name| name == guide.label(path).local)
        }
        _ if kind != principal => false,
        NodeTest::AnyName => true,
        NodeTest::Name { uri, .. } if kind == Kind::Namespace => uri.is_empty(),
        NodeTest::AnyInNamespace(uri) => kind != Kind::Namespace && uri == guide.label(path).uri,
        NodeTest::Name { uri, local } => {
            let label = guide.label(path);
            local == label.local && uri == label.uri
        }
    }
}
