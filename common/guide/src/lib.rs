//! The Strong DataGuide: one entry for each distinct root-to-node path in a collection.
//!
//! Path IDs are permanent, and a parent's is lower than its children's. A path whose nodes were
//! all removed keeps its entry with a count of zero, and no step selects it.

mod axes;
mod paths;
mod record;
mod stats;

use std::sync::Arc;

use foldhash::{HashMap, HashMapExt};

pub use paths::PathSet;
pub use record::{BadRecord, PathRecord};
pub use stats::{Stats, ValueStats};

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
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Label {
    pub uri: Arc<str>,
    /// An instruction's target too.
    pub local: Arc<str>,
    /// The first prefix seen, for display. Each node keeps its own in the stored text.
    pub prefix: Arc<str>,
}

/// What joins look up for every node, kept apart from names and statistics to stay in cache.
#[derive(Debug, Clone, Copy)]
struct Shape {
    parent: PathId,
    depth: u32,
    fragment: FragmentId,
    kind: Kind,
}

#[derive(Debug, Clone)]
struct Detail {
    label: Label,
    stats: Stats,
    children: Vec<PathId>,
}

/// A path's parent and kind, and the numbers of its URI and local name.
type Key = (PathId, Kind, u32, u32);

#[derive(Debug, Clone)]
pub struct Guide {
    /// Whether new blocks get a text index.
    pub has_text_index: bool,
    shapes: Vec<Shape>,
    details: Vec<Detail>,
    by_key: HashMap<Key, PathId>,
    words: HashMap<Arc<str>, u32>,
}

impl Default for Guide {
    fn default() -> Self {
        let shape = Shape { parent: ROOT, depth: 0, fragment: UNASSIGNED, kind: Kind::Document };
        let detail =
            Detail { label: Label::default(), stats: Stats::default(), children: Vec::new() };
        Self {
            has_text_index: false,
            shapes: vec![shape],
            details: vec![detail],
            by_key: HashMap::new(),
            words: HashMap::new(),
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
        let key = (parent, kind, self.word(uri).1, self.word(local).1);
        if let Some(&path) = self.by_key.get(&key) {
            return path;
        }
        let path = self.size() as PathId;
        let label =
            Label { uri: self.word(uri).0, local: self.word(local).0, prefix: self.word(prefix).0 };
        let depth = self.depth(parent) + 1;
        self.shapes.push(Shape { parent, depth, fragment: UNASSIGNED, kind });
        self.details.push(Detail { label, stats: Stats::default(), children: Vec::new() });
        self.details[parent as usize].children.push(path);
        self.by_key.insert(key, path);
        path
    }

    fn word(&mut self, text: &str) -> (Arc<str>, u32) {
        if let Some((word, &number)) = self.words.get_key_value(text) {
            return (word.clone(), number);
        }
        let (word, number) = (Arc::<str>::from(text), self.words.len() as u32);
        self.words.insert(word.clone(), number);
        (word, number)
    }

    /// Forgets the paths added since the guide had `size` entries.
    pub fn truncate(&mut self, size: usize) {
        for path in (size.max(1)..self.size()).rev() {
            let Shape { parent, kind, .. } = self.shapes[path];
            let Label { uri, local, .. } = self.details[path].label.clone();
            let key = (parent, kind, self.word(&uri).1, self.word(&local).1);
            self.by_key.remove(&key);
            self.details[parent as usize].children.pop();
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
    pub fn label(&self, path: PathId) -> &Label {
        &self.details[stored(path) as usize].label
    }

    /// For a namespace path, its element's.
    pub fn stats(&self, path: PathId) -> &Stats {
        &self.details[stored(path) as usize].stats
    }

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
