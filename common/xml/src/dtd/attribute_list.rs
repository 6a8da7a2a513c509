//! Attribute-list declarations.

use std::sync::Arc;

use foldhash::HashMap;

use super::reader::Reader;
use crate::attribute_value::Normaliser;
use crate::cursor::Cursor;
use crate::error::{Fault, Quoted};

/// The attributes defined for one element type.
#[derive(Default)]
pub(crate) struct AttributeList {
    pub definitions: Vec<Definition>,
    /// Which definitions have a default.
    pub defaults: Vec<usize>,
    by_name: HashMap<Arc<str>, usize>,
}

#[derive(Clone)]
pub(crate) struct Definition {
    pub name: Arc<str>,
    pub local_start: usize,
    pub kind: AttributeType,
    /// As written. It is normalised where it is used, with that document's entities.
    pub default: Option<Arc<str>>,
    /// Declared in the external subset or in a parameter entity.
    pub external: bool,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum AttributeType {
    /// CDATA, or not declared.
    Text,
    Id,
    /// Any other type, whose spaces are collapsed too.
    Tokens,
}

impl AttributeList {
    #[inline]
    pub fn find(&self, name: &str) -> Option<(usize, &Definition)> {
        self.by_name.get(name).map(|&index| (index, &self.definitions[index]))
    }

    /// The first definition of an attribute is the one that counts.
    pub(super) fn define(&mut self, definition: Definition) {
        if self.by_name.contains_key(&definition.name) {
            return;
        }
        let index = self.definitions.len();
        self.by_name.insert(definition.name.clone(), index);
        if definition.default.is_some() {
            self.defaults.push(index);
        }
        self.definitions.push(definition);
    }
}

impl Reader<'_> {
    /// Reads what follows `<!ATTLIST`.
    pub fn attribute_list_declaration(&mut self) -> Result<(), Fault> {
        let external = self.is_external();
        self.required_space()?;
        let element =
            self.read(|cursor| cursor.qualified_name().map(|name| name.text.to_owned()))?;
        loop {
            let spaced = self.space()?;
            if self.eat(">") {
                return Ok(());
            }
            if !spaced {
                return Err(self.expected("white space or '>'"));
            }
            let (name, local_start) = self.read(|cursor| {
                cursor.qualified_name().map(|name| (Arc::<str>::from(name.text), name.local_start))
            })?;
            self.required_space()?;
            let kind = self.attribute_type()?;
            self.required_space()?;
            let default = self.default_value(external)?;
            if self.is_defining()
                && self.dtd.attributes(&element).is_none_or(|list| list.find(&name).is_none())
            {
                // A new list takes about as much memory as three definitions.
                let count = if self.dtd.attributes(&element).is_some() { 1 } else { 4 };
                self.count_definitions(
                    count,
                    element.len() + name.len() + default.as_deref().map_or(0, str::len),
                )?;
                let list = self.dtd.attribute_lists.entry(element.clone()).or_default();
                list.define(Definition { name, local_start, kind, default, external });
            }
        }
    }

    fn attribute_type(&mut self) -> Result<AttributeType, Fault> {
        if self.peek() == Some(b'(') {
            return self.enumeration(|cursor| cursor.name_token().map(drop));
        }
        let start = self.frame.at;
        let keyword = self.read(|cursor| cursor.name_token().map(str::to_owned));
        match keyword.map_err(|_| self.expected("an attribute type"))?.as_str() {
            "CDATA" => Ok(AttributeType::Text),
            "ID" => Ok(AttributeType::Id),
            "IDREF" | "IDREFS" | "ENTITY" | "ENTITIES" | "NMTOKEN" | "NMTOKENS" => {
                Ok(AttributeType::Tokens)
            }
            "NOTATION" => {
                self.required_space()?;
                self.enumeration(|cursor| cursor.plain_name().map(drop))
            }
            other => {
                Err(Fault::malformed(format!("{} is not an attribute type", Quoted(other)))
                    .at(start))
            }
        }
    }

    fn enumeration(
        &mut self,
        member: fn(&mut Cursor<'_>) -> Result<(), Fault>,
    ) -> Result<AttributeType, Fault> {
        self.read(|cursor| cursor.expect("("))?;
        loop {
            self.space()?;
            self.read(member)?;
            self.space()?;
            if self.eat(")") {
                return Ok(AttributeType::Tokens);
            }
            if !self.eat("|") {
                return Err(self.expected("'|' or ')'"));
            }
        }
    }

    fn default_value(&mut self, external: bool) -> Result<Option<Arc<str>>, Fault> {
        if self.eat("#REQUIRED") || self.eat("#IMPLIED") {
            return Ok(None);
        }
        if self.eat("#FIXED") {
            self.required_space()?;
        } else if !matches!(self.peek(), Some(b'"' | b'\'')) {
            return Err(self.expected("#REQUIRED, #IMPLIED, #FIXED or a value in quotes"));
        }
        let start = self.frame.at + 1;
        let literal = self.read(|cursor| cursor.quoted().map(Arc::<str>::from))?;
        let may_be_undefined =
            external || (self.may_be_incomplete && !self.dtd.properties.standalone);
        let mut normaliser =
            Normaliser { dtd: &self.dtd, limits: self.limits, budget: &mut self.budget, external };
        match normaliser.append(&literal, &mut String::new()) {
            // An undefined entity is then an error only where the default is used.
            Err(fault) if may_be_undefined && fault.is_undefined() => {
                check_syntax(&literal).map_err(|fault| fault.shift(start))?;
            }
            outcome => outcome.map_err(|fault| fault.shift(start))?,
        }
        Ok(Some(literal))
    }
}

/// Checks an attribute value without following its references.
fn check_syntax(literal: &str) -> Result<(), Fault> {
    memchr::memchr2_iter(b'<', b'&', literal.as_bytes()).try_for_each(|index| {
        match literal.as_bytes()[index] {
            b'&' => Cursor::new(literal, index, usize::MAX).reference().map(drop),
            _ => Err(Fault::malformed("'<' is not allowed in an attribute value: write '&lt;'")
                .at(index)),
        }
    })
}
