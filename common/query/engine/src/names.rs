//! Namespace nodes, which are derived from their elements' scopes, and the places of nodes.

mod places;

use std::sync::Arc;

use kakera_block::{Node, Scopes, escape};
use kakera_guide::{XML_NAMESPACE, namespaces_of};

pub(crate) use self::places::locate;
use crate::{
    Error, Result,
    columns::RowFinder,
    context::{Context, Pace},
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
