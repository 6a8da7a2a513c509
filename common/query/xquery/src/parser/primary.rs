//! Literals, variables, parentheses and function calls.

use super::{FUNCTIONS, MATH, Parser, SCHEMA, outside};
use crate::{
    ast::{Expr, Op},
    error::{Result, error},
    functions::Builtin,
    name::Name,
    value::Atomic,
};

const REFUSED: [(&str, &str); 8] = [
    ("map {", "maps"),
    ("array {", "arrays"),
    ("[", "arrays"),
    ("function (", "inline functions"),
    ("%", "inline functions"),
    ("(#", "pragmas"),
    ("``[", "string constructors"),
    ("?", "partial function application or look-ups"),
];

impl Parser<'_> {
    pub(super) fn primary(&mut self) -> Result<Expr> {
        let at = self.skip();
        if let Some((_, what)) = REFUSED.iter().find(|(tokens, _)| self.sees(tokens)) {
            return Err(outside("XPST0003", what, at));
        }
        match self.rest().as_bytes() {
            [b'0'..=b'9', ..] | [b'.', b'0'..=b'9', ..] => self.number(),
            [b'"' | b'\'', ..] => Ok(Expr::literal(self.string()?, at)),
            [b'$', ..] => self.variable(at),
            [b'<', ..] => self.direct(),
            _ if self.eat(".") => Ok(self.focus(0, at)),
            _ if self.eat("(") => self.expr_until(")"),
            _ if self.eat("ordered {") || self.eat("unordered {") => self.expr_until("}"),
            _ if self.sees_braced_keyword() => self.computed(),
            _ if self.looking(Self::skip_name) => self.call(None),
            _ => Err(self.expected("an expression")),
        }
    }

    fn variable(&mut self, at: usize) -> Result<Expr> {
        let name = self.variable_name()?;
        Ok(match self.variables.iter().rfind(|(own, _)| *own == name) {
            Some((_, slot)) => Expr::variable(*slot, at),
            None if self.is_scouting => Expr::empty(at),
            None => Op::Global(self.globals.number(&name, 0, at)).of([], at),
        })
    }

    pub(super) fn function_name(&mut self) -> Result<Name> {
        let (is_braced, name) = (self.sees("Q{"), self.name(false)?);
        let is_bare = name.prefix.is_empty() && !is_braced;
        Ok(if is_bare { Name { uri: self.function_namespace.clone(), ..name } } else { name })
    }

    /// `first` is the argument before an arrow.
    pub(super) fn call(&mut self, first: Option<Expr>) -> Result<Expr> {
        let at = self.skip();
        if self.sees("$") || self.sees("(") {
            return Err(outside("XPST0003", "dynamic function calls", at));
        }
        let name = self.function_name()?;
        if self.sees("#") {
            return Err(outside("XPST0003", "function references", at));
        } else if name.prefix.is_empty() && ["if", "switch", "typeswitch"].contains(&&*name.local) {
            let cause = format!("here `{name}` needs parentheses around its whole expression");
            return Err(error("XPST0003", cause).at(at));
        }
        self.expect("(")?;
        let args: Vec<_> = first.into_iter().chain(self.list(")", Self::single)?).collect();
        match &*name.uri {
            _ if self.is_scouting => Ok(Expr::empty(at)),
            FUNCTIONS => self.builtin(&name.local, args, at),
            MATH => self.builtin(&format!("math:{}", name.local), args, at),
            SCHEMA => match Atomic::named(&name.local) {
                Some(to) if args.len() == 1 => Ok(self.cast(to, true, false, at)?.of(args, at)),
                Some(_) => Err(error("XPST0017", format!("{name}() takes one argument")).at(at)),
                None => Err(outside("XPST0017", &format!("type {name}"), at)),
            },
            uri if uri.starts_with(FUNCTIONS) => {
                Err(outside("XPST0017", &format!("function {name}()"), at))
            }
            _ => Ok(Op::Call(self.functions.number(&name, args.len(), at)).of(args, at)),
        }
    }

    fn builtin(&mut self, name: &str, mut args: Vec<Expr>, at: usize) -> Result<Expr> {
        match name {
            _ if !args.is_empty() => {}
            "position" => return Ok(self.focus(1, at)),
            "last" => return Ok(self.focus(2, at)),
            "true" | "false" => return Ok(Expr::literal(name == "true", at)),
            "string-length" | "normalize-space" => {
                args.push(Expr::call("string", [self.focus(0, at)], at));
            }
            "string" | "data" | "number" | "name" | "local-name" | "namespace-uri"
            | "node-name" | "root" | "document-uri" | "base-uri" => {
                args.push(self.focus(0, at));
            }
            _ => {}
        }
        let count = args.len();
        match Builtin::named(name) {
            Some(builtin) if builtin.arity.contains(&count) => {
                Ok(Op::Builtin(builtin).of(args, at))
            }
            _ => Err(outside("XPST0017", &format!("function {name}() of {count} argument(s)"), at)),
        }
    }
}
