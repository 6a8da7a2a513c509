//! From a query's text to a program that any snapshot can run.

use std::sync::Arc;

use kakera_cache::Key;
use kakera_compile::{Inputs, Language, Program, Request, Setting, Use, ir::Op, twig};
use kakera_fragment_node::threads;
use kakera_functions::Effects;
use kakera_model::Error;
use kakera_xpath::{Bindings, Expr, Limits};
use parking_lot::Mutex;
use tokio::sync::oneshot;
use tonic::Status;

use crate::{catalog::Snapshot, query::hints};

/// All that a program depends on. The values of variables are no part of it.
pub(super) struct Source {
    pub language: Language,
    pub text: String,
    pub bindings: Bindings,
    pub inputs: Inputs,
    pub setting: Setting,
}

pub(super) struct Compiled {
    pub program: Program,
    pub inputs: Inputs,
    /// The passes that changed it.
    pub rewrites: Vec<&'static str>,
    /// The same query for the column kernels, if it is one tree pattern.
    pub twig: Option<Expr>,
    /// The paths that it reads, for the access counts and the learned workload.
    pub reads: Vec<Arc<Expr>>,
    /// Its answer may differ from run to run.
    pub is_volatile: bool,
    /// The start of its text.
    pub title: String,
    /// Roughly the memory that it takes.
    pub weight: usize,
    /// The other collections that its last run asked for.
    pub others: Mutex<Vec<String>>,
    /// For the snapshot of that ID.
    hints: Mutex<Option<(u64, Vec<String>)>>,
}

impl Source {
    pub fn key(&self) -> Key {
        let Bindings { namespaces, default_namespace, variables } = &self.bindings;
        let names = (namespaces, default_namespace, variables.keys().collect::<Vec<_>>());
        Key::of((self.language, &self.text, names, &self.inputs, self.setting))
    }

    pub async fn compile(self, limits: Limits) -> Result<Compiled, Status> {
        let (reply, outcome) = oneshot::channel();
        threads::start(move || {
            let compiled = tracing::info_span!("parse").in_scope(|| self.compile_here(&limits));
            drop(reply.send(compiled.map_err(status)));
        })?;
        outcome.await.map_err(|_| threads::lost())?
    }

    fn compile_here(self, limits: &Limits) -> Result<Compiled, Error> {
        let Self { language, text, bindings, inputs, mut setting } = self;
        let mut program = lower(language, &text, &bindings, &inputs, limits)?;
        let rewrites = kakera_compile::rewrite(&mut program);
        let twig = twig::whole(&program).filter(|_| !program.is_serialized && !program.is_updating);
        if program.is_serialized && setting.result == Use::Answer {
            setting = Setting { result: Use::Copy, limit: None, ..setting };
        }
        if program.is_updating {
            // It has no items, and runs on whichever version it finds when its turn comes.
            setting = Setting { result: Use::Identity, limit: None, has_one_document: false };
        }
        let reads = twig::reads(&program).into_iter().map(Arc::new).collect();
        kakera_compile::distribute(&mut program, setting)?;
        let texts: usize = program.modules.iter().map(|module| module.text.len()).sum();
        let sent: usize = inputs.resources.values().map(|resource| resource.bytes.len()).sum();
        let start = &text[..text.floor_char_boundary(1024)];
        Ok(Compiled {
            is_volatile: is_volatile(&program),
            title: start.split_whitespace().collect::<Vec<_>>().join(" "),
            weight: 1024 + 48 * texts.max(text.len()) + sent,
            others: Mutex::default(),
            hints: Mutex::default(),
            program,
            inputs,
            rewrites,
            twig,
            reads,
        })
    }
}

impl Compiled {
    pub fn hints(&self, snapshot: &Snapshot) -> Vec<String> {
        let mut known = self.hints.lock();
        known.take_if(|(id, _)| *id != snapshot.id);
        let find = || {
            let paths = Expr::Union(self.reads.iter().map(|path| (**path).clone()).collect());
            (snapshot.id, hints::for_query(&paths, snapshot.layout.guide()))
        };
        known.get_or_insert_with(find).1.clone()
    }
}

fn lower(
    language: Language,
    text: &str,
    bindings: &Bindings,
    inputs: &Inputs,
    limits: &Limits,
) -> Result<Program, Error> {
    kakera_compile::lower(&Request {
        language,
        text,
        namespaces: &bindings.namespaces,
        default_namespace: &bindings.default_namespace,
        variables: &bindings.variables.keys().cloned().collect::<Vec<_>>(),
        inputs,
        limits: kakera_compile::Limits { length: limits.length, nesting: limits.nesting },
    })
}

fn is_volatile(program: &Program) -> bool {
    let mut found = program.is_updating;
    for body in program.bodies() {
        body.expr.visit(&mut |expr| {
            if let Op::Builtin(id, _) | Op::BuiltinReference { id, .. } = &expr.op {
                found |= id.get().effects == Effects::Volatile || id.name() == "fn:function-lookup";
            }
        });
    }
    found
}

/// The compiler's messages already show their places.
fn status(error: Error) -> Status {
    threads::status(&error, error.to_string())
}

/// The names of the variables that a caller may bind. Fails on a static error. Blocks the calling
/// thread.
pub(in crate::query) fn parameters(
    language: Language,
    text: &str,
    bindings: &Bindings,
    inputs: Inputs,
    limits: &Limits,
) -> Result<Vec<String>, Status> {
    let (text, bindings, limits) = (text.to_owned(), bindings.clone(), limits.clone());
    let (reply, outcome) = std::sync::mpsc::channel();
    threads::start(move || {
        let names = lower(language, &text, &bindings, &inputs, &limits).map(|program| {
            let external = program.globals.iter().filter(|global| global.is_external);
            let mut names: Vec<_> = external.map(|global| global.name.to_string()).collect();
            names.sort();
            names
        });
        drop(reply.send(names.map_err(status)));
    })?;
    outcome.recv().map_err(|_| threads::lost())?
}
