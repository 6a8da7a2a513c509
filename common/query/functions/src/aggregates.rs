//! Functions that make one value of many, without holding them.

use std::cmp::Ordering;

use kakera_model::{
    Arithmetic, Atomic, AtomicType, Collation, Error, Flow, Item, Result, Sequence, calculate,
    memory, order, untyped_to_double,
};

use crate::{Accumulator, Arguments, Builtin, Context};

const OPTIONAL: &str = "(xs:anyAtomicType*) as xs:anyAtomicType?";
const COLLATED: &str = "(xs:anyAtomicType*, xs:string) as xs:anyAtomicType?";

/// A function whose body feeds its own accumulator.
macro_rules! aggregate {
    ($name:literal, $signature:expr, $start:expr) => {
        Builtin::new($name, $signature, |context, args| {
            feed($start(context, &args[1..])?, &args[0])
        })
        .accumulator(|context, rest| Ok(Box::new($start(context, rest)?)))
    };
}

pub const FUNCTIONS: &[Builtin] = &[
    Builtin::new("fn:count", "(item()*) as xs:integer", |_, args| Ok(args[0].len().into()))
        .accumulator(|_, _| Ok(Box::new(Count(0)))),
    aggregate!("fn:sum", "(xs:anyAtomicType*) as xs:anyAtomicType", sum),
    aggregate!("fn:sum", "(xs:anyAtomicType*, xs:anyAtomicType?) as xs:anyAtomicType?", sum),
    aggregate!("fn:avg", OPTIONAL, average),
    aggregate!("fn:min", OPTIONAL, minimum),
    aggregate!("fn:min", COLLATED, minimum),
    aggregate!("fn:max", OPTIONAL, maximum),
    aggregate!("fn:max", COLLATED, maximum),
];

pub(crate) fn feed(mut accumulator: impl Accumulator, items: &Sequence) -> Result<Sequence> {
    for item in items {
        memory::tick()?;
        if accumulator.push(item)? == Flow::Stop {
            break;
        }
    }
    accumulator.finish()
}

/// An untyped value is taken as a double.
#[inline]
fn operand(item: Item) -> Result<Atomic> {
    match item {
        Item::Atomic(Atomic::Untyped(text)) => untyped_to_double(&text).map(Atomic::Double),
        Item::Atomic(value) => Ok(value),
        _ => Err(Error::bug("an aggregate was given an item that is not atomized")),
    }
}

struct Count(usize);

impl Accumulator for Count {
    fn push(&mut self, _: Item) -> Result<Flow> {
        self.0 += 1;
        Ok(Flow::Continue)
    }

    fn finish(&mut self) -> Result<Sequence> {
        Ok(self.0.into())
    }
}

/// Adds in the order given.
struct Sum {
    total: Option<Atomic>,
    zero: Sequence,
}

fn sum(_: &mut dyn Context, rest: &[Sequence]) -> Result<Sum> {
    Ok(Sum { total: None, zero: rest.first().cloned().unwrap_or_else(|| 0_i64.into()) })
}

impl Accumulator for Sum {
    fn push(&mut self, item: Item) -> Result<Flow> {
        use AtomicType::{DayTimeDuration, YearMonthDuration};
        let refuse = |cause: String| Err(Error::new("FORG0006", cause));
        match (&mut self.total, operand(item)?) {
            (Some(Atomic::Double(total)), Atomic::Double(value)) => *total += value,
            (_, value)
                if !value.is_numeric()
                    && !matches!(value.kind(), DayTimeDuration | YearMonthDuration) =>
            {
                return refuse(format!("{} cannot be added up", value.kind()));
            }
            (None, value) => self.total = Some(value),
            (Some(total), value) => {
                if !(total.is_numeric() && value.is_numeric()) && total.kind() != value.kind() {
                    return refuse(format!("{} cannot be added to {}", value.kind(), total.kind()));
                }
                *total = calculate(Arithmetic::Add, total, &value)?;
            }
        }
        Ok(Flow::Continue)
    }

    fn finish(&mut self) -> Result<Sequence> {
        Ok(self.total.take().map_or_else(|| self.zero.clone(), Sequence::from))
    }
}

struct Average {
    sum: Sum,
    count: usize,
}

fn average(context: &mut dyn Context, _: &[Sequence]) -> Result<Average> {
    Ok(Average { sum: sum(context, &[])?, count: 0 })
}

impl Accumulator for Average {
    fn push(&mut self, item: Item) -> Result<Flow> {
        self.count += 1;
        self.sum.push(item)
    }

    fn finish(&mut self) -> Result<Sequence> {
        let mean = |total| calculate(Arithmetic::Divide, &total, &self.count.into());
        Ok(self.sum.total.take().map(mean).transpose()?.into())
    }
}

struct Extreme {
    wanted: Ordering,
    collation: Collation,
    best: Option<Atomic>,
    /// The type that the result is promoted to, if it is not one already.
    common: AtomicType,
}

fn minimum(context: &mut dyn Context, rest: &[Sequence]) -> Result<Extreme> {
    let collation = rest.collation(0, context)?;
    Ok(Extreme { wanted: Ordering::Less, collation, best: None, common: AtomicType::AnyAtomic })
}

fn maximum(context: &mut dyn Context, rest: &[Sequence]) -> Result<Extreme> {
    Ok(Extreme { wanted: Ordering::Greater, ..minimum(context, rest)? })
}

impl Accumulator for Extreme {
    fn push(&mut self, item: Item) -> Result<Flow> {
        let value = operand(item)?;
        match value {
            Atomic::Double(_) => self.common = AtomicType::Double,
            Atomic::Float(_) if self.common != AtomicType::Double => {
                self.common = AtomicType::Float
            }
            Atomic::String(..) => self.common = AtomicType::String,
            _ => {}
        }
        let best = self.best.as_ref().unwrap_or(&value);
        let side = order(&value, best, &self.collation).map_err(|_| {
            Error::new("FORG0006", format!("{} and {} have no order", best.kind(), value.kind()))
        })?;
        if side == self.wanted && !best.is_nan() || value.is_nan() || self.best.is_none() {
            self.best = Some(value);
        }
        Ok(Flow::Continue)
    }

    fn finish(&mut self) -> Result<Sequence> {
        Ok(match self.best.take() {
            Some(best) if !best.kind().derives_from(self.common) => {
                best.cast(self.common, &[])?.into()
            }
            best => best.into(),
        })
    }
}
