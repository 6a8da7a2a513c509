//! An updating query's primitives as changes for the editor of stored data.
//!
//! Each primitive is translated as it comes, and new values, deletions and renamings are packed
//! many to a change, so that ten million of them fit in memory.

use std::collections::BTreeMap;

use foldhash::HashSet;
use kakera_compile::ir::InsertPlace;
use kakera_edit::{Action as EditAction, Change, NewNodes, Place, Values};
use kakera_model::{
    Attribute, AttributeType, Error, Fault, Node, NodeKind, QName, Result, Sink, Tag, Text,
    memory::Charge, quoted,
};
use kakera_xml::{Declaration, Limits, Refusal, Sink as _, StartTag};

use super::{Action, Primitive, apply::apply};
use crate::{Database, stored::StoredTree};

/// What one target takes, through to its edit.
const TARGET_BYTES: usize = 48;
/// The most targets, and about the most bytes of values, that are packed into one change.
const PACKED_TARGETS: usize = 1 << 16;
const PACKED_BYTES: usize = 16 << 20;

/// The collection that an updating query changes. Its tree has the rank 0.
pub struct Target {
    pub collection: String,
    pub limits: Limits,
}

/// What an updating query changes.
#[derive(Default)]
pub struct Transaction {
    pub changes: Vec<Change>,
    pub counts: Counts,
    /// The names of the documents that it adds.
    pub new_documents: Vec<String>,
}

/// How many primitives of each kind a transaction has.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Counts {
    pub inserts: u64,
    pub deletions: u64,
    pub replacements: u64,
    pub values: u64,
    pub renamings: u64,
    pub stored_documents: u64,
    pub removed_documents: u64,
}

pub(super) struct Recorder {
    target: Target,
    transaction: Transaction,
    /// What `as last into` adds, which goes after what a plain `into` adds.
    last: Vec<Change>,
    values: (Values, Vec<kakera_block::Node>),
    deleted: Vec<kakera_block::Node>,
    renamed: Option<(QName, Vec<kakera_block::Node>)>,
    /// The edits of constructed trees, by their ranks. Only `fn:put` can show their effect.
    constructed: BTreeMap<u64, Vec<(Node, Action)>>,
    /// By name, the node to store, or none to remove the document.
    documents: Vec<(Text, Option<Node>)>,
    charge: Charge,
}

impl Recorder {
    pub fn new(target: Target) -> Self {
        Self {
            target,
            transaction: Transaction::default(),
            last: Vec::new(),
            values: Default::default(),
            deleted: Vec::new(),
            renamed: None,
            constructed: BTreeMap::new(),
            documents: Vec::new(),
            charge: Charge::default(),
        }
    }

    pub fn add(&mut self, primitive: Primitive) -> Result<()> {
        self.charge.grow(TARGET_BYTES)?;
        match primitive {
            Primitive::Edit(node, action) if node.tree().is_stored() => {
                self.edit(stored_node(&node)?, action)?;
            }
            Primitive::Edit(node, action) => {
                self.constructed.entry(node.tree().rank()).or_default().push((node, action));
            }
            Primitive::Put(name, node) => self.documents.push((name, Some(node))),
            Primitive::Remove(name) => self.documents.push((name, None)),
        }
        Ok(())
    }

    fn edit(&mut self, node: kakera_block::Node, action: Action) -> Result<()> {
        let counts = &mut self.transaction.counts;
        *match action {
            Action::Insert(..) | Action::InsertAttributes(_) => &mut counts.inserts,
            Action::Delete => &mut counts.deletions,
            Action::Replace(_) | Action::ReplaceAttribute(_) => &mut counts.replacements,
            Action::SetValue(_) => &mut counts.values,
            Action::Rename(_) => &mut counts.renamings,
        } += 1;
        let is_last = matches!(action, Action::Insert(InsertPlace::Last, _));
        let mut new = |nodes: &[Node]| new_nodes(nodes, &self.target.limits, &mut self.charge);
        let action = match action {
            Action::Insert(place, children) => new(&[children])?.insert(match place {
                InsertPlace::First => Place::First,
                InsertPlace::Into | InsertPlace::Last => Place::Last,
                InsertPlace::Before => Place::Before,
                InsertPlace::After => Place::After,
            }),
            Action::InsertAttributes(attributes) => new(&attributes)?.insert_attributes(),
            Action::Replace(children) => new(&[children])?.replace(),
            Action::ReplaceAttribute(attributes) => new(&attributes)?.replace_attribute(),
            Action::Delete => return self.delete(node),
            Action::SetValue(value) => return self.set(node, &value),
            Action::Rename(name) => return self.rename(node, name),
        };
        let changes = if is_last { &mut self.last } else { &mut self.transaction.changes };
        changes.push(Change { action, targets: vec![node] });
        Ok(())
    }

    fn delete(&mut self, node: kakera_block::Node) -> Result<()> {
        self.deleted.push(node);
        if self.deleted.len() < PACKED_TARGETS { Ok(()) } else { self.pack() }
    }

    fn set(&mut self, node: kakera_block::Node, value: &str) -> Result<()> {
        self.charge.grow(value.len())?;
        let (values, targets) = &mut self.values;
        values.push(value).map_err(query_error)?;
        targets.push(node);
        if targets.len() < PACKED_TARGETS && values.bytes() < PACKED_BYTES {
            Ok(())
        } else {
            self.pack()
        }
    }

    fn rename(&mut self, node: kakera_block::Node, name: QName) -> Result<()> {
        let has_room = |(own, targets): &(QName, Vec<_>)| {
            *own == name && own.prefix() == name.prefix() && targets.len() < PACKED_TARGETS
        };
        if !self.renamed.as_ref().is_none_or(has_room) {
            self.pack()?;
        }
        self.renamed.get_or_insert((name, Vec::new())).1.push(node);
        Ok(())
    }

    /// Makes changes of the values, deletions and renamings so far.
    fn pack(&mut self) -> Result<()> {
        let (values, valued) = std::mem::take(&mut self.values);
        let mut packed = vec![
            (EditAction::set_each(values), valued),
            (EditAction::delete(), std::mem::take(&mut self.deleted)),
        ];
        if let Some((name, targets)) = self.renamed.take() {
            let action = EditAction::rename_to(xml_name(&name), &self.target.limits);
            packed.push((action.map_err(query_error)?, targets));
        }
        for (action, targets) in packed.into_iter().filter(|(_, targets)| !targets.is_empty()) {
            self.charge.grow(2 * size_of::<Change>())?;
            self.transaction.changes.push(Change { action, targets });
        }
        Ok(())
    }

    pub fn finish(mut self, database: &dyn Database) -> Result<Transaction> {
        self.pack()?;
        self.transaction.changes.append(&mut self.last);
        let mut updated = BTreeMap::new();
        for (rank, edits) in std::mem::take(&mut self.constructed) {
            let Some((target, _)) = edits.first() else { continue };
            updated.insert(rank, apply(&target.root()?, edits, true)?);
        }
        let documents = std::mem::take(&mut self.documents);
        self.check_sources(documents.iter().filter_map(|(_, node)| node.as_ref()))?;
        let mut seen = HashSet::default();
        for (name, node) in documents {
            let name = self.own_name(&name)?;
            if !seen.insert(name.clone()) {
                let cause = format!("the query stores or removes {} twice", quoted(&name));
                return Err(Error::new("XUDY0031", cause));
            }
            let node = match node.as_ref().and_then(|node| updated.get(&node.tree().rank())) {
                Some(_) if node.as_ref().is_some_and(|node| node.id().order > 0) => {
                    return Err(stored_and_changed());
                }
                Some(root) => Some(root.clone()),
                None => node,
            };
            let stored = database.document(&format!("/{}/{name}", self.target.collection))?;
            self.document(name, stored.as_ref().map(stored_node).transpose()?, node)?;
        }
        Ok(self.transaction)
    }

    /// `fn:put` stores a node as the other updates leave it, which is not known for a stored one.
    fn check_sources<'n>(&self, sources: impl Iterator<Item = &'n Node>) -> Result<()> {
        let sources = sources.filter(|node| node.tree().rank() == 0).map(stored_node);
        let mut sources = sources.collect::<Result<Vec<_>>>()?;
        sources.sort_unstable_by_key(|node| node.start);
        sources.dedup_by(|inner, outer| inner.start < outer.end);
        let is_inside = |target: &kakera_block::Node| {
            let before = &sources[..sources.partition_point(|node| node.start <= target.start)];
            before.last().is_some_and(|node| target.start < node.end)
        };
        let mut targets = self.transaction.changes.iter().flat_map(|change| &change.targets);
        if !sources.is_empty() && targets.any(is_inside) {
            Err(stored_and_changed())
        } else {
            Ok(())
        }
    }

    /// A name in the collection, which a query may also write as `/collection/name`.
    fn own_name(&self, name: &str) -> Result<String> {
        let collection = &self.target.collection;
        let own = match name.strip_prefix('/') {
            Some(path) => path.strip_prefix(collection).and_then(|rest| rest.strip_prefix('/')),
            None => Some(name).filter(|name| !name.contains("://") && !name.starts_with("file:")),
        };
        own.filter(|own| !own.is_empty()).map(str::to_owned).ok_or_else(|| {
            let name = quoted(name);
            let cause =
                format!("{name} is no name in {collection}; files and URLs are never written");
            Error::new("FOUP0002", cause)
        })
    }

    fn document(
        &mut self,
        name: String,
        stored: Option<kakera_block::Node>,
        new: Option<Node>,
    ) -> Result<()> {
        let Transaction { changes, counts, new_documents } = &mut self.transaction;
        let new = new.map(|node| new_nodes(&[node], &self.target.limits, &mut self.charge));
        *if new.is_some() {
            &mut counts.stored_documents
        } else {
            &mut counts.removed_documents
        } += 1;
        let action = match (new.transpose()?, stored) {
            (Some(nodes), Some(_)) => nodes.replace(),
            (Some(nodes), None) => {
                new_documents.push(name.clone());
                nodes.add_document(name).map_err(query_error)?
            }
            (None, Some(_)) => EditAction::drop_document(),
            (None, None) => {
                let cause = format!("no stored document is named {}", quoted(&name));
                return Err(Error::new("FODC0002", cause));
            }
        };
        changes.push(Change { action, targets: stored.into_iter().collect() });
        Ok(())
    }
}

fn stored_and_changed() -> Error {
    Error::unsupported(
        "a query cannot both change a node and store it with fn:put; store a copy that \
         `copy ... modify` has changed",
    )
}

fn stored_node(node: &Node) -> Result<kakera_block::Node> {
    match node.tree().downcast::<StoredTree>() {
        Some(tree) if node.tree().rank() == 0 => tree.block_node(node.id()),
        _ => Err(Error::unsupported("a query can change only the collection that it is sent to")),
    }
}

/// The editor's refusal as an error of the language. Its message ends with the code, if the
/// standard has one of its own for the fault. Any other fault is a tree that cannot be stored.
pub fn query_error(error: kakera_edit::Error) -> Error {
    match error {
        kakera_edit::Error::Invalid(cause) => {
            let coded = cause.strip_suffix(')').and_then(|rest| rest.rsplit_once(" ("));
            match coded.filter(|(_, code)| code.len() == 8 && code.starts_with('X')) {
                Some((cause, code)) => Error::new(code, cause),
                None => Error::new("XUDY0021", cause),
            }
        }
        kakera_edit::Error::Limit(cause) => Error::limit(cause),
        other => Error::from_parts(Fault::Stopped, None, other),
    }
}

fn xml_name(name: &QName) -> kakera_xml::Name<'_> {
    kakera_xml::Name { prefix: name.prefix(), local: name.local(), uri: name.uri() }
}

/// Attributes, an element, or a document's children.
fn new_nodes<'l>(nodes: &[Node], limits: &'l Limits, charge: &mut Charge) -> Result<NewNodes<'l>> {
    let mut events = Events(NewNodes::new(limits));
    for node in nodes {
        match (node.kind(), node.name()?) {
            (NodeKind::Attribute, Some(name)) => {
                let value = node.string_value()?;
                let kind = AttributeType::Plain;
                events.lone_attribute(&Attribute { name, value, kind, declares: false })?;
            }
            _ => node.replay(&mut events)?,
        }
    }
    charge.grow(events.0.weight() + 2 * size_of::<Change>())?;
    Ok(events.0)
}

/// Hands the model's markup to the editor.
struct Events<'l>(NewNodes<'l>);

fn checked(outcome: std::result::Result<(), Refusal>) -> Result<()> {
    outcome.map_err(|refusal| Error::limit(refusal.0))
}

impl Sink for Events<'_> {
    fn start(&mut self, tag: Tag<'_>) -> Result<()> {
        // XML 1.0 cannot unbind a prefix.
        let declared =
            tag.declared.iter().filter(|(prefix, uri)| prefix.is_empty() || !uri.is_empty());
        let declarations: Vec<_> = declared
            .map(|(prefix, uri)| Declaration { prefix: prefix.to_string(), uri: uri.to_string() })
            .collect();
        let start = StartTag { name: xml_name(tag.name), declarations: &declarations };
        checked(self.0.start_element(&start))?;
        tag.attributes.iter().try_for_each(|attribute| self.lone_attribute(attribute))
    }

    fn end(&mut self) -> Result<()> {
        checked(self.0.end_element())
    }

    fn text(&mut self, text: &str) -> Result<()> {
        checked(self.0.text(text))
    }

    fn comment(&mut self, text: &str) -> Result<()> {
        checked(self.0.comment(text))
    }

    fn instruction(&mut self, target: &str, data: &str) -> Result<()> {
        checked(self.0.instruction(target, data))
    }

    fn lone_attribute(&mut self, Attribute { name, value, kind, .. }: &Attribute) -> Result<()> {
        let is_id = *kind == AttributeType::Id;
        checked(self.0.attribute(&kakera_xml::Attribute { name: xml_name(name), value, is_id }))
    }

    fn lone_namespace(&mut self, _: &str, _: &str) -> Result<()> {
        Err(Error::bug("a namespace node is to be stored"))
    }
}
