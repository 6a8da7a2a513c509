//! `Check`: reads every copy of a snapshot's blocks, a segment at a time, and reports each fault.

use std::{
    collections::{HashMap, HashSet},
    mem,
    sync::Arc,
};

use bytes::Bytes;
use futures::{StreamExt, future::join_all, stream};
use kakera_block::{BlockRecord, page::Page};
use kakera_guide::Guide;
use kakera_proto::v1::{CheckProgress, CheckResponse, CheckSummary, Fault, check_response::Kind};
use parking_lot::Mutex;
use tonic::{Code, Status};

use super::{Sender, fit};
use crate::{
    Shared,
    api::convert::printable,
    blocking,
    catalog::Snapshot,
    write::{rewrite, rewrite::Pages, store::at_once},
};

pub(super) async fn check(
    shared: Arc<Shared>,
    name: String,
    sender: Sender<CheckResponse>,
) -> Result<(), Status> {
    let all = name.is_empty();
    let names = match all {
        true => shared.catalog.list().into_iter().map(|info| info.name).collect(),
        false => vec![name],
    };
    for name in names {
        let summary = CheckSummary { collection: name.clone(), ..CheckSummary::default() };
        let mut report = Report { sender: &sender, summary };
        let catalog = shared.catalog.clone();
        match blocking(move || catalog.snapshot(&name)).await {
            Ok(snapshot) => Checker::new(shared.clone(), snapshot).run(&mut report).await?,
            Err(status) if status.code() == Code::DataLoss => {
                report.add(fault(status.message().into())).await?;
            }
            // It was dropped while the ones before it were checked.
            Err(status) if status.code() == Code::NotFound && all => continue,
            Err(status) => return Err(status),
        }
        report.send(Kind::Done(report.summary.clone())).await?;
    }
    Ok(())
}

struct Report<'a> {
    sender: &'a Sender<CheckResponse>,
    summary: CheckSummary,
}

impl Report<'_> {
    async fn add(&mut self, fault: Fault) -> Result<(), Status> {
        self.summary.faults += 1;
        let (collection, message) = (self.summary.collection.clone(), printable(&fault.message));
        self.send(Kind::Fault(Fault { collection, message, ..fault })).await
    }

    async fn send(&self, kind: Kind) -> Result<(), Status> {
        self.sender.send(CheckResponse { kind: Some(kind) }).await
    }
}

fn fault(message: String) -> Fault {
    Fault { message, ..Fault::default() }
}

struct Checker {
    shared: Arc<Shared>,
    snapshot: Arc<Snapshot>,
    /// Each is one fault, however many blocks it has.
    unavailable: Mutex<HashSet<u64>>,
    /// The guide's paths, with what the blocks have shown of them so far.
    found: Mutex<Guide>,
}

/// What one segment showed.
#[derive(Default)]
struct Findings {
    faults: Vec<Fault>,
    pages: u64,
    stored_bytes: u64,
    is_counted: bool,
}

/// A block's pages as one node has them, by number.
struct Replica {
    node: u64,
    block: BlockRecord,
    pages: Result<HashMap<u32, Bytes>, Status>,
}

impl Checker {
    fn new(shared: Arc<Shared>, snapshot: Arc<Snapshot>) -> Arc<Self> {
        Arc::new(Self { shared, snapshot, unavailable: Mutex::default(), found: Mutex::default() })
    }

    async fn run(self: Arc<Self>, report: &mut Report<'_>) -> Result<(), Status> {
        (report.summary.version, report.summary.complete) = (self.snapshot.version, true);
        let this = self.clone();
        let misfits = blocking(move || {
            *this.found.lock() = fit::uncounted(this.snapshot.layout.guide());
            Ok(fit::catalog_faults(&this.snapshot.layout, &this.snapshot.placement))
        });
        for message in misfits.await? {
            report.add(fault(message)).await?;
        }

        let segments = self.snapshot.layout.segments();
        let total_bytes = segments.iter().map(|segment| u64::from(segment.length)).sum();
        let mut progress = CheckProgress { checked_bytes: 0, total_bytes };
        let this = self.clone();
        let mut all_findings = stream::iter(0..segments.len())
            .map(move |rank| this.clone().segment(rank))
            .buffered(at_once(segments.len()))
            .boxed();
        let mut rank = 0;
        while let Some(findings) = all_findings.next().await.transpose()? {
            report.summary.pages += findings.pages;
            report.summary.stored_bytes += findings.stored_bytes;
            report.summary.complete &= findings.is_counted;
            for fault in findings.faults {
                report.add(fault).await?;
            }
            progress.checked_bytes += u64::from(segments[rank].length);
            report.send(Kind::Progress(progress)).await?;
            rank += 1;
        }

        if report.summary.complete {
            let (found, guide) = (mem::take(&mut *self.found.lock()), self.snapshot.layout.guide());
            for path in fit::miscounted(guide, &found) {
                report.add(fault(fit::miscount(guide, &found, path))).await?;
            }
        }
        Ok(())
    }

    async fn segment(self: Arc<Self>, rank: usize) -> Result<Findings, Status> {
        let mut reads = Vec::new();
        for &block in &self.snapshot.layout.segments()[rank].blocks {
            let nodes = self.snapshot.placement.get(block.fragment as usize).into_iter().flatten();
            for &node in nodes {
                reads.push(self.replica(node, block));
            }
        }
        let replicas = join_all(reads).await.into_iter().flatten().collect();
        blocking(move || Ok(self.examine(rank, replicas))).await
    }

    /// `None` if the node has been reported as unavailable.
    async fn replica(&self, node: u64, block: BlockRecord) -> Option<Replica> {
        if self.unavailable.lock().contains(&node) {
            return None;
        }
        // A call for each block, since a call ends at the first that it cannot read.
        let pages = rewrite::read(&self.shared, node, vec![block.id], false).await;
        let pages = pages.map(|all| all.into_iter().map(|page| (page.number, page.data)).collect());
        let is_down = pages.as_ref().is_err_and(|status| status.code() == Code::Unavailable);
        (!is_down || self.unavailable.lock().insert(node)).then_some(Replica { node, block, pages })
    }

    /// Blocks.
    fn examine(&self, rank: usize, replicas: Vec<Replica>) -> Findings {
        let (mut findings, mut sound) = (Findings::default(), Pages::new());
        for replica in replicas {
            self.examine_replica(replica, &mut sound, &mut findings);
        }
        let (layout, record) = (&self.snapshot.layout, &self.snapshot.layout.segments()[rank]);
        let stored = |block, number| sound.get(&(block, number)).map(|page| &page[..]);
        let is_whole =
            |block: &BlockRecord| (0..block.pages).all(|page| stored(block.id, page).is_some());
        let misfit = match kakera_block::join(record, layout.guide(), stored) {
            Ok(segment) => fit::check_segment(layout, rank, &segment).map(|()| segment),
            // The page that it lacks has been reported.
            Err(_) if !record.blocks.iter().all(is_whole) => return findings,
            Err(cause) => Err(cause.0),
        };
        match misfit {
            Ok(segment) => {
                segment.add_to(&mut self.found.lock());
                findings.is_counted = true;
            }
            Err(cause) => {
                let blocks: Vec<_> = record.blocks.iter().map(|each| self.place(each)).collect();
                let blocks = blocks.join("; ");
                findings.faults.push(fault(format!("segment {rank} ({blocks}): {cause}")));
            }
        }
        findings
    }

    /// Adds the pages that pass to `sound`.
    fn examine_replica(&self, replica: Replica, sound: &mut Pages, findings: &mut Findings) {
        let Replica { node, block: BlockRecord { id, pages: expected, .. }, pages } = replica;
        let node = self.shared.nodes.url(node);
        let mut add = |block, page, message| {
            findings.faults.push(Fault { node: node.clone(), block, page, ..fault(message) });
        };
        let pages = match pages {
            Ok(pages) => pages,
            Err(status) if status.code() == Code::Unavailable => {
                return add(None, None, status.message().into());
            }
            Err(status) => {
                let on_node = format!("fragment node {node}: ");
                let cause = status.message().trim_start_matches(&on_node);
                return add(Some(id), None, format!("{on_node}cannot read block {id:#x}: {cause}"));
            }
        };
        // A node stops at the first page that it lacks, so those after it cannot be told.
        let held = pages.len() as u32;
        let mut add =
            |page, cause| add(Some(id), Some(page), format!("fragment node {node}: {cause}"));
        for (number, page) in (0..held).filter_map(|number| Some((number, pages.get(&number)?))) {
            if let Err(damage) = Page::decode(id, number, page) {
                add(number, damage.0);
            } else if *sound.entry((id, number)).or_insert_with(|| page.clone()) != *page {
                add(number, format!("page {number} of block {id:#x} differs from another copy"));
            }
        }
        if held < expected {
            add(held, format!("page {held} of block {id:#x} is missing; it has {expected} in all"));
        } else if held > expected {
            add(expected, format!("page {expected} of block {id:#x} is not in the catalog"));
        }
        findings.pages += u64::from(held);
        findings.stored_bytes += pages.values().map(|page| page.len() as u64).sum::<u64>();
    }

    fn place(&self, block: &BlockRecord) -> String {
        let nodes = self.snapshot.placement.get(block.fragment as usize).into_iter().flatten();
        let urls: Vec<_> = nodes.map(|&node| self.shared.nodes.url(node)).collect();
        format!("block {:#x} on {}", block.id, urls.join(" and "))
    }
}
