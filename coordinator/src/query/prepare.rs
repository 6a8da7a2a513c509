//! From a parsed query to a plan that is ready to send. Plans are kept beside their questions.

use std::sync::Arc;

use bytes::Bytes;
use kakera_plan::{COORDINATOR, Extras, Format, OpId, Options, Plan, Prefix, Site, Subquery};
use kakera_xpath::Expr;
use quick_cache::{Weighter, sync::Cache};
use tonic::Status;

use super::{inline_if, question::Question, run::Run};
use crate::{Shared, catalog::Snapshot, placement::replicas::is_same_set};

pub(super) struct Prepared {
    pub plan: Plan,
    /// One for each site that takes part.
    pub shares: Vec<Share>,
    /// The coordinator's own.
    pub local: Arc<Subquery>,
}

pub(super) struct Share {
    pub site: Site,
    /// Any of them can run it.
    pub nodes: Vec<u64>,
    pub encoded: Bytes,
    /// In order.
    pub imports: Vec<OpId>,
    pub exports: usize,
    pub emits: bool,
    pub is_keyed: bool,
}

/// By the question's ID.
pub(super) struct Plans(Cache<(u64, Options), Arc<Prepared>, ByMemory>);

#[derive(Clone)]
struct ByMemory;

impl Weighter<(u64, Options), Arc<Prepared>> for ByMemory {
    fn weight(&self, _: &(u64, Options), prepared: &Arc<Prepared>) -> u64 {
        let encoded: usize = prepared.shares.iter().map(|share| share.encoded.len()).sum();
        (1024 + 8 * encoded + 128 * prepared.plan.estimates.len()) as u64
    }
}

impl Default for Plans {
    fn default() -> Self {
        Self(Cache::with_weighter(2048, 16 << 20, ByMemory))
    }
}

impl Plans {
    pub async fn get(
        &self,
        snapshot: &Arc<Snapshot>,
        question: &Arc<Question>,
        options: Options,
    ) -> Result<Arc<Prepared>, Status> {
        if let Some(prepared) = self.0.get(&(question.id, options)) {
            return Ok(prepared);
        }
        let (snapshot, asked) = (snapshot.clone(), question.clone());
        let work = move || plan(&asked.query, &snapshot, options, &asked.extras);
        let prepared = Arc::new(inline_if(question.is_brief, work).await?);
        self.0.insert((question.id, options), prepared.clone());
        Ok(prepared)
    }

    /// As `get`. If that plan is slow and wants few items, counts on ever longer prefixes of the
    /// data look for one that has them. At worst that adds a seventh to the work.
    pub async fn best(
        &self,
        shared: &Arc<Shared>,
        snapshot: &Arc<Snapshot>,
        question: &Arc<Question>,
        options: Options,
    ) -> Result<Arc<Prepared>, Status> {
        const FIRST_PREFIX: u64 = 64;
        const GROWTH: u64 = 8;
        let whole = self.get(snapshot, question, options).await?;
        let Some(Prefix { nodes, enough }) = whole.plan.prefix else { return Ok(whole) };
        let mut length = FIRST_PREFIX.max(enough);
        while length <= nodes / GROWTH {
            let shortened = Options { prefix: Some(length), ..options };
            let probe = Options { format: Format::Count, limit: Some(enough), ..shortened };
            let counting = self.get(snapshot, question, probe).await?;
            let mut run = Run::start(shared.clone(), snapshot.clone(), counting, false).await?;
            if run.next().await?.is_some_and(|count| count.data == format!("{enough}\n")) {
                return self.get(snapshot, question, shortened).await;
            }
            length *= GROWTH;
        }
        Ok(whole)
    }
}

impl Prepared {
    /// The estimated time to run it, in milliseconds.
    pub fn cost(&self) -> f32 {
        const CALL: f32 = 0.5;
        let work = self.plan.subqueries.iter().map(|(_, subquery)| subquery.work as f32 / 1e6);
        self.shares.len() as f32 * CALL + work.sum::<f32>()
    }
}

pub(super) fn plan(
    query: &Expr,
    snapshot: &Snapshot,
    options: Options,
    extras: &Extras,
) -> Result<Prepared, Status> {
    let _span = tracing::info_span!("plan").entered();
    // Fragments on the same nodes are one site, and nothing crosses a border between them.
    let mut nodes = Vec::<Vec<u64>>::new();
    let site = |holders: &Vec<u64>| {
        nodes.iter().position(|known| is_same_set(known, holders)).unwrap_or_else(|| {
            nodes.push(holders.clone());
            nodes.len() - 1
        }) as Site
    };
    let sites: Vec<_> = snapshot.placement.iter().map(site).collect();

    let guide = snapshot.layout.guide();
    let plan = kakera_plan::plan(query, guide, &sites, options, extras)
        .map_err(|error| Status::resource_exhausted(error.to_string()))?;

    let (mut shares, mut local) = (Vec::new(), Arc::default());
    for (site, subquery) in &plan.subqueries {
        if *site == COORDINATOR {
            local = Arc::new(subquery.clone());
            continue;
        }
        shares.push(Share {
            site: *site,
            nodes: nodes.get(*site as usize).cloned().unwrap_or_default(),
            encoded: subquery.encode().into(),
            imports: subquery.imports(),
            exports: subquery.exports.len(),
            emits: subquery.emit.is_some(),
            is_keyed: subquery.emit.as_ref().is_some_and(|emit| emit.keyed),
        });
    }
    Ok(Prepared { plan, shares, local })
}
