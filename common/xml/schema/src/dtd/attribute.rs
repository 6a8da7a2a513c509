//! What an attribute's declaration asks of its value.

use foldhash::HashSet;
use kakera_xml::{
    AttributeDeclaration, ContentKind, Presence, Quoted, ValueKind, is_name, is_name_token,
};

use super::{Dtd, DtdError, ElementType, local_name};
use crate::violation::alternatives;

pub(crate) struct AttributeRule {
    pub name: Box<str>,
    pub kind: ValueKind,
    pub presence: Presence,
    /// Sorted.
    members: Vec<String>,
}

/// A rule's name, and what the value should have been.
type Demand = (&'static str, String);

/// The parts of a value that is not CDATA, which spaces alone separate.
pub(crate) fn tokens(value: &str) -> impl Iterator<Item = &str> {
    value.split(' ').filter(|token| !token.is_empty())
}

impl AttributeRule {
    /// Checks all that can be told from the value alone.
    #[inline]
    pub fn check(&self, value: &str, dtd: &Dtd) -> Result<(), Demand> {
        self.check_form(value)?;
        if let Presence::Fixed(fixed) = &self.presence
            && value != fixed
            && (self.kind == ValueKind::Text || tokens(value).ne(tokens(fixed)))
        {
            return Err(("Fixed Attribute Default", Quoted(fixed).to_string()));
        }
        if matches!(self.kind, ValueKind::Entity | ValueKind::Entities)
            && !tokens(value).all(|name| dtd.unparsed_entities.contains(name))
        {
            return Err(("Entity Name", "the name of an unparsed entity of the DTD".into()));
        }
        Ok(())
    }

    #[inline]
    fn check_form(&self, value: &str) -> Result<(), Demand> {
        let one = || value.trim_matches(' ');
        let each = |test| !one().is_empty() && tokens(value).all::<fn(&str) -> bool>(test);
        let (passes, rule, form) = match self.kind {
            ValueKind::Text => return Ok(()),
            // These two are looked up in the value index, so they may have no spaces around them.
            ValueKind::Id => (is_name(value), "ID", "a name"),
            ValueKind::Reference => (is_name(value), "IDREF", "a name"),
            ValueKind::References => (each(is_name), "IDREF", "one or more names"),
            ValueKind::Entity => (is_name(one()), "Entity Name", "a name"),
            ValueKind::Entities => (each(is_name), "Entity Name", "one or more names"),
            ValueKind::Token => (is_name_token(one()), "Name Token", "a name token"),
            ValueKind::Tokens => (each(is_name_token), "Name Token", "one or more name tokens"),
            ValueKind::Notation => return self.check_member(one(), "Notation Attributes"),
            ValueKind::Enumeration => return self.check_member(one(), "Enumeration"),
        };
        if passes { Ok(()) } else { Err((rule, form.into())) }
    }

    fn check_member(&self, value: &str, rule: &'static str) -> Result<(), Demand> {
        let quoted = || self.members.iter().map(|member| Quoted(member).to_string()).collect();
        let found = self.members.binary_search_by(|member| member.as_str().cmp(value));
        found.map(drop).map_err(|_| (rule, alternatives(quoted())))
    }

    /// Whether an attribute with this expanded name can be the one declared.
    pub fn may_match(&self, uri: &str, local: &str) -> bool {
        local_name(&self.name) == local && self.name.contains(':') != uri.is_empty()
    }
}

impl ElementType {
    pub(super) fn define(&mut self, declaration: AttributeDeclaration) -> Result<(), DtdError> {
        let AttributeDeclaration { element, name, kind, mut members, presence } = declaration;
        let breaking = |rule, fault: &str| {
            let (name, element) = (Quoted(&name), Quoted(&element));
            Err(DtdError::breaking(rule, format!("the attribute {name} of {element} {fault}")))
        };
        if members.iter().collect::<HashSet<_>>().len() < members.len() {
            return breaking("No Duplicate Tokens", "lists a value twice");
        }
        members.sort_unstable();
        let is_second = || self.attributes.iter().any(|other| other.kind == kind);
        let default = match &presence {
            Presence::Fixed(value) | Presence::Default(value) => Some(value.clone()),
            Presence::Required | Presence::Implied => None,
        };
        match kind {
            ValueKind::Id if is_second() => {
                return breaking("One ID per Element Type", "is its second ID");
            }
            ValueKind::Id if default.is_some() => {
                return breaking("ID Attribute Default", "is an ID with a default");
            }
            ValueKind::Notation if is_second() => {
                return breaking("One Notation Per Element Type", "is its second notation");
            }
            ValueKind::Notation if self.content == Some(ContentKind::Empty) => {
                return breaking("No Notation on Empty Element", "is a notation");
            }
            _ => {}
        }
        let rule = AttributeRule { name: name.as_str().into(), kind, presence, members };
        if let Some(Err((_, form))) = default.map(|value| rule.check_form(value.trim_matches(' ')))
        {
            let fault = format!("has a default that is not {form}");
            return breaking("Attribute Default Value Syntactically Correct", &fault);
        }
        self.required += usize::from(rule.presence == Presence::Required);
        self.attributes_by_name.insert(rule.name.clone(), self.attributes.len());
        self.attributes.push(rule);
        Ok(())
    }
}
