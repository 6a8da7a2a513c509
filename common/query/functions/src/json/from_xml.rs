//! `fn:xml-to-json`, which checks the XML form of JSON as it walks over it.

use std::fmt::Display;

use foldhash::HashSet;
use kakera_model::{
    Atomic, AtomicType, Attribute, Error, NodeKind, Result, Sequence, Sink, Tag, is_space, memory,
    namespace::FN, quoted,
};
use kakera_serialize::json_escape;

use super::strings::{Unit, units};
use crate::{Arguments, Context, options::Options};

pub fn xml_to_json(_: &mut dyn Context, args: &[Sequence]) -> Result<Sequence> {
    let Some(node) = args.optional_node(0)? else { return Ok(Sequence::EMPTY) };
    let indents = Options::of(args, 1).flag("indent")?.unwrap_or(false);
    let mut writer = Writer { json: String::new(), open: Vec::new(), text: String::new(), indents };
    if matches!(node.kind(), NodeKind::Document | NodeKind::Element) {
        node.replay(&mut writer)?;
    }
    if writer.json.is_empty() {
        return Err(invalid("it has no element"));
    }
    Ok(writer.json.into())
}

struct Writer {
    json: String,
    open: Vec<Open>,
    /// The text of the innermost element so far.
    text: String,
    indents: bool,
}

enum Open {
    /// With its keys so far.
    Map(HashSet<Vec<Unit>>),
    Array {
        is_empty: bool,
    },
    String {
        is_escaped: bool,
    },
    Number,
    Boolean,
    Null,
}

fn invalid(cause: impl Display) -> Error {
    Error::new("FOJS0006", format!("the node is not the XML form of JSON: {cause}"))
}

fn cast(text: &str, to: AtomicType) -> Result<Atomic> {
    Atomic::from_text(text, to, &[]).map_err(|error| invalid(error.message()))
}

fn value<'a>(tag: Tag<'a>, local: &str) -> Option<&'a str> {
    let is_it = |it: &&Attribute| it.name.uri().is_empty() && it.name.local() == local;
    tag.attributes.iter().find(is_it).map(|attribute| attribute.value.as_str())
}

fn flag(tag: Tag<'_>, local: &str) -> Result<bool> {
    value(tag, local).map_or(Ok(false), |text| cast(text, AtomicType::Boolean)?.effective_boolean())
}

impl Writer {
    /// Writes what comes before a value: a comma, and in a map the key.
    fn introduce(&mut self, tag: Tag<'_>) -> Result<()> {
        let is_escaped = flag(tag, "escaped-key")?;
        let (is_first, key) = match self.open.last_mut() {
            None if self.json.is_empty() => return Ok(()),
            Some(Open::Array { is_empty }) => (std::mem::take(is_empty), None),
            Some(Open::Map(keys)) => {
                let key = value(tag, "key").ok_or_else(|| invalid("an entry has no key"))?;
                let plain = match is_escaped {
                    true => units(key).map(|(unit, _)| unit).collect(),
                    false => key.chars().map(Ok).collect(),
                };
                if !keys.insert(plain) {
                    return Err(invalid(format!("a map has the key {} twice", quoted(key))));
                }
                (keys.len() == 1, Some(key))
            }
            _ => return Err(invalid(format!("the element {} is out of place", tag.name))),
        };
        self.json.push_str(if is_first { "" } else { "," });
        self.new_line();
        if let Some(key) = key {
            self.string(key, is_escaped)?;
            self.json.push_str(if self.indents { ": " } else { ":" });
        }
        Ok(())
    }

    fn new_line(&mut self) {
        if self.indents {
            self.json.push('\n');
            self.json.extend(std::iter::repeat_n("  ", self.open.len()));
        }
    }

    fn string(&mut self, text: &str, is_escaped: bool) -> Result<()> {
        self.json.push('"');
        if is_escaped {
            for (unit, spelling) in units(text) {
                match unit {
                    _ if spelling == "\\" => {
                        let cause = format!("{} has an invalid escape", quoted(text));
                        return Err(Error::new("FOJS0007", cause));
                    }
                    Ok(character) if !spelling.starts_with('\\') => self.character(character),
                    _ => self.json.push_str(spelling),
                }
            }
        } else {
            text.chars().for_each(|character| self.character(character));
        }
        self.json.push('"');
        Ok(())
    }

    fn character(&mut self, character: char) {
        if character.is_control() || matches!(character, '"' | '\\' | '/') {
            json_escape(character, &mut self.json);
        } else {
            self.json.push(character);
        }
    }

    fn close(&mut self, is_empty: bool, bracket: char) {
        if !is_empty {
            self.new_line();
        }
        self.json.push(bracket);
    }
}

impl Sink for Writer {
    fn start(&mut self, tag: Tag<'_>) -> Result<()> {
        memory::check(self.json.len())?;
        let is_known = |it: &&Attribute| match it.name.uri() {
            "" => matches!(it.name.local(), "key" | "escaped-key" | "escaped"),
            uri => uri != FN,
        };
        if let Some(unknown) = tag.attributes.iter().find(|it| !is_known(it)) {
            return Err(invalid(format!("the attribute {} is unknown", unknown.name)));
        }
        self.introduce(tag)?;
        let is_escaped = flag(tag, "escaped")?;
        let (open, bracket) = match (tag.name.uri(), tag.name.local()) {
            (FN, "map") => (Open::Map(HashSet::default()), "{"),
            (FN, "array") => (Open::Array { is_empty: true }, "["),
            (FN, "string") => (Open::String { is_escaped }, ""),
            (FN, "number") => (Open::Number, ""),
            (FN, "boolean") => (Open::Boolean, ""),
            (FN, "null") => (Open::Null, ""),
            _ => return Err(invalid(format!("the element {} is unknown", tag.name))),
        };
        self.json.push_str(bracket);
        self.open.push(open);
        Ok(())
    }

    fn end(&mut self) -> Result<()> {
        let text = std::mem::take(&mut self.text);
        match self.open.pop() {
            Some(Open::Map(keys)) => self.close(keys.is_empty(), '}'),
            Some(Open::Array { is_empty }) => self.close(is_empty, ']'),
            Some(Open::String { is_escaped }) => self.string(&text, is_escaped)?,
            Some(Open::Number) => match cast(&text, AtomicType::Double)? {
                number if number.to_f64().is_some_and(f64::is_finite) => {
                    self.json.push_str(&number.to_text());
                }
                number => return Err(invalid(format!("JSON has no number {number}"))),
            },
            Some(Open::Boolean) => self.json.push_str(&cast(&text, AtomicType::Boolean)?.to_text()),
            Some(Open::Null) | None => self.json.push_str("null"),
        }
        Ok(())
    }

    fn text(&mut self, text: &str) -> Result<()> {
        match self.open.last() {
            Some(Open::String { .. } | Open::Number | Open::Boolean) => {
                memory::check(self.json.len() + self.text.len() + text.len())?;
                self.text.push_str(text);
            }
            _ if text.chars().all(is_space) => {}
            _ => return Err(invalid(format!("the text {} is out of place", quoted(text)))),
        }
        Ok(())
    }

    fn comment(&mut self, _: &str) -> Result<()> {
        Ok(())
    }

    fn instruction(&mut self, _: &str, _: &str) -> Result<()> {
        Ok(())
    }

    fn lone_attribute(&mut self, _: &Attribute) -> Result<()> {
        Err(invalid("it is an attribute"))
    }

    fn lone_namespace(&mut self, _: &str, _: &str) -> Result<()> {
        Err(invalid("it is a namespace node"))
    }
}
