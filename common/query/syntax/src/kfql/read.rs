//! A KF-QL document as a tree. Its own elements are checked here, where the parser knows the place.

use kakera_model::{Error, Result, is_space};
use kakera_xml::{Attribute, Parser, Refusal, Sink, StartTag};

use crate::{Limits, ast::Name};

/// Each of the language's elements, and its attributes.
const KEYWORDS: [(&str, &[&str]); 9] = [
    ("query", &[]),
    ("select", &[]),
    ("from", &["path"]),
    ("where", &[]),
    ("cmp", &["op", "param1", "param2"]),
    ("star", &[]),
    ("as", &["path"]),
    ("groupBy", &["vars"]),
    ("sortBy", &["vars", "order"]),
];

#[derive(Default)]
pub struct Element {
    pub name: Name,
    pub attributes: Vec<(Name, String)>,
    pub children: Vec<Child>,
}

pub enum Child {
    Element(Element),
    Text(String),
}

impl Element {
    /// Its local name if it is one of the language's, which the prefix alone tells. Otherwise "".
    pub fn keyword(&self) -> &str {
        if self.name.prefix == "kf" { &self.name.local } else { "" }
    }

    pub fn attribute(&self, local: &str) -> Option<&str> {
        self.attributes.iter().find(|(name, _)| name.local == local).map(|(_, value)| &**value)
    }

    pub fn elements(&self) -> impl Iterator<Item = &Element> {
        self.children.iter().filter_map(|child| match child {
            Child::Element(element) => Some(element),
            Child::Text(_) => None,
        })
    }

    /// Its own text nodes that are not just space, trimmed.
    pub fn texts(&self) -> impl Iterator<Item = &str> {
        self.children.iter().filter_map(|child| match child {
            Child::Text(text) => Some(text.trim_matches(is_space)).filter(|text| !text.is_empty()),
            Child::Element(_) => None,
        })
    }
}

struct Reader {
    /// The first holds the root.
    open: Vec<Element>,
    most_depth: usize,
}

pub fn read(text: &str, limits: Limits) -> Result<Element> {
    let mut reader = Reader { open: vec![Element::default()], most_depth: limits.nesting };
    Parser::new(kakera_xml::Limits::default(), Some("UTF-8"))
        .and_then(|mut parser| parser.parse("the KF-QL query", text.as_bytes(), &mut reader))
        .map_err(|error| Error::new("XPST0003", error))?;
    Ok(reader.open.swap_remove(0))
}

/// A name in no namespace is left for its use to resolve.
fn own(name: kakera_xml::Name<'_>) -> Name {
    match name.uri {
        "" => Name::local(name.local, 0),
        uri => Name::expanded(uri, name.prefix, name.local),
    }
}

type Outcome = std::result::Result<(), Refusal>;

impl Reader {
    fn top(&mut self) -> &mut Element {
        let last = self.open.len() - 1;
        &mut self.open[last]
    }
}

impl Sink for Reader {
    fn start_element(&mut self, tag: &StartTag<'_>) -> Outcome {
        let element = Element { name: own(tag.name), ..Element::default() };
        let (keyword, parent) = (element.keyword(), self.top().keyword().to_owned());
        let fits = match (keyword, &*parent) {
            ("select" | "from" | "where" | "groupBy" | "sortBy", parent) => parent == "query",
            ("cmp", parent) => parent == "where",
            (_, parent) => matches!(parent, "" | "select" | "from" | "star"),
        };
        if !keyword.is_empty() && KEYWORDS.iter().all(|(known, _)| *known != keyword) {
            return Err(Refusal(format!("KF-QL has no kf:{keyword}")));
        } else if !fits {
            return Err(Refusal(format!("{} cannot be in {}", element.name, self.top().name)));
        } else if self.open.len() > self.most_depth {
            return Err(Refusal(format!("the query is nested over {} deep", self.most_depth)));
        }
        self.open.push(element);
        Ok(())
    }

    fn attribute(&mut self, attribute: &Attribute<'_>) -> Outcome {
        let (element, mut name) = (self.top(), own(attribute.name));
        if let Some((keyword, known)) = KEYWORDS.iter().find(|it| it.0 == element.keyword()) {
            // The paper spells these both ways.
            name.local = name.local.replace("parm", "param");
            if !known.contains(&&*name.local) {
                return Err(Refusal(format!("kf:{keyword} has no attribute {name}")));
            } else if name.local == "op" && super::Test::named(attribute.value).is_none() {
                return Err(Refusal(format!("kf:cmp has no op {:?}", attribute.value)));
            }
        }
        element.attributes.push((name, attribute.value.to_owned()));
        Ok(())
    }

    fn end_element(&mut self) -> Outcome {
        let Some(element) = self.open.pop() else { return Ok(()) };
        let count = |keyword| element.elements().filter(|it| it.keyword() == keyword).count();
        let has = |name| element.attribute(name).is_some();
        let cause = match element.keyword() {
            "query" if count("select") != 1 || count("from") == 0 => "one kf:select and a kf:from",
            "query" if count("groupBy") > 1 => "at most one kf:groupBy",
            "cmp" if !(has("op") && has("param1") && has("param2")) => "op, param1 and param2",
            "groupBy" | "sortBy" if !has("vars") => "vars",
            "" | "select" | "as" => "",
            _ if element.texts().next().is_some() => "no text",
            _ => "",
        };
        if !cause.is_empty() {
            return Err(Refusal(format!("{} takes {cause}", element.name)));
        }
        self.top().children.push(Child::Element(element));
        Ok(())
    }

    fn text(&mut self, text: &str) -> Outcome {
        match self.top().children.last_mut() {
            Some(Child::Text(before)) => before.push_str(text),
            _ => self.top().children.push(Child::Text(text.to_owned())),
        }
        Ok(())
    }

    fn comment(&mut self, _: &str) -> Outcome {
        Ok(())
    }

    fn instruction(&mut self, _: &str, _: &str) -> Outcome {
        Ok(())
    }
}
