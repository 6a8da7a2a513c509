//! Compiles a query against the DataGuide into a graph of operators, and cuts that graph into a
//! subquery for each site that it needs.
//!
//! Every operator is a pure function of its input tables and of one snapshot. So where an operator
//! runs decides only the cost of a query, never its answer.

mod analysis;
mod cost;
mod explain;
mod filter;
mod graph;
mod hop;
mod lift;
mod notation;
mod op;
mod output;
mod place;
mod prefix;
mod query_graph;
mod rewrite;
mod scalar;
mod select;
mod set;
mod value;

use std::{collections::BTreeSet, sync::Arc};

use kakera_guide::{FragmentId, Guide, PathId, PathSet, ROOT};
use kakera_xpath::{Expr, Step};

pub use crate::{
    analysis::{Constant, ValueConstraint},
    explain::Measured,
    notation::*,
    op::*,
    place::{Estimate, Subquery},
    prefix::Prefix,
    query_graph::query_graph,
    rewrite::Rewrite,
};
use crate::{graph::Graph, set::Set};

/// A process that holds fragments, numbered from 0 for one query.
pub type Site = u32;

/// The site that holds no fragment and receives the answer.
pub const COORDINATOR: Site = Site::MAX;

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash)]
pub struct Options {
    pub format: Format,
    pub order: Order,
    pub limit: Option<u64>,
    /// The start and end of the only document node to ask.
    pub document: Option<(u64, u64)>,
    pub no_index: bool,
    /// The nodes must not use or keep serialised items.
    pub no_cache: bool,
    /// Try only this many nodes of the step that [`Plan::prefix`] is about.
    pub prefix: Option<u64>,
    /// Emit with edge IDs even from one site, since the answer will be merged with another.
    pub keyed: bool,
    /// Also give the coordinator the table of the nodes that are emitted, if it is expected to
    /// have no more rows than this.
    pub listed: Option<u64>,
}

/// What few queries need beside their [`Options`].
#[derive(Debug, Clone, Default)]
pub struct Extras {
    /// For [`Format::Place`].
    pub notation: Notation,
    /// Keep only the result's nodes on these paths.
    pub only: Option<PathSet>,
    /// The start and end of each document node to ask, in order, in place of [`Options::document`].
    pub documents: Option<Arc<[(u64, u64)]>>,
    /// The result, if it is already known: each node's start, end and path, in order.
    pub result: Option<Arc<[(u64, u64, PathId)]>>,
    /// Write each location path after its document's name.
    pub names_documents: bool,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash)]
pub enum Format {
    #[default]
    Xml,
    Text,
    Count,
    /// Where each node is.
    Place,
    /// No items: only the table [`Plan::listed`].
    Nodes,
}

/// Which way bindings spread through the query graph.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash)]
pub enum Order {
    /// Whichever way the statistics say is cheaper, edge by edge.
    #[default]
    Auto,
    /// From the root down, in the order written.
    Forward,
    /// From the leaves up: each constraint is solved alone and then joined.
    Backward,
}

#[derive(Debug)]
pub struct Plan {
    /// By site. The coordinator's is last, and may be empty.
    pub subqueries: Vec<(Site, Subquery)>,
    pub answer: Answer,
    /// The result's nodes, if the coordinator gets their table.
    pub listed: Option<OpId>,
    /// The fragments that are read.
    pub fragments: Vec<FragmentId>,
    pub rewrites: BTreeSet<Rewrite>,
    /// Set if the plan is slow, and a part of the data may settle its answer.
    pub prefix: Option<Prefix>,
    /// By operator.
    pub estimates: Vec<Estimate>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Answer {
    /// The rows of a table of strings, which the coordinator computes or is sent.
    Strings(OpId),
    /// What the subqueries emit: nothing, one stream of whole items, or several to be merged.
    Emitted,
}

impl Answer {
    pub fn table(self) -> Option<OpId> {
        match self {
            Self::Strings(table) => Some(table),
            Self::Emitted => None,
        }
    }
}

#[derive(Debug, thiserror::Error)]
#[error("the query is too large to plan over this collection's paths (limit: plan size)")]
pub struct TooLarge;

/// `sites` gives the site of each fragment.
pub fn plan(
    query: &Expr,
    guide: &Guide,
    sites: &[Site],
    options: Options,
    extras: &Extras,
) -> Result<Plan, TooLarge> {
    let mut planner = Planner {
        guide,
        sites,
        options,
        graph: Graph::default(),
        root: Set::default(),
        leading: prefix::leading_path(query, options),
        prefix: None,
        only: extras.only.as_ref().map(|paths| (analysis::outermost_paths(query), paths)),
        nesting: 0,
        effort: 0,
        rewrites: BTreeSet::new(),
    };
    planner.root = match (&extras.documents, options.document) {
        (Some(spans), _) => {
            planner.listed(spans.iter().map(|&(start, end)| (start, end, ROOT)).collect())
        }
        (_, Some((start, end))) => {
            Set::of(planner.add(Op::Document { start, end }), PathSet::one(ROOT))
        }
        _ => planner.whole(&PathSet::one(ROOT).filter(|root| guide.stats(root).count > 0)),
    };
    let output = planner.output(query, extras);
    if planner.exhausted() {
        return Err(TooLarge);
    }
    Ok(planner.place(output))
}

struct Planner<'a> {
    guide: &'a Guide,
    sites: &'a [Site],
    options: Options,
    graph: Graph,
    /// What a top-level `/` stands for.
    root: Set,
    /// The steps of which only the first results matter, and how many items then prove it.
    leading: Option<(&'a [Step], u64)>,
    prefix: Option<Prefix>,
    /// The steps that end in the result, and the paths to which it is kept.
    only: Option<(Vec<&'a [Step]>, &'a PathSet)>,
    /// How many predicates deep the planner is.
    nesting: u32,
    /// Paths visited so far.
    effort: usize,
    rewrites: BTreeSet<Rewrite>,
}

impl Planner<'_> {
    fn listed(&mut self, nodes: Arc<[(u64, u64, PathId)]>) -> Set {
        let paths = nodes.iter().map(|node| node.2).collect();
        Set::of(self.add(Op::Listed(nodes)), paths)
    }

    fn site(&self, path: PathId) -> Site {
        self.sites.get(self.guide.fragment(path) as usize).copied().unwrap_or(0)
    }

    /// Whether `/` is the same node for every context node.
    fn has_one_root(&self) -> bool {
        self.options.document.is_some() || self.guide.stats(ROOT).count <= 1
    }

    fn note(&mut self, rewrite: Rewrite) {
        self.rewrites.insert(rewrite);
    }

    /// Past these bounds steps select nothing, so that planning ends soon, and the plan is refused.
    fn exhausted(&self) -> bool {
        const MAX_OPERATORS: usize = 200_000;
        const MAX_EFFORT: usize = 20_000_000;
        self.graph.len() > MAX_OPERATORS || self.effort > MAX_EFFORT
    }
}

#[cfg(test)]
mod tests;
