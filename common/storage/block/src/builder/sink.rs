//! Serialises a parser's events.

use std::mem;

use kakera_guide::{Kind, PathId, ROOT};
use kakera_xml::{Attribute, Name, Refusal, Sink, StartTag, XmlDeclaration};

use super::{Builder, Open, State};
use crate::escape;

const NO_NAME: Name<'static> = Name { prefix: "", local: "", uri: "" };

impl Builder {
    #[inline]
    fn child_path(&mut self, kind: Kind, name: Name<'_>) -> Result<PathId, Refusal> {
        self.path_under(self.open.last().map_or(ROOT, |open| open.path), kind, name)
    }

    /// Adds a comment or an instruction.
    fn add_markup(&mut self, kind: Kind, local: &str, parts: &[&str]) -> Result<(), Refusal> {
        self.start_child()?;
        let path = self.child_path(kind, Name { local, ..NO_NAME })?;
        self.open_node(path, 0);
        parts.iter().for_each(|part| self.segment.text.extend_from_slice(part.as_bytes()));
        self.spill()?;
        self.close_node();
        Ok(())
    }
}

#[inline]
fn write_name(name: Name<'_>, out: &mut Vec<u8>) {
    if !name.prefix.is_empty() {
        out.extend_from_slice(name.prefix.as_bytes());
        out.push(b':');
    }
    out.extend_from_slice(name.local.as_bytes());
}

impl Sink for Builder {
    fn declaration(&mut self, declaration: &XmlDeclaration<'_>) -> Result<(), Refusal> {
        self.add_declaration(declaration);
        Ok(())
    }

    fn doctype(&mut self, text: &str) -> Result<(), Refusal> {
        self.add_doctype(text);
        Ok(())
    }

    #[inline]
    fn start_element(&mut self, tag: &StartTag<'_>) -> Result<(), Refusal> {
        self.start_child()?;
        let path = self.child_path(Kind::Element, tag.name)?;
        self.open_element(path, tag.declarations, |out| write_name(tag.name, out))
    }

    #[inline]
    fn attribute(&mut self, attribute: &Attribute<'_>) -> Result<(), Refusal> {
        let path = self.child_path(Kind::Attribute, attribute.name)?;
        self.add_attribute(path, attribute.is_id, |text| {
            text.push(b' ');
            write_name(attribute.name, text);
            text.extend_from_slice(b"=\"");
            escape::attribute(attribute.value.as_bytes(), text);
            text.push(b'"');
        })
    }

    #[inline]
    fn end_element(&mut self) -> Result<(), Refusal> {
        let state = mem::replace(&mut self.state, State::BetweenNodes);
        if state == State::InText {
            self.close_node();
        }
        let Some(&Open { name_at, declares, .. }) = self.open.last() else { return Ok(()) };
        let text = &mut self.segment.text;
        if state == State::InStartTag {
            text.extend_from_slice(b"/>");
        } else {
            text.extend_from_slice(b"</");
            text.extend_from_slice(&self.names[name_at..]);
            text.push(b'>');
        }
        self.names.truncate(name_at);
        if declares {
            self.scopes.pop();
        }
        self.spill()?;
        self.close_node();
        Ok(())
    }

    #[inline]
    fn text(&mut self, text: &str) -> Result<(), Refusal> {
        if self.state != State::InText {
            self.start_child()?;
            let path = match self.open.last().and_then(|open| open.text_path) {
                Some(path) => path,
                None => self.child_path(Kind::Text, NO_NAME)?,
            };
            if let Some(parent) = self.open.last_mut() {
                parent.text_path = Some(path);
            }
            self.open_node(path, 0);
            self.state = State::InText;
        }
        escape::text(text.as_bytes(), &mut self.segment.text);
        self.spill()
    }

    fn comment(&mut self, text: &str) -> Result<(), Refusal> {
        self.add_markup(Kind::Comment, "", &["<!--", text, "-->"])
    }

    fn instruction(&mut self, target: &str, data: &str) -> Result<(), Refusal> {
        let space = if data.is_empty() { "" } else { " " };
        self.add_markup(Kind::Instruction, target, &["<?", target, space, data, "?>"])
    }
}
