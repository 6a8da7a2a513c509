//! Documents and collections by URI: those that the client sent, and the stored ones.

use std::cell::RefCell;

use foldhash::HashMap;
use kakera_compile::ir::Collection;
use kakera_functions::parse_resource;
use kakera_model::{Atomic, Error, Item, Node, Result, Sequence, quoted};

use crate::Evaluator;

/// The documents that have been asked for, so that a URI always gives the same node.
pub(crate) type Documents = RefCell<HashMap<String, Node>>;

impl Evaluator<'_> {
    pub(crate) fn document(&self, uri: &str) -> Result<Node> {
        if let Some(known) = self.documents.borrow().get(uri) {
            return Ok(known.clone());
        }
        let resources = self.environment.resources;
        let Some(resource) = resources.get(uri) else {
            return self.environment.database.document(uri)?.ok_or_else(|| {
                let name = quoted(uri);
                let cause =
                    format_args!("no document is named {name}; servers never read files or URLs");
                Error::new("FODC0002", cause)
            });
        };
        let document = parse_resource(resource, uri, &|uri| resources.get(uri))?;
        self.documents.borrow_mut().insert(uri.into(), document.clone());
        Ok(document)
    }

    pub(crate) fn collection(&self, uri: Option<&str>) -> Result<Sequence> {
        match self.sent_collection(uri)? {
            Some(collection) => self.global(collection.global),
            None => self.environment.database.collection(uri)?.ok_or_else(|| no_collection(uri)),
        }
    }

    pub(crate) fn uri_collection(&self, uri: Option<&str>) -> Result<Sequence> {
        let item = |uri| Item::from(Atomic::AnyUri(uri));
        if let Some(collection) = self.sent_collection(uri)? {
            return Ok(collection.resources.iter().cloned().map(item).collect());
        }
        let documents = self.collection(uri)?;
        let uris = documents.iter().filter_map(|it| it.as_node()?.document_uri().transpose());
        uris.map(|uri| uri.map(item)).collect()
    }

    /// `None` if the client sent no collections, so that the stored ones are meant.
    fn sent_collection(&self, uri: Option<&str>) -> Result<Option<&Collection>> {
        let Some(sent) = &self.program.collections else { return Ok(None) };
        let found = sent.iter().find(|collection| collection.uri == uri.unwrap_or_default());
        found.map(Some).ok_or_else(|| no_collection(uri))
    }
}

fn no_collection(uri: Option<&str>) -> Error {
    match uri {
        Some(uri) => Error::new("FODC0002", format_args!("no collection is named {}", quoted(uri))),
        None => Error::new("FODC0002", "there is no default collection"),
    }
}
