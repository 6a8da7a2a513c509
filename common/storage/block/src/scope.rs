//! The namespaces in scope, interned for each segment.

use std::collections::BTreeMap;

use kakera_xml::Declaration;

/// An element's tag is its scope's number times two, plus one if the element itself declares that
/// scope. Scopes count from 1; tag 0 means that nothing is declared on or above the element.
#[derive(Clone, PartialEq, prost::Message)]
pub struct Scopes {
    #[prost(message, repeated, tag = "1")]
    pub(crate) scopes: Vec<Scope>,
}

#[derive(Clone, PartialEq, Eq, Hash, prost::Message)]
pub(crate) struct Scope {
    /// Always lower than this scope's own number.
    #[prost(uint32, tag = "1")]
    pub parent: u32,
    #[prost(string, repeated, tag = "2")]
    pub prefixes: Vec<String>,
    #[prost(string, repeated, tag = "3")]
    pub uris: Vec<String>,
}

impl Scope {
    fn declarations(&self) -> Vec<Declaration> {
        let pairs = self.prefixes.iter().cloned().zip(self.uris.iter().cloned());
        pairs.map(|(prefix, uri)| Declaration { prefix, uri }).collect()
    }
}

impl Scopes {
    /// The URI of each prefix in scope, `xml` aside.
    pub fn in_scope(&self, tag: u32) -> BTreeMap<&str, &str> {
        let mut bindings = BTreeMap::new();
        let mut number = tag >> 1;
        while let Some(scope) = self.numbered(number) {
            for (prefix, uri) in scope.prefixes.iter().zip(&scope.uris) {
                bindings.entry(prefix.as_str()).or_insert(uri.as_str());
            }
            number = scope.parent.min(number - 1);
        }
        bindings.retain(|&prefix, uri| !uri.is_empty() && prefix != "xml");
        bindings
    }

    /// The bindings that the element's own start tag does not spell out.
    pub fn inherited(&self, tag: u32) -> BTreeMap<&str, &str> {
        let mut bindings = self.in_scope(tag);
        if let Some(own) = self.numbered(tag >> 1).filter(|_| tag & 1 == 1) {
            for prefix in &own.prefixes {
                bindings.remove(prefix.as_str());
            }
        }
        bindings
    }

    /// What the element's own start tag declares.
    #[inline]
    pub(crate) fn own(&self, tag: u32) -> Vec<Declaration> {
        self.numbered(tag >> 1)
            .filter(|_| tag & 1 == 1)
            .map(Scope::declarations)
            .unwrap_or_default()
    }

    /// What each declaring element on or above this one declares, outermost first.
    pub(crate) fn chain(&self, tag: u32) -> Vec<Vec<Declaration>> {
        let (mut chain, mut number) = (Vec::new(), tag >> 1);
        while let Some(scope) = self.numbered(number) {
            chain.push(scope.declarations());
            number = scope.parent.min(number - 1);
        }
        chain.reverse();
        chain
    }

    /// Adds another segment's scopes, and says how much its tags have to grow.
    pub(crate) fn extend(&mut self, other: &Scopes) -> u32 {
        let shift = self.scopes.len() as u32;
        self.scopes.extend(other.scopes.iter().map(|scope| Scope {
            parent: if scope.parent == 0 { 0 } else { scope.parent + shift },
            ..scope.clone()
        }));
        shift << 1
    }

    fn numbered(&self, number: u32) -> Option<&Scope> {
        self.scopes.get(number.checked_sub(1)? as usize)
    }

    pub(crate) fn weight(&self) -> usize {
        let strings = self.scopes.iter().flat_map(|scope| scope.prefixes.iter().chain(&scope.uris));
        self.scopes.len() * size_of::<Scope>()
            + strings.map(|text| size_of::<String>() + text.len()).sum::<usize>()
    }
}
