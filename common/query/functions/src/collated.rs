//! Functions that compare and search strings under a collation.

use std::ops::Range;

use kakera_model::{Anchor, Atomic, AtomicType, Result, Sequence, is_space, memory};

use crate::{Arguments, Builtin, Context};

const TEST: &str = "(xs:string?, xs:string?) as xs:boolean";
const COLLATED_TEST: &str = "(xs:string?, xs:string?, xs:string) as xs:boolean";
const PART: &str = "(xs:string?, xs:string?) as xs:string";
const COLLATED_PART: &str = "(xs:string?, xs:string?, xs:string) as xs:string";

pub const FUNCTIONS: &[Builtin] = &[
    Builtin::new("fn:compare", "(xs:string?, xs:string?) as xs:integer?", compare),
    Builtin::new("fn:compare", "(xs:string?, xs:string?, xs:string) as xs:integer?", compare),
    Builtin::new("fn:codepoint-equal", "(xs:string?, xs:string?) as xs:boolean?", |_, args| {
        Ok(args.optional_str(0).zip(args.optional_str(1)).map(|(left, right)| left == right).into())
    }),
    Builtin::new("fn:collation-key", "(xs:string) as xs:base64Binary", key),
    Builtin::new("fn:collation-key", "(xs:string, xs:string) as xs:base64Binary", key),
    Builtin::new("fn:contains-token", "(xs:string*, xs:string) as xs:boolean", contains_token),
    Builtin::new(
        "fn:contains-token",
        "(xs:string*, xs:string, xs:string) as xs:boolean",
        contains_token,
    ),
    Builtin::new("fn:contains", TEST, |cx, args| has(cx, args, Anchor::Anywhere)),
    Builtin::new("fn:contains", COLLATED_TEST, |cx, args| has(cx, args, Anchor::Anywhere)),
    Builtin::new("fn:starts-with", TEST, |cx, args| has(cx, args, Anchor::Start)),
    Builtin::new("fn:starts-with", COLLATED_TEST, |cx, args| has(cx, args, Anchor::Start)),
    Builtin::new("fn:ends-with", TEST, |cx, args| has(cx, args, Anchor::End)),
    Builtin::new("fn:ends-with", COLLATED_TEST, |cx, args| has(cx, args, Anchor::End)),
    Builtin::new("fn:substring-before", PART, before),
    Builtin::new("fn:substring-before", COLLATED_PART, before),
    Builtin::new("fn:substring-after", PART, after),
    Builtin::new("fn:substring-after", COLLATED_PART, after),
];

fn compare(context: &mut dyn Context, args: &[Sequence]) -> Result<Sequence> {
    let collation = args.collation(2, context)?;
    let both = args.optional_str(0).zip(args.optional_str(1));
    Ok(both.map(|(left, right)| collation.compare(left, right) as i64).into())
}

fn key(context: &mut dyn Context, args: &[Sequence]) -> Result<Sequence> {
    let key = args.collation(1, context)?.key(args.str(0));
    memory::check(key.len())?;
    Ok(Atomic::Binary(key.into(), AtomicType::Base64Binary).into())
}

fn contains_token(context: &mut dyn Context, args: &[Sequence]) -> Result<Sequence> {
    let collation = args.collation(2, context)?;
    let wanted = args.str(1).trim_matches(is_space);
    let is_absent = wanted.is_empty()
        || args[0].all(|item| {
            Ok(!kakera_values::tokens(&item.string_value()?)
                .any(|token| collation.equals(token, wanted)))
        })?;
    Ok((!is_absent).into())
}

#[inline]
fn find(context: &dyn Context, args: &[Sequence], anchor: Anchor) -> Result<Option<Range<usize>>> {
    args.collation(2, context)?.find(args.str(0), args.str(1), anchor)
}

fn has(context: &dyn Context, args: &[Sequence], anchor: Anchor) -> Result<Sequence> {
    Ok(find(context, args, anchor)?.is_some().into())
}

fn before(context: &mut dyn Context, args: &[Sequence]) -> Result<Sequence> {
    Ok(find(context, args, Anchor::Anywhere)?
        .map_or("", |found| &args.str(0)[..found.start])
        .into())
}

fn after(context: &mut dyn Context, args: &[Sequence]) -> Result<Sequence> {
    Ok(find(context, args, Anchor::Anywhere)?.map_or("", |found| &args.str(0)[found.end..]).into())
}
