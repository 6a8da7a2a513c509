//! What went wrong, with the standard's code and the place in the query.

use std::fmt::{self, Display};

use serde::{Deserialize, Serialize};

use crate::{QName, Sequence, namespace};

pub type Result<T> = std::result::Result<T, Error>;

/// Boxed, since every step of an evaluation returns a `Result`.
#[derive(Debug, Clone)]
pub struct Error(Box<Detail>);

/// Tells the caller what to do about an error.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum Fault {
    /// An error of the language. Only these can be caught by `try`.
    Query,
    /// The query is too large, too deep or too hungry.
    Limit,
    /// A part of the language that Kakera lacks.
    Unsupported,
    /// Stored data is not what was written.
    Damaged,
    /// The query was cancelled, or the host failed and knows why.
    Stopped,
    Bug,
}

/// A byte offset in one of a program's modules. The main module is number 0.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Location {
    pub module: u32,
    pub offset: u32,
}

#[derive(Debug, Clone)]
struct Detail {
    fault: Fault,
    code: Option<QName>,
    message: String,
    value: Sequence,
    at: Option<Location>,
}

impl Error {
    /// An error with one of the standard's codes, such as `XPTY0004`.
    #[cold]
    pub fn new(code: &str, cause: impl Display) -> Self {
        Self::from_parts(Fault::Query, Some(QName::new(namespace::ERR, "err", code)), cause)
    }

    /// What `fn:error` raises.
    #[cold]
    pub fn raised(code: QName, cause: impl Display, value: Sequence) -> Self {
        let mut error = Self::from_parts(Fault::Query, Some(code), cause);
        error.0.value = value;
        error
    }

    #[cold]
    pub fn limit(cause: impl Display) -> Self {
        Self::from_parts(Fault::Limit, Some(QName::new(namespace::ERR, "err", "XPDY0130")), cause)
    }

    #[cold]
    pub fn unsupported(cause: impl Display) -> Self {
        Self::from_parts(Fault::Unsupported, None, cause)
    }

    #[cold]
    pub fn damaged(cause: impl Display) -> Self {
        Self::from_parts(Fault::Damaged, None, cause)
    }

    #[cold]
    pub fn stopped() -> Self {
        Self::from_parts(Fault::Stopped, None, "the query was cancelled")
    }

    #[cold]
    pub fn bug(cause: impl Display) -> Self {
        Self::from_parts(Fault::Bug, None, format_args!("a bug in Kakera: {cause}"))
    }

    #[cold]
    pub fn from_parts(fault: Fault, code: Option<QName>, cause: impl Display) -> Self {
        let message = cause.to_string();
        Self(Box::new(Detail { fault, code, message, value: Sequence::default(), at: None }))
    }

    /// Adds the place, unless the error has one: the innermost stays.
    #[cold]
    pub fn at(mut self, location: Location) -> Self {
        self.0.at.get_or_insert(location);
        self
    }

    pub fn fault(&self) -> Fault {
        self.0.fault
    }

    pub fn code(&self) -> Option<&QName> {
        self.0.code.as_ref()
    }

    /// Whether it has this one of the standard's codes.
    pub fn is(&self, code: &str) -> bool {
        self.code().is_some_and(|name| name.uri() == namespace::ERR && name.local() == code)
    }

    /// The cause, without the code or the place.
    pub fn message(&self) -> &str {
        &self.0.message
    }

    pub fn value(&self) -> &Sequence {
        &self.0.value
    }

    pub fn location(&self) -> Option<Location> {
        self.0.at
    }
}

impl Display for Error {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.code() {
            Some(code) if code.uri() == namespace::ERR => write!(out, "{}: ", code.local())?,
            Some(code) => write!(out, "Q{{{}}}{}: ", code.uri(), code.local())?,
            None => {}
        }
        out.write_str(self.message())
    }
}

impl std::error::Error for Error {}

/// The start of a value, in quotes, for a message.
pub fn quoted(text: &str) -> String {
    let (start, rest) = text.split_at(text.floor_char_boundary(48));
    format!("{start:?}{}", if rest.is_empty() { "" } else { "..." })
}
