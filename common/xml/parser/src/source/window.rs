//! From bytes to the text that is parsed: decoded, with only legal characters and one kind of
//! line end.

use crate::{
    encoding::Decoder,
    error::Fault,
    options::Version,
    repair::{Flaw, Tally},
};

pub(super) struct Window<'a> {
    pub decoder: Decoder,
    pub version: Version,
    pub text: &'a mut String,
    /// What stopped the reading at the end of `text`. It waits so that earlier errors come first.
    pub fault: Option<Fault>,
    /// By their offsets in `text`.
    pub repairs: Tally<usize>,
    recover: bool,
    /// Not yet in `text` from `checked` on.
    decoded: &'a mut String,
    checked: usize,
    /// Bytes that could not be decoded follow `decoded`.
    invalid: bool,
    /// The last character was a carriage return, so a line feed now belongs to the same line end.
    after_return: bool,
}

impl<'a> Window<'a> {
    pub fn new(text: &'a mut String, decoded: &'a mut String, recover: bool) -> Self {
        text.clear();
        decoded.clear();
        Self {
            decoder: Decoder::default(),
            version: Version::Xml10,
            text,
            fault: None,
            repairs: Tally::default(),
            recover,
            decoded,
            checked: 0,
            invalid: false,
            after_return: false,
        }
    }

    /// Adds the characters of `bytes`, up to and including any invalid ones, and says how many
    /// bytes that took. No bytes mark an end, which is reached once this gives `None`.
    pub fn extend(&mut self, bytes: &[u8]) -> Option<usize> {
        self.decoded.clear();
        self.checked = 0;
        let stop = self.decoder.decode(bytes, self.decoded);
        self.invalid = stop.is_some();
        if is_clean(self.decoded, self.version) {
            self.accept(self.decoded.len());
        }
        self.check();
        stop.or((!bytes.is_empty()).then_some(bytes.len()))
    }

    /// Whether a fault has held back some of what was decoded.
    pub fn is_behind(&self) -> bool {
        self.checked < self.decoded.len() || self.invalid
    }

    /// Moves what was decoded into `text`, as far as the next fault.
    pub fn check(&mut self) {
        while let Some((index, character)) =
            first_illegal(&self.decoded[self.checked..], self.version)
        {
            self.accept(self.checked + index);
            self.checked += character.len_utf8();
            if !self.recover {
                return self.fault = Some(illegal(character, self.version));
            }
            self.repairs.add(Flaw::ForbiddenCharacter, 1, || self.text.len());
        }
        self.accept(self.decoded.len());
        if !std::mem::take(&mut self.invalid) {
            return;
        }
        if self.recover {
            self.repairs.add(Flaw::InvalidBytes, 1, || self.text.len());
            self.text.push(char::REPLACEMENT_CHARACTER);
            self.after_return = false;
        } else {
            self.fault = Some(self.decoder.undecodable());
        }
    }

    /// Moves the decoded text up to `end`, normalising its line ends.
    fn accept(&mut self, end: usize) {
        let mut rest = &self.decoded[std::mem::replace(&mut self.checked, end)..end];
        let is_1_1 = self.version == Version::Xml11;
        while !rest.is_empty() {
            if std::mem::take(&mut self.after_return) {
                let next_line = || rest.strip_prefix('\u{85}').filter(|_| is_1_1);
                rest = rest.strip_prefix('\n').or_else(next_line).unwrap_or(rest);
            }
            let Some((index, ending)) = first_line_end(rest, is_1_1) else {
                return self.text.push_str(rest);
            };
            self.text.push_str(&rest[..index]);
            self.text.push('\n');
            self.after_return = ending == '\r';
            rest = &rest[index + ending.len_utf8()..];
        }
    }
}

/// The first line end that is not a line feed.
fn first_line_end(text: &str, is_1_1: bool) -> Option<(usize, char)> {
    if !is_1_1 {
        return memchr::memchr(b'\r', text.as_bytes()).map(|index| (index, '\r'));
    }
    memchr::memchr3_iter(b'\r', 0xC2, 0xE2, text.as_bytes())
        .filter_map(|index| Some((index, text[index..].chars().next()?)))
        .find(|(_, character)| matches!(character, '\r' | '\u{85}' | '\u{2028}'))
}

/// A quick look, which may doubt text that turns out to be legal.
fn is_clean(text: &str, version: Version) -> bool {
    let bytes = text.as_bytes();
    // No early exit and no branches, so that the loop is vectorised.
    let control = bytes.iter().fold(0, |found, &byte| found | u8::from(is_control(byte)));
    let is_legal_at = |index: usize| text[index..].starts_with(|found| is_legal(found, version));
    control == 0
        && match version {
            Version::Xml11 => memchr::memchr3_iter(0xEF, 0x7F, 0xC2, bytes).all(is_legal_at),
            _ => memchr::memchr_iter(0xEF, bytes)
                .all(|index| !matches!(bytes[index..], [_, 0xBF, 0xBE | 0xBF, ..])),
        }
}

#[inline]
fn is_control(byte: u8) -> bool {
    (byte < b' ') & (byte != b'\t') & (byte != b'\n') & (byte != b'\r')
}

pub(crate) fn first_illegal(text: &str, version: Version) -> Option<(usize, char)> {
    const BLOCK: usize = 64;
    let is_suspect = |byte: u8| is_control(byte) | (byte == 0x7F) | (byte == 0xC2) | (byte == 0xEF);
    let blocks = text.as_bytes().chunks(BLOCK).enumerate();
    blocks
        .filter(|(_, block)| {
            block.iter().fold(0, |any, &byte| any | u8::from(is_suspect(byte))) != 0
        })
        .flat_map(|(number, block)| (number * BLOCK..).zip(block))
        .filter(|&(_, &byte)| is_suspect(byte))
        .filter_map(|(index, _)| Some((index, text[index..].chars().next()?)))
        .find(|&(_, character)| !is_legal(character, version))
}

/// Whether a character may be written as itself.
fn is_legal(character: char, version: Version) -> bool {
    match character {
        '\t' | '\n' | '\r' | '\u{85}' => true,
        '\0' | '\u{FFFE}' | '\u{FFFF}' => false,
        ..' ' => version == Version::Stored,
        '\u{7F}'..='\u{9F}' => version != Version::Xml11,
        _ => true,
    }
}

pub(crate) fn illegal(character: char, version: Version) -> Fault {
    let problem = match version {
        Version::Xml11 if is_legal(character, Version::Stored) => {
            "may only be written as a reference in XML 1.1"
        }
        Version::Xml11 => "is not allowed in XML 1.1",
        _ => "is not allowed in XML 1.0",
    };
    Fault::malformed(format!("the character U+{:04X} {problem}", u32::from(character)))
        .of(Flaw::ForbiddenCharacter)
}
