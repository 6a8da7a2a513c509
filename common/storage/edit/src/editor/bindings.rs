//! The namespaces in scope where the editor is.

use std::collections::HashMap;

use kakera_xml::Declaration;

#[derive(Default)]
pub(super) struct Bindings {
    /// False until those of the nodes that were open when the run began are read.
    pub is_known: bool,
    /// For each prefix, its URIs from the outermost, and whether an edit added each.
    uris: HashMap<String, Vec<(String, bool)>>,
    /// The prefixes, in the order bound.
    order: Vec<String>,
}

impl Bindings {
    pub fn len(&self) -> usize {
        self.order.len()
    }

    #[inline]
    pub fn truncate(&mut self, length: usize) {
        while self.order.len() > length {
            self.order.pop().and_then(|prefix| self.uris.get_mut(&prefix)?.pop());
        }
    }

    pub fn extend_stored(&mut self, declarations: &[Declaration]) {
        declarations.iter().for_each(|each| self.push(&each.prefix, &each.uri, false));
    }

    /// Empty if the prefix is not bound.
    pub fn uri(&self, prefix: &str) -> &str {
        self.uris.get(prefix).and_then(|uris| uris.last()).map_or("", |(uri, _)| uri)
    }

    /// As `uri`, before any edit.
    pub fn stored_uri(&self, prefix: &str) -> &str {
        let uris = self.uris.get(prefix).map_or(&[][..], Vec::as_slice);
        uris.iter().rfind(|(_, added)| !added).map_or("", |(uri, _)| uri)
    }

    /// Makes a binding hold, by adding to the open tag's `own` if need be. Says whether it did.
    pub fn require(&mut self, prefix: &str, uri: &str, own: &mut Vec<Declaration>) -> bool {
        let is_missing = prefix != "xml" && self.uri(prefix) != uri;
        if is_missing {
            own.retain(|each| each.prefix != prefix);
            own.push(Declaration { prefix: prefix.to_owned(), uri: uri.to_owned() });
            self.push(prefix, uri, true);
        }
        is_missing
    }

    fn push(&mut self, prefix: &str, uri: &str, added: bool) {
        self.uris.entry(prefix.to_owned()).or_default().push((uri.to_owned(), added));
        self.order.push(prefix.to_owned());
    }
}
