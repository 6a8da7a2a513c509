//! Steps and predicates. Those on stored nodes become part of a node-set, as far as they can.

use std::sync::Arc;

use kakera_xpath::{self as syntax, Axis, Start, Step};

use super::{Compiler, is_small, select};
use crate::{
    ast::{Expr, Op, Shape, Slot},
    error::Result,
    tables::{Selection, extended, follow, leads_down},
};

impl Compiler<'_> {
    pub(super) fn step_or_filter(&mut self, expr: Expr) -> Result<Expr> {
        let (at, mut args) = (expr.at, expr.args.into_iter());
        let mut input = self.lower(args.next().unwrap_or(Expr::empty(at)))?;
        let (mut step, slot) = match expr.op {
            Op::Step(axis, test, slot) => (Step { axis, test, predicates: Vec::new() }, slot),
            op => {
                let slot = op.binds()[0];
                self.bind_each(slot, self.shape(&input));
                let predicates = args.map(|each| self.lower(each)).collect::<Result<_>>()?;
                return self.filtered(input, slot, predicates, false);
            }
        };
        if args.len() == 0 {
            return Ok(self.walk(input, &[step], at));
        }
        let shape = self.shape(&input).map(|shape| self.after(&shape, std::slice::from_ref(&step)));
        self.bind_each(slot, shape.clone());
        let (mut predicates, first) = (Vec::new(), step.clone());
        for predicate in args {
            let predicate = self.lower(predicate)?;
            match predicates.is_empty().then(|| self.as_predicate(&predicate, slot)).transpose()? {
                Some(Some(pushed)) => step.predicates.push(pushed),
                _ => predicates.push(predicate),
            }
        }
        if self.is_single(&input) || !predicates.iter().any(|it| self.is_positional(it, slot)) {
            let (is_reverse, reached) = (step.axis.is_reverse(), self.walk(input, &[step], at));
            return self.filtered(reached, slot, predicates, is_reverse);
        }
        // Positions count from each context node. After `//` most nodes have none to count.
        if shape.is_some() && last_step(&input).is_some_and(|it| it.is_any(Axis::DescendantOrSelf))
        {
            input = with_predicate(input, syntax::Expr::Path(Start::Context, vec![first]));
        }
        let (context, is_reverse) = (self.slot(), step.axis.is_reverse());
        self.bind_each(context, self.shape(&input));
        let reached = self.walk(Expr::variable(context, at), &[step], at);
        let each = self.filtered(reached, slot, predicates, is_reverse)?;
        Ok(Op::Path(context).of([input, each], at))
    }

    pub(super) fn after(&self, Shape { source, paths }: &Shape, steps: &[Step]) -> Shape {
        Shape { source: *source, paths: follow(self.tables.guide(*source), paths, steps) }
    }

    fn walk(&self, mut input: Expr, more: &[Step], at: usize) -> Expr {
        let shape = self.shape(&input).map(|shape| self.after(&shape, more));
        match (&mut input.op, shape) {
            (Op::Select(own, _), Some(Shape { paths, .. })) => {
                let nodes = extended(own.nodes.clone(), more);
                select(Selection { nodes, paths, ..Selection::clone(own) }, input.at)
            }
            (Op::Walk { steps, shape: own, .. }, shape) => {
                steps.extend_from_slice(more);
                *own = shape;
                input
            }
            (_, shape) => Op::Walk { steps: more.to_vec(), shape, route: 0 }.of([input], at),
        }
    }

    /// The results for each item in turn, as one node-set if they are in document order anyway.
    pub(super) fn mapped(&self, input: &Expr, slot: Slot, result: &Expr) -> Option<Expr> {
        match (&input.op, &result.op) {
            _ if result.is_variable(slot) => Some(input.clone()),
            (Op::Select(own, _), Op::Walk { steps, .. })
                if result.args[0].is_variable(slot)
                    && steps.iter().all(leads_down)
                    && !self.tables.guide(own.source).nests(&own.paths) =>
            {
                Some(self.walk(input.clone(), steps, input.at))
            }
            _ => None,
        }
    }

    fn filtered(
        &mut self,
        mut input: Expr,
        slot: Slot,
        predicates: Vec<Expr>,
        is_reverse: bool,
    ) -> Result<Expr> {
        let mut predicates = predicates.into_iter().peekable();
        while predicates.peek().is_some() {
            let mut conditions = Vec::new();
            while let Some(plain) = predicates.next_if(|it| !self.is_positional(it, slot)) {
                conditions.extend(plain.into_conjuncts());
            }
            input = self.narrowed(input, slot, &mut conditions, &[])?;
            if let Some(at) = conditions.first().map(|first| first.at) {
                input = filter(input, slot, Op::And.of(conditions, at), false);
            }
            let Some(predicate) = predicates.next() else { break };
            input = match &input.op {
                Op::Select(own, _)
                    if is_small(&own.nodes)
                        && let Some(pushed) = self.as_predicate(&predicate, slot)? =>
                {
                    let nodes = syntax::Expr::Filter(own.nodes.clone().into(), vec![pushed]);
                    select(Selection { nodes, ..Selection::clone(own) }, input.at)
                }
                _ => filter(input, slot, predicate, is_reverse),
            };
        }
        Ok(input)
    }
}

pub(super) fn filter(input: Expr, slot: Slot, predicate: Expr, is_reverse: bool) -> Expr {
    let (at, is_fixed) = (predicate.at, predicate.reads().range(slot..slot + 2).next().is_none());
    Op::Filter { slot, is_reverse, is_fixed }.of([input, predicate], at)
}

/// Whether [`with_predicate`] can narrow it.
pub(super) fn takes_predicates(input: &Expr) -> bool {
    matches!(input.op, Op::Select(..) | Op::Walk { shape: Some(_), .. })
}

/// The predicate is not positional.
pub(super) fn with_predicate(mut input: Expr, predicate: syntax::Expr) -> Expr {
    let predicates = match &mut input.op {
        Op::Walk { steps, .. } => steps.last_mut().map(|last| &mut last.predicates),
        Op::Select(own, _) => {
            let nodes = &mut Arc::make_mut(own).nodes;
            if !matches!(nodes, syntax::Expr::Path(_, steps) if !steps.is_empty()) {
                *nodes = extended(nodes.clone(), &[Step::any(Axis::Itself)]);
            }
            let syntax::Expr::Path(_, steps) = nodes else { return input };
            steps.last_mut().map(|last| &mut last.predicates)
        }
        _ => None,
    };
    if let Some(predicates) = predicates {
        predicates.push(predicate);
    }
    input
}

fn last_step(input: &Expr) -> Option<&Step> {
    match &input.op {
        Op::Walk { steps, .. } => steps.last(),
        Op::Select(own, _) if let syntax::Expr::Path(_, steps) = &own.nodes => steps.last(),
        _ => None,
    }
}
