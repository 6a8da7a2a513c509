//! Types as text: written for messages, and read for the signatures of built-in functions.

use std::fmt::{self, Display, Formatter};

use super::{ItemType, KindTest, Occurrence, SequenceType};
use crate::{AtomicType, Error, NodeKind, NodeTest, Result, Signature, namespace};

impl Display for SequenceType {
    fn fmt(&self, out: &mut Formatter<'_>) -> fmt::Result {
        let Self::Of(item, occurrence) = self else { return out.write_str("empty-sequence()") };
        let mark = match occurrence {
            Occurrence::One => return item.fmt(out),
            Occurrence::Optional => '?',
            Occurrence::Any => '*',
            Occurrence::Many => '+',
        };
        match item {
            ItemType::Function(Some(_)) => write!(out, "({item}){mark}"),
            _ => write!(out, "{item}{mark}"),
        }
    }
}

impl Display for ItemType {
    fn fmt(&self, out: &mut Formatter<'_>) -> fmt::Result {
        match self {
            Self::Item => out.write_str("item()"),
            Self::Atomic(kind) => kind.fmt(out),
            Self::Node(test) => test.fmt(out),
            Self::Map(None) => out.write_str("map(*)"),
            Self::Map(Some(entry)) => write!(out, "map({}, {})", Self::Atomic(entry.0), entry.1),
            Self::Array(None) => out.write_str("array(*)"),
            Self::Array(Some(member)) => write!(out, "array({member})"),
            Self::Function(None) => out.write_str("function(*)"),
            Self::Function(Some(signature)) => signature.fmt(out),
        }
    }
}

impl Display for Signature {
    fn fmt(&self, out: &mut Formatter<'_>) -> fmt::Result {
        let parameters: Vec<_> = self.parameters.iter().map(ToString::to_string).collect();
        write!(out, "function({}) as {}", parameters.join(", "), self.result)
    }
}

impl Display for KindTest {
    fn fmt(&self, out: &mut Formatter<'_>) -> fmt::Result {
        write!(out, "{}(", self.test.kind.map_or("node", NodeKind::name))?;
        match (self.test.uri.as_deref(), &self.test.local) {
            (None | Some(""), Some(local)) => write!(out, "{local}")?,
            (Some(uri), local) => write!(out, "Q{{{uri}}}{}", local.as_deref().unwrap_or("*"))?,
            (None, None) if self.type_name.is_some() => out.write_str("*")?,
            (None, None) => {}
        }
        if let Some(name) = &self.type_name {
            write!(out, ", {name}{}", if self.is_nillable { "?" } else { "" })?;
        }
        if let Some(element) = &self.document_element {
            element.fmt(out)?;
        }
        out.write_str(")")
    }
}

impl SequenceType {
    /// Reads a type that Kakera itself wrote. It knows the prefixes `xs` and `fn`.
    pub fn parse(text: &str) -> Result<Self> {
        Reader::whole(text, Reader::sequence_type)
    }
}

impl Signature {
    /// Reads a built-in function's signature, such as `(xs:string?, xs:double) as xs:string`.
    pub fn parse(text: &str) -> Result<Self> {
        Reader::whole(text, |reader| reader.expect("(").and_then(|()| reader.signature()))
    }
}

/// The text that is still to be read.
struct Reader<'a>(&'a str);

impl<'a> Reader<'a> {
    fn whole<T>(text: &'a str, read: impl FnOnce(&mut Self) -> Option<T>) -> Result<T> {
        let mut reader = Self(text);
        read(&mut reader)
            .filter(|_| reader.0.trim().is_empty())
            .ok_or_else(|| Error::bug(format_args!("the type `{text}` cannot be read")))
    }

    fn take(&mut self, token: &str) -> bool {
        self.0.trim_start().strip_prefix(token).map(|rest| self.0 = rest).is_some()
    }

    fn expect(&mut self, token: &str) -> Option<()> {
        self.take(token).then_some(())
    }

    fn word(&mut self) -> &'a str {
        let text = self.0.trim_start();
        let is_part = |it: char| it.is_ascii_alphanumeric() || matches!(it, '-' | ':');
        let word;
        (word, self.0) = text.split_at(text.find(|it| !is_part(it)).unwrap_or(text.len()));
        word
    }

    /// What follows the opening parenthesis.
    fn signature(&mut self) -> Option<Signature> {
        let mut parameters = Vec::new();
        while !self.take(")") {
            if !self.take("...") {
                parameters.push(self.sequence_type()?);
            }
            self.take(",");
        }
        self.expect("as")?;
        Some(Signature { parameters, result: self.sequence_type()? })
    }

    fn sequence_type(&mut self) -> Option<SequenceType> {
        if self.take("empty-sequence()") {
            return Some(SequenceType::Empty);
        }
        let item = self.item_type()?;
        let marks = [("?", Occurrence::Optional), ("*", Occurrence::Any), ("+", Occurrence::Many)];
        let marked = marks.into_iter().find(|(mark, _)| self.take(mark));
        Some(SequenceType::Of(item, marked.map_or(Occurrence::One, |(_, count)| count)))
    }

    fn item_type(&mut self) -> Option<ItemType> {
        let word = self.word();
        if let Some(local) = word.strip_prefix("xs:") {
            return AtomicType::from_local_name(local).map(ItemType::Atomic);
        }
        self.expect("(")?;
        let item = match (word, self.take("*")) {
            ("", _) => self.item_type()?,
            ("item", _) => ItemType::Item,
            ("function", true) => ItemType::Function(None),
            ("function", _) => return Some(ItemType::Function(Some(self.signature()?.into()))),
            ("array", true) => ItemType::Array(None),
            ("array", _) => ItemType::Array(Some(self.sequence_type()?.into())),
            ("map", true) => ItemType::Map(None),
            ("map", _) => {
                let ItemType::Atomic(key) = self.item_type()? else { return None };
                self.expect(",")?;
                ItemType::Map(Some((key, self.sequence_type()?).into()))
            }
            _ => ItemType::Node(self.kind_test(word)?),
        };
        self.expect(")").map(|()| item)
    }

    fn kind_test(&mut self, word: &str) -> Option<KindTest> {
        use NodeKind::{Attribute, Comment, Document, Element, Instruction, Namespace, Text};
        if word == "node" {
            return Some(KindTest::default());
        }
        let kinds = [Document, Element, Attribute, Text, Comment, Instruction, Namespace];
        let kind = kinds.into_iter().find(|kind| kind.name() == word)?;
        if self.0.starts_with(')') {
            return Some(KindTest::of(kind));
        }
        if kind == Document {
            let ItemType::Node(element) = self.item_type()? else { return None };
            return Some(KindTest { document_element: Some(element.into()), ..KindTest::of(kind) });
        }
        let name = self.word();
        let (uri, local) = name.strip_prefix("fn:").map_or(("", name), |it| (namespace::FN, it));
        Some(NodeTest { kind: Some(kind), uri: Some(uri.into()), local: Some(local.into()) }.into())
    }
}
