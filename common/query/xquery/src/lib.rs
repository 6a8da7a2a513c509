//! XQuery and KF-QL.
//!
//! The compiler turns a query's paths, and the conditions that mean the same in XPath 1.0, into
//! node-sets for the planner. Each is a table, and a stored node is a row of one. What the query
//! reads of a node is a column, which the fragment nodes work out for the whole table at once. The
//! machine runs the clauses and constructors over those columns.
//!
//! The compiler lists the columns that it foresees, so that one round of calls fetches them. Any
//! other is fetched when it is first read, so no answer depends on that list.
//!
//! Nothing here opens a socket or starts a thread: a [`Host`] fetches and sends. Everything must
//! run on a stack of [`STACK_BYTES`].

mod ast;
mod budget;
mod compile;
mod error;
mod eval;
mod explain;
mod functions;
mod kfql;
mod markup;
mod name;
mod parser;
mod tables;
#[cfg(test)]
mod tests;
mod tree;
mod value;
mod writer;

use std::sync::Arc;

use kakera_block::Layout;
use kakera_engine::{Chunk, Table};
use kakera_xpath::{Bindings, Limits};

use crate::{
    ast::{Module, Op},
    error::limit,
    tables::{Part, Tables},
};
pub use crate::{
    error::{Error, Fault, Result},
    tables::{Document, Source, Want},
};

pub const STACK_BYTES: usize = 256 << 20;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Language {
    Xquery,
    Kfql,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Format {
    Xml,
    Text,
    Count,
}

pub struct Request<'a> {
    pub language: Language,
    pub text: &'a str,
    pub bindings: &'a Bindings,
    pub limits: &'a Limits,
    /// The collection that is asked.
    pub source: Source,
    /// The only one of its documents to be the context.
    pub document: Option<&'a str>,
}

/// The stored data, and the client. A host that fails keeps the cause, and says [`Error::stopped`].
pub trait Host {
    /// Another collection, if there is one of that name. It becomes the next source.
    fn open(&mut self, collection: &str) -> Result<Option<Arc<Layout>>>;

    /// Whether a node-set is empty. The compiler asks this to learn about the data, such as that a
    /// path holds only numbers.
    fn is_empty(&mut self, size: Want) -> Result<bool>;

    fn fetch(&mut self, want: Want) -> Result<Arc<Table>>;

    /// The next packed chunk of a table's XML, or with `restart` the first.
    fn xml(&mut self, want: &Arc<Want>, restart: bool) -> Result<Option<Chunk>>;

    /// Takes a packed chunk of the answer, and may wait until the client wants it.
    fn send(&mut self, chunk: Chunk) -> Result<()>;

    fn is_cancelled(&self) -> bool;
}

/// A query that is compiled for one snapshot of each of its collections.
pub struct Program {
    /// As XQuery.
    text: String,
    language: Language,
    module: Module,
    tables: Tables,
    /// How many joins and kept values it has.
    states: usize,
    foreseen: Vec<(u32, Part)>,
    wants: Vec<Arc<Want>>,
}

pub struct Run {
    pub format: Format,
    pub limit: Option<u64>,
    pub memory: u64,
    /// One for each of [`Program::wants`], where it is at hand.
    pub fetched: Vec<Option<Arc<Table>>>,
}

pub fn compile(request: Request<'_>, host: &mut dyn Host) -> Result<Program> {
    let Request { language, text, bindings, limits, .. } = request;
    let (text, module) = read(language, text, bindings, limits)?;
    match compile::compile(module, request, host) {
        Ok(program) => Ok(Program { text, ..program }),
        Err(error) => Err(shown(error, language, &text)),
    }
}

/// The names of the variables that a caller may bind. Fails on a static error.
pub fn parameters(
    language: Language,
    text: &str,
    bindings: &Bindings,
    limits: &Limits,
) -> Result<Vec<String>> {
    let globals = read(language, text, bindings, limits)?.1.globals.into_iter();
    let mut names: Vec<_> = globals.filter(|it| it.is_external).map(|it| it.name).collect();
    names.sort();
    Ok(names)
}

fn read(
    language: Language,
    text: &str,
    bindings: &Bindings,
    limits: &Limits,
) -> Result<(String, Module)> {
    if text.len() > limits.length {
        let most = limits.length;
        return Err(limit(format!("the query is longer than {most} bytes (--max-query-length)")));
    }
    let text = text.trim_start_matches('\u{feff}');
    let text = match language {
        Language::Xquery => text.replace("\r\n", "\n").replace('\r', "\n"),
        Language::Kfql => kfql::translate(text, limits)?,
    };
    let module = parser::parse(&text, bindings, limits);
    module.map_err(|error| shown(error, language, &text)).map(|module| (text, module))
}

/// A place in a translation would mean nothing to the query's author.
fn shown(error: Error, language: Language, text: &str) -> Error {
    if language == Language::Xquery { error.shown_in(text) } else { error }
}

impl Program {
    /// The columns that it is expected to read.
    pub fn wants(&self) -> &[Arc<Want>] {
        &self.wants
    }

    /// The same query in XPath 1.0, and its document, if it is just a node-set of the collection.
    pub fn as_xpath(&self) -> Option<(&kakera_xpath::Expr, Option<&Document>)> {
        let Op::Select(selection, _) = &self.module.body.expr.op else { return None };
        (selection.source == 0).then(|| (&selection.nodes, selection.document.as_deref()))
    }

    /// Its paths that can match nothing in the collection.
    pub fn impossible_paths(&self) -> Vec<kakera_xpath::Expr> {
        self.tables.impossible().cloned().collect()
    }

    /// Roughly the memory that it takes.
    pub fn weight(&self) -> usize {
        1024 + 48 * self.text.len() + self.tables.weight()
    }

    /// Gives the last chunk, which may be empty. The host is sent those before it.
    pub fn run(&self, run: Run, host: &mut dyn Host) -> Result<Chunk> {
        budget::within(run.memory, || eval::run(self, run, host))
            .map_err(|error| shown(error, self.language, &self.text))
    }
}
