//! The flaws that can be repaired, and the count that is kept of each.

use crate::error::Fault;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Flaw {
    Junk,
    InvalidBytes,
    ForbiddenCharacter,
    ForbiddenReference,
    SurrogatePair,
    BrokenDtd,
    HtmlEntity,
    UndefinedEntity,
    UndeclaredPrefix,
    BareAmpersand,
    Truncated,
    /// Not repaired: the file has to be read as several documents.
    NextDocument,
    /// Not an error: an `xi:include` element was kept as it is.
    UnresolvedInclude,
}

/// An undeclared prefix is bound to this, followed by the prefix.
pub(crate) const UNDECLARED: &str = "urn:undeclared:";

impl Flaw {
    /// What `--recover` would do about it, for the error that it causes otherwise.
    pub fn remedy(self) -> Option<&'static str> {
        Some(match self {
            Self::Junk => "drops what does not belong outside the root element",
            Self::InvalidBytes => "replaces them",
            Self::ForbiddenCharacter => "drops it",
            Self::ForbiddenReference | Self::SurrogatePair => "repairs such references",
            Self::BrokenDtd => "skips the broken parts of a DTD",
            Self::HtmlEntity | Self::UndefinedEntity => {
                "reads HTML's entities, and keeps others as text"
            }
            Self::UndeclaredPrefix => "declares it",
            Self::BareAmpersand => "keeps a bare '&' as text",
            Self::Truncated => "keeps what a truncated document has",
            Self::NextDocument | Self::UnresolvedInclude => return None,
        })
    }

    fn report(self, count: u64) -> String {
        let (verb, one, many, rest) = match self {
            Self::Junk => ("dropped", "piece", "pieces", " of junk outside the root element"),
            Self::InvalidBytes => {
                ("replaced", "invalid byte sequence", "invalid byte sequences", " with U+FFFD")
            }
            Self::ForbiddenCharacter => {
                ("dropped", "forbidden character", "forbidden characters", "")
            }
            Self::ForbiddenReference => {
                ("dropped or replaced", "reference", "references", " to a forbidden character")
            }
            Self::SurrogatePair => {
                ("joined", "surrogate pair", "surrogate pairs", " written as references")
            }
            Self::BrokenDtd => ("skipped", "broken part", "broken parts", " of a DTD"),
            Self::HtmlEntity => {
                ("expanded", "HTML entity", "HTML entities", " that no DTD defines")
            }
            Self::UndefinedEntity => ("kept", "undefined entity", "undefined entities", " as text"),
            Self::UndeclaredPrefix => {
                ("bound", "undeclared prefix", "undeclared prefixes", " to urn:undeclared:PREFIX")
            }
            Self::BareAmpersand => ("kept", "bare '&'", "bare '&'", " as text"),
            Self::Truncated => ("closed", "truncated document", "truncated documents", ""),
            Self::NextDocument => ("found", "more document", "more documents", ""),
            Self::UnresolvedInclude => (
                "left",
                "xi:include element",
                "xi:include elements",
                " unresolved (--xinclude resolves them)",
            ),
        };
        let actor = if self.remedy().is_some() { "--recover " } else { "" };
        format!("{actor}{verb} {count} {}{rest}", if count == 1 { one } else { many })
    }
}

/// How often each flaw was met, and the place of the first, in the order met.
#[derive(Clone)]
pub(crate) struct Tally<Place = String>(Vec<(Flaw, u64, Place)>);

impl<Place> Default for Tally<Place> {
    fn default() -> Self {
        Self(Vec::new())
    }
}

impl<Place> Tally<Place> {
    pub fn add(&mut self, flaw: Flaw, count: u64, place: impl FnOnce() -> Place) {
        match self.0.iter_mut().find(|entry| entry.0 == flaw) {
            Some(entry) => entry.1 += count,
            None => self.0.push((flaw, count, place())),
        }
    }

    /// Adds flaws that came later. Only the places of new kinds are worked out.
    pub fn merge<Other>(&mut self, later: &Tally<Other>, place: impl Fn(&Other) -> Place) {
        later.0.iter().for_each(|(flaw, count, other)| self.add(*flaw, *count, || place(other)));
    }

    pub fn clear(&mut self) {
        self.0.clear();
    }
}

impl Tally {
    pub fn append(&mut self, later: &Self) {
        self.merge(later, String::clone);
    }

    /// One line for each kind.
    pub fn reports(&self) -> impl Iterator<Item = String> {
        self.0.iter().map(|(flaw, count, place)| {
            let first = if *count == 1 { "" } else { "the first " };
            format!("{}, {first}at {place}", flaw.report(*count))
        })
    }
}

/// The repairs in one window of a document's content.
#[derive(Default)]
pub(crate) struct Repairs {
    pub are_allowed: bool,
    /// An `xi:include` will be resolved, so it is not counted as left.
    pub resolves_includes: bool,
    /// Where in the window the tag or reference being read begins.
    pub origin: usize,
    /// Everything in an entity is placed at the reference to it.
    pub in_entity: bool,
    /// By their offsets in the window.
    pub unplaced: Tally<usize>,
    /// Those in external entities.
    pub placed: Tally,
}

impl Repairs {
    /// The flaw behind a fault, if it is to be repaired.
    pub fn allow(&self, fault: &Fault) -> Option<Flaw> {
        fault.flaw().filter(|_| self.are_allowed)
    }

    #[cold]
    pub fn note_include(&mut self) {
        if !self.resolves_includes {
            self.note(Flaw::UnresolvedInclude, 0);
        }
    }

    /// Counts a flaw at `offset` from the origin.
    #[cold]
    pub fn note(&mut self, flaw: Flaw, offset: usize) {
        let offset = self.origin + if self.in_entity { 0 } else { offset };
        self.unplaced.add(flaw, 1, || offset);
    }
}
