//! Reading the resource that an `xi:include` names, within the limits of external entities.

use std::mem;

use super::{Including, Level, Request, pointer, pointer::Pointer};
use crate::{
    charset::Charset,
    dtd::Reading,
    elements::Elements,
    encoding::{Decoder, Signature},
    error::{ErrorKind, Fault, Position, Quoted},
    file::File,
    limits::ENTITY_NESTING,
    options::{Options, Version},
    resources::{later_version, unavailable},
    source::{Buffers, CHUNK, Settings, Source, first_illegal, illegal},
};

/// The charge for starting on a file, without which empty ones are free.
const INCLUSION_COST: usize = 256;

/// Why nothing was included, which a fallback makes up for.
pub(super) type Missing = Option<String>;

/// How an included document is read. As with an entity, `--encoding` is only for one that its own
/// encoding does not fit.
pub(crate) fn included_settings(outer: Settings, bytes: &[u8]) -> Settings {
    let own = Settings::document(None, Options { multi_doc: false, ..outer.options });
    if outer.forced.is_none() || decodes(own, bytes) {
        return own;
    }
    Settings { forced: outer.forced, ..own }
}

fn decodes(mut settings: Settings, mut bytes: &[u8]) -> bool {
    settings.options.recover = false;
    let mut buffers = Buffers::default();
    let mut source = Source::new("", &mut bytes, settings, &mut buffers);
    let mut is_sound = source.begin().is_ok();
    while is_sound && !source.is_complete() {
        source.consume(source.text().len());
        is_sound = source.read_more(0).is_ok();
    }
    is_sound
}

impl Including<'_> {
    pub(super) fn include(&mut self, request: &Request) -> Result<Missing, Fault> {
        let Request { location, pointer, .. } = request;
        let Some(bytes) = self.context.resources.bytes(location) else {
            return Ok(Some(format!("the included file {}", unavailable(location))));
        };
        if request.is_text {
            if self.charge(location, bytes)? {
                self.context.budget.credit(bytes.len());
            }
            return self.include_text(request, bytes).map(|()| None);
        }
        self.check_nesting(request)?;
        let Some(text) = pointer else {
            return self.include_document(request, bytes, None).map(|_| None);
        };
        let pointers = pointer::parse(text);
        let problem = if pointers.is_empty() {
            "is neither an ID nor of the element() scheme, so it finds nothing in"
        } else {
            "finds no element in"
        };
        for pointer in pointers {
            if self.include_document(request, bytes, Some(pointer))? {
                return Ok(None);
            }
        }
        Ok(Some(format!("the xpointer {} {problem} {}", Quoted(text), Quoted(location))))
    }

    fn check_nesting(&self, request: &Request) -> Result<(), Fault> {
        let is_same = |level: &Level| {
            *level.location == *request.location && level.written_pointer == request.pointer
        };
        if self.outer.iter().chain([&self.level]).any(is_same) {
            let location = Quoted(&request.location);
            return Err(Fault::malformed(format!("{location} includes itself")));
        }
        if self.outer.len() >= ENTITY_NESTING {
            return Err(Fault::limit(format!(
                "inclusions are nested past the fixed limit of {ENTITY_NESTING}"
            )));
        }
        Ok(())
    }

    /// A file is input the first time that it is read, and growth from then on. Says which.
    fn charge(&mut self, location: &str, bytes: &[u8]) -> Result<bool, Fault> {
        let (budget, included) = (self.context.budget, &mut self.context.included);
        if included.contains(location) {
            self.spend(bytes.len() + INCLUSION_COST + self.outer.len())?;
            return Ok(false);
        }
        included.insert(location.to_owned());
        budget.widen(bytes.len());
        Ok(true)
    }

    pub(super) fn spend(&self, bytes: usize) -> Result<(), Fault> {
        self.context.budget.charge(bytes).map_err(|_| {
            Fault::limit(format!(
                "XInclude expands past the entity growth limit of {} times the input \
                 (--max-entity-ratio)",
                self.context.limits.entity_ratio
            ))
        })
    }

    /// Says whether the pointer, if there is one, found an element.
    fn include_document(
        &mut self,
        request: &Request,
        bytes: &[u8],
        pointer: Option<Pointer>,
    ) -> Result<bool, Fault> {
        let is_input = self.charge(&request.location, bytes)?;
        let counted = self.context.budget.count_input(is_input);
        let level = Level::new(&request.location, request.pointer.clone(), pointer);
        self.outer.push(mem::replace(&mut self.level, level));
        let outcome = self.parse(&request.location, bytes);
        let outcome = outcome.map_err(|fault| self.true_fault(fault));
        let has_found = self.level.has_found;
        if let Some(outer) = self.outer.pop() {
            self.level = outer;
        }
        self.context.budget.count_input(counted);
        outcome.map(|()| has_found)
    }

    fn parse(&mut self, location: &str, bytes: &[u8]) -> Result<(), Fault> {
        let super::Context { limits, resources, budget, .. } = self.context;
        let (mut input, mut buffers) = (bytes, Buffers::default());
        let settings = included_settings(self.settings, bytes);
        let mut file =
            Box::new(File::new(Source::new(location, &mut input, settings, &mut buffers), limits));
        // The reader of DTDs and the sink both need `self`, though never at once.
        let mut dtds = mem::take(self.context.dtds);
        let mut read_dtd = |source: &Source<'_>, length: usize, reading: Reading| {
            dtds.read(source, length, reading, limits, resources)
        };
        let prolog = file.prolog(&mut read_dtd, self);
        *self.context.dtds = dtds;
        prolog?;
        if file.source.properties.version_1_1 && !self.is_1_1 {
            return Err(later_version(location));
        }
        file.root(resources, budget, &mut Box::<Elements>::default(), self)?;
        // Reading the including file as several documents would not help this one.
        file.epilog(self).map_err(|fault| match fault.kind() {
            ErrorKind::Malformed if fault.flaw().and_then(|flaw| flaw.remedy()).is_none() => {
                fault.beyond_repair()
            }
            _ => fault,
        })?;
        self.repairs.append(&file.source.repairs);
        Ok(())
    }

    /// Text keeps its line ends, and has no declaration.
    fn include_text(&mut self, request: &Request, bytes: &[u8]) -> Result<(), Fault> {
        let label = request.encoding.as_deref().unwrap_or("UTF-8");
        let named = Charset::named(label).ok_or_else(|| {
            Fault::malformed(format!(
                "in xi:include, the encoding {} is not supported",
                Quoted(label)
            ))
        })?;
        let signature = Signature::of(bytes)?;
        let charset = if signature.mark > 0 { signature.choose(None, Some(named))? } else { named };
        let (mut decoder, mut rest) = (Decoder::new(charset), &bytes[signature.mark..]);
        let (mut text, mut position) = (String::new(), Position::START);
        loop {
            let chunk = &rest[..rest.len().min(CHUNK)];
            text.clear();
            let stop = decoder.decode(chunk, &mut text);
            position = self.legal_text(&text, &request.location, position)?;
            if stop.is_some() {
                self.repair(decoder.undecodable(), &request.location, position)?;
                position = self.legal_text("\u{FFFD}", &request.location, position)?;
            } else if chunk.is_empty() {
                return Ok(());
            }
            rest = &rest[stop.unwrap_or(chunk.len())..];
        }
    }

    /// Passes on text that begins at `position`, and returns where it ends.
    fn legal_text(
        &mut self,
        mut text: &str,
        location: &str,
        mut position: Position,
    ) -> Result<Position, Fault> {
        // XML 1.1 has every control character, though it must write them as references.
        let version = if self.is_1_1 { Version::Stored } else { Version::Xml10 };
        loop {
            let found = first_illegal(text, version);
            let legal = &text[..found.map_or(text.len(), |(index, _)| index)];
            if !legal.is_empty() {
                self.output.text(legal)?;
            }
            position = position.after(legal);
            let Some((index, character)) = found else { return Ok(position) };
            self.repair(illegal(character, version), location, position)?;
            text = &text[index + character.len_utf8()..];
        }
    }

    fn repair(&mut self, fault: Fault, location: &str, position: Position) -> Result<(), Fault> {
        let flaw = fault.flaw().filter(|_| self.settings.options.recover);
        let flaw = flaw.ok_or_else(|| fault.in_file(location, position, ""))?;
        self.repairs.add(flaw, 1, || position.in_file(location));
        Ok(())
    }
}
