//! The IDs and references of one document, under one schema.

use foldhash::HashMap;
use kakera_xml::Quoted;

use crate::{Schema, Violation, dtd::Type};

pub(crate) struct Identifiers<P> {
    pub declared: HashMap<Box<str>, Site<P>>,
    /// The first reference to each ID that has not been seen.
    pub unresolved: HashMap<Box<str>, Site<P>>,
    count: u64,
}

/// An attribute.
#[derive(Clone, Copy)]
pub(crate) struct Site<P> {
    pub element: Type,
    pub attribute: usize,
    pub place: P,
    /// Rises in document order.
    pub order: u64,
}

impl<P> Default for Identifiers<P> {
    fn default() -> Self {
        Self { declared: HashMap::default(), unresolved: HashMap::default(), count: 0 }
    }
}

impl<P: Copy> Identifiers<P> {
    #[inline]
    pub fn site(&mut self, element: Type, attribute: usize, place: P) -> Site<P> {
        self.count += 1;
        Site { element, attribute, place, order: self.count }
    }

    /// Says whether the ID is new.
    pub fn declare(&mut self, id: &str, site: Site<P>) -> bool {
        self.unresolved.remove(id);
        self.declared.insert(id.into(), site).is_none()
    }

    #[inline]
    pub fn refer(&mut self, id: &str, site: Site<P>) {
        if !self.declared.contains_key(id) && !self.unresolved.contains_key(id) {
            self.unresolved.insert(id.into(), site);
        }
    }
}

/// The first in document order of the entries whose ID passes a test.
pub(crate) fn first<P: Copy>(
    sites: &HashMap<Box<str>, Site<P>>,
    test: impl Fn(&str) -> bool,
) -> Option<(&str, Site<P>)> {
    let passing = sites.iter().map(|(id, &site)| (&**id, site)).filter(|(id, _)| test(id));
    passing.min_by_key(|&(id, site)| (site.order, id))
}

impl<P: Copy> Site<P> {
    pub fn repeated(self, id: &str, schema: &Schema) -> Box<Violation<P>> {
        let cause = format!("{} is {}, which another element has", self.text(schema), Quoted(id));
        schema.violation("ID", cause, self.place)
    }

    pub fn dangling(self, id: &str, schema: &Schema) -> Box<Violation<P>> {
        let cause = format!("{} refers to {}, which is no ID", self.text(schema), Quoted(id));
        schema.violation("IDREF", cause, self.place)
    }

    pub fn text(self, schema: &Schema) -> String {
        let element = schema.dtd.get(self.element);
        let name = Quoted(&element.attributes[self.attribute].name);
        format!("the attribute {name} of {}", Quoted(&element.name))
    }
}
