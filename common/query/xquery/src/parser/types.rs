//! Sequence types and kind tests.

use std::sync::Arc;

use kakera_guide::Kind;

use super::{Parser, SCHEMA, outside};
use crate::{
    ast::Op,
    error::{Result, error},
    name::{Name, is_space},
    value::{Atomic, ItemType, KindTest, SequenceType},
};

const KINDS: [(&str, Option<Kind>); 10] = [
    ("node (", None),
    ("text (", Some(Kind::Text)),
    ("comment (", Some(Kind::Comment)),
    ("processing-instruction (", Some(Kind::Instruction)),
    ("element (", Some(Kind::Element)),
    ("attribute (", Some(Kind::Attribute)),
    ("document-node (", Some(Kind::Document)),
    // These are refused.
    ("namespace-node (", Some(Kind::Namespace)),
    ("schema-element (", Some(Kind::Namespace)),
    ("schema-attribute (", Some(Kind::Namespace)),
];

impl Parser<'_> {
    pub(super) fn declared_type(&mut self) -> Result<Option<Arc<SequenceType>>> {
        self.eat("as").then(|| self.sequence_type()).transpose()
    }

    pub(super) fn sequence_type(&mut self) -> Result<Arc<SequenceType>> {
        let at = self.skip();
        let (item, lengths) = if self.eat("empty-sequence ( )") {
            (ItemType::Any, 0..=0)
        } else {
            let marks = [("?", 0..=1), ("*", 0..=usize::MAX), ("+", 1..=usize::MAX)];
            let item = self.item_type()?;
            (item, marks.into_iter().find(|(mark, _)| self.eat(mark)).map_or(1..=1, |it| it.1))
        };
        let text = self.text[at..self.at].trim_end().to_owned();
        Ok(Arc::new(SequenceType { item, lengths, text }))
    }

    fn item_type(&mut self) -> Result<ItemType> {
        if self.eat("item ( )") {
            Ok(ItemType::Any)
        } else if self.sees_kind_test() {
            self.kind_test().map(ItemType::Node)
        } else if ["map (", "array (", "function ("].iter().any(|tokens| self.sees(tokens)) {
            Err(outside("XPST0003", "maps, arrays or function items", self.at))
        } else {
            self.atomic_type().map(ItemType::Atomic)
        }
    }

    pub(super) fn atomic_type(&mut self) -> Result<Atomic> {
        let (at, name) = (self.skip(), self.name(true)?);
        let atomic = Atomic::named(&name.local).filter(|_| name.uri == SCHEMA || self.is_scouting);
        atomic.ok_or_else(|| outside("XPST0051", &format!("type {name}"), at))
    }

    pub(super) fn cast(
        &self,
        to: Atomic,
        optional: bool,
        only_asks: bool,
        at: usize,
    ) -> Result<Op> {
        if to == Atomic::Any {
            return Err(error("XPST0080", format!("nothing can be cast to {to}")).at(at));
        }
        Ok(Op::Cast { to, optional, only_asks, namespaces: self.namespaces.clone() })
    }

    pub(super) fn sees_kind_test(&mut self) -> bool {
        KINDS.iter().any(|(tokens, _)| self.sees(tokens))
    }

    pub(super) fn kind_test(&mut self) -> Result<KindTest> {
        let at = self.skip();
        let found = KINDS.iter().find(|(tokens, _)| self.eat(tokens));
        let &(tokens, kind) = found.ok_or_else(|| self.expected("a kind test"))?;
        let name = match kind {
            Some(Kind::Namespace) => {
                return Err(outside(
                    "XPST0003",
                    &format!("{} test", tokens.replace(" (", "()")),
                    at,
                ));
            }
            _ if self.sees(")") => None,
            Some(Kind::Element | Kind::Attribute) if self.eat("*") => None,
            Some(Kind::Element | Kind::Attribute) => Some(self.name(kind == Some(Kind::Element))?),
            Some(Kind::Instruction) if self.rest().starts_with(['"', '\'']) => {
                Some(Name::local(self.string()?.trim_matches(is_space)))
            }
            Some(Kind::Instruction) => Some(Name::local(self.word()?)),
            Some(Kind::Document) => {
                return Err(outside("XPST0003", "tests inside document-node()", at));
            }
            _ => None,
        };
        if self.sees(",") {
            return Err(outside("XPST0003", "type names in kind tests", self.at));
        }
        let (uri, local) = name.map(|name| (name.uri, name.local)).unzip();
        self.expect(")").map(|()| KindTest { kind, uri, local })
    }
}
