//! Writes constructed XML, and keeps its namespaces right.

use std::sync::Arc;

use foldhash::HashSet;
use kakera_block::escape;
use kakera_engine::Chunk;

use crate::{
    budget::Charge,
    error::{Result, bug, error},
    markup::{Tag, markup_length},
    name::{Name, uri_of},
    value::Item,
};

#[derive(Default)]
pub struct Writer {
    out: Vec<u8>,
    /// Where the answer's items end. `None` if it makes one node.
    marks: Option<Vec<u8>>,
    /// For each open element, how much of the scope is from outside it.
    open: Vec<usize>,
    scope: Vec<(String, String)>,
    /// The last start tag can still take attributes.
    in_tag: bool,
    /// That tag's first few attributes, and the names of the others.
    attributes: Vec<Arc<Name>>,
    more_attributes: HashSet<(String, String)>,
    /// The next atomic value needs a space before it.
    pub follows_value: bool,
    spare: String,
    charge: Charge,
}

impl Writer {
    pub fn for_answer() -> Self {
        Self { marks: Some(Vec::new()), ..Self::default() }
    }

    /// Whether what comes next is an item of the answer.
    #[inline]
    pub fn is_between_items(&self) -> bool {
        self.marks.is_some() && self.open.is_empty()
    }

    #[inline]
    pub fn end_item(&mut self) {
        if let Some(marks) = &mut self.marks {
            self.out.push(b'\n');
            marks.extend((self.out.len() as u32).to_le_bytes());
        }
        self.follows_value = false;
    }

    /// Whether there is enough of an answer to send. Fails if there is no room for what it has.
    #[inline]
    pub fn is_full(&mut self) -> Result<bool> {
        const CHUNK_BYTES: usize = 128 << 10;
        self.charge.reach(self.out.len())?;
        Ok(self.marks.as_ref().is_some_and(|marks| self.out.len() + marks.len() >= CHUNK_BYTES))
    }

    /// `is_last` says that no room is needed for another.
    pub fn take_chunk(&mut self, is_last: bool) -> Chunk {
        let room = if is_last { 0 } else { self.out.len().min(1 << 18) * 9 / 8 };
        let data = std::mem::replace(&mut self.out, Vec::with_capacity(room));
        let marks = self.marks.as_mut().map(std::mem::take).unwrap_or_default();
        self.charge = Charge::default();
        Chunk { data: data.into(), marks: marks.into() }
    }

    pub fn into_xml(self) -> Result<String> {
        String::from_utf8(self.out).map_err(|_| bug("constructed XML is not UTF-8"))
    }

    pub fn start(&mut self, name: &Name, declarations: &[(String, String)]) {
        self.close_tag();
        self.open.push(self.scope.len());
        self.out.push(b'<');
        name.write(&mut self.out);
        for (prefix, uri) in declarations {
            self.declare(prefix, uri);
        }
        if !self.scope.is_empty() || !name.uri.is_empty() {
            self.declare(&name.prefix, &name.uri);
        }
        self.attributes.clear();
        self.more_attributes.clear();
        self.in_tag = true;
    }

    pub fn end(&mut self, name: &Name) {
        if std::mem::take(&mut self.in_tag) {
            self.out.extend_from_slice(b"/>");
        } else {
            self.out.extend_from_slice(b"</");
            name.write(&mut self.out);
            self.out.push(b'>');
        }
        self.scope.truncate(self.open.pop().unwrap_or_default());
        self.follows_value = false;
    }

    pub fn attribute(&mut self, name: &Arc<Name>, value: &str) -> Result<()> {
        const FEW: usize = 16;
        let mut renamed = None;
        if !self.is_between_items() {
            if self.open.is_empty() {
                return Err(error("XPTY0004", "a document node cannot have an attribute"));
            } else if !self.in_tag {
                return Err(error("XQTY0024", format!("the attribute {name} follows content")));
            } else if self.attributes.contains(name)
                || self.attributes.len() == FEW
                    && !self.more_attributes.insert((name.uri.clone(), name.local.clone()))
            {
                return Err(error("XQDY0025", format!("the element has two attributes {name}")));
            } else if self.attributes.len() < FEW {
                self.attributes.push(name.clone());
            }
            renamed = (!name.uri.is_empty()).then(|| self.declared(name));
            self.out.push(b' ');
        }
        renamed.as_ref().unwrap_or(name).write(&mut self.out);
        self.out.extend_from_slice(b"=\"");
        escape::attribute(value.as_bytes(), &mut self.out);
        self.out.push(b'"');
        self.follows_value = false;
        Ok(())
    }

    /// An attribute's name with a prefix that is declared for it, which is its own if that is free.
    fn declared(&mut self, name: &Name) -> Name {
        let (mut prefix, mut number) = (name.prefix.clone(), 0);
        while uri_of(&prefix, &self.scope).is_some_and(|uri| uri != name.uri || prefix.is_empty()) {
            number += 1;
            prefix = format!("{}_{number}", name.prefix);
        }
        self.declare(&prefix, &name.uri);
        Name { prefix, ..name.clone() }
    }

    #[inline]
    pub fn text(&mut self, text: &str) {
        if !text.is_empty() {
            self.close_tag();
            escape::text(text.as_bytes(), &mut self.out);
        }
        self.follows_value = false;
    }

    /// An atomic value: as text inside a node, and as it is between items.
    pub fn value(&mut self, value: &Item) {
        if self.follows_value {
            self.text(" ");
        }
        let mut spare = std::mem::take(&mut self.spare);
        spare.clear();
        let text = value.as_str().unwrap_or_else(|| {
            value.write(&mut spare);
            &spare
        });
        if self.is_between_items() {
            self.markup(&[text])
        } else {
            self.text(text)
        }
        (self.spare, self.follows_value) = (spare, true);
    }

    pub fn markup(&mut self, parts: &[&str]) {
        self.close_tag();
        parts.iter().for_each(|part| self.out.extend_from_slice(part.as_bytes()));
    }

    /// Copies an element, or a stored document, with the namespaces that it `inherited`.
    pub fn copy(&mut self, mut xml: &[u8], inherited: &[(String, String)]) -> Result<()> {
        self.close_tag();
        self.charge.reach(self.out.len() + xml.len())?;
        while !(self.scope.is_empty() && inherited.is_empty() || xml.is_empty()) {
            let (first, rest) = xml.split_at(markup_length(xml));
            xml = rest;
            if !matches!(first, [b'<', b'!' | b'?', ..]) && first.starts_with(b"<") {
                let tag = str::from_utf8(first).map_err(|_| bug("a stored tag is not UTF-8"))?;
                self.copy_tag(tag, inherited);
                break;
            }
            self.out.extend_from_slice(first);
        }
        self.out.extend_from_slice(xml);
        Ok(())
    }

    fn copy_tag(&mut self, text: &str, inherited: &[(String, String)]) {
        let (tag, outside) = (Tag::read(text), self.scope.len());
        self.markup(&["<", tag.name]);
        let all = [&[Default::default()], inherited, &tag.declarations()].concat();
        for (index, (prefix, uri)) in all.iter().enumerate() {
            if all[index + 1..].iter().all(|(later, _)| later != prefix) {
                self.declare(prefix, uri);
            }
        }
        for (name, value) in tag.attributes() {
            self.markup(&[" ", name, "=\"", &text[value], "\""]);
        }
        self.markup(&[if text.ends_with("/>") { "/>" } else { ">" }]);
        self.scope.truncate(outside);
    }

    fn declare(&mut self, prefix: &str, uri: &str) {
        if uri_of(prefix, &self.scope) != Some(uri) {
            self.out.push(b' ');
            escape::declaration(prefix, uri, &mut self.out);
            self.scope.push((prefix.to_owned(), uri.to_owned()));
        }
    }

    #[inline]
    fn close_tag(&mut self) {
        if std::mem::take(&mut self.in_tag) {
            self.out.push(b'>');
        }
        self.follows_value = false;
    }
}
