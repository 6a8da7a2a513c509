//! A broken validity constraint.

use std::fmt;

/// Displays the cause and the rule. `P` is the caller's way to tell one node from another.
#[derive(Debug)]
pub struct Violation<P> {
    /// The constraint's name in XML 1.0.
    pub rule: &'static str,
    pub cause: String,
    pub place: P,
    /// The path of the schema, or nothing if it is for whole documents.
    pub schema: String,
}

pub(crate) type Verdict<P> = Result<(), Box<Violation<P>>>;

impl<P> fmt::Display for Violation<P> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { rule, cause, schema, .. } = self;
        let at = if schema.is_empty() { "" } else { " at " };
        write!(formatter, "{cause} (rule \"{rule}\" of the schema{at}{schema})")
    }
}

/// Up to a few quoted names, as in `'a', 'b' or 'c'`.
pub(crate) fn alternatives(mut names: Vec<String>) -> String {
    const MOST: usize = 8;
    if names.len() > MOST + 1 {
        let others = names.len() - MOST;
        names.truncate(MOST);
        names.push(format!("one of {others} others"));
    }
    match names.pop() {
        Some(last) if !names.is_empty() => format!("{} or {last}", names.join(", ")),
        last => last.unwrap_or_default(),
    }
}
