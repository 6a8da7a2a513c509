//! `explain`: the cache's part, the query graph, the rewrites and each site's subquery, with or
//! without a real run.

use std::{fmt::Write, time::Instant};

use kakera_cache::{Found, Outcome};
use kakera_plan::{Measured, Site};
use kakera_proto::v1::{CacheOutcome, ExplainResponse};
use tonic::Status;
use tracing::Span;

use super::{Asking, cached, feed::Limit, prepare::Prepared, respond::Responder, run::Run};
use crate::{Shared, catalog::Snapshot, placement::replicas::is_same_set, query::cache::version};

/// A plan for a huge query is cut short, to fit a message.
const TEXT_BYTES: usize = 1 << 20;

impl Asking {
    /// How the cache would serve the question now. This is not an access.
    async fn preview(&self) -> Result<(CacheOutcome, String), Status> {
        let Self { service, snapshot, question } = self;
        let Some(analysis) = &question.analysis else {
            return Ok((CacheOutcome::Off, "Cache: off\n".to_owned()));
        };
        let limit = question.options.limit;
        let found =
            service.shared.cache.store().look_up(&version(snapshot), analysis, limit, false);
        let (outcome, route) = match found {
            Found::Exact(..) => (Outcome::Exact, None),
            Found::Outdated => (Outcome::Miss, None),
            Found::Candidates(candidates) => {
                let route = self.route(candidates, false).await?;
                (cached::outcome(route.as_ref()), route)
            }
        };
        let mut text = match outcome {
            Outcome::Miss => "Cache: miss\n".to_owned(),
            hit => format!("Cache: {} hit; the plan below is for a miss\n", hit.name()),
        };
        for share in route.iter().flat_map(|route| &route.shares) {
            let entry = service.shared.cache.store().text_of(&share.candidate);
            let _ = writeln!(text, "  on the cached {entry}: {}", share.query);
        }
        if let Some((query, paths)) =
            route.filter(|it| it.needs_nodes()).and_then(|it| it.remainder)
        {
            let first = paths.first().map(|&path| snapshot.layout.guide().path_text(path));
            let more = if paths.len() > 1 {
                format!(" and {} more", paths.len() - 1)
            } else {
                String::new()
            };
            let _ =
                writeln!(text, "  on the nodes, for {}{more}: {query}", first.unwrap_or_default());
        }
        Ok((cached::note(&Span::none(), outcome), text))
    }

    pub(super) async fn explain(&self, analyze: bool) -> Result<ExplainResponse, Status> {
        let Self { service, snapshot, question } = self;
        let (shared, options) = (&service.shared, question.options);
        let (cache, preview) = self.preview().await?;
        let prepared = if analyze {
            service.plans.best(shared, snapshot, question, options).await?
        } else {
            service.plans.get(snapshot, question, options).await?
        };

        let (mut measured, mut summary) = (Vec::new(), String::new());
        if analyze {
            let (started, mut responder) = (Instant::now(), Responder::new(true));
            let mut limit = Limit::new(options.limit);
            let mut run =
                Run::start(shared.clone(), snapshot.clone(), prepared.clone(), true).await?;
            while !limit.is_reached()
                && let Some(chunk) = run.next().await?
            {
                responder.accept(limit.take(chunk));
            }
            run.finish().await?;
            let (Responder { items, bytes, .. }, millis) =
                (responder, started.elapsed().as_secs_f64() * 1e3);
            summary = format!(
                "Result: items {items}, bytes {bytes}, {millis:.3} ms; bytes to and from nodes {}\n",
                run.node_bytes()
            );
            measured = run.measured;
        }

        let mut text = format!(
            "Query: {}\n{preview}Graph:\n{}{}",
            question.query,
            kakera_plan::query_graph(&question.query, snapshot.layout.guide()),
            describe(shared, snapshot, &prepared, &measured)
        );
        cut_short(&mut text);
        text.push_str(&summary);
        for hint in &question.hints {
            let _ = writeln!(text, "Hint: {hint}");
        }
        Ok(ExplainResponse {
            text,
            fragments: prepared.plan.fragments.clone(),
            cache: cache.into(),
        })
    }
}

/// The rewrites and the subqueries.
pub(super) fn describe(
    shared: &Shared,
    snapshot: &Snapshot,
    Prepared { plan, shares, .. }: &Prepared,
    measured: &[(Site, Measured)],
) -> String {
    let site_name = |site: Site| {
        let share = shares.iter().find(|share| share.site == site);
        let nodes = share.map_or(&[][..], |share| &share.nodes);
        let holds = |fragment: &&u32| is_same_set(snapshot.holders(**fragment), nodes);
        let fragments: Vec<_> = plan.fragments.iter().filter(holds).collect();
        let urls: Vec<_> = nodes.iter().map(|&node| shared.nodes.url(node)).collect();
        format!("{}, fragments {fragments:?}", urls.join(" or "))
    };
    let rewrites: Vec<_> = plan.rewrites.iter().map(|rewrite| rewrite.name()).collect();
    let rewrites = if rewrites.is_empty() { "none".to_owned() } else { rewrites.join(", ") };
    format!("Rewrites: {rewrites}\n{}", plan.describe(snapshot.layout.guide(), site_name, measured))
}

pub(super) fn cut_short(text: &mut String) {
    if text.len() > TEXT_BYTES {
        text.truncate(text.floor_char_boundary(TEXT_BYTES));
        text.push_str("\n(cut short)\n");
    }
}
