//! A sliding window over one file: decoded, with line ends normalised and only legal characters.

use std::io::{self, BufRead, Read};

use crate::{
    cursor::is_legal,
    declaration::{self, FileKind, Properties},
    encoding::{Charset, Decoder, Signature},
    error::{Fault, Position},
    event::XmlDeclaration,
};

/// Bytes decoded at a time: few enough that every pass over them stays in the processor's cache.
pub(crate) const CHUNK: usize = 32 << 10;
const LONGEST_DECLARATION: usize = 64 << 10;

pub(crate) struct Source<'a> {
    pub location: &'a str,
    pub properties: Properties,
    pub declaration: Option<XmlDeclaration<'a>>,
    input: &'a mut dyn BufRead,
    chunk: usize,
    window: Window<'a>,
    /// Where the window begins.
    position: Position,
    /// How much of the window's start is done with.
    consumed: usize,
    /// Bytes of text before the window.
    dropped: usize,
    ended: bool,
}

/// Memory that one file after another reuses.
#[derive(Default)]
pub(crate) struct Buffers {
    head: Vec<u8>,
    declaration: String,
    decoded: String,
    text: String,
}

impl<'a> Source<'a> {
    /// Settles the encoding and reads the declaration, which the window then follows.
    pub fn open(
        location: &'a str,
        input: &'a mut dyn BufRead,
        kind: FileKind,
        forced: Option<Charset>,
        chunk: usize,
        buffers: &'a mut Buffers,
    ) -> Result<Self, Fault> {
        let Buffers { head, declaration, decoded, text } = buffers;
        let (signature, length) = read_head(input, head, declaration)
            .map_err(|fault| fault.in_file(location, Position::START, ""))?;
        let locate = |fault: Fault| fault.in_file(location, Position::START, declaration);
        let fields = declaration::parse(declaration, kind).map_err(locate)?;
        let decoder = Decoder::new(signature.choose(fields.encoding, forced).map_err(locate)?);
        text.clear();
        text.shrink_to(8 * CHUNK);
        let mut window = Window { decoder, decoded, text, after_return: false, fault: None };
        window.extend(&head[length..], false);
        let position = Position::START.after(declaration);
        let dropped = declaration.len();
        Ok(Self {
            location,
            properties: fields.properties(),
            declaration: fields.event(),
            input,
            chunk,
            window,
            position,
            consumed: 0,
            dropped,
            ended: false,
        })
    }

    /// What has been read and not yet consumed.
    pub fn text(&self) -> &str {
        &self.window.text[self.consumed..]
    }

    /// Whether `text` reaches the end of the file.
    pub fn is_complete(&self) -> bool {
        self.ended && self.window.fault.is_none()
    }

    pub fn consume(&mut self, bytes: usize) {
        self.consumed += bytes;
    }

    /// The bytes that come before `text`, as UTF-8.
    pub fn bytes_consumed(&self) -> usize {
        self.dropped.saturating_add(self.consumed)
    }

    /// Where `text` begins.
    pub fn position(&self) -> Position {
        self.position.after(&self.window.text[..self.consumed])
    }

    /// Gives a place to a fault whose offset is within `text`.
    pub fn locate(&self, fault: Fault) -> Fault {
        fault.in_file(self.location, self.position(), self.text())
    }

    /// Reads on until `text` has doubled, so that looking at unfinished markup again and again
    /// takes linear time, or until it is longer than `enough`.
    pub fn read_more(&mut self, enough: usize) -> Result<(), Fault> {
        if let Some(fault) = self.window.fault.take() {
            return Err(self.locate(fault.at(self.text().len())));
        }
        self.position = self.position();
        self.dropped = self.bytes_consumed();
        self.window.text.drain(..std::mem::take(&mut self.consumed));
        let pending = self.window.text.len();
        let wanted = (2 * pending).min(enough).max(pending);
        while self.window.text.len() <= wanted && !self.ended && self.window.fault.is_none() {
            match self.input.fill_buf() {
                Ok(bytes) => {
                    let length = bytes.len().min(self.chunk);
                    self.ended = length == 0;
                    self.window.extend(&bytes[..length], self.ended);
                    self.input.consume(length);
                }
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                Err(error) => self.window.fault = Some(error.into()),
            }
        }
        Ok(())
    }
}

/// Reads the first bytes into `head`, and any declaration among them into `declaration`.
/// Also returns the offset in `head` of what follows the byte-order mark and the declaration.
fn read_head(
    input: &mut dyn BufRead,
    head: &mut Vec<u8>,
    declaration: &mut String,
) -> Result<(Signature, usize), Fault> {
    head.clear();
    declaration.clear();
    // Enough for a byte-order mark and "<?xml " in UTF-16.
    input.take(16).read_to_end(head)?;
    let signature = Signature::of(head)?;
    let declared = signature.characters(head).take(5).eq("<?xml".chars())
        && matches!(signature.characters(head).nth(5), Some(' ' | '\t' | '\r' | '\n' | '?'));
    if !declared {
        return Ok((signature, signature.mark));
    }
    let length = loop {
        if let Some(last) = signature.characters(head).position(|character| character == '>') {
            break last + 1;
        }
        if head.len() >= LONGEST_DECLARATION {
            let cause = format!(
                "the XML declaration is over the fixed limit of {LONGEST_DECLARATION} bytes"
            );
            return Err(Fault::limit(cause));
        }
        if input.take(head.len().max(48) as u64).read_to_end(head)? == 0 {
            return Err(Fault::malformed("the XML declaration is never closed"));
        }
    };
    declaration.extend(signature.characters(head).take(length));
    if declaration.contains('\r') {
        *declaration = declaration.replace("\r\n", "\n").replace('\r', "\n");
    }
    Ok((signature, signature.mark + length * signature.width()))
}

struct Window<'a> {
    decoder: Decoder,
    decoded: &'a mut String,
    text: &'a mut String,
    /// The last character was a carriage return, so a line feed now belongs to the same line end.
    after_return: bool,
    /// What stopped the reading at the end of `text`. It waits so that earlier errors come first.
    fault: Option<Fault>,
}

impl Window<'_> {
    fn extend(&mut self, bytes: &[u8], last: bool) {
        self.decoded.clear();
        self.fault = self.decoder.decode(bytes, last, self.decoded).err();
        if let Some((index, character)) = first_illegal(self.decoded) {
            let code = u32::from(character);
            self.fault = Some(Fault::malformed(format!(
                "the character U+{code:04X} is not allowed in XML 1.0"
            )));
            self.decoded.truncate(index);
        }
        let mut rest = self.decoded.as_str();
        while !rest.is_empty() {
            if std::mem::take(&mut self.after_return) {
                rest = rest.strip_prefix('\n').unwrap_or(rest);
            }
            let Some(index) = memchr::memchr(b'\r', rest.as_bytes()) else {
                return self.text.push_str(rest);
            };
            self.text.push_str(&rest[..index]);
            self.text.push('\n');
            self.after_return = true;
            rest = &rest[index + 1..];
        }
    }
}

fn first_illegal(text: &str) -> Option<(usize, char)> {
    let bytes = text.as_bytes();
    // No early exit and no branches, so that the loop is vectorised.
    let control = bytes.iter().fold(0, |found, &byte| {
        found | u8::from((byte < b' ') & (byte != b'\t') & (byte != b'\n') & (byte != b'\r'))
    });
    let is_noncharacter = |index: usize| matches!(bytes[index..], [_, 0xBF, 0xBE | 0xBF, ..]);
    if control == 0 && !memchr::memchr_iter(0xEF, bytes).any(is_noncharacter) {
        return None;
    }
    text.char_indices().find(|&(_, character)| !is_legal(character))
}
