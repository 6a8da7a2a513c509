//! Finds the external DTDs, entities and included files that documents need.

use std::io::BufRead;

use foldhash::HashSet;

use crate::{
    charset::Charset,
    dtd::{DtdCache, Reading},
    elements::Elements,
    error::{ErrorKind, Fault},
    file::{File, ReadDtd},
    limits::{Budget, Limits},
    options::Options,
    prolog::DOCTYPE,
    resources::{Resources, Supply},
    source::{Buffers, Settings, Source},
    xinclude::{Links, Request, included_settings},
};

/// Bytes read at a time, so that little is read past the prolog.
const CHUNK: usize = 512;

/// Gives the bytes at a location, if they can be had.
type Fetch<'f> = dyn FnMut(&str) -> Option<Vec<u8>> + 'f;

/// The client's half of a load: asks for the resources that a [`Parser`](crate::Parser) will need.
pub struct Scanner {
    limits: Limits,
    settings: Settings,
    fetched: Fetched,
    buffers: Buffers,
    /// Included documents whose own needs are known.
    scanned: HashSet<String>,
}

#[derive(Default)]
struct Fetched {
    resources: Resources,
    requested: HashSet<String>,
    dtds: DtdCache,
}

impl Scanner {
    /// An unknown `encoding` is ignored here; the parser reports it.
    pub fn new(encoding: Option<&str>) -> Self {
        Self::with_limits(Limits { name_length: usize::MAX, ..Limits::default() }, encoding)
    }

    /// For DTDs that only pass under raised limits: a scan stops where it meets a limit.
    pub fn with_limits(limits: Limits, encoding: Option<&str>) -> Self {
        let encoding = encoding.and_then(Charset::named);
        let mut fetched = Fetched::default();
        fetched.resources.fallback = encoding;
        let settings = Settings::document(encoding, Options::default());
        Self { limits, settings, fetched, buffers: Buffers::default(), scanned: HashSet::default() }
    }

    /// The options of the parser that it scans for.
    pub fn with_options(mut self, options: Options) -> Self {
        self.settings.options = options;
        self.fetched.resources.recover = options.recover;
        self
    }

    /// Calls `fetch` for each part of the DTD, each external parsed entity that it declares, and
    /// each included file, unless an earlier scan did. It reads only the prolog, unless the options
    /// ask for XInclude or several documents. Errors end the scan quietly: the parser will meet
    /// them too.
    pub fn scan(&mut self, location: &str, input: impl BufRead, fetch: &mut Fetch<'_>) {
        self.scan_ahead(location, input, fetch, &mut |_| {});
    }

    /// As [`Self::scan`]. Among several documents without XInclude, it also tells `passed` how many
    /// of the input's bytes a parser could now be given, since all that they need has been fetched.
    pub fn scan_ahead(
        &mut self,
        location: &str,
        mut input: impl BufRead,
        fetch: &mut Fetch<'_>,
        passed: &mut dyn FnMut(u64),
    ) {
        let Self { limits, settings, fetched, buffers, .. } = self;
        let Options { multi_doc, xinclude, .. } = settings.options;
        let chunk = if multi_doc || xinclude { settings.chunk } else { CHUNK };
        let source = Source::new(location, &mut input, Settings { chunk, ..*settings }, buffers);
        let mut file = File::new(source, limits);
        if xinclude {
            let requests = fetched.links(file, limits, fetch);
            return self.follow(requests, fetch);
        }
        let mut read_dtd = fetched.dtd_reader(limits, fetch);
        if multi_doc {
            drop(each_doctype(&mut file, &mut read_dtd, passed));
        } else {
            drop(file.prolog(&mut read_dtd, &mut Links::new(location)));
        }
    }

    /// Fetches included files, and what those need in turn. Each is scanned once.
    fn follow(&mut self, mut requests: Vec<Request>, fetch: &mut Fetch<'_>) {
        let Self { limits, settings, fetched, buffers, scanned } = self;
        requests.reverse();
        while let Some(Request { location, is_text, .. }) = requests.pop() {
            let Fetched { resources, requested, .. } = fetched;
            Fetcher { fetch, resources, requested }.foresee(&location);
            if is_text || !scanned.insert(location.clone()) {
                continue;
            }
            let Some(bytes) = resources.bytes(&location).map(<[u8]>::to_vec) else { continue };
            let mut input = &bytes[..];
            let settings = included_settings(*settings, &bytes);
            let file = File::new(Source::new(&location, &mut input, settings, buffers), limits);
            requests.extend(fetched.links(file, limits, fetch).into_iter().rev());
        }
    }
}

/// Reads whatever looks like a document type declaration, which is much quicker than parsing.
fn each_doctype(
    file: &mut File<'_>,
    read_dtd: &mut ReadDtd<'_>,
    passed: &mut dyn FnMut(u64),
) -> Result<(), Fault> {
    let mut sink = Links::new("");
    let go_on = |fault: Fault| if fault.kind() == ErrorKind::Io { Err(fault) } else { Ok(()) };
    while file.source.is_before_head() {
        file.source.begin().or_else(go_on)?;
        while file.source.seek(DOCTYPE, passed)? {
            file.doctype(read_dtd, &mut sink).or_else(go_on)?;
        }
    }
    Ok(())
}

impl Fetched {
    fn dtd_reader<'a>(
        &'a mut self,
        limits: &'a Limits,
        fetch: &'a mut Fetch<'_>,
    ) -> Box<ReadDtd<'a>> {
        let Self { resources, requested, dtds } = self;
        Box::new(move |source: &Source<'_>, length: usize, reading: Reading| {
            dtds.get(source, length, reading, limits, &mut Fetcher { fetch, resources, requested })
        })
    }

    /// Parses a whole file for what its XInclude elements ask for.
    fn links(
        &mut self,
        mut file: File<'_>,
        limits: &Limits,
        fetch: &mut Fetch<'_>,
    ) -> Vec<Request> {
        let mut links = Links::new(file.source.location);
        let (budget, mut elements) = (Budget::new(limits), Elements::default());
        while file.has_next {
            let has_root = file.prolog(&mut self.dtd_reader(limits, fetch), &mut links);
            let outcome = has_root.and_then(|has_root| match has_root {
                true => file
                    .root(&self.resources, &budget, &mut elements, &mut links)
                    .and_then(|()| file.epilog(&mut links)),
                false => Ok(()),
            });
            links.end_document();
            if outcome.is_err() && file.source.settings.options.multi_doc {
                drop(file.skip_document());
            }
        }
        links.requests
    }
}

struct Fetcher<'a, 'f> {
    fetch: &'a mut Fetch<'f>,
    resources: &'a mut Resources,
    requested: &'a mut HashSet<String>,
}

impl Supply for Fetcher<'_, '_> {
    fn including(&mut self, location: &str) -> &Resources {
        if self.requested.insert(location.to_owned())
            && let Some(bytes) = (self.fetch)(location)
        {
            self.resources.add(location, bytes);
        }
        self.resources
    }

    fn foresee(&mut self, location: &str) {
        self.including(location);
    }
}
