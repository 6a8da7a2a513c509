//! What surrounds the root element: comments, processing instructions and the document type.

use crate::{
    cursor::is_space,
    error::Fault,
    event::Sink,
    limits::Limits,
    repair::Flaw,
    source::Source,
    tokenizer::{self, Token},
};

pub(crate) const DOCTYPE: &str = "<!DOCTYPE";

/// What a run of miscellany stopped at. The source's text begins with it.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Landmark {
    Doctype,
    Element,
    /// Of the file, or of all that comes before the next document's declaration.
    End,
}

/// Which side of the root element miscellany is on.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Side {
    Before,
    After,
}

/// Consumes white space, comments and processing instructions, and reports the last two.
pub(crate) fn skip_miscellany(
    source: &mut Source<'_>,
    side: Side,
    limits: &Limits,
    sink: &mut dyn Sink,
) -> Result<Landmark, Fault> {
    let options = source.settings.options;
    loop {
        source.consume(source.text().bytes().take_while(|&byte| is_space(byte)).count());
        match step(source.text(), source.is_complete(), side, limits, sink) {
            Ok(Step::Reached(landmark)) => return Ok(landmark),
            Ok(Step::Consumed(length)) => source.consume(length),
            Ok(Step::Unfinished) => source.read_more(limits.markup)?,
            // Each of several files that were joined may have begun with one.
            Err(_)
                if options.multi_doc && side == Side::After && source.text().starts_with(MARK) =>
            {
                source.consume(MARK.len_utf8());
            }
            Err(fault) => match fault.flaw().filter(|_| options.recover) {
                Some(Flaw::Truncated) if side == Side::After => {
                    source.note(Flaw::Truncated);
                    source.consume(source.text().len());
                }
                Some(Flaw::Junk) => skip_junk(source)?,
                Some(Flaw::NextDocument) if source.text().starts_with(MARK) => skip_junk(source)?,
                _ => return Err(source.locate(fault)),
            },
        }
    }
}

const MARK: char = '\u{FEFF}';

/// Drops everything up to the next markup.
fn skip_junk(source: &mut Source<'_>) -> Result<(), Fault> {
    source.note(Flaw::Junk);
    source.consume(usize::from(source.text().starts_with('<')));
    source.seek("<", &mut |_| {}).map(drop)
}

enum Step {
    Reached(Landmark),
    Consumed(usize),
    Unfinished,
}

fn step(
    text: &str,
    complete: bool,
    side: Side,
    limits: &Limits,
    sink: &mut dyn Sink,
) -> Result<Step, Fault> {
    // What begins a file is junk before the root, and the sign of another document after it.
    let misplaced = if side == Side::Before { Flaw::Junk } else { Flaw::NextDocument };
    match text.as_bytes() {
        [] if complete => return Ok(Step::Reached(Landmark::End)),
        [] => return Ok(Step::Unfinished),
        _ if text.starts_with(DOCTYPE) => return Ok(Step::Reached(Landmark::Doctype)),
        [b'<'] | [b'<', b'!' | b'?', ..] => {}
        [b'<', b'/', ..] => return Err(Fault::malformed("this end tag has no start tag")),
        [b'<', ..] => return Ok(Step::Reached(Landmark::Element)),
        _ if text.starts_with(MARK) => {
            let cause = "a byte-order mark may only come once, at the start";
            return Err(Fault::malformed(cause).of(misplaced));
        }
        _ => {
            let cause = "text is not allowed outside the root element";
            return Err(Fault::malformed(cause).of(Flaw::Junk));
        }
    }
    let markup = tokenizer::markup(text, limits).map_err(|fault| fault.of(Flaw::Junk))?;
    match markup {
        Some((Token::Comment, markup)) => sink.comment(tokenizer::comment(markup)?)?,
        Some((Token::Instruction, markup)) => {
            let (target, data) = tokenizer::instruction(markup, limits).map_err(|fault| {
                if markup.starts_with("<?xml") { fault.of(misplaced) } else { fault }
            })?;
            sink.instruction(target, data)?;
        }
        Some(_) => {
            return Err(Fault::malformed(
                "a CDATA section is not allowed outside the root element",
            ));
        }
        None if complete => return Err(tokenizer::unclosed(text).of(Flaw::Truncated)),
        None => return Ok(Step::Unfinished),
    }
    Ok(Step::Consumed(markup.map_or(0, |(_, markup)| markup.len())))
}
