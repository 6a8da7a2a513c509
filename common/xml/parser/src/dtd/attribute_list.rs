//! Attribute-list declarations.

use std::sync::Arc;

use foldhash::HashMap;

use super::{
    declarations::{AttributeDeclaration, Presence, ValueKind},
    reader::Reader,
};
use crate::{
    attribute_value::Normaliser,
    cursor::Cursor,
    error::{Fault, Quoted},
    repair::Repairs,
};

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
        let element = self.element_name()?;
        let start = self.spelled();
        self.spell(&["<!ATTLIST ", &element])?;
        let bare = self.spelled();
        loop {
            let spaced = self.space()?;
            if self.eat(">") {
                if self.spelled() == bare {
                    self.unspell(start);
                    return Ok(());
                }
                return self.spell(&[">\n"]);
            }
            if !spaced {
                return Err(self.expected("white space or '>'"));
            }
            self.attribute_definition(&element, external)?;
        }
    }

    fn attribute_definition(&mut self, element: &str, external: bool) -> Result<(), Fault> {
        let (name, local_start) = self.read(|cursor| {
            cursor.qualified_name().map(|name| (Arc::<str>::from(name.text), name.local_start))
        })?;
        let (start, mut members) = (self.spelled(), Vec::new());
        self.spell(&[" ", &name, " "])?;
        self.required_space()?;
        let kind = self.attribute_type(&mut members)?;
        self.spell(&[" "])?;
        self.required_space()?;
        let (default, presence) = self.default_value(external)?;
        let list = self.dtd.attributes(element);
        if !self.is_defining() || list.is_some_and(|list| list.find(&name).is_some()) {
            self.unspell(start);
            return Ok(());
        }
        // A new list takes about as much memory as three definitions.
        let count = if list.is_some() { 1 } else { 4 };
        let bytes = element.len() + name.len() + default.as_deref().map_or(0, str::len);
        self.count_definitions(count, bytes)?;
        self.keep(|kept| {
            let (element, name) = (element.to_owned(), name.to_string());
            kept.attributes.push(AttributeDeclaration { element, name, kind, members, presence });
        })?;
        let kind = match kind {
            ValueKind::Text => AttributeType::Text,
            ValueKind::Id => AttributeType::Id,
            _ => AttributeType::Tokens,
        };
        let list = self.dtd.attribute_lists.entry(element.to_owned()).or_default();
        list.define(Definition { name, local_start, kind, default, external });
        Ok(())
    }

    fn attribute_type(&mut self, members: &mut Vec<String>) -> Result<ValueKind, Fault> {
        if self.peek() == Some(b'(') {
            self.enumeration(members, |cursor| cursor.name_token().map(str::to_owned))?;
            return Ok(ValueKind::Enumeration);
        }
        let start = self.frame.at;
        let keyword = self.read(|cursor| cursor.name_token().map(str::to_owned));
        let keyword = keyword.map_err(|_| self.expected("an attribute type"))?;
        self.spell(&[&keyword])?;
        Ok(match keyword.as_str() {
            "CDATA" => ValueKind::Text,
            "ID" => ValueKind::Id,
            "IDREF" => ValueKind::Reference,
            "IDREFS" => ValueKind::References,
            "ENTITY" => ValueKind::Entity,
            "ENTITIES" => ValueKind::Entities,
            "NMTOKEN" => ValueKind::Token,
            "NMTOKENS" => ValueKind::Tokens,
            "NOTATION" => {
                self.required_space()?;
                self.spell(&[" "])?;
                self.enumeration(members, |cursor| cursor.plain_name().map(str::to_owned))?;
                ValueKind::Notation
            }
            other => {
                let cause = format!("{} is not an attribute type", Quoted(other));
                return Err(Fault::malformed(cause).at(start));
            }
        })
    }

    fn enumeration(
        &mut self,
        members: &mut Vec<String>,
        member: fn(&mut Cursor<'_>) -> Result<String, Fault>,
    ) -> Result<(), Fault> {
        self.read(|cursor| cursor.expect("("))?;
        loop {
            self.space()?;
            let member = self.read(member)?;
            self.keep(|kept| {
                kept.text.extend([if members.is_empty() { "(" } else { " | " }, &member]);
                members.push(member);
            })?;
            self.space()?;
            if self.eat_spelled(")")? {
                return Ok(());
            }
            if !self.eat("|") {
                return Err(self.expected("'|' or ')'"));
            }
        }
    }

    /// Gives the default as written, and what the declaration asks for.
    fn default_value(&mut self, external: bool) -> Result<(Option<Arc<str>>, Presence), Fault> {
        if self.eat_spelled("#REQUIRED")? {
            return Ok((None, Presence::Required));
        }
        if self.eat_spelled("#IMPLIED")? {
            return Ok((None, Presence::Implied));
        }
        let fixed = self.eat_spelled("#FIXED")?;
        if fixed {
            self.required_space()?;
            self.spell(&[" "])?;
        } else if !matches!(self.peek(), Some(b'"' | b'\'')) {
            return Err(self.expected("#REQUIRED, #IMPLIED, #FIXED or a value in quotes"));
        }
        let start = self.frame.at + 1;
        let literal = self.read(|cursor| cursor.quoted().map(Arc::<str>::from))?;
        let may_be_undefined = self.kept.is_none()
            && (external || (self.may_be_incomplete && !self.dtd.properties.standalone));
        let repairs = &mut Repairs::default();
        let mut normaliser = Normaliser {
            dtd: &self.dtd,
            limits: self.limits,
            budget: &self.budget,
            repairs,
            external,
        };
        let mut value = String::new();
        match normaliser.append(&literal, None, &mut value) {
            // An undefined entity is then an error only where the default is used.
            Err(fault) if may_be_undefined && fault.is_undefined() => {
                check_syntax(&literal, self.dtd.properties.version_1_1)
                    .map_err(|fault| fault.shift(start))?;
            }
            outcome => outcome.map_err(|fault| fault.shift(start))?,
        }
        self.keep(|kept| write_literal(&value, &mut kept.text))?;
        Ok((Some(literal), if fixed { Presence::Fixed(value) } else { Presence::Default(value) }))
    }
}

/// Writes a value in quotes, so that it is read back unchanged.
fn write_literal(value: &str, out: &mut String) {
    out.push('"');
    for character in value.chars() {
        match character {
            '"' | '&' | '<' | ..' ' => out.push_str(&format!("&#{};", u32::from(character))),
            _ => out.push(character),
        }
    }
    out.push('"');
}

/// Checks an attribute value without following its references.
fn check_syntax(literal: &str, version_1_1: bool) -> Result<(), Fault> {
    memchr::memchr2_iter(b'<', b'&', literal.as_bytes()).try_for_each(|index| {
        match literal.as_bytes()[index] {
            b'&' => Cursor::new(literal, index, usize::MAX).reference(version_1_1).map(drop),
            _ => Err(Fault::malformed("'<' is not allowed in an attribute value: write '&lt;'")
                .at(index)),
        }
    })
}
