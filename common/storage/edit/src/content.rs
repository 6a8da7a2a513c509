//! The XML and the names that changes bring, read by the parser that reads documents.

use std::{cell::Cell, collections::BTreeMap};

use kakera_block::escape;
use kakera_xml::{
    Attribute, Declaration, ErrorKind, Limits, Name, Options, Parser, Quoted, Refusal, Sink,
    StartTag, Version, is_name,
};

use crate::{Error, Result};

/// What a transaction's XML may take in memory once it is parsed.
const MOST_BYTES: usize = 256 << 20;
const LOCATION: &str = "XML";
const BINDING: &str = "--ns binds it";

/// How a change's text is read: as if it stood in an element that declares these namespaces.
pub struct Syntax<'a> {
    pub namespaces: &'a BTreeMap<String, String>,
    pub default_namespace: &'a str,
    pub limits: &'a Limits,
    /// The memory that the transaction's XML takes so far.
    pub weight: &'a Cell<usize>,
}

/// A sequence of nodes.
#[derive(Default)]
pub(crate) struct Content {
    pub items: Vec<Item>,
    /// About its size as XML.
    pub bytes: usize,
    /// How deep its elements nest, and how many are at the top.
    pub depth: usize,
    pub elements: usize,
    /// Whether there is more than white space between the top nodes.
    pub has_text: bool,
}

pub(crate) enum Item {
    Start(NewName, Attributes),
    End,
    Text(String),
    Comment(String),
    Instruction(String, String),
}

#[derive(Default)]
pub(crate) struct Attributes {
    pub declarations: Vec<Declaration>,
    /// Each name and value, and whether it is an ID.
    pub list: Vec<(NewName, String, bool)>,
}

pub(crate) struct NewName {
    prefix: String,
    local: String,
    uri: String,
}

impl NewName {
    pub fn new(Name { prefix, local, uri }: Name<'_>) -> Self {
        Self { prefix: prefix.to_owned(), local: local.to_owned(), uri: uri.to_owned() }
    }

    pub fn of_element(&self) -> Name<'_> {
        Name { prefix: &self.prefix, local: &self.local, uri: &self.uri }
    }

    /// The default namespace is not for attributes.
    pub fn of_attribute(&self) -> Name<'_> {
        Name { uri: if self.prefix.is_empty() { "" } else { &self.uri }, ..self.of_element() }
    }
}

pub(crate) fn written(Name { prefix, local, .. }: Name<'_>) -> String {
    if prefix.is_empty() { local.to_owned() } else { format!("{prefix}:{local}") }
}

impl Syntax<'_> {
    /// Anything that an element may hold; or, after an XML or DOCTYPE declaration, a document.
    pub(crate) fn content(&self, xml: &str) -> Result<Content> {
        let bare = xml.trim_start_matches('\u{feff}');
        let declares = bare.strip_prefix("<?xml").is_some_and(|rest| rest.starts_with(is_space));
        if declares || bare.starts_with("<!DOCTYPE") {
            let mut reader = Reader { weight: self.weight.get(), ..Reader::default() };
            let parsed = parser(self.limits.clone())?.parse(LOCATION, bare.as_bytes(), &mut reader);
            self.weight.set(reader.weight);
            return parsed.map(|()| reader.content).map_err(|error| classed(&error, &error));
        }
        self.wrapped(["", xml, ""])
    }

    pub(crate) fn attributes(&self, text: &str) -> Result<Attributes> {
        const FORM: &str = "write attributes as in a start tag: name=\"value\"";
        let content = self.wrapped(["<_ ", text, "/>"]).map_err(|error| match error {
            Error::Invalid(cause) => Error::Invalid(format!("{cause}; {FORM}")),
            error => error,
        })?;
        match <[Item; 2]>::try_from(content.items) {
            Ok([Item::Start(_, attributes), _]) => {
                if attributes.declarations.iter().any(|each| each.prefix.is_empty()) {
                    let cause = "xmlns would change the element's namespace; rename it instead";
                    return Err(Error::Invalid(cause.to_owned()));
                }
                Ok(attributes)
            }
            _ => Err(Error::Invalid(FORM.to_owned())),
        }
    }

    pub(crate) fn name(&self, text: &str) -> Result<NewName> {
        let bad = || Error::Invalid(format!("{} is not an XML name", Quoted(text)));
        match self.wrapped(["<", text, "/>"]).map(|content| content.items.into_iter().next()) {
            Ok(Some(Item::Start(name, _))) if written(name.of_element()) == text => Ok(name),
            Err(Error::Invalid(cause)) if cause.ends_with(BINDING) => {
                let text = Quoted(text);
                Err(Error::Invalid(format!("the prefix of {text} is not bound; {BINDING}")))
            }
            Err(error @ Error::Limit(_)) => Err(error),
            _ => Err(bad()),
        }
    }

    /// Parses the user's text between two pieces of ours, inside a root that binds its prefixes.
    fn wrapped(&self, [before, text, after]: [&str; 3]) -> Result<Content> {
        let is_used = |prefix: &str| is_name(prefix) && text.contains(&format!("{prefix}:"));
        let bound = self.namespaces.iter().map(|(prefix, uri)| (prefix.as_str(), uri.as_str()));
        let default = Some(("", self.default_namespace)).filter(|(_, uri)| !uri.is_empty());
        let mut xml = b"<_".to_vec();
        for (prefix, uri) in bound.filter(|(prefix, _)| is_used(prefix)).chain(default) {
            xml.push(b' ');
            escape::declaration(prefix, uri, &mut xml);
        }
        ["\n>", before, text, after, "</_>"].iter().for_each(|part| xml.extend(part.as_bytes()));

        let limits = Limits { depth: self.limits.depth.saturating_add(1), ..self.limits.clone() };
        let mut reader = Reader { outer: 1, weight: self.weight.get(), ..Reader::default() };
        let Err(error) = parser(limits)?.parse(LOCATION, &xml[..], &mut reader) else {
            self.weight.set(reader.weight);
            return Ok(reader.content);
        };
        // The parser's places and some of its causes are about the root, which is not the user's.
        let message = error.to_string();
        let mut parts = message.splitn(4, ':').skip(1);
        let mut number = || parts.next().and_then(|part| part.parse::<usize>().ok());
        let (Some(line), Some(column), Some(cause)) = (number(), number(), parts.next()) else {
            return Err(classed(&error, &message));
        };
        let cause = match cause.trim_start().split_once(", found ") {
            _ if reader.is_past_root => "an end tag has no start tag".to_owned(),
            Some((expected, "'</_>'")) => format!("{expected}, but the XML ends"),
            Some(("expected the end tag '</_>'", found)) => format!("{found} has no start tag"),
            _ if cause.contains("prefix") && cause.ends_with("is not declared") => {
                format!("{}; {BINDING}", cause.trim_start())
            }
            _ => cause.trim_start().to_owned(),
        };
        let column = if line == 2 { column.saturating_sub(1 + before.len()) } else { column };
        Err(match line {
            1 => classed(&error, format!("the namespace bindings: {cause}")),
            _ => classed(&error, format!("{LOCATION}:{}:{}: {cause}", line - 1, column.max(1))),
        })
    }
}

/// What only XML 1.1 allows is refused, since the XML may go into a document of XML 1.0.
fn parser(limits: Limits) -> Result<Parser> {
    let parser = Parser::new(limits, Some("UTF-8")).map_err(|error| classed(&error, &error))?;
    Ok(parser.with_options(Options { version: Version::Xml10, ..Options::default() }))
}

fn classed(error: &kakera_xml::Error, message: impl ToString) -> Error {
    match error.kind() {
        ErrorKind::Malformed | ErrorKind::Io => Error::Invalid(message.to_string()),
        ErrorKind::Limit | ErrorKind::Refused => Error::Limit(message.to_string()),
    }
}

pub(crate) fn is_space(letter: char) -> bool {
    matches!(letter, ' ' | '\t' | '\n' | '\r')
}

#[derive(Default)]
pub(crate) struct Reader {
    pub content: Content,
    /// The levels that are not part of the content, and the open elements with those.
    outer: usize,
    pub depth: usize,
    is_past_root: bool,
    pub weight: usize,
}

impl Reader {
    fn weigh(&mut self, bytes: usize) -> Result<(), Refusal> {
        self.content.bytes += bytes;
        self.weight += bytes + size_of::<Item>();
        if self.weight <= MOST_BYTES {
            return Ok(());
        }
        Err(Refusal(format!(
            "the XML of one update may take at most {} MiB of memory; make it in parts",
            MOST_BYTES >> 20
        )))
    }

    fn add(&mut self, item: Item, bytes: usize) -> Result<(), Refusal> {
        self.content.items.push(item);
        self.weigh(bytes)
    }
}

impl Sink for Reader {
    fn start_element(&mut self, tag: &StartTag<'_>) -> Result<(), Refusal> {
        self.depth += 1;
        let depth @ 1.. = self.depth.saturating_sub(self.outer) else { return Ok(()) };
        self.content.depth = self.content.depth.max(depth);
        self.content.elements += usize::from(depth == 1);
        let declared = tag.declarations.iter().map(|each| each.prefix.len() + each.uri.len());
        let bytes = 2 * tag.name.local.len() + 5 + declared.sum::<usize>();
        self.weight += tag.name.uri.len();
        let attributes = Attributes { declarations: tag.declarations.to_vec(), list: Vec::new() };
        self.add(Item::Start(NewName::new(tag.name), attributes), bytes)
    }

    fn attribute(&mut self, attribute: &Attribute<'_>) -> Result<(), Refusal> {
        let Attribute { name, value, is_id } = *attribute;
        if let Some(Item::Start(_, attributes)) = self.content.items.last_mut() {
            attributes.list.push((NewName::new(name), value.to_owned(), is_id));
        }
        self.weight += name.uri.len();
        self.weigh(name.local.len() + value.len() + 4)
    }

    fn end_element(&mut self) -> Result<(), Refusal> {
        self.depth -= 1;
        self.is_past_root = self.depth < self.outer;
        if self.is_past_root { Ok(()) } else { self.add(Item::End, 0) }
    }

    fn text(&mut self, text: &str) -> Result<(), Refusal> {
        self.content.has_text |= self.depth == self.outer && !text.chars().all(is_space);
        if let Some(Item::Text(before)) = self.content.items.last_mut() {
            before.push_str(text);
            self.weight -= size_of::<Item>();
            return self.weigh(text.len());
        }
        self.add(Item::Text(text.to_owned()), text.len())
    }

    fn comment(&mut self, text: &str) -> Result<(), Refusal> {
        self.add(Item::Comment(text.to_owned()), text.len() + "<!---->".len())
    }

    fn instruction(&mut self, target: &str, data: &str) -> Result<(), Refusal> {
        let bytes = target.len() + data.len() + "<? ?>".len();
        self.add(Item::Instruction(target.to_owned(), data.to_owned()), bytes)
    }
}
