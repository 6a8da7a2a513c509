//! Functions on qualified names and the prefixes in them.

use kakera_model::{
    Atomic, AtomicType, Binding, Error, Item, QName, Result, Sequence, bound_uri, is_ncname,
    is_space, quoted, split_qname,
};

use crate::{Arguments, Builtin, Context};

pub const FUNCTIONS: &[Builtin] = &[
    Builtin::new("fn:QName", "(xs:string?, xs:string) as xs:QName", make),
    Builtin::new("fn:resolve-QName", "(xs:string?, element()) as xs:QName?", resolve),
    Builtin::new("fn:prefix-from-QName", "(xs:QName?) as xs:NCName?", |_, args| {
        Ok(args.qname(0).map(QName::prefix).filter(|prefix| !prefix.is_empty()).map(ncname).into())
    }),
    Builtin::new("fn:local-name-from-QName", "(xs:QName?) as xs:NCName?", |_, args| {
        Ok(args.qname(0).map(QName::local).map(ncname).into())
    }),
    Builtin::new("fn:namespace-uri-from-QName", "(xs:QName?) as xs:anyURI?", |_, args| {
        Ok(args.qname(0).map(|name| Atomic::AnyUri(name.uri().into())).into())
    }),
    Builtin::new(
        "fn:namespace-uri-for-prefix",
        "(xs:string?, element()) as xs:anyURI?",
        |_, args| {
            let bindings = args.node(1)?.bindings()?;
            let uri = bound_uri(args.str(0), &bindings).filter(|uri| !uri.is_empty());
            Ok(uri.map(|uri| Atomic::AnyUri(uri.into())).into())
        },
    ),
    Builtin::new("fn:in-scope-prefixes", "(element()) as xs:string*", |_, args| {
        let bound = args.node(0)?.bindings()?.into_iter().filter(|(_, uri)| !uri.is_empty());
        Ok(bound.map(|(prefix, _)| Item::from(prefix)).chain(["xml".into()]).collect())
    }),
];

fn ncname(text: &str) -> Atomic {
    Atomic::String(text.into(), AtomicType::NcName)
}

fn split(text: &str) -> Result<(&str, &str)> {
    split_qname(text)
        .ok_or_else(|| Error::new("FOCA0002", format!("{} is not a name", quoted(text))))
}

fn make(_: &mut dyn Context, args: &[Sequence]) -> Result<Sequence> {
    let (prefix, local) = split(args.str(1))?;
    if args.str(0).is_empty() && !prefix.is_empty() {
        return Err(Error::new("FOCA0002", format!("the prefix {prefix} needs a namespace")));
    }
    Ok(QName::new(args.str(0), prefix, local).into())
}

fn resolve(_: &mut dyn Context, args: &[Sequence]) -> Result<Sequence> {
    let Some(text) = args.optional_str(0) else { return Ok(Sequence::EMPTY) };
    split(text)?;
    Ok(Atomic::from_text(text, AtomicType::QName, &args.node(1)?.bindings()?)?.into())
}

/// Reads `local`, which is in no namespace, `prefix:local` or `Q{uri}local`.
pub(crate) fn expand(text: &str, bindings: &[Binding]) -> Option<QName> {
    let text = text.trim_matches(is_space);
    if let Some(braced) = text.strip_prefix("Q{") {
        let (uri, local) = braced.split_once('}')?;
        return is_ncname(local).then(|| QName::new(uri.trim_matches(is_space), "", local));
    }
    let (prefix, local) = split_qname(text)?;
    let uri = if prefix.is_empty() { "" } else { bound_uri(prefix, bindings)? };
    Some(QName::new(uri, prefix, local))
}
