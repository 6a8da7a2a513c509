//! Tokens: space, comments, words, names and literals.

use super::{Expr, Parser};
use crate::{
    error::{Error, Result, error, quoted},
    name::{Name, is_space, is_xml_character},
    value::{Atomic, Item},
};

fn is_name_letter(letter: char) -> bool {
    match letter {
        '\0'..='\x7f' => letter.is_ascii_alphanumeric() || matches!(letter, '_' | '-' | '.'),
        _ => kakera_xml::is_name_token(letter.encode_utf8(&mut [0; 4])),
    }
}

/// The name with no colon that the text starts with, or "".
pub fn leading_word(text: &str) -> &str {
    let word = &text[..text.find(|letter| !is_name_letter(letter)).unwrap_or(text.len())];
    if kakera_xml::is_name(word) { word } else { "" }
}

impl<'a> Parser<'a> {
    pub(super) fn rest(&self) -> &'a str {
        &self.text[self.at..]
    }

    /// Passes over space and comments, and gives the place.
    pub(super) fn skip(&mut self) -> usize {
        loop {
            self.skip_space();
            if !self.rest().starts_with("(:") {
                return self.at;
            }
            let (start, mut depth) = (self.at, 0);
            loop {
                if self.take("(:") {
                    depth += 1;
                } else if self.take(":)") {
                    depth -= 1;
                } else if self.letter().is_none() {
                    self.open_comment.get_or_insert(start);
                    break;
                }
                if depth == 0 {
                    break;
                }
            }
        }
    }

    /// Says whether there was any.
    pub(super) fn skip_space(&mut self) -> bool {
        let after = self.text.len() - self.rest().trim_start_matches(is_space).len();
        std::mem::replace(&mut self.at, after) < after
    }

    pub(super) fn letter(&mut self) -> Option<char> {
        self.rest().chars().next().inspect(|letter| self.at += letter.len_utf8())
    }

    /// Takes the text if it is next, with nothing before it.
    pub(super) fn take(&mut self, text: &str) -> bool {
        let is_next = self.rest().starts_with(text);
        self.at += if is_next { text.len() } else { 0 };
        is_next
    }

    /// Takes the tokens, which are written with spaces between, if they are all next.
    pub(super) fn eat(&mut self, tokens: &str) -> bool {
        let start = self.skip();
        let are_next = tokens.split(' ').all(|token| {
            self.skip();
            let is_word = token.ends_with(|letter: char| letter.is_ascii_alphabetic());
            self.take(token)
                && !(is_word
                    && (self.rest().starts_with(is_name_letter)
                        || self
                            .rest()
                            .strip_prefix(':')
                            .is_some_and(|rest| !leading_word(rest).is_empty())))
        });
        if !are_next {
            self.at = start;
        }
        are_next
    }

    pub(super) fn sees(&mut self, tokens: &str) -> bool {
        self.looking(|parser| parser.eat(tokens))
    }

    /// Reads ahead, and comes back.
    pub(super) fn looking<T>(&mut self, read: impl FnOnce(&mut Self) -> T) -> T {
        let start = self.skip();
        let outcome = read(self);
        self.at = start;
        outcome
    }

    pub(super) fn expect(&mut self, tokens: &str) -> Result<()> {
        if self.eat(tokens) { Ok(()) } else { Err(self.expected(&format!("`{tokens}`"))) }
    }

    pub(super) fn expected(&self, what: &str) -> Error {
        let found = match (leading_word(self.rest()), self.rest().chars().next()) {
            (_, None) => "the end of the query".to_owned(),
            ("", Some(letter)) => format!("`{letter}`"),
            (word, _) => quoted(word),
        };
        error("XPST0003", format!("expected {what}, and found {found}")).at(self.at)
    }

    /// A name with no colon, with nothing before it.
    pub(super) fn word(&mut self) -> Result<&'a str> {
        let word = leading_word(self.rest());
        self.at += word.len();
        if word.is_empty() { Err(self.expected("a name")) } else { Ok(word) }
    }

    /// A name as it is written, with nothing before it. It has no URI yet.
    pub(super) fn written_name(&mut self) -> Result<Name> {
        let first = self.word()?;
        if self.rest().strip_prefix(':').is_none_or(|rest| leading_word(rest).is_empty()) {
            return Ok(Name::local(first));
        }
        self.at += 1;
        Ok(Name { prefix: first.to_owned(), ..Name::local(self.word()?) })
    }

    pub(super) fn resolve(&self, name: Name, is_element: bool, at: usize) -> Result<Name> {
        let unbound = || error("XPST0081", format!("the prefix {} is not declared", name.prefix));
        let resolved = name.clone().resolved(&self.namespaces, is_element);
        resolved.or_else(|| self.is_scouting.then(|| name.clone())).ok_or_else(|| unbound().at(at))
    }

    /// The URI of `Q{uri}`, if that is next.
    pub(super) fn braced_uri(&mut self) -> Result<Option<String>> {
        if !self.take("Q{") {
            return Ok(None);
        }
        let mut uri = String::new();
        while !self.take("}") {
            uri.push(self.character("`}`")?);
        }
        Ok(Some(uri.trim_matches(is_space).to_owned()))
    }

    pub(super) fn name(&mut self, is_element: bool) -> Result<Name> {
        let at = self.skip();
        match self.braced_uri()? {
            Some(uri) => Ok(Name { uri, ..Name::local(self.word()?) }),
            None => self.written_name().and_then(|name| self.resolve(name, is_element, at)),
        }
    }

    pub(super) fn variable_name(&mut self) -> Result<Name> {
        self.expect("$")?;
        self.name(false)
    }

    /// Passes over a name, whatever its prefix, and says whether there was one.
    pub(super) fn skip_name(&mut self) -> bool {
        self.skip();
        self.braced_uri().is_ok() && self.written_name().is_ok()
    }

    /// One character, or the reference to one. `end` is what should have come instead of none.
    pub(super) fn character(&mut self, end: &str) -> Result<char> {
        let at = self.at;
        if !self.take("&") {
            return self.letter().ok_or_else(|| self.expected(end));
        }
        let malformed = || error("XPST0003", "`&` starts no reference; write `&amp;`").at(at);
        let (name, _) = self.rest().split_once(';').ok_or_else(malformed)?;
        self.at += name.len() + 1;
        let (digits, radix) = match name {
            "lt" => return Ok('<'),
            "gt" => return Ok('>'),
            "amp" => return Ok('&'),
            "quot" => return Ok('"'),
            "apos" => return Ok('\''),
            _ => match name.strip_prefix("#x") {
                Some(digits) => (digits, 16),
                None => (name.strip_prefix('#').ok_or_else(malformed)?, 10),
            },
        };
        if digits.is_empty() || !digits.chars().all(|digit| digit.is_digit(radix)) {
            return Err(malformed());
        }
        let letter = u32::from_str_radix(digits, radix).ok().and_then(char::from_u32);
        let illegal = || error("XQST0090", "the reference is to no character of XML").at(at);
        letter.filter(|letter| is_xml_character(*letter)).ok_or_else(illegal)
    }

    /// The opening quote, if one is next.
    pub(super) fn quote(&mut self) -> Option<&'static str> {
        ["\"", "'"].into_iter().find(|quote| self.take(quote))
    }

    pub(super) fn string(&mut self) -> Result<String> {
        self.skip();
        let quote = self.quote().ok_or_else(|| self.expected("a string"))?;
        let mut text = String::new();
        // A doubled quote stands for one.
        while !self.take(quote) || self.rest().starts_with(quote) {
            text.push(self.character("the end of the string")?);
        }
        Ok(text)
    }

    pub(super) fn number(&mut self) -> Result<Expr> {
        let (at, mut kind) = (self.at, Atomic::Integer);
        let digits = |parser: &mut Self| {
            parser.at += parser.rest().bytes().take_while(u8::is_ascii_digit).count();
        };
        digits(self);
        if self.take(".") {
            kind = Atomic::Decimal;
            digits(self);
        }
        if self.take("e") || self.take("E") {
            kind = Atomic::Double;
            let _ = self.take("+") || self.take("-");
            digits(self);
        }
        let text = &self.text[at..self.at];
        if !leading_word(self.rest()).is_empty() || text.ends_with(['e', 'E', '+', '-']) {
            return Err(error("XPST0003", "a number runs into a name").at(at));
        }
        let too_large = |_| error("FOAR0002", format!("the number is too large for {kind}")).at(at);
        Ok(Expr::literal(Item::from(text).cast(kind).map_err(too_large)?, at))
    }
}
