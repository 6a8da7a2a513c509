//! What went wrong, with the standard's code and the place in the query.

use kakera_values::PatternError;

pub type Result<T> = std::result::Result<T, Error>;

/// Boxed, since every step of an evaluation returns a `Result`.
#[derive(Debug, Clone)]
pub struct Error(Box<Detail>);

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Fault {
    Query,
    /// The query is too large, too deep or too hungry.
    Limit,
    /// The host failed or gave up, and knows why.
    Stopped,
    Bug,
}

#[derive(Debug, Clone)]
struct Detail {
    fault: Fault,
    message: String,
    at: Option<usize>,
}

#[cold]
pub(crate) fn error(code: &str, cause: impl std::fmt::Display) -> Error {
    Error::new(Fault::Query, format!("{code}: {cause}"))
}

#[cold]
pub(crate) fn limit(cause: impl std::fmt::Display) -> Error {
    Error::new(Fault::Limit, format!("XPDY0130: {cause}"))
}

#[cold]
pub(crate) fn bug(cause: &str) -> Error {
    Error::new(Fault::Bug, format!("a bug in Kakera: {cause}"))
}

/// The start of a value, for a message.
pub(crate) fn quoted(text: &str) -> String {
    let (start, rest) = text.split_at(text.floor_char_boundary(48));
    format!("{start:?}{}", if rest.is_empty() { "" } else { "..." })
}

impl Error {
    pub(crate) fn new(fault: Fault, message: String) -> Self {
        Self(Box::new(Detail { fault, message, at: None }))
    }

    pub fn stopped() -> Self {
        Self::new(Fault::Stopped, "the query was cancelled".to_owned())
    }

    pub fn fault(&self) -> Fault {
        self.0.fault
    }

    /// The innermost place stays.
    #[cold]
    pub(crate) fn at(mut self, offset: usize) -> Self {
        self.0.at.get_or_insert(offset);
        self
    }

    /// Writes the place into the message, with a caret under it.
    pub(crate) fn shown_in(mut self, query: &str) -> Self {
        if let Some(at) = self.0.at.take() {
            let (kind, at) = (kakera_xpath::ErrorKind::Invalid, query.floor_char_boundary(at));
            self.0.message = kakera_xpath::Error::new(kind, query, at, &self.0.message).to_string();
        }
        self
    }
}

impl std::fmt::Display for Error {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        out.write_str(&self.0.message)
    }
}

impl std::error::Error for Error {}

impl From<PatternError> for Error {
    fn from(cause: PatternError) -> Self {
        match cause {
            PatternError::Flag(_) => error("FORX0001", cause),
            PatternError::Syntax { .. } => error("FORX0002", cause),
            PatternError::MatchesEmpty => {
                error("FORX0003", "the regular expression matches the empty string")
            }
            PatternError::Replacement => error("FORX0004", cause),
            PatternError::TooLarge | PatternError::Growth | PatternError::Steps => limit(cause),
        }
    }
}
