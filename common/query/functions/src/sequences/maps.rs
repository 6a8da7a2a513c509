//! The functions in the `map` namespace.

use kakera_model::{
    Array, Error, Flow, Item, Map, Result, Sequence, SequenceBuilder, memory, quoted,
};

use super::parts::join;
use crate::{Accumulator, Arguments, Builtin, Context, options::Options};

pub const FUNCTIONS: &[Builtin] = &[
    Builtin::new("map:size", "(map(*)) as xs:integer", |_, args| Ok(args.map(0)?.len().into())),
    Builtin::new("map:keys", "(map(*)) as xs:anyAtomicType*", |_, args| {
        Ok(args.map(0)?.iter().map(|(key, _)| key.clone().into()).collect())
    }),
    Builtin::new("map:contains", "(map(*), xs:anyAtomicType) as xs:boolean", |_, args| {
        Ok(args.map(0)?.get(args.key(1)?).is_some().into())
    }),
    Builtin::new("map:get", "(map(*), xs:anyAtomicType) as item()*", |_, args| {
        Ok(args.map(0)?.get(args.key(1)?).cloned().unwrap_or_default())
    }),
    Builtin::new("map:entry", "(xs:anyAtomicType, item()*) as map(*)", |_, args| {
        Ok(Map::from_iter([(args.key(0)?.clone(), args[1].clone())]).into())
    }),
    Builtin::new("map:put", "(map(*), xs:anyAtomicType, item()*) as map(*)", |_, args| {
        let mut map = args.map(0)?.clone();
        map.insert(args.key(1)?.clone(), args[2].clone());
        Ok(map.into())
    }),
    Builtin::new("map:remove", "(map(*), xs:anyAtomicType*) as map(*)", |_, args| {
        let mut map = args.map(0)?.clone();
        for key in &args[1] {
            memory::tick()?;
            key.as_atomic().and_then(|key| map.remove(key));
        }
        Ok(map.into())
    }),
    Builtin::new("map:merge", "(map(*)*) as map(*)", merge).accumulator(Merger::start),
    Builtin::new("map:merge", "(map(*)*, map(*)) as map(*)", merge).accumulator(Merger::start),
    Builtin::new("map:find", "(item()*, xs:anyAtomicType) as array(*)", find),
    Builtin::new(
        "map:for-each",
        "(map(*), function(xs:anyAtomicType, item()*) as item()*) as item()*",
        for_each,
    ),
];

fn merge(context: &mut dyn Context, args: &[Sequence]) -> Result<Sequence> {
    let mut merger = Merger::start(context, &args[1..])?;
    for item in &args[0] {
        let _ = merger.push(item)?;
    }
    merger.finish()
}

/// Takes the maps one by one, so that a loop's entries need not all be held.
struct Merger {
    merged: Map,
    duplicates: &'static str,
}

impl Merger {
    fn start(_: &mut dyn Context, rest: &[Sequence]) -> Result<Box<dyn Accumulator>> {
        let choices = ["use-first", "use-last", "use-any", "combine", "reject"];
        let duplicates =
            Options::of(rest, 0).choice("duplicates", &choices)?.unwrap_or("use-first");
        Ok(Box::new(Self { merged: Map::default(), duplicates }))
    }
}

impl Accumulator for Merger {
    fn push(&mut self, item: Item) -> Result<Flow> {
        let argument = [item.into()];
        let map = argument[..].map(0)?;
        if self.merged.is_empty() {
            self.merged = map.clone();
            return Ok(Flow::Continue);
        }
        for (key, value) in map.iter() {
            memory::tick()?;
            let value = match (self.merged.get(key), self.duplicates) {
                (None, _) | (_, "use-last") => value.clone(),
                (Some(first), "combine") => join([first.clone(), value.clone()])?,
                (_, "reject") => {
                    let cause = format!("two maps have the key {}", quoted(&key.to_text()));
                    return Err(Error::new("FOJS0003", cause));
                }
                _ => continue,
            };
            self.merged.insert(key.clone(), value);
        }
        Ok(Flow::Continue)
    }

    fn finish(&mut self) -> Result<Sequence> {
        Ok(std::mem::take(&mut self.merged).into())
    }
}

fn find(_: &mut dyn Context, args: &[Sequence]) -> Result<Sequence> {
    let key = args.key(1)?;
    let mut found = Array::default();
    let mut pending = vec![args[0].iter()];
    while let Some(items) = pending.last_mut() {
        memory::tick()?;
        match items.next() {
            Some(Item::Map(map)) => {
                map.get(key).into_iter().for_each(|value| found.push(value.clone()));
                pending.extend(map.iter().rev().map(|(_, value)| value.iter()));
            }
            Some(Item::Array(array)) => pending.extend(array.iter().rev().map(Sequence::iter)),
            Some(_) => {}
            None => drop(pending.pop()),
        }
    }
    Ok(found.into())
}

fn for_each(context: &mut dyn Context, args: &[Sequence]) -> Result<Sequence> {
    let function = args.one(1)?;
    let mut results = SequenceBuilder::default();
    for (key, value) in args.map(0)?.iter() {
        memory::tick()?;
        results.extend(context.call(function, &[key.clone().into(), value.clone()])?)?;
    }
    Ok(results.finish())
}
