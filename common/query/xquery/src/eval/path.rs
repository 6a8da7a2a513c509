//! Paths, predicates, and sets of nodes in document order.

use kakera_guide::Kind;
use kakera_xpath::Step;

use super::{Machine, Sink, every};
use crate::{
    ast::{Expr, SetOperator, Slot},
    budget,
    error::{Error, Result, error},
    value::{Item, Items, Sequence, Stored},
};

/// A key for document order, the operand that the node is from, and the node.
type Placed = ((u64, u64), usize, Item);

fn not_a_node(code: &str, item: &Item) -> Error {
    error(code, format!("a path goes on from nodes, and got {}", item.type_name()))
}

impl<'a> Machine<'a> {
    /// Does the work with each item as the focus.
    pub(super) fn focused(
        &mut self,
        input: &'a Expr,
        slot: Slot,
        is_reverse: bool,
        mut work: impl FnMut(&mut Self, (Item, usize)) -> Result<bool>,
    ) -> Result<bool> {
        let input = self.eval(input)?;
        self.bind(slot + 2, Sequence::one(input.len()));
        every(input.iter().enumerate(), |(index, item)| {
            let position = if is_reverse { input.len() - index } else { index + 1 };
            self.tick()?;
            self.bind(slot, Sequence::One(item.clone()));
            self.bind(slot + 1, Sequence::one(position));
            work(self, (item, position))
        })
    }

    pub(super) fn filter(
        &mut self,
        args: &'a [Expr],
        slot: Slot,
        is_reverse: bool,
        sink: Sink<'_, 'a>,
    ) -> Result<bool> {
        self.focused(&args[0], slot, is_reverse, |machine, (item, position)| {
            let value = machine.eval(&args[1])?;
            let passes = match as_position(&value) {
                Some(wanted) => wanted == position,
                None => value.truth().map_err(|error| error.at(args[1].at))?,
            };
            if passes { sink(machine, item) } else { Ok(true) }
        })
    }

    /// Applies a predicate that is the same for every item.
    #[inline(never)]
    pub(super) fn pick(
        &mut self,
        args: &'a [Expr],
        slot: Slot,
        is_reverse: bool,
    ) -> Result<Sequence> {
        let input = self.eval(&args[0])?;
        if input.is_empty() {
            return Ok(input);
        }
        self.bind(slot + 2, Sequence::one(input.len()));
        let value = self.eval(&args[1])?;
        Ok(match as_position(&value) {
            Some(position) if (1..=input.len()).contains(&position) => {
                Sequence::One(input.at(if is_reverse {
                    input.len() - position
                } else {
                    position - 1
                }))
            }
            None if value.truth()? => input,
            _ => Sequence::Empty,
        })
    }

    #[inline(never)]
    pub(super) fn path(&mut self, slot: Slot, args: &'a [Expr]) -> Result<Sequence> {
        let (mut all, mut nodes) = (Items::default(), 0);
        self.focused(&args[0], slot, false, |machine, (item, _)| {
            if !item.is_node() {
                return Err(not_a_node("XPTY0019", &item));
            }
            machine.each(&args[1], &mut |_, item| {
                nodes += usize::from(item.is_node());
                all.push(item).map(|()| true)
            })
        })?;
        match all.finish() {
            all if nodes == 0 => Ok(all),
            all if nodes == all.len() => self.in_order(all),
            _ => Err(error("XPTY0018", "the path's last step gives both nodes and values")),
        }
    }

    #[inline(never)]
    pub(super) fn walk(&mut self, input: &'a Expr, steps: &[Step], route: u32) -> Result<Sequence> {
        let input = self.eval(input)?;
        if let Sequence::One(Item::Stored(node)) = input
            && let Some(run) = self.step_as_run(node, route)?
        {
            return Ok(run);
        }
        // Runs are joined before they are written out, since those of many nodes may overlap.
        let (mut runs, mut built) = (Vec::new(), Items::default());
        for item in input.iter() {
            self.tick()?;
            match item {
                Item::Stored(node) => self.step_into(node, route, &mut runs)?,
                Item::Built(_) => built.push(item)?,
                other => return Err(not_a_node("XPTY0019", &other)),
            }
        }
        let (mut all, mut built) = (Items::default(), built.finish());
        for step in steps {
            let mut reached = Items::default();
            for item in built.iter() {
                if let Item::Built(node) = item {
                    self.tick()?;
                    reached.extend(node.step(step.axis, &step.test).map(Item::Built))?;
                }
            }
            built =
                if built.len() > 1 { self.in_order(reached.finish())? } else { reached.finish() };
        }
        runs.sort_unstable_by_key(|(table, rows)| (*table, rows.start));
        runs.dedup_by(|(table, rows), (same, before)| {
            let joins = table == same && rows.start <= before.end;
            before.end = if joins { before.end.max(rows.end) } else { before.end };
            joins
        });
        match &runs[..] {
            [] => return Ok(built),
            [(table, rows)] if built.is_empty() => return Ok(Sequence::Rows(*table, rows.clone())),
            _ => {}
        }
        let is_ordered = runs.iter().all(|(table, _)| *table == runs[0].0);
        for (table, rows) in runs {
            all.extend(rows.map(|row| Item::Stored(Stored { table, row })))?;
        }
        all.extend(built.iter())?;
        if is_ordered { Ok(all.finish()) } else { self.in_order(all.finish()) }
    }

    #[inline(never)]
    pub(super) fn document_root(&mut self, node: &'a Expr) -> Result<Sequence> {
        let Some(node) = self.eval(node)?.optional("`/`")? else { return Ok(Sequence::Empty) };
        if !node.is_node() {
            return Err(not_a_node("XPTY0020", &node));
        }
        let root = self.root(&node)?;
        match self.kind(&root)? {
            Kind::Document => Ok(Sequence::One(root)),
            _ => Err(error("XPDY0050", "`/` needs a node that lies in a document")),
        }
    }

    /// Each node with a key that orders it. Rows of one table need no order IDs.
    fn placed(&mut self, sides: &[&Sequence]) -> Result<Vec<Placed>> {
        let all = || {
            sides.iter().enumerate().flat_map(|(side, it)| it.iter().map(move |item| (side, item)))
        };
        let table =
            |item: &Item| if let Item::Stored(node) = item { Some(node.table) } else { None };
        let first = all().next().and_then(|(_, item)| table(&item));
        let is_one_table = first.is_some() && all().all(|(_, item)| table(&item) == first);
        budget::check(
            sides
                .iter()
                .fold(0, |sum: usize, side| sum.saturating_add(side.len().saturating_mul(48))),
        )?;
        let place = |(side, item)| match item {
            Item::Stored(node) if is_one_table => Ok(((0, node.row.into()), side, item)),
            _ => Ok((self.place(&item)?, side, item)),
        };
        let mut placed = all().map(place).collect::<Result<Vec<_>>>()?;
        placed.sort_by_key(|(place, ..)| *place);
        Ok(placed)
    }

    fn in_order(&mut self, nodes: Sequence) -> Result<Sequence> {
        if nodes.len() < 2 {
            return Ok(nodes);
        }
        let mut placed = self.placed(&[&nodes])?;
        placed.dedup_by_key(|(place, ..)| *place);
        Sequence::collect(placed.into_iter().map(|(.., node)| node))
    }

    #[inline(never)]
    pub(super) fn combine(&mut self, operator: SetOperator, args: &'a [Expr]) -> Result<Sequence> {
        let (left, right) = (self.eval(&args[0])?, self.eval(&args[1])?);
        let placed = self.placed(&[&left, &right])?;
        let kept = placed.chunk_by(|one, other| one.0 == other.0).filter(|same| {
            let sides = (same[0].1, same[same.len() - 1].1);
            match operator {
                SetOperator::Union => true,
                SetOperator::Intersect => sides == (0, 1),
                SetOperator::Except => sides == (0, 0),
            }
        });
        Sequence::collect(kept.map(|same| same[0].2.clone()))
    }
}

/// The position that a predicate's number selects, which is 0 for none.
fn as_position(value: &Sequence) -> Option<usize> {
    match (value.len() == 1).then(|| value.at(0))? {
        Item::Integer(position) => Some(position.try_into().unwrap_or(0)),
        other => other.as_double().map(|it| if it.fract() == 0.0 { it as usize } else { 0 }),
    }
}
