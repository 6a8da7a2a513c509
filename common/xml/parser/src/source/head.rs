//! The start of a document, before its encoding is known: a byte-order mark, the XML declaration,
//! and any junk before that.

use super::input::Input;
use crate::{cursor::is_space, encoding::Signature, error::Fault, options::Options, repair::Flaw};

const LONGEST_DECLARATION: usize = 64 << 10;
/// How far a declaration is looked for.
const LONGEST_JUNK: usize = 64 << 10;
/// Enough for a byte-order mark and "<?xml " in UTF-16.
const HEAD: usize = 16;

/// Consumes any byte-order mark and declaration, and puts the latter in `declaration`.
pub(super) fn read(input: &mut Input<'_>, declaration: &mut String) -> Result<Signature, Fault> {
    declaration.clear();
    let signature = Signature::of(input.peek(HEAD))?;
    input.consume(signature.mark);
    if !is_declared(signature, input.peek(HEAD)) {
        return Ok(signature);
    }
    let mut wanted = 64;
    let length = loop {
        let head = input.peek(wanted);
        let head = &head[..head.len().min(wanted)];
        if let (1, Some(last)) = (signature.width(), memchr::memchr(b'>', head))
            && let Ok(text) = str::from_utf8(&head[..=last])
            && text.is_ascii()
        {
            declaration.push_str(text);
            break text.len();
        }
        if let Some(last) = signature.characters(head).position(|character| character == '>') {
            declaration.extend(signature.characters(head).take(last + 1));
            break last + 1;
        }
        if head.len() < wanted {
            let unclosed = || Fault::malformed("the XML declaration is never closed");
            return Err(input
                .take_failure()
                .map_or_else(unclosed, Fault::from)
                .of(Flaw::Truncated));
        }
        if wanted >= LONGEST_DECLARATION {
            return Err(Fault::limit(format!(
                "the XML declaration is over the fixed limit of {LONGEST_DECLARATION} bytes"
            )));
        }
        wanted *= 2;
    };
    input.consume(length * signature.width());
    if declaration.contains('\r') {
        *declaration = declaration.replace("\r\n", "\n").replace('\r', "\n");
    }
    Ok(signature)
}

fn is_declared(signature: Signature, head: &[u8]) -> bool {
    head.starts_with(signature.declaration_start().1)
        && matches!(signature.characters(head).nth(5), Some(' ' | '\t' | '\r' | '\n' | '?'))
}

/// Consumes what the options allow before a file's first declaration, and returns it.
pub(super) fn skip_junk(input: &mut Input<'_>, options: Options) -> Option<String> {
    let signature = Signature::of(input.peek(HEAD)).ok()?;
    if is_declared(signature, &input.peek(HEAD)[signature.mark..]) {
        return None;
    }
    let head = input.peek(LONGEST_JUNK);
    let head = &head[signature.mark..head.len().min(LONGEST_JUNK)];
    memchr::memmem::find(head, signature.declaration_start().1)?;
    let text: String = signature.characters(head).collect();
    let junk = before_declaration(&text, options)?;
    let is_allowed = options.recover || junk.bytes().all(is_space);
    is_allowed.then(|| {
        input.consume(signature.mark + junk.chars().count() * signature.width());
        junk.to_owned()
    })
}

/// What comes before the first declaration that is not inside other markup, unless that could be
/// the start of a document itself.
fn before_declaration(text: &str, options: Options) -> Option<&str> {
    const ENCLOSING: [(&str, &str); 3] = [("<!--", "-->"), ("<![CDATA[", "]]>"), ("<?", "?>")];
    let (mut depth, mut has_elements, mut has_stray_text) = (0_usize, false, false);
    let mut rest = text;
    loop {
        let (before, markup) = rest.split_at(rest.find('<')?);
        // Between documents, stray text does not make junk of those before it.
        let counts = depth == 0 && !(options.multi_doc && has_elements);
        has_stray_text |= counts && !before.bytes().all(is_space);
        if markup.strip_prefix("<?xml").is_some_and(|rest| rest.bytes().take(1).any(is_space)) {
            return (has_stray_text || !has_elements).then(|| &text[..text.len() - markup.len()]);
        }
        rest = match ENCLOSING.iter().find(|(start, _)| markup.starts_with(start)) {
            Some((start, end)) => markup[start.len()..].split_once(end)?.1,
            None if markup.starts_with("<!DOCTYPE") && !has_stray_text => return None,
            None => {
                let tag = &markup[..markup[1..].find('<').map_or(markup.len(), |next| next + 1)];
                let length = tag_length(tag).unwrap_or(tag.len());
                if tag.starts_with("</") {
                    depth = depth.saturating_sub(1);
                } else if !tag[..length].ends_with("/>") {
                    depth += 1;
                }
                has_elements = true;
                &markup[length..]
            }
        };
    }
}

fn tag_length(text: &str) -> Option<usize> {
    use quick_xml::parser::{ElementParser, Parser};
    ElementParser::Outside.feed(text.as_bytes()).map(|last| last + 1)
}
