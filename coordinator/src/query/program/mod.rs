//! XQuery and KF-QL. A query is compiled to a program, which a thread of the coordinator evaluates.
//! That thread has the nodes evaluate the program's scans range by range (`scatter`), and reads
//! single pages for any step that it takes itself (`pages`).

mod answer;
mod compile;
mod explain;
mod host;
mod pages;
mod places;
mod scatter;
mod session;
mod update;
mod worker;

use std::{collections::BTreeMap, path::Path, sync::Arc};

use kakera_cache::Key;
use kakera_compile::{Language, Setting, Use};
use kakera_execute::{SpillFolder, exchange::Documents};
use kakera_guide::ROOT;
use kakera_model::{Atomic, memory::Pool};
use kakera_plan::{Format, Options, Order};
use kakera_proto::v1::{self, QueryRequest};
use kakera_xpath::Value;
use quick_cache::{Weighter, sync::Cache};
use tonic::Status;

pub(super) use self::compile::parameters;
use self::{
    compile::{Compiled, Source},
    pages::PageCache,
    session::Session,
};
use super::{
    Asked, Asking, Service,
    question::{self, binding_keys},
};
use crate::{
    Limits,
    api::{convert, inputs},
    catalog::Snapshot,
};

/// What programs share, and what is kept from one to the next. None of it is a result.
pub(super) struct Programs {
    compiled: Cache<Key, Arc<Compiled>, ByMemory>,
    pages: PageCache,
    pool: Pool,
    spill: Arc<SpillFolder>,
    cores: usize,
}

#[derive(Clone)]
struct ByMemory;

/// A compiled query, with all that one run of it needs.
pub(super) struct Execution {
    session: Arc<Session>,
    compiled: Arc<Compiled>,
    variables: BTreeMap<String, Atomic>,
    context: Documents,
    options: Options,
    /// Tells its answer from every other on the same snapshots.
    key: Key,
    uses_cache: bool,
}

impl Weighter<Key, Arc<Compiled>> for ByMemory {
    fn weight(&self, _: &Key, compiled: &Arc<Compiled>) -> u64 {
        compiled.weight as u64
    }
}

impl Programs {
    /// Sorts, groupings and joins spill to unnamed files in `directory`.
    pub fn new(limits: &Limits, directory: &Path) -> Self {
        let size = |bytes| usize::try_from(bytes).unwrap_or(usize::MAX);
        Self {
            compiled: Cache::with_weighter(512, 16 << 20, ByMemory),
            pages: PageCache::default(),
            pool: Pool::new(size(limits.query_memory)).spilling_after(size(limits.spill_after)),
            spill: Arc::new(SpillFolder::new(directory.to_owned(), limits.spill_bytes)),
            cores: std::thread::available_parallelism().map_or(1, usize::from),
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

/// A program that is one tree pattern goes to the column kernels and the semantic cache.
pub(super) async fn ask(
    service: &Service,
    snapshot: Arc<Snapshot>,
    language: Language,
    mut request: QueryRequest,
) -> Result<Asked, Status> {
    let inputs = inputs::of_request(&mut request)?;
    let document = std::mem::take(&mut request.document);
    let options = question::options(&snapshot, &request)?;
    let context = context(&snapshot, &document)?;
    let QueryRequest { namespaces, default_namespace, variables, .. } = &request;
    let bindings =
        convert::bindings(namespaces.clone(), default_namespace.clone(), variables.clone())?;
    let variables =
        bindings.variables.iter().map(|(name, it)| (name.clone(), atomic(it))).collect();
    let answer_key = Key::of((snapshot.id, &document, binding_keys(&bindings), options));
    let source = Source {
        language,
        text: request.query.clone(),
        bindings,
        inputs,
        setting: Setting {
            result: match options.format {
                Format::Place => Use::Identity,
                Format::Count => Use::Counted,
                _ => Use::Answer,
            },
            limit: options.limit,
            has_one_document: match &context {
                Documents::All => snapshot.layout.guide().stats(ROOT).count == 1,
                Documents::These(ordinals) => ordinals.len() == 1,
            },
        },
    };
    let (key, shared, programs) = (source.key(), &service.shared, &service.programs);
    let compiled = match programs.compiled.get(&key) {
        Some(known) => known,
        None => {
            let compiled = Arc::new(source.compile(shared.config.limits.query.clone()).await?);
            programs.compiled.insert(key, compiled.clone());
            compiled
        }
    };

    request.document = document;
    if let Some(twig) = &compiled.twig {
        let question = service.questions.get(shared, &snapshot, request, Some(twig)).await?;
        return Ok(Asked::Path(Asking { service: service.clone(), snapshot, question }));
    }
    let is_forced = options.order != Order::Auto || options.no_index;
    let execution = Execution {
        session: Session::new(shared.clone(), programs.clone(), snapshot),
        key: Key::of((key, answer_key)),
        uses_cache: shared.cache.is_on()
            && !(options.no_cache || is_forced || compiled.is_volatile),
        compiled,
        variables,
        context,
        options,
    };
    match options.format {
        _ if execution.compiled.program.is_updating => {
            Ok(Asked::Update(Box::new(execution), Box::new(request)))
        }
        Format::Place => execution.places(service, request).await.map(Asked::Path),
        _ => Ok(Asked::Program(Box::new(execution))),
    }
}

/// The documents that `--doc` selects.
fn context(snapshot: &Snapshot, document: &str) -> Result<Documents, Status> {
    Ok(match document {
        "" => Documents::All,
        pattern => Documents::These(snapshot.select(pattern)?),
    })
}

/// A string is untyped, like the text of a node.
fn atomic(value: &Value) -> Atomic {
    match value {
        Value::String(text) => Atomic::Untyped(text.into()),
        Value::Number(number) => Atomic::Double(*number),
        Value::Boolean(truth) => Atomic::Boolean(*truth),
    }
}
