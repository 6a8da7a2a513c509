//! What a node is and holds, whether it is stored or constructed.

use std::sync::Arc;

use kakera_guide::{Kind, ROOT};

use super::Machine;
use crate::{
    error::{Error, Result, bug, error},
    name::Name,
    tables::Part,
    tree::Built,
    value::{Item, Items, Sequence, Stored, Text},
};

fn not_a_node(item: &Item) -> Error {
    error("XPTY0004", format!("expected a node, and got {}", item.type_name()))
}

impl Machine<'_> {
    #[inline]
    pub fn kind(&mut self, item: &Item) -> Result<Kind> {
        match item {
            Item::Stored(node) => match self.columns.tables.get(node.table) {
                table if let Some(kind) = table.kind => Ok(kind),
                table => {
                    let (source, path) = (table.source, self.node(*node)?.path);
                    Ok(self.columns.tables.guide(source).kind(path))
                }
            },
            Item::Built(node) => Ok(node.kind()),
            other => Err(not_a_node(other)),
        }
    }

    pub fn name(&mut self, item: &Item) -> Result<Option<Arc<Name>>> {
        match item {
            Item::Stored(node) => self.stored_name(*node),
            Item::Built(node) => Ok(node.name().cloned()),
            other => Err(not_a_node(other)),
        }
    }

    fn stored_name(&mut self, node: Stored) -> Result<Option<Arc<Name>>> {
        let table = self.columns.tables.get(node.table);
        let (source, namesake) = (table.source, table.namesake);
        let path = namesake.map_or_else(|| self.node(node).map(|own| own.path), Ok)?;
        let label = self.columns.tables.guide(source).label(path);
        if label.local.is_empty() {
            return Ok(None);
        } else if label.uri.is_empty() {
            let new = || Arc::new(Name::local(label.local));
            return Ok(Some(self.columns.names.entry((source, path)).or_insert_with(new).clone()));
        }
        let name = Name { uri: label.uri.to_owned(), ..Name::local(label.local) };
        let written = self.cell(node, Part::Names)?;
        let prefix = written.split_once(':').map_or("", |(prefix, _)| prefix).to_owned();
        Ok(Some(Arc::new(Name { prefix, ..name })))
    }

    #[inline]
    pub fn string(&mut self, item: Item) -> Result<Text> {
        match item {
            Item::Stored(node) => self.cell(node, Part::Values),
            Item::Built(node) => Ok(node.value().into()),
            atomic => Ok(atomic.into_text()),
        }
    }

    #[inline]
    pub fn atom(&mut self, item: Item) -> Result<Item> {
        let may_be_remark = match &item {
            Item::Stored(node) => self.columns.tables.get(node.table).has_remarks,
            Item::Built(_) => true,
            _ => return Ok(item),
        };
        let is_remark =
            may_be_remark && matches!(self.kind(&item)?, Kind::Comment | Kind::Instruction);
        self.string(item).map(if is_remark { Item::String } else { Item::Untyped })
    }

    #[inline]
    pub fn atoms(&mut self, value: &Sequence) -> Result<Sequence> {
        match value {
            Sequence::Empty | Sequence::Integers(..) => Ok(value.clone()),
            Sequence::One(item) => self.atom(item.clone()).map(Sequence::One),
            _ if value.iter().all(|item| !item.is_node()) => Ok(value.clone()),
            _ => {
                let mut all = Items::default();
                value.iter().try_for_each(|item| all.push(self.atom(item)?))?;
                Ok(all.finish())
            }
        }
    }

    /// A key for document order. Constructed trees come after the collections.
    pub(super) fn place(&mut self, item: &Item) -> Result<(u64, u64)> {
        match item {
            Item::Stored(node) => {
                Ok((self.columns.tables.get(node.table).source as u64, self.node(*node)?.start))
            }
            Item::Built(node) => Ok((node.key().0 + (1 << 32), node.key().1.into())),
            other => Err(not_a_node(other)),
        }
    }

    pub fn root(&mut self, item: &Item) -> Result<Item> {
        match item {
            Item::Stored(node) => self.on_path(*node, ROOT).map(Item::Stored),
            Item::Built(node) => Ok(node.root().into()),
            other => Err(not_a_node(other)),
        }
    }

    /// The name of a stored node's document, as `doc()` takes it.
    pub fn document_name(&mut self, item: &Item) -> Result<Option<String>> {
        let Item::Stored(node) = *item else { return self.kind(item).map(|_| None) };
        let (start, tables) = (self.node(node)?.start, &self.columns.tables);
        let number = tables.get(node.table).source;
        let source = &tables.sources[number];
        Ok(source.layout.document_at(start).map(|(name, _)| match number {
            0 => name.to_owned(),
            _ => format!("{}/{name}", source.name),
        }))
    }

    /// The node as a tree that can be read with no further calls.
    pub fn at_hand(&mut self, item: &Item) -> Result<Built> {
        let (kind, name) = (self.kind(item)?, self.name(item)?);
        let text = match item {
            Item::Built(node) => return Ok(node.clone()),
            Item::Stored(node) if kind.is_container() => {
                String::from_utf8(self.xml(*node)?.to_vec()).map_err(|_| bug("XML is not UTF-8"))?
            }
            _ => self.string(item.clone())?.to_string(),
        };
        Ok(Built::new(kind, name, text))
    }
}
