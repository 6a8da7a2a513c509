//! From a request to checked changes, or to the reply that it has already had.

use std::{cell::Cell, collections::BTreeMap, mem};

use kakera_edit::{Action, Error, Place, Syntax};
use kakera_proto::v1::{
    self, Language, UpdateRequest, UpdateResponse,
    change::{self, Position},
};
use kakera_xpath::Expr;
use prost::Message;
use tonic::Status;
use xxhash_rust::xxh3::Xxh3;

use crate::{
    Limits,
    api::{
        convert,
        convert::{io_status, printable},
    },
    catalog::{Receipt, Snapshot, Writer},
    query,
    query::label,
};

const ID_BYTES: usize = 256;

pub(super) struct Asked {
    pub action: Action,
    pub target: Expr,
    /// The ordinals of the documents to select in, unless that is all of them.
    pub documents: Option<Vec<usize>>,
}

/// A request's ID, and a hash of its changes.
pub(super) type Ticket = (String, u64);

/// Whether the request has an ID.
pub(super) fn has_id(id: &str) -> Result<bool, Status> {
    match id.len() {
        0..=ID_BYTES => Ok(!id.is_empty()),
        _ => Err(invalid(format!("a request ID has at most {ID_BYTES} bytes"))),
    }
}

pub(super) fn check_version(base: &Snapshot, expected: Option<u64>) -> Result<(), Status> {
    let Snapshot { name, version, .. } = base;
    match expected.filter(|expected| expected != version) {
        Some(expected) => Err(Status::aborted(format!(
            "{name} is at version {version}, not {expected}; nothing was changed"
        ))),
        None => Ok(()),
    }
}

pub(super) fn ticket(request: &UpdateRequest) -> Result<Option<Ticket>, Status> {
    if !has_id(&request.request_id)? {
        return Ok(None);
    }
    let mut hasher = Xxh3::new();
    for mut change in request.changes.iter().cloned() {
        // A retry may come from a client of another release.
        change.allow_pattern = false;
        // Maps are encoded in any order.
        let namespaces: BTreeMap<_, _> = mem::take(&mut change.namespaces).into_iter().collect();
        let variables: BTreeMap<_, _> = mem::take(&mut change.variables).into_iter().collect();
        hasher.update(&change.encode_length_delimited_to_vec());
        for (prefix, uri) in namespaces {
            hasher.update(&prefix.encode_length_delimited_to_vec());
            hasher.update(&uri.encode_length_delimited_to_vec());
        }
        for (name, value) in variables {
            hasher.update(&format!("${name}").encode_length_delimited_to_vec());
            hasher.update(&value.encode_length_delimited_to_vec());
        }
    }
    Ok(Some((request.request_id.clone(), hasher.digest())))
}

/// The earlier reply, if the request is a retry. Blocks.
pub(super) fn replay(
    writer: &Writer,
    ticket: Option<&Ticket>,
) -> Result<Option<UpdateResponse>, Status> {
    let Some((id, asked)) = ticket else { return Ok(None) };
    let Some(Receipt { fingerprint, version, nodes }) = writer.receipt(id)? else {
        return Ok(None);
    };
    if fingerprint != *asked {
        return Err(Status::already_exists(format!(
            "the request ID {id:?} was used for other changes, at version {version}"
        )));
    }
    Ok(Some(UpdateResponse { nodes, version, replayed: true, hints: Vec::new() }))
}

pub(super) fn read(
    UpdateRequest { changes, expected_version, .. }: UpdateRequest,
    base: &Snapshot,
    limits: &Limits,
) -> Result<Vec<Asked>, Status> {
    let count = changes.len();
    if count == 0 {
        return Err(invalid("the update has no changes"));
    }
    check_version(base, expected_version)?;
    let weight = Cell::default();
    let read = |(index, change)| {
        ask(change, base, limits, &weight).map_err(|error| at(index, count, error))
    };
    changes.into_iter().enumerate().map(read).collect()
}

fn ask(
    change: v1::Change,
    base: &Snapshot,
    limits: &Limits,
    weight: &Cell<usize>,
) -> Result<Asked, Status> {
    let v1::Change {
        target,
        language,
        document,
        allow_pattern,
        namespaces,
        default_namespace,
        variables,
        action,
    } = change;
    let language = convert::language(language)?;
    let bindings = convert::bindings(namespaces, default_namespace, variables)?;
    let document = match language {
        Language::Label => label::document(base, &target, &document)?,
        _ => document,
    };
    let documents = match document.as_str() {
        "" => None,
        pattern if allow_pattern && language != Language::Label => Some(base.select(pattern)?),
        name => Some(vec![base.document(name)?]),
    };
    let target = query::parse(base, language, &target, &bindings, &limits.query)?;

    let syntax = Syntax {
        namespaces: &bindings.namespaces,
        default_namespace: &bindings.default_namespace,
        limits: &limits.xml,
        weight,
    };
    let action = match action.ok_or_else(|| invalid("the change has no action"))? {
        change::Action::Insert(change::Insert { xml, position }) => {
            let unknown = |_| invalid(format!("the position {position} is unknown"));
            match Position::try_from(position).map_err(unknown)? {
                Position::First => Action::insert(Place::First, &xml, &syntax),
                Position::Last => Action::insert(Place::Last, &xml, &syntax),
                Position::Before => Action::insert(Place::Before, &xml, &syntax),
                Position::After => Action::insert(Place::After, &xml, &syntax),
                Position::Attribute => Action::insert_attributes(&xml, &syntax),
            }
        }
        change::Action::Replace(xml) => Action::replace(&xml, &syntax),
        change::Action::Set(value) => Action::set(value),
        change::Action::Delete(_) => Ok(Action::delete()),
        change::Action::Rename(name) => Action::rename(&name, &syntax),
    };
    Ok(Asked { action: action.map_err(status)?, target, documents })
}

/// Says which of several changes failed.
pub(super) fn at(index: usize, count: usize, status: Status) -> Status {
    match count {
        1 => status,
        _ => Status::new(status.code(), format!("change {}: {}", index + 1, status.message())),
    }
}

pub(super) fn status(error: Error) -> Status {
    match error {
        Error::Invalid(cause) => invalid(cause),
        Error::Limit(cause) => Status::resource_exhausted(printable(cause)),
        Error::Spool(cause) => io_status("cannot write the update's temporary file", &cause),
        Error::Source(cause) => match cause.downcast::<Status>() {
            Ok(status) => *status,
            Err(cause) => Status::data_loss(cause.to_string()),
        },
    }
}

fn invalid(cause: impl std::fmt::Display) -> Status {
    Status::invalid_argument(printable(cause))
}
