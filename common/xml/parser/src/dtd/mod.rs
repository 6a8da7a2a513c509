//! What a DTD tells a non-validating processor: entities, attribute types and defaults.

mod attribute_list;
mod cache;
mod content_model;
mod declarations;
mod entity;
mod input;
mod reader;
mod salvage;

use std::sync::Arc;

use foldhash::HashMap;

pub(crate) use attribute_list::{AttributeList, AttributeType};
pub(crate) use cache::DtdCache;
pub use declarations::{
    AttributeDeclaration, ContentKind, Declarations, ElementDeclaration, MOST_DECLARATION_BYTES,
    Particle, Presence, ValueKind,
};
pub(crate) use entity::{Entity, Replacement};
pub(crate) use salvage::{Reading, broken_doctype_length};

use crate::{
    declaration::Properties,
    error::{Fault, Quoted},
    repair::Tally,
    resources::unavailable,
};

const MOST_WARNINGS: usize = 20;

#[derive(Default)]
pub(crate) struct Dtd {
    /// Of the document that it was read for.
    pub properties: Properties,
    pub warnings: Vec<String>,
    /// The size of the files that it was read from.
    pub external_bytes: usize,
    /// Declarations and other parts that were skipped to salvage the rest.
    pub broken_parts: u64,
    /// To the characters of the files that it was read from.
    pub repairs: Tally,
    entities: HashMap<String, Entity>,
    attribute_lists: HashMap<String, AttributeList>,
    /// An external subset that other documents share. The declarations above take precedence.
    shared: Option<Arc<Dtd>>,
    /// The first part that was not available.
    missing: Option<String>,
    /// Roughly the memory that it holds, without `shared`.
    weight: usize,
}

impl Dtd {
    /// For a document that has none, or whose own is yet to be read.
    pub fn empty(properties: Properties) -> Self {
        Self { properties, ..Self::default() }
    }

    /// The general entity that a reference names. `external` says that the reference is in an
    /// external declaration.
    #[inline]
    pub fn entity(&self, name: &str, external: bool) -> Result<&Entity, Fault> {
        match self.entities.get(name).or_else(|| self.shared.as_ref()?.entities.get(name)) {
            Some(entity) if entity.external && self.properties.standalone && !external => {
                Err(Fault::malformed(format!(
                    "the document says standalone=\"yes\", but the entity {} is declared outside its internal subset",
                    Quoted(name)
                )))
            }
            Some(entity) => Ok(entity),
            None => Err(self.undefined(name)),
        }
    }

    #[inline]
    pub fn attributes(&self, element: &str) -> Option<&AttributeList> {
        if self.attribute_lists.is_empty() && self.shared.is_none() {
            None
        } else {
            self.find_attributes(element)
        }
    }

    pub fn total_weight(&self) -> usize {
        self.weight + self.shared.as_ref().map_or(0, |shared| shared.weight)
    }

    fn find_attributes(&self, element: &str) -> Option<&AttributeList> {
        self.attribute_lists
            .get(element)
            .or_else(|| self.shared.as_ref()?.attribute_lists.get(element))
    }

    #[cold]
    fn undefined(&self, name: &str) -> Fault {
        let name = Quoted(name);
        Fault::undefined(match &self.missing {
            Some(location) => {
                format!("the entity {name} is not defined, and the DTD {}", unavailable(location))
            }
            None => format!(
                "the entity {name} is not defined: declare it in a DTD, or write the character itself"
            ),
        })
    }

    fn warn(&mut self, warning: String) {
        if self.warnings.len() < MOST_WARNINGS && !self.warnings.contains(&warning) {
            self.warnings.push(warning);
        }
    }

    fn note_missing(&mut self, location: &str) {
        self.warn(format!("the DTD {}", unavailable(location)));
        self.missing.get_or_insert_with(|| location.to_owned());
    }

    /// Puts an external subset, read on its own, behind this internal one.
    fn extend_with(&mut self, shared: Arc<Dtd>) {
        for (element, list) in &mut self.attribute_lists {
            for definition in
                shared.attributes(element).iter().flat_map(|behind| &behind.definitions)
            {
                self.weight += 2 * size_of_val(definition);
                list.define(definition.clone());
            }
        }
        shared.warnings.iter().for_each(|warning| self.warn(warning.clone()));
        self.missing = self.missing.take().or_else(|| shared.missing.clone());
        self.external_bytes += shared.external_bytes;
        self.repairs.append(&shared.repairs);
        self.shared = Some(shared);
    }
}
