//! Estimates from the guide's statistics. Costs are rough nanoseconds; only their ratios matter.

use kakera_guide::{Kind, PathSet};
use kakera_xpath::{Comparison, Expr, Function, Start, Type};

use crate::{
    Estimate, Join, Number, Op, OpId, Order, Planner, Relation, Scalar, Scan, Scope, Test,
    analysis::{ValueConstraint, conjuncts},
    hop::Hop,
    set::Set,
};

/// To read a node from a column, or pass one through a join.
const ROW: f64 = 4.0;
/// To pass over a row in a value index.
const INDEX_ROW: f64 = 0.3;
/// To find a node's text.
const VALUE: f64 = 30.0;
const TEXT_BYTE: f64 = 0.5;
/// To send a row to another site.
const SHIPPED_ROW: f64 = 25.0;
/// To wait for another site.
const HOP: f64 = 100_000.0;
const NODE_BYTES: f64 = 6.0;
/// The share of nodes that pass a filter of which nothing is known.
const UNKNOWN: f64 = 0.33;

/// What a predicate would do to every node on some paths.
#[derive(Clone, Copy)]
pub(crate) struct Guess {
    pub selectivity: f64,
    pub cost: f64,
    /// It is solved by an index, and without the nodes that it filters.
    pub indexed: bool,
}

impl Guess {
    /// Conjuncts are best run from the lowest rank up.
    pub fn rank(self) -> f64 {
        self.cost / (1.0 - self.selectivity).max(0.01)
    }
}

impl Planner<'_> {
    fn count(&self, paths: &PathSet) -> f64 {
        self.guide.count(paths) as f64
    }

    /// The set's share of all the nodes on its paths.
    fn share(&self, set: &Set) -> f64 {
        (self.rows(set) / self.count(&set.paths()).max(1.0)).min(1.0)
    }

    /// Whether it pays to look only near the set's nodes.
    pub(crate) fn is_sparse(&self, set: &Set) -> bool {
        !self.is_whole(set) && self.share(set) < 0.25
    }

    /// Whether a hop's candidates are better found from the context nodes than on their own.
    /// `tested` says that an index will filter them.
    pub(crate) fn should_narrow(&mut self, from: &Set, hop: &Hop<'_>, tested: bool) -> bool {
        match self.options.order {
            Order::Forward => return true,
            Order::Backward => return false,
            Order::Auto if self.is_whole(from) => return false,
            Order::Auto => {}
        }
        let guesses: Vec<_> =
            conjuncts(hop.filters).into_iter().map(|each| self.guess(&hop.paths, each)).collect();
        let per_row =
            if tested || guesses.iter().any(|guess| guess.indexed) { INDEX_ROW } else { ROW };
        let alone =
            self.count(&hop.paths) * per_row + guesses.iter().map(|guess| guess.cost).sum::<f64>();
        let (rows, share) = (self.rows(from), self.share(from));
        let home = from.parts.first().map(|part| self.site(part.paths[0]));
        if hop.paths.paths().all(|path| Some(self.site(path)) == home) {
            return rows * ROW + alone * share < alone;
        }
        // Across a border, the context goes over first, and then fewer candidates come back.
        let passing =
            guesses.iter().fold(self.count(&hop.paths), |rows, guess| rows * guess.selectivity);
        let alone = alone + passing * SHIPPED_ROW;
        HOP + rows * SHIPPED_ROW + alone * share < alone
    }

    pub(crate) fn guess(&mut self, context: &PathSet, predicate: &Expr) -> Guess {
        let rows = self.count(context).max(1.0);
        if let Some(constraint) = ValueConstraint::of(predicate)
            && let Expr::Path(Start::Context, steps) = constraint.nodes
            && steps.iter().all(|step| step.predicates.is_empty())
        {
            let nodes = self.value_nodes(context, constraint.nodes, constraint.holds_for_empty());
            let paths = self.reach(context, &nodes);
            let has_index = |path| matches!(self.guide.kind(path), Kind::Attribute | Kind::Text);
            if let Some(test) = constraint.test().filter(|_| paths.paths().all(has_index)) {
                let (passing, indexed) = (self.passing(&paths, &test), !self.options.no_index);
                let cost =
                    self.count(&paths) * if indexed { INDEX_ROW } else { VALUE } + passing * ROW;
                return Guess { selectivity: (passing / rows).min(1.0), cost, indexed };
            }
        }
        let plain = |selectivity: f64, cost| Guess {
            selectivity: selectivity.min(1.0),
            cost,
            indexed: false,
        };
        match predicate {
            Expr::Call(Function::Not, arguments) => {
                let inner = self.guess(context, &arguments[0]);
                plain(1.0 - inner.selectivity, inner.cost + rows * ROW)
            }
            Expr::Or(all) => {
                all.iter().fold(Guess { indexed: true, ..plain(0.0, 0.0) }, |sum, each| {
                    let guess = self.guess(context, each);
                    let indexed = sum.indexed && guess.indexed;
                    Guess {
                        indexed,
                        ..plain(sum.selectivity + guess.selectivity, sum.cost + guess.cost)
                    }
                })
            }
            Expr::Path(Start::Context, steps)
                if steps.iter().all(|step| step.predicates.is_empty()) =>
            {
                let paths = self.reach(context, predicate);
                plain(self.count(&paths) / rows, (self.count(&paths) + rows) * ROW)
            }
            _ => plain(UNKNOWN, rows * VALUE + self.operand_cost(context, predicate)),
        }
    }

    /// The cost of reading the values of an expression's paths.
    fn operand_cost(&mut self, context: &PathSet, expr: &Expr) -> f64 {
        match expr {
            _ if expr.value_type() == Type::Nodes => {
                let paths = self.reach(context, expr);
                let read = self.text_paths(&paths).union(&paths);
                self.count(&read) * VALUE + self.bytes(&read) * TEXT_BYTE
            }
            Expr::Call(Function::Count, arguments) => {
                let paths = self.reach(context, &arguments[0]);
                self.count(&paths) * ROW
            }
            Expr::Or(all) | Expr::And(all) | Expr::Call(_, all) => {
                all.iter().map(|each| self.operand_cost(context, each)).sum()
            }
            Expr::Compare(_, left, right) | Expr::Arithmetic(_, left, right) => {
                self.operand_cost(context, left) + self.operand_cost(context, right)
            }
            Expr::Negate(inner) => self.operand_cost(context, inner),
            _ => 0.0,
        }
    }

    fn bytes(&self, paths: &PathSet) -> f64 {
        self.guide.bytes(paths) as f64
    }

    /// How many of the nodes on the paths pass a test.
    fn passing(&self, paths: &PathSet, test: &Test) -> f64 {
        let on_path = |path| {
            let stats = self.guide.stats(path);
            let (count, one_value) = (stats.count as f64, 1.0 / stats.values.distinct());
            let share = match (test, stats.values.range()) {
                (Test::Id, _) => stats.tagged as f64 / count,
                (Test::MayContain(needle), _) => UNKNOWN.powi(needle.len().min(6) as i32 - 2),
                (Test::Equals(values), _) => values.len() as f64 * one_value,
                (Test::Number(Comparison::NotEqual, _), _) => 1.0 - one_value,
                (Test::Number(..), None) => 0.0,
                (Test::Number(comparison, Number(value)), Some((low, high))) => match comparison {
                    Comparison::Equal => one_value,
                    Comparison::Less | Comparison::LessOrEqual => (value - low) / (high - low),
                    _ => (high - value) / (high - low),
                },
            };
            count * if share.is_nan() { UNKNOWN } else { share.clamp(0.0, 1.0) }
        };
        paths.paths().map(on_path).sum()
    }

    fn estimate_scan(&self, scan: &Scan) -> Estimate {
        let total = self.count(&scan.paths).max(1.0);
        let scope = scan.scope.input().map(|input| self.graph.estimate(input));
        let share = match (scan.scope, scope) {
            (Scope::Within(_), Some(scope)) => scope.share,
            (_, Some(scope)) => (scope.rows / total).min(1.0),
            _ => 1.0,
        };
        let passing =
            scan.tests.iter().map(|test| self.passing(&scan.paths, test) / total).product::<f64>();
        let rows = (total * share * passing).min(scan.limit.map_or(f64::MAX, |limit| limit as f64));
        let per_row = if scan.tests.is_empty() {
            0.0
        } else if scan.indexed {
            INDEX_ROW
        } else {
            VALUE
        };
        let work = total * share * per_row + (rows + scope.map_or(0.0, |scope| scope.rows)) * ROW;
        Estimate { rows, share: rows / total, bytes: rows * NODE_BYTES, work }
    }

    pub(crate) fn estimate(&self, op: &Op) -> Estimate {
        let of = |input: OpId| self.graph.estimate(input);
        let inputs: Vec<_> = op.inputs().into_iter().map(of).collect();
        let mut work = inputs.iter().map(|input| input.rows * ROW).sum::<f64>();
        let most = inputs.iter().map(|input| input.rows).fold(1.0, f64::max);
        let some_of = |input: OpId, share: f64| {
            let Estimate { rows, share: before, .. } = of(input);
            let share = if share.is_nan() { 1.0 } else { share.min(1.0) };
            (rows * share, before * share, NODE_BYTES)
        };
        let mut read_bytes = 0.0;
        if let Op::Filter { test: scalar, .. } | Op::Compute(scalar) = op {
            scalar.visit(&mut |scalar| {
                if let Scalar::Read(read) = scalar {
                    let bytes = read.stored.as_ref().map_or(0.0, |(_, paths)| self.bytes(paths));
                    read_bytes += bytes * of(read.nodes).share;
                    work += of(read.nodes).rows * VALUE;
                }
            });
        }
        let (rows, share, row_bytes) = match *op {
            Op::Scan(ref scan) => return self.estimate_scan(scan),
            Op::Nothing => (0.0, 0.0, 0.0),
            Op::Document { .. } => {
                (1.0, 1.0 / self.count(&PathSet::one(kakera_guide::ROOT)).max(1.0), NODE_BYTES)
            }
            Op::Listed(ref nodes) => {
                let (rows, all) =
                    (nodes.len() as f64, self.count(&nodes.iter().map(|it| it.2).collect()));
                (rows, rows / all.max(1.0), NODE_BYTES)
            }
            Op::Namespaces { elements, .. } => (of(elements).rows * 2.0, of(elements).share, 6.0),
            Op::Having(join) => some_of(
                join.nodes,
                match join.relation {
                    Relation::Below(_) | Relation::Same => {
                        of(join.others).rows / of(join.nodes).rows
                    }
                    Relation::Above(_) => of(join.others).share / of(join.nodes).share,
                    Relation::FollowingSibling | Relation::PrecedingSibling => {
                        of(join.others).share.max(0.01) / of(join.nodes).share
                    }
                    Relation::Following | Relation::Preceding => 1.0,
                },
            ),
            Op::Except { nodes, others } => {
                some_of(nodes, (1.0 - of(others).rows / of(nodes).rows).max(0.1))
            }
            Op::Union(_) => {
                let rows: f64 = inputs.iter().map(|input| input.rows).sum();
                (rows, inputs.iter().map(|input| input.share).fold(0.0, f64::max), NODE_BYTES)
            }
            Op::Restrict { nodes, ref paths } => (
                of(nodes).rows.min(self.count(paths) * of(nodes).share),
                of(nodes).share,
                NODE_BYTES,
            ),
            Op::Take { nodes, count } => some_of(nodes, count as f64 / of(nodes).rows),
            Op::Filter { nodes, limit, .. } => some_of(
                nodes,
                UNKNOWN.min(limit.map_or(1.0, |limit| limit as f64 / of(nodes).rows)),
            ),
            Op::Reached { groups, items } => some_of(items, of(groups).share),
            Op::Link(join) => (of(join.nodes).rows, 1.0, 3.0),
            Op::All { .. } => (1.0, 1.0, 3.0),
            Op::Compose { outer, inner, .. } => {
                (of(outer).rows, of(outer).share * of(inner).share, 3.0)
            }
            Op::Slice { groups, .. } | Op::Keep { groups, .. } => {
                // About one member of each group stays.
                let items = match *self.graph.op(groups) {
                    Op::Link(Join { others: items, .. }) | Op::All { items } => of(items).rows,
                    _ => 0.0,
                };
                (of(groups).rows, (of(groups).rows / items.max(1.0)).min(1.0), 3.0)
            }
            Op::Count { groups } | Op::Sum { groups, .. } => (of(groups).rows, 1.0, 8.0),
            Op::Pairs { .. } | Op::Positions { .. } | Op::Sizes { .. } => (most * 4.0, 1.0, 8.0),
            Op::Numbers { nodes: None, ref paths, .. } => {
                work += self.count(paths) * INDEX_ROW;
                (self.count(paths), 1.0, 8.0)
            }
            Op::Merge(_) | Op::Identify { .. } | Op::Numbers { .. } => (most, 1.0, 8.0),
            Op::AnyPair { left, right, .. } => {
                let rows = |side: crate::Operand| of(side.groups.unwrap_or(side.values)).rows;
                (rows(left).max(rows(right)), 1.0, 1.0)
            }
            Op::Compute(ref value) => {
                let rows = self.rows_of(value);
                (
                    rows,
                    1.0,
                    match value.value_type() {
                        Type::Boolean => 1.0,
                        Type::Number => 8.0,
                        _ => 8.0 + read_bytes / rows.max(1.0),
                    },
                )
            }
            Op::Assemble { nodes: rows, .. }
            | Op::StringJoin { groups: rows, .. }
            | Op::Locate { nodes: rows, .. } => {
                let bytes: f64 = inputs.iter().map(|input| input.bytes).sum();
                (of(rows).rows, 1.0, bytes / of(rows).rows.max(1.0))
            }
        };
        // Pairs can far outnumber rows.
        let unbounded = matches!(op, Op::Pairs { .. } | Op::Positions { .. } | Op::Sizes { .. });
        let work = work + read_bytes * TEXT_BYTE + if unbounded { most * most } else { 0.0 };
        Estimate { rows, share, bytes: rows * row_bytes, work }
    }

    fn rows_of(&self, value: &Scalar) -> f64 {
        match value {
            Scalar::Column(table, _) | Scalar::Exists(table) | Scalar::First(table, _) => {
                self.graph.estimate(*table).rows
            }
            Scalar::Read(read) => self.graph.estimate(read.nodes).rows,
            _ => value
                .operands()
                .into_iter()
                .map(|operand| self.rows_of(operand))
                .fold(1.0, f64::max),
        }
    }
}
