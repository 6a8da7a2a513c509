//! `explain`: the query graph, the rewrites and each site's subquery, with or without a real run.

use std::{fmt::Write, time::Instant};

use kakera_plan::Site;
use kakera_proto::v1::{ExplainRequest, ExplainResponse};
use tonic::Status;

use super::{Service, prepare::Question, respond::Responder, run::Run};

/// A plan for a huge query is cut short, to fit a message.
const TEXT_BYTES: usize = 1 << 20;

pub(super) async fn explain(
    service: &Service,
    request: ExplainRequest,
) -> Result<ExplainResponse, Status> {
    let (shared, query) = (&service.shared, request.query.unwrap_or_default());
    let mut responder = Responder::new(true, query.limit);
    let snapshot = shared.catalog.snapshot(&query.collection)?;
    let prepared = if request.analyze {
        service.plan(&snapshot, query).await?
    } else {
        service.plans.prepare(shared, &snapshot, &Question::new(&snapshot, query)?).await?
    };

    let (mut measured, mut summary) = (Vec::new(), String::new());
    if request.analyze {
        let started = Instant::now();
        let mut run = Run::start(shared.clone(), snapshot.clone(), prepared.clone(), true).await?;
        while !responder.is_satisfied()
            && let Some(chunk) = run.next().await?
        {
            responder.accept(chunk);
        }
        run.finish().await?;
        let (Responder { items, bytes, .. }, millis) =
            (responder, started.elapsed().as_secs_f64() * 1e3);
        summary = format!(
            "Result: items {items}, bytes {bytes}, {millis:.3} ms; bytes to and from nodes {}\n",
            run.node_bytes
        );
        measured = run.measured;
    }

    let (plan, guide) = (&prepared.plan, snapshot.layout.guide());
    let site_name = |site: Site| {
        let node =
            prepared.shares.iter().find(|share| share.site == site).map_or(0, |share| share.node);
        let holds = |fragment: &&u32| {
            snapshot.placement.get(**fragment as usize).is_some_and(|nodes| nodes.contains(&node))
        };
        let fragments: Vec<_> = plan.fragments.iter().filter(holds).collect();
        format!("{}, fragments {fragments:?}", shared.nodes.url(node))
    };
    let rewrites: Vec<_> = plan.rewrites.iter().map(|rewrite| rewrite.name()).collect();
    let rewrites = if rewrites.is_empty() { "none".to_owned() } else { rewrites.join(", ") };
    let mut text = format!(
        "Query: {}\nGraph:\n{}Rewrites: {rewrites}\n{}",
        prepared.query,
        kakera_plan::query_graph(&prepared.query, guide),
        plan.describe(guide, site_name, &measured)
    );
    if text.len() > TEXT_BYTES {
        text.truncate(text.floor_char_boundary(TEXT_BYTES));
        text.push_str("\n(cut short)\n");
    }
    text.push_str(&summary);
    for hint in &prepared.hints {
        let _ = writeln!(text, "Hint: {hint}");
    }
    Ok(ExplainResponse { text, fragments: plan.fragments.clone(), cache: 0 })
}
