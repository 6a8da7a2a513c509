//! The namespaces in scope while elements are opened and closed.

use crate::{Binding, Text};

/// It allocates nothing until a namespace is declared.
#[derive(Default)]
pub struct Scope {
    /// Outermost first. An empty URI unbinds a prefix.
    bindings: Vec<Binding>,
    /// The depth of the element that declared each.
    depths: Vec<usize>,
}

impl Scope {
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.bindings.is_empty()
    }

    /// The URI of a prefix, which is empty if it is not bound.
    pub fn uri(&self, prefix: &str) -> &str {
        uri_in(&self.bindings, prefix).unwrap_or_default()
    }

    pub fn bindings(&self) -> Vec<Binding> {
        in_scope(&self.bindings)
    }

    /// Binds the prefix for the element at this depth, and says whether that changed anything.
    pub fn bind(&mut self, prefix: &str, uri: &str, depth: usize) -> bool {
        let is_new = self.uri(prefix) != uri;
        if is_new {
            self.bindings.push((prefix.into(), uri.into()));
            self.depths.push(depth);
        }
        is_new
    }

    /// What the innermost element declares, given its depth.
    #[inline]
    pub fn declared(&self, depth: usize) -> &[Binding] {
        &self.bindings[self.depths.partition_point(|&at| at < depth)..]
    }

    #[inline]
    pub fn leave(&mut self, depth: usize) {
        while self.depths.pop_if(|at| *at >= depth).is_some() {
            self.bindings.pop();
        }
    }
}

/// The last binding of the prefix.
pub fn uri_in<'a>(bindings: &'a [Binding], prefix: &str) -> Option<&'a str> {
    bindings.iter().rev().find(|binding| binding.0 == prefix).map(|binding| binding.1.as_str())
}

/// The bindings that hold after all these declarations, in the order of their declaration.
pub fn in_scope(declarations: &[Binding]) -> Vec<Binding> {
    let mut seen = foldhash::HashSet::<&Text>::default();
    let last = declarations.iter().rev().filter(|(prefix, _)| seen.insert(prefix));
    let mut bindings: Vec<_> = last.filter(|(_, uri)| !uri.is_empty()).cloned().collect();
    bindings.reverse();
    bindings
}
