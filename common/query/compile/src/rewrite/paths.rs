//! Brings paths to their normal form: filters over `Select`s of whole downward paths, with only the
//! checks and sorts that are needed.
//!
//! `//a[p]/b/c` is lowered to four maps, each with its check and its sort. It leaves here as
//! `DocumentOrder(Select(Filter(Select(root, descendant::a), p), child::b/child::c))`.

use kakera_model::{Axis, NodeKind, NodeTest, Path, Step};

use super::{
    analysis::{Analysis, Kind, Properties, Reach, reach},
    edit::{
        bottom_up, conjuncts, filter, is_item_only, is_var, reads_focus, rename_one, replace, take,
    },
};
use crate::ir::{Expr, Focus, Op, SetOperator, Var};

pub fn simplify(expr: &mut Expr, analysis: &mut Analysis<'_>) -> bool {
    bottom_up(expr, &mut |expr| {
        let simpler = without_check(expr, analysis)
            .or_else(|| without_map(expr, analysis))
            .or_else(|| merged_filters(expr, analysis))
            .or_else(|| filter_above_order(expr, analysis))
            .or_else(|| union_as_filter(expr, analysis));
        replace(expr, simpler) || fuse(expr, false) || relax_operands(expr, analysis)
    })
}

fn without_check(expr: &mut Expr, analysis: &Analysis<'_>) -> Option<Expr> {
    let (input, is_needless): (_, fn(Properties) -> bool) = match &mut expr.op {
        Op::Nodes(input) => (input, |it| it.kind.is_node()),
        Op::Root(input) => (input, |it| it.kind == Kind::Document),
        Op::DocumentOrder(input) => {
            (input, |it| !it.may_be_many || it.kind.is_atomic() || it.is_ordered_nodes())
        }
        _ => return None,
    };
    is_needless(analysis.of(input)).then(|| take(input))
}

/// Steps and filters treat each item by itself, so they can take a map's input directly.
fn without_map(expr: &mut Expr, analysis: &Analysis<'_>) -> Option<Expr> {
    let Op::Map { input, focus, body } = &mut expr.op else { return None };
    if !is_item_only(focus) {
        return None;
    }
    if let Op::Var(var) = input.op
        && analysis.of_var(var).is_one()
    {
        rename_one(body, focus.item, var);
    } else {
        let start = start_of_chain(body, focus, analysis)?;
        *start = take(input);
    }
    Some(take(body))
}

/// Where the focus's item enters a chain of steps and filters that does not otherwise read it.
fn start_of_chain<'e>(
    expr: &'e mut Expr,
    outer: &Focus,
    analysis: &Analysis<'_>,
) -> Option<&'e mut Expr> {
    if is_var(expr, outer.item) {
        return Some(expr);
    }
    match &mut expr.op {
        Op::Select(input, _) | Op::Nodes(input) => start_of_chain(input, outer, analysis),
        Op::Filter { input, focus, predicate }
            if analysis.ignores_position(focus, predicate) && !reads_focus(predicate, outer) =>
        {
            start_of_chain(input, outer, analysis)
        }
        _ => None,
    }
}

/// `E[p][q]` is `E[p and q]`.
fn merged_filters(expr: &mut Expr, analysis: &Analysis<'_>) -> Option<Expr> {
    let Op::Filter { input, focus, predicate } = &mut expr.op else { return None };
    let Op::Filter { input: items, focus: first_focus, predicate: first } = &mut input.op else {
        return None;
    };
    if !analysis.ignores_position(focus, predicate)
        || !analysis.ignores_position(first_focus, first)
    {
        return None;
    }
    rename_one(predicate, focus.item, first_focus.item);
    let mut tests = conjuncts(take(first));
    tests.extend(conjuncts(take(predicate)));
    Some(filter(take(items), first_focus.item, tests, analysis))
}

/// A sort goes below a filter if it can stream there, or if it spares the filter repeated nodes.
fn filter_above_order(expr: &mut Expr, analysis: &Analysis<'_>) -> Option<Expr> {
    let at = expr.at;
    let Op::DocumentOrder(sorted) = &mut expr.op else { return None };
    let Op::Filter { input, focus, predicate } = &mut sorted.op else { return None };
    let is_better_below = can_merge(input, analysis) || !adds_no_repeats(input, analysis);
    if !is_better_below
        || !analysis.of(input).kind.is_node()
        || !analysis.ignores_position(focus, predicate)
    {
        return None;
    }
    **input = Op::DocumentOrder(take(input).into()).at(at);
    Some(take(sorted))
}

/// Whether the nodes come in runs that a [`Op::MergeOrder`] can merge.
pub fn can_merge(expr: &Expr, analysis: &Analysis<'_>) -> bool {
    match &expr.op {
        Op::Select(input, path) => path.is_downward() && analysis.of(input).is_ordered_nodes(),
        Op::Map { input, focus, body } => {
            is_item_only(focus)
                && reach(body, focus.item).is_some()
                && analysis.of(input).is_ordered_nodes()
                && analysis.of(body).is_ordered_nodes()
        }
        _ => false,
    }
}

/// Whether leaving the nodes unsorted makes no more work for what follows.
fn adds_no_repeats(expr: &Expr, analysis: &Analysis<'_>) -> bool {
    match &expr.op {
        _ if analysis.of(expr).is_distinct => true,
        Op::Var(_) => true,
        Op::Select(input, path) => {
            Reach::of(path).is_some_and(|it| it <= Reach::Level) && adds_no_repeats(input, analysis)
        }
        Op::Filter { input, .. } | Op::Nodes(input) => adds_no_repeats(input, analysis),
        _ => false,
    }
}

/// Joins a downward step to the one before it. One path gives its nodes in order and once, so
/// unless `is_set`, the two steps must already have done so.
fn fuse(expr: &mut Expr, is_set: bool) -> bool {
    let Op::Select(input, second) = &mut expr.op else { return false };
    let Op::Select(origin, first) = &mut input.op else { return false };
    let keeps_order =
        Reach::of(first) != Some(Reach::Subtree) || Reach::of(second) == Some(Reach::Tag);
    let Some(path) = first.join(second).filter(|_| is_set || keeps_order) else { return false };
    *second = shortened(&path);
    **input = take(origin);
    true
}

/// `descendant-or-self::node()/child::a` is `descendant::a`.
fn shortened(path: &Path) -> Path {
    let mut steps: Vec<Step> = Vec::new();
    for step in path.steps() {
        let is_any = |step: &Step, axis| step.axis == axis && step.test == NodeTest::default();
        match steps.last_mut() {
            Some(_) if is_any(step, Axis::SelfNode) => {}
            Some(last) if is_any(last, Axis::SelfNode) => *last = step.clone(),
            Some(last)
                if is_any(last, Axis::DescendantOrSelf)
                    && matches!(step.axis, Axis::Child | Axis::Descendant) =>
            {
                *last = Step { axis: Axis::Descendant, test: step.test.clone() };
            }
            _ => steps.push(step.clone()),
        }
    }
    steps.into()
}

/// Finds the operands of which only the set of nodes matters.
fn relax_operands(expr: &mut Expr, analysis: &Analysis<'_>) -> bool {
    let relax_all = |operands: &mut [&mut Expr]| {
        operands.iter_mut().fold(false, |changed, it| relax(it, true, analysis) | changed)
    };
    match &mut expr.op {
        Op::DocumentOrder(input) => relax(input, true, analysis),
        Op::Combine(_, left, right) => relax_all(&mut [left, right]),
        Op::And(tests) | Op::Or(tests) => relax_all(&mut tests.iter_mut().collect::<Vec<_>>()),
        Op::If { condition: test, .. } | Op::Filter { predicate: test, .. } => {
            relax(test, true, analysis)
        }
        Op::Builtin(id, arguments) => match (id.name(), &mut arguments[..]) {
            ("fn:exists" | "fn:empty" | "fn:not" | "fn:boolean", [input]) => {
                relax(input, true, analysis)
            }
            ("fn:count", [input]) => {
                let Op::DocumentOrder(nodes) = &mut input.op else { return false };
                let value = analysis.of(nodes);
                let unsorted = (value.kind.is_node() && value.is_distinct).then(|| take(nodes));
                replace(input, unsorted)
            }
            _ => false,
        },
        _ => false,
    }
}

/// Changes an expression into one with the same nodes, in any order and with any repeats. Unless
/// `is_last`, more work follows for each of them.
fn relax(expr: &mut Expr, is_last: bool, analysis: &Analysis<'_>) -> bool {
    if !analysis.of(expr).kind.is_node() {
        return false;
    }
    match &mut expr.op {
        Op::DocumentOrder(input) => {
            // A merge is cheap, and lets the sort after the next step be one too.
            let is_needless =
                is_last || adds_no_repeats(input, analysis) && !can_merge(input, analysis);
            let unsorted = is_needless.then(|| take(input));
            replace(expr, unsorted)
        }
        Op::Select(input, path) => {
            if let Op::DocumentOrder(nodes) = &mut input.op
                && matches!(&nodes.op, Op::Select(_, first) if first.is_downward() && path.is_downward())
            {
                **input = take(nodes);
            }
            relax(input, false, analysis) | fuse(expr, true)
        }
        Op::Filter { input, focus, predicate } if analysis.ignores_position(focus, predicate) => {
            relax(input, false, analysis)
        }
        Op::Map { body, .. } if is_last && is_sorted_chain(body) => relax(body, true, analysis),
        _ => false,
    }
}

/// Whether a map's body is a sort of steps from its focus, which can then leave the map.
fn is_sorted_chain(body: &Expr) -> bool {
    matches!(&body.op, Op::DocumentOrder(input) if matches!(input.op, Op::Select(..)))
}

/// `a | b` from one node is `*[self::a or self::b]`, which needs no sort and can be fused.
fn union_as_filter(expr: &mut Expr, analysis: &mut Analysis<'_>) -> Option<Expr> {
    let at = expr.at;
    let Op::Combine(SetOperator::Union, left, right) = &expr.op else { return None };
    let (origin, axis, mut tests) = alternatives(left)?;
    let (other_origin, other_axis, more) = alternatives(right)?;
    if (origin, axis) != (other_origin, other_axis) || analysis.of_var(origin).may_be_many {
        return None;
    }
    tests.extend(more);
    let are_elements = tests.iter().all(|test| test.kind == Some(NodeKind::Element));
    let any = NodeTest { kind: are_elements.then_some(NodeKind::Element), ..NodeTest::default() };
    let item = analysis.new_var(Properties::one(Kind::Node));
    let step =
        |var, axis, test| Op::Select(Op::Var(var).at(at).into(), Path::step(axis, test)).at(at);
    let tests = tests.into_iter().map(|test| step(item, Axis::SelfNode, test)).collect();
    Some(filter(step(origin, axis, any), item, vec![Op::Or(tests).at(at)], analysis))
}

/// The origin, axis and tests of a child or attribute step, or of a union that is now a filter.
fn alternatives(expr: &Expr) -> Option<(Var, Axis, Vec<NodeTest>)> {
    let one_step = |expr: &Expr| match &expr.op {
        Op::Select(input, path) if let (Op::Var(var), [step]) = (&input.op, path.steps()) => {
            Some((*var, step.axis, step.test.clone()))
        }
        _ => None,
    };
    let (origin, axis, tests) = match &expr.op {
        Op::Filter { input, focus, predicate } if let Op::Or(choices) = &predicate.op => {
            let (origin, axis, any) = one_step(input)?;
            let test_of = |choice| match one_step(choice)? {
                (var, Axis::SelfNode, test) if var == focus.item => {
                    let is_within = any.kind.is_none_or(|_| any.kind == test.kind);
                    (is_within && any.uri.is_none() && any.local.is_none()).then_some(test)
                }
                _ => None,
            };
            (origin, axis, choices.iter().map(test_of).collect::<Option<_>>()?)
        }
        _ => one_step(expr).map(|(origin, axis, test)| (origin, axis, vec![test]))?,
    };
    matches!(axis, Axis::Child | Axis::Attribute).then_some((origin, axis, tests))
}
