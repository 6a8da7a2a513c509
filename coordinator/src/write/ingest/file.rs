//! The documents of one file of a load: their names, and what becomes of bad ones.

use std::collections::HashSet;

use kakera_schema::Validating;
use kakera_xml::{Documents, ErrorKind, Found};
use tonic::Status;

use super::{Ingest, invalid, spool_failed};
use crate::api::convert::printable;

/// Why a document was not added.
pub(super) struct Bad {
    pub status: Status,
    /// The file's bytes gave out, and the stream knows why.
    pub is_unreadable: bool,
}

impl Ingest<'_> {
    /// Adds each document. Gives the bad one that ended the file, if one did.
    pub(super) fn documents(
        &mut self,
        file_name: &str,
        location: &str,
        documents: &mut Documents<'_>,
    ) -> Result<Option<Bad>, Status> {
        let (mut count, skips) = (0, self.skips.count);
        while documents.has_next() {
            count += 1;
            let name = numbered(file_name, count);
            self.check_name(&name)?;
            let Some(bad) = self.document(name, location, documents)? else { continue };
            if bad.is_unreadable || !(self.options.skip_bad && self.options.multi_doc) {
                return Ok(Some(bad));
            }
            let skipped = format!("skipped {}", bad.status.message());
            match documents.skip() {
                Ok(Some(line)) => {
                    self.skips.add(&format!("{skipped}; reading on from line {line}"))
                }
                Ok(None) => self.skips.add(&format!("{skipped}; no later document was found")),
                Err(_) => return Ok(Some(bad)),
            }
        }
        if self.options.multi_doc && self.options.replace && self.skips.count == skips {
            self.whole_files.insert(file_name.to_owned());
        }
        Ok(None)
    }

    fn document(
        &mut self,
        name: String,
        location: &str,
        documents: &mut Documents<'_>,
    ) -> Result<Option<Bad>, Status> {
        let spool_failed = |error| spool_failed(self.directory, &error);
        if let Err(refusal) = self.builder.start_document(&name) {
            self.builder.check_spool().map_err(spool_failed)?;
            return Err(Status::internal(refusal.0));
        }
        let parsed = self.parse(location, documents);
        documents.take_warnings().iter().for_each(|warning| self.warnings.add(warning));
        self.builder.check_spool().map_err(spool_failed)?;
        if let Ok(Found::Document) = parsed {
            self.builder.end_document();
            self.names.insert(name);
        } else if parsed.is_ok() || self.options.skip_bad {
            self.builder.abandon_document().map_err(spool_failed)?;
        }
        Ok(parsed.err())
    }

    fn parse(&mut self, location: &str, documents: &mut Documents<'_>) -> Result<Found, Bad> {
        let Some(validator) = &mut self.validator else {
            return documents.read(&mut self.builder).map_err(unparsed);
        };
        let bad = |status| Bad { status, is_unreadable: false };
        let mut sink = Validating::new(validator, &mut self.builder);
        match documents.read(&mut sink) {
            Err(error) if sink.is_invalid => Err(bad(invalid(error))),
            Err(error) => Err(unparsed(error)),
            // The line of a reference is long gone when it turns out to have no ID.
            Ok(found) => sink.finish().map(|()| found).map_err(|violation| {
                bad(invalid(format_args!("{location}, at (//*)[{}]: {violation}", violation.place)))
            }),
        }
    }

    /// The stored documents that the load replaces. A file that now has fewer documents replaces
    /// all that it had.
    pub(super) fn replaced(&self) -> HashSet<String> {
        let mut replaced: HashSet<_> =
            self.names.iter().filter(|name| self.is_stored(name)).cloned().collect();
        if let Some(base) = self.base.filter(|_| !self.whole_files.is_empty()) {
            let stored = base.layout.segments().iter().flat_map(|segment| &segment.documents);
            let is_reloaded =
                |name: &&String| file_of(name).is_some_and(|file| self.whole_files.contains(file));
            replaced.extend(stored.map(|document| &document.name).filter(is_reloaded).cloned());
        }
        replaced
    }
}

/// The first document has its file's name, so that a file of one is named as it always is.
fn numbered(file: &str, number: u64) -> String {
    if number == 1 { file.to_owned() } else { format!("{file}#{number}") }
}

/// The file of a document that is not its first.
fn file_of(name: &str) -> Option<&str> {
    let (file, number) = name.rsplit_once('#')?;
    (numbered(file, number.parse().ok().filter(|&number| number > 1)?) == name).then_some(file)
}

fn unparsed(error: kakera_xml::Error) -> Bad {
    let is_unreadable = error.kind() == ErrorKind::Io;
    let status = match error.kind() {
        ErrorKind::Malformed | ErrorKind::Io => invalid(error),
        _ => Status::resource_exhausted(printable(error)),
    };
    Bad { status, is_unreadable }
}
