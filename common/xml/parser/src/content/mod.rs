//! The root element and all within it: text, references, and the entities that they bring in.

mod entities;
mod recovery;

use foldhash::HashSet;

use self::entities::locate_in_entities;
use crate::{
    cursor::{Cursor, Reference, predefined},
    dtd::{Dtd, Entity, Replacement},
    elements::Elements,
    error::{Fault, Quoted},
    event::Sink,
    limits::{Budget, Limits},
    options::Options,
    repair::Repairs,
    resources::Resources,
    source::Source,
    tokenizer::{self, Token},
};

pub(crate) struct Content<'d, S> {
    dtd: &'d Dtd,
    limits: &'d Limits,
    resources: &'d Resources,
    elements: &'d mut Elements,
    sink: &'d mut S,
    budget: &'d Budget,
    repairs: Repairs,
    /// External entities that already count as input.
    credited: HashSet<&'d str>,
    /// How much of the document's window already counts as input.
    credited_bytes: usize,
    in_cdata: bool,
    root_ended: bool,
}

/// The window of the document, or the text of an entity, and how far it has been read.
struct Frame<'a> {
    text: &'a str,
    at: usize,
    /// Nothing follows `text`.
    complete: bool,
    /// Elements opened outside the text, which it may not close.
    depth: usize,
    /// Entities open, this one included.
    nesting: usize,
}

impl<'d, S: Sink> Content<'d, S> {
    pub fn new(
        dtd: &'d Dtd,
        limits: &'d Limits,
        resources: &'d Resources,
        budget: &'d Budget,
        elements: &'d mut Elements,
        sink: &'d mut S,
    ) -> Self {
        elements.reset(dtd);
        let credited = HashSet::default();
        Self {
            dtd,
            limits,
            resources,
            elements,
            sink,
            budget,
            repairs: Repairs::default(),
            credited,
            credited_bytes: 0,
            in_cdata: false,
            root_ended: false,
        }
    }

    /// Consumes the element that the source's text begins with.
    pub fn read_root(mut self, source: &mut Source<'_>) -> Result<(), Fault> {
        let Options { recover, xinclude, .. } = source.settings.options;
        (self.repairs.are_allowed, self.repairs.resolves_includes) = (recover, xinclude);
        loop {
            let length = self
                .window(source.text(), source.is_complete())
                .map_err(|fault| source.locate(fault))?;
            source.take_repairs(&mut self.repairs);
            source.consume(length);
            if self.root_ended {
                return Ok(());
            }
            if source.is_complete() {
                return self.close_truncated(source).map_err(|fault| source.locate(fault));
            }
            if self.in_cdata {
                source.resume();
            }
            source.read_more(self.limits.markup)?;
        }
    }

    fn cut_short(&self, what: &str) -> Fault {
        let inside = if self.in_cdata { "a CDATA section in the" } else { "the" };
        Fault::malformed(format!(
            "the {what} ends inside {inside} element {}",
            Quoted(self.elements.current())
        ))
    }

    /// Reads as much of `text` as can be read without what follows it, and returns how much.
    fn window(&mut self, text: &str, complete: bool) -> Result<usize, Fault> {
        let mut frame = Frame { text, at: 0, complete, depth: 0, nesting: 0 };
        let mut open = Vec::new();
        self.credited_bytes = 0;
        while let Some(entity) = self.read(&mut frame)? {
            self.repairs.in_entity = true;
            if let Err(fault) = self.expand(entity, &mut open) {
                return Err(locate_in_entities(fault, &open).at(frame.reference_start()));
            }
            self.repairs.in_entity = false;
        }
        self.credit_input(&frame, 0);
        Ok(frame.at)
    }

    /// Counts the document as input up to the end of the piece being read, which is `length` long.
    /// Counting what was read ahead would let the size of the reads decide whether it is accepted.
    #[inline]
    fn credit_input(&mut self, frame: &Frame<'_>, length: usize) {
        if frame.nesting == 0 {
            self.repairs.origin = frame.at;
            let end = frame.at + length;
            self.budget.credit(end - std::mem::replace(&mut self.credited_bytes, end));
        }
    }

    /// Reads `frame` as far as it can be read, or up to the end of the root element, or just past
    /// a reference to an entity that needs a frame of its own, which it returns.
    fn read(&mut self, frame: &mut Frame<'_>) -> Result<Option<&'d Entity>, Fault> {
        loop {
            let start = frame.at;
            let rest = &frame.text[start..];
            let mut entity = None;
            let length = match rest.as_bytes().first() {
                None => return Ok(None),
                Some(_) if self.in_cdata => self.cdata(rest, frame.complete),
                Some(b'<') => self.markup(rest, frame),
                Some(b'&') => self
                    .reference(rest, frame, &mut entity)
                    .or_else(|fault| self.mend_reference(rest, frame, fault)),
                Some(_) => self.text(rest, frame.complete),
            }
            .map_err(|fault| fault.shift(start))?;
            frame.at += length;
            if length == 0 || self.root_ended || entity.is_some() {
                return Ok(entity);
            }
        }
    }

    // The next four return how much of `rest` they read: 0 when they need to see more.

    #[inline]
    fn text(&mut self, rest: &str, complete: bool) -> Result<usize, Fault> {
        let bytes = rest.as_bytes();
        let mut from = 0;
        let length = loop {
            // Most text between tags is one line end, for which a vector search is not worth starting.
            if bytes.get(1) == Some(&b'<') {
                break 1;
            }
            let Some(index) = memchr::memchr3(b'<', b'&', b']', &bytes[from..]) else {
                break bytes.len();
            };
            let index = from + index;
            match bytes[index..] {
                [b']', b']', b'>', ..] => {
                    return Err(
                        Fault::malformed("']]>' is not allowed in text: write ']]&gt;'").at(index)
                    );
                }
                [b']'] | [b']', b']'] if !complete => break index,
                [b']', ..] => from = index + 1,
                _ => break index,
            }
        };
        self.emit(&rest[..length])?;
        Ok(length)
    }

    fn cdata(&mut self, rest: &str, complete: bool) -> Result<usize, Fault> {
        let bytes = rest.as_bytes();
        if let Some(last) =
            memchr::memchr_iter(b'>', bytes).find(|&index| bytes[..index].ends_with(b"]]"))
        {
            self.in_cdata = false;
            self.emit(&rest[..last - 2])?;
            return Ok(last + 1);
        }
        let undecided = if complete {
            0
        } else {
            bytes.iter().rev().take(2).take_while(|&&byte| byte == b']').count()
        };
        self.emit(&rest[..rest.len() - undecided])?;
        Ok(rest.len() - undecided)
    }

    #[inline]
    fn markup(&mut self, rest: &str, frame: &Frame<'_>) -> Result<usize, Fault> {
        // Half of all tags are the end tag that is due, which need not be searched for its end.
        if let Some(length) = self.elements.plain_end_tag(rest)
            && self.elements.depth() > frame.depth
            && length <= self.limits.markup
        {
            return self.end_element().map(|()| length);
        }
        let Some((token, markup)) = tokenizer::markup(rest, self.limits)? else {
            return if frame.complete { self.unclosed(rest, frame) } else { Ok(0) };
        };
        let limits = self.limits;
        let outline_first = |fault| tokenizer::check_outline(markup, limits).err().unwrap_or(fault);
        match token {
            Token::StartTag | Token::EmptyTag => {
                let empty = token == Token::EmptyTag;
                let tag = &markup[..markup.len() - 1 - usize::from(empty)];
                self.credit_input(frame, markup.len());
                self.elements
                    .start(tag, self.dtd, limits, self.budget, &mut self.repairs, self.sink)
                    .map_err(outline_first)?;
                if empty {
                    self.end_element()?;
                }
            }
            Token::EndTag if self.elements.depth() == frame.depth => {
                return Err(Fault::malformed(
                    "an entity cannot close an element that was opened outside it",
                ));
            }
            Token::EndTag => {
                self.elements.check_end(markup).map_err(outline_first)?;
                self.end_element()?;
            }
            Token::Comment => self.sink.comment(tokenizer::comment(markup)?)?,
            Token::Instruction => {
                let (target, data) = tokenizer::instruction(markup, self.limits)?;
                self.sink.instruction(target, data)?;
            }
            Token::CdataStart => self.in_cdata = true,
            Token::Doctype => return Err(misplaced_doctype()),
        }
        Ok(markup.len())
    }

    /// Sets `deferred` if the reference is to an entity that is more than plain text.
    fn reference(
        &mut self,
        rest: &str,
        frame: &Frame<'_>,
        deferred: &mut Option<&'d Entity>,
    ) -> Result<usize, Fault> {
        let allowed = &rest[..rest.floor_char_boundary(self.limits.markup)];
        let goes_on = !frame.complete || allowed.len() < rest.len();
        let mut cursor = Cursor::new(allowed, 0, self.limits.name_length);
        let character = match cursor.reference(self.dtd.properties.version_1_1) {
            Err(_) if cursor.peek().is_none() && goes_on && !is_settled(allowed, self.limits) => {
                return self.limits.check_markup(rest.len(), "the reference").map(|()| 0);
            }
            Err(fault) => return Err(fault),
            Ok(Reference::Character(character)) => character,
            Ok(Reference::Entity(name)) => match predefined(name) {
                Some(character) => character,
                None => {
                    let entity = self.dtd.entity(name, false)?;
                    self.credit_input(frame, cursor.at);
                    if let Replacement::Internal { text, plain: true } = &entity.replacement {
                        self.budget.charge_reference(text.len(), frame.nesting)?;
                        self.emit(text)?;
                    } else {
                        *deferred = Some(entity);
                    }
                    return Ok(cursor.at);
                }
            },
        };
        self.sink.text(character.encode_utf8(&mut [0; 4]))?;
        Ok(cursor.at)
    }

    #[inline]
    fn emit(&mut self, text: &str) -> Result<(), Fault> {
        if !text.is_empty() {
            self.sink.text(text)?;
        }
        Ok(())
    }

    #[inline]
    fn end_element(&mut self) -> Result<(), Fault> {
        self.elements.end(self.sink)?;
        self.root_ended = self.elements.depth() == 0;
        Ok(())
    }
}

impl Frame<'_> {
    /// Where the reference that was just read begins.
    fn reference_start(&self) -> usize {
        self.text[..self.at].rfind('&').unwrap_or(0)
    }
}

/// Whether a faulty reference that reaches the end of the window stays faulty whatever follows.
fn is_settled(reference: &str, limits: &Limits) -> bool {
    reference.ends_with(';')
        || (!reference.starts_with("&#") && reference.chars().count() - 1 > limits.name_length)
}

pub(crate) fn misplaced_doctype() -> Fault {
    Fault::malformed("a document type declaration may only come once, before the root element")
}
