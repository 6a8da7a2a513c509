//! A DTD, and the part of a collection that it holds for.

use std::sync::Arc;

use kakera_guide::{Guide, Kind, PathId, ROOT};
use kakera_xml::Quoted;

use crate::{Dtd, DtdError, Violation};

/// Cheap to clone.
#[derive(Clone)]
pub struct Schema {
    /// The URI and local name of each step to the subtrees. With none, they are the root elements.
    pub(crate) path: Arc<[(String, String)]>,
    pub(crate) dtd: Arc<Dtd>,
}

/// Where a path lies, seen from a schema.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Reach {
    Outside,
    /// On the way to the subtrees.
    Above,
    Top,
    Inside,
}

impl Reach {
    pub fn is_governed(self) -> bool {
        matches!(self, Self::Top | Self::Inside)
    }
}

impl Schema {
    /// Fails if no subtree on the path could be valid.
    pub fn new(path: Vec<(String, String)>, dtd: Arc<Dtd>) -> Result<Self, DtdError> {
        let is_step = |local: &str| kakera_xml::is_name(local) && !local.contains(':');
        if let Some((_, local)) = path.iter().find(|(_, local)| !is_step(local)) {
            let local = Quoted(local);
            return Err(DtdError(format!("{local} in the schema's path is not a local name")));
        }
        if let Some((uri, local)) = path.last()
            && dtd.candidates(uri, local).next().is_none()
        {
            return Err(DtdError(format!(
                "the DTD does not declare {}, the element at the top of the path's subtrees",
                Quoted(local)
            )));
        }
        Ok(Self { path: path.into(), dtd })
    }

    /// Whether the collection has any node that the schema holds for.
    pub fn applies_to(&self, guide: &Guide) -> bool {
        let reach = self.reach(guide);
        guide.live().any(|path| reach[path as usize].is_governed())
    }

    /// For an element whose parent is [`Reach::Above`]. `depth` is 0 for a root element.
    #[inline]
    pub(crate) fn step(&self, depth: usize, uri: &str, local: &str) -> Reach {
        match self.path.get(depth) {
            Some(step) if step.0 != uri || step.1 != local => Reach::Outside,
            _ if depth + 1 < self.path.len() => Reach::Above,
            _ => Reach::Top,
        }
    }

    /// By path, those with no nodes included.
    pub(crate) fn reach(&self, guide: &Guide) -> Vec<Reach> {
        let mut reach = vec![Reach::Above];
        for path in 1..guide.size() as PathId {
            reach.push(match reach[guide.parent(path).unwrap_or(ROOT) as usize] {
                Reach::Top | Reach::Inside => Reach::Inside,
                Reach::Above if guide.kind(path) == Kind::Element => {
                    let label = guide.label(path);
                    self.step(guide.depth(path) as usize - 1, label.uri, label.local)
                }
                _ => Reach::Outside,
            });
        }
        reach
    }

    #[cold]
    pub(crate) fn violation<P>(
        &self,
        rule: &'static str,
        cause: String,
        place: P,
    ) -> Box<Violation<P>> {
        let step = |(uri, local): &(String, String)| match uri.as_str() {
            "" => format!("/{local}"),
            uri => format!("/Q{{{uri}}}{local}"),
        };
        Box::new(Violation { rule, cause, place, schema: self.path.iter().map(step).collect() })
    }
}
