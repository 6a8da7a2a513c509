//! Entities in content that are more than plain text, each of which is read in a frame of its own.

use super::{Content, Frame};
use crate::{
    dtd::{Entity, Replacement},
    error::{Fault, Quoted},
    event::Sink,
    limits::entity_loop,
    resources::{Resource, unavailable},
};

pub(super) struct OpenEntity<'d> {
    entity: &'d Entity,
    resource: Option<&'d Resource>,
    frame: Frame<'d>,
}

impl<'d, S: Sink> Content<'d, S> {
    /// Reads an entity and all that it refers to. After a fault, `open` shows where it was.
    pub(super) fn expand(
        &mut self,
        entity: &'d Entity,
        open: &mut Vec<OpenEntity<'d>>,
    ) -> Result<(), Fault> {
        open.push(self.enter(entity, open)?);
        while let Some(OpenEntity { frame, .. }) = open.last_mut() {
            if let Some(inner) = self.read(frame)? {
                let start = frame.reference_start();
                open.push(self.enter(inner, open).map_err(|fault| fault.at(start))?);
            } else if self.in_cdata || self.elements.depth() > frame.depth {
                return Err(self.cut_short("entity").at(frame.at));
            } else {
                open.pop();
            }
        }
        Ok(())
    }

    fn enter(
        &mut self,
        entity: &'d Entity,
        open: &[OpenEntity<'d>],
    ) -> Result<OpenEntity<'d>, Fault> {
        let name = Quoted(&entity.name);
        if open.iter().any(|outer| std::ptr::eq(outer.entity, entity)) {
            return Err(entity_loop(&entity.name));
        }
        let (text, resource) = match &entity.replacement {
            Replacement::Internal { text, .. } => (&**text, None),
            Replacement::External { location } => {
                let resource =
                    self.resources.get(location, self.dtd.properties)?.ok_or_else(|| {
                        Fault::malformed(format!(
                            "the entity {name} cannot be read, as {}",
                            unavailable(location)
                        ))
                    })?;
                if self.credited.insert(location) {
                    self.repairs.placed.append(&resource.repairs);
                    self.budget.widen(resource.text.len());
                    self.budget.credit(resource.text.len());
                }
                (&*resource.text, Some(&**resource))
            }
            Replacement::Unparsed => {
                return Err(Fault::malformed(format!(
                    "the entity {name} is unparsed, so it cannot be referred to"
                )));
            }
        };
        self.budget.charge_reference(text.len(), open.len())?;
        let frame = Frame {
            text,
            at: 0,
            complete: true,
            depth: self.elements.depth(),
            nesting: open.len() + 1,
        };
        Ok(OpenEntity { entity, resource, frame })
    }
}

/// Carries a fault in the innermost entity out to the nearest file, if one of them is a file.
pub(super) fn locate_in_entities(mut fault: Fault, open: &[OpenEntity<'_>]) -> Fault {
    for (index, OpenEntity { entity, resource, frame }) in open.iter().rev().enumerate() {
        if index > 0 {
            fault = fault.at(frame.reference_start());
        }
        fault = match resource {
            Some(resource) => fault.in_file(&resource.location, resource.start, frame.text),
            None => fault.in_entity(&entity.name, frame.text),
        };
    }
    fault
}
