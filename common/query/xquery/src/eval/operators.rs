//! Logic, ranges, signs and comparisons.

use kakera_xpath::Comparison;

use super::{Machine, every};
use crate::{
    ast::{Expr, Style},
    error::{Result, error, limit},
    value::{Atomic, Item, Operator, Sequence, calculate, compare_general, compare_values},
};

pub fn signed(value: Item, negates: bool) -> Result<Item> {
    calculate(Operator::Multiply, value, Item::Integer(if negates { -1 } else { 1 }))
}

impl<'a> Machine<'a> {
    pub(super) fn logic(&mut self, is_or: bool, args: &'a [Expr]) -> Result<bool> {
        Ok(every(args, |arg| Ok(self.truth(arg)? != is_or))? != is_or)
    }

    #[inline(never)]
    pub(super) fn sign(&mut self, arg: &'a Expr, negates: bool) -> Result<Sequence> {
        Ok(self.operand(arg)?.map(|value| signed(value, negates)).transpose()?.into())
    }

    #[inline(never)]
    pub(super) fn range(&mut self, args: &'a [Expr]) -> Result<Sequence> {
        let mut bound = |arg| self.operand(arg)?.map(as_integer).transpose();
        Ok(match (bound(&args[0])?, bound(&args[1])?) {
            (Some(first), Some(last)) if first <= last => {
                let length = last.checked_sub(first).and_then(|span| span.checked_add(1));
                let length = length.ok_or_else(|| limit("the range is too long"))?;
                Sequence::Integers(first, length as usize)
            }
            _ => Sequence::Empty,
        })
    }

    #[inline(never)]
    pub(super) fn compare(
        &mut self,
        style: Style,
        how: Comparison,
        expr: &'a Expr,
    ) -> Result<Option<bool>> {
        let (left, right) = (self.eval(&expr.args[0])?, self.eval(&expr.args[1])?);
        if style == Style::General && (left.len() > 1 || right.len() > 1) {
            return match left.len() >= right.len() {
                true => self.any_pair(expr, how, &left, &right),
                false => self.any_pair(expr, how.flipped(), &right, &left),
            }
            .map(Some);
        }
        let Some((left, right)) =
            left.optional("the comparison")?.zip(right.optional("the comparison")?)
        else {
            return Ok((style == Style::General).then_some(false));
        };
        Ok(Some(match style {
            Style::General => compare_general(how, &self.atom(left)?, &self.atom(right)?)?,
            Style::Value => compare_values(how, &self.atom(left)?, &self.atom(right)?)?,
            Style::Node => match (&left, &right) {
                (Item::Stored(a), Item::Stored(b)) if a.table == b.table => how.holds(a.row, b.row),
                _ => how.holds(self.place(&left)?, self.place(&right)?),
            },
        }))
    }

    fn any_pair(
        &mut self,
        expr: &Expr,
        how: Comparison,
        long: &Sequence,
        short: &Sequence,
    ) -> Result<bool> {
        if short.is_empty() {
            return Ok(false);
        }
        let short = self.atoms(short)?;
        if let Some(found) = self.look_up(expr, how, long, &short)? {
            return Ok(found);
        }
        let has_none = every(long.iter(), |item| {
            let left = self.atom(item)?;
            every(short.iter(), |right| {
                self.tick().and_then(|()| Ok(!compare_general(how, &left, &right)?))
            })
        });
        Ok(!has_none?)
    }
}

/// An atomic value, where an `xs:integer` is expected.
pub fn as_integer(value: Item) -> Result<i64> {
    match value {
        Item::Integer(value) => Ok(value),
        Item::Untyped(_) => as_integer(value.cast(Atomic::Integer)?),
        _ => Err(error("XPTY0004", format!("expected xs:integer, and got {}", value.type_name()))),
    }
}
