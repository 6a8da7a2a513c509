//! Paths, steps, and what follows a primary expression.

use kakera_model::{Atomic, Axis, NodeKind, Result};

use super::{Parser, cursor::leading_word};
use crate::ast::{Expr, Kind, KindTest, Name, NameTest, NodeTest, Operator};

const AXES: [(&str, Axis); 12] = [
    ("child", Axis::Child),
    ("descendant", Axis::Descendant),
    ("attribute", Axis::Attribute),
    ("self", Axis::SelfNode),
    ("descendant-or-self", Axis::DescendantOrSelf),
    ("following-sibling", Axis::FollowingSibling),
    ("following", Axis::Following),
    ("parent", Axis::Parent),
    ("ancestor", Axis::Ancestor),
    ("preceding-sibling", Axis::PrecedingSibling),
    ("preceding", Axis::Preceding),
    ("ancestor-or-self", Axis::AncestorOrSelf),
];

impl Parser<'_> {
    pub(super) fn path(&mut self) -> Result<Expr> {
        self.chain(|parser| {
            let at = parser.skip();
            let mut path = if parser.sees("/") { Kind::Root.at(at) } else { parser.step()? };
            if parser.place() == at && parser.looking(Self::takes_lone_slash) {
                return parser.expect("/").map(|()| path);
            }
            while let (at, true) = (parser.skip(), parser.eat("/")) {
                if parser.take("/") {
                    let below = Expr::any_node(Axis::DescendantOrSelf, at);
                    path = Expr::binary(Operator::Path, path, below, at);
                }
                path = Expr::binary(Operator::Path, path, parser.step()?, at);
                parser.sink()?;
            }
            Ok(path)
        })
    }

    /// A slash is the root alone only if nothing follows that could start a step.
    fn takes_lone_slash(&mut self) -> bool {
        if !self.eat("/") || self.rest().starts_with('/') {
            return false;
        }
        self.skip();
        let rest = self.rest();
        let starts = |letter: char| "*@.$([?%`\"'".contains(letter) || letter.is_ascii_digit();
        let is_tag = rest.strip_prefix('<').is_some_and(|rest| !rest.starts_with(['<', '=']));
        !(rest.starts_with(starts) || is_tag || !leading_word(rest).is_empty())
    }

    fn step(&mut self) -> Result<Expr> {
        self.chain(
            |parser| if parser.sees_axis_step() { parser.axis_step() } else { parser.postfix() },
        )
    }

    fn sees_axis_step(&mut self) -> bool {
        if self.next_word().is_empty() {
            return self.rest().starts_with(['@', '*']) || self.rest().starts_with("..");
        }
        let is_test = |parser: &mut Self| match parser.name_test() {
            Ok(NameTest::Exact(_)) => !parser.sees("(") && !parser.sees("#"),
            other => other.is_ok(),
        };
        self.sees_kind_test() || !self.sees_braced_keyword() && self.looking(is_test)
    }

    fn axis_step(&mut self) -> Result<Expr> {
        let at = self.skip();
        let (axis, test) = if self.eat("..") {
            (Axis::Parent, NodeTest::Kind(KindTest::Any))
        } else {
            let axis = self.axis()?;
            let test = match self.sees_kind_test() {
                true => NodeTest::Kind(self.kind_test()?),
                false => NodeTest::Name(self.name_test()?),
            };
            (axis.map_or_else(|| self.default_axis(&test, at), Ok)?, test)
        };
        let mut predicates = Vec::new();
        while self.eat("[") {
            predicates.push(self.expr()?);
            self.expect("]")?;
            self.sink()?;
        }
        Ok(Kind::Step(axis, test.into(), predicates).at(at))
    }

    /// The axis, if one is written.
    fn axis(&mut self) -> Result<Option<Axis>> {
        let at = self.place();
        if self.eat("@") {
            return Ok(Some(Axis::Attribute));
        } else if !self.looking(|parser| parser.word().is_ok() && parser.eat("::")) {
            return Ok(None);
        }
        let word = self.word()?;
        self.expect("::")?;
        match AXES.iter().find(|(name, _)| *name == word) {
            Some((_, axis)) => Ok(Some(*axis)),
            None if word == "namespace" => Err(self.invalid(NO_NAMESPACE_AXIS, at)),
            None => Err(self.invalid(format!("there is no axis {word}"), at)),
        }
    }

    fn default_axis(&self, test: &NodeTest, at: u32) -> Result<Axis> {
        match test {
            NodeTest::Kind(KindTest::Named(test)) if test.kind == NodeKind::Attribute => {
                Ok(Axis::Attribute)
            }
            NodeTest::Kind(KindTest::Plain(NodeKind::Namespace)) => {
                Err(self.error("XQST0134", NO_NAMESPACE_AXIS, at))
            }
            _ => Ok(Axis::Child),
        }
    }

    pub(super) fn name_test(&mut self) -> Result<NameTest> {
        let at = self.skip();
        if self.take("*") {
            let local = leading_word(self.rest().strip_prefix(':').unwrap_or_default());
            if local.is_empty() {
                return Ok(NameTest::Any);
            }
            self.at += 1 + local.len();
            return Ok(NameTest::WithLocal(local.into()));
        }
        if let Some(uri) = self.braced_uri()? {
            let name = Name { uri: Some(uri), at, ..Name::default() };
            return Ok(match self.take("*") {
                true => NameTest::InNamespace(name),
                false => NameTest::Exact(Name { local: self.word()?.into(), ..name }),
            });
        }
        let name = self.lexical_name()?;
        Ok(match name.is_bare() && self.take(":*") {
            true => NameTest::InNamespace(Name { prefix: name.local, at, ..Name::default() }),
            false => NameTest::Exact(name),
        })
    }

    fn postfix(&mut self) -> Result<Expr> {
        let mut expr = self.primary()?;
        loop {
            let at = self.skip();
            expr = if self.eat("[") {
                let start = expr.at;
                let predicate = self.expr()?;
                self.expect("]")?;
                Kind::Filter(expr.into(), predicate.into()).at(start)
            } else if self.sees("(") {
                Kind::DynamicCall(expr.into(), self.arguments()?).at(at)
            } else if self.eat("?") {
                self.lookup(expr, at)?
            } else {
                return Ok(expr);
            };
            self.sink()?;
        }
    }

    /// What follows the `?` of a look-up.
    pub(super) fn lookup(&mut self, input: Expr, at: u32) -> Result<Expr> {
        let key_at = self.skip();
        let key = if self.eat("*") {
            None
        } else if self.eat("(") {
            Some(self.expr_until(")")?)
        } else if self.sees_number() {
            match self.number()? {
                key @ Atomic::Integer(..) => Some(Kind::Literal(key).at(key_at)),
                _ => return Err(self.invalid("a number after `?` must be an integer", key_at)),
            }
        } else if self.next_word().is_empty() {
            return Err(self.expected("a name, an integer, `*` or `(` after `?`"));
        } else {
            Some(Expr::string(self.word()?, key_at))
        };
        Ok(Kind::Lookup(input.into(), key.map(Box::new)).at(at))
    }
}

const NO_NAMESPACE_AXIS: &str = "XQuery has no namespace axis; use in-scope-prefixes()";
