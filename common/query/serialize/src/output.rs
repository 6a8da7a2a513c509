//! A buffer in front of the caller's output.

use kakera_model::{QName, Result};

/// Takes the output in pieces, which need not end between characters.
pub type Out<'a> = &'a mut dyn FnMut(&[u8]) -> Result<()>;

/// How much is gathered before it is handed on.
const CHUNK: usize = 32 << 10;

pub struct Output<'a> {
    buffer: Vec<u8>,
    out: Out<'a>,
}

impl<'a> Output<'a> {
    pub fn new(out: Out<'a>) -> Self {
        Self { buffer: Vec::new(), out }
    }

    #[inline]
    pub fn push(&mut self, text: &str) {
        self.buffer.extend_from_slice(text.as_bytes());
    }

    #[inline]
    pub fn push_all(&mut self, parts: &[&str]) {
        parts.iter().for_each(|part| self.push(part));
    }

    #[inline]
    pub fn push_char(&mut self, character: char) {
        self.push(character.encode_utf8(&mut [0; 4]));
    }

    #[inline]
    pub fn push_name(&mut self, name: &QName) {
        if !name.prefix().is_empty() {
            self.push_all(&[name.prefix(), ":"]);
        }
        self.push(name.local());
    }

    /// Starts a line, indented for a depth.
    pub fn new_line(&mut self, depth: usize) {
        self.buffer.push(b'\n');
        self.buffer.resize(self.buffer.len() + 2 * depth, b' ');
    }

    /// Writes text with each special byte as a reference, as stored text has it.
    #[inline]
    pub fn push_escaped(&mut self, text: &str, is_special: impl Fn(u8) -> bool) {
        // With no early exit, this compiles to vector instructions.
        if !text.bytes().fold(false, |found, byte| found | is_special(byte)) {
            return self.push(text);
        }
        for byte in text.bytes() {
            if is_special(byte) { self.push_reference(byte.into()) } else { self.buffer.push(byte) }
        }
    }

    pub fn push_reference(&mut self, character: char) {
        match character {
            '&' => self.push("&amp;"),
            '<' => self.push("&lt;"),
            '>' => self.push("&gt;"),
            '"' => self.push("&quot;"),
            _ => self.push(&format!("&#{};", u32::from(character))),
        }
    }

    /// Writes bytes that may be many, without copying them if they are.
    #[inline]
    pub fn write(&mut self, bytes: &[u8]) -> Result<()> {
        if self.buffer.len() + bytes.len() < CHUNK {
            self.buffer.extend_from_slice(bytes);
            return Ok(());
        }
        self.direct()?(bytes)
    }

    /// The caller's output, with nothing left in the buffer.
    #[inline]
    pub fn direct(&mut self) -> Result<Out<'_>> {
        self.flush()?;
        Ok(self.out)
    }

    #[inline]
    pub fn flush_if_full(&mut self) -> Result<()> {
        if self.buffer.len() >= CHUNK { self.flush() } else { Ok(()) }
    }

    #[inline]
    pub fn flush(&mut self) -> Result<()> {
        if self.buffer.is_empty() {
            return Ok(());
        }
        let outcome = (self.out)(&self.buffer);
        self.buffer.clear();
        outcome
    }
}
