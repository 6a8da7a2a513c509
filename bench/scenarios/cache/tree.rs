//! The loaded data as the paper's ACCESSLOG sees it: every element and attribute with its parent.
//!
//! The generator takes paths and values from here, and the paper's SAC needs the very nodes that a
//! query touches. The Guide RPC has neither values nor nodes.

use std::{collections::HashMap, iter::successors, ops::Range};

use anyhow::{Context, Result, ensure};
use quick_xml::{Reader, escape::unescape, events::Event};

/// A node's place in document order.
pub type Node = u32;
pub type Name = u32;

/// The parent of every document's root element.
pub const ROOT: Node = 0;

#[derive(Default)]
pub struct Tree {
    // These two lie apart from the rest, because evaluation scans them.
    names: Vec<Name>,
    /// The node after each node's subtree.
    ends: Vec<Node>,
    details: Vec<Detail>,
    /// All text in document order, so that an element's string value is one slice.
    text: String,
    attribute_text: String,
    /// An attribute's name starts with `@`.
    spellings: Vec<String>,
    name_of: HashMap<String, Name>,
    by_name: Vec<Vec<Node>>,
    /// The strong DataGuide: the elements on each distinct path.
    pub paths: Vec<Vec<Node>>,
    /// The size of the XML.
    pub bytes: u64,
}

#[derive(Default)]
struct Detail {
    parent: Node,
    children: u32,
    /// The size of its XML, for an element.
    bytes: usize,
    value: Range<usize>,
}

impl Tree {
    /// Reads documents as Kakera writes them: UTF-8, with no DTD and no CDATA section.
    pub fn parse(documents: &[String]) -> Result<Tree> {
        let mut tree = Tree::default();
        tree.add("", ROOT, 0..0);
        let mut path_of = HashMap::new();
        for document in documents {
            tree.bytes += document.len() as u64;
            let mut reader = Reader::from_str(document);
            reader.config_mut().expand_empty_elements = true;
            // Each open element, its path, and where it starts.
            let mut open = vec![(ROOT, None, 0)];
            loop {
                let start = reader.buffer_position() as usize;
                let event = reader.read_event()?;
                let end = reader.buffer_position() as usize;
                let &(parent, parent_path, parent_start) = open.last().context("a stray tag")?;
                match event {
                    Event::Start(tag) => {
                        let node = tree.add(tag.name().as_ref(), parent, tree.text.len()..0);
                        let key = (parent_path, tree.name(node));
                        let path = *path_of.entry(key).or_insert_with(|| {
                            tree.paths.push(Vec::new());
                            tree.paths.len() - 1
                        });
                        tree.paths[path].push(node);
                        open.push((node, Some(path), start));
                        for attribute in tag.attributes() {
                            let attribute = attribute?;
                            ensure!(
                                attribute.key.as_namespace_binding().is_none(),
                                "the cache's workloads need data without namespaces"
                            );
                            let from = tree.attribute_text.len();
                            tree.attribute_text += &unescape(&attribute.value)?;
                            let name = format!("@{}", attribute.key.as_ref());
                            tree.add(&name, node, from..tree.attribute_text.len());
                        }
                    }
                    Event::End(_) => {
                        open.pop();
                        tree.ends[parent as usize] = tree.len() as Node;
                        let detail = &mut tree.details[parent as usize];
                        (detail.bytes, detail.value.end) = (end - parent_start, tree.text.len());
                    }
                    Event::Text(_) | Event::GeneralRef(_) => {
                        tree.text += &unescape(&document[start..end])?;
                    }
                    Event::Eof => break,
                    _ => {}
                }
            }
        }
        tree.ends[ROOT as usize] = Node::try_from(tree.len()).context("too many nodes")?;
        Ok(tree)
    }

    fn add(&mut self, spelling: &str, parent: Node, value: Range<usize>) -> Node {
        let node = self.len() as Node;
        let name = self.name_of.get(spelling).copied().unwrap_or_else(|| {
            let name = self.spellings.len() as Name;
            self.name_of.insert(spelling.to_owned(), name);
            self.spellings.push(spelling.to_owned());
            self.by_name.push(Vec::new());
            name
        });
        self.names.push(name);
        self.ends.push(node + 1);
        self.by_name[name as usize].push(node);
        self.details.push(Detail { parent, value, ..Detail::default() });
        self.details[parent as usize].children += u32::from(node != ROOT);
        node
    }

    pub fn len(&self) -> usize {
        self.names.len()
    }

    pub fn name(&self, node: Node) -> Name {
        self.names[node as usize]
    }

    pub fn spelling(&self, name: Name) -> &str {
        &self.spellings[name as usize]
    }

    pub fn is_attribute(&self, node: Node) -> bool {
        self.spelling(self.name(node)).starts_with('@')
    }

    pub fn value(&self, node: Node) -> &str {
        let text = if self.is_attribute(node) { &self.attribute_text } else { &self.text };
        &text[self.details[node as usize].value.clone()]
    }

    pub fn element_bytes(&self, node: Node) -> u64 {
        self.details[node as usize].bytes as u64
    }

    pub fn end(&self, node: Node) -> Node {
        self.ends[node as usize]
    }

    /// Attributes count as children, here and in `children`.
    pub fn child_count(&self, node: Node) -> u32 {
        self.details[node as usize].children
    }

    pub fn children(&self, node: Node) -> impl Iterator<Item = Node> {
        let inside = move |child: Node| (child < self.end(node)).then_some(child);
        successors(inside(node + 1), move |&child| inside(self.end(child)))
    }

    pub fn descendants(&self, node: Node, name: Name) -> &[Node] {
        let all = &self.by_name[name as usize];
        let rest = &all[all.partition_point(|&one| one <= node)..];
        &rest[..rest.partition_point(|&one| one < self.end(node))]
    }

    /// The node, then its ancestors up to its document's root element.
    pub fn upwards(&self, node: Node) -> impl Iterator<Item = Node> {
        let parent = |&node: &Node| Some(self.details[node as usize].parent);
        successors(Some(node), parent).take_while(|&node| node != ROOT)
    }
}
