//! Functions that read documents, collections and text, and that parse and write XML.

pub mod parse;
pub mod text;

use kakera_model::{
    Error, Fault, Item, NodeKind, QName, Result, Sequence, Text, is_valid_uri, namespace::OUTPUT,
    quoted, resolve_uri,
};
use kakera_serialize::{Parameters, to_string};

use crate::{Arguments, Builtin, Context, Effects::ReadsWorld};

pub const FUNCTIONS: &[Builtin] = &[
    Builtin::new("fn:doc", "(xs:string?) as document-node()?", doc).effects(ReadsWorld),
    Builtin::new("fn:doc-available", "(xs:string?) as xs:boolean", |context, args| {
        is_available(doc(context, args))
    })
    .effects(ReadsWorld),
    Builtin::new("fn:collection", "() as item()*", collection).effects(ReadsWorld),
    Builtin::new("fn:collection", "(xs:string?) as item()*", collection).effects(ReadsWorld),
    Builtin::new("fn:uri-collection", "() as xs:anyURI*", uri_collection).effects(ReadsWorld),
    Builtin::new("fn:uri-collection", "(xs:string?) as xs:anyURI*", uri_collection)
        .effects(ReadsWorld),
    Builtin::new("fn:serialize", "(item()*) as xs:string", serialize),
    Builtin::new("fn:serialize", "(item()*, item()?) as xs:string", serialize),
];

/// With no base URI a reference stays as it is, since it may be the name of a stored document.
fn resolve(context: &dyn Context, reference: &str, code: &str) -> Result<Text> {
    match &context.statics().base_uri {
        Some(base) => resolve_uri(reference, base).map_err(|_| invalid_uri(reference, code)),
        None => Ok(reference.into()),
    }
}

fn invalid_uri(reference: &str, code: &str) -> Error {
    Error::new(code, format!("{} is not a valid URI", quoted(reference)))
}

/// Whether reading gave something. Only an error of the language means that it did not.
fn is_available(outcome: Result<Sequence>) -> Result<Sequence> {
    match outcome {
        Ok(value) => Ok((!value.is_empty()).into()),
        Err(error) if error.fault() == Fault::Query => Ok(false.into()),
        Err(error) => Err(error),
    }
}

fn doc(context: &mut dyn Context, args: &[Sequence]) -> Result<Sequence> {
    let Some(reference) = args.optional_str(0) else { return Ok(Sequence::EMPTY) };
    match context.document(&resolve(context, reference, "FODC0005")?) {
        Err(error) if error.is("FODC0002") && !is_valid_uri(reference) => {
            Err(invalid_uri(reference, "FODC0005"))
        }
        outcome => outcome.map(Sequence::from),
    }
}

fn collection_uri(context: &dyn Context, args: &[Sequence]) -> Result<Option<Text>> {
    args.optional_str(0).map(|reference| resolve(context, reference, "FODC0004")).transpose()
}

fn collection(context: &mut dyn Context, args: &[Sequence]) -> Result<Sequence> {
    context.collection(collection_uri(context, args)?.as_deref())
}

fn uri_collection(context: &mut dyn Context, args: &[Sequence]) -> Result<Sequence> {
    context.uri_collection(collection_uri(context, args)?.as_deref())
}

fn serialize(_: &mut dyn Context, args: &[Sequence]) -> Result<Sequence> {
    let mut parameters = Parameters { omit_xml_declaration: true, ..Parameters::default() };
    match args.item(1) {
        None => {}
        Some(Item::Map(map)) => parameters.merge_map(map)?,
        Some(Item::Node(node))
            if node.kind() == NodeKind::Element
                && node.name()? == Some(QName::new(OUTPUT, "", "serialization-parameters")) =>
        {
            parameters.merge_document(node)?;
        }
        Some(other) => {
            let wanted = "a map or an output:serialization-parameters element";
            let cause = format!("expected {wanted}, and got {}", other.type_name());
            return Err(Error::new("XPTY0004", cause));
        }
    }
    Ok(to_string(&args[0], &parameters)?.into())
}
