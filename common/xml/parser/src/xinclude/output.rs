//! The document that inclusion makes. It is checked and fixed up where its parts meet.

use std::collections::BTreeMap;

use crate::{
    cursor::is_space,
    error::Fault,
    event::{Attribute, Declaration, Name, Sink, StartTag},
    limits::{Limits, too_deep},
    namespaces::XML,
};

pub(super) struct Output<'a> {
    pub sink: &'a mut dyn Sink,
    limits: &'a Limits,
    /// The declarations in scope, outermost first, and how many there were outside each open element.
    declarations: Vec<Declaration>,
    marks: Vec<usize>,
    has_root: bool,
}

/// A start tag whose fate depends on its attributes.
pub(super) struct HeldTag {
    name: [String; 3],
    declarations: Vec<Declaration>,
    /// Each one's name, its value, and whether it is an ID.
    attributes: Vec<([String; 3], String, bool)>,
}

impl HeldTag {
    pub fn new(tag: &StartTag<'_>) -> Self {
        Self {
            name: own(tag.name),
            declarations: tag.declarations.to_vec(),
            attributes: Vec::new(),
        }
    }

    pub fn add(&mut self, attribute: &Attribute<'_>) {
        self.attributes.push((own(attribute.name), attribute.value.to_owned(), attribute.is_id));
    }

    pub fn name(&self) -> Name<'_> {
        borrow(&self.name)
    }

    pub fn attributes(&self) -> impl Iterator<Item = Attribute<'_>> {
        let attributes = self.attributes.iter();
        attributes.map(|(name, value, is_id)| Attribute {
            name: borrow(name),
            value,
            is_id: *is_id,
        })
    }

    /// Sets an attribute of the `xml` namespace.
    pub fn set(&mut self, local: &str, value: &str) {
        let name = Name { prefix: "xml", local, uri: XML };
        self.attributes.retain(|(other, ..)| borrow(other) != name);
        self.add(&Attribute { name, value, is_id: false });
    }
}

fn own(name: Name<'_>) -> [String; 3] {
    [name.prefix, name.local, name.uri].map(str::to_owned)
}

fn borrow([prefix, local, uri]: &[String; 3]) -> Name<'_> {
    Name { prefix, local, uri }
}

impl<'a> Output<'a> {
    pub fn new(sink: &'a mut dyn Sink, limits: &'a Limits) -> Self {
        Self { sink, limits, declarations: Vec::new(), marks: Vec::new(), has_root: false }
    }

    pub fn start(&mut self, tag: &StartTag<'_>) -> Result<(), Fault> {
        if self.marks.len() >= self.limits.depth {
            return Err(too_deep(self.limits));
        }
        if self.marks.is_empty() && std::mem::replace(&mut self.has_root, true) {
            return Err(not_one_root());
        }
        self.marks.push(self.declarations.len());
        self.declarations.extend_from_slice(tag.declarations);
        Ok(self.sink.start_element(tag)?)
    }

    /// Starts an element that has left its parent, with the namespaces that were `in_scope` for it.
    /// Returns roughly the work that this took, in bytes.
    pub fn graft(&mut self, mut tag: HeldTag, in_scope: &[Declaration]) -> Result<usize, Fault> {
        let (here, mut there) = (bindings(&self.declarations), bindings(in_scope));
        tag.declarations.iter().for_each(|own| _ = there.remove(own.prefix.as_str()));
        there.retain(|prefix, uri| here.get(prefix).copied().unwrap_or_default() != *uri);
        let declare =
            |(prefix, uri): (&str, &str)| Declaration { prefix: prefix.into(), uri: uri.into() };
        tag.declarations.extend(there.into_iter().map(declare));
        let added: usize = tag.declarations.iter().map(|each| each.uri.len()).sum();
        let work = added + 16 * (self.declarations.len() + in_scope.len());

        self.start(&StartTag { name: tag.name(), declarations: &tag.declarations })?;
        tag.attributes().try_for_each(|attribute| self.sink.attribute(&attribute))?;
        Ok(work)
    }

    pub fn end(&mut self) -> Result<(), Fault> {
        self.declarations.truncate(self.marks.pop().unwrap_or_default());
        Ok(self.sink.end_element()?)
    }

    pub fn text(&mut self, text: &str) -> Result<(), Fault> {
        match self.marks.is_empty() {
            false => Ok(self.sink.text(text)?),
            true if text.bytes().all(is_space) => Ok(()),
            true => Err(not_one_root()),
        }
    }

    pub fn finish(&self) -> Result<(), Fault> {
        if self.has_root { Ok(()) } else { Err(not_one_root()) }
    }
}

/// The URI of each prefix, and of the default namespace even if it has none.
fn bindings(declarations: &[Declaration]) -> BTreeMap<&str, &str> {
    let mut bindings = BTreeMap::from([("", "")]);
    bindings.extend(declarations.iter().map(|each| (each.prefix.as_str(), each.uri.as_str())));
    bindings
}

fn not_one_root() -> Fault {
    Fault::malformed("an xi:include that is the root must give one element, and no text")
}
