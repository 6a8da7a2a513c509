//! A constructed tree: one row for each node, in document order, with attributes after their element.

use super::{Attribute, AttributeType, Sink, Tag, scope::in_scope};
use crate::{
    Binding, Event, Flow, NodeId, NodeKind, NodeTest, Path, QName, Result, Text, Tree,
    memory::{self, Charge},
};

#[derive(Default)]
pub struct Arena {
    pub rows: Vec<Row>,
    /// What each element declares beyond its parent, in the order of the rows.
    pub bindings: Vec<Binding>,
    /// The row that declares each binding.
    pub declarers: Vec<u32>,
    pub base_uri: Option<Text>,
    pub document_uri: Option<Text>,
    pub doctype: Option<Text>,
    pub charge: Charge,
}

#[derive(Clone)]
pub struct Row {
    pub name: Option<QName>,
    pub value: Text,
    /// The root is row 0, and its own parent.
    pub parent: u32,
    /// The first row that is not inside this one.
    pub end: u32,
    pub kind: NodeKind,
    pub attribute_type: AttributeType,
    /// See [`Attribute::declares`].
    pub declares: bool,
}

/// The ID of the node in a row.
#[inline]
pub fn id(row: u32) -> NodeId {
    NodeId { order: row.into(), path: 0, row }
}

impl Row {
    #[inline]
    pub fn matches(&self, test: &NodeTest) -> bool {
        match &self.name {
            _ if test.kind.is_some_and(|kind| kind != self.kind) => false,
            Some(name) => test.matches(self.kind, name.uri(), name.local()),
            None => test.matches(self.kind, "", ""),
        }
    }

    #[inline]
    pub fn weight(&self) -> usize {
        size_of::<Self>() + self.value.len()
    }

    fn local(&self) -> &str {
        self.name.as_ref().map_or("", QName::local)
    }
}

impl Arena {
    #[inline]
    pub fn row(&self, row: u32) -> &Row {
        &self.rows[row as usize]
    }

    /// The positions in `bindings` of what the rows from `first` up to `end` declare.
    #[inline]
    pub fn declarations(&self, first: u32, end: u32) -> std::ops::Range<usize> {
        let position = |row| self.declarers.partition_point(|&declarer| declarer < row);
        position(first)..position(end)
    }

    fn declared(&self, row: u32) -> &[Binding] {
        &self.bindings[self.declarations(row, row + 1)]
    }

    pub fn in_scope(&self, mut row: u32) -> Vec<Binding> {
        if self.bindings.is_empty() {
            return Vec::new();
        }
        let mut levels = vec![self.declared(row)];
        while row > 0 {
            row = self.row(row).parent;
            levels.push(self.declared(row));
        }
        levels.reverse();
        in_scope(&levels.concat())
    }

    /// Reports each row from `top` down with the bindings that it adds, and each element's end.
    fn traverse(
        &self,
        top: u32,
        mut visit: impl FnMut(Option<(u32, &[Binding])>) -> Result<()>,
    ) -> Result<()> {
        for at in top..self.row(top).end {
            memory::tick()?;
            match self.row(at).kind {
                NodeKind::Element if at == top => visit(Some((at, &self.in_scope(at))))?,
                NodeKind::Element => visit(Some((at, self.declared(at))))?,
                _ => visit(Some((at, &[])))?,
            }
            let mut closing = at;
            while self.row(closing).end == at + 1 {
                if self.row(closing).kind == NodeKind::Element {
                    visit(None)?;
                }
                if closing == top {
                    break;
                }
                closing = self.row(closing).parent;
            }
        }
        Ok(())
    }

    pub fn replay(&self, top: u32, sink: &mut dyn Sink) -> Result<()> {
        let mut attributes = Vec::new();
        self.traverse(top, |step| {
            let Some((at, declared)) = step else { return sink.end() };
            let row = self.row(at);
            match (row.kind, &row.name) {
                (NodeKind::Element, Some(name)) => {
                    attributes.clear();
                    attributes.extend(self.attributes(at).filter_map(|at| self.attribute(at)));
                    sink.start(Tag { name, declared, attributes: &attributes })
                }
                (NodeKind::Text, _) => sink.text(&row.value),
                (NodeKind::Comment, _) => sink.comment(&row.value),
                (NodeKind::Instruction, _) => sink.instruction(row.local(), &row.value),
                _ => Ok(()),
            }
        })
    }

    fn attribute(&self, at: u32) -> Option<Attribute> {
        let row = self.row(at);
        Some(Attribute {
            name: row.name.clone()?,
            value: row.value.clone(),
            kind: row.attribute_type,
            declares: row.declares,
        })
    }
}

impl Tree for Arena {
    fn kind(&self, node: NodeId) -> NodeKind {
        self.row(node.row).kind
    }

    fn name(&self, node: NodeId) -> Result<Option<QName>> {
        Ok(self.row(node.row).name.clone())
    }

    fn matches(&self, node: NodeId, test: &NodeTest) -> bool {
        self.row(node.row).matches(test)
    }

    fn string_value(&self, node: NodeId) -> Result<Text> {
        let row = self.row(node.row);
        let inside = &self.rows[node.row as usize + 1..row.end as usize];
        let mut texts =
            inside.iter().filter(|row| row.kind == NodeKind::Text).map(|row| &row.value);
        let Some(first) = texts.next() else { return Ok(row.value.clone()) };
        let more: usize = texts.clone().map(|text| text.len()).sum();
        if more == 0 {
            return Ok(first.clone());
        }
        memory::check(first.len() + more)?;
        let mut value = Text::with_capacity(first.len() + more);
        std::iter::once(first).chain(texts).for_each(|text| value.push_str(text));
        Ok(value)
    }

    fn parent(&self, node: NodeId) -> Result<Option<NodeId>> {
        Ok((node.row > 0).then(|| id(self.row(node.row).parent)))
    }

    fn root(&self, _: NodeId) -> Result<NodeId> {
        Ok(id(0))
    }

    fn select(
        &self,
        node: NodeId,
        path: &Path,
        visit: &mut dyn FnMut(NodeId) -> Result<Flow>,
    ) -> Result<Flow> {
        self.follow(node.row, path.steps(), visit)
    }

    fn bindings(&self, node: NodeId) -> Result<Vec<Binding>> {
        Ok(self.in_scope(node.row))
    }

    fn is_id(&self, node: NodeId) -> Result<bool> {
        Ok(self.row(node.row).attribute_type == AttributeType::Id)
    }

    fn doctype(&self, _: NodeId) -> Result<Option<Text>> {
        Ok(self.doctype.clone())
    }

    fn document_uri(&self, node: NodeId) -> Result<Option<Text>> {
        Ok(self.document_uri.clone().filter(|_| self.kind(node) == NodeKind::Document))
    }

    fn root_base_uri(&self, _: NodeId) -> Result<Option<Text>> {
        Ok(self.base_uri.clone())
    }

    fn walk(&self, node: NodeId, visit: &mut dyn FnMut(Event<'_>) -> Result<()>) -> Result<()> {
        self.traverse(node.row, |step| {
            let Some((at, bindings)) = step else { return visit(Event::End) };
            let row = self.row(at);
            let value = &row.value;
            visit(match (row.kind, &row.name) {
                (NodeKind::Element, Some(name)) => Event::Start { name, bindings },
                (NodeKind::Attribute, Some(name)) => {
                    Event::Attribute { name, value, is_id: row.attribute_type == AttributeType::Id }
                }
                (NodeKind::Text, _) => Event::Text(value),
                (NodeKind::Comment, _) => Event::Comment(value),
                (NodeKind::Instruction, _) => {
                    Event::Instruction { target: row.local(), data: value }
                }
                _ => return Ok(()),
            })
        })
    }
}
