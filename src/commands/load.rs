//! `load`: a thread reads the files and packs them into messages, while the server's replies drive
//! warnings and a progress bar.

mod fingerprint;
mod sync;

use std::{
    convert::Infallible,
    io::{self, IsTerminal},
    mem,
    path::PathBuf,
    sync::atomic::Ordering,
    thread,
    time::{Duration, Instant},
};

use anyhow::{Context, Result, anyhow, bail};
use bytes::Bytes;
use indicatif::{HumanBytes, ProgressBar, ProgressFinish, ProgressStyle};
use kakera_input::{Input, Part, Stopped, Summary};
use kakera_proto::v1::{
    self, Commit, DocumentStart, Fingerprint, LoadPart, LoadRequest, LoadSummary, Resource,
    load_part::Kind, load_response::Kind as Reply,
};
use tokio::sync::{mpsc, oneshot};
use tokio_stream::wrappers::ReceiverStream;

use self::{
    fingerprint::{Fingerprinter, Print},
    sync::Difference,
};
use super::{Store, with_store};
use crate::{
    STACK_BYTES,
    args::{Bindings, Invocation, LoadOptions, Settings, collections::Load},
    report::{self, Usage, counted},
    text::is_stdin,
    workload,
};

/// A message is sent once it has this much. No part is larger, so none passes twice this.
const MESSAGE_BYTES: usize = 256 << 10;
const MESSAGES_AHEAD: usize = 4;
/// About what a part's tags and lengths take.
const PART_OVERHEAD: usize = 16;

pub async fn run(invocation: &Invocation, arguments: &Load) -> Result<()> {
    let Load { collection, paths, options, bindings, .. } = arguments;
    let job = Job::new(collection.clone(), paths.clone(), options, bindings, &invocation.settings)?;
    with_store(invocation, None, async |store, out| match arguments.sync {
        true => sync::run(job, store, out, arguments).await,
        false => job.run_and_report(store).await,
    })
    .await
}

/// A load whose paths and workload have been checked.
pub struct Job {
    options: v1::LoadOptions,
    input: Input,
    /// Set if the files have been read once, and only what differs is to be loaded.
    difference: Option<Difference>,
}

impl Job {
    pub fn new(
        collection: String,
        paths: Vec<PathBuf>,
        options: &LoadOptions,
        bindings: &Bindings,
        settings: &Settings,
    ) -> Result<Self> {
        let mut other_inputs = paths.iter().chain(&options.workload);
        if options.schema.as_deref().is_some_and(is_stdin) && other_inputs.any(|it| is_stdin(it)) {
            bail!(Usage(kakera_input::Error::RepeatedStdin.to_string()));
        }
        let input = Input::new(paths, options.input(settings)).map_err(|error| match error {
            kakera_input::Error::Glob(message) => Usage(message).into(),
            error => anyhow::Error::new(error),
        })?;
        let workload = match &options.workload {
            Some(path) => workload::read(path, bindings, &settings.query_limits())?,
            None => Vec::new(),
        };
        let read_dtd = |path| kakera_input::read_dtd(path, &options.entity_dir);
        let schema = options.schema.as_deref().map(read_dtd).transpose()?;
        let options = v1::LoadOptions {
            collection,
            workload,
            fragments: options.fragments.unwrap_or(0),
            replace: options.replace,
            skip_bad: options.skip_bad,
            multi_doc: options.multi_doc,
            recover: options.recover,
            xinclude: options.xinclude,
            text_index: options.text_index,
            encoding: options.encoding.clone().unwrap_or_default(),
            schema: schema.unwrap_or_default(),
            expected_version: None,
        };
        Ok(Self { options, input, difference: None })
    }

    /// Says only what was left out.
    pub async fn run_quietly(self, store: &Store) -> Result<()> {
        let (_, read) = self.run(store, ProgressBar::hidden()).await?;
        if let Some(skips) = skips(&read) {
            report::line(format_args!("warning: {skips}"));
        }
        Ok(())
    }

    async fn run_and_report(self, store: &Store) -> Result<()> {
        let (started, replaces) = (Instant::now(), self.options.replace);
        let (summary, read) = self.run_with_progress(store).await?;
        let skips = skips(&read).map(|skips| format!("; {skips}")).unwrap_or_default();
        report::line(describe(&summary, started, replaces) + &skips);
        Ok(())
    }

    async fn run_with_progress(self, store: &Store) -> Result<(LoadSummary, Summary)> {
        let bar = if io::stderr().is_terminal() {
            bar(self.input.size().filter(|_| self.difference.is_none()))?
        } else {
            ProgressBar::hidden()
        };
        self.run(store, bar).await
    }

    /// Gives the server's summary, and the reader's.
    async fn run(self, store: &Store, bar: ProgressBar) -> Result<(LoadSummary, Summary)> {
        let may_be_empty = self.difference.is_some();
        let progress = self.input.progress();
        let (messages, queue) = mpsc::channel(MESSAGES_AHEAD);
        let (finished, mut reading) = oneshot::channel();
        let packer = Packer { messages, message: LoadRequest::default(), bytes: 0 };
        let warnings = bar.downgrade();
        // Never joined: after the server refuses, it may be waiting on a pipe that stays open.
        thread::Builder::new().stack_size(STACK_BYTES).spawn(move || {
            let warn = |message: &str| {
                warn(&warnings.upgrade().unwrap_or_else(ProgressBar::hidden), message)
            };
            // `Stopped` means that the call has ended, and its status says why.
            let _ = packer.send_all(self, warn, finished);
        })?;

        let exchange = async {
            let mut replies =
                store.collections().load(ReceiverStream::new(queue)).await?.into_inner();
            let mut summary = None;
            while let Some(reply) = replies.message().await? {
                match reply.kind {
                    Some(Reply::Warning(message)) => warn(&bar, &message),
                    Some(Reply::Progress(stored)) => {
                        if bar.prefix() != STORING {
                            bar.set_style(style(true)?);
                            bar.set_prefix(STORING);
                            bar.reset();
                        }
                        bar.set_length(stored.total_bytes);
                        bar.set_position(stored.stored_bytes);
                    }
                    Some(Reply::Done(done)) => summary = Some(done),
                    None => {}
                }
            }
            summary.context("the server ended the load without confirming it")
        };
        let outcome = tokio::select! {
            outcome = exchange => outcome,
            never = follow(&bar, || progress.load(Ordering::Relaxed)), if !bar.is_hidden() => match never {},
        };
        bar.finish_and_clear();

        match reading.try_recv() {
            Ok(read) if read.documents == 0 && !may_be_empty => Err(no_documents(&read)),
            read => Ok((outcome?, read.unwrap_or_default())),
        }
    }
}

fn describe(summary: &LoadSummary, started: Instant, replaces: bool) -> String {
    let collection = summary.collection.clone().unwrap_or_default();
    let mut line = format!(
        "loaded {} ({}, {}) into {} in {:.2} s; {}",
        counted(summary.documents, "document"),
        HumanBytes(summary.bytes),
        counted(summary.nodes, "node"),
        collection.name,
        started.elapsed().as_secs_f64(),
        counted(collection.fragments.into(), "fragment"),
    );
    if replaces {
        line += &format!("; replaced {}", counted(summary.replaced, "document"));
    }
    if summary.skipped > 0 {
        line += &format!("; left out {}", counted(summary.skipped, "bad document"));
    }
    line
}

/// Describes the files that were not taken for documents, if there were any.
fn skips(Summary { skipped, examples, .. }: &Summary) -> Option<String> {
    let more = if *skipped > examples.len() as u64 { " and more" } else { "" };
    let (files, examples) = (counted(*skipped, "file"), examples.join(", "));
    (*skipped > 0)
        .then(|| format!("skipped {files} (not XML, hidden or filtered out): {examples}{more}"))
}

fn no_documents(read: &Summary) -> anyhow::Error {
    match skips(read) {
        Some(skips) => {
            anyhow!("found no XML documents, and {skips}; --include chooses files by name")
        }
        None => anyhow!("found no XML documents, nor any other file"),
    }
}

/// Gathers parts into messages, and waits when the server is behind.
struct Packer {
    messages: mpsc::Sender<LoadRequest>,
    message: LoadRequest,
    bytes: usize,
}

impl Packer {
    fn send_all(
        mut self,
        job: Job,
        warn: impl Fn(&str),
        finished: oneshot::Sender<Summary>,
    ) -> Result<(), Stopped> {
        // A first reading has given the warnings.
        let is_second_reading = job.difference.is_some();
        let Difference { removals, contexts } = job.difference.unwrap_or_default();
        let mut printer = Fingerprinter::new(&job.options, contexts);
        // Alone and at once, so that a bad name or encoding is refused before any input arrives.
        self.add(Kind::Options(job.options), MESSAGE_BYTES)?;
        let summary = job.input.read(&mut |part| {
            self.add_fingerprint(printer.observe(&part));
            match part {
                Part::Warning(message) if !is_second_reading => warn(&message),
                part => self.add_part(part)?,
            }
            Ok(())
        })?;
        self.add_fingerprint(printer.finish());
        let is_empty = summary.documents == 0 && !is_second_reading;
        finished.send(summary).map_err(|_| Stopped)?;
        if is_empty {
            return Ok(());
        }
        for name in removals {
            self.bytes += name.len() + PART_OVERHEAD;
            self.message.remove.push(name);
            self.send_if_full()?;
        }
        self.add(Kind::Commit(Commit {}), MESSAGE_BYTES)
    }

    fn add_part(&mut self, part: Part<'_>) -> Result<(), Stopped> {
        match part {
            Part::Resource { location, data } => {
                let empty = data.is_empty().then_some(data);
                data.chunks(MESSAGE_BYTES).chain(empty).try_for_each(|chunk| {
                    let resource =
                        Resource { location: location.into(), data: Bytes::copy_from_slice(chunk) };
                    self.add(Kind::Resource(resource), location.len() + chunk.len())
                })
            }
            Part::Document { name, location } => {
                let start = DocumentStart { name: name.into(), location: location.into() };
                self.add(Kind::Document(start), name.len() + location.len())
            }
            Part::Data(data) => self.add(Kind::Data(Bytes::copy_from_slice(data)), data.len()),
            Part::Unreadable(reason) => self.add(Kind::Unreadable(reason), MESSAGE_BYTES),
            Part::Skipped { .. } | Part::Warning(_) => Ok(()),
        }
    }

    /// It goes with the next part.
    fn add_fingerprint(&mut self, print: Option<Print>) {
        if let Some(Print { name, value, .. }) = print {
            self.bytes += name.len() + PART_OVERHEAD;
            self.message.fingerprints.push(Fingerprint { name, value });
        }
    }

    /// A weight of `MESSAGE_BYTES` sends the message now.
    fn add(&mut self, kind: Kind, weight: usize) -> Result<(), Stopped> {
        self.message.parts.push(LoadPart { kind: Some(kind) });
        self.bytes += weight + PART_OVERHEAD;
        self.send_if_full()
    }

    fn send_if_full(&mut self) -> Result<(), Stopped> {
        if self.bytes < MESSAGE_BYTES {
            return Ok(());
        }
        self.bytes = 0;
        self.messages.blocking_send(mem::take(&mut self.message)).map_err(|_| Stopped)
    }
}

const READING: &str = "reading";
const STORING: &str = "storing";

fn bar(size: Option<u64>) -> Result<ProgressBar> {
    let bar = size.map_or_else(ProgressBar::no_length, ProgressBar::new);
    Ok(bar
        .with_style(style(size.is_some())?)
        .with_prefix(READING)
        .with_finish(ProgressFinish::AndClear))
}

fn style(has_length: bool) -> Result<ProgressStyle> {
    Ok(ProgressStyle::with_template(if has_length {
        "{prefix} {wide_bar} {bytes}/{total_bytes} {bytes_per_sec}"
    } else {
        "{prefix} {spinner} {bytes} {bytes_per_sec}"
    })?)
}

/// Keeps the bar in step with the reading.
async fn follow(bar: &ProgressBar, position: impl Fn() -> u64) -> Infallible {
    loop {
        tokio::time::sleep(Duration::from_millis(100)).await;
        if bar.prefix() == READING {
            bar.set_position(position());
        }
    }
}

fn warn(bar: &ProgressBar, message: &str) {
    bar.suspend(|| report::line(format_args!("warning: {message}")));
}
