//! Element type declarations. Their grammar is always checked, but only a schema's are kept.

use super::{
    declarations::{ContentKind, ElementDeclaration, Particle},
    reader::Reader,
};
use crate::error::Fault;

/// A sequence or a choice that is being read.
#[derive(Default)]
struct Group {
    /// Known once it has shown one.
    separator: Option<u8>,
    members: usize,
}

impl Reader<'_> {
    /// Reads what follows `<!ELEMENT`.
    pub fn element_declaration(&mut self) -> Result<(), Fault> {
        self.required_space()?;
        let name = self.element_name()?;
        self.spell(&["<!ELEMENT ", &name, " "])?;
        let (start, mut particles) = (self.spelled(), Vec::new());
        self.required_space()?;
        let content = if self.eat_spelled("(")? {
            self.space()?;
            if self.eat_spelled("#PCDATA")? {
                self.mixed_content(&mut particles).map(|()| ContentKind::Mixed)?
            } else {
                self.element_content(&mut particles).map(|()| ContentKind::Elements)?
            }
        } else if self.eat_spelled("EMPTY")? {
            ContentKind::Empty
        } else if self.eat_spelled("ANY")? {
            ContentKind::Any
        } else {
            return Err(self.expected("EMPTY, ANY or '('"));
        };
        self.keep(|kept| {
            let model = kept.text[start..].to_owned();
            kept.elements.push(ElementDeclaration { name, content, particles, model });
            kept.text.push_str(">\n");
        })?;
        self.end_declaration()
    }

    /// Reads what follows `(#PCDATA`.
    fn mixed_content(&mut self, particles: &mut Vec<Particle>) -> Result<(), Fault> {
        let mut has_names = false;
        self.space()?;
        while self.eat("|") {
            has_names = true;
            self.spell(&[" | "])?;
            self.space()?;
            self.child_name(particles)?;
            self.space()?;
        }
        if self.eat_spelled(")*")? || (!has_names && self.eat_spelled(")")?) {
            Ok(())
        } else {
            Err(self.expected("'|' or ')*'"))
        }
    }

    /// Reads nested sequences and choices, after the first `(`.
    fn element_content(&mut self, particles: &mut Vec<Particle>) -> Result<(), Fault> {
        let (mut group, mut outer) = (Group::default(), Vec::new());
        loop {
            self.space()?;
            group.members += 1;
            if self.eat_spelled("(")? {
                if outer.len() + 1 >= self.limits.depth.max(Self::GROUP_DEPTH) {
                    let cause = format!(
                        "groups are nested past the depth limit of {} (--max-depth)",
                        outer.len() + 1
                    );
                    return Err(Fault::limit(cause).at(self.frame.at));
                }
                outer.push(std::mem::take(&mut group));
                continue;
            }
            self.child_name(particles)?;
            self.occurrence(particles)?;
            self.space()?;
            while self.eat_spelled(")")? {
                self.keep(|_| match group.separator {
                    Some(b'|') => particles.push(Particle::Choice(group.members)),
                    Some(_) => particles.push(Particle::Sequence(group.members)),
                    None => {}
                })?;
                self.occurrence(particles)?;
                let Some(resumed) = outer.pop() else { return Ok(()) };
                group = resumed;
                self.space()?;
            }
            let Some(separator @ (b'|' | b',')) = self.peek() else {
                return Err(self.expected("',', '|' or ')'"));
            };
            if *group.separator.get_or_insert(separator) != separator {
                return Err(
                    Fault::malformed("one group cannot have both ',' and '|'").at(self.frame.at)
                );
            }
            self.frame.at += 1;
            self.spell(&[if separator == b'|' { " | " } else { ", " }])?;
        }
    }

    /// Groups may nest this deep even when elements may not.
    const GROUP_DEPTH: usize = 1_000;

    pub fn element_name(&mut self) -> Result<String, Fault> {
        self.read(|cursor| cursor.qualified_name().map(|name| name.text.to_owned()))
    }

    fn child_name(&mut self, particles: &mut Vec<Particle>) -> Result<(), Fault> {
        let name = self.element_name()?;
        self.keep(|kept| {
            kept.text.push_str(&name);
            particles.push(Particle::Name(name));
        })
    }

    fn occurrence(&mut self, particles: &mut Vec<Particle>) -> Result<(), Fault> {
        let (mark, particle) = match self.peek() {
            Some(b'?') => ('?', Particle::Optional),
            Some(b'*') => ('*', Particle::ZeroOrMore),
            Some(b'+') => ('+', Particle::OneOrMore),
            _ => return Ok(()),
        };
        self.frame.at += 1;
        self.keep(|kept| {
            kept.text.push(mark);
            particles.push(particle);
        })
    }

    pub fn eat_spelled(&mut self, word: &str) -> Result<bool, Fault> {
        if self.eat(word) { self.spell(&[word]).map(|()| true) } else { Ok(false) }
    }
}
