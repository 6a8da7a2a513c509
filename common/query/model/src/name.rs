//! Qualified names.

use std::{
    cmp::Ordering,
    fmt,
    hash::{Hash, Hasher},
    sync::Arc,
};

use serde::{Deserialize, Serialize};

use crate::{Binding, Text, namespace};

/// A local name with its namespace and prefix. The prefix takes no part in comparisons.
#[derive(Clone, Serialize, Deserialize)]
pub struct QName(Arc<Parts>);

#[derive(Serialize, Deserialize)]
struct Parts {
    uri: Text,
    prefix: Text,
    local: Text,
}

impl QName {
    /// An empty string stands for an absent part.
    pub fn new(uri: &str, prefix: &str, local: &str) -> Self {
        Self(Arc::new(Parts { uri: uri.into(), prefix: prefix.into(), local: local.into() }))
    }

    #[inline]
    pub fn uri(&self) -> &str {
        &self.0.uri
    }

    #[inline]
    pub fn prefix(&self) -> &str {
        &self.0.prefix
    }

    #[inline]
    pub fn local(&self) -> &str {
        &self.0.local
    }
}

impl PartialEq for QName {
    #[inline]
    fn eq(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0) || self.local() == other.local() && self.uri() == other.uri()
    }
}

impl Eq for QName {}

impl Hash for QName {
    fn hash<H: Hasher>(&self, state: &mut H) {
        (self.uri(), self.local()).hash(state);
    }
}

impl Ord for QName {
    fn cmp(&self, other: &Self) -> Ordering {
        (self.uri(), self.local()).cmp(&(other.uri(), other.local()))
    }
}

impl PartialOrd for QName {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl fmt::Display for QName {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let colon = if self.prefix().is_empty() { "" } else { ":" };
        write!(out, "{}{colon}{}", self.prefix(), self.local())
    }
}

impl fmt::Debug for QName {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "Q{{{}}}{self}", self.uri())
    }
}

/// Whether the text is an XML name with no colon.
pub fn is_ncname(text: &str) -> bool {
    !text.contains(':') && kakera_xml::is_name(text)
}

/// The prefix, which is empty if there is none, and the local part. `None` if it is not a name.
pub fn split_qname(text: &str) -> Option<(&str, &str)> {
    match text.split_once(':') {
        Some((prefix, local)) => (is_ncname(prefix) && is_ncname(local)).then_some((prefix, local)),
        None => is_ncname(text).then_some(("", text)),
    }
}

/// The URI of a prefix, or `None` if it is unbound. The last binding counts. The empty prefix gives
/// the default namespace, which may be empty.
pub fn bound_uri<'a>(prefix: &str, bindings: &'a [Binding]) -> Option<&'a str> {
    match bindings.iter().rfind(|(own, _)| own == prefix) {
        Some((_, uri)) => (prefix.is_empty() || !uri.is_empty()).then_some(uri),
        None if prefix == "xml" => Some(namespace::XML),
        None => prefix.is_empty().then_some(""),
    }
}
