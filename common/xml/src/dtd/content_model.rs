//! Element type declarations. Their grammar is checked, but as nothing is validated, no model is kept.

use super::reader::Reader;
use crate::error::Fault;

impl Reader<'_> {
    /// Reads what follows `<!ELEMENT`.
    pub fn element_declaration(&mut self) -> Result<(), Fault> {
        self.required_space()?;
        self.element_name()?;
        self.required_space()?;
        if self.eat("(") {
            self.space()?;
            if self.eat("#PCDATA") { self.mixed_content()? } else { self.element_content()? }
        } else if !self.eat("EMPTY") && !self.eat("ANY") {
            return Err(self.expected("EMPTY, ANY or '('"));
        }
        self.end_declaration()
    }

    /// Reads what follows `(#PCDATA`.
    fn mixed_content(&mut self) -> Result<(), Fault> {
        let mut has_names = false;
        self.space()?;
        while self.eat("|") {
            has_names = true;
            self.space()?;
            self.element_name()?;
            self.space()?;
        }
        if self.eat(")*") || (!has_names && self.eat(")")) {
            Ok(())
        } else {
            Err(self.expected("'|' or ')*'"))
        }
    }

    /// Reads nested sequences and choices, after the first `(`.
    fn element_content(&mut self) -> Result<(), Fault> {
        // For each open group, its separator once it has shown one.
        let mut groups: Vec<Option<u8>> = vec![None];
        loop {
            self.space()?;
            if self.eat("(") {
                if groups.len() >= self.limits.depth.max(Self::GROUP_DEPTH) {
                    let cause = format!(
                        "groups are nested past the depth limit of {} (--max-depth)",
                        groups.len()
                    );
                    return Err(Fault::limit(cause).at(self.frame.at));
                }
                groups.push(None);
                continue;
            }
            self.element_name()?;
            self.occurrence();
            self.space()?;
            while self.eat(")") {
                self.occurrence();
                groups.pop();
                if groups.is_empty() {
                    return Ok(());
                }
                self.space()?;
            }
            let Some(separator @ (b'|' | b',')) = self.peek() else {
                return Err(self.expected("',', '|' or ')'"));
            };
            if groups.last_mut().is_some_and(|group| *group.get_or_insert(separator) != separator) {
                return Err(
                    Fault::malformed("one group cannot have both ',' and '|'").at(self.frame.at)
                );
            }
            self.frame.at += 1;
        }
    }

    /// Groups may nest this deep even when elements may not.
    const GROUP_DEPTH: usize = 1_000;

    fn element_name(&mut self) -> Result<(), Fault> {
        self.read(|cursor| cursor.qualified_name().map(drop))
    }

    fn occurrence(&mut self) {
        if matches!(self.peek(), Some(b'?' | b'*' | b'+')) {
            self.frame.at += 1;
        }
    }
}
