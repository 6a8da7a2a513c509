//! A collection in XPath's data model. A node is its index, and indices are in document order.

use std::collections::BTreeMap;

use crate::{
    query::Axis,
    source::{Content, Document, Element},
};

pub const XML_URI: &str = "http://www.w3.org/XML/1998/namespace";

#[derive(Default)]
pub struct Forest {
    pub nodes: Vec<Node>,
    pub roots: Vec<usize>,
}

#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub enum Kind {
    #[default]
    Document,
    Element,
    Namespace,
    Attribute,
    Text,
    Comment,
    Instruction,
}

#[derive(Default)]
pub struct Node {
    pub kind: Kind,
    /// As `name()` gives it.
    pub name: String,
    pub uri: &'static str,
    /// The string value.
    pub value: String,
    pub is_id: bool,
    pub declarations: Vec<(&'static str, &'static str)>,
    pub parent: Option<usize>,
    pub root: usize,
    /// The index after the last node below this one.
    pub end: usize,
}

impl Node {
    pub fn local(&self) -> &str {
        self.name.split_once(':').map_or(&self.name, |(_, local)| local)
    }

    fn is_child(&self) -> bool {
        !matches!(self.kind, Kind::Document | Kind::Attribute | Kind::Namespace)
    }
}

type Scope = BTreeMap<&'static str, &'static str>;

impl Forest {
    pub fn new(documents: &[Document]) -> Self {
        let mut forest = Self::default();
        for document in documents {
            let root = forest.nodes.len();
            forest.roots.push(root);
            forest.nodes.push(Node { root, ..Node::default() });
            forest.fill(root, &document.children, &[("xml", XML_URI)].into(), document);
        }
        forest
    }

    fn add(&mut self, parent: usize, kind: Kind, name: &str, value: &str) -> &mut Node {
        let (index, root) = (self.nodes.len(), self.nodes[parent].root);
        let (name, value, parent) = (name.to_owned(), value.to_owned(), Some(parent));
        self.nodes.push(Node {
            kind,
            name,
            value,
            parent,
            root,
            end: index + 1,
            ..Node::default()
        });
        &mut self.nodes[index]
    }

    fn fill(&mut self, parent: usize, children: &[Content], scope: &Scope, document: &Document) {
        for child in children {
            match child {
                Content::Element(element) => self.element(parent, element, scope.clone(), document),
                Content::Text(text) => _ = self.add(parent, Kind::Text, "", text),
                Content::Comment(text) => _ = self.add(parent, Kind::Comment, "", text),
                Content::Instruction(target, data) => {
                    self.add(parent, Kind::Instruction, target, data);
                }
            }
        }
        let texts = self.nodes[parent..].iter().filter(|node| node.kind == Kind::Text);
        self.nodes[parent].value = texts.map(|text| text.value.as_str()).collect();
        self.nodes[parent].end = self.nodes.len();
    }

    fn element(&mut self, parent: usize, element: &Element, mut scope: Scope, document: &Document) {
        scope.extend(element.declarations.iter().copied());
        scope.retain(|_, uri| !uri.is_empty());
        let prefixed_uri = |name: &str| name.split_once(':').map(|(prefix, _)| scope[prefix]);
        let index = self.nodes.len();
        let node = self.add(parent, Kind::Element, &element.name, "");
        node.uri = prefixed_uri(&element.name).or(scope.get("").copied()).unwrap_or("");
        node.declarations = element.declarations.clone();
        for (prefix, uri) in &scope {
            self.add(index, Kind::Namespace, prefix, uri);
        }
        for (name, value) in &element.attributes {
            let node = self.add(index, Kind::Attribute, name, value);
            node.uri = prefixed_uri(name).unwrap_or("");
            node.is_id = name == "xml:id"
                || name == "id" && document.identified.contains(&element.name.as_str());
        }
        self.fill(index, &element.children, &scope, document);
    }

    /// The nodes on an axis, nearest first.
    pub fn along(&self, from: usize, axis: Axis) -> Vec<usize> {
        let nodes = &self.nodes;
        let Node { parent, root, end, .. } = nodes[from];
        let upwards = std::iter::successors(Some(from), |&node| nodes[node].parent);
        let is_child = |&node: &usize| nodes[node].is_child();
        let is_sibling = |node: &usize| is_child(&from) && nodes[*node].parent == parent;
        let owned = (from + 1..end).filter(|&node| nodes[node].parent == Some(from));
        let descendants = (from + 1..end).filter(is_child);
        let following = (end..nodes[root].end).filter(is_child);
        let preceding = (root..from).rev().filter(is_child).filter(|&node| nodes[node].end <= from);
        match axis {
            Axis::Itself => vec![from],
            Axis::Parent => parent.into_iter().collect(),
            Axis::Ancestor => upwards.skip(1).collect(),
            Axis::AncestorOrSelf => upwards.collect(),
            Axis::Child => owned.filter(is_child).collect(),
            Axis::Attribute => owned.filter(|&node| nodes[node].kind == Kind::Attribute).collect(),
            Axis::Namespace => owned.filter(|&node| nodes[node].kind == Kind::Namespace).collect(),
            Axis::Descendant => descendants.collect(),
            Axis::DescendantOrSelf => [from].into_iter().chain(descendants).collect(),
            Axis::Following => following.collect(),
            Axis::FollowingSibling => following.filter(is_sibling).collect(),
            Axis::Preceding => preceding.collect(),
            Axis::PrecedingSibling => preceding.filter(is_sibling).collect(),
        }
    }
}
