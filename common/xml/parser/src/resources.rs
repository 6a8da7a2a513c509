//! External DTDs and entities, decoded and kept by location.

use std::sync::Arc;

use foldhash::HashMap;

use crate::{
    declaration::{FileKind, Properties},
    encoding::Charset,
    error::{Fault, Position, Quoted},
    source::{Buffers, CHUNK, Source},
};

#[derive(Default)]
pub(crate) struct Resources {
    /// A fault is kept until a document needs the resource.
    files: HashMap<String, Result<Arc<Resource>, Fault>>,
    buffers: Buffers,
}

pub(crate) struct Resource {
    pub location: String,
    /// What follows the text declaration.
    pub text: Arc<str>,
    /// Where `text` begins.
    pub start: Position,
    properties: Properties,
}

/// Where the reader of a DTD gets resources.
pub(crate) trait Supply {
    /// The resources, among them `location` if it can be had.
    fn including(&mut self, location: &str) -> &Resources;
    /// Says that documents may refer to a general entity at `location`.
    fn foresee(&mut self, location: &str);
}

impl Resources {
    /// A resource is read in its own encoding, and in `fallback` only if that fails.
    pub fn add(&mut self, location: &str, bytes: &[u8], fallback: Option<Charset>) {
        self.add_as(location, bytes, None);
        if fallback.is_some() && self.files.get(location).is_some_and(Result::is_err) {
            self.add_as(location, bytes, fallback);
        }
    }

    /// Ignores the encoding that the resource declares, if `forced` is given.
    pub fn add_as(&mut self, location: &str, bytes: &[u8], forced: Option<Charset>) {
        let resource = self.decode(location, bytes, forced);
        self.files.insert(location.to_owned(), resource.map(Arc::new));
    }

    /// The resource at `location`, if it is there, for a document with these properties.
    pub fn get(
        &self,
        location: &str,
        document: Properties,
    ) -> Result<Option<&Arc<Resource>>, Fault> {
        match self.files.get(location) {
            None => Ok(None),
            Some(Err(fault)) => Err(fault.clone()),
            Some(Ok(resource)) if resource.properties.version_1_1 && !document.version_1_1 => {
                Err(Fault::malformed(format!(
                    "an XML 1.0 document cannot use {}, which is XML 1.1",
                    Quoted(location)
                )))
            }
            Some(Ok(resource)) => Ok(Some(resource)),
        }
    }

    fn decode(
        &mut self,
        location: &str,
        mut bytes: &[u8],
        forced: Option<Charset>,
    ) -> Result<Resource, Fault> {
        let mut source =
            Source::open(location, &mut bytes, FileKind::Entity, forced, CHUNK, &mut self.buffers)?;
        while !source.is_complete() {
            source.read_more(usize::MAX)?;
        }
        let (start, properties) = (source.position(), source.properties);
        Ok(Resource {
            location: location.to_owned(),
            text: source.text().into(),
            start,
            properties,
        })
    }
}

/// Says that a resource is missing, and what to do about it.
pub(crate) fn unavailable(location: &str) -> String {
    format!(
        "{} is not available: put it beside the document, or name its folder with --entity-dir",
        Quoted(location)
    )
}
