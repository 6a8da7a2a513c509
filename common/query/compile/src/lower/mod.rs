//! Syntax trees to the IR. Names are resolved here, and every static error is raised. Nothing is
//! optimised.

mod calls;
mod constructors;
mod declarations;
mod expr;
mod flwor;
mod inputs;
mod modules;
mod names;
mod output;
mod scope;
mod settings;
#[cfg(test)]
mod tests;
mod types;
mod updates;

use std::{fmt::Display, rc::Rc};

use kakera_model::{Error, Location, Result};
use kakera_syntax::ast;

pub use self::names::KAKERA_NAMESPACE;
use self::{declarations::Declared, modules::Source, scope::Scope, settings::Settings};
use crate::{
    Language, Request, Serialization,
    ir::{Body, Expr, Op, Program},
    show,
};

/// A short text can ask for very many variables or copies of the namespaces in scope, as a run of
/// `group by` clauses does. This bounds their total.
const MOST_COPIES: usize = 1 << 21;

struct Lowering<'a> {
    request: &'a Request<'a>,
    program: Program,
    /// One for each of the program's modules.
    sources: Vec<Source>,
    /// The module that is being lowered, and what its expressions can see.
    module: u32,
    settings: Settings,
    visible: Declared,
    scope: Scope,
    /// The variable whose own value is being lowered.
    initializing: Option<u32>,
    /// The query may call `load-xquery-module`.
    may_load: bool,
    copies: usize,
}

/// Parses and checks a query, with the modules that it imports. The message of an error already
/// shows its place.
pub fn lower(request: &Request<'_>) -> Result<Program> {
    let mut lowering = Lowering::new(request);
    match lowering.query() {
        Ok(()) => Ok(lowering.program),
        Err(error) => {
            let placed = show::place(&error, error.message(), &lowering.program.modules);
            Err(Error::from_parts(error.fault(), error.code().cloned(), placed))
        }
    }
}

fn empty_body() -> Body {
    Body { expr: Op::Sequence(Vec::new()).at(Location::default()), slots: 0 }
}

impl<'a> Lowering<'a> {
    fn new(request: &'a Request<'a>) -> Self {
        let program = Program {
            main: empty_body(),
            globals: Vec::new(),
            functions: Vec::new(),
            modules: Vec::new(),
            context_types: Vec::new(),
            context_value: None,
            is_context_external: true,
            output: Default::default(),
            is_serialized: request.inputs.serialization == Serialization::Always,
            is_updating: false,
            collections: None,
            libraries: Vec::new(),
        };
        Self {
            request,
            program,
            sources: Vec::new(),
            module: 0,
            settings: Settings::default(),
            visible: Declared::default(),
            scope: Scope::default(),
            initializing: None,
            may_load: false,
            copies: 0,
        }
    }

    fn query(&mut self) -> Result<()> {
        let Request { language, text, limits, .. } = *self.request;
        match language {
            Language::Xquery => self.read(None, text)?,
            Language::Kfql => self.add(None, "", |_| kakera_syntax::parse_kfql(text, limits))?,
        };
        let tree = Rc::clone(&self.sources[0].tree);
        let Some(body) = &tree.body else {
            let at = tree.target.as_ref().map_or(0, |target| target.at);
            return Err(self.error(
                "XPST0003",
                "this is a library module, which has no body to run",
                at,
            ));
        };
        self.compile_from(0)?;
        self.program.context_types = self.context_types(0);
        self.enter(0)?;
        self.program.main = self.body(body)?;
        self.program.is_updating = self.is_updating(&self.program.main.expr)?;
        self.program.is_serialized &= !self.program.is_updating;
        self.program.output.indent |= self.request.inputs.indent;
        self.supply_inputs()?;
        self.add_libraries();
        Ok(())
    }

    /// Compiles the prologs of the modules from this number on, and of all that they import.
    /// Everything is declared before anything is defined, since imports may form a cycle.
    fn compile_from(&mut self, first: u32) -> Result<()> {
        self.load_imports(first)?;
        let all = first..self.sources.len() as u32;
        all.clone().try_for_each(|module| self.declare(module))?;
        all.into_iter().try_for_each(|module| self.define(module))
    }

    /// An expression with a frame of its own, whose focus is the query's context.
    fn body(&mut self, expr: &ast::Expr) -> Result<Body> {
        self.scope = Scope::default();
        let expr = self.expr(expr)?;
        Ok(self.scope.finish(expr))
    }

    /// The same, where no update is allowed.
    fn simple_body(&mut self, expr: &ast::Expr) -> Result<Body> {
        let body = self.body(expr)?;
        self.check_simple(&body.expr).map(|()| body)
    }

    fn location(&self, offset: u32) -> Location {
        Location { module: self.module, offset }
    }

    fn make(&self, op: Op, at: u32) -> Expr {
        op.at(self.location(at))
    }

    fn error(&self, code: &str, cause: impl Display, at: u32) -> Error {
        Error::new(code, cause).at(self.location(at))
    }

    fn count_copies(&mut self, count: usize) -> Result<()> {
        self.copies += count;
        if self.copies > MOST_COPIES {
            let cause =
                format!("the query needs over {MOST_COPIES} bindings of variables and prefixes");
            return Err(Error::limit(cause));
        }
        Ok(())
    }
}
