//! `fn:unparsed-text` and its kin, which read the resources that came with the query.

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};
use kakera_model::{
    Error, Result, Sequence, SequenceBuilder, is_valid_uri, is_xml_character, memory, quoted,
};

use super::{invalid_uri, is_available, resolve};
use crate::{Arguments, Body, Builtin, Context, Effects, Resource};

pub const FUNCTIONS: &[Builtin] = &[
    reader("fn:unparsed-text", "(xs:string?) as xs:string?", text),
    reader("fn:unparsed-text", "(xs:string?, xs:string) as xs:string?", text),
    reader("fn:unparsed-text-lines", "(xs:string?) as xs:string*", lines),
    reader("fn:unparsed-text-lines", "(xs:string?, xs:string) as xs:string*", lines),
    reader("fn:unparsed-text-available", "(xs:string?) as xs:boolean", available),
    reader("fn:unparsed-text-available", "(xs:string?, xs:string) as xs:boolean", available),
];

const fn reader(name: &'static str, signature: &'static str, body: Body) -> Builtin {
    Builtin::new(name, signature, body).effects(Effects::ReadsWorld)
}

fn text(context: &mut dyn Context, args: &[Sequence]) -> Result<Sequence> {
    let Some(reference) = args.optional_str(0) else { return Ok(Sequence::EMPTY) };
    let text = read(context, reference, args.optional_str(1))?;
    match text.chars().find(|&character| !is_xml_character(character)) {
        Some(character) => {
            let cause = format!("{} holds {character:?}, which XML forbids", quoted(reference));
            Err(Error::new("FOUT1190", cause))
        }
        None => Ok(text.into()),
    }
}

fn available(context: &mut dyn Context, args: &[Sequence]) -> Result<Sequence> {
    is_available(text(context, args))
}

fn lines(context: &mut dyn Context, args: &[Sequence]) -> Result<Sequence> {
    let whole = [text(context, args)?];
    let mut rest = whole.str(0);
    let mut lines = SequenceBuilder::default();
    while !rest.is_empty() {
        let (line, end) = rest.split_at(rest.find(['\r', '\n']).unwrap_or(rest.len()));
        lines.push(line.into())?;
        rest = end.strip_prefix("\r\n").or(end.get(1..)).unwrap_or_default();
    }
    Ok(lines.finish())
}

/// A resource as text. `encoding` applies if the resource says nothing of its own.
pub fn read(context: &dyn Context, reference: &str, encoding: Option<&str>) -> Result<String> {
    if reference.contains('#') || !is_valid_uri(reference) {
        return Err(invalid_uri(reference, "FOUT1170"));
    }
    let uri = resolve(context, reference, "FOUT1170")?;
    let resource = context.resource(&uri).ok_or_else(|| {
        let cause =
            format!("{uri:?} was not sent with the query; servers never read files or URLs");
        Error::new("FOUT1170", cause)
    })?;
    decode(resource, encoding)
}

/// Raises FOUT1190, or FOUT1200 if nothing names the encoding and it is not UTF-8.
pub fn decode(resource: &Resource, fallback: Option<&str>) -> Result<String> {
    let named = |label: &str| {
        Encoding::for_label_no_replacement(label.as_bytes()).ok_or_else(|| {
            Error::new("FOUT1190", format!("the encoding {} is not supported", quoted(label)))
        })
    };
    fallback.map(named).transpose()?;
    let is_xml = resource.media_type.as_deref().is_some_and(|it| it.ends_with("xml"));
    let declared = if is_xml { declared_encoding(&resource.bytes) } else { None };
    let label = resource.encoding.as_deref().or(declared).or(fallback);
    memory::check(resource.bytes.len().saturating_mul(2))?;
    let (encoding, mark) = match Encoding::for_bom(&resource.bytes) {
        Some(marked) => marked,
        None if label.is_some_and(is_latin_1) => {
            return Ok(encoding_rs::mem::decode_latin1(&resource.bytes).into_owned());
        }
        None if is_xml && resource.bytes.starts_with(b"\0<") => (UTF_16BE, 0),
        None if is_xml && resource.bytes.starts_with(b"<\0") => (UTF_16LE, 0),
        None => (label.map_or(Ok(UTF_8), named)?, 0),
    };
    let text =
        encoding.decode_without_bom_handling_and_without_replacement(&resource.bytes[mark..]);
    text.map(String::from).ok_or_else(|| {
        let code = if label.is_none() && mark == 0 { "FOUT1200" } else { "FOUT1190" };
        Error::new(code, format!("the resource is not valid {}", encoding.name()))
    })
}

/// encoding_rs would read these as windows-1252.
fn is_latin_1(label: &str) -> bool {
    ["iso-8859-1", "iso_8859-1", "latin1"].iter().any(|name| name.eq_ignore_ascii_case(label))
}

fn declared_encoding(bytes: &[u8]) -> Option<&str> {
    let declaration = bytes.strip_prefix(b"<?xml")?.split(|&byte| byte == b'>').next()?;
    str::from_utf8(declaration).ok()?.split_once("encoding")?.1.split(['"', '\'']).nth(1)
}
