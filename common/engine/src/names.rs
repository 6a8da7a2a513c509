//! Namespace nodes, which are derived from their elements' scopes, and location paths.

use std::{fmt::Write, sync::Arc};

use foldhash::HashMap;
use kakera_block::{Node, Scopes, escape};
use kakera_guide::{Kind, PathId, XML_NAMESPACE, namespaces_of};
use kakera_plan::Notation;

use crate::{
    Error, Result,
    columns::RowFinder,
    context::{Context, Pace},
    join::Open,
    table::Strings,
};

/// Reads elements' scopes. Neighbours mostly share one, so the last is kept.
#[derive(Default)]
pub(crate) struct Namespaces {
    finder: RowFinder,
    bindings: Remembered<Vec<(String, String)>>,
    declarations: Remembered<Vec<u8>>,
}

type Remembered<T> = Option<(Option<(u32, Arc<Scopes>)>, T)>;

fn remember<'a, T>(
    slot: &'a mut Remembered<T>,
    scope: Option<(u32, &Arc<Scopes>)>,
    derive: impl FnOnce() -> T,
) -> &'a T {
    let identity = |tag: u32, scopes: &Arc<Scopes>| (tag, Arc::as_ptr(scopes));
    let wanted = scope.map(|(tag, scopes)| identity(tag, scopes));
    slot.take_if(|(known, _)| known.as_ref().map(|(tag, scopes)| identity(*tag, scopes)) != wanted);
    &slot.get_or_insert_with(|| (scope.map(|(tag, scopes)| (tag, scopes.clone())), derive())).1
}

impl Namespaces {
    /// The prefixes and URIs in scope, in the order of their nodes.
    fn bindings(&mut self, element: &Node, context: &Context) -> Result<&[(String, String)]> {
        let scope = self.finder.scope(element, context)?;
        Ok(remember::<Vec<_>>(&mut self.bindings, scope, || {
            let mut bindings = scope.map(|(tag, scopes)| scopes.in_scope(tag)).unwrap_or_default();
            bindings.insert("xml", XML_NAMESPACE);
            bindings.into_iter().map(|(prefix, uri)| (prefix.to_owned(), uri.to_owned())).collect()
        }))
    }

    /// A namespace node's prefix and URI.
    pub fn binding(&mut self, node: &Node, context: &Context) -> Result<&(String, String)> {
        let index = usize::from(node.start as u16).wrapping_sub(1);
        self.bindings(node, context)?
            .get(index)
            .ok_or(Error::Protocol("there is no such namespace node"))
    }

    /// What the element's start tag needs added to stand alone.
    #[inline]
    pub fn inherited(&mut self, element: &Node, context: &Context) -> Result<&[u8]> {
        let Some((tag, scopes)) = self.finder.scope(element, context)? else { return Ok(&[]) };
        Ok(remember::<Vec<_>>(&mut self.declarations, Some((tag, scopes)), || {
            let mut text = Vec::new();
            for (prefix, uri) in scopes.inherited(tag) {
                text.push(b' ');
                escape::declaration(prefix, uri, &mut text);
            }
            text
        }))
    }
}

pub(crate) fn namespace_nodes(
    elements: &[Node],
    prefix: Option<&str>,
    context: &Context,
) -> Result<Vec<Node>> {
    let (mut out, mut namespaces, mut pace) = (Vec::new(), Namespaces::default(), Pace::default());
    for element in elements {
        let bindings = namespaces.bindings(element, context)?;
        for (binding, ordinal) in bindings.iter().zip(1..u64::from(u16::MAX)) {
            if prefix.is_none_or(|prefix| prefix == binding.0) {
                let start = element.start + ordinal;
                out.push(Node {
                    start,
                    end: start + 1,
                    path: namespaces_of(element.path),
                    row: element.row,
                });
            }
        }
        pace.step(context, bindings.len(), size_of_val(&*out))?;
    }
    Ok(out)
}

/// `kin` has every node on the paths of the nodes' ancestors-or-self, attributes and namespaces
/// aside, in their documents.
pub(crate) fn locate(
    nodes: &[Node],
    kin: &[Node],
    names: &Strings,
    notation: &Notation,
    context: &Context,
) -> Result<Strings> {
    let Notation::Path(prefixes) = notation;
    let guide = context.guide();
    // For each path, its last node's start; and that node's position under its parent.
    let mut latest = vec![(0, 0_u64); guide.size()];
    let position = |node: &Node| {
        let parent = guide.parent(node.path).map_or(0, |parent| latest[parent as usize].0);
        let (start, position) = &mut latest[node.path as usize];
        (*position, *start) = (if *start > parent { *position + 1 } else { 1 }, node.start);
        *position
    };
    let positions: Vec<u64> = kin.iter().map(position).collect();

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
