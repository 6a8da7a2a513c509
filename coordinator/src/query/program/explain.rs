//! `explain`: the program, and which parts of it run on the nodes.

use std::{fmt::Write, time::Instant};

use kakera_cache::Found;
use kakera_guide::{PathSet, ROOT};
use kakera_proto::v1::{CacheOutcome, ExplainResponse};
use kakera_xpath::Expr;
use tonic::Status;

use super::Execution;
use crate::query::{
    cache::version,
    explain::cut_short,
    feed::{self, Piece},
    respond::Responder,
};

impl Execution {
    pub async fn explain(mut self, analyze: bool) -> Result<ExplainResponse, Status> {
        let (at, cache) = (version(self.snapshot()), &self.session.shared.cache);
        let (cache, preview) =
            match self.analysis()?.map(|it| cache.store().look_up(&at, &it, None, false)) {
                None => (CacheOutcome::Off, "off"),
                Some(Found::Exact(..)) => {
                    (CacheOutcome::Exact, "exact hit; the plan below is for a miss")
                }
                Some(_) => (CacheOutcome::Miss, "miss"),
            };
        let (compiled, hints) = (self.compiled.clone(), self.hints());
        let plan = kakera_compile::explain(&compiled.program, &compiled.rewrites);
        let (mut text, mut fragments) =
            (format!("Cache: {preview}\n{}\n", plan.trim_end()), self.fragments());
        cut_short(&mut text);
        if analyze && compiled.program.is_updating {
            let (started, session) = (Instant::now(), self.session.clone());
            let changes = self.transaction().await?.changes;
            let targets: usize = changes.iter().map(|change| change.targets.len()).sum();
            let millis = started.elapsed().as_secs_f64() * 1e3;
            let _ =
                writeln!(text, "Result: targets {targets}, {millis:.3} ms; nothing was changed");
            fragments = session.stats().fragments;
        } else if analyze {
            self.uses_cache = false;
            let (started, mut responder) = (Instant::now(), Responder::new(true));
            let mut feed = self.feed()?;
            let stats = loop {
                match feed::next(&mut feed).await? {
                    Piece::Chunk(chunk) => responder.accept(chunk),
                    Piece::End(ending) => break ending.stats,
                }
            };
            let Responder { items, bytes, .. } = responder;
            let _ = writeln!(
                text,
                "Result: items {items}, bytes {bytes}, {:.3} ms; calls to nodes {}, bytes to and from nodes {}",
                started.elapsed().as_secs_f64() * 1e3,
                stats.node_calls,
                stats.node_bytes
            );
            fragments = stats.fragments;
        }
        for hint in hints {
            let _ = writeln!(text, "Hint: {hint}");
        }
        Ok(ExplainResponse { text, fragments, cache: cache.into() })
    }

    /// The fragments of the paths that the program follows from the collection's documents.
    fn fragments(&self) -> Vec<u32> {
        let (guide, mut fragments) = (self.snapshot().layout.guide(), Vec::new());
        for path in &self.compiled.reads {
            let Expr::Path(_, steps) = &**path else { continue };
            let step = |from, step: &kakera_xpath::Step| guide.step(&from, step.axis, &step.test);
            let reached = steps.iter().fold(PathSet::one(ROOT), step);
            fragments.extend(reached.paths().map(|path| guide.fragment(path)));
        }
        fragments.sort_unstable();
        fragments.dedup();
        fragments
    }
}
