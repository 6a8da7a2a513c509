//! Constructed nodes. An element is kept as its XML, so to copy or send it is to copy bytes. Its
//! structure is read back only if a path goes into it.

use std::{
    ops::Range,
    sync::{
        Arc, OnceLock,
        atomic::{AtomicU64, Ordering},
    },
};

use kakera_block::escape;
use kakera_guide::Kind;
use kakera_xpath::{Axis, NodeTest};

use crate::{
    budget::Charge,
    markup::{Tag, markup_length, unescaped},
    name::{Name, uri_of},
};

/// A node of a constructed tree.
#[derive(Debug, Clone)]
pub struct Built {
    tree: Arc<Tree>,
    index: u32,
}

#[derive(Debug)]
struct Tree {
    /// Orders it among other trees.
    id: u64,
    kind: Kind,
    name: Option<Arc<Name>>,
    /// The XML of an element or document, and the value of anything else.
    text: String,
    /// In document order.
    entries: OnceLock<(Vec<Entry>, Charge)>,
    _charge: Charge,
}

#[derive(Debug)]
struct Entry {
    kind: Kind,
    name: Option<Arc<Name>>,
    parent: Option<u32>,
    /// The entry after its last descendant.
    end: u32,
    /// An element's XML, and anything else's value as it is written.
    span: Range<usize>,
    declarations: Vec<(String, String)>,
}

impl Built {
    pub fn new(kind: Kind, name: Option<Arc<Name>>, text: String) -> Self {
        static TREES: AtomicU64 = AtomicU64::new(0);
        let (id, entries) = (TREES.fetch_add(1, Ordering::Relaxed), OnceLock::new());
        let _charge = Charge::new(size_of::<Tree>() + text.capacity());
        Self { tree: Arc::new(Tree { id, kind, name, text, entries, _charge }), index: 0 }
    }

    /// Its place in document order.
    pub fn key(&self) -> (u64, u32) {
        (self.tree.id, self.index)
    }

    pub fn root(&self) -> Self {
        self.other(0)
    }

    pub fn kind(&self) -> Kind {
        if self.index == 0 { self.tree.kind } else { self.entry().kind }
    }

    pub fn name(&self) -> Option<&Arc<Name>> {
        let is_known = self.index == 0 && self.tree.kind != Kind::Element;
        if is_known { &self.tree.name } else { &self.entry().name }.as_ref()
    }

    /// The XML of an element or document, without the namespaces that it inherits.
    pub fn xml(&self) -> &str {
        if self.index == 0 { &self.tree.text } else { &self.tree.text[self.entry().span.clone()] }
    }

    /// The namespaces that its ancestors declare, outermost first.
    pub fn inherited(&self) -> Vec<(String, String)> {
        if self.index == 0 {
            return Vec::new();
        }
        let (entries, line) = (self.tree.entries(), self.along(Axis::Ancestor));
        line.into_iter().flat_map(|index| entries[index as usize].declarations.clone()).collect()
    }

    pub fn value(&self) -> String {
        match self.kind() {
            kind if kind.is_container() => {
                let mut text = Vec::new();
                escape::strip_markup(self.xml().as_bytes(), &mut text);
                String::from_utf8_lossy(&text).into_owned()
            }
            kind if self.index > 0 && escape::is_escaped(kind) => unescaped(self.xml()),
            _ => self.xml().to_owned(),
        }
    }

    /// In document order.
    pub fn step<'a>(&'a self, axis: Axis, test: &'a NodeTest) -> impl Iterator<Item = Self> + 'a {
        let principal = if axis == Axis::Attribute { Kind::Attribute } else { Kind::Element };
        let entries = self.tree.entries();
        let passes = move |index: &u32| {
            let Entry { kind, name, .. } = &entries[*index as usize];
            let (own_uri, own) = name.as_ref().map_or(("", ""), |name| (&name.uri, &name.local));
            match test {
                NodeTest::Node => true,
                NodeTest::Text => *kind == Kind::Text,
                NodeTest::Comment => *kind == Kind::Comment,
                NodeTest::Instruction(target) => {
                    *kind == Kind::Instruction && target.as_ref().is_none_or(|it| it == own)
                }
                _ if *kind != principal => false,
                NodeTest::AnyName => true,
                NodeTest::AnyInNamespace(uri) => uri == own_uri,
                NodeTest::Name { uri, local } => local == own && uri == own_uri,
            }
        };
        self.along(axis).into_iter().filter(passes).map(|index| self.other(index))
    }

    fn along(&self, axis: Axis) -> Vec<u32> {
        let (entries, own) = (self.tree.entries(), self.index);
        let entry = |index: u32| &entries[index as usize];
        let (&Entry { parent, end, kind, .. }, all) = (entry(own), entries.len() as u32);
        let is_child = |index: &u32| entry(*index).kind != Kind::Attribute;
        let siblings = |range: Range<u32>| {
            let inside = move |index: u32| (index < range.end).then_some(index);
            std::iter::successors(inside(range.start), move |&index| inside(entry(index).end))
        };
        match (axis, parent.filter(|_| kind != Kind::Attribute)) {
            (Axis::Itself, _) => vec![own],
            (Axis::Child, _) => siblings(own + 1..end).filter(is_child).collect(),
            (Axis::Attribute, _) => (own + 1..end).take_while(|index| !is_child(index)).collect(),
            (Axis::Descendant, _) => (own + 1..end).filter(is_child).collect(),
            (Axis::DescendantOrSelf, _) => {
                (own..end).filter(|index| *index == own || is_child(index)).collect()
            }
            (Axis::Parent, _) => parent.into_iter().collect(),
            (Axis::Ancestor | Axis::AncestorOrSelf, _) => {
                let first = if axis == Axis::Ancestor { parent } else { Some(own) };
                let mut line: Vec<_> =
                    std::iter::successors(first, |&index| entry(index).parent).collect();
                line.reverse();
                line
            }
            (Axis::Following, _) => (end..all).filter(is_child).collect(),
            (Axis::Preceding, _) => {
                (0..own).filter(|index| is_child(index) && entry(*index).end <= own).collect()
            }
            (Axis::FollowingSibling, Some(parent)) => siblings(end..entry(parent).end).collect(),
            (Axis::PrecedingSibling, Some(parent)) => {
                siblings(parent + 1..own).filter(is_child).collect()
            }
            _ => Vec::new(),
        }
    }

    fn other(&self, index: u32) -> Self {
        Self { tree: self.tree.clone(), index }
    }

    fn entry(&self) -> &Entry {
        &self.tree.entries()[self.index as usize]
    }
}

impl Tree {
    fn entries(&self) -> &[Entry] {
        const NAME_BYTES: usize = 96;
        let read = || {
            let mut reader = Reader::default();
            if self.kind != Kind::Element {
                reader.add(self.kind, self.name.clone(), 0..self.text.len());
            }
            if self.kind.is_container() {
                reader.read(&self.text);
            }
            let charge = Charge::new(reader.entries.len() * (size_of::<Entry>() + NAME_BYTES));
            (reader.entries, charge)
        };
        &self.entries.get_or_init(read).0
    }
}

#[derive(Default)]
struct Reader {
    entries: Vec<Entry>,
    parent: Option<u32>,
    scope: Vec<(String, String)>,
}

impl Reader {
    fn read(&mut self, xml: &str) {
        let (mut at, in_document) = (0, !self.entries.is_empty());
        self.parent = in_document.then_some(0);
        while at < xml.len() {
            let (rest, length) = (&xml[at..], markup_length(&xml.as_bytes()[at..]));
            if rest.starts_with("<!--") {
                self.add(Kind::Comment, None, at + 4..at + length - 3);
            } else if rest.starts_with("<?") {
                let inside = &rest[2..length - 2];
                let (target, data) = inside.split_once(' ').unwrap_or((inside, ""));
                let (name, end) = (Arc::new(Name::local(target)), at + length - 2);
                self.add(Kind::Instruction, Some(name), end - data.len()..end);
            } else if rest.starts_with("</") {
                self.close(at + length);
            } else if rest.starts_with('<') {
                self.open(&rest[..length], at);
            } else {
                self.add(Kind::Text, None, at..at + length);
            }
            at += length;
        }
        if in_document {
            self.close(at);
        }
    }

    fn add(&mut self, kind: Kind, name: Option<Arc<Name>>, span: Range<usize>) -> usize {
        let (parent, end) = (self.parent, self.entries.len() as u32 + 1);
        self.entries.push(Entry { kind, name, parent, end, span, declarations: Vec::new() });
        self.entries.len() - 1
    }

    fn open(&mut self, text: &str, at: usize) {
        let tag = Tag::read(text);
        let declarations = tag.declarations();
        self.scope.extend(declarations.iter().cloned());
        let element = self.add(Kind::Element, Some(self.name(tag.name, true)), at..at);
        (self.entries[element].declarations, self.parent) = (declarations, Some(element as u32));
        for (name, value) in tag.attributes() {
            let name = Some(self.name(name, false));
            self.add(Kind::Attribute, name, at + value.start..at + value.end);
        }
        if text.ends_with("/>") {
            self.close(at + text.len());
        }
    }

    fn close(&mut self, at: usize) {
        let end = self.entries.len() as u32;
        let Some(entry) = self.parent.map(|open| &mut self.entries[open as usize]) else { return };
        (entry.end, entry.span.end, self.parent) = (end, at, entry.parent);
        self.scope.truncate(self.scope.len() - entry.declarations.len());
    }

    fn name(&self, written: &str, is_element: bool) -> Arc<Name> {
        let (prefix, local) = written.split_once(':').unwrap_or(("", written));
        let uri = uri_of(prefix, &self.scope).filter(|_| is_element || !prefix.is_empty());
        let uri = uri.unwrap_or_default().to_owned();
        Arc::new(Name { prefix: prefix.to_owned(), local: local.to_owned(), uri })
    }
}
