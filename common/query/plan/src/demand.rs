//! Plans columns over node-sets, all in one graph. XQuery's clauses are evaluated over those.

use std::sync::Arc;

use kakera_guide::{Guide, PathSet, ROOT};
use kakera_xpath::{Expr, Start, Step, Type};

use crate::{
    Op, OpId, Options, Plan, Planner, Property, Scalar, Site, TooLarge, Total, lift::Context,
    output::Output, set::Set,
};

/// A column with a row for each node of a node-set, in document order.
#[derive(Debug, Clone)]
pub struct Demand {
    /// The start and end of the only document node that a top-level `/` stands for.
    pub document: Option<(u64, u64)>,
    pub nodes: Arc<Expr>,
    pub column: Column,
}

#[derive(Debug, Clone)]
pub enum Column {
    /// One number: how many nodes there are.
    Size,
    /// One number.
    Total(Total),
    Nodes,
    Values,
    /// With their prefixes.
    Names,
    /// What the steps reach from each node, as rows of the node-set that they reach from all.
    Groups(Arc<[Step]>),
    /// A boolean, number or string, with each node as the context.
    Computed(Arc<Expr>),
    /// A row for each distinct string that the nodes give as the context, in the order first seen.
    Classes(Arc<Expr>, Class),
}

/// What is wanted of nodes that have the same key.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Class {
    Key,
    Size,
    /// As rows of the node-set.
    Members,
}

/// [`Plan::tables`] has one for each demand.
pub fn plan_demands(
    demands: &[Demand],
    guide: &Guide,
    sites: &[Site],
    options: Options,
) -> Result<Plan, TooLarge> {
    let mut planner = Planner::new(guide, sites, options);
    let tables = demands.iter().map(|demand| planner.demand(demand)).collect();
    planner.finish(Output::Tables(tables))
}

impl Planner<'_> {
    pub(crate) fn documents(&mut self, only: Option<(u64, u64)>) -> Set {
        let (root, guide) = (PathSet::one(ROOT), self.guide);
        match only {
            Some((start, end)) => Set::of(self.add(Op::Document { start, end }), root),
            None => self.whole(&root.filter(|root| guide.stats(root).count > 0)),
        }
    }

    fn demand(&mut self, Demand { document, nodes, column }: &Demand) -> OpId {
        self.root = self.documents(*document);
        let set = self.select(nodes);
        let value = match column {
            Column::Size => self.count_set(&set),
            Column::Total(how) => {
                let context = self.top_context();
                self.total(&context, nodes, *how)
            }
            // Nobody can ask for a row of it.
            _ if set.is_empty() => return self.table(&set),
            Column::Nodes => return self.table(&set),
            Column::Groups(steps) => return self.groups_along(set, steps),
            Column::Values => self.string_values(&set),
            Column::Names => self.names(&set, Property::Name),
            Column::Computed(value) => self.scalar(&Context::each(set), value, value.value_type()),
            Column::Classes(key, class) => {
                let nodes = self.table(&set);
                let keys = self.scalar(&Context::each(set), key, Type::String);
                let keys = self.column(keys);
                let groups = self.add(Op::Classes { nodes, keys });
                match class {
                    Class::Key => Scalar::First(groups, Scalar::Column(keys, Type::String).into()),
                    Class::Size => return self.add(Op::Count { groups }),
                    Class::Members => return groups,
                }
            }
        };
        self.column(value)
    }

    fn groups_along(&mut self, from: Set, steps: &[Step]) -> OpId {
        let items = self.walk(from.clone(), steps);
        let lifted = match self.hops(&from.paths(), steps).as_deref() {
            _ if items.is_empty() => self.one_group(items),
            Some([hop]) if !hop.needs_groups() => return self.link(&from, hop.relation, &items),
            _ => {
                let path = Expr::Path(Start::Context, steps.to_vec());
                let lifted = self.lift(&Context::each(from), &path);
                self.rebase(&lifted, items)
            }
        };
        self.groups(&lifted)
    }
}
