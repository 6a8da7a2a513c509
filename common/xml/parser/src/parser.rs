//! Reads the documents of one load.

use std::{io::BufRead, sync::Arc};

use foldhash::HashSet;

use crate::{
    content::{Content, misplaced_doctype},
    declaration::FileKind,
    dtd::{Dtd, DtdCache},
    elements::Elements,
    encoding::Charset,
    error::{Error, Fault, Printable, Quoted},
    event::Sink,
    limits::Limits,
    prolog::{Landmark, Miscellany, skip_miscellany},
    resources::{Resources, Supply},
    source::{Buffers, CHUNK, Source},
};

/// Distinct warnings that one load reports.
const MOST_WARNINGS: usize = 100;

/// Parses one document after another, keeping the resources, DTDs and buffers that they share.
/// A document that fails leaves it ready for the next.
pub struct Parser {
    limits: Limits,
    encoding: Option<Charset>,
    library: Library,
    dtds: DtdCache,
    no_dtd: Arc<Dtd>,
    buffers: Buffers,
    elements: Elements,
    warnings: Warnings,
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
        Ok(Self {
            limits,
            encoding: encoding
                .map(|label| Charset::named(label).ok_or_else(|| unknown(label)))
                .transpose()?,
            library: Library::default(),
            dtds: DtdCache::default(),
            no_dtd: Arc::default(),
            buffers: Buffers::default(),
            elements: Elements::default(),
            warnings: Warnings::default(),
        })
    }

    /// Makes an external DTD or entity available to the documents parsed from now on.
    pub fn add_resource(&mut self, location: &str, bytes: Vec<u8>) {
        if self.library.consulted.contains(location) {
            self.library.consulted.clear();
            self.dtds = DtdCache::default();
        }
        self.library.resources.add(location, &bytes, self.encoding);
    }

    /// Reports one document to `sink`, reading `input` to its end. After an error the sink has
    /// seen only a part of the document.
    pub fn parse(
        &mut self,
        location: &str,
        mut input: impl BufRead,
        sink: &mut impl Sink,
    ) -> Result<(), Error> {
        self.document(location, &mut input, sink).map_err(|fault| fault.into_error(location))
    }

    /// The warnings since the last call. Each cause is reported once, for its first document.
    pub fn take_warnings(&mut self) -> Vec<String> {
        std::mem::take(&mut self.warnings.waiting)
    }

    fn document(
        &mut self,
        location: &str,
        input: &mut dyn BufRead,
        sink: &mut impl Sink,
    ) -> Result<(), Fault> {
        let limits = &self.limits;
        let mut source = Source::open(
            location,
            input,
            FileKind::Document,
            self.encoding,
            CHUNK,
            &mut self.buffers,
        )?;
        if let Some(declaration) = &source.declaration {
            sink.declaration(declaration).map_err(|refusal| source.locate(refusal.into()))?;
        }
        let mut dtd = None;
        let mut has_root = false;
        let fault = loop {
            match skip_miscellany(&mut source, limits, &mut |miscellany| report(miscellany, sink))?
            {
                Landmark::Doctype(length) if dtd.is_none() && !has_root => {
                    let found = self.dtds.get(&source, length, limits, &mut self.library)?;
                    found.warnings.iter().for_each(|warning| self.warnings.add(location, warning));
                    sink.doctype(&source.text()[..length])
                        .map_err(|refusal| source.locate(refusal.into()))?;
                    source.consume(length);
                    dtd = Some(found);
                }
                Landmark::Element if !has_root => {
                    let dtd = dtd.as_ref().unwrap_or(&self.no_dtd);
                    Content::new(dtd, limits, &self.library.resources, &mut self.elements, sink)
                        .read_root(&mut source)?;
                    has_root = true;
                }
                Landmark::End if has_root => return Ok(()),
                Landmark::Doctype(_) => break misplaced_doctype(),
                Landmark::Element => {
                    break Fault::malformed("a document may have only one root element");
                }
                Landmark::End => break Fault::malformed("the document has no root element"),
            }
        };
        Err(source.locate(fault))
    }
}

fn report(miscellany: Miscellany<'_>, sink: &mut impl Sink) -> Result<(), Fault> {
    Ok(match miscellany {
        Miscellany::Comment(text) => sink.comment(text),
        Miscellany::Instruction { target, data } => sink.instruction(target, data),
    }?)
}

#[derive(Default)]
struct Library {
    resources: Resources,
    /// The locations that cached DTDs depend on, whether they were available or not.
    consulted: HashSet<String>,
}

impl Supply for Library {
    fn including(&mut self, location: &str) -> &Resources {
        if !self.consulted.contains(location) {
            self.consulted.insert(location.to_owned());
        }
        &self.resources
    }

    fn foresee(&mut self, _location: &str) {}
}

#[derive(Default)]
struct Warnings {
    seen: HashSet<String>,
    waiting: Vec<String>,
}

impl Warnings {
    fn add(&mut self, location: &str, cause: &str) {
        if self.seen.len() > MOST_WARNINGS || self.seen.contains(cause) {
            return;
        }
        self.seen.insert(cause.to_owned());
        self.waiting.push(if self.seen.len() > MOST_WARNINGS {
            format!("warnings after the first {MOST_WARNINGS} are left out")
        } else {
            format!("{}: {}", Printable(location), Printable(cause))
        });
    }
}
