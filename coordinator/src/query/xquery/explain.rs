//! `explain`: the columns, what the coordinator does with them, and the plans that fetch them.

use std::{fmt::Write, time::Instant};

use kakera_cache::Found;
use kakera_proto::v1::{CacheOutcome, ExplainResponse};
use tonic::Status;

use super::Inquiry;
use crate::query::{
    cache::version,
    explain::{cut_short, describe},
    feed,
    feed::Piece,
    respond::Responder,
    run::Run,
};

impl Inquiry {
    pub async fn explain(mut self, analyze: bool) -> Result<ExplainResponse, Status> {
        let (shared, program) = (self.session.shared().clone(), &self.compiled.program);
        let at = version(self.snapshot());
        let found = self.analysis().map(|it| shared.cache.store().look_up(&at, &it, None, false));
        let (cache, preview) = match found {
            None => (CacheOutcome::Off, "off"),
            Some(Found::Exact(..)) => {
                (CacheOutcome::Exact, "exact hit; the plan below is for a miss")
            }
            Some(_) => (CacheOutcome::Miss, "miss, but each column is looked up too"),
        };
        let mut text = format!("Cache: {preview}\n{}", program.describe());
        let mut fragments = Vec::new();
        for (source, snapshot) in self.session.sources.iter().enumerate() {
            let own =
                program.wants().iter().map(|want| &**want).filter(|want| want.source == source);
            let (columns, streams): (Vec<_>, Vec<_>) = own.partition(|want| want.column.is_some());
            let mut plans = Vec::new();
            if !columns.is_empty() {
                let title = format!("the columns of {}", snapshot.name);
                plans.push((title, self.session.plan(source, &columns).await?));
            }
            for want in streams {
                let question = self.session.asking(want).await?.question;
                let plan = self.session.service.plans.get(snapshot, &question, question.options);
                plans.push((format!("the {want}"), plan.await?));
            }
            for (title, prepared) in plans {
                let mut measured = Vec::new();
                if analyze {
                    let run = Run::start(shared.clone(), snapshot.clone(), prepared.clone(), true);
                    let mut run = run.await?;
                    run.finish().await?;
                    measured = run.measured;
                }
                let _ = write!(
                    text,
                    "For {title}:\n{}",
                    describe(&shared, snapshot, &prepared, &measured)
                );
                fragments.extend(prepared.plan.fragments.iter().filter(|_| source == 0));
            }
        }
        cut_short(&mut text);
        fragments.sort_unstable();
        fragments.dedup();

        if analyze {
            self.session.uses_cache = false;
            let (started, mut responder) = (Instant::now(), Responder::new(true));
            let mut feed = self.feed().await?;
            let ending = loop {
                match feed::next(&mut feed).await? {
                    Piece::Chunk(chunk) => responder.accept(chunk),
                    Piece::End(ending) => break ending,
                }
            };
            let Responder { items, bytes, .. } = responder;
            let _ = writeln!(
                text,
                "Result: items {items}, bytes {bytes}, {:.3} ms; bytes to and from nodes {}",
                started.elapsed().as_secs_f64() * 1e3,
                ending.stats.node_bytes
            );
        }
        Ok(ExplainResponse { text, fragments, cache: cache.into() })
    }
}
