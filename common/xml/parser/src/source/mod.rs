//! A sliding window over one file: decoded, with line ends normalised and only legal characters.

mod head;
mod input;
mod window;

use std::io::{self, BufRead};

use memchr::memmem;
pub(crate) use window::{first_illegal, illegal};

use self::{input::Input, window::Window};
use crate::{
    charset::Charset,
    cursor::is_space,
    declaration::{self, FileKind, Properties},
    encoding::Decoder,
    error::{ErrorKind, Fault, Position},
    event::XmlDeclaration,
    options::{Options, Version},
    repair::{Flaw, Repairs, Tally},
};

/// Bytes decoded at a time: few enough that every pass over them stays in the processor's cache.
pub(crate) const CHUNK: usize = 32 << 10;
/// The XML declarations that one comment, processing instruction or DTD may quote. It is read again
/// at each of them.
const MOST_QUOTED: usize = 256;

/// How a file is to be read.
#[derive(Clone, Copy)]
pub(crate) struct Settings {
    pub kind: FileKind,
    /// Replaces the encoding that the file declares.
    pub forced: Option<Charset>,
    pub options: Options,
    /// Bytes decoded at a time.
    pub chunk: usize,
}

impl Settings {
    pub fn document(forced: Option<Charset>, options: Options) -> Self {
        Self { kind: FileKind::Document, forced, options, chunk: CHUNK }
    }
}

pub(crate) struct Source<'a> {
    pub location: &'a str,
    pub settings: Settings,
    /// Of the current document.
    pub properties: Properties,
    pub repairs: Tally,
    declaration: &'a mut String,
    /// Its version and standalone, if the current document has one.
    declared: Option<(String, Option<bool>)>,
    input: Input<'a>,
    window: Window<'a>,
    /// The place of the window's byte at `counted`.
    position: Position,
    counted: usize,
    /// How much of the window's start is done with.
    consumed: usize,
    /// Bytes of text before the window.
    dropped: usize,
    after: After,
    /// Where the markup begins that last quoted a declaration, and how many it has quoted.
    quoted: (usize, usize),
}

/// What follows the window.
#[derive(Clone, Copy, PartialEq, Eq)]
enum After {
    More,
    /// An XML declaration, which begins a document unless it is inside other markup.
    Declaration,
    NextDocument,
    End,
}

/// Memory that one file after another reuses.
#[derive(Default)]
pub(crate) struct Buffers {
    ahead: Vec<u8>,
    declaration: String,
    decoded: String,
    text: String,
}

impl<'a> Source<'a> {
    /// Reads nothing until [`Self::begin`].
    pub fn new(
        location: &'a str,
        input: &'a mut dyn BufRead,
        settings: Settings,
        buffers: &'a mut Buffers,
    ) -> Self {
        let Buffers { ahead, declaration, decoded, text } = buffers;
        let window = Window::new(text, decoded, settings.options.recover);
        window.text.shrink_to(8 * CHUNK);
        Self {
            location,
            settings,
            properties: Properties::default(),
            repairs: Tally::default(),
            declaration,
            declared: None,
            input: Input::new(input, ahead),
            window,
            position: Position::START,
            counted: 0,
            consumed: 0,
            dropped: 0,
            after: After::NextDocument,
            quoted: (0, 0),
        }
    }

    /// Whether the file, or a document with a declaration of its own, is about to begin.
    pub fn is_before_head(&self) -> bool {
        self.after == After::NextDocument && self.text().is_empty()
    }

    /// Settles the encoding and reads the declaration, which the window then follows.
    pub fn begin(&mut self) -> Result<(), Fault> {
        let Settings { kind, forced, options, .. } = self.settings;
        self.slide();
        (self.after, self.declared) = (After::More, None);
        if self.input.pauses.is_some() {
            self.input.resume();
        } else if kind == FileKind::Document && (options.recover || options.multi_doc) {
            self.skip_junk();
        }
        let (location, start) = (self.location, self.position);
        let signature = head::read(&mut self.input, self.declaration)
            .map_err(|fault| fault.in_file(location, start, ""))?;
        self.input.pauses = options.multi_doc.then_some(signature);
        self.position = start.after(self.declaration);
        self.dropped = self.dropped.saturating_add(self.declaration.len());

        let locate = |fault: Fault| fault.in_file(location, start, self.declaration);
        let fields = declaration::parse(self.declaration, kind).map_err(locate)?;
        self.window.decoder =
            Decoder::new(signature.choose(fields.encoding, forced).map_err(locate)?);
        self.window.version = match options.version {
            Version::Declared if fields.version == Some("1.1") => Version::Xml11,
            Version::Declared => Version::Xml10,
            version => version,
        };
        self.declared = fields.version.map(|version| (version.to_owned(), fields.standalone));
        self.properties = Properties {
            standalone: fields.standalone == Some(true),
            version_1_1: self.window.version != Version::Xml10,
        };
        Ok(())
    }

    fn skip_junk(&mut self) {
        let options = self.settings.options;
        let Some(junk) = head::skip_junk(&mut self.input, options) else { return };
        if !(options.multi_doc && junk.bytes().all(is_space)) {
            self.note(Flaw::Junk);
        }
        self.position = self.position.after(&junk);
    }

    pub fn declaration(&self) -> Option<XmlDeclaration<'_>> {
        let (version, standalone) = self.declared.as_ref()?;
        Some(XmlDeclaration { version, standalone: *standalone })
    }

    /// What has been read and not yet consumed.
    pub fn text(&self) -> &str {
        &self.window.text[self.consumed..]
    }

    /// Whether `text` reaches the end of the file, or the declaration of the next document.
    pub fn is_complete(&self) -> bool {
        matches!(self.after, After::NextDocument | After::End) && self.window.fault.is_none()
    }

    /// Whether `text` reaches an XML declaration, which may or may not be inside other markup.
    pub fn is_paused(&self) -> bool {
        self.after == After::Declaration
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
        self.position.after(&self.window.text[self.counted..self.consumed])
    }

    /// Counts lines up to `text` for good, or each of a window's documents would count them again.
    pub fn count_lines(&mut self) {
        (self.position, self.counted) = (self.position(), self.consumed);
    }

    /// Gives a place to a fault whose offset is within `text`.
    pub fn locate(&self, fault: Fault) -> Fault {
        fault.in_file(self.location, self.position(), self.text())
    }

    /// Counts a repair at the start of `text`.
    pub fn note(&mut self, flaw: Flaw) {
        let before = &self.window.text[self.counted..self.consumed];
        self.repairs.add(flaw, 1, || self.position.after(before).in_file(self.location));
    }

    /// Takes over repairs whose offsets are within `text`.
    pub fn take_repairs(&mut self, repairs: &mut Repairs) {
        self.repairs.merge(&repairs.unplaced, |offset| {
            let end = self.window.text.floor_char_boundary(self.consumed + offset);
            self.position.after(&self.window.text[self.counted..end]).in_file(self.location)
        });
        self.repairs.append(&repairs.placed);
        repairs.unplaced.clear();
        repairs.placed.clear();
    }

    /// Reads on until `text` has doubled, so that looking at unfinished markup again and again
    /// takes linear time, or until it is longer than `enough`.
    pub fn read_more(&mut self, enough: usize) -> Result<(), Fault> {
        if let Some(fault) = self.window.fault.take() {
            return Err(self.locate(fault.at(self.text().len())));
        }
        if self.is_paused() {
            self.settle_pause()?;
        }
        self.slide();
        let pending = self.window.text.len();
        let wanted = (2 * pending).min(enough).max(pending);
        while self.window.text.len() <= wanted
            && self.after == After::More
            && self.window.fault.is_none()
        {
            self.read_chunk();
        }
        self.repairs.merge(&self.window.repairs, |&offset| {
            self.position.after(&self.window.text[..offset]).in_file(self.location)
        });
        self.window.repairs.clear();
        Ok(())
    }

    /// Says that a declaration that `text` may have reached is inside other markup.
    pub fn resume(&mut self) {
        if self.is_paused() {
            self.input.resume();
            self.after = After::More;
        }
    }

    /// Says that a declaration that `text` may have reached begins the next document.
    pub fn end_document(&mut self) {
        if self.is_paused() {
            self.after = After::NextDocument;
        }
    }

    /// Consumes everything before `needle`, legal or not, and says whether it was found before the
    /// next declaration. `passed` hears how many of the file's bytes lie before any place where it
    /// may yet end.
    pub fn seek(&mut self, needle: &str, passed: &mut dyn FnMut(u64)) -> Result<bool, Fault> {
        loop {
            let text = self.text();
            if let Some(index) = memmem::find(text.as_bytes(), needle.as_bytes()) {
                self.consume(index);
                return Ok(true);
            }
            passed(self.input.position);
            if self.after != After::More && self.window.fault.is_none() {
                self.consume(text.len());
                self.end_document();
                return Ok(false);
            }
            self.consume(text.floor_char_boundary(text.len().saturating_sub(needle.len())));
            match self.read_more(0) {
                Err(fault) if fault.kind() == ErrorKind::Malformed => {
                    self.consume(self.text().len());
                }
                outcome => outcome?,
            }
        }
    }

    /// Decides whether the unfinished markup in `text` goes on through the declaration after it.
    fn settle_pause(&mut self) -> Result<(), Fault> {
        if !["<!--", "<?", "<!DOCTYPE"].iter().any(|start| self.text().starts_with(start)) {
            self.after = After::NextDocument;
            return Ok(());
        }
        let start = self.bytes_consumed();
        self.quoted = (start, if self.quoted.0 == start { self.quoted.1 + 1 } else { 1 });
        if self.quoted.1 > MOST_QUOTED {
            return Err(self.locate(Fault::limit(format!(
                "this markup is still open after the fixed limit of {MOST_QUOTED} XML declarations"
            ))));
        }
        self.resume();
        Ok(())
    }

    /// Drops what has been consumed.
    fn slide(&mut self) {
        (self.position, self.counted) = (self.position(), 0);
        self.dropped = self.bytes_consumed();
        self.window.text.drain(..std::mem::take(&mut self.consumed));
    }

    fn read_chunk(&mut self) {
        if self.window.is_behind() {
            return self.window.check();
        }
        match self.input.fill() {
            Ok(bytes) => match self.window.extend(&bytes[..bytes.len().min(self.settings.chunk)]) {
                Some(length) => self.input.consume(length),
                None if self.input.is_paused() => self.after = After::Declaration,
                None => self.after = After::End,
            },
            Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
            Err(error) => self.window.fault = Some(error.into()),
        }
    }
}
