//! Sequence types and kind tests.

use kakera_model::{NodeKind, Occurrence, Result, is_ncname, quoted};

use super::Parser;
use crate::ast::{ItemType, KindTest, NamedTest, SequenceType, SingleType};

const KINDS: [&str; 10] = [
    "node",
    "text",
    "comment",
    "namespace-node",
    "processing-instruction",
    "element",
    "attribute",
    "document-node",
    "schema-element",
    "schema-attribute",
];

impl Parser<'_> {
    pub(super) fn declared_type(&mut self) -> Result<Option<Box<SequenceType>>> {
        Ok(self.optional("as", Self::sequence_type)?.map(Box::new))
    }

    pub(super) fn single_type(&mut self) -> Result<Box<SingleType>> {
        Ok(Box::new(SingleType { name: self.name()?, allows_empty: self.eat("?") }))
    }

    pub(super) fn sequence_type(&mut self) -> Result<SequenceType> {
        if self.eat("empty-sequence ( )") {
            return Ok(SequenceType::Empty);
        }
        let item = self.item_type()?;
        let marks = [("?", Occurrence::Optional), ("*", Occurrence::Any), ("+", Occurrence::Many)];
        let mark = marks.into_iter().find(|(mark, _)| self.eat(mark));
        Ok(SequenceType::Of(item, mark.map_or(Occurrence::One, |(_, occurrence)| occurrence)))
    }

    pub(super) fn item_type(&mut self) -> Result<ItemType> {
        if self.eat("item ( )") {
            Ok(ItemType::Item)
        } else if self.sees_kind_test() {
            self.kind_test().map(ItemType::Node)
        } else if self.sees("%") || self.sees("function (") {
            self.nested(Self::function_test)
        } else if self.eat("map (") {
            let entry =
                |parser: &mut Self| Ok((parser.name()?, parser.after(",", Self::sequence_type)?));
            self.type_arguments(entry).map(ItemType::Map)
        } else if self.eat("array (") {
            self.type_arguments(Self::sequence_type).map(ItemType::Array)
        } else if self.eat("(") {
            let inner = self.nested(Self::item_type)?;
            self.expect(")").map(|()| inner)
        } else if self.next_word().is_empty() {
            Err(self.expected("a type"))
        } else {
            let name = self.name()?;
            if self.sees("(") {
                return Err(self.invalid(format!("there is no type {name}()"), name.at));
            }
            Ok(ItemType::Atomic(name))
        }
    }

    /// `*` or what `read` takes, and then `)`.
    fn type_arguments<T>(&mut self, read: fn(&mut Self) -> Result<T>) -> Result<Option<Box<T>>> {
        let inner = if self.eat("*") { None } else { Some(Box::new(self.nested(read)?)) };
        self.expect(")").map(|()| inner)
    }

    fn function_test(&mut self) -> Result<ItemType> {
        let annotations = self.annotations()?;
        self.expect("function (")?;
        if self.eat("* )") {
            return Ok(ItemType::Function(annotations, None));
        }
        let parameters = self.list(")", Self::sequence_type)?;
        let result = self.after("as", Self::sequence_type)?;
        Ok(ItemType::Function(annotations, Some(Box::new((parameters, result)))))
    }

    pub(super) fn sees_kind_test(&mut self) -> bool {
        let word = self.next_word();
        KINDS.contains(&word) && self.looking(|parser| parser.eat(word) && parser.sees("("))
    }

    pub(super) fn kind_test(&mut self) -> Result<KindTest> {
        let word = self.spaced_word()?;
        self.expect("(")?;
        let test = match word {
            "text" => KindTest::Plain(NodeKind::Text),
            "comment" => KindTest::Plain(NodeKind::Comment),
            "namespace-node" => KindTest::Plain(NodeKind::Namespace),
            "processing-instruction" => self.instruction_test()?,
            "element" => self.named_test(NodeKind::Element)?,
            "attribute" => self.named_test(NodeKind::Attribute)?,
            "document-node" if self.sees("element (") || self.sees("schema-element (") => {
                KindTest::Document(self.kind_test()?.into())
            }
            "document-node" => KindTest::Plain(NodeKind::Document),
            "schema-element" | "schema-attribute" => KindTest::Declared(self.name()?),
            _ => KindTest::Any,
        };
        self.expect(")").map(|()| test)
    }

    fn instruction_test(&mut self) -> Result<KindTest> {
        let at = self.skip();
        if self.sees(")") {
            return Ok(KindTest::Plain(NodeKind::Instruction));
        }
        let target = if self.sees_string() { self.uri()? } else { self.word()?.into() };
        if !is_ncname(&target) {
            let cause = format!("{} cannot be the target of an instruction", quoted(&target));
            return Err(self.error("XPTY0004", cause, at));
        }
        Ok(KindTest::Instruction(target))
    }

    fn named_test(&mut self, kind: NodeKind) -> Result<KindTest> {
        let name = if self.sees(")") || self.eat("*") { None } else { Some(self.name()?) };
        let type_name = self.optional(",", Self::name)?;
        let is_nillable = type_name.is_some() && kind == NodeKind::Element && self.eat("?");
        Ok(KindTest::Named(Box::new(NamedTest { kind, name, type_name, is_nillable })))
    }
}
