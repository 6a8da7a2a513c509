//! Expressions, from the comma down to the simple map.

use kakera_model::{Arithmetic::*, Comparison::*, Result, is_space};

use super::Parser;
use crate::ast::{Expr, Kind, Operator};

/// How tightly an operator binds, loosest first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Level {
    Or,
    And,
    Comparison,
    Concatenation,
    Range,
    Sum,
    Product,
    Union,
    Intersection,
    Operand,
}

#[derive(Clone, Copy)]
enum Infix {
    /// Takes any number of operands at one level of the tree.
    List(fn(Vec<Expr>) -> Kind),
    Binary(Operator),
}

const fn binary(token: &str, level: Level, operator: Operator) -> (&str, Level, Infix) {
    (token, level, Infix::Binary(operator))
}

/// Longer symbols come before their own starts.
const INFIXES: [(&str, Level, Infix); 29] = [
    ("or", Level::Or, Infix::List(Kind::Or)),
    ("and", Level::And, Infix::List(Kind::And)),
    ("||", Level::Concatenation, Infix::List(Kind::Concatenate)),
    binary("<<", Level::Comparison, Operator::Node(Less)),
    binary(">>", Level::Comparison, Operator::Node(Greater)),
    binary("is", Level::Comparison, Operator::Node(Equal)),
    binary("!=", Level::Comparison, Operator::General(NotEqual)),
    binary("<=", Level::Comparison, Operator::General(LessOrEqual)),
    binary(">=", Level::Comparison, Operator::General(GreaterOrEqual)),
    binary("=", Level::Comparison, Operator::General(Equal)),
    binary("<", Level::Comparison, Operator::General(Less)),
    binary(">", Level::Comparison, Operator::General(Greater)),
    binary("eq", Level::Comparison, Operator::Value(Equal)),
    binary("ne", Level::Comparison, Operator::Value(NotEqual)),
    binary("lt", Level::Comparison, Operator::Value(Less)),
    binary("le", Level::Comparison, Operator::Value(LessOrEqual)),
    binary("gt", Level::Comparison, Operator::Value(Greater)),
    binary("ge", Level::Comparison, Operator::Value(GreaterOrEqual)),
    binary("to", Level::Range, Operator::Range),
    binary("+", Level::Sum, Operator::Arithmetic(Add)),
    binary("-", Level::Sum, Operator::Arithmetic(Subtract)),
    binary("*", Level::Product, Operator::Arithmetic(Multiply)),
    binary("div", Level::Product, Operator::Arithmetic(Divide)),
    binary("idiv", Level::Product, Operator::Arithmetic(IntegerDivide)),
    binary("mod", Level::Product, Operator::Arithmetic(Modulo)),
    binary("|", Level::Union, Operator::Union),
    binary("union", Level::Union, Operator::Union),
    binary("intersect", Level::Intersection, Operator::Intersect),
    binary("except", Level::Intersection, Operator::Except),
];

impl Level {
    fn tighter(self) -> Self {
        match self {
            Self::Or => Self::And,
            Self::And => Self::Comparison,
            Self::Comparison => Self::Concatenation,
            Self::Concatenation => Self::Range,
            Self::Range => Self::Sum,
            Self::Sum => Self::Product,
            Self::Product => Self::Union,
            Self::Union => Self::Intersection,
            Self::Intersection | Self::Operand => Self::Operand,
        }
    }
}

impl Parser<'_> {
    pub(super) fn expr(&mut self) -> Result<Expr> {
        let at = self.skip();
        let mut all = self.separated(",", Self::single)?;
        Ok(if all.len() == 1 { all.swap_remove(0) } else { Kind::Sequence(all).at(at) })
    }

    /// `{ ... }`, which may be empty.
    pub(super) fn enclosed(&mut self) -> Result<Expr> {
        self.expect("{")?;
        self.expr_until("}")
    }

    /// An expression or none, and then `end`.
    pub(super) fn expr_until(&mut self, end: &str) -> Result<Expr> {
        let inner = if self.sees(end) { Expr::empty(self.place()) } else { self.expr()? };
        self.expect(end).map(|()| inner)
    }

    /// An expression with no comma at its top.
    pub(super) fn single(&mut self) -> Result<Expr> {
        self.nested(|parser| match parser.keyword_reader() {
            Some(read) => {
                let at = parser.skip();
                Ok(read(parser)?.at(at))
            }
            None => parser.operation(Level::Or),
        })
    }

    /// Operands, joined by the operators of this level and tighter ones.
    fn operation(&mut self, loosest: Level) -> Result<Expr> {
        self.chain(|parser| {
            let mut left = parser.typed()?;
            let mut last = None;
            while let Some((token, level, infix)) = parser.next_infix().filter(|it| it.1 >= loosest)
            {
                let at = parser.place();
                if last == Some(level) && matches!(level, Level::Comparison | Level::Range) {
                    let cause = format!("`{token}` cannot follow its like without parentheses");
                    return Err(parser.invalid(cause, at));
                }
                last = Some(level);
                left = parser.infix(left, token, level, infix)?;
            }
            if parser.sees("contains text") {
                return Err(parser.no_full_text(parser.place()));
            }
            Ok(left)
        })
    }

    fn next_infix(&mut self) -> Option<(&'static str, Level, Infix)> {
        self.skip();
        if self.rest().starts_with([',', ')', ']', '}']) {
            return None;
        }
        INFIXES.into_iter().find(|(token, ..)| self.sees(token))
    }

    fn infix(&mut self, left: Expr, token: &str, level: Level, infix: Infix) -> Result<Expr> {
        let at = self.place();
        self.eat(token);
        let operand = |parser: &mut Self| parser.operation(level.tighter());
        match infix {
            Infix::List(join) => {
                let start = left.at;
                let mut all = self.separated(token, operand)?;
                all.insert(0, left);
                Ok(join(all).at(start))
            }
            Infix::Binary(operator) => {
                let right = operand(self)?;
                // The other levels cannot repeat, so they add little to the depth.
                if level >= Level::Sum {
                    self.sink()?;
                }
                Ok(Expr::binary(operator, left, right, at))
            }
        }
    }

    /// An operand with what may follow it: arrows, casts and tests of its type.
    fn typed(&mut self) -> Result<Expr> {
        let operand = self.unary()?;
        self.suffixes(operand)
    }

    fn suffixes(&mut self, mut expr: Expr) -> Result<Expr> {
        loop {
            let at = self.skip();
            expr = if self.eat("=>") {
                self.arrow(expr)?
            } else if self.eat("transform with") {
                Kind::TransformWith(expr.into(), self.enclosed()?.into()).at(at)
            } else {
                break;
            };
            self.sink()?;
        }
        let at = self.place();
        if self.eat("cast as") {
            expr = Kind::Cast(expr.into(), self.single_type()?).at(at);
        }
        if self.eat("castable as") {
            expr = Kind::Castable(expr.into(), self.single_type()?).at(at);
        }
        if self.eat("treat as") {
            expr = Kind::Treat(expr.into(), self.sequence_type()?.into()).at(at);
        }
        if self.eat("instance of") {
            expr = Kind::InstanceOf(expr.into(), self.sequence_type()?.into()).at(at);
        }
        Ok(expr)
    }

    fn arrow(&mut self, first: Expr) -> Result<Expr> {
        let at = self.skip();
        let arguments = |parser: &mut Self| -> Result<Vec<_>> {
            Ok([Some(first)].into_iter().chain(parser.arguments()?).collect())
        };
        if self.rest().starts_with(['$', '(']) {
            let function = self.primary()?;
            return Ok(Kind::DynamicCall(function.into(), arguments(self)?).at(at));
        }
        let name = self.name()?;
        let arguments = arguments(self)?;
        Ok(self.call(name, arguments))
    }

    fn unary(&mut self) -> Result<Expr> {
        let at = self.skip();
        let mut is_negative = None;
        while let Some(sign) = ["+", "-"].into_iter().find(|sign| self.eat(sign)) {
            is_negative = Some(is_negative.unwrap_or(false) ^ (sign == "-"));
        }
        let operand = if self.sees("(#") { self.extension()? } else { self.simple_map()? };
        Ok(match is_negative {
            Some(is_negative) => Kind::Signed { is_negative, operand: operand.into() }.at(at),
            None => operand,
        })
    }

    fn simple_map(&mut self) -> Result<Expr> {
        self.refuse_validation()?;
        self.chain(|parser| {
            let mut expr = parser.path()?;
            while !parser.sees("!=") && parser.eat("!") {
                let at = parser.place() - 1;
                expr = Expr::binary(Operator::Map, expr, parser.path()?, at);
                parser.sink()?;
            }
            Ok(expr)
        })
    }

    fn refuse_validation(&mut self) -> Result<()> {
        let at = self.skip();
        let starts = ["validate {", "validate lax {", "validate strict {", "validate type"];
        if starts.iter().any(|tokens| self.sees(tokens)) {
            let cause = "Kakera's XQuery is not schema-aware, so it cannot validate";
            return Err(self.error("XQST0075", cause, at));
        }
        Ok(())
    }

    fn extension(&mut self) -> Result<Expr> {
        let at = self.place();
        let mut names = Vec::new();
        while self.eat("(#") {
            self.skip_space();
            names.push(self.close_name()?);
            if !self.rest().starts_with(is_space) && !self.rest().starts_with("#)") {
                return Err(self.expected("a space or `#)`"));
            }
            self.until("#)")?;
        }
        let inner = if self.eat("{ }") { None } else { Some(self.enclosed()?.into()) };
        Ok(Kind::Extension(names, inner).at(at))
    }
}
