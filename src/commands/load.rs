//! `load`: a thread reads the files and packs them into messages, while the server's replies drive
//! warnings and a progress bar.

use std::{
    convert::Infallible,
    io::{self, IsTerminal},
    mem,
    path::PathBuf,
    sync::atomic::Ordering,
    thread,
    time::{Duration, Instant},
};

use anyhow::{Context, Result, bail};
use bytes::Bytes;
use indicatif::{HumanBytes, ProgressBar, ProgressFinish, ProgressStyle};
use kakera_input::{Input, Part, Stopped};
use kakera_proto::v1::{
    self, Commit, DocumentStart, LoadPart, LoadRequest, LoadSummary, Resource, load_part::Kind,
    load_response::Kind as Reply,
};
use tokio::sync::{mpsc, oneshot};
use tokio_stream::wrappers::ReceiverStream;

use super::Store;
use crate::{
    STACK_BYTES,
    args::{Bindings, LoadOptions, Settings},
    report::{self, Usage, counted},
    text::is_stdin,
    workload,
};

/// A message is sent once it has this much. No part is larger, so none passes twice this.
const MESSAGE_BYTES: usize = 256 << 10;
const MESSAGES_AHEAD: usize = 4;
/// About what a part's tags and lengths take.
const PART_OVERHEAD: usize = 16;

/// A load whose paths and workload have been checked.
pub struct Job {
    options: v1::LoadOptions,
    input: Input,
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
        };
        Ok(Self { options, input })
    }

    pub async fn run_quietly(self, store: &Store) -> Result<()> {
        self.run(store, ProgressBar::hidden()).await.map(drop)
    }

    pub async fn run_and_report(self, store: &Store) -> Result<()> {
        let bar = if io::stderr().is_terminal() {
            bar(self.input.size())?
        } else {
            ProgressBar::hidden()
        };
        let (started, replaces) = (Instant::now(), self.options.replace);
        let (summary, skipped) = self.run(store, bar).await?;
        let collection = summary.collection.unwrap_or_default();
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
        if skipped > 0 {
            line += &format!(
                "; skipped {} (not XML, hidden or filtered out)",
                counted(skipped, "file")
            );
        }
        report::line(line);
        Ok(())
    }

    /// Gives the server's summary, and the number of files that were not taken for documents.
    async fn run(self, store: &Store, bar: ProgressBar) -> Result<(LoadSummary, u64)> {
        let progress = self.input.progress();
        let (messages, queue) = mpsc::channel(MESSAGES_AHEAD);
        let (finished, mut reading) = oneshot::channel();
        let packer = Packer { messages, parts: Vec::new(), bytes: 0 };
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

        let read = reading.try_recv().ok();
        if let Some(read) = read.filter(|read| read.documents == 0) {
            let skipped = counted(read.skipped, "file");
            bail!("found no XML documents, and skipped {skipped}; --include chooses files by name");
        }
        Ok((outcome?, read.map_or(0, |read| read.skipped)))
    }
}

/// Gathers parts into messages, and waits when the server is behind.
struct Packer {
    messages: mpsc::Sender<LoadRequest>,
    parts: Vec<LoadPart>,
    bytes: usize,
}

impl Packer {
    fn send_all(
        mut self,
        job: Job,
        warn: impl Fn(&str),
        finished: oneshot::Sender<kakera_input::Summary>,
    ) -> Result<(), Stopped> {
        // Alone and at once, so that a bad name or encoding is refused before any input arrives.
        self.add(Kind::Options(job.options), MESSAGE_BYTES)?;
        let summary = job.input.read(&mut |part| match part {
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
            Part::Warning(message) => {
                warn(&message);
                Ok(())
            }
        })?;
        finished.send(summary).map_err(|_| Stopped)?;
        if summary.documents == 0 {
            return Ok(());
        }
        self.add(Kind::Commit(Commit {}), MESSAGE_BYTES)
    }

    /// A weight of `MESSAGE_BYTES` sends the message now.
    fn add(&mut self, kind: Kind, weight: usize) -> Result<(), Stopped> {
        self.parts.push(LoadPart { kind: Some(kind) });
        self.bytes += weight + PART_OVERHEAD;
        if self.bytes < MESSAGE_BYTES {
            return Ok(());
        }
        self.bytes = 0;
        let parts = mem::take(&mut self.parts);
        self.messages.blocking_send(LoadRequest { parts }).map_err(|_| Stopped)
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
