//! A backup's document on its way through the parser: XML in, and events with their marks out.

use std::{
    cell::RefCell,
    collections::VecDeque,
    io::{self, BufRead, Read},
};

use bytes::{Buf, Bytes};
use kakera_block::Builder;
use kakera_xml::{Attribute, Refusal, Sink, StartTag};
use tonic::Status;

use super::format::{Entry, Reader, Text, damaged};

/// The lists of a [`Text`], from when they are read until the parser reaches what they mark.
#[derive(Default)]
pub(super) struct Marks {
    ids: Numbers,
    returns: Numbers,
}

#[derive(Default)]
struct Numbers {
    waiting: VecDeque<u64>,
    seen: u64,
}

impl Marks {
    pub fn are_used(&self) -> bool {
        self.ids.waiting.is_empty() && self.returns.waiting.is_empty()
    }
}

impl Numbers {
    /// Counts one more, and says whether it is marked.
    fn advance(&mut self) -> bool {
        let number = self.seen;
        self.seen += 1;
        self.waiting.pop_front_if(|marked| *marked == number).is_some()
    }
}

/// Gives the builder what the document's first `Text` says of its file.
pub(super) fn restore_origin(reader: &mut Reader, builder: &mut Builder) -> Result<(), Status> {
    let entry = reader.entry()?;
    if let Entry::Text(Text { prolog, fingerprint, .. }) = &entry {
        builder.set_prolog(str::from_utf8(prolog).map_err(|_| damaged("a prolog is not UTF-8"))?);
        builder.set_fingerprint(*fingerprint);
    }
    reader.put_back(entry);
    Ok(())
}

/// The current document's XML.
pub(super) struct Document<'a> {
    reader: &'a mut Reader,
    xml: Bytes,
    marks: &'a RefCell<Marks>,
    most_marks: usize,
    /// Set once there is no more: whether that is the document's end, or the backup's fault.
    end: Option<Result<(), Status>>,
}

impl<'a> Document<'a> {
    pub fn new(reader: &'a mut Reader, marks: &'a RefCell<Marks>, most_marks: usize) -> Self {
        Self { reader, xml: Bytes::new(), marks, most_marks, end: None }
    }

    /// Fails if the backup could not be read, which is no fault of the XML.
    pub fn check_backup(self) -> Result<(), Status> {
        self.end.unwrap_or(Ok(()))
    }

    fn receive(&mut self) -> Result<(), Status> {
        match self.reader.entry()? {
            Entry::Text(Text { xml, ids, returns, .. }) => {
                let marks = &mut *self.marks.borrow_mut();
                for (numbers, more) in [(&mut marks.ids, ids), (&mut marks.returns, returns)] {
                    if more.len() > xml.len() || numbers.waiting.len() > self.most_marks {
                        return Err(damaged("a document has marks that fit no node"));
                    }
                    numbers.waiting.extend(more);
                }
                self.xml = xml;
            }
            other => {
                self.reader.put_back(other);
                self.end = Some(Ok(()));
            }
        }
        Ok(())
    }
}

impl BufRead for Document<'_> {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        while self.xml.is_empty() && self.end.is_none() {
            if let Err(status) = self.receive() {
                self.end = Some(Err(status));
            }
        }
        match &self.end {
            Some(Err(status)) => Err(io::Error::other(status.clone())),
            _ => Ok(&self.xml),
        }
    }

    fn consume(&mut self, amount: usize) {
        self.xml.advance(amount);
    }
}

impl Read for Document<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let amount = self.fill_buf()?.read(buffer)?;
        self.consume(amount);
        Ok(amount)
    }
}

/// Puts back what the marks say, on the way to the builder.
pub(super) struct Marking<'a> {
    pub builder: Builder,
    pub marks: &'a RefCell<Marks>,
}

impl Marking<'_> {
    fn with_returns(&self, text: &str) -> String {
        let returns = &mut self.marks.borrow_mut().returns;
        text.chars()
            .map(|each| if each == '\n' && returns.advance() { '\r' } else { each })
            .collect()
    }
}

impl Sink for Marking<'_> {
    fn start_element(&mut self, tag: &StartTag<'_>) -> Result<(), Refusal> {
        self.builder.start_element(tag)
    }

    fn attribute(&mut self, attribute: &Attribute<'_>) -> Result<(), Refusal> {
        let is_id = self.marks.borrow_mut().ids.advance() || attribute.is_id;
        self.builder.attribute(&Attribute { is_id, ..*attribute })
    }

    fn end_element(&mut self) -> Result<(), Refusal> {
        self.builder.end_element()
    }

    fn text(&mut self, text: &str) -> Result<(), Refusal> {
        self.builder.text(text)
    }

    fn comment(&mut self, text: &str) -> Result<(), Refusal> {
        let text = self.with_returns(text);
        self.builder.comment(&text)
    }

    fn instruction(&mut self, target: &str, data: &str) -> Result<(), Refusal> {
        let data = self.with_returns(data);
        self.builder.instruction(target, &data)
    }
}
