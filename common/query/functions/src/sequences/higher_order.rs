//! Functions that take, describe or find other functions.

use kakera_model::{Error, Item, Result, Sequence, SequenceBuilder, memory};

use crate::{Arguments, Builtin, Context, Focus};

pub const FUNCTIONS: &[Builtin] = &[
    Builtin::new("fn:for-each", "(item()*, function(item()) as item()*) as item()*", for_each),
    Builtin::new("fn:filter", "(item()*, function(item()) as xs:boolean) as item()*", filter),
    Builtin::new(
        "fn:fold-left",
        "(item()*, item()*, function(item()*, item()) as item()*) as item()*",
        |context, args| fold_left(context, args, &mut args[0].iter().map(Sequence::from)),
    ),
    Builtin::new(
        "fn:fold-right",
        "(item()*, item()*, function(item(), item()*) as item()*) as item()*",
        |context, args| fold_right(context, args, &mut args[0].iter().rev().map(Sequence::from)),
    ),
    Builtin::new(
        "fn:for-each-pair",
        "(item()*, item()*, function(item(), item()) as item()*) as item()*",
        for_each_pair,
    ),
    Builtin::new("fn:apply", "(function(*), array(*)) as item()*", apply),
    Builtin::new("fn:function-name", "(function(*)) as xs:QName?", |_, args| {
        match args.one(0)? {
            Item::Function(function) => Ok(function.name().cloned().into()),
            _ => Ok(Sequence::EMPTY),
        }
    }),
    Builtin::new("fn:function-arity", "(function(*)) as xs:integer", |_, args| {
        Ok(args.one(0)?.arity().into())
    }),
    Builtin::new(
        "fn:function-lookup",
        "(xs:QName, xs:integer) as function(*)?",
        |context, args| match (args.qname(0), usize::try_from(args.integer(1))) {
            (Some(name), Ok(arity)) => Ok(context.function_lookup(name, arity, &args[2..])?.into()),
            _ => Ok(Sequence::EMPTY),
        },
    )
    .focus(Focus::Whole),
];

fn for_each(context: &mut dyn Context, args: &[Sequence]) -> Result<Sequence> {
    let function = args.one(1)?;
    let mut results = SequenceBuilder::default();
    for item in &args[0] {
        memory::tick()?;
        results.extend(context.call(function, &[item.into()])?)?;
    }
    Ok(results.finish())
}

fn filter(context: &mut dyn Context, args: &[Sequence]) -> Result<Sequence> {
    let function = args.one(1)?;
    let mut kept = SequenceBuilder::default();
    for item in &args[0] {
        memory::tick()?;
        let argument = [item.into()];
        if context.call(function, &argument)?.effective_boolean()? {
            let [item] = argument;
            kept.extend(item)?;
        }
    }
    Ok(kept.finish())
}

/// The second and third arguments are the first value and the function.
pub fn fold_left(
    context: &mut dyn Context,
    args: &[Sequence],
    values: &mut dyn Iterator<Item = Sequence>,
) -> Result<Sequence> {
    let function = args.one(2)?;
    let mut result = args[1].clone();
    for value in values {
        memory::tick()?;
        result = context.call(function, &[result, value])?;
    }
    Ok(result)
}

/// The values come last first.
pub fn fold_right(
    context: &mut dyn Context,
    args: &[Sequence],
    values: &mut dyn Iterator<Item = Sequence>,
) -> Result<Sequence> {
    let function = args.one(2)?;
    let mut result = args[1].clone();
    for value in values {
        memory::tick()?;
        result = context.call(function, &[value, result])?;
    }
    Ok(result)
}

fn for_each_pair(context: &mut dyn Context, args: &[Sequence]) -> Result<Sequence> {
    let function = args.one(2)?;
    let mut results = SequenceBuilder::default();
    for (left, right) in args[0].iter().zip(&args[1]) {
        memory::tick()?;
        results.extend(context.call(function, &[left.into(), right.into()])?)?;
    }
    Ok(results.finish())
}

fn apply(context: &mut dyn Context, args: &[Sequence]) -> Result<Sequence> {
    let function = args.one(0)?;
    let arguments: Vec<_> = args.array(1)?.iter().cloned().collect();
    let arity = function.arity().unwrap_or_default();
    if arity != arguments.len() {
        let size = arguments.len();
        let cause = format!("the function takes {arity} arguments, and the array has {size}");
        return Err(Error::new("FOAP0001", cause));
    }
    context.call(function, &arguments)
}
