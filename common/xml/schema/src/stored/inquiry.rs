//! Checks the IDs and references that an update changed against the rest of their document, by
//! queries that the value index answers.

use std::{collections::BTreeMap, sync::Arc};

use foldhash::{HashMap, HashSet};
use kakera_block::Node;
use kakera_guide::{Guide, Kind, PathId, PathSet, ROOT};
use kakera_xml::{Quoted, ValueKind};
use kakera_xpath::{Expr, Function, Start};

use super::Findings;
use crate::{
    Schema,
    dtd::tokens,
    identifiers::{Identifiers, first},
    queries::{equals, is_named, itself, joined, steps_to},
    schema::Reach,
    violation::Verdict,
};

/// Past this many values, reading all of a document's is cheaper than searching for each.
const MOST_LOOKED_UP: usize = 1_000;
/// The same for lists of references, which no index holds apart.
const MOST_SEARCHED: usize = 8;

/// Where a schema's IDs and references are stored.
pub(super) struct Keys {
    schema: Schema,
    attributes: Vec<Key>,
}

struct Key {
    path: PathId,
    kind: ValueKind,
    /// The names of the element and the attribute, if others may share their path.
    names: Option<[Box<str>; 2]>,
}

impl Keys {
    pub fn of(schema: &Schema, guide: &Guide, reach: &[Reach]) -> Self {
        let (dtd, mut attributes) = (&schema.dtd, Vec::new());
        for path in 1..guide.size() as PathId {
            if guide.kind(path) != Kind::Attribute || !reach[path as usize].is_governed() {
                continue;
            }
            let (owner, label) =
                (guide.label(guide.parent(path).unwrap_or(ROOT)), guide.label(path));
            let elements = dtd.candidates(owner.uri, owner.local).map(|element| dtd.get(element));
            let matches: Vec<_> = elements
                .flat_map(|element| element.attributes.iter().map(move |rule| (element, rule)))
                .filter(|(_, rule)| rule.may_match(label.uri, label.local))
                .collect();
            for &(element, rule) in &matches {
                if matches!(rule.kind, ValueKind::Id | ValueKind::Reference | ValueKind::References)
                {
                    let names =
                        (matches.len() > 1).then(|| [element.name.clone(), rule.name.clone()]);
                    attributes.push(Key { path, kind: rule.kind, names });
                }
            }
        }
        Self { schema: schema.clone(), attributes }
    }

    /// The paths that may have lost an ID when these changed, unless there is no reference at all.
    pub fn at_risk(&self, guide: &Guide, changed: &PathSet) -> Vec<PathId> {
        let refers = |key: &Key| key.kind != ValueKind::Id && guide.stats(key.path).count > 0;
        if !self.attributes.iter().any(refers) {
            return Vec::new();
        }
        // Another prefix on its element can make an attribute stop being an ID.
        let may_be_retyped = |key: &Key| {
            key.names.is_some() && guide.parent(key.path).is_some_and(|owner| changed.has(owner))
        };
        let ids = self.attributes.iter().filter(|key| key.kind == ValueKind::Id);
        ids.filter(|key| changed.has(key.path) || may_be_retyped(key)).map(|key| key.path).collect()
    }

    /// The attributes of one kind that pass the test, if there is one.
    fn query(&self, guide: &Guide, kind: ValueKind, test: Option<Expr>) -> Option<Expr> {
        let path = |key: &Key| {
            let mut steps = steps_to(guide, key.path);
            for (step, name) in steps.iter_mut().rev().zip(key.names.iter().flatten().rev()) {
                step.predicates.push(is_named(name));
            }
            Expr::Path(Start::Root, steps)
        };
        let is_wanted = |key: &&Key| key.kind == kind && guide.stats(key.path).count > 0;
        let all =
            joined(Expr::Union, self.attributes.iter().filter(is_wanted).map(path).collect())?;
        Some(match test {
            Some(test) => Expr::Filter(Box::new(all), vec![test]),
            None => all,
        })
    }
}

/// What to ask of one document for one schema. The answers are string values.
pub struct Inquiry {
    pub document: Arc<str>,
    keys: Arc<Keys>,
    changed: Identifiers<Node>,
    /// IDs that the document had, and may not have now.
    lost: HashSet<Box<str>>,
}

pub(super) fn inquiries(keys: &[Arc<Keys>], before: Findings, after: Findings) -> Vec<Inquiry> {
    let new = |document: &Arc<str>, index: usize| Inquiry {
        document: document.clone(),
        keys: keys[index].clone(),
        changed: Identifiers::default(),
        lost: HashSet::default(),
    };
    let mut all = BTreeMap::new();
    for (document, index, changed) in after.changed {
        all.insert((document.clone(), index), Inquiry { changed, ..new(&document, index) });
    }
    // For each path of IDs, its schemas, and whether all that is on it is an ID.
    let mut owners = HashMap::<PathId, Vec<(usize, bool)>>::default();
    for (index, keys) in keys.iter().enumerate() {
        for key in keys.attributes.iter().filter(|key| key.kind == ValueKind::Id) {
            owners.entry(key.path).or_default().push((index, key.names.is_none()));
        }
    }
    for value @ (document, path, id) in &before.values {
        for &(index, is_certain) in owners.get(path).into_iter().flatten() {
            if !(is_certain && after.values.contains(value)) {
                let inquiry = all.entry((document.clone(), index));
                inquiry.or_insert_with(|| new(document, index)).lost.insert(id.clone());
            }
        }
    }
    all.into_values().collect()
}

impl Inquiry {
    /// Selects at least the IDs in question. `None` if the collection has no ID.
    pub fn ids(&self, guide: &Guide) -> Option<Expr> {
        let Identifiers { declared, unresolved, .. } = &self.changed;
        let values: Vec<_> = declared.keys().chain(unresolved.keys()).chain(&self.lost).collect();
        self.keys.query(guide, ValueKind::Id, is_one_of(values.iter().map(|id| &***id)))
    }

    /// Takes the answer to [`Inquiry::ids`].
    pub fn check_ids(&mut self, found: &[String]) -> Verdict<Node> {
        let mut counts = HashMap::<&str, usize>::default();
        found.iter().for_each(|id| *counts.entry(id).or_default() += 1);
        let (count, schema) = (|id: &str| counts.get(id).copied().unwrap_or(0), &self.keys.schema);
        if let Some((id, site)) = first(&self.changed.declared, |id| count(id) > 1) {
            return Err(site.repeated(id, schema));
        }
        if let Some((id, site)) = first(&self.changed.unresolved, |id| count(id) == 0) {
            return Err(site.dangling(id, schema));
        }
        self.lost.retain(|id| count(id) == 0);
        Ok(())
    }

    /// After [`Inquiry::check_ids`]: selects at least the references to the IDs that are gone.
    pub fn references(&self, guide: &Guide) -> Option<Expr> {
        self.references_to(guide, &self.lost.iter().map(|id| &**id).collect::<Vec<_>>())
    }

    /// Takes the answer to [`Inquiry::references`]. If one dangles, the violation's place is a query
    /// that selects it.
    pub fn check_references(&self, guide: &Guide, found: &[String]) -> Verdict<Option<Expr>> {
        let mut ids = found.iter().flat_map(|value| tokens(value));
        let Some(id) = ids.find(|&id| self.lost.contains(id)) else { return Ok(()) };
        let cause = format!("it refers to {}, which would no longer be an ID", Quoted(id));
        Err(self.keys.schema.violation("IDREF", cause, self.references_to(guide, &[id])))
    }

    fn references_to(&self, guide: &Guide, ids: &[&str]) -> Option<Expr> {
        if ids.is_empty() {
            return None;
        }
        let space = || Expr::Literal(" ".into());
        let lists = |id: &&str| {
            let padded = Expr::Call(Function::Concat, vec![space(), itself(), space()]);
            Expr::Call(Function::Contains, vec![padded, Expr::Literal(format!(" {id} "))])
        };
        let lists_one = (ids.len() <= MOST_SEARCHED)
            .then(|| joined(Expr::Or, ids.iter().map(lists).collect()))
            .flatten();
        let single = self.keys.query(guide, ValueKind::Reference, is_one_of(ids.iter().copied()));
        let listed = self.keys.query(guide, ValueKind::References, lists_one);
        joined(Expr::Union, single.into_iter().chain(listed).collect())
    }
}

/// `. = 'a' or . = 'b'`, unless there are too many.
fn is_one_of<'a>(values: impl ExactSizeIterator<Item = &'a str>) -> Option<Expr> {
    if values.len() > MOST_LOOKED_UP {
        return None;
    }
    joined(Expr::Or, values.map(|value| equals(itself(), value)).collect())
}
