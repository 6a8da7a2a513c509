//! Errors, and how an offset in some piece of text becomes a place in a file.

use std::fmt::{self, Write};

use crate::{Refusal, repair::Flaw};

/// Why a document was not read. Displays as `LOCATION:LINE:COLUMN: cause`.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{}", Printable(.message))]
pub struct Error {
    kind: ErrorKind,
    message: String,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum ErrorKind {
    /// Not well-formed, not decodable, or dependent on an entity that is not available.
    Malformed,
    /// Past one of the [`Limits`](crate::Limits), or a fixed bound.
    Limit,
    /// The sink stopped the parse.
    Refused,
    /// The input could not be read.
    Io,
}

impl Error {
    pub fn kind(&self) -> ErrorKind {
        self.kind
    }
}

/// An error on its way out, which callers locate ever more widely until it has a place in a file.
#[derive(Debug, Clone)]
pub(crate) struct Fault(Box<Details>);

#[derive(Debug, Clone)]
struct Details {
    kind: ErrorKind,
    cause: String,
    /// In bytes, within the text that the current function was given.
    offset: usize,
    place: Option<(String, Position)>,
    names_entity: bool,
    flaw: Option<Flaw>,
}

impl Fault {
    #[cold]
    pub fn new(kind: ErrorKind, cause: impl Into<String>) -> Self {
        let cause = cause.into();
        Self(Box::new(Details {
            kind,
            cause,
            offset: 0,
            place: None,
            names_entity: false,
            flaw: None,
        }))
    }

    #[cold]
    pub fn malformed(cause: impl Into<String>) -> Self {
        Self::new(ErrorKind::Malformed, cause)
    }

    #[cold]
    pub fn limit(cause: impl Into<String>) -> Self {
        Self::new(ErrorKind::Limit, cause)
    }

    /// A reference to an entity with no declaration, which parts of a DTD may get away with.
    #[cold]
    pub fn undefined(cause: impl Into<String>) -> Self {
        Self::malformed(cause).of(Flaw::UndefinedEntity)
    }

    pub fn is_undefined(&self) -> bool {
        self.flaw() == Some(Flaw::UndefinedEntity)
    }

    pub fn kind(&self) -> ErrorKind {
        self.0.kind
    }

    pub fn flaw(&self) -> Option<Flaw> {
        self.0.flaw
    }

    /// Names the flaw of malformed input, unless it has been named.
    pub fn of(mut self, flaw: Flaw) -> Self {
        if self.0.kind == ErrorKind::Malformed {
            self.0.flaw.get_or_insert(flaw);
        }
        self
    }

    pub fn beyond_repair(mut self) -> Self {
        self.0.flaw = None;
        self
    }

    pub fn advise(mut self, advice: &str) -> Self {
        self.0.cause = format!("{}; {advice}", self.0.cause);
        self
    }

    /// The place that it has been given, as `LOCATION:LINE:COLUMN`.
    pub fn place(&self) -> String {
        let place = self.0.place.as_ref();
        place.map(|(location, position)| position.in_file(location)).unwrap_or_default()
    }

    pub fn or_placed_as(mut self, other: Self) -> Self {
        self.0.place = self.0.place.or(other.0.place);
        self
    }

    pub fn at(mut self, offset: usize) -> Self {
        self.0.offset = offset;
        self
    }

    /// Makes the offset relative to a text in which the faulty piece begins at `start`.
    pub fn shift(mut self, start: usize) -> Self {
        self.0.offset += start;
        self
    }

    pub fn note(mut self, note: &str) -> Self {
        self.0.cause = format!("{} ({note})", self.0.cause);
        self
    }

    /// Says where in an internal entity the fault is. Only the innermost entity is named.
    pub fn in_entity(mut self, name: &str, text: &str) -> Self {
        if self.0.place.is_some() || self.0.names_entity {
            return self;
        }
        self.0.names_entity = true;
        let Position { line, column } = self.position(Position::START, text);
        self.note(&format!("at {line}:{column} in the entity {}", Quoted(name)))
    }

    /// Fixes the place, unless it has one: `text` begins at `start` in the file at `location`.
    pub fn in_file(mut self, location: &str, start: Position, text: &str) -> Self {
        if self.0.place.is_none() {
            self.0.place = Some((location.to_owned(), self.position(start, text)));
        }
        self
    }

    fn position(&self, start: Position, text: &str) -> Position {
        start.after(&text[..text.floor_char_boundary(self.0.offset)])
    }

    /// The final error, which also names `document` if the fault lies in another file.
    pub fn into_error(self, document: &str) -> Error {
        let Details { kind, cause, place, .. } = *self.0;
        let message = match place {
            None => cause,
            Some((location, Position { line, column })) if location == document => {
                format!("{location}:{line}:{column}: {cause}")
            }
            Some((location, Position { line, column })) => {
                format!("{location}:{line}:{column}: {cause} (read for {document})")
            }
        };
        Error { kind, message }
    }
}

impl From<Refusal> for Fault {
    fn from(refusal: Refusal) -> Self {
        Self::new(ErrorKind::Refused, refusal.0)
    }
}

impl From<std::io::Error> for Fault {
    fn from(error: std::io::Error) -> Self {
        Self::new(ErrorKind::Io, format!("cannot read the input: {error}"))
    }
}

/// A line and a column in characters, both counted from 1.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Position {
    pub line: u64,
    column: u64,
}

impl Position {
    pub const START: Self = Self { line: 1, column: 1 };

    pub fn in_file(self, location: &str) -> String {
        format!("{location}:{}:{}", self.line, self.column)
    }

    /// The position that follows `text`, whose line ends are already normalised.
    pub fn after(self, text: &str) -> Self {
        match memchr::memrchr(b'\n', text.as_bytes()) {
            None => Self { line: self.line, column: self.column + text.chars().count() as u64 },
            Some(last) => Self {
                line: self.line + memchr::memchr_iter(b'\n', text.as_bytes()).count() as u64,
                column: text[last..].chars().count() as u64,
            },
        }
    }
}

/// A piece of the input in a message: quoted, and shortened if it is long.
pub struct Quoted<'a>(pub &'a str);

impl fmt::Display for Quoted<'_> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.0.char_indices().nth(200) {
            Some((end, _)) => write!(formatter, "'{}...'", &self.0[..end]),
            None => write!(formatter, "'{}'", self.0),
        }
    }
}

/// Text with its control characters escaped.
pub(crate) struct Printable<'a>(pub &'a str);

impl fmt::Display for Printable<'_> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.chars().try_for_each(|character| {
            if character.is_control() {
                write!(formatter, "{}", character.escape_default())
            } else {
                formatter.write_char(character)
            }
        })
    }
}
