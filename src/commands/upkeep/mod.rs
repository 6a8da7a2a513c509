//! `guide`, `check`, `backup` and `restore`.

mod backup;
mod check;
mod restore;

use std::time::Instant;

use anyhow::Result;
use indicatif::{HumanBytes, ProgressBar, ProgressFinish, ProgressStyle};
use kakera_proto::v1::{CollectionInfo, maintenance_service_client::MaintenanceServiceClient};
use kakera_transport::Transport;

use super::{
    MOST_MESSAGE_BYTES, Store,
    guide::{self, Form},
    with_store,
};
use crate::{
    args::{Invocation, upkeep::Command},
    report::counted,
};

pub async fn run(invocation: &Invocation, command: &Command) -> Result<()> {
    match command {
        Command::Guide { name, start, at, depth, json, svg } => {
            let form = match (json, svg) {
                (true, _) => Form::Json,
                (_, true) => Form::Svg,
                _ => Form::Tree,
            };
            with_store(invocation, None, async |store, out| {
                let view = guide::View { start: start.as_deref().or(at.as_deref()), depth: *depth };
                guide::run(store, out, name, view, form).await
            })
            .await
        }
        Command::Check { name } => {
            let name = name.clone().unwrap_or_default();
            with_store(invocation, None, async |store, out| check::run(store, out, name).await)
                .await
        }
        Command::Backup { name, output } => {
            let (name, target) = (name.clone().unwrap_or_default(), backup::Target::open(output)?);
            with_store(invocation, None, async |store, _| backup::run(store, name, target).await)
                .await
        }
        Command::Restore(arguments) => {
            let job = restore::Job::new(arguments)?;
            with_store(invocation, None, async |store, _| job.run(store).await).await
        }
    }
}

impl Store {
    fn maintenance(&self) -> MaintenanceServiceClient<Transport> {
        MaintenanceServiceClient::new(self.0.clone()).max_decoding_message_size(MOST_MESSAGE_BYTES)
    }
}

/// Shown only on a terminal, and cleared when dropped.
fn bar(doing: &'static str, length: Option<u64>) -> Result<ProgressBar> {
    let (bar, template) = match length {
        Some(length) => (ProgressBar::new(length), "{prefix} {wide_bar} {bytes}/{total_bytes}"),
        None => (ProgressBar::no_length(), "{prefix} {spinner} {bytes} {bytes_per_sec}"),
    };
    let style = ProgressStyle::with_template(template)?;
    Ok(bar.with_style(style).with_prefix(doing).with_finish(ProgressFinish::AndClear))
}

/// `books (2 documents, 1.50 MiB of XML) in 0.12 s`.
fn describe(collections: &[CollectionInfo], started: Instant) -> String {
    let what = match collections {
        [only] => only.name.clone(),
        _ => counted(collections.len() as u64, "collection"),
    };
    let documents = counted(collections.iter().map(|info| info.documents).sum(), "document");
    let bytes = HumanBytes(collections.iter().map(|info| info.bytes).sum());
    format!("{what} ({documents}, {bytes} of XML) in {:.2} s", started.elapsed().as_secs_f64())
}
