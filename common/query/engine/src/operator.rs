//! Runs one operator.

use kakera_block::Node;
use kakera_guide::ROOT;
use kakera_plan::{Op, OpId, Operand};

use crate::{
    Result, columns, compare,
    context::Context,
    groups::{Groups, Run},
    join::Join,
    names, scalar,
    scan::Scanner,
    sets, strings,
    table::{Table, Tables},
};

pub(crate) fn run(op: &Op, tables: &Tables, context: &Context) -> Result<Table> {
    let join = |join: kakera_plan::Join| -> Result<Join<'_>> {
        let (nodes, others) = (tables.nodes(join.nodes)?, tables.nodes(join.others)?);
        Ok(Join {
            nodes,
            relation: join.relation,
            others,
            bounds: tables.optional_nodes(join.bounds)?,
        })
    };
    let optional_groups = |id: Option<OpId>| id.map(|id| tables.groups(id)).transpose();
    Ok(match *op {
        Op::Nothing => Table::Nodes(Vec::new()),
        Op::Document { start, end } => Table::Nodes(vec![Node { start, end, path: ROOT, row: 0 }]),
        Op::Listed(ref nodes) => Table::Nodes(
            nodes.iter().map(|&(start, end, path)| Node { start, end, path, row: 0 }).collect(),
        ),
        Op::Scan(ref scan) => Table::Nodes(Scanner::new(scan, tables, context)?.run(context)?),
        Op::Namespaces { elements, ref prefix, .. } => Table::Nodes(names::namespace_nodes(
            tables.nodes(elements)?,
            prefix.as_deref(),
            context,
        )?),
        Op::Having(having) => Table::Nodes(join(having)?.having(context)?),
        Op::Except { nodes, others } => {
            Table::Nodes(sets::among(tables.nodes(nodes)?, tables.nodes(others)?, false))
        }
        Op::Union(ref all) => Table::Nodes(sets::union(&each(all, |id| tables.nodes(id))?)),
        Op::Restrict { nodes, ref paths } => {
            Table::Nodes(sets::keep_where(tables.nodes(nodes)?, |node| paths.has(node.path)))
        }
        Op::Take { nodes, count } => {
            Table::Nodes(tables.nodes(nodes)?.iter().take(count as usize).copied().collect())
        }
        Op::Filter { nodes, ref test, limit } => {
            Table::Nodes(scalar::filter(tables.nodes(nodes)?, test, limit, tables, context)?)
        }
        Op::Reached { groups, items } => {
            Table::Nodes(tables.groups(groups)?.reached(tables.nodes(items)?))
        }

        Op::Link(link) => Table::Groups(join(link)?.link(context)?),
        Op::All { items } => {
            Table::Groups(Groups::from_iter([Run::new(0, tables.get(items)?.rows())]))
        }
        Op::Compose { outer, inner, loose } => {
            Table::Groups(tables.groups(outer)?.compose(tables.groups(inner)?, loose, context)?)
        }
        Op::Merge(ref all) => {
            Table::Groups(Groups::merge(&each(all, |id| tables.groups(id))?, context)?)
        }
        Op::Slice { groups, reverse, ref first, ref last } => {
            let (first, last) =
                (each(first, |id| tables.numbers(id))?, each(last, |id| tables.numbers(id))?);
            Table::Groups(tables.groups(groups)?.slice(reverse, &first, &last)?)
        }
        Op::Pairs { groups } => {
            let runs = tables.groups(groups)?.map_pairs(context, |item, _, _| Run::one(item))?;
            Table::Groups(Groups { runs, ..Groups::default() })
        }
        Op::Keep { groups, mask } => {
            Table::Groups(tables.groups(groups)?.keep(tables.booleans(mask)?, context)?)
        }
        Op::Identify { tokens, ids, values, documents, scope } => Table::Groups(strings::identify(
            tables.strings(tokens)?,
            (tables.nodes(ids)?, tables.strings(values)?),
            tables.optional_nodes(documents)?,
            optional_groups(scope)?,
            context,
        )?),

        Op::Compute(ref value) => scalar::compute(value, tables, context)?,
        Op::Numbers { nodes, ref paths, indexed } => Table::Numbers(columns::numbers(
            tables.optional_nodes(nodes)?,
            paths,
            indexed,
            context,
        )?),
        Op::Assemble { nodes, ref parts } => {
            let parts = each(parts, |(leaves, strings)| {
                Ok((tables.nodes(leaves)?, tables.strings(strings)?))
            })?;
            Table::Strings(strings::assemble(tables.nodes(nodes)?, &parts, context)?)
        }
        Op::Count { groups } => Table::Numbers(tables.groups(groups)?.sizes()),
        Op::Sum { groups, numbers } => {
            Table::Numbers(tables.groups(groups)?.sum(tables.numbers(numbers)?, context)?)
        }
        Op::StringJoin { groups, strings, separator } => Table::Strings(strings::join(
            tables.groups(groups)?,
            tables.strings(strings)?,
            tables.strings(separator)?,
            context,
        )?),
        Op::AnyPair { comparison, left, right } => {
            let side = |side: Operand| {
                Result::Ok((optional_groups(side.groups)?, tables.get(side.values)?))
            };
            Table::Booleans(compare::any_pair(comparison, side(left)?, side(right)?, context)?)
        }
        Op::Positions { groups, reverse } => {
            let position = |_, index: usize, size: usize| {
                (if reverse { size - index } else { index + 1 }) as f64
            };
            Table::Numbers(tables.groups(groups)?.map_pairs(context, position)?)
        }
        Op::Sizes { groups } => {
            Table::Numbers(tables.groups(groups)?.map_pairs(context, |_, _, size| size as f64)?)
        }
        Op::Locate { nodes, kin, names, ref notation } => Table::Strings(names::locate(
            tables.nodes(nodes)?,
            tables.nodes(kin)?,
            tables.strings(names)?,
            notation,
            context,
        )?),
    })
}

fn each<I: Copy, T>(inputs: &[I], get: impl Fn(I) -> Result<T>) -> Result<Vec<T>> {
    inputs.iter().copied().map(get).collect()
}
