//! A DTD in the form that validation and numbering read, with its own constraints checked.

mod attribute;
mod automaton;
mod matcher;
mod structure;

use std::sync::OnceLock;

use foldhash::{HashMap, HashSet};
use kakera_xml::{ContentKind, Declarations, ElementDeclaration, Particle, Quoted, ValueKind};

pub(crate) use self::{
    attribute::{AttributeRule, tokens},
    matcher::{Matcher, State},
    structure::Structure,
};
use automaton::Automaton;

/// An index into a DTD's element types.
pub(crate) type Type = u32;

/// Bounds the work for one child in the worst content model.
const MOST_PARTICLES: usize = 20_000;

#[derive(Default)]
pub struct Dtd {
    text: String,
    types: Vec<ElementType>,
    /// The types that have a declaration, in its order.
    declared: Vec<Type>,
    by_name: HashMap<Box<str>, Type>,
    /// Declared types only.
    by_local_name: HashMap<Box<str>, Vec<Type>>,
    automaton: Automaton,
    pub(crate) unparsed_entities: HashSet<String>,
    structure: OnceLock<Structure>,
}

#[derive(Default)]
pub(crate) struct ElementType {
    pub name: Box<str>,
    /// `None` if the DTD only mentions the name.
    pub content: Option<ContentKind>,
    /// The content as the DTD writes it.
    pub model: String,
    /// The types that the model names, in order, and whether each may come more than once.
    pub children: Vec<(Type, bool)>,
    /// Every list of those children is valid, unless it is empty.
    pub any_order: bool,
    /// Where its content starts in the automaton.
    entry: u32,
    pub attributes: Vec<AttributeRule>,
    pub attributes_by_name: HashMap<Box<str>, usize>,
    /// How many of them are `#REQUIRED`.
    pub required: usize,
}

/// Why a DTD cannot be a schema.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct DtdError(pub String);

impl DtdError {
    fn breaking(rule: &str, cause: String) -> Self {
        Self(format!("the DTD is not valid: {cause} (rule \"{rule}\")"))
    }
}

impl Dtd {
    /// `text` may use no other file.
    pub fn parse(text: &str) -> Result<Self, DtdError> {
        let Declarations { text, elements, attributes, notations, unparsed_entities } =
            Declarations::parse(text).map_err(|error| DtdError(error.to_string()))?;
        if elements.is_empty() {
            return Err(DtdError("the DTD declares no element, so nothing could be valid".into()));
        }
        let mut dtd = Self { text, ..Self::default() };
        elements.into_iter().try_for_each(|element| dtd.declare(element))?;

        let mut known = HashSet::default();
        if let Some(name) = notations.iter().find(|&name| !known.insert(name)) {
            let cause = format!("the notation {} is declared twice", Quoted(name));
            return Err(DtdError::breaking("Unique Notation Name", cause));
        }
        let notated = attributes.iter().filter(|attribute| attribute.kind == ValueKind::Notation);
        let listed = notated.flat_map(|attribute| &attribute.members);
        let mut used = (listed.map(|name| ("Notation Attributes", name)))
            .chain(unparsed_entities.iter().map(|(_, name)| ("Notation Declared", name)));
        if let Some((rule, name)) = used.find(|(_, name)| !known.contains(name)) {
            let cause = format!("the notation {} is not declared", Quoted(name));
            return Err(DtdError::breaking(rule, cause));
        }
        dtd.unparsed_entities = unparsed_entities.into_iter().map(|(name, _)| name).collect();
        for attribute in attributes {
            let element = dtd.intern(&attribute.element);
            dtd.types[element as usize].define(attribute)?;
        }
        Ok(dtd)
    }

    /// Its declarations, one a line, with parameter entities expanded.
    pub fn text(&self) -> &str {
        &self.text
    }

    #[inline]
    pub(crate) fn get(&self, element: Type) -> &ElementType {
        &self.types[element as usize]
    }

    /// The declared type of this qualified name.
    #[inline]
    pub(crate) fn find(&self, name: &str) -> Option<Type> {
        self.by_name.get(name).copied().filter(|&found| self.get(found).content.is_some())
    }

    /// The declared types that an element with this expanded name can have. A DTD knows prefixes,
    /// and the DataGuide only URIs.
    pub(crate) fn candidates(&self, uri: &str, local: &str) -> impl Iterator<Item = Type> {
        let types = self.by_local_name.get(local).into_iter().flatten().copied();
        types.filter(move |&each| !uri.is_empty() || *self.get(each).name == *local)
    }

    /// The type of every valid element with this expanded name, if they must have the same.
    pub(crate) fn only_candidate(&self, uri: &str, local: &str) -> Option<Type> {
        let mut candidates = self.candidates(uri, local);
        candidates.next().filter(|_| candidates.next().is_none())
    }

    pub(crate) fn structure(&self) -> &Structure {
        self.structure.get_or_init(|| Structure::of(self))
    }

    fn intern(&mut self, name: &str) -> Type {
        if let Some(&known) = self.by_name.get(name) {
            return known;
        }
        let element = self.types.len() as Type;
        self.by_name.insert(name.into(), element);
        self.types.push(ElementType { name: name.into(), ..ElementType::default() });
        element
    }

    fn declare(&mut self, declaration: ElementDeclaration) -> Result<(), DtdError> {
        let ElementDeclaration { name, content, mut particles, model } = declaration;
        let (element, quoted) = (self.intern(&name), Quoted(&name));
        if self.get(element).content.is_some() {
            let cause = format!("the element {quoted} is declared twice");
            return Err(DtdError::breaking("Unique Element Type Declaration", cause));
        }
        if particles.len() > MOST_PARTICLES {
            return Err(DtdError(format!(
                "the content model of {quoted} is over the fixed limit of {MOST_PARTICLES} names \
                 and operators"
            )));
        }
        let mut names = Vec::new();
        for particle in &particles {
            if let Particle::Name(child) = particle {
                names.push(self.intern(child));
            }
        }
        let count = names.len();
        if content == ContentKind::Mixed && count > 0 {
            particles.extend([Particle::Choice(count), Particle::ZeroOrMore]);
        }
        let children = automaton::children(&particles, &names);
        if content == ContentKind::Mixed && children.len() < count {
            let cause = format!("the content model of {quoted} names an element twice");
            return Err(DtdError::breaking("No Duplicate Types", cause));
        }
        let any_order =
            matches!(particles.last(), Some(Particle::ZeroOrMore | Particle::OneOrMore))
                && !particles.iter().any(|particle| matches!(particle, Particle::Sequence(_)));
        let entry = self.automaton.add(&particles, &names);
        self.by_local_name.entry(local_name(&name).into()).or_default().push(element);
        self.declared.push(element);
        self.types[element as usize] = ElementType {
            name: name.into(),
            content: Some(content),
            model,
            children,
            any_order,
            entry,
            ..ElementType::default()
        };
        Ok(())
    }
}

pub(crate) fn local_name(name: &str) -> &str {
    name.split_once(':').map_or(name, |(_, local)| local)
}

/// The name as a DTD writes it. `buffer` is used only if there is a prefix.
#[inline]
pub(crate) fn qualified<'a>(prefix: &str, local: &'a str, buffer: &'a mut String) -> &'a str {
    if prefix.is_empty() {
        return local;
    }
    buffer.clear();
    buffer.extend([prefix, ":", local]);
    buffer
}
