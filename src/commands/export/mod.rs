//! `export`: the server streams the files end to end, and a thread writes them.

mod folder;
mod paths;

use std::time::Instant;

use anyhow::{Context, Result, ensure};
use indicatif::HumanBytes;
use kakera_proto::v1::{ExportRequest, ExportResponse};
use tokio::sync::mpsc;

use self::{folder::Folder, paths::Paths};
use super::Store;
use crate::{
    args::collections::Export,
    report::{self, counted, printable},
    text,
};

const MESSAGES_AHEAD: usize = 8;

pub async fn run(store: &Store, arguments: &Export) -> Result<()> {
    let Export { name, folder, selection, doc, overwrite } = arguments;
    let (started, document) = (Instant::now(), selection.clone().or(doc.clone()));
    let request =
        ExportRequest { collection: name.clone(), document: document.unwrap_or_default() };
    let mut replies = store.collections().export(request).await?.into_inner();
    let mut names = Vec::new();
    let mut next = loop {
        match replies.message().await? {
            Some(reply) if reply.data.is_empty() => names.extend(reply.names),
            other => break other,
        }
    };
    let (count, paths) = (names.len(), Paths::new(&names));
    warn_of_renames(&names, &paths);

    let (sender, receiver) = mpsc::channel(MESSAGES_AHEAD);
    let (root, overwrite) = (folder.clone(), *overwrite);
    let writer = tokio::task::spawn_blocking(move || {
        write_all(Folder::prepare(root, paths, overwrite)?, receiver)
    });
    let received = async move {
        while let Some(reply) = next {
            if sender.send(reply).await.is_err() {
                break;
            }
            next = replies.message().await?;
        }
        Ok::<_, tonic::Status>(())
    };
    let received = received.await;
    let written = writer.await??;
    let shortfall = || format!("only {} of {count} files were written", written.files);
    received.with_context(shortfall)?;
    ensure!(written.files == count, "the server ended the export early; {}", shortfall());

    report::line(format_args!(
        "exported {} ({}) from {name} to {} in {:.2} s",
        counted(count as u64, "document"),
        HumanBytes(written.bytes),
        text::name(folder),
        started.elapsed().as_secs_f64()
    ));
    if let Some(path) = written.unusual {
        report::line(format_args!(
            "hint: a load of the folder would skip some files, such as {}, unless it is given \
             --hidden --include '*'",
            printable(&path)
        ));
    }
    Ok(())
}

fn warn_of_renames(names: &[String], paths: &Paths) {
    const SHOWN: usize = 10;
    let mut renames = names.iter().zip(&paths.files).filter(|(name, path)| name != path);
    for (name, path) in renames.by_ref().take(SHOWN) {
        report::line(format_args!(
            "warning: {name:?} cannot be a file's path, and goes to {path:?}"
        ));
    }
    if let more @ 1.. = renames.count() as u64 {
        report::line(format_args!("warning: {} too", counted(more, "more name")));
    }
}

/// Ends when the messages do. Blocks the calling thread.
fn write_all(
    mut folder: Folder,
    mut replies: mpsc::Receiver<ExportResponse>,
) -> Result<folder::Written> {
    while let Some(ExportResponse { data, ends, .. }) = replies.blocking_recv() {
        let mut start = 0;
        for end in ends {
            let bytes = data.get(start..end as usize).context("the server sent a bad offset")?;
            folder.write(bytes)?;
            folder.end_file()?;
            start = end as usize;
        }
        if start < data.len() {
            folder.write(&data[start..])?;
        }
    }
    Ok(folder.finish())
}
