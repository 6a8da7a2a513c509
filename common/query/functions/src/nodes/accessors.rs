//! The accessors of the data model, and the functions on a node's name and language.

use kakera_model::{Atomic, Item, Node, NodeKind, QName, Result, Sequence, Text, namespace::XML};

use super::with_focus;
use crate::{Arguments, Builtin, Context, Focus};

pub const WITH_FOCUS: &[Builtin] = with_focus! {
    "fn:string", "item()?", "xs:string", |_, args| {
        Ok(args.item(0).map(Item::string_value).transpose()?.unwrap_or_default().into())
    };
    "fn:data", "item()*", "xs:anyAtomicType*", |_, args| args[0].atomized();
    "fn:node-name", "node()?", "xs:QName?", |_, args| Ok(name(args)?.into());
    "fn:name", "node()?", "xs:string", |_, args| {
        Ok(name(args)?.map(|name| Atomic::QName(name).to_text()).unwrap_or_default().into())
    };
    "fn:local-name", "node()?", "xs:string", |_, args| {
        Ok(name(args)?.as_ref().map_or("", QName::local).into())
    };
    "fn:namespace-uri", "node()?", "xs:anyURI", |_, args| {
        Ok(Atomic::AnyUri(name(args)?.as_ref().map_or("", QName::uri).into()).into())
    };
    "fn:nilled", "node()?", "xs:boolean?", |_, args| {
        let element = args.optional_node(0)?.filter(|node| node.kind() == NodeKind::Element);
        Ok(element.map(|_| false).into())
    };
    "fn:base-uri", "node()?", "xs:anyURI?", |_, args| uri(args, Node::base_uri);
    "fn:document-uri", "node()?", "xs:anyURI?", |_, args| uri(args, Node::document_uri);
    "fn:root", "node()?", "node()?", |_, args| {
        Ok(args.optional_node(0)?.map(Node::root).transpose()?.into())
    };
    "fn:has-children", "node()?", "xs:boolean", |_, args| {
        Ok(args.optional_node(0)?.map_or(Ok(false), Node::has_children)?.into())
    };
};

pub const FUNCTIONS: &[Builtin] = &[
    Builtin::new("fn:lang", "(xs:string?) as xs:boolean", lang).focus(Focus::Item),
    Builtin::new("fn:lang", "(xs:string?, node()) as xs:boolean", lang),
];

#[inline]
fn name(args: &[Sequence]) -> Result<Option<QName>> {
    args.optional_node(0)?.map_or(Ok(None), Node::name)
}

fn uri(args: &[Sequence], accessor: fn(&Node) -> Result<Option<Text>>) -> Result<Sequence> {
    Ok(args.optional_node(0)?.map_or(Ok(None), accessor)?.map(Atomic::AnyUri).into())
}

fn lang(_: &mut dyn Context, args: &[Sequence]) -> Result<Sequence> {
    let mut next = Some(args.node(1)?.clone());
    while let Some(node) = next {
        if let Some(language) = node.attribute(XML, "lang")? {
            let language = language.to_lowercase();
            let rest = language.strip_prefix(&args.str(0).to_lowercase());
            return Ok(rest.is_some_and(|rest| rest.is_empty() || rest.starts_with('-')).into());
        }
        next = node.parent()?;
    }
    Ok(false.into())
}
