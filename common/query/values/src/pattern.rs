//! Regular expressions, as XPath and XQuery Functions and Operators 3.1 defines them. Wherever it
//! can, an automaton does the matching, in time proportional to the text.

use std::{borrow::Cow, ops::Range};

use regex::bytes::{Regex, RegexBuilder};
use regex_syntax::{
    ParserBuilder,
    hir::{Class, Hir, HirKind},
};

use crate::{
    backtrack::{MOST_STEPS, Program},
    dialect::{Flags, Rewritten, rewrite},
};

#[derive(Debug, Clone)]
pub struct Pattern {
    engine: Engine,
    flags: Flags,
    parents: Vec<usize>,
    matches_empty: bool,
    weight: usize,
}

#[derive(Debug, Clone)]
enum Engine {
    Automaton(Regex),
    Backtracking(Program),
}

/// The bytes that a group matched, by its number. The whole match is number 0.
pub type Groups<'a> = &'a dyn Fn(usize) -> Option<Range<usize>>;

#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum PatternError {
    #[error("unknown regular expression flag {0:?}; the flags are s, m, i, x and q")]
    Flag(char),
    #[error("bad regular expression, at its character {position}: {cause}")]
    Syntax { cause: &'static str, position: usize },
    #[error(
        "the regular expression is too large: the limits are {MOST_CHARACTERS} characters, \
         and groups about {} deep",
        MOST_NESTING / 4
    )]
    TooLarge,
    #[error("replace() cannot use a regular expression that matches the empty string")]
    MatchesEmpty,
    #[error("replace() may add at most {} MiB to a string", MOST_GROWTH >> 20)]
    Growth,
    #[error(
        "in a replacement, `$` needs a digit after it; write `\\$` and `\\\\` for `$` and `\\`"
    )]
    Replacement,
    #[error(
        "the regular expression backtracks too much: the limit is {MOST_STEPS} steps, and more for a long text"
    )]
    Steps,
}

/// Nested replacements multiply, so a short query could otherwise fill memory.
const MOST_GROWTH: usize = 64 << 20;

const MOST_CHARACTERS: usize = 16_384;
const MOST_COMPILED_BYTES: usize = 16 << 20;
/// The regex crate compiles by recursion. It counts up to four levels for a repeated group.
const MOST_NESTING: u32 = 128;
/// About where an automaton passes its limit, which would take it long to find out.
const MOST_UNROLLED: usize = 300_000;

enum Piece<'a> {
    Text(&'a str),
    Group(usize),
}

impl Pattern {
    /// Refuses back-references. Only counts too large for an automaton are matched by backtracking.
    pub fn new(pattern: &str, flags: &str) -> Result<Self, PatternError> {
        match Self::compile(pattern, parse_flags(flags)?) {
            Err(PatternError::TooLarge) => Self::with_backtracking(pattern, flags),
            outcome => outcome,
        }
    }

    /// Also takes back-references and large counts, which are matched under a limit on steps.
    pub fn with_backtracking(pattern: &str, flags: &str) -> Result<Self, PatternError> {
        Self::compile(pattern, Flags { is_full: true, ..parse_flags(flags)? })
    }

    fn compile(pattern: &str, flags: Flags) -> Result<Self, PatternError> {
        if crate::length(pattern) > MOST_CHARACTERS {
            return Err(PatternError::TooLarge);
        }
        // What `rewrite` gives is well-formed, so only a limit can refuse it.
        let Rewritten { text, captures, parents } = rewrite(pattern, flags)?;
        let automaton = || {
            let mut builder = RegexBuilder::new(&text);
            builder.size_limit(MOST_COMPILED_BYTES).nest_limit(MOST_NESTING).build().ok()
        };
        let mut weight = text.len();
        let engine = if flags.is_full {
            let hir = ParserBuilder::new().nest_limit(MOST_NESTING).build().parse(&text);
            let hir = hir.map_err(|_| PatternError::TooLarge)?;
            let is_regular = captures.len() == parents.len();
            let size = unrolled_size(&hir);
            weight += size.min(MOST_UNROLLED) * (MOST_COMPILED_BYTES / MOST_UNROLLED);
            match (is_regular && size < MOST_UNROLLED).then(automaton).flatten() {
                Some(regex) => Engine::Automaton(regex),
                None => Engine::Backtracking(Program::new(&hir, &captures, flags.ignore_case)),
            }
        } else {
            Engine::Automaton(automaton().ok_or(PatternError::TooLarge)?)
        };
        let pattern = Self { engine, flags, parents, weight, matches_empty: false };
        Ok(Self { matches_empty: pattern.is_match("")?, ..pattern })
    }

    /// For each group from the first, the number of the one around it, or 0.
    pub fn parents(&self) -> &[usize] {
        &self.parents
    }

    /// About how many bytes a pattern from `with_backtracking` holds.
    pub fn weight(&self) -> usize {
        self.weight
    }

    /// Only backtracking can fail.
    pub fn is_match(&self, text: &str) -> Result<bool, PatternError> {
        Ok(match &self.engine {
            Engine::Backtracking(program) => program.search(text).find(0)?.is_some(),
            Engine::Automaton(regex) => match self.haystack(text) {
                Cow::Borrowed(bytes) => regex.is_match(bytes),
                Cow::Owned(bytes) => regex.find(&bytes).is_some_and(|m| m.start() < text.len()),
            },
        })
    }

    /// Visits each match with its groups.
    pub fn each_match<E: From<PatternError>>(
        &self,
        text: &str,
        mut visit: impl FnMut(Range<usize>, Groups<'_>) -> Result<(), E>,
    ) -> Result<(), E> {
        if self.matches_empty {
            return Err(PatternError::MatchesEmpty.into());
        }
        match &self.engine {
            Engine::Automaton(regex) => {
                for groups in regex.captures_iter(&self.haystack(text)) {
                    let group = |number| groups.get(number).map(|group| group.range());
                    if let Some(found) = group(0).filter(|found| !found.is_empty()) {
                        visit(found, &group)?;
                    }
                }
            }
            Engine::Backtracking(program) => {
                let mut search = program.search(text);
                let mut from = 0;
                while let Some(found) = search.find(from)? {
                    from = found.end.max(found.start + 1);
                    if !found.is_empty() {
                        let is_group = |number| number <= self.parents.len();
                        visit(found, &|number| search.group(number).filter(|_| is_group(number)))?;
                    }
                }
            }
        }
        Ok(())
    }

    /// Visits each match. An automaton is far faster when it need not find the groups.
    fn each_span<E: From<PatternError>>(
        &self,
        text: &str,
        mut visit: impl FnMut(Range<usize>) -> Result<(), E>,
    ) -> Result<(), E> {
        match &self.engine {
            Engine::Automaton(regex) if !self.matches_empty => regex
                .find_iter(&self.haystack(text))
                .filter(|found| !found.is_empty())
                .try_for_each(|found| visit(found.range())),
            _ => self.each_match(text, |found, _| visit(found)),
        }
    }

    /// Replaces every match. An error in the pattern or the replacement leaves `out` as it was.
    pub fn replace(
        &self,
        text: &str,
        replacement: &str,
        out: &mut String,
    ) -> Result<(), PatternError> {
        let most = out.len() + text.len() + MOST_GROWTH;
        let mut copied = 0;
        let mut write = |found: Range<usize>, pieces: &[Piece<'_>], groups: Groups<'_>| {
            out.push_str(&text[copied..found.start]);
            copied = found.end;
            pieces.iter().try_for_each(|piece| {
                out.push_str(match *piece {
                    Piece::Text(piece) => piece,
                    Piece::Group(group) => groups(group).map_or("", |range| &text[range]),
                });
                if out.len() > most { Err(PatternError::Growth) } else { Ok(()) }
            })
        };
        if self.matches_empty || self.flags.literal || !replacement.contains(['$', '\\']) {
            self.each_span(text, |found| write(found, &[Piece::Text(replacement)], &|_| None))?;
        } else {
            let pieces = self.pieces(replacement)?;
            self.each_match(text, |found, groups| write(found, &pieces, groups))?;
        }
        out.push_str(&text[copied..]);
        Ok(())
    }

    /// The parts between the matches.
    pub fn split<'a, E: From<PatternError>>(
        &self,
        text: &'a str,
        mut part: impl FnMut(&'a str) -> Result<(), E>,
    ) -> Result<(), E> {
        let mut from = 0;
        self.each_span(text, |found| {
            part(&text[std::mem::replace(&mut from, found.end)..found.start])
        })?;
        if text.is_empty() { Ok(()) } else { part(&text[from..]) }
    }

    /// For XPath a final line feed starts no new line, and for the regex crate it does. A byte
    /// that is not UTF-8, which no pattern can consume, keeps `$` from matching there.
    fn haystack<'a>(&self, text: &'a str) -> Cow<'a, [u8]> {
        if self.flags.multi_line && text.ends_with('\n') {
            Cow::Owned([text.as_bytes(), &[0xFF]].concat())
        } else {
            Cow::Borrowed(text.as_bytes())
        }
    }

    fn pieces<'a>(&self, mut rest: &'a str) -> Result<Vec<Piece<'a>>, PatternError> {
        let mut pieces = Vec::new();
        while let Some(at) = rest.find(['$', '\\']) {
            pieces.push(Piece::Text(&rest[..at]));
            let (piece, used) = match &rest.as_bytes()[at..] {
                [b'\\', b'\\' | b'$', ..] => (Piece::Text(&rest[at + 1..at + 2]), 1),
                [b'$', digits @ ..] if digits.first().is_some_and(u8::is_ascii_digit) => {
                    self.group(digits)
                }
                _ => return Err(PatternError::Replacement),
            };
            pieces.push(piece);
            rest = &rest[at + 1 + used..];
        }
        pieces.push(Piece::Text(rest));
        Ok(pieces)
    }

    /// Reads as many digits as name a group, or a number below ten. Also says how many that is.
    fn group(&self, digits: &[u8]) -> (Piece<'static>, usize) {
        let highest = self.parents.len().max(9);
        let (mut group, mut used) = (0, 0);
        for digit in digits.iter().take_while(|byte| byte.is_ascii_digit()) {
            let longer = group * 10 + usize::from(digit - b'0');
            if longer > highest {
                break;
            }
            (group, used) = (longer, used + 1);
        }
        (Piece::Group(group), used)
    }
}

/// The bytes and the ranges of characters in the expression, with its counts multiplied out.
fn unrolled_size(hir: &Hir) -> usize {
    match hir.kind() {
        HirKind::Literal(bytes) => bytes.0.len(),
        HirKind::Class(Class::Unicode(class)) => class.ranges().len(),
        HirKind::Repetition(repetition) => {
            let copies = repetition.max.unwrap_or(repetition.min).max(1);
            unrolled_size(&repetition.sub).saturating_mul(copies as usize)
        }
        other => other.subs().iter().map(unrolled_size).fold(1, usize::saturating_add),
    }
}

fn parse_flags(letters: &str) -> Result<Flags, PatternError> {
    let mut flags = Flags::default();
    for letter in letters.chars() {
        match letter {
            's' => flags.dot_matches_all = true,
            'm' => flags.multi_line = true,
            'i' => flags.ignore_case = true,
            'x' => flags.ignore_space = true,
            'q' => flags.literal = true,
            _ => return Err(PatternError::Flag(letter)),
        }
    }
    Ok(flags)
}

#[cfg(test)]
mod tests;
