//! Builds a tree in memory. A small one takes three allocations.

use super::{
    Attribute, AttributeType, Content, Sink, Tag,
    arena::{Arena, Row, id},
};
use crate::{Binding, Error, Node, NodeKind, QName, Result, Text, TreeRef, memory};

/// A [`super::Receiver`] that makes one node.
pub type TreeBuilder = Content<TreeSink>;

#[derive(Default)]
pub struct TreeSink {
    arena: Arena,
    /// The row of the innermost element or document that has not ended.
    open: u32,
}

impl TreeBuilder {
    #[inline]
    pub fn new(base_uri: Option<Text>) -> Self {
        Self::with_sink(TreeSink::new(base_uri, None))
    }

    #[inline]
    pub fn finish(self) -> Result<Node> {
        self.sink.finish()
    }
}

impl TreeSink {
    #[inline]
    pub fn new(base_uri: Option<Text>, document_uri: Option<Text>) -> Self {
        Self { arena: Arena { base_uri, document_uri, ..Arena::default() }, open: 0 }
    }

    pub fn set_doctype(&mut self, text: &str) -> Result<()> {
        self.arena.doctype = Some(text.into());
        self.arena.charge.grow(text.len())
    }

    /// The root of the tree.
    #[inline]
    pub fn finish(mut self) -> Result<Node> {
        if self.arena.rows.first().is_none_or(|root| root.end as usize != self.arena.rows.len()) {
            return Err(Error::bug("a constructor did not make exactly one node"));
        }
        self.arena.charge.grow(2 * size_of::<Arena>())?;
        Ok(Node::new(TreeRef::new(self.arena), id(0)))
    }

    /// The number of the next row, if there is room for so many more.
    #[inline]
    fn next_row(&self, count: usize) -> Result<u32> {
        let next = self.arena.rows.len();
        if next + count >= u32::MAX as usize {
            return Err(Error::limit("a constructed tree has more than 4 billion nodes"));
        }
        Ok(next as u32)
    }

    #[inline]
    fn add(&mut self, kind: NodeKind, name: Option<QName>, value: Text) -> Result<&mut Row> {
        let row = Row {
            name,
            value,
            parent: self.open,
            end: self.next_row(1)? + 1,
            kind,
            attribute_type: AttributeType::Plain,
            declares: false,
        };
        self.arena.charge.grow(row.weight())?;
        Ok(self.arena.rows.push_mut(row))
    }

    fn declare(&mut self, row: u32, binding: &Binding) -> Result<()> {
        self.arena.charge.grow(size_of::<Binding>() + binding.1.len())?;
        self.arena.bindings.push(binding.clone());
        self.arena.declarers.push(row);
        Ok(())
    }

    /// Appends the rows of another tree's element.
    fn splice(&mut self, source: &Arena, top: u32) -> Result<()> {
        let end = source.row(top).end;
        let rows = &source.rows[top as usize..end as usize];
        let first = self.next_row(rows.len())?;
        let moved = |row: u32| row - top + first;
        self.arena.charge.grow(rows.iter().map(Row::weight).sum())?;
        let parent = self.open;
        self.arena.rows.extend(rows.iter().enumerate().map(|(index, row)| Row {
            parent: if index == 0 { parent } else { moved(row.parent) },
            end: moved(row.end),
            ..row.clone()
        }));
        for binding in &source.in_scope(top) {
            self.declare(first, binding)?;
        }
        for at in source.declarations(top + 1, end) {
            self.declare(moved(source.declarers[at]), &source.bindings[at])?;
        }
        memory::tick()
    }
}

impl Sink for TreeSink {
    fn start_document(&mut self) -> Result<()> {
        self.add(NodeKind::Document, None, Text::new()).map(drop)
    }

    fn end_document(&mut self) -> Result<()> {
        self.end()
    }

    #[inline]
    fn start(&mut self, tag: Tag<'_>) -> Result<()> {
        self.open = self.add(NodeKind::Element, Some(tag.name.clone()), Text::new())?.end - 1;
        for binding in tag.declared {
            self.declare(self.open, binding)?;
        }
        tag.attributes.iter().try_for_each(|attribute| self.lone_attribute(attribute))
    }

    #[inline]
    fn end(&mut self) -> Result<()> {
        let end = self.arena.rows.len() as u32;
        if let Some(row) = self.arena.rows.get_mut(self.open as usize) {
            row.end = end;
            self.open = row.parent;
        }
        Ok(())
    }

    #[inline]
    fn text(&mut self, text: &str) -> Result<()> {
        match self.arena.rows.last_mut() {
            Some(last) if last.kind == NodeKind::Text && last.parent == self.open => {
                self.arena.charge.grow(text.len())?;
                last.value.push_str(text);
                Ok(())
            }
            _ => self.add(NodeKind::Text, None, text.into()).map(drop),
        }
    }

    fn comment(&mut self, text: &str) -> Result<()> {
        self.add(NodeKind::Comment, None, text.into()).map(drop)
    }

    fn instruction(&mut self, target: &str, data: &str) -> Result<()> {
        self.add(NodeKind::Instruction, Some(QName::new("", "", target)), data.into()).map(drop)
    }

    #[inline]
    fn lone_attribute(&mut self, attribute: &Attribute) -> Result<()> {
        let name = Some(attribute.name.clone());
        let row = self.add(NodeKind::Attribute, name, attribute.value.clone())?;
        row.attribute_type = attribute.kind;
        row.declares = attribute.declares;
        Ok(())
    }

    fn lone_namespace(&mut self, prefix: &str, uri: &str) -> Result<()> {
        let name = (!prefix.is_empty()).then(|| QName::new("", "", prefix));
        self.add(NodeKind::Namespace, name, uri.into()).map(drop)
    }

    fn copy(&mut self, node: &Node) -> Result<bool> {
        match node.tree().downcast::<Arena>() {
            Some(source) if node.kind() == NodeKind::Element => {
                self.splice(source, node.id().row).map(|()| true)
            }
            _ => Ok(false),
        }
    }
}
