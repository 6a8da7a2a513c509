//! The Strong DataGuide: one entry for each distinct root-to-node path in a collection.
//!
//! Path IDs are permanent, and a parent's is lower than its children's. A path whose nodes were
//! all removed keeps its entry with a count of zero, and no step selects it.

mod axes;
mod outline;
mod paths;
mod record;
mod stats;
mod words;

use std::hash::BuildHasher;

use foldhash::fast::RandomState;
use hashbrown::HashTable;

pub use outline::Outline;
pub use paths::PathSet;
pub use record::{BadRecord, PathRecord};
pub use stats::{Stats, ValueStats};
use words::{Word, Words};

pub type PathId = u32;
pub type FragmentId = u32;

/// The path of document nodes.
pub const ROOT: PathId = 0;

/// The fragment of a path that the partitioner has not seen yet.
pub const UNASSIGNED: FragmentId = FragmentId::MAX;

/// Namespace nodes are not stored. Their path is their element's with this bit set.
const NAMESPACE: PathId = 1 << 31;

pub const XML_NAMESPACE: &str = "http://www.w3.org/XML/1998/namespace";

/// The numbers are part of the stored format.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Kind {
    Document = 0,
    Element = 1,
    Attribute = 2,
    Text = 3,
    Comment = 4,
    Instruction = 5,
    Namespace = 6,
}

impl Kind {
    /// Whether the string value is made of descendant text nodes.
    pub fn is_container(self) -> bool {
        matches!(self, Kind::Document | Kind::Element)
    }

    /// Whether a node of this kind is its parent's child, which attributes and namespaces are not.
    pub fn is_child(self) -> bool {
        !matches!(self, Kind::Document | Kind::Attribute | Kind::Namespace)
    }
}

/// The name of a path's last step. Empty strings stand for absent parts.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Label<'a> {
    pub uri: &'a str,
    /// An instruction's target too.
    pub local: &'a str,
    /// The first prefix seen, for display. Each node keeps its own in the stored text.
    pub prefix: &'a str,
}

/// What joins look up for every node, kept apart from names and statistics to stay in cache.
#[derive(Debug, Clone, Copy)]
struct Shape {
    parent: PathId,
    depth: u32,
    fragment: FragmentId,
    kind: Kind,
}

#[derive(Debug, Clone, Default)]
struct Detail {
    uri: Word,
    local: Word,
    prefix: Word,
    stats: Stats,
    children: Vec<PathId>,
}

/// What tells paths apart: the parent, the kind, the URI and the local name.
type Key = (PathId, Kind, Word, Word);

fn key_of(shapes: &[Shape], details: &[Detail], path: PathId) -> Key {
    let (shape, detail) = (&shapes[path as usize], &details[path as usize]);
    (shape.parent, shape.kind, detail.uri, detail.local)
}

#[derive(Debug, Clone)]
pub struct Guide {
    /// Whether new blocks get a text index.
    pub has_text_index: bool,
    shapes: Vec<Shape>,
    details: Vec<Detail>,
    by_key: HashTable<PathId>,
    hasher: RandomState,
    words: Words,
}

impl Default for Guide {
    fn default() -> Self {
        let shape = Shape { parent: ROOT, depth: 0, fragment: UNASSIGNED, kind: Kind::Document };
        Self {
            has_text_index: false,
            shapes: vec![shape],
            details: vec![Detail::default()],
            by_key: HashTable::new(),
            hasher: RandomState::default(),
            words: Words::default(),
        }
    }
}

impl Guide {
    /// The number of entries, those with no nodes included. Never zero.
    pub fn size(&self) -> usize {
        self.shapes.len()
    }

    /// The paths that have nodes, parents first.
    pub fn live(&self) -> impl DoubleEndedIterator<Item = PathId> + '_ {
        (0..self.size() as PathId).filter(|&path| self.stats(path).count > 0)
    }

    pub fn contains(&self, path: PathId) -> bool {
        (stored(path) as usize) < self.size()
    }

    /// Finds or adds a child path.
    pub fn intern(
        &mut self,
        parent: PathId,
        kind: Kind,
        uri: &str,
        local: &str,
        prefix: &str,
    ) -> PathId {
        let key = (parent, kind, self.words.intern(uri), self.words.intern(local));
        self.intern_key(key, |words| words.intern(prefix))
    }

    fn intern_key(&mut self, key: Key, prefix: impl FnOnce(&mut Words) -> Word) -> PathId {
        let ((parent, kind, uri, local), depth) = (key, self.depth(key.0) + 1);
        let Self { shapes, details, by_key, hasher, words, .. } = self;
        let hash = hasher.hash_one(key);
        if let Some(&path) = by_key.find(hash, |&path| key_of(shapes, details, path) == key) {
            return path;
        }
        let path = shapes.len() as PathId;
        shapes.push(Shape { parent, depth, fragment: UNASSIGNED, kind });
        details.push(Detail { uri, local, prefix: prefix(words), ..Detail::default() });
        details[parent as usize].children.push(path);
        by_key.insert_unique(hash, path, |&path| hasher.hash_one(key_of(shapes, details, path)));
        path
    }

    /// Forgets the paths added since the guide had `size` entries.
    pub fn truncate(&mut self, size: usize) {
        for path in (size.max(1) as PathId..self.size() as PathId).rev() {
            let key = key_of(&self.shapes, &self.details, path);
            if let Ok(entry) =
                self.by_key.find_entry(self.hasher.hash_one(key), |&other| other == path)
            {
                entry.remove();
            }
            self.details[key.0 as usize].children.pop();
            self.shapes.pop();
            self.details.pop();
        }
    }

    #[inline]
    pub fn kind(&self, path: PathId) -> Kind {
        if path & NAMESPACE != 0 { Kind::Namespace } else { self.shapes[path as usize].kind }
    }

    #[inline]
    pub fn parent(&self, path: PathId) -> Option<PathId> {
        match path {
            ROOT => None,
            _ if path & NAMESPACE != 0 => Some(stored(path)),
            _ => Some(self.shapes[path as usize].parent),
        }
    }

    /// Nearest first, without the path itself.
    pub fn ancestors(&self, path: PathId) -> impl Iterator<Item = PathId> + '_ {
        std::iter::successors(self.parent(path), |&path| self.parent(path))
    }

    #[inline]
    pub fn depth(&self, path: PathId) -> u32 {
        self.shapes[stored(path) as usize].depth + (path >> 31)
    }

    #[inline]
    pub fn fragment(&self, path: PathId) -> FragmentId {
        self.shapes[stored(path) as usize].fragment
    }

    pub fn assign(&mut self, path: PathId, fragment: FragmentId) {
        self.shapes[path as usize].fragment = fragment;
    }

    /// For a namespace path, its element's.
    #[inline]
    pub fn label(&self, path: PathId) -> Label<'_> {
        let (detail, words) = (&self.details[stored(path) as usize], &self.words);
        Label {
            uri: words.get(detail.uri),
            local: words.get(detail.local),
            prefix: words.get(detail.prefix),
        }
    }

    /// For a namespace path, its element's.
    #[inline]
    pub fn stats(&self, path: PathId) -> &Stats {
        &self.details[stored(path) as usize].stats
    }

    #[inline]
    pub fn stats_mut(&mut self, path: PathId) -> &mut Stats {
        &mut self.details[path as usize].stats
    }

    /// The child and attribute paths that have nodes, in the order first seen.
    pub fn children(&self, path: PathId) -> impl DoubleEndedIterator<Item = PathId> + '_ {
        let children = self.details.get(path as usize).map_or(&[][..], |detail| &detail.children);
        children.iter().copied().filter(|&child| self.stats(child).count > 0)
    }

    /// The path and every live path below it, each parent directly before its children.
    pub fn preorder(&self, top: PathId) -> impl Iterator<Item = PathId> + '_ {
        let mut pending = vec![top];
        std::iter::from_fn(move || {
            let path = pending.pop()?;
            pending.extend(self.children(path).rev());
            Some(path)
        })
    }

    /// The last step as XPath writes it. Empty for the root.
    pub fn step_text(&self, path: PathId) -> String {
        let Label { local, prefix, .. } = self.label(path);
        let colon = if prefix.is_empty() { "" } else { ":" };
        match self.kind(path) {
            Kind::Document => String::new(),
            Kind::Element => format!("{prefix}{colon}{local}"),
            Kind::Attribute => format!("@{prefix}{colon}{local}"),
            Kind::Text => "text()".to_owned(),
            Kind::Comment => "comment()".to_owned(),
            Kind::Instruction => format!("processing-instruction('{local}')"),
            Kind::Namespace => "namespace::*".to_owned(),
        }
    }

    /// The whole path, such as `/site/people/person/@id`.
    pub fn path_text(&self, path: PathId) -> String {
        if path == ROOT {
            return "/".to_owned();
        }
        let mut steps: Vec<_> = self.ancestors(path).map(|path| self.step_text(path)).collect();
        steps.reverse();
        steps.push(self.step_text(path));
        steps.join("/")
    }
}

/// The path of an element's namespace nodes.
#[inline]
pub fn namespaces_of(element: PathId) -> PathId {
    element | NAMESPACE
}

/// The path whose stored data describes `path`: its element for a namespace path, else itself.
#[inline]
pub fn stored(path: PathId) -> PathId {
    path & !NAMESPACE
}
