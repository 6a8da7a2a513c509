//! The version and the declarations before a query's body.

use super::{CODEPOINTS, FUNCTIONS, Focus, MATH, Parser, SCHEMA, outside};
use crate::{
    ast::{Function, Global},
    error::{Result, error},
};

/// The words that start it, its error code, and its name.
const REFUSED: [(&str, &str, &str); 11] = [
    ("module namespace", "XQST0016", "modules"),
    ("import module", "XQST0016", "modules"),
    ("import schema", "XQST0009", "schema imports"),
    ("declare option", "XPST0003", "options"),
    ("declare %", "XPST0003", "annotations"),
    ("declare updating", "XPST0003", "updating functions"),
    ("declare context", "XPST0003", "context item declarations"),
    ("declare base-uri", "XPST0003", "base URI declarations"),
    ("declare decimal-format", "XPST0003", "decimal formats"),
    ("declare default decimal-format", "XPST0003", "decimal formats"),
    ("declare copy-namespaces", "XPST0003", "copy-namespaces modes but `preserve, inherit`"),
];

/// With no schema types and no reordering, these change nothing.
const HARMLESS: [&str; 5] = [
    "declare ordering ordered",
    "declare ordering unordered",
    "declare construction strip",
    "declare construction preserve",
    "declare copy-namespaces preserve , inherit",
];

impl Parser<'_> {
    pub(super) fn prolog(&mut self) -> Result<()> {
        self.version()?;
        let mut prefixes = Vec::new();
        loop {
            let at = self.skip();
            if self.eat("declare namespace") {
                self.skip();
                let prefix = self.word()?;
                if prefixes.contains(&prefix) {
                    return Err(error("XQST0033", format!("{prefix} is declared twice")).at(at));
                }
                prefixes.push(prefix);
                let uri = self.expect("=").and_then(|()| self.string())?;
                self.declare_namespace(prefix, &uri)?;
            } else if self.eat("declare default element namespace") {
                self.string().and_then(|uri| self.declare_namespace("", &uri))?;
            } else if self.eat("declare default function namespace") {
                self.function_namespace = self.string()?;
            } else if self.eat("declare default collation") {
                self.collation("XQST0038")?;
            } else if self.eat("declare default order empty") {
                self.is_empty_greatest = self.either("greatest", "least")?;
            } else if self.eat("declare boundary-space") {
                self.keeps_boundary_space = self.either("preserve", "strip")?;
            } else if self.eat("declare variable") {
                self.global()?;
            } else if self.eat("declare function") {
                self.function()?;
            } else if !HARMLESS.iter().any(|words| self.eat(words)) {
                let refused = REFUSED.iter().find(|(words, ..)| self.sees(words));
                return refused.map_or(Ok(()), |(_, code, what)| Err(outside(code, what, at)));
            }
            self.expect(";")?;
        }
    }

    fn version(&mut self) -> Result<()> {
        let at = self.skip();
        if self.eat("xquery version") {
            if !matches!(&*self.string()?, "1.0" | "3.0" | "3.1") {
                return Err(error("XQST0031", "the versions are 1.0, 3.0 and 3.1").at(at));
            }
        } else if !(self.sees("xquery encoding") && self.eat("xquery")) {
            return Ok(());
        }
        if self.eat("encoding") {
            self.string()?;
        }
        self.expect(";")
    }

    /// True for the first word.
    pub(super) fn either(&mut self, first: &str, second: &str) -> Result<bool> {
        let found = [first, second].iter().position(|word| self.eat(word));
        found.map(|index| index == 0).ok_or_else(|| self.expected(&format!("{first} or {second}")))
    }

    pub(super) fn collation(&mut self, code: &str) -> Result<()> {
        let at = self.skip();
        let refusal = || outside(code, "collations but the one of code points", at);
        (self.string()? == CODEPOINTS).then_some(()).ok_or_else(refusal)
    }

    fn global(&mut self) -> Result<()> {
        let at = self.skip();
        let (name, declared) = (self.variable_name()?, self.declared_type()?);
        let is_external = self.eat("external");
        let body = match !is_external || self.sees(":=") {
            true => {
                Some(self.expect(":=").and_then(|()| self.body(Focus::Documents, Self::single))?)
            }
            false => None,
        };
        let global = Global { name: name.to_string(), declared, is_external, body, at };
        let number = self.globals.number(&name, 0, at);
        match self.globals.all[number].0.replace(global) {
            Some(_) => Err(error("XQST0049", format!("${name} is declared twice")).at(at)),
            None => Ok(()),
        }
    }

    fn function(&mut self) -> Result<()> {
        let at = self.skip();
        let name = self.function_name()?;
        if [FUNCTIONS, MATH, SCHEMA].contains(&&*name.uri) {
            let cause = format!("{name} is in a reserved namespace; write local:{}", name.local);
            return Err(error("XQST0045", cause).at(at));
        }
        self.expect("(")?;
        let parameters = self.list(")", |parser| {
            let (at, name) = (parser.skip(), parser.variable_name()?);
            if parser.variables.iter().any(|(other, _)| *other == name) {
                return Err(error("XQST0039", format!("two parameters are named ${name}")).at(at));
            }
            parser.variables.push((name, parser.slots));
            parser.slots += 1;
            parser.declared_type()
        })?;
        let result = self.declared_type()?;
        if self.sees("external") {
            return Err(outside("XPST0017", "external functions", self.at));
        }
        let number = self.functions.number(&name, parameters.len(), at);
        let body = self.body(Focus::Absent, Self::enclosed)?;
        let function = Function { name: format!("{name}()"), parameters, result, body };
        match self.functions.all[number].0.replace(function) {
            Some(_) => Err(error("XQST0034", format!("{name}() is declared twice")).at(at)),
            None => Ok(()),
        }
    }
}
