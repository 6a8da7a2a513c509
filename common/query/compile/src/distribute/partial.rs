//! Aggregates and limits, of which each range works out its own part.

use kakera_model::Result;

use super::{Pass, Position, builtin, builtin_id, empty, scan::Driven, wrap};
use crate::ir::{Expr, Gathered, Op};

impl Pass {
    /// Says whether it rewrote the expression.
    pub(super) fn gather_parts(&mut self, expr: &mut Expr, position: Position) -> Result<bool> {
        match &mut expr.op {
            Op::Builtin(id, arguments) if arguments.len() == 1 => {
                let (name, input) = (id.name(), &mut arguments[0]);
                let is_split = matches!(name, "fn:min" | "fn:max" | "fn:distinct-values");
                if !is_split && !matches!(name, "fn:count" | "fn:exists" | "fn:empty") {
                    return Ok(false);
                }
                let Some(driven) = self.worth_gathering(input, position.is_once) else {
                    return Ok(false);
                };
                let added = if is_split || name == "fn:count" {
                    wrap(input, |items| builtin(name, items)).map(|()| 1)?
                } else {
                    any_item(input).map(|()| 2)?
                };
                if name == "fn:count" {
                    *id = builtin_id("fn:sum")?;
                }
                let driven = Driven { depth: driven.depth + added, ..driven };
                self.gather(input, driven, Gathered::Copies, position.is_once).map(|()| true)
            }
            Op::Slice { input, skip, take } => {
                let most = skip.saturating_add(*take);
                let Some(driven) = self.worth_gathering(input, position.is_once) else {
                    return self.gather_sorted(input, position, Some(most));
                };
                let usage = position.usage.indirect();
                let Some((depth, gives)) = self.prepare_items(input, driven, usage)? else {
                    return Ok(false);
                };
                let first =
                    |items: Expr| Ok(Op::Slice { input: items.into(), skip: 0, take: most });
                match &mut input.op {
                    Op::Render(items, _) => wrap(items, first)?,
                    _ => wrap(input, first)?,
                }
                let driven = Driven { depth: depth + 1, ..driven };
                self.gather(input, driven, gives, position.is_once).map(|()| true)
            }
            _ => Ok(false),
        }
    }
}

/// Makes the expression give one small item if it gave any.
fn any_item(expr: &mut Expr) -> Result<()> {
    wrap(expr, |items| {
        let at = items.at;
        Ok(Op::If {
            condition: builtin("fn:exists", items)?.at(at).into(),
            then: Op::Literal(true.into()).at(at).into(),
            otherwise: empty(at).into(),
        })
    })
}
