//! The expressions of XQuery Update, and the rules for where they may stand.

use kakera_model::{Error, Result};
use kakera_syntax::ast;

use super::Lowering;
use crate::ir::{Clause, Expr, InsertPlace, Op, Update};

#[derive(Clone, Copy, PartialEq, Eq)]
enum Category {
    /// It gives nothing and changes nothing, as `()` does, so it fits beside both others.
    Vacuous,
    Simple,
    Updating,
}

impl Lowering<'_> {
    pub(super) fn update(&mut self, update: &ast::Update) -> Result<Op> {
        Ok(Op::Update(Box::new(match update {
            ast::Update::Insert { source, place, target } => {
                let place = match place {
                    ast::InsertPlace::Into => InsertPlace::Into,
                    ast::InsertPlace::First => InsertPlace::First,
                    ast::InsertPlace::Last => InsertPlace::Last,
                    ast::InsertPlace::Before => InsertPlace::Before,
                    ast::InsertPlace::After => InsertPlace::After,
                };
                Update::Insert { source: self.expr(source)?, place, target: self.expr(target)? }
            }
            ast::Update::Delete(target) => Update::Delete(self.expr(target)?),
            ast::Update::Replace { target, with } => {
                Update::Replace { target: self.expr(target)?, with: self.expr(with)? }
            }
            ast::Update::ReplaceValue { target, with } => {
                Update::ReplaceValue { target: self.expr(target)?, with: self.expr(with)? }
            }
            ast::Update::Rename { target, name } => {
                Update::Rename { target: self.expr(target)?, name: self.computed_name(name)? }
            }
            ast::Update::Invoke(function, arguments) => {
                Update::Invoke(self.expr(function)?, self.all(arguments)?)
            }
        })))
    }

    pub(super) fn copy(
        &mut self,
        written: &[(ast::Name, ast::Expr)],
        modify: &ast::Expr,
        result: &ast::Expr,
    ) -> Result<Op> {
        let mark = self.scope.mark();
        let mut copies = Vec::new();
        for (name, source) in written {
            let source = self.expr(source)?;
            copies.push((self.bind(name)?, source));
        }
        let transform =
            Op::Transform { copies, modify: self.boxed(modify)?, result: self.boxed(result)? };
        self.scope.unbind(mark);
        Ok(transform)
    }

    /// `copy $v := source modify $v ! (modify) return $v`, where `$v` is the focus itself.
    pub(super) fn transform_with(
        &mut self,
        source: &ast::Expr,
        modify: &ast::Expr,
        at: u32,
    ) -> Result<Op> {
        let source = self.expr(source)?;
        let (focus, mut modify) = self.focused(|this| this.expr(modify))?;
        let one = |var| Clause::Let(var, self.make(Op::Literal(1_i64.into()), at));
        let clauses: Vec<_> = focus.vars().skip(1).map(one).collect();
        if !clauses.is_empty() {
            modify = self.make(Op::Flwor(clauses, modify), at).into();
        }
        let result = self.make(Op::Var(focus.item), at).into();
        Ok(Op::Transform { copies: vec![(focus.item, source)], modify, result })
    }

    pub(super) fn is_updating(&self, expr: &Expr) -> Result<bool> {
        Ok(self.category(expr)? == Category::Updating)
    }

    pub(super) fn check_simple(&self, expr: &Expr) -> Result<()> {
        if self.is_updating(expr)? {
            let cause = "an update cannot stand where a value is needed";
            return Err(Error::new("XUST0001", cause).at(expr.at));
        }
        Ok(())
    }

    pub(super) fn check_updating(&self, expr: &Expr, place: &str) -> Result<()> {
        if self.category(expr)? == Category::Simple {
            return Err(
                Error::new("XUST0002", format!("{place} must be an update, or ()")).at(expr.at)
            );
        }
        Ok(())
    }

    fn category(&self, expr: &Expr) -> Result<Category> {
        let (operands, branches): (Vec<&Expr>, Vec<&Expr>) = match &expr.op {
            Op::Sequence(_) | Op::Try(..) => (Vec::new(), expr.children()),
            Op::If { condition, then, otherwise } => (vec![condition], vec![then, otherwise]),
            Op::Flwor(clauses, result) => {
                (clauses.iter().flat_map(|it| it.children()).collect(), vec![result])
            }
            Op::Typeswitch { operand, .. } => (vec![operand], expr.children().split_off(1)),
            Op::Switch { operand, cases, default } => (
                cases.iter().flat_map(|(values, _)| values).chain([&**operand]).collect(),
                cases.iter().map(|(_, result)| result).chain([&**default]).collect(),
            ),
            _ => return self.own_category(expr),
        };
        operands.into_iter().try_for_each(|operand| self.check_simple(operand))?;
        branches.into_iter().try_fold(Category::Vacuous, |all, branch| {
            match (all, self.category(branch)?) {
                (Category::Vacuous, only) | (only, Category::Vacuous) => Ok(only),
                (before, next) if before == next => Ok(next),
                _ => {
                    Err(Error::new("XUST0001", "updates and values cannot be mixed").at(branch.at))
                }
            }
        })
    }

    /// The category of an operator that does not take it from its operands.
    fn own_category(&self, expr: &Expr) -> Result<Category> {
        if let Op::Transform { copies, modify, result } = &expr.op {
            copies.iter().try_for_each(|(_, source)| self.check_simple(source))?;
            self.check_updating(modify, "what modifies a copy")?;
            return self.check_simple(result).map(|()| Category::Simple);
        }
        expr.children().into_iter().try_for_each(|operand| self.check_simple(operand))?;
        Ok(match &expr.op {
            Op::Update(_) => Category::Updating,
            Op::Call(number, _) if self.program.functions[*number as usize].is_updating => {
                Category::Updating
            }
            Op::Builtin(id, _) if id.name() == "fn:error" => Category::Vacuous,
            _ => Category::Simple,
        })
    }
}
