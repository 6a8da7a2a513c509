//! Smaller versions of a query, to make a failure easy to read.

use crate::query::{Origin, Query, Step};

/// Well-typed queries that each lack some part of this one. They may have another type.
pub fn smaller(query: &Query) -> Vec<Query> {
    let mut found = match query {
        Query::Binary(_, left, right) => vec![(**left).clone(), (**right).clone()],
        Query::Negate(inner) | Query::Filter(inner, _) | Query::Path(Origin::Nodes(inner), _) => {
            vec![(**inner).clone()]
        }
        Query::Call(_, arguments) => arguments.clone(),
        _ => Vec::new(),
    };
    match query {
        Query::Constant(_) | Query::Variable(_) => {}
        Query::Binary(operator, left, right) => {
            let (left, right) = (&**left, &**right);
            found.extend(alike(left).map(|left| Query::binary(operator, left, right.clone())));
            found.extend(alike(right).map(|right| Query::binary(operator, left.clone(), right)));
        }
        Query::Negate(operand) => found.extend(alike(operand).map(|it| Query::Negate(it.into()))),
        Query::Call(name, arguments) => {
            found.extend(each_changed(arguments, alike).map(|it| Query::Call(name, it)));
        }
        Query::Filter(nodes, predicates) => {
            found.extend(alike(nodes).map(|it| Query::Filter(it.into(), predicates.clone())));
            found.extend(fewer(predicates).map(|it| Query::Filter(nodes.clone(), it)));
        }
        Query::Path(origin, steps) => {
            if let Origin::Nodes(nodes) = origin {
                let origins = alike(nodes).map(|nodes| Origin::Nodes(nodes.into()));
                found.extend(origins.map(|origin| Query::Path(origin, steps.clone())));
            }
            let simpler = each_changed(steps, |step| {
                fewer(&step.predicates).map(|predicates| Step { predicates, ..step.clone() })
            });
            let paths = each_dropped(steps).chain(simpler);
            found.extend(paths.map(|steps| Query::Path(origin.clone(), steps)));
        }
    }
    found
}

/// The smaller queries that can stand wherever this one does.
fn alike(query: &Query) -> impl Iterator<Item = Query> {
    smaller(query).into_iter().filter(|other| !is_node_set(query) || is_node_set(other))
}

fn is_node_set(query: &Query) -> bool {
    matches!(
        query,
        Query::Path(..) | Query::Filter(..) | Query::Binary("|", ..) | Query::Call("id", _)
    )
}

fn fewer(predicates: &[Query]) -> impl Iterator<Item = Vec<Query>> {
    each_dropped(predicates).chain(each_changed(predicates, smaller))
}

fn each_dropped<T: Clone>(list: &[T]) -> impl Iterator<Item = Vec<T>> {
    (0..list.len()).rev().map(|index| [&list[..index], &list[index + 1..]].concat())
}

fn each_changed<'a, T: Clone, I: IntoIterator<Item = T>>(
    list: &'a [T],
    changes: impl Fn(&'a T) -> I,
) -> impl Iterator<Item = Vec<T>> {
    list.iter().enumerate().flat_map(move |(index, item)| {
        let with = move |changed| [&list[..index], &[changed], &list[index + 1..]].concat();
        changes(item).into_iter().map(with)
    })
}
