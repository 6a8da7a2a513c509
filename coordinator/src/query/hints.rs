//! Advice that goes with an answer.

use std::collections::BTreeMap;

use kakera_guide::{Guide, Kind, Label};
use kakera_xpath::{Axis, Expr, NodeTest, Type};

/// How the collection has a name that the query gives an element, from the closest down.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Found<'a> {
    AsWritten,
    /// The commonest surprise in XPath: a name with no prefix is in no namespace, so it misses
    /// the elements of a document that declares a default one.
    InNamespace(&'a str),
    InOtherCase(&'a str),
    AsAttribute,
    Nowhere,
}

/// Explains the first unprefixed name that matches no element but comes close.
pub(crate) fn for_query(query: &Expr, guide: &Guide) -> Vec<String> {
    let mut names = BTreeMap::<String, BTreeMap<String, Found<'_>>>::new();
    query.visit(&mut |expr| {
        let Expr::Path(_, steps) = expr else { return };
        for step in
            steps.iter().filter(|step| !matches!(step.axis, Axis::Attribute | Axis::Namespace))
        {
            if let NodeTest::Name { uri, local } = &step.test
                && uri.is_empty()
            {
                names
                    .entry(local.to_ascii_lowercase())
                    .or_default()
                    .insert(local.clone(), Found::Nowhere);
            }
        }
    });
    for path in guide.live() {
        let Label { uri, local, .. } = guide.label(path);
        for (name, closest) in names.get_mut(&local.to_ascii_lowercase()).into_iter().flatten() {
            *closest = (*closest).min(match (guide.kind(path), name == local, uri.is_empty()) {
                (Kind::Element, true, true) => Found::AsWritten,
                (Kind::Element, true, false) => Found::InNamespace(uri),
                (Kind::Element, false, _) => Found::InOtherCase(local),
                (Kind::Attribute, true, true) => Found::AsAttribute,
                _ => Found::Nowhere,
            });
        }
    }
    let hint = |(name, found): (&String, &Found<'_>)| match found {
        Found::InNamespace(uri) => Some(format!(
            "`{name}` matches nothing, because the elements of that name are in the namespace \
             {uri:?}; give that URI as --default-ns, or bind a prefix to it with --ns and write \
             the prefix in the query"
        )),
        Found::InOtherCase(other) => {
            Some(format!("no element is named `{name}`, but some are named `{other}`"))
        }
        Found::AsAttribute => {
            Some(format!("no element is named `{name}`; the attribute is `@{name}`"))
        }
        Found::AsWritten | Found::Nowhere => None,
    };
    names.values().flatten().find_map(hint).into_iter().collect()
}

/// A location path is the same in every document, so it does not say which one its node is in.
pub(super) fn for_paths(query: &Expr, documents: u64) -> Option<String> {
    (documents > 1 && query.value_type() == Type::Nodes).then(|| {
        format!(
            "these paths do not say which of the {documents} documents they are in; \
             --format doc-path does"
        )
    })
}
