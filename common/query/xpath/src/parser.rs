//! The expression grammar, by recursive descent. Location paths are in `path`.

mod call;
mod path;

use kakera_values::parse_number;

use crate::{
    Arithmetic, Bindings, Comparison, Error, ErrorKind, Expr, Function, Limits, Type, Value,
    advice,
    error::shortened,
    lexer::{Kind, Token},
};

/// Parses XPath 1.0. The tree is at most `limits.nesting` deep, so callers may recurse on it.
pub fn parse(text: &str, bindings: &Bindings, limits: &Limits) -> Result<Expr, Error> {
    let mut parser = Parser {
        query: text,
        bindings,
        limits,
        previous: Token { kind: Kind::End, text: "", offset: 0 },
        token: Token::read(text, 0),
        open: 0,
        substituted: 0,
        patterns: 0,
    };
    if text.len() > limits.length {
        let cause = format!(
            "the query is longer than the limit of {} bytes (--max-query-length)",
            limits.length
        );
        return Err(parser.past_limit(text.floor_char_boundary(limits.length), &cause));
    }
    if parser.token.kind == Kind::End {
        return Err(parser.invalid(0, "the query is empty"));
    }
    let tree = parser.expression()?;
    parser.close(Kind::End, "an operator or the end of the query")?;
    Ok(tree.expr)
}

/// The names of the query's variables. Fails if it could not be parsed, whatever values they had.
pub fn parameters(text: &str, bindings: &Bindings, limits: &Limits) -> Result<Vec<String>, Error> {
    let next = |token: &Token<'_>| Some(Token::read(text, token.offset + token.text.len()));
    let tokens = std::iter::successors(Some(Token::read(text, 0)), next);
    let tokens = tokens.take_while(|token| !token.text.is_empty());
    let names = tokens.filter(|token| token.kind == Kind::Variable).map(|token| &token.text[1..]);
    // This is sound as a pattern, as its flags and as a replacement.
    let any = || Value::String("s".to_owned());
    let value = |name| bindings.variables.get(name).cloned().unwrap_or_else(any);
    let names = std::collections::BTreeSet::from_iter(names);
    let variables = names.into_iter().map(|name| (name.to_owned(), value(name))).collect();
    let bindings = Bindings { variables, ..bindings.clone() };
    parse(text, &bindings, limits).map(|_| bindings.variables.into_keys().collect())
}

/// Each use of a variable or a prefix copies its value. Together the copies may be this many
/// times the longest query.
const SUBSTITUTION_RATIO: usize = 16;

struct Parser<'a> {
    query: &'a str,
    bindings: &'a Bindings,
    limits: &'a Limits,
    previous: Token<'a>,
    token: Token<'a>,
    /// Expressions begun and not finished, which bounds the parser's own recursion.
    open: usize,
    /// Bytes copied from the bindings.
    substituted: usize,
    /// Regular expressions compiled.
    patterns: usize,
}

struct Tree {
    expr: Expr,
    /// 1 for a leaf.
    depth: usize,
    offset: usize,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Operator {
    Or,
    And,
    Compare(Comparison),
    Arithmetic(Arithmetic),
}

impl Operator {
    /// Higher binds tighter.
    pub fn precedence(self) -> u8 {
        match self {
            Self::Or => 1,
            Self::And => 2,
            Self::Compare(comparison) if comparison.is_equality() => 3,
            Self::Compare(_) => 4,
            Self::Arithmetic(Arithmetic::Add | Arithmetic::Subtract) => 5,
            Self::Arithmetic(_) => 6,
        }
    }
}

impl<'a> Parser<'a> {
    fn expression(&mut self) -> Result<Tree, Error> {
        self.binary(0)
    }

    /// Operands joined by operators that bind tighter than `floor`.
    fn binary(&mut self, floor: u8) -> Result<Tree, Error> {
        self.open += 1;
        self.check_depth(self.open, self.token.offset)?;
        let mut left = self.unary()?;
        while let Some(operator) = self.operator().filter(|next| next.precedence() > floor) {
            let offset = self.advance().offset;
            let right = self.binary(operator.precedence())?;
            left = join(operator, left, right);
            self.check_depth(left.depth, offset)?;
        }
        self.open -= 1;
        Ok(left)
    }

    fn operator(&self) -> Option<Operator> {
        Some(match (self.token.kind, self.token.text) {
            (Kind::Name, "or") => Operator::Or,
            (Kind::Name, "and") => Operator::And,
            (Kind::Compare(comparison), _) => Operator::Compare(comparison),
            (Kind::Plus, _) => Operator::Arithmetic(Arithmetic::Add),
            (Kind::Minus, _) => Operator::Arithmetic(Arithmetic::Subtract),
            (Kind::Star, _) => Operator::Arithmetic(Arithmetic::Multiply),
            (Kind::Name, "div") => Operator::Arithmetic(Arithmetic::Divide),
            (Kind::Name, "mod") => Operator::Arithmetic(Arithmetic::Modulo),
            _ => return None,
        })
    }

    fn unary(&mut self) -> Result<Tree, Error> {
        let offset = self.token.offset;
        let mut signs = 0;
        while self.take(Kind::Minus) {
            signs += 1;
        }
        let mut tree = self.path()?;
        if self.token.kind == Kind::Bar {
            tree = self.union(tree)?;
        }
        for _ in 0..signs {
            tree = self.above(tree.depth, Expr::Negate(Box::new(tree.expr)), offset)?;
        }
        Ok(tree)
    }

    fn union(&mut self, first: Tree) -> Result<Tree, Error> {
        self.require_nodes(&first, "`|`")?;
        let (mut operands, mut depth) = (vec![first.expr], first.depth);
        while self.take(Kind::Bar) {
            let operand = self.path()?;
            self.require_nodes(&operand, "`|`")?;
            depth = depth.max(operand.depth);
            operands.push(operand.expr);
        }
        self.above(depth, Expr::Union(operands), first.offset)
    }

    fn primary(&mut self) -> Result<Tree, Error> {
        match self.token.kind {
            Kind::Name => self.call(),
            Kind::OpenParenthesis => self.parenthesised(),
            _ => self.constant(),
        }
    }

    fn parenthesised(&mut self) -> Result<Tree, Error> {
        let offset = self.advance().offset;
        if self.token.kind == Kind::CloseParenthesis {
            return Err(self.invalid(offset, &advice::later("the empty sequence")));
        }
        let inside = self.expression()?;
        self.close(Kind::CloseParenthesis, "an operator or `)`")?;
        Ok(Tree { offset, ..inside })
    }

    fn constant(&mut self) -> Result<Tree, Error> {
        let Token { kind, text, offset } = self.token;
        let expr = match kind {
            Kind::Number => Expr::Number(parse_number(text.as_bytes())),
            Kind::Literal => Expr::Literal(unquoted(text)),
            Kind::Variable => self.variable(&text[1..], offset)?,
            _ => return Err(self.unexpected("an expression")),
        };
        self.advance();
        Ok(Tree { expr, depth: 1, offset })
    }

    fn variable(&mut self, name: &str, offset: usize) -> Result<Expr, Error> {
        Ok(match self.bindings.variables.get(name) {
            Some(Value::String(text)) => Expr::Literal(self.substitute(text, offset)?),
            Some(&Value::Number(number)) => Expr::Number(number),
            Some(Value::Boolean(true)) => Expr::Call(Function::True, Vec::new()),
            Some(Value::Boolean(false)) => Expr::Call(Function::False, Vec::new()),
            None => {
                let name = shortened(name);
                let cause = format!("${name} has no value; give it one with --var {name}=VALUE");
                return Err(self.invalid(offset, &cause));
            }
        })
    }

    fn substitute(&mut self, value: &str, offset: usize) -> Result<String, Error> {
        self.substituted += value.len();
        let most = self.limits.length.saturating_mul(SUBSTITUTION_RATIO);
        if self.substituted > most {
            let cause = format!(
                "with its variables and namespaces written out, the query passes the limit of \
                 {most} bytes ({SUBSTITUTION_RATIO} times --max-query-length)"
            );
            return Err(self.past_limit(offset, &cause));
        }
        Ok(value.to_owned())
    }

    fn advance(&mut self) -> Token<'a> {
        self.previous = self.token;
        self.token = Token::read(self.query, self.token.end());
        self.previous
    }

    /// The kind of the token after the current one.
    fn peek(&self) -> Kind {
        Token::read(self.query, self.token.end()).kind
    }

    fn take(&mut self, kind: Kind) -> bool {
        let found = self.token.kind == kind;
        if found {
            self.advance();
        }
        found
    }

    /// Takes the token that ends an expression.
    fn close(&mut self, kind: Kind, expected: &str) -> Result<(), Error> {
        if self.take(kind) {
            Ok(())
        } else if self.token.kind == Kind::Comma {
            let cause = advice::later("a sequence") + "; join node-sets with `|`";
            Err(self.invalid(self.token.offset, &cause))
        } else {
            Err(self.unexpected(expected))
        }
    }

    /// The tree of `expr`, whose deepest operand has this depth.
    fn above(&self, depth: usize, expr: Expr, offset: usize) -> Result<Tree, Error> {
        self.check_depth(depth + 1, offset)?;
        Ok(Tree { expr, depth: depth + 1, offset })
    }

    fn check_depth(&self, depth: usize, offset: usize) -> Result<(), Error> {
        if depth <= self.limits.nesting {
            return Ok(());
        }
        let cause = format!(
            "the query nests deeper than the limit of {} (--max-query-nesting)",
            self.limits.nesting
        );
        Err(self.past_limit(offset, &cause))
    }

    fn require_nodes(&self, tree: &Tree, user: &str) -> Result<(), Error> {
        let found = match tree.expr.value_type() {
            Type::Nodes => return Ok(()),
            Type::Boolean => "a boolean",
            Type::Number => "a number",
            Type::String => "a string",
        };
        Err(self.invalid(tree.offset, &format!("{user} needs a node-set, but this is {found}")))
    }

    fn unexpected(&self, expected: &str) -> Error {
        // The end is shown right after the last token, not on a blank line below it.
        let at_end = self.token.kind == Kind::End;
        let offset = if at_end { self.previous.end() } else { self.token.offset };
        self.invalid(offset, &advice::unexpected(self.previous, self.token, expected))
    }

    fn invalid(&self, offset: usize, cause: &str) -> Error {
        Error::new(ErrorKind::Invalid, self.query, offset, cause)
    }

    fn past_limit(&self, offset: usize, cause: &str) -> Error {
        Error::new(ErrorKind::Limit, self.query, offset, cause)
    }
}

/// A chain of `or` or of `and` becomes one list, so its length does not count as depth.
fn join(operator: Operator, left: Tree, right: Tree) -> Tree {
    let mut depth = left.depth.max(right.depth) + 1;
    let expr = match (operator, left.expr) {
        (Operator::Or, Expr::Or(mut list)) | (Operator::And, Expr::And(mut list)) => {
            depth = left.depth.max(right.depth + 1);
            list.push(right.expr);
            if operator == Operator::Or { Expr::Or(list) } else { Expr::And(list) }
        }
        (Operator::Or, first) => Expr::Or(vec![first, right.expr]),
        (Operator::And, first) => Expr::And(vec![first, right.expr]),
        (Operator::Compare(how), first) => Expr::Compare(how, first.into(), right.expr.into()),
        (Operator::Arithmetic(how), first) => {
            Expr::Arithmetic(how, first.into(), right.expr.into())
        }
    };
    Tree { expr, depth, offset: left.offset }
}

fn unquoted(literal: &str) -> String {
    literal[1..literal.len() - 1].to_owned()
}
