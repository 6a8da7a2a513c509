//! Judges documents by all of a collection's schemas, as their nodes go by.

use std::mem;

use kakera_xml::{Attribute, Name, Refusal, Sink, StartTag, XmlDeclaration};

use crate::{Schema, checker::Checker, identifiers, violation::Verdict};

/// `P` is the caller's way to tell one element from another.
pub struct Validator<P> {
    pub(crate) checkers: Vec<Checker<P>>,
}

impl<P: Copy> Validator<P> {
    pub fn new(schemas: &[Schema]) -> Self {
        Self { checkers: schemas.iter().cloned().map(Checker::new).collect() }
    }

    #[inline]
    pub(crate) fn each(&mut self, event: impl FnMut(&mut Checker<P>) -> Verdict<P>) -> Verdict<P> {
        self.checkers.iter_mut().try_for_each(event)
    }

    /// To a DTD, a namespace declaration is an attribute.
    pub(crate) fn namespace(&mut self, prefix: &str, uri: &str, counts: bool) -> Verdict<P> {
        let (prefix, local) = if prefix.is_empty() { ("", "xmlns") } else { ("xmlns", prefix) };
        self.each(|checker| checker.attribute(prefix, local, uri, counts))
    }

    /// Checks that each reference has found its ID, and forgets them all.
    pub(crate) fn end_document(&mut self) -> Verdict<P> {
        self.each(|checker| {
            let unresolved = mem::take(&mut checker.identifiers).unresolved;
            let first = identifiers::first(&unresolved, |_| true);
            first.map_or(Ok(()), |(id, site)| Err(site.dangling(id, &checker.schema)))
        })
    }
}

/// Passes one document on to a sink for as long as it is valid. An element's place is its number
/// in document order, from 1.
pub struct Validating<'a, S> {
    validator: &'a mut Validator<u64>,
    sink: &'a mut S,
    elements: u64,
    /// A schema stopped the parse, and not the sink.
    pub is_invalid: bool,
}

impl<'a, S> Validating<'a, S> {
    pub fn new(validator: &'a mut Validator<u64>, sink: &'a mut S) -> Self {
        for checker in &mut validator.checkers {
            checker.leave();
            checker.identifiers = Default::default();
        }
        Self { validator, sink, elements: 0, is_invalid: false }
    }

    /// Checks what only the whole document shows.
    pub fn finish(self) -> Verdict<u64> {
        self.validator.end_document()
    }

    #[inline]
    fn judge(
        &mut self,
        event: impl FnOnce(&mut Validator<u64>) -> Verdict<u64>,
    ) -> Result<(), Refusal> {
        event(self.validator).map_err(|violation| {
            self.is_invalid = true;
            Refusal(violation.to_string())
        })
    }
}

impl<S: Sink> Sink for Validating<'_, S> {
    #[inline]
    fn start_element(&mut self, tag: &StartTag<'_>) -> Result<(), Refusal> {
        self.elements += 1;
        let place = self.elements;
        self.judge(|validator| {
            validator.each(|checker| checker.start(tag.name, place))?;
            let mut declarations = tag.declarations.iter();
            declarations.try_for_each(|each| validator.namespace(&each.prefix, &each.uri, true))
        })?;
        self.sink.start_element(tag)
    }

    #[inline]
    fn attribute(&mut self, attribute: &Attribute<'_>) -> Result<(), Refusal> {
        let Attribute { name: Name { prefix, local, .. }, value, .. } = *attribute;
        self.judge(|all| all.each(|checker| checker.attribute(prefix, local, value, true)))?;
        self.sink.attribute(attribute)
    }

    #[inline]
    fn end_element(&mut self) -> Result<(), Refusal> {
        self.judge(|all| all.each(Checker::end))?;
        self.sink.end_element()
    }

    #[inline]
    fn text(&mut self, text: &str) -> Result<(), Refusal> {
        self.judge(|all| all.each(|checker| checker.leaf("text", || is_blank(text.as_bytes()))))?;
        self.sink.text(text)
    }

    fn comment(&mut self, text: &str) -> Result<(), Refusal> {
        self.judge(|all| all.each(|checker| checker.leaf("a comment", || true)))?;
        self.sink.comment(text)
    }

    fn instruction(&mut self, target: &str, data: &str) -> Result<(), Refusal> {
        self.judge(|all| all.each(|checker| checker.leaf("an instruction", || true)))?;
        self.sink.instruction(target, data)
    }

    fn declaration(&mut self, declaration: &XmlDeclaration<'_>) -> Result<(), Refusal> {
        self.sink.declaration(declaration)
    }

    fn doctype(&mut self, text: &str) -> Result<(), Refusal> {
        self.sink.doctype(text)
    }
}

#[inline]
pub(crate) fn is_blank(text: &[u8]) -> bool {
    text.iter().all(|byte| matches!(byte, b' ' | b'\t' | b'\n' | b'\r'))
}
