//! Tokens: space, comments, words, names and literals.

use kakera_model::{
    Atomic, Error, Result, Text, collapse_space, is_space, is_xml_character, quoted,
};

use super::Parser;
use crate::ast::Name;

fn is_name_letter(letter: char) -> bool {
    match letter {
        '\0'..='\x7f' => letter.is_ascii_alphanumeric() || matches!(letter, '_' | '-' | '.'),
        _ => kakera_xml::is_name_token(letter.encode_utf8(&mut [0; 4])),
    }
}

fn starts_word(text: &str) -> bool {
    text.starts_with(|letter: char| match letter {
        '\0'..='\x7f' => letter.is_ascii_alphabetic() || letter == '_',
        _ => kakera_xml::is_name(letter.encode_utf8(&mut [0; 4])),
    })
}

/// The name with no colon that the text starts with, or "".
pub fn leading_word(text: &str) -> &str {
    let end = || text.find(|letter| !is_name_letter(letter)).unwrap_or(text.len());
    if starts_word(text) { &text[..end()] } else { "" }
}

impl<'a> Parser<'a> {
    pub(super) fn rest(&self) -> &'a str {
        &self.text[self.at..]
    }

    /// The limit on length keeps an offset within 32 bits.
    pub(super) fn place(&self) -> u32 {
        self.at as u32
    }

    /// Passes over space and comments, and gives the place.
    pub(super) fn skip(&mut self) -> u32 {
        self.skip_space();
        while self.rest().starts_with("(:") {
            self.skip_comment();
            self.skip_space();
        }
        self.place()
    }

    fn skip_comment(&mut self) {
        let start = self.at;
        self.take("(:");
        let mut depth = 1;
        while depth > 0 {
            if self.take("(:") {
                depth += 1;
            } else if self.take(":)") {
                depth -= 1;
            } else if self.letter().is_none() {
                self.open_comment.get_or_insert(start);
                return;
            }
        }
    }

    /// Says whether there was any.
    pub(super) fn skip_space(&mut self) -> bool {
        let length = self.rest().bytes().take_while(|byte| is_space(char::from(*byte))).count();
        self.at += length;
        length > 0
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
        self.skip();
        let start = self.at;
        if self.rest().as_bytes().first() != tokens.as_bytes().first() {
            return false;
        }
        let are_next = tokens.split(' ').all(|token| {
            self.skip();
            self.take(token) && !(starts_word(token) && self.is_inside_name())
        });
        if !are_next {
            self.at = start;
        }
        are_next
    }

    fn is_inside_name(&self) -> bool {
        self.rest().starts_with(is_name_letter)
            || self.rest().strip_prefix(':').is_some_and(starts_word)
    }

    pub(super) fn sees(&mut self, tokens: &str) -> bool {
        self.looking(|parser| parser.eat(tokens))
    }

    /// Reads ahead, and comes back.
    pub(super) fn looking<T>(&mut self, read: impl FnOnce(&mut Self) -> T) -> T {
        self.skip();
        let start = self.at;
        let outcome = read(self);
        self.at = start;
        outcome
    }

    /// The word that is next, or "". It is not taken.
    pub(super) fn next_word(&mut self) -> &'a str {
        self.skip();
        leading_word(self.rest())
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
        self.invalid(format!("expected {what}, and found {found}"), self.place())
    }

    /// A name with no colon, with nothing before it.
    pub(super) fn word(&mut self) -> Result<&'a str> {
        let word = leading_word(self.rest());
        self.at += word.len();
        if word.is_empty() { Err(self.expected("a name")) } else { Ok(word) }
    }

    /// A name with no colon, after any space.
    pub(super) fn spaced_word(&mut self) -> Result<&'a str> {
        self.skip();
        self.word()
    }

    /// `local` or `prefix:local`, with nothing before it.
    pub(super) fn lexical_name(&mut self) -> Result<Name> {
        let at = self.place();
        let first = self.word()?;
        if !self.rest().strip_prefix(':').is_some_and(starts_word) {
            return Ok(Name::local(first, at));
        }
        self.at += 1;
        Ok(Name { prefix: first.into(), ..Name::local(self.word()?, at) })
    }

    /// The URI of `Q{uri}`, if that is next.
    pub(super) fn braced_uri(&mut self) -> Result<Option<Text>> {
        if !self.take("Q{") {
            return Ok(None);
        }
        let mut uri = String::new();
        while !self.take("}") {
            if self.rest().starts_with('{') {
                return Err(self.expected("`}`"));
            }
            uri.push(self.character("`}`")?);
        }
        Ok(Some(collapse_space(&uri)))
    }

    /// A name in any form, with nothing before it.
    pub(super) fn close_name(&mut self) -> Result<Name> {
        let at = self.place();
        match self.braced_uri()? {
            Some(uri) => Ok(Name { uri: Some(uri), ..Name::local(self.word()?, at) }),
            None => self.lexical_name(),
        }
    }

    pub(super) fn name(&mut self) -> Result<Name> {
        self.skip();
        self.close_name()
    }

    pub(super) fn variable_name(&mut self) -> Result<Name> {
        let at = self.skip();
        Ok(Name { at, ..self.after("$", Self::name)? })
    }

    /// One character, or the reference to one. `end` is what should have come instead of none.
    pub(super) fn character(&mut self, end: &str) -> Result<char> {
        let at = self.place();
        if !self.take("&") {
            return self.letter().ok_or_else(|| self.expected(end));
        }
        let name = self.rest().split_once(';').map_or("", |(name, _)| name);
        let named = [("lt", '<'), ("gt", '>'), ("amp", '&'), ("quot", '"'), ("apos", '\'')];
        let letter = match named.iter().find(|(own, _)| *own == name) {
            Some((_, letter)) => *letter,
            None => self.numbered_character(name, at)?,
        };
        self.at += name.len() + 1;
        Ok(letter)
    }

    /// The character of `#38` or `#x26`.
    fn numbered_character(&self, name: &str, at: u32) -> Result<char> {
        let (digits, radix) = match name.strip_prefix("#x") {
            Some(digits) => (digits, 16),
            None => (name.strip_prefix('#').unwrap_or_default(), 10),
        };
        if digits.is_empty() || !digits.chars().all(|digit| digit.is_digit(radix)) {
            return Err(self.invalid("`&` starts no reference; write `&amp;`", at));
        }
        let letter = u32::from_str_radix(digits, radix).ok().and_then(char::from_u32);
        let illegal = || self.error("XQST0090", "the reference is to no character of XML", at);
        letter.filter(|letter| is_xml_character(*letter)).ok_or_else(illegal)
    }

    /// The opening quote, if one is next.
    pub(super) fn quote(&mut self) -> Option<&'static str> {
        ["\"", "'"].into_iter().find(|quote| self.take(quote))
    }

    /// Takes a closing quote. A doubled quote stands for one, which is left to be read.
    pub(super) fn closes(&mut self, quote: &str) -> bool {
        self.take(quote) && !self.rest().starts_with(quote)
    }

    pub(super) fn sees_string(&mut self) -> bool {
        self.skip();
        self.rest().starts_with(['"', '\''])
    }

    pub(super) fn string(&mut self) -> Result<Text> {
        self.skip();
        let quote = self.quote().ok_or_else(|| self.expected("a string"))?;
        let mut text = String::new();
        while !self.closes(quote) {
            text.push(self.character("the end of the string")?);
        }
        Ok(text.into())
    }

    pub(super) fn uri(&mut self) -> Result<Text> {
        Ok(collapse_space(&self.string()?))
    }

    /// The text up to `end`, which is taken too.
    pub(super) fn until(&mut self, end: &str) -> Result<&'a str> {
        let missing = || self.invalid(format!("`{end}` is missing"), self.place());
        let (text, _) = self.rest().split_once(end).ok_or_else(missing)?;
        self.at += text.len() + end.len();
        Ok(text)
    }

    pub(super) fn sees_number(&mut self) -> bool {
        self.skip();
        matches!(self.rest().as_bytes(), [b'0'..=b'9', ..] | [b'.', b'0'..=b'9', ..])
    }

    pub(super) fn digits(&mut self) -> &'a str {
        let rest = self.rest();
        let length = rest.bytes().take_while(u8::is_ascii_digit).count();
        self.at += length;
        &rest[..length]
    }

    pub(super) fn number(&mut self) -> Result<Atomic> {
        let (start, at) = (self.at, self.place());
        let mut parse: fn(&str) -> Result<Atomic> = Atomic::parse_integer;
        self.digits();
        if self.take(".") {
            parse = Atomic::parse_decimal;
            self.digits();
        }
        if self.take("e") || self.take("E") {
            parse = Atomic::parse_double;
            let _ = self.take("+") || self.take("-");
            self.digits();
        }
        let text = &self.text[start..self.at];
        if starts_word(self.rest()) || text.ends_with(['e', 'E', '+', '-']) {
            return Err(self.invalid("a number runs into a name", at));
        }
        parse(text).map_err(|_| self.error("FOAR0002", "the number has too many digits", at))
    }
}
