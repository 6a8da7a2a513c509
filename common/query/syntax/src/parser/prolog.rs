//! A module: its version, and the declarations before its body.

use kakera_model::{Result, Text};

use super::Parser;
use crate::ast::{ContextItem, Expr, GlobalVariable, Import, Module, Name, Namespace, Setting};

const FORMAT_PROPERTIES: [&str; 11] = [
    "decimal-separator",
    "grouping-separator",
    "infinity",
    "minus-sign",
    "NaN",
    "percent",
    "per-mille",
    "zero-digit",
    "digit",
    "pattern-separator",
    "exponent-separator",
];

impl Parser<'_> {
    pub(super) fn module(&mut self) -> Result<Module> {
        let mut module = Module::default();
        self.version()?;
        if self.eat("module namespace") {
            module.target = Some(self.namespace()?);
            self.expect(";")?;
        }
        while self.setting_or_import(&mut module)? {
            self.expect(";")?;
        }
        while self.declaration(&mut module)? {
            self.expect(";")?;
        }
        let at = self.skip();
        if self.setting_or_import(&mut module)? {
            let cause =
                "imports, namespaces and settings come before variables, functions and options";
            return Err(self.invalid(cause, at));
        }
        let mut next = "a declaration or the end of the library module";
        if module.target.is_none() {
            module.body = Some(self.expr()?);
            next = "an operator or the end of the query";
        }
        self.skip();
        if self.rest().is_empty() { Ok(module) } else { Err(self.expected(next)) }
    }

    fn version(&mut self) -> Result<()> {
        let at = self.skip();
        let version = self.optional("xquery version", Self::string)?;
        let encoding = if version.is_some() { "encoding" } else { "xquery encoding" };
        let encoding = self.optional(encoding, Self::string)?;
        if version.is_some() || encoding.is_some() {
            self.expect(";")?;
        }
        if version.is_some_and(|version| !matches!(&*version, "1.0" | "3.0" | "3.1")) {
            return Err(self.error("XQST0031", "the versions are 1.0, 3.0 and 3.1", at));
        } else if encoding.is_some_and(|name| !is_encoding_name(&name)) {
            return Err(self.error("XQST0087", "that is not the name of an encoding", at));
        }
        Ok(())
    }

    /// `prefix = "uri"`.
    fn namespace(&mut self) -> Result<Namespace> {
        let at = self.skip();
        Ok(Namespace { prefix: self.word()?.into(), uri: self.after("=", Self::uri)?, at })
    }

    /// Reads a declaration of the prolog's first part, if one is next.
    fn setting_or_import(&mut self, module: &mut Module) -> Result<bool> {
        let at = self.skip();
        if self.eat("import schema") {
            return self.schema_import(at).map(|()| true);
        } else if self.eat("import module") {
            let prefixed = self.optional("namespace", Self::namespace)?;
            let namespace =
                prefixed.as_ref().map_or_else(|| self.uri(), |it| Ok(it.uri.clone()))?;
            // A module may import more of its own namespace, under its own prefix.
            let own = module.target.as_ref().map(|target| (&target.prefix, &target.uri));
            let prefixed = prefixed.filter(|it| own != Some((&it.prefix, &it.uri)));
            module.settings.extend(prefixed.map(|it| (Setting::Namespace(it), at)));
            module.imports.push(Import { namespace, locations: self.locations()?, at });
        } else if self.sees("declare ft-option") {
            return Err(self.no_full_text(at));
        } else if let Some(setting) = self.setting()? {
            module.settings.push((setting, at));
        } else {
            return Ok(false);
        }
        Ok(true)
    }

    fn locations(&mut self) -> Result<Vec<Text>> {
        Ok(self.optional("at", |parser| parser.separated(",", Self::uri))?.unwrap_or_default())
    }

    /// Always fails: with a fault of grammar if there is one, and otherwise with a refusal.
    fn schema_import(&mut self, at: u32) -> Result<()> {
        if self.optional("namespace", Self::namespace)?.is_none() {
            self.eat("default element namespace");
            self.uri()?;
        }
        self.locations()?;
        let cause = "Kakera's XQuery is not schema-aware, so it cannot import a schema";
        Err(self.error("XQST0009", cause, at))
    }

    fn setting(&mut self) -> Result<Option<Setting>> {
        Ok(Some(if self.eat("declare namespace") {
            Setting::Namespace(self.namespace()?)
        } else if self.eat("declare default element") {
            Setting::ElementNamespace(self.after("namespace", Self::uri)?)
        } else if self.eat("declare default function") {
            Setting::FunctionNamespace(self.after("namespace", Self::uri)?)
        } else if self.eat("declare default collation") {
            Setting::Collation(self.uri()?)
        } else if self.eat("declare default order") {
            self.expect("empty")?;
            Setting::EmptyOrder { is_greatest: self.either("greatest", "least")? }
        } else if self.eat("declare default decimal-format") {
            self.decimal_format(None)?
        } else if self.eat("declare decimal-format") {
            let name = self.name()?;
            self.decimal_format(Some(name))?
        } else if self.eat("declare boundary-space") {
            Setting::BoundarySpace { is_preserved: self.either("preserve", "strip")? }
        } else if self.eat("declare base-uri") {
            Setting::BaseUri(self.uri()?)
        } else if self.eat("declare construction") {
            Setting::Construction { is_preserved: self.either("preserve", "strip")? }
        } else if self.eat("declare ordering") {
            self.either("ordered", "unordered").map(|_| Setting::Ordering)?
        } else if self.eat("declare copy-namespaces") {
            let preserve = self.either("preserve", "no-preserve")?;
            self.expect(",")?;
            Setting::CopyNamespaces { preserve, inherit: self.either("inherit", "no-inherit")? }
        } else if self.eat("declare revalidation") {
            let is_skipped = !self.eat("strict") && self.either("skip", "lax")?;
            Setting::Revalidation { is_skipped }
        } else {
            return Ok(None);
        }))
    }

    fn decimal_format(&mut self, name: Option<Name>) -> Result<Setting> {
        let mut properties = Vec::new();
        while let Some(property) = FORMAT_PROPERTIES.into_iter().find(|word| self.eat(word)) {
            properties.push((property, self.after("=", Self::string)?));
        }
        Ok(Setting::DecimalFormat(name, properties))
    }

    /// Reads a declaration of the prolog's second part, if one is next.
    fn declaration(&mut self, module: &mut Module) -> Result<bool> {
        let at = self.skip();
        let annotated = ["declare %", "declare updating", "declare variable", "declare function"];
        if self.eat("declare option") {
            module.options.push((self.name()?, self.string()?));
        } else if self.eat("declare context") {
            self.expect("item")?;
            let declared = self.optional("as", Self::item_type)?;
            let (value, is_external) = self.initializer()?;
            if value.is_some() && module.target.is_some() {
                let cause = "a library module cannot give the context item a value";
                return Err(self.error("XQST0113", cause, at));
            } else if module
                .context
                .replace(ContextItem { declared, value, is_external, at })
                .is_some()
            {
                return Err(self.error("XQST0099", "the context item is declared twice", at));
            }
        } else if annotated.iter().any(|words| self.sees(words)) {
            self.annotated(module)?;
        } else {
            return Ok(false);
        }
        Ok(true)
    }

    fn annotated(&mut self, module: &mut Module) -> Result<()> {
        let annotations = self.after("declare", Self::annotations)?;
        if self.either("variable", "function")? {
            let variable = self.variable()?;
            let (value, is_external) = self.initializer()?;
            value.iter().for_each(|value| self.note_value(&variable, value));
            module.variables.push(GlobalVariable { annotations, variable, value, is_external });
        } else {
            let name = self.function_name()?;
            let mut function = self.signature(annotations)?;
            if !self.eat("external") {
                function.body = Some(self.enclosed()?);
            }
            module.functions.push((name, function));
        }
        Ok(())
    }

    /// A variable's value or default, and whether it is external.
    fn initializer(&mut self) -> Result<(Option<Expr>, bool)> {
        Ok(match self.eat("external") {
            true => (self.optional(":=", Self::single)?, true),
            false => (Some(self.after(":=", Self::single)?), false),
        })
    }
}

fn is_encoding_name(name: &str) -> bool {
    name.starts_with(|letter: char| letter.is_ascii_alphabetic())
        && name.chars().all(|letter| letter.is_ascii_alphanumeric() || "._-".contains(letter))
}
