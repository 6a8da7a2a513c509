//! Reads JSON as RFC 7159 has it, token by token, with no recursion. Numbers and strings are given
//! as they are written, since queries can ask for that.

use kakera_model::{Error, Result, memory};

pub enum Token<'a> {
    StartMap,
    StartArray,
    End,
    /// Between its quotes, with valid escapes, as a string is.
    Key(&'a str),
    String(&'a str),
    Number(&'a str),
    Boolean(bool),
    Null,
}

pub struct Reader<'a> {
    text: &'a str,
    at: usize,
    /// The bracket that closes each open map or array.
    open: Vec<u8>,
    expected: Expected,
}

#[derive(Clone, Copy, PartialEq)]
enum Expected {
    Value,
    /// The first entry or member, or the end.
    First,
    /// A comma, or the end.
    More,
}

impl<'a> Reader<'a> {
    pub fn new(text: &'a str) -> Self {
        let text = text.strip_prefix('\u{feff}').unwrap_or(text);
        Self { text, at: 0, open: Vec::new(), expected: Expected::Value }
    }

    pub fn next(&mut self) -> Result<Option<Token<'a>>> {
        memory::tick()?;
        self.skip_space();
        if self.expected == Expected::Value {
            return self.value().map(Some);
        }
        let Some(&closer) = self.open.last() else {
            return if self.peek().is_none() { Ok(None) } else { Err(self.expected("the end")) };
        };
        if self.take(closer) {
            self.open.pop();
            self.expected = Expected::More;
            return Ok(Some(Token::End));
        }
        if self.expected == Expected::More && !self.take(b',') {
            return Err(self.expected(&format!("`,` or `{}`", char::from(closer))));
        }
        self.skip_space();
        if closer == b']' { self.value() } else { self.key() }.map(Some)
    }

    /// Skips the value of the key that was just read.
    pub fn skip_value(&mut self) -> Result<()> {
        let depth = self.open.len();
        while self.next()?.is_some() && self.open.len() > depth {}
        Ok(())
    }

    fn key(&mut self) -> Result<Token<'a>> {
        let key = self.string()?;
        self.skip_space();
        if !self.take(b':') {
            return Err(self.expected("`:`"));
        }
        self.expected = Expected::Value;
        Ok(Token::Key(key))
    }

    fn value(&mut self) -> Result<Token<'a>> {
        self.expected = Expected::More;
        match self.peek() {
            Some(b'{') => Ok(self.start(b'}', Token::StartMap)),
            Some(b'[') => Ok(self.start(b']', Token::StartArray)),
            Some(b'"') => self.string().map(Token::String),
            Some(b't') => self.word("true", Token::Boolean(true)),
            Some(b'f') => self.word("false", Token::Boolean(false)),
            Some(b'n') => self.word("null", Token::Null),
            Some(b'-' | b'0'..=b'9') => self.number(),
            _ => Err(self.expected("a value")),
        }
    }

    fn start(&mut self, closer: u8, token: Token<'a>) -> Token<'a> {
        self.at += 1;
        self.open.push(closer);
        self.expected = Expected::First;
        token
    }

    fn word(&mut self, word: &str, token: Token<'a>) -> Result<Token<'a>> {
        if !self.rest().starts_with(word.as_bytes()) {
            return Err(self.expected("a value"));
        }
        self.at += word.len();
        Ok(token)
    }

    fn number(&mut self) -> Result<Token<'a>> {
        let start = self.at;
        self.take(b'-');
        if !self.take(b'0') {
            self.digits()?;
        }
        if self.take(b'.') {
            self.digits()?;
        }
        if self.take(b'e') || self.take(b'E') {
            let _ = self.take(b'+') || self.take(b'-');
            self.digits()?;
        }
        Ok(Token::Number(&self.text[start..self.at]))
    }

    fn digits(&mut self) -> Result<()> {
        let count = self.rest().iter().take_while(|byte| byte.is_ascii_digit()).count();
        self.at += count;
        if count == 0 { Err(self.expected("a digit")) } else { Ok(()) }
    }

    fn string(&mut self) -> Result<&'a str> {
        if !self.take(b'"') {
            return Err(self.expected("a string"));
        }
        let start = self.at;
        loop {
            let is_plain = |&&byte: &&u8| byte >= b' ' && byte != b'"' && byte != b'\\';
            self.at += self.rest().iter().take_while(is_plain).count();
            if self.take(b'"') {
                return Ok(&self.text[start..self.at - 1]);
            }
            self.at += match self.rest() {
                [b'\\', ..] => {
                    escape_length(self.rest()).ok_or_else(|| self.expected("an escape"))?
                }
                _ => return Err(self.expected("`\"`")),
            };
        }
    }

    fn rest(&self) -> &'a [u8] {
        &self.text.as_bytes()[self.at..]
    }

    fn peek(&self) -> Option<u8> {
        self.rest().first().copied()
    }

    fn take(&mut self, byte: u8) -> bool {
        let is_there = self.peek() == Some(byte);
        self.at += usize::from(is_there);
        is_there
    }

    fn skip_space(&mut self) {
        while matches!(self.peek(), Some(b' ' | b'\t' | b'\n' | b'\r')) {
            self.at += 1;
        }
    }

    #[cold]
    fn expected(&self, wanted: &str) -> Error {
        let before = &self.text[..self.text.floor_char_boundary(self.at)];
        let line = before.split('\n').count();
        let column = before.rsplit('\n').next().unwrap_or_default().chars().count() + 1;
        let cause = format!("expected {wanted} at line {line}, column {column} of the JSON");
        Error::new("FOJS0001", cause)
    }
}

/// The length of the escape that the text starts with, if that is a valid one.
pub fn escape_length(text: &[u8]) -> Option<usize> {
    match text {
        [b'\\', b'"' | b'\\' | b'/' | b'b' | b'f' | b'n' | b'r' | b't', ..] => Some(2),
        [b'\\', b'u', rest @ ..] => rest.get(..4)?.iter().all(u8::is_ascii_hexdigit).then_some(6),
        _ => None,
    }
}
