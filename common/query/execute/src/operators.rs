//! Operators on single values: arithmetic, ranges, and value and node comparisons.

use kakera_compile::ir::{Expr, Op};
use kakera_model::{
    Arithmetic, Atomic, AtomicType, Comparison, Error, Flow, Integer, Item, Location, Node, Result,
    Sequence, calculate, compare_values, memory, negate, promote,
};

use crate::{Evaluator, Frame, evaluator::collected, reduce::too_many};

impl<'a> Evaluator<'a> {
    #[inline(never)]
    pub(crate) fn scalar_value(&self, expr: &'a Expr, frame: &Frame) -> Result<Sequence> {
        self.scalar(expr, frame).map(Sequence::from)
    }

    /// Evaluates an operator that gives one atomic value, or none if an operand is empty.
    pub(crate) fn scalar(&self, expr: &'a Expr, frame: &Frame) -> Result<Option<Atomic>> {
        self.unplaced_scalar(expr, frame).map_err(|error| error.at(expr.at))
    }

    #[inline]
    fn unplaced_scalar(&self, expr: &'a Expr, frame: &Frame) -> Result<Option<Atomic>> {
        match &expr.op {
            Op::Arithmetic(operator, left, right) => {
                let Some(left) = self.atomic(left, frame)? else { return Ok(None) };
                let Some(right) = self.atomic(right, frame)? else { return Ok(None) };
                calculate(*operator, &left, &right).map(Some)
            }
            Op::Negate(operand) => self.atomic(operand, frame)?.as_ref().map(negate).transpose(),
            Op::UnaryPlus(operand) => self.atomic(operand, frame)?.map(unary_plus).transpose(),
            Op::ValueCompare(comparison, left, right) => {
                Ok(self.value_compare(*comparison, left, right, expr.at, frame)?.map(Atomic::from))
            }
            Op::NodeCompare(comparison, left, right) => {
                Ok(self.node_compare(*comparison, left, right, frame)?.map(Atomic::from))
            }
            _ => Err(Error::bug("an operator was taken for a scalar one")),
        }
    }

    pub(crate) fn value_compare(
        &self,
        comparison: Comparison,
        left: &'a Expr,
        right: &'a Expr,
        at: Location,
        frame: &Frame,
    ) -> Result<Option<bool>> {
        let left = self.atomic_for(left, frame, &"the comparison")?;
        let right = self.atomic_for(right, frame, &"the comparison")?;
        let (Some(left), Some(right)) = (left, right) else { return Ok(None) };
        compare_values(comparison, &left, &right, self.collation(at)).map(Some)
    }

    #[inline(never)]
    fn node_compare(
        &self,
        comparison: Comparison,
        left: &'a Expr,
        right: &'a Expr,
        frame: &Frame,
    ) -> Result<Option<bool>> {
        let left = only_node(&self.value(left, frame)?)?;
        let right = only_node(&self.value(right, frame)?)?;
        Ok(left.zip(right).map(|(left, right)| comparison.holds(left.cmp(&right))))
    }

    #[inline(never)]
    pub(crate) fn range(&self, first: &'a Expr, last: &'a Expr, frame: &Frame) -> Result<Sequence> {
        let Some((first, last)) = self.range_ends(first, last, frame)? else {
            return Ok(Sequence::default());
        };
        match (first.as_i64(), last.as_i64()) {
            (Some(first), Some(last)) if last.abs_diff(first) < i64::MAX as u64 => {
                Ok(Sequence::range(first, last))
            }
            _ => listed_range(&first.into(), &last.into()),
        }
    }

    /// `None` if the range is empty.
    pub(crate) fn range_ends(
        &self,
        first: &'a Expr,
        last: &'a Expr,
        frame: &Frame,
    ) -> Result<Option<(Integer, Integer)>> {
        let bound = |expr| self.atomic(expr, frame)?.map(integer_bound).transpose();
        Ok(bound(first)?.zip(bound(last)?).filter(|(first, last)| first <= last))
    }
}

fn unary_plus(value: Atomic) -> Result<Atomic> {
    match value {
        Atomic::Untyped(_) => value.cast(AtomicType::Double, &[]),
        _ if value.is_numeric() => Ok(value),
        _ => Err(Error::new("XPTY0004", format_args!("{} has no sign", value.kind()))),
    }
}

fn only_node(value: &Sequence) -> Result<Option<Node>> {
    match value.first() {
        _ if value.len() > 1 => Err(too_many(&"the comparison", value.len() as u64)),
        Some(Item::Node(node)) => Ok(Some(node)),
        Some(other) => Err(Error::new(
            "XPTY0004",
            format_args!("the comparison takes nodes, and got {}", other.type_name()),
        )),
        None => Ok(None),
    }
}

fn integer_bound(value: Atomic) -> Result<Integer> {
    match value {
        Atomic::Integer(whole, _) => Ok(whole),
        Atomic::Untyped(_) => integer_bound(promote(value, AtomicType::Integer)?),
        _ => Err(Error::new(
            "XPTY0004",
            format_args!("expected xs:integer, and got {}", value.kind()),
        )),
    }
}

/// A range whose bounds or length pass 64 bits cannot be kept as its two ends.
#[cold]
fn listed_range(first: &Atomic, last: &Atomic) -> Result<Sequence> {
    let span = calculate(Arithmetic::Subtract, last, first)?;
    let span = span.as_i64().filter(|span| *span < i64::from(u32::MAX));
    let span = span.ok_or_else(|| Error::limit("the range is too long"))?;
    collected(|sink| {
        for offset in 0..=span {
            memory::tick()?;
            let _ = sink(calculate(Arithmetic::Add, first, &offset.into())?.into())?;
        }
        Ok(Flow::Continue)
    })
}
