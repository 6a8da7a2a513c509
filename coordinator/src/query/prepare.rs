//! From a request to a plan that is ready to send. Plans are kept, for as long as their snapshot
//! is the one asked.

use std::sync::Arc;

use bytes::Bytes;
use kakera_plan::{
    COORDINATOR, Extras, Format, Notation, OpId, Options, Order, Plan, Site, Subquery,
};
use kakera_proto::v1::{self, QueryRequest};
use kakera_syntax::{Bindings, Expr, Value};
use quick_cache::{Weighter, sync::Cache};
use tonic::Status;

use super::hints;
use crate::{Shared, blocking, catalog::Snapshot, convert};

pub(super) struct Prepared {
    pub query: Arc<Expr>,
    pub plan: Plan,
    /// One for each node that takes part.
    pub shares: Vec<Share>,
    /// The coordinator's own.
    pub local: Arc<Subquery>,
    pub hints: Vec<String>,
}

pub(super) struct Share {
    pub site: Site,
    pub node: u64,
    pub encoded: Bytes,
    /// In order.
    pub imports: Vec<OpId>,
    pub exports: usize,
    pub emits: bool,
}

pub(super) struct Plans(Cache<Arc<Key>, Arc<Prepared>, ByMemory>);

#[derive(PartialEq, Eq, Hash)]
struct Key {
    snapshot: u64,
    query: String,
    language: v1::Language,
    labels: bool,
    options: Options,
    /// Each binding as a mark of its sort, its name and its value.
    bindings: Vec<(char, String, String)>,
}

#[derive(Clone)]
struct ByMemory;

impl Weighter<Arc<Key>, Arc<Prepared>> for ByMemory {
    fn weight(&self, key: &Arc<Key>, prepared: &Arc<Prepared>) -> u64 {
        let bindings: usize =
            key.bindings.iter().map(|(_, name, value)| name.len() + value.len()).sum();
        let encoded: usize = prepared.shares.iter().map(|share| share.encoded.len()).sum();
        (1024
            + 32 * (key.query.len() + bindings)
            + 8 * encoded
            + 128 * prepared.plan.estimates.len()) as u64
    }
}

impl Default for Plans {
    fn default() -> Self {
        Self(Cache::with_weighter(2048, 16 << 20, ByMemory))
    }
}

/// A checked request.
#[derive(Clone)]
pub(super) struct Question {
    query: String,
    language: v1::Language,
    labels: bool,
    bindings: Bindings,
    pub options: Options,
}

impl Question {
    pub fn new(snapshot: &Snapshot, request: QueryRequest) -> Result<Self, Status> {
        let options = options(snapshot, &request)?;
        let (language, labels) =
            (convert::language(request.language)?, request.format() == v1::Format::Label);
        let QueryRequest { query, namespaces, default_namespace, variables, .. } = request;
        let bindings = convert::bindings(namespaces, default_namespace, variables)?;
        Ok(Self { query, language, labels, bindings, options })
    }
}

impl Plans {
    pub async fn prepare(
        &self,
        shared: &Shared,
        snapshot: &Arc<Snapshot>,
        question: &Question,
    ) -> Result<Arc<Prepared>, Status> {
        let (query, bindings) = (question.query.clone(), binding_keys(&question.bindings));
        let key = Key {
            snapshot: snapshot.id,
            query,
            language: question.language,
            labels: question.labels,
            options: question.options,
            bindings,
        };
        if let Some(prepared) = self.0.get(&key) {
            return Ok(prepared);
        }
        // Planning visits paths for each step, so only a long query or a large guide is slow.
        const BRIEF: usize = 1 << 19;
        let brief = key.query.len() * snapshot.layout.guide().size().max(1024) < BRIEF;
        let (key, snapshot, limits) =
            (Arc::new(key), snapshot.clone(), shared.config.limits.query.clone());
        let work = {
            let (key, bindings) = (key.clone(), question.bindings.clone());
            move || compile(&key, &bindings, &snapshot, &limits)
        };
        let prepared = Arc::new(if brief { work()? } else { blocking(work).await? });
        self.0.insert(key, prepared.clone());
        Ok(prepared)
    }
}

fn options(snapshot: &Snapshot, request: &QueryRequest) -> Result<Options, Status> {
    let unknown = |field: &str, value: i32| {
        Status::invalid_argument(format!("the {field} {value} is unknown"))
    };
    let format = match v1::Format::try_from(request.format)
        .map_err(|_| unknown("format", request.format))?
    {
        v1::Format::Xml => Format::Xml,
        v1::Format::Text => Format::Text,
        v1::Format::Count => Format::Count,
        v1::Format::Path | v1::Format::Label => Format::Place,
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
        ..Options::default()
    })
}

fn binding_keys(bindings: &Bindings) -> Vec<(char, String, String)> {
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

fn compile(
    key: &Key,
    bindings: &Bindings,
    snapshot: &Snapshot,
    limits: &kakera_syntax::Limits,
) -> Result<Prepared, Status> {
    let _span = tracing::info_span!("plan").entered();
    let query = super::parse(snapshot, key.language, &key.query, bindings, limits)?;
    let default = (String::new(), bindings.default_namespace.clone());
    let notation = match key.labels {
        true => crate::label::notation(snapshot)?,
        false => Notation::Path([default].into_iter().chain(bindings.namespaces.clone()).collect()),
    };
    plan(Arc::new(query), snapshot, key.options, &Extras { notation, only: None })
}

pub(super) fn plan(
    query: Arc<Expr>,
    snapshot: &Snapshot,
    options: Options,
    extras: &Extras,
) -> Result<Prepared, Status> {
    // Fragments on one node are one site, and nothing crosses a border between them.
    let mut nodes = Vec::new();
    let site = |holders: &Vec<u64>| {
        let node = holders.first().copied().unwrap_or_default();
        nodes.iter().position(|&known| known == node).unwrap_or_else(|| {
            nodes.push(node);
            nodes.len() - 1
        }) as Site
    };
    let sites: Vec<_> = snapshot.placement.iter().map(site).collect();

    let guide = snapshot.layout.guide();
    let plan = kakera_plan::plan(&query, guide, &sites, options, extras)
        .map_err(|error| Status::resource_exhausted(error.to_string()))?;

    let (mut shares, mut local) = (Vec::new(), Arc::default());
    for (site, subquery) in &plan.subqueries {
        if *site == COORDINATOR {
            local = Arc::new(subquery.clone());
            continue;
        }
        shares.push(Share {
            site: *site,
            node: nodes.get(*site as usize).copied().unwrap_or_default(),
            encoded: subquery.encode().into(),
            imports: subquery.imports(),
            exports: subquery.exports.len(),
            emits: subquery.emit.is_some(),
        });
    }
    Ok(Prepared { hints: hints::for_query(&query, guide), query, plan, shares, local })
}
