//! Functions that resolve and escape URIs.

use std::fmt::Write;

use kakera_model::{
    Atomic, Error, Result, Sequence, Text, is_absolute_uri, is_valid_uri, memory, quoted,
    resolve_uri,
};

use crate::{Arguments, Builtin, Context};

const STRING: &str = "(xs:string?) as xs:string";

pub const FUNCTIONS: &[Builtin] = &[
    Builtin::new("fn:resolve-uri", "(xs:string?) as xs:anyURI?", resolve),
    Builtin::new("fn:resolve-uri", "(xs:string?, xs:string) as xs:anyURI?", resolve),
    Builtin::new("fn:encode-for-uri", STRING, |_, args| {
        escape(args, |byte| byte.is_ascii_alphanumeric() || b"-_.~".contains(&byte))
    }),
    Builtin::new("fn:iri-to-uri", STRING, |_, args| {
        escape(args, |byte| byte.is_ascii_graphic() && !br#"<>"{}|\^`"#.contains(&byte))
    }),
    Builtin::new("fn:escape-html-uri", STRING, |_, args| {
        escape(args, |byte| matches!(byte, b' '..=b'~'))
    }),
];

fn resolve(context: &mut dyn Context, args: &[Sequence]) -> Result<Sequence> {
    let Some(relative) = args.optional_str(0) else { return Ok(Sequence::EMPTY) };
    let resolved = match args.optional_str(1).or(context.statics().base_uri.as_deref()) {
        _ if is_absolute_uri(relative) => resolve_uri(relative, "")?,
        Some(base) if is_base(base) => resolve_uri(relative, base)?,
        Some(base) => {
            return Err(Error::new("FORG0002", format!("{} cannot be a base URI", quoted(base))));
        }
        None => return Err(Error::new("FONS0005", "the query has no base URI")),
    };
    Ok(Atomic::AnyUri(resolved).into())
}

/// Whether the URI is absolute and hierarchical, with no fragment.
fn is_base(uri: &str) -> bool {
    let is_hierarchical = uri.split_once(':').is_some_and(|(_, rest)| rest.contains('/'));
    is_absolute_uri(uri) && is_valid_uri(uri) && is_hierarchical && !uri.contains('#')
}

fn escape(args: &[Sequence], is_plain: fn(u8) -> bool) -> Result<Sequence> {
    let length = args.str(0).bytes().map(|byte| if is_plain(byte) { 1 } else { 3 }).sum();
    memory::check(length)?;
    let mut text = Text::with_capacity(length);
    for byte in args.str(0).bytes() {
        // Writing to a string cannot fail.
        let _ =
            if is_plain(byte) { text.write_char(byte.into()) } else { write!(text, "%{byte:02X}") };
    }
    Ok(text.into())
}
