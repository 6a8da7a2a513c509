//! Expressions, from the comma down to the simple map.

use kakera_xpath::Comparison::{self, *};

use super::{Parser, outside};
use crate::{
    ast::{Expr, Op, SetOperator, Style},
    error::Result,
    value::Operator,
};

/// Longer symbols come before their own starts.
const COMPARISONS: [(&str, Style, Comparison); 15] = [
    ("<<", Style::Node, Less),
    (">>", Style::Node, Greater),
    ("is", Style::Node, Equal),
    ("!=", Style::General, NotEqual),
    ("<=", Style::General, LessOrEqual),
    (">=", Style::General, GreaterOrEqual),
    ("=", Style::General, Equal),
    ("<", Style::General, Less),
    (">", Style::General, Greater),
    ("eq", Style::Value, Equal),
    ("ne", Style::Value, NotEqual),
    ("lt", Style::Value, Less),
    ("le", Style::Value, LessOrEqual),
    ("gt", Style::Value, Greater),
    ("ge", Style::Value, GreaterOrEqual),
];

/// Operators that group to the left, loosest first.
const LEVELS: [&[(&str, Op)]; 4] = [
    &[("+", Op::Arithmetic(Operator::Add)), ("-", Op::Arithmetic(Operator::Subtract))],
    &[
        ("*", Op::Arithmetic(Operator::Multiply)),
        ("div", Op::Arithmetic(Operator::Divide)),
        ("idiv", Op::Arithmetic(Operator::IntegerDivide)),
        ("mod", Op::Arithmetic(Operator::Modulo)),
    ],
    &[("|", Op::Set(SetOperator::Union)), ("union", Op::Set(SetOperator::Union))],
    &[("intersect", Op::Set(SetOperator::Intersect)), ("except", Op::Set(SetOperator::Except))],
];

const REFUSED: [(&str, &str); 13] = [
    ("for tumbling", "window clauses"),
    ("for sliding", "window clauses"),
    ("try {", "try and catch"),
    ("validate {", "validate expressions"),
    ("validate lax", "validate expressions"),
    ("validate strict", "validate expressions"),
    ("insert node", "updates"),
    ("insert nodes", "updates"),
    ("delete node", "updates"),
    ("delete nodes", "updates"),
    ("replace value of", "updates"),
    ("replace node", "updates"),
    ("copy $", "updates"),
];

impl Parser<'_> {
    pub(super) fn expr(&mut self) -> Result<Expr> {
        self.several(",", Self::single, |all, at| Op::Sequence.of(all, at))
    }

    /// `{ ... }`, which may be empty.
    pub(super) fn enclosed(&mut self) -> Result<Expr> {
        self.expect("{")?;
        self.expr_until("}")
    }

    pub(super) fn expr_until(&mut self, end: &str) -> Result<Expr> {
        let inner = if self.sees(end) { Expr::empty(self.at) } else { self.expr()? };
        self.expect(end).map(|()| inner)
    }

    /// What commas separate, up to and with `end`.
    pub(super) fn list<T>(
        &mut self,
        end: &str,
        mut read: impl FnMut(&mut Self) -> Result<T>,
    ) -> Result<Vec<T>> {
        let mut all = Vec::new();
        while if all.is_empty() { !self.sees(end) } else { self.eat(",") } {
            all.push(read(self)?);
        }
        self.expect(end).map(|()| all)
    }

    /// An expression with no comma at its top.
    pub(super) fn single(&mut self) -> Result<Expr> {
        self.nested(|parser| {
            parser.deepen()?;
            let (at, outer) = (parser.skip(), parser.variables.len());
            let refused = REFUSED.iter().chain(&[("rename node", "updates")]);
            if let Some((_, what)) = refused.into_iter().find(|(words, _)| parser.sees(words)) {
                return Err(outside("XPST0003", what, at));
            }
            let expr = match parser.binding_expr(at)? {
                Some(expr) => expr,
                None => parser.several("or", Self::and, |all, at| Op::Or.of(all, at))?,
            };
            parser.variables.truncate(outer);
            Ok(expr)
        })
    }

    fn several(
        &mut self,
        separator: &str,
        read: fn(&mut Self) -> Result<Expr>,
        join: fn(Vec<Expr>, usize) -> Expr,
    ) -> Result<Expr> {
        let (at, first) = (self.skip(), read(self)?);
        if !self.sees(separator) {
            return Ok(first);
        }
        let mut all = vec![first];
        while self.eat(separator) {
            all.push(read(self)?);
        }
        Ok(join(all, at))
    }

    fn and(&mut self) -> Result<Expr> {
        self.several("and", Self::comparison, |all, at| Op::And.of(all, at))
    }

    fn comparison(&mut self) -> Result<Expr> {
        let (left, at) = (self.concatenation()?, self.skip());
        match COMPARISONS.iter().find(|(token, ..)| self.eat(token)) {
            Some(&(_, style, how)) => {
                Ok(Op::Compare(style, how).of([left, self.concatenation()?], at))
            }
            None if self.sees("contains text") => Err(outside("XPST0003", "full-text search", at)),
            None => Ok(left),
        }
    }

    fn concatenation(&mut self) -> Result<Expr> {
        self.several("||", Self::range, |all, at| Expr::call("concat", all, at))
    }

    fn range(&mut self) -> Result<Expr> {
        let (first, at) = (self.binary(0)?, self.skip());
        Ok(if self.eat("to") { Op::Range.of([first, self.binary(0)?], at) } else { first })
    }

    fn binary(&mut self, level: usize) -> Result<Expr> {
        let Some(operators) = LEVELS.get(level) else { return self.typed() };
        self.nested(|parser| {
            let mut left = parser.binary(level + 1)?;
            while let (at, false) = (parser.skip(), parser.sees("||"))
                && let Some((_, op)) = operators.iter().find(|(token, _)| parser.eat(token))
            {
                parser.deepen()?;
                left = op.clone().of([left, parser.binary(level + 1)?], at);
            }
            Ok(left)
        })
    }

    fn typed(&mut self) -> Result<Expr> {
        let (mut expr, at) = (self.unary()?, self.skip());
        while self.eat("=>") {
            self.deepen()?;
            expr = self.call(Some(expr))?;
        }
        for (words, only_asks) in [("cast as", false), ("castable as", true)] {
            if self.eat(words) {
                let (to, optional) = (self.atomic_type()?, self.eat("?"));
                expr = self.cast(to, optional, only_asks, at)?.of([expr], at);
            }
        }
        if self.eat("treat as") {
            expr = Op::Check(self.sequence_type()?, "XPDY0050").of([expr], at);
        }
        if self.eat("instance of") {
            expr = Op::InstanceOf(self.sequence_type()?).of([expr], at);
        }
        Ok(expr)
    }

    fn unary(&mut self) -> Result<Expr> {
        let (at, mut negates) = (self.skip(), None);
        while let Some(sign) = ["+", "-"].iter().position(|sign| self.eat(sign)) {
            negates = Some(negates.unwrap_or(false) ^ (sign == 1));
        }
        let mut expr = self.path()?;
        while !self.sees("!=") && self.eat("!") {
            self.deepen()?;
            let (at, slot) = (self.at - 1, self.slot());
            expr = Op::Map(slot).of([expr, self.with_focus(slot, Self::path)?], at);
        }
        Ok(match negates {
            Some(negates) => Op::Sign { negates }.of([expr], at),
            None => expr,
        })
    }
}
