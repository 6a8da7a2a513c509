//! Set operations on nodes in document order.

use kakera_block::Node;

use crate::search::{are_comparable, gallop};

pub(crate) fn union(tables: &[&[Node]]) -> Vec<Node> {
    match tables {
        [] => Vec::new(),
        [only] => only.to_vec(),
        [left, right] => union_of_two(left, right),
        _ => {
            let (left, right) = tables.split_at(tables.len() / 2);
            union_of_two(&union(left), &union(right))
        }
    }
}

fn union_of_two<'a>(mut left: &'a [Node], mut right: &'a [Node]) -> Vec<Node> {
    let mut out = Vec::with_capacity(left.len() + right.len());
    if are_comparable(left.len(), right.len()) {
        while let ([one, ..], [two, ..]) = (left, right) {
            out.push(*if one.start <= two.start { one } else { two });
            (left, right) = (
                &left[usize::from(one.start <= two.start)..],
                &right[usize::from(two.start <= one.start)..],
            );
        }
    }
    while let Some(next) = right.first() {
        let before = gallop(left, 0, |node| node.start < next.start);
        out.extend_from_slice(&left[..before]);
        let repeated = left.get(before).is_some_and(|node| node.start == next.start);
        (left, right) = (right, &left[before + usize::from(repeated)..]);
    }
    out.extend_from_slice(left);
    out
}

/// The nodes that are among the others, or with `wanted` false those that are not.
pub(crate) fn among(nodes: &[Node], others: &[Node], wanted: bool) -> Vec<Node> {
    let mut next = 0;
    let keep = |node: &Node| {
        next = gallop(others, next, |other| other.start < node.start);
        others.get(next).is_some_and(|other| other.start == node.start) == wanted
    };
    keep_where(nodes, keep)
}

#[inline]
pub(crate) fn keep_where(nodes: &[Node], keep: impl FnMut(&Node) -> bool) -> Vec<Node> {
    masked(nodes, nodes.iter().map(keep))
}

/// Every row is noted and the unwanted ones are overwritten, so no branch depends on the data.
#[inline]
pub(crate) fn masked(nodes: &[Node], mut mask: impl Iterator<Item = bool>) -> Vec<Node> {
    const BATCH: usize = 256;
    let (mut out, mut rows) = (Vec::with_capacity(nodes.len()), [0; BATCH]);
    for batch in nodes.chunks(BATCH) {
        let mut kept = 0;
        for (row, keep) in (0..batch.len()).zip(&mut mask) {
            rows[kept % BATCH] = row as u8;
            kept += usize::from(keep);
        }
        out.extend(rows[..kept].iter().map(|&row| batch[usize::from(row)]));
    }
    out
}
