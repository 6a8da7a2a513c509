//! Calls of built-in functions. Some take their argument's items as they are found.

use super::Machine;
use crate::{
    ast::{Expr, Op},
    error::Result,
    functions::{Builtin, add},
    value::{Distinct, Item, Items, Sequence},
};

impl<'a> Machine<'a> {
    /// The number of items, up to `most`, without keeping them.
    pub(super) fn count(&mut self, expr: &'a Expr, most: usize) -> Result<usize> {
        let mut count = 0_usize;
        match (&expr.op, &expr.args[..]) {
            (Op::Flwor, [clauses @ .., result]) => self.tuples(clauses, &mut |machine| {
                count += machine.count(result, most - count)?;
                Ok(count < most)
            }),
            (Op::Sequence | Op::Map(_) | Op::Filter { is_fixed: false, .. }, _) => {
                self.each(expr, &mut |_, _| {
                    count += 1;
                    Ok(count < most)
                })
            }
            _ => return Ok(self.eval(expr)?.len().min(most)),
        }?;
        Ok(count.min(most))
    }

    #[inline(never)]
    pub(super) fn builtin(&mut self, builtin: &Builtin, args: &'a [Expr]) -> Result<Sequence> {
        match (builtin.name, args) {
            ("count", [only]) => self.count(only, i64::MAX as usize).map(Sequence::one),
            ("exists", [only]) => Ok(Sequence::one(self.count(only, 1)? > 0)),
            ("empty", [only]) => Ok(Sequence::one(self.count(only, 1)? == 0)),
            ("sum", [only]) => {
                let mut total = None;
                self.each(only, &mut |machine, item| {
                    total = Some(add(machine, total.take(), item)?);
                    Ok(true)
                })?;
                Ok(Sequence::One(total.unwrap_or(Item::Integer(0))))
            }
            ("distinct-values", [only]) => {
                let (mut seen, mut kept) = (Distinct::default(), Items::default());
                self.each(only, &mut |machine, item| {
                    let value = machine.atom(item)?;
                    kept.extend(seen.number(&value)?.1.then_some(value)).map(|()| true)
                })?;
                Ok(kept.finish())
            }
            (_, [only]) => self.eval(only).and_then(|only| (builtin.run)(self, &[only])),
            (_, [first, second]) => {
                let values = [self.eval(first)?, self.eval(second)?];
                (builtin.run)(self, &values)
            }
            _ => {
                let values: Vec<_> =
                    args.iter().map(|arg| self.eval(arg)).collect::<Result<_>>()?;
                (builtin.run)(self, &values)
            }
        }
    }
}
