//! An answer as a stream of packed chunks, wherever it comes from.

use std::sync::Arc;

use futures::{StreamExt, TryStreamExt, stream, stream::BoxStream};
use kakera_block::Node;
use kakera_cache::{Answer, NodeId};
use kakera_engine::Chunk;
use kakera_proto::v1::{CacheOutcome, QueryStats};
use tonic::Status;

use super::{local::Local, run::Run};

/// Chunks, and then one ending. Dropping a call of `next` loses nothing.
pub(super) type Feed = BoxStream<'static, Result<Piece, Status>>;

#[derive(Clone)]
pub(super) enum Piece {
    Chunk(Chunk),
    End(Box<Ending>),
}

#[derive(Clone, Default)]
pub(super) struct Ending {
    /// What is known of them before the answer is sent.
    pub stats: QueryStats,
    /// The result's nodes, if the plan listed them.
    pub listed: Option<Arc<Vec<Node>>>,
    /// Their names, if they are few.
    pub nodes: Option<Arc<[NodeId]>>,
    /// The estimated time to answer again, in milliseconds.
    pub cost: f32,
}

pub(super) enum Work {
    Nodes(Box<Run>),
    View(Box<Local>),
}

/// How many more items are wanted.
pub(super) struct Limit(u64);

impl Limit {
    pub fn new(limit: Option<u64>) -> Self {
        Self(limit.unwrap_or(u64::MAX))
    }

    pub fn is_reached(&self) -> bool {
        self.0 == 0
    }

    /// As much of the chunk as is wanted.
    pub fn take(&mut self, mut chunk: Chunk) -> Chunk {
        let count = self.0.min(chunk.ends().len() as u64);
        self.0 -= count;
        if self.is_reached() {
            chunk.marks.truncate(count as usize * 4);
            let end = chunk.ends().next_back();
            chunk.data.truncate(end.unwrap_or(0));
        }
        chunk
    }
}

impl Ending {
    pub fn with(outcome: CacheOutcome) -> Self {
        Self {
            stats: QueryStats { cache: outcome.into(), ..Default::default() },
            ..Self::default()
        }
    }
}

pub(super) async fn next(feed: &mut Feed) -> Result<Piece, Status> {
    feed.try_next().await?.ok_or_else(|| Status::internal("an answer went on past its end"))
}

/// `start` is not polled until the first piece is wanted.
pub(super) fn of_work(
    start: impl Future<Output = Result<(Work, CacheOutcome), Status>> + Send + 'static,
    limit: Option<u64>,
) -> Feed {
    let pieces = move |(work, outcome)| {
        stream::try_unfold(Some((work, Limit::new(limit))), move |state| async move {
            let Some((mut work, mut limit)) = state else { return Ok(None) };
            let chunk = match &mut work {
                _ if limit.is_reached() => None,
                Work::Nodes(run) => run.next().await?,
                Work::View(local) => local.next().await?,
            };
            Ok(Some(match chunk {
                Some(chunk) => (Piece::Chunk(limit.take(chunk)), Some((work, limit))),
                None => (Piece::End(ending(work, outcome).into()), None),
            }))
        })
    };
    stream::once(start).map_ok(pieces).try_flatten().boxed()
}

fn ending(work: Work, outcome: CacheOutcome) -> Ending {
    let mut ending = Ending::with(outcome);
    if let Work::Nodes(mut run) = work {
        ending.stats.fragments = run.prepared.plan.fragments.clone();
        ending.stats.node_calls = run.prepared.shares.len() as u32;
        (ending.stats.node_bytes, ending.stats.read_bytes) = (run.node_bytes(), run.read_bytes());
        (ending.listed, ending.cost) = (run.listed.take().map(Arc::new), run.prepared.cost());
    }
    ending
}

pub(super) fn of_answer(answer: Arc<Answer>, ending: Ending, limit: Option<u64>) -> Feed {
    let mut limit = Limit::new(limit);
    let chunks = (0..).map_while(move |index| {
        let chunk = answer.chunks().get(index).filter(|_| !limit.is_reached())?;
        Some(Piece::Chunk(limit.take(chunk.clone())))
    });
    stream::iter(chunks.chain([Piece::End(ending.into())]).map(Ok)).boxed()
}
