//! The course of one file: each document's prolog, root element and what follows it.
//!
//! The parser, XInclude and the scanner all take these steps, and differ in where DTDs come from.

use std::sync::Arc;

use crate::{
    content::{Content, misplaced_doctype},
    dtd::{Dtd, Reading, broken_doctype_length},
    elements::Elements,
    error::{ErrorKind, Fault},
    event::Sink,
    limits::{Budget, Limits},
    prolog::{Landmark, Side, skip_miscellany},
    repair::Flaw,
    resources::Resources,
    source::Source,
    tokenizer,
};

/// Gives the DTD of the document type declaration that fills so many bytes of the source's text.
pub(crate) type ReadDtd<'r> =
    dyn FnMut(&Source<'_>, usize, Reading) -> Result<Arc<Dtd>, Fault> + 'r;

pub(crate) struct File<'a> {
    pub source: Source<'a>,
    /// A root element that follows another, with no prolog of its own, has the same DTD.
    pub dtd: Option<Arc<Dtd>>,
    /// Another document follows the one that was read last.
    pub has_next: bool,
    limits: &'a Limits,
    /// How much of the source counts as input already.
    credited: usize,
    /// The DTD does not count as input yet.
    is_dtd_new: bool,
    has_had_root: bool,
    /// Among several documents, a line feed and the start of the current root's tag.
    root_line: String,
}

impl<'a> File<'a> {
    pub fn new(source: Source<'a>, limits: &'a Limits) -> Self {
        Self {
            source,
            dtd: None,
            has_next: true,
            limits,
            credited: 0,
            is_dtd_new: false,
            has_had_root: false,
            root_line: String::new(),
        }
    }

    /// Reads up to the root element, and says whether there is one. There may be none only where
    /// the truncated last of several documents is repaired by leaving it out.
    pub fn prolog(
        &mut self,
        read_dtd: &mut ReadDtd<'_>,
        sink: &mut dyn Sink,
    ) -> Result<bool, Fault> {
        self.has_next = false;
        self.root_line.clear();
        self.source.count_lines();
        match self.up_to_root(read_dtd, sink) {
            Ok(()) => Ok(true),
            Err(fault) if fault.flaw() != Some(Flaw::Truncated) => Err(fault),
            Err(fault) if !self.has_had_root => Err(fault.beyond_repair()),
            Err(fault) if !self.source.settings.options.recover => Err(fault),
            Err(_) => {
                self.source.note(Flaw::Truncated);
                self.skip_document().map(|()| false)
            }
        }
    }

    fn up_to_root(&mut self, read_dtd: &mut ReadDtd<'_>, sink: &mut dyn Sink) -> Result<(), Fault> {
        if self.source.is_before_head() {
            self.dtd = None;
            self.source.begin()?;
        }
        if let Some(declaration) = self.source.declaration() {
            sink.declaration(&declaration).map_err(|refusal| self.source.locate(refusal.into()))?;
        }
        let mut has_doctype = false;
        let fault = loop {
            match skip_miscellany(&mut self.source, Side::Before, self.limits, sink)? {
                Landmark::Element if self.source.settings.options.multi_doc => {
                    return self.root_tag();
                }
                Landmark::Element => return Ok(()),
                Landmark::Doctype if has_doctype => break misplaced_doctype(),
                Landmark::Doctype => self.doctype(read_dtd, sink)?,
                Landmark::End => {
                    break Fault::malformed("the document has no root element").of(Flaw::Truncated);
                }
            }
            has_doctype = true;
        };
        Err(self.source.locate(fault))
    }

    /// Reads the document type declaration that the source's text begins with. Some of the text
    /// is consumed even if that fails.
    pub fn doctype(
        &mut self,
        read_dtd: &mut ReadDtd<'_>,
        sink: &mut dyn Sink,
    ) -> Result<(), Fault> {
        let recover = self.source.settings.options.recover;
        let measured = self.doctype_length();
        let length = measured.as_ref().map_or(self.source.text().len(), |length| *length);
        let is_endless = measured.as_ref().is_err_and(|fault| fault.kind() == ErrorKind::Limit);
        let dtd = match measured.and_then(|_| read_dtd(&self.source, length, Reading::Strict)) {
            Err(fault) if recover && (is_endless || fault.kind() == ErrorKind::Malformed) => {
                return self.salvage(read_dtd, fault);
            }
            Err(fault) => Err(fault.beyond_repair().of(Flaw::BrokenDtd)),
            Ok(dtd) => match sink.doctype(&self.source.text()[..length]) {
                Ok(()) => Ok(dtd),
                Err(refusal) => Err(self.source.locate(refusal.into())),
            },
        };
        self.source.consume(length);
        self.adopt(dtd?);
        Ok(())
    }

    /// One that is never closed takes all the rest, so that the DTD's reader can say where it
    /// goes wrong.
    fn doctype_length(&mut self) -> Result<usize, Fault> {
        let source = &mut self.source;
        loop {
            let text = source.text();
            let markup =
                tokenizer::markup(text, self.limits).map_err(|fault| source.locate(fault))?;
            // What looks like a whole document before the next declaration is taken for one.
            let is_broken = || {
                source.settings.options.recover
                    && text.trim_end().ends_with('>')
                    && broken_doctype_length(text, true)
                        .is_some_and(|end| end < text.trim_end().len())
            };
            match markup {
                Some((_, markup)) => return Ok(markup.len()),
                None if source.is_complete() => return Ok(text.len()),
                None if source.is_paused() && is_broken() => source.end_document(),
                None => source.read_more(self.limits.markup)?,
            }
        }
    }

    /// Reads what it can of a document type declaration that failed with `fault`.
    fn salvage(&mut self, read_dtd: &mut ReadDtd<'_>, fault: Fault) -> Result<(), Fault> {
        let (source, most) = (&mut self.source, self.limits.markup);
        let length = loop {
            let text = source.text();
            let allowed = &text[..text.floor_char_boundary(most)];
            let is_whole = allowed.len() == text.len();
            match broken_doctype_length(allowed, is_whole && source.is_complete()) {
                Some(length) => break length,
                None if is_whole => source.read_more(most)?,
                None => {
                    source.consume(allowed.len().max(1));
                    return Err(fault.beyond_repair());
                }
            }
        };
        let dtd = read_dtd(source, length, Reading::Salvage);
        let count = dtd.as_ref().map_or(1, |dtd| dtd.broken_parts.max(1));
        source.repairs.add(Flaw::BrokenDtd, count, || fault.place());
        source.consume(length);
        self.adopt(dtd?);
        Ok(())
    }

    fn adopt(&mut self, dtd: Arc<Dtd>) {
        self.source.repairs.append(&dtd.repairs);
        self.dtd = Some(dtd);
        self.is_dtd_new = true;
    }

    /// Reads the root element, which the source's text begins with.
    pub fn root(
        &mut self,
        resources: &Resources,
        budget: &Budget,
        elements: &mut Elements,
        sink: &mut impl Sink,
    ) -> Result<(), Fault> {
        self.has_had_root = true;
        let no_dtd = Dtd::empty(self.source.properties);
        let dtd = self.dtd.as_deref().unwrap_or(&no_dtd);
        if std::mem::take(&mut self.is_dtd_new) {
            budget.widen(dtd.total_weight());
            budget.credit(dtd.external_bytes);
        }
        budget.credit(self.source.bytes_consumed() - self.credited);
        let outcome = Content::new(dtd, self.limits, resources, budget, elements, sink)
            .read_root(&mut self.source);
        self.credited = self.source.bytes_consumed();
        outcome
    }

    /// Among several documents, notes the root's name and checks that its tag is not cut off.
    fn root_tag(&mut self) -> Result<(), Fault> {
        let source = &mut self.source;
        loop {
            let text = source.text();
            if let Some(length) = text.bytes().position(ends_name) {
                self.root_line.clear();
                self.root_line.extend(["\n", &text[..length]]);
            }
            match tokenizer::markup(text, self.limits).map_err(|fault| source.locate(fault))? {
                Some(_) => return Ok(()),
                None if source.is_complete() => {
                    return Err(source.locate(tokenizer::unclosed(text).of(Flaw::Truncated)));
                }
                None => source.read_more(self.limits.markup)?,
            }
        }
    }

    /// Reads from the end of the root element to the end of the document.
    pub fn epilog(&mut self, sink: &mut dyn Sink) -> Result<(), Fault> {
        let landmark = skip_miscellany(&mut self.source, Side::After, self.limits, sink)?;
        let fault = match landmark {
            Landmark::Doctype if !self.source.settings.options.multi_doc => misplaced_doctype(),
            Landmark::Element if !self.source.settings.options.multi_doc => {
                Fault::malformed("a document may have only one root element")
            }
            _ => {
                self.has_next = landmark != Landmark::End || self.source.is_before_head();
                return Ok(());
            }
        };
        Err(self.source.locate(fault.of(Flaw::NextDocument)))
    }

    /// Moves from a fault to what seems to be the next document: an XML declaration, or a line
    /// that starts as the faulty root element did.
    pub fn skip_document(&mut self) -> Result<(), Fault> {
        let source = &mut self.source;
        // No text holds this character, so only a declaration or the end stops the search for it.
        let needle = if self.root_line.is_empty() { "\0" } else { &self.root_line };
        while source.seek(needle, &mut |_| {})? {
            if source.text().len() == needle.len() && !source.is_complete() {
                // A fault here is in the middle of a name, so no document starts on this line.
                match source.read_more(0) {
                    Err(fault) if fault.kind() != ErrorKind::Malformed => return Err(fault),
                    _ => {}
                }
            }
            let is_root =
                source.text().as_bytes().get(needle.len()).copied().is_some_and(ends_name);
            source.consume(1);
            if is_root {
                self.has_next = true;
                return Ok(());
            }
        }
        self.has_next = source.is_before_head();
        Ok(())
    }
}

fn ends_name(byte: u8) -> bool {
    matches!(byte, b' ' | b'\t' | b'\n' | b'/' | b'>')
}
