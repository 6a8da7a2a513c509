//! `fn:deep-equal`. It keeps a list of the pairs still to compare, so any depth is safe.

use crate::{Collation, Error, Item, Node, NodeKind, Result, Sequence, is_same_value, memory};

pub fn deep_equal(left: &Item, right: &Item, collation: &Collation) -> Result<bool> {
    deep_equal_sequences(&left.clone().into(), &right.clone().into(), collation)
}

pub fn deep_equal_sequences(
    left: &Sequence,
    right: &Sequence,
    collation: &Collation,
) -> Result<bool> {
    let mut comparison = Comparison { collation, pending: Vec::new() };
    if let (Some(left), Some(right)) = (left.single(), right.single()) {
        if !comparison.items(left, right)? {
            return Ok(false);
        }
    } else if !comparison.postpone(left, right) {
        return Ok(false);
    }
    while let Some(pairs) = comparison.pending.last_mut() {
        memory::tick()?;
        match pairs.next() {
            Some((left, right)) if !comparison.items(&left, &right)? => return Ok(false),
            Some(_) => {}
            None => drop(comparison.pending.pop()),
        }
    }
    Ok(true)
}

struct Comparison<'a> {
    collation: &'a Collation,
    pending: Vec<std::iter::Zip<crate::Items, crate::Items>>,
}

impl Comparison<'_> {
    /// False if the sequences cannot be equal.
    fn postpone(&mut self, left: &Sequence, right: &Sequence) -> bool {
        if !left.is_empty() && (left.as_range().is_none() || left.as_range() != right.as_range()) {
            self.pending.push(left.iter().zip(right));
        }
        left.len() == right.len()
    }

    /// Compares the items themselves, and postpones what is inside them.
    fn items(&mut self, left: &Item, right: &Item) -> Result<bool> {
        Ok(match (left, right) {
            (Item::Atomic(left), Item::Atomic(right)) => is_same_value(left, right, self.collation),
            (Item::Node(left), Item::Node(right)) => left == right || self.nodes(left, right)?,
            (Item::Array(left), Item::Array(right)) => {
                let mut pairs = left.iter().rev().zip(right.iter().rev());
                left.len() == right.len() && pairs.all(|(left, right)| self.postpone(left, right))
            }
            (Item::Map(left), Item::Map(right)) => {
                let has_entry =
                    |(key, value)| right.get(key).is_some_and(|other| self.postpone(value, other));
                left.len() == right.len() && left.iter().rev().all(has_entry)
            }
            (Item::Function(_), _) | (_, Item::Function(_)) => {
                return Err(Error::new("FOTY0015", "functions cannot be compared"));
            }
            _ => false,
        })
    }

    fn nodes(&mut self, left: &Node, right: &Node) -> Result<bool> {
        if left.kind() != right.kind() || left.name()? != right.name()? {
            return Ok(false);
        }
        match left.kind() {
            NodeKind::Document | NodeKind::Element => {
                let lists = [attributes(left)?, attributes(right)?];
                let contents = [content(left)?, content(right)?];
                Ok(self.postpone(&contents[0], &contents[1]) && self.postpone(&lists[0], &lists[1]))
            }
            NodeKind::Namespace => Ok(left.string_value()? == right.string_value()?),
            _ => Ok(self.collation.compare(&left.string_value()?, &right.string_value()?).is_eq()),
        }
    }
}

/// In the order of their names.
fn attributes(node: &Node) -> Result<Sequence> {
    let named = node.attributes()?.into_iter().map(|attribute| Ok((attribute.name()?, attribute)));
    let mut named = named.collect::<Result<Vec<_>>>()?;
    named.sort();
    Ok(named.into_iter().map(|(_, attribute)| attribute.into()).collect())
}

/// Comments and instructions do not count.
fn content(node: &Node) -> Result<Sequence> {
    let counts = |child: &Node| matches!(child.kind(), NodeKind::Element | NodeKind::Text);
    Ok(node.children()?.into_iter().filter(counts).map(Item::Node).collect())
}
