//! The outline of a DTD: the document type declaration, its subsets and conditional sections.

use std::sync::Arc;

use foldhash::{HashMap, HashSet};

use super::{Dtd, declarations::Declarations, entity::Entity, input::Frame, salvage::Reading};
use crate::{
    cursor::Cursor,
    declaration::Properties,
    error::{Fault, Quoted},
    limits::{Budget, Limits},
    location::resolve,
    resources::Supply,
    tokenizer::{self, Token},
};

/// The memory that definitions may take even when markup must be smaller.
const LEAST_ROOM: usize = 64 << 20;
/// Roughly what a definition takes in memory, besides its text.
const DEFINITION_WEIGHT: usize = 256;

pub(super) struct Reader<'a> {
    pub dtd: Dtd,
    pub parameters: HashMap<String, Arc<Entity>>,
    pub frame: Frame,
    /// The frames that `frame` interrupts, outermost first.
    pub outer: Vec<Frame>,
    pub limits: &'a Limits,
    pub budget: Budget,
    pub supply: &'a mut dyn Supply,
    /// The locations of the files read so far.
    pub loaded: HashSet<String>,
    /// There is an external subset or a parameter-entity reference. Using an entity before its
    /// declaration is then invalid, but not ill-formed.
    pub may_be_incomplete: bool,
    /// Set if the DTD is read as a schema, of which no part may be missing.
    pub kept: Option<Declarations>,
    pub reading: Reading,
    /// The location of the external subset, once it has been named.
    external: Option<String>,
    document: &'a str,
    defined_bytes: usize,
}

impl<'a> Reader<'a> {
    pub fn new(
        document: &'a str,
        properties: Properties,
        limits: &'a Limits,
        supply: &'a mut dyn Supply,
    ) -> Self {
        Self {
            dtd: Dtd::empty(properties),
            parameters: HashMap::default(),
            frame: Frame::default(),
            outer: Vec::new(),
            limits,
            budget: Budget::new(limits),
            supply,
            loaded: HashSet::default(),
            may_be_incomplete: false,
            kept: None,
            reading: Reading::Strict,
            external: None,
            document,
            defined_bytes: 0,
        }
    }

    /// Reads a document type declaration, and returns the location of its external subset.
    pub fn doctype(&mut self, text: Arc<str>) -> Result<Option<String>, Fault> {
        self.budget.credit(text.len());
        self.frame = Frame { text, at: "<!DOCTYPE".len(), ..Frame::default() };
        let outcome = self.doctype_parts().map_err(|fault| self.locate(fault));
        self.forgive(outcome)?;
        Ok(self.external.take())
    }

    /// Reads the name and the external identifier.
    fn doctype_head(&mut self) -> Result<(), Fault> {
        self.required_space()?;
        self.read(|cursor| cursor.qualified_name().map(drop))?;
        if self.space()? && !matches!(self.peek(), Some(b'[' | b'>')) {
            self.external = self
                .external_identifier(false)?
                .map(|identifier| resolve(self.document, &identifier));
            self.may_be_incomplete = true;
            self.space()?;
        }
        Ok(())
    }

    fn doctype_parts(&mut self) -> Result<(), Fault> {
        let head = self.doctype_head();
        if self.forgive(head)?.is_none() {
            let Some(subset) = self.frame.text.find('[') else { return Ok(()) };
            self.frame.at = subset;
        }
        if self.eat("[") {
            self.subset()?;
            if !self.eat("]") {
                return Err(self.expected("']' to end the internal subset"));
            }
        }
        self.end_declaration()?;
        if self.peek().is_some() { Err(self.expected("the root element")) } else { Ok(()) }
    }

    pub fn external_subset(&mut self, location: &str) -> Result<(), Fault> {
        self.may_be_incomplete = true;
        let resource = self.load(location);
        let Some(resource) = self.forgive(resource)?.flatten() else { return Ok(()) };
        self.outer.clear();
        self.frame = Frame::of_file(resource);
        let outcome = self.subset().map_err(|fault| self.locate(fault));
        self.forgive(outcome).map(drop)
    }

    /// Reads declarations up to the end of the text or, in the internal subset, a `]`.
    fn subset(&mut self) -> Result<(), Fault> {
        loop {
            self.read(|cursor| cursor.space());
            let (level, start) = (self.outer.len(), self.frame.at);
            let outcome = match self.peek() {
                None if self.frame.sections > 0 => {
                    Err(self.expected("']]>' to end the conditional section"))
                }
                None if self.outer.is_empty() => return Ok(()),
                None => {
                    self.leave();
                    continue;
                }
                Some(b']') if !self.is_external() => return Ok(()),
                Some(b'%') => self.enter_parameter(false),
                Some(_) => self.declaration().or_else(|fault| self.leave_incomplete_file(fault)),
            };
            outcome.or_else(|fault| self.skip_broken(fault, level, start))?;
        }
    }

    /// With a piece of a declaration missing, there is no telling how its file goes on.
    fn leave_incomplete_file(&mut self, fault: Fault) -> Result<(), Fault> {
        if !fault.is_undefined() || self.dtd.missing.is_none() || self.file().is_none() {
            return Err(fault);
        }
        while self.frame.resource.is_none() || self.frame.fragment {
            self.leave();
        }
        self.frame.at = self.frame.text.len();
        self.frame.sections = 0;
        Ok(())
    }

    fn declaration(&mut self) -> Result<(), Fault> {
        let rest = &self.frame.text[self.frame.at..];
        if rest.starts_with("<!--") || rest.starts_with("<?") {
            let length =
                skip_remark(rest, self.limits).map_err(|fault| fault.shift(self.frame.at))?;
            self.frame.at += length;
            Ok(())
        } else if rest.starts_with("<![") {
            self.conditional_section()
        } else if self.eat("<!ENTITY") {
            self.entity_declaration()
        } else if self.eat("<!ATTLIST") {
            self.attribute_list_declaration()
        } else if self.eat("<!ELEMENT") {
            self.element_declaration()
        } else if self.eat("<!NOTATION") {
            self.notation_declaration()
        } else if self.whole_frame().sections > 0 && self.eat("]]>") {
            self.whole_frame().sections -= 1;
            Ok(())
        } else {
            Err(self.expected("a declaration (<!ELEMENT, <!ATTLIST, <!ENTITY or <!NOTATION)"))
        }
    }

    /// Reads what follows `<!NOTATION`.
    fn notation_declaration(&mut self) -> Result<(), Fault> {
        self.required_space()?;
        let name = self.read(|cursor| cursor.plain_name().map(str::to_owned))?;
        self.spell(&["<!NOTATION ", &name, " "])?;
        self.required_space()?;
        self.external_identifier(true)?;
        self.spell(&[">\n"])?;
        self.keep(|kept| kept.notations.push(name))?;
        self.end_declaration()
    }

    fn conditional_section(&mut self) -> Result<(), Fault> {
        if !self.is_external() {
            let cause =
                "a conditional section or CDATA section is not allowed in the internal subset";
            return Err(Fault::malformed(cause).at(self.frame.at));
        }
        self.frame.at += "<![".len();
        self.space()?;
        let include = self.eat("INCLUDE");
        if !include && !self.eat("IGNORE") {
            return Err(self.expected("INCLUDE or IGNORE"));
        }
        self.space()?;
        self.read(|cursor| cursor.expect("["))?;
        if include {
            self.whole_frame().sections += 1;
            return Ok(());
        }
        let mut depth = 1_usize;
        while depth > 0 {
            let rest = &self.frame.text.as_bytes()[self.frame.at..];
            self.frame.at += memchr::memchr2(b'<', b']', rest).unwrap_or(rest.len());
            if self.eat("<![") {
                depth += 1;
            } else if self.eat("]]>") {
                depth -= 1;
            } else if self.peek().is_some() {
                self.frame.at += 1;
            } else if self.frame.fragment {
                self.leave();
            } else {
                return Err(self.expected("']]>' to end the ignored section"));
            }
        }
        Ok(())
    }

    /// Reads `SYSTEM ...` or `PUBLIC ...`, and returns the system identifier, which only a
    /// notation may lack.
    pub fn external_identifier(&mut self, notation: bool) -> Result<Option<String>, Fault> {
        if self.eat_spelled("PUBLIC")? {
            self.required_space()?;
            let identifier = self.read(public_identifier)?;
            self.spell_literal(&identifier)?;
            let spaced = self.space()?;
            if notation && !matches!(self.peek(), Some(b'"' | b'\'')) {
                return Ok(None);
            }
            if !spaced {
                return Err(self.expected("white space and a system identifier"));
            }
        } else if self.eat_spelled("SYSTEM")? {
            self.required_space()?;
        } else {
            return Err(self.expected("SYSTEM or PUBLIC"));
        }
        let identifier = self.read(|cursor| cursor.quoted().map(str::to_owned))?;
        self.spell_literal(&identifier)?;
        Ok(Some(identifier))
    }

    fn spell_literal(&mut self, text: &str) -> Result<(), Fault> {
        let quote = if text.contains('"') { "'" } else { "\"" };
        self.spell(&[" ", quote, text, quote])
    }

    /// The location that a system identifier written here is relative to.
    pub fn base(&self) -> &str {
        self.file().map_or(self.document, |file| &file.location)
    }

    /// Whether declarations take effect. After a missing part they do not, since that part might
    /// have overridden them (XML 1.0, section 5.1).
    pub fn is_defining(&self) -> bool {
        self.dtd.missing.is_none() || self.dtd.properties.standalone
    }

    /// Checks that the DTD has room for `bytes` more text.
    pub fn check_room(&self, bytes: usize) -> Result<(), Fault> {
        let outcome = self
            .limits
            .check_markup(self.defined_bytes + bytes, "the DTD, with its entities expanded,");
        outcome.map_err(|fault| fault.at(self.frame.at))
    }

    /// Accounts for `count` definitions that hold `bytes` of text.
    pub fn count_definitions(&mut self, count: usize, bytes: usize) -> Result<(), Fault> {
        self.check_room(bytes)?;
        self.defined_bytes += bytes;
        self.dtd.weight += bytes + count * DEFINITION_WEIGHT;
        if self.dtd.weight <= LEAST_ROOM {
            return Ok(());
        }
        let outcome =
            self.limits.check_markup(self.dtd.weight, "the memory for the DTD's definitions");
        outcome.map_err(|fault| fault.at(self.frame.at))
    }
}

/// Checks the comment or processing instruction that `text` begins with, and returns its length.
fn skip_remark(text: &str, limits: &Limits) -> Result<usize, Fault> {
    match tokenizer::markup(text, limits)? {
        Some((Token::Comment, markup)) => tokenizer::comment(markup).map(|_| markup.len()),
        Some((_, markup)) => tokenizer::instruction(markup, limits).map(|_| markup.len()),
        None => Err(tokenizer::unclosed(text)),
    }
}

fn public_identifier(cursor: &mut Cursor<'_>) -> Result<String, Fault> {
    let start = cursor.at + 1;
    let is_allowed =
        |found: char| found.is_ascii_alphanumeric() || " \r\n-'()+,./:=?;!*#@$_%".contains(found);
    let identifier = cursor.quoted()?;
    match identifier.match_indices(|found| !is_allowed(found)).next() {
        None => Ok(identifier.to_owned()),
        Some((index, found)) => Err(Fault::malformed(format!(
            "{} is not allowed in a public identifier",
            Quoted(found)
        ))
        .at(start + index)),
    }
}
