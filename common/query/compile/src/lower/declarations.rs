//! The second part of a prolog: variables, functions and the context item.

use std::rc::Rc;

use foldhash::{HashMap, HashSet};
use kakera_model::{Occurrence, QName, Result, SequenceType, namespace};
use kakera_syntax::ast;

use super::{Lowering, empty_body, names::is_reserved, scope::Scope};
use crate::ir::{Function, Global, Var};

/// Variables and functions, with their numbers in the program. A function's key has its arity.
#[derive(Clone, Default)]
pub struct Declared {
    pub globals: HashMap<QName, u32>,
    pub functions: HashMap<(QName, usize), u32>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Annotated {
    Variable,
    Function,
    InlineFunction,
    FunctionTest,
}

#[derive(Default)]
pub struct Annotations {
    pub is_private: Option<bool>,
    pub is_updating: Option<bool>,
}

impl Lowering<'_> {
    /// Makes a module the current one.
    fn switch_to(&mut self, module: u32) -> Rc<ast::Module> {
        let source = &self.sources[module as usize];
        self.module = module;
        self.settings = source.settings.clone();
        self.visible = source.declared.clone();
        Rc::clone(&source.tree)
    }

    /// The same, with what it imports in sight.
    pub(super) fn enter(&mut self, module: u32) -> Result<Rc<ast::Module>> {
        let tree = self.switch_to(module);
        for (import, at) in self.sources[module as usize].imports.clone() {
            let Declared { globals, functions } = self.public(import)?;
            globals.into_iter().try_for_each(|(name, number)| self.add_global(name, number, at))?;
            functions
                .into_iter()
                .try_for_each(|(key, number)| self.add_function(key, number, at))?;
        }
        // An import is of a namespace, so it also shows the modules that others have added to it.
        let namespaces: HashSet<_> = tree.imports.iter().map(|import| &import.namespace).collect();
        for other in 0..self.sources.len() {
            if self.program.modules[other]
                .namespace
                .as_ref()
                .is_some_and(|it| namespaces.contains(it))
            {
                let Declared { globals, functions } = self.public(other as u32)?;
                for (name, number) in globals {
                    self.visible.globals.entry(name).or_insert(number);
                }
                for (key, number) in functions {
                    self.visible.functions.entry(key).or_insert(number);
                }
            }
        }
        Ok(tree)
    }

    fn public(&mut self, module: u32) -> Result<Declared> {
        let mut all = self.sources[module as usize].declared.clone();
        self.count_copies(all.globals.len() + all.functions.len())?;
        all.globals.retain(|_, number| !self.program.globals[*number as usize].is_private);
        all.functions.retain(|_, number| !self.program.functions[*number as usize].is_private);
        Ok(all)
    }

    fn add_global(&mut self, name: QName, number: u32, at: u32) -> Result<()> {
        match self.visible.globals.insert(name.clone(), number) {
            Some(_) => Err(self.error("XQST0049", format!("${name} is declared twice"), at)),
            None => Ok(()),
        }
    }

    fn add_function(&mut self, key: (QName, usize), number: u32, at: u32) -> Result<()> {
        match self.visible.functions.insert(key.clone(), number) {
            Some(_) => Err(self.error("XQST0034", format!("{}() is declared twice", key.0), at)),
            None => Ok(()),
        }
    }

    /// Lists a module's variables and functions in the program, with no values or bodies yet.
    pub(super) fn declare(&mut self, module: u32) -> Result<()> {
        let tree = self.switch_to(module);
        for variable in &tree.variables {
            self.declare_global(variable)?;
        }
        for (name, function) in &tree.functions {
            self.declare_function(name, function)?;
        }
        let declared = tree.context.as_ref().and_then(|context| context.declared.as_ref());
        let item_type = declared.map(|declared| self.item_type(declared)).transpose()?;
        let source = &mut self.sources[module as usize];
        source.context_type = item_type.map(|item| SequenceType::Of(item, Occurrence::One));
        source.declared = std::mem::take(&mut self.visible);
        self.options(&tree)
    }

    fn declare_global(&mut self, global: &ast::GlobalVariable) -> Result<()> {
        let ast::Variable { name: written, declared } = &global.variable;
        let name = self.plain_name(written)?;
        self.check_target(&name, written.at)?;
        let annotations = self.annotations(&global.annotations, Annotated::Variable)?;
        self.add_global(name.clone(), self.program.globals.len() as u32, written.at)?;
        self.program.globals.push(Global {
            name,
            declared: self.declared_type(declared)?,
            value: None,
            is_external: global.is_external,
            is_private: annotations.is_private == Some(true),
            at: self.location(written.at),
        });
        Ok(())
    }

    fn declare_function(&mut self, written: &ast::Name, function: &ast::Function) -> Result<()> {
        let name = self.function_name(written)?;
        if name.uri().is_empty() || is_reserved(name.uri()) {
            let (code, place) =
                if name.uri().is_empty() { ("XQST0060", "no") } else { ("XQST0045", "a reserved") };
            let cause = format!("{name} is in {place} namespace; write local:{}", name.local());
            return Err(self.error(code, cause, written.at));
        }
        self.check_target(&name, written.at)?;
        let signature = self.signature(function, Annotated::Function, written.at)?;
        let key = (name.clone(), function.parameters.len());
        self.add_function(key, self.program.functions.len() as u32, written.at)?;
        self.program.functions.push(Function { name: Some(name), ..signature });
        Ok(())
    }

    fn check_target(&self, name: &QName, at: u32) -> Result<()> {
        match &self.program.modules[self.module as usize].namespace {
            Some(target) if target != name.uri() => {
                let cause = format!("{name} is not in the module's namespace, {target}");
                Err(self.error("XQST0048", cause, at))
            }
            _ => Ok(()),
        }
    }

    /// A function with no name and no body.
    pub(super) fn signature(
        &self,
        function: &ast::Function,
        kind: Annotated,
        at: u32,
    ) -> Result<Function> {
        let annotations = self.annotations(&function.annotations, kind)?;
        let is_updating = annotations.is_updating == Some(true);
        if is_updating && function.result.is_some() {
            return Err(self.error("XUST0028", "an updating function has no type of result", at));
        }
        let or_any = |declared| Ok(self.declared_type(declared)?.unwrap_or(SequenceType::ANY));
        Ok(Function {
            name: None,
            parameters: function
                .parameters
                .iter()
                .map(|it| or_any(&it.declared))
                .collect::<Result<_>>()?,
            result: or_any(&function.result)?,
            body: empty_body(),
            is_updating,
            is_private: annotations.is_private == Some(true),
        })
    }

    /// Annotations in other namespaces are ignored.
    pub(super) fn annotations(&self, all: &[ast::Name], on: Annotated) -> Result<Annotations> {
        let mut found = Annotations::default();
        for written in all {
            let name = self.name_in(written, namespace::XQUERY)?;
            let own = if name.uri() == namespace::XQUERY { name.local() } else { "" };
            let (code, cause) = match (own, on) {
                ("public" | "private", Annotated::InlineFunction) => {
                    ("XQST0125", "cannot be on an inline function")
                }
                ("public" | "private", Annotated::FunctionTest) => continue,
                ("public" | "private", _) => {
                    if found.is_private.replace(own == "private").is_none() {
                        continue;
                    }
                    let code = if on == Annotated::Variable { "XQST0116" } else { "XQST0106" };
                    (code, "follows another %public or %private")
                }
                ("updating" | "simple", Annotated::Variable) => {
                    ("XUST0032", "cannot be on a variable")
                }
                ("updating" | "simple", _) => {
                    if found.is_updating.replace(own == "updating").is_none() {
                        continue;
                    }
                    ("XUST0033", "follows another %updating or %simple")
                }
                _ if is_reserved(name.uri()) => {
                    ("XQST0045", "is in a reserved namespace, and means nothing here")
                }
                _ => continue,
            };
            return Err(self.error(code, format!("%{written} {cause}"), written.at));
        }
        Ok(found)
    }

    /// Lowers the values and bodies of what a module declares.
    pub(super) fn define(&mut self, module: u32) -> Result<()> {
        let tree = self.enter(module)?;
        for ast::GlobalVariable { variable, value, .. } in &tree.variables {
            let number = self.visible.globals[&self.plain_name(&variable.name)?];
            self.initializing = Some(number);
            let value = value.as_ref().map(|value| self.simple_body(value)).transpose();
            self.initializing = None;
            self.program.globals[number as usize].value = value?;
        }
        for (name, function) in &tree.functions {
            let key = (self.function_name(name)?, function.parameters.len());
            self.scope = Scope::default();
            self.define_function(self.visible.functions[&key], function, name.at)?;
        }
        if let Some(context) = tree.context.as_ref().filter(|_| module == 0) {
            self.program.is_context_external = context.is_external;
            self.program.context_value =
                context.value.as_ref().map(|it| self.simple_body(it)).transpose()?;
        }
        Ok(())
    }

    /// Gives the variables that the function captures.
    pub(super) fn define_function(
        &mut self,
        number: u32,
        function: &ast::Function,
        at: u32,
    ) -> Result<Vec<Var>> {
        let mark = self.scope.mark();
        self.scope.enter_function();
        for ast::Variable { name: written, .. } in &function.parameters {
            let name = self.plain_name(written)?;
            if self.scope.is_bound_since(&name, mark) {
                return Err(self.error(
                    "XQST0039",
                    format!("two parameters are named ${name}"),
                    written.at,
                ));
            }
            self.scope.bind(name);
        }
        let missing = || self.error("XPST0017", "no external function is available", at);
        let expr = self.expr(function.body.as_ref().ok_or_else(missing)?)?;
        match self.program.functions[number as usize].is_updating {
            true => self.check_updating(&expr, "the body of an updating function")?,
            false => self.check_simple(&expr)?,
        }
        self.scope.unbind(mark);
        let (body, captured) = self.scope.leave_function(function.parameters.len(), expr);
        self.program.functions[number as usize].body = body;
        self.count_copies(captured.len()).map(|()| captured)
    }
}
