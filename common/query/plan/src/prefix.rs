//! Stops a filtered path early. In `//item[slow]/name`, the first results come from the first
//! items, so a query that wants few can try a prefix of the items, and a longer one if that fails.

use kakera_xpath::{Expr, Start, Step, Type};

use crate::{Options, Planner, Relation, Rewrite, hop::Hop};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Prefix {
    /// The number of nodes that the whole query filters.
    pub nodes: u64,
    /// If the query has this many items with some [`Options::prefix`], that is its answer.
    pub enough: u64,
}

/// The path of `PATH` under a limit, of `(PATH)[n]`, or of `(PATH)[n]/more`.
pub(crate) fn leading_path(query: &Expr, options: Options) -> Option<(&[Step], u64)> {
    match query {
        _ if query.value_type() != Type::Nodes => None,
        Expr::Path(Start::Root | Start::Context, steps) => Some((steps, options.limit?)),
        Expr::Path(Start::Nodes(inner), _) => leading_path(inner, Options::default()),
        Expr::Filter(inner, predicates) => match (&**inner, predicates.first()?) {
            (Expr::Path(Start::Root | Start::Context, steps), Expr::Number(_)) => Some((steps, 1)),
            _ => None,
        },
        _ => None,
    }
}

impl Planner<'_> {
    /// The hop to cut short, and to how many nodes, if these are the leading steps.
    pub(crate) fn prefixed_hop(
        &mut self,
        steps: &[Step],
        hops: &[Hop<'_>],
    ) -> Option<(usize, u64)> {
        let (_, enough) = self.leading.filter(|(leading, _)| std::ptr::eq(*leading, steps))?;
        let index = hops.iter().position(|hop| !hop.filters.is_empty())?;
        // Results keep the order of the filtered nodes only if each lies inside its own.
        let leads_down =
            |hop: &Hop<'_>| matches!(hop.relation, Relation::Below(_) | Relation::Same);
        let filtered = &hops[index];
        if filtered.needs_groups()
            || self.guide.nests(&filtered.paths)
            || !hops[index..].iter().all(leads_down)
        {
            return None;
        }
        self.prefix = Some(Prefix { nodes: self.guide.count(&filtered.paths), enough });
        let count = self.options.prefix?;
        self.note(Rewrite::TryPrefix);
        Some((index, count))
    }
}
