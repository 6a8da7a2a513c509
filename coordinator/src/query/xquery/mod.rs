//! XQuery and KF-QL. [`kakera_xquery`] compiles and runs them; this gets it its columns, from the
//! cache or the nodes, and streams its answer.

mod answer;
mod columns;
mod explain;
mod session;
mod worker;

use std::sync::Arc;

use kakera_cache::Key;
use kakera_plan::{Format, Options};
use kakera_proto::v1::{self, QueryRequest};
use kakera_xpath::{Bindings, Expr, Limits};
use kakera_xquery::{Language, Program, Request, Source};
use quick_cache::{Weighter, sync::Cache};
use tonic::Status;

use self::{
    session::{Event, Others, Session},
    worker::Worker,
};
use super::{
    Asked, Asking, Service, hints,
    prepare::{ByMemory, Prepared},
    question::{self, binding_keys},
};
use crate::{api::convert, catalog::Snapshot};

/// What is kept from query to query. All of it is for one snapshot, and none of it is a result.
pub(super) struct Memory {
    programs: Cache<Key, Arc<Compiled>, ByProgram>,
    plans: Cache<Key, Arc<Prepared>, ByMemory>,
    /// What the compiler has asked about the data.
    facts: Cache<Key, bool>,
}

struct Compiled {
    program: Program,
    others: Others,
    hints: Vec<String>,
    weight: usize,
}

#[derive(Clone)]
struct ByProgram;

/// A compiled query on its way to an answer.
pub(super) struct Inquiry {
    session: Session,
    compiled: Arc<Compiled>,
    /// Tells it from every other.
    key: Key,
    options: Options,
    /// The start of its text.
    title: String,
}

impl Weighter<Key, Arc<Compiled>> for ByProgram {
    fn weight(&self, _: &Key, compiled: &Arc<Compiled>) -> u64 {
        compiled.weight as u64
    }
}

impl Default for Memory {
    fn default() -> Self {
        Self {
            programs: Cache::with_weighter(512, 16 << 20, ByProgram),
            plans: Cache::with_weighter(1024, 16 << 20, ByMemory),
            facts: Cache::new(4096),
        }
    }
}

pub(super) fn language(language: v1::Language) -> Option<Language> {
    match language {
        v1::Language::Xquery => Some(Language::Xquery),
        v1::Language::Kfql => Some(Language::Kfql),
        v1::Language::Xpath | v1::Language::Label => None,
    }
}

/// Blocks.
pub(super) fn parameters(
    language: Language,
    text: &str,
    bindings: &Bindings,
    limits: &Limits,
) -> Result<Vec<String>, Status> {
    worker::on_large_stack(|| kakera_xquery::parameters(language, text, bindings, limits))
}

/// A query that is just a node-set goes the way of an XPath one.
pub(super) async fn ask(
    service: &Service,
    snapshot: Arc<Snapshot>,
    language: Language,
    mut request: QueryRequest,
) -> Result<Asked, Status> {
    let options = question::options(&snapshot, &request)?;
    let QueryRequest { namespaces, default_namespace, variables, .. } = &request;
    let bindings =
        convert::bindings(namespaces.clone(), default_namespace.clone(), variables.clone())?;
    let asked = (language, &request.query, &request.document, binding_keys(&bindings));
    let key = Key::of((snapshot.id, &asked));
    let mut session = Session::new(service, &snapshot, &request, options);
    let compiled = match service.xquery.programs.get(&key) {
        Some(known) if session.reopen(&known.others) => known,
        _ => {
            let compiled = Arc::new(compile(&mut session, language, &request, bindings).await?);
            service.xquery.programs.insert(key, compiled.clone());
            compiled
        }
    };

    if let Some((nodes, document)) = compiled.program.as_xpath() {
        request.document = document.map(|document| document.name.clone()).unwrap_or_default();
        let question = service.questions.get(&service.shared, &snapshot, request, Some(nodes));
        let question = question.await?;
        return Ok(Asked::Path(Asking { service: service.clone(), snapshot, question }));
    } else if options.format == Format::Place {
        return Err(Status::invalid_argument(
            "--format path and --format label need a query that is just a path, with conditions \
             that XPath can state; this one takes xml, text or count",
        ));
    }
    let start = &request.query[..request.query.floor_char_boundary(1024)];
    let title = start.split_whitespace().collect::<Vec<_>>().join(" ");
    let key = Key::of((key, &compiled.others, options.format, options.limit));
    Ok(Asked::Program(Box::new(Inquiry { session, compiled, key, options, title })))
}

async fn compile(
    session: &mut Session,
    language: Language,
    request: &QueryRequest,
    bindings: Bindings,
) -> Result<Compiled, Status> {
    let (text, document) = (request.query.clone(), request.document.clone());
    let (snapshot, limits) = (&session.sources[0], session.shared().config.limits.query.clone());
    let source = Source { name: snapshot.name.clone(), layout: snapshot.layout.clone() };
    let bound: usize = binding_keys(&bindings).iter().map(|(.., value)| value.len()).sum();
    let mut worker = Worker::start(move |host| {
        let _span = tracing::info_span!("parse").entered();
        let (bindings, limits) = (&bindings, &limits);
        let document = Some(&*document).filter(|name| !name.is_empty());
        let request = Request { language, text: &text, bindings, limits, source, document };
        kakera_xquery::compile(request, host)
    })?;
    let Event::Done(program) = session.serve(&mut worker).await? else {
        return Err(Status::internal("the compiler gave output"));
    };
    let others = session.others.clone();
    let impossible = program.impossible_paths();
    let guide = session.sources[0].layout.guide();
    let hints = match impossible.is_empty() {
        true => Vec::new(),
        false => hints::for_query(&Expr::Union(impossible), guide),
    };
    Ok(Compiled { weight: program.weight() + 4 * bound, program, others, hints })
}
