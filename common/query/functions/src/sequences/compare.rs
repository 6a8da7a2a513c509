//! Functions that compare the items of sequences.

use hashbrown::HashTable;
use kakera_model::{
    Atomic, Collation, Flow, Item, Result, Sequence, SequenceBuilder, deep_equal_sequences,
    is_same_value,
    memory::{self, Charge},
    value_hash,
};

use crate::{Accumulator, Arguments, Builtin, Context};

pub const FUNCTIONS: &[Builtin] = &[
    Builtin::new("fn:distinct-values", "(xs:anyAtomicType*) as xs:anyAtomicType*", distinct_values)
        .accumulator(Distinct::start),
    Builtin::new(
        "fn:distinct-values",
        "(xs:anyAtomicType*, xs:string) as xs:anyAtomicType*",
        distinct_values,
    )
    .accumulator(Distinct::start),
    Builtin::new("fn:index-of", "(xs:anyAtomicType*, xs:anyAtomicType) as xs:integer*", index_of),
    Builtin::new(
        "fn:index-of",
        "(xs:anyAtomicType*, xs:anyAtomicType, xs:string) as xs:integer*",
        index_of,
    ),
    Builtin::new("fn:deep-equal", "(item()*, item()*) as xs:boolean", deep_equal),
    Builtin::new("fn:deep-equal", "(item()*, item()*, xs:string) as xs:boolean", deep_equal),
];

fn deep_equal(context: &mut dyn Context, args: &[Sequence]) -> Result<Sequence> {
    Ok(deep_equal_sequences(&args[0], &args[1], &args.collation(2, context)?)?.into())
}

fn index_of(context: &mut dyn Context, args: &[Sequence]) -> Result<Sequence> {
    let collation = args.collation(2, context)?;
    let wanted = args.key(1)?;
    let mut positions = SequenceBuilder::default();
    for (index, item) in args[0].iter().enumerate() {
        memory::tick()?;
        if item.as_atomic().is_some_and(|it| is_same_value(it, wanted, &collation) && !it.is_nan())
        {
            positions.push((index + 1).into())?;
        }
    }
    Ok(positions.finish())
}

fn distinct_values(context: &mut dyn Context, args: &[Sequence]) -> Result<Sequence> {
    let mut distinct = Distinct::start(context, &args[1..])?;
    for item in &args[0] {
        let _ = distinct.push(item)?;
    }
    distinct.finish()
}

/// The distinct values, in the order first seen.
#[derive(Default)]
struct Distinct {
    collation: Collation,
    values: Vec<Atomic>,
    /// Each value's hash and position.
    table: HashTable<(u64, usize)>,
    /// The positions of the floats that can equal a number with another hash.
    coarse: Vec<usize>,
    has_exact_number: bool,
    charge: Charge,
}

impl Distinct {
    fn start(context: &mut dyn Context, rest: &[Sequence]) -> Result<Box<dyn Accumulator>> {
        Ok(Box::new(Self { collation: rest.collation(0, context)?, ..Self::default() }))
    }

    fn has(&self, value: &Atomic, hash: u64) -> bool {
        let is_same = |&at: &usize| is_same_value(&self.values[at], value, &self.collation);
        self.table.find(hash, |(own, at)| *own == hash && is_same(at)).is_some()
            || is_exact_number(value) && self.coarse.iter().any(is_same)
            || self.has_exact_number
                && value.is_coarse()
                && (0..self.values.len()).any(|at| is_same(&at))
    }
}

fn is_exact_number(value: &Atomic) -> bool {
    matches!(value, Atomic::Integer(..) | Atomic::Decimal(_))
}

impl Accumulator for Distinct {
    fn push(&mut self, item: Item) -> Result<Flow> {
        memory::tick()?;
        let Item::Atomic(value) = item else {
            return item.atomize_into(&mut |value| self.push(value.into()));
        };
        let hash = value_hash(&value, &self.collation);
        if !self.has(&value, hash) {
            self.charge.grow(2 * size_of::<Atomic>() + value.weight())?;
            self.table.insert_unique(hash, (hash, self.values.len()), |entry| entry.0);
            self.coarse.extend(value.is_coarse().then_some(self.values.len()));
            self.has_exact_number |= is_exact_number(&value);
            self.values.push(value);
        }
        Ok(Flow::Continue)
    }

    fn finish(&mut self) -> Result<Sequence> {
        let values = std::mem::take(self).values;
        Ok(values.into_iter().map(Item::Atomic).collect())
    }
}
