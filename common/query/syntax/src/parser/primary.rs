//! Literals, variables, parentheses, functions and their calls, maps and arrays.

use kakera_model::{Atomic, Result};

use super::Parser;
use crate::ast::{Expr, Function, Kind, Name, Variable};

/// Words that start something else when `(` follows them.
const RESERVED: [&str; 18] = [
    "array",
    "attribute",
    "comment",
    "document-node",
    "element",
    "empty-sequence",
    "function",
    "if",
    "item",
    "map",
    "namespace-node",
    "node",
    "processing-instruction",
    "schema-attribute",
    "schema-element",
    "switch",
    "text",
    "typeswitch",
];

impl Parser<'_> {
    pub(super) fn primary(&mut self) -> Result<Expr> {
        let at = self.skip();
        let kind = match self.rest().as_bytes() {
            [b'0'..=b'9', ..] | [b'.', b'0'..=b'9', ..] => Kind::Literal(self.number()?),
            [b'"' | b'\'', ..] => Kind::Literal(self.string()?.into()),
            [b'$', ..] => Kind::Variable(self.variable_name()?),
            [b'<', ..] => return self.direct(),
            _ if self.take("(") => return self.expr_until(")"),
            _ if self.take(".") => Kind::ContextItem,
            _ if self.take("?") => return self.lookup(Kind::ContextItem.at(at), at),
            _ if self.take("[") => Kind::SquareArray(self.list("]", Self::single)?),
            _ if self.take("``[") => self.string_constructor()?,
            _ if self.sees("%") || self.sees("function (") => self.inline_function()?,
            _ if self.next_word().is_empty() => return Err(self.expected("an expression")),
            _ if self.sees_braced_keyword() => return self.braced(),
            _ => return self.named_function(),
        };
        Ok(kind.at(at))
    }

    /// A call or a reference.
    fn named_function(&mut self) -> Result<Expr> {
        let name = self.function_name()?;
        let at = name.at;
        if !self.eat("#") {
            let arguments = self.arguments()?;
            return Ok(self.call(name, arguments));
        }
        self.skip();
        match self.digits() {
            "" => Err(self.expected("the number of arguments")),
            digits => match digits.parse() {
                Ok(arity) => Ok(Kind::Reference(name, arity).at(at)),
                Err(_) => Err(self.error("FOAR0002", "the number of arguments is too large", at)),
            },
        }
    }

    pub(super) fn function_name(&mut self) -> Result<Name> {
        let name = self.name()?;
        if !name.is_bare() || !RESERVED.contains(&&*name.local) {
            return Ok(name);
        }
        let cause = match &*name.local {
            "if" | "switch" | "typeswitch" => {
                format!("here `{name}` needs parentheses around its whole expression")
            }
            _ => format!("`{name}` is reserved, and cannot name a function without a prefix"),
        };
        Err(self.invalid(cause, name.at))
    }

    pub(super) fn call(&mut self, name: Name, arguments: Vec<Option<Expr>>) -> Expr {
        if let Some(Some(first)) = arguments.first()
            && matches!(first.kind, Kind::Literal(Atomic::String(..)) | Kind::Variable(_))
        {
            self.mentions.calls.push((name.clone(), first.clone()));
        }
        let at = name.at;
        Kind::Call(name.into(), arguments).at(at)
    }

    pub(super) fn note_value(&mut self, variable: &Variable, value: &Expr) {
        if let Kind::Literal(Atomic::String(text, _)) = &value.kind {
            self.mentions.strings.push((variable.name.clone(), text.clone()));
        }
    }

    pub(super) fn arguments(&mut self) -> Result<Vec<Option<Expr>>> {
        self.expect("(")?;
        self.list(")", |parser| {
            if parser.sees("? ,") || parser.sees("? )") {
                return parser.expect("?").map(|()| None);
            }
            parser.single().map(Some)
        })
    }

    fn inline_function(&mut self) -> Result<Kind> {
        let annotations = self.annotations()?;
        let function = self.after("function", |parser| parser.signature(annotations))?;
        Ok(Kind::Function(Box::new(Function { body: Some(self.enclosed()?), ..function })))
    }

    /// A function's parameters and result.
    pub(super) fn signature(&mut self, annotations: Vec<Name>) -> Result<Function> {
        self.expect("(")?;
        let parameters = self.list(")", Self::variable)?;
        Ok(Function { annotations, parameters, result: self.declared_type()?, body: None })
    }

    pub(super) fn variable(&mut self) -> Result<Variable> {
        Ok(Variable { name: self.variable_name()?, declared: self.declared_type()? })
    }

    /// The names alone, since no annotation that Kakera knows has values.
    pub(super) fn annotations(&mut self) -> Result<Vec<Name>> {
        let mut all = Vec::new();
        loop {
            let at = self.skip();
            if self.eat("updating") {
                all.push(Name::local("updating", at));
            } else if self.eat("%") {
                all.push(self.name()?);
                if self.eat("(") {
                    self.separated(",", Self::skip_literal)?;
                    self.expect(")")?;
                }
            } else {
                return Ok(all);
            }
        }
    }

    fn skip_literal(&mut self) -> Result<()> {
        if self.sees_number() {
            self.number().map(drop)
        } else if self.sees_string() {
            self.string().map(drop)
        } else {
            Err(self.expected("a string or a number"))
        }
    }

    /// What follows "``[".
    fn string_constructor(&mut self) -> Result<Kind> {
        let mut parts = Vec::new();
        loop {
            let (at, rest) = (self.place(), self.rest());
            let is_mark =
                |mark: &usize| ["`{", "]``"].iter().any(|it| rest[*mark..].starts_with(it));
            let end = rest.match_indices(['`', ']']).map(|(mark, _)| mark).find(is_mark);
            let end = end.ok_or_else(|| self.invalid("the string constructor has no end", at))?;
            parts.extend((end > 0).then(|| Expr::string(&rest[..end], at)));
            self.at += end;
            if self.take("]``") {
                return Ok(Kind::Interpolated(parts));
            }
            self.take("`{");
            parts.push(self.expr_until("}`")?);
        }
    }
}
