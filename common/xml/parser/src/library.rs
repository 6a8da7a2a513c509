//! What the documents of one load share: resources, the DTDs read from them, and warnings.

use std::sync::{Arc, mpsc::Receiver};

use foldhash::HashSet;

use crate::{
    dtd::{Dtd, DtdCache, Reading},
    error::{Fault, Printable},
    limits::Limits,
    resources::{Resources, Supply},
    source::Source,
};

/// Distinct warnings that one load reports.
const MOST_WARNINGS: usize = 100;

#[derive(Default)]
pub(crate) struct Library {
    pub resources: Resources,
    pub dtds: Dtds,
    /// Locations and bytes that come while a file is being read.
    pub arrivals: Option<Receiver<(String, Vec<u8>)>>,
}

#[derive(Default)]
pub(crate) struct Dtds {
    pub warnings: Warnings,
    cache: DtdCache,
    /// The locations that cached DTDs depend on, whether they were available or not.
    consulted: HashSet<String>,
}

impl Library {
    pub fn add(&mut self, location: &str, bytes: Vec<u8>) {
        if self.dtds.consulted.contains(location) {
            self.dtds.consulted.clear();
            self.dtds.cache = DtdCache::default();
        }
        self.resources.add(location, bytes);
    }

    pub fn receive(&mut self) {
        while let Some(Ok((location, bytes))) = self.arrivals.as_ref().map(Receiver::try_recv) {
            self.add(&location, bytes);
        }
    }
}

impl Dtds {
    /// The DTD of the document type declaration that fills the source's first `length` bytes.
    pub fn read(
        &mut self,
        source: &Source<'_>,
        length: usize,
        reading: Reading,
        limits: &Limits,
        resources: &Resources,
    ) -> Result<Arc<Dtd>, Fault> {
        let mut supply = Consulting { resources, consulted: &mut self.consulted };
        let dtd = self.cache.get(source, length, reading, limits, &mut supply)?;
        dtd.warnings.iter().for_each(|warning| self.warnings.add(source.location, warning));
        Ok(dtd)
    }
}

struct Consulting<'a> {
    resources: &'a Resources,
    consulted: &'a mut HashSet<String>,
}

impl Supply for Consulting<'_> {
    fn including(&mut self, location: &str) -> &Resources {
        if !self.consulted.contains(location) {
            self.consulted.insert(location.to_owned());
        }
        self.resources
    }

    fn foresee(&mut self, _location: &str) {}
}

#[derive(Default)]
pub(crate) struct Warnings {
    seen: HashSet<String>,
    waiting: Vec<String>,
}

impl Warnings {
    pub fn take(&mut self) -> Vec<String> {
        std::mem::take(&mut self.waiting)
    }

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
