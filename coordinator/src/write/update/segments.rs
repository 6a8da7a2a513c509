//! An update's work on segments: feeds the stored ones to the rewriter, and stores the new ones.

use std::{
    io::{self, Read, Seek, SeekFrom, Write},
    sync::{Arc, Weak},
};

use kakera_block::{BuildOptions, SegmentRecord, Spool};
use kakera_edit::{Change, Error, Options, Rewritten};
use kakera_guide::Guide;
use tempfile::SpooledTempFile;
use tokio::sync::mpsc;
use tonic::Status;

use super::{computed, request};
use crate::{
    Shared,
    api::convert::stored_workload,
    blocking,
    catalog::{Snapshot, Writer},
    placement::replicas::Spread,
    write::{
        rewrite::{fetch, join},
        store::{BlockIds, Storing, Values},
    },
};

/// New segments wait in memory up to this size, and then in a temporary file.
const SPOOL_BYTES: usize = 16 << 20;

/// Makes the new segments, gives their new paths fragments, and reserves their blocks' IDs.
#[tracing::instrument(skip_all)]
pub(super) async fn rewrite(
    shared: &Arc<Shared>,
    mut writer: Writer,
    base: &Arc<Snapshot>,
    changes: Vec<Change>,
    is_listed: bool,
    targets: Vec<Vec<u64>>,
) -> Result<(Writer, Rewritten, BlockIds), Status> {
    // If this call is dropped, so are these, and the rewriter stops at its next read or write.
    let interest = Arc::new(());
    let wanted_by = Arc::downgrade(&interest);
    let ((ask, mut wanted), (answer, mut answers)) = (mpsc::channel(1), mpsc::channel(1));
    let (owned, snapshot) = (shared.clone(), base.clone());
    let work = blocking(move || {
        let (config, base) = (&owned.config, &snapshot);
        let source = |rank: usize| {
            if let Some(segment) = owned.recent.take(&base.layout.segments()[rank]) {
                return Ok(segment);
            }
            let pages = ask.blocking_send(rank).ok().and_then(|()| answers.blocking_recv());
            let pages = pages.unwrap_or_else(|| Err(Status::cancelled("the update was given up")));
            let segment = pages.and_then(|pages| join(base, rank, &pages));
            segment.map_err(|status| Error::Source(status.into()))
        };
        let options = Options {
            sizes: BuildOptions {
                segment_bytes: config.segment_bytes,
                max_paths: config.limits.paths,
            },
            limits: &config.limits.xml,
            marks: !base.schemas.is_empty(),
            numbers_changes: is_listed,
        };
        let spool =
            Scratch(tempfile::spooled_tempfile_in(SPOOL_BYTES, &owned.directory), wanted_by);
        let rewritten = kakera_edit::rewrite(&base.layout, changes, &options, spool, source);
        let status = if is_listed { request::status } else { computed::status };
        let mut rewritten = rewritten.map_err(status)?;
        if rewritten.guide.size() > base.layout.guide().size() {
            kakera_partition::adopt(&mut rewritten.guide, &stored_workload(config, &base.workload));
        }
        let ids = reserve(&mut writer, &targets, rewritten.spool.len())?;
        Ok((writer, rewritten, ids))
    });
    let serve = async {
        while let Some(rank) = wanted.recv().await {
            let _ = answer.send(fetch(shared, base, rank).await).await;
        }
    };
    tokio::join!(work, serve).0
}

/// Gives the spool's records, once their blocks are on disk.
#[tracing::instrument(skip_all)]
pub(super) async fn store(
    shared: &Arc<Shared>,
    (mut writer, mut ids): (Writer, BlockIds),
    spread: &mut Spread,
    guide: &Arc<Guide>,
    spool: Spool,
) -> Result<(Writer, Vec<SegmentRecord>, Values), Status> {
    let (count, spool) = (spool.len(), Arc::new(spool));
    loop {
        let (mut storing, owned) = (Storing::new(shared, spread), shared.clone());
        storing.upload.is_hasty = count == 1;
        let keep = move |record: &SegmentRecord, segment| owned.recent.add(record, segment);
        match spread.attempt(storing.spool(spool.clone(), guide.clone(), ids, keep)).await? {
            Ok((records, values)) => return Ok((writer, records, values)),
            Err(retry) => spread.retry(retry),
        }
        writer.abandon();
        let targets = spread.targets.clone();
        (ids, writer) =
            blocking(move || Ok((reserve(&mut writer, &targets, count)?, writer))).await?;
    }
}

/// Blocks.
fn reserve(writer: &mut Writer, targets: &[Vec<u64>], segments: usize) -> Result<BlockIds, Status> {
    BlockIds::new(
        writer.reserve(targets, (segments * targets.len()) as u64)?,
        segments,
        targets.len(),
    )
}

/// Takes no more once nobody waits for it: many targets can make far more than they read.
struct Scratch(SpooledTempFile, Weak<()>);

impl Write for Scratch {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.1.upgrade().ok_or_else(|| io::Error::other("the update was given up"))?;
        self.0.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.0.flush()
    }
}

impl Read for Scratch {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.0.read(buffer)
    }
}

impl Seek for Scratch {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        self.0.seek(to)
    }
}
