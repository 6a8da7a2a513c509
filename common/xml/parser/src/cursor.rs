//! The small productions that tags and declarations share: white space, names, literals, references.

use crate::{
    error::{Fault, Quoted},
    repair::Flaw,
};

/// A reading position in a piece of text. Its faults carry offsets into that text.
pub(crate) struct Cursor<'a> {
    text: &'a str,
    pub at: usize,
    name_length: usize,
}

/// A name as written, with at most one colon.
#[derive(Clone, Copy)]
pub(crate) struct QualifiedName<'a> {
    pub text: &'a str,
    /// Where the local part begins: 0 when there is no prefix.
    pub local_start: usize,
}

impl<'a> QualifiedName<'a> {
    #[inline]
    pub fn prefix(self) -> &'a str {
        &self.text[..self.local_start.saturating_sub(1)]
    }

    #[inline]
    pub fn local(self) -> &'a str {
        &self.text[self.local_start..]
    }
}

pub(crate) enum Reference<'a> {
    Character(char),
    Entity(&'a str),
}

impl<'a> Cursor<'a> {
    #[inline]
    pub fn new(text: &'a str, at: usize, name_length: usize) -> Self {
        Self { text, at, name_length }
    }

    #[inline]
    pub fn rest(&self) -> &'a str {
        &self.text[self.at..]
    }

    #[inline]
    pub fn peek(&self) -> Option<u8> {
        self.text.as_bytes().get(self.at).copied()
    }

    #[inline]
    pub fn eat(&mut self, word: &str) -> bool {
        let found = self.text.as_bytes()[self.at..].starts_with(word.as_bytes());
        if found {
            self.at += word.len();
        }
        found
    }

    #[inline]
    pub fn expect(&mut self, word: &str) -> Result<(), Fault> {
        if self.eat(word) { Ok(()) } else { Err(self.expected_word(word)) }
    }

    #[cold]
    fn expected_word(&self, word: &str) -> Fault {
        self.expected(&Quoted(word).to_string())
    }

    #[cold]
    pub fn expected(&self, what: &str) -> Fault {
        let cause = match self.rest().chars().next() {
            Some(found) if found.is_ascii() => format!("expected {what}, found '{found}'"),
            Some(found) => format!("expected {what}, found '{found}' (U+{:04X})", u32::from(found)),
            None => format!("expected {what}"),
        };
        Fault::malformed(cause).at(self.at)
    }

    /// Skips white space, and says whether there was any.
    #[inline]
    pub fn space(&mut self) -> bool {
        let start = self.at;
        while self.peek().is_some_and(is_space) {
            self.at += 1;
        }
        self.at > start
    }

    /// Reads `=` with any white space around it.
    #[inline]
    pub fn equals(&mut self) -> Result<(), Fault> {
        self.space();
        self.expect("=")?;
        self.space();
        Ok(())
    }

    /// Reads a literal, and returns what is between its quotes.
    #[inline]
    pub fn quoted(&mut self) -> Result<&'a str, Fault> {
        let Some(quote @ (b'"' | b'\'')) = self.peek() else {
            return Err(self.expected("a value in quotes"));
        };
        let inside = &self.text[self.at + 1..];
        let length = memchr::memchr(quote, inside.as_bytes())
            .ok_or_else(|| Fault::malformed("this quote is never closed").at(self.at))?;
        self.at += length + 2;
        Ok(&inside[..length])
    }

    /// Reads the name of an element or attribute.
    #[inline(always)]
    pub fn qualified_name(&mut self) -> Result<QualifiedName<'a>, Fault> {
        let rest = &self.text.as_bytes()[self.at..];
        let length = ascii_name_length(rest);
        let is_simple = rest.first().is_some_and(|&first| is_ascii_name_start(first))
            && rest.get(length).is_none_or(|&next| next.is_ascii() && next != b':')
            && length <= self.name_length;
        if !is_simple {
            return self.any_qualified_name();
        }
        self.at += length;
        Ok(QualifiedName { text: &self.text[self.at - length..self.at], local_start: 0 })
    }

    fn any_qualified_name(&mut self) -> Result<QualifiedName<'a>, Fault> {
        let start = self.at;
        self.name_part("a name")?;
        let mut local_start = 0;
        if self.eat(":") {
            local_start = self.at - start;
            self.name_part("a local name after the prefix")?;
            if self.peek() == Some(b':') {
                return Err(Fault::malformed("a name may hold only one colon").at(self.at));
            }
        }
        Ok(QualifiedName { text: self.name_since(start)?, local_start })
    }

    /// Reads the name of an entity, notation or processing instruction.
    #[inline]
    pub fn plain_name(&mut self) -> Result<&'a str, Fault> {
        let start = self.at;
        self.name_part("a name")?;
        // The length comes first, since a reference is refused for it before its end is read.
        let name = self.name_since(start)?;
        if self.peek() == Some(b':') {
            return Err(Fault::malformed("only names of elements and attributes may hold a colon")
                .at(self.at));
        }
        Ok(name)
    }

    pub fn name_token(&mut self) -> Result<&'a str, Fault> {
        let start = self.at;
        self.name_characters();
        while self.eat(":") {
            self.name_characters();
        }
        if self.at == start { Err(self.expected("a name token")) } else { self.name_since(start) }
    }

    #[inline]
    pub fn at_name(&self) -> bool {
        match self.peek() {
            Some(byte) if byte.is_ascii() => is_ascii_name_start(byte),
            _ => self.rest().starts_with(is_wide_name_start),
        }
    }

    #[inline]
    fn name_part(&mut self, what: &str) -> Result<(), Fault> {
        if !self.at_name() {
            return Err(self.expected(what));
        }
        self.name_characters();
        Ok(())
    }

    #[inline]
    fn name_characters(&mut self) {
        loop {
            self.at += ascii_name_length(&self.text.as_bytes()[self.at..]);
            if self.peek().is_none_or(|byte| byte.is_ascii()) {
                return;
            }
            match self.rest().chars().next() {
                Some(character) if is_wide_name_character(character) => {
                    self.at += character.len_utf8()
                }
                _ => return,
            }
        }
    }

    #[inline]
    fn name_since(&self, start: usize) -> Result<&'a str, Fault> {
        let name = &self.text[start..self.at];
        if name.len() > self.name_length && name.chars().count() > self.name_length {
            return Err(self.long_name().at(start));
        }
        Ok(name)
    }

    #[cold]
    fn long_name(&self) -> Fault {
        let limit = self.name_length;
        Fault::limit(format!(
            "a name is over the name length limit of {limit} characters (--max-name-length)"
        ))
    }

    /// Reads a reference, from its `&` to its `;`.
    #[inline]
    pub fn reference(&mut self, version_1_1: bool) -> Result<Reference<'a>, Fault> {
        self.whole_reference(version_1_1).map_err(|fault| fault.of(Flaw::BareAmpersand))
    }

    fn whole_reference(&mut self, version_1_1: bool) -> Result<Reference<'a>, Fault> {
        let start = self.at;
        self.at += 1;
        if self.eat("#") {
            return self.character_reference(start, version_1_1).map(Reference::Character);
        }
        if self.at_name() {
            let name = self.plain_name()?;
            if self.eat(";") {
                return Ok(Reference::Entity(name));
            }
        }
        Err(Fault::malformed(
            "'&' must begin a reference that ends in ';': write '&amp;' for the character",
        )
        .at(start))
    }

    fn character_reference(&mut self, start: usize, version_1_1: bool) -> Result<char, Fault> {
        let character = char::from_u32(self.character_code()?);
        character.filter(|&character| is_legal(character, version_1_1)).ok_or_else(|| {
            let reference = Quoted(&self.text[start..self.at]);
            let version = if version_1_1 { "1.1" } else { "1.0" };
            Fault::malformed(format!(
                "{reference} refers to a character that XML {version} does not allow"
            ))
            .of(Flaw::ForbiddenReference)
            .at(start)
        })
    }

    /// Reads what follows the `&#` of a character reference.
    #[inline]
    pub fn character_code(&mut self) -> Result<u32, Fault> {
        let radix = if self.eat("x") { 16 } else { 10 };
        let first_digit = self.at;
        let mut code = 0_u32;
        while let Some(digit) = self.peek().and_then(|byte| char::from(byte).to_digit(radix)) {
            code = code.saturating_mul(radix).saturating_add(digit);
            self.at += 1;
        }
        if self.at == first_digit {
            return Err(self.expected("the digits of a character reference"));
        }
        self.expect(";")?;
        Ok(code)
    }
}

/// The character that one of the five built-in entities stands for.
#[inline]
pub(crate) fn predefined(name: &str) -> Option<char> {
    match name {
        "amp" => Some('&'),
        "lt" => Some('<'),
        "gt" => Some('>'),
        "quot" => Some('"'),
        "apos" => Some('\''),
        _ => None,
    }
}

#[inline]
pub(crate) fn is_space(byte: u8) -> bool {
    matches!(byte, b' ' | b'\t' | b'\n' | b'\r')
}

/// Whether the text is a `Name` of XML 1.0, which may have colons anywhere.
pub fn is_name(text: &str) -> bool {
    (text.starts_with(':') || Cursor::new(text, 0, 0).at_name()) && is_name_token(text)
}

/// Whether the text is an `Nmtoken`.
pub fn is_name_token(text: &str) -> bool {
    Cursor::new(text, 0, usize::MAX).name_token().is_ok_and(|token| token.len() == text.len())
}

/// Whether a reference may name the character.
fn is_legal(character: char, version_1_1: bool) -> bool {
    matches!(character, '\t' | '\n' | '\r' | ' '..='\u{FFFD}' | '\u{10000}'..)
        || version_1_1 && ('\u{1}'..' ').contains(&character)
}

#[inline]
fn is_ascii_name_start(byte: u8) -> bool {
    byte.is_ascii_alphabetic() || byte == b'_'
}

#[inline]
fn ascii_name_length(bytes: &[u8]) -> usize {
    bytes.iter().position(|&byte| !ASCII_NAME[usize::from(byte)]).unwrap_or(bytes.len())
}

/// The ASCII name characters other than the colon.
static ASCII_NAME: [bool; 256] = {
    let mut table = [false; 256];
    let mut byte = 0_u8;
    while byte < 128 {
        table[byte as usize] = byte.is_ascii_alphanumeric() || matches!(byte, b'_' | b'-' | b'.');
        byte += 1;
    }
    table
};

fn is_wide_name_start(character: char) -> bool {
    matches!(u32::from(character),
        0xC0..=0xD6 | 0xD8..=0xF6 | 0xF8..=0x2FF | 0x370..=0x37D | 0x37F..=0x1FFF | 0x200C..=0x200D
        | 0x2070..=0x218F | 0x2C00..=0x2FEF | 0x3001..=0xD7FF | 0xF900..=0xFDCF | 0xFDF0..=0xFFFD
        | 0x10000..=0xEFFFF)
}

fn is_wide_name_character(character: char) -> bool {
    is_wide_name_start(character)
        || matches!(u32::from(character), 0xB7 | 0x300..=0x36F | 0x203F..=0x2040)
}
