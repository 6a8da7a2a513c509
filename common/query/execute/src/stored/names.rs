//! The names of stored nodes, and the namespaces in their scope.

use std::{cell::RefCell, rc::Rc, sync::Arc};

use foldhash::HashMap;
use kakera_block::{Scopes, escape, rank_of};
use kakera_guide::{Kind, PathId};
use kakera_model::{Binding, Error, Flow, NodeId, QName, Result};

use super::{StoredTree, text::utf8};

#[derive(Default)]
pub(super) struct Known {
    /// The name that a node on each path last had. Only its prefix can differ.
    names: RefCell<HashMap<PathId, QName>>,
    /// For the last segment and tag. Neighbours mostly share them.
    declarations: RefCell<Option<((usize, u32), Declarations)>>,
}

type Declarations = Option<Rc<[u8]>>;

impl StoredTree {
    pub(super) fn name_of(&self, node: NodeId) -> Result<Option<QName>> {
        let (kind, label) = (self.guide().kind(node.path), self.guide().label(node.path));
        if !matches!(kind, Kind::Element | Kind::Attribute | Kind::Instruction) {
            return Ok(None);
        }
        let written = if label.uri.is_empty() { Vec::new() } else { self.written_name(node)? };
        let prefix = utf8(&written)?.split_once(':').map_or("", |(prefix, _)| prefix);
        let mut names = self.names.names.borrow_mut();
        let new = || QName::new(label.uri, prefix, label.local);
        let name = names.entry(node.path).or_insert_with(new);
        if name.prefix() != prefix {
            *name = new();
        }
        Ok(Some(name.clone()))
    }

    /// An element's or attribute's name, with its prefix, from the stored text.
    pub(super) fn written_name(&self, node: NodeId) -> Result<Vec<u8>> {
        let guide = self.guide();
        let local = guide.label(node.path).local.as_bytes();
        // A name with its prefix is known to be whole without the next byte, which may be far away.
        let (mut name, mut is_first) = (Vec::new(), true);
        let fragments = &self.subtree(node.path).fragments;
        self.read_bytes(fragments, node.order..self.end(node)?, &mut |bytes| {
            // An element starts with `<`, and an attribute with a space.
            let bytes = &bytes[usize::from(std::mem::take(&mut is_first))..];
            let stop = bytes.iter().position(|byte| b" =/>".contains(byte));
            name.extend_from_slice(&bytes[..stop.unwrap_or(bytes.len())]);
            let is_whole = name.strip_suffix(local).is_some_and(|start| start.ends_with(b":"));
            Ok(if stop.is_some() || is_whole { Flow::Stop } else { Flow::Continue })
        })?;
        Ok(name)
    }

    /// An element's tag and its segment's scopes, unless nothing is declared on or above it.
    pub(super) fn scope(&self, element: NodeId) -> Result<Option<(u32, Arc<Scopes>)>> {
        if self.guide().kind(element.path) != Kind::Element {
            return Ok(None);
        }
        let (tag, fragment) = (self.tag(element)?, self.guide().fragment(element.path));
        if tag == 0 {
            return Ok(None);
        }
        let (block, head) = (self.head(rank_of(element.order), fragment)?)
            .ok_or_else(|| Error::damaged("an element's block is missing"))?;
        Ok(Some((tag, self.page(fragment, block, head.scopes_page)?)))
    }

    pub(super) fn in_scope(&self, element: NodeId) -> Result<Vec<Binding>> {
        let Some((tag, scopes)) = self.scope(element)? else { return Ok(Vec::new()) };
        Ok(scopes
            .in_scope(tag)
            .into_iter()
            .map(|(prefix, uri)| (prefix.into(), uri.into()))
            .collect())
    }

    /// What the element's start tag needs added to stand alone, if anything.
    #[inline]
    pub(super) fn inherited_declarations(&self, element: NodeId) -> Result<Declarations> {
        let key = (rank_of(element.order), self.tag(element)?);
        match &*self.names.declarations.borrow() {
            _ if key.1 == 0 => return Ok(None),
            Some((known, text)) if *known == key => return Ok(text.clone()),
            _ => {}
        }
        let mut text = Vec::new();
        if let Some((tag, scopes)) = self.scope(element)? {
            for (prefix, uri) in scopes.inherited(tag) {
                text.push(b' ');
                escape::declaration(prefix, uri, &mut text);
            }
        }
        let text = (!text.is_empty()).then(|| Rc::from(text));
        *self.names.declarations.borrow_mut() = Some((key, text.clone()));
        Ok(text)
    }
}
