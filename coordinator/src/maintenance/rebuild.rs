//! Turns one collection of a backup into a guide and uncut segments. It blocks.
//!
//! The XML goes through a load's parser, validator and builder, so every count, offset and index is made
//! anew. What the backup adds, path IDs, fragments and ID attributes, can be wrong only in ways
//! that are refused here or that no answer depends on.

use std::{cell::RefCell, collections::HashSet, io};

use kakera_block::{BuildOptions, Builder, Spool};
use kakera_guide::{Guide, Kind, PathId, ROOT};
use kakera_proto::v1::{Schema, StoredQuery, WorkloadQuery};
use kakera_schema::{Validating, Validator};
use kakera_xml::{ErrorKind, Options, Parser, Version};
use tonic::Status;

use super::{
    document::{Document, Marking, restore_origin},
    format::{self, Entry, Reader, damaged},
};
use crate::{
    Limits, Shared,
    api::{
        convert::{io_status, printable},
        stored,
    },
    write::schema,
};

const NAME_BYTES: usize = 4096;
/// A collection's queries and schemas stay in memory.
const SETTINGS_BYTES: usize = 256 << 20;
/// The parser reads ahead by one piece of markup, and a `Text` is at most one segment.
const LOOK_AHEAD: usize = 16 << 20;

pub(super) struct Rebuilt {
    pub guide: Guide,
    pub spool: Spool,
    pub workload: Vec<WorkloadQuery>,
    pub schemas: Vec<Schema>,
    pub queries: Vec<StoredQuery>,
}

/// Reads what follows `collection`, up to the next one.
#[tracing::instrument(name = "parse", skip_all)]
pub(super) fn rebuild(
    shared: &Shared,
    collection: &format::Collection,
    reader: &mut Reader,
) -> Result<Rebuilt, Status> {
    let limits = &shared.config.limits;
    let (mut guide, mut workload, mut schemas) = (Guide::default(), Vec::new(), Vec::new());
    let (mut paths, mut settings_bytes, mut queries) = (0, 0, Vec::new());
    guide.has_text_index = collection.text_index;
    loop {
        let entry = reader.entry()?;
        if matches!(entry, Entry::Query(_) | Entry::Schema(_) | Entry::Stored(_)) {
            settings_bytes += entry.encoded_len() + size_of::<Entry>();
        }
        match entry {
            _ if settings_bytes > SETTINGS_BYTES => {
                return Err(damaged("a collection's queries and schemas are too large"));
            }
            Entry::Query(query) => workload.push(query),
            Entry::Schema(new) => {
                let all = schema::checked(new).and_then(|new| schema::with(&schemas, new));
                schemas = all.map_err(|status| damaged(status.message()))?;
            }
            Entry::Stored(query) => {
                stored::check(&query).map_err(|status| damaged(status.message()))?;
                queries.push(*query);
            }
            Entry::Path(path) => {
                add_path(&mut guide, paths, &path, collection, limits)?;
                paths += 1;
            }
            other => break reader.put_back(other),
        }
    }
    if paths == 0 || collection.fragments as usize > limits.paths {
        return Err(damaged(format_args!("the fragment map of {} is unsound", collection.name)));
    }
    let (guide, spool) = documents(shared, &collection.name, guide, &schemas, reader)?;
    Ok(Rebuilt { guide, spool, workload, schemas, queries })
}

fn add_path(
    guide: &mut Guide,
    id: PathId,
    path: &format::Path,
    collection: &format::Collection,
    limits: &Limits,
) -> Result<(), Status> {
    const KINDS: [Kind; 5] =
        [Kind::Element, Kind::Attribute, Kind::Text, Kind::Comment, Kind::Instruction];
    let (format::Path { parent, uri, local, prefix, fragment, .. }, name) =
        (path, &collection.name);
    let unsound = || damaged(format_args!("path {id} of {name} is unsound"));
    let over = |limit, flag| {
        Status::resource_exhausted(format!("{name} is past the limit of {limit} ({flag})"))
    };
    if id as usize >= limits.paths {
        return Err(over(limits.paths, "--max-paths"));
    }
    // A path gets nodes only if its URI and local name are a parsed node's. Its prefix need not be.
    let is_name = |letter: char| match letter.is_ascii() {
        true => letter.is_alphanumeric() || "_-.".contains(letter),
        false => !letter.is_control(),
    };
    if *fragment >= collection.fragments
        || !prefix.chars().all(is_name)
        || uri.is_empty() && !prefix.is_empty()
    {
        return Err(unsound());
    }
    if id != ROOT {
        let kind = KINDS.into_iter().find(|&kind| kind as u32 == path.kind);
        let kind = kind.filter(|_| *parent < id && guide.kind(*parent).is_container());
        if guide.intern(*parent, kind.ok_or_else(unsound)?, uri, local, prefix) != id {
            return Err(unsound());
        }
        if guide.depth(*parent) as usize > limits.xml.depth {
            return Err(over(limits.xml.depth, "--max-depth"));
        }
    }
    guide.assign(id, *fragment);
    Ok(())
}

fn documents(
    shared: &Shared,
    collection: &str,
    guide: Guide,
    schemas: &[Schema],
    reader: &mut Reader,
) -> Result<(Guide, Spool), Status> {
    let (config, directory, paths) = (&shared.config, &shared.directory, guide.size());
    let spool_failed = |error: io::Error| {
        io_status(
            format_args!("cannot write the restore's temporary file in {directory:?}"),
            &error,
        )
    };
    let file = tempfile::tempfile_in(directory).map_err(spool_failed)?;
    let sizes =
        BuildOptions { segment_bytes: config.segment_bytes, max_paths: config.limits.paths };
    let marks = RefCell::default();
    let mut sink = Marking { builder: Builder::new(guide, sizes, file), marks: &marks };
    let parser = Parser::new(config.limits.xml.clone(), None).map_err(damaged)?;
    let mut parser =
        parser.with_options(Options { version: Version::Stored, ..Options::default() });
    let mut validator = Validator::new(&schema::compile(schemas)?);
    let most_marks = config.limits.xml.markup.saturating_add(LOOK_AHEAD);
    let mut names = HashSet::new();
    loop {
        let name = match reader.entry()? {
            Entry::Document(name) => name,
            other => break reader.put_back(other),
        };
        if !(1..=NAME_BYTES).contains(&name.len()) || names.contains(&name) {
            return Err(damaged(format_args!("{collection} has a bad or repeated document name")));
        }
        let started = sink.builder.start_document(&name);
        sink.builder.check_spool().map_err(spool_failed)?;
        started.map_err(|refusal| Status::internal(refusal.0))?;
        restore_origin(reader, &mut sink.builder)?;
        let mut input = Document::new(reader, &marks, most_marks);
        let mut validating = Validating::new(&mut validator, &mut sink);
        let parsed = match parser.parse(&name, &mut input, &mut validating) {
            Ok(()) => validating
                .finish()
                .map_err(|violation| damaged(format_args!("{collection}: {name}: {violation}"))),
            Err(error) if validating.is_invalid || error.kind() == ErrorKind::Malformed => {
                Err(damaged(format_args!("{collection}: {error}")))
            }
            Err(error) => {
                Err(Status::resource_exhausted(printable(format_args!("{collection}: {error}"))))
            }
        };
        // Either of these may be why the parser stopped.
        sink.builder.check_spool().map_err(spool_failed)?;
        input.check_backup()?;
        parsed?;
        if !marks.borrow().are_used() {
            return Err(damaged(format_args!("{collection}: {name:?} has marks that fit no node")));
        }
        sink.builder.end_document();
        names.insert(name);
    }
    let (guide, spool) = sink.builder.finish().map_err(spool_failed)?;
    if guide.size() != paths {
        return Err(damaged(format_args!(
            "{collection} has nodes on a path that it does not list"
        )));
    }
    Ok((guide, spool))
}
