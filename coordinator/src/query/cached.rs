//! A query's way through the cache: an exact hit, cached views, the nodes, or both of those. What
//! is worked out is offered to the cache as it streams past.

use std::sync::Arc;

use futures::{StreamExt, TryStreamExt, future::ready, stream};
use kakera_cache::{
    Analysis, Answer, Candidate, Fill, Found, Material, Outcome, Region, Route, View, node_ids,
};
use kakera_engine::Chunk;
use kakera_plan::{Extras, Format, Options};
use kakera_proto::v1::CacheOutcome;
use tonic::Status;
use tracing::{Instrument, Span, field};

use super::{
    Asking,
    feed::{self, Ending, Feed, Piece, Work},
    flight::Seat,
    inline_if,
    local::Local,
    prepare,
    run::Run,
};
use crate::{Shared, catalog::Snapshot, query::cache::version};

/// Identical misses share an answer up to this size, even if the cache will not keep it.
const SHARED_BYTES: usize = 256 << 10;
/// A smaller answer is parsed on the query's own thread.
const BRIEF_PARSE: usize = 64 << 10;

impl Asking {
    pub(super) async fn feed(&self) -> Result<Feed, Status> {
        let (Self { service, snapshot, question }, limit) = (self, self.question.options.limit);
        let Some(analysis) = &question.analysis else {
            return Ok(self.uncached(CacheOutcome::Off));
        };
        let span = tracing::info_span!("cache", outcome = field::Empty);
        let (found, most_bytes) = span.in_scope(|| {
            let mut store = service.shared.cache.store();
            let found = store.look_up(&version(snapshot), analysis, limit, true);
            let is_miss = matches!(found, Found::Candidates(_));
            (found, if is_miss { store.most_bytes(analysis.key(limit)) } else { 0 })
        });
        let candidates = match found {
            Found::Candidates(candidates) => candidates,
            Found::Outdated => return Ok(self.uncached(note(&span, Outcome::Miss))),
            Found::Exact(answer, nodes) => {
                let ending = Ending { nodes, ..Ending::with(note(&span, Outcome::Exact)) };
                return Ok(feed::of_answer(answer, ending, limit));
            }
        };
        let held_bytes = most_bytes.max(SHARED_BYTES);
        let least_bytes = if limit.is_some() { 0 } else { analysis.least_bytes() };
        let start = |span: Span, keeps: bool| {
            let work = self.clone().work(candidates.clone(), keeps).instrument(span);
            let feed = feed::of_work(work, limit);
            if keeps { self.clone().filling(feed, most_bytes) } else { feed }
        };
        if least_bytes <= held_bytes as u64 {
            let key = (analysis.key(limit), snapshot.version);
            let keeps = least_bytes <= most_bytes as u64;
            let link = match service.flights.join(key, held_bytes, || start(span.clone(), keeps)) {
                Seat::First(feed) => return Ok(feed),
                Seat::Later(link) => link,
            };
            if let Some((chunks, Ending { nodes, .. })) = link.wait(held_bytes).await? {
                service.shared.cache.store().conclude(
                    snapshot.lineage,
                    analysis,
                    Outcome::Exact,
                    [],
                );
                let ending = Ending { nodes, ..Ending::with(note(&span, Outcome::Exact)) };
                let pieces =
                    chunks.into_iter().map(Piece::Chunk).chain([Piece::End(ending.into())]);
                return Ok(stream::iter(pieces.map(Ok)).boxed());
            }
        }
        Ok(start(span, false))
    }

    fn uncached(&self, outcome: CacheOutcome) -> Feed {
        let (asking, options) = (self.clone(), self.question.options);
        feed::of_work(async move { Ok((asking.on_nodes(options).await?, outcome)) }, options.limit)
    }

    async fn on_nodes(&self, options: Options) -> Result<Work, Status> {
        let Self { service, snapshot, question } = self;
        let prepared = service.plans.best(&service.shared, snapshot, question, options).await?;
        let run = Run::start(service.shared.clone(), snapshot.clone(), prepared, false).await?;
        Ok(Work::Nodes(run.into()))
    }

    /// `keeps` says that the answer may be cached.
    async fn work(
        self,
        candidates: Vec<Candidate>,
        keeps: bool,
    ) -> Result<(Work, CacheOutcome), Status> {
        let Self { service, snapshot, question } = &self;
        let analysis = question.analysis.as_ref().ok_or_else(|| Status::internal("no analysis"))?;
        let conclude = |outcome, used: &[Candidate]| {
            service.shared.cache.store().conclude(snapshot.lineage, analysis, outcome, used);
            note(&Span::current(), outcome)
        };
        if let Some(route) = self.route(candidates, true).await? {
            let used: Vec<_> = route.shares.iter().map(|share| share.candidate.clone()).collect();
            let outcome = outcome(Some(&route));
            if let Some(work) = self.on_views(route).await? {
                return Ok((work, conclude(outcome, &used)));
            }
        }
        let (outcome, memory) =
            (conclude(Outcome::Miss, &[]), service.shared.config.limits.query_memory);
        let listed =
            analysis.most_listed(memory).filter(|_| keeps && question.options.limit.is_none());
        Ok((self.on_nodes(Options { listed, ..question.options }).await?, outcome))
    }

    /// Which views to use, if any. `counts` is false for a mere explanation.
    pub(super) async fn route(
        &self,
        mut candidates: Vec<Candidate>,
        counts: bool,
    ) -> Result<Option<Route>, Status> {
        if candidates.is_empty() {
            return Ok(None);
        }
        let Self { service, snapshot, question } = self.clone();
        let choose = move || {
            let Some(analysis) = &question.analysis else { return Ok(None) };
            while let Some(route) = kakera_cache::route(analysis, &candidates, &snapshot.layout) {
                let mut store = service.shared.cache.store();
                let used = route.shares.iter().map(|share| &share.candidate);
                let refused: Vec<_> =
                    used.filter(|it| !store.approves(it, route.needs_nodes(), counts)).collect();
                if refused.is_empty() {
                    return Ok(Some(route));
                }
                candidates.retain(|it| {
                    !refused.iter().any(|other| Arc::ptr_eq(&it.region, &other.region))
                });
            }
            Ok(None)
        };
        inline_if(self.question.is_brief, choose).await
    }

    /// `None` if a view cannot be built.
    async fn on_views(&self, route: Route) -> Result<Option<Work>, Status> {
        let Self { service, snapshot, question } = self;
        let (shared, is_merged) = (&service.shared, route.remainder.is_some());
        let (options, mut parts) =
            (Options { listed: is_merged.then_some(u64::MAX), ..question.options }, Vec::new());
        for share in route.shares {
            let Some(view) = self.view(&share.candidate).await? else { return Ok(None) };
            let (asked, memory) = ((share.query, share.only), shared.config.limits.query_memory);
            let local =
                Local::start(view.clone(), asked, options, memory, question.is_brief).await?;
            if !is_merged {
                return Ok(Some(Work::View(local.into())));
            }
            let starts = share.candidate.region.starts_in(&snapshot.layout);
            let Some(keys) = starts.and_then(|starts| view.keys(&local.listed, &starts)) else {
                return Ok(None);
            };
            parts.push(local.with_keys(keys));
        }
        let Some((query, only)) = route.remainder else { return Ok(None) };
        let (options, bound) = (Options { keyed: true, ..question.options }, snapshot.clone());
        let extras = Extras { only: Some(only), ..Extras::default() };
        let plan = move || prepare::plan(&query, &bound, options, &extras);
        let prepared = Arc::new(inline_if(question.is_brief, plan).await?);
        let run = Run::start(shared.clone(), snapshot.clone(), prepared, false).await?;
        Ok(Some(Work::Nodes(run.merged_with(parts).into())))
    }

    async fn view(&self, candidate: &Candidate) -> Result<Option<Arc<View>>, Status> {
        let is_brief = match &candidate.material {
            Material::View(view) => return Ok(Some(view.clone())),
            Material::Answer(answer) => answer.weight() <= BRIEF_PARSE,
        };
        let (shared, snapshot) = (self.service.shared.clone(), self.snapshot.clone());
        let candidate = candidate.clone();
        inline_if(is_brief, move || Ok(shared.cache.build_view(&candidate, &snapshot))).await
    }

    fn filling(self, feed: Feed, most_bytes: usize) -> Feed {
        let mut answer = Some(Answer::new(&self.service.shared.cache.ledger));
        let watch = move |mut piece| {
            match &mut piece {
                Piece::Chunk(chunk) => {
                    answer.take_if(|answer| !self.keep(answer, chunk, most_bytes));
                }
                Piece::End(ending) => self.offer(answer.take(), ending),
            }
            ready(Ok(piece))
        };
        feed.and_then(watch).boxed()
    }

    /// Adds the chunk to the answer, and puts the copy in its place. False if there is no room.
    fn keep(&self, answer: &mut Answer, chunk: &mut Chunk, most_bytes: usize) -> bool {
        let Some(analysis) = &self.question.analysis else { return false };
        if answer.weight() + chunk.data.len() + chunk.marks.len() > most_bytes {
            return false;
        }
        *chunk = answer.push(chunk);
        let key = analysis.key(self.question.options.limit);
        self.service.shared.cache.store().make_working_room(key, answer.weight())
    }

    fn offer(&self, answer: Option<Answer>, ending: &mut Ending) {
        let Self { service, snapshot, question } = self;
        let listed = ending.listed.take();
        let nodes = listed.as_ref().map(|nodes| node_ids(nodes, &snapshot.layout));
        ending.nodes = nodes.filter(|nodes| !nodes.is_empty()).map(Arc::from);
        let Some((answer, analysis)) = answer.zip(question.analysis.as_ref()) else { return };
        let Options { limit, format, .. } = question.options;
        let limit = limit.filter(|&limit| format == Format::Count || answer.items() >= limit);
        let is_derived = ending.stats.cache() == CacheOutcome::Contained;
        let listed = listed.as_ref().map(|nodes| &nodes[..]);
        let region = || Region::new(analysis, &snapshot.layout, &answer, listed);
        let fill = Fill {
            region: (limit.is_none() && !is_derived).then(region).flatten(),
            nodes: ending.nodes.clone(),
            limit,
            ..Fill::new(&version(snapshot), analysis, ending.cost)
        };
        service.shared.cache.store().offer(fill, Arc::new(answer), is_derived);
    }
}

pub(super) fn outcome(route: Option<&Route>) -> Outcome {
    match route {
        Some(route) if route.needs_nodes() => Outcome::Partial,
        Some(_) => Outcome::Contained,
        None => Outcome::Miss,
    }
}

/// Puts the outcome on the span, and gives its public form.
pub(super) fn note(span: &Span, outcome: Outcome) -> CacheOutcome {
    span.record("outcome", outcome.name());
    match outcome {
        Outcome::Exact => CacheOutcome::Exact,
        Outcome::Contained => CacheOutcome::Contained,
        Outcome::Partial => CacheOutcome::Partial,
        Outcome::Miss => CacheOutcome::Miss,
    }
}

/// Fetches a region's elements for the cache itself, with the estimated cost of that.
pub(crate) async fn fetch(
    shared: &Arc<Shared>,
    snapshot: &Arc<Snapshot>,
    analysis: &Analysis,
) -> Result<Option<(Region, Answer, f32)>, Status> {
    // No client waits for this.
    let listed = analysis.most_listed(shared.config.limits.query_memory).and(Some(u64::MAX));
    let options = Options { listed, ..Options::default() };
    let prepared = Arc::new(prepare::plan(&analysis.query, snapshot, options, &Extras::default())?);
    let mut run = Run::start(shared.clone(), snapshot.clone(), prepared, false).await?;
    let mut answer = Answer::new(&shared.cache.ledger);
    while let Some(chunk) = run.next().await? {
        answer.push(&chunk);
    }
    let region = Region::new(analysis, &snapshot.layout, &answer, run.listed.as_deref());
    Ok(region.map(|region| (region, answer, run.prepared.cost())))
}
