//! Advice that goes with an answer.

use std::collections::BTreeMap;

use kakera_guide::{Guide, Kind};
use kakera_syntax::{Axis, Expr, NodeTest};

/// The commonest surprise in XPath: a name with no prefix is in no namespace, so it misses the
/// elements of a document that declares a default one.
pub(super) fn for_query(query: &Expr, guide: &Guide) -> Vec<String> {
    // For each unprefixed name: whether an element has it, and a namespace where one does.
    let mut names = BTreeMap::<String, (bool, Option<&str>)>::new();
    query.visit(&mut |expr| {
        let Expr::Path(_, steps) = expr else { return };
        for step in
            steps.iter().filter(|step| !matches!(step.axis, Axis::Attribute | Axis::Namespace))
        {
            if let NodeTest::Name { uri, local } = &step.test
                && uri.is_empty()
            {
                names.insert(local.clone(), (false, None));
            }
        }
    });
    for label in
        guide.live().filter(|&path| guide.kind(path) == Kind::Element).map(|path| guide.label(path))
    {
        match names.get_mut(label.local) {
            Some((matched, _)) if label.uri.is_empty() => *matched = true,
            Some((_, elsewhere)) => *elsewhere = elsewhere.or(Some(label.uri)),
            None => {}
        }
    }
    let missed =
        names.iter().find_map(|(name, &(matched, uri))| Some((name, uri.filter(|_| !matched)?)));
    let hint = |(name, uri): (&String, &str)| {
        format!(
            "`{name}` matches nothing, because the elements of that name are in the namespace \
             {uri:?}; give that URI as --default-ns, or bind a prefix to it with --ns and write \
             the prefix in the query"
        )
    };
    missed.map(hint).into_iter().collect()
}
