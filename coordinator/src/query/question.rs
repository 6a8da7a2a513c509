//! From a request to a parsed query. Those are kept, for as long as their snapshot is the one asked.

use std::{
    mem,
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering},
    },
};

use kakera_block::Node;
use kakera_cache::Analysis;
use kakera_guide::ROOT;
use kakera_plan::{Extras, Format, Notation, Options, Order};
use kakera_proto::v1::{self, QueryRequest};
use kakera_xpath::{Bindings, Expr, Value};
use quick_cache::{Weighter, sync::Cache};
use tonic::Status;
use xxhash_rust::xxh3::Xxh3;

use super::{hints, inline_if, parse};
use crate::{
    Shared,
    api::convert,
    catalog::Snapshot,
    query::{cache, label},
};

static QUESTIONS: AtomicU64 = AtomicU64::new(0);

/// A checked request, on one snapshot.
pub(super) struct Question {
    /// Tells it from every other.
    pub id: u64,
    pub query: Arc<Expr>,
    pub options: Options,
    pub extras: Extras,
    pub hints: Vec<String>,
    /// Absent if the cache is to be passed by.
    pub analysis: Option<Analysis>,
    /// Whether work that visits paths for each step is too short to be worth another thread.
    pub is_brief: bool,
    /// Roughly the memory that its query takes.
    pub weight: usize,
}

pub(super) struct Questions(Cache<Arc<Key>, Arc<Question>, ByMemory>);

#[derive(PartialEq, Eq, Hash)]
struct Key {
    snapshot: u64,
    query: String,
    language: v1::Language,
    format: v1::Format,
    document: String,
    /// A folder or a glob, when no document has the name that was asked for.
    pattern: String,
    uses_cache: bool,
    options: Options,
    /// Each binding as a mark of its sort, its name and its value.
    bindings: Vec<(char, String, String)>,
}

#[derive(Clone)]
struct ByMemory;

impl Weighter<Arc<Key>, Arc<Question>> for ByMemory {
    fn weight(&self, _: &Arc<Key>, question: &Arc<Question>) -> u64 {
        (question.weight + question.analysis.as_ref().map_or(0, Analysis::weight)) as u64
    }
}

impl Default for Questions {
    fn default() -> Self {
        Self(Cache::with_weighter(4096, 16 << 20, ByMemory))
    }
}

impl Questions {
    /// `compiled` is what the query means, if it is not to be parsed here.
    pub async fn get(
        &self,
        shared: &Shared,
        snapshot: &Arc<Snapshot>,
        mut request: QueryRequest,
        compiled: Option<&Expr>,
    ) -> Result<Arc<Question>, Status> {
        let language = convert::language(request.language)?;
        if language == v1::Language::Label {
            request.document = label::document(snapshot, &request.query, &request.document)?;
        }
        let is_pattern = language != v1::Language::Label
            && !request.document.is_empty()
            && snapshot.ordinal(&request.document).is_none();
        let pattern = if is_pattern { mem::take(&mut request.document) } else { String::new() };
        let options = options(snapshot, &request)?;
        let format = request.format();
        let has_names = matches!(format, v1::Format::Label | v1::Format::DocumentPath);
        // Whoever forces a plan wants it to run. Labels change with the schemas too.
        let is_forced = options.order != Order::Auto || options.no_index;
        let uses_cache = shared.cache.is_on() && !(request.no_cache || is_forced || has_names);
        let QueryRequest { query, namespaces, default_namespace, variables, document, .. } =
            request;
        let bindings = convert::bindings(namespaces, default_namespace, variables)?;
        let key = Key {
            snapshot: snapshot.id,
            bindings: binding_keys(&bindings),
            query,
            language,
            format,
            document,
            pattern,
            uses_cache,
            options,
        };
        if let Some(question) = self.0.get(&key) {
            return Ok(question);
        }
        const BRIEF: usize = 1 << 19;
        let is_brief =
            !is_pattern && key.query.len() * snapshot.layout.guide().size().max(1024) < BRIEF;
        let (key, snapshot, limits) =
            (Arc::new(key), snapshot.clone(), shared.config.limits.query.clone());
        let (asked, compiled) = (key.clone(), compiled.cloned());
        let work = move || {
            let _span = tracing::info_span!("parse").entered();
            let parsed = || parse(&snapshot, asked.language, &asked.query, &bindings, &limits);
            let query = compiled.map_or_else(parsed, Ok)?;
            Question::new(&asked, query.into(), &bindings, &snapshot, is_brief)
        };
        let question = Arc::new(inline_if(is_brief, work).await?);
        self.0.insert(key, question.clone());
        Ok(question)
    }
}

impl Question {
    /// The same question, with these nodes for its result.
    pub fn about(&self, nodes: &[Node]) -> Self {
        let result = Some(nodes.iter().map(|node| (node.start, node.end, node.path)).collect());
        Self {
            id: QUESTIONS.fetch_add(1, Ordering::Relaxed),
            query: self.query.clone(),
            extras: Extras { result, ..self.extras.clone() },
            hints: self.hints.clone(),
            analysis: None,
            is_brief: false,
            ..*self
        }
    }

    fn new(
        key: &Key,
        query: Arc<Expr>,
        bindings: &Bindings,
        snapshot: &Snapshot,
        is_brief: bool,
    ) -> Result<Self, Status> {
        let (guide, format) = (snapshot.layout.guide(), key.options.format);
        let default = (String::new(), bindings.default_namespace.clone());
        let notation = match format {
            Format::Place if key.format == v1::Format::Label => label::notation(snapshot)?,
            Format::Place => {
                Notation::Path([default].into_iter().chain(bindings.namespaces.clone()).collect())
            }
            _ => Notation::default(),
        };
        let documents = match key.pattern.as_str() {
            "" => None,
            pattern => Some(snapshot.spans(&snapshot.select(pattern)?)),
        };
        // What a pattern stands for can change with documents that the query does not read.
        let scope = match &documents {
            Some(spans) => format!("{}\0{}", key.pattern, names_digest(snapshot, spans)),
            None => key.document.clone(),
        };
        let analyse = || cache::analyse(query.clone(), snapshot, format, &scope, &notation);
        let mut hints = hints::for_query(&query, guide);
        if key.format == v1::Format::Path && key.options.document.is_none() {
            let asked = documents.as_ref().map_or(guide.stats(ROOT).count, |it| it.len() as u64);
            hints.extend(hints::for_paths(&query, asked));
        }
        let bound: usize =
            key.bindings.iter().map(|(_, name, value)| name.len() + value.len()).sum();
        Ok(Self {
            id: QUESTIONS.fetch_add(1, Ordering::Relaxed),
            options: key.options,
            hints,
            analysis: key.uses_cache.then(analyse).flatten(),
            is_brief,
            weight: 512
                + 24 * (key.query.len() + bound)
                + documents.as_deref().map_or(0, size_of_val),
            extras: Extras {
                notation,
                only: None,
                result: None,
                documents,
                names_documents: key.format == v1::Format::DocumentPath,
            },
            query,
        })
    }
}

fn names_digest(snapshot: &Snapshot, spans: &[(u64, u64)]) -> u128 {
    let mut hasher = Xxh3::new();
    for (name, _) in spans.iter().filter_map(|&(start, _)| snapshot.layout.document_at(start)) {
        hasher.update(&name.len().to_le_bytes());
        hasher.update(name.as_bytes());
    }
    hasher.digest128()
}

pub(super) fn options(snapshot: &Snapshot, request: &QueryRequest) -> Result<Options, Status> {
    let unknown = |field: &str, value: i32| {
        Status::invalid_argument(format!("the {field} {value} is unknown"))
    };
    let format = match v1::Format::try_from(request.format)
        .map_err(|_| unknown("format", request.format))?
    {
        v1::Format::Xml => Format::Xml,
        v1::Format::Text => Format::Text,
        v1::Format::Count => Format::Count,
        v1::Format::Path | v1::Format::DocumentPath | v1::Format::Label => Format::Place,
    };
    let order = match v1::Plan::try_from(request.plan).map_err(|_| unknown("plan", request.plan))? {
        v1::Plan::Auto => Order::Auto,
        v1::Plan::Forward => Order::Forward,
        v1::Plan::Backward => Order::Backward,
    };
    let document = match request.document.as_str() {
        "" => None,
        name => {
            snapshot.layout.document(snapshot.document(name)?).map(|node| (node.start, node.end))
        }
    };
    Ok(Options {
        format,
        order,
        limit: request.limit,
        document,
        no_index: request.no_index,
        no_cache: request.no_cache,
        ..Options::default()
    })
}

pub(super) fn binding_keys(bindings: &Bindings) -> Vec<(char, String, String)> {
    let namespaces =
        bindings.namespaces.iter().map(|(prefix, uri)| ('p', prefix.clone(), uri.clone()));
    let variables = bindings.variables.iter().map(|(name, value)| match value {
        Value::String(text) => ('s', name.clone(), text.clone()),
        Value::Number(number) => ('n', name.clone(), number.to_bits().to_string()),
        Value::Boolean(truth) => ('b', name.clone(), truth.to_string()),
    });
    let default = ('d', String::new(), bindings.default_namespace.clone());
    namespaces.chain(variables).chain([default]).collect()
}
