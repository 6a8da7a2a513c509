//! `load --sync`: reads every file once to fingerprint it, compares with what is stored, and then
//! loads the difference in one commit.

use std::{
    collections::{HashMap, HashSet},
    thread,
    time::Instant,
};

use anyhow::{Context, Result, bail};
use kakera_input::{Input, Part, Summary};
use kakera_proto::v1::{DocumentInfo, ListDocumentsRequest};
use tokio::sync::oneshot;
use tonic::Code;

use super::{
    Job, Store,
    fingerprint::{Fingerprinter, Print},
    no_documents, skips,
};
use crate::{
    STACK_BYTES,
    args::collections::Load,
    output::Output,
    report::{self, Usage, counted, printable},
};

/// What a load of the difference needs to know.
#[derive(Default)]
pub struct Difference {
    /// The stored documents that go, unless the load replaces them.
    pub removals: Vec<String>,
    /// By name, the [`Print::context`] of each file to load.
    pub contexts: HashMap<String, u64>,
}

/// What is on disk.
#[derive(Default)]
struct Survey {
    /// Every document's file, in order, with or without a print.
    names: Vec<String>,
    prints: Vec<Print>,
    /// The names that skipped files would have.
    skipped: HashSet<String>,
    summary: Summary,
}

pub async fn run(mut job: Job, store: &Store, out: &mut Output, arguments: &Load) -> Result<()> {
    let started = Instant::now();
    let Survey { names, prints, skipped, summary } = survey(&job).await?;
    if summary.named > 0 {
        bail!(Usage("--sync is for directories and archives; --replace loads a file again".into()));
    } else if summary.documents == 0 {
        return Err(no_documents(&summary));
    }
    let (version, stored) = stored(store, &arguments.collection).await?;
    let known: HashSet<_> = stored.iter().map(|document| document.fingerprint).collect();
    let (same, different): (Vec<_>, Vec<_>) =
        prints.into_iter().partition(|print| known.contains(&print.value));
    let removals = removals(&stored, &same, &skipped, arguments.options.prefix());
    let same_names: HashSet<_> = same.iter().map(|print| print.name.as_str()).collect();
    let to_load: Vec<_> = names.iter().filter(|name| !same_names.contains(name.as_str())).collect();
    if arguments.dry_run {
        return out.write(describe(&to_load, &removals, &stored)).await;
    }

    let mut line = if to_load.is_empty() && removals.is_empty() {
        if !job.options.schema.is_empty() {
            report::line(
                "warning: nothing is loaded, so --schema is not set; `kakera schema` sets one",
            );
        }
        format!("{} is in step", arguments.collection)
    } else {
        job.options.replace = true;
        job.options.expected_version = Some(version);
        job.input.pass_over(same.iter().map(|print| print.location.clone()).collect());
        let contexts = different.into_iter().map(|print| (print.name, print.context)).collect();
        job.difference = Some(Difference { removals, contexts });
        let (done, _) = job.run_with_progress(store).await?;
        format!(
            "{}; removed {}",
            super::describe(&done, started, true),
            counted(done.removed, "document")
        )
    };
    line += &format!("; {} unchanged", counted(same.len() as u64, "file"));
    report::line(line + &skips(&summary).map(|skips| format!("; {skips}")).unwrap_or_default());
    Ok(())
}

async fn survey(job: &Job) -> Result<Survey> {
    let (input, printer) = (job.input.clone(), Fingerprinter::new(&job.options, HashMap::new()));
    let (sender, receiver) = oneshot::channel();
    thread::Builder::new()
        .stack_size(STACK_BYTES)
        .spawn(move || sender.send(read(input, printer)).is_ok())?;
    receiver.await.ok().flatten().context("a bug stopped the reading of the files")
}

fn read(input: Input, mut printer: Fingerprinter) -> Option<Survey> {
    let mut survey = Survey::default();
    let summary = input.read(&mut |part| {
        survey.prints.extend(printer.observe(&part));
        match part {
            Part::Document { name, .. } => survey.names.push(name.to_owned()),
            Part::Skipped { name, .. } => drop(survey.skipped.insert(name.to_owned())),
            Part::Warning(message) => report::line(format_args!("warning: {message}")),
            _ => {}
        }
        Ok(())
    });
    survey.prints.extend(printer.finish());
    Some(Survey { summary: summary.ok()?, ..survey })
}

/// The collection's version, which is 0 if it does not exist, and its documents.
async fn stored(store: &Store, collection: &str) -> Result<(u64, Vec<DocumentInfo>)> {
    let request = ListDocumentsRequest { collection: collection.into(), document: String::new() };
    let mut replies = match store.collections().list_documents(request).await {
        Err(status) if status.code() == Code::NotFound => return Ok((0, Vec::new())),
        replies => replies?.into_inner(),
    };
    let (mut version, mut documents) = (0, Vec::new());
    while let Some(reply) = replies.message().await? {
        version = reply.version;
        documents.extend(reply.documents);
    }
    if version == 0 {
        bail!("the server is of an older release, which has no --sync");
    }
    Ok((version, documents))
}

/// The documents under the prefix whose files have changed or gone. A file that is only skipped,
/// as by `--exclude`, is still there.
fn removals(
    stored: &[DocumentInfo],
    same: &[Print],
    skipped: &HashSet<String>,
    prefix: &str,
) -> Vec<String> {
    let current: HashSet<_> = same.iter().map(|print| print.value).collect();
    let goes = |DocumentInfo { name, fingerprint, .. }: &&DocumentInfo| {
        name.starts_with(prefix)
            && !current.contains(fingerprint)
            && !possible_files(name).any(|file| skipped.contains(file))
    };
    stored.iter().filter(goes).map(|document| document.name.clone()).collect()
}

/// A document comes from the file of its name, from an archive above it, or as `FILE#2` and on from
/// a file of several.
fn possible_files(name: &str) -> impl Iterator<Item = &str> {
    name.match_indices(['/', '#']).map(|(end, _)| &name[..end]).chain([name])
}

/// A line for each change: `add`, `replace` or `remove`, a tab, and a name.
fn describe(to_load: &[&String], removals: &[String], stored: &[DocumentInfo]) -> String {
    let stored: HashSet<_> = stored.iter().map(|document| &document.name).collect();
    let loaded: HashSet<_> = to_load.iter().map(|name| name.as_str()).collect();
    let verb = |name| if stored.contains(name) { "replace" } else { "add" };
    let is_reloaded = |name: &str| {
        loaded.contains(name)
            || name.rsplit_once('#').is_some_and(|(file, _)| loaded.contains(file))
    };
    let gone = removals.iter().filter(|name| !is_reloaded(name)).map(|name| ("remove", name));
    let changes = to_load.iter().map(|&name| (verb(name), name)).chain(gone);
    changes.map(|(verb, name)| format!("{verb}\t{}\n", printable(name))).collect()
}
