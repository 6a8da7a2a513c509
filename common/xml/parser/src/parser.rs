//! Reads the documents of one load.

use std::{io::BufRead, sync::mpsc};

use foldhash::HashSet;

use crate::{
    charset::Charset,
    dtd::Reading,
    elements::Elements,
    error::{Error, Fault, Printable, Quoted},
    event::Sink,
    file::File,
    library::Library,
    limits::{Budget, Limits},
    options::Options,
    repair::{Flaw, Tally},
    source::{Buffers, Settings, Source},
    xinclude::{Context, Including},
};

/// Parses one file after another, keeping the resources, DTDs and buffers that they share.
/// A document that fails leaves it ready for the next.
pub struct Parser {
    limits: Limits,
    settings: Settings,
    library: Library,
    buffers: Buffers,
    elements: Elements,
    repairs: Tally,
}

/// The documents of one file, which has one unless [`Options::multi_doc`] is set.
pub struct Documents<'a> {
    file: File<'a>,
    limits: &'a Limits,
    library: &'a mut Library,
    elements: &'a mut Elements,
    repairs: &'a mut Tally,
    /// For the whole file, or many small documents could each expand far.
    budget: Budget,
    /// The locations that XInclude has read for this file.
    included: HashSet<String>,
}

/// What an attempt to read the next document found.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Found {
    Document,
    /// Only the start of a prolog, where a file of several documents was cut off. That counts as a
    /// repair, and whatever the sink was given is to be dropped.
    Nothing,
}

impl Parser {
    /// `encoding` replaces whatever each document declares. A byte-order mark still wins, and an
    /// external entity is read in it only if its own encoding fails.
    pub fn new(limits: Limits, encoding: Option<&str>) -> Result<Self, Error> {
        let unknown = |label| {
            Fault::malformed(format!(
                "the encoding {} is not supported (--encoding)",
                Quoted(label)
            ))
            .into_error("")
        };
        let encoding = encoding
            .map(|label| Charset::named(label).ok_or_else(|| unknown(label)))
            .transpose()?;
        let mut library = Library::default();
        library.resources.fallback = encoding;
        Ok(Self {
            limits,
            settings: Settings::document(encoding, Options::default()),
            library,
            buffers: Buffers::default(),
            elements: Elements::default(),
            repairs: Tally::default(),
        })
    }

    pub fn with_options(mut self, options: Options) -> Self {
        self.settings.options = options;
        self.library.resources.recover = options.recover;
        self
    }

    /// Makes an external DTD, entity or included file available to the documents parsed from now on.
    pub fn add_resource(&mut self, location: &str, bytes: Vec<u8>) {
        self.library.receive();
        self.library.add(location, bytes);
    }

    /// Takes the locations and bytes of resources while a file is open. Each must be sent before
    /// the input gives the end of the document type declaration that needs it.
    pub fn resource_sender(&mut self) -> mpsc::Sender<(String, Vec<u8>)> {
        let (sender, receiver) = mpsc::channel();
        self.library.arrivals = Some(receiver);
        sender
    }

    /// Reports one document to `sink`, reading `input` to its end. After an error the sink has
    /// seen only a part of the document.
    pub fn parse(
        &mut self,
        location: &str,
        mut input: impl BufRead,
        sink: &mut impl Sink,
    ) -> Result<(), Error> {
        let mut documents = self.open(location, &mut input);
        documents.file.source.settings.options.multi_doc = false;
        documents.document(sink).map(drop).map_err(|fault| fault.into_error(location))
    }

    /// Starts on a file of a load. Its errors name the option that would get past them.
    pub fn open<'a>(&'a mut self, location: &'a str, input: &'a mut dyn BufRead) -> Documents<'a> {
        let Self { limits, settings, library, buffers, elements, repairs } = self;
        let file = File::new(Source::new(location, input, *settings, buffers), limits);
        let (budget, included) = (Budget::new(limits), HashSet::default());
        Documents { file, limits, library, elements, repairs, budget, included }
    }

    /// The warnings since the last call. Each cause is reported once, for its first document.
    pub fn take_warnings(&mut self) -> Vec<String> {
        self.library.dtds.warnings.take()
    }

    /// A line for each kind of repair since the last call, with its count and first place, and one
    /// for the XInclude elements that were left unresolved.
    pub fn take_repairs(&mut self) -> Vec<String> {
        let repairs = std::mem::take(&mut self.repairs);
        repairs.reports().map(|report| Printable(&report).to_string()).collect()
    }
}

impl Documents<'_> {
    /// Whether there is a document to read. After an error there is none until [`Self::skip`].
    pub fn has_next(&self) -> bool {
        self.file.has_next
    }

    /// Reports the next document to `sink`. After an error the sink has seen only a part of it.
    pub fn read(&mut self, sink: &mut impl Sink) -> Result<Found, Error> {
        self.document(sink).map_err(|fault| {
            let Source { location, settings: Settings { options, .. }, .. } = self.file.source;
            let fault = match fault.flaw().map(|flaw| (flaw, flaw.remedy())) {
                Some((Flaw::NextDocument, _)) if !options.multi_doc => {
                    fault.advise("--multi-doc loads a file that holds several documents")
                }
                Some((_, Some(remedy))) if !options.recover => {
                    fault.advise(&format!("--recover {remedy}"))
                }
                _ => fault,
            };
            fault.into_error(location)
        })
    }

    /// After an error, looks for the next of several documents, and gives the line that it starts on.
    pub fn skip(&mut self) -> Result<Option<u64>, Error> {
        if self.file.source.settings.options.multi_doc {
            let location = self.file.source.location;
            self.file.skip_document().map_err(|fault| fault.into_error(location))?;
        }
        Ok(self.file.has_next.then(|| self.file.source.position().line))
    }

    /// As [`Parser::take_warnings`].
    pub fn take_warnings(&mut self) -> Vec<String> {
        self.library.dtds.warnings.take()
    }

    fn document(&mut self, sink: &mut impl Sink) -> Result<Found, Fault> {
        let Self { file, limits, library, .. } = self;
        let mut read_dtd = |source: &Source<'_>, length: usize, reading: Reading| {
            library.receive();
            library.dtds.read(source, length, reading, limits, &library.resources)
        };
        let found = if file.prolog(&mut read_dtd, sink)? {
            self.root(sink)?;
            self.file.epilog(sink)?;
            Found::Document
        } else {
            Found::Nothing
        };
        self.repairs.append(&self.file.source.repairs);
        self.file.source.repairs.clear();
        Ok(found)
    }

    fn root(&mut self, sink: &mut impl Sink) -> Result<(), Fault> {
        let Self { file, limits, library, elements, budget, included, .. } = self;
        if !file.source.settings.options.xinclude {
            return file.root(&library.resources, budget, elements, sink);
        }
        library.receive();
        let Library { resources, dtds, .. } = library;
        let context = Context { limits, resources, dtds, budget, included };
        let mut including = Including::new(context, &file.source, sink);
        let outcome = file.root(resources, budget, elements, &mut including);
        including.finish(outcome, &mut file.source)
    }
}
