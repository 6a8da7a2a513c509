//! Draws queries from the DataGuide, as sections 5.1.2 and 5.2.2 of the paper describe.

use std::{collections::HashSet, ops::RangeInclusive};

use fastrand::Rng;

use super::{
    pattern::{Pattern, Predicate, Step},
    tree::{Node, Tree},
};

/// The size of the paper's query sets.
pub const MOST_QUERIES: usize = 10_000;
const DEPTHS: RangeInclusive<usize> = 4..=12;
/// A longer value, such as a paragraph, gives a predicate that only asks for the node.
const LONGEST_VALUE: usize = 120;

/// A row of the paper's Table 4.
#[derive(Clone, Copy, PartialEq)]
pub enum Type {
    /// `/a/b/c/d` to `/a/b/c/d[]/e/f[]/g/h[]/i/j[]/k/l`
    One,
    /// `/a/b/c/d[][]` to `/a/b/c/d[][]/e[][]/f[][]/g[][]/h/i/j/k/l`
    Two,
    /// `/a/b/c/d` to `/a/b/c/d/e/f/g/h/i[][]/j[][]/k[][]/l[][]`
    Three,
}

/// Distinct queries with results, in random order. The whole set is always drawn, so that any part
/// of it has the mix of the whole.
pub fn candidates(tree: &Tree, kind: Type, random: &mut Rng) -> Vec<Pattern> {
    let depth = |path: &Vec<Node>| tree.upwards(path[0]).count();
    let paths: Vec<_> = tree.paths.iter().filter(|path| DEPTHS.contains(&depth(path))).collect();
    let (mut seen, mut patterns) = (HashSet::new(), Vec::new());
    // Small data may not have enough.
    for _ in 0..MOST_QUERIES * 20 {
        let Some(path) = random.choice(&paths).filter(|_| patterns.len() < MOST_QUERIES) else {
            break;
        };
        let pattern = draw(tree, kind, path[random.usize(..path.len())], random);
        if (kind != Type::Two || pattern.branches()) && seen.insert(pattern.clone()) {
            patterns.push(pattern);
        }
    }
    random.shuffle(&mut patterns);
    patterns
}

/// A query that selects `target`, with predicates from the children of the nodes above it.
fn draw(tree: &Tree, kind: Type, target: Node, random: &mut Rng) -> Pattern {
    let mut axis: Vec<Node> = tree.upwards(target).collect();
    axis.reverse();
    let mut steps = Vec::new();
    for (depth, &node) in (1..).zip(&axis) {
        let next = axis.get(depth).map(|&next| tree.name(next));
        let others = || tree.children(node).filter(|&child| Some(tree.name(child)) != next);
        let mut chosen = Vec::new();
        match (kind, depth) {
            (Type::One, 4..) if random.bool() => chosen = pick(others(), 1, random),
            (Type::Two, 4..=7) | (Type::Three, 9..) => {
                let (elements, attributes) = (random.usize(..=2), random.usize(..=1));
                chosen = pick(others().filter(|&one| !tree.is_attribute(one)), elements, random);
                chosen.extend(pick(
                    others().filter(|&one| tree.is_attribute(one)),
                    attributes,
                    random,
                ));
            }
            _ => {}
        }
        let mut predicates: Vec<_> = chosen.iter().map(|&child| predicate(tree, child)).collect();
        predicates.sort();
        predicates.dedup();
        steps.push(Step { descendant: false, name: tree.name(node), predicates });
    }
    // One query in three loses a run of its inner steps to `//`.
    if random.usize(..3) == 0 {
        let [one, other] = [(); 2].map(|()| random.usize(1..steps.len() - 1));
        steps.drain(one.min(other)..=one.max(other));
        steps[one.min(other)].descendant = true;
    }
    Pattern(steps)
}

fn pick(nodes: impl Iterator<Item = Node>, count: usize, random: &mut Rng) -> Vec<Node> {
    let mut nodes: Vec<Node> = nodes.collect();
    random.shuffle(&mut nodes);
    nodes.truncate(count);
    nodes
}

/// An attribute, or an element with only text, is asked for by its value.
fn predicate(tree: &Tree, node: Node) -> Predicate {
    let value = tree.value(node);
    let by_value = (1..=LONGEST_VALUE).contains(&value.len())
        && !value.contains('\'')
        && tree.children(node).all(|child| tree.is_attribute(child));
    Predicate { name: tree.name(node), value: by_value.then(|| value.to_owned()) }
}
