//! Qualified names, and the namespaces that resolve them.

use std::{fmt, sync::Arc};

use kakera_guide::XML_NAMESPACE;

/// Prefixes and URIs, of which the last for a prefix counts. No prefix is the default for elements.
pub type Namespaces = Arc<[(String, String)]>;

/// Empty strings stand for absent parts.
#[derive(Debug, Clone, Default)]
pub struct Name {
    pub prefix: String,
    pub local: String,
    pub uri: String,
}

impl Name {
    pub fn local(local: &str) -> Self {
        Self { local: local.to_owned(), ..Self::default() }
    }

    /// A name as it is written, with no URI yet. `None` if it is not one.
    pub fn lexical(text: &str) -> Option<Self> {
        let (prefix, local) = text.split_once(':').map_or((None, text), |(a, b)| (Some(a), b));
        let own = || prefix.unwrap_or_default().to_owned();
        (prefix.is_none_or(is_plain_name) && is_plain_name(local))
            .then(|| Self { prefix: own(), ..Self::local(local) })
    }

    /// `None` if its prefix is unbound. The default namespace is only for elements.
    pub fn resolved(self, namespaces: &[(String, String)], is_element: bool) -> Option<Self> {
        let has_none = self.prefix.is_empty() && !is_element;
        let uri = if has_none { "" } else { uri_of(&self.prefix, namespaces)? };
        Some(Self { uri: uri.to_owned(), ..self })
    }

    pub fn write(&self, out: &mut Vec<u8>) {
        if !self.prefix.is_empty() {
            out.extend_from_slice(self.prefix.as_bytes());
            out.push(b':');
        }
        out.extend_from_slice(self.local.as_bytes());
    }
}

impl PartialEq for Name {
    fn eq(&self, other: &Self) -> bool {
        self.local == other.local && self.uri == other.uri
    }
}

impl fmt::Display for Name {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let colon = if self.prefix.is_empty() { "" } else { ":" };
        write!(out, "{}{colon}{}", self.prefix, self.local)
    }
}

pub fn uri_of<'a>(prefix: &str, namespaces: &'a [(String, String)]) -> Option<&'a str> {
    match namespaces.iter().rfind(|(own, _)| own == prefix) {
        Some((_, uri)) => (prefix.is_empty() || !uri.is_empty()).then_some(uri),
        None if prefix == "xml" => Some(XML_NAMESPACE),
        None => prefix.is_empty().then_some(""),
    }
}

/// Whether the text is a name with no colon.
pub fn is_plain_name(text: &str) -> bool {
    !text.contains(':') && kakera_xml::is_name(text)
}

pub fn is_space(letter: char) -> bool {
    matches!(letter, ' ' | '\t' | '\n' | '\r')
}

pub fn is_xml_character(letter: char) -> bool {
    matches!(letter, '\t' | '\n' | '\r' | ' '..='\u{FFFD}' | '\u{10000}'..)
}
