//! JSON: parsed into maps and arrays or into XML, and written from XML.

mod from_xml;
mod reader;
mod strings;
mod to_items;
mod to_xml;

use kakera_model::{Result, Sequence};

use crate::{
    Arguments, Builtin, Context,
    Effects::{MakesNodes, ReadsWorld},
    documents::text,
    options::Options,
};

pub const FUNCTIONS: &[Builtin] = &[
    Builtin::new("fn:parse-json", "(xs:string?) as item()?", parse_json),
    Builtin::new("fn:parse-json", "(xs:string?, map(*)) as item()?", parse_json),
    Builtin::new("fn:json-doc", "(xs:string?) as item()?", json_doc).effects(ReadsWorld),
    Builtin::new("fn:json-doc", "(xs:string?, map(*)) as item()?", json_doc).effects(ReadsWorld),
    Builtin::new("fn:json-to-xml", "(xs:string?) as document-node()?", to_xml::json_to_xml)
        .effects(MakesNodes),
    Builtin::new("fn:json-to-xml", "(xs:string?, map(*)) as document-node()?", to_xml::json_to_xml)
        .effects(MakesNodes),
    Builtin::new("fn:xml-to-json", "(node()?) as xs:string?", from_xml::xml_to_json),
    Builtin::new("fn:xml-to-json", "(node()?, map(*)) as xs:string?", from_xml::xml_to_json),
];

fn parse_json(context: &mut dyn Context, args: &[Sequence]) -> Result<Sequence> {
    let Some(text) = args.optional_str(0) else { return Ok(Sequence::EMPTY) };
    to_items::parse(context, text, Options::of(args, 1))
}

fn json_doc(context: &mut dyn Context, args: &[Sequence]) -> Result<Sequence> {
    let Some(reference) = args.optional_str(0) else { return Ok(Sequence::EMPTY) };
    let text = text::read(context, reference, None)?;
    to_items::parse(context, &text, Options::of(args, 1))
}
