//! Parses a load's documents into a spool of uncut segments. It blocks, and holds no document.

mod file;

use std::{collections::HashSet, io, path::Path};

use kakera_block::{BuildOptions, Builder, Spool};
use kakera_guide::Guide;
use kakera_proto::v1::{DocumentStart, LoadOptions, Schema, load_part::Kind};
use kakera_schema::Validator;
use kakera_xml::{Options, Parser};
use tonic::{Code, Status};

use super::{
    ledger::Ledger,
    parts::{Document, Parts},
    report::{Report, Warnings},
};
use crate::{
    Shared,
    api::convert::{io_status, printable},
    catalog::Snapshot,
    write::schema,
};

const NAME_BYTES: usize = 4096;
const MOST_WARNINGS: u64 = 100;
const MOST_NAMED_SKIPS: u64 = 1000;

pub(super) struct Ingested {
    /// Counts the stored and the new documents. New paths have no fragment yet.
    pub guide: Guide,
    pub spool: Spool,
    /// The stored documents whose names the new ones take.
    pub replaced: HashSet<String>,
    pub skipped: u64,
    pub ledger: Ledger,
}

struct Ingest<'a> {
    options: &'a LoadOptions,
    base: Option<&'a Snapshot>,
    directory: &'a Path,
    /// Absent if the collection has no schema.
    validator: Option<Validator<u64>>,
    builder: Builder,
    names: HashSet<String>,
    /// Files of several documents that replace all that they had before.
    whole_files: HashSet<String>,
    warnings: Warnings,
    skips: Warnings,
}

/// Reads `parts` up to the commit.
#[tracing::instrument(name = "parse", skip_all)]
pub(super) fn ingest(
    shared: &Shared,
    options: &LoadOptions,
    base: Option<&Snapshot>,
    schemas: &[Schema],
    mut parts: Parts,
    report: &Report,
) -> Result<Ingested, Status> {
    let (config, directory) = (&shared.config, &shared.directory);
    let file = tempfile::tempfile_in(directory).map_err(|error| spool_failed(directory, &error))?;
    let guide = base.map(|base| base.layout.guide().clone()).unwrap_or_default();
    let sizes =
        BuildOptions { segment_bytes: config.segment_bytes, max_paths: config.limits.paths };
    let schemas = schema::compile(schemas)?;
    let mut ingest = Ingest {
        options,
        base,
        directory,
        validator: (!schemas.is_empty()).then(|| Validator::new(&schemas)),
        builder: Builder::new(guide, sizes, file),
        names: HashSet::new(),
        whole_files: HashSet::new(),
        warnings: report.warnings(MOST_WARNINGS),
        skips: report.warnings(MOST_NAMED_SKIPS),
    };
    let mut parser = parser(shared, options)?;
    let resources = options.multi_doc.then(|| parser.resource_sender());
    loop {
        match parts.next()? {
            Kind::Resource(first) => {
                let (location, bytes) = parts.resource(first)?;
                parser.add_resource(&location, bytes);
            }
            Kind::Document(start) => {
                ingest.file(start, &mut parser, parts.document(resources.as_ref()))?;
            }
            Kind::Commit(_) => {
                parser.take_repairs().iter().for_each(|repair| report.warn(repair));
                return ingest.finish(parts.ledger);
            }
            Kind::Options(_) => return Err(invalid("a load takes `options` only once")),
            Kind::Data(_) | Kind::Unreadable(_) => {
                return Err(invalid("`data` and `unreadable` must follow `document` or `data`"));
            }
        }
    }
}

pub(super) fn check_document_name(name: &str) -> Result<(), Status> {
    if !(1..=NAME_BYTES).contains(&name.len()) {
        let cause = format!("a document's name has 1 to {NAME_BYTES} bytes, unlike {name:?}");
        return Err(invalid(cause));
    }
    Ok(())
}

/// Fails if the encoding is unknown.
pub(super) fn parser(shared: &Shared, options: &LoadOptions) -> Result<Parser, Status> {
    let encoding = Some(options.encoding.as_str()).filter(|encoding| !encoding.is_empty());
    let LoadOptions { multi_doc, recover, xinclude, .. } = *options;
    let parser = Parser::new(shared.config.limits.xml.clone(), encoding).map_err(invalid)?;
    Ok(parser.with_options(Options { multi_doc, recover, xinclude, ..Options::default() }))
}

impl Ingest<'_> {
    fn file(
        &mut self,
        DocumentStart { name, location }: DocumentStart,
        parser: &mut Parser,
        mut input: Document<'_>,
    ) -> Result<(), Status> {
        let location = if location.is_empty() { &name } else { &location };
        let bad = self.documents(&name, location, &mut parser.open(location, &mut input))?;
        input.check_stream()?;
        if let Some(bad) = bad {
            let fault = match input.unreadable() {
                Some(reason) => invalid(format!("{location}: {reason}")),
                None => bad.status,
            };
            if !self.options.skip_bad {
                return Err(fault);
            }
            self.skips.add(&format!("skipped {}", fault.message()));
        }
        input.skip_rest()
    }

    fn check_name(&self, name: &str) -> Result<(), Status> {
        let taken = |message| Err(Status::new(Code::AlreadyExists, message));
        check_document_name(name)?;
        if self.names.contains(name) {
            taken(format!("this load has two documents named {name:?}"))
        } else if !self.options.replace && self.is_stored(name) {
            let collection = &self.options.collection;
            taken(format!(
                "{collection} already has a document {name:?}; --replace replaces it, and --prefix gives the new one another name"
            ))
        } else {
            Ok(())
        }
    }

    fn is_stored(&self, name: &str) -> bool {
        self.base.is_some_and(|base| base.ordinal(name).is_some())
    }

    fn finish(mut self, ledger: Ledger) -> Result<Ingested, Status> {
        if let lost @ 1.. = self.builder.lost_doctypes() {
            self.warnings.add(&format!(
                "{lost} documents are stored without their DOCTYPEs: the distinct ones of one load \
                 may take {} MiB",
                kakera_block::MOST_PROLOG_BYTES >> 20
            ));
        }
        self.warnings.finish("warnings are not shown");
        self.skips.finish("documents were skipped");
        let skipped = self.skips.count;
        if self.names.is_empty() && (skipped > 0 || !ledger.has_removals()) {
            return Err(invalid(match skipped {
                0 => "the load has no documents",
                _ => "every document of the load was skipped as bad",
            }));
        }
        let replaced = self.replaced();
        let (guide, spool) =
            self.builder.finish().map_err(|error| spool_failed(self.directory, &error))?;
        Ok(Ingested { guide, spool, replaced, skipped, ledger })
    }
}

fn invalid(message: impl std::fmt::Display) -> Status {
    Status::invalid_argument(printable(message))
}

fn spool_failed(directory: &Path, error: &io::Error) -> Status {
    io_status(format_args!("cannot write the load's temporary file in {directory:?}"), error)
}
