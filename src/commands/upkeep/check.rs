//! `check`: faults on standard output, and a line about each collection on standard error.

use anyhow::{Result, bail};
use indicatif::HumanBytes;
use kakera_proto::v1::{CheckRequest, CheckSummary, Fault, check_response::Kind};

use super::{Store, bar};
use crate::{
    output::{ClosedPipe, Output},
    report::{self, counted, printable},
};

pub async fn run(store: &Store, out: &mut Output, collection: String) -> Result<()> {
    let mut replies = store.maintenance().check(CheckRequest { collection }).await?.into_inner();
    let (bar, mut faults, mut collections) = (bar("checking", Some(0))?, 0, 0);
    while let Some(reply) = replies.message().await? {
        match reply.kind {
            Some(Kind::Fault(Fault { collection, message, .. })) => {
                faults += 1;
                bar.finish_and_clear();
                out.write(printable(&format!("{collection}: {message}")) + "\n")
                    .await
                    .or_else(lost)?;
                out.drain().await.or_else(lost)?;
            }
            Some(Kind::Progress(progress)) => {
                if bar.is_finished() {
                    bar.reset();
                }
                bar.set_length(progress.total_bytes);
                bar.set_position(progress.checked_bytes);
            }
            Some(Kind::Done(summary)) => {
                collections += 1;
                bar.finish_and_clear();
                report::line(verdict(&summary));
            }
            None => {}
        }
    }
    if faults > 0 {
        bail!("the check found {}", counted(faults, "fault"));
    }
    if collections == 0 {
        report::line("there are no collections to check");
    }
    Ok(())
}

/// A reader that leaves after the first fault must not make the check pass.
fn lost(error: anyhow::Error) -> Result<()> {
    if error.is::<ClosedPipe>() { bail!("the check found faults") } else { Err(error) }
}

fn verdict(summary: &CheckSummary) -> String {
    let CheckSummary { ref collection, version, pages, stored_bytes, faults, complete } = *summary;
    let found = if faults == 0 { "no faults".to_owned() } else { counted(faults, "fault") };
    if version == 0 {
        return format!("{collection}: {found}; its pages could not be checked");
    }
    let (pages, bytes) = (counted(pages, "page"), HumanBytes(stored_bytes));
    let rest = if complete { "" } else { "; its DataGuide could not be checked" };
    format!("{collection}: {found} in {pages} ({bytes}) of version {version}{rest}")
}
