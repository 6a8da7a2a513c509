//! Writes where nodes are: as location paths, or as labels. Both are derived from the nodes'
//! ancestors and their earlier siblings.

use std::fmt::Write;

use foldhash::HashMap;
use kakera_block::{Node, offset_of, rank_of};
use kakera_guide::{Guide, Kind, PathId};
use kakera_plan::{DOCUMENT_LABEL, Notation, Numbering, write_document, write_namespace};

use crate::{
    Error, Result,
    context::{Context, Pace},
    join::Open,
    table::Strings,
};

/// `kin` has every node on the paths of the nodes' ancestors-or-self, attributes and namespaces
/// aside, in their documents.
pub(crate) fn locate(
    nodes: &[Node],
    kin: &[Node],
    names: &Strings,
    notation: &Notation,
    context: &Context,
) -> Result<Strings> {
    match notation {
        Notation::Path(prefixes) => paths(nodes, kin, names, prefixes, context),
        Notation::Label(numbering) => labels(nodes, kin, names, numbering, context),
        Notation::InDocument => in_documents(nodes, names, context),
    }
}

/// Each node's position among its parent's children on the same path.
fn positions(kin: &[Node], guide: &Guide) -> Vec<u64> {
    // For each path, its last node's start and position.
    let mut latest = vec![(0, 0_u64); guide.size()];
    let position = |node: &Node| {
        let parent = guide.parent(node.path).map_or(0, |parent| latest[parent as usize].0);
        let (start, position) = &mut latest[node.path as usize];
        (*position, *start) = (if *start > parent { *position + 1 } else { 1 }, node.start);
        *position
    };
    kin.iter().map(position).collect()
}

fn labels(
    nodes: &[Node],
    kin: &[Node],
    names: &Strings,
    numbering: &Numbering,
    context: &Context,
) -> Result<Strings> {
    let guide = context.guide();
    let positions = positions(kin, guide);
    // Each path's number, and whether a first sibling is counted. Parents are met first.
    let mut known = HashMap::<PathId, (String, bool)>::default();
    let mut write_step = |path: PathId, position: u64, out: &mut String| {
        if !known.contains_key(&path) {
            let parent = guide.parent(path).and_then(|parent| known.get(&parent));
            let number = numbering.number(guide, path, parent.map_or("", |parent| &parent.0));
            known.insert(path, (number, numbering.repeats(guide, path)));
        }
        let (number, repeats) = &known[&path];
        out.push_str(number);
        if *repeats || position > 1 {
            let _ = write!(out, "-{position}");
        }
        out.push('.');
        number.len()
    };
    let (mut out, mut open, mut pace) = (Strings::default(), Open::new(kin), Pace::default());
    for (row, node) in nodes.iter().enumerate() {
        for &index in open.around(node).iter().skip(1) {
            let index = index as usize;
            let digits = write_step(kin[index].path, positions[index], &mut out.text);
            pace.step(context, 16 + digits, out.weight())?;
        }
        match guide.kind(node.path) {
            Kind::Document => out.text.push_str(DOCUMENT_LABEL),
            Kind::Namespace => write_namespace(names.at(row), &mut out.text),
            kind => {
                if kind == Kind::Attribute {
                    write_step(node.path, 1, &mut out.text);
                }
                out.text.pop();
            }
        }
        out.end_row();
    }
    Ok(out)
}

fn in_documents(nodes: &[Node], labels: &Strings, context: &Context) -> Result<Strings> {
    let (layout, mut out, mut pace) = (&context.layout, Strings::default(), Pace::default());
    let name = |node: &Node| {
        let starting_by = |start| {
            let documents = &layout.segments().get(rank_of(start))?.documents;
            let after = documents.partition_point(|document| document.start <= offset_of(start));
            documents[..after].last()
        };
        let inherited = || starting_by(layout.open_at(rank_of(node.start)).last()?.start);
        starting_by(node.start).or_else(inherited)
    };
    for (row, node) in nodes.iter().enumerate() {
        let document = name(node).ok_or(Error::Protocol("the documents' names are not here"))?;
        write_document(&document.name, &mut out.text);
        out.text.push_str(labels.at(row));
        out.end_row();
        pace.step(context, 16, out.weight())?;
    }
    Ok(out)
}

fn paths(
    nodes: &[Node],
    kin: &[Node],
    names: &Strings,
    prefixes: &[(String, String)],
    context: &Context,
) -> Result<Strings> {
    let guide = context.guide();
    let positions = positions(kin, guide);
    let step_text = |path: PathId| {
        let label = guide.label(path);
        let is_attribute = guide.kind(path) == Kind::Attribute;
        let usable = |(prefix, uri): &&(String, String)| {
            !uri.is_empty() && **uri == *label.uri && !(is_attribute && prefix.is_empty())
        };
        match prefixes.iter().find(usable).map(|(prefix, _)| prefix.as_str()) {
            None => guide.step_text(path),
            Some("") => label.local.to_string(),
            Some(prefix) => {
                format!("{}{prefix}:{}", if is_attribute { "@" } else { "" }, label.local)
            }
        }
    };
    // Names that would look alike under one parent are written with their URIs.
    let family = |parent: PathId| {
        let texts: Vec<_> = guide.children(parent).map(|child| (child, step_text(child))).collect();
        let mut uses = HashMap::<&str, usize>::default();
        texts.iter().for_each(|(_, text)| *uses.entry(text).or_default() += 1);
        let distinct = |(child, text): &(PathId, String)| match guide.label(*child) {
            label if uses[text.as_str()] > 1 && !label.uri.is_empty() => {
                let mark = if guide.kind(*child) == Kind::Attribute { "@" } else { "" };
                (*child, format!("{mark}Q{{{}}}{}", label.uri, label.local))
            }
            _ => (*child, text.clone()),
        };
        texts.iter().map(distinct).collect::<Vec<_>>()
    };
    let mut steps = HashMap::<PathId, String>::default();
    let mut write_step = |path: PathId, out: &mut String| {
        if !steps.contains_key(&path) {
            steps.extend(guide.parent(path).into_iter().flat_map(family));
        }
        out.extend(["/", steps.get(&path).map_or("", String::as_str)]);
    };
    let (mut out, mut open, mut pace) = (Strings::default(), Open::new(kin), Pace::default());
    for (row, node) in nodes.iter().enumerate() {
        let line = open.around(node);
        for &index in line.iter().skip(1) {
            write_step(kin[index as usize].path, &mut out.text);
            let _ = write!(out.text, "[{}]", positions[index as usize]);
        }
        match (guide.kind(node.path), names.at(row)) {
            (Kind::Document, _) => out.text.push('/'),
            (Kind::Attribute, _) => write_step(node.path, &mut out.text),
            (Kind::Namespace, "") => out.text.push_str("/namespace::*[name()='']"),
            (Kind::Namespace, prefix) => out.text.extend(["/namespace::", prefix]),
            _ => {}
        }
        out.end_row();
        pace.step(context, line.len() * 16, out.weight())?;
    }
    Ok(out)
}
