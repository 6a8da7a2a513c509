//! Functions on nodes, names and documents.

use std::sync::Arc;

use kakera_guide::Kind;
use kakera_xpath::{Axis, NodeTest};

use super::{
    Builtin,
    Reads::{Names, Nothing},
    function, one,
};
use crate::{
    error::{Result, error, quoted},
    eval::Machine,
    name::Name,
    tree::Built,
    value::{Item, Sequence, is_same_value},
};

pub const ALL: &[Builtin] = &[
    function("name", 1..=1, |it, args| one(name(it, args)?.unwrap_or_default().to_string()))
        .reading(Names),
    function("local-name", 1..=1, |it, args| one(&*name(it, args)?.unwrap_or_default().local))
        .reading(Names),
    function("namespace-uri", 1..=1, |it, args| one(&*name(it, args)?.unwrap_or_default().uri))
        .reading(Names),
    function("node-name", 1..=1, |it, args| Ok(name(it, args)?.map(Item::Name).into()))
        .reading(Names),
    function("root", 1..=1, |it, args| {
        Ok(args[0].optional("root()")?.map(|node| it.root(&node)).transpose()?.into())
    })
    .reading(Nothing),
    function("QName", 2..=2, |it, args| {
        let (uri, text) = (it.text(&args[0])?.to_string(), it.one_text(&args[1])?);
        let name = Name::lexical(&text).filter(|name| name.prefix.is_empty() || !uri.is_empty());
        let invalid =
            || error("FOCA0002", format!("{} is no name in that namespace", quoted(&text)));
        one(Name { uri, ..name.ok_or_else(invalid)? })
    }),
    function("local-name-from-QName", 1..=1, |it, args| {
        of_name(it, args, |name| Some(&name.local))
    }),
    function("namespace-uri-from-QName", 1..=1, |it, args| {
        of_name(it, args, |name| Some(&name.uri))
    }),
    function("prefix-from-QName", 1..=1, |it, args| {
        of_name(it, args, |name| Some(&*name.prefix).filter(|prefix| !prefix.is_empty()))
    }),
    function("doc", 1..=1, |it, args| {
        let Some(name) = it.optional_text(&args[0])? else { return Ok(Sequence::Empty) };
        let cause = || {
            format!("no stored document is named {}; files and URLs are never read", quoted(&name))
        };
        one(it.document(&name).ok_or_else(|| error("FODC0002", cause()))?)
    }),
    function("doc-available", 1..=1, |it, args| {
        one(it.optional_text(&args[0])?.is_some_and(|name| it.document(&name).is_some()))
    })
    .test(),
    function("collection", 0..=1, |it, args| {
        let name = args.first().map(|name| it.optional_text(name)).transpose()?.flatten();
        let cause = "another collection must be named by a literal or an external variable";
        it.collection(name.as_deref())?.ok_or_else(|| error("FODC0002", cause))
    }),
    function("base-uri", 1..=1, |it, args| uri(it, args, false)).reading(Nothing),
    function("document-uri", 1..=1, |it, args| uri(it, args, true)).reading(Nothing),
    function("deep-equal", 2..=2, |it, args| {
        if args[0].len() != args[1].len() {
            return one(false);
        }
        for (left, right) in args[0].iter().zip(args[1].iter()) {
            it.tick()?;
            let is_equal = match left.is_node() && right.is_node() {
                true => are_alike(it.at_hand(&left)?, it.at_hand(&right)?),
                false => is_same_value(&left, &right),
            };
            if !is_equal {
                return one(false);
            }
        }
        one(true)
    })
    .reading(Nothing)
    .test(),
];

fn name(it: &mut Machine<'_>, args: &[Sequence]) -> Result<Option<Arc<Name>>> {
    args[0].optional("the argument")?.map_or(Ok(None), |node| it.name(&node))
}

fn of_name(
    it: &mut Machine<'_>,
    args: &[Sequence],
    part: fn(&Name) -> Option<&str>,
) -> Result<Sequence> {
    match it.optional_atom(&args[0])? {
        Some(Item::Name(name)) => Ok(part(&name).into()),
        Some(other) => {
            Err(error("XPTY0004", format!("expected xs:QName, and got {}", other.type_name())))
        }
        None => Ok(Sequence::Empty),
    }
}

fn uri(it: &mut Machine<'_>, args: &[Sequence], only_documents: bool) -> Result<Sequence> {
    Ok(match args[0].optional("the argument")? {
        Some(node) if !only_documents || it.kind(&node)? == Kind::Document => {
            it.document_name(&node)?.into()
        }
        _ => Sequence::Empty,
    })
}

/// Comments and instructions inside them do not count, nor does the order of attributes.
fn are_alike(left: Built, right: Built) -> bool {
    let parts = |node: &Built| {
        let mut parts: Vec<_> = node.step(Axis::Attribute, &NodeTest::Node).collect();
        parts.sort_by_cached_key(|part| {
            part.name().map(|name| (name.uri.clone(), name.local.clone()))
        });
        let counts = |child: &Built| matches!(child.kind(), Kind::Element | Kind::Text);
        parts.extend(node.step(Axis::Child, &NodeTest::Node).filter(counts));
        parts
    };
    let mut pending = vec![(left, right)];
    while let Some((left, right)) = pending.pop() {
        let (own, other) = (parts(&left), parts(&right));
        if (left.kind(), left.name(), own.len()) != (right.kind(), right.name(), other.len())
            || !left.kind().is_container() && left.value() != right.value()
        {
            return false;
        }
        pending.extend(own.into_iter().zip(other));
    }
    true
}
