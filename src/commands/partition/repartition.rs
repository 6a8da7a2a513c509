//! `repartition`: a dry run's map, or a move's progress. Ending the process cancels the move.

use std::{
    fmt::Write,
    io::{self, IsTerminal},
    time::{Duration, Instant},
};

use anyhow::{Context, Result, bail};
use indicatif::{HumanBytes, ProgressBar, ProgressFinish, ProgressStyle};
use kakera_coordinator::same_address;
use kakera_proto::v1::{
    Basis, Cut, FragmentInfo, GuideRequest, ListCollectionsRequest, RepartitionPlan,
    RepartitionProgress, RepartitionRequest, RepartitionResponse, RepartitionSummary,
    SetAutomaticRequest, repartition_response::Kind,
};
use tonic::Streaming;

use super::Store;
use crate::{
    args::partition::Switch,
    output::Output,
    report::{self, Usage, counted, printable},
};

/// Where there is no terminal for a bar, a line of progress is printed this often.
const PROGRESS_INTERVAL: Duration = Duration::from_secs(2);

type Replies = Streaming<RepartitionResponse>;

pub async fn run(store: &Store, out: &mut Output, request: RepartitionRequest) -> Result<()> {
    let (name, dry_run, started) = (request.collection.clone(), request.dry_run, Instant::now());
    let drained = request.drain.clone();
    let mut replies = store.partitions().repartition(request).await?.into_inner();
    let Some(Kind::Plan(plan)) = replies.message().await?.and_then(|reply| reply.kind) else {
        bail!("the server sent no plan");
    };
    if dry_run {
        return print_map(out, &plan, replies).await;
    }
    report::line(prediction(&plan));
    let summary = follow(replies).await?;
    let fragments = counted(plan.fragments.len() as u64, "fragment");
    report::line(match summary {
        RepartitionSummary { moved: false, .. } => format!("{name} keeps its {fragments}"),
        RepartitionSummary { written_bytes, new_blocks, kept_blocks, .. } => format!(
            "repartitioned {name} into {fragments} in {:.2} s; wrote {} ({}) and kept {}",
            started.elapsed().as_secs_f64(),
            counted(new_blocks, "block"),
            HumanBytes(written_bytes),
            counted(kept_blocks, "block"),
        ),
    });
    for url in drained {
        report::line(match &users(store, &url).await?[..] {
            [] => format!("no collection uses {url}; restart the coordinator without it"),
            names => format!("warning: {url} is still needed by {}", names.join(", ")),
        });
    }
    Ok(())
}

/// The collections that have a fragment on a node.
async fn users(store: &Store, url: &str) -> Result<Vec<String>> {
    let (mut client, mut names) = (store.collections(), Vec::new());
    for info in client.list_collections(ListCollectionsRequest {}).await?.into_inner().collections {
        let mut guide = client.guide(GuideRequest { collection: info.name.clone() }).await?;
        let fragments = guide.get_mut().message().await?.unwrap_or_default().fragments;
        if fragments.iter().flat_map(|it| &it.nodes).any(|node| same_address(node, url)) {
            names.push(info.name);
        }
    }
    Ok(names)
}

pub async fn set_automatic(
    store: &Store,
    name: &str,
    switch: Switch,
    fragments: Option<u32>,
) -> Result<()> {
    let enabled = switch == Switch::On;
    if !enabled && fragments.is_some() {
        return Err(Usage("--fragments has no effect with --auto off".into()).into());
    }
    let (collection, fragments) = (name.to_owned(), fragments.unwrap_or(0));
    store
        .partitions()
        .set_automatic(SetAutomaticRequest { collection, enabled, fragments })
        .await?;
    report::line(match enabled {
        true => format!("a running server will repartition {name} when that clearly pays"),
        false => format!("{name} will be repartitioned only on request"),
    });
    Ok(())
}

async fn print_map(out: &mut Output, plan: &RepartitionPlan, mut replies: Replies) -> Result<()> {
    out.write("FRAGMENT  FROM PATH\n").await?;
    while let Some(reply) = replies.message().await? {
        let Some(Kind::Cuts(run)) = reply.kind else { continue };
        for Cut { path, fragment } in run.cuts {
            out.write(format!("{fragment:>8}  {}\n", printable(&path))).await?;
        }
    }
    let mut text = format!("\nFRAGMENT  {:>11}  NODES\n", "BYTES");
    for FragmentInfo { id, bytes, nodes } in &plan.fragments {
        let bytes = HumanBytes(*bytes).to_string();
        writeln!(text, "{id:>8}  {bytes:>11}  {}", printable(&nodes.join(", ")))?;
    }
    out.write(format!("{text}\n{}\n", prediction(plan))).await
}

fn prediction(plan: &RepartitionPlan) -> String {
    let basis = match plan.basis() {
        Basis::Request => "the given workload",
        Basis::Traffic => "the recorded traffic",
        Basis::LastWorkload => "the workload of the last cut, since no traffic is on record",
        Basis::Size => "none, since no traffic is on record; fragments are balanced by size",
    };
    let cost = match plan.basis() {
        Basis::Size => String::new(),
        _ => {
            let (before, after) = (plan.cost_before / 1e3, plan.cost_after / 1e3);
            format!("predicted cost of a query: {before:.2} ms before, {after:.2} ms after\n")
        }
    };
    format!("workload: {basis}\n{cost}bytes to move: {}", HumanBytes(plan.moved_bytes))
}

async fn follow(mut replies: Replies) -> Result<RepartitionSummary> {
    let is_terminal = io::stderr().is_terminal();
    let bar = if is_terminal { ProgressBar::no_length() } else { ProgressBar::hidden() };
    let style = ProgressStyle::with_template("moving {wide_bar} {percent}% {eta}")?;
    let bar = bar.with_style(style).with_finish(ProgressFinish::AndClear);
    let (mut summary, mut told) = (None, Instant::now());
    while let Some(reply) = replies.message().await? {
        match reply.kind {
            Some(Kind::Progress(RepartitionProgress { done_bytes, total_bytes })) => {
                bar.set_length(total_bytes);
                bar.set_position(done_bytes);
                if !is_terminal && told.elapsed() >= PROGRESS_INTERVAL {
                    report::line(format_args!(
                        "moving: {}%",
                        100 * done_bytes / total_bytes.max(1)
                    ));
                    told = Instant::now();
                }
            }
            Some(Kind::Done(done)) => summary = Some(done),
            _ => {}
        }
    }
    summary.context("the server ended the move without confirming it")
}
