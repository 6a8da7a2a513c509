//! Finds the scan that drives an expression, and wraps the expression in a [`Gather`] of it.

use std::collections::HashSet;

use kakera_model::{Axis, Comparison, ItemType, Occurrence, Path, Result, SequenceType};

use super::{Pass, Position, Use, builtin, locality::bound_vars, take, wrap};
use crate::ir::{Clause, Expr, Focus, Gather, Gathered, Op, Probe, Rendering, Var, free_vars};

/// An expression that takes each node of a scan by itself. The scan is its first operand, or that
/// operand's first, and so on.
#[derive(Debug, Clone, Copy)]
pub(super) struct Driven {
    /// How many first operands down the scan is.
    pub depth: usize,
    /// The scan is all of some stored nodes, and not a step from them.
    pub is_bare: bool,
    /// Its items are nodes.
    pub gives_nodes: bool,
    /// Its items are nodes inside the scanned node that they came from.
    pub stays_inside: bool,
    pub keeps_nested: bool,
}

/// Turns the joins under an expression that runs once into filters, since one search builds no index.
pub(super) fn plain_filters(expr: &mut Expr) {
    if let Op::Join(join) = &mut expr.op {
        let mut tests: Vec<_> = join.conditions.drain(..).map(|it| it.test).collect();
        let test = if tests.len() == 1 { tests.remove(0) } else { Op::And(tests).at(expr.at) };
        let test = if is_test(&test) { test } else { Op::And(vec![test]).at(expr.at) };
        let focus = Focus { item: join.var, position: None, size: None };
        expr.op = Op::Filter { input: take(&mut join.input).into(), focus, predicate: test.into() };
    }
    if let Some(first) = expr.children_mut().into_iter().next() {
        plain_filters(first);
    }
}

/// Whether a predicate is surely no number, and so no position.
pub(super) fn is_test(expr: &Expr) -> bool {
    match &expr.op {
        Op::Builtin(id, _) => matches!(
            id.signature().result,
            SequenceType::Of(
                ItemType::Node(_) | ItemType::Atomic(kakera_model::AtomicType::Boolean),
                _
            )
        ),
        Op::And(_) | Op::Or(_) | Op::ValueCompare(..) | Op::GeneralCompare(..) => true,
        Op::NodeCompare(..) | Op::InstanceOf(..) | Op::Castable(..) => true,
        Op::Select(..) | Op::Nodes(_) | Op::Combine(..) => true,
        Op::Map { body, .. } => is_test(body),
        Op::If { then, otherwise, .. } => is_test(then) && is_test(otherwise),
        _ => expr.subset_of().is_some_and(is_test),
    }
}

/// Whether all the expression's items are nodes inside the one that `var` holds.
fn stays_inside(expr: &Expr, var: Var) -> bool {
    match &expr.op {
        Op::Var(other) => *other == var,
        Op::Select(input, path) => path.is_downward() && stays_inside(input, var),
        Op::Combine(_, left, right) => stays_inside(left, var) && stays_inside(right, var),
        Op::Sequence(members) => members.iter().all(|member| stays_inside(member, var)),
        Op::Map { input, focus, body } => {
            stays_inside(input, var) && stays_inside(body, focus.item)
        }
        _ => expr.subset_of().is_some_and(|input| stays_inside(input, var)),
    }
}

/// Whether a clause takes each tuple by itself.
pub(super) fn is_streaming(clause: &Clause) -> bool {
    matches!(clause, Clause::For { .. } | Clause::Let(..) | Clause::Where(_) | Clause::Window(_))
}

fn first_operand(expr: &mut Expr, depth: usize) -> Option<&mut Expr> {
    (0..depth).try_fold(expr, |expr, _| expr.children_mut().into_iter().next())
}

impl Pass {
    /// Whether the expression may give many stored nodes, or large ones. In a loop only whole
    /// documents count, since anything else is likely to be a record's own few nodes.
    pub(super) fn is_stored(&self, expr: &Expr, is_once: bool) -> bool {
        match &expr.op {
            Op::InitialContext | Op::Root(_) => true,
            Op::Builtin(id, _) => matches!(id.name(), "fn:doc" | "fn:collection"),
            Op::Nodes(input) | Op::Treat(input, ..) => self.is_stored(input, is_once),
            Op::Memo(input) if !is_once => self.is_stored(input, false),
            Op::Var(var) => is_once && self.stored_vars.contains(var),
            Op::Global(number) => is_once && self.stored_globals.contains(number),
            _ if !is_once => false,
            Op::Select(input, _) | Op::Combine(_, input, _) => self.is_stored(input, true),
            Op::Map { input, focus, body } => {
                self.is_stored(input, true) && stays_inside(body, focus.item)
            }
            _ => expr.subset_of().is_some_and(|input| self.is_stored(input, true)),
        }
    }

    /// How a scan drives the expression, if one does. `inner` are the variables bound in it.
    pub(super) fn driven(
        &self,
        expr: &Expr,
        is_once: bool,
        inner: &HashSet<Var>,
    ) -> Option<Driven> {
        let scan = Driven {
            depth: 0,
            is_bare: false,
            gives_nodes: true,
            stays_inside: true,
            keeps_nested: false,
        };
        match (&expr.op, self.driven_through(expr, is_once, inner)) {
            (Op::Select(_, path), Some(below))
                if below.depth == 1 && below.is_bare && path.is_downward() =>
            {
                Some(scan)
            }
            (Op::Nodes(_), Some(below)) if below.depth == 1 && below.is_bare => {
                Some(Driven { is_bare: true, ..scan })
            }
            (_, Some(below)) => Some(below),
            (_, None) => self.is_stored(expr, is_once).then_some(Driven { is_bare: true, ..scan }),
        }
    }

    fn driven_through(&self, expr: &Expr, is_once: bool, inner: &HashSet<Var>) -> Option<Driven> {
        let below = |input| {
            self.driven(input, is_once, inner).map(|it| Driven { depth: it.depth + 1, ..it })
        };
        let is_local = |expr| self.is_local(expr, Use::Identity, inner);
        let mapped = |below: Driven, result: &Expr, var: Var| {
            let is_inside = below.gives_nodes && stays_inside(result, var);
            Driven {
                gives_nodes: is_inside,
                stays_inside: below.stays_inside && is_inside,
                ..below
            }
        };
        match &expr.op {
            Op::Nodes(input) => below(input).map(|it| Driven { gives_nodes: true, ..it }),
            Op::Select(input, path) => below(input).map(|it| Driven {
                gives_nodes: true,
                stays_inside: it.stays_inside && path.is_downward(),
                ..it
            }),
            Op::DocumentOrder(input) | Op::MergeOrder(input) => below(input)
                .filter(|it| it.stays_inside && !it.is_bare)
                .map(|it| Driven { keeps_nested: true, ..it }),
            Op::Treat(input, SequenceType::Of(_, Occurrence::Any), _) => below(input),
            Op::Builtin(id, arguments) if id.name() == "fn:data" => below(arguments.first()?)
                .map(|it| Driven { gives_nodes: false, stays_inside: false, ..it }),
            Op::Filter { input, focus: Focus { position: None, size: None, .. }, predicate } => {
                below(input).filter(|_| is_test(predicate) && is_local(predicate))
            }
            Op::Map { input, focus: Focus { item, position: None, size: None }, body } => {
                below(input).filter(|_| is_local(body)).map(|it| mapped(it, body, *item))
            }
            Op::Flwor(clauses, result) => {
                let (Clause::For { var, position: None, allows_empty: false, input }, rest) =
                    clauses.split_first()?
                else {
                    return None;
                };
                let are_local = || rest.iter().all(|it| self.is_local_clause(it, inner));
                let driven = below(input).filter(|_| are_local() && is_local(result))?;
                Some(mapped(driven, result, *var))
            }
            _ => None,
        }
    }

    pub(super) fn is_local_clause(&self, clause: &Clause, inner: &HashSet<Var>) -> bool {
        is_streaming(clause)
            && clause.children().into_iter().all(|it| self.is_local(it, Use::Identity, inner))
    }

    /// As `driven`, unless gathering would only fetch what the coordinator already has.
    pub(super) fn worth_gathering(&self, expr: &Expr, is_once: bool) -> Option<Driven> {
        let has_scan = std::iter::successors(Some(expr), |it| it.children().into_iter().next())
            .any(|operand| self.is_stored(operand, is_once));
        let driven = has_scan.then(|| self.driven(expr, is_once, &bound_vars(expr)))??;
        (driven.depth > 0 || !driven.is_bare).then_some(driven)
    }

    /// Gathers all of the expression's items, if a scan drives it.
    pub(super) fn gather_whole(&mut self, expr: &mut Expr, position: Position) -> Result<bool> {
        let Some(driven) = self.worth_gathering(expr, position.is_once) else { return Ok(false) };
        let Some((depth, gives)) = self.prepare_items(expr, driven, position.usage)? else {
            return Ok(false);
        };
        self.gather(expr, Driven { depth, ..driven }, gives, position.is_once).map(|()| true)
    }

    /// Makes a driven expression give its items in the cheapest form for their use. It gives the
    /// scan's new depth, or `None` if the items cannot be sent.
    pub(super) fn prepare_items(
        &mut self,
        expr: &mut Expr,
        driven: Driven,
        usage: Use,
    ) -> Result<Option<(usize, Gathered)>> {
        let makes_nodes = self.reach(expr).makes_nodes;
        Ok(Some(match usage {
            Use::Answer => (driven.depth, Gathered::Answer),
            Use::Written => {
                wrap(expr, |items| Ok(Op::Render(items.into(), Rendering::Answer)))?;
                (driven.depth + 1, Gathered::Copies)
            }
            Use::Atomized if driven.gives_nodes => {
                wrap(expr, |nodes| builtin("fn:data", nodes))?;
                (driven.depth + 1, Gathered::Copies)
            }
            Use::Atomized | Use::Counted | Use::Copy => (driven.depth, Gathered::Copies),
            Use::Identity if makes_nodes && !driven.gives_nodes => return Ok(None),
            Use::Identity => (driven.depth, Gathered::Items),
        }))
    }

    /// Replaces the expression by a `Gather` whose body it is.
    pub(super) fn gather(
        &mut self,
        expr: &mut Expr,
        driven: Driven,
        gives: Gathered,
        is_once: bool,
    ) -> Result<()> {
        let (mut body, var) = (take(expr), self.new_var());
        let lost = || kakera_model::Error::bug("an expression has lost its scan");
        let scan = first_operand(&mut body, driven.depth).ok_or_else(lost)?;
        let (mut source, path) = match std::mem::replace(scan, Op::Var(var).at(scan.at)) {
            Expr { op: Op::Select(source, path), .. } if !driven.is_bare => (*source, path),
            bare => (bare, Path::from(Vec::new())),
        };
        self.visit(&mut source, Position { usage: Use::Identity, is_once })?;

        let (mut inner, mut invariants) = (bound_vars(&body), Vec::new());
        inner.insert(var);
        self.extract_invariants(&mut body, Use::Identity, &inner, &mut invariants)?;
        for (_, value) in &mut invariants {
            self.visit(value, Position { usage: Use::Atomized, is_once })?;
        }
        self.gathers += 1;
        expr.op = Op::Gather(Box::new(Gather {
            number: self.gathers,
            probe: self.probe(&body, driven.depth, &inner),
            captured: free_vars(&body).into_iter().filter(|&other| other != var).collect(),
            globals: self.reach(&body).globals.into_iter().collect(),
            keeps_nested: driven.keeps_nested,
            source,
            path,
            invariants,
            var,
            body,
            gives,
        }));
        Ok(())
    }

    /// A condition that an index can test, from the filters that lie directly over the scan.
    fn probe(&self, body: &Expr, depth: usize, inner: &HashSet<Var>) -> Option<Probe> {
        let line = std::iter::successors(Some(body), |it| it.children().into_iter().next());
        let mut probes = Vec::new();
        for above in line.take(depth).collect::<Vec<_>>().into_iter().rev() {
            let Op::Filter { focus, predicate, .. } = &above.op else { break };
            let conjuncts = match &predicate.op {
                Op::And(all) => &all[..],
                _ => std::slice::from_ref(&**predicate),
            };
            probes.extend(conjuncts.iter().filter_map(|it| self.probe_of(it, focus.item, inner)));
        }
        probes.into_iter().min_by_key(|probe| probe.comparison != Comparison::Equal)
    }

    fn probe_of(&self, test: &Expr, item: Var, inner: &HashSet<Var>) -> Option<Probe> {
        let (Op::GeneralCompare(comparison, left, right)
        | Op::ValueCompare(comparison, left, right)) = &test.op
        else {
            return None;
        };
        let sides = [(left, *comparison, right), (right, comparison.flipped(), left)];
        sides.into_iter().find_map(|(key, comparison, value)| {
            let path = path_from(key, item)?;
            // `eq` raises an error for two nodes, or for a number, which an index would hide.
            let is_safe = matches!(test.op, Op::GeneralCompare(..))
                || matches!(path.steps(), [step] if step.axis == Axis::Attribute && step.test.local.is_some())
                    && matches!(&value.op, Op::Literal(it) if it.as_str().is_some());
            let is_fixed = free_vars(value).iter().all(|var| !inner.contains(var));
            let is_usable = comparison != Comparison::NotEqual && self.is_codepoint[test.at.module as usize];
            (is_safe && is_fixed && is_usable && bound_vars(value).is_empty())
                .then(|| Probe { path, comparison, value: (**value).clone() })
        })
    }
}

/// The downward path by which an expression goes from the node that `var` holds.
fn path_from(expr: &Expr, var: Var) -> Option<Path> {
    match &expr.op {
        Op::Var(other) if *other == var => Some(Path::from(Vec::new())),
        Op::Nodes(input) | Op::DocumentOrder(input) | Op::MergeOrder(input) => {
            path_from(input, var)
        }
        Op::Select(input, path) => path_from(input, var)?.join(path),
        _ => None,
    }
}
