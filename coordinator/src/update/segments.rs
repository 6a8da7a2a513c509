//! An update's work on segments: feeds the stored ones to the rewriter, and stores the new ones.

use std::{
    io::{self, Read, Seek, SeekFrom, Write},
    sync::{Arc, Weak},
};

use futures::{StreamExt, stream};
use kakera_block::{BuildOptions, SegmentRecord, Spool};
use kakera_guide::Guide;
use kakera_update::{Change, Error, Options, Rewritten};
use tempfile::SpooledTempFile;
use tokio::sync::mpsc;
use tonic::Status;

use super::{Service, request::status};
use crate::{
    blocking,
    catalog::{Snapshot, Writer},
    convert::{io_status, workload_query},
    write::{
        rewrite::{fetch, join},
        store::{BlockIds, Storing, Values, at_once},
    },
};

/// New segments wait in memory up to this size, and then in a temporary file.
const SPOOL_BYTES: usize = 16 << 20;

/// Makes the new segments, gives their new paths fragments, and reserves their blocks' IDs.
#[tracing::instrument(skip_all)]
pub(super) async fn rewrite(
    Service { shared, recent }: &Service,
    mut writer: Writer,
    base: &Arc<Snapshot>,
    changes: Vec<Change>,
) -> Result<(Writer, Rewritten, BlockIds), Status> {
    // If this call is dropped, so are these, and the rewriter stops at its next read or write.
    let interest = Arc::new(());
    let wanted_by = Arc::downgrade(&interest);
    let ((ask, mut wanted), (answer, mut answers)) = (mpsc::channel(1), mpsc::channel(1));
    let (owned, snapshot, recent) = (shared.clone(), base.clone(), recent.clone());
    let work = blocking(move || {
        let (config, base) = (&owned.config, &snapshot);
        let source = |rank: usize| {
            if let Some(segment) = recent.take(&base.layout.segments()[rank]) {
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
        };
        let spool =
            Scratch(tempfile::spooled_tempfile_in(SPOOL_BYTES, &owned.directory), wanted_by);
        let rewritten = kakera_update::rewrite(&base.layout, &changes, &options, spool, source);
        let mut rewritten = rewritten.map_err(status)?;
        if rewritten.guide.size() > base.layout.guide().size() {
            let limits = &config.limits.query;
            let queries = base.workload.iter().flat_map(|query| workload_query(0, query, limits));
            kakera_partition::adopt(&mut rewritten.guide, &queries.collect::<Vec<_>>());
        }
        let (segments, fragments) = (rewritten.spool.len(), base.placement.len());
        let ids = writer.reserve(&base.placement, (segments * fragments) as u64)?;
        Ok((writer, rewritten, BlockIds::new(ids, segments, fragments)?))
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
    Service { shared, recent }: &Service,
    base: &Snapshot,
    guide: &Arc<Guide>,
    spool: Spool,
    ids: BlockIds,
) -> Result<(Vec<SegmentRecord>, Values), Status> {
    let (count, spool, guide) = (spool.len(), Arc::new(spool), guide.clone());
    let recent = recent.clone();
    let cut = move |index| {
        let (spool, guide, recent) = (spool.clone(), guide.clone(), recent.clone());
        blocking(move || {
            let failed = |error| io_status("cannot read the update's temporary file", &error);
            let segment = spool.read(index).map_err(failed)?;
            let cut = ids.cut(index, &segment, &guide)?;
            recent.add(&cut.record, segment);
            Ok(cut)
        })
    };
    let mut cuts = stream::iter(0..count).map(cut).buffered(at_once(count)).boxed();
    let (mut storing, mut records) = (Storing::new(shared, &base.placement), Vec::new());
    storing.upload.is_hasty = count == 1;
    while let Some(cut) = cuts.next().await.transpose()? {
        records.push(storing.add(cut).await?);
    }
    Ok((records, storing.finish().await?))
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
