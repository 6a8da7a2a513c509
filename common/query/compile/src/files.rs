//! The files that a module names. A client reads them and sends them as resources, under the URIs
//! that lowering and evaluation will ask for. With no base URI, those are paths from the query's
//! folder.

use std::collections::{BTreeMap, BTreeSet};

use kakera_model::{Atomic, Text, is_absolute_uri, is_space, resolve_uri};
use kakera_syntax::ast::{Kind, Module, Name, Setting};

use crate::Limits;

#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub struct NamedFile {
    /// What it must be sent as.
    pub uri: String,
    /// Where it is: an absolute URI, or a path from the query's folder.
    pub location: String,
    pub reading: Reading,
}

#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub enum Reading {
    /// A library module, which may name more files.
    Module,
    Text,
    /// It is meant only if no stored document has this name.
    Document(String),
}

/// The files that a module names by a literal, or by a variable that a literal or `variables`
/// gives a value. `uri` is that of a library module. One that cannot be parsed names none.
pub fn named_files(
    text: &str,
    uri: Option<&str>,
    variables: &BTreeMap<String, String>,
    limits: Limits,
) -> BTreeSet<NamedFile> {
    // Most queries name no file, and are not parsed here.
    let signs = ["import", "doc", "unparsed-text"];
    if !signs.iter().any(|sign| text.contains(sign)) {
        return BTreeSet::new();
    }
    let Ok(module) = kakera_syntax::parse(&kakera_syntax::normalize(text), 0, limits) else {
        return BTreeSet::new();
    };
    let base = module.settings.iter().find_map(|(setting, _)| match setting {
        Setting::BaseUri(base) if uri.is_some_and(is_absolute_uri) => {
            Some(resolve_location(base, uri))
        }
        Setting::BaseUri(base) => Some(base.clone()),
        _ => None,
    });
    let origin = base.as_deref().or(uri);
    let declared = |location: &str, reading| {
        let uri = resolve_location(location.trim_matches(is_space), origin).to_string();
        NamedFile { location: uri.clone(), uri, reading }
    };
    let hints = module.imports.iter().flat_map(|import| &import.locations);
    let documents = module.options.iter().filter(|(name, _)| name.local == "parameter-document");
    (hints.map(|hint| declared(hint, Reading::Module)))
        .chain(documents.map(|(_, location)| declared(location, Reading::Text)))
        .chain(in_calls(&module, origin, variables))
        .collect()
}

fn in_calls(
    module: &Module,
    origin: Option<&str>,
    variables: &BTreeMap<String, String>,
) -> Vec<NamedFile> {
    let mut values = BTreeMap::<String, Vec<&str>>::new();
    let literals = module.mentions.strings.iter().map(|(name, text)| (name.to_string(), &**text));
    for (name, text) in literals.chain(variables.iter().map(|(name, text)| (name.clone(), &**text)))
    {
        values.entry(name).or_default().push(text);
    }
    let has_base = origin.is_some_and(is_absolute_uri);
    let mut seen = BTreeSet::new();
    let mut files = Vec::new();
    for (function, argument) in
        module.mentions.calls.iter().filter(|it| reading(&it.0, "").is_some())
    {
        let (texts, is_literal) = match &argument.kind {
            Kind::Literal(Atomic::String(text, _)) => (vec![&**text], true),
            Kind::Variable(name) if seen.insert((&function.local, name.to_string())) => {
                (values.get(&name.to_string()).cloned().unwrap_or_default(), false)
            }
            _ => continue,
        };
        files.extend(texts.into_iter().filter_map(|text| {
            let location = file_uri(text, origin).to_string();
            // Lowering can rewrite only a literal to its path.
            let uri = if is_literal || has_base { location.clone() } else { text.to_owned() };
            Some(NamedFile { uri, location, reading: reading(function, text)? })
        }));
    }
    files
}

/// How a function reads the file that its first argument names, if it does.
fn reading(function: &Name, argument: &str) -> Option<Reading> {
    match &*function.local {
        _ if !matches!(&*function.prefix, "" | "fn") => None,
        "doc" | "doc-available" => Some(Reading::Document(argument.to_owned())),
        "json-doc" | "unparsed-text" | "unparsed-text-lines" | "unparsed-text-available" => {
            Some(Reading::Text)
        }
        _ => None,
    }
}

/// The URI of a file that a function is given. `from` is the module's base URI, or with none its
/// own URI. In the main module, a relative name stays as it is written.
pub(crate) fn file_uri(location: &str, from: Option<&str>) -> Text {
    let from = from.unwrap_or_default();
    if is_absolute_uri(from) {
        resolve_uri(location, from).unwrap_or_else(|_| location.into())
    } else if is_absolute_uri(location) || location.starts_with('/') {
        location.into()
    } else {
        format!("{}{location}", from.rfind('/').map_or("", |slash| &from[..=slash])).into()
    }
}

/// The same for a file that the prolog names, with one spelling however it is reached.
pub(crate) fn resolve_location(location: &str, from: Option<&str>) -> Text {
    let uri = file_uri(location, from);
    if is_absolute_uri(&uri) {
        return uri;
    }
    let mut path = Vec::new();
    for segment in uri.split('/') {
        match segment {
            "." => {}
            "" if !path.is_empty() => {}
            ".." if path.last().is_some_and(|last| !matches!(*last, ".." | "")) => drop(path.pop()),
            _ => path.push(segment),
        }
    }
    path.join("/").into()
}
