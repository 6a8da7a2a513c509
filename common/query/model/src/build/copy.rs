//! Copies of existing nodes, as content or straight into a sink.

use super::{Arena, Attribute, AttributeType, Content, CopyMode, Receiver, Sink, Tag};
use crate::{Binding, Error, Event, Node, NodeKind, QName, Result, memory};

impl<S: Sink> Content<S> {
    pub(super) fn copy_node(&mut self, node: &Node, mode: CopyMode) -> Result<()> {
        let local = || Ok::<_, Error>(node.name()?.unwrap_or_else(|| QName::new("", "", "")));
        match node.kind() {
            NodeKind::Element => {
                self.copy_markup(node, mode)?;
            }
            NodeKind::Document => {
                self.start_document()?;
                if node.has_children()? {
                    self.copy_markup(node, mode)?;
                }
                self.end()?;
            }
            NodeKind::Attribute => {
                self.typed_attribute(&local()?, node.string_value()?, AttributeType::Plain)?;
            }
            NodeKind::Text => self.text(&node.string_value()?)?,
            NodeKind::Comment => self.comment(&node.string_value()?)?,
            NodeKind::Instruction => self.instruction(local()?.local(), &node.string_value()?)?,
            NodeKind::Namespace => self.namespace(local()?.local(), &node.string_value()?)?,
        }
        Ok(())
    }

    fn copy_markup(&mut self, node: &Node, mode: CopyMode) -> Result<()> {
        self.close_tag()?;
        if !(mode.preserve && self.scope.is_empty()) {
            return node.replay(&mut Copier { top: self.depth, content: self, mode });
        }
        if !self.sink.copy(node)? {
            node.replay(&mut self.sink)?;
        }
        self.end_node()
    }
}

/// Puts copied markup through the namespace fix-up.
struct Copier<'a, S> {
    content: &'a mut Content<S>,
    mode: CopyMode,
    /// The depth of the copy's new parent.
    top: usize,
}

impl<S: Sink> Sink for Copier<'_, S> {
    fn start(&mut self, tag: Tag<'_>) -> Result<()> {
        let CopyMode { preserve, inherit } = self.mode;
        let is_top = self.content.depth == self.top;
        let mut bindings: Vec<Binding> = if preserve { tag.declared.to_vec() } else { Vec::new() };
        // The parent's default namespace is undone before the copy's own declarations.
        if is_top && tag.name.uri().is_empty() {
            bindings.insert(0, Binding::default());
        }
        // A copied attribute keeps its prefix, even one that the new parent uses otherwise.
        for name in tag.attributes.iter().map(|it| &it.name).filter(|it| !it.uri().is_empty()) {
            if bindings.iter().all(|binding| binding.0 != name.prefix()) {
                bindings.push((name.prefix().into(), name.uri().into()));
            }
        }
        self.content.start_element(tag.name, &bindings)?;
        if !inherit && (is_top || !preserve) {
            self.content.isolate();
        }
        tag.attributes
            .iter()
            .try_for_each(|it| self.content.typed_attribute(&it.name, it.value.clone(), it.kind))
    }

    fn end(&mut self) -> Result<()> {
        self.content.end()
    }

    fn text(&mut self, text: &str) -> Result<()> {
        self.content.text(text)
    }

    fn comment(&mut self, text: &str) -> Result<()> {
        self.content.comment(text)
    }

    fn instruction(&mut self, target: &str, data: &str) -> Result<()> {
        self.content.instruction(target, data)
    }

    fn lone_attribute(&mut self, attribute: &Attribute) -> Result<()> {
        self.content.attribute(&attribute.name, &attribute.value)
    }

    fn lone_namespace(&mut self, prefix: &str, uri: &str) -> Result<()> {
        self.content.namespace(prefix, uri)
    }
}

impl Node {
    /// Hands an element, or a document's children, to a sink. An outermost element declares all
    /// the namespaces in its scope.
    pub fn replay(&self, sink: &mut dyn Sink) -> Result<()> {
        if let Some(arena) = self.tree().downcast::<Arena>() {
            return arena.replay(self.id().row, sink);
        }
        let mut pending: Option<QName> = None;
        let mut declared = Vec::new();
        let mut attributes = Vec::new();
        self.walk(&mut |event| {
            memory::tick()?;
            if !matches!(event, Event::Attribute { .. })
                && let Some(name) = pending.take()
            {
                sink.start(Tag { name: &name, declared: &declared, attributes: &attributes })?;
                attributes.clear();
            }
            match event {
                Event::Start { name, bindings } => {
                    pending = Some(name.clone());
                    bindings.clone_into(&mut declared);
                }
                Event::Attribute { name, value, is_id } => attributes.push(Attribute {
                    name: name.clone(),
                    value: value.into(),
                    kind: if is_id { AttributeType::Id } else { AttributeType::Plain },
                    declares: false,
                }),
                Event::End => sink.end()?,
                Event::Text(text) => sink.text(text)?,
                Event::Comment(text) => sink.comment(text)?,
                Event::Instruction { target, data } => sink.instruction(target, data)?,
            }
            Ok(())
        })
    }
}
