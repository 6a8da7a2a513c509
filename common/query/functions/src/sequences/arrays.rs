//! The functions in the `array` namespace.

use std::slice;

use foldhash::HashSet;
use kakera_model::{Array, Error, Flow, Item, Result, Sequence, SequenceBuilder, memory};

use super::higher_order::{fold_left, fold_right};
use crate::{Arguments, Builtin, Context};

pub const FUNCTIONS: &[Builtin] = &[
    Builtin::new("array:size", "(array(*)) as xs:integer", |_, args| {
        Ok(args.array(0)?.len().into())
    }),
    Builtin::new("array:get", "(array(*), xs:integer) as item()*", |_, args| {
        args.array(0)?.member(args.integer(1)).cloned()
    }),
    Builtin::new("array:head", "(array(*)) as item()*", |_, args| {
        args.array(0)?.member(1).cloned()
    }),
    Builtin::new("array:tail", "(array(*)) as array(*)", |_, args| {
        let array = args.array(0)?;
        array.member(1).map(|_| array.slice(1..usize::MAX).into())
    }),
    Builtin::new("array:put", "(array(*), xs:integer, item()*) as array(*)", |_, args| {
        let mut array = args.array(0)?.clone();
        array.member(args.integer(1))?;
        array.set(args.integer(1) as usize - 1, args[2].clone());
        Ok(array.into())
    }),
    Builtin::new("array:append", "(array(*), item()*) as array(*)", |_, args| {
        let mut array = args.array(0)?.clone();
        array.push(args[1].clone());
        Ok(array.into())
    }),
    Builtin::new("array:subarray", "(array(*), xs:integer) as array(*)", subarray),
    Builtin::new("array:subarray", "(array(*), xs:integer, xs:integer) as array(*)", subarray),
    Builtin::new("array:remove", "(array(*), xs:integer*) as array(*)", remove),
    Builtin::new(
        "array:insert-before",
        "(array(*), xs:integer, item()*) as array(*)",
        |_, args| {
            let array = args.array(0)?;
            let at = boundary(array, args.integer(1))?;
            let after = array.iter().skip(at);
            extend(array.slice(0..at), [&args[2]].into_iter().chain(after).cloned().map(Ok))
        },
    ),
    Builtin::new("array:reverse", "(array(*)) as array(*)", |_, args| {
        Ok(args.array(0)?.iter().rev().cloned().collect::<Array>().into())
    }),
    Builtin::new("array:join", "(array(*)*) as array(*)", join),
    Builtin::new("array:flatten", "(item()*) as item()*", |_, args| {
        let mut items = SequenceBuilder::default();
        let whole = Array::from(vec![args[0].clone()]);
        let _ = whole.flatten(&mut |item| items.push(item).map(|()| Flow::Continue))?;
        Ok(items.finish())
    }),
    Builtin::new(
        "array:for-each",
        "(array(*), function(item()*) as item()*) as array(*)",
        for_each,
    ),
    Builtin::new("array:filter", "(array(*), function(item()*) as xs:boolean) as array(*)", filter),
    Builtin::new(
        "array:fold-left",
        "(array(*), item()*, function(item()*, item()*) as item()*) as item()*",
        |context, args| fold_left(context, args, &mut args.array(0)?.iter().cloned()),
    ),
    Builtin::new(
        "array:fold-right",
        "(array(*), item()*, function(item()*, item()*) as item()*) as item()*",
        |context, args| fold_right(context, args, &mut args.array(0)?.iter().rev().cloned()),
    ),
    Builtin::new(
        "array:for-each-pair",
        "(array(*), array(*), function(item()*, item()*) as item()*) as array(*)",
        for_each_pair,
    ),
];

fn extend(mut array: Array, members: impl Iterator<Item = Result<Sequence>>) -> Result<Sequence> {
    for member in members {
        memory::tick()?;
        array.push(member?);
    }
    Ok(array.into())
}

/// The index of a position, which may be just past the end.
fn boundary(array: &Array, position: i64) -> Result<usize> {
    let index = usize::try_from(position.saturating_sub(1)).ok();
    index.filter(|&index| index <= array.len()).ok_or_else(|| array.out_of_bounds(position))
}

fn subarray(_: &mut dyn Context, args: &[Sequence]) -> Result<Sequence> {
    let array = args.array(0)?;
    let start = boundary(array, args.integer(1))?;
    let end = match args.item(2).map(|_| args.integer(2)) {
        Some(..0) => return Err(Error::new("FOAY0002", "a subarray's length cannot be negative")),
        Some(length) => boundary(array, args.integer(1).saturating_add(length))?,
        None => array.len(),
    };
    Ok(array.slice(start..end).into())
}

fn remove(_: &mut dyn Context, args: &[Sequence]) -> Result<Sequence> {
    let array = args.array(0)?;
    let mut removed = HashSet::default();
    for position in &args[1] {
        let position = [position.into()].integer(0);
        array.member(position)?;
        removed.insert(position);
    }
    let kept = array.iter().zip(1..).filter(|(_, position)| !removed.contains(position));
    Ok(kept.map(|(member, _)| member.clone()).collect::<Array>().into())
}

fn join(_: &mut dyn Context, args: &[Sequence]) -> Result<Sequence> {
    let mut arrays = args[0]
        .iter()
        .filter_map(|it| if let Item::Array(array) = it { Some(array) } else { None });
    let first = arrays.next().unwrap_or_default();
    let members = |array: Array| (0..array.len()).filter_map(move |at| array.get(at).cloned());
    extend(first, arrays.flat_map(members).map(Ok))
}

fn for_each(context: &mut dyn Context, args: &[Sequence]) -> Result<Sequence> {
    let function = args.one(1)?;
    let members = args.array(0)?.iter();
    extend(Array::default(), members.map(|member| context.call(function, slice::from_ref(member))))
}

fn filter(context: &mut dyn Context, args: &[Sequence]) -> Result<Sequence> {
    let function = args.one(1)?;
    let mut kept = Array::default();
    for member in args.array(0)?.iter() {
        memory::tick()?;
        if context.call(function, slice::from_ref(member))?.effective_boolean()? {
            kept.push(member.clone());
        }
    }
    Ok(kept.into())
}

fn for_each_pair(context: &mut dyn Context, args: &[Sequence]) -> Result<Sequence> {
    let function = args.one(2)?;
    let pairs = args.array(0)?.iter().cloned().zip(args.array(1)?.iter().cloned());
    extend(Array::default(), pairs.map(|(left, right)| context.call(function, &[left, right])))
}
