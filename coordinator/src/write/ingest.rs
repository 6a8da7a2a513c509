//! Parses a load's documents into a spool of uncut segments. It blocks, and holds no document.

use std::{
    collections::HashSet,
    io::{self, BufRead},
    path::Path,
};

use kakera_block::{BuildOptions, Builder, Spool};
use kakera_guide::Guide;
use kakera_proto::v1::{DocumentStart, LoadOptions, Resource, Schema, load_part::Kind};
use kakera_schema::{Validating, Validator};
use kakera_xml::{ErrorKind, Parser};
use tonic::{Code, Status};

use super::{
    parts::Parts,
    report::{Report, Warnings},
};
use crate::{
    Shared,
    api::convert::{io_status, printable},
    catalog::Snapshot,
    write::schema,
};

const NAME_BYTES: usize = 4096;
/// External DTDs and entities stay in memory for the whole load.
const RESOURCE_BYTES: usize = 128 << 20;
/// What a resource costs beside its location and its bytes.
const RESOURCE_OVERHEAD: usize = 128;
const MOST_WARNINGS: u64 = 100;
const MOST_NAMED_SKIPS: u64 = 1000;

pub(super) struct Ingested {
    /// Counts the stored and the new documents. New paths have no fragment yet.
    pub guide: Guide,
    pub spool: Spool,
    /// The stored documents whose names the new ones take.
    pub replaced: HashSet<String>,
    pub skipped: u64,
}

struct Ingest<'a> {
    options: &'a LoadOptions,
    base: Option<&'a Snapshot>,
    directory: &'a Path,
    parts: Parts,
    parser: Parser,
    /// Absent if the collection has no schema.
    validator: Option<Validator<u64>>,
    builder: Builder,
    names: HashSet<String>,
    resource_bytes: usize,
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
    parts: Parts,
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
        parts,
        parser: parser(shared, options)?,
        validator: (!schemas.is_empty()).then(|| Validator::new(&schemas)),
        builder: Builder::new(guide, sizes, file),
        names: HashSet::new(),
        resource_bytes: 0,
        warnings: report.warnings(MOST_WARNINGS),
        skips: report.warnings(MOST_NAMED_SKIPS),
    };
    loop {
        match ingest.parts.next()? {
            Kind::Resource(resource) => ingest.resource(resource)?,
            Kind::Document(start) => ingest.document(start)?,
            Kind::Commit(_) => return ingest.finish(),
            Kind::Options(_) => return Err(invalid("a load takes `options` only once")),
            Kind::Data(_) | Kind::Unreadable(_) => {
                return Err(invalid("`data` and `unreadable` must follow `document` or `data`"));
            }
        }
    }
}

/// Fails if the encoding is unknown.
pub(super) fn parser(shared: &Shared, options: &LoadOptions) -> Result<Parser, Status> {
    let encoding = Some(options.encoding.as_str()).filter(|encoding| !encoding.is_empty());
    Parser::new(shared.config.limits.xml.clone(), encoding).map_err(invalid)
}

impl Ingest<'_> {
    fn resource(&mut self, Resource { location, mut data }: Resource) -> Result<(), Status> {
        let mut bytes = Vec::new();
        self.resource_bytes += location.len() + RESOURCE_OVERHEAD;
        loop {
            self.resource_bytes += data.len();
            if self.resource_bytes > RESOURCE_BYTES {
                return Err(Status::resource_exhausted(format!(
                    "{location:?}: the external DTDs and entities of one load may take at most \
                     {} MiB",
                    RESOURCE_BYTES >> 20
                )));
            }
            bytes.extend_from_slice(&data);
            match self.parts.next()? {
                Kind::Resource(next) if next.location == location => data = next.data,
                other => break self.parts.put_back(other),
            }
        }
        self.parser.add_resource(&location, bytes);
        Ok(())
    }

    fn document(&mut self, DocumentStart { name, location }: DocumentStart) -> Result<(), Status> {
        self.check_name(&name)?;
        let location = if location.is_empty() { &name } else { &location };
        if let Err(refusal) = self.builder.start_document(&name) {
            self.builder.check_spool().map_err(|error| spool_failed(self.directory, &error))?;
            return Err(Status::internal(refusal.0));
        }
        let mut input = self.parts.document();
        let parsed = match &mut self.validator {
            None => self.parser.parse(location, &mut input, &mut self.builder).map_err(unparsed),
            Some(validator) => {
                let sink = Validating::new(validator, &mut self.builder);
                parse_validating(&mut self.parser, location, &mut input, sink)
            }
        };
        self.parser.take_warnings().iter().for_each(|warning| self.warnings.add(warning));
        self.builder.check_spool().map_err(|error| spool_failed(self.directory, &error))?;
        input.check_stream()?;
        if parsed.is_ok() {
            input.skip_rest()?;
        }
        let fault = match (parsed, input.unreadable()) {
            (Ok(()), None) => {
                self.builder.end_document();
                self.names.insert(name);
                return Ok(());
            }
            (_, Some(reason)) => invalid(format!("{location}: {reason}")),
            (Err(fault), None) => fault,
        };
        if !self.options.skip_bad {
            return Err(fault);
        }
        self.skips.add(&format!("skipped {}", fault.message()));
        input.skip_rest()?;
        self.builder.abandon_document().map_err(|error| spool_failed(self.directory, &error))
    }

    fn check_name(&self, name: &str) -> Result<(), Status> {
        let taken = |message| Err(Status::new(Code::AlreadyExists, message));
        if !(1..=NAME_BYTES).contains(&name.len()) {
            Err(invalid(format!("a document's name has 1 to {NAME_BYTES} bytes, unlike {name:?}")))
        } else if self.names.contains(name) {
            taken(format!("this load has two documents named {name:?}"))
        } else if !self.options.replace && self.is_stored(name) {
            let collection = &self.options.collection;
            taken(format!("{collection} already has a document {name:?}; --replace replaces it"))
        } else {
            Ok(())
        }
    }

    fn is_stored(&self, name: &str) -> bool {
        self.base.is_some_and(|base| base.ordinal(name).is_some())
    }

    fn finish(self) -> Result<Ingested, Status> {
        self.warnings.finish("warnings are not shown");
        self.skips.finish("documents were skipped");
        let skipped = self.skips.count;
        if self.names.is_empty() {
            return Err(invalid(match skipped {
                0 => "the load has no documents",
                _ => "every document of the load was skipped as bad",
            }));
        }
        let replaced = self.names.iter().filter(|name| self.is_stored(name)).cloned().collect();
        let (guide, spool) =
            self.builder.finish().map_err(|error| spool_failed(self.directory, &error))?;
        Ok(Ingested { guide, spool, replaced, skipped })
    }
}

fn parse_validating(
    parser: &mut Parser,
    location: &str,
    input: impl BufRead,
    mut sink: Validating<'_, Builder>,
) -> Result<(), Status> {
    match parser.parse(location, input, &mut sink) {
        Err(error) if sink.is_invalid => Err(invalid(error)),
        Err(error) => Err(unparsed(error)),
        // The line of a reference is long gone when it turns out to have no ID.
        Ok(()) => sink.finish().map_err(|violation| {
            invalid(format_args!("{location}, at (//*)[{}]: {violation}", violation.place))
        }),
    }
}

fn unparsed(error: kakera_xml::Error) -> Status {
    match error.kind() {
        ErrorKind::Malformed | ErrorKind::Io => invalid(error),
        _ => Status::resource_exhausted(printable(error)),
    }
}

fn invalid(message: impl std::fmt::Display) -> Status {
    Status::invalid_argument(printable(message))
}

fn spool_failed(directory: &Path, error: &io::Error) -> Status {
    io_status(format_args!("cannot write the load's temporary file in {directory:?}"), error)
}
