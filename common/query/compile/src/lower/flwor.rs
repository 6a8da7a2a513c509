//! The expressions that bind variables or choose a branch.

use kakera_model::{Collation, Occurrence, QName, Result, SequenceType, Text, namespace};
use kakera_syntax::ast;

use super::Lowering;
use crate::ir::{Catch, Clause, Expr, GroupKey, Op, OrderKey, Var, Window, WindowCondition};

const ERROR_VARIABLES: [&str; 7] =
    ["code", "description", "value", "module", "line-number", "column-number", "additional"];

/// The value, which must match the type if there is one.
fn checked(value: Expr, declared: Option<SequenceType>) -> Expr {
    let at = value.at;
    match declared {
        Some(declared) => Op::Treat(value.into(), declared, "XPTY0004".into()).at(at),
        None => value,
    }
}

impl Lowering<'_> {
    pub(super) fn bind(&mut self, name: &ast::Name) -> Result<Var> {
        let name = self.plain_name(name)?;
        Ok(self.scope.bind(name))
    }

    fn bind_optional(&mut self, name: &Option<ast::Name>) -> Result<Option<Var>> {
        name.as_ref().map(|name| self.bind(name)).transpose()
    }

    pub(super) fn flwor(&mut self, written: &[ast::Clause], result: &ast::Expr) -> Result<Op> {
        let mark = self.scope.mark();
        let mut clauses = Vec::new();
        for clause in written {
            self.clause(clause, mark, &mut clauses)?;
        }
        let result = self.boxed(result)?;
        self.scope.unbind(mark);
        for clause in clauses.iter_mut().rev() {
            if let Clause::GroupBy { members, .. } = clause {
                members.retain(|(_, after)| self.scope.is_read(*after));
                members.iter().for_each(|(before, _)| self.scope.note_read(*before));
            }
        }
        Ok(Op::Flwor(clauses, result))
    }

    /// `mark` is the scope at the start of the FLWOR expression.
    fn clause(&mut self, clause: &ast::Clause, mark: usize, all: &mut Vec<Clause>) -> Result<()> {
        let clause = match clause {
            ast::Clause::For { variable, position, allows_empty: true, input } => {
                let untyped = ast::Variable { name: variable.name.clone(), declared: None };
                all.push(self.for_clause(&untyped, position, true, input)?);
                return self.check_variable(variable, all);
            }
            ast::Clause::For { variable, position, input, .. } => {
                self.for_clause(variable, position, false, input)?
            }
            ast::Clause::Window(window) => {
                all.push(self.window(window)?);
                return self.check_variable(&window.variable, all);
            }
            ast::Clause::Let(variable, value) => {
                let value = self.expr(value)?;
                self.let_clause(variable, value)?
            }
            ast::Clause::Where(test) => Clause::Where(self.expr(test)?),
            ast::Clause::Count(name) => Clause::Count(self.bind(name)?),
            ast::Clause::GroupBy(keys) => self.group_by(keys, mark, all)?,
            ast::Clause::OrderBy(keys) => {
                Clause::OrderBy(keys.iter().map(|key| self.order_key(key)).collect::<Result<_>>()?)
            }
        };
        all.push(clause);
        Ok(())
    }

    fn for_clause(
        &mut self,
        variable: &ast::Variable,
        position: &Option<ast::Name>,
        allows_empty: bool,
        input: &ast::Expr,
    ) -> Result<Clause> {
        if let Some(position) = position
            && self.plain_name(position)? == self.plain_name(&variable.name)?
        {
            return Err(self.error(
                "XQST0089",
                format!("${position} names its own position"),
                position.at,
            ));
        }
        let each = self.declared_type(&variable.declared)?.map(|declared| match declared {
            SequenceType::Of(item, _) => SequenceType::Of(item, Occurrence::Any),
            SequenceType::Empty => SequenceType::Empty,
        });
        let input = checked(self.expr(input)?, each);
        let var = self.bind(&variable.name)?;
        Ok(Clause::For { var, position: self.bind_optional(position)?, allows_empty, input })
    }

    fn let_clause(&mut self, variable: &ast::Variable, value: Expr) -> Result<Clause> {
        let value = checked(value, self.declared_type(&variable.declared)?);
        Ok(Clause::Let(self.bind(&variable.name)?, value))
    }

    /// Binds a variable again, to its own value under its declared type.
    fn check_variable(&mut self, variable: &ast::Variable, all: &mut Vec<Clause>) -> Result<()> {
        if variable.declared.is_some() {
            let value =
                self.expr(&ast::Kind::Variable(variable.name.clone()).at(variable.name.at))?;
            all.push(self.let_clause(variable, value)?);
        }
        Ok(())
    }

    fn window(&mut self, window: &ast::Window) -> Result<Clause> {
        let conditions = [&window.start].into_iter().chain(&window.end);
        let mut names = Vec::new();
        for written in
            conditions.flat_map(|it| it.names.iter().flatten()).chain([&window.variable.name])
        {
            let name = self.plain_name(written)?;
            if names.contains(&name) {
                return Err(self.error(
                    "XQST0103",
                    format!("the window binds ${name} twice"),
                    written.at,
                ));
            }
            names.push(name);
        }
        Ok(Clause::Window(Box::new(Window {
            input: self.expr(&window.input)?,
            start: self.window_condition(&window.start)?,
            end: window.end.as_ref().map(|end| self.window_condition(end)).transpose()?,
            var: self.bind(&window.variable.name)?,
            is_sliding: window.is_sliding,
            is_only_end: window.is_only_end,
        })))
    }

    fn window_condition(&mut self, condition: &ast::WindowCondition) -> Result<WindowCondition> {
        let [item, position, previous, next] = &condition.names;
        Ok(WindowCondition {
            item: self.bind_optional(item)?,
            position: self.bind_optional(position)?,
            previous: self.bind_optional(previous)?,
            next: self.bind_optional(next)?,
            when: self.expr(&condition.when)?,
        })
    }

    fn clause_collation(&self, uri: &Option<Text>, at: u32) -> Result<Collation> {
        match uri {
            Some(uri) => self.collation(uri, "XQST0076", at),
            None => Ok(self.settings.statics.default_collation.clone()),
        }
    }

    /// Every variable of the expression is bound anew, to its key or to its values in the group.
    fn group_by(
        &mut self,
        written: &[ast::GroupKey],
        mark: usize,
        all: &mut Vec<Clause>,
    ) -> Result<Clause> {
        for ast::GroupKey { variable, value, .. } in written {
            let Some(value) = value else { continue };
            let mut key = self.expr(value)?;
            if variable.declared.is_some() {
                key = self.standard("fn:data", vec![key], value.at)?;
            }
            all.push(self.let_clause(variable, key)?);
        }
        let mut keys = Vec::new();
        let mut names = Vec::new();
        for ast::GroupKey { variable: ast::Variable { name: written, .. }, collation, .. } in
            written
        {
            let name = self.plain_name(written)?;
            let Some(before) =
                self.scope.read(&name).filter(|_| self.scope.is_bound_since(&name, mark))
            else {
                let cause = format!("${written} is not bound by this FLWOR expression");
                return Err(self.error("XQST0094", cause, written.at));
            };
            let collation = self.clause_collation(collation, written.at)?;
            keys.push(GroupKey {
                key: self.make(Op::Var(before), written.at),
                var: self.scope.slot(),
                collation,
            });
            names.push(name);
        }
        let others: Vec<_> =
            self.scope.since(mark).map(|(name, var)| (name.clone(), var)).collect();
        self.count_copies(others.len())?;
        self.scope.unbind(mark);
        let members = others.into_iter().map(|(name, var)| (var, self.scope.bind(name))).collect();
        names.into_iter().zip(&keys).for_each(|(name, key)| self.scope.alias(name, key.var));
        Ok(Clause::GroupBy { keys, members, aggregates: Vec::new() })
    }

    fn order_key(&mut self, key: &ast::OrderKey) -> Result<OrderKey> {
        Ok(OrderKey {
            key: self.expr(&key.key)?,
            is_descending: key.is_descending,
            is_empty_greatest: key.is_empty_greatest.unwrap_or(self.settings.is_empty_greatest),
            collation: self.clause_collation(&key.collation, key.key.at)?,
        })
    }

    /// Asks whether there is a witness, or no counter-example.
    pub(super) fn quantified(
        &mut self,
        is_every: bool,
        bindings: &[(ast::Variable, ast::Expr)],
        test: &ast::Expr,
        at: u32,
    ) -> Result<Op> {
        let mark = self.scope.mark();
        let mut clauses = Vec::new();
        for (variable, input) in bindings {
            clauses.push(self.for_clause(variable, &None, false, input)?);
        }
        let mut condition = self.expr(test)?;
        self.scope.unbind(mark);
        if is_every {
            condition = self.standard("fn:not", vec![condition], test.at)?;
        }
        clauses.push(Clause::Where(condition));
        let found = Op::Flwor(clauses, self.make(Op::Literal(true.into()), at).into());
        let function = if is_every { "fn:empty" } else { "fn:exists" };
        Ok(self.standard(function, vec![self.make(found, at)], at)?.op)
    }

    pub(super) fn conditional(
        &mut self,
        condition: &ast::Expr,
        then: &ast::Expr,
        otherwise: &ast::Expr,
    ) -> Result<Op> {
        Ok(Op::If {
            condition: self.boxed(condition)?,
            then: self.boxed(then)?,
            otherwise: self.boxed(otherwise)?,
        })
    }

    pub(super) fn switch(
        &mut self,
        operand: &ast::Expr,
        cases: &[(Vec<ast::Expr>, ast::Expr)],
        default: &ast::Expr,
    ) -> Result<Op> {
        let operand = self.boxed(operand)?;
        let cases =
            cases.iter().map(|(values, result)| Ok((self.all(values)?, self.expr(result)?)));
        Ok(Op::Switch {
            operand,
            cases: cases.collect::<Result<_>>()?,
            default: self.boxed(default)?,
        })
    }

    pub(super) fn typeswitch(
        &mut self,
        operand: &ast::Expr,
        cases: &[ast::TypeCase],
        default: &ast::TypeCase,
    ) -> Result<Op> {
        let operand = self.boxed(operand)?;
        let var = self.scope.slot();
        let cases = cases.iter().map(|case| self.type_case(case, var)).collect::<Result<_>>()?;
        Ok(Op::Typeswitch { operand, var, cases, default: self.type_case(default, var)?.1.into() })
    }

    fn type_case(&mut self, case: &ast::TypeCase, var: Var) -> Result<(Vec<SequenceType>, Expr)> {
        let mark = self.scope.mark();
        if let Some(name) = &case.variable {
            self.scope.alias(self.plain_name(name)?, var);
        }
        let lowered = (self.sequence_types(&case.types)?, self.expr(&case.result)?);
        self.scope.unbind(mark);
        Ok(lowered)
    }

    pub(super) fn try_catch(
        &mut self,
        body: &ast::Expr,
        written: &[(Vec<ast::NameTest>, ast::Expr)],
    ) -> Result<Op> {
        let body = self.boxed(body)?;
        let mut catches = Vec::new();
        for (codes, handler) in written {
            let codes =
                codes.iter().map(|test| self.name_test(test, None)).collect::<Result<_>>()?;
            let mark = self.scope.mark();
            let vars = ERROR_VARIABLES
                .map(|local| self.scope.bind(QName::new(namespace::ERR, "err", local)));
            catches.push(Catch { codes, vars, body: self.expr(handler)? });
            self.scope.unbind(mark);
        }
        Ok(Op::Try(body, catches))
    }
}
