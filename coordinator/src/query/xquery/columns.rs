//! Gets columns from the cache, and those that it lacks from the nodes, with one plan.

use std::sync::Arc;

use kakera_cache::{Analysis, Answer, Fill, Found, Key, Outcome};
use kakera_engine::{Chunk, Table};
use kakera_plan::{Column, Demand, Format};
use kakera_proto::v1::CacheOutcome;
use kakera_xpath::{Expr, Function, Start};
use kakera_xquery::Want;
use tonic::Status;

use super::session::Session;
use crate::{
    Shared,
    catalog::Snapshot,
    query::{cache::version, feed, feed::Work, inline_if, prepare, prepare::Prepared, run::Run},
};

/// Columns up to this size are encoded and decoded on the query's own task.
const BRIEF_BYTES: usize = 256 << 10;

impl Session {
    pub async fn columns(&self, source: usize, wants: &[&Want]) -> Result<Vec<Arc<Table>>, Status> {
        let (shared, snapshot) = (self.shared().clone(), self.sources[source].clone());
        let (mut found, mut missed) = (Vec::new(), Vec::new());
        for want in wants {
            let analysis = self.uses_cache.then(|| analyse(want, &snapshot)).flatten();
            let cached = analysis.as_ref().and_then(|it| look_up(&shared, &snapshot, it));
            let Some(chunk) = cached.and_then(|answer| answer.chunks().first().cloned()) else {
                missed.push((*want, analysis));
                found.push(None);
                continue;
            };
            self.tally.lock().has_hits = true;
            let layout = snapshot.layout.clone();
            let is_brief = chunk.data.len() <= BRIEF_BYTES;
            let decode = move || Table::decode(&chunk.data, layout.guide()).map_err(damaged);
            found.push(Some(Arc::new(inline_if(is_brief, decode).await?)));
        }
        if missed.is_empty() {
            return Ok(found.into_iter().flatten().collect());
        }

        let (missed, analyses): (Vec<_>, Vec<_>) = missed.into_iter().unzip();
        let prepared = self.plan(source, &missed).await?;
        let mut run = Run::start(shared.clone(), snapshot.clone(), prepared, false).await?;
        let tables = std::mem::take(&mut run.tables);
        let ending = feed::ending(Work::Nodes(run.into()), CacheOutcome::Miss);
        self.tally.lock().add(source, &ending);
        for want in missed.iter().filter(|want| matches!(want.column, Some(Column::Values))) {
            shared.traffic.record(&snapshot, &Arc::new(want.path()), true);
        }
        for (analysis, table) in analyses.into_iter().zip(&tables) {
            let Some(analysis) = analysis else { continue };
            let (shared, snapshot, table) = (shared.clone(), snapshot.clone(), table.clone());
            let is_brief = table.weight() <= BRIEF_BYTES;
            let offer = move || {
                if table.weight() / 4 <= shared.cache.store().most_bytes(analysis.key(None)) {
                    let mut answer = Answer::new(&shared.cache.ledger);
                    answer.push(&Chunk { data: table.encode().into(), ..Chunk::default() });
                    let fill = Fill::new(&version(&snapshot), &analysis, ending.cost);
                    shared.cache.store().offer(fill, answer.into(), false);
                }
                Ok(())
            };
            inline_if(is_brief, offer).await?;
        }
        let mut tables = tables.into_iter();
        Ok(found.into_iter().filter_map(|cached| cached.or_else(|| tables.next())).collect())
    }

    pub async fn plan(&self, source: usize, wants: &[&Want]) -> Result<Arc<Prepared>, Status> {
        const BRIEF: usize = 1 << 22;
        let (snapshot, options) = (self.sources[source].clone(), self.options);
        let names: Vec<_> = wants.iter().map(|want| &want.name).collect();
        let (key, plans) = (Key::of((snapshot.id, &names, options)), &self.service.xquery.plans);
        if let Some(known) = plans.get(&key) {
            return Ok(known);
        }
        let demand = |want: &&Want| {
            let document = want.document.as_ref().map(|document| document.span);
            Some(Demand { document, nodes: want.nodes.clone(), column: want.column.clone()? })
        };
        let demands: Vec<_> = wants.iter().filter_map(demand).collect();
        let length: usize = names.iter().map(|name| name.len()).sum();
        let is_brief = length * snapshot.layout.guide().size().max(1024) < BRIEF;
        let plan = move || {
            prepare::placed(&snapshot, |guide, sites| {
                kakera_plan::plan_demands(&demands, guide, sites, options)
            })
        };
        let prepared = Arc::new(inline_if(is_brief, plan).await?);
        plans.insert(key, prepared.clone());
        Ok(prepared)
    }
}

fn damaged(_: kakera_block::Damaged) -> Status {
    Status::internal("a bug in Kakera: a cached column is malformed")
}

/// An exact hit. This is an access.
pub(super) fn look_up(
    shared: &Shared,
    snapshot: &Snapshot,
    analysis: &Analysis,
) -> Option<Arc<Answer>> {
    let mut store = shared.cache.store();
    match store.look_up(&version(snapshot), analysis, None, true) {
        Found::Exact(answer, _) => return Some(answer),
        Found::Candidates(_) => store.conclude(snapshot.lineage, analysis, Outcome::Miss, []),
        Found::Outdated => {}
    }
    None
}

/// A column is filed under a query that reads all that it does, so the same writes drop both.
fn analyse(want: &Want, snapshot: &Snapshot) -> Option<Analysis> {
    let (nodes, column) = (want.path(), want.column.as_ref()?);
    let beside = |more| Expr::Union(vec![nodes.clone(), more]);
    let reads = match column {
        Column::Groups(steps) => {
            beside(Expr::Path(Start::Nodes(nodes.clone().into()), steps.to_vec()))
        }
        Column::Computed(value) => {
            beside(Expr::Filter(nodes.clone().into(), vec![Expr::clone(value)]))
        }
        Column::Classes(key, _) => {
            let key = Expr::Call(Function::String, vec![Expr::clone(key)]);
            beside(Expr::Filter(nodes.clone().into(), vec![key]))
        }
        Column::Total(_) => Expr::Call(Function::Sum, vec![nodes]),
        Column::Size | Column::Nodes | Column::Values | Column::Names => nodes,
    };
    let format = if let Column::Values = column { Format::Text } else { Format::Count };
    // Any write may move order IDs.
    let moment = matches!(column, Column::Nodes).then_some(snapshot.id);
    let (guide, context) = (snapshot.layout.guide(), (snapshot.lineage, moment, &want.name));
    Some(Analysis::new(reads.into(), guide, format, context, true)?.described_as(&want.to_string()))
}
