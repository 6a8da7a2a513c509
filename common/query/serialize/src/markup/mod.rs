//! The XML, XHTML, HTML and text output methods.
//!
//! They stream, so indentation cannot look ahead: an element is indented inside until text or an
//! inline element is met in it.

mod html;
mod prolog;
mod tags;

use kakera_model::{Attribute, Error, Node, Result, Sink, Tag, Text, is_space};

use crate::{
    Method, Parameters,
    characters::{Characters, Place},
    output::Output,
};

pub struct Markup<'a> {
    parameters: Parameters,
    characters: Characters,
    output: Output<'a>,
    /// The method is HTML or XHTML, in version 5.
    is_html5: bool,
    /// The innermost open element, or the document.
    current: Open,
    outer: Vec<Open>,
    /// The last start tag lacks its `>`.
    is_in_tag: bool,
    /// Text that is not yet written: space that indentation may replace, or text that is written
    /// only when all of it is known.
    held: String,
    /// The depth within an element that is left out.
    skipped: usize,
    position: Position,
    has_root: bool,
    /// Whether the output has anything for indentation to follow.
    has_markup: bool,
}

/// Where the output is among the result's items.
#[derive(Clone, Copy, PartialEq)]
enum Position {
    Start,
    InItem,
    AfterNode,
    AfterAtomic,
}

#[derive(Default)]
struct Open {
    /// As its tags spell it.
    name: Text,
    /// The default namespace in the output.
    default_uri: Text,
    /// It is written in HTML's syntax and not XML's.
    is_html: bool,
    is_void: bool,
    /// It is a `head` that was given its content type.
    has_content_type: bool,
    is_raw: bool,
    is_cdata: bool,
    /// Nothing inside it is indented.
    is_suppressed: bool,
    /// `xml:space` says so.
    preserves_space: bool,
    /// It has text or an inline element, or is inside an element that does.
    is_mixed: bool,
    has_element: bool,
}

pub fn no_markup(what: &str) -> Error {
    Error::new("SENR0001", format!("{what} cannot be serialized by this method"))
}

impl<'a> Markup<'a> {
    pub fn new(parameters: Parameters, characters: Characters, output: Output<'a>) -> Result<Self> {
        let mut markup = Self {
            is_html5: prolog::is_html5(&parameters)?,
            current: Open { is_raw: parameters.method == Method::Text, ..Open::default() },
            parameters,
            characters,
            output,
            outer: Vec::new(),
            is_in_tag: false,
            held: String::new(),
            skipped: 0,
            position: Position::Start,
            has_root: false,
            has_markup: false,
        };
        markup.characters.forbids_controls = markup.is(Method::Html) && !markup.is_html5;
        markup.declaration()?;
        Ok(markup)
    }

    pub fn atomic(&mut self, text: &str) -> Result<()> {
        if self.position == Position::AfterAtomic && self.parameters.item_separator.is_none() {
            self.characters(" ")?;
        }
        self.text(text)?;
        self.position = Position::AfterAtomic;
        Ok(())
    }

    pub fn finish(mut self) -> Result<()> {
        self.release()?;
        self.output.flush()
    }

    fn is(&self, method: Method) -> bool {
        self.parameters.method == method
    }

    /// Writes the separator if an item starts, and says whether markup is to be written.
    #[inline]
    fn begin(&mut self) -> Result<bool> {
        let before = std::mem::replace(&mut self.position, Position::InItem);
        if matches!(before, Position::AfterNode | Position::AfterAtomic)
            && let Some(separator) = self.parameters.item_separator.clone()
        {
            self.characters(&separator)?;
        }
        Ok(self.skipped == 0 && !self.is(Method::Text))
    }

    fn close_tag(&mut self) {
        if std::mem::take(&mut self.is_in_tag) {
            self.output.push(">");
        }
    }

    fn indents(&self) -> bool {
        let open = &self.current;
        self.parameters.indent && !(open.is_mixed || open.is_suppressed || open.preserves_space)
    }

    fn characters(&mut self, text: &str) -> Result<()> {
        if text.is_empty() {
            return Ok(());
        }
        self.close_tag();
        if !text.chars().all(is_space) {
            self.current.is_mixed = true;
            if self.outer.is_empty() {
                self.check_one_root("text outside its root")?;
            }
        }
        self.held.push_str(text);
        if self.indents() || self.current.is_cdata || !self.characters.is_plain() {
            return kakera_model::memory::check(self.held.len());
        }
        self.release()
    }

    /// Writes the text that was held.
    fn release(&mut self) -> Result<()> {
        if self.held.is_empty() {
            return Ok(());
        }
        match (self.current.is_cdata, self.current.is_raw) {
            (true, _) => self.cdata()?,
            (_, true) => self.characters.write(&self.held, Place::Raw, &mut self.output)?,
            _ => self.characters.write(&self.held, Place::Text, &mut self.output)?,
        }
        self.held.clear();
        Ok(())
    }

    /// What a section cannot hold goes between sections.
    fn cdata(&mut self) -> Result<()> {
        let text = self.characters.normalized(&self.held)?;
        let is_outside = |it: char| {
            it.is_control() && !matches!(it, '\t' | '\n')
                || it == '\u{2028}'
                || !self.characters.can_encode(it)
        };
        for piece in text.split_inclusive(is_outside) {
            let inside = piece.strip_suffix(is_outside).unwrap_or(piece);
            if !inside.is_empty() {
                let inside = inside.replace("]]>", "]]]]><![CDATA[>");
                self.output.push_all(&["<![CDATA[", &inside, "]]>"]);
            }
            piece[inside.len()..].chars().for_each(|it| self.output.push_reference(it));
        }
        self.output.flush_if_full()
    }

    /// Goes before markup: a new line at this depth if it may have one, or else the held text.
    fn space(&mut self, depth: usize, may_indent: bool) -> Result<()> {
        self.close_tag();
        if may_indent && self.indents() && self.has_markup {
            self.held.clear();
            self.output.new_line(depth);
        }
        self.has_markup = true;
        self.release()
    }

    /// Writes a comment or an instruction.
    fn leaf(&mut self, parts: &[&str]) -> Result<()> {
        if self.begin()? {
            self.space(self.outer.len(), self.outer.is_empty() || self.current.has_element)?;
            self.verbatim(parts)?;
        }
        Ok(())
    }

    fn verbatim(&mut self, parts: &[&str]) -> Result<()> {
        let Self { characters, output, .. } = self;
        parts.iter().try_for_each(|part| characters.write_unmapped(part, Place::Raw, output))
    }

    /// Whether stored text is just what this method would write.
    fn takes_stored_text(&self) -> bool {
        let parameters = &self.parameters;
        self.is(Method::Xml)
            && self.characters.is_plain()
            && !parameters.indent
            && parameters.cdata_section_elements.is_empty()
            && (!self.outer.is_empty() || !self.needs_one_root())
    }
}

impl Sink for Markup<'_> {
    fn start_document(&mut self) -> Result<()> {
        self.begin().map(drop)
    }

    fn start(&mut self, tag: Tag<'_>) -> Result<()> {
        if self.begin()? && !self.is_old_content_type(tag) {
            return self.start_tag(tag);
        }
        self.skipped += usize::from(!self.is(Method::Text));
        Ok(())
    }

    fn end(&mut self) -> Result<()> {
        if self.begin()? {
            return self.end_tag();
        }
        self.skipped = self.skipped.saturating_sub(1);
        Ok(())
    }

    fn text(&mut self, text: &str) -> Result<()> {
        self.begin()?;
        if self.skipped == 0 { self.characters(text) } else { Ok(()) }
    }

    fn comment(&mut self, text: &str) -> Result<()> {
        self.leaf(&["<!--", text, "-->"])
    }

    fn instruction(&mut self, target: &str, data: &str) -> Result<()> {
        if self.is(Method::Html) && data.contains('>') {
            return Err(Error::new("SERE0015", "an instruction in HTML cannot hold `>`"));
        }
        let end = if self.is(Method::Html) { ">" } else { "?>" };
        self.leaf(&["<?", target, if data.is_empty() { "" } else { " " }, data, end])
    }

    fn lone_attribute(&mut self, attribute: &Attribute) -> Result<()> {
        Err(no_markup(&format!("the attribute {} alone", attribute.name)))
    }

    fn lone_namespace(&mut self, _: &str, _: &str) -> Result<()> {
        Err(no_markup("a namespace node alone"))
    }

    fn copy(&mut self, node: &Node) -> Result<bool> {
        if !self.takes_stored_text() {
            return Ok(false);
        }
        let mut is_plain = true;
        let mut check = |bytes: &[u8]| {
            is_plain = is_plain && !may_need_reference(bytes);
            Ok(())
        };
        if !(node.write_xml(&mut check)? && is_plain) {
            return Ok(false);
        }
        self.begin()?;
        self.space(0, false)?;
        node.write_xml(&mut |bytes| self.output.write(bytes))
    }

    fn end_item(&mut self) -> Result<()> {
        self.position = Position::AfterNode;
        Ok(())
    }
}

/// Stored text has U+007F to U+009F and U+2028 as they are. A piece may end within one.
fn may_need_reference(bytes: &[u8]) -> bool {
    memchr::memchr3_iter(0x7f, 0xc2, 0xe2, bytes).any(|at| {
        matches!(
            bytes[at..],
            [0x7f, ..] | [_] | [0xc2, 0x80..=0x9f, ..] | [0xe2, 0x80] | [0xe2, 0x80, 0xa8, ..]
        )
    })
}
