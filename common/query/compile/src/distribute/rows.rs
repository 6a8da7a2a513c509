//! Sorts, groupings and joins, which need all the ranges' tuples in one place.
//!
//! The nodes run a FLWOR expression's clauses up to the first that is not local. For each tuple
//! they send a row, an array of the values that the other clauses read. The coordinator runs those
//! clauses on the rows, and so seldom needs a page.

use kakera_model::{Location, Result};

use super::{
    Pass, Position, Use, builtin, builtin_id, empty,
    locality::bound_vars,
    scan::{Driven, is_test},
    take, wrap,
};
use crate::ir::{
    Aggregate, Clause, Expr, Focus, Gathered, GroupKey, Op, Rendering, Var, free_vars,
};

/// The clauses that run on the nodes, and the values that they send.
struct Rows {
    clauses: Vec<Clause>,
    /// Of the first clause's input.
    driven: Driven,
    /// Each with the variable that holds it on the coordinator.
    columns: Vec<(Var, Expr)>,
    gives: Gathered,
    at: Location,
}

impl Pass {
    /// Says whether it rewrote the expression.
    pub(super) fn gather_rows(&mut self, expr: &mut Expr, position: Position) -> Result<bool> {
        if matches!(expr.op, Op::Join(_)) {
            return self.gather_join(expr, position);
        }
        self.as_flwor(expr, position.is_once);
        if self.gather_sorted(expr, position, None)? {
            return Ok(true);
        }
        let Some(mut rows) = self.split(expr, position.is_once) else { return Ok(false) };
        if !self.group_early(expr, &mut rows)? {
            self.project(expr, position.usage, &mut rows)?;
        }
        self.finish(expr, rows, position, |local| Ok((local, 0))).map(|()| true)
    }

    /// Rewrites a map or a filter of a scan as the FLWOR expression that means the same.
    fn as_flwor(&self, expr: &mut Expr, is_once: bool) {
        let at = expr.at;
        let (Op::Map { input, focus, body: rest } | Op::Filter { input, focus, predicate: rest }) =
            &expr.op
        else {
            return;
        };
        let is_filter = matches!(expr.op, Op::Filter { .. });
        let is_plain =
            focus.position.is_none() && focus.size.is_none() && (!is_filter || is_test(rest));
        if !is_plain || self.worth_gathering(input, is_once).is_none() {
            return;
        }
        let each = |var, input| Clause::For { var, position: None, allows_empty: false, input };
        expr.op = match take(expr).op {
            Op::Map { input, focus, body } => Op::Flwor(vec![each(focus.item, *input)], body),
            Op::Filter { input, focus, predicate } => Op::Flwor(
                vec![each(focus.item, *input), Clause::Where(*predicate)],
                Op::Var(focus.item).at(at).into(),
            ),
            other => other,
        };
    }

    /// How many leading clauses the nodes can run, and how a scan drives the first.
    fn local_clauses(&self, expr: &Expr, is_once: bool) -> Option<(usize, Driven)> {
        let Op::Flwor(clauses, _) = &expr.op else { return None };
        let Clause::For { position: None, allows_empty: false, input, .. } = clauses.first()?
        else {
            return None;
        };
        let driven = self.worth_gathering(input, is_once)?;
        if self.reach(input).makes_nodes && !driven.gives_nodes {
            return None;
        }
        let inner = bound_vars(expr);
        // A row could not keep the identity of a constructed node.
        let can_run = |clause: &&Clause| {
            self.is_local_clause(clause, &inner)
                && clause.children().into_iter().all(|it| !self.reach(it).makes_nodes)
        };
        Some((1 + clauses[1..].iter().take_while(can_run).count(), driven))
    }

    /// Takes the clauses that the nodes can run out of the expression.
    fn split(&self, expr: &mut Expr, is_once: bool) -> Option<Rows> {
        let (count, driven) = self.local_clauses(expr, is_once)?;
        let Op::Flwor(clauses, _) = &mut expr.op else { return None };
        let clauses = clauses.drain(..count).collect();
        Some(Rows { clauses, driven, columns: Vec::new(), gives: Gathered::Items, at: expr.at })
    }

    /// Puts a gather of the rows in front of the expression's clauses. `shape` may put operators
    /// over the nodes' FLWOR expression, and says how many.
    fn finish(
        &mut self,
        expr: &mut Expr,
        Rows { clauses, driven, columns, gives, at }: Rows,
        position: Position,
        shape: impl FnOnce(Expr) -> Result<(Expr, usize)>,
    ) -> Result<()> {
        let (vars, values): (Vec<_>, Vec<_>) = columns.into_iter().unzip();
        let (mut input, added) =
            shape(Op::Flwor(clauses, Op::SquareArray(values).at(at).into()).at(at))?;
        self.gather(
            &mut input,
            Driven { depth: driven.depth + 1 + added, ..driven },
            gives,
            position.is_once,
        )?;
        if let Op::Flwor(rest, _) = &mut expr.op {
            rest.splice(..0, self.unpack(input, &vars));
        }
        self.visit_operands(expr, position)
    }

    /// Clauses that bind the variables to the members of each row in turn.
    fn unpack(&mut self, input: Expr, vars: &[Var]) -> Vec<Clause> {
        let (row, at) = (self.new_var(), input.at);
        let lets =
            vars.iter().enumerate().map(|(index, &var)| Clause::Let(var, member(row, index, at)));
        [Clause::For { var: row, position: None, allows_empty: false, input }]
            .into_iter()
            .chain(lets)
            .collect()
    }

    /// Moves an expression into a new column, or finds it in one, and leaves its variable behind.
    fn add_column(&mut self, rows: &mut Rows, expr: &mut Expr) {
        let value = take(expr);
        let known =
            rows.columns.iter().find(|(_, other)| is_same_path(other, &value)).map(|it| it.0);
        let var = known.unwrap_or_else(|| self.new_var());
        rows.columns.extend(known.is_none().then_some((var, value)));
        expr.op = Op::Var(var);
    }

    /// For a last clause that is `order by`: each row has its keys and its finished result. With
    /// `most`, only so many items are wanted, and each range sends no more rows than that.
    pub(super) fn gather_sorted(
        &mut self,
        expr: &mut Expr,
        position: Position,
        most: Option<u64>,
    ) -> Result<bool> {
        let Some((count, _)) = self.local_clauses(expr, position.is_once) else { return Ok(false) };
        let Op::Flwor(clauses, result) = &expr.op else { return Ok(false) };
        let ([Clause::OrderBy(keys)], inner) = (&clauses[count..], bound_vars(expr)) else {
            return Ok(false);
        };
        if !keys.iter().all(|key| self.is_local(&key.key, Use::Atomized, &inner))
            || !self.is_local(result, Use::Identity, &inner)
            || position.usage == Use::Identity && self.reach(result).makes_nodes
        {
            return Ok(false);
        }
        let Some(mut rows) = self.split(expr, position.is_once) else { return Ok(false) };
        let Op::Flwor(clauses, result) = &mut expr.op else { return Ok(false) };
        let [Clause::OrderBy(keys)] = &mut clauses[..] else { return Ok(false) };
        let (mut local_keys, at) = (keys.clone(), rows.at);
        for (key, local) in keys.iter_mut().zip(&mut local_keys) {
            wrap(&mut key.key, |key| builtin("fn:data", key))?;
            let var = self.new_var();
            rows.clauses.push(Clause::Let(var, take(&mut key.key)));
            (key.key.op, local.key.op) = (Op::Var(var), Op::Var(var));
            self.add_column(&mut rows, &mut key.key);
        }
        let rendering = match position.usage {
            Use::Answer | Use::Written => Some(Rendering::Answer),
            Use::Copy => Some(Rendering::Copy),
            Use::Atomized | Use::Counted | Use::Identity => None,
        };
        if let Some(rendering) = rendering {
            wrap(result, |items| Ok(Op::Render(items.into(), rendering)))?;
        }
        if position.usage != Use::Identity {
            rows.gives = Gathered::Copies;
        }
        let Some(most) = most else {
            self.add_column(&mut rows, result);
            return self.finish(expr, rows, position, |local| Ok((local, 0))).map(|()| true);
        };
        // A tuple whose result is empty must not take one of the places.
        let (items, var) = (std::mem::replace(&mut **result, empty(at)), self.new_var());
        result.op = Op::Var(var);
        self.add_column(&mut rows, result);
        rows.clauses.push(Clause::OrderBy(local_keys));
        let first = |mut local: Expr| {
            if let Op::Flwor(_, row) = &mut local.op {
                let any = Clause::Where(builtin("fn:exists", Op::Var(var).at(at))?.at(at));
                wrap(row, |row| Ok(Op::Flwor(vec![Clause::Let(var, items), any], row.into())))?;
            }
            Ok((Op::Slice { input: local.into(), skip: 0, take: most }.at(at), 1))
        };
        let position = Position { usage: position.usage.indirect(), ..position };
        self.finish(expr, rows, position, first).map(|()| true)
    }

    /// For a `group by` whose members are only aggregated: each range groups its own tuples, and
    /// sends a row for each group. Says whether it could.
    fn group_early(&mut self, expr: &mut Expr, rows: &mut Rows) -> Result<bool> {
        let mut inner = bound_vars(expr);
        inner.extend(rows.clauses.iter().flat_map(Clause::binds));
        let Op::Flwor(clauses, _) = &mut expr.op else { return Ok(false) };
        let Some(Clause::GroupBy { keys, members, aggregates }) = clauses.first_mut() else {
            return Ok(false);
        };
        let can_split = |it: &Aggregate| {
            matches!(it.function.name(), "fn:count" | "fn:sum" | "fn:avg" | "fn:min" | "fn:max")
                && self.is_local(&it.input, Use::Identity, &inner)
                && (it.member.is_none()
                    || rows.driven.stays_inside && rows.first_var() == it.member)
        };
        if !members.is_empty()
            || !keys.iter().all(|key| self.is_local(&key.key, Use::Atomized, &inner))
            || !aggregates.iter().all(can_split)
        {
            return Ok(false);
        }
        let (mut own_keys, mut own_members, mut own_aggregates) =
            (Vec::new(), Vec::new(), Vec::new());
        let at = rows.at;
        for key in keys {
            let var = self.new_var();
            let expr = std::mem::replace(&mut key.key, Op::Var(var).at(at));
            own_keys.push(GroupKey { key: expr, var, collation: key.collation.clone() });
            self.add_column(rows, &mut key.key);
        }
        for aggregate in aggregates {
            let (var, member) = (self.new_var(), aggregate.member.take());
            let input = std::mem::replace(&mut aggregate.input, Op::Var(var).at(at));
            rows.driven.keeps_nested |= member.is_some();
            if aggregate.function.name() == "fn:count" {
                own_aggregates.push(Aggregate { function: aggregate.function, input, var, member });
                aggregate.function = builtin_id("fn:sum")?;
                wrap(&mut aggregate.input, |count| Ok(Op::Checked(count.into())))?;
            } else {
                // Doubles are added in document order, so the values themselves are sent.
                let each = self.new_var();
                rows.clauses.push(Clause::Let(each, input));
                own_members.push((each, var));
                if member.is_some() {
                    wrap(&mut aggregate.input, |nodes| Ok(Op::DocumentOrder(nodes.into())))?;
                }
                wrap(&mut aggregate.input, |values| builtin("fn:data", values))?;
            }
            self.add_column(rows, &mut aggregate.input);
        }
        let (keys, members, aggregates) = (own_keys, own_members, own_aggregates);
        rows.clauses.push(Clause::GroupBy { keys, members, aggregates });
        Ok(true)
    }

    /// Makes columns of all that the expression reads of the rows' variables.
    fn project(&mut self, expr: &mut Expr, usage: Use, rows: &mut Rows) -> Result<()> {
        if let Some(node) = rows.first_var().filter(|_| rows.driven.gives_nodes) {
            self.project_paths(expr, usage, node, rows)?;
        }
        let read = free_vars(expr);
        for var in rows.clauses.iter().flat_map(Clause::binds).filter(|var| read.contains(var)) {
            // Each binding keeps a slot of its own.
            let outer = self.new_var();
            rename(expr, var, outer);
            rows.columns.push((outer, Op::Var(var).at(rows.at)));
        }
        Ok(())
    }

    /// A column is worked out for every tuple, whether or not the query gets to it. So only the
    /// values and counts of plain paths from `node` are made columns, which raise no error.
    fn project_paths(
        &mut self,
        expr: &mut Expr,
        usage: Use,
        node: Var,
        rows: &mut Rows,
    ) -> Result<()> {
        let is_counted = matches!(&expr.op, Op::Builtin(id, arguments)
            if matches!(id.name(), "fn:count" | "fn:exists" | "fn:empty")
                && arguments.iter().all(|it| is_path_from(it, node)));
        if usage == Use::Atomized && is_path_from(expr, node) {
            wrap(expr, |nodes| builtin("fn:data", nodes))?;
        } else if !is_counted {
            let positions = Position::once(usage).of_operands(expr);
            let mut operands = expr.children_mut().into_iter().zip(positions);
            return operands.try_for_each(|(it, at)| self.project_paths(it, at.usage, node, rows));
        }
        self.add_column(rows, expr);
        Ok(())
    }

    /// Has the nodes send each item of a join's input with the values that its conditions read.
    fn gather_join(&mut self, expr: &mut Expr, position: Position) -> Result<bool> {
        let (Op::Join(join), at) = (&mut expr.op, expr.at) else { return Ok(false) };
        let input = match &mut join.input.op {
            Op::Memo(input) => input,
            _ => &mut join.input,
        };
        // The index is built once, so a variable's stored nodes are worth a gather too.
        let driven = self.driven(input, true, &bound_vars(input));
        let mut has_closure = false;
        for condition in &join.conditions {
            condition.test.visit(&mut |it| has_closure |= matches!(it.op, Op::Closure(..)));
        }
        let Some(driven) = driven.filter(|it| it.gives_nodes && !has_closure) else {
            return Ok(false);
        };
        let (node, row) = (join.var, self.new_var());
        let each =
            Clause::For { var: node, position: None, allows_empty: false, input: take(input) };
        let columns = vec![(self.new_var(), Op::Var(node).at(at))];
        let mut rows = Rows { clauses: vec![each], driven, columns, gives: Gathered::Items, at };
        for condition in &mut join.conditions {
            self.project_paths(&mut condition.test, Use::Identity, node, &mut rows)?;
            replace_var(&mut condition.test, node, &member(row, 0, at));
            for (index, (var, _)) in rows.columns.iter().enumerate() {
                replace_var(&mut condition.test, *var, &member(row, index, at));
            }
        }
        let values = rows.columns.into_iter().map(|(_, value)| value).collect();
        *input = Op::Flwor(rows.clauses, Op::SquareArray(values).at(at).into()).at(at);
        self.gather(input, Driven { depth: driven.depth + 1, ..driven }, Gathered::Items, true)?;
        join.var = row;
        for condition in &mut join.conditions {
            self.visit(&mut condition.test, Position { usage: Use::Identity, is_once: false })?;
        }
        if position.usage != Use::Counted {
            let focus = Focus { item: self.new_var(), position: None, size: None };
            let body = member(focus.item, 0, at).into();
            wrap(expr, |rows| Ok(Op::Map { input: rows.into(), focus, body }))?;
        }
        Ok(true)
    }
}

impl Rows {
    fn first_var(&self) -> Option<Var> {
        self.clauses.first()?.binds().first().copied()
    }
}

/// A member of the array that `row` holds.
fn member(row: Var, index: usize, at: Location) -> Expr {
    let position = Op::Literal((index + 1).into()).at(at);
    Op::Lookup(Op::Var(row).at(at).into(), Some(position.into())).at(at)
}

/// Whether the expression only takes steps from the node that `var` holds.
fn is_path_from(expr: &Expr, var: Var) -> bool {
    match &expr.op {
        Op::Var(other) => *other == var,
        Op::Select(input, path) => path.is_downward() && is_path_from(input, var),
        Op::Filter { .. } | Op::Pick(..) | Op::Treat(..) | Op::Join(_) => false,
        _ => expr.subset_of().is_some_and(|input| is_path_from(input, var)),
    }
}

/// Whether two columns are the same steps and functions, wherever they are written.
fn is_same_path(one: &Expr, other: &Expr) -> bool {
    match (&one.op, &other.op) {
        (Op::Var(one), Op::Var(other)) => one == other,
        (Op::Select(one, path), Op::Select(other, same)) => {
            path == same && is_same_path(one, other)
        }
        (Op::Builtin(id, one), Op::Builtin(same, other)) => {
            id == same
                && matches!((&one[..], &other[..]), ([one], [other]) if is_same_path(one, other))
        }
        _ => false,
    }
}

fn rename(expr: &mut Expr, from: Var, to: Var) {
    expr.vars_mut().into_iter().filter(|var| **var == from).for_each(|var| *var = to);
    expr.children_mut().into_iter().for_each(|operand| rename(operand, from, to));
}

fn replace_var(expr: &mut Expr, var: Var, value: &Expr) {
    if matches!(expr.op, Op::Var(other) if other == var) {
        return expr.clone_from(value);
    }
    expr.children_mut().into_iter().for_each(|operand| replace_var(operand, var, value));
}
