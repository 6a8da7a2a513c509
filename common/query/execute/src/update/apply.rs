//! Applies edits to a constructed tree. Trees never change, so it builds a new one, in which each
//! subtree that has no edit is a plain copy.

use std::mem::discriminant;

use foldhash::{HashMap, HashSet};
use kakera_compile::ir::InsertPlace;
use kakera_model::{
    Binding, CopyMode, Error, Node, NodeKind, QName, Receiver, Result, Text, TreeBuilder, memory,
};

use super::Action;

/// The actions on one node.
#[derive(Clone, Copy, Default)]
struct Edits<'a>(&'a [Action]);

struct Tag {
    name: QName,
    bindings: Vec<Binding>,
    attributes: Vec<(QName, Text)>,
}

struct Editor {
    edits: HashMap<Node, Vec<Action>>,
    /// The nodes that have an edit, on them or inside them.
    touched: HashSet<Node>,
    mode: CopyMode,
}

/// What is left to write, in a list that stands in for recursion.
enum Step {
    Node(Node),
    End(Node),
}

/// `inherits` is whether namespaces pass from an element to children that lacked them.
pub(super) fn apply(root: &Node, edits: Vec<(Node, Action)>, inherits: bool) -> Result<Node> {
    if edits.is_empty() {
        return Ok(root.clone());
    }
    let editor = Editor::new(edits, CopyMode { preserve: true, inherit: inherits })?;
    let mut out = TreeBuilder::new(root.tree().root_base_uri(root.id())?);
    let mut steps = vec![Step::Node(root.clone())];
    while let Some(step) = steps.pop() {
        memory::tick()?;
        match step {
            Step::Node(node) => editor.node(node, &mut steps, &mut out)?,
            Step::End(node) => editor.end(&node, &mut out)?,
        }
    }
    out.finish()
}

impl<'a> Edits<'a> {
    fn find<T>(self, test: impl FnMut(&'a Action) -> Option<T>) -> Option<T> {
        self.0.iter().find_map(test)
    }

    fn removes(self) -> bool {
        let removes = |it: &Action| {
            matches!(it, Action::Delete | Action::Replace(_) | Action::ReplaceAttribute(_))
        };
        self.0.iter().any(removes)
    }

    fn value(self) -> Option<&'a Text> {
        self.find(|it| if let Action::SetValue(value) = it { Some(value) } else { None })
    }

    fn new_value(self, node: &Node) -> Result<Text> {
        self.value().map_or_else(|| node.string_value(), |value| Ok(value.clone()))
    }

    fn new_name(self, node: &Node) -> Result<QName> {
        let new = self.find(|it| if let Action::Rename(name) = it { Some(name) } else { None });
        new.cloned().or(node.name()?).ok_or_else(|| Error::bug("a node has no name"))
    }
}

impl Editor {
    fn new(list: Vec<(Node, Action)>, mode: CopyMode) -> Result<Self> {
        let mut editor = Self { edits: HashMap::default(), touched: HashSet::default(), mode };
        let mut tags = Vec::new();
        for (target, action) in list {
            let mut next = Some(target.clone());
            while let Some(node) = next.filter(|node| editor.touched.insert(node.clone())) {
                next = node.parent()?;
            }
            match (target.kind(), &action) {
                (NodeKind::Attribute, _) => tags.extend(target.parent()?),
                (_, Action::InsertAttributes(_)) => tags.push(target.clone()),
                _ => {}
            }
            let actions = editor.edits.entry(target).or_default();
            check_together(actions, &action)?;
            actions.push(action);
        }
        // A conflict in a start tag is an error even if the element goes.
        tags.sort();
        tags.dedup();
        tags.iter().try_for_each(|element| editor.tag(element).map(drop))?;
        Ok(editor)
    }

    fn edits(&self, node: &Node) -> Edits<'_> {
        Edits(self.edits.get(node).map_or(&[], Vec::as_slice))
    }

    fn insert(&self, edits: Edits<'_>, wanted: InsertPlace, out: &mut TreeBuilder) -> Result<()> {
        edits.0.iter().try_for_each(|action| match action {
            Action::Insert(place, children) if *place == wanted => out.copy(children, self.mode),
            _ => Ok(()),
        })
    }

    fn node(&self, node: Node, steps: &mut Vec<Step>, out: &mut TreeBuilder) -> Result<()> {
        if !self.touched.contains(&node) {
            return out.copy(&node, self.mode);
        }
        let edits = self.edits(&node);
        self.insert(edits, InsertPlace::Before, out)?;
        match node.kind() {
            _ if edits.removes() => {
                let new =
                    edits.find(|it| if let Action::Replace(new) = it { Some(new) } else { None });
                new.map_or(Ok(()), |children| out.copy(children, self.mode))?;
            }
            NodeKind::Document | NodeKind::Element => return self.start(node, steps, out),
            NodeKind::Attribute => {
                out.attribute(&edits.new_name(&node)?, &edits.new_value(&node)?)?
            }
            NodeKind::Comment => out.comment(&edits.new_value(&node)?)?,
            NodeKind::Instruction => {
                out.instruction(edits.new_name(&node)?.local(), &edits.new_value(&node)?)?;
            }
            NodeKind::Text | NodeKind::Namespace => out.text(&edits.new_value(&node)?)?,
        }
        self.insert(edits, InsertPlace::After, out)
    }

    fn start(&self, node: Node, steps: &mut Vec<Step>, out: &mut TreeBuilder) -> Result<()> {
        if node.kind() == NodeKind::Document {
            out.start_document()?;
        } else {
            let Tag { name, bindings, attributes } = self.tag(&node)?;
            out.start_element(&name, &bindings)?;
            if !self.mode.inherit {
                out.isolate();
            }
            attributes.iter().try_for_each(|(name, value)| out.attribute(name, value))?;
        }
        let edits = self.edits(&node);
        steps.push(Step::End(node.clone()));
        if let Some(value) = edits.value() {
            return out.text(value);
        }
        steps.extend(node.children()?.into_iter().rev().map(Step::Node));
        self.insert(edits, InsertPlace::First, out)
    }

    fn end(&self, node: &Node, out: &mut TreeBuilder) -> Result<()> {
        let edits = self.edits(node);
        if edits.value().is_none() {
            self.insert(edits, InsertPlace::Into, out)?;
            self.insert(edits, InsertPlace::Last, out)?;
        }
        out.end()?;
        self.insert(edits, InsertPlace::After, out)
    }

    /// An element's start tag with its edits made.
    fn tag(&self, element: &Node) -> Result<Tag> {
        let edits = self.edits(element);
        let name = edits.new_name(element)?;
        let mut tag = Tag { name, bindings: element.bindings()?, attributes: Vec::new() };
        for attribute in element.attributes()? {
            let edits = self.edits(&attribute);
            if !edits.removes() {
                tag.attributes.push((edits.new_name(&attribute)?, edits.new_value(&attribute)?));
            }
            tag.add(edits)?;
        }
        tag.add(edits)?;
        tag.check()?;
        Ok(tag)
    }
}

impl Tag {
    /// Adds the attributes that these edits bring.
    fn add(&mut self, edits: Edits<'_>) -> Result<()> {
        for action in edits.0 {
            if let Action::InsertAttributes(list) | Action::ReplaceAttribute(list) = action {
                for new in list {
                    self.attributes.push((Edits::default().new_name(new)?, new.string_value()?));
                }
            }
        }
        Ok(())
    }

    /// Refuses repeated attributes, and binds the prefixes of the names.
    fn check(&mut self) -> Result<()> {
        let names = self.attributes.iter().map(|(name, _)| name);
        for name in names.clone().chain([&self.name]).filter(|name| !name.prefix().is_empty()) {
            match self.bindings.iter().find(|(prefix, _)| prefix == name.prefix()) {
                None => self.bindings.push((name.prefix().into(), name.uri().into())),
                Some((_, uri)) if uri == name.uri() => {}
                Some((prefix, _)) => {
                    let cause = format!("the prefix {prefix} would stand for two URIs");
                    return Err(Error::new("XUDY0024", cause));
                }
            }
        }
        let mut seen = HashSet::default();
        match names.into_iter().find(|&name| !seen.insert(name)) {
            Some(name) => {
                Err(Error::new("XUDY0021", format!("the attribute {name} would appear twice")))
            }
            None => Ok(()),
        }
    }
}

/// A node gets at most one new name, one replacement and one value.
fn check_together(earlier: &[Action], action: &Action) -> Result<()> {
    let (verb, code) = match action {
        Action::Rename(_) => ("renames", "XUDY0015"),
        Action::Replace(_) | Action::ReplaceAttribute(_) => ("replaces", "XUDY0016"),
        Action::SetValue(_) => ("sets", "XUDY0017"),
        _ => return Ok(()),
    };
    if earlier.iter().any(|other| discriminant(other) == discriminant(action)) {
        return Err(Error::new(code, format!("the update already {verb} this node")));
    }
    Ok(())
}
