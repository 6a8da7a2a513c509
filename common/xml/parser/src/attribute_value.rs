//! Attribute-value normalisation (XML 1.0, section 3.3.3).

use crate::{
    cursor::{Cursor, Reference, is_space, predefined},
    dtd::{Dtd, Entity, Replacement},
    error::{Fault, Quoted},
    limits::{Budget, Limits, entity_loop},
    mend,
    repair::Repairs,
};

pub(crate) struct Normaliser<'a> {
    pub dtd: &'a Dtd,
    pub limits: &'a Limits,
    pub budget: &'a Budget,
    pub repairs: &'a mut Repairs,
    /// The value was written in an external declaration, where `standalone` restricts nothing.
    pub external: bool,
}

/// A text that is being read, and how far.
struct Frame<'a> {
    entity: Option<&'a Entity>,
    text: &'a str,
    at: usize,
}

impl<'a> Normaliser<'a> {
    /// Appends the value of `literal` to `out`, which holds the tag's earlier attributes. `offset`
    /// is where in the tag it was written, if it was.
    #[inline]
    pub fn append(
        &mut self,
        literal: &'a str,
        offset: Option<usize>,
        out: &mut String,
    ) -> Result<(), Fault> {
        if literal.bytes().fold(false, |found, byte| found | is_special(byte)) {
            return self.expand(literal, offset, out);
        }
        out.push_str(literal);
        Ok(())
    }

    fn expand(
        &mut self,
        literal: &'a str,
        offset: Option<usize>,
        out: &mut String,
    ) -> Result<(), Fault> {
        let mut frame = Frame { entity: None, text: literal, at: 0 };
        let mut outer: Vec<Frame<'a>> = Vec::new();
        loop {
            match self.read(&mut frame, &outer, out) {
                Ok(Some(inner)) => outer.push(std::mem::replace(&mut frame, inner)),
                Ok(None) => match outer.pop() {
                    Some(resumed) => frame = resumed,
                    None => return Ok(()),
                },
                Err(fault) => {
                    let rest = &frame.text[frame.at..];
                    let flaw = self.repairs.allow(&fault);
                    if let Some(mended) = flaw.and_then(|flaw| mend::reference(rest, flaw)) {
                        let at = outer.first().unwrap_or(&frame).at;
                        self.repairs.note(mended.flaw, offset.map_or(0, |offset| offset + at));
                        out.push_str(&mended.text);
                        frame.at += mended.length;
                        continue;
                    }
                    let (Some(entity), Some(first)) = (frame.entity, outer.first()) else {
                        return Err(fault);
                    };
                    let reference = literal[..first.at].rfind('&').unwrap_or(0);
                    return Err(fault.in_entity(&entity.name, frame.text).at(reference));
                }
            }
        }
    }

    /// Reads to the end of `frame`, or to an entity that needs a frame of its own. A faulty
    /// reference is left unread.
    fn read(
        &mut self,
        frame: &mut Frame<'a>,
        outer: &[Frame<'a>],
        out: &mut String,
    ) -> Result<Option<Frame<'a>>, Fault> {
        loop {
            let rest = &frame.text[frame.at..];
            let length = rest.bytes().position(is_special).unwrap_or(rest.len());
            self.push(&rest[..length], out)?;
            frame.at += length;
            let start = frame.at;
            let mut cursor = Cursor::new(frame.text, start, self.limits.name_length);
            let reference = match cursor.peek() {
                None => return Ok(None),
                Some(b'<') => {
                    let cause = "'<' is not allowed in an attribute value: write '&lt;', or add the missing quote";
                    return Err(Fault::malformed(cause).at(start));
                }
                Some(b'&') => cursor.reference(self.dtd.properties.version_1_1)?,
                Some(control) => {
                    cursor.at += 1;
                    Reference::Character(if is_space(control) { ' ' } else { control.into() })
                }
            };
            let name = match reference {
                Reference::Entity(name) if predefined(name).is_none() => name,
                Reference::Entity(name) => {
                    out.extend(predefined(name));
                    frame.at = cursor.at;
                    continue;
                }
                Reference::Character(character) => {
                    out.push(character);
                    frame.at = cursor.at;
                    continue;
                }
            };
            let (entity, text) = self.enter(name, frame, outer).map_err(|fault| fault.at(start))?;
            frame.at = cursor.at;
            if text.bytes().any(is_special) {
                return Ok(Some(Frame { entity: Some(entity), text, at: 0 }));
            }
            self.push(text, out).map_err(|fault| fault.at(start))?;
        }
    }

    fn enter(
        &mut self,
        name: &str,
        frame: &Frame<'a>,
        outer: &[Frame<'a>],
    ) -> Result<(&'a Entity, &'a str), Fault> {
        let entity = self.dtd.entity(name, self.external)?;
        let Replacement::Internal { text, .. } = &entity.replacement else {
            let cause =
                format!("an attribute value cannot refer to the external entity {}", Quoted(name));
            return Err(Fault::malformed(cause));
        };
        if outer
            .iter()
            .chain([frame])
            .filter_map(|open| open.entity)
            .any(|open| std::ptr::eq(open, entity))
        {
            return Err(entity_loop(name));
        }
        self.budget.charge_reference(text.len(), outer.len())?;
        Ok((entity, text))
    }

    fn push(&self, text: &str, out: &mut String) -> Result<(), Fault> {
        self.limits.check_markup(out.len() + text.len(), "the tag, with its entities expanded,")?;
        out.push_str(text);
        Ok(())
    }
}

#[inline]
fn is_special(byte: u8) -> bool {
    (byte < b' ') | (byte == b'&') | (byte == b'<')
}

/// Trims the value that `text` holds from `start`, and makes each run of spaces in it one.
pub(crate) fn collapse_spaces(text: &mut String, start: usize) {
    let value = &text[start..];
    if !value.starts_with(' ') && !value.ends_with(' ') && !value.contains("  ") {
        return;
    }
    let value = text.split_off(start);
    for token in value.split(' ').filter(|token| !token.is_empty()) {
        if text.len() > start {
            text.push(' ');
        }
        text.push_str(token);
    }
}
