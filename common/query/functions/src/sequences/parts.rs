//! Functions that count, take or rearrange a sequence's items without looking into them.

use std::ops::RangeBounds;

use kakera_model::{Error, Flow, Item, Result, Sequence, SequenceBuilder};

use crate::{Accumulator, Arguments, Builtin, Context};

pub const FUNCTIONS: &[Builtin] = &[
    Builtin::new("fn:empty", "(item()*) as xs:boolean", |_, args| Ok(args[0].is_empty().into()))
        .accumulator(|_, _| First::start(|item| item.is_none().into())),
    Builtin::new(
        "fn:exists",
        "(item()*) as xs:boolean",
        |_, args| Ok((!args[0].is_empty()).into()),
    )
    .accumulator(|_, _| First::start(|item| item.is_some().into())),
    Builtin::new("fn:head", "(item()*) as item()?", |_, args| Ok(args[0].first().into()))
        .accumulator(|_, _| First::start(Sequence::from)),
    Builtin::new("fn:tail", "(item()*) as item()*", |_, args| Ok(args[0].slice(1..usize::MAX))),
    Builtin::new("fn:unordered", "(item()*) as item()*", |_, args| Ok(args[0].clone())),
    Builtin::new("fn:reverse", "(item()*) as item()*", |_, args| {
        let mut items = args[0].to_vec()?;
        items.reverse();
        Ok(items.into())
    }),
    Builtin::new("fn:subsequence", "(item()*, xs:double) as item()*", subsequence),
    Builtin::new("fn:subsequence", "(item()*, xs:double, xs:double) as item()*", subsequence),
    Builtin::new("fn:remove", "(item()*, xs:integer) as item()*", |_, args| match usize::try_from(
        args.integer(1),
    ) {
        Ok(at @ 1..) if at <= args[0].len() => {
            join([args[0].slice(0..at - 1), args[0].slice(at..usize::MAX)])
        }
        _ => Ok(args[0].clone()),
    }),
    Builtin::new("fn:insert-before", "(item()*, xs:integer, item()*) as item()*", |_, args| {
        let at = usize::try_from(args.integer(1).max(1) - 1).unwrap_or(usize::MAX);
        join([args[0].slice(0..at), args[2].clone(), args[0].slice(at..usize::MAX)])
    }),
    Builtin::new("fn:zero-or-one", "(item()*) as item()?", |_, args| {
        sized(&args[0], ..=1, "FORG0003", "at most one")
    }),
    Builtin::new("fn:one-or-more", "(item()*) as item()+", |_, args| {
        sized(&args[0], 1.., "FORG0004", "an")
    }),
    Builtin::new("fn:exactly-one", "(item()*) as item()", |_, args| {
        sized(&args[0], 1..=1, "FORG0005", "exactly one")
    }),
];

/// Needs only the first item.
struct First {
    item: Option<Item>,
    result: fn(Option<Item>) -> Sequence,
}

impl First {
    fn start(result: fn(Option<Item>) -> Sequence) -> Result<Box<dyn Accumulator>> {
        Ok(Box::new(Self { item: None, result }))
    }
}

impl Accumulator for First {
    fn push(&mut self, item: Item) -> Result<Flow> {
        self.item.get_or_insert(item);
        Ok(Flow::Stop)
    }

    fn finish(&mut self) -> Result<Sequence> {
        Ok((self.result)(self.item.take()))
    }
}

pub fn join(parts: impl IntoIterator<Item = Sequence>) -> Result<Sequence> {
    let mut items = SequenceBuilder::default();
    parts.into_iter().try_for_each(|part| items.extend(part))?;
    Ok(items.finish())
}

fn subsequence(_: &mut dyn Context, args: &[Sequence]) -> Result<Sequence> {
    let rounded = |index| kakera_values::round(args.double(index));
    let first = rounded(1);
    let end = if args.len() > 2 { first + rounded(2) } else { f64::INFINITY };
    let index = |position: f64| (position as usize).saturating_sub(1);
    Ok(args[0].slice(if first < end { index(first)..index(end) } else { 0..0 }))
}

fn sized(
    items: &Sequence,
    lengths: impl RangeBounds<usize>,
    code: &str,
    how_many: &str,
) -> Result<Sequence> {
    match items.len() {
        length if lengths.contains(&length) => Ok(items.clone()),
        length => Err(Error::new(code, format!("expected {how_many} item, and got {length}"))),
    }
}
