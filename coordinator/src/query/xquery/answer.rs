//! Runs a compiled query, unless the cache has its whole answer.

use std::sync::Arc;

use futures::{StreamExt, stream};
use kakera_cache::{Analysis, Answer, Fill};
use kakera_engine::Chunk;
use kakera_plan::Format;
use kakera_proto::v1::CacheOutcome;
use kakera_xpath::{Expr, Start};
use kakera_xquery::Run;
use tonic::Status;

use super::{
    Inquiry, columns,
    session::{Event, Session},
    worker::Worker,
};
use crate::{
    catalog::Snapshot,
    query::{
        cache::version,
        feed,
        feed::{Ending, Feed, Piece},
    },
};

struct Running {
    session: Session,
    /// `None` once it has given its last chunk.
    worker: Option<Worker<Chunk>>,
    /// The answer so far, while the cache may keep it, and the most that it may weigh.
    kept: Option<(Analysis, Answer, usize)>,
}

impl Inquiry {
    pub fn snapshot(&self) -> &Arc<Snapshot> {
        &self.session.sources[0]
    }

    pub fn hints(&self) -> &[String] {
        &self.compiled.hints
    }

    /// The answer is filed as one that reads the whole collection, so any write drops it.
    pub(super) fn analysis(&self) -> Option<Analysis> {
        let (all, guide) = (Expr::Path(Start::Root, Vec::new()), self.snapshot().layout.guide());
        let new = || Analysis::new(all.into(), guide, Format::Xml, self.key, true);
        Some(self.session.uses_cache.then(new)??.described_as(&self.title))
    }

    pub async fn feed(self) -> Result<Feed, Status> {
        let (analysis, shared) = (self.analysis(), self.session.shared().clone());
        let cached =
            analysis.as_ref().and_then(|it| columns::look_up(&shared, self.snapshot(), it));
        if let Some(answer) = cached {
            return Ok(feed::of_answer(answer, Ending::with(CacheOutcome::Exact), None));
        }
        let kept = analysis.map(|analysis| {
            let most_bytes = shared.cache.store().most_bytes(analysis.key(None));
            (analysis, Answer::new(&shared.cache.ledger), most_bytes)
        });

        let Self { session, compiled, options, .. } = self;
        let format = match options.format {
            Format::Text => kakera_xquery::Format::Text,
            Format::Count => kakera_xquery::Format::Count,
            _ => kakera_xquery::Format::Xml,
        };
        let fetched = session.prefetch(compiled.program.wants()).await;
        let run = Run {
            format,
            limit: options.limit,
            memory: shared.config.limits.query_memory,
            fetched,
        };
        let worker = Worker::start(move |host| {
            tracing::info_span!("evaluate").in_scope(|| compiled.program.run(run, host))
        })?;
        let running = Box::new(Running { session, worker: Some(worker), kept });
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
        let chunk = match self.session.serve(worker).await? {
            Event::Chunk(chunk) => chunk,
            Event::Done(last) => {
                self.worker = None;
                last
            }
        };
        if chunk.data.is_empty() {
            return Ok(None);
        }
        let cache = &self.session.service.shared.cache;
        self.kept.take_if(|(analysis, answer, most_bytes)| {
            answer.weight() + chunk.data.len() + chunk.marks.len() > *most_bytes || {
                answer.push(&chunk);
                !cache.store().make_working_room(analysis.key(None), answer.weight())
            }
        });
        Ok(Some(chunk))
    }

    fn finish(self) -> Ending {
        let ending = self.session.ending();
        if let Some((analysis, answer, _)) = self.kept {
            let fill = Fill::new(&version(&self.session.sources[0]), &analysis, ending.cost);
            self.session.shared().cache.store().offer(fill, answer.into(), false);
        }
        ending
    }
}
