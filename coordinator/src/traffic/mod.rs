//! The record of the queries that each collection is asked.

use std::sync::Arc;

use kakera_syntax::Expr;

use crate::catalog::Snapshot;

#[derive(Default)]
pub(crate) struct Traffic {}

impl Traffic {
    /// Called once for every query of a client that was answered, on the query's own thread. A
    /// repeated query mostly comes with the same `Arc`.
    pub fn record(&self, _snapshot: &Snapshot, _query: &Arc<Expr>, _reached_nodes: bool) {}
}
