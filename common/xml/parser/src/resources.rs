//! External DTDs, entities and included files, kept by location and decoded when first needed.

use std::sync::{Arc, OnceLock};

use foldhash::HashMap;

use crate::{
    charset::Charset,
    declaration::{FileKind, Properties},
    error::{Fault, Position, Quoted},
    options::{Options, Version},
    repair::Tally,
    source::{Buffers, CHUNK, Settings, Source},
};

#[derive(Default)]
pub(crate) struct Resources {
    files: HashMap<String, File>,
    /// A resource is read in its own encoding, and in this one only if that fails.
    pub fallback: Option<Charset>,
    /// Replaces the encoding that resources declare.
    pub forced: Option<Charset>,
    pub recover: bool,
}

struct File {
    bytes: Vec<u8>,
    /// For documents of XML 1.0 and of XML 1.1, whose rules hold for their entities too.
    decoded: [OnceLock<Result<Arc<Resource>, Fault>>; 2],
}

pub(crate) struct Resource {
    pub location: String,
    /// What follows the text declaration.
    pub text: Arc<str>,
    /// Where `text` begins.
    pub start: Position,
    pub repairs: Tally,
}

/// Where the reader of a DTD gets resources.
pub(crate) trait Supply {
    /// The resources, among them `location` if it can be had.
    fn including(&mut self, location: &str) -> &Resources;
    /// Says that documents may refer to a general entity at `location`.
    fn foresee(&mut self, location: &str);
}

impl Resources {
    pub fn add(&mut self, location: &str, bytes: Vec<u8>) {
        self.files.insert(location.to_owned(), File { bytes, decoded: Default::default() });
    }

    pub fn bytes(&self, location: &str) -> Option<&[u8]> {
        self.files.get(location).map(|file| &file.bytes[..])
    }

    /// The entity at `location`, if it is there, for a document with these properties.
    pub fn get(
        &self,
        location: &str,
        document: Properties,
    ) -> Result<Option<&Arc<Resource>>, Fault> {
        let Some(file) = self.files.get(location) else { return Ok(None) };
        let version = if document.version_1_1 { Version::Xml11 } else { Version::Xml10 };
        let decoded = file.decoded[usize::from(document.version_1_1)]
            .get_or_init(|| self.decode(location, &file.bytes, version).map(Arc::new));
        decoded.as_ref().map(Some).map_err(Fault::clone)
    }

    fn decode(&self, location: &str, bytes: &[u8], version: Version) -> Result<Resource, Fault> {
        let read = |forced, recover| {
            let options = Options { recover, version, ..Options::default() };
            read(
                location,
                bytes,
                Settings { kind: FileKind::Entity, forced, options, chunk: CHUNK },
            )
        };
        read(self.forced, false)
            .or_else(|fault| self.fallback.map_or(Err(fault), |_| read(self.fallback, false)))
            .or_else(|fault| if self.recover { read(self.fallback, true) } else { Err(fault) })
    }
}

fn read(location: &str, mut bytes: &[u8], settings: Settings) -> Result<Resource, Fault> {
    let mut buffers = Buffers::default();
    let mut source = Source::new(location, &mut bytes, settings, &mut buffers);
    source.begin()?;
    let is_1_1 = source.declaration().is_some_and(|declaration| declaration.version == "1.1");
    if is_1_1 && !source.properties.version_1_1 {
        return Err(later_version(location));
    }
    while !source.is_complete() {
        source.read_more(usize::MAX)?;
    }
    let (text, start) = (source.text().into(), source.position());
    Ok(Resource { location: location.to_owned(), text, start, repairs: source.repairs })
}

pub(crate) fn later_version(location: &str) -> Fault {
    Fault::malformed(format!(
        "an XML 1.0 document cannot use {}, which is XML 1.1",
        Quoted(location)
    ))
}

/// Says that a resource is missing, and what to do about it.
pub(crate) fn unavailable(location: &str) -> String {
    format!(
        "{} is not available: put it beside the document, or name its folder with --entity-dir",
        Quoted(location)
    )
}
