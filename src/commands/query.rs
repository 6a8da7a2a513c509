//! `query` and `explain` for one expression.

use std::{
    path::Path,
    time::{Duration, Instant},
};

use anyhow::Result;
use indicatif::HumanBytes;
use kakera_proto::v1::{
    CacheOutcome, ExplainRequest, QueryRequest, QueryResponse, QueryStats, UpdateCounts,
};
use tonic::{Code, Status, Streaming};

use super::{Store, slips, update};
use crate::{
    args::{Explain, Query, Question},
    output::Output,
    remote::with_deadline,
    report::{self, counted},
    text,
    transcode::Transcoder,
};

pub fn request(question: &Question) -> Result<QueryRequest> {
    let query = match &question.file {
        Some(path) => text::read(path)?,
        None => question.expression.clone().unwrap_or_default(),
    };
    slips::check_query(&query, question.file.as_deref(), question.lang);
    Ok(question.request(query))
}

pub async fn run(
    store: &Store,
    out: &mut Output,
    arguments: &Query,
    mut request: QueryRequest,
) -> Result<()> {
    store.attach_files(&mut request, &arguments.question.places()).await?;
    let request = update::query::with_options(request, arguments);
    let mut client = store.queries();
    for round in 0..arguments.repeat {
        let started = Instant::now();
        let call = client.query(with_deadline(request.clone(), arguments.question.timeout));
        let ending = print(call.await.map_err(refusal)?.into_inner(), out).await?;
        let elapsed = started.elapsed();
        if let Some(counts) = &ending.update {
            report::line(update::query::sentence(counts, ending.stats.version, arguments));
        }
        let hints = if round == 0 { &ending.hints[..] } else { &[] };
        remark(out, hints, arguments.stats.then_some((&ending.stats, elapsed))).await?;
    }
    Ok(())
}

pub async fn explain(
    store: &Store,
    out: &mut Output,
    arguments: &Explain,
    mut query: QueryRequest,
) -> Result<()> {
    store.attach_files(&mut query, &arguments.question.places()).await?;
    let request = ExplainRequest { query: Some(query), analyze: arguments.analyze };
    let reply = store.queries().explain(with_deadline(request, arguments.question.timeout)).await?;
    out.write(format!("{}\n", reply.get_ref().text.trim_end())).await
}

/// What the last message of a result says.
#[derive(Default)]
pub struct Ending {
    pub stats: QueryStats,
    pub hints: Vec<String>,
    pub update: Option<UpdateCounts>,
}

impl Ending {
    pub fn note(&mut self, message: &mut QueryResponse) {
        self.hints.append(&mut message.hints);
        self.update = message.update.take();
        if let Some(stats) = message.stats.take() {
            self.stats = stats;
        }
    }
}

/// Copies a packed result to the output.
pub async fn print(mut stream: Streaming<QueryResponse>, out: &mut Output) -> Result<Ending> {
    let (mut ending, mut printed) = (Ending::default(), false);
    let mut transcoder = Transcoder::default();
    while let Some(mut message) =
        stream.message().await.map_err(|status| cut_short(status, printed))?
    {
        ending.note(&mut message);
        transcoder.choose(&message.encoding)?;
        if let Some(packed) = message.packed {
            printed |= !packed.data.is_empty();
            out.write(transcoder.convert(packed.data)).await?;
        }
    }
    Ok(ending)
}

/// A request too large to be read at all gets only gRPC's own message.
fn refusal(status: Status) -> anyhow::Error {
    let oversized = status.code() == Code::OutOfRange;
    let error = anyhow::Error::new(status);
    if oversized {
        error.context("the query is far over the limit --max-query-length")
    } else {
        error
    }
}

/// The error for a stream that failed, perhaps after some of it was printed.
pub fn cut_short(status: Status, printed: bool) -> anyhow::Error {
    let error = anyhow::Error::new(status);
    if printed { error.context("the output is incomplete") } else { error }
}

/// Prints hints and statistics after the output that they are about.
pub async fn remark(
    out: &mut Output,
    hints: &[String],
    stats: Option<(&QueryStats, Duration)>,
) -> Result<()> {
    if hints.is_empty() && stats.is_none() {
        return Ok(());
    }
    out.drain().await?;
    for hint in hints {
        report::line(format_args!("hint: {hint}"));
    }
    if let Some((stats, elapsed)) = stats {
        report::line(format_args!(
            "{}, {} in {:.3} ms ({:.3} ms in the coordinator); version {}; cache {}; fragments {:?}; {}, {}",
            counted(stats.items, "item"),
            HumanBytes(stats.result_bytes),
            elapsed.as_secs_f64() * 1e3,
            stats.micros as f64 / 1e3,
            stats.version,
            cache_outcome(stats),
            stats.fragments,
            counted(stats.node_calls.into(), "node call"),
            HumanBytes(stats.node_bytes),
        ));
    }
    Ok(())
}

pub fn cache_outcome(stats: &QueryStats) -> &'static str {
    match stats.cache() {
        CacheOutcome::Off => "off",
        CacheOutcome::Miss => "miss",
        CacheOutcome::Exact => "exact",
        CacheOutcome::Contained => "contained",
        CacheOutcome::Partial => "partial",
    }
}

/// A file or directory whose name has no `/` or `.` is taken for a collection.
pub fn suggest_path(error: anyhow::Error, target: &Path) -> anyhow::Error {
    let not_found = error.downcast_ref::<Status>().is_some_and(|status| {
        status.code() == Code::NotFound && status.message().contains("no collection")
    });
    if not_found && target.exists() {
        return error
            .context(format!("to ask the file or directory, write ./{}", text::name(target)));
    }
    error
}
