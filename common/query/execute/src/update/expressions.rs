//! The updating expressions: each checks its operands, and adds primitives to the pending list.

use kakera_compile::ir::{Expr, InsertPlace, Name, Update};
use kakera_model::{
    Atomic, CopyMode, Error, Flow, Item, Location, Node, NodeKind, QName, Receiver, Result,
    Sequence, Text, TreeBuilder, is_space,
};

use super::{Action, Primitive};
use crate::{Evaluator, Frame, construct::add_item, functions::callable};

/// What is inserted, or takes a node's place.
struct Content {
    attributes: Vec<Node>,
    /// A document node that holds the other nodes.
    children: Node,
    /// An attribute came after one of those.
    is_disordered: bool,
}

/// The kinds of node that an expression can change, the words for them, and the error for others.
type Kinds = (&'static [NodeKind], &'static str, &'static str);

const PARENTS: Kinds =
    (&[NodeKind::Element, NodeKind::Document], "element or document", "XUTY0005");
const CHILDREN: Kinds = (
    &[NodeKind::Element, NodeKind::Text, NodeKind::Comment, NodeKind::Instruction],
    "element, text, comment or processing instruction",
    "XUTY0006",
);
const REPLACEABLE: Kinds = (
    &[
        NodeKind::Element,
        NodeKind::Attribute,
        NodeKind::Text,
        NodeKind::Comment,
        NodeKind::Instruction,
    ],
    "node other than a document",
    "XUTY0008",
);
const NAMED: Kinds = (
    &[NodeKind::Element, NodeKind::Attribute, NodeKind::Instruction],
    "element, attribute or processing instruction",
    "XUTY0012",
);

impl<'a> Evaluator<'a> {
    #[inline(never)]
    pub(crate) fn update(
        &self,
        update: &'a Update,
        at: Location,
        frame: &Frame,
    ) -> Result<Sequence> {
        match update {
            Update::Insert { source, place, target } => self.insert(source, *place, target, frame),
            Update::Delete(target) => self.delete(target, frame),
            Update::Replace { target, with } => self.replace(target, with, frame),
            Update::ReplaceValue { target, with } => self.replace_value(target, with, frame),
            Update::Rename { target, name } => self.rename(target, name, frame),
            Update::Invoke(function, arguments) => self.invoke(function, arguments, at, frame),
            Update::Put { node, uri } => self.put(node, uri, frame),
            Update::Remove(uri) => {
                self.pending.add(Primitive::Remove(self.document_name(uri, frame)?))
            }
        }
        .map(|()| Sequence::EMPTY)
    }

    fn edit(&self, target: Node, action: Action) -> Result<()> {
        self.pending.add(Primitive::Edit(target, action))
    }

    fn target(&self, expr: &'a Expr, (kinds, words, code): Kinds, frame: &Frame) -> Result<Node> {
        match self.value(expr, frame)?.into_single() {
            Ok(Item::Node(node)) if kinds.contains(&node.kind()) => Ok(node),
            Err(value) if value.is_empty() => Err(Error::new("XUDY0027", "the target is empty")),
            other => {
                let got = other.map_or_else(|value| value.type_name(), |item| item.type_name());
                Err(Error::new(code, format!("the target must be one {words}, and is {got}")))
            }
        }
        .map_err(|error| error.at(expr.at))
    }

    fn content(&self, expr: &'a Expr, frame: &Frame) -> Result<Content> {
        let mode = CopyMode { inherit: true, ..self.statics(expr.at).copy_mode };
        let mut builder = TreeBuilder::new(None);
        builder.start_document()?;
        let mut attributes = Vec::new();
        let (mut follows_value, mut has_child, mut is_disordered) = (false, false, false);
        let mut add = |item: Item| match item {
            Item::Node(node) if node.kind() == NodeKind::Attribute => {
                is_disordered |= has_child;
                attributes.push(node);
                Ok(Flow::Continue)
            }
            _ => {
                has_child |= item.as_atomic().and_then(Atomic::as_str) != Some("");
                add_item(&item, mode, &mut follows_value, &mut builder)
            }
        };
        let _ = self.each(expr, frame, &mut |item| match item {
            Item::Array(array) => array.flatten(&mut add),
            _ => add(item),
        })?;
        builder.end()?;
        Ok(Content { attributes, children: builder.finish()?, is_disordered })
    }

    fn insert(
        &self,
        source: &'a Expr,
        place: InsertPlace,
        target: &'a Expr,
        frame: &Frame,
    ) -> Result<()> {
        let Content { attributes, children, is_disordered } = self.content(source, frame)?;
        if is_disordered {
            return Err(Error::new("XUTY0004", "attributes must come before the other new nodes"));
        }
        let is_beside = matches!(place, InsertPlace::Before | InsertPlace::After);
        let target = self.target(target, if is_beside { CHILDREN } else { PARENTS }, frame)?;
        let parent = if is_beside { parent(&target, "XUDY0029")? } else { target.clone() };
        if !attributes.is_empty() {
            if parent.kind() == NodeKind::Document {
                let code = if is_beside { "XUDY0030" } else { "XUTY0022" };
                return Err(Error::new(code, "a document node cannot have attributes"));
            }
            self.edit(parent.clone(), Action::InsertAttributes(fitted(attributes, &parent)?))?;
        }
        if children.has_children()? {
            self.edit(target, Action::Insert(place, children))?;
        }
        Ok(())
    }

    fn delete(&self, targets: &'a Expr, frame: &Frame) -> Result<()> {
        let mut delete = |item: Item| {
            let Item::Node(node) = item else {
                let cause = format!("only nodes can be deleted, and not {}", item.type_name());
                return Err(Error::new("XUTY0007", cause));
            };
            // Every stored node but a document has a parent. Deleting a root does nothing.
            let has_parent = match node.tree().is_stored() {
                true => node.kind() != NodeKind::Document,
                false => node.parent()?.is_some(),
            };
            if has_parent {
                self.edit(node, Action::Delete)?;
            }
            Ok(Flow::Continue)
        };
        self.each(targets, frame, &mut delete).map(drop)
    }

    fn replace(&self, target: &'a Expr, with: &'a Expr, frame: &Frame) -> Result<()> {
        let Content { attributes, children, .. } = self.content(with, frame)?;
        let target = self.target(target, REPLACEABLE, frame)?;
        let parent = parent(&target, "XUDY0009")?;
        let action = match target.kind() {
            NodeKind::Attribute if children.has_children()? => {
                return Err(Error::new("XUTY0011", "only attributes can replace an attribute"));
            }
            NodeKind::Attribute => Action::ReplaceAttribute(fitted(attributes, &parent)?),
            _ if attributes.is_empty() => Action::Replace(children),
            _ => return Err(Error::new("XUTY0010", "attributes can replace only an attribute")),
        };
        self.edit(target, action)
    }

    fn replace_value(&self, target: &'a Expr, with: &'a Expr, frame: &Frame) -> Result<()> {
        let target = self.target(target, REPLACEABLE, frame)?;
        let value = self.spaced_text(with, frame)?.unwrap_or_default();
        match target.kind() {
            NodeKind::Comment => TreeBuilder::new(None).comment(&value)?,
            NodeKind::Instruction => TreeBuilder::new(None).instruction("check", &value)?,
            _ => {}
        }
        self.edit(target, Action::SetValue(value))
    }

    /// The name is checked by constructing a node with it.
    fn rename(&self, target: &'a Expr, name: &'a Name, frame: &Frame) -> Result<()> {
        let target = self.target(target, NAMED, frame)?;
        let mut builder = TreeBuilder::new(None);
        match target.kind() {
            NodeKind::Element => {
                builder.start_element(&self.node_name(name, true, frame)?, &[])?;
                builder.end()?;
            }
            NodeKind::Attribute => builder.attribute(&self.node_name(name, false, frame)?, "")?,
            _ => builder.instruction(&self.new_target(name, frame)?, "")?,
        }
        let name = builder.finish()?.name()?.ok_or_else(|| Error::bug("a new name is lost"))?;
        match target.kind() {
            NodeKind::Element => check_binding(&name, &target)?,
            NodeKind::Attribute if !name.prefix().is_empty() => {
                target.parent()?.map_or(Ok(()), |element| check_binding(&name, &element))?;
            }
            _ => {}
        }
        self.edit(target, Action::Rename(name))
    }

    /// A processing instruction's new name.
    fn new_target(&self, name: &'a Name, frame: &Frame) -> Result<Text> {
        let value = match name {
            Name::Fixed(name) => Some(name.clone().into()),
            Name::Computed(expr, _) => self.atomic_for(expr, frame, &"a node's name")?,
        };
        match value {
            Some(Atomic::QName(name)) if name.prefix().is_empty() => Ok(name.local().into()),
            Some(Atomic::QName(_)) => {
                Err(Error::new("XUDY0025", "a processing instruction's name cannot have a prefix"))
            }
            Some(Atomic::String(text, _) | Atomic::Untyped(text)) => {
                Ok(text.trim_matches(is_space).into())
            }
            _ => Err(Error::new("XPTY0004", "a node's name must be one string or xs:QName")),
        }
    }

    fn invoke(
        &self,
        function: &'a Expr,
        arguments: &'a [Expr],
        at: Location,
        frame: &Frame,
    ) -> Result<()> {
        let function = callable(self.value(function, frame)?, arguments.len())?;
        let values = arguments.iter().map(|argument| self.value(argument, frame));
        let values = values.collect::<Result<Vec<_>>>()?;
        self.pending.is_invoking.set(true);
        let outcome = self.call_item(&function, &values, at);
        self.pending.is_invoking.set(false);
        if !outcome?.is_empty() {
            return Err(Error::new("XUDY0038", "`invoke updating` needs an updating function"));
        }
        Ok(())
    }

    fn put(&self, node: &'a Expr, uri: &'a Expr, frame: &Frame) -> Result<()> {
        let node = match self.value(node, frame)?.into_single() {
            Ok(Item::Node(node)) if PARENTS.0.contains(&node.kind()) => node,
            Ok(Item::Node(_)) => {
                return Err(Error::new("FOUP0001", "only a document or an element can be stored"));
            }
            _ => return Err(Error::new("XPTY0004", "the first argument of fn:put is one node")),
        };
        self.pending.add(Primitive::Put(self.document_name(uri, frame)?, node))
    }

    fn document_name(&self, uri: &'a Expr, frame: &Frame) -> Result<Text> {
        let value = self.atomic_for(uri, frame, &"a document's name")?;
        let name = value.as_ref().and_then(Atomic::as_text).cloned();
        name.ok_or_else(|| Error::new("XPTY0004", "a document's name must be one string"))
    }
}

fn parent(target: &Node, code: &str) -> Result<Node> {
    target.parent()?.ok_or_else(|| Error::new(code, "the target has no parent"))
}

/// Checks new attributes against the namespaces of their element.
fn fitted(attributes: Vec<Node>, element: &Node) -> Result<Vec<Node>> {
    for attribute in &attributes {
        if let Some(name) = attribute.name()?.filter(|name| !name.prefix().is_empty()) {
            check_binding(&name, element)?;
        }
    }
    Ok(attributes)
}

fn check_binding(name: &QName, element: &Node) -> Result<()> {
    let bindings = element.bindings()?;
    match bindings.iter().find(|(prefix, uri)| prefix == name.prefix() && uri != name.uri()) {
        Some((_, uri)) => {
            let cause =
                format!("the name {name} is in {:?}, but there it would be in {uri:?}", name.uri());
            Err(Error::new("XUDY0023", cause))
        }
        None => Ok(()),
    }
}
