//! The operators planned so far. Equal operators are one, and unused ones cost nothing.

use std::rc::Rc;

use foldhash::{HashMap, HashSet};
use kakera_guide::PathSet;

use crate::{Estimate, Join, Op, OpId, Planner, Scan, Scope};

#[derive(Default)]
pub(crate) struct Graph {
    ops: Vec<Rc<Op>>,
    estimates: Vec<Estimate>,
    ids: HashMap<Rc<Op>, OpId>,
}

impl Graph {
    pub fn len(&self) -> usize {
        self.ops.len()
    }

    pub fn op(&self, id: OpId) -> &Op {
        &self.ops[id as usize]
    }

    pub fn estimate(&self, id: OpId) -> Estimate {
        self.estimates[id as usize]
    }

    pub fn into_estimates(self) -> Vec<Estimate> {
        self.estimates
    }

    /// The operator as a scan that can still be narrowed, which one with a limit cannot.
    pub fn open_scan(&self, id: OpId) -> Option<&Scan> {
        match self.op(id) {
            Op::Scan(scan) if scan.limit.is_none() => Some(scan),
            _ => None,
        }
    }

    /// The paths of the scans that a table's nodes come from.
    pub fn scanned_paths(&self, table: OpId) -> PathSet {
        let (mut pending, mut seen, mut found) = (vec![table], HashSet::default(), Vec::new());
        while let Some(id) = pending.pop() {
            match self.op(id) {
                _ if !seen.insert(id) => {}
                Op::Scan(Scan { paths, .. }) | Op::Restrict { paths, .. } => {
                    found.extend(paths.paths())
                }
                Op::Union(all) => pending.extend(all),
                Op::Having(Join { nodes, .. })
                | Op::Except { nodes, .. }
                | Op::Take { nodes, .. }
                | Op::Filter { nodes, .. }
                | Op::Reached { items: nodes, .. } => pending.push(*nodes),
                _ => {}
            }
        }
        found.into_iter().collect()
    }

    /// Whether the table is every node on some paths.
    pub fn is_whole(&self, id: OpId) -> bool {
        self.open_scan(id)
            .is_some_and(|scan| scan.scope == Scope::Everywhere && scan.tests.is_empty())
    }
}

impl Planner<'_> {
    pub(crate) fn add(&mut self, op: Op) -> OpId {
        if let Some(&id) = self.graph.ids.get(&op) {
            return id;
        }
        self.effort += op.stored_paths().iter().map(|paths| paths.len()).sum::<usize>();
        let (id, estimate, op) = (self.graph.len() as OpId, self.estimate(&op), Rc::new(op));
        self.graph.ops.push(op.clone());
        self.graph.estimates.push(estimate);
        self.graph.ids.insert(op, id);
        id
    }
}
