//! Cuts markup out of text with quick-xml, and checks comments and processing instructions.
//!
//! Character data and CDATA sections do not pass through quick-xml, which would hold each whole.

use quick_xml::{
    Reader,
    events::Event,
    parser::{ElementParser, Parser},
};

use crate::{
    cursor::Cursor,
    error::{Fault, Quoted},
    limits::Limits,
};

const CDATA_START: &str = "<![CDATA[";

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Token {
    StartTag,
    EmptyTag,
    EndTag,
    Comment,
    Instruction,
    Doctype,
    /// Only the opening of the section.
    CdataStart,
}

/// The markup that `text` begins with, delimiters included, or None if it does not end within `text`.
#[inline(always)]
pub(crate) fn markup<'a>(
    text: &'a str,
    limits: &Limits,
) -> Result<Option<(Token, &'a str)>, Fault> {
    let bytes = text.as_bytes();
    let found = match bytes.get(1) {
        None => None,
        Some(b'!' | b'?') => other_than_tag(text)?,
        // This is what quick-xml's reader does with a tag, without checking its UTF-8 again and
        // copying its name, which would nearly double the time of a parse.
        Some(&second) => {
            ElementParser::Outside.feed(bytes).map(|last| match (second, bytes[last - 1]) {
                (b'/', _) => (Token::EndTag, last + 1),
                (_, b'/') => (Token::EmptyTag, last + 1),
                _ => (Token::StartTag, last + 1),
            })
        }
    };
    let Some((token, length)) = found else { return check_outline(text, limits).map(|()| None) };
    if length > limits.markup {
        check_outline(&text[..length], limits)?;
    }
    Ok(Some((token, &text[..length])))
}

fn other_than_tag(text: &str) -> Result<Option<(Token, usize)>, Fault> {
    const OPENINGS: [&str; 4] = ["<?", "<!--", "<!DOCTYPE", CDATA_START];
    if text.starts_with(CDATA_START) {
        return Ok(Some((Token::CdataStart, CDATA_START.len())));
    }
    if !OPENINGS.iter().any(|opening| text.starts_with(opening)) {
        return if OPENINGS.iter().any(|opening| opening.starts_with(text)) {
            Ok(None)
        } else {
            Err(Fault::malformed("'<!' must begin '<!--', '<![CDATA[' or '<!DOCTYPE'"))
        };
    }
    let mut reader = Reader::from_str(text);
    let event = reader.read_event();
    // The reader moves past markup that has an end, even if it then rejects it.
    let length = text.len() - reader.get_ref().len();
    match event {
        Ok(Event::Comment(_)) => Ok(Some((Token::Comment, length))),
        Ok(Event::PI(_) | Event::Decl(_)) => Ok(Some((Token::Instruction, length))),
        Ok(Event::DocType(_)) => Ok(Some((Token::Doctype, length))),
        _ if length == 0 => Ok(None),
        _ => Err(Fault::malformed(format!("{} has no name", describe(text)))),
    }
}

/// Refuses markup that no further input could make acceptable. Whole markup that fails is put
/// through this too, so that its error does not depend on where a read happened to end.
#[cold]
pub(crate) fn check_outline(text: &str, limits: &Limits) -> Result<(), Fault> {
    if text.len() > 1 && !text.starts_with("<!") && !text.starts_with("<?") {
        if !text[1..].starts_with(['/', ':']) && !Cursor::new(text, 1, usize::MAX).at_name() {
            return Err(stray_angle_bracket());
        }
        let second = memchr::memchr_iter(b'<', text.as_bytes()).nth(1);
        if let Some(index) = second.filter(|&index| index < limits.markup) {
            let cause =
                "'<' is not allowed in a tag: write '&lt;', or add the missing quote or '>'";
            return Err(Fault::malformed(cause).at(index));
        }
    }
    limits.check_markup(text.len(), describe(text))
}

pub(crate) fn stray_angle_bracket() -> Fault {
    Fault::malformed("'<' must be followed by a name: write '&lt;' for the character")
}

/// The fault for markup that the input ends in.
pub(crate) fn unclosed(text: &str) -> Fault {
    Fault::malformed(format!("{} is never closed", describe(text)))
}

fn describe(markup: &str) -> &'static str {
    match markup.as_bytes() {
        [_, b'!', b'-', ..] => "the comment",
        [_, b'!', b'[', ..] => "the CDATA section",
        [_, b'!', b'D', ..] => "the document type declaration",
        [_, b'?', ..] => "the processing instruction",
        _ => "the tag",
    }
}

/// The text of a whole comment.
pub(crate) fn comment(markup: &str) -> Result<&str, Fault> {
    let inside = &markup["<!--".len()..];
    let length = inside.len() - "-->".len();
    match inside.find("--") {
        Some(index) if index < length => {
            Err(Fault::malformed("'--' is not allowed in a comment").at(index + 4))
        }
        _ => Ok(&inside[..length]),
    }
}

/// The target and data of a whole processing instruction.
pub(crate) fn instruction<'a>(
    markup: &'a str,
    limits: &Limits,
) -> Result<(&'a str, &'a str), Fault> {
    let mut cursor =
        Cursor::new(&markup[..markup.len() - "?>".len()], "<?".len(), limits.name_length);
    let target = cursor.plain_name()?;
    if target == "xml" {
        let cause = "the XML declaration must come first in the file, with nothing before it, not even white space";
        return Err(Fault::malformed(cause));
    }
    if target.eq_ignore_ascii_case("xml") {
        let cause = format!(
            "the target {} is reserved; the XML declaration is in lower case",
            Quoted(target)
        );
        return Err(Fault::malformed(cause));
    }
    if !cursor.space() && cursor.peek().is_some() {
        return Err(cursor.expected("white space after the target"));
    }
    Ok((target, cursor.rest()))
}
