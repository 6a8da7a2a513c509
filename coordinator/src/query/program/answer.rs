//! Runs a program, unless the cache has its whole answer.

use std::{sync::Arc, time::Instant};

use futures::{StreamExt, stream};
use kakera_cache::{Analysis, Answer, Fill, Found, Key, Outcome};
use kakera_engine::Chunk;
use kakera_plan::Format;
use kakera_proto::v1::{CacheOutcome, QueryStats};
use kakera_serialize::Parameters;
use kakera_xpath::{Expr, Start};
use tonic::Status;

use super::{
    Execution,
    compile::Compiled,
    session::{Others, Session, current},
    worker::{Event, Worker},
};
use crate::{
    catalog::Snapshot,
    query::{
        cache::version,
        feed::{self, Ending, Feed, Piece},
    },
};

struct Running {
    session: Arc<Session>,
    compiled: Arc<Compiled>,
    key: Key,
    uses_cache: bool,
    started: Instant,
    /// `None` once it has given its last chunk.
    worker: Option<Worker>,
    /// The answer so far, while the cache may keep it, and the most that it may weigh.
    kept: Option<(Analysis, Answer, usize)>,
}

/// The answer is filed as one that reads the whole collection, so any write drops it. A write to
/// one of the `others` changes its key.
fn analysis(session: &Session, compiled: &Compiled, key: Key, others: &Others) -> Option<Analysis> {
    let (all, guide) = (Expr::Path(Start::Root, Vec::new()), session.snapshot.layout.guide());
    let analysis = Analysis::new(all.into(), guide, Format::Xml, Key::of((key, others)), true)?;
    Some(analysis.described_as(&compiled.title))
}

/// Counts the program's paths as accessed, and as traffic to cut the collection for.
fn count_reads(session: &Session, compiled: &Compiled, reached_nodes: bool) {
    const PATH_WEIGHT: usize = 1024;
    let Session { shared, snapshot, .. } = session;
    for path in &compiled.reads {
        shared.cache.note(snapshot, path, PATH_WEIGHT, None, &None);
        shared.traffic.record(snapshot, path, reached_nodes);
    }
}

impl Execution {
    pub fn snapshot(&self) -> &Arc<Snapshot> {
        &self.session.snapshot
    }

    pub fn hints(&self) -> Vec<String> {
        self.compiled.hints(self.snapshot())
    }

    /// How the result is serialised, if it is.
    pub fn serialization(&self) -> Option<&Parameters> {
        let program = &self.compiled.program;
        program.is_serialized.then_some(&program.output)
    }

    /// What the answer is filed under, if the program asks for the collections that it did before.
    pub(super) fn analysis(&self) -> Result<Option<Analysis>, Status> {
        if !self.uses_cache {
            return Ok(None);
        }
        let mut others = Others::new();
        for name in self.compiled.others.lock().clone() {
            let id = current(&self.session.shared, &name)?.map(|snapshot| snapshot.id);
            others.push((name, id));
        }
        Ok(analysis(&self.session, &self.compiled, self.key, &others))
    }

    pub fn feed(self) -> Result<Feed, Status> {
        let (session, compiled) = (self.session.clone(), self.compiled.clone());
        let mut kept = None;
        if let Some(analysis) = self.analysis()? {
            let (cache, snapshot) = (&session.shared.cache, &session.snapshot);
            let mut store = cache.store();
            match store.look_up(&version(snapshot), &analysis, None, true) {
                Found::Exact(answer, _) => {
                    drop(store);
                    count_reads(&session, &compiled, false);
                    return Ok(feed::of_answer(answer, Ending::with(CacheOutcome::Exact), None));
                }
                Found::Candidates(_) => {
                    store.conclude(snapshot.lineage, &analysis, Outcome::Miss, [])
                }
                Found::Outdated => {}
            }
            let most_bytes = store.most_bytes(analysis.key(None));
            kept = Some((analysis, Answer::new(&cache.ledger), most_bytes));
        }
        let (key, uses_cache, started) = (self.key, self.uses_cache, Instant::now());
        let is_serialized = compiled.program.is_serialized && self.options.format != Format::Count;
        let worker = Some(self.start(move |evaluator, mut answer| match answer.wanted() {
            0 => Ok(()),
            _ if is_serialized => evaluator.serialize(answer),
            _ => evaluator.run(&mut answer),
        })?);
        let running =
            Box::new(Running { session, compiled, key, uses_cache, started, worker, kept });
        let pieces = stream::try_unfold(Some(running), async |running| {
            let Some(mut running) = running else { return Ok(None) };
            Ok(Some(match running.next().await? {
                Some(chunk) => (Piece::Chunk(chunk), Some(running)),
                None => (Piece::End(running.finish().into()), None),
            }))
        });
        Ok(pieces.boxed())
    }
}

impl Running {
    async fn next(&mut self) -> Result<Option<Chunk>, Status> {
        let Some(worker) = &mut self.worker else { return Ok(None) };
        let chunk = match worker.next().await? {
            Event::Chunk(chunk) => chunk,
            Event::Done(last) => {
                self.worker = None;
                last?
            }
        };
        if chunk.data.is_empty() {
            return Ok(None);
        }
        let cache = &self.session.shared.cache;
        self.kept.take_if(|(analysis, answer, most_bytes)| {
            answer.weight() + chunk.data.len() + chunk.marks.len() > *most_bytes || {
                answer.push(&chunk);
                !cache.store().make_working_room(analysis.key(None), answer.weight())
            }
        });
        Ok(Some(chunk))
    }

    fn finish(self) -> Ending {
        let Self { session, compiled, key, uses_cache, started, kept, .. } = self;
        let (session, compiled) = (&*session, &*compiled);
        let (others, cost) = (session.others(), started.elapsed().as_secs_f32() * 1e3);
        *compiled.others.lock() = others.iter().map(|(name, _)| name.clone()).collect();
        if let Some((_, answer, _)) = kept
            && let Some(analysis) = analysis(session, compiled, key, &others)
        {
            let fill = Fill::new(&version(&session.snapshot), &analysis, cost);
            session.shared.cache.store().offer(fill, answer.into(), false);
        }
        count_reads(session, compiled, true);
        let outcome = if uses_cache { CacheOutcome::Miss } else { CacheOutcome::Off };
        let stats = QueryStats { cache: outcome.into(), ..session.stats() };
        Ending { stats, cost, ..Ending::default() }
    }
}
