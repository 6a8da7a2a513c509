//! Runs a query on a cached view, with the evaluator that the nodes use.

use std::sync::Arc;

use kakera_block::{Node, Position};
use kakera_cache::View;
use kakera_engine::{Cancel, Chunk, Emitter, Evaluation, Limits, Rows};
use kakera_fragment_node::driver::{advance, engine_status};
use kakera_guide::PathSet;
use kakera_plan::{COORDINATOR, Extras, Options};
use kakera_xpath::Expr;
use tonic::Status;

use super::inline_if;

pub(super) struct Local {
    output: Output,
    /// The result's nodes in the view, if they were asked for.
    pub listed: Vec<Node>,
    /// If it is to be merged: a key for each item, and how many items are done.
    keys: Option<(Vec<Position>, usize)>,
    has_worked: bool,
    _cancel: Cancel,
}

enum Output {
    Nothing,
    Rows(Rows),
    Emitted(Box<Emitter>),
}

impl Local {
    /// `only` are the collection's paths.
    pub async fn start(
        view: Arc<View>,
        (query, only): (Expr, Option<PathSet>),
        options: Options,
        memory_limit: u64,
        is_brief: bool,
    ) -> Result<Self, Status> {
        let layout = view.layout.clone();
        let extras = Extras { only: only.map(|paths| view.own_paths(&paths)), ..Extras::default() };
        let plan = inline_if(is_brief, move || {
            kakera_plan::plan(&query, layout.guide(), &[COORDINATOR], options, &extras)
                .map_err(|error| Status::resource_exhausted(error.to_string()))
        });
        let mut plan = plan.await?;
        let subquery = Arc::new(plan.subqueries.pop().unwrap_or_default().1);
        let ((limits, _cancel), answer) = (Limits::new(memory_limit), plan.answer.table());
        let kept = answer.or(plan.listed);
        let evaluation = Evaluation::new(subquery, kept, view.layout.clone(), view, limits);
        let (evaluation, _) = advance(Box::new(evaluation)).await?;
        let listed = plan.listed.map(|table| evaluation.nodes(table)).transpose();
        let listed = listed.map_err(engine_status)?.unwrap_or_default();
        let output = match answer {
            Some(table) => Output::Rows(evaluation.into_rows(table).map_err(engine_status)?),
            None => match evaluation.into_emitter().map_err(engine_status)? {
                Some(emitter) => Output::Emitted(emitter.into()),
                None => Output::Nothing,
            },
        };
        Ok(Self { output, listed, keys: None, has_worked: false, _cancel })
    }

    /// Makes its chunks keyed, with one of these for each item.
    pub fn with_keys(self, keys: Vec<Position>) -> Self {
        Self { keys: Some((keys, 0)), listed: Vec::new(), ..self }
    }

    pub async fn next(&mut self) -> Result<Option<Chunk>, Status> {
        let chunk = loop {
            match &mut self.output {
                Output::Rows(rows) => return Ok(rows.next()),
                Output::Emitted(emitter) if !emitter.is_done() => {
                    if std::mem::replace(&mut self.has_worked, true) {
                        tokio::task::yield_now().await;
                    }
                    let chunk = emitter.next_chunk().map_err(engine_status)?;
                    if !chunk.data.is_empty() {
                        break chunk;
                    }
                }
                _ => return Ok(None),
            }
        };
        let Some((keys, done)) = &mut self.keys else { return Ok(Some(chunk)) };
        let keyed = chunk.with_keys(keys.get(*done..).unwrap_or_default());
        *done += chunk.ends().len();
        keyed.map(Some).map_err(engine_status)
    }
}
