//! What surrounds the root element: comments, processing instructions and the document type.

use crate::{
    cursor::is_space,
    error::Fault,
    limits::Limits,
    source::Source,
    tokenizer::{self, Token},
};

/// A comment or processing instruction outside the root element.
pub(crate) enum Miscellany<'a> {
    Comment(&'a str),
    Instruction { target: &'a str, data: &'a str },
}

/// What a run of miscellany stopped at. The source's text begins with it.
pub(crate) enum Landmark {
    /// A document type declaration of this length. One that is never closed takes all the rest.
    Doctype(usize),
    Element,
    End,
}

/// Consumes white space, comments and processing instructions, and reports the last two.
pub(crate) fn skip_miscellany(
    source: &mut Source<'_>,
    limits: &Limits,
    report: &mut dyn FnMut(Miscellany<'_>) -> Result<(), Fault>,
) -> Result<Landmark, Fault> {
    loop {
        source.consume(source.text().bytes().take_while(|&byte| is_space(byte)).count());
        match step(source.text(), source.is_complete(), limits, report)
            .map_err(|fault| source.locate(fault))?
        {
            Step::Reached(landmark) => return Ok(landmark),
            Step::Consumed(length) => source.consume(length),
            Step::Unfinished => source.read_more(limits.markup)?,
        }
    }
}

enum Step {
    Reached(Landmark),
    Consumed(usize),
    Unfinished,
}

fn step(
    text: &str,
    complete: bool,
    limits: &Limits,
    report: &mut dyn FnMut(Miscellany<'_>) -> Result<(), Fault>,
) -> Result<Step, Fault> {
    match text.as_bytes() {
        [] if complete => return Ok(Step::Reached(Landmark::End)),
        [] => return Ok(Step::Unfinished),
        [b'<'] | [b'<', b'!' | b'?', ..] => {}
        [b'<', b'/', ..] => return Err(Fault::malformed("this end tag has no start tag")),
        [b'<', ..] => return Ok(Step::Reached(Landmark::Element)),
        [0xEF, 0xBB, 0xBF, ..] => {
            return Err(Fault::malformed("a byte-order mark may only come once, at the start"));
        }
        _ => return Err(Fault::malformed("text is not allowed outside the root element")),
    }
    let (miscellany, markup) = match tokenizer::markup(text, limits)? {
        Some((Token::Comment, markup)) => {
            (Miscellany::Comment(tokenizer::comment(markup)?), markup)
        }
        Some((Token::Instruction, markup)) => {
            let (target, data) = tokenizer::instruction(markup, limits)?;
            (Miscellany::Instruction { target, data }, markup)
        }
        Some((Token::Doctype, markup)) => {
            return Ok(Step::Reached(Landmark::Doctype(markup.len())));
        }
        Some(_) => {
            return Err(Fault::malformed(
                "a CDATA section is not allowed outside the root element",
            ));
        }
        None if !complete => return Ok(Step::Unfinished),
        // The reader of the DTD can say where it goes wrong.
        None if text.starts_with("<!DOCTYPE") => {
            return Ok(Step::Reached(Landmark::Doctype(text.len())));
        }
        None => return Err(tokenizer::unclosed(text)),
    };
    report(miscellany)?;
    Ok(Step::Consumed(markup.len()))
}
