//! The text of a DTD as its reader sees it: a stack of files and parameter entities.

use std::sync::Arc;

use super::{
    entity::{Entity, Replacement},
    reader::Reader,
};
use crate::{
    cursor::Cursor,
    error::{Fault, Quoted},
    limits::entity_loop,
    resources::Resource,
};

#[derive(Default)]
pub(super) struct Frame {
    pub text: Arc<str>,
    pub at: usize,
    /// None for the document type declaration and the external subset.
    pub entity: Option<Arc<Entity>>,
    pub resource: Option<Arc<Resource>>,
    /// It was referred to within a declaration, which may go on after it. Any other text must
    /// hold whole declarations and whole conditional sections.
    pub fragment: bool,
    /// Conditional sections that are open in it, or in fragments that it refers to.
    pub sections: usize,
}

impl Frame {
    pub fn of_file(resource: Arc<Resource>) -> Self {
        Self { text: resource.text.clone(), resource: Some(resource), ..Self::default() }
    }
}

impl Reader<'_> {
    /// Applies `step` at the current position. No token spans two frames.
    pub fn read<T>(&mut self, step: impl FnOnce(&mut Cursor<'_>) -> T) -> T {
        let mut cursor = Cursor::new(&self.frame.text, self.frame.at, self.limits.name_length);
        let outcome = step(&mut cursor);
        self.frame.at = cursor.at;
        outcome
    }

    pub fn peek(&self) -> Option<u8> {
        self.frame.text.as_bytes().get(self.frame.at).copied()
    }

    pub fn eat(&mut self, word: &str) -> bool {
        self.read(|cursor| cursor.eat(word))
    }

    pub fn expected(&mut self, what: &str) -> Fault {
        self.read(|cursor| cursor.expected(what))
    }

    /// Skips what separates the tokens of a declaration, and says whether there was any: white
    /// space, and the starts and ends of parameter entities.
    pub fn space(&mut self) -> Result<bool, Fault> {
        let mut found = false;
        loop {
            found |= self.read(|cursor| cursor.space());
            match self.peek() {
                None if self.frame.fragment => self.leave(),
                Some(b'%') if Cursor::new(&self.frame.text, self.frame.at + 1, 0).at_name() => {
                    self.enter_parameter(true)?;
                }
                _ => return Ok(found),
            }
            found = true;
        }
    }

    pub fn required_space(&mut self) -> Result<(), Fault> {
        if self.space()? { Ok(()) } else { Err(self.expected("white space")) }
    }

    pub fn end_declaration(&mut self) -> Result<(), Fault> {
        self.space()?;
        if self.eat(">") { Ok(()) } else { Err(self.expected("'>' to end the declaration")) }
    }

    /// The innermost external file being read.
    pub fn file(&self) -> Option<&Resource> {
        self.frames().find_map(|frame| frame.resource.as_deref())
    }

    /// Whether the text is anywhere but directly in the internal subset.
    pub fn is_external(&self) -> bool {
        self.frame.entity.is_some() || self.frame.resource.is_some()
    }

    fn frames(&self) -> impl Iterator<Item = &Frame> {
        std::iter::once(&self.frame).chain(self.outer.iter().rev())
    }

    /// The innermost frame that must hold whole conditional sections.
    pub fn whole_frame(&mut self) -> &mut Frame {
        match self.outer.iter_mut().rfind(|frame| !frame.fragment) {
            Some(frame) if self.frame.fragment => frame,
            _ => &mut self.frame,
        }
    }

    pub fn leave(&mut self) {
        if let Some(frame) = self.outer.pop() {
            self.frame = frame;
        }
    }

    /// Reads a parameter-entity reference and goes on in that entity, if there is one to read.
    /// A declaration that lacks a `fragment` because the DTD is incomplete is an undefined fault.
    pub fn enter_parameter(&mut self, fragment: bool) -> Result<(), Fault> {
        let start = self.frame.at;
        let text = self.frame.text.clone();
        let mut cursor = Cursor::new(&text, start + 1, self.limits.name_length);
        let name = cursor.plain_name()?;
        cursor.expect(";")?;
        if fragment && self.file().is_none() {
            let cause = "in the internal subset, a parameter entity may only be referred to between declarations";
            return Err(Fault::malformed(cause).at(start));
        }
        self.may_be_incomplete = true;
        let frame = self.open_parameter(name).map_err(|fault| fault.at(start))?;
        self.frame.at = cursor.at;
        match frame {
            Some(frame) => {
                self.outer.push(std::mem::replace(&mut self.frame, Frame { fragment, ..frame }))
            }
            None if fragment && self.dtd.missing.is_some() => {
                return Err(self.dtd.undefined(name).at(start));
            }
            None => {}
        }
        Ok(())
    }

    fn open_parameter(&mut self, name: &str) -> Result<Option<Frame>, Fault> {
        let Some(entity) = self.parameters.get(name).cloned() else {
            let cause = || format!("the parameter entity {} is not declared", Quoted(name));
            if self.kept.is_some() || self.dtd.properties.standalone && !self.is_external() {
                return Err(Fault::malformed(cause()));
            }
            self.budget.charge_reference(256, self.outer.len())?;
            if self.dtd.missing.is_none() {
                self.dtd.warn(cause());
            }
            return Ok(None);
        };
        if self
            .frames()
            .filter_map(|frame| frame.entity.as_ref())
            .any(|open| Arc::ptr_eq(open, &entity))
        {
            return Err(entity_loop(name));
        }
        let frame = match &entity.replacement {
            Replacement::Internal { text, .. } => {
                Some(Frame { text: text.clone(), ..Frame::default() })
            }
            Replacement::External { location } => {
                self.budget.charge(location.len())?;
                self.load(location)?.map(Frame::of_file)
            }
            Replacement::Unparsed => None,
        };
        self.budget.charge_reference(
            frame.as_ref().map_or(256, |frame| frame.text.len()),
            self.outer.len(),
        )?;
        Ok(frame.map(|frame| Frame { entity: Some(entity), ..frame }))
    }

    /// Gets a part of the DTD, or notes that it is missing.
    pub fn load(&mut self, location: &str) -> Result<Option<Arc<Resource>>, Fault> {
        let Some(resource) =
            self.supply.including(location).get(location, self.dtd.properties)?.cloned()
        else {
            if self.kept.is_some() {
                let cause = format!("this part of the DTD, {}, is not available", Quoted(location));
                return Err(Fault::malformed(cause));
            }
            self.dtd.note_missing(location);
            return Ok(None);
        };
        if !self.loaded.contains(location) {
            self.loaded.insert(location.to_owned());
            self.dtd.repairs.append(&resource.repairs);
            self.budget.credit(resource.text.len());
            self.dtd.external_bytes += resource.text.len();
            self.limits.check_markup(self.dtd.external_bytes, "the DTD")?;
        }
        Ok(Some(resource))
    }

    /// Carries a fault in the current frame out to the nearest external file or, failing that,
    /// to the document type declaration.
    pub fn locate(&self, mut fault: Fault) -> Fault {
        for (index, frame) in self.frames().enumerate() {
            if index > 0 {
                fault = fault.at(frame.text[..frame.at].rfind('%').unwrap_or(0));
            }
            if let Some(resource) = &frame.resource {
                return fault.in_file(&resource.location, resource.start, &frame.text);
            }
            if let Some(entity) = &frame.entity {
                fault = fault.in_entity(&format!("%{}", entity.name), &frame.text);
            }
        }
        fault
    }
}
