//! Entity declarations.

use std::sync::Arc;

use super::reader::Reader;
use crate::{cursor::Reference, error::Fault, location::resolve};

pub(crate) struct Entity {
    pub name: String,
    pub replacement: Replacement,
    /// Declared in the external subset or in a parameter entity.
    pub external: bool,
}

pub(crate) enum Replacement {
    Internal {
        text: Arc<str>,
        /// The text is character data as it stands.
        plain: bool,
    },
    External {
        location: String,
    },
    Unparsed,
}

impl Reader<'_> {
    /// Reads what follows `<!ENTITY`.
    pub fn entity_declaration(&mut self) -> Result<(), Fault> {
        let external = self.is_external();
        let base = self.base().to_owned();
        self.required_space()?;
        let parameter = self.eat("%");
        if parameter {
            self.required_space()?;
        }
        let name = self.read(|cursor| cursor.plain_name().map(str::to_owned))?;
        let start = self.spelled();
        self.spell(&["<!ENTITY ", &name, " "])?;
        self.required_space()?;
        let mut notation = None;
        let replacement = match self.peek() {
            Some(quote @ (b'"' | b'\'')) => {
                let text = self.entity_value(quote)?;
                let plain = !text.contains(['<', '&']) && !text.contains("]]>");
                Replacement::Internal { text: text.into(), plain }
            }
            Some(b'S' | b'P') => self.external_replacement(&base, parameter, &mut notation)?,
            _ => return Err(self.expected("a value in quotes, SYSTEM or PUBLIC")),
        };
        self.end_declaration()?;

        let known = if parameter {
            self.parameters.contains_key(&name)
        } else {
            self.dtd.entities.contains_key(&name)
        };
        match notation.filter(|_| !known) {
            Some(notation) => self.keep(|kept| {
                kept.text.extend([" NDATA ", &notation, ">\n"]);
                kept.unparsed_entities.push((name.clone(), notation));
            })?,
            None => self.unspell(start),
        }
        if known || !self.is_defining() {
            return Ok(());
        }
        let bytes = match &replacement {
            Replacement::Internal { text, .. } => text.len(),
            Replacement::External { location } => location.len(),
            Replacement::Unparsed => 0,
        };
        self.count_definitions(1, name.len() + bytes)?;
        let entity = Entity { name: name.clone(), replacement, external };
        if parameter {
            self.parameters.insert(name, Arc::new(entity));
        } else {
            if let Replacement::External { location } = &entity.replacement {
                self.supply.foresee(location);
            }
            self.dtd.entities.insert(name, entity);
        }
        Ok(())
    }

    fn external_replacement(
        &mut self,
        base: &str,
        parameter: bool,
        notation: &mut Option<String>,
    ) -> Result<Replacement, Fault> {
        let identifier = self.external_identifier(false)?.unwrap_or_default();
        if self.space()? && !parameter && self.eat("NDATA") {
            self.required_space()?;
            *notation = Some(self.read(|cursor| cursor.plain_name().map(str::to_owned))?);
            return Ok(Replacement::Unparsed);
        }
        Ok(Replacement::External { location: resolve(base, &identifier) })
    }

    /// Reads a literal, expanding parameter entities and character references but not general entities.
    fn entity_value(&mut self, quote: u8) -> Result<String, Fault> {
        let (level, start) = (self.outer.len(), self.frame.at);
        self.frame.at += 1;
        let mut value = String::new();
        loop {
            let rest = &self.frame.text[self.frame.at..];
            let length = memchr::memchr3(b'%', b'&', quote, rest.as_bytes()).unwrap_or(rest.len());
            self.check_room(value.len() + length)?;
            value.push_str(&rest[..length]);
            self.frame.at += length;
            let included = self.outer.len() > level;
            match self.peek() {
                None if included => self.leave(),
                None => return Err(Fault::malformed("this quote is never closed").at(start)),
                Some(b'%') => self.enter_parameter(true)?,
                Some(b'&') => self.value_reference(&mut value)?,
                Some(_) => {
                    self.frame.at += 1;
                    if !included {
                        return Ok(value);
                    }
                    value.push(char::from(quote));
                }
            }
        }
    }

    fn value_reference(&mut self, value: &mut String) -> Result<(), Fault> {
        let (start, version_1_1) = (self.frame.at, self.dtd.properties.version_1_1);
        let outcome = self.read(|cursor| {
            cursor.reference(version_1_1).map(|reference| match reference {
                Reference::Character(character) => value.push(character),
                Reference::Entity(name) => value.extend(["&", name, ";"]),
            })
        });
        // It is repaired where the entity is used.
        if self.forgive(outcome)?.is_none() {
            value.push('&');
            self.frame.at = start + 1;
        }
        Ok(())
    }
}
