//! What an `xi:include` element asks for, and how a scan finds them all.

use std::rc::Rc;

use foldhash::HashSet;

use crate::{
    error::{Fault, Quoted},
    event::{Attribute, Name, Refusal, Sink, StartTag},
    location::{normalise, rebase, resolve},
    namespaces::XML,
};

pub(super) const NAMESPACE: &str = "http://www.w3.org/2001/XInclude";

#[inline]
pub(crate) fn is_include(name: Name<'_>) -> bool {
    name.uri == NAMESPACE && name.local == "include"
}

#[derive(Clone, PartialEq, Eq, Hash)]
pub(crate) struct Request {
    pub location: String,
    pub is_text: bool,
    pub pointer: Option<String>,
    pub encoding: Option<String>,
}

/// The attributes of an `xi:include` element, as they were written.
#[derive(Default)]
pub(super) struct Written {
    href: String,
    parse: Option<String>,
    pointer: Option<String>,
    encoding: Option<String>,
}

impl Written {
    pub fn add(&mut self, name: Name<'_>, value: &str) {
        match (name.uri, name.local) {
            ("", "href") => self.href = value.to_owned(),
            ("", "parse") => self.parse = Some(value.to_owned()),
            ("", "xpointer") => self.pointer = Some(value.to_owned()),
            ("", "encoding") => self.encoding = Some(value.to_owned()),
            _ => {}
        }
    }

    /// `base` is the element's base location, in the file at `document`.
    pub fn resolve(self, base: &str, document: &str) -> Result<Request, Fault> {
        let Self { href, parse, pointer, encoding } = self;
        let is_text = parse.as_deref() == Some("text");
        let problem = match parse.as_deref() {
            Some(other) if !matches!(other, "xml" | "text") => {
                format!("parse must be 'xml' or 'text', not {}", Quoted(other))
            }
            _ if href.contains('#') => "href may not have a fragment: use xpointer".to_owned(),
            _ if is_text && pointer.is_some() => "text has no parts for an xpointer".to_owned(),
            _ if !is_text && href.is_empty() && pointer.is_none() => {
                "an href or an xpointer is needed".to_owned()
            }
            _ => {
                let location =
                    if href.is_empty() { normalise(document) } else { resolve(base, &href) };
                return Ok(Request { location, is_text, pointer, encoding });
            }
        };
        Err(Fault::malformed(format!("in xi:include, {problem}")))
    }
}

/// Gathers the distinct requests of one file, those in fallbacks too.
pub(crate) struct Links {
    pub requests: Vec<Request>,
    seen: HashSet<(String, bool)>,
    document: Rc<str>,
    /// Of each open element.
    bases: Vec<Rc<str>>,
    /// Set while the last start tag is of an `xi:include`.
    written: Option<Written>,
}

impl Links {
    pub fn new(document: &str) -> Self {
        let (requests, seen, bases) = Default::default();
        Self { requests, seen, document: document.into(), bases, written: None }
    }

    pub fn end_document(&mut self) {
        self.end_tag();
        self.bases.clear();
    }

    fn base(&self) -> &Rc<str> {
        self.bases.last().unwrap_or(&self.document)
    }

    fn end_tag(&mut self) {
        if let Some(written) = self.written.take()
            && let Ok(request) = written.resolve(self.base(), &self.document)
            && self.seen.insert((request.location.clone(), request.is_text))
        {
            self.requests.push(request);
        }
    }
}

impl Sink for Links {
    fn start_element(&mut self, tag: &StartTag<'_>) -> Result<(), Refusal> {
        self.end_tag();
        self.bases.push(self.base().clone());
        self.written = is_include(tag.name).then(Written::default);
        Ok(())
    }

    fn attribute(&mut self, attribute: &Attribute<'_>) -> Result<(), Refusal> {
        if let (XML, "base", Some(base)) =
            (attribute.name.uri, attribute.name.local, self.bases.last_mut())
        {
            *base = rebase(base, attribute.value)?.into();
        } else if let Some(written) = &mut self.written {
            written.add(attribute.name, attribute.value);
        }
        Ok(())
    }

    fn end_element(&mut self) -> Result<(), Refusal> {
        self.end_tag();
        self.bases.pop();
        Ok(())
    }

    fn text(&mut self, _text: &str) -> Result<(), Refusal> {
        Ok(())
    }

    fn comment(&mut self, _text: &str) -> Result<(), Refusal> {
        Ok(())
    }

    fn instruction(&mut self, _target: &str, _data: &str) -> Result<(), Refusal> {
        Ok(())
    }
}
