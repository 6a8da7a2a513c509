//! A DTD read for its own sake: the declarations that a validator needs.

use foldhash::HashSet;

use super::reader::Reader;
use crate::{
    charset::Charset,
    declaration::Properties,
    error::{Error, Fault},
    limits::Limits,
    resources::{Resources, Supply},
};

/// The most that a DTD's declarations may take as [`Declarations::text`].
pub const MOST_DECLARATION_BYTES: usize = 1 << 20;

/// In the order written. Nothing is checked but their grammar.
#[derive(Debug, Default, PartialEq)]
pub struct Declarations {
    /// The same declarations as a DTD that stands alone, one a line. It has no comments, no
    /// conditional sections and no parsed entities.
    pub text: String,
    pub elements: Vec<ElementDeclaration>,
    /// Only the first for each attribute of an element, which is the one that counts.
    pub attributes: Vec<AttributeDeclaration>,
    pub notations: Vec<String>,
    /// Each name with its notation.
    pub unparsed_entities: Vec<(String, String)>,
}

#[derive(Debug, PartialEq)]
pub struct ElementDeclaration {
    pub name: String,
    pub content: ContentKind,
    /// In postfix order. For mixed content, only the names.
    pub particles: Vec<Particle>,
    /// The content as a DTD writes it.
    pub model: String,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum ContentKind {
    Empty,
    Any,
    Mixed,
    Elements,
}

/// All but a name apply to the particles before them.
#[derive(Debug, Clone, PartialEq)]
pub enum Particle {
    Name(String),
    /// Of this many.
    Sequence(usize),
    Choice(usize),
    Optional,
    ZeroOrMore,
    OneOrMore,
}

#[derive(Debug, Clone, PartialEq)]
pub struct AttributeDeclaration {
    pub element: String,
    pub name: String,
    pub kind: ValueKind,
    /// What an enumeration or a notation type allows.
    pub members: Vec<String>,
    pub presence: Presence,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum ValueKind {
    Text,
    Id,
    Reference,
    References,
    Entity,
    Entities,
    Token,
    Tokens,
    Notation,
    Enumeration,
}

/// Values have their references expanded.
#[derive(Debug, Clone, PartialEq)]
pub enum Presence {
    Required,
    Implied,
    Fixed(String),
    Default(String),
}

impl Declarations {
    /// Reads the file at `location`. `fetch` gives each external parameter entity that it uses.
    pub fn read(
        location: &str,
        bytes: &[u8],
        fetch: &mut dyn FnMut(&str) -> Option<Vec<u8>>,
    ) -> Result<Self, Error> {
        let mut resources = Resources::default();
        resources.add(location, bytes.to_vec());
        Self::of(location, resources, fetch)
    }

    /// Reads a DTD that uses no other file.
    pub fn parse(text: &str) -> Result<Self, Error> {
        const LOCATION: &str = "DTD";
        let mut resources = Resources::default();
        resources.forced = Charset::named("utf-8");
        resources.add(LOCATION, text.into());
        Self::of(LOCATION, resources, &mut |_| None)
    }

    fn of(
        location: &str,
        resources: Resources,
        fetch: &mut dyn FnMut(&str) -> Option<Vec<u8>>,
    ) -> Result<Self, Error> {
        // Not the configured limits: a stored DTD must be read whatever they have become.
        let limits = Limits { name_length: usize::MAX, ..Limits::default() };
        let mut parts =
            Parts { fetch, resources, requested: HashSet::from_iter([location.to_owned()]) };
        let mut reader = Reader::new(location, Properties::default(), &limits, &mut parts);
        reader.kept = Some(Self::default());
        reader.external_subset(location).map_err(|fault| fault.into_error(location))?;
        Ok(reader.kept.unwrap_or_default())
    }
}

impl Reader<'_> {
    /// Changes the declarations, if they are being kept.
    pub fn keep(&mut self, change: impl FnOnce(&mut Declarations)) -> Result<(), Fault> {
        let Some(kept) = &mut self.kept else { return Ok(()) };
        change(kept);
        if kept.text.len() <= MOST_DECLARATION_BYTES {
            return Ok(());
        }
        let cause = format!(
            "with parameter entities expanded, a schema's declarations may take {} MiB",
            MOST_DECLARATION_BYTES >> 20
        );
        Err(Fault::limit(cause).at(self.frame.at))
    }

    /// Adds to the text of the declarations.
    pub fn spell(&mut self, pieces: &[&str]) -> Result<(), Fault> {
        self.keep(|kept| kept.text.extend(pieces.iter().copied()))
    }

    /// The length of that text.
    pub fn spelled(&self) -> usize {
        self.kept.as_ref().map_or(0, |kept| kept.text.len())
    }

    /// Takes back what was spelled past `length`, for a declaration that is not kept.
    pub fn unspell(&mut self, length: usize) {
        if let Some(kept) = &mut self.kept {
            kept.text.truncate(length);
        }
    }
}

struct Parts<'a> {
    fetch: &'a mut dyn FnMut(&str) -> Option<Vec<u8>>,
    resources: Resources,
    requested: HashSet<String>,
}

impl Supply for Parts<'_> {
    fn including(&mut self, location: &str) -> &Resources {
        if self.requested.insert(location.to_owned())
            && let Some(bytes) = (self.fetch)(location)
        {
            self.resources.add(location, bytes);
        }
        &self.resources
    }

    fn foresee(&mut self, _location: &str) {}
}
