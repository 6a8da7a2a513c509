//! Written names to expanded ones.

use kakera_model::{Binding, Error, QName, Result, Text, namespace};
use kakera_syntax::ast::Name;

use super::Lowering;

/// The namespace of Kakera's own functions.
pub const KAKERA_NAMESPACE: &str = "urn:kakera";

const MOST_NAMESPACES: usize = 1024;

/// The namespaces in which a query can declare no function and invent no annotation.
pub fn is_reserved(uri: &str) -> bool {
    use namespace::*;
    [XML, XS, XSI, FN, MATH, MAP, ARRAY, XQUERY].contains(&uri)
}

/// The end of a message that offers the closest of the candidates, if one is close.
pub fn suggestion(wrong: &str, candidates: impl Iterator<Item = String>) -> String {
    const LONGEST: usize = 64;
    let most = (wrong.len() / 3).clamp(1, 3);
    let local = |name: &str| name.rsplit(':').next().unwrap_or_default().to_lowercase();
    let distance = |name: &String| match local(name) == local(wrong) {
        true => 1,
        false => strsim::osa_distance(wrong, name),
    };
    candidates
        .filter(|name| name.len().max(wrong.len()) <= LONGEST && name != wrong)
        .map(|name| (distance(&name), name))
        .filter(|(distance, _)| *distance <= most)
        .min()
        .map_or_else(String::new, |(_, name)| format!("; did you mean {name}?"))
}

/// The last binding of each prefix.
fn latest<'a>(all: impl DoubleEndedIterator<Item = &'a Binding>) -> Vec<Binding> {
    let mut seen = foldhash::HashSet::default();
    let mut latest: Vec<_> = all.rev().filter(|(prefix, _)| seen.insert(prefix)).cloned().collect();
    latest.reverse();
    latest
}

impl Lowering<'_> {
    fn bindings(&self) -> impl DoubleEndedIterator<Item = &Binding> {
        self.settings.statics.bindings.iter().chain(&self.settings.constructed)
    }

    fn bound_uri(&self, prefix: &str) -> Option<&Text> {
        self.bindings().rfind(|(own, _)| own == prefix).map(|(_, uri)| uri)
    }

    /// A name's URI, where one with no prefix is in `default`.
    pub(super) fn uri_of(&self, name: &Name, default: &str) -> Result<Text> {
        match &name.uri {
            Some(uri) if uri == namespace::XMLNS => {
                Err(self.error("XQST0070", "no name can be in the namespace of `xmlns`", name.at))
            }
            Some(uri) => Ok(uri.clone()),
            None if name.prefix.is_empty() => Ok(default.into()),
            None => self.bound_uri(&name.prefix).cloned().ok_or_else(|| {
                self.error(
                    "XPST0081",
                    format!("the prefix {} is not declared", name.prefix),
                    name.at,
                )
            }),
        }
    }

    pub(super) fn name_in(&self, name: &Name, default: &str) -> Result<QName> {
        Ok(QName::new(&self.uri_of(name, default)?, &name.prefix, &name.local))
    }

    /// The name of a variable, an attribute or the like, which has no default namespace.
    pub(super) fn plain_name(&self, name: &Name) -> Result<QName> {
        self.name_in(name, "")
    }

    /// The name of an element or a type.
    pub(super) fn element_name(&self, name: &Name) -> Result<QName> {
        self.name_in(name, self.bound_uri("").map_or("", |uri| uri))
    }

    pub(super) fn function_name(&self, name: &Name) -> Result<QName> {
        self.name_in(name, &self.settings.function_namespace)
    }

    /// The prefixes in scope, for a name that is resolved when the query runs.
    pub(super) fn in_scope(&mut self) -> Result<Vec<Binding>> {
        let mut all = latest(self.bindings());
        all.retain(|(_, uri)| !uri.is_empty());
        self.count_copies(all.len() / 4).map(|()| all)
    }

    /// What the enclosing direct constructors declare.
    pub(super) fn constructed_bindings(&mut self) -> Result<Vec<Binding>> {
        let all = latest(self.settings.constructed.iter());
        self.count_copies(all.len()).map(|()| all)
    }

    /// Checks that one more prefix may be bound.
    pub(super) fn check_binding(&self, prefix: &str, uri: &str, at: u32) -> Result<()> {
        if matches!(prefix, "xml" | "xmlns") || [namespace::XML, namespace::XMLNS].contains(&uri) {
            return Err(self.error("XQST0070", "`xml` and `xmlns` cannot be rebound", at));
        } else if self.bindings().count() >= MOST_NAMESPACES {
            let cause = format!("over {MOST_NAMESPACES} namespaces are in scope");
            return Err(Error::limit(cause).at(self.location(at)));
        }
        Ok(())
    }
}
