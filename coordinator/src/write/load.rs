//! A load from end to end: check the options, parse, choose the fragments, and store.

use std::{collections::HashMap, mem, panic::AssertUnwindSafe, sync::Arc};

use futures::{FutureExt, Stream};
use kakera_block::Spool;
use kakera_partition::WorkloadQuery;
use kakera_proto::v1::{
    LoadOptions, LoadPart, LoadRequest, LoadResponse, LoadSummary, Schema, load_part, load_response,
};
use tokio::sync::mpsc;
use tokio_stream::wrappers::UnboundedReceiverStream;
use tonic::{Status, Streaming};
use tracing::Instrument;

use super::{
    Edit,
    ingest::{self, Ingested},
    parts::Parts,
    report::Report,
};
use crate::{
    Shared,
    api::convert::{stored_workload, workload_query},
    blocking,
    catalog::{Snapshot, Totals, Writer, fragment_bytes},
    placement::{replicas, replicas::place},
    write::schema,
};

const QUEUED_MESSAGES: usize = 4;

/// Dropping the replies cancels the load, unless its commit has begun.
pub(crate) fn load(
    shared: Arc<Shared>,
    requests: Streaming<LoadRequest>,
) -> impl Stream<Item = Result<LoadResponse, Status>> {
    let (sender, replies) = mpsc::unbounded_channel();
    let report = Report(sender);
    let task = async move {
        // A panic must not end the replies as if all were well.
        let work = AssertUnwindSafe(run(&shared, requests, &report)).catch_unwind();
        tokio::select! {
            biased;
            () = report.0.closed() => {}
            end = work => {
                let end = end.unwrap_or_else(|_| Err(Status::internal("a bug stopped the load")));
                report.send(end.map(load_response::Kind::Done));
            }
        }
    };
    tokio::spawn(task.in_current_span());
    UnboundedReceiverStream::new(replies)
}

struct Load {
    shared: Arc<Shared>,
    writer: Writer,
    options: LoadOptions,
    workload: Vec<WorkloadQuery>,
    /// The one that the options give.
    schema: Option<Schema>,
    /// For a new collection: the most fragments, and the nodes to put them on.
    fragments: u32,
    nodes: Vec<u64>,
    report: Report,
}

async fn run(
    shared: &Arc<Shared>,
    mut requests: Streaming<LoadRequest>,
    report: &Report,
) -> Result<LoadSummary, Status> {
    let (mut options, first) = options(&mut requests).await?;
    let queries = options.workload.iter().enumerate();
    let workload = queries
        .map(|(index, query)| workload_query(index, query, &shared.config.limits.query))
        .collect::<Result<_, _>>()?;
    ingest::parser(shared, &options)?;
    let schema = match mem::take(&mut options.schema) {
        dtd if dtd.is_empty() => None,
        dtd => Some(blocking(|| schema::checked(Schema { path: Vec::new(), dtd })).await?),
    };

    replicas::check_reach(shared).await?;
    let writer = shared.catalog.writer(&options.collection).await?;
    let fragments = Some(options.fragments).filter(|&given| given > 0);
    let fragments = fragments.or(shared.config.default_fragments);
    let fragments = fragments.unwrap_or(shared.nodes.count() as u32).max(1);
    let nodes =
        if writer.is_new() { replicas::nodes_for(shared, fragments).await? } else { Vec::new() };

    let load = Load {
        shared: shared.clone(),
        report: report.clone(),
        writer,
        options,
        workload,
        schema,
        fragments,
        nodes,
    };
    let (sender, receiver) = mpsc::channel(QUEUED_MESSAGES);
    let prepare = blocking(move || load.prepare(Parts::new(first, receiver)));
    let (edit, summary) = tokio::select! {
        biased;
        prepared = prepare => prepared?,
        Err(status) = forward(&mut requests, sender) => return Err(status),
    };
    if let Some(base) = edit.base.as_ref().filter(|base| base.schemas != edit.schemas) {
        schema::check_stored(shared, base, &edit.schemas, edit.removed.clone()).await?;
    }
    let collection = edit.apply(shared, report.progress()).await?;
    Ok(LoadSummary { collection: Some(collection), ..summary })
}

/// The first part, and the rest of its message.
async fn options(
    requests: &mut Streaming<LoadRequest>,
) -> Result<(LoadOptions, LoadRequest), Status> {
    while let Some(mut request) = requests.message().await? {
        if request == LoadRequest::default() {
            continue;
        }
        match (!request.parts.is_empty()).then(|| request.parts.remove(0).kind).flatten() {
            Some(load_part::Kind::Options(options)) => return Ok((options, request)),
            _ => break,
        }
    }
    Err(Status::invalid_argument("a load starts with `options`"))
}

/// Passes messages on up to the commit, as fast as the parser takes them.
async fn forward(
    requests: &mut Streaming<LoadRequest>,
    parser: mpsc::Sender<LoadRequest>,
) -> Result<(), Status> {
    while let Some(request) = requests.message().await? {
        let is_commit = |part: &LoadPart| matches!(part.kind, Some(load_part::Kind::Commit(_)));
        let last = request.parts.iter().any(is_commit);
        if parser.send(request).await.is_err() || last {
            break;
        }
    }
    Ok(())
}

fn check_version(options: &LoadOptions, base: Option<&Snapshot>) -> Result<(), Status> {
    let version = base.map_or(0, |base| base.version);
    match options.expected_version {
        Some(expected) if expected != version => Err(Status::aborted(format!(
            "{} is at version {version}, not {expected}; nothing was changed",
            options.collection
        ))),
        _ => Ok(()),
    }
}

/// A file is named by its place under the path that was given, so the same file can come under
/// another name than the one that it has.
fn nothing_replaced(base: Option<&Snapshot>, spool: &mut Spool) -> String {
    fn file_name(name: &str) -> &str {
        name.rsplit('/').next().unwrap_or(name)
    }
    let new: HashMap<_, _> =
        spool.documents_mut().map(|record| (file_name(&record.name), &record.name)).collect();
    let mut stored = base.into_iter().flat_map(|base| base.layout.records());
    match stored.find_map(|record| Some((new.get(file_name(&record.name))?, &record.name))) {
        Some((new, stored)) => format!(
            "--replace replaced nothing: {new:?} was added beside {stored:?}; --name or --prefix \
             gives a file its stored name"
        ),
        None => "--replace replaced nothing: no stored document has the name of a new one".into(),
    }
}

impl Load {
    /// Parses every document, and gives every path a fragment. Blocks.
    fn prepare(self, parts: Parts) -> Result<(Edit, LoadSummary), Status> {
        let Self { shared, writer, options, workload, schema, fragments, nodes, report } = self;
        let base = writer.base()?;
        check_version(&options, base.as_deref())?;
        if let Some(base) = &base
            && (!options.workload.is_empty() && options.workload != base.workload
                || options.fragments != 0 && options.fragments as usize != base.placement.len())
        {
            report.warn(&format!(
                "{} is already cut, so --workload and --fragments are ignored",
                options.collection
            ));
        }
        let stored = base.as_ref().map_or(&[][..], |base| &base.schemas);
        let schemas =
            schema.map_or_else(|| Ok(stored.to_vec()), |new| schema::with(stored, new))?;
        let Ingested { mut guide, mut spool, replaced, skipped, ledger } =
            ingest::ingest(&shared, &options, base.as_deref(), &schemas, parts, &report)?;

        guide.has_text_index |= options.text_index;
        ledger.stamp(&mut spool);
        // Whoever names a version has seen what is stored, and a skipped file has its own warning.
        let is_in_doubt = options.expected_version.is_none() && skipped == 0;
        if options.replace && replaced.is_empty() && is_in_doubt {
            report.warn(&nothing_replaced(base.as_deref(), &mut spool));
        }
        let mut removed = ledger.into_removals(base.as_deref())?;
        if skipped > 0 && !removed.is_subset(&replaced) {
            report.warn("no document is removed, since some files could not be loaded");
            removed.clear();
        }
        removed.extend(replaced.iter().cloned());

        let before = base.as_ref().map(|base| Totals::of(base.layout.guide())).unwrap_or_default();
        let after = Totals::of(&guide);
        let summary = LoadSummary {
            documents: after.documents - before.documents,
            nodes: after.nodes - before.nodes,
            bytes: after.bytes - before.bytes,
            skipped,
            replaced: replaced.len() as u64,
            removed: (removed.len() - replaced.len()) as u64,
            collection: None,
        };

        let _span = tracing::info_span!("partition").entered();
        let (placement, workload) = if let Some(base) = &base {
            kakera_partition::adopt(&mut guide, &stored_workload(&shared.config, &base.workload));
            (base.placement.clone(), base.workload.clone())
        } else {
            let fragments = kakera_partition::partition(&mut guide, &workload, fragments);
            let sizes = fragment_bytes(&guide, fragments as usize);
            (place(&sizes, &nodes, shared.config.replicas), options.workload)
        };
        let appended = Some(spool);
        Ok((Edit { writer, base, guide, placement, workload, schemas, removed, appended }, summary))
    }
}
