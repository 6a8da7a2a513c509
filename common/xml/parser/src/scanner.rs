//! Finds the external DTDs and entities that documents need, from their prologs alone.

use std::io::BufRead;

use foldhash::HashSet;

use crate::{
    declaration::FileKind,
    dtd::DtdCache,
    encoding::Charset,
    limits::Limits,
    prolog::{Landmark, skip_miscellany},
    resources::{Resources, Supply},
    source::{Buffers, Source},
};

/// Bytes read at a time, so that little is read past the prolog.
const CHUNK: usize = 512;

/// The client's half of a load: asks for the resources that a [`Parser`](crate::Parser) will need.
pub struct Scanner {
    limits: Limits,
    encoding: Option<Charset>,
    resources: Resources,
    requested: HashSet<String>,
    dtds: DtdCache,
    buffers: Buffers,
}

impl Scanner {
    /// An unknown `encoding` is ignored here; the parser reports it.
    pub fn new(encoding: Option<&str>) -> Self {
        Self::with_limits(Limits { name_length: usize::MAX, ..Limits::default() }, encoding)
    }

    /// For DTDs that only pass under raised limits: a scan stops where it meets a limit.
    pub fn with_limits(limits: Limits, encoding: Option<&str>) -> Self {
        Self {
            limits,
            encoding: encoding.and_then(Charset::named),
            resources: Resources::default(),
            requested: HashSet::default(),
            dtds: DtdCache::default(),
            buffers: Buffers::default(),
        }
    }

    /// Calls `fetch` for each part of the DTD, and each external parsed entity that it declares,
    /// unless an earlier scan did. Errors end the scan quietly: the parser will meet them too.
    pub fn scan(
        &mut self,
        location: &str,
        mut input: impl BufRead,
        fetch: &mut dyn FnMut(&str) -> Option<Vec<u8>>,
    ) {
        let Self { limits, encoding, resources, requested, dtds, buffers } = self;
        if let Ok(mut source) =
            Source::open(location, &mut input, FileKind::Document, *encoding, CHUNK, buffers)
            && let Ok(Landmark::Doctype(length)) =
                skip_miscellany(&mut source, limits, &mut |_| Ok(()))
        {
            let mut fetcher = Fetcher { fetch, encoding: *encoding, resources, requested };
            drop(dtds.get(&source, length, limits, &mut fetcher));
        }
    }
}

struct Fetcher<'a> {
    fetch: &'a mut dyn FnMut(&str) -> Option<Vec<u8>>,
    encoding: Option<Charset>,
    resources: &'a mut Resources,
    requested: &'a mut HashSet<String>,
}

impl Supply for Fetcher<'_> {
    fn including(&mut self, location: &str) -> &Resources {
        if self.requested.insert(location.to_owned())
            && let Some(bytes) = (self.fetch)(location)
        {
            self.resources.add(location, &bytes, self.encoding);
        }
        self.resources
    }

    fn foresee(&mut self, location: &str) {
        self.including(location);
    }
}
