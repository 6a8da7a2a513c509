//! The tree as abbreviated XPath, on one line and safe for a terminal.
//!
//! Two things that XPath 1.0 cannot spell borrow from later versions: a name in a namespace is
//! `Q{uri}local`, and a control character in a string is `codepoints-to-string(10)`.

use std::fmt::{self, Display, Formatter};

use kakera_values::format_number;

use crate::{
    Arithmetic, Axis, Comparison, Expr, Function, NodeTest, Start, Step, XML_NAMESPACE,
    error::is_unprintable, parser::Operator,
};

/// Precedences above those of the binary operators.
const NEGATION: u8 = 7;
const UNION: u8 = 8;
const PATH: u8 = 9;
const PRIMARY: u8 = 10;

impl Display for Expr {
    fn fmt(&self, out: &mut Formatter<'_>) -> fmt::Result {
        let own = precedence(self);
        match self {
            Expr::Number(number) if number.is_nan() => out.write_str("(0 div 0)"),
            Expr::Number(number) if number.is_infinite() => {
                write!(out, "({} div 0)", number.signum())
            }
            Expr::Number(number) if number.is_sign_negative() => {
                write!(out, "-{}", format_number(-number))
            }
            Expr::Number(number) => out.write_str(&format_number(*number)),
            Expr::Literal(text) => literal(out, text),
            Expr::Or(operands) => list(out, operands, " or ", own + 1),
            Expr::And(operands) => list(out, operands, " and ", own + 1),
            Expr::Union(operands) => list(out, operands, " | ", own + 1),
            Expr::Compare(operator, left, right) => {
                write!(out, "{} {operator} {}", Operand(left, own), Operand(right, own + 1))
            }
            Expr::Arithmetic(operator, left, right) => {
                write!(out, "{} {operator} {}", Operand(left, own), Operand(right, own + 1))
            }
            Expr::Negate(operand) => write!(out, "-{}", Operand(operand, own)),
            Expr::Call(function, arguments) => {
                write!(out, "{function}(")?;
                list(out, arguments, ", ", 0)?;
                out.write_str(")")
            }
            Expr::Filter(nodes, predicates) => {
                Operand(nodes, PRIMARY).fmt(out)?;
                predicates.iter().try_for_each(|predicate| write!(out, "[{predicate}]"))
            }
            Expr::Path(start, steps) => path(out, start, steps),
        }
    }
}

fn precedence(expr: &Expr) -> u8 {
    match expr {
        Expr::Or(_) => Operator::Or.precedence(),
        Expr::And(_) => Operator::And.precedence(),
        Expr::Compare(comparison, ..) => Operator::Compare(*comparison).precedence(),
        Expr::Arithmetic(arithmetic, ..) => Operator::Arithmetic(*arithmetic).precedence(),
        Expr::Negate(_) => NEGATION,
        Expr::Union(_) => UNION,
        // A bare `/` would take a following `*` or `div` for its step.
        Expr::Path(Start::Root, steps) if steps.is_empty() => 0,
        Expr::Path(..) | Expr::Filter(..) => PATH,
        Expr::Number(_) | Expr::Literal(_) | Expr::Call(..) => PRIMARY,
    }
}

/// An expression, in parentheses if its precedence is below the number.
struct Operand<'a>(&'a Expr, u8);

impl Display for Operand<'_> {
    fn fmt(&self, out: &mut Formatter<'_>) -> fmt::Result {
        if precedence(self.0) < self.1 { write!(out, "({})", self.0) } else { self.0.fmt(out) }
    }
}

fn list(out: &mut Formatter<'_>, operands: &[Expr], separator: &str, least: u8) -> fmt::Result {
    operands.iter().enumerate().try_for_each(|(index, operand)| {
        write!(out, "{}{}", if index == 0 { "" } else { separator }, Operand(operand, least))
    })
}

fn path(out: &mut Formatter<'_>, start: &Start, steps: &[Step]) -> fmt::Result {
    let mut separator = "/";
    match start {
        Start::Root if steps.is_empty() => out.write_str("/")?,
        Start::Context if steps.is_empty() => out.write_str(".")?,
        Start::Root => {}
        Start::Context => separator = "",
        Start::Nodes(nodes) if matches!(**nodes, Expr::Filter(..)) => nodes.fmt(out)?,
        Start::Nodes(nodes) => Operand(nodes, PRIMARY).fmt(out)?,
    }
    for (index, step) in steps.iter().enumerate() {
        if separator == "/" && index + 1 < steps.len() && step.is_any(Axis::DescendantOrSelf) {
            separator = "//";
        } else {
            write!(out, "{separator}{step}")?;
            separator = "/";
        }
    }
    Ok(())
}

fn literal(out: &mut Formatter<'_>, text: &str) -> fmt::Result {
    let quote = if text.contains('\'') { '"' } else { '\'' };
    let is_awkward = |character| character == quote || is_unprintable(character);
    if !text.contains(is_awkward) {
        return write!(out, "{quote}{text}{quote}");
    }
    out.write_str("concat(")?;
    let mut written = 0;
    for (at, awkward) in text.char_indices().filter(|&(_, character)| is_awkward(character)) {
        write!(out, "{quote}{}{quote}, ", &text[written..at])?;
        match awkward {
            '"' => out.write_str("'\"', ")?,
            _ => write!(out, "codepoints-to-string({}), ", u32::from(awkward))?,
        }
        written = at + awkward.len_utf8();
    }
    write!(out, "{quote}{}{quote})", &text[written..])
}

impl Display for Step {
    fn fmt(&self, out: &mut Formatter<'_>) -> fmt::Result {
        match self.axis {
            _ if self.is_any(Axis::Itself) => out.write_str(".")?,
            _ if self.is_any(Axis::Parent) => out.write_str("..")?,
            Axis::Child => self.test.fmt(out)?,
            Axis::Attribute => write!(out, "@{}", self.test)?,
            axis => write!(out, "{axis}::{}", self.test)?,
        }
        self.predicates.iter().try_for_each(|predicate| write!(out, "[{predicate}]"))
    }
}

impl Display for NodeTest {
    fn fmt(&self, out: &mut Formatter<'_>) -> fmt::Result {
        match self {
            NodeTest::Name { uri, local } if uri.is_empty() => out.write_str(local),
            NodeTest::Name { uri, local } => qualified(out, uri, local),
            NodeTest::AnyInNamespace(uri) => qualified(out, uri, "*"),
            NodeTest::AnyName => out.write_str("*"),
            NodeTest::Node => out.write_str("node()"),
            NodeTest::Text => out.write_str("text()"),
            NodeTest::Comment => out.write_str("comment()"),
            NodeTest::Instruction(target) => {
                out.write_str("processing-instruction(")?;
                target.iter().try_for_each(|target| literal(out, target))?;
                out.write_str(")")
            }
        }
    }
}

fn qualified(out: &mut Formatter<'_>, uri: &str, local: &str) -> fmt::Result {
    if uri == XML_NAMESPACE {
        return write!(out, "xml:{local}");
    }
    out.write_str("Q{")?;
    for character in uri.chars() {
        if is_unprintable(character) || matches!(character, '{' | '}' | '&') {
            write!(out, "&#{};", u32::from(character))?;
        } else {
            write!(out, "{character}")?;
        }
    }
    write!(out, "}}{local}")
}

impl Display for Axis {
    fn fmt(&self, out: &mut Formatter<'_>) -> fmt::Result {
        out.write_str(self.name())
    }
}

impl Display for Function {
    fn fmt(&self, out: &mut Formatter<'_>) -> fmt::Result {
        out.write_str(self.name())
    }
}

impl Display for Comparison {
    fn fmt(&self, out: &mut Formatter<'_>) -> fmt::Result {
        out.write_str(match self {
            Self::Equal => "=",
            Self::NotEqual => "!=",
            Self::Less => "<",
            Self::LessOrEqual => "<=",
            Self::Greater => ">",
            Self::GreaterOrEqual => ">=",
        })
    }
}

impl Display for Arithmetic {
    fn fmt(&self, out: &mut Formatter<'_>) -> fmt::Result {
        out.write_str(match self {
            Self::Add => "+",
            Self::Subtract => "-",
            Self::Multiply => "*",
            Self::Divide => "div",
            Self::Modulo => "mod",
        })
    }
}
