//! Collations: the rules by which strings are compared and searched.

mod uca;

use std::{borrow::Cow, cmp::Ordering, fmt, ops::Range, sync::Arc};

use serde::{Deserialize, Serialize};

use crate::{Error, Result, Text, is_absolute_uri, resolve_uri};

const CODEPOINT: &str = "http://www.w3.org/2005/xpath-functions/collation/codepoint";
const ASCII_CASELESS: &str =
    "http://www.w3.org/2005/xpath-functions/collation/html-ascii-case-insensitive";

#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(try_from = "Text", into = "Text")]
pub struct Collation(Rules);

#[derive(Clone, Default)]
enum Rules {
    #[default]
    Codepoint,
    AsciiCaseless,
    Uca(Arc<uca::Uca>),
}

/// Where in a string a match must lie.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Anchor {
    Start,
    Anywhere,
    End,
}

impl Collation {
    pub const CODEPOINT: Self = Self(Rules::Codepoint);

    /// The collation that a URI names. A relative one is resolved against `base`.
    pub fn resolve(uri: &str, base: Option<&str>) -> Result<Self> {
        let base = base.filter(|_| !is_absolute_uri(uri));
        let resolved = base.and_then(|base| resolve_uri(uri, base).ok());
        Ok(Self(match resolved.as_deref().unwrap_or(uri) {
            CODEPOINT => Rules::Codepoint,
            ASCII_CASELESS => Rules::AsciiCaseless,
            uri if let Some(rules) = uca::Uca::named(uri)? => Rules::Uca(rules),
            uri => return Err(Error::new("FOCH0002", format_args!("there is no collation {uri}"))),
        }))
    }

    pub fn uri(&self) -> &str {
        match &self.0 {
            Rules::Codepoint => CODEPOINT,
            Rules::AsciiCaseless => ASCII_CASELESS,
            Rules::Uca(rules) => rules.uri(),
        }
    }

    #[inline]
    pub fn is_codepoint(&self) -> bool {
        matches!(self.0, Rules::Codepoint)
    }

    #[inline]
    pub fn compare(&self, left: &str, right: &str) -> Ordering {
        let lower = |byte: u8| byte.to_ascii_lowercase();
        match &self.0 {
            Rules::Codepoint => left.cmp(right),
            Rules::AsciiCaseless => left.bytes().map(lower).cmp(right.bytes().map(lower)),
            Rules::Uca(rules) => rules.compare(left, right),
        }
    }

    #[inline]
    pub fn equals(&self, left: &str, right: &str) -> bool {
        left == right || !self.is_codepoint() && self.compare(left, right).is_eq()
    }

    /// Bytes that compare as the text does.
    pub fn key<'a>(&self, text: &'a str) -> Cow<'a, [u8]> {
        match &self.0 {
            Rules::Codepoint => text.as_bytes().into(),
            Rules::AsciiCaseless => text.as_bytes().to_ascii_lowercase().into(),
            Rules::Uca(rules) => rules.key(text).into(),
        }
    }

    /// The bytes of the first and shortest part of `text` that equals `wanted`.
    #[inline]
    pub fn find(&self, text: &str, wanted: &str, anchor: Anchor) -> Result<Option<Range<usize>>> {
        let exactly = |text: &str, wanted: &str| {
            let start = match anchor {
                Anchor::Start => text.starts_with(wanted).then_some(0),
                Anchor::Anywhere => memchr::memmem::find(text.as_bytes(), wanted.as_bytes()),
                Anchor::End => text.strip_suffix(wanted).map(str::len),
            };
            Ok(start.map(|start| start..start + wanted.len()))
        };
        match &self.0 {
            Rules::Codepoint => exactly(text, wanted),
            Rules::AsciiCaseless => {
                exactly(&text.to_ascii_lowercase(), &wanted.to_ascii_lowercase())
            }
            Rules::Uca(rules) => rules.find(text, wanted, anchor),
        }
    }
}

impl PartialEq for Collation {
    fn eq(&self, other: &Self) -> bool {
        self.uri() == other.uri()
    }
}

impl Eq for Collation {}

impl fmt::Debug for Collation {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(self.uri())
    }
}

impl TryFrom<Text> for Collation {
    type Error = Error;

    fn try_from(uri: Text) -> Result<Self> {
        Self::resolve(&uri, None)
    }
}

impl From<Collation> for Text {
    fn from(collation: Collation) -> Self {
        collation.uri().into()
    }
}
