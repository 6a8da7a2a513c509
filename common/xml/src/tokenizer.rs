//! Cuts markup out of text with quick-xml, and checks comments and processing instructions.
//!
//! Character data and CDATA sections do not pass through quick-xml, which would hold each whole.

use quick_xml::Reader;
use quick_xml::events::Event;

use crate::cursor::Cursor;
use crate::error::{Fault, Quoted};
use crate::limits::Limits;

const CDATA_START: &str = "<![CDATA[";

pub(crate) struct Tokenizer<'a> {
    reader: Reader<&'a [u8]>,
    limits: &'a Limits,
}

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

impl<'a> Tokenizer<'a> {
    pub fn new(limits: &'a Limits) -> Self {
        let mut reader = Reader::from_str("");
        // One reader sees a window and the entities in it, not a document, so it cannot pair tags.
        let config = reader.config_mut();
        config.check_end_names = false;
        config.allow_unmatched_ends = true;
        config.trim_markup_names_in_closing_tags = false;
        Self { reader, limits }
    }

    /// The markup that `text` begins with, delimiters included. None means that it does not end
    /// within `text`, and this tokenizer is then spent.
    #[inline]
    pub fn markup(&mut self, text: &'a str) -> Result<Option<(Token, &'a str)>, Fault> {
        if text.as_bytes().get(1) == Some(&b'!') {
            if text.starts_with(CDATA_START) {
                return Ok(Some((Token::CdataStart, CDATA_START)));
            }
            if !text.starts_with("<!--") && !text.starts_with("<!DOCTYPE") {
                return if ["<!--", "<!DOCTYPE", CDATA_START]
                    .iter()
                    .any(|opening| opening.starts_with(text))
                {
                    Ok(None)
                } else {
                    Err(Fault::malformed("'<!' must begin '<!--', '<![CDATA[' or '<!DOCTYPE'"))
                };
            }
        }
        *self.reader.get_mut() = text.as_bytes();
        let token = match self.reader.read_event() {
            Ok(Event::Start(_)) => Token::StartTag,
            Ok(Event::Empty(_)) => Token::EmptyTag,
            Ok(Event::End(_)) => Token::EndTag,
            Ok(Event::Comment(_)) => Token::Comment,
            Ok(Event::PI(_) | Event::Decl(_)) => Token::Instruction,
            Ok(Event::DocType(_)) => Token::Doctype,
            _ => return self.check_unfinished(text).map(|()| None),
        };
        let markup = &text[..text.len() - self.reader.get_ref().len()];
        if markup.len() > self.limits.markup {
            self.limits.check_markup(markup.len(), describe(markup))?;
        }
        Ok(Some((token, markup)))
    }

    /// Finds out whether more input could finish the markup that quick-xml gave up on.
    #[cold]
    fn check_unfinished(&self, text: &str) -> Result<(), Fault> {
        if self.reader.get_ref().len() < text.len() {
            return Err(Fault::malformed(format!("{} has no name", describe(text))));
        }
        if text.len() > 1 && !text.starts_with("<!") && !text.starts_with("<?") {
            if !text.starts_with("</") && !Cursor::new(text, 1, usize::MAX).at_name() {
                return Err(stray_angle_bracket());
            }
            if let Some(index) = memchr::memchr(b'<', &text.as_bytes()[1..]) {
                let cause =
                    "'<' is not allowed in a tag: write '&lt;', or add the missing quote or '>'";
                return Err(Fault::malformed(cause).at(index + 1));
            }
        }
        self.limits.check_markup(text.len(), describe(text))
    }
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
