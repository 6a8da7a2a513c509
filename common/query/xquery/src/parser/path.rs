//! Paths, steps and predicates.

use std::sync::Arc;

use kakera_guide::Kind;
use kakera_xpath::{Axis, Comparison, NodeTest};

use super::{Focus, Parser, cursor::leading_word, outside};
use crate::{
    ast::{Expr, Op, Slot, Style},
    error::{Result, error},
    name::Name,
    value::{ItemType, KindTest, SequenceType},
};

impl Parser<'_> {
    pub(super) fn path(&mut self) -> Result<Expr> {
        self.nested(|parser| {
            let at = parser.skip();
            let context = parser.focus(0, at);
            let mut path = match (parser.sees("/"), parser.focus) {
                (false, _) if parser.sees_step() => parser.step(context)?,
                (false, _) => parser.postfix()?,
                (_, Focus::Item(_)) => Op::Root.of([context], at),
                _ => context,
            };
            let is_alone = |parser: &mut Self| {
                parser.eat("/") && !parser.rest().starts_with('/') && !parser.sees_operand()
            };
            if parser.at == at && parser.looking(is_alone) {
                return parser.expect("/").map(|()| path);
            }
            while let (at, true) = (parser.skip(), parser.eat("/")) {
                parser.deepen()?;
                if parser.take("/") {
                    let step = Op::Step(Axis::DescendantOrSelf, NodeTest::Node, parser.slot());
                    path = step.of([path], at);
                }
                path = if parser.sees_step() {
                    parser.step(path)?
                } else {
                    let slot = parser.slot();
                    Op::Path(slot).of([path, parser.with_focus(slot, Self::postfix)?], at)
                };
            }
            Ok(path)
        })
    }

    fn sees_operand(&mut self) -> bool {
        self.skip();
        let starts = |letter: char| "*@.$(\"'".contains(letter) || letter.is_ascii_digit();
        let name = self.rest().strip_prefix('<').unwrap_or(self.rest());
        self.rest().starts_with(starts) || !leading_word(name).is_empty()
    }

    fn sees_step(&mut self) -> bool {
        if ["@", "..", "*"].iter().any(|token| self.sees(token)) || self.sees_kind_test() {
            return true;
        }
        let is_test = |parser: &mut Self| {
            matches!(parser.braced_uri(), Ok(Some(_))) && parser.take("*")
                || parser.skip_name() && !["(", "#"].iter().any(|token| parser.sees(token))
        };
        !self.sees_braced_keyword() && self.looking(is_test)
    }

    fn step(&mut self, context: Expr) -> Result<Expr> {
        let (at, slot) = (self.skip(), self.slot());
        if self.eat("..") {
            let args = [vec![context], self.predicates(slot)?].concat();
            return Ok(Op::Step(Axis::Parent, NodeTest::Node, slot).of(args, at));
        }
        let axis = if self.eat("@") {
            Axis::Attribute
        } else if self.looking(|parser| parser.word().is_ok() && parser.eat("::")) {
            let word = self.word()?;
            self.expect("::")?;
            let unknown = || error("XPST0003", format!("there is no axis {word}")).at(at);
            Axis::ALL.into_iter().find(|axis| axis.name() == word).ok_or_else(unknown)?
        } else if self.sees("attribute (") {
            Axis::Attribute
        } else {
            Axis::Child
        };
        if axis == Axis::Namespace {
            return Err(outside("XQST0134", "namespace axis", at));
        }
        let principal = if axis == Axis::Attribute { Kind::Attribute } else { Kind::Element };
        let test =
            if self.sees_kind_test() { self.kind_test()? } else { self.name_test(principal)? };
        let (test, condition) = as_xpath(test, principal, Expr::variable(slot, at));
        let args: Vec<_> =
            [context].into_iter().chain(condition).chain(self.predicates(slot)?).collect();
        Ok(Op::Step(axis, test, slot).of(args, at))
    }

    fn name_test(&mut self, kind: Kind) -> Result<KindTest> {
        let at = self.skip();
        let (uri, local) = if self.take("*:") {
            (None, Some(self.word()?.to_owned()))
        } else if self.take("*") {
            (None, None)
        } else if let Some(uri) = self.braced_uri()? {
            (Some(uri), if self.take("*") { None } else { Some(self.word()?.to_owned()) })
        } else if self.looking(|parser| parser.word().is_ok() && parser.take(":*")) {
            let name = Name { prefix: self.word()?.to_owned(), ..Name::default() };
            self.take(":*");
            (Some(self.resolve(name, true, at)?.uri), None)
        } else {
            let Name { uri, local, .. } = self.name(kind == Kind::Element)?;
            (Some(uri), Some(local))
        };
        Ok(KindTest { kind: Some(kind), uri, local })
    }

    fn predicates(&mut self, slot: Slot) -> Result<Vec<Expr>> {
        self.nested(|parser| {
            let mut all = Vec::new();
            while parser.eat("[") {
                parser.deepen()?;
                all.push(parser.with_focus(slot, Self::expr)?);
                parser.expect("]")?;
            }
            Ok(all)
        })
    }

    fn postfix(&mut self) -> Result<Expr> {
        let (at, mut expr) = (self.skip(), self.primary()?);
        if self.sees("[") {
            let slot = self.slot();
            let args: Vec<_> = [expr].into_iter().chain(self.predicates(slot)?).collect();
            expr = Op::Predicates(slot).of(args, at);
        }
        if self.sees("(") {
            return Err(outside("XPST0003", "dynamic function calls", self.at));
        } else if self.sees("?") {
            return Err(outside("XPST0003", "look-ups in maps and arrays", self.at));
        }
        Ok(expr)
    }
}

/// The nearest test that XPath 1.0 has, and a predicate for the rest.
fn as_xpath(test: KindTest, principal: Kind, item: Expr) -> (NodeTest, Option<Expr>) {
    let at = item.at;
    let exact = match (test.kind, test.uri.clone(), test.local.clone()) {
        (None, ..) => NodeTest::Node,
        (Some(Kind::Text), ..) => NodeTest::Text,
        (Some(Kind::Comment), ..) => NodeTest::Comment,
        (Some(Kind::Instruction), _, target) => NodeTest::Instruction(target),
        (Some(kind), ..) if kind != principal => {
            let (item_type, text) = (ItemType::Node(test), String::new());
            let wanted = Arc::new(SequenceType { item: item_type, lengths: 1..=1, text });
            return (NodeTest::Node, Some(Op::InstanceOf(wanted).of([item], at)));
        }
        (_, None, None) => NodeTest::AnyName,
        (_, Some(uri), None) => NodeTest::AnyInNamespace(uri),
        (_, Some(uri), Some(local)) => NodeTest::Name { uri, local },
        (_, None, Some(local)) => {
            let sides = [Expr::call("local-name", [item], at), Expr::literal(local, at)];
            let is_named = Op::Compare(Style::General, Comparison::Equal).of(sides, at);
            return (NodeTest::AnyName, Some(is_named));
        }
    };
    (exact, None)
}
