//! XInclude 1.0, as a sink between the parser and the caller's own.
//!
//! An included document is parsed into this same sink, so nothing is held but one start tag. For
//! that reason a pointer chooses from a document as it was written, before its own inclusions.

mod acquire;
mod output;
mod pointer;
mod request;

use std::rc::Rc;

pub(crate) use acquire::included_settings;
use foldhash::HashSet;
pub(crate) use request::{Links, Request, is_include};

use self::{
    acquire::Missing,
    output::{HeldTag, Output},
    pointer::Pointer,
    request::{NAMESPACE, Written},
};
use crate::{
    error::{Fault, Quoted},
    event::{Attribute, Declaration, Refusal, Sink, StartTag},
    library::Dtds,
    limits::{Budget, Limits},
    location::{folder, normalise, rebase, relative},
    namespaces::XML,
    repair::Tally,
    resources::Resources,
    source::{Settings, Source},
};

/// What included documents share with the one that includes them.
pub(crate) struct Context<'a> {
    pub limits: &'a Limits,
    pub resources: &'a Resources,
    pub dtds: &'a mut Dtds,
    pub budget: &'a Budget,
    /// The locations that have been read before.
    pub included: &'a mut HashSet<String>,
}

pub(crate) struct Including<'a> {
    context: Context<'a>,
    settings: Settings,
    is_1_1: bool,
    output: Output<'a>,
    level: Level,
    /// The documents that `level` interrupts, outermost first.
    outer: Vec<Level>,
    held: Option<HeldTag>,
    repairs: Tally,
    /// The true reason for the refusal that is on its way out.
    fault: Option<Fault>,
}

/// A document that is being read.
struct Level {
    location: Rc<str>,
    written_pointer: Option<String>,
    pointer: Option<Pointer>,
    has_found: bool,
    /// The document node, and then the open elements.
    open: Vec<Open>,
    /// Those in scope, outermost first.
    declarations: Vec<Declaration>,
}

struct Open {
    role: Role,
    /// How many declarations are in scope outside it.
    scope: usize,
    base: Rc<str>,
    language: Option<Rc<str>>,
}

enum Role {
    /// It is in the output.
    Copied,
    /// Its children are in the output without it: an included document, or a fallback.
    Unwrapped,
    /// What the pointer chooses may be within it. `steps` of the pointer lead to it, if any do.
    Searched {
        children: u64,
        steps: Option<usize>,
    },
    Include {
        missing: Missing,
        has_fallback: bool,
    },
    Ignored,
}

impl Level {
    fn new(location: &str, written_pointer: Option<String>, pointer: Option<Pointer>) -> Self {
        let role = match &pointer {
            Some(Pointer { id, .. }) => {
                Role::Searched { children: 0, steps: id.is_none().then_some(0) }
            }
            None => Role::Unwrapped,
        };
        let location = Rc::<str>::from(location);
        let open = vec![Open { role, scope: 0, base: location.clone(), language: None }];
        Self {
            location,
            written_pointer,
            pointer,
            has_found: false,
            open,
            declarations: Vec::new(),
        }
    }

    fn role(&self) -> &Role {
        self.open.last().map_or(&Role::Ignored, |open| &open.role)
    }

    /// Follows the pointer to the innermost element. Gives its role, unless it is the one chosen.
    fn search(&mut self, tag: &HeldTag) -> Option<Role> {
        let (Some(pointer), [.., Open { role: Role::Searched { children, steps }, .. }, _]) =
            (&self.pointer, &mut self.open[..])
        else {
            return None;
        };
        *children += 1;
        let has_id = |id: &str| tag.attributes().any(|each| each.is_id && each.value == id);
        let steps = match steps {
            Some(taken) if pointer.steps.get(*taken) == Some(children) => Some(*taken + 1),
            _ => pointer.id.as_deref().is_some_and(has_id).then_some(0),
        };
        if steps == Some(pointer.steps.len()) && !self.has_found {
            self.has_found = true;
            return None;
        }
        Some(Role::Searched { children: 0, steps })
    }
}

impl<'a> Including<'a> {
    /// For the root element of the document that `source` is in.
    pub fn new(context: Context<'a>, source: &Source<'_>, sink: &'a mut dyn Sink) -> Self {
        let mut level = Level::new(&normalise(source.location), None, None);
        level.open.iter_mut().for_each(|document| document.role = Role::Copied);
        Self {
            output: Output::new(sink, context.limits),
            context,
            settings: source.settings,
            is_1_1: source.properties.version_1_1,
            level,
            outer: Vec::new(),
            held: None,
            repairs: Tally::default(),
            fault: None,
        }
    }

    /// Takes the outcome of reading the root element, and gives the true one.
    pub fn finish(mut self, read: Result<(), Fault>, source: &mut Source<'_>) -> Result<(), Fault> {
        read.map_err(|fault| self.true_fault(fault))?;
        source.repairs.append(&self.repairs);
        self.output.finish().map_err(|fault| source.locate(fault))
    }

    fn true_fault(&mut self, refused: Fault) -> Fault {
        match self.fault.take() {
            Some(fault) => fault.or_placed_as(refused),
            None => refused,
        }
    }

    /// Handles an event that ends any start tag.
    fn event(
        &mut self,
        handle: impl FnOnce(&mut Self) -> Result<(), Fault>,
    ) -> Result<(), Refusal> {
        let released = self.held.take().map_or(Ok(()), |tag| self.release(tag));
        released.and_then(|()| handle(self)).map_err(|fault| {
            self.fault = Some(fault);
            Refusal(String::new())
        })
    }

    fn is_copying(&self) -> bool {
        matches!(self.level.role(), Role::Copied | Role::Unwrapped)
    }

    fn start(&mut self, tag: &StartTag<'_>) -> Result<(), Fault> {
        let Level { open, declarations, has_found, .. } = &mut self.level;
        let Some(parent) = open.last_mut() else { return Ok(()) };
        let is_ours = tag.name.uri == NAMESPACE;
        let role = match &mut parent.role {
            Role::Copied if !is_ours => self.output.start(tag).map(|()| Role::Copied)?,
            Role::Include { missing, has_fallback } if is_ours => {
                if tag.name.local != "fallback" || std::mem::replace(has_fallback, true) {
                    let cause =
                        "an xi:include may hold one xi:fallback, and no other XInclude element";
                    return Err(Fault::malformed(cause));
                }
                if missing.is_some() { Role::Unwrapped } else { Role::Ignored }
            }
            Role::Include { .. } | Role::Ignored => Role::Ignored,
            Role::Searched { .. } if *has_found => Role::Ignored,
            Role::Copied | Role::Unwrapped | Role::Searched { .. } => {
                self.held = Some(HeldTag::new(tag));
                Role::Ignored
            }
        };
        let (base, language) = (parent.base.clone(), parent.language.clone());
        open.push(Open { role, scope: declarations.len(), base, language });
        declarations.extend_from_slice(tag.declarations);
        Ok(())
    }

    /// Settles the role of the innermost element, now that its attributes are known.
    fn release(&mut self, tag: HeldTag) -> Result<(), Fault> {
        let name = tag.name();
        let role = match self.level.search(&tag) {
            Some(role) => role,
            None if is_include(name) => {
                let mut written = Written::default();
                tag.attributes().for_each(|each| written.add(each.name, each.value));
                let base = self.level.open.last().map_or("", |open| &open.base);
                self.spend(base.len())?;
                let request = written.resolve(base, &self.level.location)?;
                Role::Include { missing: self.include(&request)?, has_fallback: false }
            }
            None if name.uri == NAMESPACE && name.local == "fallback" => {
                let cause = format!("{} may only be a child of xi:include", Quoted("xi:fallback"));
                return Err(Fault::malformed(cause));
            }
            None => self.graft(tag).map(|()| Role::Copied)?,
        };
        if let Some(open) = self.level.open.last_mut() {
            open.role = role;
        }
        Ok(())
    }

    /// Puts the innermost element under another parent, with its base, language and namespaces.
    fn graft(&mut self, mut tag: HeldTag) -> Result<(), Fault> {
        let levels = self.outer.iter().chain([&self.level]);
        let mut ancestors = levels.flat_map(|level| &level.open).rev();
        let mut passed = 0;
        let new_parent = ancestors.find(|open| {
            passed += 1;
            matches!(open.role, Role::Copied)
        });
        if let (Some(new_parent), [.., old_parent, element]) = (new_parent, &self.level.open[..]) {
            // Within one folder, relative references mean the same without it.
            if folder(&old_parent.base) != folder(&new_parent.base) {
                tag.set("base", &relative(&new_parent.base, &element.base));
                passed += element.base.len();
            }
            if let Some(language) = &element.language
                && old_parent.language.is_some()
                && element.language != new_parent.language
            {
                tag.set("lang", language);
                passed += language.len();
            }
        }
        let work = self.output.graft(tag, &self.level.declarations)?;
        self.spend(work + passed)
    }

    fn end(&mut self) -> Result<(), Fault> {
        let Some(Open { role, scope, .. }) = self.level.open.pop() else { return Ok(()) };
        self.level.declarations.truncate(scope);
        match role {
            Role::Copied => self.output.end(),
            Role::Include { missing: Some(cause), has_fallback: false } => {
                Err(Fault::malformed(cause))
            }
            _ => Ok(()),
        }
    }
}

impl Sink for Including<'_> {
    fn start_element(&mut self, tag: &StartTag<'_>) -> Result<(), Refusal> {
        self.event(|this| this.start(tag))
    }

    fn attribute(&mut self, attribute: &Attribute<'_>) -> Result<(), Refusal> {
        let Some(open) = self.level.open.last_mut() else { return Ok(()) };
        match (attribute.name.uri, attribute.name.local) {
            (XML, "base") => open.base = rebase(&open.base, attribute.value)?.into(),
            (XML, "lang") => open.language = Some(attribute.value.into()),
            _ => {}
        }
        match (&mut self.held, &open.role) {
            (Some(tag), _) => tag.add(attribute),
            (None, Role::Copied) => self.output.sink.attribute(attribute)?,
            _ => {}
        }
        Ok(())
    }

    fn end_element(&mut self) -> Result<(), Refusal> {
        self.event(Self::end)
    }

    fn text(&mut self, text: &str) -> Result<(), Refusal> {
        self.event(|this| if this.is_copying() { this.output.text(text) } else { Ok(()) })
    }

    fn comment(&mut self, text: &str) -> Result<(), Refusal> {
        self.event(|_| Ok(()))?;
        if self.is_copying() { self.output.sink.comment(text) } else { Ok(()) }
    }

    fn instruction(&mut self, target: &str, data: &str) -> Result<(), Refusal> {
        self.event(|_| Ok(()))?;
        if self.is_copying() { self.output.sink.instruction(target, data) } else { Ok(()) }
    }
}
