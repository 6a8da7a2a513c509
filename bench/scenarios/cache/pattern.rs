//! The paper's queries: child and descendant steps, with predicates of length one.

use super::tree::{Name, Node, ROOT, Tree};

/// The query's axis. Never empty.
#[derive(Clone, PartialEq, Eq, Hash)]
pub struct Pattern(pub Vec<Step>);

#[derive(Clone, PartialEq, Eq, Hash)]
pub struct Step {
    /// Written after `//`.
    pub descendant: bool,
    pub name: Name,
    /// Sorted, so that equal sets are equal.
    pub predicates: Vec<Predicate>,
}

/// `[name]` or `[name='value']`, for a child or an attribute.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Predicate {
    pub name: Name,
    pub value: Option<String>,
}

/// The nodes that a query accesses.
pub struct Access {
    pub result: Vec<Node>,
    /// Those that satisfy its predicates: the paper splits `/a/b[d]/c` into `/a/b/d` and `/a/b/c`.
    pub witnesses: Vec<Node>,
}

impl Pattern {
    pub fn text(&self, tree: &Tree) -> String {
        let mut text = String::new();
        for step in &self.0 {
            text += if step.descendant { "//" } else { "/" };
            text += tree.spelling(step.name);
            for Predicate { name, value } in &step.predicates {
                let name = tree.spelling(*name);
                text += &match value {
                    Some(value) => format!("[{name}='{value}']"),
                    None => format!("[{name}]"),
                };
            }
        }
        text
    }

    pub fn branches(&self) -> bool {
        self.0.iter().any(|step| !step.predicates.is_empty())
    }

    pub fn descends(&self) -> bool {
        self.0.iter().any(|step| step.descendant)
    }

    /// Prefix(Q, k): the first `depth` steps, without the last one's predicates.
    pub fn prefix(&self, depth: usize) -> Pattern {
        let mut steps = self.0[..depth].to_vec();
        steps[depth - 1].predicates.clear();
        Pattern(steps)
    }

    /// Preds(V, k) ⊆ ConPreds(Q, k), for a view V of depth k with the same prefix. The query's next
    /// step counts as one of its predicates.
    pub fn implies_predicates_of(&self, view: &Pattern) -> bool {
        let last = view.0.len() - 1;
        let next = self.0.get(last + 1).filter(|step| !step.descendant).map(|step| step.name);
        view.0[last].predicates.iter().all(|wanted| {
            let own = &self.0[last].predicates;
            match wanted.value {
                Some(_) => own.contains(wanted),
                None => next == Some(wanted.name) || own.iter().any(|one| one.name == wanted.name),
            }
        })
    }

    pub fn evaluate(&self, tree: &Tree) -> Access {
        let (mut nodes, mut witnesses) = (vec![ROOT], Vec::new());
        for step in &self.0 {
            let (mut next, mut covered) = (Vec::new(), ROOT);
            for &node in &nodes {
                if !step.descendant {
                    next.extend(tree.children(node).filter(|&one| tree.name(one) == step.name));
                } else if node >= covered {
                    next.extend(tree.descendants(node, step.name));
                    covered = tree.end(node);
                }
            }
            // The children of nested nodes come out of order.
            next.sort_unstable();
            for predicate in &step.predicates {
                next.retain(|&node| predicate.witnesses(tree, node).next().is_some());
            }
            for predicate in &step.predicates {
                witnesses.extend(next.iter().flat_map(|&node| predicate.witnesses(tree, node)));
            }
            nodes = next;
        }
        Access { result: nodes, witnesses }
    }
}

impl Predicate {
    fn witnesses(&self, tree: &Tree, node: Node) -> impl Iterator<Item = Node> {
        tree.children(node).filter(move |&child| {
            tree.name(child) == self.name
                && self.value.as_ref().is_none_or(|value| value == tree.value(child))
        })
    }
}
