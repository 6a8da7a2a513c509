//! XQuery text to a syntax tree, by recursive descent. What a token is depends on where it stands,
//! so there is no separate lexer.

mod constructor;
mod control;
mod cursor;
mod direct;
mod flwor;
mod operators;
mod path;
mod primary;
mod prolog;
mod types;
mod update;

use std::fmt::Display;

use kakera_model::{Error, Location, Result, is_xml_character};

pub use self::flwor::MOST_CLAUSES;
use crate::{
    Limits,
    ast::{Mentions, Module},
};

struct Parser<'a> {
    text: &'a str,
    module: u32,
    at: usize,
    /// How many levels of the tree lie above what is being read.
    depth: usize,
    /// The level of the lowest leaf of what is being read.
    deepest: usize,
    most_depth: usize,
    /// Where a comment starts that has no end.
    open_comment: Option<usize>,
    mentions: Mentions,
}

pub fn parse(text: &str, module: u32, limits: Limits) -> Result<Module> {
    let mut parser = Parser {
        text,
        module,
        at: 0,
        depth: 0,
        deepest: 0,
        most_depth: limits.nesting,
        open_comment: None,
        mentions: Mentions::default(),
    };
    if let Some((at, letter)) = text.char_indices().find(|(_, it)| !is_xml_character(*it)) {
        return Err(parser.invalid(format!("XML has no character {letter:?}"), at as u32));
    }
    let module = parser.module();
    match parser.open_comment {
        Some(at) => Err(parser.invalid("the comment has no end", at as u32)),
        None => Ok(Module { mentions: parser.mentions, ..module? }),
    }
}

impl Parser<'_> {
    fn locate(&self, error: Error, offset: u32) -> Error {
        error.at(Location { module: self.module, offset })
    }

    fn error(&self, code: &str, cause: impl Display, at: u32) -> Error {
        self.locate(Error::new(code, cause), at)
    }

    /// An error of grammar.
    fn invalid(&self, cause: impl Display, at: u32) -> Error {
        self.error("XPST0003", cause, at)
    }

    fn no_full_text(&self, at: u32) -> Error {
        self.locate(Error::unsupported("Kakera's subset of XQuery has no full-text search"), at)
    }

    /// Reads something one level further down the tree.
    fn nested<T>(&mut self, read: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        self.depth += 1;
        self.deepest = self.deepest.max(self.depth);
        let outcome = self.check_depth().and_then(|()| read(self));
        self.depth -= 1;
        outcome
    }

    /// Reads an expression that grows at its top, as `a + b + c` does. `read` calls
    /// [`Self::sink`] for each operator.
    fn chain<T>(&mut self, read: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        let outside = std::mem::replace(&mut self.deepest, self.depth);
        let outcome = read(self);
        self.deepest = self.deepest.max(outside);
        outcome
    }

    /// Notes that the chain so far has become an operand.
    fn sink(&mut self) -> Result<()> {
        self.deepest += 1;
        self.check_depth()
    }

    fn check_depth(&self) -> Result<()> {
        if self.deepest > self.most_depth {
            let cause = format!("the query is nested over {} deep", self.most_depth);
            return Err(self.locate(Error::limit(cause), self.place()));
        }
        Ok(())
    }

    /// One or more, with a token between them.
    fn separated<T>(
        &mut self,
        separator: &str,
        mut read: impl FnMut(&mut Self) -> Result<T>,
    ) -> Result<Vec<T>> {
        let mut all = vec![read(self)?];
        while self.eat(separator) {
            all.push(read(self)?);
        }
        Ok(all)
    }

    /// What commas separate, up to and with `end`.
    fn list<T>(&mut self, end: &str, read: impl FnMut(&mut Self) -> Result<T>) -> Result<Vec<T>> {
        let all = if self.sees(end) { Vec::new() } else { self.separated(",", read)? };
        self.expect(end).map(|()| all)
    }

    /// What follows the tokens, which must be next.
    fn after<T>(&mut self, tokens: &str, read: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        self.expect(tokens)?;
        read(self)
    }

    /// What follows the tokens, if they are next.
    fn optional<T>(
        &mut self,
        tokens: &str,
        read: impl FnOnce(&mut Self) -> Result<T>,
    ) -> Result<Option<T>> {
        self.eat(tokens).then(|| read(self)).transpose()
    }

    /// True for the first word.
    fn either(&mut self, first: &str, second: &str) -> Result<bool> {
        let found = [first, second].iter().position(|word| self.eat(word));
        let missing = || self.expected(&format!("`{first}` or `{second}`"));
        found.map(|index| index == 0).ok_or_else(missing)
    }
}
